"""Retunings and repairs, noted in the journal or seen in the data: what each gained, and what had been promised."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from data.journal.entry import CHANGES, Entry, Event, LoopJournal
from ident.controller.results import RunningController
from ident.controller.running import FIXED_RETUNINGS
from ident.durations import DAY, HOUR
from ident.health.comparison import compare, sides_of
from ident.health.spans import Span, merge
from ident.model import Pid
from ident.tuning.results import Advice
from tasks.analysis.results import EarlierPromise, LoopChange, LoopResult, WindowResult

# These are our judgement.
SAME_CHANGE = DAY  # a retuning in the data this near a noted one is that one: each is often known only to the day
ONE_VISIT = 4 * HOUR  # changes this close together share their periods, and their gain
SAME_SETTINGS = 0.15  # relative: people round what they type, and settings that are estimated are a little off
SAME_PROMISE = 0.02  # relative: less is not worth a row of history for every run


@dataclass(frozen=True)
class _Made:
    span: Span
    entry: Entry | None = None
    settings: Pid | None = None

    @property
    def event(self) -> Event:
        return self.entry.event if self.entry else Event.RETUNED


def days_needed(journal: LoopJournal) -> list[Span]:
    """To compare the periods on both sides of each noted change."""
    return [side for entry in journal.of(*CHANGES) for side in sides_of(_span(entry))]


def loop_changes(
    journal: LoopJournal,
    controller: RunningController | None,
    windows: Sequence[WindowResult],
    promises: Sequence[EarlierPromise],
) -> tuple[LoopChange, ...]:
    """In time order, as `promises` are. A window may be given twice."""
    days = [each.performance for _, each in sorted({w.verdict.start: w for w in windows}.items()) if each.performance]
    made, changes, last_retuned = _made(journal, controller), [], -math.inf
    visits = merge((each.span for each in made), ONE_VISIT)
    for visit in visits:
        together = [each for each in made if visit.start <= each.span.start <= visit.end]
        sides = sides_of(visit, (other for other in visits if other is not visit))
        comparison = compare(days, *sides, same_valve=all(each.event is Event.RETUNED for each in together))
        for each in together:
            promise, kept = None, False
            if each.event is Event.RETUNED:
                promise, kept = _promise(
                    [p for p in promises if last_retuned < p.until <= each.span.end], each.settings
                )
                last_retuned = each.span.end
            changes.append(
                LoopChange(each.event, each.span.start, comparison, each.entry, each.settings, promise, kept)
            )
    return tuple(changes)


def new_promise(result: LoopResult, earlier: Sequence[EarlierPromise]) -> EarlierPromise | None:
    """What this result promises for a retuning, unless the last promise since the loop's last change says the same."""
    tuning = result.tuning
    if not (tuning and tuning.advice is Advice.RETUNE and tuning.recommended and tuning.promise and result.end):
        return None
    new = EarlierPromise(result.end, tuning.recommended.pid, tuning.promise.error_change, tuning.promise.travel_change)
    changed = max((change.time for change in result.changes), default=-math.inf)
    if earlier and changed < (last := earlier[-1]).until <= new.until and _alike(last.settings, new.settings):
        pairs = (last.error_change, new.error_change), (last.travel_change, new.travel_change)
        if all(math.isclose(1 + was, 1 + now, rel_tol=SAME_PROMISE) for was, now in pairs):
            return None
    return new


def _span(entry: Entry) -> Span:
    return Span(entry.period.low, entry.period.high)


def _made(journal: LoopJournal, controller: RunningController | None) -> list[_Made]:
    """Settings that keep changing are scheduled, and those changes are nobody's retuning."""
    unnoted = list(controller.retunings) if controller and len(controller.retunings) <= FIXED_RETUNINGS else []
    made = []
    for entry in journal.of(*CHANGES):
        span, settings = _span(entry), entry.settings
        near = [each for each in unnoted if span.start - SAME_CHANGE <= each.time <= span.end + SAME_CHANGE]
        if near and entry.event is Event.RETUNED:
            seen = min(near, key=lambda each: abs(each.time - span.start))
            unnoted.remove(seen)
            settings = settings or seen.after
        made.append(_Made(span, entry, settings))
    made += [_Made(Span(each.time, each.time), None, each.after) for each in unnoted]
    return sorted(made, key=lambda each: each.span)


def _promise(promises: Sequence[EarlierPromise], typed: Pid | None) -> tuple[EarlierPromise | None, bool]:
    """The latest for these settings, since a sheet may be some days old; or else the latest of all."""
    fitting = [promise for promise in promises if typed and _alike(promise.settings, typed)]
    return next(reversed(fitting or promises), None), bool(fitting)


def _alike(a: Pid, b: Pid) -> bool:
    """A derivative time is judged against the integral time, beside which a small one does nothing."""
    return (
        math.isclose(a.kc, b.kc, rel_tol=SAME_SETTINGS)
        and math.isclose(a.ti or math.inf, b.ti or math.inf, rel_tol=SAME_SETTINGS)
        and math.isclose(a.td, b.td, rel_tol=SAME_SETTINGS, abs_tol=SAME_SETTINGS**2 * (a.ti or 0.0))
    )
