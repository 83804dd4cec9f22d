"""Stored results: windows, episodes, conclusions and the history of models."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from data.warehouse.connection import Row, Warehouse, in_groups
from ident.model import Pid


@dataclass(frozen=True)
class StoredModel:
    run: int
    concluded: float
    newest_episode: float
    num: list[float]
    den: list[float]
    delay: float
    intervals: str  # JSON
    confidence: str
    current: bool


@dataclass(frozen=True)
class ConclusionRows:
    """What one loop's conclusion writes."""

    loop: str
    key: str
    conclusion: Row
    days: Sequence[Row]
    model: Row | None  # only if it is new
    retires_model: bool  # the current model has been replaced, or has gone
    promise: Row | None = None  # only if it is new


def latest_windows(warehouse: Warehouse, loops: Sequence[str], days: int) -> dict[str, list[tuple[bytes, bool]]]:
    """Each loop's latest windows, its latest in automatic, and those without daily figures yet, which are marked
    true. Oldest first.
    """
    return warehouse.by_loop(
        """SELECT loop, packed, unfigured FROM windows JOIN (
            SELECT loop, start, automatic IS NULL AS unfigured
            FROM windows LEFT JOIN (
                SELECT loop, start, coalesce(automatic_share, 0) > 0 AS automatic FROM daily_figures WHERE CHOSEN
            ) USING (loop, start) WHERE CHOSEN
            QUALIFY unfigured OR row_number() OVER (PARTITION BY loop ORDER BY start DESC) <= $2
                OR (automatic AND row_number() OVER (PARTITION BY loop, automatic ORDER BY start DESC) <= $2)
        ) USING (loop, start) WHERE CHOSEN ORDER BY start""",
        loops,
        days,
    )


def windows_within(warehouse: Warehouse, spans: Sequence[tuple[str, float, float]]) -> dict[str, list[bytes]]:
    """Each loop's windows that reach into one of its spans, oldest first."""
    if not spans:
        return {}
    found = warehouse.by_loop(
        """SELECT loop, packed FROM windows SEMI JOIN (
            SELECT unnest($2::VARCHAR[]) AS name,
                instant(unnest($3::DOUBLE[])) AS low, instant(unnest($4::DOUBLE[])) AS high
        ) ON loop = name AND "end" > low AND start < high WHERE CHOSEN ORDER BY start""",
        list(dict.fromkeys(loop for loop, *_ in spans)),
        *map(list, zip(*spans, strict=True)),
    )
    return {loop: [packed for (packed,) in rows] for loop, rows in found.items()}


def data_spans(warehouse: Warehouse, loops: Sequence[str]) -> dict[str, tuple[float | None, float | None]]:
    found = warehouse.by_loop(
        "SELECT loop, epoch(min(data_start)), epoch(max(data_end)) FROM windows WHERE CHOSEN GROUP BY loop", loops
    )
    return {loop: rows[0] if rows else (None, None) for loop, rows in found.items()}


def trends(warehouse: Warehouse, loops: Sequence[str]) -> dict[str, list[bytes]]:
    found = warehouse.by_loop("SELECT loop, packed FROM trends WHERE CHOSEN ORDER BY start", loops)
    return {loop: [packed for (packed,) in rows] for loop, rows in found.items()}


def keep_latest_trends(warehouse: Warehouse, days: int) -> None:
    warehouse.execute(
        """DELETE FROM trends WHERE rowid IN (
            SELECT rowid FROM trends QUALIFY row_number() OVER (PARTITION BY loop ORDER BY start DESC) > ?
        )""",
        days,
    )


def episode_spans(
    warehouse: Warehouse, loops: Sequence[str]
) -> dict[str, list[tuple[int, bool, float, float, float, bool, bool]]]:
    """Row number (which holds until the next write), repeated, window, start, end, usable and trusted of each."""
    return warehouse.by_loop(
        'SELECT loop, rowid, repeated, epoch("window"), epoch(start), epoch("end"), usable, '
        "coalesce(confidence != 'low', false) FROM episodes WHERE CHOSEN",
        loops,
    )


def episodes(warehouse: Warehouse, rows: Collection[int], *, with_signals: bool) -> dict[int, bytes]:
    column = "packed_with_signals" if with_signals else "packed"
    return dict(warehouse.rows(f"SELECT rowid, {column} FROM episodes WHERE rowid IN ?", list(rows))) if rows else {}


def toggle_repeated(warehouse: Warehouse, rows: Collection[int]) -> None:
    if rows:
        warehouse.execute(
            "UPDATE episodes SET repeated = NOT repeated WHERE rowid IN (SELECT unnest(?::BIGINT[]))", list(rows)
        )


def models(warehouse: Warehouse, loops: Sequence[str]) -> dict[str, list[StoredModel]]:
    found = warehouse.by_loop(
        """SELECT loop, run, epoch(started), epoch(newest_episode), num, den, delay_s, intervals, confidence,
        replaced_by IS NULL FROM models JOIN runs USING (run) WHERE CHOSEN ORDER BY run""",
        loops,
    )
    return {loop: [StoredModel(*row) for row in rows] for loop, rows in found.items()}


def promises(warehouse: Warehouse, loops: Sequence[str]) -> dict[str, list[tuple[float, Pid, float, float]]]:
    """Until when the data went, the settings, and the changes in error and in valve travel. Oldest first."""
    found = warehouse.by_loop(
        "SELECT loop, epoch(until), error_change, travel_change, kc, ti, td, tf FROM promises "
        "WHERE CHOSEN ORDER BY run",
        loops,
    )
    return {
        loop: [(until, Pid(*pid), error, travel) for until, error, travel, *pid in rows] for loop, rows in found.items()
    }


def tags_of_current_models(warehouse: Warehouse) -> dict[str, tuple[str, str, float]]:
    """The PV and OP that each loop had when its model was concluded, and the start of that model's newest episode."""
    rows = warehouse.rows(
        """SELECT loop, loop_settings ->> 'pv', loop_settings ->> 'op', epoch(newest_episode) FROM models
        WHERE replaced_by IS NULL"""
    )
    return {loop: (pv, op, newest) for loop, pv, op, newest in rows}


def sources_behind(warehouse: Warehouse, loop: str, times: Sequence[float]) -> list[int]:
    """The sources of the windows that hold these times."""
    rows = warehouse.rows(
        """SELECT DISTINCT unnest(sources) AS source FROM windows, (SELECT instant(unnest(?::DOUBLE[])) AS time)
        WHERE loop = ? AND time >= start AND time < "end" ORDER BY source""",
        list(times),
        loop,
    )
    return [source for (source,) in rows]


def store_conclusions(warehouse: Warehouse, run: int, concluded: Sequence[ConclusionRows]) -> None:
    names, days = [loop.loop for loop in concluded], [day for loop in concluded for day in loop.days]
    warehouse.execute("DELETE FROM conclusions WHERE loop IN (SELECT unnest(?::VARCHAR[]))", names)
    warehouse.insert("conclusions", [loop.conclusion for loop in concluded])
    warehouse.execute(
        """DELETE FROM daily_figures USING (SELECT unnest(?::VARCHAR[]) AS name, instant(unnest(?::DOUBLE[])) AS day)
        WHERE loop = name AND start = day""",
        *([day[column] for day in days] for column in ("loop", "start")),
    )
    warehouse.insert("daily_figures", days)
    warehouse.execute(
        "UPDATE models SET replaced_by = ? WHERE replaced_by IS NULL AND loop IN (SELECT unnest(?::VARCHAR[]))",
        run,
        [loop.loop for loop in concluded if loop.retires_model],
    )
    warehouse.insert("models", [loop.model for loop in concluded if loop.model])
    warehouse.insert("promises", [loop.promise for loop in concluded if loop.promise])
    warehouse.execute(
        """UPDATE loops SET conclusion_key = key FROM (SELECT unnest(?::VARCHAR[]) AS name, unnest(?::VARCHAR[]) AS key)
        WHERE loop = name""",
        names,
        [loop.key for loop in concluded],
    )


def conclusion_states(warehouse: Warehouse) -> dict[str, tuple[int, bool]]:
    """For each loop, the run that concluded it and whether its page has been published."""
    return {loop: (run, done) for loop, run, done in warehouse.rows("SELECT loop, run, published FROM conclusions")}


def conclusion_column(warehouse: Warehouse, column: str, loops: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """`entry`, `packed` or `page` of each of the loops, in their order."""
    for names in in_groups(loops):
        found = warehouse.by_loop(f"SELECT loop, {column} FROM conclusions WHERE CHOSEN", names)
        yield from ((name, value) for name, [(value,)] in found.items())


def mark_published(warehouse: Warehouse, loops: Sequence[str]) -> None:
    warehouse.execute("UPDATE conclusions SET published = true WHERE loop IN (SELECT unnest(?::VARCHAR[]))", loops)


def rejections(warehouse: Warehouse, loops: Sequence[str]) -> dict[str, int]:
    """How often each reason was given. A day whose data failed counts once, not again with its episodes."""
    counts: dict[str, int] = {}
    for table, condition in (("episodes", "NOT repeated"), ("windows", "true")):
        counts |= dict(
            warehouse.rows(
                f"""SELECT code, count(*) FROM (SELECT unnest(list_distinct(reasons)) AS code FROM {table}
                WHERE {condition} AND loop IN (SELECT unnest(?::VARCHAR[]))) GROUP BY code""",
                loops,
            )
        )
    return counts
