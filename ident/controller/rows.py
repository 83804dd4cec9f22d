"""A loop's movements at every time scale, as rows of the controller's equation.

A PID is linear, so its equation holds for the difference between the means of any two neighbouring stretches. Short
stretches show the proportional term and long ones the integral, and no row depends on where the integral started.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ident.arrays import Floats, Ints, Mask, filled
from ident.signals.record import Record

EVEN_ROWS, LARGEST_ROWS = 160, 60  # kept at each scale: an even sample of the rows, and those that move most
LEAST_ROWS = 6  # a scale with fewer cannot show its own scatter
WITHIN_SIGMA = 0.68  # of a normal distribution
STEP_FACTOR = 5  # a change of SP this many times the changes beside it is a step
ROUNDING = 1e-11  # of floating-point sums
GUARD = 2  # scans left out beside manual and saturation, for tags that are stamped a little apart


class Regressor(IntEnum):
    ERROR = 0  # times kc
    INTEGRAL = 1  # times kc/ti
    SLOPE = 2  # of -PV, times kc td; a filter on PV, or a skew between the tags, shows here as a negative td
    SETPOINT = 3  # times -kc with P on PV, else 0
    SETPOINT_SLOPE = 4  # times kc td with D on the error
    TIME = 5  # takes up a bias in the stored error


@dataclass(frozen=True, eq=False)
class Rows:
    terms: Floats  # by `Regressor` and row
    op: Floats
    scale: Ints  # each stretch holds 2**scale samples
    even: Mask  # the row belongs to the even sample
    start: Floats
    end: Floats
    period: float  # the usual time between fresh values of PV while it moves
    op_error: float  # what rounding or compression does to OP

    @cached_property
    def _even_sample(self) -> tuple[Ints, Ints]:
        """The even sample's rows by scale, padded with one past the last row, and how many each scale has."""
        rows = np.flatnonzero(self.even)
        counts = np.bincount(self.scale[rows])
        table = np.full((len(counts), counts.max()), len(self.op))
        table[np.arange(counts.max()) < counts[:, None]] = rows
        return table, counts

    def usual_size(self, values: Floats) -> Floats:
        """For each row, a robust standard deviation of `values` on the row's scale."""
        table, counts = self._even_sample
        padded = np.concatenate([np.abs(values), np.full((*values.shape[:-1], 1), np.inf)], axis=-1)
        ranked = np.sort(padded.take(table, axis=-1))
        return ranked[..., np.arange(len(counts)), (WITHIN_SIGMA * counts).astype(int)].take(self.scale, axis=-1)

    def only(self, rows: Mask) -> Rows | None:
        """Some of the rows, less the scales that then have too few. None if they cannot determine anything."""
        enough = np.bincount(self.scale[rows & self.even], minlength=self.scale.max() + 1) >= LEAST_ROWS
        rows = rows & enough[self.scale]
        if enough.sum() < 2 or not (self.op[rows].any() and self.terms[Regressor.ERROR, rows].any()):
            return None
        return replace(
            self,
            terms=self.terms[:, rows],
            op=self.op[rows],
            scale=self.scale[rows],
            even=self.even[rows],
            start=self.start[rows],
            end=self.end[rows],
        )


def controller_rows(record: Record, derivative_filter: float = 0.0, pv_filter: float = 0.0) -> Rows | None:
    """None if the controller is hardly ever seen at work. Only fresh values of PV count: the controller saw those."""
    setpoint = record.sp
    if setpoint is None:
        return None
    usable = record.controlling & np.isfinite(setpoint)
    for _ in range(GUARD):
        usable[1:-1] &= usable[:-2] & usable[2:]
    if record.spikes.any():  # a wild value may be the historian's own, and would stay in the integral for good
        pv = np.where(record.spikes, filled(np.where(record.spikes, np.nan, record.pv)), record.pv)
        record = replace(record, pv=pv, pv_stored=record.pv_stored & ~record.spikes)
    fresh = np.flatnonzero(usable & (record.pv_stored | _beside_steps(setpoint)))
    if len(fresh) < 4 * LEAST_ROWS:
        return None
    time = record.period * fresh
    stretch = np.cumsum(~usable, dtype=np.int64)[fresh]  # the same all through an unbroken stretch
    seen = record.smooth_pv
    if pv_filter:
        seen = filled(seen)
        seen = seen[0] + _filtered(seen - seen[0], np.exp(-record.period / pv_filter))
    error = np.where(usable, setpoint - seen, 0.0)
    sp = setpoint[fresh]
    pv = sp - error[fresh]
    sums = np.zeros((len(Regressor) + 1, len(fresh) + 1))
    signals = sums[:, 1:]
    signals[Regressor.ERROR] = error[fresh]
    signals[Regressor.INTEGRAL] = (np.cumsum(error) - error / 2)[fresh] * record.period
    signals[Regressor.SLOPE] = _slope(-pv, fresh, stretch, record.period, derivative_filter)
    signals[Regressor.SETPOINT] = sp - sp[0]
    signals[Regressor.SETPOINT_SLOPE] = _slope(sp, fresh, stretch, record.period, derivative_filter)
    signals[Regressor.TIME] = time
    signals[-1] = record.op[fresh] - record.op[fresh[0]]
    rounding = 1e-9 * np.maximum(signals.max(axis=1), -signals.min(axis=1))[:, None]  # of the sums
    np.cumsum(sums, axis=1, out=sums)

    first, level, even = _choose_rows(sums[Regressor.ERROR], stretch)
    if not len(first):
        return None
    drawn = np.abs(np.diff(record.op, 2)) <= ROUNDING * record.op_span  # held or joined by a line, not stored
    widths = 2**level
    rows = (sums[:, first + 2 * widths] - 2 * sums[:, first + widths] + sums[:, first]) / widths
    rows[np.abs(rows) < rounding] = 0
    return Rows(
        np.ascontiguousarray(rows[:-1]),
        rows[-1],
        level,
        even & (rows[Regressor.ERROR] != 0),  # a frozen PV would make all other rows look clear of the scatter
        record.start + time[first],
        record.start + time[first + 2 * widths - 1],
        float(np.partition(np.diff(time), len(time) // 10)[len(time) // 10]),
        record.op_resolution / np.sqrt(12) * float(np.mean(drawn[usable[1:-1]])),
    ).only(np.ones(len(first), bool))


def _choose_rows(error_sums: Floats, stretch: Ints) -> tuple[Ints, Ints, Mask]:
    """Each row's first sample and scale, and whether it is in the even sample. No row spans a break."""
    chosen = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0, bool))]
    for scale in range(len(stretch).bit_length()):
        width = 2**scale
        last = stretch[2 * width - 1 :: width]
        whole = np.flatnonzero(stretch[::width][: len(last)] == last)
        if len(whole) < LEAST_ROWS:
            break
        even = np.zeros(len(whole), bool)
        even[:: -(-len(whole) // EVEN_ROWS)] = True
        kept = even.copy()
        if len(whole) > EVEN_ROWS:
            size = np.abs(np.diff(error_sums[::width], 2))[whole]
            kept[np.argpartition(size, -LARGEST_ROWS)[-LARGEST_ROWS:]] = True
        chosen.append((width * whole[kept], np.full(kept.sum(), scale), even[kept]))
    first, scales, evens = (np.concatenate(column) for column in zip(*chosen, strict=True))
    return first, scales, evens


def _slope(values: Floats, fresh: Ints, stretch: Ints, period: float, lag: float) -> Floats:
    """The slope since the previous fresh value, seen through a filter of about `lag` seconds."""
    slope = np.zeros(len(values))
    slope[1:] = np.diff(values) / np.diff(fresh) / period * (stretch[1:] == stretch[:-1])
    if lag <= period / 2 or not slope.any():  # a difference already lags by half a scan
        return slope
    memory = (lag - period / 2) / (lag + period / 2)
    on_grid = np.repeat(slope, np.diff(fresh, prepend=fresh[0] - 1))
    return _filtered(on_grid, memory)[fresh - fresh[0]]


def _filtered(values: Floats, memory: float) -> Floats:
    """Through a first-order filter that keeps this share of its output from scan to scan."""
    output, shift = (1 - memory) * values, 1
    while shift < len(values) and memory**shift > ROUNDING:  # each pass doubles how far back the sum reaches
        output[shift:] += memory**shift * output[:-shift]
        shift *= 2
    return output


def _beside_steps(sp: Floats) -> Mask:
    """The scans around each step of the set-point. OP's jump there shows the gain, however PV was stored."""
    jumps = np.nan_to_num(np.abs(np.diff(sp)))
    beside = np.zeros(len(sp), bool)
    steps = np.flatnonzero(jumps[1:-1] > STEP_FACTOR * (jumps[:-2] + jumps[2:])) + 1
    beside[np.clip(steps[:, None] + np.arange(-GUARD, GUARD + 2), 0, len(sp) - 1)] = True
    return beside
