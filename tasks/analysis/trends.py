"""Trends small enough for a page, which keep the extremes of the full record."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ident.arrays import Floats, Ints, Mask
from ident.signals.record import Record

Singles = NDArray[np.float32]

WINDOW_BUCKETS = 1000  # about one for each pixel of a chart
JOINED_BUCKETS = 3000  # a few for each pixel, to leave something to zoom into


@dataclass(frozen=True, eq=False)
class Trend:
    """A loop's signals for plotting. Times are seconds since 1970 UTC, and NaN marks a gap."""

    time: Floats
    pv: Singles
    op: Singles
    sp: Singles  # all NaN where the loop has no set-point tag
    manual: Mask
    thinned: bool = False

    def __len__(self) -> int:
        return len(self.time)


def thin(record: Record, start: float | None = None, end: float | None = None, buckets: int = WINDOW_BUCKETS) -> Trend:
    """The record from `start` up to `end`, in at most two points for each bucket of time."""
    part = record.cut(
        0 if start is None else record.index_at(start), len(record) if end is None else record.index_at(end)
    )
    sp = np.full(len(part), np.nan) if part.sp is None else part.sp
    return thinned(Trend(part.time, singles(part.pv), singles(part.op), singles(sp), part.manual), buckets)


def join(trends: Iterable[Trend | None], buckets: int = JOINED_BUCKETS) -> Trend | None:
    """One trend from those of several windows, with a gap wherever data is missing between two."""
    parts = sorted((trend for trend in trends if trend is not None and len(trend)), key=lambda trend: trend.time[0])
    if not parts:
        return None
    share = max(buckets // len(parts), 1)
    crowded = sum(map(len, parts)) > 2 * buckets
    pieces: list[Trend] = []
    for part in parts:
        part = thinned(part, share) if crowded else part
        if pieces and part.time[0] - pieces[-1].time[-1] > 3 * max(_spacing(part), _spacing(pieces[-1])):
            gap = np.full(1, np.nan, np.float32)
            pieces.append(Trend(pieces[-1].time[-1:], gap, gap, gap, np.zeros(1, bool)))
        pieces.append(part)
    return Trend(
        time=np.concatenate([piece.time for piece in pieces]),
        pv=np.concatenate([piece.pv for piece in pieces]),
        op=np.concatenate([piece.op for piece in pieces]),
        sp=np.concatenate([piece.sp for piece in pieces]),
        manual=np.concatenate([piece.manual for piece in pieces]),
        thinned=any(piece.thinned for piece in pieces),
    )


def extremes(values: Singles, edges: Ints) -> Singles:
    """Each bucket's lowest and highest value, in the order in which they came. Bucket i is edges[i]:edges[i + 1].

    A bucket without a good value stays a gap.
    """
    width = int(np.diff(edges).max())
    rows = values[np.minimum(edges[:-1, None] + np.arange(width), edges[1:, None] - 1)]
    bad = np.isnan(rows)
    lowest, highest = np.where(bad, np.inf, rows).argmin(axis=1), np.where(bad, -np.inf, rows).argmax(axis=1)
    return np.take_along_axis(rows, np.sort(np.c_[lowest, highest], axis=1), axis=1).ravel()


def bucket_edges(length: int, buckets: int) -> Ints:
    return np.linspace(0, length, buckets + 1).astype(np.int64)


def singles(values: Floats) -> Singles:
    """Single precision, which is finer than a screen. A value beyond its range becomes a gap."""
    return np.where(np.abs(values) < np.finfo(np.float32).max, values, np.nan).astype(np.float32)


def thinned(trend: Trend, buckets: int) -> Trend:
    if len(trend) <= 2 * buckets:
        return trend
    edges = bucket_edges(len(trend), buckets)
    first, last = edges[:-1], edges[1:] - 1
    quarter = (trend.time[last] - trend.time[first]) / 4
    return Trend(
        time=np.c_[trend.time[first] + quarter, trend.time[last] - quarter].ravel(),
        pv=extremes(trend.pv, edges),
        op=extremes(trend.op, edges),
        sp=extremes(trend.sp, edges),
        manual=np.logical_or.reduceat(trend.manual, first).repeat(2),
        thinned=True,
    )


def _spacing(trend: Trend) -> float:
    return float(trend.time[-1] - trend.time[0]) / max(len(trend) - 1, 1)
