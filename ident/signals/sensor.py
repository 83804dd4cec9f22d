"""Samples of PV that do not show the process: spikes, and a transmitter that repeats itself."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ident.arrays import Floats, Ints, Mask, moving_mean, runs
from ident.loop import Range, Storage
from ident.signals.record import Record

LEAST_FROZEN = 10  # scans
FROZEN_FACTOR = 10  # times the longest run of one value that is usual for the tag
SPIKE_SIGMAS = 6.0
SPIKE_WINDOW = 7  # a median over this many scans ignores spikes up to three scans wide


def frozen(pv: Floats) -> Mask:
    """Where PV stops abruptly and holds one value for far longer than it usually does.

    A rounded or deadbanded signal also holds its value once it has settled, but it gets there by its smallest steps.
    """
    change = np.abs(np.diff(pv))
    moves = np.flatnonzero(change > 0)
    stopped = np.zeros(len(pv), bool)
    if len(moves) < LEAST_FROZEN:
        return stopped
    steps = np.diff(pv)[moves]
    smallest, noisy = np.abs(steps).min(), np.mean(steps[1:] * steps[:-1] < 0) > 0.1
    unusual = FROZEN_FACTOR * np.quantile(np.diff(moves), 0.9)
    holds = runs(change == 0)
    for first, stop in holds[holds[:, 1] - holds[:, 0] >= LEAST_FROZEN]:
        i = int(np.searchsorted(moves, first))
        arrival, departure = np.abs(steps[max(i - 3, 0) : i]), np.abs(steps[i : i + 2])
        if not len(arrival):
            continue
        abrupt = arrival[-2:].max() > 2.5 * smallest and (noisy or arrival[-1] > 1e-3 * np.abs(steps).max())
        # A transmitter that stops on its way up, and later leaps to where the process has got to.
        climbing = i >= 3 and abs(steps[i - 3 : i].sum()) > 0.99 * arrival.sum() and first - moves[i - 3] <= 6
        leaps = len(departure) == 2 and departure[0] > 4 * max(departure[1], arrival.max())
        if (abrupt and stop - first >= unusual) or (climbing and leaps):
            stopped[first + 1 : stop + 1] = True
    return stopped


def spikes(pv: Floats, noise: float) -> Mask:
    """Samples far from the median of their neighbours (Hampel's test), allowing for how fast PV is moving."""
    if len(pv) < SPIKE_WINDOW or not np.isfinite(pv).any():
        return np.zeros(len(pv), bool)
    windows = sliding_window_view(np.pad(filled(pv), SPIKE_WINDOW // 2, mode="reflect"), SPIKE_WINDOW)
    pace = np.sort(np.abs(np.diff(windows, axis=1)), axis=1)[:, 2]
    return np.asarray(np.abs(pv - np.median(windows, axis=1)) > SPIKE_SIGMAS * noise + 3 * pace)


def filled(values: Floats) -> Floats:
    """Gaps bridged by straight lines, for looking at a signal's shape; never for fitting it."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return np.nan_to_num(values)
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


LEAST_SECONDS, LEAST_SCANS = 600.0, 30
UNUSUAL = 15.0  # times the long holds that the tag shows anyway
OP_MOVE = 0.01  # of OP's range: a move that a live measurement would show
LIFELESS = 12 * 3600.0  # no working measurement keeps one value for this long
OFF_SCALE = 2 * 3600.0  # an upset may hold PV at the end of its range for this long
LEAST_REPEATS, UNLIKELY = 3, 1e-3  # stored values that are equal; and the chance of that, if OP moves meanwhile
COARSE = 0.2  # a reading that this often moves by no more than its last digit may rest on it
NEIGHBOURS = 100  # stored changes on each side, which say how the tag usually behaves


def find_frozen(record: Record, op: Floats, op_span: float, pv_range: Range | None) -> Mask:
    """True where PV keeps one value far longer than it does nearby, although noise or OP should have moved it."""
    pv = record.pv
    frozen = np.zeros(len(pv), bool)
    least = max(LEAST_SCANS, LEAST_SECONDS / record.period)
    flats = runs(pv[1:] == pv[:-1]) + np.array([0, 1])
    flats = flats[flats[:, 1] - flats[:, 0] >= least]
    if not len(flats):
        return frozen
    stored = np.flatnonzero(record.pv_stored & np.isfinite(pv))
    changes = stored[np.diff(pv[stored], prepend=np.inf) != 0]
    for first, stop in flats:
        i, j = np.searchsorted(changes, (first, stop))
        before, after = changes[max(0, i - NEIGHBOURS) : i], changes[j : j + NEIGHBOURS]
        steps = np.r_[np.diff(pv[before]), np.diff(pv[after])]
        if _has_run_dry(pv, first, steps, pv_range):
            continue
        holds = np.r_[np.diff(before), np.diff(after)]
        # Among a few holds, the long ones may be this same fault, cut up by a gap.
        usual = np.percentile(holds, 95 if len(holds) >= 20 else 50) if len(holds) else 1.0
        needed, length = max(least, UNUSUAL * usual), stop - first
        chance = UNLIKELY if abs(op[stop - 1] - op[first]) > OP_MOVE * op_span else UNLIKELY**2
        if length * record.period >= LIFELESS or _chance_of_repeats(record, stored, first, stop) < chance:
            frozen[first:stop] = True
        elif length >= needed:
            calm_op = moving_mean(op[first:stop], LEAST_SCANS // 2)
            moved = np.abs(calm_op - calm_op[0]) > OP_MOVE * op_span
            ignored_op = moved.any() and length - moved.argmax() >= needed
            # A deadband can hide noise for long. The controller still sees that noise, and OP shows it.
            hidden = usual > 2 and length < 4 * needed and _flickers(np.diff(op[first:stop]))
            frozen[first:stop] = ignored_op or (_flickers(steps) and not _on_last_digit(steps) and not hidden)
    return frozen


def find_off_scale(record: Record, frozen: Mask, pv_range: Range | None) -> Mask:
    """The frozen stretches in which PV only went beyond its range for a while, and came back."""
    off_scale = np.zeros(len(frozen), bool)
    if pv_range:
        for first, stop in runs(frozen):
            at_end = min(abs(record.pv[first] - end) for end in (pv_range.low, pv_range.high)) < 1e-3 * abs(
                pv_range.span
            )
            off_scale[first:stop] = at_end and stop < len(frozen) and (stop - first) * record.period < OFF_SCALE
    return off_scale


def _chance_of_repeats(record: Record, stored: Ints, first: int, stop: int) -> float:
    """Compression stores few values, so long waits prove nothing. But each is a reading, and live ones differ."""
    i, j = np.searchsorted(stored, (first, stop))
    nearby = record.pv[np.r_[stored[max(0, i - NEIGHBOURS) : i], stored[j : j + NEIGHBOURS]]]
    if record.storage is not Storage.COMPRESSED or j - i < LEAST_REPEATS or len(nearby) < 10:
        return 1.0
    alike = np.sum((np.unique(nearby, return_counts=True)[1] / len(nearby)) ** 2)  # that two readings are equal
    steps = np.abs(np.diff(nearby))
    coarse = np.mean(steps <= 1.01 * steps[steps > 0].min(initial=np.inf)) > COARSE
    return 1.0 if coarse else float(alike ** (j - i - 1))


def _flickers(steps: Floats) -> bool:
    steps = steps[steps != 0]
    return len(steps) >= 10 and bool(np.mean(steps[1:] * steps[:-1] < 0) >= 0.25)


def _on_last_digit(steps: Floats) -> bool:
    """A value that only ever moves by its resolution may rest by chance."""
    sizes = np.abs(steps)
    return bool(np.mean(sizes < 1.01 * sizes.min()) > 0.5)


def _has_run_dry(pv: Floats, first: int, steps: Floats, pv_range: Range | None) -> bool:
    """Flow meters cut off to zero. A transmitter that fails to zero gets there in one leap."""
    bottom = min(abs(pv[first]), abs(pv[first] - pv_range.low) if pv_range else np.inf)
    if bottom > 1e-6 * np.nanmax(np.abs(pv)):
        return False
    return first == 0 or not len(steps) or not abs(pv[first - 1] - pv[first]) > 20 * np.median(np.abs(steps))
