"""Find steps, pulses, sequences and ramps of OP in manual."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ident.arrays import Floats, Mask, filled, robust_spread, runs
from ident.episodes.episode import LEAST_RESPONSE, EpisodeCandidate, EpisodeKind, response_stop
from ident.episodes.moves import Move, find_moves, level_before, settling_scans
from ident.signals.modes import BENT
from ident.signals.record import Record

RETURN_SHARE = 0.25  # OP that ends within this share of its largest excursion from where it began has come back
DEADBAND_SHARE = 0.005  # of OP's value: what a historian may hold back
MODE_LAG = 3  # scans by which a mode tag may trail OP
LIKE_HOLD = 2.5  # a hold parts two episodes only if it is this much longer than one that does not
BUSY = 0.5  # of the scans
CLEAR_MOVE = 10.0  # times the usual change
TRIM_SHARE = 0.1  # moves below this share of the largest do not count towards an episode's kind


def find_manual_tests(record: Record, taken: Mask, own: slice) -> Iterator[EpisodeCandidate]:
    """Moves belong to one episode unless PV has long settled between them."""
    for begin, limit in runs(record.manual & ~taken):
        offset = begin if taken[max(begin - MODE_LAG, 0) : begin].any() else _entry(record.op, begin)
        moves = [
            Move(move.first + offset, move.last + offset, move.size, move.gradual)
            for move in find_moves(record.op[offset:limit])
        ]
        moves = [move for move in moves if not _left_by_storage(move, record.op, begin, limit)]
        if _keeps_moving(record, slice(begin, limit), moves):
            yield EpisodeCandidate(
                EpisodeKind.SEQUENCE, int(begin) + 1, int(limit), float(np.ptp(filled(record.op[begin:limit])))
            )
        else:
            yield from _episodes(record, moves, int(limit), record.noise)


def _keeps_moving(record: Record, part: slice, moves: list[Move]) -> bool:
    """Whether OP changes all the time, and not just by the noise of a read-back between a few steps or ramps."""
    op = filled(record.op[part])
    change = np.diff(op)
    if len(op) < LEAST_RESPONSE or np.mean(change != 0) < BUSY or np.std(op) < DEADBAND_SHARE * record.op_span:
        return False
    bends = np.abs(np.diff(change)) > BENT * np.abs(change[1:]) + record.op_resolution
    steps = max((abs(move.size) for move in moves if not move.gradual), default=0.0)
    return bool(bends.mean() > BUSY and (not moves or steps < CLEAR_MOVE * robust_spread(change)))


def _episodes(record: Record, moves: list[Move], limit: int, noise: float) -> Iterator[EpisodeCandidate]:
    ends = [*(move.first for move in moves[1:]), limit][: len(moves)]
    settlings = [_settling(record, move, end, noise) for move, end in zip(moves, ends, strict=True)]
    stops = [response_stop(m.last, settling, end) for m, settling, end in zip(moves, settlings, ends, strict=True)]
    # Holds of about the same length belong to one plan, even if PV happened to settle early in some.
    planned = max(
        (end - m.last for m, stop, end in zip(moves[:-1], stops, ends, strict=False) if stop == end), default=0
    )
    group: list[Move] = []
    for move, settling, stop, end in zip(moves, settlings, stops, ends, strict=True):
        group.append(move)
        if move is moves[-1] or (stop < end and end - move.last > LIKE_HOLD * max(planned, LEAST_RESPONSE)):
            if move is moves[-1] and end - stop <= 2 * (stop - move.last):
                stop = end  # the operator saw reason to wait, and the controller's recovery follows
            size = max((member.size for member in group), key=abs)
            yield EpisodeCandidate(_kind(group), group[0].first, stop, size, settling and move.last + settling)
            group = []


def _settling(record: Record, move: Move, end: int, noise: float) -> int | None:
    settling = settling_scans(record.pv[move.last : end], level_before(record.pv, move.first), noise)
    # Most of the response to a ramp comes during it, which makes the rest look settled at once.
    return settling and max(settling, (move.last - move.first) // 2)


def _left_by_storage(move: Move, op: Floats, begin: int, limit: int) -> bool:
    """Where the mode changes, the stored OP catches up with its deadband, or the mode is stored a scan late."""
    slight = abs(move.size) < DEADBAND_SHARE * np.nanmax(np.abs(op[begin:limit]))
    return bool(move.first >= limit - 1 or (slight and (move.gradual or move.first <= begin + 1)))


def _entry(op: Floats, begin: int) -> int:
    """The sample from which to look for moves. The first may come with the switch to manual, or be stored earlier."""
    changes = np.abs(np.nan_to_num(np.diff(op[max(begin - 50, 0) : begin + 1])))
    jumps = np.flatnonzero(changes[-MODE_LAG:] > 2 * changes[:-MODE_LAG].max(initial=0))
    return begin - len(changes[-MODE_LAG:]) + int(jumps[0]) if len(jumps) else begin


def _kind(group: list[Move]) -> EpisodeKind:
    largest = max(abs(move.size) for move in group)
    moves = [move for move in group if abs(move.size) >= TRIM_SHARE * largest]
    if any(move.gradual for move in moves):
        return EpisodeKind.RAMP
    if len(moves) == 1:
        return EpisodeKind.STEP
    levels = np.cumsum([move.size for move in moves])
    came_back = abs(levels[-1]) <= RETURN_SHARE * np.abs(levels).max()
    doublet = len(moves) == 3 and levels[0] * levels[1] < 0
    return EpisodeKind.PULSE if came_back and (len(moves) == 2 or doublet) else EpisodeKind.SEQUENCE
