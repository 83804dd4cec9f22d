"""How far a model's residual is related to the past of the outside inputs.

Each moment is the sum over time of an instrument times the whitened residual. It is linear in the process's frequency
response, so the data is boiled down once, and any structure is then tried at the cost of a small matrix product.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft, sparse

from ident.arrays import Complexes, Floats
from ident.instrumental.jumps import without
from ident.instrumental.residual import Residual
from ident.instrumental.series import Series
from ident.model import Model
from ident.refine.band import BAND, crossover_band

# An instrument is the sum of an input's changes between two of these lags, in steps: fine at first, then ever wider.
LAGS = np.r_[0:12, 12:28:2, 28:52:4, 52:84:8, 84:132:16, 132:197:32]
STEPS_PER_INSTRUMENT = 12
INDEPENDENT = 1e-8  # an eigenvalue below this share of the largest is rounding
# The response is interpolated between these frequencies, in rad/step, to about 0.2%.
NODES = np.r_[np.geomspace(1e-5, 0.1, 60)[:-1], 0.1:1.2:0.016, 1.2 : np.pi : 0.04, np.pi]
SPECTRUM_BANDS, LEAST_TERMS = 40, 12  # over which the residual's spectrum is averaged
# No low-order model is exact. This is its relative error against the frequency over the ultimate one; without it, a
# fit would serve whichever frequency has the least noise, and not those at which a loop crosses over.
INEXACT = {1 / 256: 0.05, 1 / 64: 0.02, 1 / 16: 0.012, 1: 0.012, 2: 0.05, 4: 0.25, 8: 0.5}
OCTAVES = 2.0 ** np.arange(-8, 4)
# A historian logs one run of the controller in several. What OP did in that run alone then has a fraction of the effect
# that it seems to have. This is a standard deviation of that error, for one run in five at 95%.
ALIASED = 2.0
# How a disturbance may act is left open: as any sum of lags and dead times of these sizes, in steps.
DISTURBANCE_LAGS, DISTURBANCE_DELAYS = (0.5, 3, 12, 50, 1e4), (0, 3, 8, 16)


class Moments:
    """`misfit` of a model's response at `frequency` is about standard normal if the model is right."""

    def __init__(self, residual: Residual) -> None:
        self.residual, series = residual, residual.series
        self.series, self.frequency = series, NODES / series.period
        self.instruments = without(_instruments(series, residual.calm), residual.jumps) * series.usable
        transforms = fft.rfft(self.instruments) * np.sqrt(2 / len(series))
        filtered = transforms.conj() * (residual.filter * np.sqrt(2 / len(series)))
        filtered[:, 0] = 0
        between = _interpolation(series)

        def by_node(signal: Complexes) -> Complexes:
            return np.asarray((between @ (filtered * signal).T).T)

        self.of_pv, self.of_flow = (filtered @ residual.pv).real, by_node(residual.flow)
        self.of_disturbances = {tag: by_node(series.transform(moves)) for tag, moves in series.disturbances.items()}
        scaled = transforms * np.sqrt(_spectrum(residual.routine * np.sqrt(residual.calm), residual.calm))
        self.chance = scaled.real @ scaled.real.T + scaled.imag @ scaled.imag.T  # the moments' covariance

        model = residual.explanation.model
        inexact = self.by_octave(model) * _inexactness() if model else np.zeros((len(self.of_pv), 0))
        if model and series.jitter:
            aliased = ALIASED * self.by_octave(model, by_node(_jitter(series)))
            self.chance += aliased @ aliased.T
        self.whiten = inverse_root(self.chance + inexact @ inexact.T)
        if self.of_disturbances:
            self.whiten = self.blind_to_disturbances(self.whiten)
        self._pv, self._flow = self.whiten @ self.of_pv, self.whiten @ self.of_flow
        self._transforms, self._between = transforms, between

    def explained(self, responses: Complexes) -> Floats:
        """For each row of responses."""
        return np.asarray((responses @ self._flow.T).real)

    def misfit(self, responses: Complexes) -> Floats:
        return self._pv - self.explained(responses)

    def chance_information(self, changes: Complexes) -> Floats:
        """The information on these changes of the response that OP would seem to give if no instrument moved it."""
        return np.asarray((changes * self._chance_power @ changes.conj().T).real)

    @cached_property
    def _chance_power(self) -> Floats:
        """At each node."""
        residual, series = self.residual, self.series
        heard = sum(
            np.square(self.whiten @ part).sum(axis=0) for part in (self._transforms.real, self._transforms.imag)
        )
        flow = fft.rfft(residual.whitened(residual.flow) * np.sqrt(residual.quiet))
        at = np.maximum(series.frequency * series.period, NODES[0])
        power = heard * np.abs(flow) ** 2 / np.count_nonzero(residual.quiet) / at
        return np.asarray(NODES * (self._between @ np.r_[0, power[1:]]))

    def by_octave(self, model: Model, of_input: Complexes | None = None) -> Floats:
        """How the moments change with the gain in each of `OCTAVES`, and then with the phase."""
        place = np.log2(self.frequency / self.ultimate(model))
        hats = np.array([np.interp(place, np.log2(OCTAVES), row) for row in np.eye(len(OCTAVES))])
        effects = (self.of_flow if of_input is None else of_input) @ (hats * model.frequency_response(self.frequency)).T
        return np.hstack([effects.real, -effects.imag])

    def ultimate(self, model: Model) -> float:
        return float(crossover_band(model, self.series.facts.scan)[-1] / BAND[-1])

    def blind_to_disturbances(self, whiten: Floats) -> Floats:
        """Keep only those combinations of the moments that no listed disturbance can touch."""
        s = 1j * NODES
        shapes = np.array(
            [np.exp(-delay * s) / (s + 1 / lag) for lag in DISTURBANCE_LAGS for delay in DISTURBANCE_DELAYS]
        )
        effects = whiten @ np.hstack([(effect @ shapes.T).real for effect in self.of_disturbances.values()])
        axes, sizes, _ = np.linalg.svd(effects / np.linalg.norm(effects, axis=0))
        return np.asarray(axes[:, np.count_nonzero(sizes > np.sqrt(INDEPENDENT) * sizes[0]) :].T @ whiten)


def inverse_root(covariance: Floats) -> Floats:
    """The matrix that makes variables with this covariance independent, and of unit variance."""
    sizes, axes = np.linalg.eigh(covariance)
    kept = sizes > INDEPENDENT**2 * sizes[-1]
    return np.asarray((axes[:, kept] / np.sqrt(sizes[kept])).T)


def _instruments(series: Series, weight: Floats) -> Floats:
    """Rows that are orthonormal under the weights, times the weights."""
    inputs = [*series.outside, *series.disturbances.values()]
    lags = LAGS[: max(series.length // STEPS_PER_INSTRUMENT // len(inputs), 8)]
    rows = np.empty((len(inputs) * (len(lags) - 1), len(series)))
    for i, moves in enumerate(inputs):
        level = np.r_[np.zeros(lags[-1]), np.cumsum(moves) / np.linalg.norm(moves)]
        for j, (near, far) in enumerate(pairwise(lags[-1] - lags)):
            rows[i * (len(lags) - 1) + j] = level[near : near + len(series)] - level[far : far + len(series)]
    rows -= (rows @ weight / weight.sum())[:, None]
    weighted = rows * weight
    sizes, axes = np.linalg.eigh(weighted @ rows.T)
    kept = sizes > INDEPENDENT * sizes[-1]
    return np.asarray((axes[:, kept] / np.sqrt(sizes[kept])).T @ weighted)


def _interpolation(series: Series) -> sparse.csr_array:
    """From the response at the nodes to that at each term. Times the frequency it is smooth, also for an integrator."""
    at = np.maximum(series.frequency * series.period, NODES[0])
    right = np.clip(np.searchsorted(NODES, at), 1, len(NODES) - 1)
    share = (at - NODES[right - 1]) / (NODES[right] - NODES[right - 1])
    values = np.r_[(1 - share) * NODES[right - 1] / at, share * NODES[right] / at]
    terms = np.arange(len(at))
    return sparse.csr_array((values, (np.r_[right - 1, right], np.r_[terms, terms])), (len(NODES), len(at)))


def _spectrum(errors: Floats, weight: Floats) -> Floats:
    """The residual's power at each term, which is its variance if it is white."""
    power = np.abs(np.fft.rfft(errors)) ** 2 / np.count_nonzero(weight)
    edges = [0]
    for edge in np.geomspace(LEAST_TERMS, len(power), SPECTRUM_BANDS).astype(int)[:-1]:
        if edges[-1] + LEAST_TERMS <= edge <= len(power) - LEAST_TERMS:
            edges.append(edge)
    counts = np.diff([*edges, len(power)])
    smooth = np.interp(np.arange(len(power)), edges + counts / 2, np.add.reduceat(power, edges) / counts)
    return np.asarray(smooth + np.finfo(float).tiny)


def _jitter(series: Series) -> Complexes:
    """The transform of that part of OP which passes on the set-point's white noise."""
    white = series.jitter * (2 * np.sin(series.frequency * series.period / 2)) ** 2
    return np.asarray(np.fft.rfft(series.setpoint) * white / _spectrum(series.setpoint, np.ones(1)))


def _inexactness() -> Floats:
    return np.tile(np.interp(np.log2(OCTAVES), np.log2(list(INEXACT)), list(INEXACT.values())), 2)
