"""What a workspace holds, and how its last runs ended."""

from __future__ import annotations

from data.timezones import moment, parse_zone
from data.warehouse import runs
from data.warehouse.connection import open_warehouse
from data.warehouse.runs import Holdings, Outcome, Run
from data.workspace import Workspace, WorkspaceBusyError
from tasks.runtime.console import counted
from tasks.runtime.session import RUNS_SHOWN

FAILURES_SHOWN = 5


def describe_workspace(workspace: Workspace) -> str:
    workspace.require_warehouse()
    try:
        with open_warehouse(workspace, read_only=True) as warehouse:
            timezone = (warehouse.setting("timezone") or b"UTC").decode()
            return _text(workspace, timezone, runs.holdings(warehouse), runs.latest_runs(warehouse, RUNS_SHOWN))
    except WorkspaceBusyError:
        busy = "A run is in progress, or another program has the warehouse open."
        if not (status := workspace.last_status()):
            return f"{busy} No run has ended yet."
        text = _text(workspace, status["timezone"], Holdings(**status["holdings"]), [Run(**r) for r in status["runs"]])
        return f"{busy} This is the state after the last run.\n\n{text}"


def _text(workspace: Workspace, timezone: str, held: Holdings, latest: list[Run]) -> str:
    def clock(seconds: float) -> str:
        return f"{moment(seconds, parse_zone(timezone)):%Y-%m-%d %H:%M}"

    index = workspace.reports / "index.html"
    facts = {
        "Workspace": f"{workspace.root} ({workspace.warehouse.stat().st_size / 1e6:,.0f} MB)",
        "Stored": f"{counted(held.samples, 'sample')} of {counted(held.tags, 'tag')} "
        f"from {counted(held.sources, 'source')}",
        "Period": f"{clock(held.first)} to {clock(held.last)} ({timezone})"
        if held.first is not None and held.last is not None
        else None,
        "Results": f"{counted(held.loops, 'loop')}, {counted(held.models, 'model')}, "
        f"{counted(held.episodes, 'episode')} of which {held.usable_episodes:,} usable",
        "To do": f"{counted(held.pending_days, 'loop-day')}, which the next run takes up"
        if held.pending_days
        else None,
        "Report": str(index) if index.is_file() else None,
    }
    lines = [f"{label:<10} {value}" for label, value in facts.items() if value] + ["", "Last runs"]
    for run in latest:
        # Whoever can open the warehouse knows that no run is under way.
        outcome = Outcome.INTERRUPTED if run.outcome == Outcome.RUNNING else run.outcome
        took = f" in {run.ended - run.started:,.0f} s" if run.ended is not None else ""
        lines.append(f"{run.run:>5}  {clock(run.started)}  {run.command}: {outcome.replace('_', ' ')}{took}")
        more = [f"and {len(run.failures) - FAILURES_SHOWN:,} more"] * (len(run.failures) > FAILURES_SHOWN)
        lines += [
            f"{'':7}{line}" for line in (*(run.summary or "").splitlines(), *run.failures[:FAILURES_SHOWN], *more)
        ]
    return "\n".join(lines)
