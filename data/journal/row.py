"""The meaning of one row of the journal. Its functions raise `InputError` without the place."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from data.errors import InputError
from data.journal.entry import CHANGES, LONGEST_USE, PERIODS, Entry, Event
from data.journal.times import TimeReader
from data.looplist.headings import Heading, read_heading, spellings
from data.looplist.match import TagIndex
from data.looplist.row import ListedRow
from data.looplist.table import number_style
from data.readers.cells import excerpt
from data.vocabulary import split_unit, squeeze
from ident.loop import LoopFacts
from ident.model import Pid
from ident.text import readable_duration
from ident.tuning.forms import Action

COLUMNS = ("loop", "event", "time", "until", "note")
NUMBERS = ("gain", "band", "ti_s", "td_s", "p", "i", "d")
SETTINGS = (*NUMBERS, "form", "action")

_HEADINGS = spellings(
    {
        "event": "event events ereignis what",
        "time": "time date datetime timestamp at when from start zeit datum",
        "until": "until to till end bis",
        "note": "note notes text comment comments remark remarks bemerkung kommentar notiz",
    }
)
_EVENTS = spellings(
    {
        Event.RETUNED: "retuned retune retuning tuned",
        Event.REPAIRED: "repaired repair fixed",
        Event.EXCLUDE: "exclude excluded",
        Event.USE: "use used",
        Event.SNOOZE: "snooze snoozed",
        Event.NOTE: "note comment remark",
    }
)


def journal_heading(text: str) -> Heading | None:
    if column := _HEADINGS.get(squeeze(split_unit(text)[0])):
        return Heading(column)
    heading = read_heading(text)
    return heading if heading and heading.column in ("loop", *SETTINGS) else None


class LoopNames:
    """Finds a loop in spite of letter case, spaces and hyphens."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        self._index = TagIndex(self._names)
        self._squeezed: dict[str, list[str]] = {}
        for name in self._names:
            self._squeezed.setdefault(squeeze(name), []).append(name)

    def find(self, text: str) -> str:
        alike = self._squeezed.get(squeeze(text), [])
        if found := self._index.find(text) or (len(alike) == 1 and alike[0]):
            return found
        near = self._index.nearest(text)
        hint = f"The nearest are {', '.join(near)}." if near else "Spell it as the loop list does."
        raise InputError(f"there is no loop {excerpt(text)}. {hint}")


def read_event(text: str) -> Event:
    if squeeze(text) not in _EVENTS:
        raise InputError(f"event is {excerpt(text)}. Give one of {', '.join(Event)}.")
    return _EVENTS[squeeze(text)]


def read_entry(cells: Mapping[str, str], times: TimeReader) -> Entry:
    """But for its settings."""
    event = read_event(cells.get("event", ""))
    start, end = (times.read(column, cells[column]) if cells.get(column) else None for column in ("time", "until"))
    until = end.high if end else None
    if event is Event.SNOOZE and until is None:
        raise InputError("a snooze needs 'until'. Give the last day of it.")
    if event in (*CHANGES, *PERIODS):
        if start is None:
            raise InputError(f"'time' is empty, and {event} needs one. Give a date, and the time of day if you can.")
        until = start.high if until is None and start.span else until
        if until is None and event in PERIODS:
            raise InputError(f"{event} needs 'until'. Give the end of the period.")
        if until is not None and (until < start.low or (until == start.low and event in PERIODS)):
            raise InputError("'until' is not after 'time'. Correct one of them.")
        if until is not None and event is Event.USE and until - start.low > LONGEST_USE:
            raise InputError(f"a period to use lasts at most {readable_duration(LONGEST_USE)}. Split it.")
    whole_day = bool(start and start.span and not end)
    return Entry(event, start.low if start else None, until, cells.get("note", ""), whole_day=whole_day)


def read_settings(
    cells: Mapping[str, str], headings: Mapping[str, Heading], separator: str, facts: LoopFacts
) -> Pid | None:
    """The row's settings, read as the loop list's. Ranges, and a form or action that the row lacks, are the loop's."""
    own = {column: cells[column] for column in SETTINGS if cells.get(column)}
    if not own.keys() & set(NUMBERS):
        return None
    if not own.keys() & {"ti_s", "i"}:
        raise InputError("the integral setting is missing. Give it though it has not changed, or write off.")
    listed = {"form": facts.form, "action": facts.sign and (Action.REVERSE if facts.sign > 0 else Action.DIRECT)}
    given = {column: str(value) for column, value in listed.items() if value and column not in own}
    for signal, limits in (("pv", facts.pv_range), ("op", facts.op_range)):
        given |= {f"{signal}_min": repr(limits.low), f"{signal}_max": repr(limits.high)} if limits else {}
    style = number_style([own[column] for column in NUMBERS if column in own], separator)
    read, cause = ListedRow(own, headings, style, given=given).facts()
    if cause:
        raise InputError(f"{cause}.")
    return read.controller
