"""What only the run of the stamps can show: their direction, and stamps too coarse for the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from data.errors import InputError
from data.readers.load import CELLS
from data.readers.result import STAGED
from data.timezones import moment

_HEAD = 30_000  # samples that show how the stamps run
_RIVAL_SHARE = 0.05  # of a tag's range; an overlap that was only rounded differently agrees far better


@dataclass(frozen=True)
class Course:
    direction: int  # 1 for oldest first, -1 for newest first
    turns_back: bool  # some tag's rows run both ways
    note: str | None = None


class _Run(NamedTuple):
    """How one tag's stamps follow one another."""

    samples: int
    rise: int | None  # steps forward less steps back
    tick: float  # the smallest step, or a minute if there is none
    first_crowded: float
    crowded: int  # fresh values on a stamp that already has one
    repeats: int
    throughout: bool  # unlike the repeated hour of a clock change
    twelve_hours: bool  # one o'clock follows twelve, and no hour is greater


def clock_text(seconds: float) -> str:
    return f"{moment(seconds):%Y-%m-%d %H:%M:%S}"


def extent(connection: DuckDBPyConnection, condition: str = "true") -> tuple[float, float] | None:
    query = f"SELECT epoch_us(min(time)), epoch_us(max(time)) FROM {CELLS} WHERE {condition}"
    [(first, last)] = connection.execute(query).fetchall()
    return None if first is None else (first / 1e6, last / 1e6)


def unwrap_midnight(connection: DuckDBPyConnection) -> None:
    """Carry clock readings without a date on into the next day, and minutes and seconds into the next hour."""
    span = extent(connection)
    turn = 3600 if span and span[1] < 3600 else 86400
    connection.execute(
        f"""WITH steps AS (
            SELECT rowid AS id, tag, epoch(time) - lag(epoch(time)) OVER (PARTITION BY tag ORDER BY rowid) AS step
            FROM {CELLS}),
        turned AS (
            SELECT id, tag, CASE WHEN step * way < {-turn / 2} THEN way ELSE 0 END AS turn
            FROM steps, (SELECT sign(sum(sign(step))) AS way FROM steps))
        UPDATE {CELLS} SET time = time + to_seconds(turns * {turn})
        FROM (SELECT id, (sum(turn) OVER (PARTITION BY tag ORDER BY id))::BIGINT AS turns FROM turned) counted
        WHERE {CELLS}.rowid = counted.id AND turns <> 0"""
    )


def follow_course(sample_period: float | None, connection: DuckDBPyConnection) -> Course:
    """Find which way the rows run, and part the scans that a coarse stamp has put on one time."""
    rows = connection.execute(
        f"""SELECT count(*), sum(sign(step)), coalesce(min(abs(step)) FILTER (step <> 0), 60),
            min(epoch(time)) FILTER (crowded), count(*) FILTER (crowded), count(*) FILTER (step = 0),
            epoch(max(time) FILTER (crowded) - min(time) FILTER (crowded)) >= 0.6 * epoch(max(time) - min(time)),
            bool_or(hour(time) = 1 AND step BETWEEN -43200 AND -42600) AND max(hour(time)) = 12
        FROM (
            SELECT tag, time, epoch(time) - lag(epoch(time)) OVER run AS step,
                -- A step drawn as two values on one stamp repeats the old value first; scans do not.
                step = 0 AND value <> lag(value) OVER run AND lag(value) OVER run <> lag(value, 2) OVER run AS crowded
            FROM (SELECT rowid AS id, tag, time, value FROM {CELLS} LIMIT {_HEAD})
            WINDOW run AS (PARTITION BY tag ORDER BY id))
        GROUP BY tag"""
    ).fetchall()
    runs = [_Run(*row) for row in rows]
    direction = -1 if sum(run.rise or 0 for run in runs) < 0 else 1
    if any(run.twelve_hours for run in runs):
        raise InputError(
            "its times go from 12:59 to 01:00, so they are on a 12-hour clock without AM and PM. "
            "Export again with 24-hour times."
        )
    course = Course(direction, any(abs(run.rise or 0) < run.samples - 1 - run.repeats for run in runs))
    crowded = [r for r in runs if r.crowded >= max(5, r.samples / 20) and r.repeats >= r.samples / 4 and r.throughout]
    if not crowded:
        return course
    count, _, tick, when, _, repeats, *_ = max(crowded, key=lambda run: run.crowded)
    if sample_period is None and tick >= 60:
        raise InputError(
            f"about {count / (count - repeats):.0f} different values share each timestamp, as at {clock_text(when)}: "
            "the seconds are missing, as when a spreadsheet saves times the way it shows them. Export again with "
            "seconds, or pass --sample-period SECONDS."
        )
    if sample_period is None and tick > 1.001:
        return replace(course, note=f"Several values share each timestamp, as at {clock_text(when)}. Check the export.")
    _spread(tick, sample_period or tick * (count - repeats) / count, direction, sample_period is None, connection)
    return replace(
        course, note="Several scans share each timestamp, and were spaced evenly in the order of their rows."
    )


def _spread(tick: float, period: float, direction: int, measured: bool, connection: DuckDBPyConnection) -> None:
    """A tag's first stamp may have been joined late, so its scans are counted back from the next."""
    late = f"CASE WHEN is_first THEN greatest({tick} - sharing * {period}::DOUBLE, 0) ELSE 0 END"
    step = f"CASE WHEN is_first OR is_last THEN least({period}, {tick} / sharing) ELSE {tick} / sharing END"
    shift = f"{late} + place * {step if measured else period}::DOUBLE"
    connection.execute(
        f"""UPDATE {CELLS} SET time = time + to_microseconds(round(1e6 * ({shift}))::BIGINT)
        FROM (
            SELECT rowid AS id, row_number() OVER (PARTITION BY tag, time ORDER BY rowid * {direction}) - 1 AS place,
                count(*) OVER (PARTITION BY tag, time) AS sharing,
                sharing > 1 AND time = min(time) OVER (PARTITION BY tag) AS is_first,
                time = max(time) OVER (PARTITION BY tag) AS is_last
            FROM {CELLS}) placed
        WHERE {CELLS}.rowid = placed.id"""
    )


def refuse_rival_records(elapsed: bool, connection: DuckDBPyConnection) -> None:
    """Refuse a tag that runs over the same times twice with other values: two tests, or two plants' tags."""
    rivals = connection.execute(
        f"""SELECT tag, epoch(min(time) FILTER (rival))
        FROM (
            SELECT tag, time,
                max(value) - min(value) > {_RIVAL_SHARE} * any_value(reach)
                    AND max(place) - min(place) >= count(*) AS rival
            FROM (
                SELECT tag, time, value, row_number() OVER (PARTITION BY tag ORDER BY seq) AS place,
                    max(value) OVER (PARTITION BY tag) - min(value) OVER (PARTITION BY tag) AS reach
                FROM (FROM {STAGED} WHERE good LIMIT {_HEAD}))
            GROUP BY tag, time)
        GROUP BY tag HAVING count(*) FILTER (rival) >= greatest(10, count(*) / 10) ORDER BY tag LIMIT 1"""
    ).fetchall()
    for tag, when in rivals:
        raise InputError(
            f"{tag} runs twice over the times from {f'{when:g} s' if elapsed else clock_text(when)} on, with other "
            "values, as when two tests or two units' tags share a file. Pass --sheet, or save them apart."
        )
