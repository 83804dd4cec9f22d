"""Find where OP travels while PV stays put, off its set-point: the horizontal strokes of the PV-OP plot.

The pattern is that of Kano, Maruta, Kugemoto and Shimizu, "Practical model and detection algorithm for valve
stiction" (2004). Dead time and a drifting load draw it too, so `ident.health.valve.sticking` decides what it proves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import Floats, Ints, Mask, bin_means, moving_mean, runs
from ident.health.view import LoopView

LEAST_BAND = 0.0025  # of OP's range: what shows of a band of half a percent, if the valve jumps half of it
BINS = 8  # in the window that looks for a standstill, at each time scale
MOST_STANDSTILLS, MOST_SEEDS = 24, 20  # bound the work: in all, and at each time scale

# These were set by trial on simulated loops and on public records of sticking valves.
STILL = 0.25  # PV's scatter from bin to bin, over the error
LEAST_ERROR = 0.5  # times PV's noise
ONE_WAY = 0.9  # OP's net travel over its path
LEAST_STEPS = 2.5  # OP's travel over its largest step
REACH = 4  # times a seed's length, on each side, that it may grow
NOISE_SIGMAS, OF_ERROR, OF_SWING = 3.5, 0.1, 0.06  # PV keeps its level to within the widest of these ...
MOST_OF_ERROR = 0.8  # ... but no more than this
SAME_SIDE = 0.2  # of the error is left while a standstill lasts
SEED_KEPT = 0.75  # of a seed must lie in the standstill grown from it
EARLY, LATE = 0.1, 0.9  # of OP's travel, done by half time


@dataclass(frozen=True)
class Standstill:
    """Positions are samples."""

    first: int
    stop: int
    level: float  # of PV
    error: float
    travel: float  # of OP, signed
    scatter: float  # the standard deviation of PV
    wander: float  # that of the means of its four quarters

    @property
    def length(self) -> int:
        return self.stop - self.first


def find_standstills(view: LoopView) -> list[Standstill]:
    """Seeds from every time scale, the longest first, each grown to its full extent. In time order.

    A step of the set-point ends a standstill. Without a set-point, PV's mean stands in.
    """
    free = view.controlling & ~view.setpoint_steps
    signals, size, seeds = [view.pv, view.op, view.error, free.astype(float)], 1, []
    while len(signals[0]) >= 2 * BINS:
        signals, size = [bin_means(signal, 2) for signal in signals], 2 * size
        seeds.append((size, _seeds(view, *signals)))
    found: list[Standstill] = []
    for size, starts in reversed(seeds):
        for first in starts[:: len(starts) // MOST_SEEDS + 1] * size:
            stop = first + BINS * size
            if len(found) < MOST_STANDSTILLS and free[first:stop].all() and (still := _grow(view, free, first, stop)):
                free[still.first : still.stop] = False
                found.append(still)
    kept = (still for still in found if still.length >= 2 * BINS and abs(still.travel) >= LEAST_BAND * view.op_span)
    return sorted(kept, key=lambda still: still.first)


def _seeds(view: LoopView, pv: Floats, op: Floats, error: Floats, free: Floats) -> Ints:
    travel = np.abs(op[BINS - 1 :] - op[: 1 - BINS])
    starts = np.flatnonzero(travel >= LEAST_BAND * view.op_span)
    # A first sift on the window's two ends, which is cheap.
    starts = starts[np.abs(pv[starts + BINS - 1] - pv[starts]) < np.abs(error[starts + BINS // 2])]
    if not len(starts):
        return starts
    windows = starts[:, None] + np.arange(BINS)
    pvs, ops, errors, valid = pv[windows], op[windows], error[windows], free[windows]
    standing = np.abs(errors.mean(axis=1))
    half = BINS // 2
    steps = np.abs(np.diff(ops))
    fits = (
        (valid.min(axis=1) == 1)
        & (standing > LEAST_ERROR * view.noise)
        & (pvs.std(axis=1) < STILL * standing)
        & (np.abs(pvs[:, half:].mean(axis=1) - pvs[:, :half].mean(axis=1)) < STILL * standing)
        & (travel[starts] > ONE_WAY * steps.sum(axis=1))  # one way ...
        & (travel[starts] > LEAST_STEPS * steps.max(axis=1))  # ... and not in one kick
    )
    return starts[fits]


def _grow(view: LoopView, free: Mask, first: int, stop: int) -> Standstill | None:
    """The stretch round a seed in which PV keeps its level, to within its noise or a small part of its moves."""
    length, error = stop - first, view.error
    level, standing = float(np.median(view.pv[first:stop])), float(error[first:stop].mean())
    around = slice(max(0, first - REACH * length), stop + REACH * length)
    width = max(4, length // BINS)
    calm = moving_mean(view.pv[around], width) - level
    noise = float(np.diff(bin_means(view.pv[first:stop], width), 2).std() / np.sqrt(6))
    tolerance = max(NOISE_SIGMAS * noise, OF_ERROR * abs(standing), OF_SWING * np.ptp(calm))
    level_kept = np.abs(calm) <= min(tolerance, MOST_OF_ERROR * abs(standing))
    same_side = (error[around] + view.pv[around] - level) / standing > SAME_SIDE
    stays = runs(level_kept & same_side & free[around]) + around.start
    common = np.minimum(stays[:, 1], stop) - np.maximum(stays[:, 0], first)
    if common.max(initial=0) < SEED_KEPT * length:
        return None
    first, stop = stays[np.argmax(common)].tolist()
    pv, op = view.pv[first:stop], view.op[first:stop]
    ends = max(1, len(op) // (2 * BINS))
    travel = float(op[-ends:].mean() - op[:ends].mean())
    if not EARLY * abs(travel) < abs(np.median(op) - op[:ends].mean()) < LATE * abs(travel):
        return None  # OP stood still as well, for most of the time
    wander = float(bin_means(pv, len(pv) // 4).std())
    return Standstill(first, stop, level, float(error[first:stop].mean()), travel, float(pv.std()), wander)
