"""Fit one episode or several, by the estimator that their data allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ident.episodes.episode import IN_AUTOMATIC, Episode, EpisodeKind
from ident.estimate import Confidence, Estimate
from ident.instrumental.fitting import fit_histories, step_for
from ident.model import Model, Stability
from ident.refine.band import FASTEST_CYCLE
from ident.refine.fitting import LOST, Refinement, refine
from ident.refine.replay import replay
from ident.refine.uncertainty import with_timing_doubt

LEAST_CYCLES = 25  # ultimate periods of history, to show how the loop is upset
MOVES_SEEN = 0.7  # of the movement must come after enough history to judge it


@dataclass(frozen=True, eq=False)
class Fitted:
    estimate: Estimate
    refinement: Refinement | None = None  # if the episodes were fitted by themselves
    echo: float | None = None


def fit_episodes(episodes: Sequence[Episode], seeds: Sequence[Model], stability: Stability | None) -> Fitted | None:
    """With enough history around them, that is the noise model. Otherwise their own residual is all there is."""
    histories = [episode.history for episode in episodes if episode.history is not None]
    doubt = float(np.mean([episode.record.timing_doubt for episode in episodes]) / np.sqrt(len(episodes)))
    routine = any(episode.kind is EpisodeKind.SETPOINT_MOVES for episode in episodes)
    # In a test by hand the controller is off, so only the time around it shows how the loop usually fares.
    tested = sum(episode.end - episode.start for episode in episodes if episode.kind not in IN_AUTOMATIC)
    around = sum(len(history) * history.period for history in histories) - tested
    if routine or (histories and around > LEAST_CYCLES * FASTEST_CYCLE * histories[0].facts.scan):
        step = step_for(seeds[0], histories[0]) if len(histories) > 1 else None  # a published estimate may be far off
        found = fit_histories(histories, seeds, stability, step) if histories else None
        if found and seeds and step is None and _lost(found.estimate, seeds[0], episodes[0]):
            found = fit_histories(histories, seeds, stability, step_for(seeds[0], histories[0]))
        if found and (routine or (around > LEAST_CYCLES * found.cycle and found.moves_seen >= MOVES_SEEN)):
            return Fitted(with_timing_doubt(found.estimate, doubt), echo=found.echo)
    refinement = refine(episodes, seeds, stability)
    return Fitted(with_timing_doubt(refinement.estimate, doubt), refinement) if refinement else None


def _lost(found: Estimate, seed: Model, episode: Episode) -> bool:
    """As when the first part of an inverse response was taken for all of it."""
    if found.confidence is not Confidence.LOW:
        return False
    return replay(found.model, episode).unexplained > LOST > replay(seed, episode).unexplained
