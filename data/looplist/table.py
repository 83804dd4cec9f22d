"""The loop list as a file: read from any table that the readers take."""

from __future__ import annotations

import difflib
import re
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from data.errors import InputError
from data.looplist.cascades import with_slaves
from data.looplist.headings import COLUMNS, FURTHER_TAGS, LIMITS, NUMERIC, Heading, read_heading
from data.looplist.loop import Loop, LoopList
from data.looplist.row import ListedRow, is_foreign
from data.readers.cells import Row, excerpt, filled_width
from data.readers.containers import Sheet, unpack
from data.readers.handwritten import HEADER_WITHIN, sheet_rows, unguarded
from data.readers.numbers import NumberStyle, is_ambiguous, is_number, settle_decimal
from data.readers.text import TextFile
from data.vocabulary import squeeze

_REQUIRED = ("loop", "pv", "op")


def read_loop_list(path: Path, given: Mapping[str, str] | None = None) -> LoopList:
    """The loops of every sheet that has the header. A faulty row is left out; a file without a good one raises.

    `given` holds cells, by column, that win over those of every row.
    """
    reader = _Reader(str(path), given or {})
    try:
        with tempfile.TemporaryDirectory(prefix="loopsift-", ignore_cleanup_errors=True) as scratch:
            sheets = [(sheet, *_rows(sheet)) for sheet in unpack(Path(path), Path(scratch))]
        headed = [(sheet, rows, separator) for sheet, rows, separator in sheets if _find_header(rows) is not None]
        if not headed:
            raise _no_header([row for _, rows, _ in sheets for _, row in rows[:HEADER_WITHIN]])
        for sheet, rows, separator in headed:
            reader.read(rows, separator, f"{path}, sheet '{sheet.name}'" if len(sheets) > 1 else str(path))
            if isinstance(sheet.content, TextFile) and sheet.content.note:
                reader.notes.append(
                    f"{path} was read as {sheet.content.encoding}. If names look wrong, save it as UTF-8."
                )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"{path}: it cannot be read ({error}). Close it in other programs and check its rights."
        ) from None
    return reader.result()


def text_layout(file: TextFile) -> tuple[str, list[Heading | None]]:
    """The separator and the header of a list that `read_loop_list` takes."""
    rows, separator = _rows(Sheet("", file))
    return separator, _headings(rows[_find_header(rows) or 0][1])


def number_style(numbers: Sequence[str], separator: str) -> NumberStyle:
    """Of ranges and settings, where a guess at a thousands mark would do harm."""
    example = next(filter(is_ambiguous, numbers), "")
    try:
        style = settle_decimal(numbers, separator, None)
    except InputError:
        style = None
    if style is None or (style.note and example.endswith("000")):
        raise InputError(f"the mark in {example} may be a decimal or a thousands mark. Write no thousands marks.")
    return style


def _rows(sheet: Sheet) -> tuple[list[tuple[int, Row]], str]:
    return sheet_rows(sheet, "pv|process|measurement|istwert", _known)


def _headings(row: Row) -> list[Heading | None]:
    return [read_heading(cell) for cell in row]


def _known(row: Row) -> int:
    return len({heading.column for heading in _headings(row) if heading})


def _is_header(row: Row) -> bool:
    return {heading.column for heading in _headings(row) if heading} >= set(_REQUIRED)


def _find_header(rows: Sequence[tuple[int, Row]]) -> int | None:
    return next((i for i, (_, row) in enumerate(rows[:HEADER_WITHIN]) if _is_header(row)), None)


def _is_units(row: Row, header: Row) -> bool:
    """Whether the row below the header gives units: it has no tags and no numbers."""
    tags = [cell for cell, h in zip(row, _headings(header), strict=False) if h and h.column in _REQUIRED]
    return not any(cell.strip("-") for cell in tags) and not any(map(is_number, row))


def _may_be_setting(cells: Sequence[str]) -> bool:
    """Whether a column holds numbers, other than those of the rows."""
    return any(map(is_number, cells)) and list(cells) != [str(i + 1) for i in range(len(cells))]


def _no_header(rows: Sequence[Row]) -> InputError:
    best = max(rows, key=_known, default=[])
    missing = [name for name in _REQUIRED if name not in {h.column for h in _headings(best) if h}]
    return InputError(
        f"the loop list has no column {' or '.join(map(repr, missing))}; its header reads {excerpt(', '.join(best))}. "
        "It needs loop, pv and op. 'loopsift loops' prints a list to start from."
    )


class _Reader:
    def __init__(self, name: str, given: Mapping[str, str]) -> None:
        self.name = name
        self.given = given
        self.loops: dict[str, Loop] = {}
        self.areas: dict[str, str] = {}  # the first spelling of each
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.unused_settings: dict[str, list[str]] = defaultdict(list)

    def read(self, rows: Sequence[tuple[int, Row]], separator: str, place: str) -> None:
        start = _find_header(rows) or 0
        header = rows[start][1]
        body = [(n, row) for n, row in rows[start + 1 :] if not row[0].startswith("#") and not _is_header(row)]
        if body and _is_units(body[0][1], header):
            units = zip_longest(header, body.pop(0)[1][: len(header)], fillvalue="")
            header = [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in units]
        held = [[row[i] for _, row in body if i < len(row) and row[i]] for i in range(len(header))]
        columns = self._columns(header, held, place)
        known = _headings(header)
        headings = {name: known[i] or Heading(name) for name, i in columns.items()}
        strays = [name for name, h, cells in zip(header, known, held, strict=True) if not h and _may_be_setting(cells)]
        numbers = [row[i] for _, row in body for name, i in columns.items() if name in NUMERIC and i < len(row)]
        style = number_style(numbers, separator)
        if style.note:
            example = next(filter(is_ambiguous, numbers))
            self.notes.append(f"{place}: the mark in {example} was read as the decimal mark.")
        full = sum(len(row) >= filled_width(header) for _, row in body) > 0.8 * len(body)
        for number, row in body:
            cells = {name: unguarded(row[i]) for name, i in columns.items() if i < len(row)}
            if not cells.get("pv") and not cells.get("op") and not re.fullmatch(r"\S*\d\S*", cells.get("loop", "")):
                self.notes.append(f"{place}, row {number} names no tags and was passed over: {excerpt(' '.join(row))}")
                continue
            try:
                if filled_width(row) > len(header):
                    raise InputError(
                        f"it has {len(row)} cells and the header {len(header)}. Quote text that holds a separator."
                    )
                if full and len(row) < filled_width(header):
                    self.notes.append(
                        f"{place}, row {number} is shorter than the others. Check that no cell is missing."
                    )
                listed = ListedRow(cells, headings, style, strays, self.given)
                self._add(*listed.loop())
                self.notes += [f"{place}, row {number}: {remark}" for remark in listed.remarks()]
            except InputError as error:
                self.problems.append(f"{place}, row {number}, loop {cells.get('loop') or '?'}: {error}")

    def _add(self, loop: Loop, note: str | None) -> None:
        loop = replace(loop, area=self.areas.setdefault(loop.area.casefold(), loop.area))
        if self.loops.setdefault(loop.name.casefold(), loop) != loop:
            raise InputError("an earlier row has the same name. Give each loop its own.")
        if note:
            self.unused_settings[note].append(loop.name)

    def _columns(self, header: Row, held: Sequence[Sequence[str]], place: str) -> dict[str, int]:
        found: dict[str, list[int]] = defaultdict(list)
        for index, heading in enumerate(_headings(header)):
            if heading and is_foreign(heading.column, held[index]):
                self.notes.append(
                    f"{place}: column '{header[index]}' is not used: {excerpt(held[index][0])} is unknown."
                )
            elif heading:
                found[heading.column].append(index)
            elif near := difflib.get_close_matches(squeeze(header[index]), COLUMNS, 1, 0.8):
                self.notes.append(f"{place}: column '{header[index]}' is not used. Did you mean '{COLUMNS[near[0]]}'?")
        plain = [i for i in found.get("unit", []) if squeeze(header[i]) == "unit"]
        if plain and len(found["unit"]) > 1:  # beside the PV's units, 'Unit' is a part of the plant
            found["unit"].remove(plain[0])
            found.setdefault("area", plain[:1])
        for end, limit in LIMITS.items():
            named = [i for i in found.get(end, []) if squeeze(header[i]) == squeeze(limit)]
            if named and (len(found[end]) > len(named) or "pv_range" in found):
                found[end] = [i for i in found[end] if i not in named]
            elif named:
                self.notes.append(f"{place}: there is no {end}, so '{header[named[0]]}' is also taken as PV's range.")
            found[limit] = named or found[limit]
        columns = {}
        for name, indices in ((name, indices) for name, indices in found.items() if indices):
            exact = [i for i in indices if squeeze(header[i]) == squeeze(name)] or indices
            if len(exact) > 1 and name in (*FURTHER_TAGS, *LIMITS.values(), "type", "slaves"):
                self.notes.append(f"{place}: several columns mean {name}, and none is used. Keep one.")
                continue
            if len(exact) > 1 and name != "loop":
                listed = " and ".join(f"'{header[i]}'" for i in exact)
                raise InputError(f"the columns {listed} both mean {name}. Delete or rename one.")
            columns[name] = exact[0]
        return columns

    def _link(self) -> None:
        loops, notes = with_slaves(tuple(self.loops.values()))
        self.loops = dict(zip(self.loops, loops, strict=True))
        self.notes += [f"{self.name}: {note}" for note in notes]

    def result(self) -> LoopList:
        self._link()
        if not self.loops:
            raise InputError(
                self.problems[0] if self.problems else f"{self.name}: it lists no loop. Add a row for each."
            )
        for cause, names in self.unused_settings.items():
            listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
            self.notes.append(f"{self.name}: the listed settings of {listed} are not used: {cause}.")
        return LoopList(tuple(self.loops.values()), tuple(self.problems), tuple(self.notes))
