"""The simple models that published rules are written for, from whatever was identified."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.model import Model, Stability

LEAST_DAMPING = 0.7  # a pair of poles this well damped overshoots by under 5%, and passes for two lags

ONE_LAG = 0.30  # any single lag has |rho| of at least 1/3
TWO_LAGS, TWO_LAGS_ANGLE = (0.08, 0.15), (-90, 20)  # a double lag with little delay has rho near 1/9; degrees
MANY_LAGS = 3


class RuleDoesNotApply(ValueError):
    """The model is outside what a rule was made for. The message says why."""


@dataclass(frozen=True)
class Reduced:
    """``gain exp(-dead_time s) / ((lag s + 1)(second_lag s + 1))``. An integrator has an infinite `lag`."""

    gain: float  # infinite for an integrator
    slope: float  # gain over lag: how fast PV starts to move
    lag: float
    second_lag: float
    dead_time: float

    @property
    def integrating(self) -> bool:
        return self.lag == np.inf

    @property
    def ratio(self) -> float:
        """Dead time over lag."""
        return self.dead_time / self.lag if self.lag else np.inf


def stable_lags(model: Model) -> list[float]:
    """The time constants of the stable poles, longest first, keeping their sum."""
    poles = model.poles
    poles = poles[(poles.real <= 0) & (poles != 0)]
    if (-poles.real < LEAST_DAMPING * np.abs(poles)).any():
        raise RuleDoesNotApply("The process oscillates by itself, and the rule is for overdamped ones")
    return sorted((float(lag) for lag in -(1 / poles).real), reverse=True)


def half_rule(model: Model, order: int = 1) -> Reduced:
    """Skogestad's reduction to first or second order.

    Half of the largest neglected lag goes to the smallest one kept; the rest, and an inverse response, become dead
    time. A lead shortens the nearest lag that is longer.
    """
    if model.stability is Stability.UNSTABLE:
        raise RuleDoesNotApply("The process is unstable")
    if len(model.num) > 2 or not any(model.den[-2:]) or not model.num[-1]:
        raise RuleDoesNotApply("The process has several zeros, two integrators or no static gain")
    lags = stable_lags(model)
    if model.lead > 0:
        longer = [i for i, lag in enumerate(lags) if lag >= model.lead]
        if not longer:
            raise RuleDoesNotApply("The process overshoots by itself, and the rule is for overdamped ones")
        lags[longer[-1]] -= model.lead
    integrating = model.stability is Stability.INTEGRATING
    lags = [*([np.inf] if integrating else []), *sorted(lags, reverse=True), 0.0, 0.0, 0.0]
    kept, half = [*lags[:order], 0.0], lags[order] / 2
    kept[order - 1] += half
    dead_time = model.delay + half + sum(lags[order + 1 :]) + max(-model.lead, 0)
    if not dead_time:
        raise RuleDoesNotApply("The model has no dead time, so nothing limits the rule's gain")
    lag, second_lag = sorted(kept[:2], reverse=True)
    if integrating:
        return Reduced(np.sign(model.gain) * np.inf, model.gain, lag, second_lag, dead_time)
    return Reduced(model.gain, model.gain / lag if lag else np.sign(model.gain) * np.inf, lag, second_lag, dead_time)


def ultimate_point(model: Model) -> tuple[float, float]:
    """The signed ultimate gain and the ultimate frequency in rad/s."""
    if model.stability is Stability.UNSTABLE:
        raise RuleDoesNotApply("The process is unstable")
    frequency = model.ultimate_frequency
    if not np.isfinite(frequency):
        raise RuleDoesNotApply("The phase never reaches -180 degrees, so there is no ultimate gain")
    return float(np.sign(model.gain) / abs(model.frequency_response(frequency))), frequency


def lags_behind(rho: complex) -> int:
    """1, 2 or `MANY_LAGS`, from the process's response at a relay wave's third harmonic over that at its first."""
    if abs(rho) >= ONE_LAG:
        return 1
    double = (
        TWO_LAGS[0] <= abs(rho) <= TWO_LAGS[1] and TWO_LAGS_ANGLE[0] <= np.angle(rho, deg=True) <= TWO_LAGS_ANGLE[1]
    )
    return 2 if double else MANY_LAGS


def equal_lags(model: Model) -> tuple[float, float, int]:
    """Gain, time constant and order n of ``gain/(tau s + 1)^n``, for a process of high order.

    A model of that very shape keeps its order. Any other gets n = 5 and the same ultimate point (Thyagarajan and Yu,
    equations 26 to 28), if a relay would drive it into the near-sine wave of their third category.
    """
    if model.stability is not Stability.STABLE or model.lead < 0:
        raise RuleDoesNotApply("The rule is for stable processes with no inverse response")
    order = len(model.den) - 1
    if order >= 3 and not model.delay and len(model.num) == 1:
        lag = model.den[-2] / model.den[-1] / order
        if np.allclose(np.array(model.den) / model.den[0], np.poly([-1 / lag] * order), rtol=1e-6, atol=0):
            return model.gain, lag, order
    stable_lags(model)
    ultimate_gain, w = ultimate_point(model)
    first, third = model.frequency_response([w, 3 * w])
    if lags_behind(third / first) < MANY_LAGS:
        raise RuleDoesNotApply("The process behaves as one of first or second order")
    x = np.tan(np.pi / 5)
    return float((1 + x**2) ** 2.5 / ultimate_gain), float(x / w), 5
