"""The moves of a signal that people enter, OP in manual or a set-point, and how far and how long PV answers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import Floats, filled, robust_spread
from ident.signals.modes import LONGEST_MOVE

JITTER_SIGMAS = 6.0  # an OP or SP that is read back through an analogue channel is noisy
SAME_MOVE = 4  # scans between the entries that make up one move
CREEP_SHARE = 0.05  # changes below this share of the signal's range are a slow ramp stored with a deadband ...
CREEP_PAUSE = 40  # ... if they are at most this many scans apart
SLIGHT_SHARE = 0.01  # of the largest change; compression tilts the holds beside a step by less
TILT_SHARE = 0.05  # of a move's steepest change; less at its ends is such a tilt
QUICK_SHARE = 0.15  # a move that takes less than this share of the hold after it is a step to the process


@dataclass(frozen=True)
class Move:
    first: int  # the first sample that differs
    last: int  # the sample at which the new value is reached
    size: float
    gradual: bool  # a ramp rather than a step


def find_moves(values: Floats) -> list[Move]:
    """Group a signal's changes into moves. A change hidden by a gap is placed at the gap's end."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return []
    change = np.diff(values[known])
    jitter = robust_spread(np.diff(change)) / np.sqrt(3)
    rounding = 1e-9 * np.abs(values[known]).max()
    real = np.abs(change) > max(JITTER_SIGMAS * jitter, rounding)
    slight = np.abs(change) < SLIGHT_SHARE * np.abs(change).max()
    if np.abs(change[slight & real]).sum() < 0.1 * np.abs(change).max() and np.sum(slight & real) > SAME_MOVE:
        real &= ~slight
    at, change = known[1:][real], change[real]
    if not len(at):
        return []
    pause, onward = np.diff(at), change[1:] * change[:-1] > 0
    share = np.maximum(np.abs(change[1:]), np.abs(change[:-1])) / np.ptp(values[known])
    joined = (onward & (pause <= SAME_MOVE)) | ((share < 0.5) & (pause <= 2))
    joined |= (share < CREEP_SHARE) & (pause <= CREEP_PAUSE)
    joined |= onward & (share < 2.5 * CREEP_SHARE) & (pause <= CREEP_PAUSE)
    firsts = np.r_[0, np.flatnonzero(~joined) + 1]
    moves = []
    for first, stop, following in zip(firsts, [*firsts[1:], len(at)], [*at[firsts[1:]], len(values)], strict=True):
        brisk = first + np.flatnonzero(np.abs(change[first:stop]) >= TILT_SHARE * np.abs(change[first:stop]).max())
        first, stop = brisk[0], brisk[-1] + 1
        part, length = change[first:stop], at[stop - 1] - at[first]
        direct = abs(part.sum()) > 0.7 * np.abs(part).sum()
        quick = direct and (length <= LONGEST_MOVE or length < QUICK_SHARE * (following - at[stop - 1]))
        gradual = len(part) > SAME_MOVE and not quick
        path = np.cumsum(part)
        size = path[np.argmax(np.abs(path))] if gradual else path[-1]
        moves.append(Move(int(at[first]), int(at[stop - 1]), float(size), gradual))
    return moves


BLOCKS, GROWTH = 12, 1.2
STILL_FOR = 8  # times the settling time
LOOK_AHEAD, LEAST_PART = 1000, 0.15  # blocks; and the share of PV's movement in them that a settled response has made
MEDIAN_ERROR = 1.25  # a median's standard error over a mean's
SETTLED_SHARE = 0.08  # of the response: what is left of a first-order response after 2.5 time constants
CLEAR_SIGMAS = 5.0  # a movement of this many standard errors is not noise


def excursion(pv: Floats) -> float:
    """PV's range with noise and spikes smoothed away, however brief the response is against the stretch."""
    if len(pv) < 2:
        return 0.0
    shape = filled(pv)
    width = max(min(len(shape) // 6, 5), min(len(shape) // 100, 25), 1)
    return float(np.ptp(np.median(shape[: len(shape) // width * width].reshape(-1, width), axis=1)))


def settling_scans(pv: Floats, level_before: float, noise: float) -> int | None:
    """Scans until PV has responded and come to rest, or None if it does not within `pv`.

    The horizon grows until PV is still for some times as long again, so that a much later drift or upset has no say.
    A dead time or the crest of a pulse's response is a plateau too, but a short one against what follows.
    """
    shape = filled(pv)
    width = 1
    while BLOCKS * width <= len(shape):
        count = min(len(shape) // width, STILL_FOR * BLOCKS // 2)
        blocks = np.median(shape[: count * width].reshape(count, width), axis=1)
        error = MEDIAN_ERROR * noise / np.sqrt(width)
        moved = np.ptp(np.r_[level_before, blocks[:BLOCKS]])
        clear = moved > max(
            CLEAR_SIGMAS * max(noise / 2, 2 * error), LEAST_PART * excursion(shape[: LOOK_AHEAD * width])
        )
        still = np.ptp(blocks[BLOCKS // 2 : BLOCKS]) <= SETTLED_SHARE * moved + 2 * error
        if clear and still and np.ptp(blocks[BLOCKS // 2 :]) <= 2 * SETTLED_SHARE * moved + 2 * error:
            return BLOCKS * width // 2
        width = max(width + 1, int(width * GROWTH))
    return None


def level_before(pv: Floats, index: int) -> float:
    """PV just before a sample."""
    return float(np.median(filled(pv[max(index - 5, 0) : max(index, 1)])))
