"""One model from one history or many: settle the step, then refine model, valve and weights in turn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import filled
from ident.episodes.history import History
from ident.estimate import Confidence, DisturbanceModel, Estimate, Note, noted
from ident.instrumental.disturbances import fit_disturbances
from ident.instrumental.doubt import doubt_of, echo_share, measured_response
from ident.instrumental.moments import Moments
from ident.instrumental.residual import Explanation, Residual, response_at
from ident.instrumental.search import MomentFit, compete, grid_starts, without_prior
from ident.instrumental.series import CYCLE, Series, series_of
from ident.instrumental.valve import fit_valve
from ident.limits import MOST_ECHO
from ident.model import Model, Stability
from ident.refine.band import BAND, crossover_band, distance
from ident.refine.compete import structures_for
from ident.refine.structures import Process
from ident.refine.uncertainty import (
    MEDIUM_WITHIN,
    RIVAL_HANDICAP,
    estimate_from,
    like_a_long_lag,
    with_gain_doubt,
    with_uncertainty,
    with_valve,
)

ROUNDS, MOST_ROUNDS = 3, 5  # at about the same step, and in all
SHOWS = 0.7  # of the best clarity with which a move ever shows in PV; that takes about half a cycle
LONGEST_ANSWER = 4000  # steps of a history
CLOSE_STEP = 1.3  # a step within this factor of the wanted one will do
MOST_CHANGE = 4.0  # of the step from one round to the next, since an early model may be far off
UNSETTLED = 0.5  # of the last round's change may still be to come
LEAST_STEPS = 150  # in a series
SETPOINT_ECHOES = Note(
    "setpoint_echoes", "The set-point moves in answer to this loop's own upsets, so it does not show the process."
)
UPSET_MAY_HIDE = Note(
    "upset_may_hide",
    "The model rests on few moves, and this loop is often upset. An upset at the time of a move would look like a "
    "different process. Repeat the test, there and back.",
)


@dataclass(frozen=True, eq=False)
class HistoryFit:
    estimate: Estimate
    cycle: float  # the process's ultimate period, in seconds
    moves_seen: float  # the share of the outside inputs' movement that came where the signals can be used
    echo: float | None
    upset: float  # the error near crossover if an upset hid in one move


def fit_histories(
    histories: Sequence[History],
    seeds: Sequence[Model],
    stability: Stability | None,
    step: float | None = None,
    known: Model | None = None,
) -> HistoryFit | None:
    """`seeds` are earlier estimates, and `step` one that suited them. None if the histories hold too little.

    The first noise model is of what `known` leaves, or else of all of PV.
    """
    finest = max(history.facts.period for history in histories)
    longest = max(sum(len(history) * history.period for history in histories) / LEAST_STEPS, finest)
    wanted, starts = step or _first_step(histories), [start for start in map(Process.from_model, seeds) if start]
    last: _Round | None = None
    settled = 0
    for _ in range(MOST_ROUNDS):
        step = finest * max(round(min(wanted, longest) / finest), 1)
        same = last is not None and 1 / CLOSE_STEP < step / last.series.period < CLOSE_STEP
        settled = settled + 1 if last is None or 1 / 2 <= step / last.series.period <= 2 else 1
        series = last.series if last and same else series_of(histories, step)
        if series is None or series.length < LEAST_STEPS - len(histories):
            return None
        if (last := _round(series, last, known, starts, stability, explore=settled < ROUNDS)) is None:
            return None
        if settled == ROUNDS:
            break
        starts, wanted = [fit.process for fit in last.fits], step_for(last.fits[0].process.model(), histories[0])
        wanted = float(np.clip(wanted, series.period / MOST_CHANGE, series.period * MOST_CHANGE))
    assert last
    series, (estimate, upset), echo = last.series, _estimate(last, stability), echo_share(last.series)
    if echo is not None and echo > MOST_ECHO:
        estimate = noted(estimate, SETPOINT_ECHOES, Confidence.LOW)
    cycle = 2 * np.pi / last.moments.ultimate(estimate.model)
    return HistoryFit(estimate, cycle, float(series.power[series.usable].sum()), echo, upset)


@dataclass(frozen=True, eq=False)
class _Round:
    series: Series
    moments: Moments
    fits: list[MomentFit]
    excess: float
    valve_doubt: float
    disturbances: tuple[DisturbanceModel, ...]

    @property
    def explanation(self) -> Explanation:
        models = {each.tag: each.model for each in self.disturbances}
        return Explanation(self.fits[0].process.model(), self.moments.residual.explanation.valve, models)


def _round(
    series: Series,
    last: _Round | None,
    known: Model | None,
    starts: Sequence[Process],
    stability: Stability | None,
    *,
    explore: bool,
) -> _Round | None:
    explanation = last.explanation if last else Explanation(known)
    weight = last.moments.residual.quiet if last and last.series is series else series.usable.astype(float)
    residual, valve_doubt = Residual(series, explanation, weight), 0.0
    if last:  # first the filter without the upsets, and then the valve
        residual = Residual(series, explanation, residual.quiet)
        valve, valve_doubt = fit_valve(residual, last.excess)
        if valve != explanation.valve:
            residual = Residual(series, _regained(residual, replace(explanation, valve=valve)), residual.quiet)
    moments = Moments(residual)
    structures = [structure for structure in structures_for(stability) if last or not structure.repeats]
    if len(moments.whiten) <= max(structure.size for structure in structures):
        return None
    fits, excess = compete(moments, structures, [*starts, *(grid_starts(moments) if explore else ())], stability)
    return (
        _Round(series, moments, fits, excess, valve_doubt, fit_disturbances(moments, fits[0].process.model()))
        if fits
        else None
    )


def step_for(model: Model, history: History) -> float:
    """The step that suits a process, in seconds."""
    scan = history.facts.scan
    return float(2 * np.pi * BAND[-1] / crossover_band(model, scan)[-1] / CYCLE)


def _first_step(histories: Sequence[History]) -> float:
    """From the time after which a move from outside shows clearly in PV."""
    period = max(history.period for history in histories)
    parts = [history.averaged(period) for history in histories]
    pv = filled(np.concatenate([part.pv for part in parts]))
    spans = np.unique(np.geomspace(1, np.clip(len(pv) // 8, 2, LONGEST_ANSWER), 25).astype(int))
    clarity = np.zeros(len(spans))
    for name in ("setpoint_moves", "op_moves"):
        moves = np.concatenate([np.diff(getattr(part, name), append=getattr(part, name)[-1:]) for part in parts])
        for i, span in enumerate(spans if moves.any() and len(pv) > spans[-1] else ()):
            rise = pv[span:] - pv[:-span]
            clarity[i] += abs(rise @ moves[: len(rise)]) / (rise.std() * np.linalg.norm(moves) + np.finfo(float).tiny)
    return float(period * spans[np.argmax(clarity >= SHOWS * clarity.max())] * 2 / CYCLE)


def _regained(residual: Residual, explanation: Explanation) -> Explanation:
    """The model's gain for another valve, so that the two together explain as much as before."""
    series, model = residual.series, explanation.model
    assert model
    before, now = (
        residual.whitened(response_at(model, series.frequency) * flow) * series.stirred
        for flow in (residual.flow, series.transform(series.flow(explanation.valve)))
    )
    factor = before @ now / (now @ now) if now.any() else 1.0
    return replace(explanation, model=replace(model, num=tuple(np.multiply(model.num, factor or 1.0))))


def _estimate(last: _Round, stability: Stability | None) -> tuple[Estimate, float]:
    series, moments, fits, excess, model = (
        last.series,
        last.moments,
        last.fits,
        last.excess,
        last.fits[0].process.model(),
    )
    residual = Residual(series, last.explanation, moments.residual.quiet, moments.residual.filter)
    band = crossover_band(without_prior(moments, fits[0], excess, stability), series.facts.scan)
    doubts = [
        doubt_of(moments, residual, fit, excess, band, stability) for fit in fits if fit.handicap <= RIVAL_HANDICAP
    ]
    estimate = estimate_from([doubt.region for doubt in doubts], series.facts, series.length * series.period, stability)
    # The weights and the doubts were made for the model of the round before, and hold only for one like it.
    if before := moments.residual.explanation.model:
        estimate = with_uncertainty(estimate, UNSETTLED * distance(before, model, band))
    if doubts[0].upset > max(MEDIUM_WITHIN, estimate.uncertainty):
        estimate = noted(estimate, UPSET_MAY_HIDE)
    estimate = replace(
        with_gain_doubt(with_uncertainty(estimate, doubts[0].upset), doubts[0].upset + last.valve_doubt),
        measured=measured_response(moments, model, excess),
    )
    told = stability or any(note.code == "lag_or_integrator" for note in estimate.notes)
    if model.stability is Stability.INTEGRATING and estimate.measured and not told:
        # A lag shows as a lead of 1 / (frequency x lag) radians over an integrator.
        lag = max(1 / (point.frequency * point.error) for point in estimate.measured)
        estimate = noted(estimate, like_a_long_lag(last.fits[0].process, lag))
    estimate = replace(estimate, disturbances=last.disturbances)
    return with_valve(estimate, moments.residual.explanation.valve, series.op_level[series.usable]), doubts[0].upset
