"""A record as the health tests look at it: without gaps, and with its states as the findings count them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ident.arrays import Floats, Mask, filled, lasting
from ident.loop import LoopFacts
from ident.signals.record import Record

FROZEN_SECONDS, FROZEN_SCANS = 600.0, 30  # a briefer freeze spoils a test, but is not worth a work order
MOVING_SETPOINT, FEW_CHANGES = 0.005, 30  # a set-point that changes in more scans than both is not an operator's
KICK_SCANS = 2  # for which OP shows a spike: its own, and one more for derivative action or a late scan


@dataclass(frozen=True, eq=False)
class LoopView:
    """The signals have no NaN; the masks say where they mean something."""

    record: Record
    pv: Floats
    op: Floats
    sp: Floats | None
    noise: float  # as the stored values show it
    op_span: float
    op_percent: float  # percent of the range for each OP unit; 1 where the range is not listed
    pv_span: float | None
    setpoint_moves: bool  # continuously, as in a cascade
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

    def without_spikes(self) -> LoopView:
        """For judging shapes: without a transmitter's spikes, and the controller's kicks in answer."""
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
    return LoopView(
        record=record,
        pv=pv,
        op=op,
        sp=sp,
        noise=record.stored_noise,
        op_span=record.op_span,
        op_percent=100 / record.op_span if facts.op_range else 1.0,
        pv_span=abs(facts.pv_range.span) if facts.pv_range else None,
        setpoint_moves=sp is not None
        and bool(np.count_nonzero(np.diff(sp)) > max(MOVING_SETPOINT * len(sp), FEW_CHANGES)),
        good=good,
        manual=record.manual & good & ~record.stopped,
        automatic=automatic,
        low=record.at_low & automatic & ~frozen,  # a frozen reading winds OP to a limit: one fault, not two
        high=record.at_high & automatic & ~frozen,
        frozen=frozen,
    )
