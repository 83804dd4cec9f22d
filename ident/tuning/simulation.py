"""Closed-loop step responses, by inverting their Laplace transforms numerically, so that dead time stays exact."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ident.arrays import Complexes, Floats
from ident.model import Model, Pid
from ident.tuning.nyquist import Curves, loop_band, on_axis, pids_at, process_at
from ident.tuning.results import Responses

DAMPING = 5.0  # nepers over the duration: the transform's periodic images are down by exp(-2 * DAMPING)
SETTLED = 0.02  # of the largest deviation
CROSSOVER_TIMES = 40.0  # a well-damped loop has long settled after this many times 1/crossover
MOST_POINTS = 16384
MOST_GROWTH = 4.0  # nepers: an unstable response is shown until it has grown about fifty-fold
DIED_OUT = 0.01  # of the error may lie in the second half of the horizon
HORIZON_STEP = 1.05  # a ratio at which the search ends


@dataclass(frozen=True)
class _Inversion:
    """A Fourier series for the Bromwich integral, on a line to the right of every pole."""

    duration: float
    points: int
    growth: float = 0.0  # a bound on the real part of the poles

    @property
    def s(self) -> Complexes:
        return self.growth + DAMPING / self.duration + on_axis(np.pi / self.duration * np.arange(self.points + 1))

    @property
    def time(self) -> Floats:
        return np.arange(self.points) * self.duration / self.points

    def step_response(self, transfer: Complexes) -> Floats:
        s = self.s
        # Averaging over neighbouring samples keeps a jump from ringing.
        window = (1 + np.cos(np.linspace(0, np.pi, self.points + 1))) / 2
        damped = np.fft.irfft(transfer * (window / s))[..., : self.points]
        return np.asarray(damped * np.exp(s[0].real * self.time) * (self.points / self.duration))


def _enough_points(duration: float, fast: float) -> int:
    return int(np.clip(2 ** np.ceil(np.log2(4 * duration * fast)), 256, MOST_POINTS))


def load_errors(
    model: Model, controllers: Callable[[Complexes], Complexes], integral_gains: Floats, slow: float, fast: float
) -> tuple[Floats, Floats]:
    """The integrated absolute error and the peak error after a unit load step, for each of some stable loops.

    `slow` and `fast` are the lowest and highest frequencies at which the loops move. The integrated error is exactly
    1/integral gain, so only the lobes on the far side of the set-point need simulating, and a creeping tail does not.
    """
    duration = CROSSOVER_TIMES / slow + 2 * model.delay
    side = np.where(integral_gains < 0, -1.0, 1.0)[:, None]
    for _ in range(6):
        inversion = _Inversion(duration, _enough_points(duration, fast))
        process = process_at(model, inversion.s)
        error = side * inversion.step_response(process / (1 + process * controllers(inversion.s)))
        lobes = np.maximum(-error, 0) * duration / inversion.points
        with np.errstate(divide="ignore"):
            iae = 1 / np.abs(integral_gains) + 2 * lobes.sum(axis=1)
        if (lobes[:, inversion.points // 2 :].sum(axis=1) < DIED_OUT * iae).all():
            break
        duration *= 3  # still ringing
    return iae, np.abs(error).max(axis=1)


def _is_stable(model: Model, pid: Pid, shift: float = 0.0) -> bool:
    """Whether every closed-loop pole lies left of `shift`."""
    curves = Curves.of([model], *loop_band(model, [pid]), per_decade=100)
    if shift:
        s = shift + on_axis(curves.w)
        turns = np.array([(model.poles.real > shift).sum()], float)
        curves = Curves(curves.w, process_at(model, s)[None], curves.blurred, turns)
    loops = curves.loops(pids_at([pid], shift + on_axis(curves.w)))
    return bool(curves.stable(loops, integral=bool(pid.ti) and not shift)[0, 0])


def _growth_rate(model: Model, pid: Pid) -> float:
    """An upper bound, within a few per cent, on how fast an unstable loop runs away; 0 for a stable one."""
    if _is_stable(model, pid):
        return 0.0
    low, high = loop_band(model, [pid])
    low /= 1000
    while high > HORIZON_STEP * low:
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if _is_stable(model, pid, middle) else (middle, high)
    return high


def _responses(model: Model, pid: Pid, inversion: _Inversion, p_on_pv: bool, d_on_pv: bool) -> Floats:
    s = inversion.s
    process, feedback = process_at(model, s), pids_at([pid], s)[0]
    forward = feedback - pid.kc * (p_on_pv + d_on_pv * pid.td * s / (pid.tf * s + 1))
    transfers = np.array([forward * process, forward, process, -feedback * process]) / (1 + feedback * process)
    return inversion.step_response(transfers)


def settling_horizon(model: Model, pids: Sequence[Pid]) -> float:
    """A duration in seconds that shows these loops settling, without a sluggish one squeezing the others flat."""
    times = []
    for pid in pids:
        if not _is_stable(model, pid):
            continue
        w = np.geomspace(*loop_band(model, [pid]), 200)
        within = w[np.abs(pid.frequency_response(w) * model.frequency_response(w)) < 1]
        slow = within[0] if pid.ti and len(within) else 1 / max(model.delay, *model.time_constants, 1 / w[-1])
        inversion = _Inversion(CROSSOVER_TIMES / slow + 2 * model.delay + 5 * (pid.ti or 0), 1024)
        load = _responses(model, pid, inversion, False, True)[2]
        distance = np.abs(load - (0 if pid.ti else load[-1]))
        times.append(1.2 * inversion.time[np.flatnonzero(distance >= SETTLED * distance.max())[-1]] + model.delay)
    if not times:
        return 10 * (model.delay + sum(model.time_constants)) or 1.0
    return float(min(max(times), 4 * min(times)))


def simulate_loop(
    model: Model,
    pid: Pid,
    *,
    duration: float | None = None,
    points: int = 300,
    p_on_pv: bool = False,
    d_on_pv: bool = True,
) -> Responses:
    """The linear loop's set-point and load responses, from rest. Those of an unstable loop end once it has run away.

    Args:
        model: The process: PV units per OP unit, with times in seconds.
        pid: The settings: gain in OP units per PV unit, times in seconds.
        duration: Seconds. By default until the loop has settled.
        points: Samples in each trace.
        p_on_pv: Proportional action is on PV, so a set-point step gives no kick.
        d_on_pv: The same for derivative action.

    Source: the closed loop's Laplace transforms, inverted numerically so that the dead time stays exact.
    """
    if points < 2 or (duration is not None and not duration > 0):
        raise ValueError("A simulation needs a duration above zero and at least two points")
    duration = duration or settling_horizon(model, [pid])
    growth = _growth_rate(model, pid)
    if growth:
        duration = min(duration, MOST_GROWTH / growth + model.delay)
    every = 8  # keeps the smoothing of jumps well within one returned sample
    inversion = _Inversion(duration, points * every, growth)
    traces = _responses(model, pid, inversion, p_on_pv, d_on_pv)[:, ::every].copy()
    traces[:, 0] = 0
    return Responses(inversion.time[::every], *traces)
