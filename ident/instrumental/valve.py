"""The dead band and the curve that leave the least unexplained after the moves from outside."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from ident.arrays import Complexes, Floats, least_on
from ident.instrumental.residual import Residual, response_at, whitening
from ident.instrumental.series import CYCLE
from ident.signals.valve import WIDTHS, Valve

MOST_BEND = 2.0  # the logarithm of the gain's ratio over OP's travel, or over LEAST_TRAVEL of its span
LEAST_TRAVEL = 0.2
# What a feature must gain in twice the log-likelihood. Compression and a slow scan earn a little on every row.
# Both were set on simulated loops, and so was the rise of the price where few values of PV were kept.
PRICE, PRICE_PER_ROW = 10.0, 0.01
NEARBY = (0.6, 0.8, 0.9, 1.1, 1.2, 1.5)  # times the best dead band
CLOSE = 4.0  # two standard deviations
POLES = np.exp(-1 / (CYCLE * np.array([1 / 12, 1 / 4, 1])))  # per step: of the lags by which the model may change


@dataclass(frozen=True, eq=False)
class _Trial:
    cost: float  # less twice the log-likelihood
    weights: Floats  # of the model's answer, its rate of change, and its lags by `POLES`

    @property
    def gain(self) -> float:
        return float(self.weights[0] + self.weights[2:].sum())


class _Trials:
    """Each valve gets the model that suits it: the known one, with gain, dead time and lags changed to first order."""

    def __init__(self, residual: Residual) -> None:
        assert residual.explanation.model
        self.residual, self.series = residual, residual.series
        self.response = response_at(residual.explanation.model, self.series.frequency)
        self.moved = residual.left + self.response * residual.flow  # PV, without what the disturbances did
        self.rows = np.flatnonzero(self.series.stirred)
        self.root, self.count = np.sqrt(residual.quiet[self.rows]), float(residual.quiet[self.rows].sum())
        self._pv = self._whitened(residual.filter, self.moved)
        self._tried: dict[Valve, _Trial] = {}

    def of(self, valve: Valve) -> _Trial:
        if valve not in self._tried:
            self._tried[valve] = self._regress(self._pv, self._whitened(self.residual.filter, self._answer(valve)))
        return self._tried[valve]

    def own_cost(self, valve: Valve) -> float:
        """With the noise model that suits it too. That of another valve has learnt some of this one's doings."""
        answer, back = self._answer(valve), np.exp(-1j * self.series.frequency * self.series.period)
        changes = np.array([np.ones(len(back)), 1 - back, *((1 - pole) / (1 - pole * back) for pole in POLES)])
        own = whitening(self.moved - self.of(valve).weights @ changes * answer, self.series, self.residual.quiet)
        return self._regress(self._whitened(own, self.moved), self._whitened(own, answer)).cost

    def _answer(self, valve: Valve) -> Complexes:
        return self.response * self.series.transform(self.series.flow(valve))

    def _whitened(self, by: Complexes, transform: Complexes) -> Floats:
        return np.fft.irfft(by * transform, len(self.series))[self.rows]

    def _regress(self, pv: Floats, answer: Floats) -> _Trial:
        lags = (lfilter([1 - pole], [1, -pole], answer) for pole in POLES)
        scale = np.full(len(answer), answer.std())
        rows = np.array([answer, np.diff(answer, prepend=0), *lags, scale]) * self.root
        weights = np.linalg.lstsq(rows @ rows.T, rows @ (pv * self.root))[0]
        squares = np.square(pv * self.root - weights @ rows).sum()
        return _Trial(float(self.count * np.log(squares + np.finfo(float).tiny)), weights[:-1])


def fit_valve(residual: Residual, excess: float) -> tuple[Valve, float]:
    """The valve, and the relative doubt on the gain that its dead band leaves.

    `excess` says how poorly the model fits. A valve is then as much likelier to be making up for some other fault.
    """
    series, trials = residual.series, _Trials(residual)
    op = series.op_level[series.stirred]
    # A historian's deadband hides small answers just as a valve's does.
    price = excess * PRICE / np.sqrt(series.observed) + PRICE_PER_ROW * trials.count

    grids = {}
    if series.facts.dead_band is None:  # else the input is the measured position, which lies behind the dead band
        grids["dead_band"] = np.r_[0, WIDTHS * np.ptp(op)]
    if series.moves_at_many_levels:
        grids["curve"] = np.linspace(-MOST_BEND, MOST_BEND, 7) / max(np.ptp(op), LEAST_TRAVEL * series.facts.op_span)

    def best(valve: Valve, feature: str) -> Valve:
        least = least_on(lambda value: trials.of(replace(valve, **{feature: value})).cost, grids[feature])
        return replace(valve, **{feature: least})

    # Either feature can pass for part of the other, so the one that explains more goes first.
    valve = Valve(centre=float(np.median(op)))
    for feature in sorted(grids, key=lambda feature: trials.of(best(valve, feature)).cost):
        found = best(valve, feature)
        if (
            trials.of(valve).cost - trials.of(found).cost > price / 2
            and trials.own_cost(valve) - trials.own_cost(found) > price
        ):
            valve = found
    if "dead_band" not in grids:
        return valve, 0.0
    found = valve if valve.dead_band else best(valve, "dead_band")
    if not valve.dead_band and trials.of(valve).cost - trials.of(found).cost < CLOSE:
        return valve, 0.0
    rivals = [trials.of(replace(valve, dead_band=factor * found.dead_band)) for factor in (1, *NEARBY)]
    gains = [rival.gain for rival in rivals if rival.cost <= trials.of(found).cost + CLOSE]
    return valve, float(min(np.abs(np.divide(gains, trials.of(valve).gain or np.inf) - 1).max(), 1))
