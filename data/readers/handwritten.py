"""Small tables that people keep by hand, such as the loop list and the journal: their rows, and room for more."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from data.errors import InputError
from data.readers.cells import Row
from data.readers.containers import Grid, Sheet
from data.readers.text import TextFile, detect_separator, split_rows

HEADER_WITHIN = 200  # rows
_MOST_ROWS = 200_000
_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run text that starts so
_MARKED = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def sheet_rows(sheet: Sheet, header: str, known: Callable[[Row], int]) -> tuple[list[tuple[int, Row]], str]:
    """The rows with their numbers, and the separator.

    `header` is a pattern that finds the header among the lines, and `known` counts the headings in a row.
    """
    content = sheet.content
    if isinstance(content, Grid):
        return [(number, row) for number, row in enumerate(content.rows, 1) if any(row)], ""
    if not isinstance(content, TextFile):
        raise InputError("it must be a CSV or Excel table. Save it as one.")
    headers = [line for line in islice(content.lines(), HEADER_WITHIN) if re.search(header, line, re.I)][:40]
    separator = detect_separator(headers, lambda rows: max(map(known, rows), default=0))
    rows = list(islice(split_rows(content.lines(), separator), _MOST_ROWS + 1))
    if len(rows) > _MOST_ROWS:
        raise InputError(f"it has more than {_MOST_ROWS:,} rows. Check that this is the right file.")
    return rows, separator


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA) else cell


def csv_line(cells: Iterable[str], separator: str) -> str:
    """Without its line end, and with a spreadsheet's mark for plain text before what it would take for a formula."""
    target = io.StringIO()
    csv.writer(target, delimiter=separator).writerow(
        "'" + cell if cell.startswith(_FORMULA) else cell for cell in cells
    )
    return target.getvalue().removesuffix("\r\n")


@dataclass(frozen=True)
class PlainText:
    """A file's text, from which its very bytes can be written again."""

    text: str
    encoding: str

    @classmethod
    def of(cls, file: TextFile) -> PlainText:
        content = file.path.read_bytes()
        encoding = _MARKED.get(content[:2], file.encoding.removesuffix("-sig"))
        try:
            text = content.decode(encoding, errors="surrogateescape")
            if text.encode(encoding, errors="surrogateescape") == content:
                return cls(text, encoding)
        except UnicodeError:
            pass
        raise InputError(f"it is not wholly {encoding}. Save it as UTF-8.")

    def encoded(self, text: str, more: Sequence[str]) -> bytes:
        """`text` and further lines, with this file's encoding and line ends."""
        ending = "\r\n" if "\r\n" in self.text else "\n"
        opening = "" if text.endswith(("\n", "\r")) or not more else ending
        try:
            added = "".join(line + ending for line in more).encode(self.encoding)
        except UnicodeEncodeError:
            raise InputError(f"{self.encoding} cannot spell the new text. Save the file as UTF-8.") from None
        return (text + opening).encode(self.encoding, errors="surrogateescape") + added
