"""One row of the loop list."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from ident.loop import LoopFacts
from ident.signals.record import LoopSamples, Samples


@dataclass(frozen=True)
class Loop:
    name: str
    pv: str
    op: str
    sp: str | None = None
    mode: str | None = None
    area: str = ""
    description: str = ""
    unit: str = ""
    facts: LoopFacts = field(default_factory=LoopFacts)
    modes: str | None = None  # this loop's mode codes, spelled as for --modes; they win over its source's
    position: str | None = None  # the valve's measured position
    running: str | None = None  # zero or off while the equipment is stopped
    disturbances: tuple[str, ...] = ()  # tags that also move PV

    @property
    def own_tags(self) -> tuple[str, ...]:
        """Those of the controller itself."""
        return tuple(tag for tag in (self.pv, self.op, self.sp, self.mode) if tag)

    @property
    def tags(self) -> tuple[str, ...]:
        further = (tag for tag in (self.position, self.running, *self.disturbances) if tag)
        return tuple(dict.fromkeys((*self.own_tags, *further)))

    def samples(self, values: Callable[[str], Samples], mode: Samples | None) -> LoopSamples:
        """The loop's signals, each in its role. `values` gives a tag's."""
        sp, position, running = (values(tag) if tag else None for tag in (self.sp, self.position, self.running))
        disturbances = {tag: values(tag) for tag in self.disturbances}
        return LoopSamples(values(self.pv), values(self.op), sp, mode, position, running, disturbances)


@dataclass(frozen=True)
class LoopList:
    loops: tuple[Loop, ...]
    problems: tuple[str, ...] = ()  # one message for each loop that is left out
    notes: tuple[str, ...] = ()
