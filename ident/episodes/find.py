"""Run the finders over a record."""

from __future__ import annotations

import numpy as np

from ident.episodes.episode import TESTS, Episode, EpisodeCandidate
from ident.episodes.lookalikes import find_lookalikes
from ident.episodes.manual import find_manual_tests
from ident.episodes.measure import measure
from ident.episodes.relay import find_relay_tests
from ident.episodes.setpoint import find_kicks, find_setpoint_steps
from ident.loop import LoopFacts
from ident.signals.record import Record

# In order of precedence: each is told which samples those before it have taken.
FINDERS = (find_relay_tests, find_manual_tests, find_setpoint_steps, find_kicks, find_lookalikes)


def find_episodes(record: Record, facts: LoopFacts) -> tuple[Episode, ...]:
    """Every test and look-alike in the record, in time order."""
    taken = np.zeros(len(record), bool)
    candidates: list[EpisodeCandidate] = []
    for finder in FINDERS:
        found = [candidate for candidate in finder(record, taken) if candidate.stop > candidate.first]
        for candidate in found:
            taken[candidate.first : candidate.stop] = True
        candidates += found
    candidates.sort(key=lambda candidate: candidate.first)

    starts = np.array([c.first for c in candidates if c.kind in TESTS] + [len(record)])
    episodes, earliest = [], 0
    for candidate in candidates:
        latest = max(candidate.stop, int(starts[np.searchsorted(starts, candidate.first, "right")]))
        episodes.append(measure(record, candidate, facts, min(earliest, candidate.first - 1), latest))
        if candidate.kind in TESTS:
            # The next episode may look back at this one's tail, but must not count its transient a second time.
            earliest = min(candidate.transient_stop or candidate.stop, (candidate.first + 3 * candidate.stop) // 4)
    return tuple(episodes)
