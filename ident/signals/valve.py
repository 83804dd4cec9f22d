"""What the process feels of OP: the valve's dead band and curve, and its measured position."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ident.arrays import Floats, filled, least_on
from ident.signals.record import Record

WIDTHS = np.geomspace(0.003, 0.5, 12)  # of OP's travel: the dead bands that are tried
SLOWEST_VALVE = 30  # scans by which a position may trail OP
FOLLOWS = 0.5  # of a position's variance must come from OP, or else the tag is not this valve's


@dataclass(frozen=True)
class Valve:
    """The gain is 1 at `centre`, and exp(curve (OP - centre)) elsewhere. All in OP units."""

    dead_band: float = 0.0
    curve: float = 0.0
    centre: float = 0.0

    def flow(self, op: Floats) -> Floats:
        """What OP does to the process, in OP units."""
        position = backlash(op, self.dead_band)
        return np.expm1(self.curve * (position - self.centre)) / self.curve if self.curve else position

    def gain_at(self, op: Floats) -> Floats:
        return np.exp(self.curve * (op - self.centre))


def backlash(op: Floats, width: float) -> Floats:
    """The position of a valve that ignores the first `width` of each reversal."""
    return _compiled()(np.ascontiguousarray(op, float), width / 2) if width else op


def _follow(op: Floats, half: float) -> Floats:
    position = op.copy()
    for k in range(1, len(op)):
        position[k] = min(max(position[k - 1], op[k] - half), op[k] + half)
    return position


@cache
def _compiled() -> Callable[[Floats, float], Floats]:
    from numba import njit  # a run with nothing to analyse is spared its import

    return njit(cache=True)(_follow)


def with_position(record: Record) -> Record:
    """The measured position in OP's units and moved back by the valve's lag, and the dead band that it shows.

    A model from that signal then holds the valve's gain and lag, as the controller meets them.
    """
    if record.position is None:
        return record
    op, position = filled(record.op), filled(record.position)
    if not np.ptp(op) or not np.ptp(position):
        return replace(record, position=None)

    def best_lag(width: float) -> tuple[float, int]:
        """The share of the position's variance that is left, and the lag. The two look alike, so try every pair."""
        moved, lags = backlash(op, width), range(min(SLOWEST_VALVE, len(op) // 4 + 1))
        if not np.ptp(moved[: len(op) - lags[-1]]):
            return 1.0, 0
        return min((1 - float(np.corrcoef(moved[: len(op) - k], position[k:])[0, 1]) ** 2, k) for k in lags)

    width = least_on(lambda width: best_lag(width)[0], np.r_[0, WIDTHS * np.ptp(op)])
    misfit, late = best_lag(width)
    if not misfit < 1 - FOLLOWS:
        return replace(record, position=None)
    slope, offset = np.polyfit(backlash(op, width)[: len(op) - late], position[late:], 1)
    return replace(record, position=(np.pad(position[late:], (0, late), "edge") - offset) / slope, dead_band=width)
