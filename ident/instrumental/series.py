"""Several histories as one series of changes from step to step, with silence between those that do not touch."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ident.arrays import Complexes, Floats, Mask, filled, lasting
from ident.episodes.history import History
from ident.signals.record import Record
from ident.signals.valve import Valve

CYCLE = 20  # steps in the process's ultimate period, unless the scan is longer
MEMORY = 36  # steps of its own past by which the residual is foretold, in a long series
STEPS_PER_TERM = 25  # a shorter series has a shorter memory
SILENCE = 640  # steps after the series, in which a response dies out before the transform wraps it round
HUSH = 128  # steps of it stay empty, since the bounded response of an unstable process comes before its cause
LEAST_GAP = 3  # steps; a shorter one is bridged
STIRRED = 0.02  # of the outside inputs' usual power, where they move
STIR_CYCLES = 4  # for which a move stirs the loop
CLEAR = 4.0  # standard deviations
LEVELS_APART = 0.5  # of a move's own size


@dataclass(frozen=True, eq=False)
class Series:
    period: float
    length: int  # steps that hold data
    time: Floats  # of each step, in seconds since 1970
    pv: Floats  # this and the inputs are changes, and zero in a gap
    op_level: Floats
    joined: Mask  # the step and the one before it are both on record
    setpoint: Floats
    outside: tuple[Floats, ...]  # the inputs that moved, each of unit norm
    disturbances: dict[str, Floats]
    usable: Mask  # the residual here depends on nothing unknown
    memory: int
    jitter: float  # the covariance of SP's white noise with OP, summed over the steps
    observed: float  # values of PV that were stored in a step, or 1 if more
    facts: Record

    def __len__(self) -> int:
        return len(self.pv)

    @cached_property
    def frequency(self) -> Floats:
        """Of each term of the series' transform, in rad/s."""
        return 2 * np.pi * np.fft.rfftfreq(len(self), self.period)

    @cached_property
    def stirred(self) -> Mask:
        """Where the loop is answering a move from outside."""
        width = STIR_CYCLES * CYCLE
        stir = uniform_filter1d(self.power, width, origin=width // 2 - 1, mode="constant")
        return np.asarray((stir > STIRRED * (stir @ stir) / stir.sum()) & self.usable)

    @cached_property
    def power(self) -> Floats:
        """The outside inputs' share of their energy, at each step."""
        return np.asarray(np.mean(np.square(self.outside), axis=0))

    @cached_property
    def under_control(self) -> bool:
        """Whether OP also moves between the moves from outside, without which no unstable process stays put."""
        return bool(self.setpoint.any() or np.count_nonzero(self.flow(Valve())[~self.stirred]) > self.memory)

    @cached_property
    def action(self) -> float:
        """The sign of the controller's gain, by the way in which OP moves with the error; 0 if that is not clear."""
        products = (self.setpoint - self.pv) * self.flow(Valve())
        return float(np.sign(products.sum())) if abs(products.sum()) > CLEAR * np.linalg.norm(products) else 0.0

    @cached_property
    def moves_at_many_levels(self) -> bool:
        """Whether the moves from outside are made at different OP. A step or a pulse shows the gain at just one."""
        level = uniform_filter1d(self.op_level, CYCLE)
        before, after = np.roll(level, CYCLE // 2), np.roll(level, -CYCLE // 2)
        weights = self.power * self.usable
        return bool(
            weights.any()
            and np.cov(before + after, aweights=weights, ddof=0)
            > LEVELS_APART**2 * np.average((after - before) ** 2, weights=weights)
        )

    def flow(self, valve: Valve) -> Floats:
        return _changes(valve.flow(self.op_level), self.joined)

    def transform(self, changes: Floats) -> Complexes:
        """An integrator must end where it began, so the net change is taken back in the silence."""
        closed = changes.copy()
        closed[self.length + HUSH] -= changes.sum()
        return np.fft.rfft(closed)


def series_of(histories: Sequence[History], period: float) -> Series | None:
    """None if no outside input moves where the signals can be used."""
    parts: list[History] = []
    for history in sorted(histories, key=lambda history: history.start):
        if parts and history.start < parts[-1].end:  # its lead-in is on record already
            history = history.since(parts[-1].end)
        if len(history) > 1 and len(part := history.averaged(period)) > 1:
            parts.append(part)
    if not parts:
        return None
    memory = min(MEMORY, max(sum(map(len, parts)) // STEPS_PER_TERM, 2))
    starts, length = [], 0
    for part, before in zip(parts, [None, *parts], strict=False):
        if before is not None and abs(part.start - before.end) > 2 * period:
            length += LEAST_GAP
        starts.append(length)
        length += len(part)
    size = next_fast_len(length + SILENCE, real=True)

    def laid_out(signals: Iterable[Floats]) -> Floats:
        whole = np.full(size, np.nan)
        for start, signal in zip(starts, signals, strict=True):
            whole[start : start + len(signal)] = signal
        return whole

    def moves(signals: Iterable[Floats]) -> Floats:
        return np.nan_to_num(laid_out(np.diff(signal, prepend=signal[0]) for signal in signals)) * joined

    pv = laid_out(part.pv for part in parts)
    known = ~lasting(np.isnan(pv), LEAST_GAP)
    joined = known & np.roll(known, 1)
    usable = ~maximum_filter1d(~joined, 2 * (memory // 2) + 1, origin=memory // 2, mode="wrap")
    setpoint, by_hand = moves(part.setpoint_moves for part in parts), moves(part.op_moves for part in parts)
    outside = tuple(each / np.linalg.norm(each) for each in (setpoint, by_hand) if each.any())
    tags = [name for name in parts[0].disturbances if all(name in part.disturbances for part in parts)]
    series = Series(
        period=period,
        length=length,
        time=filled(laid_out(part.start + period * (np.arange(len(part)) + 1 / 2) for part in parts)),
        pv=_changes(filled(pv), joined),
        op_level=filled(laid_out(part.op for part in parts)),
        joined=joined,
        setpoint=setpoint,
        outside=outside,
        disturbances={
            name: changes
            for name in tags
            if (changes := _changes(filled(laid_out(part.disturbances[name] for part in parts)), joined)).any()
        },
        usable=usable,
        memory=memory,
        jitter=sum(part.jitter * len(part) for part in parts) / period,
        observed=float(
            np.average(
                [period / max(part.stored_every, period) for part in parts], weights=[len(part) for part in parts]
            )
        ),
        facts=max((part.facts for part in parts), key=lambda facts: facts.scan),
    )
    alive = outside and series.pv.any() and series.flow(Valve()).any() and usable.sum() > 2 * memory
    return series if alive and series.stirred.any() else None


def _changes(levels: Floats, joined: Mask) -> Floats:
    return np.asarray(np.diff(levels, prepend=levels[0]) * joined)
