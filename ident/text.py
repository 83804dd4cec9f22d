"""Quantities as they read in a sentence."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ident.loop import Range

_UNITS = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))


def readable_duration(seconds: float) -> str:
    """A duration to about two digits, in the largest unit of which it holds at least two.

    >>> readable_duration(45), readable_duration(450), readable_duration(90000)
    ('45 s', '7.5 min', '25 h')
    """
    unit, size = next((pair for pair in _UNITS if abs(seconds) >= 2 * pair[1]), ("s", 1.0))
    amount = seconds / size
    return f"{amount:.0f} {unit}" if abs(amount) >= 9.95 else f"{amount:.2g} {unit}"


def number(value: float, digits: int = 2) -> str:
    """Rounded to significant digits, without an exponent."""
    return np.format_float_positional(value, precision=digits, unique=False, fractional=False, trim="-")


def listing(names: Sequence[str], most: int = 4) -> str:
    """
    >>> listing(["A"]), listing("ABC"), listing("ABCDEF")
    ('A', 'A, B and C', 'A, B, C and 3 more')
    """
    shown = [*names] if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))


def op_amount(value: float, op_range: Range | None) -> str:
    """In percent of OP's range where that is known."""
    return f"{number(100 * value / op_range.span)}%" if op_range else number(value)
