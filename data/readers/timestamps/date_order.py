"""Whether 03/04/2026 is in March or in April."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import pairwise

from duckdb import DuckDBPyConnection

from data.errors import InputError
from data.readers.cells import Row
from data.readers.timestamps.parse import Date, parse_stamp
from data.timezones import EPOCH

_DATE_PART = r"\d{1,4}[-/. ]+\d\d?[-/. ]+\d{1,4}"


def open_dates(stamps: Iterable[str]) -> Counter[Date]:
    """The dates whose spelling leaves the order of day and month open."""
    return Counter(s.date for text in stamps if (s := parse_stamp(text)) and s.date and s.date.order is None)


def all_open_dates(stamps: str, connection: DuckDBPyConnection) -> Counter[Date]:
    """The same from a query that gives every stamp of a table."""
    query = f"SELECT regexp_extract(stamp, '{_DATE_PART}'), count(*) FROM ({stamps}) GROUP BY 1"
    dates: Counter[Date] = Counter()
    for text, count in connection.execute(query).fetchall():
        dates.update(dict.fromkeys(open_dates([text or ""]), count))
    return dates


def possible_orders(dates: Counter[Date]) -> list[str]:
    """The orders under which the most dates exist."""
    orders = ("dmy", "mdy", "ymd") if all(day.short_year for day in dates) else ("dmy", "mdy")
    valid = {order: sum(count for day, count in dates.items() if day.days(order) is not None) for order in orders}
    return [order for order in orders if valid[order] == max(valid.values())]


def settle_order(dates: Counter[Date], above: Sequence[Row], option: str | None) -> tuple[str | None, str | None]:
    """The order of day, month and year, and a note where it rests on more than which dates exist."""
    if not dates:
        return option, None
    orders = possible_orders(dates)
    order, note = (option, None) if option else _choose_order(dates, orders, above)
    others = [day for day in dates if day.days(order) is None and any(day.days(o) is not None for o in ("dmy", "mdy"))]
    if sum(dates[day] for day in others) > max(1, dates.total() / 100):
        way_out = f"Pass --date-order {orders[0]}." if order not in orders else "Export again with one order of dates."
        raise InputError(f"the date {_written(others[0])} does not exist in the order {order}. {way_out}")
    return order, note


def _choose_order(dates: Counter[Date], orders: list[str], above: Sequence[Row]) -> tuple[str, str | None]:
    days = {order: sorted({d for day in dates if (d := day.days(order)) is not None}) for order in orders}
    if len({tuple(day.days(order) for day in dates) for order in orders}) == 1:
        return orders[0], None
    text = " ".join(cell for row in above for cell in row)
    if pattern := re.search(r"\b(dd?|mm?|yy)[-/.](dd?|mm?)[-/.](yy|yyyy|dd)\b", text, re.I):
        stated = "".join(field[0] for field in pattern.groups()).lower()
        if stated in orders:
            return stated, None
    example = dates.most_common(1)[0][0]
    running = [order for order in orders if any(b - a == 1 for a, b in pairwise(days[order]))]
    if len(running) > 1:
        spans = {order: days[order][-1] - days[order][0] for order in running}
        running = [order for order in running if spans[order] < 4 * min(spans.values())]
    if len(running) == 1:
        return running[0], _assumed(example, running[0], "only then does one day follow another")
    # Nobody writes the month first with dots, nor a two-digit year first except with dashes.
    usual = [o for o in orders if (o != "mdy" or example.mark != ".") and (o != "ymd" or example.mark == "-")]
    soon = (date.today() - EPOCH.date()).days + 366
    usual = [order for order in usual if days[order] and days[order][-1] <= soon] or usual
    if len({tuple(day.days(order) for day in dates) for order in usual}) == 1:
        return usual[0], _assumed(example, usual[0], "that is the custom for this spelling")
    readings = " or ".join(f"{_spoken(example, order)} ({order})" for order in usual or orders)
    raise InputError(f"the date {_written(example)} may be {readings}, and no other row settles it. Pass --date-order.")


def _written(day: Date) -> str:
    return day.mark.join(f"{field:02}" for field in day.fields)


def _spoken(day: Date, order: str) -> str:
    moment = EPOCH.date() + timedelta(day.days(order) or 0)
    return f"{moment.day} {moment:%B %Y}"


def _assumed(day: Date, order: str, reason: str) -> str:
    return f"{_written(day)} was read as {_spoken(day, order)}, since {reason}. If that is wrong, pass --date-order."
