"""Stability and sensitivity peaks from the Nyquist curve, for many models and controllers at once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ident.arrays import Complexes, Floats, Ints, Mask
from ident.model import Model, Pid

BLUR = 0.5  # radians of dead-time phase from one frequency to the next, beyond which the curve cannot be followed
LIGHT_DAMPING = 0.2  # a resonance below this is too narrow for a logarithmic grid
TAIL = np.logspace(-10, 0, 20, endpoint=False)  # sparse points below the grid, where only the winding matters


def on_axis(w: ArrayLike) -> Complexes:
    """The points s = jw."""
    return np.asarray(w, complex) * 1j


def process_at(model: Model, s: Complexes) -> Complexes:
    """The model's transfer function at any points of the complex plane."""
    return np.asarray(np.polyval(model.num, s) / np.polyval(model.den, s) * np.exp(-model.delay * s))


def pids_at(pids: Sequence[Pid], s: Complexes) -> Complexes:
    """The controllers' transfer functions, a row for each."""
    kc, reset, td, tf = np.array([(p.kc, 1 / p.ti if p.ti else 0.0, p.td, p.tf) for p in pids]).T[:, :, None]
    shape = 1 + reset * (1 / s)
    return np.asarray(kc * (shape + td * s / (tf * s + 1) if td.any() else shape))


def frequency_grid(poles: Iterable[complex], low: float, high: float, per_decade: int) -> Floats:
    """Frequencies from `low` to `high`, closer around the resonances among `poles`, above a sparse tail."""
    parts = [
        low * TAIL,
        np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2),
    ]
    for pole in poles:
        if pole.imag > 0 and (damping := abs(pole.real / pole)) < LIGHT_DAMPING:
            phases = np.linspace(-1.45, 1.45, per_decade // 2)
            parts.append(abs(pole) * np.exp(max(damping, 1e-6) * np.tan(phases)))
    return np.unique(np.concatenate(parts))


def loop_band(model: Model, pids: Sequence[Pid]) -> tuple[float, float]:
    """The frequencies between which these loops can come near -1: around every corner and every crossover."""
    times = [model.delay, *model.time_constants, abs(model.lead), *(t for p in pids for t in (p.ti, p.td, p.tf))]
    corners = [1 / time for time in times if time] or [1.0]
    w = np.geomspace(min(corners) * 1e-8, max(corners) * 1e8, 100)
    above = np.abs(pids_at(pids, on_axis(w)) * process_at(model, on_axis(w))) > 1
    crossings = np.flatnonzero((above[:, 1:] != above[:, :-1]).any(axis=0))
    marks = [*corners, *w[crossings], *w[crossings + 1]]
    return min(marks) / 10, max(marks) * 30


@dataclass(frozen=True, eq=False)
class Curves:
    """Several models' frequency responses on one grid, a row for each."""

    w: Floats
    response: Complexes
    blurred: Mask  # where dead time turns the curve faster than the grid follows
    turns: Floats  # the half turns that 1 + L makes in a stable loop, before the controller's integrator

    @classmethod
    def of(cls, models: Sequence[Model], low: float, high: float, per_decade: int) -> Curves:
        poles = [model.poles for model in models]
        every_pole = np.concatenate(poles)
        # A rival with a very slow pole may come near -1 far below where the best model does.
        slowest = np.abs(every_pole[every_pole != 0]).min(initial=np.inf)
        w = frequency_grid(every_pole, float(np.clip(slowest / 5, low * 1e-5, low)), high, per_decade)
        return cls(
            w,
            np.array([process_at(model, on_axis(w)) for model in models]),
            np.outer([model.delay for model in models], np.diff(w, prepend=w[0])) > BLUR,
            np.array([(p == 0).sum() / 2 + (p.real > 1e-12 * np.abs(p)).sum() for p in poles]),
        )

    def only(self, rows: Ints | list[int]) -> Curves:
        return Curves(self.w, self.response[rows], self.blurred[rows], self.turns[rows])

    def loops(self, controllers: Complexes) -> Complexes:
        """L by controller, model and frequency. Where the curve is blurred it passes every phase: take the worst."""
        loop = controllers[:, None, :] * self.response
        loop[:, self.blurred] = -np.abs(loop[:, self.blurred])
        return loop

    def stable(self, loops: Complexes, *, integral: bool = True) -> Mask:
        """The Nyquist criterion, by controller and model."""
        distance = 1 + loops
        above = distance.imag >= 0
        c, m, i = np.nonzero(above[..., 1:] != above[..., :-1])
        before, after = distance[c, m, i], distance[c, m, i + 1]
        left = (before * after.conj()).imag * (before.imag - after.imag) < 0  # the chord passes left of -1
        turned = np.angle(distance[..., -1]) - np.angle(distance[..., 0] + 0j)
        np.add.at(turned, (c[left], m[left]), np.where(above[c, m, i], 2 * np.pi, -2 * np.pi)[left])
        unstable_poles = self.turns + integral / 2 - turned / np.pi
        return np.asarray((unstable_poles < 0.25) & ~(self.blurred & (distance.real <= 0)).any(axis=-1))

    def peaks(self, controllers: Complexes, *, integral: bool = True) -> tuple[Floats, Floats]:
        """Ms and Mt by controller and model; infinite where the loop is unstable."""
        loops = self.loops(controllers)
        stable = self.stable(loops, integral=integral)
        size = loops.real**2 + loops.imag**2
        sensitivity = 1 / np.maximum(size + 2 * loops.real + 1, 1e-24)
        ms, mt = np.sqrt(sensitivity.max(axis=-1)), np.sqrt((size * sensitivity).max(axis=-1))
        return np.where(stable, ms, np.inf), np.where(stable, mt, np.inf)
