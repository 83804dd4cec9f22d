"""The settings with the least load-step error whose sensitivity peaks stay within limits on every plausible model.

For given integral and derivative times, the gains that break a peak limit at one frequency form an interval that is
known in closed form. So only the times are searched, and for each the highest allowed gains are exact. Few models
ever bind: the search starts from the best model, and adds whichever other one the answer fails on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ident.arrays import Complexes, Floats, Ints
from ident.model import Model, Pid
from ident.tuning.forms import Algorithm, Form, series_pid
from ident.tuning.nyquist import Curves, on_axis, pids_at
from ident.tuning.proof import noise_gain
from ident.tuning.simulation import load_errors

PER_DECADE = 40  # frequencies; peaks up to 2 are then right to about 0.2%
TI_STEP, TD_STEP = 1.3, 1.7  # ratios between neighbours on the first grid
MOST_TD_OVER_TI = 0.4  # beyond this the zeros are so lightly damped that small typing errors matter
HIGHEST_PEAK = 12.0  # where the search for the least reachable peak gives up
BATCH = 12  # settings that are simulated at once

# Tolerances of the search.
STRONG_LOOP = 3  # a loop gain
PEAK_STEP = 1.01  # a ratio
GAIN_STEP = 1.1  # a ratio
WITHIN_LIMIT = 1.001  # a ratio


@dataclass(frozen=True)
class Limits:
    peak: float  # on Ms and Mt, for the best model
    worst_peak: float  # the same for every plausible model
    noise_gain: float  # OP's jitter per unit of measurement noise


@dataclass(frozen=True, eq=False)
class _Shapes:
    """Controllers of unit gain."""

    times: list[tuple[float, float]]  # integral and derivative time, as typed in a standard or series form
    pids: list[Pid]
    response: Complexes
    noise_gains: Floats


def ultimate_pace(model: Model) -> float:
    """The ultimate frequency once unstable poles are mirrored, which every model with dead time has."""
    poles = model.poles
    if (poles.real > 0).any():
        model = Model(model.num, tuple(np.poly(-np.abs(poles.real) + 1j * poles.imag).real), model.delay)
    pace = model.ultimate_frequency
    return pace if np.isfinite(pace) else 1 / model.delay


class Search:
    """Designs for one set of models, the best one first. All need dead time, or three lags."""

    def __init__(
        self, models: Sequence[Model], form: Form, period: float, least_noise_gain: float, fastest: float | None = None
    ) -> None:
        """`fastest` is the highest crossover frequency allowed, in rad/s."""
        self.model, self.form, self.period, self.fastest = models[0], form, period, fastest
        self.sign = float(np.sign(self.model.gain))
        self.pace = ultimate_pace(self.model)
        # Noise may hold the gain so low that the loop crosses over far below the ultimate frequency.
        w = self.pace * np.logspace(-5, 0, 40)
        strong = w[np.abs(self.model.frequency_response(w)) * least_noise_gain >= STRONG_LOOP]
        slowest = min(self.pace, 3 * strong[-1]) if len(strong) else self.pace
        lags = self.model.time_constants
        if not len(strong) and lags:
            slowest = min(slowest, 100 / lags[0])
        slowest = min(slowest, 3 * (fastest or np.inf))
        self.longest_ti = 300 / slowest
        delays = [model.delay for model in models if model.delay] or [1 / self.pace]
        self.curves = Curves.of(models, min(slowest / 400, 0.05 / max(delays)), 40 * self.pace, PER_DECADE)
        self._ringing = float(self.model.poles.imag.max(initial=0))  # a load excites this, whatever the controller
        self._binding = [0]
        self._grids: dict[bool, _Shapes] = {}

    def best(self, limits: Limits, *, derivative: bool) -> Pid | None:
        """The optimum, or None if no settings keep within the limits."""
        found = self._solve(self._grid(derivative), limits, optimal=True)
        if found is None:
            return None
        ti, td = found[1]
        nearby = [
            (ti * TI_STEP**i, td * TD_STEP**j)
            for i in np.linspace(-1, 1, 11)
            for j in (np.linspace(-2 / 3, 2 / 3, 5) if td else [0])
        ]
        return (self._solve(self._shapes(nearby), limits, optimal=True) or found)[0]

    def reachable(self, limits: Limits, *, derivative: bool) -> bool:
        return self._solve(self._grid(derivative), limits, optimal=False) is not None

    def least_peak(self, *, derivative: bool) -> float:
        """The lowest limit that any settings keep on all the models, to 2%; infinite if above `HIGHEST_PEAK`."""
        low, high = 1.1, np.inf
        trial = HIGHEST_PEAK
        while trial < high / PEAK_STEP and low < HIGHEST_PEAK:
            found = self.reachable(Limits(trial, trial, np.inf), derivative=derivative)
            low, high = (low, trial) if found else (trial, high)
            trial = 2 / (1 / low + 1 / high)
        return float(high)

    def least_noise_gain(self, limits: Limits, *, derivative: bool) -> float:
        """The least noise gain that keeps the peak limits, to 10%; 0 if none does."""
        found = self._solve(self._grid(derivative), limits, optimal=False)
        if found is None:
            return 0.0
        high = noise_gain(found[0], self.period)
        low = high / 100
        while high > GAIN_STEP * low:
            trial = float(np.sqrt(low * high))
            enough = self.reachable(replace(limits, noise_gain=trial), derivative=derivative)
            low, high = (low, trial) if enough else (trial, high)
        return high

    def _grid(self, derivative: bool) -> _Shapes:
        if derivative not in self._grids:
            tds = [0.0]
            if derivative:
                # Derivative action makes up for the lags after the main one, or for part of the dead time.
                minor = self.model.time_constants[0 if self.model.den[-1] == 0 else 1 :]
                tds += list(_ladder(0.2 / self.pace, max(1.5 / self.pace, *minor, 0.0), TD_STEP))
            tis = _ladder(0.1 / self.pace, self.longest_ti, TI_STEP)
            self._grids[derivative] = self._shapes([(ti, td) for td in tds for ti in tis])
        return self._grids[derivative]

    def _shapes(self, times: list[tuple[float, float]]) -> _Shapes:
        ratio, series = self.form.filter_ratio, self.form.algorithm is Algorithm.SERIES
        times = [(float(ti), float(td)) for ti, td in times if td <= ti * (1 if series else MOST_TD_OVER_TI)]
        pids = [series_pid(self.sign, *t, ratio) if series else Pid(self.sign, *t, ratio * t[1]) for t in times]
        noise_gains = np.array([noise_gain(pid, self.period) for pid in pids])
        return _Shapes(times, pids, pids_at(pids, on_axis(self.curves.w)), noise_gains)

    def _solve(self, shapes: _Shapes, limits: Limits, *, optimal: bool) -> tuple[Pid, tuple[float, float]] | None:
        allowed = np.r_[limits.peak, np.full(len(self.curves.turns) - 1, limits.worst_peak)]
        caps = limits.noise_gain / shapes.noise_gains
        if self.fastest:
            at_fastest = pids_at(shapes.pids, on_axis([self.fastest]))[:, 0] * self.model.frequency_response(
                self.fastest
            )
            caps = np.minimum(caps, 1 / np.abs(at_fastest))
        while True:
            binding = self.curves.only(self._binding)
            rows, gains = _highest_gains(binding.loops(shapes.response), allowed[self._binding], caps)
            chosen = self._choose(binding, shapes, rows, gains, optimal)
            if chosen is None:
                return None
            row, gain = rows[chosen], gains[chosen]
            excess = np.maximum(*self.curves.peaks(gain * shapes.response[[row]]))[0] / allowed
            excess[self._binding] = 0
            if excess.max() <= WITHIN_LIMIT:
                return replace(shapes.pids[row], kc=float(gain * shapes.pids[row].kc)), shapes.times[row]
            self._binding.append(int(excess.argmax()))

    def _choose(self, binding: Curves, shapes: _Shapes, rows: Ints, gains: Floats, optimal: bool) -> int | None:
        """The stable one with the least error. No error is below 1/integral gain, so most need no simulation."""
        integral_gains = gains * np.array([pid.kc / (pid.ti or np.inf) for pid in shapes.pids])[rows]
        order = np.argsort(-np.abs(integral_gains))
        best, least = None, np.inf
        for first in range(0, len(order), BATCH):
            batch = order[first : first + BATCH]
            batch = batch[1 / np.abs(integral_gains[batch]) < least]
            if not len(batch):
                break
            loops = binding.loops(gains[batch, None] * shapes.response[rows[batch]])
            stable = binding.stable(loops).all(axis=1)
            if not stable.any():
                continue
            batch = batch[stable]
            if not optimal:
                return int(batch[0])
            crossovers = binding.w[(np.abs(loops[stable, 0]) < 1).argmax(axis=1)]
            pids = [replace(shapes.pids[rows[i]], kc=gains[i] * shapes.pids[rows[i]].kc) for i in batch]
            errors, _ = load_errors(
                self.model,
                partial(pids_at, pids),
                integral_gains[batch],
                crossovers.min(),
                max(min(self.pace, 3 * crossovers.max()), self._ringing),
            )
            if errors.min() < least:
                best, least = int(batch[errors.argmin()]), errors.min()
        return best


def _ladder(low: float, high: float, step: float) -> Floats:
    return low * step ** np.arange(np.ceil(np.log(high / low) / np.log(step)) + 1)


def _highest_gains(loops: Complexes, peaks: Floats, caps: Floats) -> tuple[Ints, Floats]:
    """The top of every range of gains that keeps the limits, and its shape. `loops` is by shape, model and frequency.

    With c the cosine of L's angle from -180 degrees, |S| > M once |L| passes a = c - sqrt(c^2 - 1 + 1/M^2), and
    |T| > M until it passes 1/a. Whether a range is a stable one is left to the caller.
    """
    size = np.abs(loops)
    cosine = -loops.real / size
    edge = np.sqrt(1 - 1 / peaks**2)
    inside = cosine > edge[:, None]
    opens = inside.copy()
    opens[..., 1:] &= ~inside[..., :-1]
    shape, model, _ = np.nonzero(inside)
    starts = np.flatnonzero(opens[inside])
    c, size = cosine[inside], size[inside]
    a = c - np.sqrt(c**2 - edge[model] ** 2)

    # Neighbouring frequencies forbid overlapping intervals. Lay each shape's merged ones out in a row, after its cap.
    owner = shape[starts]
    column = 1 + np.arange(len(owner)) - np.searchsorted(owner, owner)
    low, high = np.full((2, len(loops), column.max(initial=0) + 1), np.inf)
    low[:, 0] = caps
    if len(starts):
        low[owner, column] = np.minimum.reduceat(a / size, starts)
        high[owner, column] = np.maximum.reduceat(1 / (a * size), starts)
    covered = ((low[:, :, None] > low[:, None, :]) & (low[:, :, None] < high[:, None, :])).any(axis=2)
    rows, columns = np.nonzero(np.isfinite(low) & ~covered)
    return rows, low[rows, columns]
