"""The dead band and the curve that leave the least unexplained after the moves from outside."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from ident.arrays import Floats, least_on
from ident.instrumental.residual import Residual, response_at
from ident.instrumental.series import CYCLE
from ident.signals.valve import WIDTHS, Valve

MOST_BEND = 2.0  # the logarithm of the gain's ratio over OP's travel, or over LEAST_TRAVEL of its span
LEAST_TRAVEL = 0.2
# What a feature must gain in twice the log-likelihood. Compression and a slow scan earn a little on every row.
PRICE, PRICE_PER_ROW = 12.0, 0.015
KEPT = 0.4  # of that price, for a feature of the round before: the model has since made up for part of it
NEARBY = (0.6, 0.8, 0.9, 1.1, 1.2, 1.5)  # times the best dead band
CLOSE = 4.0  # two standard deviations


def fit_valve(residual: Residual) -> tuple[Valve, float]:
    """The valve, and the relative doubt on the gain that its dead band leaves.

    The model follows each trial valve to first order, by its gain, dead time and lags.
    """
    series, known = residual.series, residual.explanation
    assert known.model
    rows, op = np.flatnonzero(series.stirred), series.op_level[series.stirred]
    root, count = np.sqrt(residual.quiet[rows]), residual.quiet[rows].sum()
    response, s = response_at(known.model, series.frequency), 1j * series.frequency
    unexplained = residual.whitened(residual.left + response * residual.flow)[rows] * root
    times = [lag for lag in (*known.model.time_constants[:2], CYCLE * series.period) if lag > series.period / 2]
    changes = np.array([s * series.period, *(1 / (lag * s + 1) for lag in times)])
    others = np.vstack([residual.whitened(changes * response * residual.flow)[:, rows], np.ones(len(rows))]) * root
    basis = np.linalg.qr(others.T)[0]
    unexplained -= basis @ (basis.T @ unexplained)

    @cache
    def trial(valve: Valve) -> tuple[float, float]:
        """The cost, and the gain that goes with this valve."""
        answer = residual.whitened(response * series.transform(series.flow(valve)))[rows] * root
        answer -= basis @ (basis.T @ answer)
        gain = answer @ unexplained / (answer @ answer + np.finfo(float).tiny)
        return float(count * np.log(np.square(unexplained - gain * answer).sum() + np.finfo(float).tiny)), float(gain)

    def best(valve: Valve, feature: str, grid: Floats) -> tuple[Valve, Valve]:
        """The valve to go on with, and the one that fits best."""
        found = replace(valve, **{feature: least_on(lambda value: trial(replace(valve, **{feature: value}))[0], grid)})
        without, price = replace(valve, **{feature: 0.0}), PRICE + PRICE_PER_ROW * count
        pays = trial(without)[0] - trial(found)[0] > price * (KEPT if getattr(valve, feature) else 1)
        return found if pays else without, found

    valve = replace(known.valve, centre=float(np.median(op)))
    curves = np.linspace(-MOST_BEND, MOST_BEND, 7) / max(np.ptp(op), LEAST_TRAVEL * series.facts.op_span)
    valve, _ = best(valve, "curve", curves)
    if series.facts.dead_band is not None:  # the input is the measured position, which lies behind the dead band
        return valve, 0.0
    widths = np.r_[0, WIDTHS * np.ptp(op)]
    valve, found = best(valve, "dead_band", widths)
    if not valve.dead_band and trial(valve)[0] - trial(found)[0] < CLOSE:
        return valve, 0.0
    rivals = [found, *(replace(valve, dead_band=factor * found.dead_band) for factor in NEARBY)]
    gains = [trial(rival)[1] for rival in rivals if trial(rival)[0] <= trial(found)[0] + CLOSE]
    return valve, float(min(np.abs(np.divide(gains, trial(valve)[1] or np.inf) - 1).max(), 1))
