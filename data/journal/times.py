"""The journal's times, which each writer spells in their own way and a spreadsheet spells again."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, tzinfo

from data.errors import InputError
from data.readers.cells import excerpt
from data.readers.numbers import NumberStyle
from data.readers.timestamps.date_order import open_dates
from data.readers.timestamps.formats import zone_offset
from data.readers.timestamps.parse import DAY, SCALES, Date, Stamp, parse_stamp
from ident.loop import Range

_CLOCK_ZERO = datetime(1970, 1, 1)
_SPREADSHEET = SCALES[0]
_ORDERS = ("dmy", "mdy")
_HOW_TO_SPELL = "Write 2026-03-17 or 2026-03-17 09:15"


class TimeReader:
    """Reads the times of one journal. `headings` may state the order of day and month, as in "time (dd/mm/yyyy)"."""

    def __init__(self, zone: tzinfo, cells: Iterable[str] = (), headings: Iterable[str] = ()) -> None:
        self.zone = zone
        stated = re.search(r"\b(?:(dd?|tt)[-/.]mm?|mm?[-/.]dd?)[-/.](?:yy|jj)", " ".join(headings), re.I)
        # A spreadsheet writes all dates one way, so one that can be read only one way settles the others.
        shown = {orders[0] for day in open_dates(cells) if len(orders := _possible(day)) == 1}
        self.order = ("dmy" if stated[1] else "mdy") if stated else shown.pop() if len(shown) == 1 else None

    def read(self, column: str, text: str) -> Range:
        """An instant, or for a date alone its whole day."""
        stamp = _from_count(text) or parse_stamp(text)
        if stamp is None or stamp.date is None:
            raise InputError(f"{column} is {excerpt(text)}, which is no date. {_HOW_TO_SPELL}.")
        micros = self._days(stamp.date, f"{column} is {excerpt(text)}") * DAY + (stamp.micros or 0)
        offset = zone_offset(stamp.zone, micros, self.zone) if stamp.zone else None
        if offset is not None:
            return Range(micros / 1e6 - offset, micros / 1e6 - offset)
        try:
            clock = (_CLOCK_ZERO + timedelta(microseconds=micros)).replace(tzinfo=self.zone)
            return Range(clock.timestamp(), (clock + timedelta(days=stamp.micros is None)).timestamp())
        except OverflowError:
            raise InputError(f"{column} is {excerpt(text)}, which is out of range. {_HOW_TO_SPELL}.") from None

    def _days(self, day: Date, cell: str) -> int:
        orders = _possible(day)
        if self.order in orders:
            orders = [self.order]
        readings = {days for order in orders if (days := day.days(order)) is not None}
        if not readings:
            raise InputError(f"{cell}, and there is no such date. {_HOW_TO_SPELL}.")
        if len(readings) > 1:
            raise InputError(
                f"{cell}, which may have the day or the month first. Spell the month, as in 3 Apr 2026, "
                "or head the column 'time (dd/mm/yyyy)' or 'time (mm/dd/yyyy)'."
            )
        return readings.pop()


def _possible(day: Date) -> list[str]:
    """Nobody writes the month first with dots."""
    return [order for order in _ORDERS if day.days(order) is not None and (order, day.mark) != ("mdy", ".")]


def _from_count(text: str) -> Stamp | None:
    """A cell that has lost its date format shows the spreadsheet's count of days."""
    count = NumberStyle(".,").parse(text)
    if count is None or not _SPREADSHEET.low <= count <= _SPREADSHEET.high:
        return None
    days, share = divmod(count - _SPREADSHEET.origin, 1)
    day = _CLOCK_ZERO + timedelta(days)
    return Stamp(Date((day.year, day.month, day.day), "ymd"), round(share * _SPREADSHEET.unit) * 10**6 or None)
