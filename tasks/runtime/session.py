"""One run: what was asked, its hold on a workspace's lock, warehouse and workers, and how it ended."""

from __future__ import annotations

import importlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from data.config import Config
from data.disk import is_disk_full
from data.journal.entry import Journal
from data.looplist.loop import Loop
from data.looplist.match import MissingTag
from data.readers.options import ReadOptions
from data.timezones import moment, parse_zone
from data.warehouse import overlaps, runs, tables
from data.warehouse.connection import Warehouse, open_warehouse
from data.warehouse.runs import Failure, Outcome
from data.warehouse.samples import StoredTag
from data.workspace import Workspace
from expectations import suites
from ident.tuning.results import Neighbours
from tasks.runtime.cache import analysis_version, release
from tasks.runtime.console import Progress, counted, markdown_list, without_collections
from tasks.runtime.errors import explain
from tasks.runtime.staging import staged
from tasks.runtime.workers import Workers, dask_workers, local_workers

if TYPE_CHECKING:
    from expectations.gate import Gate


@dataclass(frozen=True)
class Request:
    """It is stored with the run, so it holds no secret."""

    command: str
    sources: tuple[str, ...] = ()  # none: those of loopsift.toml
    loops: str | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    dask: str | None = None
    workers: int | None = None
    since: str | None = None
    until: str | None = None
    names: tuple[str, ...] = ()
    tags: tuple[str, ...] = ()
    undo: bool = False

    @property
    def given(self) -> dict[str, object]:
        """Without what was left at its default."""
        values = asdict(self)
        options = values.pop("options")
        return {name: value for name, value in (values | options).items() if value and name != "command"}


@dataclass
class Intake:
    """Counts of files and of live sources."""

    read: int = 0
    unchanged: int = 0
    failed: int = 0
    samples: int = 0


class Session:
    """What the stages share. It is not a dataclass, so that Prefect hands it on without a look inside."""

    def __init__(
        self, request: Request, workspace: Workspace, config: Config, warehouse: Warehouse, workers: Workers
    ) -> None:
        self.request = request
        self.workspace = workspace
        self.config = config
        self.warehouse = warehouse
        self.workers = workers
        self.progress = Progress()
        self.suites_digest = suites.fingerprint(workspace.suites)[:16]
        self.timezone = self._plant_zone()
        earlier_list = warehouse.setting("loop_list_path")
        self.earlier_loop_list = str(workspace.root / os.fsdecode(earlier_list)) if earlier_list else None
        self.listed: tuple[Loop, ...] | None = None  # None if loops are proposed from tag names
        self.tags: dict[str, StoredTag] = {}  # after ingestion
        self.loops: dict[str, Loop] = {}
        self.journal = Journal()  # once the loops are settled
        self.neighbours: dict[str, Neighbours] = {}  # once the days are scanned
        self.broken: dict[str, str] = {}  # the loops that get no result in this run, and why
        self.left_out: list[str] = []  # what is wrong with the rows of the loop list that give no loop
        self.missing_tags: list[MissingTag] = []
        self.notes: list[str] = []
        self.failures: list[Failure] = []
        settings = request.given | {"plant_timezone": self.timezone, "suites": self.suites_digest}
        self.run = runs.start_run(warehouse, request.command, release(), analysis_version(), json.dumps(settings))

    @cached_property
    def gate(self) -> Gate:
        from expectations.gate import Gate  # takes seconds, so only a run with something to judge pays for it

        return Gate(self.workspace.suites)

    def warm_up(self) -> None:
        """Load the libraries now, while Prefect's server starts."""
        for _ in range(self.workers.size):
            self.workers.executor.submit(_load_analysis)
        _ = self.gate

    def note(self, message: str) -> None:
        """For the user now, and for the report."""
        self.notes.append(message)
        self.progress.note(message)

    def note_all(self, messages: Sequence[str]) -> None:
        """As `note`, but only the first few are printed."""
        self.notes += messages
        self.progress.notes(messages, "on the report's data page")

    def clock(self, seconds: float) -> str:
        return f"{moment(seconds, parse_zone(self.timezone)):%Y-%m-%d %H:%M}"

    def fail(self, kind: str, name: str, message: str) -> None:
        if (failure := Failure(kind, name, message)) not in self.failures:
            self.failures.append(failure)

    def break_loop(self, name: str, cause: str) -> None:
        if name not in self.broken:
            self.broken[name] = cause
            self.fail("loop", name, f"{name}: {cause}.")

    def end(self, outcome: Outcome, summary: str) -> None:
        self.progress.clear()
        runs.end_run(self.warehouse, self.run, outcome, summary, self.failures)
        publish_status(self.workspace, self.warehouse, self.timezone, list(self.loops))

    def _plant_zone(self) -> str:
        """Its midnights cut the days. A source in UTC says nothing of where the plant is."""
        stored = (self.warehouse.setting("timezone") or b"").decode()
        named = (self.request.options.timezone, *(source.options.timezone for source in self.config.files), stored)
        if zone := self.config.timezone or next((zone for zone in named if zone and parse_zone(zone) != UTC), None):
            self.warehouse.remember("timezone", zone.encode())
        return zone or "UTC"


@contextmanager
def open_session(request: Request, workspace: Workspace, config: Config) -> Iterator[Session]:
    """A run that ends in an exception is recorded as failed or interrupted."""
    workers = (
        dask_workers(request.dask, config.timeout)
        if request.dask
        else local_workers(request.workers or config.workers, config.timeout)
    )
    with workspace.locked(), open_warehouse(workspace) as warehouse, workers as started:
        session = Session(request, workspace, config, warehouse, started)
        try:
            if overlaps.any_unsettled(warehouse):  # a migration has left that to do
                with warehouse.transaction():
                    overlaps.settle(warehouse)
            yield session
        except BaseException as error:
            with suppress(Exception):  # on a full disk not even this can be written
                session.end(*_ending(error, workspace))
            raise


def _ending(error: BaseException, workspace: Workspace) -> tuple[Outcome, str]:
    if not isinstance(error, Exception):
        return Outcome.INTERRUPTED, "Stopped before its end. The next run takes up the rest."
    if is_disk_full(error):
        return Outcome.FAILED, str(workspace.cannot_write(error))
    return Outcome.FAILED, explain(error)


def _load_analysis() -> None:
    with without_collections():
        importlib.import_module("tasks.conclude")


FAILURES_SHOWN = 20


@dataclass(frozen=True)
class Summary:
    lines: tuple[str, ...]
    failures: tuple[str, ...]
    report: Path
    digest: str = ""  # Markdown, on what is new

    def text(self) -> str:
        return "\n".join((*self.lines, f"Report: {self.report}"))

    def failure_lines(self) -> list[str]:
        more = len(self.failures) - FAILURES_SHOWN
        rest = [f"... and {more:,} more, in {self.report.parent / 'tables' / 'failures.csv'}"] if more > 0 else []
        return [*self.failures[:FAILURES_SHOWN], *rest]

    def markdown(self) -> str:
        failed = f"\n\n## Failed\n\n{markdown_list(self.failure_lines())}" if self.failures else ""
        return f"# loopsift\n\n{markdown_list(self.text().splitlines())}{failed}\n\n{self.digest}".rstrip() + "\n"


def finish(session: Session, intake: Intake | None, scanned: int, concluded: int, fleet: list[str]) -> Summary:
    """Record the run's end in the history."""
    work = []
    if intake and intake.read:
        work.append(f"Read {counted(intake.samples, 'sample')} from {counted(intake.read, 'source')}.")
    if scanned or concluded:
        work.append(f"Scanned {counted(scanned, 'loop-day')} and concluded {counted(concluded, 'loop')}.")
    if session.failures:
        work.append(f"{counted(len(session.failures), 'failure')}.")
    lines = (" ".join(work) or "Nothing new.", *fleet)
    session.end(Outcome.PARTLY_DONE if session.failures else Outcome.DONE, "\n".join(lines))
    return Summary(lines, tuple(each.message for each in session.failures), session.workspace.reports / "index.html")


RUNS_SHOWN = 5


def publish_status(workspace: Workspace, warehouse: Warehouse, timezone: str, loops: Sequence[str]) -> None:
    """The tables of runs and failures, and a copy of the status for when the warehouse is busy."""
    listed = warehouse.setting("loop_list_path")
    with staged(workspace.scratch, workspace.tables) as staging:
        tables.write_stored(warehouse, tables.RUN_TABLES, staging.folder)
    status = {
        "format": 1,
        "timezone": timezone,
        "loops": list(loops) or workspace.last_status().get("loops", []),
        "loop_list": listed and os.fsdecode(listed),
        "holdings": asdict(runs.holdings(warehouse)),
        "runs": [asdict(run) for run in runs.latest_runs(warehouse, RUNS_SHOWN)],
    }
    with staged(workspace.scratch, workspace.status.parent) as staging:
        (staging.folder / workspace.status.name).write_text(json.dumps(status), encoding="utf-8")
