"""What a user may say about how a source is to be read."""

from __future__ import annotations

import codecs
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from data.errors import InputError
from data.modes import parse_modes
from data.readers.quality import parse_quality
from data.timezones import parse_zone

SECONDS_PER_UNIT = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class ReadOptions:
    """None leaves the matter to the data. A value that cannot be used raises `InputError` here."""

    timezone: str | None = None
    date_order: str | None = None
    quality: str | None = None
    modes: str | None = None
    time: str | None = None  # a column's name, or its position counted from 1
    time_unit: str | None = None
    sample_period: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        _one_of("--date-order", self.date_order, DATE_ORDERS)
        _one_of("--time-unit", self.time_unit, tuple(SECONDS_PER_UNIT))
        _one_of("--decimal", self.decimal, (".", ","))
        if self.sample_period is not None and not (math.isfinite(self.sample_period) and self.sample_period >= 1e-6):
            raise InputError(f"--sample-period is {self.sample_period}. Give the seconds between rows, above zero.")
        if self.timezone is not None:
            parse_zone(self.timezone)
        if self.quality is not None:
            parse_quality(self.quality)
        if self.modes is not None:
            parse_modes(self.modes)
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except LookupError:
                raise InputError(f"--encoding '{self.encoding}' is unknown. Try utf-8, cp1252 or gbk.") from None

    def same_clock(self, other: ReadOptions) -> bool:
        """Whether both place a time stamp without an offset at the same instant."""
        ours, theirs = ((parse_zone(each.timezone or "UTC"), each.date_order) for each in (self, other))
        return ours == theirs

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> ReadOptions:
        """The options among a source's settings, spelled with hyphens or underscores. Other keys are passed over."""
        given = {key.replace("-", "_"): value for key, value in settings.items() if value is not None}
        values: dict[str, Any] = {name: str(given[name]) for name in OPTION_NAMES if name in given}
        if isinstance(given.get("modes"), Mapping):
            values["modes"] = ",".join(f"{code}={mode}" for code, mode in given["modes"].items())
        values |= {name: values[name].lower() for name in ("date_order", "time_unit") if name in values}
        if "sample_period" in values:
            try:
                values["sample_period"] = float(values["sample_period"])
            except ValueError:
                raise InputError(f"sample_period is '{values['sample_period']}'. Give a number of seconds.") from None
        return cls(**values)


OPTION_NAMES = tuple(field.name for field in fields(ReadOptions))


def _one_of(option: str, value: str | None, allowed: tuple[str, ...]) -> None:
    if value is not None and value not in allowed:
        raise InputError(f"{option} is '{value}'. Give one of: {' '.join(allowed)}")
