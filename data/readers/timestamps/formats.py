"""How a table spells its times, by its values and by what its headings say.

DuckDB reads the usual spellings, which keeps large files out of Python. Any other is read here, one by one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo

from duckdb import DuckDBPyConnection

from data.errors import InputError
from data.readers.cells import Row, excerpt
from data.readers.layout.header import ColumnHeader, Header
from data.readers.numbers import NumberStyle, is_number
from data.readers.options import SECONDS_PER_UNIT, ReadOptions
from data.readers.sql import literal
from data.readers.timestamps.date_order import open_dates
from data.readers.timestamps.parse import DAY, Scale, parse_stamp, recognise_scale
from data.timezones import EPOCH, parse_zone
from data.vocabulary import Word, seconds_per

# Hours ahead of UTC. CST and IST mean several zones, so they need --timezone.
_ABBREVIATIONS = {
    name: hours
    for hours, names in {
        0: "Z UTC GMT WET", 1: "CET MEZ WEST BST", 2: "CEST MESZ EET SAST", 3: "EEST MSK", 8: "SGT HKT AWST",
        9: "JST KST", 10: "AEST", 11: "AEDT", 12: "NZST", 13: "NZDT", -4: "EDT", -5: "EST CDT", -6: "MDT",
        -7: "MST PDT", -8: "PST AKDT", -9: "AKST",
    }.items()
    for name in names.split()
}  # fmt: skip


@dataclass(frozen=True)
class TimeFormat:
    description: str
    sql: Callable[[str], str]  # a TIMESTAMP from the stamp's text, or NULL where `read` must try
    read: Callable[[str], tuple[int, bool] | None]  # microseconds since 1970, and whether that is local time
    local: bool = False  # of what `sql` gives
    elapsed: bool = False
    wraps: bool = False  # a clock reading without a date, which starts again at midnight
    note: str | None = None
    unit: float = 1.0  # seconds in one count of an elapsed time


def settle_times(
    stamps: Sequence[str],
    above: Sequence[Row],
    column: ColumnHeader,
    style: NumberStyle,
    order: str | None,
    options: ReadOptions,
    connection: DuckDBPyConnection,
) -> TimeFormat:
    """The format of these sample stamps."""
    numbers = [number for text in stamps if is_number(text) and (number := style.parse(text)) is not None]
    if len(numbers) > len(stamps) / 2:
        unit = SECONDS_PER_UNIT[options.time_unit] if options.time_unit else stated_unit(stamps, above, column)
        scale = recognise_scale(numbers, column.heading, unit)
        if scale is None:
            note = "The time column states no unit and was read as seconds. If it is not, pass --time-unit."
            counted = count_in(unit or 1.0, f"elapsed time in units of {unit or 1:g} s", style, None if unit else note)
            return replace(counted, unit=unit or 1.0)
        if scale.unit:
            return _counted(_as_printed(scale, stamps), style)
    parsed = [stamp for text in stamps if (stamp := parse_stamp(text))]
    if not parsed:
        example = excerpt(stamps[0]) if stamps else "nothing"
        raise InputError(f"the time column holds {example}, which is no known spelling of a time. Check --time.")
    if sum(stamp.date is None for stamp in parsed) > len(parsed) / 2:
        return _clock_readings(stamps, first_day(stamps, above, order or options.date_order), column, options)
    zone = parse_zone(options.timezone) if options.timezone else None

    def read(text: str) -> tuple[int, bool] | None:
        stamp = parse_stamp(text)
        days = stamp.date.days(order) if stamp and stamp.date else None
        if stamp is None or days is None:
            return None
        micros = days * DAY + (stamp.micros or 0)
        offset = zone_offset(stamp.zone, micros, zone) if stamp.zone else None
        return (micros, True) if offset is None else (micros - offset * 10**6, False)

    known = {text: found for text in stamps if (found := read(text))}
    local = sum(found[1] for found in known.values()) > len(known) / 2
    patterns = proven_patterns(known, local, order, connection)

    def sql(stamp: str) -> str:
        return f"coalesce({', '.join(p.replace('{}', stamp) for p in patterns)})" if patterns else "NULL::TIMESTAMP"

    spelled = f"times like {excerpt(next(iter(known), stamps[0]))}"
    return TimeFormat(spelled + (f" ({order})" if open_dates(stamps[:5]) else ""), sql, read, local)


def zone_offset(name: str, micros: int, zone: tzinfo | None) -> int | None:
    """Seconds ahead of UTC, or None where the user's zone must tell."""
    if name[-1].isdigit():
        try:
            return int((parse_zone(name).utcoffset(None) or timedelta()).total_seconds())
        except InputError:
            return None
    if zone and 0 < micros < 10**16:
        clock = datetime.fromtimestamp(micros // 10**6, UTC)
        for moment in (clock.replace(tzinfo=zone, fold=fold) for fold in (0, 1)):
            if moment.tzname() == name.upper():
                return int((moment.utcoffset() or timedelta()).total_seconds())
    if name.upper() in _ABBREVIATIONS:
        return _ABBREVIATIONS[name.upper()] * 3600
    if zone is None:
        raise InputError(f"the timestamps name the time zone '{name}', which is ambiguous. Pass --timezone.")
    return None


def _as_printed(scale: Scale, stamps: Sequence[str]) -> Scale:
    """A count of days cut to a few decimals stands for whole seconds, or tenths."""
    if not scale.local or scale.resolution != 1e-3:
        return scale
    step = scale.unit * 10.0 ** -max(len(re.split("[.,]", text + ".")[1]) for text in stamps)
    return replace(scale, resolution=1.0 if step > 0.05 else 0.1 if step > 0.005 else 0.01 if step > 5e-4 else 1e-3)


def _counted(scale: Scale, style: NumberStyle) -> TimeFormat:
    def sql(stamp: str) -> str:
        steps = f"round(({style.sql(stamp)} - {scale.origin:.17e}) * {scale.unit / scale.resolution:.17e})"
        micros = f"try_cast(least(greatest(coalesce({steps}, 1e30), -1e30), 1e30) AS BIGINT)"
        return f"try(make_timestamp({micros} * {round(scale.resolution * 1e6)}))"

    return TimeFormat(f"time in {scale.name}", sql, lambda text: None, scale.local)


def count_in(seconds: float, description: str, style: NumberStyle, note: str | None = None) -> TimeFormat:
    """Elapsed time, in units of so many seconds."""
    counted = _counted(Scale("", 0, 0, seconds), style)
    return replace(counted, description=description, elapsed=True, note=note)


def _clock_readings(stamps: Sequence[str], day: int | None, column: ColumnHeader, options: ReadOptions) -> TimeFormat:
    divisor = 1
    if all(stamp.two_fields for text in stamps if (stamp := parse_stamp(text))):
        stated = re.search(r"(hh?):mm|mm:ss", f"{column.heading} {column.unit}", re.I)
        if not stated and not options.time_unit:
            raise InputError(
                f"the time {excerpt(stamps[-1])} may be hours and minutes, or minutes and seconds. "
                "Pass --time-unit with the unit of its last field: min or s."
            )
        divisor = 60 if options.time_unit == "s" or (stated and not stated[1] and not options.time_unit) else 1

    def read(text: str) -> tuple[int, bool] | None:
        stamp = parse_stamp(text)
        if stamp is None or stamp.micros is None:
            return None
        return (day or 0) * DAY + stamp.micros // divisor, day is not None

    if divisor > 1 or any(re.fullmatch(r"\d+:\d\d[.,]\d+", text) for text in stamps[:3]):  # no hour, so no clock
        day = None
    note = f"The times have no date of their own, and count from {EPOCH.date() + timedelta(day or 0)}."
    spelled, dated = f"times like {excerpt(stamps[-1])}", day is not None
    return TimeFormat(spelled, lambda _: "NULL::TIMESTAMP", read, local=dated, elapsed=not dated, wraps=True, note=note)


_FIELDS = {"d": "%d", "m": "%m"}
_MOST_FORMATS = 3


def _pattern(text: str, order: str | None) -> str | None:
    # A cast to TIMESTAMP drops an offset, so each cast is held to its own ending.
    if re.fullmatch(r"\d{4}-\d\d-\d\d[T ][\d:.]+Z", text):
        return "CASE WHEN suffix({}, 'Z') THEN try_cast({} AS TIMESTAMP) END"
    if re.fullmatch(r"\d{4}-\d\d-\d\d[T ][\d:.]+[+-]\d\d(:?\d\d)?", text):
        ending = r"':\d\d(\.\d+)?[+-]\d\d(:?\d\d)?$'"
        return (
            f"CASE WHEN regexp_matches({{}}, {ending}) THEN make_timestamp(epoch_us(try_cast({{}} AS TIMESTAMPTZ))) END"
        )
    match = re.fullmatch(
        r"(\d+)([-/. ])(\d+|[A-Za-z]{3})\2(\d+)([T ,]+)\d\d?([:.])\d\d(\6\d\d)?(?:([.,;:])(\d+))?( ?[AP]M)?( UTC)?",
        text,
    )
    if not match:
        return None
    first, mark, second, third, gap, colon, seconds, point, fraction, half, zone = match.groups()
    order = "ymd" if len(first) == 4 else "dmy" if second.isalpha() else order or "dmy"
    year = "%Y" if len(first if order == "ymd" else third) == 4 else "%y"
    fields = {**_FIELDS, "y": year, **({"m": "%b"} if second.isalpha() else {})}
    spelled = mark.join(fields[letter] for letter in order) + gap + ("%I" if half else "%H") + colon + "%M"
    spelled += (colon + "%S" if seconds else "") + (point + ("%n" if len(fraction) > 6 else "%f") if point else "")
    spelled += (half[:-2] + "%p" if half else "") + (zone or "")
    return f"try_strptime({{}}, {literal(spelled)})::TIMESTAMP"


def proven_patterns(
    known: dict[str, tuple[int, bool]], local: bool, order: str | None, connection: DuckDBPyConnection
) -> list[str]:
    """Expressions, with {} for the stamp, that read the commonest spellings and never disagree with `known`."""
    found = Counter(_pattern(text, order) for text, (_, is_local) in known.items() if is_local == local)
    patterns = [pattern for pattern, _ in found.most_common(_MOST_FORMATS) if pattern]
    if not patterns:
        return []
    listed = ", ".join(f"epoch_us({pattern.replace('{}', 'stamp')})" for pattern in patterns)
    rows = connection.execute(f"SELECT stamp, {listed} FROM unnest(?::VARCHAR[]) t(stamp)", [list(known)]).fetchall()
    return [
        p for i, p in enumerate(patterns, 1) if all(row[i] is None or (row[i], local) == known[row[0]] for row in rows)
    ]


_ZONE_NAME = re.compile(
    r"(?<![a-z])(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?(?![a-z])|\b[a-z]+(?:/[a-z_]+)+|\b[cew]et\b", re.I
)
_ZONE_LINE = re.compile(
    r"(?:time ?zone|zeitzone)\W[\s:=]*(.+)|time(?:stamp)?s (?:are )?(?:in )?((?:utc|gmt)\S*)$", re.I
)
_UNIT_LINE = re.compile(r"\W*time ?units?\W+(.+)", re.I)


def _lines(above: Sequence[Row]) -> list[str]:
    return [" ".join(filter(None, row)) for row in above]


def stated_zone(header: Header, column: ColumnHeader, sample: Sequence[Row], unknown: list[str]) -> str | None:
    """The zone in the time column's heading, a line above the table, or a column that holds one zone throughout.

    A statement that names no known zone, such as Windows' "(UTC+01:00) Berlin", is added to `unknown`.
    """
    named = [match[0] for text in (column.heading, column.unit) if (match := _ZONE_NAME.search(text))]
    said = [match[1] or match[2] for line in _lines(header.preamble) if (match := _ZONE_LINE.search(line))]
    for index, other in enumerate(header.columns):
        if (
            other.label.bare is Word.ZONE
            and len(cells := {cell for row in sample for cell in row[index : index + 1]}) == 1
        ):
            said += filter(None, cells)
    zone = next(filter(_is_zone, named + said), None)
    unknown += [] if zone else said
    return zone


def _is_zone(name: str) -> bool:
    with suppress(InputError):
        return bool(parse_zone(name))
    return False


def stated_unit(stamps: Sequence[str], above: Sequence[Row], column: ColumnHeader) -> float | None:
    """Seconds in the unit of an elapsed time: from its cells, its heading, or a line above the table."""
    written = {text.rpartition(" ")[2] for text in stamps if " " in text and is_number(text)}
    units = {seconds for unit in written if (seconds := seconds_per(unit))}
    if len(units) > 1:
        raise InputError(f"the time column mixes the units {' and '.join(sorted(written))}. Export it in one unit.")
    said = [seconds_per(match[1]) for line in _lines(above) if (match := _UNIT_LINE.fullmatch(line))]
    return next(filter(None, [*units, column.time_unit, *said]), None)


def first_day(stamps: Sequence[str], above: Sequence[Row], order: str | None) -> int | None:
    """The date of the first row, or the one that the lines above give as the date or start, if it is beyond doubt."""
    stated = [
        match[2]
        for line in _lines(above)
        if (match := re.fullmatch(r"\W*(date|datum|start ?(?:date|time)?)\W+(.+)", line, re.I))
    ]
    for text in (stamps[0], *stated):
        if (stamp := parse_stamp(text)) and stamp.date:
            days = {stamp.date.days(candidate) for candidate in ([order] if order else ["dmy", "mdy"])} - {None}
            return days.pop() if len(days) == 1 else None
    return None
