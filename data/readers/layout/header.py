"""The rows above the data: which of them name the columns, and what the others add."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from data.readers.cells import CellKind, Row, filled_width, kind_of
from data.readers.timestamps.parse import parse_stamp
from data.tagnames import read_tag
from data.vocabulary import UNIT_NAME, Label, Word, read_label, seconds_per, squeeze

_UNIT = re.compile(rf"[(\[].*[)\]]|{UNIT_NAME}|[cfkmsh-]|ms|min|sec|ph|ma", re.I)
_COUNT = re.compile(r"(number of values|count|anzahl.*):?", re.I)
_NO_LABEL = Label("")


@dataclass(frozen=True)
class ColumnHeader:
    text: str = ""  # as it stands in the row of names
    label: Label = _NO_LABEL
    word: Word | None = None  # from any header row
    heading: str = ""  # the cell that holds that word
    group: str = ""  # what another row says the column belongs to
    unit: str = ""
    description: str = ""
    stated_count: int | None = None

    @property
    def time_unit(self) -> float | None:
        """In seconds, if the header states one."""
        return seconds_per(self.unit) or seconds_per(self.label.name)


@dataclass(frozen=True)
class Header:
    columns: tuple[ColumnHeader, ...] = ()
    names: Row | None = None
    preamble: tuple[Row, ...] = ()

    @property
    def span(self) -> int:
        return len(self.columns)

    @property
    def width(self) -> int:
        """Up to the last name."""
        return filled_width([column.text for column in self.columns])

    @property
    def clocks(self) -> int:
        """How many runs of time columns there are."""
        timed = [column.word is Word.TIME for column in self.columns]
        return sum(here and not before for before, here in zip([False, *timed], timed, strict=False))

    def column(self, index: int) -> ColumnHeader:
        return self.columns[index] if index < len(self.columns) else ColumnHeader()


def read_header(above: Sequence[Row], body: Sequence[Row]) -> Header:
    """`body` holds the first rows of data."""
    rows = [row for row in map(_uncommented, above[-40:]) if any(cell.strip("-=+_ ") for cell in row)]
    counts = [row for row in rows if any(_COUNT.fullmatch(cell) for cell in row) and any(map(str.isdigit, row))]
    rows = [row for row in rows if row not in counts]
    used = len({i for row in body[:50] for i, cell in enumerate(row) if cell})
    scores = [_score(row, used) for row in rows]
    if max(scores, default=0) <= 0:
        return Header(preamble=tuple(above))
    best = scores.index(max(scores))
    first = best
    while first and _belongs(rows[first - 1], used):
        first -= 1
    names = _aligned(rows[best], body)
    others = [_aligned(row, body) if len(row) == len(rows[best]) else row for row in rows[first:best][::-1]]
    others += [_aligned(row, body) if len(row) == len(rows[best]) else row for row in rows[best + 1 :]]
    span = max(len(names), *map(len, counts), 0)
    if span == len(body[0]) - 1 and span > 2 and not any(names[1::2]):  # a tag over each pair, the last blank left out
        span += 1
    return Header(_columns(names, others, counts, span), rows[best], tuple(row for row in above if row != rows[best]))


def _uncommented(row: Row) -> Row:
    if row[0].startswith("*"):  # piconfig's prompts and echoes
        return []
    if row[0] in ("#", "%", "//") and len(row) > 1 and read_label(row[1]).bare is Word.TIME:
        return ["#", *row[1:]]
    return [re.sub(r"^(#|;|//|%(?= ?\w))+\s*", "", row[0]) if len(row[0]) > 1 else row[0], *row[1:]]


def _row_label(row: Row) -> Word | None:
    """What a row of units or descriptions holds."""
    word = read_label(row[0]).bare
    if word in (Word.UNIT, Word.DESCRIPTION) and not is_names(row):
        return word
    cells = [cell for cell in row if cell]
    return Word.UNIT if sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells) / 2 else None


def is_names(row: Row) -> bool:
    return any(read_label(cell).bare in (Word.TIME, Word.VALUE) and len(cell) > 1 for cell in row)


def _score(row: Row, used: int) -> float:
    """How well a row would serve as the names of the columns; zero if not at all."""
    texts = [cell for cell in row if kind_of(cell) is CellKind.TEXT]
    tags = sum(read_tag(cell) is not None for cell in texts)
    words = sum(read_label(cell).bare is not None for cell in texts)
    least = 0.2 if tags == len(texts) > 1 else 0.3 if tags else 0.5  # one tag may head date, time, value and status
    if len(texts) < least * used or (len(texts) < 2 and not tags and not words):
        return 0
    if len(row) == 1 and used > 1 and (" " in row[0] or used > 3):
        return 0
    score = len(set(texts)) + 2 * tags + 1.5 * words - 2 * max(0, len(texts) - used)
    if row[0].endswith(":") and read_label(row[0]).bare not in (Word.OTHER, Word.TAG) and len(texts) < used:
        return 0
    return max(score, 0.5) * (0.1 if _row_label(row) else 1)


def _belongs(row: Row, used: int) -> bool:
    """Whether a row above the names is part of the header, and not a title or a setting."""
    filled = sum(map(bool, row))
    if filled == 1:
        return len(row) > 1 and " " not in "".join(row) and any(map(str.isdigit, "".join(row)))
    return filled >= used - 1 or not (row[0].endswith(":") or (row[0] and row[1] and filled == 2))


def _aligned(names: Row, body: Sequence[Row]) -> Row:
    """The names moved over their columns, where the time column has one name too few or too many."""
    row = max(body[:20], key=len)
    if names[0] == "#" and len(names) > len(row):
        names = names[1:]
    if filled_width(names) > len(row) == sum(map(bool, names)) and all(row):  # names lined up with extra tabs
        names = [name for name in names if name]
    timed = [read_label(name).bare is Word.TIME for name in names]
    stamps = [parse_stamp(cell) if kind_of(cell) is CellKind.TIME else None for cell in row]
    at = next((i for i, stamp in enumerate(stamps) if stamp), None)
    if (
        len(names) == len(row) + 1
        and at is not None
        and timed[at : at + 2] == [True, True]
        and not any(stamps[at + 1 :])
    ):
        return [*names[:at], f"{names[at]} {names[at + 1]}", *names[at + 2 :]]
    if len(names) == len(row) - 1 == filled_width(row) - 1:
        if at is not None and timed[at : at + 2] == [True, False] and stamps[at + 1]:
            return [*names[: at + 1], *names[at:]]
        counted = [other[0] for other in body[:3]] in (["0", "1", "2"], ["1", "2", "3"])
        if at == 0 and not any(timed) and all(map(read_tag, names[:1])):
            return ["", *names]
        if counted and (at == 1 or not any(timed)) and read_label(names[0]).bare is not Word.COUNTER:
            return ["index", *names]
    return names


def _columns(names: Row, others: Sequence[Row], counts: Sequence[Row], span: int) -> tuple[ColumnHeader, ...]:
    def padded(row: Row) -> Row:
        return [*row[:span], *[""] * (span - len(row))]

    names = padded(names)
    units = padded(next((row for row in others if _row_label(row) is Word.UNIT), []))
    described = next((row for row in others if _row_label(row) is Word.DESCRIPTION), None)
    plain = [padded(row) for row in others if _row_label(row) is None]
    repeated = Counter(names)
    carried = [_carried_right(row) for row in plain]
    wordy = [row for row in plain if sum(" " in cell for cell in row) >= max(1, sum(map(bool, row)) / 2)]
    descriptions = padded(described or next((row for row in wordy if not is_names(row)), []))
    stated = padded(counts[0] if counts else [])
    columns = []
    for i, text in enumerate(names):
        label = read_label(text)
        if (signal := read_tag(label.unit)) and signal.loop and not label.word:  # "Feed flow (FIC1.PV)"
            text, descriptions[i] = label.unit, label.name
            label = read_label(text)
        # The first cell of a further row may say what that row holds, and nothing of its column.
        headings = [row[i] for row in plain if read_label(row[i]).bare in (Word.TIME, Word.VALUE, Word.QUALITY)]
        heading = headings[0] if headings and label.bare not in (Word.TIME, Word.VALUE, Word.QUALITY) else text
        groups = [row[i] for row in carried if row[i]]
        tagged = [group for group in groups if read_tag(group)] or [group for group in groups if _is_tag_like(group)]
        group = (tagged or (groups if repeated[text] > 1 else []) or [""])[0]
        unit = label.unit or read_label(heading).unit or units[i].strip("()[]")
        count = int(stated[i]) if stated[i].isascii() and stated[i].isdigit() and len(stated[i]) < 12 else None
        columns.append(
            ColumnHeader(names[i], label, read_label(heading).word, heading, group, unit, descriptions[i], count)
        )
    return tuple(columns)


def _is_tag_like(text: str) -> bool:
    return " " not in text and any(map(str.isdigit, text)) and any(map(str.isalpha, squeeze(text)))


def _carried_right(row: Row) -> Row:
    """A merged cell names the blank ones to its right too."""
    carried, last = [], ""
    for cell in row:
        if cell:
            last = cell if kind_of(cell) is CellKind.TEXT and read_label(cell).bare is None else ""
        carried.append(last)
    return carried
