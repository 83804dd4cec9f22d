"""Liu and Gao: a low-order model, unstable ones included, from a set-point step in closed loop.

T. Liu and F. Gao, "Identification of low-order unstable process model from closed-loop step test". Equation numbers
are the paper's. Every model here is exp(-theta s) / A(s), in the scaled units of a SetpointResponse.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ident.arrays import Complexes, Floats
from ident.estimate import Note
from ident.methods.laplace import SetpointResponse, measure_response
from ident.methods.result import MethodResult, PoorDataError, nonnegative_delay
from ident.methods.samples import check_choice, check_finite, even_samples
from ident.model import Model, Pid, Stability

METHOD = "liu_gao"

LINE_TOP = 3.0  # the highest frequency on the line, times the rise time
EXACT = 1e-4  # relative misfit; below it the differences between structures are those of the quadrature
PER_PARAMETER = 0.7  # a further parameter must cut the misfit to this share
POOR_FIT = 0.2  # relative misfit
NEGATIVE_DELAY = -0.1  # of the rise time; a dead time below it means the wrong structure

# Numerical limits, which are not the paper's.
REGRESSION_TERMS = 5  # of algorithm II
DAMPED_OUT = 50  # an exponent
CONVERGED = 1e-4  # relative


@dataclass(frozen=True)
class ClosedLoopDetails:
    algorithm: str
    route: str  # "recorded_op" or "known_controller"
    alpha: tuple[float, ...]  # the damping factors used, in 1/s
    rise_time: float  # seconds from the step to 63% of PV's change
    misfit: float  # the relative error of PV's transform along the line
    alternatives: tuple[Model, ...]  # the other structures that the line fit admits, best first


@dataclass(frozen=True)
class ClosedLoopResult(MethodResult):
    details: ClosedLoopDetails | None = None


@dataclass(frozen=True)
class _LoopFit:
    den: Floats  # A, highest power first
    theta: float


@dataclass(frozen=True)
class _Line:
    s: Complexes
    y: Complexes
    u: Complexes

    def misfit(self, fit: _LoopFit) -> float:
        miss = self.y - np.exp(-fit.theta * self.s) * self.u / np.polyval(fit.den, self.s)
        return float(np.linalg.norm(miss) / np.linalg.norm(self.y))


def liu_gao(
    time: ArrayLike,
    op: ArrayLike | None,
    pv: ArrayLike,
    sp: ArrayLike | None = None,
    *,
    step_time: float | None = None,
    controller: Pid | None = None,
    algorithm: Literal["line", "I", "II"] = "line",
    stability: Stability | str | None = None,
    order: int | None = None,
    alpha: float | Sequence[float] | None = None,
) -> ClosedLoopResult:
    """Identify the process in a loop that is at rest, gets a set-point step, and is recorded until it settles.

    Args:
        time: Seconds, rising. The record begins before the step, and those samples give the operating point.
        op: Each value holds until the next sample. With it the controller and the shape of the move do not matter.
        pv: Engineering units. NaN marks a bad sample.
        sp: The set-point. It may be left out where `op` and `step_time` are given.
        step_time: When the set-point first moved. By default read from `sp`.
        controller: Stands in for `op` when that is None. It must act on the error alone.
        algorithm: "line" fits any structure along a line in the s plane. "I" is the paper's closed form for one time
            constant. "II" is its regression for two, which works on exact data only.
        stability: "stable", "integrating" or "unstable". By default read from the data.
        order: The number of poles, 1 or 2, an integrator's included. By default the simplest that fits.
        alpha: The damping factor in 1/s; five or more of them for "II". By default set from the rise time.

    Source: Liu and Gao, "Identification of low-order unstable process model from closed-loop step test" (undated copy).
    """
    check_choice("algorithm", algorithm, ("line", "I", "II"))
    check_choice("stability", stability, (None, *(kind.value for kind in Stability)))
    check_choice("order", order, (None, 1, 2))
    check_finite(step_time=step_time)
    kind = None if stability is None else Stability(stability)
    given = None if alpha is None else np.atleast_1d(np.asarray(alpha, float))
    if op is None and (controller is None or sp is None or not controller.kc):
        raise ValueError("without op, give sp and a controller whose gain is not 0")
    if sp is None and step_time is None:
        raise ValueError("give sp, or the step_time at which it moved")
    if given is not None and (
        not (given > 0).all() or (len(given) < REGRESSION_TERMS if algorithm == "II" else len(given) != 1)
    ):
        raise ValueError("alpha must be one positive number, or five or more for algorithm II")
    if algorithm == "I" and order == 2 and kind is not Stability.INTEGRATING:
        raise ValueError("algorithm I has one time constant: order 2 needs stability='integrating'")
    if algorithm == "II" and (order == 1 or kind is Stability.INTEGRATING):
        raise ValueError("algorithm II has two time constants and no integrator")

    notes: list[Note] = []
    try:
        samples = even_samples(time, op, pv, notes, sp=sp)
        response = measure_response(samples, step_time, controller, notes)
        alphas = _damping(response, algorithm) if given is None else given * response.rise
        line = _line(response, float((alphas if algorithm == "line" else _damping(response, "line"))[0]))
        if algorithm == "line":
            fits = _along_line(line, response.action(), kind, order)
        elif algorithm == "I":
            fits = [_closed_form(response, float(alphas[0]), kind, order)]
        else:
            fits = [_regression(response, alphas)]
        if fits[0].theta < NEGATIVE_DELAY or not _admissible(fits[0].den, response.action(), kind):
            raise _no_solution()
    except PoorDataError as error:
        return ClosedLoopResult(METHOD, reason=error.note, notes=tuple(notes))

    misfit = line.misfit(fits[0])
    if misfit > POOR_FIT:
        notes.append(Note("poor_fit", f"The model misses PV's transform by {misfit:.0%}."))
    models = [_model(fit, response, notes) for fit in fits]
    details = ClosedLoopDetails(
        algorithm=algorithm,
        route="known_controller" if op is None else "recorded_op",
        alpha=tuple((alphas / response.rise).tolist()),
        rise_time=response.rise,
        misfit=misfit,
        alternatives=tuple(models[1:]),
    )
    return ClosedLoopResult(METHOD, models[0], notes=tuple(notes), details=details)


def _no_solution() -> PoorDataError:
    return PoorDataError("no_solution", "No model of this structure fits: it is the wrong one, or PV is too noisy.")


def _damping(response: SetpointResponse, algorithm: str) -> Floats:
    """Noise matters least for alpha near half the rise rate; a short record needs more damping to end near 0."""
    if algorithm == "I":
        return np.array([max(0.5, 6 / response.length)])
    if algorithm == "II":
        return max(0.1, 12 / response.length) * np.linspace(1, 3, 5)
    return np.array([max(0.2, 4 / response.length)])


def _model(fit: _LoopFit, response: SetpointResponse, notes: list[Note]) -> Model:
    den = fit.den * response.rise ** np.arange(len(fit.den) - 1, -1, -1)
    unit = math.copysign(den[-1] or den[-2], den[0])
    delay = nonnegative_delay(fit.theta * response.rise, response.period * response.rise, notes)
    return Model((response.gain_unit / unit,), tuple(den / unit + 0.0), delay)


def _admissible(den: Floats, action: int, kind: Stability | None) -> bool:
    """Only these signs can be held by the controller. Without the check a long delay fits as a mirrored pole."""
    signed = den * action
    if not np.isfinite(signed).all() or signed[0] <= 0:
        return False
    if signed[-1] < 0:
        return kind in (None, Stability.UNSTABLE)
    found = Stability.STABLE if signed[-1] else Stability.INTEGRATING
    return kind in (None, found) and bool((signed[:-1] > 0).all())


def _closed_form(response: SetpointResponse, alpha: float, kind: Stability | None, order: int | None) -> _LoopFit:
    """Algorithm I (eqs 30 to 32), written for b exp(-theta s) / (s + p) so that p may have either sign."""
    g, q1, q2 = response.log_derivatives(alpha)
    integrating = kind is Stability.INTEGRATING
    if integrating:
        g, q1, q2 = alpha * g, q1 + 1 / alpha, q2 - 1 / alpha**2
    if integrating and order != 2:
        theta, den = -q1, np.array([1.0])
    elif q2 > 0:
        z = math.copysign(math.sqrt(q2), g * response.action())
        theta, den = -q1 - z, np.array([z, 1 - alpha * z])
    else:
        raise _no_solution()
    return _through(den, theta, alpha, g, integrating)


def _through(den: Floats, theta: float, alpha: float, g: float, integrating: bool = False) -> _LoopFit:
    """Scale the denominator so that the model equals g at s = alpha."""
    if abs(alpha * theta) > DAMPED_OUT:  # the response would have been damped to nothing before it began
        raise _no_solution()
    scaled = den * math.exp(-alpha * theta) / (g * np.polyval(den, alpha))
    return _LoopFit(np.r_[scaled, [0.0] * integrating], theta)


def _regression(response: SetpointResponse, alpha: Floats) -> _LoopFit:
    """Algorithm II (eqs 36 to 43). A stable process shows as a negative tau1."""
    g, q1, q2 = np.array([response.log_derivatives(a) for a in alpha]).T
    columns = [2 * alpha**2 - alpha**4 * q2, 2 * alpha - 2 * alpha**3 * q2, -(alpha**2) * q2, alpha**0, 2 * alpha * q2]
    _, g2, _, _, g5 = np.linalg.lstsq(np.transpose(columns), q2)[0]
    if g5 == 0 or g5**2 + 4 * g2 / g5 < 0:
        raise _no_solution()
    tau1 = (g5 + math.sqrt(g5**2 + 4 * g2 / g5)) / 2
    tau2, a = tau1 - g5, float(alpha[0])
    theta = -q1[0] + tau1 / (1 - tau1 * a) - tau2 / (1 + tau2 * a)
    return _through(np.convolve([tau1, -1], [tau2, 1]), float(theta), a, g[0])


def _line(response: SetpointResponse, alpha: float) -> _Line:
    top = min(LINE_TOP, 1 / response.period)  # the trapezoid rule fails nearer to the sampling frequency
    s = alpha + 1j * np.linspace(0, top, min(max(math.ceil(top / alpha - 1e-9) + 1, 6), 100))
    return _Line(s, *response.transforms(s))


def _along_line(line: _Line, action: int, kind: Stability | None, order: int | None) -> list[_LoopFit]:
    """The best admissible fit of each structure, the simplest adequate one first."""
    fits = []
    for n in (order,) if order else (1, 2):
        for integrating in (False, True) if kind is None else (kind is Stability.INTEGRATING,):
            found = (fit for fit in _descend(line, n, integrating) if _admissible(fit.den, action, kind))
            if best := next(found, None):
                fits.append(best)
    if not fits:
        raise _no_solution()
    return sorted(fits, key=lambda fit: (line.misfit(fit) + EXACT) / PER_PARAMETER ** np.count_nonzero(fit.den))


def _descend(line: _Line, order: int, integrating: bool) -> list[_LoopFit]:
    """Levenberg-Marquardt from eleven dead times at once; the results in order of cost."""
    s, y, u = line.s, line.y, line.u
    powers = s ** np.arange(order, integrating - 1, -1)[:, None]

    def least_squares(rows: Complexes, target: Complexes, damping: Floats) -> Floats:
        normal = (rows.conj() @ rows.transpose(0, 2, 1)).real
        diagonal = np.einsum("kii->ki", normal)
        diagonal += diagonal * damping[:, None] + 1e-30
        return np.asarray(np.linalg.solve(normal, (rows.conj() @ target[..., None]).real)[..., 0])

    def evaluate(x: Floats) -> tuple[Complexes, Floats]:
        predicted = np.exp(-x[:, -1:] * s) * u / (x[:, :-1] @ powers)
        return predicted, np.sum(np.abs(y - predicted) ** 2, axis=1)

    theta, damping = np.linspace(0, 1, 11)[:, None], np.full(11, 1e-4)
    start = least_squares(np.tile(powers * y, (11, 1, 1)), np.exp(-theta * s) * u, damping * 1e-6)
    x = np.hstack([start, theta])
    predicted, cost = evaluate(x)
    for _ in range(30):
        by_den = -(predicted / (x[:, :-1] @ powers))[:, None] * powers
        by_delay = -s * predicted
        pinned = (x[:, -1] == 0) & (np.sum(by_delay.conj() * (y - predicted), axis=1).real < 0)
        by_delay[pinned] = 0
        trial = x + least_squares(np.concatenate([by_den, by_delay[:, None]], axis=1), y - predicted, damping)
        trial[:, -1] = np.maximum(trial[:, -1], 0)
        trial_predicted, trial_cost = evaluate(trial)
        better, done = trial_cost < cost, np.abs(trial_cost - cost) <= CONVERGED * cost
        x[better], predicted[better], cost[better] = trial[better], trial_predicted[better], trial_cost[better]
        damping = np.where(better, np.maximum(damping / 10, 1e-12), np.maximum(damping * 10, 1e-3))
        if done.all():
            break
    return [_LoopFit(np.r_[x[i, :-1], [0.0] * integrating], float(x[i, -1])) for i in np.argsort(cost)]
