"""Rebuild a loop's signals on one time grid from the samples that a historian kept."""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats, Ints, Mask
from ident.loop import LoopFacts, Storage
from ident.signals.facts import with_facts
from ident.signals.record import Mode, Record, Samples
from ident.signals.storage import fresh_values, resolution, scan_period, storage_of

MOST_SAMPLES = 3_000_000  # a longer record gets a coarser grid, which bounds memory whatever the time stamps say
DROPOUT_SCANS = 5.5  # a tag stored at every scan that is silent for longer has a gap
LONGEST_SILENCE = 9 * 3600.0  # historians force a write at least once a shift
SILENCE_FACTOR = 50  # times a tag's usual longest interval


def rebuild(
    pv: Samples,
    op: Samples,
    sp: Samples | None = None,
    mode: Samples | None = None,
    *,
    facts: LoopFacts = LoopFacts(),  # noqa: B008 (frozen)
    start: float | None = None,
    end: float | None = None,
) -> Record | None:
    """The loop's record between `start` and `end`, or None if PV and OP have no time in common there.

    Pass the samples next to the window too: a value stored long before it may still hold.
    """
    if not len(pv.time) or not len(op.time) or (period := scan_period(pv, op)) is None:
        return None
    first = max(pv.time[0], op.time[0], -np.inf if start is None else start)
    last = min(max(pv.time[-1], op.time[-1]), np.inf if end is None else end)
    if last - first < period:
        return None
    scan = period
    period *= np.ceil((last - first) / period / MOST_SAMPLES)
    anchor = pv.time[min(np.searchsorted(pv.time, first), len(pv.time) - 1)]
    first = anchor - period * np.floor((anchor - first) / period + 1e-3)
    if any(tag is not None and len(tag.time) > 1 and tag.time[0] == tag.time[1] == first for tag in (op, sp)):
        first -= period  # the record opens with a jump, whose first value needs a sample of its own
    grid = first + period * np.arange(int((last - first) / period + 1e-3) + 1)

    modes = np.full(len(grid), Mode.UNKNOWN, np.int64)
    if mode is not None and len(mode.time):
        modes = np.nan_to_num(_on_grid(mode, grid, period, straight=False), nan=Mode.UNKNOWN).astype(np.int64)

    storage = facts.storage or storage_of(pv, scan)
    measured = _on_grid(pv, grid, period, straight=storage is not Storage.ON_CHANGE)
    measured[_silent(pv, op, grid, scan, storage)] = np.nan
    op_storage = facts.storage or storage_of(op, scan, storage, bool(np.mean(modes >= Mode.AUTO) > 0.5))
    output = _entered(op, grid, scan, op_storage, ~np.isfinite(measured))
    target = None
    if sp is not None and np.isfinite(sp.value).any():
        target = _entered(sp, grid, scan, storage_of(sp, scan, storage), ~np.isfinite(measured))

    stored = _stored(pv, grid, period) & np.isfinite(measured)
    if storage is Storage.EVERY_SCAN:
        stored &= fresh_values(measured)
    bare = Record(
        float(first), float(period), measured, output, target, modes, stored, storage, resolution(op, op_storage)
    )
    return with_facts(bare, facts)


def _latest(samples: Samples, grid: Floats, period: float) -> Ints:
    """For each grid time the last sample that is not later, give or take jitter; -1 before the first."""
    return np.searchsorted(samples.time, grid + 0.25 * period, "right") - 1


def _on_grid(samples: Samples, grid: Floats, period: float, *, straight: bool) -> Floats:
    """Hold each value or join the values by straight lines. A bad sample is NaN until the next good one."""
    latest = _latest(samples, grid, period)
    held = samples.value[np.maximum(latest, 0)]
    held[grid < samples.time[0] - 1.5 * period] = np.nan
    if not straight:
        return held
    joined = np.interp(grid, samples.time, samples.value)
    exact = np.abs(grid - samples.time[np.maximum(latest, 0)]) < 0.01 * period
    return np.where(np.isfinite(joined) & np.isfinite(held) & ~exact, joined, held)


def _entered(samples: Samples, grid: Floats, scan: float, storage: Storage, pv_missing: Mask) -> Floats:
    """OP or SP. These jump, so they are joined by lines only where they were compressed."""
    values = _on_grid(samples, grid, float(grid[1] - grid[0]), straight=storage is Storage.COMPRESSED)
    if storage is Storage.EVERY_SCAN and pv_missing.any():
        values[pv_missing & _inside(samples, grid, np.diff(samples.time) > DROPOUT_SCANS * scan, True)] = np.nan
    return values


def _inside(samples: Samples, grid: Floats, chosen: Mask, after_last: bool) -> Mask:
    """Grid times strictly inside the chosen intervals between samples."""
    period = float(grid[1] - grid[0])
    latest = np.maximum(_latest(samples, grid, period), 0)
    return np.asarray(np.r_[chosen, after_last][latest] & (grid - samples.time[latest] > 0.75 * period))


def _silent(pv: Samples, op: Samples, grid: Floats, scan: float, storage: Storage) -> Mask:
    """Where PV has no samples because data is missing, not because nothing changed."""
    silence, change = np.diff(pv.time), np.abs(np.diff(pv.value))
    tail = grid[-1] - pv.time[-1]
    if storage is Storage.EVERY_SCAN:
        return _inside(pv, grid, silence > DROPOUT_SCANS * scan, tail > DROPOUT_SCANS * scan)
    if not np.isfinite(change).any():
        return np.zeros(len(grid), bool)
    usual = SILENCE_FACTOR * float(np.quantile(silence, 0.9))
    op_silent = np.searchsorted(op.time, pv.time[1:] - 1.5 * scan) <= np.searchsorted(
        op.time, pv.time[:-1] + 1.5 * scan
    )
    jumped = change > 3 * np.nanmedian(change)
    missing = op_silent & ((silence > max(usual, LONGEST_SILENCE)) | ((silence > usual) & jumped))
    return _inside(pv, grid, missing, tail > max(usual, LONGEST_SILENCE))


def _stored(samples: Samples, grid: Floats, period: float) -> Mask:
    """Grid times that are the nearest to a sample."""
    nearest = np.round((samples.time - grid[0]) / period)
    stored = np.zeros(len(grid), bool)
    stored[nearest[(nearest >= 0) & (nearest < len(grid))].astype(np.int64)] = True
    return stored
