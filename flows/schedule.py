"""The schedule of `loopsift serve`."""

from __future__ import annotations

from zoneinfo import ZoneInfo

from prefect.schedules import Cron, Schedule
from tzlocal import get_localzone_name

from data.errors import InputError
from data.timezones import parse_zone


def cron_schedule(cron: str, timezone: str | None) -> Schedule:
    """In the plant's zone where that has a name, else by this machine's clock."""
    zone = parse_zone(timezone) if timezone else None
    name = zone.key if isinstance(zone, ZoneInfo) else "UTC" if str(zone) == "UTC" else get_localzone_name() or "UTC"
    try:
        return Cron(cron, timezone=name)
    except ValueError:
        raise InputError(
            f"--cron '{cron}' is not a cron expression. Give minute, hour, day, month and weekday in quotes: "
            '"0 6 * * *" is every day at six.'
        ) from None
