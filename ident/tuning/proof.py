"""The proof of one controller on one model: stability, peaks, margins and the load-step error."""

from __future__ import annotations

import numpy as np

from ident.arrays import Complexes, Floats
from ident.model import Model, Pid
from ident.tuning.nyquist import Curves, loop_band, on_axis, pids_at, process_at
from ident.tuning.results import Proof
from ident.tuning.simulation import load_errors

PER_DECADE = 100  # interpolated margins are then good to about 0.1%
CONTROLLER_PERIOD = 1.0  # seconds: how often a control system commonly runs a PID block


def prove(model: Model, pid: Pid) -> Proof:
    """Stability by the Nyquist criterion with the exact dead time, and a stable loop's margins and load response.

    Args:
        model: The process: PV units per OP unit, with times in seconds.
        pid: The settings: gain in OP units per PV unit, times in seconds.

    Source: the margins and sensitivity peaks as defined in Åström and Hägglund, *Advanced PID Control* (2006).

    >>> proof = prove(Model((1,), (60, 1), delay=20), Pid(1.5, 60))
    >>> proof.stable, round(proof.ms, 2), round(proof.gain_margin, 2), round(proof.phase_margin, 1)
    (True, 1.59, 3.14, 61.4)
    """
    return prove_on(Curves.of([model], *loop_band(model, [pid]), PER_DECADE), model, pid)


def prove_on(curve: Curves, model: Model, pid: Pid) -> Proof:
    """`prove`, given the model's curve on a grid that covers the loop."""
    w, clear = curve.w, ~curve.blurred[0]
    loops = curve.loops(pids_at([pid], on_axis(w)))
    if not curve.stable(loops, integral=bool(pid.ti))[0, 0]:
        return Proof(stable=False)
    loop = loops[0, 0]
    ms, mt, peak_frequency = _peaks(model, pid, w, loop, int(clear.sum()))

    followed = clear[1:] & clear[:-1]
    log_loop = np.log(np.abs(loop) + 1e-300) + 1j * np.angle(-loop)  # the angle is measured from -180 degrees
    step = np.diff(log_loop)
    step = step.real + 1j * ((step.imag + np.pi) % (2 * np.pi) - np.pi)
    _, at_180 = _crossings(w, log_loop, step, np.where(followed, _zero_share(log_loop.imag[:-1], step.imag), np.nan))
    crossovers, on_circle = _crossings(w, log_loop, step, _zero_share(log_loop.real[:-1], step.real))
    gains = np.r_[np.exp(at_180.real), np.abs(loop[~clear])]
    if not pid.ti and model.den[-1] and loop[0].real < 0:  # the curve starts on the negative axis
        gains = np.r_[gains, abs(loop[0])]
    lag_to_go = on_circle.imag % (2 * np.pi)
    margins = np.minimum(lag_to_go, 2 * np.pi - lag_to_go)
    crosses = bool(len(crossovers))

    own_pace = 1 / (max(model.delay, *model.time_constants, 0.0) or 1.0)
    slow = crossovers[0] if crosses else own_pace
    fast = max(crossovers[-1], min(peak_frequency, 10 * crossovers[-1])) if crosses else 4 * own_pace
    integral_gain = np.array([pid.kc / pid.ti if pid.ti else 0.0])
    iae, load_peak = load_errors(model, lambda s: pids_at([pid], s), integral_gain, slow, 2 * fast)
    return Proof(
        stable=True,
        ms=ms,
        mt=mt,
        gain_margin=float(1 / gains[gains < 1].max()) if (gains < 1).any() else None,
        gain_reduction_margin=float(gains[gains > 1].min()) if (gains > 1).any() else None,
        phase_margin=float(np.degrees(margins.min())) if crosses else None,
        delay_margin=0.0 if abs(loop[-1]) >= 1 else float((lag_to_go / crossovers).min()) if crosses else None,
        crossover=float(crossovers[margins.argmin()]) if crosses else None,
        peak_frequency=peak_frequency,
        iae=float(iae[0]) if pid.ti else None,
        load_peak=float(load_peak[0]),
    )


def _peaks(model: Model, pid: Pid, w: Floats, loop: Complexes, clear: int) -> tuple[float, float, float]:
    """Ms, Mt and the frequency of Ms. A loop near instability has a peak narrower than the grid, so look closer."""
    i = int(np.abs(1 + loop).argmin())
    if 0 < i < clear - 1:
        close = np.linspace(w[i - 1], w[i + 1], 81)
        w, loop = np.r_[w, close], np.r_[loop, pid.frequency_response(close) * process_at(model, on_axis(close))]
    sensitivity = 1 / np.abs(1 + loop)
    return max(float(sensitivity.max()), 1.0), float((sensitivity * np.abs(loop)).max()), float(w[sensitivity.argmax()])


def _zero_share(start: Floats, step: Floats) -> Floats:
    """How far along each step a straight line passes zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return -start / step


def _crossings(w: Floats, log_loop: Complexes, step: Complexes, share: Floats) -> tuple[Floats, Complexes]:
    i = np.flatnonzero((share > 0) & (share <= 1))
    return w[i] * (w[i + 1] / w[i]) ** share[i], log_loop[i] + share[i] * step[i]


def noise_gain(pid: Pid, period: float) -> float:
    """OP's jitter per unit of white measurement noise, which is too quick for the loop or the integral to act on.

    The controller is taken to run once a second, or at the data's `period` if that is shorter.
    """
    step = min(period, CONTROLLER_PERIOD)
    kick, memory = pid.td / (pid.tf + step), pid.tf / (pid.tf + step)
    return abs(pid.kc) * ((1 + kick) ** 2 + kick**2 * (1 - memory) / (1 + memory)) ** 0.5
