"""What kind of thing a cell holds."""

from __future__ import annotations

import unicodedata
from enum import Enum, auto
from functools import lru_cache

from data.readers.numbers import is_number
from data.readers.timestamps.parse import parse_stamp

Row = list[str]  # cells, stripped

_PLAIN = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x00\x1a")),
    **dict.fromkeys(map(ord, "\u00a0\u202f\u2009\u3000"), 0x20),
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
}


class CellKind(Enum):
    BLANK = auto()
    NUMBER = auto()
    TIME = auto()  # a stamp, a date or a clock reading
    TEXT = auto()


@lru_cache(maxsize=16384)
def kind_of(cell: str) -> CellKind:
    if not cell:
        return CellKind.BLANK
    if is_number(cell):
        return CellKind.NUMBER
    if sum(map(str.isdigit, cell[:100])) >= 3 and parse_stamp(cell):
        return CellKind.TIME
    return CellKind.TEXT


def tidy(text: str) -> str:
    """Without invisible marks, full-width letters and digits, no-break spaces, and accents stored apart."""
    return unicodedata.normalize("NFC", text.translate(_PLAIN)).strip()


def filled_width(row: Row) -> int:
    """The row's length without trailing blanks."""
    width = len(row)
    while width and not row[width - 1]:
        width -= 1
    return width


def excerpt(text: str) -> str:
    """Users' text, short and printable, for a message."""
    shown = "".join(c if c.isprintable() else " " for c in text[:60])
    return f"'{shown}{'...' if len(text) > 60 else ''}'"
