"""Find the loops' neighbours, and keep them in the warehouse, since each loop's advice depends on its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from data.warehouse import results
from data.warehouse.connection import in_groups
from ident.plant.neighbours import behind_slaves, neighbours_in
from ident.signals.operation import Operation, joined
from ident.tuning.results import Neighbours
from tasks.runtime.cache import unpack
from tasks.runtime.session import Session


def find_neighbours(session: Session) -> dict[str, Neighbours]:
    slaves = {name: loop.facts.slaves for name, loop in session.loops.items()}
    return neighbours_in(slaves, _areas(session))


def with_slaves_speed(
    session: Session, neighbours: dict[str, Neighbours], names: Sequence[str]
) -> dict[str, Neighbours]:
    """Those of the named loops, whose slaves have been concluded. Slaves in a ring with their master have not."""
    slaves = {slave for name in names for slave in neighbours[name].slaves if slave in neighbours} - set(names)
    stored = results.conclusion_column(session.warehouse, "packed", sorted(slaves))
    crossovers = {name: crossover for name, packed in stored if (crossover := unpack(packed).slowest_crossover)}
    return {name: behind_slaves(neighbours[name], crossovers) for name in names}


def _areas(session: Session) -> Iterator[dict[str, Operation]]:
    """One at a time, which bounds the memory."""
    areas: dict[str, list[str]] = {}
    for name, loop in session.loops.items():
        if name not in session.broken:
            areas.setdefault(loop.area, []).append(name)
    for names in (names for names in areas.values() if len(names) > 1):
        yield {
            name: history
            for group in in_groups(names)
            for name, days in results.trends(session.warehouse, group).items()
            if (history := joined([day.operation for day in map(unpack, days) if day.operation]))
        }
