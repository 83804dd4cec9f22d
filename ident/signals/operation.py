"""A loop's everyday running, minute by minute: small enough to keep, and enough to replay under other settings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ident.arrays import Floats, Mask, filled
from ident.signals.record import Record

MINUTE = 60.0  # seconds; all loops share this clock
RECENT = 7 * 86400.0  # seconds; a week holds a plant's whole routine
WHOLE = 0.9  # of a minute must be in a state, for the minute to count as in it
# The edges of the bands, in rad/s, in which the movement within the minutes is kept: half-octaves up to a 0.1 s scan.
BANDS = np.r_[0, np.pi / MINUTE * 2 ** np.arange(0, 10, 1 / 2)]
MEAN_SIZE = float(np.sqrt(2 / np.pi))  # a normal variable's mean absolute value, over its standard deviation


@dataclass(frozen=True, eq=False)
class Ripple:
    """What a signal does within each minute, which the means do not show."""

    size: Floats  # as a standard deviation, for each minute
    power: Floats  # in each of `BANDS`, with each minute weighted by its size
    frequency: Floats  # the mean in each band, weighted by that power


@dataclass(frozen=True, eq=False)
class Operation:
    """Means over the minutes from `start`. They are NaN where the loop is not on record, or its equipment stopped."""

    start: float
    period: float  # of the record
    noise: float  # the standard deviation of PV's measurement noise
    pv: Floats
    op: Floats
    sp: Floats
    controlling: Mask
    manual: Mask
    error_ripple: Ripple
    travel_ripple: Ripple  # of OP's rate of change, per minute
    disturbances: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.pv)

    @property
    def end(self) -> float:
        return self.start + MINUTE * len(self)

    @property
    def error(self) -> Floats:
        """SP - PV while the controller is in charge, and zero otherwise."""
        return np.where(self.controlling, self.sp - self.pv, 0.0)

    def changes(self, signal: Floats) -> Floats:
        """From one minute to the next while the controller is in charge, and zero otherwise."""
        return np.nan_to_num(np.diff(signal, prepend=np.nan)) * (self.controlling & np.roll(self.controlling, 1))


def operation_of(record: Record) -> Operation | None:
    """None for a record that holds no whole minute."""
    first, stop = np.ceil(record.start / MINUTE), (record.end + record.period) // MINUTE
    if stop <= first:
        return None
    edges = (MINUTE * np.arange(first, stop + 1) - record.start) / record.period
    minute_of = np.clip(np.searchsorted(edges, np.arange(len(record)) + 1 / 2) - 1, 0, len(edges) - 2)

    def means(values: Floats | Mask) -> Floats:
        sums = np.r_[0, np.cumsum(values - float(values[0]))]
        return np.asarray(values[0] + np.diff(np.interp(edges, np.arange(len(sums)), sums)) / np.diff(edges))

    live = record.good & ~record.stopped & ~record.frozen
    sp = np.full(len(record), np.nan) if record.sp is None else record.sp
    controlling = means(record.controlling & np.isfinite(sp)) >= WHOLE

    def kept(values: Floats) -> Floats:
        return np.where(means(live & np.isfinite(values)) >= WHOLE, means(filled(values)), np.nan).astype(np.float32)

    def ripple(values: Floats) -> Ripple:
        within = (values - means(values)[minute_of]) * (controlling[minute_of] & (record.period < MINUTE))
        size = means(np.abs(within)).clip(0) / MEAN_SIZE
        weighted = within / np.sqrt(np.where(size > 0, size, np.inf))[minute_of]
        frequency = 2 * np.pi * np.fft.rfftfreq(len(record), record.period)
        power, band = np.abs(np.fft.rfft(weighted)) ** 2 / len(record), np.searchsorted(BANDS, frequency, "right") - 1
        total, moment = (np.bincount(band, each, len(BANDS)).astype(float) for each in (power, power * frequency))
        return Ripple(size.astype(np.float32), total, moment / np.where(total > 0, total, np.inf))

    op = filled(record.op)
    return Operation(
        start=float(first * MINUTE),
        period=record.period,
        noise=record.noise,
        pv=kept(record.pv),
        op=kept(record.op),
        sp=kept(sp),
        controlling=controlling,
        manual=means(record.manual & live) >= WHOLE,
        error_ripple=ripple(filled(sp - record.pv)),
        travel_ripple=ripple(np.diff(op, prepend=op[0]) * MINUTE / record.period),
        disturbances={tag: kept(values) for tag, values in record.disturbances.items()},
    )


def joined(days: Sequence[Operation], since: float = -np.inf) -> Operation | None:
    """The latest week of these days as one, but nothing from before `since`."""
    end = max((day.end for day in days), default=-np.inf)
    days = [day for day in days if day.end > max(since + MINUTE, end - RECENT)]
    if not days:
        return None
    start = max(min(day.start for day in days), end - RECENT, MINUTE * np.ceil(since / MINUTE))

    def laid_out(parts: Sequence[Floats | Mask | None], blank: float = np.nan) -> Floats:
        whole = np.full(round((end - start) / MINUTE), blank, float)
        for day, part in zip(days, parts, strict=True):
            if part is not None:
                at = round((day.start - start) / MINUTE)
                whole[max(at, 0) : at + len(part)] = part[max(-at, 0) :]
        return whole

    def pooled(ripples: Sequence[Ripple]) -> Ripple:
        power = np.sum([each.power for each in ripples], axis=0)
        moment = np.sum([each.power * each.frequency for each in ripples], axis=0)
        return Ripple(laid_out([each.size for each in ripples], 0), power, moment / np.where(power > 0, power, np.inf))

    return Operation(
        start=float(start),
        period=float(np.median([day.period for day in days])),
        noise=float(np.median([day.noise for day in days])),
        pv=laid_out([day.pv for day in days]),
        op=laid_out([day.op for day in days]),
        sp=laid_out([day.sp for day in days]),
        controlling=laid_out([day.controlling for day in days], 0) > 0,
        manual=laid_out([day.manual for day in days], 0) > 0,
        error_ripple=pooled([day.error_ripple for day in days]),
        travel_ripple=pooled([day.travel_ripple for day in days]),
        disturbances={tag: laid_out([day.disturbances.get(tag) for day in days]) for tag in days[-1].disturbances},
    )
