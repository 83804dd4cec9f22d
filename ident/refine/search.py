"""Find the best fit. A likelihood has several peaks and an upset can fool a predictor, so the winner is checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ident.arrays import Floats, Mask
from ident.episodes.episode import Episode, EpisodeKind
from ident.model import Stability
from ident.refine.compete import Comparison, compete
from ident.refine.likelihood import WALK, Fit, costs_of, optimise, usual_noise
from ident.refine.replay import replay
from ident.refine.segment import UPSET, Segment, make_segment
from ident.refine.structures import DELAY, Process
from ident.refine.uncertainty import RIVAL_HANDICAP

MOST_SAMPLES = 12_000  # to fit a long episode on, if its dead time needs them
DELAY_SAMPLES = 3  # that a dead time should span
SUSPECT_DRIFT = 0.07  # of the move; more than this may be a fault of the model rather than of the load
POOR_SIMULATION = 0.2  # of the response, unexplained
ROUGH_NOISE = 0.02  # of PV's range
UPSET_PRICE = 10.0  # in log-likelihood; pays for the search over all moments


def search(
    segments: Sequence[Segment], episodes: Sequence[Episode], starts: Sequence[Process], stability: Stability | None
) -> Comparison | None:
    """Hold a comparison, and hold it again wherever its winner gives cause for doubt. None if nothing fits."""
    comparison = compete(segments, starts, stability)
    if comparison is None:
        return None
    comparison = _second_opinion(comparison, episodes, starts)
    comparison = _finer(comparison, episodes)
    return _checked_by_simulation(comparison, episodes)


def _rivals(comparison: Comparison) -> list[Process]:
    return [fit.process for fit in comparison.fits]


def _unexplained(fit: Fit, episodes: Sequence[Episode]) -> float:
    model = fit.process.model()
    return float(
        np.mean([replay(model, e, drift=e.kind is not EpisodeKind.SETPOINT_STEP).unexplained for e in episodes])
    )


def _drifts(comparison: Comparison) -> Floats:
    """How far the winner lets the load drift over each segment, as a share of the move."""
    return np.asarray(np.exp(comparison.winner.noise[:, WALK]) * np.sqrt([len(s.pv) for s in comparison.segments]))


def _second_opinion(comparison: Comparison, episodes: Sequence[Episode], starts: Sequence[Process]) -> Comparison:
    """Search again from a fit to the whole response, if the winner simulates poorly.

    Smooth noise makes PV easy to predict one step ahead with almost any model, and the search can then lose its way.
    """
    if _unexplained(comparison.winner, episodes) < POOR_SIMULATION / 2:
        return _around_upsets(comparison)
    rough = [replace(segment, steady=True, noise=ROUGH_NOISE) for segment in comparison.segments]
    noise = np.array([usual_noise(segment) for segment in rough])
    whole = compete(rough, starts, comparison.stability, replace(comparison.winner, noise=noise, coloured=True))
    if whole is None:
        return comparison
    again = compete(comparison.segments, _rivals(whole), comparison.stability, whole.winner)
    free = again if again and again.cost < comparison.cost else comparison
    comparison = _around_upsets(free)
    # A model that needs no drift at all beats one that needs a drift shaped just like the rest of the response.
    left = _unexplained(free.winner, episodes)
    if comparison is free and left > POOR_SIMULATION and _unexplained(whole.winner, episodes) < left / 8:
        return whole
    return comparison


def _around_upsets(comparison: Comparison) -> Comparison:
    """Allow one load jump in each segment that seems to drift a lot, if that explains the drift.

    The winner may owe its place to the upset, which passes for a zero or makes a ramp settle. So its rivals try too.
    """
    drifts = _drifts(comparison)
    if drifts.max() <= SUSPECT_DRIFT / 2:
        return comparison
    sorts = {(fit.process.structure.pole, fit.process.structure.lead): fit for fit in reversed(comparison.fits)}
    trials = []
    for fit in sorts.values():
        segments = [
            with_upset(segment, replace(fit, noise=fit.noise[i : i + 1])) if drift > SUSPECT_DRIFT / 2 else segment
            for i, (segment, drift) in enumerate(zip(comparison.segments, drifts, strict=True))
        ]
        trials.append((segments, optimise(segments, fit, comparison.stability)))
    segments, trial = min(trials, key=lambda pair: pair[1].cost)
    price = UPSET_PRICE * comparison.correlation
    if trial.cost > comparison.winner.cost - price / 2:
        return comparison
    again = compete(segments, [trial.process, *_rivals(comparison)], comparison.stability, trial)
    if again and again.cost < comparison.cost - price and (_drifts(again) < drifts / 2).any():
        return again
    return comparison


def _finer(comparison: Comparison, episodes: Sequence[Episode]) -> Comparison:
    """Fit again with less averaging, if the averaging hides the dead time."""
    delay = comparison.winner.process.values[DELAY]
    segments: list[Segment] = []
    for episode, segment in zip(episodes, comparison.segments, strict=True):
        wanted = 1 if delay < segment.period else int(delay / DELAY_SAMPLES / segment.scan)
        block = max(wanted, -(-len(episode.record) // MOST_SAMPLES))
        finer = make_segment(episode, block) if block < segment.block else None
        segments.append(replace(finer, steady=segment.steady) if finer else segment)
    if all(new is old for new, old in zip(segments, comparison.segments, strict=True)):
        return comparison
    finest = compete(segments, _rivals(comparison), comparison.stability)
    return _around_upsets(finest) if finest else comparison


def _checked_by_simulation(comparison: Comparison, episodes: Sequence[Episode]) -> Comparison:
    """Put a close rival first if the winner needs a drift that just happens to follow the test, and the rival none."""
    left = _unexplained(comparison.winner, episodes)
    if left < POOR_SIMULATION:
        return comparison
    for index in range(1, len(comparison.fits)):
        if (
            comparison.handicaps[index] <= RIVAL_HANDICAP / 2
            and _unexplained(comparison.fits[index], episodes) < left / 3
        ):
            order = [index, *(i for i in range(len(comparison.fits)) if i != index)]
            handicaps = (0.0, *(comparison.handicaps[i] + RIVAL_HANDICAP / 2 for i in order[1:]))
            return replace(comparison, fits=tuple(comparison.fits[i] for i in order), handicaps=handicaps)
    return comparison


def without_drift(comparison: Comparison, episodes: Sequence[Episode]) -> Comparison | None:
    """A fit in which the load may hardly drift, if the free fit made it drift a lot and this one simulates better.

    A slow mode or a bend in the valve's curve also looks like drift to a predictor, which then takes the gain from
    the first moments of each response alone.
    """
    free = comparison.winner.process.model()
    if free.stability is not Stability.STABLE or np.median(_drifts(comparison)) <= SUSPECT_DRIFT:
        return None
    segments = [replace(segment, steady=True) for segment in comparison.segments]
    steady = compete(segments, _rivals(comparison), Stability.STABLE)
    if steady is None:
        return None
    gained = [replay(steady.winner.process.model(), e).fit - replay(free, e).fit for e in episodes]
    return steady if np.mean(gained) > 0 else None


TRIAL_PLACES = 24
MOVED = 0.15  # of OP's range in the segment
UPSET_SIZE = 0.5  # of the move: the standard deviation that the load is allowed to jump by


def with_upset(segment: Segment, fit: Fit) -> Segment:
    """The segment with room for one load jump, where that helps most. `fit` is of this segment alone."""
    noise = fit.noise.copy()
    noise[0, WALK] = (noise[0, WALK] + usual_noise(segment)[WALK]) / 2
    fit = replace(fit, noise=noise)
    quiet = _outside_transients(segment, fit)
    first, stop = 0, len(segment.pv)
    for _ in range(2):  # look everywhere, then closely
        edges = np.unique(np.linspace(first, stop, TRIAL_PLACES + 1).astype(int))
        trials = [_allowing(segment, quiet, a, b) for a, b in zip(edges, edges[2:], strict=False)] or [segment]
        best = int(np.argmin([costs_of([trial], [fit])[0] for trial in trials]))
        first, stop = max(edges[best] - 2, 0), min(edges[min(best + 2, len(edges) - 1)] + 2, len(segment.pv))
    return trials[best]


def _outside_transients(segment: Segment, fit: Fit) -> Mask:
    """Where OP has not just moved: a load jump there could stand in for part of the response."""
    model = fit.process.model()
    width = int(np.clip(2 * (model.residence_time + model.lead) / segment.period, 10, len(segment.op) / 4))
    recent = sliding_window_view(np.pad(segment.op, (width, 0), mode="edge"), width + 1)
    return np.asarray(np.ptp(recent, axis=1) < max(MOVED, 6 * segment.op_noise))


def _allowing(segment: Segment, quiet: Mask, first: int, stop: int) -> Segment:
    signals = segment.signals.copy()
    signals[UPSET, first:stop] = quiet[first:stop] * UPSET_SIZE**2 / (stop - first)
    return replace(segment, signals=signals)
