"""The periods that the journal excludes or wants used, as the scan of one day honours them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ident.analysis import WindowSurvey
from ident.episodes.episode import TESTS, Episode
from ident.episodes.find import find_episodes
from ident.estimate import Reason
from ident.health.results import State
from ident.health.spans import Span, clip, merge, overlap
from ident.loop import LoopFacts, Range
from ident.signals.record import LoopSamples, Record, Samples
from tasks.analysis.windows import Slice

EXCLUDED = Reason("excluded", "The journal excludes this period.", None, None)
FEWEST_SCANS = 10  # in a stretch that is worth a search


def without_excluded(part: Slice) -> LoopSamples:
    """PV counts as bad in the excluded periods, and nothing is ever made of bad data."""
    pv = part.samples.pv
    for period in part.excluded:
        first, stop = np.searchsorted(pv.time, (period.low, period.high))
        inside = [period.low] if 0 < first < len(pv.time) and pv.time[first] > period.low else []  # ends a held value
        time = np.r_[pv.time[:first], inside, pv.time[first:]]
        pv = Samples(time, np.r_[pv.value[:first], np.full(stop - first + len(inside), np.nan), pv.value[stop:]])
    return replace(part.samples, pv=pv)


def excused(survey: WindowSurvey, part: Slice, period: float) -> WindowSurvey:
    """The survey of a record `without_excluded`, in which those periods are no fault of the data."""
    assessment = survey.assessment
    if not part.excluded or assessment.covered is None:
        return survey
    # The grid places each edge up to a scan away.
    excluded = merge(Span(each.low - period, each.high + period) for each in part.excluded)
    kept = [Span(*each) for each in _between(excluded, assessment.covered)]
    stretches, seconds = [], 0.0
    for each in assessment.stretches:
        if each.state is State.BAD:
            seconds = overlap(each.spans, excluded)
            spans = tuple(span for rest in kept for span in clip(each.spans, rest))
            each = replace(each, seconds=each.seconds - seconds, spans=spans)
        stretches += [each] if each.spans else []
    figures = assessment.figures
    covered = max(figures.covered_s - seconds, 0.0)
    good_share = min(figures.good_share * figures.covered_s / covered, 1.0) if covered else 0.0
    figures = replace(figures, covered_s=covered, good_share=good_share)
    if left_out := clip(excluded, assessment.covered):  # nor have the tags stopped in them
        last_good, last_setpoint = (
            max(last or 0.0, left_out[-1].end) for last in (assessment.last_good, assessment.last_setpoint)
        )
        assessment = replace(assessment, last_good=last_good, last_setpoint=last_setpoint if part.samples.sp else None)
    return replace(survey, assessment=replace(assessment, figures=figures, stretches=tuple(stretches)))


def found_episodes(record: Record, facts: LoopFacts, part: Slice) -> list[Episode]:
    """Those that the finders see outside the journal's periods."""
    start, end = part.window.start, part.window.end
    taken = merge(Span(each.low, each.high) for each in (*part.excluded, *part.used))
    if not taken:
        return list(find_episodes(record, facts, start, end))
    rests = (record.between(*each) for each in _between(taken, Span(record.start, record.end + record.period)))
    return [
        episode
        for rest in rests
        if len(rest) >= FEWEST_SCANS and rest.end >= start and rest.start < end
        for episode in find_episodes(rest, facts, start, end)
    ]


def chosen_episodes(record: Record, facts: LoopFacts, part: Slice) -> list[Episode]:
    """One for each period to use that begins on this day."""
    return [
        episode
        for period in part.used
        if part.window.start <= period.low < part.window.end
        and record.between(period.low, period.high).good.sum() >= FEWEST_SCANS
        for episode in find_episodes(record, replace(facts, chosen=period))
        if not _lies_in(episode, part.excluded)
    ]


def excluded_episodes(whole: Record, facts: LoopFacts, part: Slice) -> list[Episode]:
    """The tests that the excluded periods hold, in the record that still has them."""
    found = find_episodes(whole, facts, part.window.start, part.window.end) if part.excluded else ()
    return [episode for episode in found if episode.kind in TESTS and _lies_in(episode, part.excluded)]


def _lies_in(episode: Episode, periods: Sequence[Range]) -> bool:
    return any(period.low <= episode.start < period.high for period in periods)


def _between(taken: Sequence[Span], whole: Span) -> Iterator[tuple[float, float]]:
    """What the disjoint spans leave of the whole."""
    edges = [whole.start, *(edge for span in clip(taken, whole) for edge in (span.start, span.end)), whole.end]
    return ((start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if end > start)
