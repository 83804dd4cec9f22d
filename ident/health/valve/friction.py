"""Friction that a restless load or a slow process hides: slack in the valve predicts PV where no linear process does.

PV is regressed on its own past and on OP's, which covers any linear process under any random load. Then the positions
of a valve with a dead band are added, for several bands. This is the Hammerstein approach of Jelali, "Estimation of
valve stiction in control loops using separable least-squares and global search algorithms" (2008). A valve that
slips has slack too, and modelling the slip finds no more of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import Floats, Ints, bin_means, throughout, turning_points
from ident.health.results import Symptom, ValveEvidence, Weight
from ident.health.spans import Span, clip
from ident.health.valve.standstill import LEAST_BAND
from ident.health.view import LoopView
from ident.signals.valve import backlash
from ident.text import number

SURVEY_POINTS = 2000
SMALLEST_STROKE, LEAST_TURNS = 0.4, 5  # of OP's swing; and how many such reversals the test needs
STROKE_POINTS = 10  # in one of the quicker strokes, on the grid of the regression
USUAL_POINTS, MOST_POINTS, LEAST_POINTS = 400, 1200, 150
RECENT = 8  # points of the past that are taken one by one ...
DISTANT = np.array([RECENT, 11, 15, 20, 27, 36])  # ... and the edges of those taken in groups, which a noisy sine needs
REACH = 5  # points, within which PV answers the valve
BANDS = np.geomspace(0.3, 1.0, 6)  # of a typical stroke

# The share of the prediction's error that the slack removes, and twice the log of the likelihood ratio. Chance gives
# up to 30 for that. Sound valves in plants have a little slack, and reach a share of 0.1.
DECIDED, DOUBTFUL = (0.12, 50.0), (0.06, 35.0)
PARTS, STEADY = 12, 2.5  # Student's t of the gain over parts of the record, so that a few upsets cannot make it
FORWARD = 0.15  # the mean answer to the valve over the largest, counted positive in the direction that OP expects


@dataclass(frozen=True)
class _FrictionFit:
    band: float
    share: float
    likelihood: float
    steadiness: float
    forward: float

    def reaches(self, limits: tuple[float, float]) -> bool:
        plausible = self.steadiness >= STEADY and self.forward >= FORWARD
        return plausible and self.share >= limits[0] and self.likelihood >= limits[1]


def hidden_dead_band(view: LoopView, window: Span) -> ValveEvidence | None:
    turns, stroke = _reversals(view)
    if len(turns) < LEAST_TURNS:
        return None
    size = max(1, min(round(np.percentile(np.diff(turns), 25) / STROKE_POINTS), len(view.pv) // USUAL_POINTS))
    part = _busiest(view, window, turns, MOST_POINTS * size)
    spans = clip([view.span(part.start, part.stop)], window)
    bands = stroke * BANDS[stroke * BANDS >= 2 * LEAST_BAND * view.op_span]
    fit = _fit(view, part, size, bands) if spans and len(bands) else None
    if fit is None or not fit.reaches(DOUBTFUL):
        return None
    reason = (
        f"a valve that ignores the first {number(fit.band)} of each reversal explains {fit.share:.0%} "
        "of what no linear process can predict of PV"
    )
    if fit.reaches(DECIDED):
        return ValveEvidence(Symptom.FRICTION, spans, fit.band, reason)
    return ValveEvidence(Symptom.FRICTION, spans, fit.band, reason, Weight.DOUBT, "that is too little to be sure")


def _reversals(view: LoopView) -> tuple[Ints, float]:
    """The samples at which OP turns round, and its typical travel between them."""
    size = len(view.op) // SURVEY_POINTS + 1
    op, valid = bin_means(view.op, size), throughout(view.controlling, size)
    swing = np.ptp(np.percentile(op[valid], (5, 95))) if valid.sum() >= LEAST_POINTS else 0.0
    turns = np.array(turning_points(op, SMALLEST_STROKE * swing) if swing >= 4 * LEAST_BAND * view.op_span else [], int)
    return turns * size, float(np.median(np.abs(np.diff(op[turns])))) if len(turns) > 1 else 0.0


def _busiest(view: LoopView, window: Span, turns: Ints, length: int) -> slice:
    """The stretch of that length with the most of the window's reversals."""
    own = turns[(turns >= view.record.index_at(window.start)) & (turns < view.record.index_at(window.end))]
    if not len(own):
        return slice(0, 0)
    first = int(own[np.argmax(np.searchsorted(own, own + length) - np.arange(len(own)))])
    stop = min(first + length, len(view.pv))
    return slice(max(0, stop - length), stop)


def _fit(view: LoopView, part: slice, size: int, bands: Floats) -> _FrictionFit | None:
    valid = view.controlling[part]
    if view.sp is not None and not view.setpoint_moves:  # the mean of a bin does not say when in it a step came
        valid = valid & (np.diff(view.sp[part], prepend=view.sp[part.start]) == 0)
    lost, memory = np.r_[0, np.cumsum(~throughout(valid, size))], DISTANT[-1]
    at = memory + np.flatnonzero(lost[memory + 1 :] == lost[: -memory - 1])
    if len(at) < LEAST_POINTS:
        return None
    pv, op, error = (bin_means(signal[part], size) for signal in (view.pv, view.op, view.error))
    pv, op = pv - pv[at].mean(), op - op[at].mean()
    recent = at[:, None] - np.arange(1, RECENT + 1)
    columns = [np.ones((len(at), 1)), pv[recent], op[recent], op[recent[:, :REACH]] ** 2]  # a curved characteristic
    columns += [np.diff(np.r_[0, np.cumsum(signal)][at[:, None] - DISTANT]) for signal in (pv, op)]
    if view.setpoint_moves:
        sp = error + pv - error[at].mean()
        columns += [sp[recent], sp[at, None]]
    linear = np.hstack(columns)
    linear /= np.linalg.norm(linear, axis=0) + np.finfo(float).tiny
    wanted = np.hstack([pv[at, None], *(backlash(op, band)[recent[:, :REACH]] for band in bands)])
    left = wanted - linear @ np.linalg.solve(linear.T @ linear + 1e-11 * np.eye(linear.shape[1]), linear.T @ wanted)

    before, valves = left[:, 0], np.split(left[:, 1:], len(bands), axis=1)
    weights = [np.linalg.solve(v.T @ v + 1e-9 * bands[0] ** 2 * np.eye(REACH), v.T @ before) for v in valves]
    gains = np.array([before**2 - (before - v @ w) ** 2 for v, w in zip(valves, weights, strict=True)])
    best = int(np.argmax(gains.sum(axis=1)))
    if not 0 < gains[best].sum() < before @ before:
        return None
    share = float(gains[best].sum() / (before @ before))
    parts = bin_means(gains[best], len(at) // PARTS)
    # Proportional and integral action both move OP the way that the error should then shrink.
    action = np.sign((op[at] - op[at - 1]) @ (2 * error[at] - error[at - 1]))
    answer = np.cumsum(weights[best])
    return _FrictionFit(
        band=float(bands[best]),
        share=share,
        likelihood=float(-len(at) * np.log1p(-share)),
        steadiness=float(parts.mean() / parts.std(ddof=1) * np.sqrt(len(parts))),
        forward=float(action * answer.mean() / np.abs(answer).max()),
    )
