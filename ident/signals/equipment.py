"""Whether the equipment that a loop controls is running. The limits were set on public records of air handlers."""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats, Mask, filled, runs
from ident.loop import Range
from ident.signals.output import STANDING_SIGMAS, arrives_abruptly
from ident.signals.record import Record

NEARLY_NOTHING = 0.02  # of a range
ZERO_ERROR = 0.05  # of the largest PV, which may be well short of a range that is not listed
ONE_SIDED = 10.0  # a PV that goes this many times as far above zero as below it has its bottom at zero
LEAST_STOP = 4  # scans
LEAST_LEVELS = 15  # different values of OP, that show a controller at work between the stops
KICK_SCANS = 3  # around a step of the set-point, in which a leap of OP is the controller's answer


def find_stopped(record: Record, op: Floats, op_range: Range | None, pv_range: Range | None) -> Mask:
    """As the `running` tag says. Without one, where a loop that otherwise works rests with OP at its lowest, and
    no controller would have put it there: PV has collapsed, OP leapt down, or the error calls for more.

    A test by hand that starts from a shut valve is no start-up, since no controller is seen at work around it.
    """
    stopped = np.zeros(len(op), bool)
    if record.running is not None and np.isfinite(record.running).any():
        return record.running == 0
    floor = op <= op.min() + NEARLY_NOTHING / 10 * record.op_span
    shut = bool(op_range and op.min() <= op_range.low + NEARLY_NOTHING * op_range.span)
    if floor.all():
        return floor & shut & ~(record.automatic & _calls_for_anything(record))
    works = ~floor & ~record.manual
    if not record.automatic.any() and len(np.unique(op[works])) < LEAST_LEVELS:
        return stopped
    collapsed, swing = _collapsed(filled(record.pv), pv_range), np.ptp(op)
    demand = _demand(record, op, works) if shut else None
    rests = runs(floor)
    for first, stop in rests[rests[:, 1] - rests[:, 0] >= LEAST_STOP]:
        stopped[first:stop] = 2 * np.count_nonzero(collapsed[first:stop]) > stop - first
        if demand is not None:
            leapt = first > 0 and arrives_abruptly(op, first, swing) and not _setpoint_stepped(record, first)
            stopped[first:stop] |= leapt or np.median(demand[first:stop]) > STANDING_SIGMAS * record.noise
    return stopped


def _calls_for_anything(record: Record) -> bool:
    """Whether an error stands, as it does when a running loop is saturated."""
    if record.sp is None:
        return False
    return bool(abs(np.median(filled(record.sp - record.pv))) > STANDING_SIGMAS * record.noise)


def _collapsed(pv: Floats, pv_range: Range | None) -> Mask:
    if pv_range:
        return pv <= pv_range.low + NEARLY_NOTHING * pv_range.span
    return (np.abs(pv) <= ZERO_ERROR * pv.max()) & (pv.max() > -ONE_SIDED * pv.min())


def _demand(record: Record, op: Floats, works: Mask) -> Floats:
    """The error, signed so that a positive one makes the controller raise OP."""
    if record.sp is None:
        return np.zeros(len(op))
    error, working = filled(record.sp - record.pv), works[1:] & works[:-1]
    votes = np.sign(np.diff(op)) * np.sign(2 * error[1:] - error[:-1])  # P and I both move OP this way
    return np.asarray(error * np.sign(votes[working].sum()))


def _setpoint_stepped(record: Record, at: int) -> bool:
    return record.sp is not None and bool(np.ptp(filled(record.sp[max(at - KICK_SCANS, 0) : at + KICK_SCANS])))
