"""The journal as a file, which people edit by hand and in spreadsheets."""

from __future__ import annotations

import math
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

from data.errors import InputError
from data.journal.entry import Entry, Event, Journal, LoopJournal
from data.journal.row import COLUMNS, LoopNames, journal_heading, read_entry, read_settings
from data.journal.times import TimeReader
from data.looplist.headings import Heading
from data.readers.cells import Row, excerpt, filled_width
from data.readers.containers import Sheet, unpack
from data.readers.handwritten import HEADER_WITHIN, sheet_rows, unguarded
from data.vocabulary import squeeze
from ident.loop import LoopFacts


@dataclass(frozen=True)
class JournalTable:
    separator: str
    header_line: int  # counted from 1
    header: Row
    body: list[tuple[int, Row]]

    @property
    def columns(self) -> dict[str, list[int]]:
        """The positions of each known column."""
        found = defaultdict(list)
        for index, heading in enumerate(map(journal_heading, self.header)):
            if heading:
                found[heading.column].append(index)
        for column, indices in found.items():
            if column == "time" and len(indices) == 2 and "dat" in squeeze("".join(self.header[i] for i in indices)):
                indices.sort(key=lambda i: "dat" not in squeeze(self.header[i]))  # a date, and the time of day
            elif len(indices) > 1:
                exact = [i for i in indices if squeeze(self.header[i]) == squeeze(column)]
                if len(exact) != 1:
                    listed = " and ".join(excerpt(self.header[i]) for i in indices)
                    raise InputError(f"the columns {listed} both mean {column}. Delete or rename one.")
                found[column] = exact
        return dict(found)


def journal_table(sheets: Sequence[Sheet]) -> JournalTable | None:
    """The first sheet that has the header. None if there is nothing but blank lines."""
    first: Row = []
    for sheet in sheets:
        rows, separator = sheet_rows(sheet, "loop|tag|event", lambda row: len(_known(row)))
        first = first or (rows[0][1] if rows else [])
        for start, (line, header) in enumerate(rows[:HEADER_WITHIN]):
            if _is_header(header):
                body = [(n, row) for n, row in rows[start + 1 :] if not row[0].startswith("#") and not _is_header(row)]
                return JournalTable(separator, line, header, body)
    if first:
        raise InputError(f"its first row reads {excerpt(', '.join(first))}. Put this header above: {','.join(COLUMNS)}")
    return None


def read_journal(path: Path, loops: Mapping[str, LoopFacts], zone: tzinfo) -> Journal:
    """A faulty row is named and skipped; a file that is no journal raises. Times without an offset are in `zone`."""
    try:
        with tempfile.TemporaryDirectory(prefix="loopsift-", ignore_cleanup_errors=True) as scratch:
            table = journal_table(unpack(path, Path(scratch))) if path.stat().st_size else None
        return _journal(table, path.name, loops, zone) if table else Journal()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: it cannot be read ({error}). Close it, and check its rights.") from None


def _known(row: Row) -> set[str]:
    return {heading.column for heading in map(journal_heading, row) if heading}


def _is_header(row: Row) -> bool:
    return _known(row) >= {"loop", "event"}


def _journal(table: JournalTable, name: str, loops: Mapping[str, LoopFacts], zone: tzinfo) -> Journal:
    columns, names = table.columns, LoopNames(loops)
    headings = {column: journal_heading(table.header[at[0]]) or Heading(column) for column, at in columns.items()}
    rows = [(number, row, _cells(row, table, columns)) for number, row in table.body]
    times = TimeReader(
        zone, [cells.get(column, "") for *_, cells in rows for column in ("time", "until")], table.header
    )
    entries: dict[str, list[Entry]] = defaultdict(list)
    problems, notes = [], []
    for number, row, cells in rows:
        place = f"{name}, row {number}"
        try:
            if filled_width(row) > len(table.header) and not _ends_in_note(table, columns):
                raise InputError(
                    f"it has {len(row)} cells and the header {len(table.header)}. Quote text that holds a separator."
                )
            if not cells.get("loop"):
                raise InputError("'loop' is empty. Name the loop in every row.")
            entry = read_entry(cells, times)
        except InputError as error:
            problems.append(f"{place}, loop {cells.get('loop') or '?'}: {error} The row is skipped.")
            continue
        try:
            loop = names.find(cells["loop"])
        except InputError as error:  # it may have left the list since, which is nobody's mistake
            notes.append(f"{place} is skipped: {error}")
            continue
        try:
            if entry.event is Event.RETUNED:
                entry = replace(entry, settings=read_settings(cells, headings, table.separator, loops[loop]))
        except InputError as error:
            notes.append(f"{place}, loop {loop}: the retuning counts, but not its settings: {error}")
        entries[loop].append(entry)
    return Journal({loop: _in_order(rows) for loop, rows in entries.items()}, tuple(problems), tuple(notes))


def _note_stop(table: JournalTable, note: int) -> int | None:
    """A note that was typed without quotes runs on until the next heading. None if there is none."""
    return next((index for index in range(note + 1, len(table.header)) if table.header[index]), None)


def _ends_in_note(table: JournalTable, columns: Mapping[str, list[int]]) -> bool:
    return "note" in columns and _note_stop(table, columns["note"][0]) is None


def _cells(row: Row, table: JournalTable, columns: Mapping[str, list[int]]) -> dict[str, str]:
    cells = {column: " ".join(row[i] for i in at if i < len(row)).strip() for column, at in columns.items()}
    for note in columns.get("note", ()):
        cells["note"] = f"{table.separator} ".join(filter(None, row[note : _note_stop(table, note)]))
    return {column: unguarded(cell) for column, cell in cells.items()}


def _in_order(entries: Sequence[Entry]) -> LoopJournal:
    """A row that is pasted twice counts once. One without a time was written last."""
    return LoopJournal(tuple(sorted(dict.fromkeys(entries), key=lambda e: math.inf if e.time is None else e.time)))
