"""Pull each tag from where it left off, a slice of time at once, with retries, into the staging table."""

from __future__ import annotations

import random
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from duckdb import DuckDBPyConnection

from data.errors import InputError
from data.readers.cells import Row
from data.readers.containers import Grid, Sheet
from data.readers.read import read_sheets
from data.readers.result import Reading
from data.sources.source import PassingError, PullError, Source, SourceError, TagError
from data.timezones import moment

BATCH_ROWS = 200_000
_WIDEST = 8  # slices that may be read as one while a tag proves quiet
_QUIET_ROWS = 1000
_LONGEST_WAIT = 120.0  # seconds
_MOST_IN_A_ROW = 2  # tags that use up their retries before the source counts as down


@dataclass(frozen=True)
class PullFailure:
    """These tags are not up to date. What was staged of them is whole up to its newest sample."""

    tags: tuple[str, ...]
    message: str


def pull(
    source: Source, since: Mapping[str, float | None], connection: DuckDBPyConnection, until: float | None = None
) -> Iterator[Reading | PullFailure]:
    """After each `Reading`, `STAGED` holds that batch.

    `since` has each tag's newest stored time, in seconds since 1970, or None. The samples at that time come again.
    """
    end = moment(time.time() if until is None else until) + timedelta(microseconds=1)
    batch: list[Row] = []
    tags, exhausted = list(since), 0
    try:
        for index, tag in enumerate(tags):
            try:
                for rows in _slices(source, tag, since[tag], end):
                    batch += ([tag, *row] for row in rows)
                    if len(batch) >= BATCH_ROWS:
                        outcome, batch = _stage(source, batch, connection), []
                        yield outcome
                        if isinstance(outcome, PullFailure):  # later slices would leave a hole behind them
                            break
                exhausted = 0
            except PullError as error:
                exhausted = exhausted + 1 if isinstance(error, PassingError) else 0
                down = isinstance(error, SourceError) or exhausted >= _MOST_IN_A_ROW
                place = source.name if down else f"{source.name}, tag {tag}"
                yield PullFailure(tuple(tags[index:]) if down else (tag,), source.settings.redact(f"{place}: {error}"))
                if down:
                    break
    finally:
        source.close()
    if batch:
        yield _stage(source, batch, connection)


def _slices(source: Source, tag: str, newest: float | None, end: datetime) -> Iterator[list[Row]]:
    first = source.settings.start(end - timedelta(microseconds=1))
    start = first if newest is None else moment(newest)
    with_earlier, found, width = newest is None, newest is not None, 1
    while start < end:
        stop = min(start + width * source.settings.slice, end)
        rows = _read_with_retries(source, tag, start, stop, with_earlier)
        yield rows
        start, with_earlier, found = stop, False, found or bool(rows)
        width = min(2 * width, _WIDEST) if len(rows) < _QUIET_ROWS else 1
    if not found:
        raise TagError(
            f"it has no samples since {first:%Y-%m-%d %H:%M} UTC. Check its name, and that it is historised."
        )


def _read_with_retries(source: Source, tag: str, start: datetime, end: datetime, with_earlier: bool) -> list[Row]:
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


def _stage(source: Source, batch: list[Row], connection: DuckDBPyConnection) -> Reading | PullFailure:
    """By way of the file readers, so that a source and an export of it give the same samples."""
    sheet = Sheet(source.name, Grid([["tag", *source.header], *batch], "live source"))
    options = source.options if source.USERS_TABLE else replace(source.options, quality=None, decimal=".")
    try:
        with tempfile.TemporaryDirectory(prefix="loopsift-", ignore_cleanup_errors=True) as scratch:
            reading = read_sheets([sheet], source.name, options, connection, Path(scratch), live=True)
    except InputError as error:
        tags = tuple(dict.fromkeys(row[0] for row in batch))
        return PullFailure(tags, source.settings.redact(f"{source.name}: {error}"))
    return reading if source.USERS_TABLE else replace(reading, notes=())
