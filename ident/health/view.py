"""A record as the health tests look at it: without gaps, and with its states as the findings count them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ident.arrays import Floats, Mask, filled, lasting, moving_mean
from ident.health.spans import Span
from ident.loop import LoopFacts, Range
from ident.signals.output import op_range_of
from ident.signals.record import Record

FROZEN_SECONDS, FROZEN_SCANS = 600.0, 30  # a briefer freeze spoils a test, but is not worth a work order
MOVING_SETPOINT, FEW_CHANGES = 0.005, 30  # a set-point that changes in more scans than both is not an operator's
KICK_SCANS = 2  # for which OP shows a spike: its own, and one more for derivative action or a late scan
# Our judgement of what makes OP a contact: the share of its samples at its two extremes, and how often it closes.
ON_OR_OFF, LEAST_CLOSINGS = 0.98, 30
DUTY_CYCLES = 4  # of the contact, over which its duty is taken


@dataclass(frozen=True, eq=False)
class LoopView:
    """The signals have no NaN; the masks say where they mean something."""

    record: Record
    facts: LoopFacts
    pv: Floats
    op: Floats  # the duty, if OP is a contact
    sp: Floats | None
    noise: float  # as the stored values show it
    op_range: Range | None  # as listed, or as OP's values suggest
    op_span: float
    op_percent: float  # percent of the range for each OP unit; 1 where the range is not listed
    pv_span: float | None
    setpoint_moves: bool  # continuously, as in a cascade
    contact_cycle: float | None  # seconds from one closing to the next, if OP is a contact
    good: Mask
    manual: Mask
    automatic: Mask
    low: Mask  # OP is at its limit, in automatic
    high: Mask
    frozen: Mask  # for long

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

    @cached_property
    def setpoint_steps(self) -> Mask:
        """The first sample at each new value of a set-point that otherwise rests."""
        if self.sp is None or self.setpoint_moves:
            return np.zeros(len(self.pv), bool)
        return np.diff(self.sp, prepend=self.sp[0]) != 0

    @property
    def has_valve(self) -> bool:
        """A master moves set-points, and a contact has no positions between open and shut."""
        return not self.facts.slaves and self.contact_cycle is None

    def span(self, first: int, stop: int) -> Span:
        return Span(self.record.time_at(first), self.record.time_at(stop))

    def for_shapes(self) -> LoopView:
        """One sample for each reading of PV, without a transmitter's spikes or the controller's kicks in answer."""
        if (scans := self.record.pv_scans) > 1:
            return view_loop(replace(self.record.every(0, scans), pv_scans=1), self.facts).for_shapes()
        spikes = self.record.spikes
        if not spikes.any():
            return self
        kicks = np.convolve(spikes & self.automatic, np.ones(KICK_SCANS))[: len(spikes)] > 0
        return replace(self, pv=filled(np.where(spikes, np.nan, self.pv)), op=filled(np.where(kicks, np.nan, self.op)))


def view_loop(record: Record, facts: LoopFacts) -> LoopView:
    good = record.good
    pv, op = (signal if good.all() else filled(np.where(good, signal, np.nan)) for signal in (record.pv, record.op))
    sp = filled(record.sp) if record.sp is not None and np.isfinite(record.sp).sum() > len(record) / 2 else None
    frozen = lasting(record.frozen, max(FROZEN_SCANS, FROZEN_SECONDS / record.period))
    automatic = record.automatic & good & ~record.stopped
    low, high = record.at_low, record.at_high
    if cycle := _contact_cycle(op):
        op = moving_mean(op, DUTY_CYCLES * cycle)
        low, high = lasting(low, DUTY_CYCLES * cycle), lasting(high, DUTY_CYCLES * cycle)
    return LoopView(
        record=record,
        facts=facts,
        pv=pv,
        op=op,
        sp=sp,
        noise=record.stored_noise,
        op_range=op_range_of(op, facts.op_range),
        op_span=record.op_span,
        op_percent=100 / record.op_span if facts.op_range else 1.0,
        pv_span=abs(facts.pv_range.span) if facts.pv_range else None,
        setpoint_moves=sp is not None
        and bool(np.count_nonzero(np.diff(sp)) > max(MOVING_SETPOINT * len(sp), FEW_CHANGES)),
        contact_cycle=cycle * record.period if cycle else None,
        good=good,
        manual=record.manual & good & ~record.stopped,
        automatic=automatic,
        low=low & automatic & ~frozen,  # a frozen reading winds OP to a limit: one fault, not two
        high=high & automatic & ~frozen,
        frozen=frozen,
    )


def _contact_cycle(op: Floats) -> int | None:
    """The scans from one closing to the next, if OP only switches between two values."""
    on = op == op.max()
    closings = np.flatnonzero(on[1:] & ~on[:-1])
    if len(closings) < LEAST_CLOSINGS or np.mean(on | (op == op.min())) < ON_OR_OFF:
        return None
    return int(np.median(np.diff(closings)))
