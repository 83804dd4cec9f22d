"""One loop's result from its days and episodes, of which limits keep few enough in any archive."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from math import inf
from typing import TYPE_CHECKING

from data.journal.entry import CHANGES, LoopJournal
from data.looplist.loop import Loop
from ident.analysis import advise_loop, settle_model
from ident.episodes.episode import IN_AUTOMATIC
from ident.episodes.setpoint import move_times
from ident.estimate import Conclusion, Note
from ident.health.findings.diagnose import diagnose
from ident.health.results import HealthSummary
from ident.identification.combine import MOST_EPISODES
from ident.plant.neighbours import neighbour_notes
from ident.signals.operation import joined
from ident.signals.record import LoopSamples
from ident.tuning.results import Advice, Neighbours, Tuning
from tasks.analysis.changes import loop_changes
from tasks.analysis.day import identify_days, judge_fits, judge_scans, scan_window
from tasks.analysis.journalled import as_journalled, running_now, since_repair
from tasks.analysis.results import Day, EarlierPromise, EpisodeResult, LoopResult, RecentDay, WindowResult
from tasks.analysis.trends import join
from tasks.analysis.windows import Window, cut, spans_of, windows_over
from tasks.runtime.workers import IN_THIS_PROCESS

if TYPE_CHECKING:
    from expectations.gate import Gate

RECENT_DAYS = 92  # for findings, running settings and the figures over time
TREND_DAYS = 14
MOST_LISTED = 250  # usable episodes, and as many rejected ones; the episodes table has them all
MOST_SHOWN = 12  # rejected episodes with a picture


@dataclass(frozen=True)
class EpisodeSpan:
    window: float  # the start of the day that found it
    start: float
    end: float
    usable: bool
    trusted: bool = False  # by itself


@dataclass(frozen=True)
class Selection:
    """Each set holds keys of the episodes that were offered."""

    with_signals: set[int]
    without_signals: set[int]
    repeated: set[int]
    usable: int
    rejected: int


def recent_windows(windows: Sequence[WindowResult]) -> list[WindowResult]:
    """The latest days, and the latest in automatic: months in manual, or between extracts, push no fault out."""
    automatic = [window for window in windows if window.survey.assessment.figures.automatic_share]
    kept = {*windows[-RECENT_DAYS:], *automatic[-RECENT_DAYS:]}
    return [window for window in windows if window in kept]


def select_episodes(spans: Mapping[int, EpisodeSpan]) -> Selection:
    """The newest episodes of each verdict, without those that an earlier day has already found."""
    kept: list[int] = []
    open_spans: list[EpisodeSpan] = []
    for key in sorted(spans, key=lambda key: (spans[key].window, spans[key].start)):
        span = spans[key]
        open_spans = [other for other in open_spans if other.end >= span.start]
        if not any(other.window < span.window and _covers(other, span) for other in open_spans):
            kept.append(key)
            open_spans.append(span)
    usable, rejected = ([key for key in kept if spans[key].usable == verdict] for verdict in (True, False))
    # A good test is not pushed out by many days of faint moves.
    trusted = [key for key in usable if spans[key].trusted][-MOST_EPISODES // 2 :]
    others = [key for key in usable if key not in trusted][len(trusted) - MOST_EPISODES :]
    with_signals = {*trusted, *others, *rejected[-MOST_SHOWN:]}
    listed = {*usable[-MOST_LISTED:], *rejected[-MOST_LISTED:]}
    return Selection(with_signals, listed - with_signals, set(spans) - set(kept), len(usable), len(rejected))


def _covers(earlier: EpisodeSpan, later: EpisodeSpan) -> bool:
    """Neighbouring tests may overlap a little; the same test seen twice overlaps for the most part."""
    return min(earlier.end, later.end) - max(earlier.start, later.start) >= (later.end - later.start) / 2


@dataclass(frozen=True, eq=False)
class Evidence:
    """What `tasks.analysis.loop` lets through of one loop, in time order."""

    windows: list[WindowResult]
    recent: list[RecentDay]
    episodes: list[EpisodeResult]
    usable: int
    rejected: int
    start: float | None
    end: float | None
    mode_notes: tuple[str, ...] = ()  # on values of the mode tag that are not understood
    journal: LoopJournal = LoopJournal()  # noqa: RUF009 (frozen)
    beside_changes: Sequence[WindowResult] = ()  # the days on both sides of the journal's changes, however old
    promises: Sequence[EarlierPromise] = ()
    neighbours: Neighbours | None = None  # if the fleet is known


def conclude_loop(loop: Loop, evidence: Evidence) -> LoopResult:
    facts, windows, journal = loop.facts, evidence.windows, evidence.journal
    usable = [
        (episode.as_episode(), episode.identification)
        for episode in since_repair(evidence.episodes, journal)
        if episode.usable and episode.identification and episode.record is not None
    ]
    days = [day.operation for day in evidence.recent if day.operation]
    neighbours = evidence.neighbours or Neighbours(slaves=facts.slaves)
    surveys = [window.survey for window in windows]
    controller, conclusion = settle_model(
        surveys, usable, facts, journal.repaired, history=joined(days), stepwise=bool(neighbours.names)
    )
    conclusion = as_journalled(conclusion, evidence.episodes, journal)
    changes = loop_changes(journal, controller, [*evidence.beside_changes, *windows], evidence.promises)
    controller = running_now(controller, [window.survey.controller for window in windows], facts, journal)
    since = max((entry.period.high for entry in journal.of(*CHANGES)), default=-inf)
    episodes = [episode for episode, _ in usable]
    tuning = advise_loop(conclusion, episodes, facts, controller, days, since=since, neighbours=neighbours)
    diagnosis = diagnose(
        [window.survey.assessment for window in windows],
        facts,
        conclusion,
        controller,
        tuning,
        repaired=journal.repaired,
        snoozed_until=journal.snoozed_until,
    )
    if diagnosis.withhold_tuning:  # no test is of any use before the repair, either
        tuning = tuning and Tuning(Advice.REFUSED, diagnosis.withhold_tuning)
        conclusion = replace(conclusion, suggested_test=None)
    return LoopResult(
        loop=loop,
        diagnosis=replace(diagnosis, summary=_with_moves(diagnosis.summary, evidence.episodes, conclusion)),
        conclusion=conclusion,
        start=evidence.start,
        end=evidence.end,
        trend=join(day.trend for day in evidence.recent),
        data=tuple(window.verdict for window in windows[-TREND_DAYS:]),
        episodes=tuple(evidence.episodes),
        usable=evidence.usable,
        rejected=evidence.rejected,
        controller=controller,
        tuning=tuning,
        notes=(*_notes(loop, evidence), *neighbour_notes(neighbours, facts)),
        journal=journal,
        changes=changes,
        neighbours=neighbours,
    )


def _with_moves(summary: HealthSummary, episodes: Sequence[EpisodeResult], conclusion: Conclusion) -> HealthSummary:
    moves = {
        episode.start: [episode.start] if episode.record is None else move_times(episode.as_episode())
        for episode in episodes
        if episode.kind in IN_AUTOMATIC
    }
    behind = conclusion.used if summary.has_model and all(start in moves for start in conclusion.used) else ()
    return replace(
        summary,
        setpoint_moves=tuple(time for times in moves.values() for time in times),
        model_moves=tuple(time for start in behind for time in moves[start]),
    )


def _notes(loop: Loop, evidence: Evidence) -> tuple[Note, ...]:
    if evidence.start is None:
        return (Note("no_data", f"{loop.pv} and {loop.op} have no stretch of time in common."),)
    unknown = tuple(Note("unknown_modes", message) for message in evidence.mode_notes)
    if not unknown and any(window.survey.assessment.mode_inferred for window in evidence.windows[-TREND_DAYS:]):
        cause = f"{loop.mode} does not give the mode" if loop.mode else "There is no mode tag"
        return (Note("mode_inferred", f"{cause}, so the mode was inferred from OP and PV."),)
    return unknown


def analyse_loop(loop: Loop, samples: LoopSamples, gate: Gate, zone: tzinfo = UTC) -> LoopResult:
    """The result that a run over the same samples publishes."""
    windows = windows_over(spans_of(samples.pv.time) + spans_of(samples.op.time), zone)
    if windows and (chosen := loop.facts.chosen):  # one stretch, whatever the calendar says
        windows = [Window(max(chosen.low, windows[0].start), min(chosen.high, windows[-1].end))]
    days = [scan_window(cut(samples, window), loop.facts) for window in windows if window.end > window.start]
    judge_scans(gate, days)
    for _ in identify_days(IN_THIS_PROCESS, [(day, loop.facts) for day in days]):
        pass  # an episode that fails says so in its own reasons
    judge_fits(gate, days)
    return conclude_loop(loop, _evidence(days))


def _evidence(days: list[Day]) -> Evidence:
    found = [(day.window.verdict.start, episode) for day in days for episode in day.episodes]
    chosen = select_episodes(
        {n: EpisodeSpan(day, e.start, e.end, e.usable, e.trusted) for n, (day, e) in enumerate(found)}
    )
    episodes = [found[n][1] for n in chosen.with_signals] + [
        found[n][1].without_signals() for n in chosen.without_signals
    ]
    return Evidence(
        windows=recent_windows([day.window for day in days]),
        recent=[day.recent for day in days if day.recent][-TREND_DAYS:],
        episodes=sorted(episodes, key=lambda episode: episode.start),
        usable=chosen.usable,
        rejected=chosen.rejected,
        start=min((day.data_start for day in days if day.data_start is not None), default=None),
        end=max((day.data_end for day in days if day.data_end is not None), default=None),
    )
