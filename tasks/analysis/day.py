"""One loop's day on its way through the stages: scan, gate, identify, and gate again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ident.analysis import survey_window
from ident.episodes.episode import TESTS, Episode
from ident.episodes.history import History
from ident.episodes.measure import measure_data
from ident.estimate import Identification, Reason
from ident.health.comparison import measure_performance
from ident.identification.episode import identify_episode, kept_history
from ident.loop import LoopFacts
from ident.signals.operation import operation_of
from ident.signals.rebuild import rebuild
from ident.signals.record import Record
from tasks.analysis import periods
from tasks.analysis.results import DataVerdict, Day, EpisodeResult, RecentDay, WindowResult
from tasks.analysis.trends import thin
from tasks.analysis.windows import Slice, traces
from tasks.runtime.workers import Failed, Workers

if TYPE_CHECKING:
    from expectations.gate import Gate


EPISODE_BUCKETS = 200
CONTEXT = 0.25  # of an episode's length, shown on either side of it


def scan_window(part: Slice, facts: LoopFacts) -> Day:
    """Of several fast traces on one day, all are searched for episodes, and the longest stands for the day."""
    days = [_scan(trace, facts) for trace in traces(part)]
    spans = {(day.data_start, day.data_end): day for day in days if day.data_start is not None and day.data_end}
    if len(spans) < 2:
        return next(iter(spans.values()), days[0])
    longest = spans[max(spans, key=lambda span: span[1] - span[0])]
    episodes = [episode for day in spans.values() for episode in day.episodes]
    return replace(longest, episodes=episodes, data_start=min(spans)[0], data_end=max(spans)[1])


def _scan(part: Slice, facts: LoopFacts) -> Day:
    start, end = part.window.start, part.window.end
    whole = record = rebuild(part.samples, facts, part.reach.start, part.reach.end)
    if part.excluded:
        record = rebuild(periods.without_excluded(part), facts, part.reach.start, part.reach.end)
    survey = survey_window(record, facts, start, end)
    if whole is None or record is None or not len(own := record.between(start, end)):
        return Day(WindowResult(DataVerdict(start, end, measure_data(None)), survey), [])

    episodes = [_unjudged(each, record, bool(facts.chosen)) for each in periods.found_episodes(record, facts, part)]
    episodes += [_unjudged(each, record, chosen=True) for each in periods.chosen_episodes(record, facts, part)]
    for each in periods.excluded_episodes(whole, facts, part):
        episodes.append(replace(_unjudged(each, whole), reasons=(periods.EXCLUDED,), record=None, history=None))
    episodes.sort(key=lambda episode: episode.start)
    # A test that starts in the day's last minutes is judged with the data that it runs into.
    judged = whole.between(start, max([end, *(episode.end for episode in episodes)]))
    window = WindowResult(
        DataVerdict(start, end, measure_data(judged)),
        periods.excused(survey, part, record.period),
        measure_performance(own, facts),
    )
    # A record that opens with a jump at midnight, as elapsed time does, has the value before it on the day before.
    trend = thin(whole, None if start - whole.start <= whole.period else start, end)
    return Day(window, episodes, RecentDay(trend, operation_of(own)), own.start, own.end)


def _unjudged(episode: Episode, record: Record, chosen: bool = False) -> EpisodeResult:
    context = max(CONTEXT * (episode.end - episode.start), 10 * record.period)
    trend = thin(record, episode.start - context, episode.end + context, EPISODE_BUCKETS)
    return EpisodeResult(
        episode.kind,
        episode.start,
        episode.end,
        episode.size,
        episode.measurements,
        record=episode.record,
        history=episode.history,
        trend=trend,
        chosen=chosen,
    )


def judge_scans(gate: Gate, days: Sequence[Day]) -> None:
    """Judge each day's data and each episode. Data that fails rejects the day's episodes with its reasons.

    A test that the engineer chose goes on regardless, and keeps the reasons against it.
    """
    if not days:
        return
    for day, reasons in zip(days, gate.judge_data([day.window.verdict.quality for day in days]), strict=True):
        day.window = replace(day.window, verdict=replace(day.window.verdict, reasons=reasons))
    places = [(day, index) for day in days for index, episode in enumerate(day.episodes) if episode.usable]
    verdicts = gate.judge_episodes([day.episodes[index].measurements for day, index in places])
    for (day, index), verdict in zip(places, verdicts, strict=True):
        episode, reasons = day.episodes[index], day.window.verdict.reasons + verdict
        if episode.chosen and episode.kind in TESTS:
            day.episodes[index] = replace(episode, overruled=reasons)
        elif reasons:
            day.episodes[index] = replace(episode, reasons=reasons, record=None, history=None)


def judge_fits(gate: Gate, days: Sequence[Day]) -> None:
    """Judge each identified episode by how well a model explains it."""
    places = [
        (day, index, episode.identification.measurements)
        for day in days
        for index, episode in enumerate(day.episodes)
        if episode.identification
    ]
    verdicts = gate.judge_fits([measurements for _, _, measurements in places])
    for (day, index, _), verdict in zip(places, verdicts, strict=True):
        day.episodes[index] = replace(
            day.episodes[index], reasons=verdict, history=None if verdict else day.episodes[index].history
        )


def identify_days(workers: Workers, days: Sequence[tuple[Day, LoopFacts]]) -> Iterator[tuple[int, Failed | None]]:
    """For each usable episode, as it is done: its day's position, and the failure if there was one.

    An episode that fails is rejected, so that the loop is still concluded from its others.
    """
    jobs = [
        ((position, index), (episode.as_episode(), facts))
        for position, (day, facts) in enumerate(days)
        for index, episode in enumerate(day.episodes)
        if episode.usable
    ]
    for (position, index), found in workers.map(_identified, jobs):
        episodes = days[position][0].episodes
        if isinstance(found, Failed):
            reason = Reason("analysis_failed", f"No model could be fitted: {found.message}.", None, None)
            episodes[index] = replace(episodes[index], reasons=(reason,), record=None, history=None)
            yield position, found
        else:
            episodes[index] = replace(episodes[index], identification=found[0], history=found[1], trend=None)
            yield position, None


def _identified(episode: Episode, facts: LoopFacts) -> tuple[Identification, History | None]:
    found = identify_episode(episode, facts)
    return found, kept_history(episode, found)
