"""Thyagarajan and Yu: a model's structure and parameters from the shape of a relay oscillation.

T. Thyagarajan and C.-C. Yu, "Improved Autotuning Using the Shape Factor from Relay Feedback", Ind. Eng. Chem. Res.
2003, 42(20), 4425-4440. Equation numbers are the paper's.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, leastsq

from ident.arrays import Complexes, Floats
from ident.estimate import Note
from ident.methods.relay_wave import RelayWave, measure_relay
from ident.methods.result import MethodResult, PoorDataError
from ident.methods.samples import check_choice, check_finite, even_samples
from ident.model import Model
from ident.tuning.reduction import lags_behind

METHOD = "thyagarajan_yu"

Category = Literal["1a", "1b", "1u", "2", "3"]

HIGH_ORDER_SHAPE = 0.2  # twenty equal lags have 0.16; a filter or slow sampling takes a single lag below 0.3
INTEGRATOR = 0.02  # |pole| over the oscillation's frequency; below it the pole cannot be told from 0
EXACT_MISFIT = 0.015  # of the harmonic fit, before allowing for noise
IDEAL = 0.05  # hysteresis over amplitude, or bias of the duty, beyond which the paper's formulas fail
COARSE = 200  # samples a cycle; with fewer the peak formulas err by more than 7%

# Not the paper's: these were set on its examples, with noise added.
NOISE_MARGIN = 1.5  # times the misfit that noise alone gives
LEAST_BIAS_PARTS = 100  # a bias of less than one such part of the height gives no gain


@dataclass(frozen=True)
class RelayDetails:
    category: str  # 1a single lag, 1b nearly so, 1u unstable, 2 double lag with little delay, 3 high order
    ultimate_gain: float  # 4 h / (pi a), with the sign of the process; too low under hysteresis
    ultimate_period: float  # the oscillation's period in seconds; too long under hysteresis
    relay_height: float  # half OP's swing
    amplitude: float  # half PV's swing
    hysteresis: float  # in PV units, the delay of sampling included
    cycles: int  # how many were measured
    peak_time: float  # seconds from a switch to PV's peak
    half_time: float  # seconds from a switch to half the amplitude
    shape_ratio: float | None  # |rho|: the process's gain at the third harmonic over that at the first
    shape_angle: float | None  # arg rho, in degrees
    first_order: Model | None  # the harmonic fit of one pole and a delay, whatever the category
    first_order_misfit: float  # its relative error over the harmonics
    static_gain: float | None  # from a biased relay, where `op_rest` and `pv_rest` are given
    delay_ratio_estimate: float | None  # eq 25, for category 2; from a quiet test that starts at rest
    order_estimate: float | None  # eq 28, for category 3; likewise, and rough


@dataclass(frozen=True)
class RelayResult(MethodResult):
    details: RelayDetails | None = None


@dataclass(frozen=True)
class _HarmonicFit:
    model: Model | None
    pole: float  # q: the pole's rate over the oscillation's frequency, negative if unstable
    misfit: float


def thyagarajan_yu(
    time: ArrayLike,
    op: ArrayLike,
    pv: ArrayLike,
    *,
    formulas: Literal["harmonic", "paper"] = "harmonic",
    category: Category | None = None,
    sign: int | None = None,
    cycles: int | None = None,
    delay_ratio: float = 0.001,
    order: int = 5,
    op_rest: float | None = None,
    pv_rest: float | None = None,
) -> RelayResult:
    """Identify a process from the last cycles of a steady oscillation under a relay.

    Args:
        time: Seconds, rising.
        op: The relay's output; each value holds until the next sample.
        pv: Engineering units. NaN marks a bad sample.
        formulas: The harmonic ones tolerate hysteresis, bias, noise and slow scans. The paper's need an ideal relay.
        category: Overrules the category read from the wave's shape.
        sign: The sign of the process gain, 1 or -1. By default read from the phase between OP and PV.
        cycles: How many to measure. By default 2, or up to 4 with noise.
        delay_ratio: Dead time over lag, which the paper's formulas for category 2 have to assume.
        order: The number of equal lags in category 3.
        op_rest: With `pv_rest`, the operating point, from which a biased relay gives the static gain.
        pv_rest: See `op_rest`.

    Source: Thyagarajan and Yu, "Improved Autotuning Using the Shape Factor from Relay Feedback" (2003),
    doi:10.1021/ie011006f.
    """
    check_choice("formulas", formulas, ("harmonic", "paper"))
    check_choice("category", category, (None, "1a", "1b", "1u", "2", "3"))
    check_choice("sign", sign, (None, 1, -1))
    check_finite(op_rest=op_rest, pv_rest=pv_rest)
    if (cycles is not None and cycles < 1) or not 0 < delay_ratio <= 1 or order < 3:
        raise ValueError("cycles must be at least 1, delay_ratio above 0 and at most 1, and order at least 3")
    notes: list[Note] = []
    try:
        samples = even_samples(time, op, pv, notes)
        wave = measure_relay(samples, cycles, sign)
    except PoorDataError as error:
        return RelayResult(METHOD, reason=error.note, notes=tuple(notes))

    fit = _harmonic_fit(wave)
    category = category or _classify(wave, fit)
    details = _details(wave, category, fit, op_rest, pv_rest)
    notes += _remarks(wave)
    try:
        if formulas == "paper":
            if wave.period < COARSE * samples.period and category.startswith("1"):
                notes.append(Note("coarse_sampling", f"The paper's formulas need {COARSE} samples a cycle."))
            model = _by_paper(wave, category, delay_ratio, order)
        else:
            model = _by_harmonics(wave, category, fit, order, notes)
    except PoorDataError as error:
        return RelayResult(METHOD, reason=error.note, notes=tuple(notes), details=details)
    if len(model.den) > 3:
        notes.append(Note("one_frequency", "The model matches one frequency only; its gain is not the static gain."))
    return RelayResult(METHOD, model, notes=tuple(notes), details=details)


def _classify(wave: RelayWave, fit: _HarmonicFit) -> Category:
    rho = wave.shape
    if rho is None or lags_behind(rho) == 1:
        if fit.pole < -INTEGRATOR:
            return "1u"
        return "1a" if fit.misfit <= math.hypot(EXACT_MISFIT, NOISE_MARGIN * wave.noise_misfit) else "1b"
    return "2" if lags_behind(rho) == 2 else "3"


def _details(
    wave: RelayWave, category: Category, fit: _HarmonicFit, op_rest: float | None, pv_rest: float | None
) -> RelayDetails:
    rho, build_up, static_gain = wave.shape, wave.build_up, None
    if op_rest is not None and pv_rest is not None and abs(wave.mean_op - op_rest) > wave.height / LEAST_BIAS_PARTS:
        static_gain = (wave.mean_pv - pv_rest) / (wave.mean_op - op_rest)
    return RelayDetails(
        category=category,
        ultimate_gain=wave.sign * wave.ultimate_gain,
        ultimate_period=wave.period,
        relay_height=wave.height,
        amplitude=wave.amplitude,
        hysteresis=wave.hysteresis,
        cycles=wave.cycles,
        peak_time=wave.peak_time,
        half_time=wave.half_time,
        shape_ratio=None if rho is None else abs(rho),
        shape_angle=None if rho is None else math.degrees(cmath.phase(rho)),
        first_order=fit.model,
        first_order_misfit=fit.misfit,
        static_gain=static_gain,
        delay_ratio_estimate=10 ** (-0.3031 * build_up - 1.4767) if build_up and category == "2" else None,
        order_estimate=10 ** (1.9040 - 1.3736 * build_up) if build_up and category == "3" else None,
    )


def _remarks(wave: RelayWave) -> list[Note]:
    notes = []
    if wave.hysteresis > IDEAL * wave.amplitude:
        share = wave.hysteresis / wave.amplitude
        message = f"The relay switches at {share:.0%} of PV's amplitude, so the cycle is slower than the ultimate one."
        notes.append(Note("hysteresis", message))
    if abs(2 * wave.duty - 1) > IDEAL:
        notes.append(Note("biased_relay", f"OP is high for {wave.duty:.0%} of each cycle."))
    return notes


def _root(function: Callable[[float], float], low: float, high: float, category: str) -> float:
    if function(low) * function(high) > 0:
        raise PoorDataError("no_solution", f"No model of category {category} gives a wave of this shape.")
    return float(brentq(function, low, high))


def _lags(wave: RelayWave, gain: float, lag: float, order: int, delay: float) -> Model:
    den = tuple(math.comb(order, k) * lag**k for k in range(order, -1, -1))
    return Model((wave.sign * gain,), den, max(delay, 0.0))


def _by_paper(wave: RelayWave, category: Category, delay_ratio: float, order: int) -> Model:
    w, ta, ku, swing = wave.frequency, wave.peak_time, wave.ultimate_gain, wave.amplitude / wave.height
    half_cycle = wave.period / 2
    if category == "1a":  # eqs 10 and 11, in x = D / tau
        x = _root(lambda x: ta * (1 + math.log(2 - math.exp(-x)) / x) - half_cycle, 1e-6, 1e4, category)
        return _lags(wave, swing / -math.expm1(-x), ta / x, 1, ta)
    if category == "1u":  # eqs 16 and 17
        x = _root(lambda x: ta * math.log(2 * math.exp(-x) - 1) / x + half_cycle, 1e-6, math.log(2) - 1e-12, category)
        return Model((wave.sign * swing / math.expm1(x),), (ta / x, -1), ta)
    if category == "1b":  # eqs 20 to 22, in x = ta / tau
        share = wave.half_time / ta if ta else 1.0
        lag = ta / _root(lambda x: 2 * math.exp(-share * x) - math.exp(-x) - 1, 1e-6, 1e6, category)
        return _lags(wave, math.hypot(1, lag * w) / ku, lag, 1, (math.pi - math.atan(lag * w)) / w)
    if category == "2":  # eqs 23 and 24, in x = tau w
        x = _root(lambda x: delay_ratio * x + 2 * math.atan(x) - math.pi, 0, math.pi / delay_ratio, category)
        return _lags(wave, (1 + x**2) / ku, x / w, 2, delay_ratio * x / w)
    x = math.tan(math.pi / order)  # eqs 26 and 27
    return _lags(wave, (1 + x**2) ** (order / 2) / ku, x / w, order, 0.0)


def _by_harmonics(wave: RelayWave, category: Category, fit: _HarmonicFit, order: int, notes: list[Note]) -> Model:
    w, phi, size = wave.frequency, wave.phase_lag, abs(wave.response)
    if category == "3" and fit.model and fit.pole >= -INTEGRATOR and abs(wave.shape or 0) > HIGH_ORDER_SHAPE:
        notes.append(Note("nearly_first_order", "The wave is too sharp for equal lags; the first-order fit stands in."))
        return fit.model
    if category == "3":  # eqs 26 and 27 through the measured point, which hysteresis moves off the ultimate one
        x = math.tan(min(phi, math.pi) / order)
        return _lags(wave, size * (1 + x**2) ** (order / 2), x / w, order, (phi - math.pi) / w)
    if category == "2" and wave.shape is not None:
        target = 2 * phi + cmath.phase(wave.shape)  # 3 phi_1 - phi_3, in which the delay cancels
        if 0 < target < 2 * math.pi - 1e-3:
            x = _root(lambda x: 6 * math.atan(x) - 2 * math.atan(3 * x) - target, 0, 1e5, category)
            return _lags(wave, size * (1 + x**2), x / w, 2, (phi - 2 * math.atan(x)) / w)
    if fit.model is None:
        raise PoorDataError("no_solution", "No first-order model of this sign gives a wave of this shape.")
    if category == "2":
        notes.append(Note("no_double_lag", "No double lag gives this wave; the first-order fit stands in."))
    if abs(fit.pole) <= INTEGRATOR:
        notes.append(Note("looks_integrating", "Any lag is too long for this test to see: only gain / lag is known."))
    return fit.model


def _harmonic_fit(wave: RelayWave) -> _HarmonicFit:
    """Least squares of b exp(-D s) / (s + p) over the harmonics, in q = p / w and w D; b enters linearly."""
    pv_size, op_size = float(np.linalg.norm(wave.pv_harmonics)), float(np.linalg.norm(wave.op_harmonics))
    y, u = wave.pv_harmonics / pv_size, wave.op_harmonics / op_size
    jk = 1j * np.arange(1, len(y) + 1)

    def projected(x: Floats) -> tuple[float, Complexes]:
        shape = np.exp(-jk * abs(x[1])) * u / (jk + x[0])
        b = float(np.vdot(shape, y).real / np.vdot(shape, shape).real)
        return b, y - b * shape

    def misses(x: Floats) -> Floats:
        return projected(x)[1].view(np.float64)

    best = _HarmonicFit(None, 0.0, 1.0)
    for start in (-1.0, 0.0, 1.0, 4.0):
        guess = [start, max(wave.phase_lag - math.atan2(1, start), 0.01)]
        x = leastsq(misses, guess, full_output=True, maxfev=100)[0]
        b, residual = projected(x)
        q, misfit, w = float(x[0]), float(np.linalg.norm(residual)), wave.frequency
        if b > 0 and misfit < best.misfit:
            gain, delay = wave.sign * b * pv_size / op_size, abs(x[1]) / w
            if abs(q) <= INTEGRATOR:
                model = Model((gain * w,), (1, 0), delay)
            else:
                model = Model((gain / abs(q),), (1 / (abs(q) * w), math.copysign(1, q)), delay)
            best = _HarmonicFit(model, q, misfit)
    return best
