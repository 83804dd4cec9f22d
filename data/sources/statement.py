"""A user's SELECT, checked, and with the places of its parameters known."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from data.errors import InputError

EXAMPLE = "SELECT ts AS time, value FROM history WHERE name = :tag AND ts >= :start AND ts < :end ORDER BY ts"
SPELLINGS = ("", "_text", "_tz", "_s", "_ms")
_QUOTED = r"'(?:[^']|'')*'|\"[^\"]*\"|\[[^\]]*\]|--[^\n]*|/\*.*?\*/"
_PARAMETER = re.compile(rf"{_QUOTED}|(?<![:\w\\]):(\w+)", re.S)
_WRITES = re.compile(
    r";\s*\S|\b(insert|update|delete|merge|drop|alter|create|truncate|grant|into|exec|execute)\b", re.I
)
_MONTHLY_TABLE = re.compile(r"(?:[\w.]|\{year\}|\{month\})*\{(?:year|month)\}\w*")


@dataclass(frozen=True)
class Statement:
    text: str

    @classmethod
    def checked(cls, key: str, query: str, bounds: Sequence[str]) -> Statement:
        bare = re.sub(_QUOTED, " ", query, flags=re.S)
        if not re.match(r"[\s(]*(select|with)\b", bare, re.I) or _WRITES.search(bare):
            raise InputError(f"{key} must be a single SELECT, since loopsift only reads. Write it like: {EXAMPLE}")
        statement = cls(query.strip().rstrip(";"))
        allowed = {"tag", *(bound + spelling for bound in ("start", "end") for spelling in SPELLINGS)}
        if unknown := sorted(set(statement.parameters) - allowed):
            raise InputError(
                f"{key} uses :{unknown[0]}. The parameters are {', '.join(':' + name for name in sorted(allowed))}."
            )
        for needed in ("tag", *bounds):
            if not any(needed + spelling in statement.parameters for spelling in SPELLINGS):
                raise InputError(f"{key} must use :{needed}, without quotes around it. Write it like: {EXAMPLE}")
        return statement

    @property
    def parameters(self) -> list[str]:
        """In the order in which they stand, with repeats."""
        return [name for name in _PARAMETER.findall(self.text) if name]

    @property
    def monthly_table(self) -> str | None:
        """The name of a table that holds {year} or {month}."""
        return found[0] if (found := _MONTHLY_TABLE.search(self.text)) else None

    def marked(self, mark: Callable[[str], str], other: Callable[[str], str] = str) -> str:
        """The text with a driver's own mark for each parameter, and `other` applied to quotes and comments."""
        return _PARAMETER.sub(lambda found: mark(found[1]) if found[1] else other(found[0]), self.text)


def in_month(text: str, month: int) -> str:
    """`month` counts from January of the year 0.

    >>> in_month("sqlt_data_1_{year}_{month}", 2026 * 12 + 2)
    'sqlt_data_1_2026_03'
    """
    return text.replace("{year}", str(month // 12)).replace("{month}", f"{month % 12 + 1:02}")
