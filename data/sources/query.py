"""A historian behind the user's own query, whatever the driver: whole slices despite row caps and monthly tables."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from data.readers.cells import Row
from data.readers.containers import cell_text
from data.sources.settings import SourceSettings
from data.sources.source import Source, SourceError, TagError, stamp_text
from data.sources.statement import EXAMPLE, SPELLINGS, Statement, in_month
from data.timezones import EPOCH, clock_changes, parse_zone
from data.vocabulary import Word, read_label

Cells = Sequence[Any]

_SMALLEST_CAP = 10  # rows; the smallest that a vendor is known to set is 100
_FINEST = timedelta(seconds=1)  # :start_text can tell no finer
_ANY_OFFSET = timedelta(days=1)  # a monthly table is cut on the historian's clock, which is within this of UTC
_MONTHS_BACK = 12  # searched for the last sample before the start
_BOUNDARY_ROWS = 2  # a query may add the samples next to its slice


class QuerySource(Source):
    TERMS = ("query", "query_before")
    USERS_TABLE = True

    def __init__(self, settings: SourceSettings) -> None:
        super().__init__(settings)
        self._query = Statement.checked("query", settings.required("query", EXAMPLE), ("start", "end"))
        before = settings.text("query_before")
        self._before = Statement.checked("query_before", before, ("start",)) if before else None
        self.zone = parse_zone(self.options.timezone or "UTC")
        self._names: list[str] = []
        self._most = _SMALLEST_CAP  # rows in one reply so far; a shorter reply was not cut
        self._cap: int | None = None
        self._tables: dict[str, bool] = {}

    @abstractmethod
    def execute(self, statement: Statement, parameters: Mapping[str, object]) -> tuple[list[str], Sequence[Cells]]:
        """The columns' names and all rows. Raises a `PullError`."""

    @abstractmethod
    def has_table(self, schema: str | None, name: str) -> bool: ...

    def plain_time(self, clock: datetime) -> object:
        """What :start and :end are bound to."""
        return clock

    def read(self, tag: str, start: datetime, end: datetime, *, with_earlier: bool) -> list[Row]:
        months = range(_month(start - _ANY_OFFSET), _month(end + _ANY_OFFSET) + 1)
        rows = [row for query in self._each(self._query, months) for row in self._whole(query, tag, start, end)]
        self._check_times(rows, start, end)
        if with_earlier and self._before:
            latest = _month(start + _ANY_OFFSET)
            queries = self._each(self._before, range(latest, latest - _MONTHS_BACK - 1, -1))
            rows = [*next(filter(None, (self._ask(query, tag, start, end) for query in queries)), ()), *rows]
        kept = self._keep() if self._names else []
        return [[_text(row[i]) for i in kept] for row in rows]

    def _each(self, statement: Statement, months: range) -> list[Statement]:
        """The statement itself, or one for each of these months that has its table."""
        if not (pattern := statement.monthly_table):
            return [statement]
        tables = {month: in_month(pattern, month) for month in months}
        for table in tables.values() - self._tables.keys():
            schema, _, name = table.rpartition(".")
            self._tables[table] = self.has_table(schema or None, name)
        return [Statement(in_month(statement.text, month)) for month, table in tables.items() if self._tables[table]]

    def _whole(self, query: Statement, tag: str, start: datetime, end: datetime) -> Sequence[Cells]:
        """A cap cuts a reply without a word. So one that is the longest so far is put to the test."""
        rows = self._ask(query, tag, start, end)
        if len(rows) >= self._most and self._cap is None:  # a longer reply clears this one, and the next like it
            self._ask(query, tag, start - (end - start), end + (end - start))
        return self._in_halves(query, tag, start, end, rows)

    def _in_halves(
        self, query: Statement, tag: str, start: datetime, end: datetime, rows: Sequence[Cells]
    ) -> Sequence[Cells]:
        if len(rows) < self._most:
            return rows
        if end - start <= _FINEST:
            if len(rows) == self._cap:
                raise TagError(
                    f"the query gives {len(rows):,} rows for any period, even for one second at {stamp_text(start)}. "
                    "Raise the connection's limit on rows, and ask for stored values, not cyclic ones."
                )
            return rows
        middle = start + (end - start) / 2
        halves = [(low, high, self._ask(query, tag, low, high)) for low, high in ((start, middle), (middle, end))]
        if sum(len(half) for *_, half in halves) > len(rows) + _BOUNDARY_ROWS:
            self._cap = len(rows)
        elif sum(len(half) for *_, half in halves) == len(rows) and all(half for *_, half in halves):
            return rows
        return [row for half in halves for row in self._in_halves(query, tag, *half)]

    def _ask(self, query: Statement, tag: str, start: datetime, end: datetime) -> Sequence[Cells]:
        names, rows = self.execute(query, {"tag": tag, **self._spelled("start", start), **self._spelled("end", end)})
        self._names = self._names or names
        if len(names) != len(self._names):
            raise SourceError("query and query_before give different numbers of columns. Select the same in both.")
        self._most = max(self._most, len(rows))
        return rows

    def _check_times(self, rows: Sequence[Cells], start: datetime, end: datetime) -> None:
        """Times that carry a zone show whether the database took the bounds on the clock that we meant."""
        zoned = [i for row in rows[:1] for i, cell in enumerate(row) if isinstance(cell, datetime) and cell.tzinfo]
        if len(zoned) != 1 or clock_changes(self.zone, int(start.timestamp()), int(end.timestamp())):
            return
        times = (row[zoned[0]] for row in rows)
        if sum(time is not None and not start - _FINEST <= time <= end + _FINEST for time in times) > _BOUNDARY_ROWS:
            raise SourceError(
                "the query gives rows outside the period asked for, so the database reads its bounds in another zone. "
                "Use :start_tz and :end_tz, or set timezone to the database's."
            )

    def _keep(self) -> list[int]:
        """Set the header, and return the columns that it covers. Unless named, time and value come first."""
        kept = [i for i, name in enumerate(self._names) if read_label(name).bare is not Word.TAG]
        if len(kept) < 2:
            raise SourceError(f"the query gives no time and value. Write it like: {EXAMPLE}")
        header = [self._names[i] for i in kept]
        for word, name in ((Word.TIME, "time"), (Word.VALUE, "value")):
            if all(read_label(heading).bare is not word for heading in header):
                unnamed = [
                    i for i, heading in enumerate(header) if read_label(heading).bare in (None, Word.MILLISECONDS)
                ]
                if not unnamed:
                    raise SourceError(f"the query gives no column named {name}. Name it with AS {name}.")
                header[unnamed[0]] = name
        self.header = header
        return kept

    def _spelled(self, name: str, moment: datetime) -> dict[str, object]:
        """A bound in each spelling that a query may ask for."""
        clock = moment.astimezone(self.zone).replace(tzinfo=None, fold=0)
        seconds = int(moment.timestamp())
        for change in clock_changes(self.zone, seconds, seconds):  # a repeated hour is read whole or not at all
            low, high = ((EPOCH + timedelta(seconds=edge)).replace(tzinfo=None) for edge in change.window)
            clock = low if change.repeats and low <= clock < high else clock
        milliseconds = -(-round(moment.timestamp() * 1e6) // 1000)
        spelled = (self.plain_time(clock), clock.isoformat(" ")[:19], moment, moment.timestamp(), milliseconds)
        return {name + spelling: value for spelling, value in zip(SPELLINGS, spelled, strict=True)}


def _month(moment: datetime) -> int:
    return 12 * moment.year + moment.month - 1


def _text(cell: object) -> str:
    return cell_text(float(cell) if isinstance(cell, Decimal) else cell)
