"""A lag and a dead time for each listed disturbance, from what the process's model leaves of the moments."""

from __future__ import annotations

from itertools import product

import numpy as np

from ident.estimate import DisturbanceModel
from ident.instrumental.moments import Moments, inverse_root
from ident.model import Model, Stability
from ident.refine.uncertainty import confidence_for

DELAYS, LAGS = np.r_[0:8:0.5, 8:40:2], np.geomspace(0.2, 500, 40)  # steps
SWEEPS = 3  # over the disturbances, each fitted with the others known
INEXACT = 0.05  # of the process's own response, which may be left in the moments


def fit_disturbances(moments: Moments, model: Model) -> tuple[DisturbanceModel, ...]:
    if not moments.of_disturbances:
        return ()
    period, s = moments.series.period, 1j * moments.frequency
    doubt = INEXACT * moments.by_octave(model)
    whiten = inverse_root(moments.chance + doubt @ doubt.T)
    left = whiten @ (moments.of_pv - (moments.of_flow @ model.frequency_response(moments.frequency)).real)
    # Whatever upsets an integrating or unstable process passes through that same pole.
    runaway = (
        np.poly([pole for pole in model.poles if pole.real >= 0]).real
        if model.stability is not Stability.STABLE
        else [1.0]
    )
    shapes = list(product(DELAYS * period, LAGS * period))
    responses = np.array([np.exp(-delay * s) / (lag * s + 1) for delay, lag in shapes]) / np.polyval(runaway, s)
    effects = {tag: (responses @ (whiten @ effect).T).real for tag, effect in moments.of_disturbances.items()}
    parts, found = dict.fromkeys(effects, np.zeros(len(left))), {}
    for tag in [*effects] * SWEEPS:
        wanted, sizes = (
            left - sum(part for other, part in parts.items() if other != tag),
            np.square(effects[tag]).sum(axis=1),
        )
        gains = effects[tag] @ wanted / sizes
        costs = wanted @ wanted - gains**2 * sizes
        best = int(costs.argmin())
        parts[tag], excess = gains[best] * effects[tag][best], max(costs[best] / len(left), 1.0)
        close = gains[costs <= costs[best] + 4 * excess]  # two standard deviations
        error = np.abs(close / gains[best] - 1).max() + 2 * np.sqrt(excess / sizes[best]) / abs(gains[best])
        delay, lag = shapes[best]
        fitted = Model((gains[best],), tuple(np.polymul(runaway, [lag, 1])), delay)
        found[tag] = DisturbanceModel(tag, fitted, confidence_for(float(error)))
    return tuple(found.values())
