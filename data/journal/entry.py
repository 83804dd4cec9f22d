"""One row of the journal."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from ident.loop import Range
from ident.model import Pid


class Event(StrEnum):
    RETUNED = "retuned"
    REPAIRED = "repaired"
    EXCLUDE = "exclude"
    USE = "use"
    SNOOZE = "snooze"
    NOTE = "note"


CHANGES = (Event.RETUNED, Event.REPAIRED)  # of the loop itself, so that there is a before and an after
PERIODS = (Event.EXCLUDE, Event.USE)  # these bear on how the samples are scanned
LONGEST_USE = 3 * 86400.0  # seconds; as far as the scan of one day may look ahead


@dataclass(frozen=True)
class Entry:
    """Times are seconds since 1970."""

    event: Event
    time: float | None  # only a note or a snooze can do without
    until: float | None = None  # a change that is known only by its date lasts until the end of that day
    note: str = ""
    settings: Pid | None = None  # after a retuning
    whole_day: bool = False  # the row gives a date, and neither a time of day nor an end

    @property
    def period(self) -> Range:
        assert self.time is not None, "changes and periods have a time"
        return Range(self.time, self.time if self.until is None else self.until)


@dataclass(frozen=True)
class LoopJournal:
    """One loop's rows, in time order."""

    entries: tuple[Entry, ...] = ()

    def of(self, *events: Event) -> list[Entry]:
        return [entry for entry in self.entries if entry.event in events]

    def periods(self, event: Event) -> list[Range]:
        return [entry.period for entry in self.of(event)]

    @property
    def repaired(self) -> list[float]:
        """When each repair was complete."""
        return sorted(period.high for period in self.periods(Event.REPAIRED))

    @property
    def snoozed_until(self) -> float | None:
        """The latest snooze counts, so that a new one can cut an earlier one short."""
        return next((entry.until for entry in reversed(self.of(Event.SNOOZE))), None)


@dataclass(frozen=True)
class Journal:
    loops: Mapping[str, LoopJournal] = field(default_factory=dict)
    problems: tuple[str, ...] = ()  # one message for each row that is skipped
    notes: tuple[str, ...] = ()

    def of(self, loop: str) -> LoopJournal:
        return self.loops.get(loop, LoopJournal())
