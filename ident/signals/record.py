"""A tag's samples as stored, and a loop's signals on one time grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from ident.arrays import Floats, Ints, Mask
from ident.loop import USUAL_OP_RANGE, Storage

CREEP = 0.75  # of the shorter of two holds; set on simulated historians, so that dead times do not come out short


def _unset() -> Mask:
    return np.zeros(0, bool)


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
class LoopSamples:
    """A loop's tags. `running` is zero while the equipment is stopped, and `disturbances` go by their tags' names."""

    pv: Samples
    op: Samples
    sp: Samples | None = None
    mode: Samples | None = None
    position: Samples | None = None
    running: Samples | None = None
    disturbances: Mapping[str, Samples] = field(default_factory=dict)

    @property
    def tags(self) -> tuple[Samples | None, ...]:
        return self.pv, self.op, self.sp, self.mode, self.position, self.running, *self.disturbances.values()


@dataclass(frozen=True, eq=False)
class Record:
    """A loop's signals, one value every `period` seconds from `start`. NaN marks a gap.

    The fields from `noise` on are facts about the signals, which `ident.signals.facts` works out. Read them here, and
    never decide one again. A part that is cut out keeps the facts of the whole.
    """

    start: float
    period: float
    pv: Floats
    op: Floats
    sp: Floats | None
    mode: Ints  # values of `Mode`
    pv_stored: Mask  # true where PV is a fresh measurement, false where it was filled in between two
    storage: Storage = Storage.EVERY_SCAN  # of PV
    op_resolution: float = 0.0  # how far a controller's OP may stray from the record: the historian's deadband
    pv_resolution: float = 0.0  # the same for PV; 0 if it was stored at every scan
    pv_scans: int = 1  # from one measurement of PV to the next, if it has a slower clock than the record
    op_scans: int = 1  # the same for OP
    position: Floats | None = None  # of the valve, as measured; in OP's units and timing once the facts are known
    disturbances: Mapping[str, Floats] = field(default_factory=dict)
    running: Floats | None = None  # as its tag says

    noise: float = 0.0  # the standard deviation of PV's measurement noise
    stored_noise: float = 0.0  # the same on the stored values: larger where a historian keeps only the extremes
    op_span: float = USUAL_OP_RANGE.span  # of the listed range, or else as OP's values suggest
    dead_band: float | None = None  # that the measured position shows
    mode_inferred: bool = False
    frozen: Mask = field(default_factory=_unset)  # PV repeats one value, however briefly
    off_scale: Mask = field(default_factory=_unset)  # the part of that with a sound transmitter at its range's end
    spikes: Mask = field(default_factory=_unset)
    at_low: Mask = field(default_factory=_unset)  # OP is at a limit, in any mode
    at_high: Mask = field(default_factory=_unset)
    stopped: Mask = field(default_factory=_unset)  # the equipment is not running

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

    @property
    def scan(self) -> float:
        """Seconds from one measurement of PV to the next."""
        return self.period * self.pv_scans

    @property
    def good(self) -> Mask:
        """PV and OP are both on record."""
        return np.isfinite(self.pv) & np.isfinite(self.op)

    @property
    def saturated(self) -> Mask:
        """The controller holds OP at a limit."""
        return (self.at_low | self.at_high) & self.automatic

    @property
    def controlling(self) -> Mask:
        """OP follows the controller's equation: in automatic, on a live measurement, and off the limits."""
        return self.automatic & self.good & ~self.frozen & ~self.saturated & ~self.stopped

    @property
    def smooth_pv(self) -> Floats:
        """PV without the lag of storage on change: a held value creeps towards the next, by up to the deadband.

        It does so at the end of the hold, at about the pace that follows. A long hold before a quick change was a
        rest, and to creep through all of it would make PV answer before its cause.
        """
        return self._crept(self.pv, self.pv_stored, self.pv_resolution)

    @property
    def smooth_op(self) -> Floats:
        """The same for a controller's OP. Left to lag while PV does not, it would make the dead time look short."""
        changed = np.diff(self.op, prepend=np.nan) != 0
        return self._crept(self.op, changed | ~self.automatic | self.saturated, self.op_resolution)

    def _crept(self, held: Floats, fresh: Mask, deadband: float) -> Floats:
        stored = np.flatnonzero(fresh & np.isfinite(held))
        if self.storage is not Storage.ON_CHANGE or len(stored) < 2:
            return held
        gaps, values = np.diff(stored), held.copy()
        change = np.repeat(np.clip(np.diff(held[stored]), -deadband, deadband), gaps)
        takes = np.repeat(CREEP * np.minimum(gaps, np.r_[gaps[1:], gaps[-1]]), gaps)
        until = np.repeat(stored[1:], gaps) - np.arange(stored[0], stored[-1])
        values[stored[0] : stored[-1]] += change * np.maximum(1 - until / takes, 0)
        return values

    @property
    def timing_doubt(self) -> float:
        """The width, in seconds, of the interval in which OP's moves lie, beyond the scan that any move takes.

        A move is known only to lie between two samples of its tag. The doubts of many moves average out.
        """
        known = np.flatnonzero(np.isfinite(self.op))
        weights, scans = np.diff(self.op[known]) ** 2, np.diff(known) + self.op_scans - 2
        return float(self.period * np.linalg.norm(weights * scans) / weights.sum()) if weights.any() else 0.0

    def time_at(self, index: int) -> float:
        return float(self.start + self.period * index)

    def index_at(self, time: float) -> int:
        """The first sample at or after `time`, from 0 to the record's length."""
        return int(np.clip(np.ceil((time - self.start) / self.period - 1e-3), 0, len(self)))

    def cut(self, first: int, stop: int) -> Record:
        """Samples `first` up to, but without, `stop`."""
        return self._part(slice(max(first, 0), stop, 1))

    def every(self, first: int, stride: int) -> Record:
        return self._part(slice(first, None, stride))

    def _part(self, part: slice) -> Record:
        parts: dict[str, Any] = {
            name: value[part] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        parts["disturbances"] = {name: values[part] for name, values in self.disturbances.items()}
        return replace(self, start=self.time_at(part.start), period=self.period * part.step, **parts)

    def between(self, start: float, end: float) -> Record:
        """The samples from time `start` up to, but without, `end`."""
        return self.cut(self.index_at(start), self.index_at(end))
