"""Published tuning rules. Each takes a model and gives settings, or raises `RuleDoesNotApply`.

`prove` a rule's settings before use. In the formulas k is the gain, tau the lag and D the dead time, after higher
orders have been reduced by Skogestad's half rule.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ident.model import Model, Pid, Stability
from ident.tuning.forms import USUAL_FILTER, series_pid
from ident.tuning.reduction import RuleDoesNotApply, equal_lags, half_rule, stable_lags, ultimate_point

ROUNDING = 1e-9  # a model exactly on the border between two rules may use either

# Dead time over lag, at the borders of Thyagarajan and Yu's rules.
LAG_DOMINANT = 0.1  # below it Tyreus-Luyben, above it ITAE
LITTLE_DEAD_TIME = 0.2  # the most for the rule of two like lags


def _require(holds: bool, reason: str) -> None:
    if not holds:
        raise RuleDoesNotApply(reason)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return low


def tyreus_luyben(model: Model) -> Pid:
    """PI for an integrator, or a dead time of up to a tenth of the lag: kc = Ku/3.2, ti = 2.2 Pu.

    Ku and Pu are the ultimate gain and period that an ideal relay measures on the first-order model.

    Args:
        model: The process: PV units per OP unit, with times in seconds.

    Source: Thyagarajan and Yu, "Improved Autotuning Using the Shape Factor from Relay Feedback" (2003), category 1.
    """
    m = half_rule(model)
    _require(m.ratio <= LAG_DOMINANT + ROUNDING, "The dead time is over a tenth of the lag")
    if m.integrating:
        amplitude, period = m.slope * m.dead_time, 4 * m.dead_time
    else:
        amplitude, period = -m.gain * math.expm1(-m.ratio), 2 * m.lag * math.log1p(2 * math.expm1(m.ratio))
    return Pid(4 / (math.pi * amplitude) / 3.2, 2.2 * period)


def itae(model: Model) -> Pid:
    """PI for a dead time from a tenth of the lag up to the lag:

        k kc = 0.586 (D/tau)^-0.916, ti = tau/(1.03 - 0.165 D/tau).

    Args:
        model: The process: PV units per OP unit, with times in seconds.

    Source: Thyagarajan and Yu, "Improved Autotuning Using the Shape Factor from Relay Feedback" (2003), category 1.
    """
    m = half_rule(model)
    _require(LAG_DOMINANT - ROUNDING <= m.ratio <= 1 + ROUNDING, "The dead time is not between 0.1 and 1 times the lag")
    return Pid(0.586 / m.gain * m.ratio**-0.916, m.lag / (1.03 - 0.165 * m.ratio))


def imc(model: Model) -> Pid:
    """PI for a dead time longer than the lag: ti = tau + D/2, k kc = ti/lambda, lambda = max(1.7 D, 0.2 tau).

    Args:
        model: The process: PV units per OP unit, with times in seconds.

    Source: Thyagarajan and Yu, "Improved Autotuning Using the Shape Factor from Relay Feedback" (2003), category 1.
    """
    m = half_rule(model)
    _require(m.ratio >= 1 - ROUNDING, "The dead time is shorter than the lag")
    ti = m.lag + m.dead_time / 2
    return Pid(ti / (m.gain * max(1.7 * m.dead_time, 0.2 * m.lag)), ti)


def double_lag_45_degrees(model: Model) -> Pid:
    """PI with a phase margin of 45 degrees, for two like lags with little dead time: ti = 2 tau.

    Args:
        model: The process: PV units per OP unit, with times in seconds.

    Source: Thyagarajan and Yu, "Improved Autotuning Using the Shape Factor from Relay Feedback" (2003), eqs. 38, 39.
    """
    _require(model.stability is Stability.STABLE and len(model.num) == 1, "The rule is for two lags with no zero")
    lags = stable_lags(model)
    _require(len(lags) == 2 and lags[0] <= 2 * lags[1], "The process is not two lags within a factor of two")
    tau = math.sqrt(lags[0] * lags[1])
    eps = model.delay / tau
    _require(eps <= LITTLE_DEAD_TIME, "The dead time is over a fifth of the lag")
    z = _root(lambda z: 2 * math.atan(z) - math.atan(2 * z) + eps * z - math.pi / 4, 0.5, 2)
    return Pid(2 * z * (1 + z**2) / math.sqrt(1 + 4 * z**2) / model.gain, 2 * tau)


def high_order_3_db(model: Model) -> Pid:
    """PI with a closed-loop peak of 3 dB, for a chain of n like lags: ti = (n - 1) tau.

    Args:
        model: The process: PV units per OP unit, with times in seconds.

    Source: Thyagarajan and Yu, "Improved Autotuning Using the Shape Factor from Relay Feedback" (2003), eqs. 40, 41.
    """
    gain, tau, n = equal_lags(model)
    s = 1j * math.tan(math.pi / n) * np.linspace(0.05, 1, 400)
    inverse_loop = (s + 1) ** n / (1 + 1 / ((n - 1) * s))
    # |T| = M where |k + 1/L| = k/M: a quadratic in the gain k at each frequency.
    a, b = 1 - 10 ** (-3 / 10), inverse_loop.real
    discriminant = b**2 - a * np.abs(inverse_loop) ** 2
    reached = (discriminant >= 0) & (b < 0)
    return Pid(float(((-b[reached] - np.sqrt(discriminant[reached])) / a).min()) / gain, (n - 1) * tau)


def simc(model: Model, *, closed_loop_time: float | None = None, derivative: bool = False) -> Pid:
    """For stable and integrating processes: k kc = tau/(tc + D), ti = min(tau, 4 (tc + D)), td = the second lag.

    Args:
        model: The process: PV units per OP unit, with times in seconds.
        closed_loop_time: tc, in seconds. By default the dead time.
        derivative: Give PID instead of PI.

    Source: Skogestad, "Simple analytic rules for model reduction and PID controller tuning" (2003).
    """
    m = half_rule(model, 2 if derivative else 1)
    _require(m.lag > 0, "The process has no lag, and the rule then gives integral action alone")
    horizon = m.dead_time + (m.dead_time if closed_loop_time is None else closed_loop_time)
    return series_pid(1 / (m.slope * horizon), min(m.lag, 4 * horizon), m.second_lag)


def lambda_tuning(model: Model, *, closed_loop_time: float | None = None) -> Pid:
    """PI for a chosen closed-loop time: k kc = tau/(lambda + D) and ti = tau, or ti = 2 lambda + D on an integrator.

    Args:
        model: The process: PV units per OP unit, with times in seconds.
        closed_loop_time: Lambda, in seconds. By default three dead times, and on a stable process at least the lag.

    Source: common practice; see Åström and Hägglund, *Advanced PID Control* (2006).
    """
    m = half_rule(model)
    _require(m.lag > 0, "The process has no lag, and the rule then gives integral action alone")
    if m.integrating:
        arrest = closed_loop_time or 3 * m.dead_time
        ti = 2 * arrest + m.dead_time
        return Pid(ti / (m.slope * (arrest + m.dead_time) ** 2), ti)
    return Pid(1 / (m.slope * ((closed_loop_time or max(m.lag, 3 * m.dead_time)) + m.dead_time)), m.lag)


def amigo(model: Model, *, derivative: bool = False) -> Pid:
    """A rule that aims at Ms 1.4 on stable and integrating processes.

    Args:
        model: The process: PV units per OP unit, with times in seconds.
        derivative: Give PID instead of PI.

    Source: Åström and Hägglund, *Advanced PID Control* (2006).
    """
    m = half_rule(model)
    delay, lag = m.dead_time, m.lag
    if m.integrating:
        kc, ti, td = (0.45, 8 * delay, delay / 2) if derivative else (0.35, 13.4 * delay, 0.0)
        kc /= m.slope * delay
    elif derivative:
        kc = (0.2 + 0.45 * lag / delay) / m.gain
        ti, td = delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag), 0.5 * delay * lag / (0.3 * delay + lag)
    else:
        kc = (0.15 + (0.35 - delay * lag / (delay + lag) ** 2) * lag / delay) / m.gain
        ti, td = 0.35 * delay + 13 * delay * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2), 0.0
    return Pid(kc, ti, td, USUAL_FILTER * td)


def ziegler_nichols(model: Model, *, derivative: bool = False) -> Pid:
    """The ultimate-cycle rule, for comparison: it aims at quarter-amplitude decay, which is seldom robust.

    Args:
        model: The process: PV units per OP unit, with times in seconds.
        derivative: Give PID instead of PI.

    Source: Ziegler and Nichols, "Optimum Settings for Automatic Controllers" (1942).
    """
    gain, frequency = ultimate_point(model)
    period = 2 * math.pi / frequency
    if derivative:
        return Pid(0.6 * gain, period / 2, period / 8, USUAL_FILTER * period / 8)
    return Pid(0.45 * gain, period / 1.2)


def unstable_imc(model: Model, *, closed_loop_time: float | None = None) -> Pid:
    """PID for one unstable pole, up to one further lag, and dead time.

    It is the first three Maclaurin terms of the IMC controller with the filter (alpha s + 1)/(lambda s + 1)^2.

    Args:
        model: The process: PV units per OP unit, with times in seconds.
        closed_loop_time: Lambda, in seconds. By default three dead times.

    Source: Lee, Lee and Park, "PID controller tuning for integrating and unstable processes with time delay" (2000).
    """
    unstable = [pole for pole in model.poles if pole.real > 0]
    lags = stable_lags(model)
    _require(
        model.stability is Stability.UNSTABLE and len(unstable) == 1 and len(lags) <= 1 and len(model.num) == 1,
        "The rule is for one unstable pole with at most one further lag",
    )
    tau, theta, lag = float(1 / unstable[0].real), model.delay, sum(lags)
    _require(0 < theta < tau, "The dead time must be above zero and below the unstable time constant")
    lam = closed_loop_time or 3 * theta
    alpha = tau * ((lam / tau + 1) ** 2 * math.exp(theta / tau) - 1)
    n = np.polymul(np.polymul([tau, -1], [lag, 1]), [alpha, 1])[::-1]
    d = 2 * lam + theta - alpha, lam**2 + alpha * theta - theta**2 / 2, theta**3 / 6 - alpha * theta**2 / 2
    ki = n[0] / d[0]
    kp = (n[1] - ki * d[1]) / d[0]
    td = max(float((n[2] - kp * d[1] - ki * d[2]) / d[0] / kp), 0.0)
    return Pid(float(kp / model.gain), float(kp / ki), td, USUAL_FILTER * td)


def averaging_level(model: Model, *, upset: float, swing: float) -> Pid:
    """The gentlest critically damped PI that holds a flow step of `upset` OP units to `swing` PV units.

    On an integrator the level then peaks at 2/e times upset/kc. A vessel that levels out by itself swings less.

    Args:
        model: The process: PV units per OP unit, with times in seconds.
        upset: The flow step to absorb, in OP units.
        swing: How far the level may move for it, in PV units.

    Source: common practice; the formula follows from the double pole of the closed loop.
    """
    _require(model.stability is not Stability.UNSTABLE, "The process is unstable")
    if not (upset > 0 and swing > 0):
        raise ValueError("upset and swing must be above zero")
    slope = model.gain
    if model.stability is Stability.STABLE:
        _require(bool(model.time_constants), "The process has no lag, so it stores nothing")
        slope /= model.time_constants[0]
    kc = 2 / math.e * upset / swing
    return Pid(math.copysign(kc, slope), 4 / (kc * abs(slope)))


@dataclass(frozen=True)
class Rule:
    name: str
    title: str
    pi: Callable[[Model], Pid]
    pid: Callable[[Model], Pid] | None = None  # for a loop that gets derivative action


# The rules that a recommendation is compared with.
RULES = (
    Rule("tyreus_luyben", "Tyreus-Luyben", tyreus_luyben),
    Rule("itae", "ITAE", itae),
    Rule("imc", "IMC", imc),
    Rule("double_lag_45_degrees", "45-degree rule", double_lag_45_degrees),
    Rule("high_order_3_db", "3 dB rule", high_order_3_db),
    Rule("simc", "SIMC", simc, lambda model: simc(model, derivative=True)),
    Rule("lambda_tuning", "Lambda", lambda_tuning),
    Rule("amigo", "AMIGO", amigo, lambda model: amigo(model, derivative=True)),
    Rule("ziegler_nichols", "Ziegler-Nichols", ziegler_nichols, lambda model: ziegler_nichols(model, derivative=True)),
    Rule("unstable_imc", "IMC for an unstable process", unstable_imc),
)
