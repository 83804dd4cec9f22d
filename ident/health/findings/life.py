"""The life of a finding: it opens on evidence, and closes when days that could have shown it no longer do.

So each kind of finding counts its own days. A week in manual is no week for a valve, and seven short extracts are
one, however many months they span.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from ident.durations import DAY
from ident.health.findings.period import AssessedPeriod
from ident.health.results import Assessment, Change, Finding, State, Symptom
from ident.health.spans import Span
from ident.text import readable_duration

# These are our judgement.
CHANCE = 3600.0  # seconds of a day in which a fault could show, for the day to count
CHANGED = 1.5  # the ratio of severities that counts as worse, or better
DORMANT = 2  # days that count: a fault unseen for this long may have been dealt with, and its severity is halved
EDGE = 3 * 3600.0  # a clock change shifts the edge of a period

_SELF_EVIDENT = {Symptom.LIMIT_CYCLE, Symptom.STICK_SLIP, Symptom.STUCK}

Finder = Callable[[AssessedPeriod], Finding | None]
Chance = Callable[[Sequence[Assessment]], list[bool]]  # for each day, whether it could show the fault


def running(days: Sequence[Assessment]) -> list[bool]:
    return [day.running_s >= CHANCE for day in days]


def in_automatic(days: Sequence[Assessment]) -> list[bool]:
    return [day.running_s - day.seconds_in(State.MANUAL, State.FROZEN) >= CHANCE for day in days]


def in_control(days: Sequence[Assessment]) -> list[bool]:
    return [day.controlling_s >= CHANCE for day in days]


def valve_in_use(days: Sequence[Assessment]) -> list[bool]:
    """A valve that showed its fault only when it was moved on purpose must be moved again to be cleared."""
    guilty = next((day for day in reversed(days) if any(each.decided for each in day.valve)), None)
    if guilty and guilty.provoked and not any(each.decided and each.symptom in _SELF_EVIDENT for each in guilty.valve):
        return [day.provoked for day in days]
    return in_control(days)


@dataclass(frozen=True)
class Kind:
    """A kind of finding. Without `chance` it goes by the calendar."""

    finder: Finder
    chance: Chance | None = None
    mendable: bool = False  # a repair in the journal closes it


@dataclass(frozen=True)
class Life:
    open: Finding | None = None
    cured: str | None = None  # the code of one that has closed since the period before


def trace(kind: Kind, whole: AssessedPeriod, days: int, repaired: float, *, back: bool = True) -> Life:
    """What the latest `days` that count show, against as many before. `back` also seeks the first evidence."""
    periods = _periods(kind.chance, whole, days)
    now = next(periods)
    finding = kind.finder(now)
    if finding and kind.mendable and finding.start < repaired:
        return _after_repair(kind, now, finding, repaired)
    before = next(periods, None) if back else None
    was = kind.finder(before) if before else None
    if finding is None:
        closed_long_ago = was is not None and kind.mendable and was.end <= repaired
        return Life(cured=was.code if was and not closed_long_ago else None)
    start, earlier = finding.start, was
    while earlier and not (kind.mendable and earlier.start < repaired):
        start, period = earlier.start, next(periods, None)
        earlier = kind.finder(period) if period else None
    recent = finding.end > whole.span.end - days * DAY
    change = Change.UNKNOWN if before is None else _change(finding, was) if recent else Change.SAME
    return Life(_aged(replace(finding, start=start, change=change), kind, now))


def latest(whole: AssessedPeriod, days: int) -> AssessedPeriod:
    """By the calendar."""
    return next(_periods(None, whole, days))


def _periods(chance: Chance | None, whole: AssessedPeriod, days: int) -> Iterator[AssessedPeriod]:
    """The latest first. Each but the earliest holds that many days that count, and the days between them."""
    windows = whole.assessments
    counts = chance(windows) if chance else None
    stop = len(windows)
    while stop:
        if counts is None:
            border = windows[stop - 1].figures.end - days * DAY
            first = next(i for i, window in enumerate(windows) if window.figures.end > border + EDGE)
            counted = None
        else:
            chances = [i for i in range(stop) if counts[i]]
            first = chances[-days] if len(chances) > days else 0
            counted = [windows[i] for i in chances[-days:]]
        if stop == len(windows) or any(window.covered for window in windows[first:stop]):
            yield whole.part(first, stop, counted)
        stop = first


def _after_repair(kind: Kind, now: AssessedPeriod, finding: Finding, repaired: float) -> Life:
    first = next((i for i, window in enumerate(now.assessments) if window.figures.end > repaired), None)
    again = None if first is None else kind.finder(now.part(first, len(now.assessments)))
    if again is None or again.end <= repaired:
        return Life(cured=finding.code)
    measurement = f"{again.measurement} It was seen again after the repair."
    return Life(replace(again, measurement=measurement, start=max(again.start, repaired), change=Change.SAME))


def _change(finding: Finding, was: Finding | None) -> Change:
    if was is None:
        return Change.NEW
    if finding.severity > CHANGED * was.severity:
        return Change.WORSE
    return Change.BETTER if was.severity > CHANGED * finding.severity else Change.SAME


def _aged(finding: Finding, kind: Kind, now: AssessedPeriod) -> Finding:
    quiet = Span(finding.end, now.span.end)
    if quiet.duration < DORMANT * DAY:
        return finding
    counts = kind.chance(now.assessments) if kind.chance else [True] * len(now.assessments)
    chances = sum(
        count and day.figures.start >= finding.end for count, day in zip(counts, now.assessments, strict=True)
    )
    unseen = f"{finding.measurement} Not seen in the last {readable_duration(quiet.duration)}"
    if kind.chance and chances < DORMANT:
        return replace(finding, measurement=f"{unseen}, in which it had little chance to show.")
    return replace(finding, measurement=f"{unseen}.", severity=finding.severity / 2)
