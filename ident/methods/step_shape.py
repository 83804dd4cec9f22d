"""Reads the landmarks of a step response that Huang, Lee and Chen's formulas start from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ident.arrays import Floats, noise_level
from ident.estimate import Note
from ident.methods.result import PoorDataError
from ident.methods.samples import EvenSamples, first_crossing, running_integral

LEVELS = np.array([0.3, 0.5, 0.7, 0.9])

QUIET = 5e-4  # noise over the change of PV; below it smoothing adds more bias than it removes scatter
STILL_OP = 0.05  # of the step; OP nearer than this to its old or new level counts as being there
SETTLED = 0.02  # of the change; the movement allowed over the last third of the record without a note
UNSETTLED = 0.06  # the same, for a refusal: a single lag recorded for less than about 3.7 time constants
FEWEST_AFTER = 8  # samples after the step
SPIKE = 0.05  # of the change; a smaller departure from the running median may be the true tip of a peak

# Not the paper's: these guard against noise and rounding.
LEAST_CHANGE = 1e-3  # of PV's range
MOVING_SHARE, MOVING_SIGMAS = 0.02, 4  # of the change, and times the noise
RETURNED_PARTS = 4  # an OP that ends within one such part of its range has come back
GRADUAL = 0.4  # of the move, made before its middle sample
STRAYED = 4  # times what counts as still


@dataclass(frozen=True)
class _Step:
    """OP rests from index `rest`, moves from `first` to `last`, and stays until `stop`."""

    change: float
    rest: int
    first: int
    last: int
    stop: int
    centre: float  # the index of the sharp step with the same area


@dataclass(frozen=True)
class Point:
    time: float
    height: float
    area: float  # M, the integral of 1 - y up to here


@dataclass(frozen=True)
class StepShape:
    """A response scaled to run from 0 to 1, with time counted from the step."""

    gain: float
    time: Floats
    response: Floats
    noise: float  # what is left after smoothing
    crossings: Floats  # of LEVELS
    rise_time: float  # the first crossing of 1
    area: float  # the final value of M
    dip: Point
    peak: Point
    valley: Point
    second_peak: Point

    @property
    def threshold(self) -> float:
        """The least dip or overshoot that counts."""
        return max(0.02, 4 * self.noise)


def measure_step(samples: EvenSamples, op_rest: float | None, pv_rest: float | None, notes: list[Note]) -> StepShape:
    step = _locate_step(samples.op, op_rest)
    level = float(np.mean(samples.pv[step.rest : step.first + 1])) if pv_rest is None else pv_rest
    raw = samples.pv[step.first : step.stop] - level
    sigma = noise_level(samples.pv)
    tail = int(0.8 * len(raw))
    raw = _without_spikes(raw, max(5 * sigma, SPIKE * abs(float(np.median(raw[tail:])))))
    change = float(raw[tail:].mean())
    if abs(change) <= max(2 * sigma, LEAST_CHANGE * np.ptp(raw)):
        raise PoorDataError("no_response", f"PV ends {change:.3g} from where it began, with noise of {sigma:.3g}.")
    _check_settled(raw / change, sigma / abs(change), notes)

    smooth, left = raw, sigma
    if sigma > QUIET * abs(change):
        kernel = _smoother(raw / change)
        smooth, left = _smoothed(raw / change, kernel) * change, sigma * float(np.linalg.norm(kernel))
        # An error in the final value enters M times the record's length, so average from as early as is safe.
        moving = np.flatnonzero(np.abs(smooth - change) > max(MOVING_SHARE * abs(change), MOVING_SIGMAS * left))
        tail = min(tail, 2 * int(moving.max(initial=0)) + FEWEST_AFTER)
        change = float(raw[tail:].mean())
        left = max(left, float(smooth[tail:].std()))  # coloured noise survives the smoother
    y, smooth = raw / change, smooth / change

    crossings = np.array([first_crossing(smooth, x) for x in LEVELS])
    if not (np.diff(crossings) > 0).all():
        raise PoorDataError("not_resolved", "PV has made most of its move at the first sample of the step.")
    if step.last - step.first > max(1, crossings[-1] / 2):
        raise PoorDataError("not_a_step", "OP took more than half as long over its move as PV did to respond.")
    if crossings[-1] - crossings[0] < 2:
        notes.append(Note("not_resolved", "PV rises within two samples: trust the gain, not the time constants."))

    period, offset = samples.period, step.centre - step.first
    area = running_integral(1 - y, period) - offset * period

    def point(start: int, stop: int, sign: int) -> tuple[int, Point]:
        i = start + int(np.argmax(sign * smooth[start : max(stop, start + 1)]))
        at, height = _vertex(smooth, i)
        return i, Point((at - offset) * period, height, float(np.interp(at, np.arange(len(area)), area)))

    top, peak = point(int(crossings[-1]), len(y), 1)
    # Half a cycle is never longer than the time to the first peak; further out there is only noise to find.
    bottom, valley = point(top, 3 * top + 2, -1)
    return StepShape(
        gain=change / step.change,
        time=(np.arange(len(y)) - offset) * period,
        response=y,
        noise=left / abs(change),
        crossings=(crossings - offset) * period,
        rise_time=(first_crossing(smooth, 1.0) - offset) * period,
        area=float(area[-1]),
        dip=point(0, int(crossings[0]) + 1, -1)[1],
        peak=peak,
        valley=valley,
        second_peak=point(bottom, 3 * bottom - 2 * top, 1)[1],
    )


def _locate_step(op: Floats, op_rest: float | None) -> _Step:
    """OP may be restless well before its move and in the record's last few samples, as when it is in automatic."""
    if op_rest is not None:
        op = np.r_[op_rest, op]
    if np.ptp(op) == 0:
        raise PoorDataError("no_move", "OP does not move. If it stepped at the first sample, give op_rest.")
    not_a_step = PoorDataError("not_a_step", "OP does not make one move and stay; integral_equation takes any input.")
    after = float(np.median(op[-max(len(op) // 10, 1) :]))
    if abs(after - op[0]) < np.ptp(op) / RETURNED_PARTS:
        raise not_a_step
    u = (op - op[0]) / (after - op[0])
    first = int(np.argmax(u > 0.5))
    while first > 1 and u[first - 1] - u[first - 2] > STILL_OP:
        first -= 1
    if u[first - 1] > GRADUAL:
        raise not_a_step
    change = after - float(op[first - 1])
    u = (op - op[first - 1]) / change
    there = np.flatnonzero(np.abs(u - 1) <= STILL_OP)
    last, stop = int(there.min(initial=len(u))), int(there.max(initial=0)) + 1
    if stop - last < FEWEST_AFTER or np.abs(u[last:stop] - 1).max() > STRAYED * STILL_OP:
        raise not_a_step
    rest = int(np.flatnonzero(np.abs(u[:first]) > STILL_OP).max(initial=-1)) + 1
    added = int(op_rest is not None)
    centre = first + float(np.sum(1 - u[first:last]))
    return _Step(change, max(rest - added, 0), first - added, last - added, stop - added, centre - added)


def _without_spikes(values: Floats, limit: float) -> Floats:
    median = np.median(sliding_window_view(np.pad(values, 1, mode="reflect"), 3), axis=1)
    median[0] = values[0]
    return np.where(np.abs(values - median) > limit, median, values)


def _check_settled(y: Floats, sigma: float, notes: list[Note]) -> None:
    end = y[-max(len(y) // 3, 3) :]
    movement = abs(float(np.polyfit(np.linspace(0, 1, len(end)), end, 1)[0]))
    beyond_noise = movement - 3 * sigma * np.sqrt(12 / len(end))
    message = f"PV still moves by {movement:.0%} of its change over the last third of the record."
    if beyond_noise > UNSETTLED:
        raise PoorDataError("not_settled", message + " integral_equation does not need it to settle.")
    if beyond_noise > SETTLED:
        notes.append(Note("not_settled", message))


def _smoother(y: Floats) -> Floats:
    """The weights of a local quadratic, half as wide as the rise from 30% to 90%. Twice that flattens a dip."""
    kernel: Floats = np.ones(1)
    for _ in range(3):  # noise makes raw crossings early, so the width and the crossings are found in turn
        smooth = _smoothed(y, kernel)
        half = round((first_crossing(smooth, 0.9) - first_crossing(smooth, 0.3)) / 4)
        kernel = (3 * half * (half + 1) - 1 - 5 * np.arange(-half, half + 1) ** 2).astype(np.float64)
        kernel /= kernel.sum()
    return kernel


def _smoothed(y: Floats, kernel: Floats) -> Floats:
    return np.convolve(np.pad(y, len(kernel) // 2, constant_values=(0, 1)), kernel, "valid")


def _vertex(y: Floats, i: int) -> tuple[float, float]:
    """The index and height of the extremum at sample i, from the parabola through its neighbours."""
    if 0 < i < len(y) - 1:
        slope, curvature = (y[i + 1] - y[i - 1]) / 2, y[i + 1] - 2 * y[i] + y[i - 1]
        if abs(slope) < abs(curvature) / 2:
            return float(i - slope / curvature), float(y[i] - slope**2 / (2 * curvature))
    return float(i), float(y[i])
