"""Fit one structure to one or more segments by maximum likelihood, with Fisher scoring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import log, sqrt

import numpy as np

from ident.arrays import Floats, Ints
from ident.model import Stability
from ident.refine import kalman
from ident.refine.descent import Objective, descend
from ident.refine.segment import LEAST_NOISE, Segment
from ident.refine.structures import DELAY, LEAD, LOG_LAG, LOG_SLOPE, POLE, Process

# Positions in a segment's vector of noise parameters, all logarithms but UNFELT.
WHITE, WALK, IMBALANCE, UNFELT, COLOURED, MEMORY = range(6)

# What is expected of a plant before the record is seen. These priors are broad; their job is to stop a short
# record, which cannot show its own drift, from being taken as having none.
USUAL_DRIFT = 0.02  # of the move, over the segment
USUAL_IMBALANCE = 0.02  # of the move, at the segment's start
USUAL_MEMORY = 3.0  # samples
PRIOR_WIDTHS = np.array([3.0, 1.5, 2.0, 0.5, 3.0, 1.5])
NOISE_FLOOR = np.array([log(LEAST_NOISE), log(1e-8), log(1e-4), 0, log(LEAST_NOISE), log(0.3)])
NOISE_CEILING = np.array([0, 0, log(10), 1, 0, log(1000)])

LONGEST_NOISE_STEP = 1.5


@dataclass(frozen=True, eq=False)
class Fit:
    process: Process
    noise: Floats  # a row for each segment
    coloured: bool  # whether the coloured noise takes part
    cost: float = np.inf  # the negative log-likelihood


def usual_noise(segment: Segment) -> Floats:
    white, walk = log(segment.noise), log(USUAL_DRIFT / sqrt(len(segment.pv)))
    return np.array([white, walk, log(USUAL_IMBALANCE), 0.5, white, log(USUAL_MEMORY)])


class Likelihood(Objective):
    """The cost of fits like `template`. The vector holds the free parameters, then each segment's noise."""

    def __init__(self, segments: Sequence[Segment], template: Fit, stability: Stability | None = None) -> None:
        self.segments, self.template = segments, template
        self.noise_size = used = 6 if template.coloured else 4
        period = max(segment.period for segment in segments)
        length = max(len(segment.pv) * segment.period for segment in segments)
        super().__init__(template.process.structure, period, length)
        low, high = self._bounds(period, length, stability)
        self.low = np.concatenate([self.scaled(low), *[NOISE_FLOOR[:used]] * len(segments)])
        self.high = np.concatenate([self.scaled(high), *[NOISE_CEILING[:used]] * len(segments)])
        self.usual = np.concatenate([np.zeros(self.size), *(usual_noise(segment)[:used] for segment in segments)])
        self.prior = np.concatenate([np.zeros(self.size), *[PRIOR_WIDTHS[:used] ** -2] * len(segments)])
        self.longest_step = np.where(self.prior > 0, LONGEST_NOISE_STEP, np.inf)
        self._parts = [self._part(index) for index in range(len(segments))]

    def _bounds(self, period: float, length: float, stability: Stability | None) -> tuple[Floats, Floats]:
        slope = log(self.segments[0].pv_scale / self.segments[0].op_scale / period)
        structure, feedback = self.template.process.structure, any(segment.feedback for segment in self.segments)
        low, high = np.zeros(5), np.zeros(5)
        low[LOG_SLOPE], high[LOG_SLOPE] = slope - 15, slope + 8
        # With less than half a sample of delay, OP would carry the noise of the very PV that it is to predict.
        low[DELAY], high[DELAY] = 0.5 * period, max(period, *(segment.longest_delay for segment in self.segments))
        low[POLE], high[POLE] = -1 / period, 2 / period  # a shorter lag leaves no trace between samples
        if structure.repeats:
            low[POLE] = 1 / length
        elif stability is Stability.UNSTABLE:
            high[POLE] = -0.01 / length
        elif stability is Stability.STABLE or structure.lead or not feedback:
            low[POLE] = 0.01 / length
        # With a lead and hardly any lag, OP reaches PV at once, and the fit can chase the noise that is fed back.
        low[LOG_LAG], high[LOG_LAG] = log((2 if structure.lead and feedback else 0.1) * period), log(length)
        low[LEAD], high[LEAD] = -length, length
        return low, high

    def _part(self, index: int) -> tuple[Ints, Floats, Floats, int]:
        """The arguments of `kalman`'s functions for one segment."""
        segment, process = self.segments[index], self.template.process
        slots = np.full(11, -1)
        slots[:5][self.free] = range(self.size)
        slots[5 : 5 + self.noise_size] = self.size + index * self.noise_size + np.arange(self.noise_size)
        period = segment.period
        slope = process.sign * period * segment.op_scale / segment.pv_scale
        scales = self.unit * (slope, 1 / period, period, 1 / period, 1 / period)
        return slots, np.array([*scales, process.structure.repeats]), segment.signals, segment.observations

    def vector(self, fit: Fit) -> Floats:
        return self.bounded(np.concatenate([self.scaled(fit.process.values), fit.noise[:, : self.noise_size].ravel()]))

    def fit(self, vector: Floats, cost: float) -> Fit:
        noise = self.template.noise.copy()
        noise[:, : self.noise_size] = vector[self.size :].reshape(len(noise), -1)
        process = replace(self.template.process, values=self.values(vector[None])[0])
        return Fit(process, noise, self.template.coloured, cost)

    def standardised(self, vector: Floats) -> Floats:
        """All prediction errors, in standard deviations."""
        found = []
        for slots, scales, signals, count in self._parts:
            errors, variances = np.empty((2, count))
            kalman.run(vector, slots, scales, signals, errors, variances)
            found.append(errors / np.sqrt(variances))
        return np.concatenate(found)

    def costs(self, vectors: Floats) -> Floats:
        costs = 0.5 * (vectors - self.usual) ** 2 @ self.prior
        for part in self._parts:
            kalman.add_costs(vectors, *part, costs)
        costs[~np.isfinite(costs)] = np.inf
        return np.asarray(costs)

    def score(self, vector: Floats) -> tuple[Floats, Floats]:
        gradient, information = (vector - self.usual) * self.prior, np.diag(self.prior)
        for part in self._parts:
            kalman.add_score(vector, *part, gradient, information)
        return gradient, information


def costs_of(segments: Sequence[Segment], fits: Sequence[Fit], stability: Stability | None = None) -> Floats:
    """The costs of fits that share a structure."""
    costs = np.zeros(len(fits))
    sorts = [(fit.process.sign, fit.coloured) for fit in fits]
    for sort in set(sorts):
        alike = [i for i, own in enumerate(sorts) if own == sort]
        likelihood = Likelihood(segments, fits[alike[0]], stability)
        costs[alike] = likelihood.costs(np.array([likelihood.vector(fits[i]) for i in alike]))
    return costs


def optimise(segments: Sequence[Segment], start: Fit, stability: Stability | None = None) -> Fit:
    likelihood = Likelihood(segments, start, stability)
    return likelihood.fit(*descend(likelihood, likelihood.vector(start)))
