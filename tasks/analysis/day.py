"""One loop's day on its way through the stages: scan, gate, identify, and gate again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ident.analysis import survey_window
from ident.episodes.episode import TESTS, Episode
from ident.episodes.find import find_episodes
from ident.episodes.history import History
from ident.episodes.measure import measure_data
from ident.estimate import Identification, Reason
from ident.identification.episode import identify_episode, kept_history
from ident.loop import LoopFacts
from ident.signals.rebuild import rebuild
from ident.signals.record import Record
from tasks.analysis.results import DataVerdict, Day, EpisodeResult, WindowResult
from tasks.analysis.trends import thin
from tasks.analysis.windows import Slice
from tasks.runtime.workers import Failed, Workers

if TYPE_CHECKING:
    from expectations.gate import Gate


EPISODE_BUCKETS = 200
CONTEXT = 0.25  # of an episode's length, shown on either side of it


def scan_window(part: Slice, facts: LoopFacts) -> Day:
    start, end, tags = part.window.start, part.window.end, part.samples
    record = rebuild(tags, facts, part.reach.start, part.reach.end)
    survey = survey_window(record, facts, start, end)
    if record is None or not len(own := record.between(start, end)):
        return Day(WindowResult(DataVerdict(start, end, measure_data(None)), survey), [])

    episodes = find_episodes(record, facts, start, end)
    # A test that starts in the day's last minutes is judged with the data that it runs into.
    judged = record.between(start, max([end, *(episode.end for episode in episodes)]))
    window = WindowResult(DataVerdict(start, end, measure_data(judged)), survey)
    # A record that opens with a jump at midnight, as elapsed time does, has the value before it on the day before.
    trend = thin(record, None if start - record.start <= record.period else start, end)
    return Day(window, [_unjudged(episode, record) for episode in episodes], trend, own.start, own.end)


def _unjudged(episode: Episode, record: Record) -> EpisodeResult:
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
    )


def judge_scans(gate: Gate, days: Sequence[Day], *, overrule: bool = False) -> tuple[Reason, ...]:
    """Judge each day's data and each episode. Data that fails rejects the day's episodes with its reasons.

    With `overrule` a test goes on regardless, and the reasons against it are returned.
    """
    overruled: list[Reason] = []
    if not days:
        return ()
    for day, reasons in zip(days, gate.judge_data([day.window.verdict.quality for day in days]), strict=True):
        day.window = replace(day.window, verdict=replace(day.window.verdict, reasons=reasons))
    places = [(day, index) for day in days for index in range(len(day.episodes))]
    verdicts = gate.judge_episodes([day.episodes[index].measurements for day, index in places])
    for (day, index), verdict in zip(places, verdicts, strict=True):
        episode, reasons = day.episodes[index], day.window.verdict.reasons + verdict
        if overrule and episode.kind in TESTS:
            overruled += reasons
        elif reasons:
            day.episodes[index] = replace(episode, reasons=reasons, record=None, history=None)
    return tuple(overruled)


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
