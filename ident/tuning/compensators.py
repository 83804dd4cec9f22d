"""Thyagarajan and Yu's two model-based controllers, and whether they pay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import Complexes
from ident.model import Model
from ident.text import readable_duration
from ident.tuning.nyquist import Curves, on_axis
from ident.tuning.reduction import RuleDoesNotApply, equal_lags, half_rule
from ident.tuning.results import Compensator
from ident.tuning.simulation import load_errors

WORTHWHILE = 0.1  # of the load-step error: less does not repay building and keeping a special block


@dataclass(frozen=True)
class InternalModelController:
    """``(tau s + 1)^n / (gain ((filter_time s + 1)^n - exp(-dead_time s)))``, acting on SP - PV."""

    gain: float
    time_constant: float
    order: int
    dead_time: float
    filter_time: float

    def at(self, s: Complexes) -> Complexes:
        """The transfer function at points of the complex plane."""
        # Written so that the difference does not cancel to nothing near s = 0.
        rise = np.polyval([*np.poly([-1.0] * self.order)[:-1], 0], self.filter_time * s)
        return (
            np.asarray((self.time_constant * s + 1) ** self.order / (rise - np.expm1(-self.dead_time * s))) / self.gain
        )

    @property
    def integral_gain(self) -> float:
        return 1 / (self.gain * (self.order * self.filter_time + self.dead_time))


def dead_time_compensator(model: Model) -> InternalModelController:
    """A Smith predictor for a dead time longer than the lag, with lambda twice the lag.

    Args:
        model: The process: PV units per OP unit, with times in seconds.

    Source: Thyagarajan and Yu, "Improved Autotuning Using the Shape Factor from Relay Feedback" (2003), eqs. 50, 51.
    """
    m = half_rule(model)
    if not 1 <= m.ratio < np.inf:
        raise RuleDoesNotApply("The compensator is for a lag with a dead time that is longer")
    return InternalModelController(m.gain, m.lag, 1, m.dead_time, 2 * m.lag)


def high_order_imc(model: Model) -> InternalModelController:
    """IMC for a chain of like lags, with lambda 0.45 times the lag.

    Args:
        model: The process: PV units per OP unit, with times in seconds.

    Source: Thyagarajan and Yu, "Improved Autotuning Using the Shape Factor from Relay Feedback" (2003), eqs. 52-54.
    """
    gain, lag, order = equal_lags(model)
    return InternalModelController(gain, lag, order, 0.0, 0.45 * lag)


_DESIGNS = ((dead_time_compensator, "Dead-time compensator"), (high_order_imc, "High-order IMC"))


def paying_compensators(
    model: Model, curves: Curves, *, peak_limit: float, noise_gain_limit: float, iae_to_beat: float
) -> tuple[Compensator, ...]:
    """Those that keep the limits on every one of `curves`, whose first is `model`'s, and clearly beat the PID."""
    paying = []
    for design, title in _DESIGNS:
        try:
            c = design(model)
        except RuleDoesNotApply:
            continue
        ms, mt = (peaks[0] for peaks in curves.peaks(c.at(on_axis(curves.w))[None]))
        noise_gain = (c.time_constant / c.filter_time) ** c.order / abs(c.gain)
        if max(ms.max(), mt.max()) > peak_limit or noise_gain > noise_gain_limit:
            continue
        pace = abs(c.integral_gain * model.gain)
        errors, _ = load_errors(model, c.at, np.array([c.integral_gain]), pace, 1 / c.filter_time)
        iae = float(errors[0])
        improvement = 1 - iae / iae_to_beat
        if improvement >= WORTHWHILE:
            message = (
                f"{title} with lambda {readable_duration(c.filter_time)}: in simulation it leaves {improvement:.0%} "
                f"less load-step error than the recommended settings, at Ms {ms[0]:.2f}. It needs a model-based block."
            )
            figures = float(ms[0]), float(ms.max()), iae, improvement
            settings = c.gain, c.time_constant, c.order, c.dead_time, c.filter_time
            paying.append(Compensator(design.__name__, title, *settings, *figures, message))
    return tuple(paying)
