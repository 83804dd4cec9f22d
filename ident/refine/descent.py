"""The space in which a structure's parameters are searched, and the search for the least cost in it."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ident.arrays import Floats, Mask
from ident.refine.structures import POLE, Structure

MOST_STEPS = 30
MOST_STALLS = 2  # steps that gain next to nothing although an undamped one promises more
CONVERGED = 0.02  # in log-likelihood: far below what would tell two models apart
PROMISING = 5  # times that
DAMPINGS = np.array([0.03, 0.03, 1, 30, 1000])  # times the last step's
STRIDE = 2.5  # along a flat valley the information overstates the curvature, so one trial goes this much further


class Objective(ABC):
    """A negative log-likelihood of one vector, which begins with the structure's free parameters.

    The vector counts time in samples, so that the search does not depend on the time scale. The pole and the lead may
    pass through zero, yet act as factors when large; their inverse hyperbolic sines keep the cost's valleys straight.
    """

    low: Floats
    high: Floats
    longest_step: Floats | float = np.inf

    def __init__(self, structure: Structure, period: float, length: float) -> None:
        self.free, self.size = structure.free, structure.size
        self.unit = np.array([1, period, 3 / length, 1, 3 * period])

    def scaled(self, values: Floats) -> Floats:
        scaled = values / self.unit
        scaled[POLE::2] = np.arcsinh(scaled[POLE::2])
        return np.asarray(scaled[self.free])

    def values(self, vectors: Floats) -> Floats:
        """The process's five parameters for each row."""
        values = np.zeros((len(vectors), 5))
        values[:, self.free] = vectors[:, : self.size]
        values[:, POLE::2] = np.sinh(values[:, POLE::2])
        return values * self.unit

    def bounded(self, vectors: Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(vectors, self.low), self.high))

    @abstractmethod
    def costs(self, vectors: Floats) -> Floats:
        """For each row."""

    @abstractmethod
    def score(self, vector: Floats) -> tuple[Floats, Floats]:
        """The cost's gradient, and Fisher's information."""


def descend(objective: Objective, vector: Floats) -> tuple[Floats, float]:
    """The nearest minimum within the bounds, and its cost. Each step tries several dampings at once."""
    cost, damping, stalls = float(objective.costs(vector[None])[0]), 1e-3, 0
    for _ in range(MOST_STEPS):
        gradient, information = objective.score(vector)
        if not np.isfinite(information).all():
            break
        moving = vector != np.where(gradient > 0, objective.low, objective.high)
        dampings = damping * DAMPINGS
        steps = _steps(information, gradient, moving, np.append(dampings, 1e-7))
        promised = -gradient @ steps[-1] / 2
        steps = steps[:-1]
        steps[0] *= STRIDE
        trials = objective.bounded(
            vector + np.minimum(np.maximum(steps, -objective.longest_step), objective.longest_step)
        )
        costs = objective.costs(trials)
        best = int(costs.argmin())
        gained = cost - float(costs[best])
        if gained > 0:
            vector, cost, damping = trials[best], float(costs[best]), min(max(dampings[best], 1e-6), 1)
        if not gained > CONVERGED:
            stalls += 1
            if stalls > MOST_STALLS or promised < PROMISING * CONVERGED:
                break
            damping = 1e-4 if gained > 0 else 0.1
    return vector, cost


def _steps(information: Floats, gradient: Floats, moving: Mask, dampings: Floats) -> Floats:
    """Levenberg and Marquardt's step for each damping."""
    scale = moving / (np.sqrt(information.diagonal()) + 1e-9)
    values, basis = np.linalg.eigh(information * scale * scale[:, None])
    return np.asarray(-(gradient * scale @ basis / (np.abs(values) + dampings[:, None])) @ basis.T * scale)
