"""Numbers and times as the report prints them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import cached_property

import numpy as np

from data.timezones import moment, parse_zone
from ident.arrays import Floats
from ident.text import readable_duration

MISSING = "\N{EN DASH}"
MOST_DIGITS = 4  # no plant model is known better, however narrow its interval
ELAPSED_BEFORE = 10 * 365 * 86400.0  # no historian is older than 1980, so earlier stamps count from a record's start
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")  # whatever the locale


def number(value: float | None, digits: int = 3) -> str:
    """At most `digits` significant digits, with an exponent only where the zeros would be hard to count.

    >>> number(0.81234), number(1234.5), number(48.0), number(2.5e-7), number(None) == MISSING
    ('0.812', '1230', '48', '2.5e-7', True)
    """
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value and not 1e-5 <= abs(value) < 1e7:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{float(mantissa):g}e{int(exponent)}"
    return np.format_float_positional(value + 0.0, precision=digits, fractional=False, trim="-")


def supported(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A value and its interval, cut to the digits that the interval supports. The ends are rounded outwards.

    >>> supported(1.80312, 1.7712, 1.8345), supported(61.7, 38.2, 97.0)
    (('1.80', '1.77', '1.84'), ('62', '38', '97'))
    """
    half = (high - low) / 2
    if not (math.isfinite(value) and 0 < half < math.inf):
        digits = 3 if half == 0 else 2
        return number(value, digits), number(low, digits), number(high, digits)
    place = _leading(half / 2)  # the last digit is worth between a twentieth and a half of `half`
    if low * high > 0 or abs(value) > half / 10:  # two digits at least: one alone could move the value by a third
        place = min(place, _leading(value) - 1)
    if value:
        place = max(place, _leading(value) - MOST_DIGITS + 1)
    # An end keeps a digit of its own, so that a gain of known sign never seems to reach zero.
    low_place, high_place = (min(place, _leading(end)) if low * high > 0 else place for end in (low, high))
    return (
        _at_place(round(value / 10.0**place), place),
        _at_place(math.floor(low / 10.0**low_place + 1e-6), low_place),
        _at_place(math.ceil(high / 10.0**high_place - 1e-6), high_place),
    )


def _leading(value: float) -> int:
    """The power of ten of the first digit."""
    return math.floor(math.log10(abs(value)))


def _at_place(steps: int, place: int) -> str:
    value = steps * 10.0**place
    return f"{value:.{max(-place, 0)}f}" if -7 <= place <= 5 else number(value, len(str(abs(steps))))


def percent(share: float | None) -> str:
    """A share in whole percent, never rounded to all or nothing.

    >>> percent(0.254), percent(0.998), percent(0.001), percent(1)
    ('25%', '>99%', '<1%', '100%')
    """
    if share is None or not math.isfinite(share):
        return MISSING
    if 0 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 else f"{round(100 * share)}%"


def duration(seconds: float | None) -> str:
    return readable_duration(seconds) if seconds is not None and math.isfinite(seconds) else number(seconds)


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit in which to count up to `seconds`, and its length in seconds."""
    return ("h", 3600.0) if seconds >= 5 * 3600 else ("min", 60.0) if seconds >= 600 else ("s", 1.0)


def capital(text: str) -> str:
    """The text with a capital. A first word that has capitals of its own, such as pH, is left alone."""
    return text[0].upper() + text[1:] if text.partition(" ")[0].islower() else text


def sentence(text: str) -> str:
    text = capital(text.strip())
    return text if not text or text[-1] in ".?!" else f"{text}."


def first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z])", text, maxsplit=1)[0]


@dataclass(frozen=True)
class Clock:
    """Prints instants in the plant's zone, and those of a record without dates as the time elapsed.

    >>> Clock("Europe/Berlin").span(1773738900, 1773739450), Clock("Europe/Berlin").instant(3725)
    ('17 Mar 2026 10:15 to 10:24', '1:02:05')
    """

    timezone: str

    @cached_property
    def _zone(self) -> tzinfo:
        return parse_zone(self.timezone)

    def local(self, time: float) -> datetime:
        return moment(time, self._zone)

    def day(self, time: float) -> str:
        if is_elapsed(time):
            return f"day {int(time // 86400) + 1}"
        local = self.local(time)
        return f"{local.day} {_MONTHS[local.month - 1]} {local.year}"

    def instant(self, time: float | None) -> str:
        if time is None:
            return MISSING
        if is_elapsed(time):
            minutes, seconds = divmod(round(abs(time)), 60)
            return f"{'-' if time < 0 else ''}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        return f"{self.day(time)} {self.local(time):%H:%M}"

    def span(self, start: float, end: float) -> str:
        first, last = self.instant(start), self.instant(end)
        if is_elapsed(start):
            return f"{first} to {last}"
        if self.day(start) == self.day(end):
            return f"{first} to {self.local(end):%H:%M}"
        return f"{first.replace(f' {self.local(end).year} ', ' ')} to {last}"

    def wall(self, times: Floats) -> Floats:
        """What the plant's clocks showed, as seconds since 1970, for a chart's axis."""
        # Clocks change on a quarter of an hour, and not twice in a week: most records need just two look-ups.
        if len(times) and np.ptp(times) < 7 * 86400 and self._offset(times.min()) == self._offset(times.max()):
            return times + self._offset(times[0])
        quarters, which = np.unique(times // 900, return_inverse=True)
        return times + np.array([self._offset(900 * quarter) for quarter in quarters])[which]

    def _offset(self, time: float) -> float:
        return (self.local(float(time)).utcoffset() or timedelta()).total_seconds()


def is_elapsed(time: float) -> bool:
    return time < ELAPSED_BEFORE
