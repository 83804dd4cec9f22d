"""What is known of a loop before its data is read."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from ident.model import Pid, Stability


class Storage(StrEnum):
    """Which scans a historian keeps, and so how the signal runs between them."""

    EVERY_SCAN = "every_scan"
    ON_CHANGE = "on_change"  # a value holds until the next
    COMPRESSED = "compressed"  # straight lines join the values


class LoopType(StrEnum):
    """What the loop controls. It is a hint, which clear data overrules."""

    FLOW = "flow"
    LEVEL = "level"
    PRESSURE = "pressure"
    TEMPERATURE = "temperature"
    ANALYSER = "analyser"
    OTHER = "other"


@dataclass(frozen=True)
class Range:
    low: float
    high: float

    @property
    def span(self) -> float:
        return self.high - self.low


USUAL_OP_RANGE = Range(0.0, 100.0)  # percent


@dataclass(frozen=True)
class LoopFacts:
    """The loop list's word on one loop. None means that the data must tell."""

    pv_range: Range | None = None
    op_range: Range | None = None
    stability: Stability | None = None
    storage: Storage | None = None
    controller: Pid | None = None
    form: str | None = None  # a preset's name or a spelled-out form, as `ident.tuning.forms.parse_form` reads it
    surge: bool = False  # a surge vessel, whose level is meant to swing
    priority: float = 1.0  # weights the loop in the fleet's ranking
    chosen: Range | None = None  # the period that the engineer wants fitted as one episode, in seconds since 1970
    type: LoopType | None = None
    slaves: tuple[str, ...] = ()  # the loops whose set-points OP moves; a loop that has some has no valve
    pv_limits: Range | None = None  # within which PV must stay; an open end is infinite
    sign: int | None = None  # of the controller's gain, by the listed action: 1 for reverse and -1 for direct
