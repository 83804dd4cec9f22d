"""The unit of work: one loop on one calendar day of the plant, with margins on both sides.

What a window is given depends on the samples alone, never on the files or runs that brought them.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from data.journal.entry import LONGEST_USE, Event, LoopJournal
from data.timezones import EPOCH, moment
from ident.arrays import Floats
from ident.durations import DAY, HOUR
from ident.loop import Range
from ident.signals.clocks import scan_period
from ident.signals.rebuild import DROPOUT_SCANS, MOST_SAMPLES
from ident.signals.record import LoopSamples, Mode, Samples

# A test belongs to the day on which it starts, so the margin after the day must hold the longest test. Slow loops
# are scanned slowly. The margin before needs only the rest that precedes a move, and is half as long.
MARGIN_SCANS = 4000
SHORTEST_MARGIN, LONGEST_MARGIN = 6 * HOUR, LONGEST_USE
LOOK_AHEAD = DAY  # for the sample that follows a margin; historians force a write well within it
LONGEST_OUTAGE = 7 * DAY  # a longer silence parts two extracts, and is not assessed as missing data
TAIL_SAMPLES = 60  # a tag's last before a silence, which show how it was being stored
JITTER = 0.4  # of a scan: how far a logger's time stamps wander
BETWEEN_TRACES = 10_000  # scans; our judgement of a silence that is no dropout within a fast trace


@dataclass(frozen=True, order=True)
class Window:
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Slice:
    """All that the scan of one window reads: the samples within `reach`, and their neighbours."""

    window: Window
    reach: Window
    samples: LoopSamples
    excluded: tuple[Range, ...] = ()  # the journal's periods within `reach`
    used: tuple[Range, ...] = ()

    def digest(self) -> str:
        total = hashlib.sha256(repr((self.window, self.reach, self.excluded, self.used)).encode())
        for tag in self.samples.tags:
            total.update(b"%d;" % (len(tag.time) if tag else 0))
            if tag:
                total.update(np.ascontiguousarray(tag.time).data)
                total.update(np.ascontiguousarray(tag.value).data)
        return total.hexdigest()[:16]


def windows_over(spans: Iterable[tuple[float, float]], zone: tzinfo) -> list[Window]:
    """The days that hold the spans of data, and those of the outages between them.

    >>> from datetime import UTC
    >>> [window.start / DAY for window in windows_over([(0, 10), (2 * DAY, 3 * DAY), (30 * DAY, 30.5 * DAY)], UTC)]
    [0.0, 1.0, 2.0, 30.0]
    """
    days: set[date] = set()
    for first, last in _bridged(spans):
        # An export from midnight to midnight ends on a stamp that opens no day of its own.
        day, last_day = (moment(instant, zone).date() for instant in (first, max(first, last - 0.001)))
        days.update(day + timedelta(n) for n in range((last_day - day).days + 1))
    windows = (Window(_midnight(day, zone), _midnight(day + timedelta(1), zone)) for day in sorted(days))
    return [window for window in windows if window.end > window.start]


def spans_of(times: Floats) -> list[tuple[float, float]]:
    """The stretches of a tag's times that no long silence parts."""
    parts = np.split(times, np.flatnonzero(np.diff(times) > LONGEST_OUTAGE) + 1)
    return [(float(part[0]), float(part[-1])) for part in parts if len(part)]


def widest_reach(window: Window) -> Window:
    """Load this much, and each tag's `TAIL_SAMPLES` before it, and `cut` has all that it can ask for."""
    return Window(window.start - LONGEST_MARGIN / 2, window.end + LONGEST_MARGIN + LOOK_AHEAD)


def cut(samples: LoopSamples, window: Window, journal: LoopJournal = LoopJournal()) -> Slice:  # noqa: B008 (frozen)
    margin = _margin(samples.pv.time, window)
    ends = [period.high for period in journal.periods(Event.USE) if window.start <= period.low < window.end]
    reach = Window(window.start - margin / 2, max([window.end + margin, *ends]))
    excluded, used = (
        tuple(dict.fromkeys(p for p in journal.periods(event) if p.high > reach.start and p.low < reach.end))
        for event in (Event.EXCLUDE, Event.USE)
    )
    return Slice(
        window,
        reach,
        LoopSamples(
            pv=_within(samples.pv, reach, back=LONGEST_OUTAGE),
            op=_within(samples.op, reach, controlled=_is_automatic(samples.mode, reach.start)),
            sp=samples.sp and _within(samples.sp, reach),
            mode=samples.mode and _within(samples.mode, reach, ahead=0.0),
            position=samples.position and _within(samples.position, reach),
            running=samples.running and _within(samples.running, reach, ahead=0.0),
            disturbances={name: _within(tag, reach) for name, tag in samples.disturbances.items()},
        ),
        excluded,
        used,
    )


def traces(part: Slice) -> list[Slice]:
    """The slice itself, or its fast traces one by one if a grid over the hours between them would be too coarse."""
    tags = part.samples
    pv, op = (_within(tag, part.reach, back=0.0, ahead=0.0) for tag in (tags.pv, tags.op))
    span = pv.time[-1] - pv.time[0] if len(pv.time) else 0.0
    if not span or span <= MOST_SAMPLES * np.diff(pv.time).min():  # the quick answer for all but fast loops
        return [part]
    if not (scan := scan_period(pv, op)) or span <= MOST_SAMPLES * scan:
        return [part]
    times = np.union1d(pv.time, op.time)
    pieces = np.split(times, np.flatnonzero(np.diff(times) > BETWEEN_TRACES * scan) + 1)
    reaches = [Window(float(piece[0]), float(piece[-1]) + scan / 2) for piece in pieces]
    return [replace(part, reach=reach, samples=_up_to(tags, reach)) for reach in reaches] if pieces[1:] else [part]


def _up_to(tags: LoopSamples, reach: Window) -> LoopSamples:
    """Values from before may hold, but for PV's. Nothing after the reach is looked at."""

    def held(tag: Samples | None) -> Samples | None:
        return tag and _within(tag, reach, ahead=0.0)

    others = {role: held(getattr(tags, role)) for role in ("sp", "mode", "position", "running")}
    disturbances = {name: _within(tag, reach, ahead=0.0) for name, tag in tags.disturbances.items()}
    pv, op = _within(tags.pv, reach, back=0.0, ahead=0.0), _within(tags.op, reach, ahead=0.0)
    return LoopSamples(pv, op, **others, disturbances=disturbances)


def _margin(times: Floats, window: Window) -> float:
    first, stop = np.searchsorted(times, (window.start, window.end))
    intervals = np.diff(times[first:stop])
    intervals = intervals[intervals > 0]
    # Compression drops scans, so the shorter intervals are the ones that show the scan.
    scan = float(np.quantile(intervals, 0.1)) if len(intervals) else 0.0
    return float(np.clip(np.ceil(MARGIN_SCANS * scan / HOUR) * HOUR, SHORTEST_MARGIN, LONGEST_MARGIN))


def _within(
    tag: Samples, reach: Window, back: float = np.inf, ahead: float = LOOK_AHEAD, *, controlled: bool = False
) -> Samples:
    first, stop = np.searchsorted(tag.time, (reach.start, reach.end))
    tail = Samples(tag.time[:first][-TAIL_SAMPLES:], tag.value[:first][-TAIL_SAMPLES:])
    if first > 0 and reach.start - tag.time[first - 1] <= back and not _has_stopped(tail, reach.start, controlled):
        first -= 1
    if stop < len(tag.time) and tag.time[stop] - reach.end < ahead:
        stop += 1
    return Samples(tag.time[first:stop], tag.value[first:stop])


def _has_stopped(tail: Samples, now: float, controlled: bool) -> bool:
    """Whether a tag's silence since these samples means that it is no longer recorded, so that its value does not hold.

    It does if the tag was written like clockwork even while it stood still. It also does for an OP that a controller
    moved at every scan, and should be moving still since it did not end at a limit.
    """
    if len(tail.time) < TAIL_SAMPLES:
        return False
    intervals = np.diff(tail.time)
    scan = float(np.median(intervals))
    if now - tail.time[-1] <= DROPOUT_SCANS * scan or not np.all(np.abs(intervals - scan) < JITTER * scan):
        return False
    stood_still = np.mean(np.diff(tail.value) == 0) >= 1 / 2
    return bool(stood_still or (controlled and tail.value.min() < tail.value[-1] < tail.value.max()))


def _is_automatic(mode: Samples | None, now: float) -> bool:
    held = _within(mode, Window(now, now), ahead=0.0).value if mode else ()
    return any(value >= Mode.AUTO for value in held)


def _bridged(spans: Iterable[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    ordered = sorted(spans)
    if not ordered:
        return
    first, last = ordered[0]
    for start, end in ordered[1:]:
        if start - last > LONGEST_OUTAGE:
            yield first, last
            first = start
        last = max(last, end)
    yield first, last


def _midnight(day: date, zone: tzinfo) -> float:
    return (datetime.combine(day, time(), zone) - EPOCH).total_seconds()
