"""What the stages produce, and what the report shows. Times are seconds since 1970 UTC."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from data.journal.entry import Entry, Event, LoopJournal
from data.looplist.match import MissingTag
from ident.analysis import WindowSurvey
from ident.controller.results import RunningController
from ident.episodes.episode import Episode, EpisodeKind, Measurements
from ident.episodes.history import History
from ident.estimate import Conclusion, Confidence, Estimate, Identification, Interval, Note, Reason, SuggestedTest
from ident.health.comparison import Comparison, Performance
from ident.health.fleet.ranking import FleetHealth, Standing
from ident.health.results import Diagnosis, HealthSummary
from ident.model import Model, Pid
from ident.plant.neighbours import rounds
from ident.signals.operation import Operation
from ident.signals.record import Record
from ident.tuning.results import Advice, Candidate, Neighbours, Promise, Tuning
from tasks.analysis.glimpse import glimpse
from tasks.analysis.trends import Trend

if TYPE_CHECKING:
    from data.looplist.loop import Loop
    from data.readers.result import Reading
    from expectations.suites import Check
    from ident.episodes.measure import DataQuality


@dataclass(frozen=True, eq=False)
class EpisodeResult:
    """An episode with its verdict.

    An episode that reached identification has `identification` and `record`; one rejected earlier has a thinned
    `trend`. Only a loop's newest episodes keep their record, trend and simulated traces.
    """

    kind: EpisodeKind
    start: float
    end: float
    size: float
    measurements: Measurements
    reasons: tuple[Reason, ...] = ()
    identification: Identification | None = None
    record: Record | None = None
    trend: Trend | None = None
    history: History | None = None
    chosen: bool = False  # by the engineer, so that it is fitted whatever the checks on the data say
    overruled: tuple[Reason, ...] = ()  # what they say

    @property
    def usable(self) -> bool:
        return not self.reasons

    @property
    def estimate(self) -> Estimate | None:
        return self.identification.estimate if self.identification else None

    @property
    def trusted(self) -> bool:
        return self.estimate is not None and self.estimate.confidence is not Confidence.LOW

    def as_episode(self) -> Episode:
        assert self.record is not None, "only an episode that keeps its record can be fitted"
        return Episode(self.kind, self.start, self.end, self.size, self.measurements, self.record, self.history)

    def without_signals(self) -> EpisodeResult:
        found = self.identification and replace(self.identification, simulated=None, simulated_published=None)
        return replace(self, identification=found, record=None, trend=None, history=None)


@dataclass(frozen=True)
class DataVerdict:
    """The data suite's word on one loop and day."""

    start: float
    end: float
    quality: DataQuality
    reasons: tuple[Reason, ...] = ()


@dataclass(frozen=True, eq=False)
class WindowResult:
    """One loop and day, apart from its episodes and its trend."""

    verdict: DataVerdict
    survey: WindowSurvey
    performance: Performance | None = None  # None without data


@dataclass(frozen=True)
class EarlierPromise:
    """What a run said that its recommended settings would do. A change of -0.3 is 30% less."""

    until: float  # the end of the data that it had
    settings: Pid
    error_change: float
    travel_change: float


@dataclass(frozen=True)
class LoopChange:
    """A retuning or a repair, and how the loop controlled on both sides of it."""

    event: Event
    time: float
    comparison: Comparison
    entry: Entry | None = None  # None if only the data shows it
    settings: Pid | None = None  # after a retuning
    promise: EarlierPromise | None = None
    as_promised: bool = False  # the settings are those that the promise was for


@dataclass(frozen=True)
class EarlierModel:
    """A model that an earlier run concluded."""

    run: int
    concluded: float  # when that run started
    newest_episode: float  # the start of the latest episode behind the model
    model: Model
    intervals: tuple[Interval, ...]
    confidence: Confidence


@dataclass(frozen=True)
class LoopSummary:
    """The little that the fleet's pages need of a loop."""

    loop: Loop
    health: HealthSummary
    start: float | None = None
    end: float | None = None
    estimate: Estimate | None = None  # without its plausible models
    controller: RunningController | None = None
    running: Candidate | None = None  # the running settings on the model
    recommended: Candidate | None = None
    advice: Advice | None = None
    tuning_message: str = ""  # the advice in a sentence, or why there are no settings
    withheld: bool = False  # a fault must be repaired before the loop is tuned
    suggested_test: SuggestedTest | None = None
    usable: int = 0
    rejected: int = 0
    failure: str | None = None
    changes: tuple[LoopChange, ...] = ()
    neighbours: Neighbours = Neighbours()  # noqa: RUF009 (frozen)
    promise: Promise | None = None
    goal: Candidate | None = None  # where later rounds lead
    glimpse: Trend | None = None  # of its worst fault

    @property
    def slowest_crossover(self) -> float | None:
        """In rad/s, under the running settings or those that are to replace them."""
        either = (self.running, self.recommended if self.advice is Advice.RETUNE else None)
        return min((each.proof.crossover for each in either if each and each.proof.crossover), default=None)


@dataclass(frozen=True, eq=False)
class LoopResult:
    """All that is known of one loop. A loop that failed has a `failure` and no results."""

    loop: Loop
    diagnosis: Diagnosis
    conclusion: Conclusion
    start: float | None = None  # of the data; None if PV and OP have none in common
    end: float | None = None
    trend: Trend | None = None  # of the latest days
    data: tuple[DataVerdict, ...] = ()  # of the latest days
    episodes: tuple[EpisodeResult, ...] = ()  # in time order; in a long archive the newest few hundred
    usable: int = 0  # episodes in all of the data
    rejected: int = 0
    controller: RunningController | None = None
    tuning: Tuning | None = None  # None without a model; a refusal where the diagnosis withholds settings
    history: tuple[EarlierModel, ...] = ()  # oldest first, without the present model
    notes: tuple[Note, ...] = ()  # on the data, such as `mode_inferred`
    failure: str | None = None
    journal: LoopJournal = LoopJournal()  # noqa: RUF009 (frozen)
    changes: tuple[LoopChange, ...] = ()  # in time order
    neighbours: Neighbours = Neighbours()  # noqa: RUF009 (frozen)

    @classmethod
    def failed(cls, loop: Loop, failure: str) -> LoopResult:
        return cls(loop, Diagnosis(HealthSummary(weight=loop.facts.priority)), Conclusion(None), failure=failure)

    @property
    def estimate(self) -> Estimate | None:
        return self.conclusion.estimate

    @property
    def summary(self) -> LoopSummary:
        tuning = self.tuning
        return LoopSummary(
            loop=self.loop,
            health=self.diagnosis.summary,
            start=self.start,
            end=self.end,
            estimate=self.estimate and replace(self.estimate, plausible=()),
            controller=self.controller,
            running=tuning.running if tuning else None,
            recommended=tuning.recommended if tuning else None,
            advice=tuning.advice if tuning else None,
            tuning_message=tuning.message if tuning else "",
            withheld=self.diagnosis.withhold_tuning is not None,
            suggested_test=self.conclusion.suggested_test,
            usable=self.usable,
            rejected=self.rejected,
            failure=self.failure,
            changes=self.changes,
            neighbours=self.neighbours,
            promise=tuning.promise if tuning else None,
            goal=tuning.goal if tuning else None,
            glimpse=glimpse(self.trend, self.diagnosis),
        )


@dataclass(frozen=True)
class SourceResult:
    """A file or a live source: how it was read, or why it was not."""

    name: str
    loaded: float  # when
    reading: Reading | None = None
    failure: str | None = None


@dataclass(frozen=True)
class CheckResult:
    """How many episodes, or days of a loop's data, one check of the suites rejected."""

    check: Check
    rejected: int


@dataclass(frozen=True)
class FleetResult:
    """The plant as a whole."""

    timezone: str
    published: float
    version: str
    run: int
    loops: tuple[LoopSummary, ...]  # in the order of the loop list
    health: FleetHealth  # of the loops that did not fail
    sources: tuple[SourceResult, ...] = ()  # the latest few hundred
    checks: tuple[CheckResult, ...] = ()
    missing_tags: tuple[MissingTag, ...] = ()
    unused_tags: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()  # why rows of the loop list gave no loop

    @property
    def start(self) -> float | None:
        return min((loop.start for loop in self.loops if loop.start is not None), default=None)

    @property
    def end(self) -> float | None:
        return max((loop.end for loop in self.loops if loop.end is not None), default=None)

    @property
    def standings(self) -> dict[str, Standing]:
        """By loop name. A loop that failed has none."""
        return {standing.name: standing for standing in self.health.standings}

    @cached_property
    def rounds(self) -> dict[str, int]:
        """By loop name, the round in which to change the settings."""
        changed = {each.loop.name: each.slowest_crossover or 0.0 for each in self.loops if each.advice is Advice.RETUNE}
        return rounds({each.loop.name: each.neighbours for each in self.loops}, changed)


@dataclass(frozen=True, eq=False)
class RecentDay:
    """What is kept only of a loop's latest days."""

    trend: Trend
    operation: Operation | None


@dataclass
class Day:
    """The scan makes it; the gate and the identification then replace its window and episodes with judged ones."""

    window: WindowResult
    episodes: list[EpisodeResult]
    recent: RecentDay | None = None
    data_start: float | None = None
    data_end: float | None = None

    @property
    def samples_held(self) -> int:
        return sum(len(episode.record) for episode in self.episodes if episode.record is not None)
