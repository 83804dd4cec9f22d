"""Time zones, their clock changes, and instants as seconds since 1970."""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from data.errors import InputError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(\d\d?)(?::?([0-5]\d))?", re.I)
_PROBE = 7 * 86400  # seconds; no zone in use changes its clock twice within a week


@dataclass(frozen=True)
class ClockChange:
    """At the instant `at` the zone's offset goes from `before` to `after`. All in seconds."""

    at: int
    before: int
    after: int

    @property
    def repeats(self) -> bool:
        return self.after < self.before

    @property
    def window(self) -> tuple[int, int]:
        """The clock readings that occur twice, or never."""
        return self.at + min(self.before, self.after), self.at + max(self.before, self.after)


@lru_cache(maxsize=64)
def parse_zone(name: str) -> tzinfo:
    """A zone from its IANA name, or a fixed offset such as +01:00."""
    name = name.strip()
    if name.lower() in ("utc", "z", "gmt"):
        return UTC
    if (match := _OFFSET.fullmatch(name)) and int(match[2]) <= 14:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        known = {zone.lower(): zone for zone in sorted(available_timezones())}
    wanted = name.lower().replace(" ", "_")
    if wanted in known:
        return ZoneInfo(known[wanted])
    near = [key for key in known if key.endswith("/" + wanted)] or difflib.get_close_matches(wanted, known, 2, 0.75)
    hint = f" Did you mean {' or '.join(known[key] for key in near)}?" if near else ""
    raise InputError(f"--timezone '{name}' is unknown.{hint} Give a name such as Europe/Berlin, or UTC, or +01:00.")


def offset_at(zone: tzinfo, instant: int) -> int:
    return int((moment(instant, zone).utcoffset() or timedelta()).total_seconds())


def clock_changes(zone: tzinfo, start: int, end: int) -> list[ClockChange]:
    """The zone's changes between two instants, and up to a week beyond them."""
    changes = []
    for low in range(start - 86400, end + 86400, _PROBE):
        high = low + _PROBE
        before, after = offset_at(zone, low), offset_at(zone, high)
        if before != after:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset_at(zone, middle) == before else (low, middle)
            changes.append(ClockChange(high, before, after))
    return changes


def moment(seconds: float, zone: tzinfo = UTC) -> datetime:
    """Unlike `datetime.fromtimestamp`, this works before 1970 on Windows."""
    return (EPOCH + timedelta(seconds=seconds)).astimezone(zone)
