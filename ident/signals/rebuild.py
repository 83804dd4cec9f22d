"""Rebuild a loop's signals on one time grid from the samples that a historian kept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ident.arrays import Floats, Ints, Mask
from ident.loop import LoopFacts, Storage
from ident.signals import clocks
from ident.signals.facts import with_facts
from ident.signals.record import LoopSamples, Mode, Record, Samples
from ident.signals.storage import resolution, storage_of

MOST_SAMPLES = 3_000_000  # a longer record gets a coarser grid, which bounds memory whatever the timestamps say
MOST_FINER = 12  # grid steps for each sample of a PV that is logged more slowly than OP
DROPOUT_SCANS = 5.5  # a tag stored at every scan that is silent for longer has a gap
LONGEST_SILENCE = 9 * 3600.0  # historians force a write at least once a shift
SILENCE_FACTOR = 50  # times a tag's usual longest interval
JUMP_FACTOR = 3  # times PV's usual change: after a silence, more than this shows that something was missed
EARLY, BESIDE = 0.25, 1.5  # scans: a timestamp may be this far after its scan; two this close belong to one scan
TOGETHER = 0.95  # of OP's changes come with PV's updates, if it is the export that repeats both


def rebuild(
    tags: LoopSamples,
    facts: LoopFacts = LoopFacts(),  # noqa: B008 (frozen)
    start: float | None = None,
    end: float | None = None,
) -> Record | None:
    """The loop's record between `start` and `end`, or None if PV and OP have no time in common there.

    Pass the samples next to the window too: a value stored long before it may still hold.
    """
    if not len(tags.pv.time) or not len(tags.op.time):
        return None
    if burst := clocks.burst_interval(tags.pv):
        thinned = (tag and clocks.without_bursts(tag, burst) for tag in (tags.pv, tags.op, tags.sp, tags.mode))
        tags = replace(tags, **dict(zip(("pv", "op", "sp", "mode"), thinned, strict=True)))  # type: ignore[arg-type]
    if (scan := clocks.scan_period(tags.pv, tags.op)) is None:
        return None
    op_scan = clocks.polled_period(tags.op) or clocks.regular_period(tags.op) or scan
    finer = int(np.clip(round(scan / op_scan), 1, MOST_FINER)) if clocks.regular_period(tags.pv) else 1
    grid = _grid(tags, scan / finer, start, end)
    return None if grid is None else with_facts(_by_updates(_bare(tags, facts, grid, scan)), facts)


def _grid(tags: LoopSamples, period: float, start: float | None, end: float | None) -> Floats | None:
    pv, op = tags.pv, tags.op
    first = max(pv.time[0], op.time[0], -np.inf if start is None else start)
    last = min(max(pv.time[-1], op.time[-1]), np.inf if end is None else end)
    if last - first < period:
        return None
    period *= np.ceil((last - first) / period / MOST_SAMPLES)
    anchor = pv.time[min(np.searchsorted(pv.time, first), len(pv.time) - 1)]
    first = anchor - period * np.floor((anchor - first) / period + 1e-3)
    if any(tag is not None and len(tag.time) > 1 and tag.time[0] == tag.time[1] == first for tag in (op, tags.sp)):
        first -= period  # the record opens with a jump, whose first value needs a sample of its own
    grid = first + period * np.arange(int((last - first) / period + 1e-3) + 1)
    return np.asarray(grid) if len(grid) > 1 else None


def _bare(tags: LoopSamples, facts: LoopFacts, grid: Floats, scan: float) -> Record:
    period = _step(grid)
    modes = np.full(len(grid), Mode.UNKNOWN, np.int64)
    if tags.mode is not None and len(tags.mode.time):
        told = np.where(_dropouts(tags.mode, grid), np.nan, _on_grid(tags.mode, grid, straight=False))
        modes = np.nan_to_num(told, nan=Mode.UNKNOWN).astype(np.int64)

    storage = facts.storage or storage_of(tags.pv, scan)
    pv = _on_grid(tags.pv, grid, straight=storage is not Storage.ON_CHANGE)
    pv[_silent(tags.pv, tags.op, grid, scan, storage)] = np.nan

    def follow(tag: Samples | None, controlled: bool = False) -> tuple[Floats | None, Storage]:
        """Any other tag. These jump, so they are joined by lines only where they were compressed."""
        if tag is None or not np.isfinite(tag.value).any():
            return None, storage
        own = storage_of(tag, scan, storage, controlled)
        own = facts.storage or own if tag is tags.op else own
        return _on_grid(tag, grid, straight=own is Storage.COMPRESSED), own

    op, op_storage = follow(tags.op, bool(np.mean(modes >= Mode.AUTO) > 1 / 2))
    op = np.full(len(grid), np.nan) if op is None else op
    op_scan = None if facts.storage else clocks.polled_period(tags.op)
    op_scans = max(round(op_scan / period), 1) if op_scan else 1
    if op_scan and op_scans > 1:  # a move lies anywhere between two samples, so put it in the middle
        op, op_storage = _on_grid(tags.op, grid + (op_scans - 1) // 2 * period, straight=False), Storage.EVERY_SCAN
    if op_scan:
        op[_dropouts(tags.op, grid)] = np.nan
    elif op_storage is Storage.EVERY_SCAN:  # its silence may be a hold, unless PV is silent too
        op[np.isnan(pv) & _inside(tags.op, grid, np.diff(tags.op.time) > DROPOUT_SCANS * scan, True)] = np.nan

    thinned = storage is not Storage.EVERY_SCAN
    return Record(
        start=float(grid[0]),
        period=period,
        pv=pv,
        op=op,
        sp=follow(tags.sp)[0],
        mode=modes,
        pv_stored=_stored(tags.pv, grid) & np.isfinite(pv),
        storage=storage,
        op_resolution=resolution(tags.op, op_storage),
        pv_resolution=resolution(tags.pv, storage) if thinned else 0.0,
        pv_scans=1 if thinned else max(round(scan / period), 1),
        op_scans=op_scans,
        position=follow(tags.position, True)[0],
        disturbances={
            name: values for name, tag in tags.disturbances.items() if (values := follow(tag, True)[0]) is not None
        },
        running=_on_grid(tags.running, grid, straight=False) if tags.running and len(tags.running.time) else None,
    )


def _by_updates(record: Record) -> Record:
    """Count a PV that is held between its updates once for each of them."""
    found = clocks.updates(record.pv) if record.pv_scans == 1 and record.storage is not Storage.COMPRESSED else None
    if found is None:
        return record
    at, hold = found
    moves = np.flatnonzero(np.abs(np.diff(record.op)) > 0) + 1
    if len(moves) and np.isin(moves, at).mean() >= TOGETHER and np.ptp(at % hold) == 0:
        return replace(record.every(int(at[0]), hold), storage=Storage.EVERY_SCAN)  # the export repeats whole rows
    # The controller acts on a held value, which on average is half a hold old: the middle of the hold stands for it.
    middles = np.zeros(len(record), bool)
    middles[np.minimum(at + (hold - 1) // 2, len(record) - 1)] = True
    stored = middles & np.isfinite(record.pv)
    return replace(record, pv_stored=stored, pv_scans=hold, storage=Storage.EVERY_SCAN, pv_resolution=0.0)


def _step(grid: Floats) -> float:
    return float(np.round((grid[-1] - grid[0]) / (len(grid) - 1), 6))


def _latest(samples: Samples, grid: Floats) -> Ints:
    """For each grid time the last sample that is not later, give or take jitter; -1 before the first."""
    return np.searchsorted(samples.time, grid + EARLY * _step(grid), "right") - 1


def _on_grid(samples: Samples, grid: Floats, *, straight: bool) -> Floats:
    """Hold each value or join the values by straight lines. A bad sample is NaN until the next good one."""
    latest = np.maximum(_latest(samples, grid), 0)
    held = samples.value[latest]
    held[grid < samples.time[0] - BESIDE * _step(grid)] = np.nan
    if not straight:
        return held
    joined = np.interp(grid, samples.time, samples.value)
    exact = np.abs(grid - samples.time[latest]) < clocks.EXACT * _step(grid)
    return np.where(np.isfinite(joined) & np.isfinite(held) & ~exact, joined, held)


def _inside(samples: Samples, grid: Floats, chosen: Mask, after_last: bool) -> Mask:
    """Grid times strictly inside the chosen intervals between samples."""
    latest = np.maximum(_latest(samples, grid), 0)
    return np.asarray(np.r_[chosen, after_last][latest] & (grid - samples.time[latest] > (1 - EARLY) * _step(grid)))


def _dropouts(samples: Samples, grid: Floats) -> Mask:
    """Where a tag that is stored at every scan of its own has no rows."""
    longest = DROPOUT_SCANS * (clocks.polled_period(samples) or np.inf)
    return _inside(samples, grid, np.diff(samples.time) > longest, grid[-1] - samples.time[-1] > longest)


def _silent(pv: Samples, op: Samples, grid: Floats, scan: float, storage: Storage) -> Mask:
    """Where PV has no samples because data is missing, not because nothing changed."""
    silence, change = np.diff(pv.time), np.abs(np.diff(pv.value))
    tail = grid[-1] - pv.time[-1]
    if storage is Storage.EVERY_SCAN:
        return _inside(pv, grid, silence > DROPOUT_SCANS * scan, tail > DROPOUT_SCANS * scan)
    if not np.isfinite(change).any():
        return np.zeros(len(grid), bool)
    usual = SILENCE_FACTOR * float(np.quantile(silence, 0.9))
    before, after = pv.time[:-1] + BESIDE * scan, pv.time[1:] - BESIDE * scan
    op_silent = np.searchsorted(op.time, after) <= np.searchsorted(op.time, before)
    jumped = change > JUMP_FACTOR * np.nanmedian(change)
    missing = op_silent & ((silence > max(usual, LONGEST_SILENCE)) | ((silence > usual) & jumped))
    return _inside(pv, grid, missing, tail > max(usual, LONGEST_SILENCE))


def _stored(samples: Samples, grid: Floats) -> Mask:
    """Grid times that are the nearest to a sample."""
    nearest = np.round((samples.time - grid[0]) / _step(grid))
    stored = np.zeros(len(grid), bool)
    stored[nearest[(nearest >= 0) & (nearest < len(grid))].astype(np.int64)] = True
    return stored
