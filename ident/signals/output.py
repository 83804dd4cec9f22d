"""OP's span and limits."""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats, Mask, runs
from ident.loop import USUAL_OP_RANGE, Range
from ident.signals.record import Record

OVERRANGE = 7.0  # percent; control systems let OP go up to 6.9% beyond each end, so that a valve shuts tight
SMALL_SCALE = 5.0  # an OP that never exceeds this is not in percent
NEAR_LIMIT = 0.002  # of the range: covers a historian's rounding and deadband
LIFTED = 0.03  # of OP's travel: noise lifts a saturated OP this far off its limit
CLAMP_SCANS = 6  # the least rest at an extreme that counts as a clamp; the crest of a rounded OP is shorter
STANDING_SIGMAS = 3.0  # an error of this many times PV's noise is one that a controller would answer
ARRIVAL_SCANS, ARRIVAL_SHARE = 12, 0.25  # a controller runs into a limit by smaller steps than this share of its travel


def op_range_of(op: Floats, listed: Range | None) -> Range | None:
    """The listed range; else 0 to 100% if OP fits that. `op` has no gaps."""
    if listed:
        return listed
    usual = USUAL_OP_RANGE
    fits = op.min() >= usual.low - OVERRANGE and op.max() <= usual.high + OVERRANGE
    return usual if fits and (op.max() > SMALL_SCALE or not op.any()) else None


def op_span_of(op: Floats, limits: Range | None) -> float:
    """Without a range, OP's size stands in."""
    return abs(limits.span) if limits else float(max(np.abs(op).max(), np.ptp(op))) or 1.0


def at_limits(record: Record, op: Floats, limits: Range | None) -> tuple[Mask, Mask]:
    """Where OP is at its lower and its upper limit: an end of its range, or a clamp inside it."""
    low, high = np.zeros((2, len(op)), bool)
    if limits:
        margin = NEAR_LIMIT * abs(limits.span)
        low, high = op <= limits.low + margin, op >= limits.high - margin
    if record.sp is None or not np.ptp(op):
        return low, high
    return low | _clamped(record, op, op.min()), high | _clamped(record, op, op.max())


def arrives_abruptly(op: Floats, first: int, travel: float) -> bool:
    """Whether OP leaps into the rest that begins at `first`, as it does by hand."""
    return bool((np.abs(np.diff(op[max(first - 2, 0) : first + ARRIVAL_SCANS])) > ARRIVAL_SHARE * travel).any())


def _clamped(record: Record, op: Floats, extreme: float) -> Mask:
    """A controller rests at its extreme, although an error stands that it should remove."""
    assert record.sp is not None
    clamped, error = np.zeros(len(op), bool), np.nan_to_num(record.sp - record.pv)
    rests = runs((np.abs(op - extreme) <= LIFTED * np.ptp(op)) & ~record.manual)
    for first, stop in rests[rests[:, 1] - rests[:, 0] >= CLAMP_SCANS]:
        if np.count_nonzero(op[first:stop] == extreme) < CLAMP_SCANS:
            continue
        controlled = record.automatic[first] or (first > 0 and not arrives_abruptly(op, first, np.ptp(op)))
        clamped[first:stop] = controlled and abs(np.median(error[first:stop])) > STANDING_SIGMAS * record.noise
    return clamped
