"""Identify one episode: the published method that matches it, then refinement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ident.arrays import filled
from ident.episodes.episode import TESTS, Episode, EpisodeKind
from ident.episodes.history import History
from ident.episodes.moves import find_moves
from ident.estimate import Confidence, Estimate, FitMeasurements, Identification, Note, noted
from ident.identification.choice import fit_episodes
from ident.instrumental.fitting import step_for
from ident.loop import LoopFacts
from ident.methods import ahmed_cox_imtiaz, huang_lee_chen, integral_equation, liu_gao, thyagarajan_yu
from ident.methods.result import MethodResult
from ident.model import Model, Stability
from ident.refine.band import crossover_band, distance
from ident.refine.fitting import as_felt
from ident.refine.linearity import move_gains
from ident.refine.replay import Replay, replay
from ident.refine.uncertainty import ROUGH
from ident.signals.record import Record

KEPT_STEPS = 10_000  # of a history, which bounds what an episode adds to the warehouse to about 100 kB
STEP_DRIFT = 0.2  # of the response; the step method reads its features off a response that starts from rest
PUBLISHED_FAR_OFF = Note(
    "published_far_off",
    "The published method's estimate is far from the refined one on this record. Do not tune on it.",
)

Method = Callable[[Episode, Record, Stability | None], MethodResult | None]


def _routine(episode: Episode, record: Record, stability: Stability | None) -> MethodResult | None:
    """None of the published methods is for such a stretch, so the fit starts from a grid of shapes."""
    return MethodResult("instrumental_variables") if episode.kind is EpisodeKind.SETPOINT_MOVES else None


def _relay(episode: Episode, record: Record, stability: Stability | None) -> MethodResult | None:
    return thyagarajan_yu(record.time, filled(record.op), record.pv) if episode.kind is EpisodeKind.RELAY else None


def _setpoint_step(episode: Episode, record: Record, stability: Stability | None) -> MethodResult | None:
    if episode.kind is not EpisodeKind.SETPOINT_STEP:
        return None
    moves = [move for move in find_moves(record.sp) if move.size] if record.sp is not None else []
    if len(moves) > 1:  # of many steps, the method takes the largest
        i = int(np.argmax([abs(move.size) for move in moves]))
        edges = [0, *(move.first for move in moves), len(record)]
        start = record.time_at(moves[i].first)
        record = record.cut((edges[i] + 3 * edges[i + 1]) // 4, edges[i + 2])
    else:
        start = record.time_at(moves[0].first) if moves else episode.start
    return liu_gao(record.time, filled(record.op), record.pv, step_time=start, stability=stability)


def _integrating(episode: Episode, record: Record, stability: Stability | None) -> MethodResult | None:
    if stability is not Stability.INTEGRATING:
        return None
    return ahmed_cox_imtiaz(record.time, filled(record.op), record.pv)


def _settled_step(episode: Episode, record: Record, stability: Stability | None) -> MethodResult | None:
    measured = episode.measurements
    if episode.kind is not EpisodeKind.STEP or not measured.settled or (measured.drift_before or 0) > STEP_DRIFT:
        return None
    result = huang_lee_chen(record.time, filled(record.op), record.pv)
    return result if result.model else None


def _any_input(episode: Episode, record: Record, stability: Stability | None) -> MethodResult:
    return integral_equation(record.time, filled(record.op), record.pv)


# By the names that results carry. The first that applies to an episode is its method.
METHODS: dict[str, Method] = {
    "instrumental_variables": _routine,
    "relay": _relay,
    "closed_loop_step": _setpoint_step,
    "integrating": _integrating,
    "step_response": _settled_step,
    "integral_equation": _any_input,
}


def _published(episode: Episode, stability: Stability | None) -> tuple[str, MethodResult]:
    record = episode.record.between(episode.record.start, episode.end + episode.record.period / 2)
    return next((name, result) for name, method in METHODS.items() if (result := method(episode, record, stability)))


def identify_episode(episode: Episode, facts: LoopFacts) -> Identification:
    """The published estimate and the refined one, with what the gate needs to judge the fit."""
    if episode.kind not in TESTS:
        raise ValueError(f"a {episode.kind} is not a test, and holds no model of the process")
    method, published = _published(episode, facts.stability)
    fitted = fit_episodes([episode], [published.model] if published.model else [], facts.stability)
    if fitted is None:
        return Identification(method, FitMeasurements(0), published.model, notes=published.notes)
    estimate = fitted.estimate
    stability = estimate.model.stability
    other_class = published.model is None or published.model.stability is not stability
    if other_class and facts.stability is None and episode.kind is not EpisodeKind.RELAY:
        method, published = _published(episode, stability)  # the refinement has now decided the class
    replayed, episode = simulate(estimate, episode), as_felt(episode, estimate.dead_band or 0.0, estimate.disturbances)
    gains = move_gains(estimate.model, episode) if fitted.refinement else None
    unanswered, variation = (gains.unanswered_share, gains.variation()) if gains else (None, None)
    if variation and not estimate.gain_by_op:
        estimate = noted(estimate, variation, Confidence.MEDIUM)
    return Identification(
        method=method,
        measurements=FitMeasurements(1, estimate.uncertainty, fitted.unexplained, unanswered, fitted.echo),
        published=published.model,
        estimate=estimate,
        fit=replayed.fit,
        simulated=replayed.simulated,
        simulated_published=replay(published.model, episode).simulated if published.model else None,
        notes=(
            *published.notes,
            *([published.reason] if published.reason else []),
            *_far_off(published.model, estimate),
        ),
    )


def _far_off(published: Model | None, refined: Estimate) -> tuple[Note, ...]:
    band = crossover_band(refined.model, refined.period)
    return (PUBLISHED_FAR_OFF,) if published and distance(published, refined.model, band) > ROUGH else ()


def simulate(estimate: Estimate, episode: Episode) -> Replay:
    """The whole model on an episode: with its dead band, and with what the listed disturbances did."""
    felt = as_felt(episode, estimate.dead_band or 0.0, estimate.disturbances)
    replayed = replay(estimate.model, felt)
    return replace(replayed, simulated=replayed.simulated + np.nan_to_num(episode.record.pv - felt.record.pv))


def kept_history(episode: Episode, found: Identification) -> History | None:
    """As much of the episode's history as the loop's fit can use: at about half the step that suits the process."""
    history = episode.history
    if history is None or found.estimate is None:
        return None
    fitting = len(history) // KEPT_STEPS + 1  # a rough model's step may be too long, so go no further than needed
    factor = np.clip(step_for(found.estimate.model, history) / history.period // 2, 1, fitting)
    return history.averaged(history.period * factor).liveliest(KEPT_STEPS)
