"""A tag's samples as stored, and a loop's signals on one time grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ident.arrays import Floats, Ints, Mask, noise_level
from ident.loop import Storage


class Mode(IntEnum):
    UNKNOWN = -1
    MANUAL = 0  # any mode in which the controller does not set OP
    AUTO = 1
    CASCADE = 2  # automatic, with the set-point from elsewhere


@dataclass(frozen=True, eq=False)
class Samples:
    """One tag. Times are seconds since 1970 UTC and never fall; two values on one time are a jump.

    A bad sample is NaN. A mode tag holds the values of `Mode`.
    """

    time: Floats
    value: Floats


@dataclass(frozen=True, eq=False)
class Record:
    """A loop's signals, one value every `period` seconds from `start`. NaN marks a gap."""

    start: float
    period: float
    pv: Floats
    op: Floats
    sp: Floats | None
    mode: Ints  # values of `Mode`
    pv_stored: Mask  # true where PV is a fresh measurement, false where it was filled in between two
    storage: Storage = Storage.EVERY_SCAN  # of PV
    mode_inferred: bool = False
    op_resolution: float = 0.0  # how far a controller's OP may stray from the record: the historian's deadband

    def __len__(self) -> int:
        return len(self.pv)

    @property
    def time(self) -> Floats:
        return self.start + self.period * np.arange(len(self))

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return self.time_at(len(self) - 1)

    @property
    def automatic(self) -> Mask:
        return self.mode >= Mode.AUTO

    @property
    def manual(self) -> Mask:
        return self.mode == Mode.MANUAL

    @cached_property
    def noise(self) -> float:
        """The standard deviation of PV's measurement noise."""
        level = noise_level(self.pv[self.pv_stored])
        if self.storage is Storage.EVERY_SCAN:
            return level
        # A historian keeps the extremes of the noise: the fewer it keeps, the more they overstate it (by simulation).
        dropped = 1 - self.pv_stored.sum() / max(np.isfinite(self.pv).sum(), 1)
        return float(level / min(1 + 2 * dropped, 2.6))

    def time_at(self, index: int) -> float:
        return float(self.start + self.period * index)

    def index_at(self, time: float) -> int:
        """The first sample at or after `time`, from 0 to the record's length."""
        return int(np.clip(np.ceil((time - self.start) / self.period - 1e-3), 0, len(self)))

    def cut(self, first: int, stop: int) -> Record:
        """Samples `first` up to, but without, `stop`."""
        first = max(first, 0)
        part = slice(first, stop)
        return replace(
            self,
            start=self.time_at(first),
            pv=self.pv[part],
            op=self.op[part],
            sp=None if self.sp is None else self.sp[part],
            mode=self.mode[part],
            pv_stored=self.pv_stored[part],
        )

    def between(self, start: float, end: float) -> Record:
        """The samples from time `start` up to, but without, `end`."""
        return self.cut(self.index_at(start), self.index_at(end))
