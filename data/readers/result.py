"""The staging table that every file and live source fills, and the account given with it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

_MOST_REASONS = 40

STAGED = "staged"
"""A temporary relation, replaced by each reading, to select from only.

======  =========  ==========================================================================
tag     VARCHAR
time    TIMESTAMP  UTC; elapsed time counts from 1970
value   DOUBLE     finite, or NULL where the source held no number
text    VARCHAR    what stood there instead of a number: a mode word or a system state
good    BOOLEAN    never NULL; a bad sample keeps its value, however plausible
seq     BIGINT     orders the samples of one tag on one time stamp
======  =========  ==========================================================================

Rows come in any order, and a stretch that the source holds twice is here twice.
"""


@dataclass(frozen=True)
class Tally:
    reason: str
    count: int
    example: str = ""


class Ledger:
    """Counts by reason, each with its first example."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def __contains__(self, reason: str) -> bool:
        return reason in self._counts

    def add(self, reason: str, count: int, example: str = "") -> None:
        if count:
            self._counts[reason] += count
            self._examples.setdefault(reason, example)

    def tallies(self) -> tuple[Tally, ...]:
        """The largest first. Past `_MOST_REASONS` the rest are summed."""
        ranked = sorted(self._counts.items(), key=lambda item: (-item[1], item[0]))
        tallies = [Tally(reason, count, self._examples[reason]) for reason, count in ranked[:_MOST_REASONS]]
        rest = sum(count for _, count in ranked[_MOST_REASONS:])
        return (*tallies, Tally("for other reasons", rest)) if rest else tuple(tallies)


@dataclass(frozen=True)
class TagInfo:
    name: str
    samples: int
    bad: int
    first: float  # seconds since 1970 UTC
    last: float
    unit: str = ""
    description: str = ""
    column: int | None = None  # counted from 1, where the tag has a column of its own
    heading: str = ""  # of that column, as written


@dataclass(frozen=True)
class Reading:
    """How a file, or a batch from a live source, was understood."""

    source: str
    understood: str  # one line: format, layout, time and quality
    rows: int  # below the header, not counting blank ones
    tags: tuple[TagInfo, ...]
    bad: tuple[Tally, ...] = ()  # staged samples that are not good, by reason
    set_aside: tuple[Tally, ...] = ()  # what was not staged, by reason
    notes: tuple[str, ...] = ()  # assumptions and warnings that the user should see
    elapsed: bool = False  # the source has no dates
    time_unit: float = 1.0  # seconds in one count of its elapsed time
    zone: str | None = None  # of its stamps that have no offset
    local: bool = False  # it has such stamps
    in_repeated_hour: bool = False  # all of them lie in an hour that the clock runs through twice

    @property
    def samples(self) -> int:
        return sum(tag.samples for tag in self.tags)

    @property
    def bad_samples(self) -> int:
        return sum(tally.count for tally in self.bad)

    @property
    def rows_set_aside(self) -> int:
        return sum(tally.count for tally in self.set_aside)

    def summary(self) -> str:
        """The account in one line."""
        counts = f"{self.rows:,} rows gave {self.samples:,} samples of {len(self.tags):,} tags"
        for label, tallies in (("bad", self.bad), ("set aside", self.set_aside)):
            if tallies:
                reasons = "; ".join(_describe(tally) for tally in tallies[:5]) + ("; ..." if len(tallies) > 5 else "")
                counts += f", {sum(tally.count for tally in tallies):,} {label} ({reasons})"
        return f"{self.source}: {self.understood}. {counts}."


def _describe(tally: Tally) -> str:
    return f"{tally.count:,} {tally.reason}" + (f", such as {tally.example}" if tally.example else "")
