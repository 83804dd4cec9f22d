"""The region of parameters that one fit leaves open."""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np

from ident.arrays import Complexes, Floats
from ident.model import Model
from ident.refine.descent import Objective
from ident.refine.structures import DELAY, LOG_SLOPE, POLE, Process

DRAWS = 400
EDGE = 2.2  # standard deviations along the three directions that matter most: about 95% in any one of them
LEAST_GAIN_ERROR = 0.006  # fitted to simulated fleets, so that 95% of the intervals hold the true gain
LEAST_DELAY_ERROR = 0.26  # scans; whether OP was logged before or after it acted is half a scan either way
VAGUE = 3.0  # the standard deviation left to a parameter on which the record is silent
_DIRECTIONS = np.vstack([np.eye(3), -np.eye(3), np.array(list(product((-1, 1), repeat=3))) / np.sqrt(3)])


@cache
def _normal() -> Floats:
    """Fixed draws, so that the same data always gives the same intervals."""
    half = np.random.default_rng(0).standard_normal((DRAWS // 2, 5))
    return np.vstack([half, -half]) / half.std(axis=0)


def covariance_from(information: Floats, objective: Objective) -> Floats:
    """Of the free parameters, with any others in the vector left open."""
    vague = np.full(len(information), VAGUE)
    vague[DELAY] = objective.high[DELAY]
    information = np.nan_to_num(information, posinf=0, neginf=0) + np.diag(vague**-2)
    scale = np.sqrt(np.diag(information))
    inverse = np.linalg.inv(information / scale / scale[:, None] + 1e-12 * np.eye(len(scale)))
    return np.asarray(inverse / scale / scale[:, None])[: objective.size, : objective.size]


class Region:
    """`covariance` is of the objective's free parameters, and `handicap` how far the fit is behind the winner."""

    def __init__(
        self, process: Process, objective: Objective, covariance: Floats, band: Floats, scan: float, handicap: float
    ) -> None:
        self.process, self.objective, self.band, self.handicap = process, objective, band, handicap
        size, covariance = objective.size, covariance.copy()
        self.centre = objective.scaled(process.values)
        covariance[LOG_SLOPE, LOG_SLOPE] += LEAST_GAIN_ERROR**2
        covariance[DELAY, DELAY] += (LEAST_DELAY_ERROR * scan / objective.unit[DELAY]) ** 2
        values, basis = np.linalg.eigh(covariance)
        self.root = basis * np.sqrt(np.abs(values)) @ basis.T
        self.response = self._responses(self.centre[None])[0]
        self.slopes = (self._responses(self.centre + 1e-6 * np.eye(size)) / self.response - 1) / 1e-6

    def _responses(self, vectors: Floats) -> Complexes:
        return self.process.frequency_responses(self.objective.values(vectors), self.band)

    def _within_bounds(self, vectors: Floats) -> Floats:
        size = len(self.centre)
        return np.asarray(np.clip(vectors, self.objective.low[:size], self.objective.high[:size]))

    def _offsets(self) -> Floats:
        return _normal()[:, : len(self.centre)] @ self.root

    def draws(self) -> Floats:
        """Rows of slope, delay, pole, lag and lead."""
        vectors = self.centre + self._offsets()
        bounded = self._within_bounds(vectors)
        if self.process.structure.pole:  # a fast pole moves with the slope; to cap it alone would change the gain
            bounded[:, POLE] = np.where(vectors[:, POLE] > bounded[:, POLE], vectors[:, POLE], bounded[:, POLE])
        return self.process.natural(self.objective.values(bounded))

    def response_draws(self) -> Complexes:
        """Linearised: lag and dead time trade along a curve, which a straight draw would leave."""
        return np.asarray(self.response * (1 + self._offsets() @ self.slopes))

    def edge(self) -> list[Model]:
        """Models on the region's edge, in the directions that change the frequency response most."""
        effects = np.hstack([self.slopes.real, self.slopes.imag])
        axes = np.linalg.svd(self.root @ effects, full_matrices=False)[0].T[:3]
        directions = np.unique(np.round(_DIRECTIONS[:, : len(axes)], 6), axis=0)
        offsets = EDGE * directions[directions.any(axis=1)] @ axes @ self.root
        wanted, correct = offsets @ self.slopes, np.linalg.pinv(effects, rcond=0.02)

        def miss(vectors: Floats) -> Complexes:
            return np.asarray(wanted - np.log(self._responses(vectors) / self.response))

        def onto_the_curve(vectors: Floats) -> Floats:
            for _ in range(3):
                off = miss(vectors)
                vectors = self._within_bounds(vectors + np.clip(np.hstack([off.real, off.imag]) @ correct, -1, 1))
            # A parameter that met its bound has left the gain behind, as a lag too short to show does.
            vectors[:, LOG_SLOPE] += np.clip(miss(vectors).real.mean(axis=1), -VAGUE, VAGUE)
            return vectors

        vectors = onto_the_curve(self._within_bounds(self.centre + offsets))
        # Far along a bent valley there is no way back. The response that was wanted is then reached from the centre.
        lost = ~(np.abs(miss(vectors)).mean(axis=1) <= np.abs(wanted).mean(axis=1))
        if lost.any():
            vectors[lost] = onto_the_curve(np.tile(self.centre, (len(vectors), 1)))[lost]
        return [self.process.model(values) for values in self.objective.values(vectors)]
