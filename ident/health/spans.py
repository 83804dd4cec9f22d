"""Stretches of time, and arithmetic on them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ident.arrays import Mask, runs
from ident.signals.record import Record

MOST_SPANS = 48  # keeps a result small however often a state comes and goes
TOUCHING = 1e-3  # seconds


@dataclass(frozen=True, order=True)
class Span:
    """A stretch of time, in seconds since 1970."""

    start: float
    end: float

    @property
    def duration(self) -> float:
        return self.end - self.start


def total(spans: Iterable[Span]) -> float:
    return sum(span.duration for span in spans)


def merge(spans: Iterable[Span], gap: float = TOUCHING) -> tuple[Span, ...]:
    """The union in time order, with breaks of up to `gap` seconds bridged."""
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.start <= merged[-1].end + gap:
            merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
        else:
            merged.append(span)
    return tuple(merged)


def clip(spans: Iterable[Span], window: Span) -> tuple[Span, ...]:
    parts = (Span(max(span.start, window.start), min(span.end, window.end)) for span in spans)
    return tuple(part for part in parts if part.duration > 0)


def overlap(spans: Sequence[Span], others: Iterable[Span]) -> float:
    """The seconds that two sets of disjoint spans have in common."""
    return sum(total(clip(spans, other)) for other in others)


def longest(spans: Iterable[Span]) -> tuple[Span, ...]:
    """The longest `MOST_SPANS`, in time order."""
    return tuple(sorted(sorted(spans, key=lambda span: -span.duration)[:MOST_SPANS]))


def spans_of(mask: Mask, record: Record) -> tuple[Span, ...]:
    """The longest stretches where `mask` is true. A sample stands for the time until the next."""
    found = runs(mask)
    kept = np.sort(np.argsort(found[:, 0] - found[:, 1], kind="stable")[:MOST_SPANS])
    return tuple(Span(record.time_at(first), record.time_at(stop)) for first, stop in found[kept])
