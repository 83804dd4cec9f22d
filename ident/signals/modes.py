"""Infer a loop's mode from its signals, where no mode tag tells. The limits were set on simulated loops."""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats, Ints, Mask, bin_means, filled, foretold_share, lagged, lasting, runs
from ident.loop import Storage
from ident.signals.output import STANDING_SIGMAS, arrives_abruptly
from ident.signals.record import Mode, Record

LONGEST_MOVE = 12  # scans; an operator who holds a key down or types twice has finished by then
LEAST_HOLD = 8  # scans
LEAST_IDLE = 60  # scans; a shorter hold with no move is more likely a tag that was late to update
LEAST_RAMP, LEAST_LEG = 15, 3  # scans
LEAST_CONTROLLER_CHANGES = 20  # small changes, beyond which it is a controller that makes them
HOLD_FACTOR = 10  # times the longest pause that is usual for the controller
JUMP_FACTOR = 8  # times the controller's usual change
SCALES, PAST_SCANS = (1, 4, 16), 6  # scans
FREE, PROPORTIONAL = 0.1, 0.9  # of OP's changes: PV explains less if OP is free, and more under a P controller
RETURNING = 0.3  # a free OP that keeps coming back to its mean looks up to this much like a PI controller's
BRIEF_SCANS = 30  # a shorter spell of manual is more likely a tag that updates slowly
ABANDONED_SECONDS, ABANDONED_PAUSES = 3600.0, 100  # a hold of OP, and the same in its usual long pauses
RESTLESS_SETPOINT = 0.2  # a set-point that changes in this share of the scans follows PV or a master
KICK_SCANS = 4  # around a step of the set-point, in which OP's jump is the controller's answer
MOSTLY_AT_LIMIT, MOSTLY_NEAR = 0.95, 0.7  # shares of a hold
NEAR_SIGMAS, NEAR_SHARE = 4.0, 0.1  # PV is at its set-point within this much noise, and this share of SP's moves
BENT, BOWED = 0.02, 0.005  # the most that a straight ramp's slope changes in a scan, and that it leaves its chord
SHORT_PAUSES = 3  # times the usual pause, if the hold follows a jump
CREEP, LEAST_RAMP_SHARE = 1 / 8, 0.1  # of OP's travel: a controller's steps are smaller, and a ramp is larger
MOSTLY_LINES = 0.3  # of OP's changes: with more of them on straight lines, compression drew those


def infer_mode(record: Record) -> Ints:
    """A controller keeps changing OP; a person holds it, moves it, and holds it again, or ramps it."""
    if record.sp is None and not record.stopped.any() and _is_free(record):
        return np.full(len(record), Mode.MANUAL, np.int64)
    manual, at_limit = _by_hand(record), record.at_low | record.at_high
    if record.sp is not None and not manual.all():
        error = filled(record.sp - record.pv)
        manual |= _abandoned(filled(record.op), error, record.good, record.period) & ~at_limit
        manual &= ~(at_limit & (np.abs(error) > STANDING_SIGMAS * record.noise))  # a saturated controller rests too ...
    if not manual.all():
        manual &= ~lasting(record.frozen, BRIEF_SCANS)  # ... and so does one that has nothing to answer
    manual = lasting(manual & ~record.stopped, min(BRIEF_SCANS, len(record) / 2))
    return np.where(manual, Mode.MANUAL, Mode.AUTO).astype(np.int64)


def controller_likeness(pv: Floats, op: Floats) -> float:
    """The share of OP's changes that PV explains: as a PI controller would, or beyond OP's own past."""
    change, error = np.diff(filled(op)), filled(pv)[1:]
    shares = [foretold_share(change, lagged(change, 1, PAST_SCANS), lagged(error, 0, PAST_SCANS))]
    for size in (size for size in SCALES if len(pv) >= LEAST_IDLE * size or size == 1):
        y, change = bin_means(filled(pv), size), np.diff(bin_means(filled(op), size))
        terms = np.c_[np.diff(y), (y[1:] + y[:-1]) / 2 - y.mean(), np.ones(len(change))]
        weights = np.linalg.lstsq(terms, change)[0]
        if change.var():
            share = 1 - np.var(change - terms @ weights) / change.var()
            # With its integral action the wrong way round, it is a process seen backwards.
            shares.append(share if share > (RETURNING if weights[0] * weights[1] > 0 else PROPORTIONAL) else 0.0)
    return float(max(shares))


def _is_free(record: Record) -> bool:
    """Whether OP is switched on and off, or keeps moving to a plan of its own as in a test by a signal generator."""
    op = record.op[np.isfinite(record.op)]
    if len(np.unique(op)) == 2:
        return True
    busy = len(op) > LEAST_IDLE and np.mean(np.diff(op) != 0) > 1 / 2
    if not busy or controller_likeness(record.pv, record.op) >= FREE:
        return False
    # One move by hand can outweigh all that a controller does, so look at the longest spell of movement too.
    first, stop = max(runs(np.diff(filled(record.op)) != 0), key=np.ptp)
    spell = slice(first + LEAST_HOLD, stop)
    return bool(stop - spell.start < LEAST_IDLE or controller_likeness(record.pv[spell], record.op[spell]) < FREE)


def _by_hand(record: Record) -> Mask:
    """OP stored with a deadband also pauses under a controller. So a hold counts if it is long against those pauses,
    or follows a jump that the set-point did not cause: a controller would have gone on to correct it.
    """
    op = filled(record.op)
    if record.storage is Storage.COMPRESSED and record.op_resolution:
        op = np.round(op / record.op_resolution) * record.op_resolution  # compression tilts a hold slightly
    change = np.diff(op)
    usual_pause, usual_change = _controller_habits(change)
    caused = np.zeros(len(change), bool)
    if record.sp is not None and np.mean(moved := np.diff(filled(record.sp)) != 0) < RESTLESS_SETPOINT:
        caused = np.convolve(moved, np.ones(KICK_SCANS))[1 : len(change) + 1] > 0
    jumps = (np.abs(change) > JUMP_FACTOR * usual_change) & ~caused

    by_hand = np.zeros(len(change), bool)
    pauses = runs(change == 0)
    lengths = pauses[:, 1] - pauses[:, 0]
    long = lengths >= (max(LEAST_HOLD, HOLD_FACTOR * usual_pause) if usual_pause else 2)
    after_jump = np.r_[False, jumps][pauses[:, 0]] & (lengths >= min(LEAST_HOLD, SHORT_PAUSES * usual_pause))
    for first, stop in pauses[long | after_jump]:
        by_hand[first:stop] = True
    ramps = _ramps(filled(record.op), record.op_resolution * (record.storage is Storage.EVERY_SCAN))
    for first, stop in runs(ramps):  # a ramp by hand starts or ends in a hold; a straight flank of a cycle does not
        ramps[first:stop] = first == 0 or by_hand[max(first - 1, 0) : stop + 1].any()
    by_hand |= ramps
    if by_hand.any():
        for first, stop in runs(~by_hand):
            by_hand[first:stop] = np.count_nonzero(change[first:stop]) <= LONGEST_MOVE
    entered = jumps | ramps
    for first, stop in runs(by_hand):
        slight = np.ptp(op[max(first - 2, 0) : stop]) <= JUMP_FACTOR / 2 * usual_change
        brief = slight and stop - first < min(LEAST_IDLE, len(change) / 2)
        unmoved = not entered[max(first - 1, 0) : stop].any() and (brief or _at_setpoint(record, first, stop))
        if unmoved or _ran_into_limit(record, first, stop):
            by_hand[first:stop] = False
    return np.asarray(np.r_[by_hand[:1], by_hand])


def _ran_into_limit(record: Record, first: int, stop: int) -> bool:
    """Whether OP all but rests at a limit here, got there as a controller does, and is controlled elsewhere."""
    rests = np.mean(record.at_low[first : stop + 1] | record.at_high[first : stop + 1]) > MOSTLY_AT_LIMIT
    return bool(rests and stop - first < len(record) - 1 and not arrives_abruptly(record.op, first + 1, record.op_span))


def _controller_habits(change: Floats) -> tuple[float, float]:
    """The longest usual pause between a controller's changes and their usual size; zeros if none is at work."""
    moves = np.flatnonzero(change)
    if len(moves) < LEAST_CONTROLLER_CHANGES:
        return 0.0, 0.0
    size, pauses = np.abs(change[moves]), np.diff(moves)
    # Under a controller OP creeps by small steps. A relay's or an operator's moves are large, and far between.
    small = size <= min(np.median(size), np.ptp(np.cumsum(change)) * CREEP) * (1 + 1e-6)
    if small.sum() < LEAST_CONTROLLER_CHANGES:
        return (0.0, 0.0) if np.median(pauses) > 2 else (1.0, float(np.median(size)))
    return float(np.quantile(pauses[small[1:]], 0.9)), float(np.median(size))


def _ramps(op: Floats, rounding: float) -> Mask:
    """Chains of steep, straight stretches. Where OP is all straight lines, from compression, only the long ones."""
    change = np.diff(op)
    straight = runs((change[1:] != 0) & (np.abs(np.diff(change)) <= BENT * np.abs(change[1:]) + 1.01 * rounding))
    lengths = straight[:, 1] - straight[:, 0]
    compressed = (
        len(lengths) > LEAST_CONTROLLER_CHANGES
        and lengths.sum() > MOSTLY_LINES * np.count_nonzero(change)
        and not rounding
    )
    least = max(LEAST_RAMP, 3 * np.quantile(lengths, 0.9)) if compressed else LEAST_LEG
    ramps, travel = np.zeros(len(change), bool), np.ptp(op)
    for first, stop in straight[lengths >= least]:
        leg = op[first : stop + 2]
        bent = np.abs(leg - np.linspace(leg[0], leg[-1], len(leg))).max() > BOWED * np.ptp(leg) + 1.5 * rounding
        if np.ptp(leg) >= LEAST_RAMP_SHARE * travel and not bent:
            ramps[max(first - 2, 0) : stop + 3] = True  # with the corners, which fall between two scans
    for first, stop in runs(ramps):
        ramps[first:stop] = stop - first >= LEAST_RAMP
    return ramps


def _at_setpoint(record: Record, first: int, stop: int) -> bool:
    """Whether PV keeps to a set-point that is not merely tracking it, so that a controller would have little to do."""
    if record.sp is None:
        return False
    sp, pv = filled(record.sp[first : stop + 1]), filled(record.pv[first : stop + 1])
    tolerance = NEAR_SIGMAS * record.noise + NEAR_SHARE * np.ptp(sp)
    return bool(np.mean(np.diff(sp) != 0) < RESTLESS_SETPOINT and np.mean(np.abs(pv - sp) <= tolerance) > MOSTLY_NEAR)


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
            if good[hold].mean() > 1 / 2 and op.min() < op[hold.start] < op.max():  # an extreme may be a clamp
                abandoned[hold] = np.percentile(np.abs(error[hold][good[hold]]), 75) > answered
    return abandoned & good
