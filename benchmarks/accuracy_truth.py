"""Yardsticks computed from the true process. They share no code with the tuning that they judge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from data.demo.simulator import Simulation
from ident.arrays import Floats
from ident.model import Model, Pid

GOOD_MS = 1.6


def time_scale(process: Model) -> float:
    """Dead time plus lags. Unlike the residence time, a lead cannot take it to 0."""
    return process.delay + sum(process.time_constants)


def frequencies(process: Model, points: int = 3000) -> Floats:
    return np.geomspace(1e-4, 30, points) * process.ultimate_frequency


def peak_sensitivity(process: Model, pid: Pid) -> float:
    """Ms, or infinity if the loop is unstable.

    The loop is stable if its characteristic function turns by a quarter for each of its open-loop poles.
    """
    w = frequencies(process)
    difference = 1 + process.frequency_response(w) * pid.frequency_response(w)
    characteristic = difference * np.polyval(process.den, 1j * w) * (1j * w if pid.ti else 1)
    turned = np.unwrap(np.angle(characteristic))
    quarters = (turned[-1] - turned[0]) / (np.pi / 2)
    stable = abs(quarters - (len(process.den) - 1 + bool(pid.ti))) < 1.5
    return float(1 / np.abs(difference).min()) if stable else np.inf


def reference_pi(process: Model) -> Pid:
    """The PI with the most integral action at Ms 1.6, or within 15% of the least Ms that any PI reaches."""
    w, top = frequencies(process, 300), process.ultimate_frequency
    gains = np.sign(process.gain) / abs(process.frequency_response(top)) * np.geomspace(0.05, 0.9, 40)
    kc, ti = (grid.ravel() for grid in np.meshgrid(gains, np.geomspace(0.3, 150, 40) / top))
    ms = 1 / np.abs(1 + kc[:, None] * (1 + 1 / (1j * w * ti[:, None])) * process.frequency_response(w)).min(axis=1)

    def first_stable(order: Floats) -> int:
        return next(int(i) for i in order if peak_sensitivity(process, Pid(kc[i], ti[i])) < 1.1 * ms[i])

    allowed = np.flatnonzero(ms <= max(GOOD_MS, 1.15 * ms[first_stable(np.argsort(ms))]))
    best = first_stable(allowed[np.argsort(-np.abs(kc / ti)[allowed])])
    return Pid(float(kc[best]), float(ti[best]))


def crossover(process: Model, pid: Pid) -> float:
    w = frequencies(process)
    return float(w[np.abs(process.frequency_response(w) * pid.frequency_response(w)) >= 1].max())


def model_error(process: Model, reference: Pid, model: Model) -> float:
    """The mean relative error of the frequency response, from a fifth of the reference's crossover to twice it."""
    w = crossover(process, reference) * np.geomspace(0.2, 2, 40)
    return float(np.mean(np.abs(model.frequency_response(w) / process.frequency_response(w) - 1)))


def load_error(process: Model, pid: Pid, scan: float) -> float:
    """The integral of absolute error after a small step of load."""
    length = 40 * max(time_scale(process), pid.ti or 0)
    loop = Simulation(process, pid, scan=scan, length=length, noise=0, rng=np.random.default_rng(0))
    loop.upset(0, 0.1)
    signals = loop.run()
    return float(np.abs(signals.pv - signals.sp).sum() * scan)


def sampled(process: Model, scan: float) -> Model:
    """The process as a controller with this scan sees it: holding OP costs half a scan."""
    return replace(process, delay=process.delay + scan / 2)
