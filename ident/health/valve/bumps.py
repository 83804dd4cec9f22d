"""A move of OP by hand that PV ignores.

A slow or insensitive process ignores a move too. So the valve is blamed only if PV has answered another move that was
no larger, and in less time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import bin_means, runs
from ident.episodes.moves import find_moves
from ident.health.results import Symptom, ValveEvidence, Weight
from ident.health.spans import longest
from ident.health.view import LoopView
from ident.text import number, readable_duration

SIZEABLE = 0.02  # of OP's range
LEAST_HOLD, LEAST_REST = 30, 8  # scans after the move, and before it
BINS = 8  # in a hold
QUIET = 4.0  # times the scatter of PV, within which it has not answered
FAINT = 0.1  # PV's share of its range over OP's; any process worth controlling has more gain
CLEAR = 10.0  # an answer over what PV did in the ignored move
END_OF_TRAVEL = 0.1  # of OP's range; a sound valve may have little effect there
MOST_MOVES = 50
SMALLER_MOVES = 4  # a move this much smaller can still prove that PV answers
NO_LARGER = 1.05  # allows for rounding


@dataclass(frozen=True)
class _Move:
    """Positions are samples."""

    first: int
    stop: int
    size: float  # of OP
    drift: float  # how far PV got from where it was
    scatter: float  # of PV, before the move and within the hold
    settled: bool  # PV was at rest before the move, so that what follows is its answer


def ignored_move(view: LoopView) -> ValveEvidence | None:
    moves = _moves(view)
    ignored = [move for move in moves if _is_ignored(view, move)]
    proven = [move for move in ignored if any(_shows_up(view, move, other) for other in moves)]
    if any(move.drift > QUIET * move.scatter for move in moves):
        ignored = []  # PV does answer, so a move that is not shown up was too brief or met a transient
    for chosen, weight in ((proven, Weight.PROOF), (ignored, Weight.DOUBT)):
        if spans := [view.span(move.first, move.stop) for move in chosen]:
            widest = max(chosen, key=lambda move: move.size)
            held = readable_duration((widest.stop - widest.first) * view.record.period)
            reason = f"OP was moved by {number(widest.size)} in manual and PV did not answer in {held}"
            reason += ", although it answered another move no larger" if proven else ""
            doubt = "" if proven else "a slow process or a stuck transmitter would look the same"
            return ValveEvidence(Symptom.IGNORED_MOVE, longest(spans), widest.size, reason, weight, doubt)
    return None


def _moves(view: LoopView) -> list[_Move]:
    """Each hold of OP in manual that a move by hand leads up to."""
    live = view.good & ~view.frozen & ~view.record.stopped
    moves = []
    for start, end in runs(view.manual & live):
        start = max(start - 1, 0)  # the first move may come with the change of mode
        entered = find_moves(view.op[start:end])
        for move, following in zip(entered, [*(move.first for move in entered[1:]), end - start], strict=False):
            left, first, stop = start + move.first, start + move.last, start + following
            size, width = abs(view.op[first] - view.op[left - 1]), (stop - first) // BINS
            before = slice(max(0, left - max(LEAST_REST, 2 * width)), left)
            if stop - first < LEAST_HOLD or left < LEAST_REST or size < SIZEABLE / SMALLER_MOVES * view.op_span:
                continue
            if not live[before].all():
                continue
            rest, held = view.pv[before], view.pv[first:stop]
            drift = float(np.abs(bin_means(held, width) - rest.mean()).max())
            scatter = max(view.noise, float(min(rest.std(), held.std())))
            settled = bool(np.ptp(bin_means(rest, len(rest) // 2)) < drift / CLEAR)
            moves.append(_Move(int(left), int(stop), float(size), drift, scatter, settled))
    return moves[-MOST_MOVES:]


def _is_ignored(view: LoopView, move: _Move) -> bool:
    share = move.size / view.op_span
    scale = view.pv_span or abs(view.pv[move.first])
    if share < SIZEABLE or move.drift >= min(QUIET * move.scatter, FAINT * share * scale):
        return False
    return bool(
        view.record.frozen[move.first : move.stop].mean() < 1 / 2
    )  # or else it is the transmitter that does not answer


def _shows_up(view: LoopView, move: _Move, other: _Move) -> bool:
    """Whether `other` proves that PV would have answered `move`."""
    ends = view.op[[move.first - 1, move.stop - 1]] * view.op_percent / 100
    if ends.min() < END_OF_TRAVEL or ends.max() > 1 - END_OF_TRAVEL or not other.settled:
        return False
    in_time = view.pv[other.first : min(other.stop, other.first + (move.stop - move.first) // 2)]
    answer = abs(in_time[-max(1, len(in_time) // 4) :].mean() - view.pv[other.first - 1])
    nearby = abs(view.op[other.first - 1] - view.op[move.first - 1]) <= 2 * move.size
    return bool(nearby and other.size <= NO_LARGER * move.size and answer > CLEAR * max(move.drift, other.scatter))
