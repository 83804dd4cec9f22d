"""From a loop's assessments, model and tuning to its findings, and what has changed since the period before."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from ident.controller.results import RunningController
from ident.estimate import Conclusion
from ident.health.findings import oscillation, service, tuning
from ident.health.findings.period import AssessedPeriod
from ident.health.metrics import with_harris
from ident.health.results import Assessment, Change, Diagnosis, Excerpt, Finding, HealthSummary, State
from ident.health.spans import Span, total
from ident.loop import LoopFacts
from ident.text import readable_duration
from ident.tuning.results import Advice, Tuning

WEEK = 7 * 86400.0
CHANGED = 1.5  # the ratio of severities that counts as worse, or better
CHANCE_TO_SHOW = 0.25  # of the period: with less of it seen, a fault that does not show is not cured
DORMANT = 2 * 86400.0  # a fault unseen for this long may have been dealt with, and counts half
WITHHELD = "The valve does not seem to follow OP, and no settings cure that. Check and repair it, then test again."

# A new finding is one function, and one line here.
FINDERS: tuple[Callable[[AssessedPeriod], Finding | None], ...] = (
    service.frozen_sensor,
    service.saturation,
    service.left_in_manual,
    service.bad_data,
    oscillation.stiction,
    oscillation.valve_undecided,
    oscillation.oscillation,
    tuning.aggressive_tuning,
    tuning.sluggish_tuning,
    tuning.process_changed,
    tuning.settings_contradicted,
)
_EXPLAINS = {
    "stiction": ("aggressive_tuning", "sluggish_tuning"),  # a model taken through that valve proves nothing
    "aggressive_tuning": ("valve_undecided",),
    "frozen_sensor": ("valve_undecided",),
}
_MENDABLE = {"stiction", "valve_undecided", "oscillation", "frozen_sensor", "saturation"}
_NEED_CONTROL = {"stiction", "oscillation", "saturation"}  # these hide in manual
_IDLE = (State.MANUAL, State.AT_LOW_LIMIT, State.AT_HIGH_LIMIT, State.FROZEN, State.BAD, State.STOPPED)
EDGE_PARTS = 20  # a window that reaches less than one such part into a period lies outside it


def diagnose(
    assessments: Sequence[Assessment],
    facts: LoopFacts,
    conclusion: Conclusion | None = None,
    running: RunningController | None = None,
    tuning: Tuning | None = None,
    *,
    repaired: Sequence[float] = (),
    snoozed_until: float | None = None,
    period: float = WEEK,
) -> Diagnosis:
    """The findings of the latest `period` seconds, compared with the period before. Windows are never split.

    `repaired` holds the times at which the equipment was mended, and `snoozed_until` the time until which nobody
    wants to be asked to act, all in seconds since 1970.
    """
    windows = _with_data_due(assessments)
    if not windows:
        return Diagnosis(HealthSummary(weight=facts.priority), tuple(with_harris(a, None) for a in assessments))
    border = windows[-1].figures.end - period
    latest = [a for a in windows if a.figures.end > border + period / EDGE_PARTS]  # a clock change shifts it by an hour
    earlier = [a for a in windows[: -len(latest)] if a.figures.end > border - period + period / EDGE_PARTS]
    now = AssessedPeriod(tuple(latest), _span(latest, windows), facts, conclusion, running, tuning)
    findings, cured = _find(now), tuple[str, ...]()
    if any(a.covered for a in earlier):
        before = _as_it_was(now, earlier, _span(earlier, windows))
        findings, cured = _compare(findings, _find(before), now)
    mended = [f.code for f in findings if f.code in _MENDABLE and any(f.end <= time for time in repaired)]
    findings, cured = [finding for finding in findings if finding.code not in mended], (*cured, *mended)
    findings = sorted((_aged(finding, now) for finding in findings), key=lambda finding: -finding.severity)

    sticks = any(finding.code == "stiction" for finding in findings) and not oscillation.is_modelled(now)
    summary = HealthSummary(
        period=now.span,
        findings=tuple(findings),
        cured=cured,
        oscillations=now.oscillations,
        idle=now.spans_in(*_IDLE),
        stopped=now.spans_in(State.STOPPED),
        weight=facts.priority,
        snoozed_until=snoozed_until,
        has_model=now.trusted is not None,
        has_tuning=bool(tuning and tuning.advice is Advice.RETUNE and not sticks),
        iae_ratio=tuning.iae_ratio if tuning else None,
        settings_known=bool(tuning and tuning.running),
    )
    dead_time = now.trusted.model.delay if now.trusted else None
    return Diagnosis(
        summary=summary,
        days=tuple(with_harris(assessment, dead_time) for assessment in assessments),
        excerpt=_best_excerpt(latest),
        withhold_tuning=WITHHELD if sticks else None,
    )


def _with_data_due(assessments: Sequence[Assessment]) -> list[Assessment]:
    """From the first window with data. A last window without any may only just have begun, and is left out."""
    first = next((i for i, assessment in enumerate(assessments) if assessment.covered), len(assessments))
    windows = list(assessments[first:])
    return windows if not windows or windows[-1].covered else windows[:-1]


def _span(part: Sequence[Assessment], windows: Sequence[Assessment]) -> Span:
    """The time for which data is due. An extract that follows no other may begin at any hour."""
    first, last = part[0], part[-1]
    opens = not any(a.figures.end == first.figures.start for a in windows)
    start = first.covered.start if opens and first.covered else first.figures.start
    return Span(start, last.covered.end if last.covered else last.figures.end)


def _find(assessed: AssessedPeriod) -> list[Finding]:
    findings = [finding for finder in FINDERS if (finding := finder(assessed))]
    explained = {code for finding in findings for code in _EXPLAINS.get(finding.code, ())}
    return [finding for finding in findings if finding.code not in explained]


def _as_it_was(now: AssessedPeriod, windows: Sequence[Assessment], span: Span) -> AssessedPeriod:
    """The period before. It has the model and its verdicts only if they were known, and held, by then."""
    conclusion = now.conclusion
    known = conclusion is not None and any(start < span.end for start in conclusion.used)
    retuned = now.running is not None and any(retuning.time >= span.end for retuning in now.running.retunings)
    return AssessedPeriod(
        tuple(windows),
        span,
        now.facts,
        conclusion if known else None,
        None if retuned else now.running,
        now.tuning if known and not retuned else None,
    )


def _compare(
    findings: list[Finding], before: list[Finding], now: AssessedPeriod
) -> tuple[list[Finding], tuple[str, ...]]:
    severities = {finding.code: finding.severity for finding in before}
    compared = []
    for finding in findings:
        was = severities.pop(finding.code, None)
        if was is None:
            change = Change.NEW
        elif finding.severity > CHANGED * was:
            change = Change.WORSE
        else:
            change = Change.BETTER if was > CHANGED * finding.severity else Change.SAME
        compared.append(replace(finding, change=change))
    severities.pop("valve_undecided", None)  # a doubt that goes away is no cure
    # A fault is cured only if it had the chance to show.
    good = sum(a.figures.covered_s * a.figures.good_share for a in now.assessments)
    seen = now.share(good) >= CHANCE_TO_SHOW
    controlled = seen and now.share(good - total(now.spans_in(State.MANUAL, State.FROZEN))) >= CHANCE_TO_SHOW
    return compared, tuple(code for code in severities if (controlled if code in _NEED_CONTROL else seen))


def _aged(finding: Finding, assessed: AssessedPeriod) -> Finding:
    quiet = assessed.span.end - finding.end
    if quiet < DORMANT:
        return finding
    measurement = f"{finding.measurement} Not seen in the last {readable_duration(quiet)}."
    return replace(finding, measurement=measurement, severity=finding.severity / 2)


def _best_excerpt(windows: Sequence[Assessment]) -> Excerpt | None:
    def telling(assessment: Assessment) -> tuple[float, float]:
        valve = sum(total(evidence.spans) for evidence in assessment.valve if evidence.decided)
        return valve, sum(o.span.duration * o.pv_amplitude**2 for o in assessment.oscillations)

    shown = [assessment for assessment in windows if assessment.excerpt]
    return max(shown, key=telling).excerpt if shown else None
