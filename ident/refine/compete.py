"""Let the structures compete on the same data. The simplest adequate one wins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Floats
from ident.model import Stability
from ident.refine.likelihood import COLOURED, WALK, WHITE, Fit, Likelihood, costs_of, optimise, usual_noise
from ident.refine.segment import Segment
from ident.refine.starts import recast
from ident.refine.structures import LEAD, STRUCTURES, Process, Structure

PARAMETER_PRICE = 3.0  # in log-likelihood; Schwarz's criterion for a few hundred samples
UNSTABLE_PRICE = 1.0  # on top: few processes are unstable, so the data must insist
COLOUR_PRICE = 2 * PARAMETER_PRICE
# Noise on the recorded OP biases the fit towards more lag, which the likelihood cannot see. At this share of OP's
# range the bias is about as large as the scatter (found by simulation).
TELLING_OP_NOISE = 0.1
CORRELATION_LAGS = 10
DIES_OUT = 3.0  # time constants
MOST_SWELL = 5.0  # times dead time and lag: the lead of a level that first goes the wrong way
BARELY = 0.08  # an unstable pole times dead time and lag
HOLDABLE = 0.7  # an unstable pole times dead time. No PI holds 1, and beyond this its gain has almost no room
OUT_OF_REACH = 6  # parameters' worth of evidence, for a process beyond that


@dataclass(frozen=True, eq=False)
class Comparison:
    segments: tuple[Segment, ...]
    fits: tuple[Fit, ...]  # the winner first
    handicaps: tuple[float, ...]  # how far each is behind the winner, in log-likelihood with the prices added
    correlation: float  # how many of the winner's prediction errors count as one independent one
    stability: Stability | None

    @property
    def cost(self) -> float:
        """The winner's, with its prices: comparable between comparisons on the same samples."""
        winner = self.winner
        return winner.cost + price_of(winner.process, _length(self.segments)) + COLOUR_PRICE * winner.coloured

    @property
    def winner(self) -> Fit:
        return self.fits[0]


def structures_for(stability: Stability | None) -> list[Structure]:
    fitting = [s for s in STRUCTURES if stability is None or s.pole != (stability is Stability.INTEGRATING)]
    return [s for s in fitting if not ((s.repeats or s.lead) and stability is Stability.UNSTABLE)]


def compete(
    segments: Sequence[Segment], starts: Sequence[Process], stability: Stability | None, like: Fit | None = None
) -> Comparison | None:
    """Fit every admissible structure from the best of `starts` and of its rivals' results. None if none fits.

    `like` is an earlier fit whose noise model to start from.
    """
    noise = np.array([usual_noise(segment) for segment in segments])
    noise[:, WALK] += 1  # a start is rough; with room for drift its cost shows its shape, not its gain
    noise, coloured = (like.noise, like.coloured) if like else (noise, False)
    sign = np.sign(sum(segment.sign for segment in segments))
    if sign:
        starts = [replace(start, sign=float(sign)) for start in starts]
    noisy = np.mean([segment.op_noise for segment in segments]) > TELLING_OP_NOISE / 2  # a zero would fit the noise
    structures = [structure for structure in structures_for(stability) if not (noisy and structure.lead)]
    fits: dict[Structure, Fit] = {}
    for structure in structures:
        own = [Fit(start, noise, coloured) for start in starts if start.structure == structure]
        _improve(fits, structure, [*own, *_borrowed(fits, structure, segments)], segments, stability)
    if not fits:
        return None
    if not coloured:
        fits = _with_colour(fits, segments, stability)
    for structure in reversed(structures):  # a richer structure may have found a better valley
        rivals = {other: fit for other, fit in fits.items() if other.size >= structure.size}
        _improve(fits, structure, _borrowed(rivals, structure, segments), segments, stability)
    return _rank(segments, list(fits.values()), stability)


def _improve(
    fits: dict[Structure, Fit],
    structure: Structure,
    starts: Sequence[Fit],
    segments: Sequence[Segment],
    stability: Stability | None,
) -> None:
    """Optimise from the most promising starts, unless the structure already has a better fit than they begin with."""
    costs = costs_of(segments, starts, stability)
    order = [i for i in np.argsort(costs) if np.isfinite(costs[i])]
    if structure in fits:
        order = [i for i in order if costs[i] < fits[structure].cost][:1]
    # The best of each sort, since starts that were borrowed, or have a zero on one side, tend to share a valley.
    sorts = {(np.isinf(starts[i].cost), starts[i].process.values[LEAD] > 0): i for i in reversed(order)}
    for i in sorts.values():
        fit = optimise(segments, starts[i], stability)
        if structure not in fits or fit.cost < fits[structure].cost:
            fits[structure] = fit


def _borrowed(fits: dict[Structure, Fit], structure: Structure, segments: Sequence[Segment]) -> list[Fit]:
    """Starts made of the rivals' results, each with its noise model."""
    period = max(segment.period for segment in segments)
    return [replace(fit, process=start) for fit in fits.values() for start in recast(fit.process, structure, period)]


def _with_colour(
    fits: dict[Structure, Fit], segments: Sequence[Segment], stability: Stability | None
) -> dict[Structure, Fit]:
    """Fit all again with coloured noise, if it helps the best. A filtered transmitter has it, and most flows."""
    best = min(fits.values(), key=lambda fit: fit.cost)
    noise = best.noise.copy()
    noise[:, WHITE], noise[:, COLOURED] = best.noise[:, WHITE] - 0.3, best.noise[:, WHITE]
    noise[:, WALK] = np.minimum(noise[:, WALK], [usual_noise(segment)[WALK] + 1 for segment in segments])
    trial = optimise(segments, Fit(best.process, noise, True), stability)
    if trial.cost > best.cost - COLOUR_PRICE * len(segments):
        return fits
    return {s: optimise(segments, replace(trial, process=fit.process), stability) for s, fit in fits.items()}


def _rank(segments: Sequence[Segment], fits: list[Fit], stability: Stability | None) -> Comparison:
    best = min(fits, key=lambda fit: fit.cost)
    likelihood = Likelihood(segments, best, stability)
    correlation = _correlation(likelihood.standardised(likelihood.vector(best)))
    correlation *= 1 + (np.mean([segment.op_noise for segment in segments]) / TELLING_OP_NOISE) ** 2
    totals = np.array([(fit.cost - best.cost) / correlation + price_of(fit.process, _length(segments)) for fit in fits])
    order = np.argsort(totals)
    handicaps = tuple((totals[order] - totals.min()).tolist())
    return Comparison(tuple(segments), tuple(fits[i] for i in order), handicaps, correlation, stability)


def price_of(process: Process, length: float) -> float:
    """In log-likelihood, on a record of `length` seconds."""
    _, delay, pole, lag, lead = process.natural()
    # An integrator that first leaps and then creeps is far more often a self-regulating process with a slow tail.
    # A slow pole behind a zero that is never seen to die out is far more often a wandering load.
    creeps = (lead > lag or -lead > MOST_SWELL * (lag + delay)) and pole * length < DIES_OUT
    # And a process that runs away only very slowly is far more often an integrator under a changing load.
    barely = -BARELY < pole * (delay + lag) < 0
    # One that runs away within its dead time cannot have been in control. To slow data it looks like a plain gain.
    odd = 2 * (creeps or barely) + OUT_OF_REACH * (pole * delay < -HOLDABLE)
    return float(PARAMETER_PRICE * (process.structure.complexity + odd) + UNSTABLE_PRICE * (pole < 0))


def _length(segments: Sequence[Segment]) -> float:
    return max(len(segment.pv) * segment.period for segment in segments)


def _correlation(errors: Floats) -> float:
    """The variance of a sum of these errors over that of as many independent ones (Newey and West)."""
    errors = np.clip(errors, -4, 4)
    lags = np.arange(1, min(CORRELATION_LAGS, len(errors) // 4) + 1)
    products = np.array([errors[lag:] @ errors[:-lag] for lag in lags]) / (errors @ errors + 1e-300)
    return float(max(1.0, 1 + 2 * products @ (1 - lags / (len(lags) + 1))))
