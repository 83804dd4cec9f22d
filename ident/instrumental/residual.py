"""What a model leaves unexplained, made white by the loop's own history, and the weights that shut upsets out."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import uniform_filter1d

from ident.arrays import Complexes, Floats, lagged
from ident.instrumental.jumps import LoadJump, find_jumps, without
from ident.instrumental.series import CYCLE, Series
from ident.model import Model
from ident.signals.valve import Valve

FITTED_ROWS = 6000  # enough to know the whitening filter
HIDDEN_NOISE = 0.3  # of a historian's deadband. It hides noise, and the filter must not chase what is left
LEAST_NOISE = 1e-3  # of PV's changes: keeps the filter finite on data without noise
UPSET = 3.0  # times the usual power of the residual


@dataclass(frozen=True, eq=False)
class Explanation:
    """All that moves PV for a known reason. Without a model, nothing is explained."""

    model: Model | None = None
    valve: Valve = field(default_factory=Valve)
    disturbances: dict[str, Model] = field(default_factory=dict)


def response_at(model: Model, frequency: Floats) -> Complexes:
    """At the terms of a transform. The mean counts for nothing."""
    return np.r_[0, model.frequency_response(frequency[1:])]


class Residual:
    """The filter is fitted under `weight`, unless it is given.

    `errors` is the whole residual, and `quiet` the weights that shut out every upset in it. `routine` is what is left
    without the jumps of the load, and `calm` the weights for that.
    """

    def __init__(
        self, series: Series, explanation: Explanation, weight: Floats, given: Complexes | None = None
    ) -> None:
        self.series, self.explanation = series, explanation
        frequency = series.frequency
        self.pv, self.flow = np.fft.rfft(series.pv), series.transform(series.flow(explanation.valve))
        self.left = self.pv - (response_at(explanation.model, frequency) * self.flow if explanation.model else 0)
        for tag, model in explanation.disturbances.items():
            self.left = self.left - response_at(model, frequency) * series.transform(series.disturbances[tag])
        self.filter = whitening(self.left, series, weight) if given is None else given
        self.errors = self.whitened(self.left)
        self.errors = (self.errors - np.average(self.errors, weights=weight * series.usable)) * series.usable
        self.jumps: list[LoadJump] = []
        self.quiet = self.calm = series.usable.astype(float)
        if explanation.model:
            echo = self.filter * response_at(explanation.model, frequency)
            self.jumps = find_jumps(series, self.errors, echo, np.fft.irfft(self.flow, len(series)))
        self.routine = without(self.errors, self.jumps) * series.usable
        if explanation.model:
            self.quiet, self.calm = self._weights(self.errors), self._weights(self.routine)

    def _weights(self, errors: Floats) -> Floats:
        series, power = self.series, uniform_filter1d(errors**2, CYCLE // 2)
        # Compression makes the noise come in bursts, which are no upsets.
        hidden = _hidden_noise(series) * np.mean(
            np.abs(self.filter * np.sin(series.frequency * series.period / 2) * 2) ** 2
        )
        usual = max(np.median(power[series.stirred]), np.median(power[series.usable]), hidden)
        return np.asarray(series.usable / np.maximum(1, power / (UPSET * usual)))

    def whitened(self, transforms: Complexes) -> Floats:
        """The signals in time, along the last axis."""
        return np.fft.irfft(self.filter * transforms, len(self.series))


def whitening(transform: Complexes, series: Series, weight: Floats) -> Complexes:
    """The filter that leaves of a signal only what its past cannot foretell."""
    left, rows = np.fft.irfft(transform, len(series)), np.flatnonzero(series.usable)
    rows = rows[:: len(rows) // FITTED_ROWS + 1]
    past = lagged(left - np.average(left[rows], weights=weight[rows]), 0, series.memory + 1)[rows]
    gram = (past * weight[rows, None]).T @ past / weight[rows].sum()
    gram += _hidden_noise(series) * toeplitz(np.r_[2, -1, np.zeros(series.memory - 1)])  # white, seen in its changes
    return np.fft.rfft(np.r_[1, -np.linalg.solve(gram[1:, 1:], gram[1:, 0])], len(series))


def _hidden_noise(series: Series) -> float:
    """A variance of PV."""
    return float((HIDDEN_NOISE * series.facts.pv_resolution) ** 2 + LEAST_NOISE**2 * np.mean(series.pv**2))
