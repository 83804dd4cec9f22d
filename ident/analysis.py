"""The steps of a loop's analysis that every entrance shares: survey a window, settle the model, and advise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

from ident.controller.results import ControllerEstimate, RunningController
from ident.controller.running import acts_on_pv, conclude_controller, estimate_controller
from ident.durations import DAY
from ident.episodes.episode import Episode
from ident.estimate import Conclusion, Confidence, Identification, Note, noted
from ident.health.assess import assess
from ident.health.findings.diagnose import valve_spoils_model
from ident.health.results import Assessment
from ident.identification.next_test import Conditions, suggest_test
from ident.loop import LoopFacts
from ident.plant.contradictions import contradiction
from ident.signals.operation import Operation, joined
from ident.signals.record import Record
from ident.text import readable_duration
from ident.tuning.recommend import InService, recommend_in_service
from ident.tuning.results import Advice, Neighbours, Tuning

NOISE_WINDOWS = 14  # the latest, whose noise and scan a suggested test is sized for
OLD_EVIDENCE = 365 * DAY  # seconds; our judgement: within a year most plants see every season and some repair
VALVE_STICKS = Note("valve_sticks", "The loop shows signs of stiction, so its tests may not show the process alone.")


@dataclass(frozen=True, eq=False)
class WindowSurvey:
    """What one window shows apart from its episodes. Without data it has no noise and no period."""

    assessment: Assessment
    controller: ControllerEstimate | None = None
    noise: float | None = None
    period: float | None = None


def survey_window(record: Record | None, facts: LoopFacts, start: float, end: float) -> WindowSurvey:
    assessment = assess(record, facts, start, end)
    if record is None or not assessment.covered:
        return WindowSurvey(assessment)
    return WindowSurvey(assessment, estimate_controller(record.between(start, end)), record.noise, record.period)


def settle_model(
    surveys: Sequence[WindowSurvey],
    usable: Sequence[tuple[Episode, Identification]],
    facts: LoopFacts,
    repaired: Sequence[float] = (),
    *,
    history: Operation | None = None,
    stepwise: bool = False,
) -> tuple[RunningController | None, Conclusion]:
    """The running settings, and the one model that the episodes, those settings and the state of the valve allow.

    `stepwise` says that the loop has neighbours, and so gets settings near the running ones.
    """
    from ident.identification.combine import conclude, doubted  # loads SciPy and Numba
    from ident.identification.near_running import judged_near

    controller = conclude_controller([survey.controller for survey in surveys], facts)
    measured = [(s.noise, s.period, s.assessment.op_span) for s in surveys if s.noise is not None and s.period]
    if not measured:
        return controller, Conclusion(None)
    noise, period, op_span = (median(values) for values in zip(*measured[-NOISE_WINDOWS:], strict=True))
    running, observed = (controller.pid, controller.estimate) if controller else (None, None)
    conclusion = conclude(usable, facts, observed)
    if conclusion.estimate and running and stepwise:
        conclusion = replace(conclusion, estimate=judged_near(conclusion.estimate, running))
    if conclusion.estimate is None or conclusion.estimate.confidence is Confidence.LOW:
        test = suggest_test(facts, Conditions(noise, period, op_span, running, history), conclusion.estimate)
        if isinstance(test, Note):
            conclusion = replace(conclusion, notes=(*conclusion.notes, test))
        else:
            conclusion = replace(conclusion, suggested_test=test)
    if conclusion.used:
        until = max(episode.end for episode, _ in usable if episode.start in conclusion.used)
        conclusion = _dated(replace(conclusion, until=until), surveys[-1].assessment.figures.start - until)
    assessments = [survey.assessment for survey in surveys]
    if conclusion.estimate and valve_spoils_model(assessments, facts, conclusion, repaired):
        conclusion = doubted(conclusion, VALVE_STICKS)
    return controller, conclusion


def advise_loop(
    conclusion: Conclusion,
    episodes: Sequence[Episode],
    facts: LoopFacts,
    controller: RunningController | None,
    days: Sequence[Operation],
    *,
    since: float,
    neighbours: Neighbours,
) -> Tuning | None:
    """Settings for the loop as it runs. Its history counts from `since`, when it was last retuned or repaired."""
    from ident.identification.near_running import if_supported  # loads SciPy

    estimate = conclusion.estimate
    if estimate is None:
        return None
    behind = [(each.record.pv, each.record.op) for each in episodes if each.start in conclusion.used]
    latest = joined(days, days[-1].end - DAY) if days else None
    reason = contradiction(facts, controller, behind, (latest.pv, latest.op) if latest else None, estimate.op_span)
    if reason and estimate.confidence is not Confidence.LOW:
        return Tuning(Advice.REFUSED, reason)
    service = InService(neighbours=neighbours)
    if controller:
        changes = [since, conclusion.changed_at or since, *(each.time for each in controller.retunings)]
        p_on_pv, _ = acts_on_pv(controller, facts)
        service = InService(controller.pid, controller.pv_filter, p_on_pv, joined(days, max(changes)), neighbours)
    return if_supported(recommend_in_service(estimate, facts, service), estimate)


def _dated(conclusion: Conclusion, age: float) -> Conclusion:
    if conclusion.estimate is None or age < OLD_EVIDENCE:
        return conclusion
    message = (
        f"The model's newest evidence is {readable_duration(age)} older than the latest data. Confirm it with a small "
        "step before you change the settings."
    )
    estimate = noted(conclusion.estimate, Note("old_evidence", message), Confidence.MEDIUM)
    return replace(conclusion, estimate=estimate)
