"""Measures the steady oscillation of a relay test: its period, its shape and its harmonics."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ident.arrays import Complexes, Floats, Ints, noise_level
from ident.methods.result import PoorDataError
from ident.methods.samples import EvenSamples, first_crossing

HARMONICS = 15
IRREGULAR = 0.2  # how far a cycle's length may lie from the median
CHATTER = 0.15  # of a usual half-cycle; a relay that switches back sooner was moved by noise
QUIET = 1e-3  # noise over PV's amplitude; above it raw maxima mislead, and more cycles are averaged
FEWEST_PER_CYCLE = 8  # samples; with fewer the third harmonic is lost
WEAK_THIRD = 12  # the fundamental over the third harmonic; a symmetric relay has 3
CLEAR_SIGMAS = 4  # standard errors
ONE_TIME_CONSTANT = 0.632  # 1 - 1/e


@dataclass(frozen=True)
class RelayWave:
    """The last whole cycles, with PV's sign turned so that the process gain is positive."""

    sign: int
    cycles: int
    period: float
    height: float  # h, half the relay's swing
    amplitude: float  # a, half PV's swing
    hysteresis: float  # how far PV is from its centre when the relay switches
    duty: float  # the share of the time that OP is high
    peak_time: float  # ta, from a switch to the peak
    half_time: float  # th, from a switch to a/2
    op_harmonics: Complexes
    pv_harmonics: Complexes
    noise_misfit: float  # the misfit that noise alone gives the harmonic fit
    mean_op: float
    mean_pv: float
    build_up: float | None  # C: the time for the peaks to reach 63% of a, in periods

    @property
    def frequency(self) -> float:
        return 2 * np.pi / self.period

    @property
    def ultimate_gain(self) -> float:
        return 4 * self.height / (np.pi * self.amplitude)

    @property
    def response(self) -> complex:
        """The process's frequency response at the oscillation's own frequency."""
        return complex(self.pv_harmonics[0] / self.op_harmonics[0])

    @property
    def phase_lag(self) -> float:
        return float(-np.angle(self.response) % (2 * np.pi))

    @property
    def shape(self) -> complex | None:
        """rho, the response at the third harmonic over that at the first; None if the relay's bias cancels it."""
        if abs(self.op_harmonics[2]) < abs(self.op_harmonics[0]) / WEAK_THIRD:  # a quarter of a symmetric relay's
            return None
        return complex(self.pv_harmonics[2] / self.op_harmonics[2]) / self.response


def measure_relay(samples: EvenSamples, cycles: int | None, sign: int | None) -> RelayWave:
    switches = _switches(samples.op)
    latest = samples.pv[switches[-3] : switches[-1]]
    sigma = noise_level(latest)
    noisy = sigma > QUIET * np.ptp(latest) / 2
    steady = _steady(switches, (cycles,) if cycles else (4, 3, 2) if noisy else (2,))
    count, n = len(steady) // 2, int(steady[-1] - steady[0])
    if n < FEWEST_PER_CYCLE * count:
        message = f"A cycle has {n / count:.0f} samples; {FEWEST_PER_CYCLE} are needed to see its shape."
        raise PoorDataError("not_resolved", message)
    op, pv = samples.op[steady[0] : steady[-1]], samples.pv[steady[0] : steady[-1]]

    bins = count * np.arange(1, min(HARMONICS, (n - 1) // (2 * count)) + 1)
    turn = 2j * np.pi * bins / n
    op_harmonics = 2 / n * np.fft.rfft(op)[bins] * -np.expm1(-turn) / turn  # OP is held between samples
    spectrum = np.fft.rfft(pv - pv.mean())
    if abs(spectrum[count]) * 2 / n <= CLEAR_SIGMAS * sigma * np.sqrt(2 / n):
        raise PoorDataError("no_response", "PV does not follow the relay by more than its noise.")
    if sign is None:  # the lag is 180 degrees under an ideal relay, and hysteresis takes it towards 90
        sign = 1 if (spectrum[count] / op_harmonics[0] * np.exp(0.75j * np.pi)).real > 0 else -1
    pv_harmonics = sign * 2 / n * spectrum[bins]

    y = sign * (np.fft.irfft(spectrum[: bins[-1] + 1], n) if noisy else pv - pv.mean())
    halves = np.split(y, steady[1:-1] - steady[0])
    levels = np.array([np.median(part) for part in np.split(op, steady[1:-1] - steady[0])])
    onward = np.where(levels > levels.mean(), -1, 1)  # after a switch PV runs on, against OP's new direction
    peaks = np.array([np.max(way * half) for way, half in zip(onward, halves, strict=True)])
    amplitude, centre = float(peaks.mean()), float(np.mean(onward * peaks))
    if amplitude <= 0:
        raise PoorDataError("not_a_relay", "OP does not switch against PV's swings as a relay with this sign would.")
    halves = [way * (half - centre) for way, half in zip(onward, halves, strict=True)]
    return RelayWave(
        sign=sign,
        cycles=count,
        period=n / count * samples.period,
        height=float(np.mean(-onward * levels)),
        amplitude=amplitude,
        hysteresis=float(np.mean([half[0] for half in halves])),
        duty=float(np.mean(op > levels.mean())),
        peak_time=float(np.mean([half.argmax() for half in halves])) * samples.period,
        half_time=float(np.mean([first_crossing(half, amplitude / 2) for half in halves])) * samples.period,
        op_harmonics=op_harmonics,
        pv_harmonics=pv_harmonics,
        noise_misfit=float(2 * sigma * np.sqrt(len(bins) / n) / np.linalg.norm(pv_harmonics)),
        mean_op=float(op.mean()),
        mean_pv=float(pv.mean()),
        build_up=None if noisy else _build_up(samples, switches, amplitude, n / count),
    )


def _switches(op: Floats) -> Ints:
    """The first sample of each half-cycle. OP between the two levels, as before and after a test, is passed over."""
    low, high = np.quantile(op, [0.02, 0.98])
    side = (op > high - (high - low) / 4).astype(int) - (op < low + (high - low) / 4)
    decided = np.flatnonzero(side)
    switches = decided[1:][np.diff(side[decided]) != 0]
    if len(switches) > 2:
        lengths = np.sort(np.diff(switches))
        usual = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 4)]
        bursts = np.split(switches, np.flatnonzero(np.diff(switches) > CHATTER * usual) + 1)
        switches = np.array([burst[len(burst) // 2] for burst in bursts if len(burst) % 2], int)
    if len(switches) < 3:
        raise PoorDataError("too_few_cycles", "OP does not switch back and forth between two levels.")
    return switches


def _steady(switches: Ints, counts: tuple[int, ...]) -> Ints:
    """The switches that bound the latest run of cycles of even length. The end of a test may spoil the last one."""
    if len(switches) <= 2 * counts[-1]:
        message = f"The relay makes {(len(switches) - 1) / 2:g} cycles; {counts[-1]} whole ones are needed."
        raise PoorDataError("too_few_cycles", message)
    for count in counts:
        for end in range(len(switches), max(len(switches) - 3, 2 * count), -1):
            chosen = switches[end - 2 * count - 1 : end]
            lengths = chosen[2:] - chosen[:-2]
            if np.abs(lengths / np.median(lengths) - 1).max() <= IRREGULAR:
                return chosen
    raise PoorDataError("not_steady", f"The lengths of the last cycles differ by more than {IRREGULAR:.0%}.")


def _build_up(samples: EvenSamples, switches: Ints, amplitude: float, per_cycle: float) -> float | None:
    """Needs a record that starts at rest. The line that joins the peaks starts from 0 at the relay's first move."""
    start = int(np.argmax(samples.op != samples.op[0]))
    start = 0 if start >= switches[0] else start
    swing = np.abs(samples.pv - samples.pv[start])
    at = np.array([start, *(a + swing[a:b].argmax() for a, b in pairwise(switches))])
    if swing[at].max() < ONE_TIME_CONSTANT * amplitude:
        return None
    return float(np.interp(first_crossing(swing[at], 0.632 * amplitude), np.arange(len(at)), at - start) / per_cycle)
