"""A dead band in a loop that is kept moving, such as a cascade's slave: the parallelogram of the PV-OP plot.

Each stroke of OP, from one reversal to the next, is compared with PV's answer. Dead time and lags hold PV back by a
time, and slack in the valve by a distance. Where OP's speed varies, the two differ all along the stroke. Where it
does not, they differ at its ends: behind a dead band PV starts late, yet finishes together with OP.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import Floats, Ints, bin_means, moving_mean, throughout, turning_points
from ident.health.results import Symptom, ValveEvidence
from ident.health.spans import longest, merge
from ident.health.valve.standstill import LEAST_BAND
from ident.health.view import LoopView
from ident.text import number

MOST_POINTS = 2000
SMALLEST_STROKE = 0.15  # of OP's swing
SHORTEST_STROKE = 12  # points
BEGUN, FINISHED = 0.15, 0.85  # of a stroke
LATE = 2.0  # the lag at the start over that at the finish; a linear process gives 1 or less
SLACK = 0.2  # the least share of a stroke that OP covers alone
LEAST_STROKES = 2  # in each direction, since a curved characteristic makes PV start late in one
BETTER = 3.0  # times less residual variance for a fixed distance than for the best dead time and lag
MAJORITY = 0.6  # of all strokes

# These were set by trial on simulated loops and on public records of sticking valves.
CLEAR_ANSWER = 10  # times PV's noise
LEAST_STROKES_FITTED = 3  # points worth this many strokes
MOST_UNEXPLAINED = 0.05  # of PV's variance


@dataclass(frozen=True, eq=False)
class _Stroke:
    """Positions and lags are in points."""

    first: int
    last: int
    travel: float  # of OP, signed
    answer: float  # of PV, signed
    slack: float  # OP's travel beyond its share by the time that PV has begun
    start_lag: int
    finish_lag: int
    moving: Ints  # the points at which PV is well under way

    @property
    def is_slack(self) -> bool:
        return self.start_lag > LATE * abs(self.finish_lag) + 2 and self.slack > SLACK * abs(self.travel)


def trailing_pv(view: LoopView) -> ValveEvidence | None:
    if view.sp is not None and not view.setpoint_moves:
        return None  # with a set-point at rest OP only answers PV, and the standstill test applies
    size = len(view.pv) // MOST_POINTS + 1
    pv, op = bin_means(view.pv, size), bin_means(view.op, size)
    valid = throughout(view.controlling, size)
    if valid.sum() < 2 * LEAST_STROKES * SHORTEST_STROKE:
        return None
    turns = turning_points(op, max(SMALLEST_STROKE * np.ptp(op[valid]), 4 * LEAST_BAND * view.op_span))
    pairs = [(a, b, c) for a, b, c in zip(turns, turns[1:], [*turns[2:], len(op)], strict=False) if valid[a:b].all()]
    strokes = [_measure(pv, op, *pair) for pair in pairs if pair[1] - pair[0] >= SHORTEST_STROKE]
    strokes = [stroke for stroke in strokes if abs(stroke.answer) > CLEAR_ANSWER * view.noise]
    found = _by_distance(pv, op, strokes) or _by_timing(strokes)
    spans = merge(view.span(stroke.first * size, stroke.last * size) for stroke in strokes)
    if not found or found[0] < 2 * LEAST_BAND * view.op_span:
        return None
    band, why = found
    reason = f"over {len(strokes)} reversals, OP travelled about {number(band)} before PV followed, and {why}"
    return ValveEvidence(Symptom.DEAD_BAND, longest(spans), band, reason)


def _go_both_ways(strokes: list[_Stroke]) -> bool:
    up = sum(stroke.travel > 0 for stroke in strokes)
    alike = abs(sum(np.sign(stroke.answer * stroke.travel) for stroke in strokes)) == len(strokes)
    return min(up, len(strokes) - up) >= LEAST_STROKES and bool(alike)


def _by_timing(strokes: list[_Stroke]) -> tuple[float, str] | None:
    slack = [stroke for stroke in strokes if stroke.is_slack]
    if not _go_both_ways(slack) or len(slack) < MAJORITY * len(strokes):
        return None
    return float(np.median([s.slack for s in slack])), "PV then kept up too promptly for that to be dead time"


def _by_distance(pv: Floats, op: Floats, strokes: list[_Stroke]) -> tuple[float, str] | None:
    """Whether the rising and the falling points lie on two parallel lines."""
    if not _go_both_ways(strokes):
        return None
    at = np.concatenate([stroke.moving for stroke in strokes])
    if len(at) < LEAST_STROKES_FITTED * SHORTEST_STROKE:
        return None
    direction = np.concatenate([np.full(len(stroke.moving), np.sign(stroke.travel)) for stroke in strokes])

    def fit(signal: Floats, other: Floats) -> tuple[Floats, float]:
        columns = np.c_[signal, other, at - at.mean(), np.ones(len(at))]
        weights = np.linalg.lstsq(columns, pv[at])[0]
        return weights, float(np.var(pv[at] - columns @ weights))

    (gain, offset, *_), residual = fit(op[at], direction)
    band = float(-2 * offset / gain) if gain else 0.0
    if residual > MOST_UNEXPLAINED * pv[at].var() or band < SLACK * np.median(
        [abs(stroke.travel) for stroke in strokes]
    ):
        return None
    rate = np.gradient(moving_mean(pv, 5))[at]
    delays = np.unique(np.linspace(0, np.median([s.last - s.first for s in strokes]) / 2, 30).astype(int))
    if min(fit(op[np.maximum(at - delay, 0)], rate)[1] for delay in delays) < BETTER * residual:
        return None
    return band, "PV stayed that far behind whatever OP's speed, which no dead time or lag does"


def _measure(pv: Floats, op: Floats, first: int, last: int, following: int) -> _Stroke:
    """PV's stroke runs between its own extremes, which may come after OP's."""
    travel = float(op[last] - op[first])
    done = (op[first : last + 1] - op[first]) / travel
    middle, stop = (first + last) // 2, (last + following) // 2 + 1
    direction = 1.0 if pv[last] > pv[first] else -1.0
    moved = direction * pv[first:stop]
    origin = int(np.argmin(moved[: middle - first + 1]))
    gone = moved[origin:] - moved[origin]
    begun, finished = (origin + int(np.argmax(gone >= share * gone.max())) for share in (BEGUN, FINISHED))
    return _Stroke(
        first=first,
        last=last,
        travel=travel,
        answer=direction * float(gone.max()),
        slack=abs(travel) * (float(done[min(begun, last - first)]) - BEGUN) / (1 - BEGUN),
        start_lag=begun - int(np.argmax(done >= BEGUN)),
        finish_lag=finished - int(np.argmax(done >= FINISHED)),
        moving=first + np.arange(origin + int(np.argmax(gone >= 2 * BEGUN * gone.max())), finished + 1),
    )
