"""The history of runs, and what the warehouse holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum

from data.warehouse.connection import Warehouse


class Outcome(StrEnum):
    RUNNING = "running"
    DONE = "done"
    PARTLY_DONE = "done_with_failures"
    FAILED = "failed"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Failure:
    kind: str  # source, loop or report
    name: str
    message: str  # starts with the place


@dataclass(frozen=True)
class Run:
    run: int
    command: str
    started: float
    ended: float | None
    outcome: str
    summary: str | None
    failures: list[str]


@dataclass(frozen=True)
class Holdings:
    sources: int
    tags: int
    samples: int
    first: float | None
    last: float | None
    loops: int
    models: int
    episodes: int
    usable_episodes: int
    pending_days: int


def start_run(warehouse: Warehouse, command: str, version: str, analysis: str, settings: str) -> int:
    """Only one run has the warehouse at a time, so any other that is still marked as running was killed."""
    run: int = warehouse.value("SELECT coalesce(max(run), 0) + 1 FROM runs")
    with warehouse.transaction():
        warehouse.execute("UPDATE runs SET outcome = ? WHERE outcome = ?", Outcome.INTERRUPTED, Outcome.RUNNING)
        warehouse.execute(
            "INSERT INTO runs VALUES (?, ?, now(), NULL, ?, NULL, ?, ?, ?)",
            *(run, command, Outcome.RUNNING, version, analysis, settings),
        )
    return run


def end_run(warehouse: Warehouse, run: int, outcome: Outcome, summary: str, failures: Sequence[Failure]) -> None:
    with warehouse.transaction():
        warehouse.execute(
            "UPDATE runs SET ended = now(), outcome = ?, summary = ? WHERE run = ?", outcome, summary, run
        )
        warehouse.execute("DELETE FROM failures WHERE run = ?", run)
        warehouse.insert("failures", [{"run": run} | asdict(failure) for failure in failures])


def any_finished_since(warehouse: Warehouse, run: int) -> bool:
    """Whether this run or a later one has worked through all that was pending."""
    finished = (Outcome.DONE, Outcome.PARTLY_DONE)
    return bool(warehouse.value("SELECT count(*) FROM runs WHERE run >= ? AND outcome IN (?, ?)", run, *finished))


def latest_runs(warehouse: Warehouse, most: int) -> list[Run]:
    """Newest first."""
    rows = warehouse.rows(
        """SELECT run, command, epoch(started), epoch(ended), outcome, summary,
        (SELECT coalesce(list(message ORDER BY kind, name), []) FROM failures WHERE failures.run = runs.run)
        FROM runs ORDER BY run DESC LIMIT ?""",
        most,
    )
    return [Run(*row) for row in rows]


def holdings(warehouse: Warehouse) -> Holdings:
    """Loops, models and episodes are those of the loop list in use."""
    [row] = warehouse.rows(
        """WITH listed AS (SELECT loop FROM conclusions)
        SELECT (SELECT count(DISTINCT name) FROM sources WHERE reading IS NOT NULL), stored.*,
            (SELECT count(*) FROM listed),
            (SELECT count(*) FROM models SEMI JOIN listed USING (loop) WHERE replaced_by IS NULL), found.*,
            (SELECT count(*) FROM pending)
        FROM (SELECT count(DISTINCT tag_id), coalesce(sum(samples), 0)::BIGINT, epoch(min(first)), epoch(max(last))
              FROM tag_days WHERE samples > 0) AS stored,
             (SELECT count(*), count(*) FILTER (usable) FROM episodes SEMI JOIN listed USING (loop)
              WHERE NOT repeated) AS found"""
    )
    return Holdings(*row)
