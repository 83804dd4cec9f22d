"""Read the journal for a run."""

from __future__ import annotations

from data.errors import InputError
from data.journal.reading import read_journal
from data.timezones import parse_zone
from tasks.runtime.session import Session


def read_site_journal(session: Session) -> None:
    """While the file cannot be read, the last one that could stays in force: an excluded test must not come back."""
    path, warehouse, zone = session.workspace.journal, session.warehouse, parse_zone(session.timezone)
    loops = {name: loop.facts for name, loop in session.loops.items()}
    if path.with_suffix(".xlsx").exists():
        session.note(f"{path.with_suffix('.xlsx')} is not read. Save the journal as {path.name}.")
    if not path.exists():
        if warehouse.setting("journal"):
            warehouse.remember("journal", b"")
        return
    try:
        session.journal = read_journal(path, loops, zone)
        warehouse.remember("journal", path.read_bytes())
    except InputError as error:
        stored = warehouse.setting("journal")
        session.fail("journal", path.name, f"{error} {'Its last readable copy is used.' if stored else ''}".rstrip())
        (copy := session.workspace.scratch / path.name).write_bytes(stored or b"")
        session.journal = read_journal(copy, loops, zone)
    session.note_all(session.journal.notes)
    for problem in session.journal.problems:
        session.fail("journal", path.name, problem)
