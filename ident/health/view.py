"""What state a loop is in at each sample: controlling, in manual, at a limit, frozen, stopped or without data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ident.arrays import Floats, Mask, noise_level, runs
from ident.loop import LoopFacts, Range
from ident.signals.record import Record
from ident.signals.sensor import filled, find_frozen, find_off_scale

NEAR_LIMIT = 0.002  # of the range: covers a historian's rounding and deadband
NEARLY_SHUT = 0.02  # of the range
CLAMP_SCANS = 30  # the least time that OP must rest at its extreme before that counts as a clamp
BRIEF_SCANS = 30  # an inferred spell of manual that is shorter than this is more likely a tag that updates slowly
ABANDONED_SECONDS, ABANDONED_PAUSES = 3600.0, 100  # a hold of OP, and the same in its usual long pauses
NOISE_SAMPLES = 4000  # enough to know the noise to a few percent
MOVING_SETPOINT = 0.05  # a set-point that changes in more than this share of the scans is not an operator's


@dataclass(frozen=True, eq=False)
class LoopView:
    """A record made ready for the health tests. The signals have no NaN; the masks say where they mean something."""

    record: Record
    pv: Floats
    op: Floats
    sp: Floats | None
    noise: float
    op_span: float  # OP's range, or its size where the range is unknown
    op_percent: float  # percent of the range for each OP unit; 1 where the range is unknown
    pv_span: float | None
    setpoint_moves: bool  # continuously, as in a cascade
    good: Mask
    manual: Mask
    automatic: Mask
    low: Mask  # OP is at its limit, in automatic
    high: Mask
    frozen: Mask
    off_scale: Mask  # the part of `frozen` in which a sound transmitter is at the end of its range
    stopped: Mask

    @cached_property
    def error(self) -> Floats:
        """SP - PV; without a set-point, PV's distance from its mean in automatic."""
        if self.sp is not None:
            return self.sp - self.pv
        return (self.pv[self.automatic].mean() if self.automatic.any() else 0.0) - self.pv

    @cached_property
    def closed(self) -> Mask:
        """In automatic, on a live measurement."""
        return self.automatic & ~self.frozen

    @cached_property
    def controlling(self) -> Mask:
        return self.closed & ~self.low & ~self.high


def view_loop(record: Record, facts: LoopFacts) -> LoopView:
    good = np.isfinite(record.pv) & np.isfinite(record.op)
    pv, op = (signal if good.all() else filled(np.where(good, signal, np.nan)) for signal in (record.pv, record.op))
    sp = None
    if record.sp is not None and np.isfinite(record.sp).mean() > 0.5:
        sp = filled(record.sp)
    limits = facts.op_range or _usual_limits(op)
    op_span = abs(facts.op_range.span) if facts.op_range else float(max(np.abs(op).max(), np.ptp(op))) or 1.0
    frozen = find_frozen(record, op, op_span, facts.pv_range)
    noise = _noise(record.pv[record.pv_stored & good & ~frozen])

    manual = record.manual & good
    low, high = _at_limits(op, limits)
    if record.mode_inferred and sp is not None:
        manual |= _abandoned(op, sp - pv, good, record.period) & ~low & ~high
        # An OP that rests at its limit looks just like one in manual ...
        manual &= ~((low | high) & (np.abs(sp - pv) > 3 * noise))
    if record.mode_inferred:  # ... and so does one that has nothing to answer
        manual &= ~frozen
        spells = runs(record.manual)
        for first, stop in spells[spells[:, 1] - spells[:, 0] < BRIEF_SCANS]:
            manual[first:stop] = False
    automatic = good & ~manual
    if sp is not None and not record.mode_inferred:
        low |= _clamped(op == op.min(), automatic, sp - pv, noise)
        high |= _clamped(op == op.max(), automatic, sp - pv, noise) & ~low
    return LoopView(
        record=record,
        pv=pv,
        op=op,
        sp=sp,
        noise=noise,
        op_span=op_span,
        op_percent=100 / op_span if facts.op_range else 1.0,
        pv_span=abs(facts.pv_range.span) if facts.pv_range else None,
        setpoint_moves=sp is not None and bool(np.count_nonzero(np.diff(sp)) > MOVING_SETPOINT * len(sp)),
        good=good,
        manual=manual,
        automatic=automatic,
        low=low & automatic & ~frozen,  # a frozen reading winds OP to a limit: one fault, not two
        high=high & automatic & ~frozen,
        frozen=frozen,
        off_scale=find_off_scale(record, frozen, facts.pv_range),
        stopped=_stopped(pv, op, limits, facts.pv_range) & good,
    )


def _noise(stored: Floats) -> float:
    """From ten stretches spread over the record, which is much quicker than from all of it."""
    if len(stored) > NOISE_SAMPLES:
        stored = stored[: len(stored) // 10 * 10].reshape(10, -1)[:, : NOISE_SAMPLES // 10].ravel()
    return noise_level(stored)


def _usual_limits(op: Floats) -> Range | None:
    """0 to 100%, if OP keeps within what controllers allow beyond that and is not on a much smaller scale."""
    return Range(0.0, 100.0) if op.min() >= -7 and op.max() <= 107 and (op.max() > 5 or not op.any()) else None


def _at_limits(op: Floats, limits: Range | None) -> tuple[Mask, Mask]:
    if limits is None:
        return np.zeros(len(op), bool), np.zeros(len(op), bool)
    margin = NEAR_LIMIT * limits.span
    return op <= limits.low + margin, op >= limits.high - margin


def _abandoned(op: Floats, error: Floats, good: Mask, period: float) -> Mask:
    """Manual with PV still near its set-point: OP stops answering errors as large as those that it used to answer.

    A controller with a gap rests too, but only while the error is smaller than when it acts.
    """
    abandoned, moves = np.zeros(len(op), bool), np.flatnonzero(np.diff(op)) + 1
    edges = np.r_[0, moves, len(op)]
    lengths = np.diff(edges)
    long = np.flatnonzero(lengths * period >= ABANDONED_SECONDS)
    if len(long) and len(moves) >= ABANDONED_PAUSES:
        needed, answered = ABANDONED_PAUSES * np.percentile(lengths, 95), np.median(np.abs(error[moves]))
        for i in long[lengths[long] >= needed]:
            hold = slice(edges[i], edges[i + 1])
            if good[hold].mean() > 0.5 and op.min() < op[hold.start] < op.max():  # an extreme may be a clamp
                abandoned[hold] = np.percentile(np.abs(error[hold][good[hold]]), 75) > answered
    return abandoned & good


def _clamped(at_extreme: Mask, automatic: Mask, error: Floats, noise: float) -> Mask:
    """An output limit inside the range: OP rests at its extreme although an error stands that it should remove."""
    clamped = np.zeros(len(error), bool)
    found = runs(at_extreme & automatic)
    for first, stop in found[found[:, 1] - found[:, 0] >= CLAMP_SCANS]:
        clamped[first:stop] = abs(np.median(error[first:stop])) > 3 * noise
    return clamped


def _stopped(pv: Floats, op: Floats, limits: Range | None, pv_range: Range | None) -> Mask:
    shut = op <= limits.low + NEARLY_SHUT * limits.span if limits else np.zeros(len(op), bool)
    if pv_range:
        return shut | (pv <= pv_range.low + NEARLY_SHUT * pv_range.span)
    return shut | (np.abs(pv) <= NEARLY_SHUT * pv.max()) if pv.max() > -10 * pv.min() else shut
