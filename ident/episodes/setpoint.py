"""Find set-point steps, and tell them from a set-point that a master controller keeps moving.

A controller's OP jumps only if its error does. So a jump while PV is still came from the set-point, provided that PV
then goes to a new level and stays: after a feedforward move it would come back.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ident.arrays import Floats, Mask, filled, robust_spread, runs
from ident.episodes.episode import LEAST_RESPONSE, EpisodeCandidate, EpisodeKind, response_stop
from ident.episodes.moves import CLEAR_SIGMAS, Move, excursion, find_moves, level_before, settling_scans
from ident.signals.record import Mode, Record

NEARBY_SCANS = 1000
CROWD = 15  # more moves of like size nearby than any operator makes
CASCADE_CROWD = 3  # under a master, only a step that stands all but alone is one
LIKE_SIZE = 0.25  # of a move's size
WANDER_SHARE = 0.3  # of a step: how far the set-point may otherwise move during the response


def find_setpoint_steps(record: Record, taken: Mask) -> Iterator[EpisodeCandidate]:
    if record.sp is None:
        return
    moves = [move for move in find_moves(record.sp) if move.size]
    at, sizes = np.array([move.first for move in moves]), np.abs([move.size for move in moves])
    switches = np.flatnonzero(np.diff(record.automatic & ~taken)) + 1
    wandering = np.zeros(len(record), bool)
    for i, move in enumerate(moves):
        cascade = record.mode[move.first] == Mode.CASCADE
        reach = NEARBY_SCANS * (3 if cascade else 1)
        near = slice(*np.searchsorted(at, [move.first - reach, move.first + reach]))
        like = np.count_nonzero(sizes[near] >= LIKE_SIZE * sizes[i])
        if move.gradual or like > (CASCADE_CROWD if cascade else CROWD):
            wandering[move.first : max(move.last + 1, at[near][-1])] = True
            continue
        if taken[move.first] or _tracks_pv(record, move, record.noise):
            continue
        later = at[i + 1 :][sizes[i + 1 :] >= LIKE_SIZE * sizes[i]]
        limit = int(min([len(record), *later[:1], *switches[switches > move.last + 1][:1]]))
        settling = settling_scans(record.pv[move.last : limit], level_before(record.pv, move.first), record.noise)
        stop = _held_until(record.sp, move, response_stop(move.last, settling, limit))
        settled = None if settling is None else move.last + settling
        yield EpisodeCandidate(EpisodeKind.SETPOINT_STEP, move.first, stop, move.size, settled)
    if np.mean(np.abs(np.diff(record.sp)) > 0) > 0.5 and not moves:
        wandering[:] = True
    for first, stop in runs(wandering & record.automatic):
        if stop - first >= LEAST_RESPONSE:
            span = np.nanmax(record.sp[first:stop]) - np.nanmin(record.sp[first:stop])
            yield EpisodeCandidate(EpisodeKind.WANDERING_SETPOINT, int(first), int(stop), float(span))


def _tracks_pv(record: Record, move: Move, noise: float) -> bool:
    """Whether SP merely went to where PV is, as it does in manual or on the switch for a bumpless transfer."""
    assert record.sp is not None
    if not record.manual[max(move.first - 2, 0) : move.last + 1].any():
        return False
    return bool(abs(record.sp[move.last] - record.pv[move.last]) < max(3 * noise, 0.2 * abs(move.size)))


def _held_until(sp: Floats, move: Move, stop: int) -> int:
    strayed = np.flatnonzero(np.abs(sp[move.last : stop] - sp[move.last]) > WANDER_SHARE * abs(move.size))
    return move.last + int(strayed[0]) if len(strayed) else stop


KICK_SIGMAS = 8.0  # of OP's usual change from scan to scan
STILL_SCANS = 20  # before the kick
STILL_SHARE = 0.15  # of the step: the most that PV may move in those


def find_kicks(record: Record, taken: Mask) -> Iterator[EpisodeCandidate]:
    free = record.automatic & ~taken
    if record.sp is not None or free.sum() < LEAST_RESPONSE:
        return
    pv, change = filled(record.pv), np.abs(np.diff(filled(record.op), prepend=np.nan))
    usual = max(robust_spread(np.diff(record.op[free])), record.op_resolution)
    jumps = np.flatnonzero(free & (change > KICK_SIGMAS * usual))
    kicks = [int(k) for k in jumps if k > STILL_SCANS and change[k] > 3 * change[k - STILL_SCANS : k].max()]
    for first, following in zip(kicks, [*kicks[1:], len(record)], strict=False):
        limit = first + int(np.argmin(np.r_[free[first:following], False]))
        before = level_before(record.pv, first)
        settling = settling_scans(record.pv[first:limit], before, record.noise)
        if settling is None or not free[first - STILL_SCANS : first].all():
            continue
        stop = response_stop(first, settling, limit)
        size = float(np.median(pv[first + 3 * (stop - first) // 4 : stop])) - before
        still = np.abs(pv[first - STILL_SCANS : first + 1] - before).max() < max(
            STILL_SHARE * abs(size), 4 * record.noise
        )
        stays = abs(size) > max(2 * CLEAR_SIGMAS * record.noise, 0.3 * excursion(record.pv[first:stop]))
        if still and stays:
            yield EpisodeCandidate(EpisodeKind.SETPOINT_STEP, first, stop, size, first + settling)
