"""Each tag's own clock: how often it was scanned, and which of its rows are observations.

The limits were set on simulated historians, and checked on measured exports.
"""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats, Ints, runs
from ident.signals.record import Samples

REGULAR_SHARE = 0.97  # of intervals that are one scan long in a tag stored at every scan; the rest are dropouts
JITTER, EXACT = 0.4, 0.01  # of a scan: how far a logger's timestamps wander, and a historian's
SHORT_INTERVALS = 0.05  # the quantile of a thinned tag's intervals that shows its scan
FINEST_DIVISOR, SELDOM = 10, 0.2  # a scan may be this much shorter than those, if fewer than this share are short
BURST = 0.1  # of the usual interval: rows this close come from a second collector, or from a buffer
BURST_SPREAD = 6.0  # times the usual change; a burst in which the value moves further is the record of an event
LEAST_REPEATS = 3  # rows that repeat the value of the scan before, which storage on change never does
LEAST_UPDATES = 20
EARLY_SHARE, STEADY_SHARE = 0.05, 0.6  # of a transmitter's updates may come early; and must come on time


def _intervals(samples: Samples) -> Floats:
    intervals = np.diff(samples.time)
    return intervals[intervals > 0]


def regular_period(samples: Samples) -> float | None:
    """The period of a tag that has a row at every scan, but for dropouts."""
    own = _intervals(samples)
    if not len(own):
        return None
    off = np.abs(own / (usual := np.median(own)) - 1)
    if np.mean(off < JITTER) < REGULAR_SHARE:
        return None
    period = usual if np.mean(off < EXACT / 10) >= REGULAR_SHARE else own[off < JITTER].mean()
    return float(np.round(period, 6)) or None


def polled_period(samples: Samples) -> float | None:
    """The period of a regular tag that is stored whether or not it changed. Its silence means that data is missing."""
    if not (period := regular_period(samples)):
        return None
    repeats = (np.diff(samples.value) == 0) & (np.abs(np.diff(samples.time) / period - 1) < JITTER)
    return period if repeats.sum() >= LEAST_REPEATS else None


def scan_period(*tags: Samples) -> float | None:
    """The period of the first tag if it is regular, else the shortest interval that is common in the tags."""
    if period := regular_period(tags[0]):
        return period
    pooled = np.concatenate([_intervals(tag) for tag in tags])
    if not len(pooled):
        return None
    short = float(np.quantile(pooled, SHORT_INTERVALS, method="lower"))
    if np.mean(np.abs(pooled / short - np.round(pooled / short)) < EXACT) >= REGULAR_SHARE:
        return round(short, 6) or None
    common = np.gcd.reduce(np.round(pooled * 1000).astype(np.int64)) / 1000
    if common >= short / FINEST_DIVISOR and np.mean(pooled < (1 + JITTER) * short) < SELDOM:
        return float(common)  # so heavily compressed that neighbouring scans are hardly ever both kept
    return float(np.round(np.median(pooled[pooled < 2 * short]), 6)) or None


def burst_interval(pv: Samples) -> float:
    """Rows that follow each other more closely than this are no scans of their own; 0 if PV has none such."""
    intervals = np.diff(pv.time)
    if not intervals.any():
        return 0.0
    usual = float(np.quantile(intervals, 1 / 2, weights=np.minimum(intervals, intervals.mean()), method="inverted_cdf"))
    close = (intervals > 0) & (intervals < BURST * usual)
    if not close.any() or not regular_period(without_bursts(pv, BURST * usual)):
        return 0.0
    change = np.nanquantile(np.abs(np.diff(pv.value))[~close], 0.9)
    spreads = [np.ptp(pv.value[first : stop + 1]) for first, stop in runs(close)]
    return 0.0 if np.nanquantile(spreads, 0.9) > BURST_SPREAD * change else BURST * usual


def without_bursts(samples: Samples, interval: float) -> Samples:
    """The first row of each burst. Two rows on one timestamp stay, since they are a jump."""
    since = np.diff(samples.time, prepend=-np.inf)
    kept = (since >= interval) | (since == 0)
    return samples if kept.all() else Samples(samples.time[kept], samples.value[kept])


def updates(values: Floats) -> tuple[Ints, int] | None:
    """Where a signal gets a new value and how many scans it holds it, if it updates at a steady, slower pace.

    An analyser does, and so does an export that is finer than its source. Rounding repeats values too, but for runs
    of any length.
    """
    changes = np.flatnonzero(np.abs(np.diff(values)) > 0) + 1
    if len(changes) < LEAST_UPDATES:
        return None
    lengths = np.diff(changes)
    usual = np.median(lengths)
    early, steady = np.mean(lengths < usual - (usual > 2)), np.mean(np.abs(lengths - usual) <= 1)
    if usual < 2 or early >= EARLY_SHARE or steady <= STEADY_SHARE:
        return None
    hold = int(np.ceil(np.quantile(lengths, STEADY_SHARE)))
    at = np.arange(len(values))
    since = at - np.r_[changes[0] % hold - hold, changes][np.searchsorted(changes, at, "right")]
    return np.flatnonzero(since % hold == 0), hold
