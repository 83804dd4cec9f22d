"""Take the pending windows through the stages in batches: each is bounded in memory and stored in one transaction."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from data.looplist.loop import Loop
from data.warehouse import results, samples, sources, work
from data.warehouse.connection import in_groups
from data.warehouse.samples import TagDay
from ident.durations import DAY
from ident.signals.record import LoopSamples, Samples
from tasks.analysis.day import identify_days, judge_fits, judge_scans, scan_window
from tasks.analysis.loop import TREND_DAYS
from tasks.analysis.results import Day
from tasks.analysis.windows import TAIL_SAMPLES, Slice, Window, cut, widest_reach
from tasks.reports import tables
from tasks.runtime.cache import pack
from tasks.runtime.session import Session
from tasks.runtime.workers import Failed

BATCH_WINDOWS = 500  # about the most work that a kill loses
BATCH_SAMPLES = 5_000_000  # in its episodes' records, at 33 bytes each
MOST_FAILED_DAYS = 5  # of one loop in one run, before it is given up; each may have taken the whole time-out
LOAD_SAMPLES = 4_000_000  # read from the warehouse at once, for neighbouring windows of one loop


@dataclass(frozen=True)
class Origin:
    """Where a window's result comes from."""

    loop: Loop
    window: Window
    reach: Window
    digest: str
    sources: list[int]


class Batch:
    def __init__(self) -> None:
        self.origins: list[Origin] = []
        self.days: list[Day] = []
        self.failed: list[Origin] = []  # their scan gave no day
        self.to_retry: set[int] = set()  # positions of the days with an episode that failed


class Backlog:
    """The pending windows of the listed loops."""

    def __init__(self, session: Session) -> None:
        self._session = session
        counts = work.pending_counts(session.warehouse)
        names = [name for name in session.loops if name in counts and name not in session.broken]
        self._total = sum(counts[name] for name in names)
        self._tags = session.tags
        self._schemes = sources.mode_schemes(session.warehouse)
        self._unchanged: list[tuple[str, float]] = []
        self._failures: dict[str, list[tuple[Window, Failed]]] = defaultdict(list)
        self._seen = 0
        self._slices = self._every_slice(names)
        self.scanned = 0
        self.exhausted = False

    def scan(self) -> Batch:
        batch, held = Batch(), 0

        def jobs() -> Iterator[tuple[Origin, tuple[object, ...]]]:
            for origin, part in self._slices:
                yield origin, (part, origin.loop.facts)
                if len(batch.days) >= BATCH_WINDOWS or held >= BATCH_SAMPLES:
                    return
            self.exhausted = True

        for origin, day in self._session.workers.map(scan_window, jobs()):
            self._session.progress.count("Scanning loop-days", self._seen, self._total)
            if isinstance(day, Failed):
                self._fail_day(origin, day)
                batch.failed.append(origin)
            else:
                batch.origins.append(origin)
                batch.days.append(day)
                held += day.samples_held
        return batch

    def judge_scans(self, batch: Batch) -> None:
        for days in self._judged_together(batch):
            judge_scans(self._session.gate, days)

    def judge_fits(self, batch: Batch) -> None:
        for days in self._judged_together(batch):
            judge_fits(self._session.gate, days)

    def _judged_together(self, batch: Batch) -> list[list[Day]]:
        """A verdict that depends on a share of the rows must not depend on which days happen to share a batch."""
        if not batch.days:  # or else the gate need not be loaded
            return []
        return [[day] for day in batch.days] if self._session.gate.counts_shares else [batch.days]

    def identify(self, batch: Batch) -> None:
        session, total = self._session, sum(episode.usable for day in batch.days for episode in day.episodes)
        days = [(day, origin.loop.facts) for day, origin in zip(batch.days, batch.origins, strict=True)]
        for done, (position, failure) in enumerate(identify_days(session.workers, days), 1):
            session.progress.count(
                f"Scanned {self._seen:,} of {self._total:,} loop-days; fitting episodes", done, total
            )
            if failure:
                name = batch.origins[position].loop.name
                session.fail("loop", name, f"{name}: an episode was left out: {failure.message}.")
                batch.to_retry.add(position)

    def store(self, batch: Batch) -> None:
        warehouse, run = self._session.warehouse, self._session.run
        scanned = list(zip(batch.origins, batch.days, strict=True))
        windows = [
            tables.window_row(origin.loop.name, run, day, origin.reach, origin.sources)
            | {"digest": None if position in batch.to_retry else origin.digest}
            for position, (origin, day) in enumerate(scanned)
        ]
        episodes = [
            tables.episode_row(origin.loop.name, origin.window.start, run, episode)
            for origin, day in scanned
            for episode in day.episodes
        ]
        trends = [
            {"loop": origin.loop.name, "start": origin.window.start, "packed": pack(day.recent)}
            for origin, day in scanned
            if day.recent is not None
        ]
        with warehouse.transaction():
            work.remove_pending(warehouse, self._unchanged)
            work.drop_windows(
                warehouse, [(origin.loop.name, origin.window.start) for origin in (*batch.origins, *batch.failed)]
            )
            warehouse.insert("windows", windows)
            warehouse.insert("episodes", episodes)
            warehouse.insert("trends", trends)
            warehouse.insert("pending", [windows[position] for position in batch.to_retry])
            warehouse.insert("pending", [{"loop": o.loop.name} | vars(o.window) for o in batch.failed])
            results.keep_latest_trends(warehouse, TREND_DAYS)
        self._unchanged.clear()
        self.scanned += len(scanned)

    def finish(self) -> None:
        """Say what went wrong or drew a warning. A loop is concluded without a day that failed, if it has others."""
        session = self._session
        for name, others in work.scanned_windows(session.warehouse, list(self._failures)).items():
            for window, failure in self._failures[name]:
                if not others:
                    session.break_loop(name, failure.message)
                elif name not in session.broken:
                    session.fail(
                        "loop",
                        name,
                        f"{name}: the day from {session.clock(window.start)} was left out: {failure.message}.",
                    )
        if self.scanned:
            session.note_all(session.gate.warnings())

    def _fail_day(self, origin: Origin, failure: Failed) -> None:
        failures = self._failures[origin.loop.name]
        failures.append((origin.window, failure))
        if len(failures) > MOST_FAILED_DAYS:
            self._session.break_loop(origin.loop.name, failure.message)

    def _every_slice(self, names: Sequence[str]) -> Iterator[tuple[Origin, Slice]]:
        warehouse = self._session.warehouse
        for group in in_groups(names):
            loops = [self._session.loops[name] for name in group]
            days = samples.tag_days(warehouse, (self._tags[tag] for loop in loops for tag in loop.tags))
            pending, scanned = work.pending_windows(warehouse, group), work.scanned_windows(warehouse, group)
            for loop in loops:
                yield from self._slices_of(
                    loop, [Window(*each) for each in pending[loop.name]], days, scanned[loop.name]
                )

    def _slices_of(
        self, loop: Loop, pending: list[Window], days: dict[str, list[TagDay]], scanned: dict[float, work.ScannedWindow]
    ) -> Iterator[tuple[Origin, Slice]]:
        """The loop's pending windows, but for those whose samples turn out to be the same as at their last scan."""
        every_day = [day for tag in loop.tags for day in days[tag]]
        for group in _neighbours(pending, every_day):
            span = Window(widest_reach(group[0]).start, widest_reach(group[-1]).end)
            loaded, near = self._load(loop, span, days), _within(every_day, span)
            for window in group:
                self._seen += 1
                if loop.name in self._session.broken:
                    continue
                part = cut(loaded, window, self._session.journal.of(loop.name))
                behind = sorted({source for day in _within(near, part.reach) for source in day.sources})
                origin = Origin(loop, window, part.reach, part.digest(), behind)
                if window.start in scanned and scanned[window.start].digest == origin.digest:
                    self._unchanged.append((loop.name, window.start))
                else:
                    yield origin, part

    def _load(self, loop: Loop, span: Window, days: dict[str, list[TagDay]]) -> LoopSamples:
        warehouse = self._session.warehouse

        def bounds(tag: str) -> tuple[float, float]:
            first, wanted = span.start - DAY, TAIL_SAMPLES
            for day in reversed(days[tag]):
                if wanted > 0 and day.last is not None and day.last < span.start:
                    first, wanted = day.start, wanted - day.samples
            return first, span.end

        def values(tag: str) -> Samples:
            return samples.read_values(warehouse, self._tags[tag].number, *bounds(tag))

        mode = None
        if loop.mode:
            mode = samples.read_modes(warehouse, self._tags[loop.mode], *bounds(loop.mode), loop.modes, self._schemes)
        return loop.samples(values, mode)


def _neighbours(windows: Sequence[Window], days: Sequence[TagDay]) -> Iterator[list[Window]]:
    """Runs of neighbouring windows, each short enough to load at once."""
    totals: dict[float, int] = {}
    for day in days:
        totals[day.start] = totals.get(day.start, 0) + day.samples
    longest = max(LOAD_SAMPLES // max(1, *totals.values()), 1)
    group: list[Window] = []
    for window in windows:
        if group and (window.start != group[-1].end or len(group) == longest):
            yield group
            group = []
        group.append(window)
    if group:
        yield group


def _within(days: Sequence[TagDay], span: Window) -> list[TagDay]:
    return [
        d for d in days if d.first is not None and d.last is not None and d.first < span.end and d.last >= span.start
    ]
