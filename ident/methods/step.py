"""Huang, Lee and Chen: a first- or second-order model from one open-loop step.

H.-P. Huang, M.-W. Lee and C.-L. Chen, "A System of Procedures for Identification of Simple Models Using Transient Step
Response", Ind. Eng. Chem. Res. 2001, 40(8), 1903-1915. Equation numbers are the paper's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ident.arrays import Floats
from ident.estimate import Note
from ident.methods.result import MethodResult, PoorDataError, nonnegative_delay
from ident.methods.samples import check_finite, even_samples
from ident.methods.second_order import crossing_times, extremum_time, response, root_or_nearer_end, zero_from_extremum
from ident.methods.step_shape import LEVELS, StepShape, measure_step
from ident.model import Model

METHOD = "huang_lee_chen"

ZERO_MUST_GAIN = 0.8  # a zero stays only if it cuts the RMS error to this share
MISLED = 1.5  # a class's own formulas give way to those of class B at this many times their RMS error
FIRST_ORDER_R1 = (1.49, 2.10)  # R1(0.7) and R1(0.9) where the second lag is about 0.15 of the first
LEAD_R1 = (1.6, 2.3)  # well beyond a single lag's 1.518 and 2.151, which no zero-free model exceeds
LEAST_OVERSHOOT, OVERSHOOT_SIGMAS = 0.003, 8  # of the change, and times the noise; ours
FITTED_PEAK, ANY_PEAK = 1.2, 2  # times the final change; ours


@dataclass(frozen=True)
class StepDetails:
    response_class: str  # A oscillating, B monotonic, C overshoot, D inverse response
    structure: str  # "I" underdamped, "II" two real lags, or "fopdt"
    damping: float | None  # zeta; None for "fopdt"
    crossing_times: tuple[float, ...]  # seconds from the step to 30, 50, 70 and 90% of the change
    residence_time: float  # the area between the scaled response and 1, the paper's final M
    r1: tuple[float, float]  # at 0.7 and 0.9
    r2: tuple[float, float]  # at 0.5 and 0.9
    rms_error: float  # model against record, over the change of PV


@dataclass(frozen=True)
class StepResult(MethodResult):
    details: StepDetails | None = None


@dataclass(frozen=True)
class _StepFit:
    """(1 + alpha T s) exp(-theta s) / (T^2 s^2 + 2 zeta T s + 1), or a single lag T where zeta is None."""

    zeta: float | None
    T: float
    theta: float
    alpha: float = 0.0

    def rms_error(self, shape: StepShape) -> float:
        if not (self.T > 0 and math.isfinite(self.theta)):
            return math.inf
        r = np.maximum(shape.time - max(self.theta, 0), 0) / self.T
        y = -np.expm1(-r) if self.zeta is None else response(r, self.zeta, self.alpha)
        return float(np.sqrt(np.mean((y - shape.response) ** 2)))


def huang_lee_chen(
    time: ArrayLike, op: ArrayLike, pv: ArrayLike, *, op_rest: float | None = None, pv_rest: float | None = None
) -> StepResult:
    """Identify a self-regulating process that starts at rest, gets one step and is recorded until it settles.

    Args:
        time: Seconds, rising.
        op: Each value holds until the next sample. A move over a few samples counts as a step at its centre.
        pv: Engineering units. NaN marks a bad sample.
        op_rest: OP before the record; needed where the step comes at the first sample.
        pv_rest: PV before the step. By default the mean up to the step.

    Source: Huang, Lee and Chen, "A System of Procedures for Identification of Simple Models Using Transient Step
    Response" (2001).

    >>> time = np.arange(400.0)
    >>> pv = 20 + 9 * (1 - np.exp(-np.maximum(time - 30, 0) / 40))
    >>> model = huang_lee_chen(time, 50 + 5 * (time >= 20), pv).model
    >>> model.structure, round(model.gain, 2), round(model.time_constants[0]), round(model.delay)
    ('fopdt', 1.8, 40, 10)
    """
    check_finite(op_rest=op_rest, pv_rest=pv_rest)
    notes: list[Note] = []
    try:
        samples = even_samples(time, op, pv, notes)
        shape = measure_step(samples, op_rest, pv_rest, notes)
    except PoorDataError as error:
        return StepResult(METHOD, reason=error.note, notes=tuple(notes))

    response_class = _classify(shape)
    if response_class == "B":
        fit = _monotonic(shape, notes)
    else:
        found = {"A": _oscillating, "C": _overshooting, "D": _inverse}[response_class](shape)
        fit = _unless_misled(found, shape, response_class, notes)
    delay = nonnegative_delay(fit.theta, samples.period, notes)
    den = (fit.T, 1.0) if fit.zeta is None else (fit.T**2, 2 * fit.zeta * fit.T, 1.0)
    details = StepDetails(
        response_class=response_class,
        structure="fopdt" if fit.zeta is None else "I" if fit.zeta < 1 else "II",
        damping=fit.zeta,
        crossing_times=tuple(shape.crossings.tolist()),
        residence_time=shape.area,
        r1=_r1(shape.crossings),
        r2=_r2(shape.crossings, shape.area),
        rms_error=fit.rms_error(shape),
    )
    model = Model((shape.gain * fit.alpha * fit.T, shape.gain), den, delay)
    return StepResult(METHOD, model, notes=tuple(notes), details=details)


def _classify(shape: StepShape) -> str:
    overshoots = shape.peak.height > 1 + shape.threshold
    if overshoots and shape.valley.height < 1 - shape.threshold:
        return "A"
    if shape.dip.height < -shape.threshold:
        return "D"
    return "C" if overshoots else "B"


def _r1(t: Floats) -> tuple[float, float]:
    return float((t[2] - t[1]) / (t[1] - t[0])), float((t[3] - t[2]) / (t[2] - t[1]))


def _r2(t: Floats, area: float) -> tuple[float, float]:
    return float((area - t[0]) / (t[1] - t[0])), float((area - t[2]) / (t[3] - t[2]))


def _four_point(shape: StepShape, zeta: float | None) -> _StepFit:
    """Eqs 23 and 24."""
    r = -np.log1p(-LEVELS) if zeta is None else crossing_times(LEVELS, zeta)
    scale = float(np.mean(np.diff(shape.crossings) / np.diff(r)))
    return _StepFit(zeta, scale, float(shape.crossings.mean() - scale * r.mean()))


def _zero_test(shape: StepShape, with_zero: _StepFit | None, without: _StepFit) -> _StepFit:
    keep = with_zero is not None and with_zero.rms_error(shape) < ZERO_MUST_GAIN * without.rms_error(shape)
    return with_zero if with_zero and keep else without


def _damping_from_overshoot(peak: float) -> float:
    return -math.log(peak - 1) / math.hypot(math.pi, math.log(peak - 1))


def _unless_misled(fit: _StepFit | None, shape: StepShape, response_class: str, notes: list[Note]) -> _StepFit:
    """A disturbance can pass for a dip or a peak. The formulas then fail, or fit far worse than those of class B."""
    aside: list[Note] = []
    plain = _monotonic(shape, aside)
    if fit is not None and fit.rms_error(shape) <= MISLED * plain.rms_error(shape):
        return fit
    message = f"The formulas of class {response_class} do not describe this record; those of class B were used."
    notes += [Note("class_not_fitted", message), *aside]
    return plain


def _oscillating(shape: StepShape) -> _StepFit | None:
    """Class A: period and decay from the extrema, then the zero from the height of the first."""
    dip, peak, valley, second = shape.dip, shape.peak, shape.valley, shape.second_peak
    has_dip = dip.height < -shape.threshold
    if has_dip:
        period = valley.time - dip.time
        decay = math.log((1 - dip.height) / (peak.height - 1)) / (peak.time - dip.time)
    elif second.height - 1 > max(LEAST_OVERSHOOT, OVERSHOOT_SIGMAS * shape.noise):
        period = second.time - peak.time
        decay = math.log((peak.height - 1) / (second.height - 1)) / period
    else:
        period = 2 * (valley.time - peak.time)
        decay = 2 * math.log((peak.height - 1) / (1 - valley.height)) / period
    if decay <= 0:
        return None
    scale = period / math.hypot(2 * math.pi, period * decay)
    zeta, first = decay * scale, dip if has_dip else peak
    alpha = zero_from_extremum(zeta, first.height)
    fit = _StepFit(zeta, scale, first.time - scale * extremum_time(zeta, alpha), alpha)
    if has_dip or peak.height >= 2:
        return fit
    plain = _damping_from_overshoot(peak.height)
    return _zero_test(shape, fit, _StepFit(plain, scale, peak.time - scale * extremum_time(plain, 0.0)))


def _monotonic(shape: StepShape, notes: list[Note]) -> _StepFit:
    """Class B: the structure from R1 (figure 2), the damping from R2."""
    early, late = _r1(shape.crossings)
    if early > LEAD_R1[0] or late > LEAD_R1[1]:
        notes.append(Note("lead_suspected", "The response has a longer tail than any lag: a lead, or a drift."))
    if early >= FIRST_ORDER_R1[0] and late >= FIRST_ORDER_R1[1]:
        return _four_point(shape, None)
    d = min(max(early - 1.31, 0), 0.208)
    underdamped = late < 1.906 + 0.53 * d + 2.9 * d**2  # where critical damping lies, as a zero moves

    def damping(unknown: float) -> float:  # model I searches zeta itself, model II the ratio of the lags
        return unknown if underdamped else (1 + unknown) / (2 * math.sqrt(unknown))

    def solve(which: int, measured: float) -> float:
        def mismatch(unknown: float) -> float:
            zeta = damping(unknown)
            return _r2(crossing_times(LEVELS, zeta), 2 * zeta)[which] - measured

        return root_or_nearer_end(mismatch, 0.5 if underdamped else 0.01, 1.0)

    roots = [solve(which, measured) for which, measured in enumerate(_r2(shape.crossings, shape.area))]
    fit = _four_point(shape, damping(sum(roots) / 2))
    if fit.theta < 0:  # a second lag that needs a negative dead time was probably read from noise or drift
        return min(fit, _four_point(shape, None), key=lambda candidate: candidate.rms_error(shape))
    return fit


def _overshooting(shape: StepShape) -> _StepFit | None:
    """Class C: 2 zeta T from the area beyond the peak, zeta from the time between reaching 1 and the peak."""
    peak, fit = shape.peak, None
    lags = (peak.area - shape.area) / (peak.height - 1)

    def mismatch(zeta: float) -> float:
        angle = math.acos(zeta) if zeta < 1 else math.acosh(zeta)
        width = angle / (2 * zeta * math.sqrt(abs(1 - zeta**2))) if zeta != 1 else 0.5
        return width - (peak.time - shape.rise_time) / lags

    if lags > 0 and mismatch(0.1) > 0 > mismatch(10.0):
        zeta = root_or_nearer_end(mismatch, 0.1, 10.0)
        scale, alpha = lags / (2 * zeta), zero_from_extremum(zeta, peak.height)
        theta = (peak.time - scale * extremum_time(zeta, alpha) + shape.area - lags + alpha * scale) / 2
        fit = _StepFit(zeta, scale, theta, alpha)
    if peak.height < (FITTED_PEAK if fit else ANY_PEAK):
        return _zero_test(shape, fit, _four_point(shape, _damping_from_overshoot(peak.height)))
    return fit


def _inverse(shape: StepShape) -> _StepFit | None:
    """Class D: each zeta fixes the rest, so search for the one that best meets the four crossings."""
    lags = (shape.dip.area - shape.area) / (shape.dip.height - 1)
    if lags <= 0:
        return None

    def trial(zeta: float) -> _StepFit:
        scale, alpha = lags / (2 * zeta), zero_from_extremum(zeta, shape.dip.height)
        return _StepFit(zeta, scale, shape.area - lags + alpha * scale, alpha)

    def miss(zeta: float) -> float:
        fit = trial(float(zeta))
        times = fit.theta + fit.T * crossing_times(LEVELS, float(zeta), fit.alpha)
        return float(np.sum(((times - shape.crossings) / lags) ** 2))

    return trial(float(minimize_scalar(miss, bounds=(0.3, 4), method="bounded", options={"xatol": 1e-4}).x))
