"""What has been analysed, and what is still to do. It is all in the warehouse, so any run resumes an earlier one."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from data.warehouse.connection import Warehouse

LoopWindow = tuple[str, float, float]  # a loop's name, and its window's start and end

# The tables that hold a row for each window, and the column with the window's start.
_BY_WINDOW = {"windows": "start", "trends": "start", "episodes": '"window"', "daily_figures": "start"}


@dataclass(frozen=True)
class LoopState:
    scan_key: str  # of everything but the samples that the loop's windows depend on
    planned_to: int  # the latest revision of the samples whose changes have been turned into pending windows
    conclusion_key: str | None  # None if a window has changed since the last conclusion


@dataclass(frozen=True)
class ScannedWindow:
    reach_start: float
    reach_end: float
    digest: str | None


def loop_states(warehouse: Warehouse) -> dict[str, LoopState]:
    rows = warehouse.rows("SELECT loop, scan_key, planned_to, conclusion_key FROM loops")
    return {name: LoopState(*state) for name, *state in rows}


def scanned_windows(warehouse: Warehouse, loops: Sequence[str]) -> dict[str, dict[float, ScannedWindow]]:
    """By loop and start."""
    found = warehouse.by_loop(
        "SELECT loop, epoch(start), epoch(reach_start), epoch(reach_end), digest FROM windows WHERE CHOSEN", loops
    )
    return {loop: {start: ScannedWindow(*window) for start, *window in rows} for loop, rows in found.items()}


def start_afresh(warehouse: Warehouse, keys: dict[str, str]) -> None:
    """Drop what was derived for these loops, and give each its new scan key. Their models stay as history."""
    _forget(warehouse, keys)
    warehouse.insert(
        "loops",
        [{"loop": name, "scan_key": key, "planned_to": 0, "conclusion_key": None} for name, key in keys.items()],
    )


def unlist(warehouse: Warehouse, loops: Collection[str]) -> None:
    """These loops have left the list. Their scanned windows stay, in case they come back, unless some are pending."""
    _forget(warehouse, pending_counts(warehouse).keys() & set(loops))
    chosen = "loop IN (SELECT unnest(?::VARCHAR[]))"
    warehouse.execute(f"DELETE FROM conclusions WHERE {chosen}", list(loops))
    warehouse.execute(f"UPDATE loops SET conclusion_key = NULL WHERE {chosen}", list(loops))


def add_pending(warehouse: Warehouse, loops: Collection[str], windows: Sequence[LoopWindow], planned_to: int) -> None:
    remove_pending(warehouse, [(loop, start) for loop, start, _ in windows])
    warehouse.insert("pending", [{"loop": loop, "start": start, "end": end} for loop, start, end in windows])
    warehouse.execute(
        "UPDATE loops SET planned_to = ? WHERE loop IN (SELECT unnest(?::VARCHAR[]))", planned_to, list(loops)
    )


def remove_pending(warehouse: Warehouse, windows: Sequence[tuple[str, float]]) -> None:
    _delete(warehouse, {"pending": "start"}, windows)


def drop_windows(warehouse: Warehouse, windows: Sequence[tuple[str, float]]) -> None:
    """Remove these windows' results, and mark their loops for a new conclusion."""
    _delete(warehouse, _BY_WINDOW | {"pending": "start"}, windows)
    if names := list({loop for loop, _ in windows}):
        warehouse.execute("UPDATE loops SET conclusion_key = NULL WHERE loop IN (SELECT unnest(?::VARCHAR[]))", names)


def redo_windows(warehouse: Warehouse, loops: Collection[str], since: float | None, until: float | None) -> None:
    """Make the loops' windows in a range of time pending, and forget their digests so that none is passed over."""
    chosen = """loop IN (SELECT unnest($1::VARCHAR[]))
        AND coalesce("end" > instant($2), true) AND coalesce(start < instant($3), true)"""
    warehouse.execute(f"UPDATE windows SET digest = NULL WHERE {chosen}", list(loops), since, until)
    warehouse.execute(
        f'INSERT INTO pending SELECT loop, start, "end" FROM windows WHERE {chosen} EXCEPT SELECT * FROM pending',
        *(list(loops), since, until),
    )


def count_windows(warehouse: Warehouse, loops: Collection[str], since: float | None, until: float | None) -> int:
    """Scanned or pending."""
    return int(
        warehouse.value(
            """SELECT count(*) FROM (SELECT loop, start, "end" FROM windows UNION SELECT * FROM pending)
            WHERE loop IN (SELECT unnest(?::VARCHAR[]))
            AND coalesce("end" > instant(?), true) AND coalesce(start < instant(?), true)""",
            *(list(loops), since, until),
        )
    )


def pending_counts(warehouse: Warehouse) -> dict[str, int]:
    return dict(warehouse.rows("SELECT loop, count(*) FROM pending GROUP BY loop"))


def pending_windows(warehouse: Warehouse, loops: Sequence[str]) -> dict[str, list[tuple[float, float]]]:
    return warehouse.by_loop('SELECT loop, epoch(start), epoch("end") FROM pending WHERE CHOSEN ORDER BY start', loops)


def _forget(warehouse: Warehouse, loops: Collection[str]) -> None:
    for table in (*_BY_WINDOW, "pending", "loops") if loops else ():
        warehouse.execute(f"DELETE FROM {table} WHERE loop IN (SELECT unnest(?::VARCHAR[]))", list(loops))


def _delete(warehouse: Warehouse, tables: dict[str, str], windows: Sequence[tuple[str, float]]) -> None:
    if not windows:
        return
    warehouse.execute(
        """CREATE OR REPLACE TEMP TABLE chosen AS
        SELECT unnest(?::VARCHAR[]) AS name, instant(unnest(?::DOUBLE[])) AS day""",
        *map(list, zip(*windows, strict=True)),
    )
    for table, start in tables.items():
        warehouse.execute(f"DELETE FROM {table} USING chosen WHERE loop = name AND {start} = day")
