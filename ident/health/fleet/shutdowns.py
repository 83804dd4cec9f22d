"""Times when an area was shut down, so that its idle loops are not taken for faulty ones."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ident.arrays import Floats, Ints, runs
from ident.health.results import Member
from ident.health.spans import Span, merge, overlap
from ident.text import readable_duration

LEAST_LOOPS = 3
IDLE_SHARE = 0.6  # of the area's loops with data; utilities and inventories stay in control through a shutdown
STOPPED_SHARE = 0.25  # with a shut valve or a collapsed PV: loops in manual, or a lost historian, are no shutdown
SHORTEST = 3600.0


@dataclass(frozen=True)
class Shutdown:
    area: str
    span: Span
    loops: tuple[str, ...]  # those that stood idle
    message: str


def find_shutdowns(members: Sequence[Member]) -> tuple[Shutdown, ...]:
    """Loops without an area count as one area."""
    areas: dict[str, list[Member]] = defaultdict(list)
    for member in members:
        if member.health.period:
            areas[member.area].append(member)
    return tuple(shutdown for area in sorted(areas) for shutdown in _shutdowns(area, areas[area]))


def _shutdowns(area: str, members: list[Member]) -> Iterator[Shutdown]:
    idle = [span for member in members for span in member.health.idle]
    stopped = [span for member in members for span in member.health.stopped]
    periods = [member.health.period for member in members if member.health.period]
    if not stopped:
        return
    edges = np.unique([time for span in (*idle, *stopped, *periods) for time in (span.start, span.end)])
    present = _count(periods, edges[:-1])
    down = _count(idle, edges[:-1]) >= np.maximum(LEAST_LOOPS, IDLE_SHARE * present)
    down &= _count(stopped, edges[:-1]) >= np.maximum(2, STOPPED_SHARE * present)
    for span in merge((Span(float(edges[i]), float(edges[j])) for i, j in runs(down)), gap=SHORTEST / 2):
        if span.duration >= SHORTEST:
            loops = tuple(m.name for m in members if overlap(m.health.idle, [span]) > span.duration / 2)
            message = (
                f"{area or 'The plant'} looks shut down for {readable_duration(span.duration)}: {len(loops)} of "
                f"{len(members)} loops stood idle, with valves shut or flows gone. That time is not held against them."
            )
            yield Shutdown(area, span, loops, message)


def _count(spans: Sequence[Span], times: Floats) -> Ints:
    """How many of the spans hold each time."""
    begun = np.searchsorted(np.sort([span.start for span in spans]), times, "right")
    return begun - np.searchsorted(np.sort([span.end for span in spans]), times, "right")
