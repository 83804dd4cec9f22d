"""Identify one episode: the published method that matches it, then refinement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ident.arrays import filled
from ident.episodes.episode import TESTS, Episode, EpisodeKind
from ident.estimate import Confidence, FitMeasurements, Identification
from ident.loop import LoopFacts
from ident.methods import ahmed_cox_imtiaz, huang_lee_chen, integral_equation, liu_gao, thyagarajan_yu
from ident.methods.result import MethodResult
from ident.model import Stability
from ident.refine.fitting import refine
from ident.refine.linearity import move_gains
from ident.refine.replay import replay
from ident.refine.uncertainty import at_most
from ident.signals.record import Record

STEP_DRIFT = 0.2  # of the response; the step method reads its features off a response that starts from rest

Method = Callable[[Episode, Record, Stability | None], MethodResult | None]


def _relay(episode: Episode, record: Record, stability: Stability | None) -> MethodResult | None:
    return thyagarajan_yu(record.time, filled(record.op), record.pv) if episode.kind is EpisodeKind.RELAY else None


def _setpoint_step(episode: Episode, record: Record, stability: Stability | None) -> MethodResult | None:
    if episode.kind is not EpisodeKind.SETPOINT_STEP:
        return None
    return liu_gao(record.time, filled(record.op), record.pv, step_time=episode.start, stability=stability)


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
    refinement = refine([episode], [published.model] if published.model else [], facts.stability)
    if refinement is None:
        return Identification(method, FitMeasurements(0), published.model, notes=published.notes)
    estimate = refinement.estimate
    stability = estimate.model.stability
    other_class = published.model is None or published.model.stability is not stability
    if other_class and facts.stability is None and episode.kind is not EpisodeKind.RELAY:
        method, published = _published(episode, stability)  # the refinement has now decided the class
    replayed, gains = replay(estimate.model, episode), move_gains(estimate.model, episode)
    unanswered, variation = (gains.unanswered_share, gains.variation()) if gains else (None, None)
    if variation:
        estimate = at_most(replace(estimate, notes=(*estimate.notes, variation)), Confidence.MEDIUM)
    return Identification(
        method=method,
        measurements=FitMeasurements(1, estimate.uncertainty, refinement.unexplained, unanswered),
        published=published.model,
        estimate=estimate,
        fit=replayed.fit,
        simulated=replayed.simulated,
        simulated_published=replay(published.model, episode).simulated if published.model else None,
        notes=(*published.notes, *([published.reason] if published.reason else [])),
    )
