"""Refine a model on one episode or several, with nothing but their own residual to show the noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import filled
from ident.episodes.episode import Episode, EpisodeKind
from ident.estimate import Confidence, DisturbanceModel, Estimate, Note, noted
from ident.model import Model, Stability
from ident.refine.band import crossover_band, distance
from ident.refine.compete import Comparison, structures_for
from ident.refine.likelihood import Likelihood, optimise
from ident.refine.plain import PlainFit, fit_plain, moving_disturbances
from ident.refine.region import Region, covariance_from
from ident.refine.replay import replay, response
from ident.refine.search import search
from ident.refine.segment import make_segment
from ident.refine.starts import regression_starts
from ident.refine.structures import LOG_SLOPE, Process
from ident.refine.uncertainty import MEDIUM_WITHIN, RIVAL_HANDICAP, estimate_from, widened, with_uncertainty
from ident.signals.record import Record
from ident.signals.valve import backlash

SEARCH_SAMPLES = 1500  # a longer episode is averaged down to this for the search
# These were set on simulated tests.
HIDDEN_FACTOR = 2.0  # a fit absorbs about as much of a disturbance as it leaves
RECOVERY_FACTOR = {EpisodeKind.STEP: 1.5, EpisodeKind.RELAY: 1.0}  # a relay's swing is small against the usual drift
OP_NOISE_BIAS = 2.0  # the error that noise on the recorded OP can cause, in that noise's share of OP's range
MISFIT_SHARE = 0.25  # of what a simulation leaves unexplained, taken as a standard deviation of the gain
# These were set on measured tests of heaters, tanks and flows.
CLOSELY = 0.12  # of the response may be left by a fit that explains the record closely: about 3% of PV's range
LOST = 0.5  # of the response is left by a model that does not simulate the record at all
SAYS_NOTHING = 1.0  # the uncertainty of a fit that is close only because any smooth curve would be
BEATEN = 1.2  # the ratio of what two models leave unexplained, from which one simulates better

DRIFTED = Note(
    "drift_or_slow_mode",
    "PV also moved slowly in a way that no simple model explains: a drifting load, a slow second lag or a gain that "
    "varies. The gain's interval allows for it.",
)
PLAIN = Note("plain_fit", "The model is the plain least-squares fit, which simulates the record best.")


@dataclass(frozen=True, eq=False)
class Refinement:
    estimate: Estimate
    comparison: Comparison
    episodes: tuple[Episode, ...]  # as the process felt OP, and without the listed disturbances
    unexplained: float  # the largest share on any episode


def refine(
    episodes: Sequence[Episode], seeds: Sequence[Model], stability: Stability | None, dead_band: float | None = None
) -> Refinement | None:
    """`seeds` are earlier estimates to start from, and `dead_band` one that is known. None if nothing can be fitted."""
    episodes = [episode for episode in episodes if make_segment(episode, 1)]
    if not episodes:
        return None
    plain = None if stability is Stability.UNSTABLE else fit_plain(episodes, dead_band or 0.0)
    dead_band = plain.dead_band if plain else dead_band
    disturbances = plain.disturbances(moving_disturbances(episodes)) if plain else ()
    episodes = [as_felt(episode, dead_band or 0.0, disturbances) for episode in episodes]
    pairs = [(episode, make_segment(episode, -(-len(episode.record) // SEARCH_SAMPLES))) for episode in episodes]
    episodes, segments = [episode for episode, part in pairs if part], [part for _, part in pairs if part]
    if not segments:
        return None
    starts = [start for start in map(Process.from_model, seeds) if start] + ([plain.process] if plain else [])
    starts += regression_starts(min(segments, key=lambda segment: segment.noise), structures_for(stability))
    comparison = search(segments, episodes, starts, stability)
    if comparison is None:
        return None
    estimate = _from_likelihood(comparison, episodes)
    if plain and stability is not Stability.INTEGRATING:
        estimate = _against_plain(estimate, plain, episodes)
    estimate = replace(estimate, dead_band=dead_band or estimate.dead_band, disturbances=disturbances)
    unexplained = max(replay(estimate.model, episode).unexplained for episode in episodes)
    return Refinement(estimate, comparison, tuple(episodes), unexplained)


def as_felt(episode: Episode, dead_band: float, disturbances: Sequence[DisturbanceModel]) -> Episode:
    """The episode with OP behind the dead band, and PV without what the disturbances did."""
    record = episode.record
    if dead_band and record.position is None:
        record = replace(record, op=np.where(np.isnan(record.op), np.nan, backlash(filled(record.op), dead_band)))
    for each in (each for each in disturbances if each.tag in record.disturbances):
        record = replace(
            record, pv=record.pv - response(each.model, filled(record.disturbances[each.tag]), record.period)
        )
    return episode if record is episode.record else replace(episode, record=record)


def _facts(episodes: Sequence[Episode]) -> tuple[Record, float]:
    """The record with the slowest scan, and the length of the longest."""
    records = [episode.record for episode in episodes]
    return max(records, key=lambda record: record.scan), max(len(record) * record.period for record in records)


def _unexplained(model: Model, episodes: Sequence[Episode], *, drift: bool = True) -> float:
    return float(np.median([replay(model, episode, drift=drift).unexplained for episode in episodes]))


def _from_likelihood(comparison: Comparison, episodes: Sequence[Episode]) -> Estimate:
    (facts, length), model = _facts(episodes), comparison.winner.process.model()
    band, regions = crossover_band(model, facts.scan), []
    gain_error = MISFIT_SHARE * min(_unexplained(model, episodes), 1)  # for what the likelihood cannot see
    for fit, handicap in zip(comparison.fits, comparison.handicaps, strict=True):
        if handicap <= RIVAL_HANDICAP:
            likelihood = Likelihood(comparison.segments, fit, comparison.stability)
            information = likelihood.score(likelihood.vector(fit))[1] / comparison.correlation
            covariance = covariance_from(information, likelihood)
            covariance[LOG_SLOPE, LOG_SLOPE] += gain_error**2
            regions.append(Region(fit.process, likelihood, covariance, band, facts.period, handicap))
    estimate = estimate_from(regions, facts, length, comparison.stability)
    estimate = with_uncertainty(estimate, OP_NOISE_BIAS * float(np.mean([s.op_noise for s in comparison.segments])))
    if len(episodes) > 1:
        return estimate
    return with_uncertainty(estimate, float(np.hypot(estimate.uncertainty, _hidden_error(model, episodes[0]))))


def _against_plain(estimate: Estimate, plain: PlainFit, episodes: Sequence[Episode]) -> Estimate:
    """Never worse than the notebook: a model that needs a drift to explain the record has to earn its place.

    A slow mode or a bend in the valve's curve looks like drift to a predictor, which then takes the gain from the
    first moments of each response alone.
    """
    (facts, length), model = _facts(episodes), plain.process.model()
    band, left = crossover_band(model, facts.scan), _unexplained(model, episodes, drift=False)
    covariance = covariance_from(plain.information(), plain.objective)
    covariance[LOG_SLOPE, LOG_SLOPE] += (MISFIT_SHARE * min(left, 1)) ** 2
    region = Region(plain.process, plain.objective, covariance, band, facts.period, 0.0)
    simple = estimate_from([region], facts, length, Stability.STABLE)
    own_left = _unexplained(estimate.model, episodes, drift=False)
    beaten = estimate.model.stability is Stability.STABLE and own_left >= max(BEATEN * left, CLOSELY / 2)
    # Only what the moves explain counts: a free initial state can follow an upset closely, and leave no gain.
    close = max(left, min(plain.unexplained, 1) - _noise_share(episodes)) <= CLOSELY
    far = distance(estimate.model, model, band) > MEDIUM_WITHIN
    if estimate.confidence is Confidence.LOW:
        recovers = len(episodes) > 1 or _recovery_error(model, episodes[0]) <= MEDIUM_WITHIN
        if close and recovers and simple.uncertainty <= SAYS_NOTHING and (own_left >= BEATEN * left or not far):
            simple = replace(simple, uncertainty=min(simple.uncertainty, MEDIUM_WITHIN), confidence=_at_best(simple))
            return noted(widened(simple, [estimate], MEDIUM_WITHIN), PLAIN)
        return (
            noted(simple, PLAIN, Confidence.MEDIUM if recovers else Confidence.LOW)
            if own_left > LOST > left
            else estimate
        )
    if not beaten:
        return estimate
    if far:  # the plain model would cost accuracy where tuning needs it
        return noted(widened(estimate, [simple], MEDIUM_WITHIN), DRIFTED, Confidence.MEDIUM) if close else estimate
    simple = replace(
        simple, uncertainty=estimate.uncertainty, plausible=estimate.plausible, confidence=_at_best(simple)
    )
    return noted(widened(simple, [estimate]), DRIFTED)


def _at_best(estimate: Estimate) -> Confidence:
    return Confidence.LOW if any(note.code == "implausible_model" for note in estimate.notes) else Confidence.MEDIUM


def _noise_share(episodes: Sequence[Episode]) -> float:
    return float(np.median([episode.record.noise / np.nanstd(episode.record.pv) for episode in episodes]))


def _hidden_error(model: Model, episode: Episode) -> float:
    """What a lone step may have got wrong unseen: the likelihood cannot tell an upset from the response."""
    during = HIDDEN_FACTOR * replay(model, episode).unexplained if episode.kind is EpisodeKind.STEP else 0.0
    return max(during, _recovery_error(model, episode))


def _recovery_error(model: Model, episode: Episode) -> float:
    """One step cannot show a dead band, and one relay run shows little but its own frequency. The controller's
    recovery afterwards is the only check.
    """
    if episode.kind not in RECOVERY_FACTOR or model.stability is not Stability.STABLE:
        return 0.0
    return replay(model, replace(episode, end=episode.record.end)).unexplained * RECOVERY_FACTOR[episode.kind]


def left_out_fit(refinement: Refinement, index: int) -> float:
    """The simulation fit on one episode of the model refitted to the others."""
    comparison = refinement.comparison
    segments = [segment for i, segment in enumerate(comparison.segments) if i != index]
    start = replace(comparison.winner, noise=np.delete(comparison.winner.noise, index, axis=0))
    return replay(optimise(segments, start, comparison.stability).process.model(), refinement.episodes[index]).fit
