"""Pull each tag from where it left off, a slice of time at once, with retries, into the staging table."""

from __future__ import annotations

import random
import tempfile
import time
from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from duckdb import DuckDBPyConnection

from data.errors import InputError
from data.readers.cells import Row
from data.readers.containers import Grid, Sheet
from data.readers.read import read_sheets
from data.readers.result import STAGED, Reading
from data.sources.source import Cursor, PassingError, PullError, Source, SourceError, TagError
from data.timezones import moment

BATCH_ROWS = 200_000
_WIDEST = 8  # slices that may be read as one while a tag proves quiet
_QUIET_ROWS = 1000
_LONGEST_WAIT = 120.0  # seconds
_MOST_IN_A_ROW = 2  # tags that use up their retries before other tags are asked whether the source is down
_LONGEST_BUFFER = 7 * 86400  # seconds; how far behind a run of bad samples an interface may still deliver good ones
_TICK = timedelta(microseconds=1)


@dataclass(frozen=True)
class Batch:
    """With a reading, `STAGED` holds its samples. Store the cursors together with them."""

    reading: Reading | None
    cursors: Mapping[str, Cursor]


@dataclass(frozen=True)
class PullFailure:
    """These tags are not up to date. What was staged of them is whole up to their cursors."""

    tags: tuple[str, ...]
    message: str


def pull(
    source: Source, since: Mapping[str, Cursor | None], connection: DuckDBPyConnection, until: float | None = None
) -> Iterator[Batch | PullFailure]:
    """Each pull overlaps the last, for values that reach the historian late. So some samples come again."""
    end = moment(time.time() if until is None else until) + _TICK
    gathered = _Gathered(source, connection)
    tags, exhausted, sound = list(since), 0, list[str]()
    try:
        for index, tag in enumerate(tags):
            try:
                for rows, cursor in _slices(source, tag, since[tag], end):
                    gathered.add(tag, rows, cursor)
                    if gathered.size >= BATCH_ROWS and tag in (yield from gathered.stage()):
                        break  # later slices would leave a hole behind them
                exhausted, sound = 0, [tag]
            except PullError as error:
                exhausted = exhausted + 1 if isinstance(error, PassingError) else 0
                rest = tags[index + 1 :]
                witnesses = [*sound, *rest[len(rest) // 2 :][:1], *rest[-1:]]
                down = isinstance(error, SourceError) or (
                    exhausted >= _MOST_IN_A_ROW and not _answers(source, witnesses, end)
                )
                place = source.name if down else f"{source.name}, tag {tag}"
                yield PullFailure(tuple(tags[index:]) if down else (tag,), source.settings.redact(f"{place}: {error}"))
                if down:
                    break
    finally:
        source.close()
    yield from gathered.stage()


def _answers(source: Source, tags: Sequence[str], end: datetime) -> bool:
    """Whether the source gives any of these tags' last second."""
    for tag in dict.fromkeys(tags):
        try:
            source.read(tag, end - timedelta(seconds=1), end, with_earlier=False)
        except TagError:
            return True
        except PullError:
            source.close()
        else:
            return True
    return False


def _slices(source: Source, tag: str, cursor: Cursor | None, end: datetime) -> Iterator[tuple[list[Row], Cursor]]:
    """Each slice's rows, and the tag's cursor once they are stored, but for how far those rows reach."""
    first, overlap = source.settings.start(end - _TICK), source.settings.overlap
    if cursor is None or cursor.terms not in (None, source.terms):
        first = min(first, moment(cursor.asked_from)) if cursor else first
        found = False
        for rows, stop in _period(source, tag, first, end, with_earlier=True):
            if found := found or bool(rows):
                yield rows, Cursor(first.timestamp(), stop.timestamp(), first.timestamp(), source.terms)
        if not found:
            raise TagError(
                f"it has no samples since {first:%Y-%m-%d %H:%M} UTC. Check its name, and that it is historised."
            )
        return

    cursor = replace(cursor, terms=source.terms)
    start = max(moment(cursor.reached) - overlap, moment(cursor.asked_from))
    if first < moment(cursor.asked_from):
        for rows, _ in _period(source, tag, first, moment(cursor.asked_from), with_earlier=True):
            yield rows, cursor
        cursor = replace(cursor, asked_from=first.timestamp())
        yield [], cursor
    # However long a tag has been idle, one request shows whether a buffer has since been emptied into that time.
    if (idle_until := min(moment(cursor.asked_until), end)) - start > source.settings.slice:
        yield _read_with_retries(source, tag, start, idle_until, with_earlier=False), cursor
        start = idle_until
    for rows, stop in _period(source, tag, start, end, with_earlier=False):
        yield rows, replace(cursor, asked_until=stop.timestamp())


def _period(
    source: Source, tag: str, start: datetime, end: datetime, *, with_earlier: bool
) -> Iterator[tuple[list[Row], datetime]]:
    width = 1
    while start < end:
        stop = min(start + width * source.settings.slice, end)
        rows = _read_with_retries(source, tag, start, stop, with_earlier=with_earlier)
        yield rows, stop
        start, with_earlier = stop, False
        width = min(2 * width, _WIDEST) if len(rows) < _QUIET_ROWS else 1


def _read_with_retries(source: Source, tag: str, start: datetime, end: datetime, *, with_earlier: bool) -> list[Row]:
    """A slice is read whole or not at all, so a dropped connection neither loses nor doubles a value."""
    attempt = 0
    while True:
        try:
            return source.read(tag, start, end, with_earlier=with_earlier)
        except PassingError as error:
            source.close()
            if attempt == source.settings.retries:
                raise PassingError(f"{error} Tried {attempt + 1} times; the next run goes on from here.") from None
            backoff = source.settings.backoff * 2**attempt * random.uniform(0.75, 1.25)
            time.sleep(min(max(error.wait, backoff), _LONGEST_WAIT))
            attempt += 1


class _Gathered:
    """The rows that wait to be staged."""

    def __init__(self, source: Source, connection: DuckDBPyConnection) -> None:
        self._source, self._connection = source, connection
        self._rows: dict[str, list[Row]] = defaultdict(list)
        self._cursors: dict[str, Cursor] = {}
        self._reached: dict[str, float] = {}
        self.size = 0

    def add(self, tag: str, rows: list[Row], cursor: Cursor) -> None:
        self._rows[tag] += ([tag, *row] for row in rows)
        self._cursors[tag] = cursor
        self.size += len(rows)

    def stage(self) -> Generator[Batch | PullFailure, None, set[str]]:
        """All tags at once, or one by one if the readers refuse that. Gives the tags that they refuse."""
        refused: dict[str, list[str]] = defaultdict(list)
        try:
            yield self._batch(list(self._cursors))
        except InputError:
            for tag in self._cursors:
                try:
                    yield self._batch([tag])
                except InputError as error:
                    refused[str(error)].append(tag)
        for cause, tags in refused.items():
            more = f" and {len(tags) - 1:,} more" if len(tags) > 1 else ""
            message = f"{self._source.name}, tag {tags[0]}{more}: {cause}"
            yield PullFailure(tuple(tags), self._source.settings.redact(message))
        self._rows.clear()
        self._cursors, self.size = {}, 0
        return {tag for tags in refused.values() for tag in tags}

    def _batch(self, tags: Sequence[str]) -> Batch:
        reading = None
        if rows := [row for tag in tags for row in self._rows[tag]]:
            reading = self._read(rows)
            for tag, reached in self._connection.execute(
                f"""SELECT tag, greatest(epoch(max(time) FILTER (good)), epoch(max(time)) - {_LONGEST_BUFFER})
                FROM {STAGED} GROUP BY tag"""
            ).fetchall():
                self._reached[tag] = max(reached, self._reached.get(tag, reached))
        cursors = {tag: self._cursors[tag] for tag in tags}
        for tag, cursor in cursors.items():
            reached = max(cursor.reached, self._reached.get(tag, cursor.reached))
            cursors[tag] = replace(cursor, reached=min(reached, cursor.asked_until))
        return Batch(reading, cursors)

    def _read(self, rows: list[Row]) -> Reading:
        """By way of the file readers, so that a source and an export of it give the same samples."""
        source = self._source
        sheet = Sheet(source.name, Grid([["tag", *source.header], *rows], "live source"))
        options = source.options if source.USERS_TABLE else replace(source.options, quality=None, decimal=".")
        with tempfile.TemporaryDirectory(prefix="loopsift-", ignore_cleanup_errors=True) as scratch:
            reading = read_sheets([sheet], source.name, options, self._connection, Path(scratch), live=True)
        return reading if source.USERS_TABLE else replace(reading, notes=())
