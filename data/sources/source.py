"""What a live source must do, and the ways in which it can fail."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import ClassVar

from data.readers.cells import Row
from data.readers.options import ReadOptions
from data.sources.settings import SourceSettings


class PullError(Exception):
    """Its message names the cause and the way out."""


class TagError(PullError):
    """This tag cannot be read; others may."""


class SourceError(PullError):
    """No tag can be read, and trying again will not help."""


class PassingError(PullError):
    """Worth another try, after `wait` seconds if the server names them."""

    def __init__(self, message: str, wait: float = 0.0) -> None:
        super().__init__(message)
        self.wait = wait


@dataclass(frozen=True)
class Cursor:
    """What has been pulled of one tag, in seconds since 1970."""

    asked_from: float
    asked_until: float
    reached: float  # later samples may still be filled in; usually the newest good one
    terms: str | None  # the source's at the time; None from before they were kept


class Source(ABC):
    """Making one checks its settings and contacts nothing."""

    SETTINGS: ClassVar[tuple[str, ...]]  # beyond those that all sources share
    TERMS: ClassVar[tuple[str, ...]] = ()  # those of them that say what is asked for a tag
    USERS_TABLE: ClassVar[bool] = False  # the user decides on the columns, so the reading options and notes apply

    place: str  # the server, without any secret

    def __init__(self, settings: SourceSettings) -> None:
        self.settings = settings
        self.header: Row = ["time", "value", "quality"]  # of the rows that `read` gives

    @cached_property
    def name(self) -> str:
        return self.settings.text("name") or self.place

    @property
    def terms(self) -> str:
        """All settings that decide which samples a tag gives. Mode codes are applied later, to what is stored."""
        options = replace(self.options, modes=None) if self.USERS_TABLE else ReadOptions()
        given = {name: value for name, value in vars(options).items() if value is not None}
        return json.dumps(
            given | {key: self.settings.text(key).split() for key in self.TERMS if self.settings.text(key)}
        )

    @property
    def options(self) -> ReadOptions:
        return self.settings.options

    @abstractmethod
    def read(self, tag: str, start: datetime, end: datetime, *, with_earlier: bool) -> list[Row]:
        """All of a tag's samples from `start` up to, but without, `end`, oldest first, spelled as in a file.

        With `with_earlier` the last sample before `start` leads, so that a value that never changes is known.
        Connects if need be. Raises a `PullError` rather than return a part.
        """

    @abstractmethod
    def close(self) -> None:
        """Drop the connection. A later `read` makes a new one."""


def stamp_text(moment: datetime) -> str:
    """A moment in UTC."""
    return moment.replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"
