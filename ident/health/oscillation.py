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
from ident.health.results import PHASE_TICK, Oscillation, ShapeReason
from ident.health.spans import Span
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
# These were set on simulated loops:
CLIPPED = 0.05  # of the time at a limit
FEW_DIGITS = 4  # values that PV takes
OVER_TRIANGLE, EARLY_PEAK = 0.15, (-20, 120)  # the third harmonic's size, and its angle in degrees
NEAR_MEAN, MOSTLY_RESTING = 0.08, 0.45  # of a cycle's swing, and of its time
REAL_SIGMAS = 2.5  # a harmonic this far above its standard error is no accident
SWITCH_SHARE, LEVEL_SHARE, MOSTLY_ON_LEVELS = 0.8, 0.02, 0.7  # of a relay's height, and of the time
WHOLE_CYCLE = 0.5  # of the period: a cycle further off has slipped a beat
IN_SETPOINT = 0.5  # of PV's fundamental, that the set-point accounts for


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
    whole = np.flatnonzero(np.abs(lengths - cycles.period) <= WHOLE_CYCLE * cycles.period)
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
    real = (np.abs(mean) > REAL_SIGMAS * error) & (orders < cycles.period / 2)
    low, high = np.percentile(np.abs(terms[:, 0]), (25, 75))
    swings = np.ptp(waves, axis=1, keepdims=True)
    return Waveform(
        amplitude=float(np.median(swings)) / 2,
        steadiness=float(low / high) if high else 0.0,
        fundamentals=terms[:, 0],
        harmonics=(mean * real / fundamental)[1:],
        doubt=float(error[2] / fundamental),
        resting=float(np.mean(np.abs(waves - waves.mean(axis=1, keepdims=True)) < NEAR_MEAN * swings)),
    )


def judge_shape(view: LoopView, cycles: Cycles, pv: Waveform, op: Waveform) -> ShapeReason:
    if cycles.period < LEAST_SCANS:
        return ShapeReason.FEW_SCANS
    if pv.corners < CORNERED:
        return ShapeReason.SINE if pv.corners < ROUND and 2 * pv.doubt < CORNERED else ShapeReason.UNCLEAR
    # Integral action weakens each harmonic by its order, and no controller does more.
    if op.corners + 2 * op.doubt < np.linalg.norm(pv.harmonics[1:] / np.arange(3, HARMONICS + 1)) / 2:
        return ShapeReason.NOT_IN_OP
    part, record = cycles.part, view.record
    if np.mean(view.low[part] | view.high[part]) > CLIPPED:
        return ShapeReason.CLIPPED
    if record.storage is Storage.COMPRESSED and record.pv_stored[part].sum() < LEAST_STORED * cycles.count:
        return ShapeReason.COMPRESSED
    if len(np.unique(view.pv[part][:: cycles.count // 10 + 1])) <= FEW_DIGITS:
        return ShapeReason.QUANTISED
    # The third harmonic turns from 180 degrees in a square wave through 270 to 360 in a triangle. Beyond that, and
    # larger than a triangle's, each half-wave peaks early and dies away, so OP is having its effect.
    third = pv.harmonics[1]
    peaks_early = abs(third) > OVER_TRIANGLE and EARLY_PEAK[0] < np.degrees(np.angle(third)) < EARLY_PEAK[1]
    if pv.resting > MOSTLY_RESTING or peaks_early:
        return ShapeReason.SWITCHING_LOAD
    lag = np.angle(np.sum(op.fundamentals * pv.fundamentals.conj()))
    triangular = abs(np.angle(third)) < np.pi / 4
    return ShapeReason.MIRRORED if abs(np.sin(lag)) < np.sin(PROPORTIONAL) and not triangular else ShapeReason.CORNERED


SMALLEST_PV, SMALLEST_OP = 0.001, 0.0025  # amplitudes, of the ranges: a cycle smaller than both does no harm
LONGEST_RELAY_TEST = 30  # cycles; an autotuner needs far fewer, and beyond this it is on/off control
LONGEST_WINDOW, RIPPLE = 120.0, 1.5  # seconds in which a time-proportioned contact closes once; a ratio of periods


def find_oscillations(view: LoopView, window: Span) -> tuple[Oscillation, ...]:
    """Those in automatic that reach into `window`, the strongest first."""
    error = view.error
    found = find_cycles(error, view.closed)
    if view.setpoint_moves:  # a good slave loop passes its master's cycle on and has little error
        found = distinct(found + find_cycles(-view.pv, view.closed))
    described = (_describe(view, cycles, window) for cycles in found if not _is_intended(view, cycles))
    return tuple(oscillation for oscillation in described if oscillation)


def _is_intended(view: LoopView, cycles: Cycles) -> bool:
    """A relay test here or in the master, a set-point that is stepped to and fro, or a contact's ripple."""
    part = cycles.part
    if view.contact_cycle and cycles.period * view.record.period < RIPPLE * min(view.contact_cycle, LONGEST_WINDOW):
        return True
    if view.sp is not None and not view.setpoint_moves:
        steps = np.abs(np.diff(view.sp[part]))
        if np.count_nonzero(steps) >= cycles.count and steps.sum() >= cycles.count * cycles.size:
            return True
    inputs = (view.op, view.sp) if view.sp is not None and view.setpoint_moves else (view.op,)
    return cycles.count <= LONGEST_RELAY_TEST and any(_is_relay(signal[part], cycles.count) for signal in inputs)


def _is_relay(signal: Floats, cycles: int) -> bool:
    low, high = np.percentile(signal, (15, 85))
    switches = np.abs(signal[2:] - signal[:-2]) > SWITCH_SHARE * (high - low)
    on_a_level = np.minimum(np.abs(signal - low), np.abs(signal - high)) <= LEVEL_SHARE * (high - low)
    return bool(high > low and on_a_level.mean() > MOSTLY_ON_LEVELS and switches.sum() >= cycles)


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
    reason = judge_shape(view, cycles, pv, op)
    in_setpoint = False
    if view.setpoint_moves and view.sp is not None:
        sp = measure_waveform(view.sp, cycles)
        in_setpoint = bool(
            abs(np.sum(sp.fundamentals * pv.fundamentals.conj())) > IN_SETPOINT * np.sum(abs(pv.fundamentals) ** 2)
        )
        # A sticking slave upsets its master too; then PV has far sharper corners than the set-point that it is given.
        if in_setpoint and not (reason is ShapeReason.CORNERED and pv.corners > 2 * (sp.corners + sp.doubt)):
            reason = ShapeReason.FOLLOWS_SETPOINT
    ticks = PHASE_TICK * np.arange(np.ceil(span.start / PHASE_TICK), span.end / PHASE_TICK)
    return Oscillation(
        span=span,
        period=cycles.period * record.period,
        regularity=cycles.regularity,
        pv_amplitude=pv.amplitude,
        op_amplitude=op.amplitude,
        share=cycles.share,
        distortion=pv.distortion,
        shape_reason=reason,
        corners=pv.corners,
        scans=cycles.period,
        in_setpoint=in_setpoint,
        steadiness=pv.steadiness,
        pv_amplitude_pct=100 * pv.amplitude / view.pv_span if view.pv_span else None,
        phases=tuple((np.interp(ticks, rises, np.arange(len(rises))) % 1).round(2).tolist()),
    )
