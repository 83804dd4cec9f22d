"""The fleet over time, as rows of the fleet page."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ident.health.fleet.ranking import AreaWeek
from tasks.reports.names import natural_order

WEEKS_SHOWN = 8  # fit across a page; the table `weeks` has the others


@dataclass(frozen=True)
class OverTime:
    plant: list[AreaWeek]  # in time order
    areas: dict[str, list[AreaWeek | None]]  # None for a week before the area's first data


def over_time(weeks: Sequence[AreaWeek]) -> OverTime:
    numbers = sorted({week.number for week in weeks})[-WEEKS_SHOWN:]
    found = {(week.area, week.number): week for week in weeks}
    names = sorted({week.area for week in weeks}, key=lambda name: (not name, natural_order(name)))
    areas = {name: [found.get((name, number)) for number in numbers] for name in names}
    plant = [_summed([week for week in weeks if week.number == number]) for number in numbers]
    return OverTime(plant, areas if len(areas) > 1 else {})


def _summed(weeks: Sequence[AreaWeek]) -> AreaWeek:
    return replace(
        weeks[0],
        loops=sum(week.loops for week in weeks),
        running_s=sum(week.running_s for week in weeks),
        controlling_s=sum(week.controlling_s for week in weeks),
        faulty=sum(week.faulty for week in weeks),
        opened=sum(week.opened for week in weeks),
        closed=sum(week.closed for week in weeks),
    )
