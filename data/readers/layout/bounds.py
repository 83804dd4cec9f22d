"""Where the table lies among a sheet's rows: what stands above it, and which rows belong to it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from data.errors import InputError
from data.modes import is_state_word
from data.readers import limits
from data.readers.cells import CellKind, Row, excerpt, filled_width, kind_of
from data.readers.layout.header import Header, read_header
from data.tagnames import find_controller, read_tag
from data.vocabulary import CUT_SHORT, Word, is_fault, read_label

_LOOKS_STAMPED = re.compile(r"\d{1,4}[-/.:](\d\d?[-/.:]|[A-Za-z]{3}[-/.])")
_LOOKS_NUMERIC = re.compile(r"[-+]?[\d.,]+$")
_RAGGED = 0.05  # with this share of short rows, the exporter leaves trailing blanks out


class NoTableError(InputError):
    """The sheet holds no samples, which in a workbook of several sheets is no fault."""


@dataclass(frozen=True)
class Frame:
    start: int  # the first row of data
    above: tuple[Row, ...]
    header: Header
    width: int
    anchor: int  # the column that tells data from other rows
    stamped: bool  # the anchor holds time stamps rather than numbers
    ragged: bool

    def is_data(self, row: Row) -> bool:
        if len(row) > self.anchor and (_LOOKS_STAMPED if self.stamped else _LOOKS_NUMERIC).match(row[self.anchor]):
            return True
        if row[0].endswith(":") or (row[0].startswith(("#", "*")) and not is_fault(row[0])):
            return False
        return any(kind_of(cell) is (CellKind.TIME if self.stamped else CellKind.NUMBER) for cell in row)

    def fit(self, row: Row) -> Row | None:
        """The row at the table's width. None if a cell too many or too few may have shifted the others."""
        if len(row) >= self.width:
            return row[: self.width] if filled_width(row) <= self.width else None
        if self.ragged or len(row) >= self.header.width > 0:
            return row + [""] * (self.width - len(row))
        return None

    def starts_another(self, row: Row) -> bool:
        """Whether this row, which is no data, heads a further table or names a further tag."""
        return not any(_same(row, seen) for seen in self.above) and (is_heading(row) or _is_title(row))


def _same(one: Row, other: Row) -> bool:
    return one[: filled_width(one)] == other[: filled_width(other)]


def is_heading(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    if len(cells) < 2 or any(kind_of(cell) is not CellKind.TEXT for cell in cells):
        return False
    return any(read_label(cell).word is Word.TIME for cell in cells) or sum(map(bool, map(read_tag, cells))) > 1


def _is_title(row: Row) -> bool:
    text = " ".join(cell for cell in row if cell)
    if sum(map(bool, row)) > 2 or is_fault(text):
        return False
    return bool(read_tag(text) or find_controller(text)) or read_label(re.split("[:= ]", text)[0]).bare is Word.TAG


def refuse_if_cut_short(text: str, place: str = "") -> None:
    if CUT_SHORT.search(text):
        raise InputError(
            f"{place}the extract is cut short: it says 'Resize to show all values'. "
            "Enlarge the array in PI DataLink (Recalculate/Resize) and export it again."
        )


def lies_sideways(head: Sequence[Row]) -> bool:
    """Whether time runs along a row instead of down a column."""
    for row in head[:30]:
        cells = [cell for cell in row[:200] if cell]
        times = {cell for cell in cells if kind_of(cell) is CellKind.TIME}
        if len(times) >= 4 and len(times) >= len(cells) - 2:
            return sum(len(other) > 1 and CellKind.TIME in map(kind_of, other[:2]) for other in head) < len(row)
        if len(cells) > 20 and read_label(cells[0]).bare is Word.TIME and len(row) > len(head):
            return all(kind_of(cell) is CellKind.NUMBER for cell in cells[1:])
    return False


def find_frame(head: Sequence[Row]) -> Frame:
    """The table that begins within these first rows."""
    if max(map(filled_width, head), default=0) > limits.COLUMNS:
        raise InputError(f"it has more than the limit of {limits.COLUMNS:,} columns. Export fewer tags to a file.")
    kinds = [[kind_of(cell) for cell in row] for row in head]
    anchor, stamped = _find_anchor(head, kinds)
    wanted = CellKind.TIME if stamped else CellKind.NUMBER
    anchored = [len(row) > anchor and row[anchor] is wanted for row in kinds]
    start = _find_start(head, kinds, anchored)
    stop = next((i for i in range(start, len(head)) if not anchored[i] and is_heading(head[i])), len(head))
    body = [head[i] for i in range(start, stop) if anchored[i]]
    header = read_header(head[:start], body)
    lengths = Counter(map(len, body))
    usual = max(lengths, key=lambda length: (lengths[length], length))
    paired = sum(kind is CellKind.TIME for kind in kinds[start]) > 2 or header.clocks > 1
    width = max(header.span, usual) if header.width else usual
    if header.width and paired:
        width = max(width, len(head[start]))
    elif header.width:
        _check_widths(header, body)
        width = usual if header.width <= usual <= header.span else header.span
    short = sum(len(row) < (header.width or width) for row in body)
    return Frame(start, tuple(head[:start]), header, width, anchor, stamped, paired or short > _RAGGED * len(body) + 1)


def _find_anchor(head: Sequence[Row], kinds: Sequence[Sequence[CellKind]]) -> tuple[int, bool]:
    rows = [kind for row, kind in zip(head, kinds, strict=True) if sum(map(bool, row)) > 1]
    counts = {
        wanted: Counter(i for row in rows for i, kind in enumerate(row) if kind is wanted)
        for wanted in (CellKind.TIME, CellKind.NUMBER)
    }
    most = {wanted: max(count.values(), default=0) for wanted, count in counts.items()}
    if not any(most.values()):
        first = f" It begins {excerpt(' '.join(head[0]))}." if head else ""
        raise NoTableError(f"no rows of samples were found.{first} A time and at least one value are needed on a row.")
    wanted = CellKind.TIME if most[CellKind.TIME] >= most[CellKind.NUMBER] / 3 else CellKind.NUMBER
    return min(i for i, count in counts[wanted].items() if count >= 0.95 * most[wanted]), wanted is CellKind.TIME


def _find_start(head: Sequence[Row], kinds: Sequence[Sequence[CellKind]], anchored: Sequence[bool]) -> int:
    """The first row that is filled like the bulk of the data. A preamble may hold stamps and numbers too."""
    bulk = [row for row, is_anchored in zip(kinds, anchored, strict=True) if is_anchored]
    seen = Counter((i, kind) for row in bulk for i, kind in enumerate(row))
    steady = [(i, kind) for (i, kind), count in seen.items() if kind is not CellKind.BLANK and count >= 0.8 * len(bulk)]

    def typical(index: int) -> bool:
        row, cells = kinds[index], head[index]
        if not anchored[index] or sum(map(bool, cells)) < 2 or any(cell.endswith(":") for cell in cells):
            return False
        return all(
            i < len(row) and (row[i] is kind or (row[i] is CellKind.TEXT and is_state_word(cells[i])))
            for i, kind in steady
        )

    start = next((i for i in range(len(head)) if typical(i)), anchored.index(True))
    # A lone look-alike above the header is still preamble, unless a header stands above it too.
    below = next((i for i in range(start + 1, min(start + 6, len(head))) if is_heading(head[i])), None)
    if below is not None and not any(map(is_heading, head[:start])):
        start = next((i for i in range(below, len(head)) if typical(i)), start)
    while (
        start and not any(cell.endswith(":") for cell in head[start - 1]) and _is_sample(head, kinds, anchored, start)
    ):
        start -= 1
    return start


def _is_sample(head: Sequence[Row], kinds: Sequence[Sequence[CellKind]], anchored: Sequence[bool], start: int) -> bool:
    """Whether the row above `start` is data with a fault or a blank in it."""
    row = kinds[start - 1]
    if anchored[start - 1]:
        return True
    faults_only = all(
        kind is not CellKind.TEXT or is_fault(cell) for kind, cell in zip(row, head[start - 1], strict=True)
    )
    return faults_only and (CellKind.TIME if CellKind.TIME in kinds[start] else CellKind.NUMBER) in row


def _check_widths(header: Header, body: Sequence[Row]) -> None:
    longer = [row for row in body if filled_width(row) > header.span]
    if len(longer) > len(body) / 2:
        raise InputError(
            f"the rows have {filled_width(longer[0])} cells but the header has {header.span}, as in "
            f"{excerpt(' | '.join(longer[0]))}. If the decimal mark is also the separator, export with another "
            "separator; otherwise name every column."
        )
    # Where the last column is a quality or a remark, the exporter has left out what was blank.
    needed = [i for i, column in enumerate(header.columns[: header.width]) if column.word in (None, Word.VALUE)]
    if needed and len(body) > 3 and max(map(len, body)) <= needed[-1]:
        raise InputError(
            f"the header has {header.width} cells but no row has more than {max(map(len, body))}, so names and "
            "columns cannot be matched. Delete the names of the columns that are missing."
        )
