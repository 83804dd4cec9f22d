"""An episode among the loop's routine data, which shows how often and how hard the loop is upset."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ident.arrays import Floats, filled, moving_mean
from ident.signals.record import Record

MOST_STEPS = 50_000  # a longer history is averaged down to this
MOSTLY_GOOD = 0.5  # of a step: with less on record, the step is a gap


@dataclass(frozen=True, eq=False)
class History:
    """Means over steps of `period` seconds from `start`. PV is NaN wherever the signals cannot be used."""

    start: float
    period: float
    pv: Floats
    op: Floats  # or the valve's measured position
    setpoint_moves: Floats  # the outside inputs: the episode's moves of SP, added up
    op_moves: Floats  # and of OP, where no controller made them
    disturbances: Mapping[str, Floats]
    facts: Record  # with no samples
    jitter: float = 0.0  # the covariance of SP's white noise with OP, times the scan
    stored_every: float = 0.0  # seconds between the values of PV that the historian kept, on average

    def __len__(self) -> int:
        return len(self.pv)

    @property
    def end(self) -> float:
        return self.start + len(self) * self.period

    def averaged(self, period: float) -> History:
        """With another step, which need be no multiple of the present one."""
        if np.isclose(period, self.period):
            return self
        edges, ratio = np.arange(len(self) + 1), period / self.period
        wanted = ratio * np.arange(int(len(self) / ratio + 1e-6) + 1)

        def means(values: Floats) -> Floats:
            sums = np.r_[0, np.cumsum(values - values[0], dtype=float)]
            return np.asarray(values[0] + np.diff(np.interp(wanted, edges, sums)) / ratio)

        good = means(np.isfinite(self.pv).astype(float)) >= MOSTLY_GOOD
        changed = self._map(lambda values: means(filled(values)))
        return replace(changed, period=period, pv=np.where(good, changed.pv, np.nan))

    def since(self, time: float) -> History:
        """From that time on, or from just before its first move if that is earlier."""
        moved = np.flatnonzero(np.diff(self.setpoint_moves + self.op_moves))
        first = int(min([round((time - self.start) / self.period), *(moved[:1] - 1)]))
        first = max(first, 0)
        return replace(self._map(lambda values: values[first:]), start=self.start + first * self.period)

    def liveliest(self, steps: int) -> History:
        """The stretch of that length with the most movement of the outside inputs, in single precision for storing."""
        first = liveliest_start(np.diff(self.setpoint_moves + self.op_moves, prepend=0) ** 2, steps)
        part = self._map(lambda values: values[first : first + steps].astype(np.float32))
        return replace(part, start=self.start + first * self.period)

    def _map(self, change: Callable[[Floats], Any]) -> History:
        signals = {name: change(getattr(self, name)) for name in ("pv", "op", "setpoint_moves", "op_moves")}
        return replace(self, disturbances={name: change(tag) for name, tag in self.disturbances.items()}, **signals)


def liveliest_start(energy: Floats, length: int) -> int:
    """The start of the stretch with the most energy, with room before and after its largest moves."""
    if length >= len(energy):
        return 0
    sums = np.r_[0, np.cumsum(moving_mean(energy, length // 2))]
    held = sums[length:] - sums[:-length]
    best = np.flatnonzero(held >= (1 - 1e-9) * held.max())
    return int(best[len(best) // 2])


def history_of(record: Record, setpoint_moves: Floats, op_moves: Floats) -> History:
    """The moves are changes from scan to scan."""
    usable = record.good & ~record.frozen & ~record.stopped
    pv = filled(np.where(record.spikes, np.nan, record.smooth_pv))
    op = filled(record.smooth_op) if record.position is None else record.position
    history = History(
        start=record.start,
        period=record.period,
        pv=np.where(usable, pv, np.nan),
        op=op,
        setpoint_moves=np.cumsum(setpoint_moves),
        op_moves=np.cumsum(op_moves),
        disturbances={name: filled(values) for name, values in record.disturbances.items()},
        facts=record.cut(0, 0),
        jitter=_jitter(setpoint_moves, op) * record.period,
        stored_every=record.period * usable.sum() / max(np.count_nonzero(record.pv_stored & usable), 1),
    )
    return history.averaged(record.period * -(-len(record) // MOST_STEPS))


def _jitter(setpoint_moves: Floats, op: Floats) -> float:
    """Noise that SP takes back at the next scan, as OP passes it on. A noisy master gives its slave such an SP."""
    if setpoint_moves[1:] @ setpoint_moves[:-1] >= 0:
        return 0.0
    return float(-np.diff(op) @ setpoint_moves[:-1] / len(op))
