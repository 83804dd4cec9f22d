"""Infer a loop's mode from its signals, where no mode tag tells."""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats, Ints, Mask, runs
from ident.loop import Range, Storage
from ident.signals.record import Mode, Record
from ident.signals.sensor import filled

LONGEST_MOVE = 12  # scans; an operator who holds a key down or types twice has finished by then
LEAST_HOLD = 8  # scans
LEAST_IDLE = 60  # scans; a shorter hold with no move is more likely a tag that was late to update
LEAST_RAMP, LEAST_LEG = 15, 3  # scans
LEAST_CONTROLLER_CHANGES = 20  # small changes, beyond which it is a controller that makes them
HOLD_FACTOR = 10  # times the longest pause that is usual for the controller
JUMP_FACTOR = 8  # times the controller's usual change


def infer_mode(record: Record, limits: Range | None) -> Ints:
    """A controller keeps changing OP; a person holds it, moves it, and holds it again, or ramps it.

    OP stored with a deadband also pauses under a controller. So a hold counts if it is long against those pauses, or
    follows a jump that the set-point did not cause: a controller would have gone on to correct it.
    """
    op = filled(record.op)
    if record.storage is Storage.COMPRESSED and record.op_resolution:
        op = np.round(op / record.op_resolution) * record.op_resolution  # compression tilts a hold slightly
    change = np.diff(op)
    usual_pause, usual_change = _controller_habits(change)
    caused = np.zeros(len(change), bool)
    if record.sp is not None and np.mean(moved := np.diff(filled(record.sp)) != 0) < 0.2:
        caused = np.convolve(moved, np.ones(4))[1 : len(change) + 1] > 0
    jumps = (np.abs(change) > JUMP_FACTOR * usual_change) & ~caused

    by_hand = np.zeros(len(change), bool)
    pauses = runs(change == 0)
    lengths = pauses[:, 1] - pauses[:, 0]
    long = lengths >= (max(LEAST_HOLD, HOLD_FACTOR * usual_pause) if usual_pause else 2)
    after_jump = np.r_[False, jumps][pauses[:, 0]] & (lengths >= min(LEAST_HOLD, 3 * usual_pause))
    for first, stop in pauses[long | after_jump]:
        by_hand[first:stop] = True
    ramps = _ramps(filled(record.op), record.op_resolution * (record.storage is Storage.EVERY_SCAN))
    for first, stop in runs(ramps):  # a ramp by hand starts or ends in a hold; a straight flank of a cycle does not
        ramps[first:stop] = first == 0 or by_hand[max(first - 1, 0) : stop + 1].any()
    by_hand |= ramps
    if by_hand.any():
        for first, stop in runs(~by_hand):
            by_hand[first:stop] = np.count_nonzero(change[first:stop]) <= LONGEST_MOVE
    noise, entered = record.noise, jumps | ramps
    for first, stop in runs(by_hand):
        brief = (
            stop - first < min(LEAST_IDLE, len(change) / 2) and np.ptp(op[max(first - 2, 0) : stop]) <= 4 * usual_change
        )
        unmoved = not entered[max(first - 1, 0) : stop].any() and (brief or _at_setpoint(record, first, stop, noise))
        if unmoved or _saturated(record.op, first, stop, limits):
            by_hand[first:stop] = False
    return np.where(np.r_[by_hand[:1], by_hand], Mode.MANUAL, Mode.AUTO).astype(np.int64)


def _controller_habits(change: Floats) -> tuple[float, float]:
    """The longest usual pause between a controller's changes and their usual size; zeros if none is at work."""
    moves = np.flatnonzero(change)
    if len(moves) < LEAST_CONTROLLER_CHANGES:
        return 0.0, 0.0
    size, pauses = np.abs(change[moves]), np.diff(moves)
    # Under a controller OP creeps by small steps. A relay's or an operator's moves are large, and far between.
    small = size <= min(np.median(size), np.ptp(np.cumsum(change)) / 8) * (1 + 1e-6)
    if small.sum() < LEAST_CONTROLLER_CHANGES:
        return (0.0, 0.0) if np.median(pauses) > 2 else (1.0, float(np.median(size)))
    return float(np.quantile(pauses[small[1:]], 0.9)), float(np.median(size))


def _ramps(op: Floats, rounding: float) -> Mask:
    """Chains of steep, straight stretches. Where OP is all straight lines, from compression, only the long ones."""
    change = np.diff(op)
    straight = runs((change[1:] != 0) & (np.abs(np.diff(change)) <= 0.02 * np.abs(change[1:]) + 1.01 * rounding))
    lengths = straight[:, 1] - straight[:, 0]
    compressed = (
        len(lengths) > LEAST_CONTROLLER_CHANGES and lengths.sum() > 0.3 * np.count_nonzero(change) and not rounding
    )
    least = max(LEAST_RAMP, 3 * np.quantile(lengths, 0.9)) if compressed else LEAST_LEG
    ramps, travel = np.zeros(len(change), bool), np.ptp(op)
    for first, stop in straight[lengths >= least]:
        leg = op[first : stop + 2]
        bent = np.abs(leg - np.linspace(leg[0], leg[-1], len(leg))).max() > 0.005 * np.ptp(leg) + 1.5 * rounding
        if np.ptp(leg) >= travel / 10 and not bent:
            ramps[max(first - 2, 0) : stop + 3] = True  # with the corners, which fall between two scans
    for first, stop in runs(ramps):
        ramps[first:stop] = stop - first >= LEAST_RAMP
    return ramps


def _at_setpoint(record: Record, first: int, stop: int, noise: float) -> bool:
    """Whether PV keeps to a set-point that is not merely tracking it, so that a controller would have little to do."""
    if record.sp is None:
        return False
    sp, pv = filled(record.sp[first : stop + 1]), filled(record.pv[first : stop + 1])
    tolerance = 4 * noise + 0.1 * np.ptp(sp)
    return bool(np.mean(np.diff(sp) != 0) < 0.2 and np.mean(np.abs(pv - sp) <= tolerance) > 0.7)


def _saturated(op: Floats, first: int, stop: int, limits: Range | None) -> bool:
    """Whether a controller ran into a limit here: OP all but rests at an extreme, and is controlled elsewhere."""
    inner = op[first : stop + 1]
    if (first == 0 and stop == len(op) - 1) or not np.isfinite(inner).any():
        return False
    ends = (limits.low, limits.high) if limits else (np.nanmin(op), np.nanmax(op))
    span = ends[1] - ends[0]
    arrival = np.abs(np.diff(op[max(first - 1, 0) : first + LONGEST_MOVE]))
    at_limit = any(np.mean(np.abs(inner - end) <= 2e-3 * span) > 0.95 for end in ends)
    return at_limit and not (arrival > 0.25 * span).any()
