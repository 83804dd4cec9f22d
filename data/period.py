"""The times that a user types after --from and --to."""

from __future__ import annotations

import math
import re
from datetime import date, datetime, timedelta

from data.errors import InputError
from data.timezones import parse_zone
from ident.loop import Range


def dated_period(since: str | None, until: str | None, timezone: str) -> Range:
    """In seconds since 1970, with an infinite end for one that is not given. A date after --to includes its day."""
    start = -math.inf if since is None else _instant("--from", since, timezone)
    end = math.inf if until is None else _instant("--to", until, timezone, whole_day=True)
    return _in_order(start, end, since, until)


def elapsed_period(since: str | None, until: str | None, unit: float) -> Range:
    """The same for a record without dates, whose time counts in units of so many seconds."""
    start = -math.inf if since is None else _elapsed("--from", since, unit)
    end = math.inf if until is None else _elapsed("--to", until, unit)
    return _in_order(start, end, since, until)


def _in_order(start: float, end: float, since: str | None, until: str | None) -> Range:
    if end <= start:
        raise InputError(f"--to {until} is not after --from {since}. Swap them.")
    return Range(start, end)


def _instant(option: str, text: str, timezone: str, *, whole_day: bool = False) -> float:
    try:
        given = datetime.fromisoformat(text)
        if whole_day and len(text) <= len(date.min.isoformat()):
            given += timedelta(days=1)
        return (given if given.tzinfo else given.replace(tzinfo=parse_zone(timezone))).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{option} '{text}' is not a time. Write 2026-03-17 or 2026-03-17T09:15.") from None


def _elapsed(option: str, text: str, unit: float) -> float:
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    if re.fullmatch(r"-?\d*\.?\d+", text):
        return float(text) * unit
    if text.startswith("1970-"):  # as results.json prints elapsed time
        return _instant(option, text, "UTC")
    raise InputError(f"{option} '{text}' is no elapsed time. Write a number in the file's own unit, or 0:05:30.")
