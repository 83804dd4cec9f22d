"""OP's span and limits, and when it really moved. Limits without a source were set on simulated loops."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ident.arrays import Floats, Mask, runs
from ident.loop import USUAL_OP_RANGE, Range, Storage
from ident.signals.record import Record

FRACTION = Range(0.0, 1.0)
OVERRANGE = 7.0  # percent; control systems let OP go up to 6.9% beyond each end, so that a valve shuts tight
SMALL_SCALE = 5.0  # an OP that never exceeds this is not in percent
NEAR_LIMIT = 0.002  # of the range: covers a historian's rounding and deadband
LIFTED = 0.03  # of OP's travel: noise lifts a saturated OP this far off its limit
CLAMP_SCANS = 6  # the least rest at an extreme that counts as a clamp; the crest of a rounded OP is shorter
STANDING_SIGMAS = 3.0  # an error of this many times PV's noise is one that a controller would answer
ARRIVAL_SCANS, ARRIVAL_SHARE = 12, 0.25  # a controller runs into a limit by smaller steps than this share of its travel
LATEST_STAMP = 60  # scans by which OP's timestamps are searched for being late
ECHO_SHARE, ECHO_LEAD = 0.5, 2.0  # OP must echo the error's roughness this closely, and this much better than on time


def op_range_of(op: Floats, listed: Range | None) -> Range | None:
    """The listed range; else 0 to 1, or 0 to 100%, if OP fits that. `op` has no gaps."""
    if listed:
        return listed
    if op.any() and op.min() >= FRACTION.low and op.max() <= FRACTION.high:
        return FRACTION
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


def on_time(record: Record) -> Record:
    """The record with OP moved back, if it is stamped late: a controller answers each jolt of its error at once."""
    if record.storage is not Storage.EVERY_SCAN or record.pv_scans > 1 or len(record) < 4 * LATEST_STAMP:
        return record
    error = -record.pv if record.sp is None else record.sp - record.pv
    jolts, answers = (np.nan_to_num(np.diff(signal, 2)) * ~record.manual[2:] for signal in (error, record.op))
    scale = np.linalg.norm(jolts) * np.linalg.norm(answers)
    if not scale or abs(jolts @ answers) > ECHO_SHARE * scale:
        return record
    echoes = np.abs([jolts[: len(jolts) - late] @ answers[late:] for late in range(LATEST_STAMP)]) / scale
    late = int(echoes.argmax())
    if echoes[late] < max(ECHO_SHARE, ECHO_LEAD * echoes[0]) or not _is_white(jolts):
        return record
    return replace(record, op=np.r_[record.op[late:], np.full(late, np.nan)])


def _is_white(jolts: Floats) -> bool:
    """Second differences of noise and of steps change sign from scan to scan. Those of a cycle, which match at any
    multiple of its period, do not.
    """
    return bool(jolts[1:] @ jolts[:-1] < -(jolts @ jolts) / 3)


def unseen_moves(record: Record, op: Floats) -> Mask:
    """Where OP only seems to hold: it stands still while PV is frozen, and has moved when PV comes back."""
    unseen = np.zeros(len(op), bool)
    for first, stop in runs(record.frozen):
        unseen[first:stop] = stop < len(op) and op[stop] != op[stop - 1] and not np.ptp(op[first:stop])
    return unseen
