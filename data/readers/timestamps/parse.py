"""One timestamp in any usual spelling, or as a count from some origin, taken apart but not yet placed in time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import pairwise
from statistics import median

from data.timezones import EPOCH
from data.vocabulary import squeeze

DAY = 86_400_000_000  # microseconds
EXCEL_1970 = 25569  # 1970-01-01 in a spreadsheet's count of days

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}

_WEEKDAY_NAMES = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves viernes sabado domingo "
    "lunedi martedi mercoledi giovedi venerdi sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag "
    "zondag segunda terca quarta quinta sexta"
)

_HALF = r"[ap]\.? ?m\.?(?![a-z])|上午|下午|午前|午後|오전|오후"
_ZONE = r"(?:(?:utc|gmt) ?)?[+-]\d\d?(?::?\d\d)?|z|[a-z]{3,4}"
_AFTER = rf" ?(?P<half>{_HALF})? ?(?:uhr)?(?P<zone>{_ZONE})?(?: ?(?:\[.*\]|\(.*\)|[a-z]{{3,4}}))?"
_CLOCK = r"(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?)(?:(?P<mark>[.,;:])(?P<f>\d+))?)?"
_FORMS = tuple(
    re.compile(pattern, re.I | re.A)
    for pattern in (
        rf"(?P<date>.*?)(?P<early>{_HALF})? ?(?<!\d){_CLOCK}{_AFTER}(?P<late> .*\d\d)?",
        r"(?P<date>\d+[-/.]\w+[-/.]\d+)[ T_-]+(?P<h>\d\d?)[-.h_](?P<m>\d\d)(?:[-.m_](?P<s>\d\d)s?"
        rf"(?:[.,](?P<f>\d+))?)?{_AFTER}",
        r"(?P<date>[12]\d{7}) (?P<h>\d)(?P<m>\d\d)(?P<s>\d\d)(?:[.,](?P<f>\d+))?",
        rf"(?P<date>[12]\d{{7}})(?! \d{{4}}$)[ T_-]?(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)?(?:[.,]?(?P<f>\d+))?{_AFTER}",
        r"(?P<date>\d{4} \d\d? \d\d?|\d+[-/.]\w+[-/.]\d+) (?P<h>\d\d?) (?P<m>\d\d?)"
        r"(?: (?P<s>\d\d?)(?:[.,](?P<f>\d+))?)?",
    )
)
_DURATION = re.compile(r"(?:(\d{1,5})(?: days?,? |d ?|\.))?(\d{1,6}):(\d\d)(?::(\d\d))?(?:[.,](\d+))?", re.A)
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/. 年])\s?(\d\d?)[-/. 月]\s?(\d{4}|\d\d?)日?", re.A)
_WEEKDAY = re.compile(r"^([^\W\d]{2,10})\.?,? (?=\d{1,4}[-/. ]+(\d\d?[-/.]|[^\W\d])|[^\W\d])")
_DUMMY = re.compile(r" (?:00?:00(?::00(?:\.0+)?)?|12:00:00 AM)(?= \d)| (?:1899-12-3[01]|1900-01-01)(?= \d)", re.I)


@dataclass(frozen=True)
class Date:
    fields: tuple[int, int, int]  # as written
    order: str | None  # None where the spelling leaves it open
    mark: str = ""
    short_year: bool = False

    def days(self, order: str | None) -> int | None:
        """Days since 1970, or None if there is no such date."""
        order = self.order or order
        if order is None or (order == "ymd" and self.fields[2] > 31):
            return None
        year, month, day = (self.fields[order.index(letter)] for letter in "ymd")
        if year < 100:
            year += 1900 if year >= 69 else 2000
        try:
            return (date(year, month, day) - EPOCH.date()).days
        except ValueError:
            return None


@dataclass(frozen=True)
class Stamp:
    date: Date | None  # None for a clock reading or a duration
    micros: int | None  # since midnight; None for a date alone
    zone: str = ""
    two_fields: bool = False  # 09:30, which without a date may be hours or minutes


@lru_cache(maxsize=4096)
def parse_date(text: str) -> Date | None:
    text = re.sub(r"(?<=\d)(T|st|nd|rd|th)\b|\b(at|de|um)\b", "", text).strip(" ,_:-.@")
    if (match := _WEEKDAY.match(text)) and f" {squeeze(match[1])}" in f" {_WEEKDAY_NAMES}":  # whole or shortened
        text = text[match.end() :]
    if match := _NUMERIC_DATE.fullmatch(text):
        first, mark, second, third = match.groups()
        if (len(first) == 4) + (len(third) == 4) > 1 or (len(first) < 4 and (len(third) == 1 or mark == " ")):
            return None
        fields = (int(first), int(second), int(third))
        return Date(fields, "ymd" if len(first) == 4 else None, mark, len(first) < 4 and len(third) < 4)
    if re.fullmatch(r"[12]\d{7}", text, re.A):
        return Date((int(text[:4]), int(text[4:6]), int(text[6:])), "ymd")
    parts = re.findall(r"[0-9]+|[^\W\d_]+", text)
    named = [i for i, part in enumerate(parts) if not (part.isascii() and part.isdigit())]
    if len(parts) != 3 or named not in ([0], [1]) or not (month := _MONTHS.get(squeeze(parts.pop(named[0])))):
        return None
    day, year = reversed(parts) if len(parts[0]) == 4 else parts
    return Date((int(year), month, int(day)), "ymd") if len(year) in (2, 4) and len(day) < 3 else None


def parse_stamp(text: str) -> Stamp | None:
    if not 4 <= len(text) <= 100:
        return None
    text = _DUMMY.sub("", " ".join(text.split()))
    if match := re.fullmatch(r"(\d{9,10}):(\d{1,9})", text, re.A):  # seconds since 1970, and nanoseconds
        return Stamp(Date((1970, 1, 1), "ymd"), int(match[1]) * 10**6 + int(match[2]) // 1000, "Z")
    if match := re.fullmatch(r"([2-7]\d{4})(?:\.0)? (0(?:[.,]\d+)?(?:e-\d+)?)", text, re.A | re.I):  # a spreadsheet's
        days = int(match[1]) - EXCEL_1970 + float(match[2].replace(",", "."))
        return Stamp(Date((1970, 1, 1), "ymd"), round(days * DAY / 1000) * 1000)
    if match := _DURATION.fullmatch(text):
        return _duration(*match.groups())
    for form in _FORMS:
        if (match := form.fullmatch(text)) and (stamp := _stamp(match.groupdict())):
            return stamp
    day = parse_date(text)
    return Stamp(day, None) if day else None


def _duration(days: str | None, first: str, second: str, third: str | None, fraction: str | None) -> Stamp | None:
    if int(second) > 59 or int(third or 0) > 60:
        return None
    if third is None and fraction:  # minutes and seconds
        return Stamp(None, (int(first) * 60 + int(second)) * 10**6 + _micros(fraction))
    seconds = ((int(days or 0) * 24 + int(first)) * 60 + int(second)) * 60 + int(third or 0)
    return Stamp(None, seconds * 10**6 + _micros(fraction), two_fields=third is None)


def _stamp(parts: dict[str, str | None]) -> Stamp | None:
    written = ((parts["date"] or "") + (parts.get("late") or "")).strip()
    day = parse_date(written) if written else None
    hour, minute, second = (int(parts[name] or 0) for name in "hms")
    if (half := (parts.get("half") or parts.get("early") or "").lower()) and hour <= 12:
        hour = hour % 12 + (12 if half[0] == "p" or half in ("下午", "午後", "오후") else 0)
    if (written and not day) or minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        return None
    fraction = parts["f"]
    if fraction and parts.get("mark") in (";", ":"):  # a count of milliseconds, not always padded
        fraction = fraction.zfill(3)
    return Stamp(day, ((hour * 60 + minute) * 60 + second) * 10**6 + _micros(fraction), parts.get("zone") or "")


def _micros(fraction: str | None) -> int:
    return int((fraction or "")[:6].ljust(6, "0"))


@dataclass(frozen=True)
class Scale:
    name: str
    low: float  # the numbers that it gives for the years from about 1980 to 2080
    high: float
    unit: float  # seconds
    origin: float = 0.0  # the number for 1970
    local: bool = False  # a clock reading, rather than UTC
    resolution: float = 1e-6  # seconds; what a double, or the exporter, can tell apart


SCALES = (
    Scale("spreadsheet days", 29e3, 66e3, 86400, EXCEL_1970, local=True, resolution=1e-3),
    Scale("MATLAB days", 723e3, 760e3, 86400, 719529, local=True, resolution=1e-3),
    Scale("seconds since 1970", 3e8, 3.5e9, 1),
    Scale("spreadsheet days times a million", 29e9, 66e9, 0.0864, EXCEL_1970 * 1e6, local=True, resolution=1e-3),
    Scale("milliseconds since 1970", 3e11, 3.5e12, 1e-3),
    Scale("digits from year to second", 1.98e13, 2.08e13, 0),
    Scale("microseconds since 1970", 3e14, 3.5e15, 1e-6),
    Scale("Windows file time", 1.19e17, 1.52e17, 1e-7, 116444736e9, resolution=1e-4),
    Scale(".NET ticks", 6.24e17, 6.57e17, 1e-7, 621355968e9, local=True, resolution=1e-4),
    Scale("nanoseconds since 1970", 7e17, 3.5e18, 1e-9),
)
_LONGEST_STEP = 0.042  # days; a count that moves by more than an hour a row is elapsed time that began late


def recognise_scale(numbers: Sequence[float], heading: str, unit: float | None) -> Scale | None:
    """The count of dates that these numbers belong to, or None for elapsed time.

    `unit` is the one that the header or the user states, in seconds.
    """
    if not numbers:
        return None
    middle = median(numbers)
    scale = next((scale for scale in SCALES if scale.low <= middle <= scale.high), None)
    if scale is None or sum(scale.low <= number <= scale.high for number in numbers) < 0.9 * len(numbers):
        return None
    # A logger's count of milliseconds reaches the range of seconds since 1970 within four days.
    # WinCC's Time_ms is the one heading known to be wrong.
    if unit and scale.unit not in (unit, 0.0864) and scale.low < 1e11:
        return None
    if scale.unit == 86400:
        steps = [abs(b - a) for a, b in pairwise(numbers[:100]) if a != b]
        whole = all(number.is_integer() for number in numbers)
        if ((steps and median(steps) > _LONGEST_STEP) or whole) and not re.search("dat", heading, re.I):
            return None
    return scale
