"""Laplace transforms of a recorded set-point step, to the right of the imaginary axis where they converge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import Complexes, Floats, noise_level
from ident.estimate import Note
from ident.methods.result import PoorDataError
from ident.methods.samples import EvenSamples, first_crossing
from ident.model import Pid

FEWEST_AFTER = 10  # samples after the step
SETTLED = 0.05  # of the change; how far the means of the record's last two fifths may differ

# Not the paper's: these guard against noise and rounding.
SETPOINT_MOVED = 0.02  # of the set-point's range
CLEAR_SIGMAS, LEAST_CHANGE = 4, 1e-3  # standard errors; of PV's range
SETTLED_SIGMAS = 3  # standard errors


@dataclass(frozen=True)
class SetpointResponse:
    """Deviations from rest, from the step on. Time is in units of `rise`, and PV in units of its final change."""

    y: Floats
    u: Floats | None  # None where the controller stands in for it
    controller: Pid | None  # in the same units
    step: float
    period: float
    rise: float  # seconds to 63% of the change
    gain_unit: float  # PV units per OP unit of a gain of 1

    @property
    def length(self) -> float:
        return (len(self.y) - 1) * self.period

    def transforms(self, s: Complexes, n: int = 0) -> tuple[Complexes, Complexes]:
        """The n-th derivatives of Y and U, n up to 2, at evenly spaced s."""
        t = np.arange(len(self.y)) * self.period
        kernel = np.empty((len(s), len(t)), complex)
        kernel[0] = (-t) ** n * np.exp(-s[0] * t)
        turn = np.exp(-(s[1] - s[0]) * t) if len(s) > 1 else 1
        for i in range(1, len(s)):
            kernel[i] = kernel[i - 1] * turn
        # Beyond the record each signal stays at its final value. Without this tail a short record biases the lag.
        end = self.length
        tail = np.exp(-s * end) * (1 / s, -end / s - 1 / s**2, end**2 / s + 2 * end / s**2 + 2 / s**3)[n]
        ends = (kernel[:, 0] * self.y[0] + kernel[:, -1] * self.y[-1]) / 2
        y = (kernel @ self.y - ends) * self.period + final_value(self.y) * tail
        if self.u is None:
            return y, self._controller_output(s, n, y)
        # OP is held, so each value weighs in at the middle of its interval.
        middle = (-(t[:-1] + self.period / 2)) ** n * self.u[:-1] * self.period
        decay = kernel[:, :-1] if n == 0 else np.exp(-np.outer(s, t[:-1]))
        return y, decay @ middle * np.exp(-s * self.period / 2) + final_value(self.u) * tail

    def _controller_output(self, s: Complexes, n: int, y: Complexes) -> Complexes:
        """U = C (h/s - Y) and its derivatives by the product rule, which is eqs 14 to 24 in a shorter form."""
        assert self.controller is not None
        kc, td, tf = self.controller.kc, self.controller.td, self.controller.tf
        reset, f = 1 / self.controller.ti if self.controller.ti else 0.0, tf * s + 1
        c = (1 + reset / s + td * s / f, td / f**2 - reset / s**2, 2 * (reset / s**3 - td * tf / f**3))
        setpoint = (self.step / s, -self.step / s**2, 2 * self.step / s**3)
        error = [setpoint[k] - (y if k == n else self.transforms(s, k)[0]) for k in range(n + 1)]
        weights = ((1,), (1, 1), (1, 2, 1))[n]
        return np.asarray(kc * sum(weights[k] * c[n - k] * error[k] for k in range(n + 1)))

    def log_derivatives(self, alpha: float) -> tuple[float, float, float]:
        """G, (ln G)' and (ln G)'' at s = alpha."""
        (y0, u0), (y1, u1), (y2, u2) = (np.real(self.transforms(np.array([alpha + 0j]), n))[:, 0] for n in range(3))
        if y0 == 0 or u0 == 0:
            raise PoorDataError("no_solution", "A transform vanishes at this alpha; choose another.")
        return float(y0 / u0), float(y1 / y0 - u1 / u0), float(y2 / y0 - (y1 / y0) ** 2 - u2 / u0 + (u1 / u0) ** 2)

    def action(self) -> int:
        """The sign of the controller's gain, from how OP first answers the error."""
        if self.controller is not None:
            return 1 if self.controller.kc > 0 else -1
        s = np.array([4 + 0j])
        y, u = self.transforms(s)
        return 1 if (u / (self.step / s - y))[0].real > 0 else -1


def final_value(values: Floats) -> float:
    return float(values[-(len(values) // 5) :].mean())


def measure_response(
    samples: EvenSamples, step_time: float | None, controller: Pid | None, notes: list[Note]
) -> SetpointResponse:
    sp, pv, op = samples.sp, samples.pv, samples.op
    if step_time is not None:
        first = int(np.ceil((step_time - samples.start) / samples.period - 1e-6))
    elif np.ptp(sp) > 0:
        first = int(np.argmax(np.abs(sp - sp[0]) > SETPOINT_MOVED * np.ptp(sp)))
    else:
        raise PoorDataError("no_move", "The set-point does not move. The record must begin before the step.")
    if first < 1 or len(pv) - first < FEWEST_AFTER:
        message = f"The record needs a sample before the step and {FEWEST_AFTER} after it."
        raise PoorDataError("too_few_samples", message)

    y, sigma = pv[first:] - pv[:first].mean(), noise_level(pv)
    change, fifth = final_value(y), len(y) // 5
    if abs(change) <= max(CLEAR_SIGMAS * sigma * np.sqrt(1 / first + 1 / fifth), LEAST_CHANGE * np.ptp(y)):
        raise PoorDataError("no_response", f"PV ends {change:.3g} from where it began, with noise of {sigma:.3g}.")
    y = y / change
    if abs(y[-2 * fifth : -fifth].mean() - 1) > SETTLED + SETTLED_SIGMAS * sigma / abs(change) * np.sqrt(2 / fifth):
        notes.append(Note("not_settled", "PV still moves at the end of the record, which biases the model."))
    width = len(y) // 800 * 2 + 1
    rise = max(first_crossing(np.convolve(y, np.ones(width) / width, "same"), 0.632), 1.0) * samples.period
    step = float(final_value(sp[first:]) - sp[0]) / change if len(sp) else 1.0

    if len(op):
        u = op[first:] - op[:first].mean()
        op_unit = float(np.abs(u).max()) * np.sign(change)
        if np.ptp(op) == 0 or op_unit == 0:
            raise PoorDataError("no_move", "OP does not answer the set-point; the loop may be in manual.")
        return SetpointResponse(y, u / op_unit, None, step, samples.period / rise, rise, change / op_unit)
    assert controller is not None
    if np.ptp(sp[first:]) > SETPOINT_MOVED * np.ptp(sp):
        raise PoorDataError("not_a_step", "The set-point does not make one sharp step. Give the recorded OP instead.")
    ti = controller.ti / rise if controller.ti else None
    scaled = Pid(float(np.sign(controller.kc)), ti, controller.td / rise, controller.tf / rise)
    return SetpointResponse(y, None, scaled, step, samples.period / rise, rise, 1 / abs(controller.kc))
