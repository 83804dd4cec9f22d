"""Find the stretches in which the set-point moves: by steps, ramps or trims, or under a master.

Without a set-point tag, steps are found by their kick. A controller's OP jumps only if its error does.
So a jump while PV is still came from the set-point, provided that PV
then goes to a new level and stays: after a feedforward move it would come back.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ident.arrays import Floats, Mask, filled, moving_mean, robust_spread, runs
from ident.episodes.episode import LEAST_RESPONSE, Episode, EpisodeCandidate, EpisodeKind, response_stop
from ident.episodes.moves import CLEAR_SIGMAS, Move, excursion, find_moves, level_before, settling_scans
from ident.signals.record import Record

FEW_STEPS = 4  # in a day; more are one episode, since they are fitted together anyway
MOST_STEPS = 24  # in a day; it is no operator who makes more
LIKE_SIZE = 0.25  # of a move's size: a smaller one does not end its response
CLEAR_STEP = 10.0  # times PV's noise; a smaller step is a trim
MOSTLY_STEPS = 0.8  # of the moves' energy
SMOOTHED = 8  # means of OP in a response, which leave its shape and lose its noise
LARGER_MOVES = 1 / 3  # of the largest; one that is smaller has under a ninth of its weight in a fit


def find_setpoint_moves(record: Record, taken: Mask, own: slice) -> Iterator[EpisodeCandidate]:
    """A few steps are an episode each. Any other movement of the day is one episode between two other tests."""
    if record.sp is None:
        return
    free = ~taken & ~record.stopped
    every = [move for move in find_moves(record.sp) if move.size]  # the next day's first ends this day's last
    moves = [move for move in every if own.start <= move.first < own.stop]
    moves = [move for move in moves if free[move.first] and not _tracks_pv(record, move)]
    ending = [*moves, *(move for move in every if move.first >= own.stop)]
    changes = setpoint_changes(record)[own] * free[own]
    stepped = sum(abs(move.size) for move in moves if not move.gradual) >= MOSTLY_STEPS * np.abs(changes).sum()
    trims = len(moves) > 1 and not any(_is_clear(record, move) for move in moves)  # each says too little by itself
    if len(moves) <= FEW_STEPS and stepped and not trims:
        yield from (_step(record, move, ending, free) for move in moves if not move.gradual)
        return
    for begin, limit in runs(free):
        at = own.start + np.flatnonzero(changes)
        at = at[(at >= begin) & (at < limit)]
        if len(at):
            inside = [
                _step(record, move, ending, free)
                for move in moves
                if begin <= move.first < limit and _is_clear(record, move)
            ]
            held = sum(step.size**2 for step in inside) if len(inside) <= MOST_STEPS else 0.0
            is_steps = held >= MOSTLY_STEPS * np.sum(setpoint_changes(record)[at] ** 2)
            kind = EpisodeKind.SETPOINT_STEP if is_steps else EpisodeKind.SETPOINT_MOVES
            stop = max(
                [
                    min(limit, at[-1] + max(LEAST_RESPONSE, int(np.median(np.diff(at, prepend=at[0]))))),
                    *(step.stop for step in inside),
                ]
            )
            size = (
                max((step.size for step in inside), key=abs)
                if kind is EpisodeKind.SETPOINT_STEP
                else np.ptp(filled(record.sp[at[0] - 1 : stop]))
            )
            yield EpisodeCandidate(kind, int(at[0]), int(stop), float(size))


def setpoint_changes(record: Record) -> Floats:
    """SP's change at each scan, where it acts on the loop."""
    if record.sp is None:
        return np.zeros(len(record))
    acts = record.automatic & ~record.stopped
    return np.r_[0, np.nan_to_num(np.diff(record.sp)) * (acts[1:] & acts[:-1])]


def _is_clear(record: Record, move: Move) -> bool:
    return not move.gradual and abs(move.size) > CLEAR_STEP * record.noise


def _step(record: Record, move: Move, moves: Sequence[Move], free: Mask) -> EpisodeCandidate:
    """It lasts until the next move of like size, a change of mode, an upset, or some time after PV has settled."""
    later = next(
        (m.first for m in moves if m.first > move.first and abs(m.size) >= LIKE_SIZE * abs(move.size)), len(record)
    )
    switches = np.flatnonzero(np.diff((record.automatic & free)[move.last + 1 : later])) + move.last + 2
    limit = int(min([later, *switches[:1]]))
    settling = settling_scans(record.pv[move.last : limit], level_before(record.pv, move.first), record.noise)
    stop, settled = response_stop(move.last, settling, limit), settling and move.last + settling
    if settled and move.first and settled < stop:
        stop = _next_upset(record, move.first, settled, stop)
    return EpisodeCandidate(EpisodeKind.SETPOINT_STEP, move.first, stop, move.size, settled)


def _next_upset(record: Record, first: int, settled: int, stop: int) -> int:
    """Where OP sets off again after the response, to meet a new load or by feedforward; or else `stop`."""
    op = moving_mean(filled(record.op[first - 1 : stop]), width := (settled - first) // SMOOTHED + 1)
    response, later = np.split(op, [settled - first + 1])
    away = np.flatnonzero(np.abs(later - response[-1]) > LIKE_SIZE * np.ptp(np.r_[record.op[first - 1], response]))
    return max(settled + int(away[0]) - 2 * width, settled) if len(away) else stop


def _tracks_pv(record: Record, move: Move) -> bool:
    """Whether SP merely went to where PV is, as it does in manual or on the switch for a bumpless transfer."""
    assert record.sp is not None
    if not record.manual[max(move.first - 2, 0) : move.last + 1].any():
        return False
    return bool(
        abs(record.sp[move.last] - record.pv[move.last]) < max(CLEAR_SIGMAS * record.noise, LIKE_SIZE * abs(move.size))
    )


KICK_SIGMAS = 8.0  # of OP's usual change from scan to scan
KICK_FACTOR = 3.0  # times OP's largest change just before
STAYS_SHARE = 0.3  # of PV's excursion must be left at the end
STILL_SCANS = 20  # before the kick
STILL_SHARE = 0.15  # of the step: the most that PV may move in those


def find_kicks(record: Record, taken: Mask, own: slice) -> Iterator[EpisodeCandidate]:
    free = record.automatic & ~taken & ~record.stopped
    if record.sp is not None or free.sum() < LEAST_RESPONSE:
        return
    pv, change = filled(record.pv), np.abs(np.diff(filled(record.op), prepend=np.nan))
    usual = max(robust_spread(np.diff(record.op[free])), record.op_resolution)
    jumps = np.flatnonzero(free & (change > KICK_SIGMAS * usual))
    kicks = [int(k) for k in jumps if k > STILL_SCANS and change[k] > KICK_FACTOR * change[k - STILL_SCANS : k].max()]
    for first, following in zip(kicks, [*kicks[1:], len(record)], strict=False):
        limit = first + int(np.argmin(np.r_[free[first:following], False]))
        before = level_before(record.pv, first)
        settling = settling_scans(record.pv[first:limit], before, record.noise)
        if settling is None or not free[first - STILL_SCANS : first].all():
            continue
        stop = response_stop(first, settling, limit)
        size = float(np.median(pv[first + 3 * (stop - first) // 4 : stop])) - before
        still = np.abs(pv[first - STILL_SCANS : first + 1] - before).max() < max(
            STILL_SHARE * abs(size), CLEAR_SIGMAS * record.noise
        )
        stays = abs(size) > max(2 * CLEAR_SIGMAS * record.noise, STAYS_SHARE * excursion(record.pv[first:stop]))
        if still and stays:
            yield EpisodeCandidate(EpisodeKind.SETPOINT_STEP, first, stop, size, first + settling)


def move_times(episode: Episode) -> list[float]:
    """When the set-point began each of its larger moves in an episode."""
    record = episode.record
    moves = [] if record.sp is None else find_moves(record.sp)
    least = LARGER_MOVES * max((abs(move.size) for move in moves), default=0.0)
    return [record.time_at(move.first) for move in moves if abs(move.size) >= least] or [episode.start]
