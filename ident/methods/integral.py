"""Ahmed, Cox and Imtiaz: an integrating model from any open-loop input, and the same idea for stable processes.

S. Ahmed, C. Cox and S. A. Imtiaz, "Identification of integrating processes with time delay".
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ident.estimate import Note
from ident.methods.regression import EquationForm, Regression, Solution
from ident.methods.result import MethodResult, PoorDataError
from ident.methods.samples import check_choice, check_finite, even_samples
from ident.model import Model

Zero = Literal["none", "lead", "inverse", "either"]
Between = Literal["held", "linear"]

ZERO_SIGNS = {"none": (0,), "lead": (1,), "inverse": (-1,), "either": (1, -1)}
EXACT = 1e-4  # RMS error over PV's range; below it the differences between orders are those of the trapezoid rule
POOR_FIT = 0.5  # RMS error over PV's standard deviation


@dataclass(frozen=True)
class IntegralDetails:
    input_type: str  # "step" (at the first sample, from an unknown state), "piecewise_constant" or "piecewise_linear"
    initial_pv: float
    initial_slope: float  # PV units a second
    converged: bool
    rms_error: float  # simulation against record, in PV units


@dataclass(frozen=True)
class IntegralResult(MethodResult):
    details: IntegralDetails | None = None


def ahmed_cox_imtiaz(
    time: ArrayLike,
    op: ArrayLike,
    pv: ArrayLike,
    *,
    order: int | None = None,
    zero: Zero = "none",
    between: Between = "held",
    at_rest: bool = False,
    drift: bool = False,
    op_rest: float | None = None,
    pv_rest: float | None = None,
) -> IntegralResult:
    """Identify ``k (1 + lead s) exp(-delay s) / (s (lag s + 1))`` from a step, pulse, sequence, ramp or any input.

    Args:
        time: Seconds, rising.
        op: Taken to have been at `op_rest` for at least the dead time before the record.
        pv: Engineering units. NaN marks a bad sample.
        order: 2 is the paper's model, 1 an integrator without lag. By default the lag stays if it earns its place.
        zero: Whether the model has a zero, and of which sign. A zero implies order 2.
        between: OP between samples: held, or on a straight line.
        at_rest: PV is known to be still at the start. By default its initial value and slope are estimated.
        drift: Also estimate a steady ramp of PV, as when `op_rest` is not the value that balances the process.
        op_rest: The OP that holds PV still. By default the first sample.
        pv_rest: With `at_rest`, PV's initial value. By default the mean up to OP's first move.

    Source: Ahmed, Cox and Imtiaz, "Identification of integrating processes with time delay" (undated copy).

    >>> time = np.arange(200.0)
    >>> op = 40 + 5 * ((time >= 20) & (time < 80))
    >>> model = ahmed_cox_imtiaz(time, op, 55 + 0.02 * 5 * np.clip(time - 27, 0, 60)).model
    >>> model.structure, round(model.gain, 4), round(model.delay, 1)
    ('integrator', 0.02, 7.0)
    """
    forms = _forms(order, zero, at_rest, drift, integrating=True)
    return _identify("ahmed_cox_imtiaz", time, op, pv, forms, between, op_rest, pv_rest)


def integral_equation(
    time: ArrayLike,
    op: ArrayLike,
    pv: ArrayLike,
    *,
    order: int | None = None,
    zero: Zero = "none",
    between: Between = "held",
    at_rest: bool = False,
    drift: bool = False,
    op_rest: float | None = None,
    pv_rest: float | None = None,
) -> IntegralResult:
    """Identify a self-regulating first- or second-order model from any open-loop input. PV need not settle.

    Args:
        time: Seconds, rising.
        op: In OP units. Taken to have been at `op_rest` for at least the dead time before the record.
        pv: Engineering units. NaN marks a bad sample.
        order: The number of lags, 1 or 2. By default the second stays if it earns its place.
        zero: Whether the model has a zero, and of which sign. A zero implies order 2.
        between: OP between samples: held, or on a straight line.
        at_rest: PV is known to be still at the start. By default its level and initial state are estimated.
        drift: Also estimate a steady ramp of PV.
        op_rest: OP before the record. By default the first sample.
        pv_rest: With `at_rest`, PV's initial value. By default the mean up to OP's first move.

    Source: Ahmed, Cox and Imtiaz, "Identification of integrating processes with time delay" (undated copy),
    carried over to stable processes.

    >>> time = np.arange(120.0)
    >>> op = 40 + 5 * ((time >= 20) & (time < 50))
    >>> model = integral_equation(time, op, 70 + Model((-2,), (30, 1), 6).simulate(op - 40, 1.0), order=1).model
    >>> round(model.gain, 2), round(model.time_constants[0], 1), round(model.delay, 1)
    (-2.0, 30.0, 6.0)
    """
    forms = _forms(order, zero, at_rest, drift, integrating=False)
    return _identify("integral_equation", time, op, pv, forms, between, op_rest, pv_rest)


def _forms(order: int | None, zero: Zero, at_rest: bool, drift: bool, *, integrating: bool) -> list[EquationForm]:
    check_choice("order", order, (None, 1, 2))
    check_choice("zero", zero, ZERO_SIGNS)
    if order == 1 and zero != "none":
        raise ValueError("a zero needs order 2")
    if at_rest and drift:
        raise ValueError("at_rest and drift contradict each other: a PV that drifts is not at rest")
    offsets = drift + (not integrating)  # an integrator's level is already part of its initial state
    orders = (order,) if order else (1, 2) if zero == "none" else (2,)
    return [
        EquationForm(n, integrating, 0 if at_rest else n + offsets, sign) for n in orders for sign in ZERO_SIGNS[zero]
    ]


def _identify(
    method: str,
    time: ArrayLike,
    op: ArrayLike,
    pv: ArrayLike,
    forms: list[EquationForm],
    between: Between,
    op_rest: float | None,
    pv_rest: float | None,
) -> IntegralResult:
    check_choice("between", between, ("held", "linear"))
    check_finite(op_rest=op_rest, pv_rest=pv_rest)
    notes: list[Note] = []
    try:
        samples = even_samples(time, op, pv, notes, op_held=between == "held")
        u = samples.op - (samples.op[0] if op_rest is None else op_rest)
        if not u[:-3].any():
            raise PoorDataError("no_move", "OP does not move. If it stepped at the first sample, give op_rest.")
        level = float(samples.pv[: np.argmax(u != 0) + 1].mean()) if pv_rest is None else pv_rest
        op_scale, pv_scale = float(u[np.abs(u).argmax()]), float(np.ptp(samples.pv))
        regression = Regression(u / op_scale, (samples.pv - level) / pv_scale, held=between == "held")
        initial_step = bool(np.ptp(u) == 0 and forms[0].start_terms)
        best = _best_solution(regression, forms, initial_step, notes)
    except PoorDataError as error:
        return IntegralResult(method, reason=error.note, notes=tuple(notes))

    if not best.converged:
        notes.append(Note("not_converged", "The dead time did not converge; the model is a rough one."))
    if best.delay == regression.longest_delay:
        notes.append(Note("delay_on_bound", "The dead time reached its bound, half the record after OP's first move."))
    elif best.delay == 0:
        notes.append(Note("delay_on_bound", "The dead time reached its bound of 0."))
    if math.sqrt(best.error) > POOR_FIT * regression.y.std():
        notes.append(Note("poor_fit", "The model leaves more than a quarter of PV's variance unexplained."))

    length = samples.period * (len(u) - 1)
    den = np.r_[1, best.a, [0] * best.form.integrating] * length ** np.arange(best.form.order, -1, -1)
    num = np.array([best.b1 * length, best.b0]) * pv_scale / op_scale
    lowest = den[best.form.lags]
    value, slope = np.r_[best.start, 0, 0][:2]
    details = IntegralDetails(
        input_type="step" if initial_step else "piecewise_constant" if between == "held" else "piecewise_linear",
        initial_pv=float(level + value * pv_scale),
        initial_slope=float(slope - best.a[:1].sum() * value) * pv_scale / length,
        converged=best.converged,
        rms_error=math.sqrt(best.error) * pv_scale,
    )
    model = Model(tuple(num / lowest), tuple(den / lowest), best.delay * length)
    return IntegralResult(method, model, notes=tuple(notes), details=details)


def _best_solution(
    regression: Regression, forms: list[EquationForm], initial_step: bool, notes: list[Note]
) -> Solution:
    if initial_step:
        if not forms[0].integrating or forms[0].start_terms > forms[0].order:
            message = "A step at the first sample cannot be told from an unknown level or drift. Start earlier."
            raise PoorDataError("start_unknown", message)
        notes.append(Note("weak_delay", "From an unknown state, one step says little of the dead time."))
    found = [
        regression.fit_initial_step(form.zero) if initial_step and form.lags else regression.fit(form) for form in forms
    ]
    solutions = [s for s in found if s is not None and s.b0 and math.isfinite(s.error)]
    if not solutions:
        raise PoorDataError("no_stable_lag", "No dead time gives positive time constants; try another structure.")
    n = len(regression.y)

    def information(s: Solution) -> float:  # Schwarz's criterion
        return n * math.log(s.error + EXACT**2) + (s.form.lags + s.form.start_terms) * math.log(n)

    return min(solutions, key=information)
