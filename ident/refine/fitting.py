"""Refine a model on one episode or several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ident.episodes.episode import Episode, EpisodeKind
from ident.estimate import Confidence, Estimate, Note
from ident.model import Model, Stability
from ident.refine.band import crossover_band, distance
from ident.refine.compete import Comparison, structures_for
from ident.refine.likelihood import optimise
from ident.refine.replay import replay
from ident.refine.search import search, without_drift
from ident.refine.segment import make_segment
from ident.refine.starts import regression_starts
from ident.refine.structures import Process
from ident.refine.uncertainty import MEDIUM_WITHIN, at_most, estimate_from, widened, with_uncertainty

SEARCH_SAMPLES = 1500  # a longer episode is averaged down to this for the search
HIDDEN_FACTOR = 2.0  # a fit absorbs about as much of a disturbance as it leaves
RECOVERY_FACTOR = {
    EpisodeKind.STEP: 1.5,
    EpisodeKind.RELAY: 1.0,
}  # a relay's swing is small against the load's usual drift
MISFIT_SHARE = 0.25  # of what a simulation leaves unexplained, taken as a standard deviation of the gain

DRIFTED = Note(
    "drift_or_slow_mode",
    "PV also moved slowly in a way that no simple model explains: a drifting load, a slow second lag or a gain that "
    "varies. The gain's interval allows for it.",
)


@dataclass(frozen=True, eq=False)
class Refinement:
    estimate: Estimate
    comparison: Comparison
    episodes: tuple[Episode, ...]
    unexplained: float  # the largest share on any episode, with the load free to drift


def refine(episodes: Sequence[Episode], seeds: Sequence[Model], stability: Stability | None) -> Refinement | None:
    """`seeds` are earlier estimates to start from. None if nothing can be fitted."""
    pairs = [(episode, make_segment(episode, -(-len(episode.record) // SEARCH_SAMPLES))) for episode in episodes]
    episodes = [episode for episode, segment in pairs if segment]
    segments = [segment for _, segment in pairs if segment]
    if not segments:
        return None
    starts = [start for start in map(Process.from_model, seeds) if start]
    starts += regression_starts(min(segments, key=lambda segment: segment.noise), structures_for(stability))
    comparison = search(segments, episodes, starts, stability)
    if comparison is None:
        return None
    free = comparison.winner.process.model()
    unexplained = [replay(free, episode).unexplained for episode in episodes]
    noise = float(np.median([episode.record.noise for episode in episodes]))
    gain_error = MISFIT_SHARE * min(float(np.median(unexplained)), 1)
    estimate = estimate_from(comparison, noise, gain_error)
    if steady := without_drift(comparison, episodes):
        estimate = _reconciled(estimate, estimate_from(steady, noise, gain_error))
    if len(episodes) == 1:
        estimate = with_uncertainty(estimate, float(np.hypot(estimate.uncertainty, _hidden_error(free, episodes[0]))))
    estimate = replace(estimate, op_span=max(episode.record.op_span for episode in episodes))
    return Refinement(estimate, comparison, tuple(episodes), max(unexplained))


def _hidden_error(model: Model, episode: Episode) -> float:
    """What a lone step or relay run may have got wrong without the likelihood showing it.

    One step cannot tell a disturbance from the response, nor show a valve's dead band; one relay run shows little but
    its own frequency. The controller's recovery afterwards is the only check.
    """
    if episode.kind not in (EpisodeKind.STEP, EpisodeKind.RELAY):
        return 0.0
    during = HIDDEN_FACTOR * replay(model, episode).unexplained if episode.kind is EpisodeKind.STEP else 0.0
    if model.stability is not Stability.STABLE:
        return during
    return max(
        during, replay(model, replace(episode, end=episode.record.end)).unexplained * RECOVERY_FACTOR[episode.kind]
    )


def _reconciled(free: Estimate, steady: Estimate) -> Estimate:
    """Prefer the model that simulates better, unless that costs accuracy where tuning needs it."""
    apart = distance(free.model, steady.model, crossover_band(free.model, free.period))
    chosen, other = (free, steady) if apart > MEDIUM_WITHIN else (steady, free)
    chosen = replace(with_uncertainty(chosen, free.uncertainty), notes=(*chosen.notes, DRIFTED))
    return at_most(widened(chosen, [other]), Confidence.MEDIUM)


def left_out_fit(refinement: Refinement, index: int) -> float:
    """The simulation fit on one episode of the model refitted to the others."""
    comparison = refinement.comparison
    segments = [segment for i, segment in enumerate(comparison.segments) if i != index]
    start = replace(comparison.winner, noise=np.delete(comparison.winner.noise, index, axis=0))
    return replay(optimise(segments, start, comparison.stability).process.model(), refinement.episodes[index]).fit
