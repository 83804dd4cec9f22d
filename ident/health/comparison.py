"""How a loop controlled before and after a change to it, and whether the two periods can be compared."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ident.arrays import Floats
from ident.durations import HOUR
from ident.estimate import Note
from ident.health.spans import Span
from ident.health.view import view_loop
from ident.loop import LoopFacts
from ident.signals.record import Record
from ident.text import readable_duration

BIN = HOUR / 4  # seconds; every zone's midnight falls on a multiple of it
SIDE = 7 * 24 * HOUR  # at most, on each side: a week holds a plant's whole routine
# These limits are our judgement of what an engineer would not accept as like for like.
LEAST_HOURS = 20.0  # in automatic: most of a day and a night
OTHER_OPERATING_POINT = 0.15  # of OP's range, between the two means
OTHER_LIMIT_SHARE = 0.1  # of the time, with OP at a limit
OTHER_ACTIVITY = 2.0  # the ratio between how far the set-point, or the load, moved
FELT_LOAD = 0.01  # of OP's range: a load that wanders less is as good as still
LOAD_BINS = 16  # four hours, over which OP's mean shows the load and hardly the tuning
BLOCKS = 7  # into which each side is cut, to see how much the error varies by itself
STANDARD_ERRORS = 2.2  # Student's t at 95% for the twelve degrees of freedom of those blocks


class _Sum(IntEnum):
    """Integrals over the time in automatic, but for the start and the travels."""

    START = 0
    SECONDS = 1
    ERROR = 2
    SQUARED_ERROR = 3
    ABSOLUTE_ERROR = 4
    OP = 5  # as a share of its range, as is its travel
    AT_LIMIT = 6
    OP_TRAVEL = 7
    SP_TRAVEL = 8


@dataclass(frozen=True, eq=False)
class Performance:
    """Sums for each quarter of an hour in automatic, from which any period's metrics follow."""

    sums: Floats  # a row for each bin, and a column for each `_Sum`


@dataclass(frozen=True)
class PeriodMetrics:
    """Of the time in automatic. All but `hours` are None where there was none."""

    hours: float = 0.0
    start: float | None = None
    end: float | None = None
    error_std: float | None = None  # of SP - PV, in PV units
    iae: float | None = None  # the integral of |SP - PV| over the time, so that unequal periods compare; in PV units
    travel_pct_per_h: float | None = None  # of OP's range


@dataclass(frozen=True)
class Comparison:
    before: PeriodMetrics
    after: PeriodMetrics
    cautions: tuple[Note, ...] = ()  # why the periods cannot be compared: `too_short` or `too_unlike`
    clear: bool = False  # the error changed by more than it varies within each period

    @property
    def error_change(self) -> float | None:
        """-0.3 is 30% less."""
        return _relative(self.before.iae, self.after.iae)

    @property
    def travel_change(self) -> float | None:
        return _relative(self.before.travel_pct_per_h, self.after.travel_pct_per_h)


def measure_performance(record: Record, facts: LoopFacts) -> Performance:
    view = view_loop(record, facts)
    closed, error = view.closed, view.error
    bins = (record.time // BIN).astype(np.int64)
    first, scans = bins[0], closed * record.period

    def travel(signal: Floats) -> Floats:
        return np.r_[0.0, np.abs(np.diff(signal)) * (closed[1:] & closed[:-1])]

    terms = (
        scans,
        scans * error,
        scans * error**2,
        scans * np.abs(error),
        scans * view.op / view.op_span,
        scans * (view.low | view.high),
        travel(view.op) / view.op_span,
        np.zeros(len(record)) if view.sp is None else travel(view.sp),
    )
    sums = np.column_stack([BIN * np.arange(first, bins[-1] + 1), *(np.bincount(bins - first, term) for term in terms)])
    return Performance(sums[sums[:, _Sum.SECONDS] > 0])


def sides_of(change: Span, others: Iterable[Span] = ()) -> tuple[Span, Span]:
    """The periods before and after a change, which end where another change lies."""
    others = list(others)
    start = max([change.start - SIDE, *(other.end for other in others if other.end <= change.start)])
    end = min([change.end + SIDE, *(other.start for other in others if other.start >= change.end)])
    return Span(start, change.start), Span(change.end, end)


def compare(days: Sequence[Performance], before: Span, after: Span, *, same_valve: bool) -> Comparison:
    """`days` are in time order. Only through the same valve does OP show what the load did."""
    sums = np.concatenate([np.zeros((0, len(_Sum))), *(day.sums for day in days)])
    starts = sums[:, _Sum.START]
    early, late = (sums[(starts >= side.start) & (starts + BIN <= side.end)] for side in (before, after))
    metrics = _metrics(early), _metrics(late)
    short = [
        Note(
            "too_short",
            f"The data holds {readable_duration(side.hours * HOUR) if side.hours else 'no time'} in automatic "
            f"{word} the change, and a comparison needs {LEAST_HOURS:g} h.",
        )
        for word, side in zip(("before", "after"), metrics, strict=True)
        if side.hours < LEAST_HOURS
    ]
    if short:
        return Comparison(*metrics, tuple(short))
    cautions = tuple(Note("too_unlike", message) for message in _differences(early, late, same_valve))
    return Comparison(*metrics, cautions, _is_clear(early, late))


def _relative(before: float | None, after: float | None) -> float | None:
    return after / before - 1 if before and after is not None else None


def _mean(sums: Floats, column: _Sum) -> float:
    """Over time; for a travel, per second."""
    return float(sums[:, column].sum() / sums[:, _Sum.SECONDS].sum())


def _metrics(sums: Floats) -> PeriodMetrics:
    if not len(sums):
        return PeriodMetrics()
    return PeriodMetrics(
        hours=float(sums[:, _Sum.SECONDS].sum() / HOUR),
        start=float(sums[0, _Sum.START]),
        end=float(sums[-1, _Sum.START] + BIN),
        error_std=math.sqrt(max(_mean(sums, _Sum.SQUARED_ERROR) - _mean(sums, _Sum.ERROR) ** 2, 0.0)),
        iae=_mean(sums, _Sum.ABSOLUTE_ERROR),
        travel_pct_per_h=100 * HOUR * _mean(sums, _Sum.OP_TRAVEL),
    )


def _differences(early: Floats, late: Floats, same_valve: bool) -> list[str]:
    """What else changed, that may have changed the error."""

    def both(column: _Sum) -> tuple[float, float]:
        return _mean(early, column), _mean(late, column)

    found = []
    was, now = both(_Sum.SP_TRAVEL)
    # A set-point that travels less in an hour than the error's own size cannot account for that error.
    if max(was, now) > max(OTHER_ACTIVITY * min(was, now), min(both(_Sum.ABSOLUTE_ERROR)) / HOUR):
        found.append(f"The set-point moved much {'more' if now > was else 'less'} after the change than before it.")
    if not same_valve:
        return found
    was, now = both(_Sum.OP)
    if abs(now - was) > OTHER_OPERATING_POINT:
        found.append(f"The operating point differs: OP averaged {was:.0%} of its range before, and {now:.0%} after.")
    was, now = both(_Sum.AT_LIMIT)
    if abs(now - was) > OTHER_LIMIT_SHARE:
        found.append(f"OP was at a limit for {was:.0%} of the time before, and for {now:.0%} after.")
    was, now = _wander(early), _wander(late)
    if max(was, now) > max(OTHER_ACTIVITY * min(was, now), FELT_LOAD):
        found.append(f"By OP's slow moves, the load varied much {'more' if now > was else 'less'} after the change.")
    return found


def _wander(sums: Floats) -> float:
    """How far OP's mean typically moves from one stretch of hours to the next."""
    means = [_mean(part, _Sum.OP) for part in np.array_split(sums, max(len(sums) // LOAD_BINS, 2))]
    return float(np.abs(np.diff(means)).mean())


def _is_clear(early: Floats, late: Floats) -> bool:
    """By the method of batch means."""
    was, now = ([_mean(part, _Sum.ABSOLUTE_ERROR) for part in np.array_split(side, BLOCKS)] for side in (early, late))
    doubt = math.sqrt((np.var(was, ddof=1) + np.var(now, ddof=1)) / BLOCKS)
    return bool(abs(np.mean(now) - np.mean(was)) > STANDARD_ERRORS * doubt)
