"""What the user is told of a source that fails, or that disagrees with another."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

from data.disk import is_disk_full
from data.errors import InputError, causes
from data.warehouse.rivals import Clash
from tasks.runtime.errors import log, unexpected
from tasks.runtime.session import Session


def record_failure(session: Session, name: str, error: Exception, redact: Callable[[str], str] = str) -> None:
    """One bad source never stops the others, but a full disk does. `redact` takes secrets out of a text."""
    if full := next(filter(is_disk_full, causes(error)), None):
        raise session.workspace.cannot_write(full) from error
    log.debug(redact("".join(traceback.format_exception(error))))
    if isinstance(error, InputError):
        message = str(error)
    elif isinstance(error, OSError):
        message = unreadable(name, error)
    else:
        message = f"{name}: not loaded, because of {unexpected(error)}."
    session.fail("source", name, redact(message))


def unreadable(name: str, error: OSError) -> str:
    return f"{name}: cannot be read ({error.strerror}). It is tried again on the next run."


def note_clashes(session: Session, name: str, clashes: Sequence[Clash]) -> None:
    notes = []
    for clash in clashes:
        other = Path(clash.name).name
        younger = other if clash.is_younger else name
        where = "wherever they overlap" if clash.is_rival else "on the timestamps that both have"
        notes.append(
            f"{name} and {other} hold {clash.tag} over the same times, {session.clock(clash.first)} to "
            f"{session.clock(clash.last)}, with other values. The younger, {younger}, counts {where}. "
            "If it is the wrong one, take it out with `loopsift forget`."
        )
    session.note_all(notes)
