"""Run the finders over a record, and share its day out among the episodes that they find."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ident.arrays import filled
from ident.episodes.episode import IN_AUTOMATIC, TESTS, Episode, EpisodeCandidate, EpisodeKind
from ident.episodes.history import History, history_of
from ident.episodes.lookalikes import find_lookalikes
from ident.episodes.manual import find_manual_tests
from ident.episodes.measure import measure
from ident.episodes.relay import find_relay_tests
from ident.episodes.setpoint import find_kicks, find_setpoint_moves, setpoint_changes
from ident.loop import LoopFacts
from ident.signals.record import Record

# In order of precedence: each is told which samples those before it have taken.
FINDERS = (find_relay_tests, find_manual_tests, find_setpoint_moves, find_kicks, find_lookalikes)
# Two windows may place a move near midnight a few scans apart, each on the other's day. So a window also takes what
# starts just before it, and the repeats are dropped later.
OVERLAP_SCANS = 30
LEAST_LEAD_IN, LONGEST_LEAD_IN = 100, 3000  # scans


def find_episodes(record: Record, facts: LoopFacts, start: float = -np.inf, end: float = np.inf) -> tuple[Episode, ...]:
    """Every test and look-alike that begins from `start` up to `end`, in time order."""
    own = slice(max(record.index_at(start) - OVERLAP_SCANS, 0), record.index_at(end))
    candidates = [_chosen(record, facts.chosen.low, facts.chosen.high)] if facts.chosen else _candidates(record, own)
    starts = np.array([c.first for c in candidates if c.kind in TESTS] + [len(record)])
    found, earliest = [], 0
    for candidate in candidates:
        latest = max(candidate.stop, int(starts[np.searchsorted(starts, candidate.first, "right")]))
        if facts.chosen:
            earliest, latest = record.index_at(facts.chosen.low), candidate.stop
        if own.start <= candidate.first < own.stop:
            found.append((candidate, measure(record, candidate, facts, min(earliest, candidate.first - 1), latest)))
        if candidate.kind in TESTS:
            # The next episode may look back at this one's tail, but must not count its transient a second time.
            earliest = min(candidate.transient_stop or candidate.stop, (candidate.first + 3 * candidate.stop) // 4)

    tests = [candidate for candidate, _ in found if candidate.kind in TESTS]
    if not tests:
        return tuple(episode for _, episode in found)
    first, stop = min(own.start, max(2 * tests[0].first - tests[0].stop, 0)), max(own.stop, tests[-1].stop)
    if facts.chosen:
        first, stop = record.index_at(facts.chosen.low), tests[0].stop
    borders = [first, *((before.stop + after.first) // 2 for before, after in pairwise(tests)), stop]
    histories = {test: _history(record, test, *pair) for test, pair in zip(tests, pairwise(borders), strict=True)}
    return tuple(replace(episode, history=histories.get(candidate)) for candidate, episode in found)


def _candidates(record: Record, own: slice) -> list[EpisodeCandidate]:
    taken = np.zeros(len(record), bool)
    candidates: list[EpisodeCandidate] = []
    for finder in FINDERS:
        found = [candidate for candidate in finder(record, taken, own) if candidate.stop > candidate.first]
        for candidate in found:
            taken[candidate.first : candidate.stop] = True
        candidates += found
    return sorted(candidates, key=lambda candidate: candidate.first)


def _chosen(record: Record, start: float, end: float) -> EpisodeCandidate:
    """The engineer's period, labelled by what the finders see in it."""
    begin, stop = record.index_at(start), record.index_at(end + record.period / 2)
    part = record.cut(begin, stop)
    tests = [found for found in _candidates(part, slice(0, len(part))) if found.kind in TESTS] if len(part) > 1 else []
    if len(tests) == 1:
        settled = tests[0].transient_stop and begin + tests[0].transient_stop
        return replace(tests[0], first=begin + tests[0].first, stop=stop, transient_stop=settled)
    first, size = begin + (tests[0].first if tests else 1), max((test.size for test in tests), key=abs, default=0.0)
    if tests and all(test.kind in IN_AUTOMATIC for test in tests):
        return EpisodeCandidate(EpisodeKind.SETPOINT_MOVES, first, stop, size)
    told_automatic = not tests and not part.manual.any() and not (record.mode_inferred and record.sp is None)
    return EpisodeCandidate(EpisodeKind.LOAD_UPSET if told_automatic else EpisodeKind.SEQUENCE, first, stop, size)


def _history(record: Record, test: EpisodeCandidate, first: int, stop: int) -> History | None:
    """From `first`, or from earlier if the episode needs that to show the state in which it began."""
    first = max(min(first, test.first - max(LEAST_LEAD_IN, min(test.stop - test.first, LONGEST_LEAD_IN))), 0)
    moves, during = np.zeros((2, len(record))), slice(test.first, test.stop)
    if test.kind not in IN_AUTOMATIC:
        op = filled(record.op)
        moves[1, during] = np.diff(op, prepend=op[0])[during]
    elif record.sp is None:
        moves[0, test.first] = test.size
    else:
        moves[0, during] = setpoint_changes(record)[during]
    return history_of(record.cut(first, stop), *moves[:, first:stop]) if stop - first > 1 else None
