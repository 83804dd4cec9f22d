"""`loopsift note`: one more row in the journal. It leaves the warehouse alone, so it works during a run."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from pathlib import Path

from filelock import FileLock, Timeout

from data.config import read_config
from data.errors import InputError
from data.journal.entry import PERIODS, Event
from data.journal.row import LoopNames, read_entry, read_event, read_settings
from data.journal.times import TimeReader
from data.journal.writing import add_row
from data.looplist.headings import Heading
from data.looplist.table import read_loop_list
from data.timezones import moment, parse_zone
from data.workspace import Workspace
from ident.loop import LoopFacts, Range
from ident.tuning.forms import describe

PATIENCE = 10.0  # seconds to wait for another `loopsift note`


def add_note(workspace: Workspace, cells: Mapping[str, str]) -> str:
    """`cells` go by the journal's columns. Gives a sentence that says how the row was understood."""
    config, status = read_config(workspace.config), workspace.last_status()
    loops = _known_loops(workspace, config.loops or status.get("loop_list"), status.get("loops", ()))
    if not (workspace.warehouse.is_file() or workspace.config.is_file()):
        raise InputError(f"{workspace.root}: this is no workspace. Start with `loopsift run`, or name --workspace.")
    loops = loops or {cells["loop"]: LoopFacts()}  # the first run will check the name
    zone = parse_zone(config.timezone or status.get("timezone", "UTC"))
    cells = {column: " ".join(cell.split()) for column, cell in cells.items()}
    try:
        loop, times = LoopNames(loops).find(cells["loop"]), TimeReader(zone)
        if not cells["time"]:
            if (event := read_event(cells["event"])) in PERIODS:
                raise InputError(f"{event} needs --at, the start of the period.")
            cells["time"] = _spelled(round(time.time()), zone)
        entry = read_entry(cells, times)
        settings = read_settings(cells, {column: Heading(column) for column in cells}, ",", loops[loop])
        if settings and entry.event is not Event.RETUNED:
            raise InputError("settings go with the event retuned.")
        if entry.event is Event.NOTE and not entry.note:
            raise InputError("a note needs --text.")
    except InputError as error:
        raise InputError(f"Nothing was added to the journal: {error}") from None
    written = {
        column: _written(times.read(column, cells[column]), zone) for column in ("time", "until") if cells[column]
    }
    try:
        workspace.scratch.parent.mkdir(exist_ok=True)
        with FileLock(workspace.scratch.parent / "journal.lock", timeout=PATIENCE):
            add_row(workspace.journal, cells | written | {"loop": loop, "event": entry.event.value})
    except Timeout:
        raise InputError(f"{workspace.journal}: another loopsift note is writing to it. Try again.") from None
    except OSError as error:
        raise workspace.cannot_write(error) from error
    said = f"{loop} {entry.event}, {' until '.join(written.values())}"
    said += f", with {describe(settings, loops[loop])}" if settings else ""
    return f"Added to {workspace.journal}: {said.rstrip('.')}. The next run takes it up."


def _known_loops(workspace: Workspace, loop_list: str | Path | None, analysed: Sequence[str]) -> dict[str, LoopFacts]:
    """Those of the last run, and those that have been listed since."""
    path = workspace.root / (loop_list or "")
    listed = read_loop_list(path).loops if path.is_file() else ()
    return dict.fromkeys(analysed, LoopFacts()) | {loop.name: loop.facts for loop in listed}


def _written(period: Range, zone: tzinfo) -> str:
    """A date stays a date, since it stands for its whole day."""
    return moment(period.low, zone).date().isoformat() if period.span else _spelled(period.low, zone)


def _spelled(instant: float, zone: tzinfo) -> str:
    """With its offset, which also keeps a spreadsheet from spelling it anew."""
    return moment(instant, zone).isoformat()
