"""Tell from a tag's samples how often it was scanned, and which scans the historian kept."""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats, Mask
from ident.loop import Storage
from ident.signals.record import Samples

REGULAR_SHARE = 0.97  # of intervals that are one scan long in a tag stored at every scan; the rest are dropouts
FORCED_WRITE = 0.9  # of the longest silence: one this long ends in a write that no change caused
JITTER = 0.4  # of a scan
BUSY_SCANS = 50  # a compressed signal that keeps moving is typically stored at least this often
LEAST_DEADBAND_CHANGES = 10  # changes just above the smallest; a signal without a deadband has about one
LEAST_UPDATES = 20


def _intervals(samples: Samples) -> Floats:
    intervals = np.diff(samples.time)
    return intervals[intervals > 0]


def scan_period(*tags: Samples) -> float | None:
    """The period of the first tag if it is regular, else the shortest interval that is common in the tags."""
    own = _intervals(tags[0])
    if len(own):
        typical = np.abs(own / np.median(own) - 1) < JITTER
        if typical.mean() >= REGULAR_SHARE:
            exact = np.mean(np.abs(own / np.median(own) - 1) < 1e-3) >= REGULAR_SHARE
            return float(np.round(np.median(own) if exact else own[typical].mean(), 6)) or None
    pooled = np.concatenate([_intervals(tag) for tag in tags])
    if not len(pooled):
        return None
    short = float(np.quantile(pooled, 0.05, method="lower"))
    common = np.gcd.reduce(np.round(pooled * 1000).astype(np.int64)) / 1000
    if np.mean(np.abs(pooled / short - np.round(pooled / short)) < 0.01) >= REGULAR_SHARE:
        return round(short, 6) or None
    if common >= short / 10 and np.mean(pooled < 1.5 * short) < 0.2:
        return float(common)  # so heavily compressed that neighbouring scans are hardly ever both kept
    return float(np.round(np.median(pooled[pooled < 2 * short]), 6)) or None


def storage_of(samples: Samples, period: float, like: Storage | None = None, controlled: bool = False) -> Storage:
    """How a tag was stored. For OP and SP, `like` is how the loop's PV was, which decides what the tag does not.

    A measurement without a deadband is taken as compressed, and so is an OP that is mostly `controlled` beside a
    compressed PV. A tag of few entries is taken as held.
    """
    good = np.isfinite(np.diff(samples.value)) & (np.diff(samples.time) > 0)
    scans = np.diff(samples.time)[good] / period
    change = np.abs(np.diff(samples.value))[good]
    if len(scans) < 2:
        return Storage.ON_CHANGE
    single = scans < 1 + JITTER
    # Compression keeps the last scan before a jump, which storage on change never does.
    rested = (scans[:-1] > 2) & single[1:]
    anchors = np.count_nonzero(rested & (change[:-1] == 0) & (scans[:-1] < FORCED_WRITE * scans.max()))
    if np.sum(~single) > 2 and anchors < 2 and _has_deadband(scans, change):
        return Storage.ON_CHANGE
    if single.mean() >= REGULAR_SHARE and not anchors and (like is not Storage.COMPRESSED or single.all()):
        return Storage.EVERY_SCAN
    if like is None or anchors >= 2 or (controlled and like is Storage.COMPRESSED):
        return Storage.COMPRESSED
    if like is Storage.ON_CHANGE:
        return Storage.ON_CHANGE
    anchors += np.count_nonzero(rested & (change[:-1] < 0.1 * change[1:]) & (scans[:-1] > 5))
    busy = len(scans) > 2 * LEAST_DEADBAND_CHANGES and np.median(scans) <= BUSY_SCANS
    if like is Storage.EVERY_SCAN:
        busy &= single.mean() < 0.5
    return Storage.COMPRESSED if busy or anchors else Storage.ON_CHANGE


def _has_deadband(scans: Floats, change: Floats) -> bool:
    """Whether changes crowd against a smallest size. The longest silences end in a forced write and do not count."""
    change = change[(scans < FORCED_WRITE * scans.max()) | (scans < 1 + JITTER)][:-1]
    if len(change) < LEAST_DEADBAND_CHANGES:
        return False
    edge = np.quantile(change, 0.005, method="higher")
    crowd = np.sum((change >= edge) & (change <= 1.3 * edge)) - np.sum(change < edge)
    return bool(edge > 0 and crowd >= max(LEAST_DEADBAND_CHANGES, 0.015 * len(change)))


def resolution(samples: Samples, storage: Storage) -> float:
    """The deadband, compression tolerance or rounding step of a tag that keeps moving; 0 if it shows none."""
    time, value = samples.time, samples.value
    if len(time) < 3:
        return 0.0
    if storage is Storage.COMPRESSED:
        with np.errstate(invalid="ignore", divide="ignore"):
            chord = value[:-2] + (value[2:] - value[:-2]) * (time[1:-1] - time[:-2]) / (time[2:] - time[:-2])
        steps, share = np.abs(value[1:-1] - chord), 0.2
    else:
        forced = (np.diff(time) >= FORCED_WRITE * np.diff(time).max()) & (storage is Storage.ON_CHANGE)
        steps, share = np.abs(np.diff(value))[~forced][:-1], 0.0
    steps = steps[np.isfinite(steps) & (steps > 0)]
    return float(np.quantile(steps, share)) if len(steps) >= LEAST_DEADBAND_CHANGES else 0.0


def fresh_values(values: Floats) -> Mask:
    """False where an export that is finer than the transmitter's updates merely repeats a value."""
    changes = np.flatnonzero(np.abs(np.diff(values)) > 0) + 1
    fresh = np.ones(len(values), bool)
    if len(changes) < LEAST_UPDATES:
        return fresh
    lengths = np.diff(changes)
    usual = np.median(lengths)
    # Rounding also repeats values, but for runs of any length; updates come at a steady pace.
    if usual >= 2 and np.mean(lengths < usual - (usual > 2)) < 0.05 and np.mean(np.abs(lengths - usual) <= 1) > 0.6:
        since = np.arange(len(values)) - np.r_[0, changes][np.searchsorted(changes, np.arange(len(values)), "right")]
        fresh = since % int(np.ceil(np.quantile(lengths, 0.6))) == 0
    return fresh
