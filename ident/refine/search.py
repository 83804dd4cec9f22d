"""Find the best fit. A likelihood has several peaks and an upset can fool a predictor, so the winner is checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ident.arrays import Floats, Mask
from ident.episodes.episode import Episode
from ident.model import Stability
from ident.refine.compete import Comparison, compete
from ident.refine.likelihood import WALK, Fit, costs_of, optimise, usual_noise
from ident.refine.segment import UPSET, Segment, make_segment
from ident.refine.structures import DELAY, Process

MOST_SAMPLES = 12_000  # to fit a long episode on, if its dead time needs them
DELAY_SAMPLES = 3  # that a dead time should span
SUSPECT_DRIFT = 0.07  # of the move; more than this may be a fault of the model rather than of the load
UPSET_PRICE = 10.0  # in log-likelihood; pays for the search over all moments


def search(
    segments: Sequence[Segment], episodes: Sequence[Episode], starts: Sequence[Process], stability: Stability | None
) -> Comparison | None:
    """Hold a comparison, and hold it again wherever its winner gives cause for doubt. None if nothing fits."""
    comparison = compete(segments, starts, stability)
    if comparison is None:
        return None
    return _finer(_around_upsets(comparison), episodes)


def _rivals(comparison: Comparison) -> list[Process]:
    return [fit.process for fit in comparison.fits]


def _drifts(comparison: Comparison) -> Floats:
    """How far the winner lets the load drift over each segment, as a share of the move."""
    return np.asarray(np.exp(comparison.winner.noise[:, WALK]) * np.sqrt([len(s.pv) for s in comparison.segments]))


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
        segments.append(finer or segment)
    if all(new is old for new, old in zip(segments, comparison.segments, strict=True)):
        return comparison
    finest = compete(segments, _rivals(comparison), comparison.stability)
    return _around_upsets(finest) if finest else comparison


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
