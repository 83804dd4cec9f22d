"""From a loop's assessments, model and tuning to its findings: today's, and those at the end of each earlier week."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from math import inf

from ident.controller.results import RunningController
from ident.estimate import Conclusion
from ident.health.findings import life, oscillation, service, tuning, valve
from ident.health.findings.life import Kind, trace
from ident.health.findings.period import AssessedPeriod, trusted
from ident.health.harris import with_harris
from ident.health.results import Assessment, DailyMetrics, Diagnosis, Excerpt, Finding, HealthSummary, State, Week
from ident.health.spans import overlap, total
from ident.loop import LoopFacts
from ident.tuning.results import Advice, Tuning

DAYS = 7  # in a period: every shift and a weekend
WEEKS = 13  # of history, with data
FIRST_MONDAY, WEEK = 4 * 86400.0, 7 * 86400.0  # seconds since 1970
STICKS = "There are signs of stiction in the valve, and no settings cure that. Test again when they have gone."
FROZEN = "The sensor has been frozen, and no settings are safe on a dead measurement. Repair it first."

_STICTION = Kind(valve.stiction, life.valve_in_use, mendable=True)
# A new finding is one function, one line here, and a title in `period.TITLES`.
KINDS = (
    Kind(service.frozen_sensor, life.running, mendable=True),
    Kind(service.saturation, life.in_automatic, mendable=True),
    Kind(service.left_in_manual, life.running),
    Kind(service.bad_data),
    Kind(service.offset, life.in_control, mendable=True),
    _STICTION,
    Kind(valve.valve_undecided, life.valve_in_use, mendable=True),
    Kind(valve.excessive_travel, life.in_control, mendable=True),
    Kind(valve.valve_near_limit, life.in_control, mendable=True),
    Kind(oscillation.oscillation, life.in_automatic, mendable=True),
    Kind(tuning.aggressive_tuning),
    Kind(tuning.sluggish_tuning),
    Kind(tuning.gain_varies),
    Kind(tuning.process_changed),
    Kind(tuning.settings_contradicted),
)
_EXPLAINS = {
    # A model taken through that valve proves nothing.
    "stiction": ("aggressive_tuning", "sluggish_tuning", "gain_varies", "valve_undecided", "offset"),
    "aggressive_tuning": ("valve_undecided", "excessive_travel"),
    "frozen_sensor": ("valve_undecided", "aggressive_tuning", "sluggish_tuning"),
    "oscillation": ("excessive_travel",),
    "saturation": ("valve_near_limit",),
}
_NO_CURE = {"valve_undecided"}  # a doubt that goes away
_IDLE = (State.MANUAL, State.AT_LOW_LIMIT, State.AT_HIGH_LIMIT, State.FROZEN, State.BAD, State.STOPPED)


def diagnose(
    assessments: Sequence[Assessment],
    facts: LoopFacts,
    conclusion: Conclusion | None = None,
    running: RunningController | None = None,
    tuning: Tuning | None = None,
    *,
    repaired: Sequence[float] = (),
    snoozed_until: float | None = None,
    days: int = DAYS,
) -> Diagnosis:
    """The findings of the latest `days` that could show each, compared with as many before.

    `repaired` holds the times at which the equipment was mended, and `snoozed_until` the time until which nobody
    wants to be asked to act, all in seconds since 1970.
    """
    whole = AssessedPeriod.of(assessments, facts, conclusion, running, tuning)
    if whole is None:
        return Diagnosis(HealthSummary(weight=facts.priority), daily_figures(assessments, conclusion))
    summary = _summarise(whole, days, repaired, back=True)
    codes = {finding.code for finding in summary.findings}
    sticks = "stiction" in codes and valve_spoils_model(assessments, facts, conclusion, repaired, days)
    withheld = STICKS if sticks else FROZEN if "frozen_sensor" in codes else None
    summary = replace(
        summary,
        weight=facts.priority,
        snoozed_until=snoozed_until,
        has_model=whole.trusted is not None,
        has_tuning=bool(tuning and tuning.advice is Advice.RETUNE and not withheld),
        iae_ratio=tuning.iae_ratio if tuning else None,
        settings_known=bool(tuning and tuning.running),
        weeks=tuple(_weeks(whole, days, repaired)),
    )
    return Diagnosis(summary, daily_figures(assessments, conclusion), _excerpt(whole, summary.findings), withheld)


def daily_figures(assessments: Sequence[Assessment], conclusion: Conclusion | None) -> tuple[DailyMetrics, ...]:
    """With the Harris index at the dead time of a trusted model."""
    estimate = trusted(conclusion)
    return tuple(with_harris(assessment, estimate.model.delay if estimate else None) for assessment in assessments)


def valve_spoils_model(
    assessments: Sequence[Assessment],
    facts: LoopFacts,
    conclusion: Conclusion | None,
    repaired: Sequence[float] = (),
    days: int = DAYS,
) -> bool:
    """Whether the valve sticks, and not merely by a dead band that a trusted model holds."""
    whole = AssessedPeriod.of(assessments, facts, conclusion)
    unmodelled = replace(_STICTION, finder=lambda now: None if valve.is_modelled(now) else valve.stiction(now))
    return bool(whole and trace(unmodelled, whole, days, max(repaired, default=-inf), back=False).open)


def _summarise(whole: AssessedPeriod, days: int, repaired: Sequence[float], *, back: bool) -> HealthSummary:
    lives = [trace(kind, whole, days, max(repaired, default=-inf), back=back) for kind in KINDS]
    findings, cured = [each.open for each in lives if each.open], [each.cured for each in lives if each.cured]
    explained = {code for finding in findings for code in _EXPLAINS.get(finding.code, ())}
    never_shown = explained | _NO_CURE | {code for each in cured for code in _EXPLAINS.get(each, ())}
    findings = [finding for finding in findings if finding.code not in explained]
    latest = life.latest(whole, days)
    since_first = whole.since(min([latest.span.start, *(span.start for f in findings for span in f.spans)]))
    return HealthSummary(
        period=latest.span,
        findings=tuple(sorted(findings, key=lambda finding: -finding.severity)),
        cured=tuple(code for code in cured if code not in never_shown),
        oscillations=since_first.oscillations,
        idle=since_first.spans_in(*_IDLE),
        stopped=since_first.spans_in(State.STOPPED),
        reached=_reached(whole),
        last_good=max((a.last_good for a in whole.assessments if a.last_good is not None), default=None),
        last_setpoint=max((a.last_setpoint for a in whole.assessments if a.last_setpoint is not None), default=None),
        unstable=whole.unstable,
    )


def _reached(whole: AssessedPeriod) -> float:
    """How far the data goes, without a last few rows that stand alone: their date may be wrong."""
    *earlier, last = whole.assessments
    stray = earlier and last.covered and last.covered.duration < service.FLEETING
    return earlier[-1].figures.end if stray else whole.span.end


def _weeks(whole: AssessedPeriod, days: int, repaired: Sequence[float]) -> Iterator[Week]:
    """From Monday to Sunday."""
    windows = whole.assessments
    numbers = [int(((a.figures.start + a.figures.end) / 2 - FIRST_MONDAY) // WEEK) for a in windows]
    kept = sorted(set(numbers))[-WEEKS - 1 :]  # the first is only compared with
    for number, group in groupby(range(len(windows)), numbers.__getitem__):
        own = [windows[i] for i in group]
        if number in kept:
            then = whole.part(0, windows.index(own[-1]) + 1)
            health = _summarise(then, days, [time for time in repaired if time <= then.span.end], back=False)
            in_service, running = sum(a.controlling_s for a in own), sum(a.running_s for a in own)
            yield Week(number, own[0].figures.start, running, in_service, health)


def _excerpt(whole: AssessedPeriod, findings: Sequence[Finding]) -> Excerpt | None:
    """From the day that best shows an open finding on the valve, or else the oscillation."""

    def telling(day: Assessment) -> tuple[float, float, float]:
        shown = [(evidence.decided, total(evidence.spans)) for evidence in day.valve]
        cycling = sum(o.span.duration * o.pv_amplitude**2 for o in day.oscillations)
        return sum(seconds for decided, seconds in shown if decided), cycling, sum(seconds for _, seconds in shown)

    spans = [span for f in findings if f.code in ("stiction", "valve_undecided", "oscillation") for span in f.spans]
    days = [day for day in whole.assessments if day.excerpt and day.covered and overlap(spans, [day.covered])]
    return max(days, key=telling).excerpt if days else None
