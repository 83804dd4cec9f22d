"""A loop's oscillations: when, how large, how regular, and what their shape says about the valve.

A linear loop that rings, or is shaken by a smooth disturbance, swings in a sine. A valve that jumps between two
positions makes a square wave of a fast PV, a triangle of a level and a shark's fin of anything in between: all have
harmonics that keep step with the fundamental. This is the phase coupling that Choudhury, Shah and Thornhill test
for in "Diagnosis of poor control-loop performance using higher-order statistics", measured cycle by cycle so that
the period may wander.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import Complexes, Floats, moving_mean
from ident.health.results import PHASE_TICK, Oscillation, Span, WaveShape
from ident.health.view import LoopView
from ident.loop import Storage
from ident.signals.cycles import Cycles, distinct, find_cycles

POINTS = 48  # to which each cycle is resampled
HARMONICS = 7
MOST_CYCLES = 200
CORNERED = 0.05  # a triangle, the smoothest wave that a jumping valve makes, has 12%; a lopsided one about half
ROUND = 0.03  # below this the wave is a sine, bent at most by a valve's characteristic
LEAST_SCANS = 12  # in a cycle, to carry its third harmonic
LEAST_STORED = 5  # in a cycle: straight lines through fewer values make a triangle of any wave
PROPORTIONAL = np.radians(15)  # with less phase between OP and PV, integral action plays no part in the cycle
SWITCHING_LOAD = "PV is kicked away and comes back as OP moves, as it does under a load that switches"


@dataclass(frozen=True, eq=False)
class Waveform:
    amplitude: float  # half of peak to peak, in a typical cycle
    steadiness: float  # the lower quartile of the cycles' amplitudes over the upper
    fundamentals: Complexes  # one for each cycle
    harmonics: Complexes  # of the mean cycle, from the second, over the fundamental; 0 where chance could give them
    doubt: float  # the standard error of the third
    resting: float  # the share of the time spent near zero

    @property
    def distortion(self) -> float:
        return float(np.linalg.norm(self.harmonics))

    @property
    def corners(self) -> float:
        """The distortion without the second harmonic, which any curved valve characteristic gives."""
        return float(np.linalg.norm(self.harmonics[1:]))


def measure_waveform(signal: Floats, cycles: Cycles) -> Waveform:
    starts, lengths = cycles.rises[:-1], np.diff(cycles.rises)
    whole = np.flatnonzero(np.abs(lengths - cycles.period) <= 0.5 * cycles.period)
    whole = whole[:: len(whole) // MOST_CYCLES + 1]
    part = cycles.part
    smooth = moving_mean(signal[part.start : part.stop + 1], int(cycles.period / POINTS))
    grid = starts[whole, None] + lengths[whole, None] * np.arange(POINTS) / POINTS
    waves = np.interp(grid - part.start, np.arange(len(smooth)), smooth)
    orders = np.arange(1, HARMONICS + 1)
    terms = np.fft.rfft(waves)[:, orders]
    aligned = terms * np.exp(-1j * np.angle(terms[:, :1]) * orders)
    mean = aligned.mean(axis=0)
    error = aligned.std(axis=0) / np.sqrt(max(len(waves) - 1, 1))
    fundamental = abs(mean[0]) or 1.0
    real = (np.abs(mean) > 2.5 * error) & (orders < cycles.period / 2)
    low, high = np.percentile(np.abs(terms[:, 0]), (25, 75))
    swings = np.ptp(waves, axis=1, keepdims=True)
    return Waveform(
        amplitude=float(np.median(swings)) / 2,
        steadiness=float(low / high) if high else 0.0,
        fundamentals=terms[:, 0],
        harmonics=(mean * real / fundamental)[1:],
        doubt=float(error[2] / fundamental),
        resting=float(np.mean(np.abs(waves - waves.mean(axis=1, keepdims=True)) < 0.08 * swings)),
    )


def judge_shape(view: LoopView, cycles: Cycles, pv: Waveform, op: Waveform) -> tuple[WaveShape, str]:
    """The verdict on the valve, and a clause that gives the reason."""
    if cycles.period < LEAST_SCANS:
        return WaveShape.UNDECIDED, f"a cycle spans only {cycles.period:.0f} scans, too few to show its shape"
    corners = f"harmonics of {pv.corners:.0%} keep step with the cycle"
    if pv.corners < CORNERED:
        if pv.corners < ROUND and 2 * pv.doubt < CORNERED:
            return WaveShape.SMOOTH, "the wave is a sine, which a sticking valve does not make"
        return WaveShape.UNDECIDED, "the wave is neither a clean sine nor clearly cornered"
    # Integral action weakens each harmonic by its order, and no controller does more.
    if op.corners + 2 * op.doubt < 0.5 * np.linalg.norm(pv.harmonics[1:] / np.arange(3, HARMONICS + 1)):
        return WaveShape.UNDECIDED, "PV has corners that OP lacks, so they may come from the way that PV is stored"
    if other := _other_cause_of_corners(view, cycles, pv, op):
        return WaveShape.UNDECIDED, f"{corners}, but {other}"
    return WaveShape.STICK_SLIP, f"{corners}, where a sine has none and a triangle 12%"


def _other_cause_of_corners(view: LoopView, cycles: Cycles, pv: Waveform, op: Waveform) -> str | None:
    part, record = cycles.part, view.record
    if np.mean(view.low[part] | view.high[part]) > 0.05:
        return "OP runs into a limit, which clips any wave"
    if record.storage is Storage.COMPRESSED and record.pv_stored[part].sum() < LEAST_STORED * cycles.count:
        return "the historian keeps so few values that any wave would have corners"
    if len(np.unique(view.pv[part][:: cycles.count // 10 + 1])) <= 4:
        return "PV only steps between neighbouring digits, so the measurement's resolution may drive the cycle"
    # The third harmonic turns from 180 degrees in a square wave through 270 to 360 in a triangle. Beyond that, and
    # larger than a triangle's, each half-wave peaks early and dies away, so OP is having its effect.
    third = pv.harmonics[1]
    if pv.resting > 0.45 or (abs(third) > 0.15 and -20 < np.degrees(np.angle(third)) < 120):
        return SWITCHING_LOAD
    lag = np.angle(np.sum(op.fundamentals * pv.fundamentals.conj()))
    triangular = abs(np.angle(third)) < np.pi / 4
    if abs(np.sin(lag)) < np.sin(PROPORTIONAL) and not triangular:
        return "OP merely mirrors PV, and without integral action only a level can hunt round a sticking valve"
    return None


SMALLEST_PV, SMALLEST_OP = 0.001, 0.0025  # amplitudes, of the ranges: a cycle smaller than both does no harm
LONGEST_RELAY_TEST = 30  # cycles; an autotuner needs far fewer, and beyond this it is on/off control


def find_oscillations(view: LoopView, window: Span) -> tuple[Oscillation, ...]:
    """Those in automatic that reach into `window`, the strongest first."""
    error = view.error
    found = find_cycles(error, view.closed)
    if view.setpoint_moves:  # a good slave loop passes its master's cycle on and has little error
        found = distinct(found + find_cycles(-view.pv, view.closed))
    described = (_describe(view, cycles, window) for cycles in found if not _is_test(view, cycles))
    return tuple(oscillation for oscillation in described if oscillation)


def _is_test(view: LoopView, cycles: Cycles) -> bool:
    """A relay that runs without leaving automatic, or a set-point that is stepped to and fro."""
    part = cycles.part
    if view.sp is not None and not view.setpoint_moves:
        steps = np.abs(np.diff(view.sp[part]))
        if np.count_nonzero(steps) >= cycles.count and steps.sum() >= cycles.count * cycles.size:
            return True
    if cycles.count > LONGEST_RELAY_TEST:
        return False
    op = view.op[part]
    low, high = np.percentile(op, (15, 85))
    switches = np.abs(op[2:] - op[:-2]) > 0.8 * (high - low)
    on_a_level = np.minimum(np.abs(op - low), np.abs(op - high)) <= 0.02 * (high - low)
    return bool(on_a_level.mean() > 0.7 and switches.sum() >= cycles.count)


def _describe(view: LoopView, cycles: Cycles, window: Span) -> Oscillation | None:
    record = view.record
    rises = record.start + record.period * cycles.rises
    span = Span(max(float(rises[0]), window.start), min(float(rises[-1]), window.end))
    if span.duration <= 0:
        return None
    pv, op = (
        measure_waveform(-view.pv if view.setpoint_moves else view.error, cycles),
        measure_waveform(view.op, cycles),
    )
    small_pv = view.pv_span is not None and pv.amplitude < SMALLEST_PV * view.pv_span
    if small_pv and op.amplitude < SMALLEST_OP * view.op_span:
        return None
    shape, reason = judge_shape(view, cycles, pv, op)
    in_setpoint = False
    if view.setpoint_moves and view.sp is not None:
        sp = measure_waveform(view.sp, cycles)
        in_setpoint = bool(
            abs(np.sum(sp.fundamentals * pv.fundamentals.conj())) > 0.5 * np.sum(abs(pv.fundamentals) ** 2)
        )
        # A sticking slave upsets its master too; then PV has far sharper corners than the set-point that it is given.
        if in_setpoint and not (shape is WaveShape.STICK_SLIP and pv.corners > 2 * sp.corners):
            shape, reason = WaveShape.SMOOTH, "PV follows a set-point that cycles"
    ticks = PHASE_TICK * np.arange(np.ceil(span.start / PHASE_TICK), span.end / PHASE_TICK)
    return Oscillation(
        span=span,
        period=cycles.period * record.period,
        regularity=cycles.regularity,
        pv_amplitude=pv.amplitude,
        op_amplitude=op.amplitude,
        share=cycles.share,
        distortion=pv.distortion,
        shape=shape,
        shape_reason=reason,
        in_setpoint=in_setpoint,
        steadiness=pv.steadiness,
        pv_amplitude_pct=100 * pv.amplitude / view.pv_span if view.pv_span else None,
        phases=tuple((np.interp(ticks, rises, np.arange(len(rises))) % 1).round(2).tolist()),
    )
