"""The fleet week by week. Each week is ranked as the fleet is today, so that its counts mean the same."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ident.health.findings.diagnose import WEEKS
from ident.health.fleet.ranking import AreaWeek, FleetHealth, Standing, rank_fleet
from ident.health.results import Member

Faults = Mapping[str, frozenset[str]]  # by loop


def review_fleet(members: Sequence[Member]) -> FleetHealth:
    """Today's ranking, with the weeks that led to it."""
    today = rank_fleet(members)
    numbers = sorted({week.number for member in members for week in member.health.weeks})[-WEEKS - 1 :]
    weeks: list[AreaWeek] = []
    before: Faults = {}
    shown, excused = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for number in numbers:
        then = members if number == numbers[-1] else list(_as_they_stood(members, number))
        standings = (today if number == numbers[-1] else rank_fleet(then)).standings
        faults = {standing.name: standing.faults for standing in standings}
        if number in numbers[-WEEKS:]:
            weeks += _by_area(then, number, before, faults)
        before = faults
        for member in then:
            excused[member.name] |= {finding.code for finding in member.health.findings}
        for standing in standings:
            shown[standing.name] |= {finding.code for finding in standing.findings}
    standings = tuple(_without(each, excused[each.name] - shown[each.name]) for each in today.standings)
    return replace(today, standings=standings, weeks=tuple(weeks))


def _as_they_stood(members: Sequence[Member], number: int) -> Iterator[Member]:
    for member in members:
        if weeks := [week for week in member.health.weeks if week.number <= number]:
            yield replace(member, health=replace(weeks[-1].health, weeks=tuple(weeks)))


def _without(standing: Standing, never_shown: set[str]) -> Standing:
    """What a shutdown or a neighbour always explained was never this loop's fault, and so is not cured."""
    return replace(standing, cured=tuple(code for code in standing.cured if code not in never_shown))


def _by_area(members: Sequence[Member], number: int, before: Faults, faults: Faults) -> Iterator[AreaWeek]:
    start = min(week.start for member in members for week in member.health.weeks if week.number == number)
    areas = defaultdict(list)
    for member in members:
        areas[member.area].append(member)
    for area in sorted(areas):
        names = [member.name for member in areas[area]]
        weeks = [week for member in areas[area] for week in member.health.weeks if week.number == number]
        yield AreaWeek(
            area=area,
            number=number,
            start=start,
            loops=len(names),
            running_s=sum(week.running_s for week in weeks),
            controlling_s=sum(week.controlling_s for week in weeks),
            faulty=sum(bool(faults[name]) for name in names),
            opened=sum(len(faults[name] - before.get(name, set())) for name in names),
            closed=sum(len(before.get(name, set()) - faults[name]) for name in names),
        )
