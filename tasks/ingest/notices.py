"""What shows before any analysis: tags that have stopped, changed their unit, or been swapped for others."""

from __future__ import annotations

from collections.abc import Sequence

from data.looplist.loop import Loop
from data.units import unit_changed, unit_key
from data.warehouse import results
from ident.durations import DAY
from tasks.analysis.windows import LONGEST_OUTAGE
from tasks.runtime.session import Session

SILENT_INTERVALS = 1000  # times a tag's mean interval; a set-point that is stored on change is never silent so long


def notice_tags(session: Session) -> None:
    loops = [loop for name, loop in session.loops.items() if name not in session.broken]
    for notes in (_other_units, _stopped, _other_tags):
        session.note_all(notes(session, loops))


def _other_units(session: Session, loops: Sequence[Loop]) -> list[str]:
    """A loop that is still listed in the earlier unit fails: its ranges and settings would be wrong."""
    for loop in loops:
        pv = session.tags[loop.pv]
        if pv.earlier_unit and loop.facts.pv_range and unit_key(loop.unit) == unit_key(pv.earlier_unit):
            session.break_loop(
                loop.name,
                f"it is listed in {loop.unit}, but {loop.pv} is now in {pv.info.unit}. Update its unit and range",
            )
    tags = {tag: session.tags[tag] for loop in loops for tag in loop.tags}
    return [unit_changed(name, tag.earlier_unit, tag.info.unit) for name, tag in tags.items() if tag.earlier_unit]


def _stopped(session: Session, loops: Sequence[Loop]) -> list[str]:
    now = max((session.tags[loop.pv].info.last for loop in loops), default=0.0)
    notes = []
    for loop in loops:
        pv = session.tags[loop.pv].info
        if now - pv.last > LONGEST_OUTAGE:
            notes.append(
                f"Loop {loop.name} has had no data since {session.clock(pv.last)}, while others go on until "
                f"{session.clock(now)}. Its results are of that time."
            )
        for tag in (session.tags[name].info for name in loop.tags):
            if tag.samples > 1 and pv.last - tag.last > max(
                DAY, SILENT_INTERVALS * (tag.last - tag.first) / tag.samples
            ):
                notes.append(
                    f"{tag.name} has no sample after {session.clock(tag.last)}, while {pv.name} goes on. "
                    "If it has changed since, check that it is still exported, and under this name."
                )
    return notes


def _other_tags(session: Session, loops: Sequence[Loop]) -> list[str]:
    modelled, notes = results.tags_of_current_models(session.warehouse), []
    for loop in (loop for loop in loops if loop.name in modelled):
        pv, op, tested = modelled[loop.name]
        swapped = [new for old, new in ((pv, loop.pv), (op, loop.op)) if old.lower() != new.lower()]
        if any(session.tags[tag].info.first > tested for tag in swapped):
            notes.append(
                f"Loop {loop.name} is now listed with other tags. Its earlier model, from {pv} and {op}, stays as "
                "history only. To keep the days before, export them under the new names."
            )
    return notes
