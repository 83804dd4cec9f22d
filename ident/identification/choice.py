"""Fit one episode or several, by the estimator that their data allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ident.episodes.episode import IN_AUTOMATIC, Episode, EpisodeKind
from ident.estimate import Confidence, Estimate
from ident.identification.aftermath import with_load_change
from ident.instrumental.fitting import HistoryFit, fit_histories, step_for
from ident.model import Model, Stability
from ident.refine.band import FASTEST_CYCLE, crossover_band, distance
from ident.refine.fitting import BEATEN, CLOSELY, PLAIN, Refinement, as_felt, refine
from ident.refine.replay import replay
from ident.refine.uncertainty import MEDIUM_WITHIN, ROUGH, with_held_pv, with_timing_doubt, with_uncertainty

LEAST_CYCLES = 25  # ultimate periods of history, to show how the loop is upset
LOST_BY = 2.0  # times as much left unexplained as by a fit of the episodes alone
FEW_TESTS = 4  # more of them give the instruments enough to work on
MOVES_SEEN = 0.7  # of the movement must come after enough history to judge it


@dataclass(frozen=True, eq=False)
class Fitted:
    estimate: Estimate
    refinement: Refinement | None = None  # if the episodes were fitted by themselves
    echo: float | None = None
    unexplained: float | None = None  # by a simulation, where no history says how much the load may account for


def fit_episodes(episodes: Sequence[Episode], seeds: Sequence[Model], stability: Stability | None) -> Fitted | None:
    """With enough history around them, that is the noise model. Otherwise their own residual is all there is."""
    if (fitted := _fit(episodes, seeds, stability)) is None:
        return None
    doubt = float(np.mean([episode.record.timing_doubt for episode in episodes]) / np.sqrt(len(episodes)))
    estimate = with_timing_doubt(fitted.estimate, doubt)
    return replace(fitted, estimate=with_load_change(estimate, episodes[0]) if len(episodes) == 1 else estimate)


def _fit(episodes: Sequence[Episode], seeds: Sequence[Model], stability: Stability | None) -> Fitted | None:
    routine = any(episode.kind is EpisodeKind.SETPOINT_MOVES for episode in episodes)
    found = _in_history(episodes, seeds, stability, routine=routine)
    if found is None:
        alone = refine(episodes, seeds, stability)
        return Fitted(alone.estimate, alone, unexplained=alone.unexplained) if alone else None
    if routine:
        moving = next(episode.record for episode in episodes if episode.kind is EpisodeKind.SETPOINT_MOVES)
        return Fitted(with_held_pv(found.estimate, moving), echo=found.echo)
    # A fit of the episodes alone knows no curve in the valve.
    if found.estimate.confidence is Confidence.HIGH or len(episodes) > FEW_TESTS or found.estimate.gain_by_op:
        return Fitted(found.estimate, echo=found.echo)
    alone = refine(episodes, [*seeds, found.estimate.model], stability, found.estimate.dead_band)
    if alone is None:
        return Fitted(found.estimate, echo=found.echo)
    left, trusted = _left(alone.estimate, episodes), alone.estimate.confidence is not Confidence.LOW
    other_class = trusted and alone.estimate.model.stability is not found.estimate.model.stability
    if found.estimate.confidence is Confidence.LOW and (
        other_class or _left(found.estimate, episodes) > LOST_BY * left
    ):
        # As when the first part of a response was taken for all of it. The rest then passed for load, so the doubts
        # are void too.
        found = _in_history(episodes, [alone.estimate.model], stability, known=alone.estimate.model) or found
    # The plain fit vouches for itself only by assuming a steady load, so the history must not show otherwise.
    if PLAIN in alone.estimate.notes and not _bears_out(found.estimate, alone.estimate.model):
        return Fitted(found.estimate, echo=found.echo)
    # Instruments waste some of what a few moves show. The history still says how far an upset may have misled.
    ratio = _left(found.estimate, episodes) / left
    surer = alone.estimate.uncertainty < found.estimate.uncertainty
    if (surer and ratio > 1 / BEATEN) or (trusted and ratio > BEATEN):
        return Fitted(with_uncertainty(alone.estimate, found.upset), alone, found.echo)
    return Fitted(found.estimate, echo=found.echo)


def _in_history(
    episodes: Sequence[Episode],
    seeds: Sequence[Model],
    stability: Stability | None,
    *,
    routine: bool = False,
    known: Model | None = None,
) -> HistoryFit | None:
    """None if the history is too short to judge tests by. `known` is a model that explains them well."""
    histories = [episode.history for episode in episodes if episode.history is not None]
    # In a test by hand the controller is off, so only the time around it shows how the loop usually fares.
    tested = sum(episode.end - episode.start for episode in episodes if episode.kind not in IN_AUTOMATIC)
    around = sum(len(history) * history.period for history in histories) - tested
    if not histories or not (routine or around > LEAST_CYCLES * FASTEST_CYCLE * histories[0].facts.scan):
        return None
    # The estimates of several episodes can set the step. A lone one's published estimate may be far off.
    step = step_for(seeds[0], histories[0]) if known or len(episodes) > 1 else None
    found = fit_histories(histories, seeds, stability, step, known)
    return (
        found
        if found and (routine or (around > LEAST_CYCLES * found.cycle and found.moves_seen >= MOVES_SEEN))
        else None
    )


def _bears_out(estimate: Estimate, model: Model) -> bool:
    if estimate.confidence is not Confidence.LOW:
        return True
    apart = distance(model, estimate.model, crossover_band(model, estimate.period))
    return apart <= MEDIUM_WITHIN < estimate.uncertainty <= ROUGH


def _left(estimate: Estimate, episodes: Sequence[Episode]) -> float:
    """What a simulation leaves unexplained. Among models that explain the episodes closely, that decides nothing."""
    felt = (as_felt(episode, estimate.dead_band or 0.0, estimate.disturbances) for episode in episodes)
    return float(np.hypot(CLOSELY, np.mean([replay(estimate.model, episode).unexplained for episode in felt])))
