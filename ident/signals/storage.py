"""Tell from a tag's samples which scans the historian kept. The limits were set on simulated historians."""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats
from ident.loop import Storage
from ident.signals.clocks import JITTER, REGULAR_SHARE
from ident.signals.record import Samples

FORCED_WRITE = 0.9  # of the longest silence: one this long ends in a write that no change caused
TILT, LONG_REST = 0.1, 5  # compression tilts a rest of over this many scans by less than this share of the next jump
EDGE, NEAR_EDGE, CROWD = 0.005, 1.3, 0.015  # the quantile of the smallest change; how near, and what share crowds there
BUSY_SCANS = 50  # a compressed signal that keeps moving is typically stored at least this often
LEAST_DEADBAND_CHANGES = 10  # changes just above the smallest; a signal without a deadband has about one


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
    anchors += np.count_nonzero(rested & (change[:-1] < TILT * change[1:]) & (scans[:-1] > LONG_REST))
    busy = len(scans) > 2 * LEAST_DEADBAND_CHANGES and np.median(scans) <= BUSY_SCANS
    if like is Storage.EVERY_SCAN:
        busy &= single.mean() < 1 / 2
    return Storage.COMPRESSED if busy or anchors else Storage.ON_CHANGE


def _has_deadband(scans: Floats, change: Floats) -> bool:
    """Whether changes crowd against a smallest size. The longest silences end in a forced write and do not count."""
    change = change[(scans < FORCED_WRITE * scans.max()) | (scans < 1 + JITTER)][:-1]
    if len(change) < LEAST_DEADBAND_CHANGES:
        return False
    edge = np.quantile(change, EDGE, method="higher")
    crowd = np.sum((change >= edge) & (change <= NEAR_EDGE * edge)) - np.sum(change < edge)
    return bool(edge > 0 and crowd >= max(LEAST_DEADBAND_CHANGES, CROWD * len(change)))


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
