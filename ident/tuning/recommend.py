"""A loop's recommendation: design it, check it beside the running and the published settings, and advise."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ident.estimate import Confidence, Estimate, Note
from ident.loop import LoopFacts
from ident.model import Model, Pid
from ident.signals.operation import Operation
from ident.text import listing, readable_duration
from ident.tuning.advice import CLOSE_ENOUGH, advise, in_trouble
from ident.tuning.bench import GRID_ERROR, Bench
from ident.tuning.compensators import paying_compensators
from ident.tuning.design import AIMS, Design, NoSafeSettings, design_levels, models_to_hold
from ident.tuning.feedforward import feedforwards
from ident.tuning.forms import FormCannotHold, as_typed, describe
from ident.tuning.reduction import RuleDoesNotApply
from ident.tuning.replay import Replay
from ident.tuning.results import Advice, Candidate, Compensator, Level, Neighbours, Tuning
from ident.tuning.rules import RULES
from ident.tuning.search import Limits
from ident.tuning.steps import STEPS, step_towards
from ident.tuning.surge import AVERAGING, advise_surge, averaging_levels, swing_note

AT_THE_LIMIT = 0.97  # of a limit: what rounding and the search's grid may leave unused
BACK_OFF = (1.0, 0.97, 0.93, 0.85)  # of the gain, should the check find a peak that the search's grid stepped over
USUAL_LIMITS = Limits(AIMS[Level.FAST].peak, AIMS[Level.FAST].worst_peak, np.inf)
TOO_ROUGH_FOR_A_STEP = (
    "Leave it unless it oscillates. The model is too rough to show any settings near the running ones to be safe, and "
    "the loop's neighbours would feel a large change."
)


@dataclass(frozen=True, eq=False)
class InService:
    """How and where a loop runs."""

    running: Pid | None = None
    pv_filter: float = 0.0
    p_on_pv: bool = False
    history: Operation | None = None  # under those settings
    neighbours: Neighbours = Neighbours()  # noqa: RUF009 (frozen)


def recommend(
    estimate: Estimate,
    facts: LoopFacts | None = None,
    running: Pid | None = None,
    *,
    derivative: bool | None = None,
    pv_filter: float = 0.0,
) -> Tuning:
    """Settings at three tuning speeds, each with its robustness check, or a refusal with its reason.

    Args:
        estimate: The model and its uncertainty, as `ident.identify` gives it.
        facts: What a loop list would say: ranges in engineering units, the controller's form, a surge vessel.
        running: The settings in use: gain in OP units per PV unit, times in seconds.
        derivative: Allow or forbid derivative action. By default PI, unless the loop runs a PID or needs one.
        pv_filter: The time constant, in seconds, of a filter in the controller that the logged PV had not passed.

    Source: the least load-step error under a limit on Ms, as in Åström and Hägglund, *Advanced PID Control* (2006).
    """
    facts = facts or LoopFacts()
    service = InService(running, pv_filter, neighbours=Neighbours(slaves=facts.slaves))
    return recommend_in_service(estimate, facts, service, derivative)


def recommend_in_service(
    estimate: Estimate, facts: LoopFacts, service: InService, derivative: bool | None = None
) -> Tuning:
    """`recommend`, for a loop with a history and with neighbours."""
    running, pv_filter = service.running, service.pv_filter
    if facts.op_range:
        estimate = replace(estimate, op_span=facts.op_range.span)
    if not estimate.period > 0:
        raise ValueError(f"The estimate's period must be above zero seconds, not {estimate.period}")
    if estimate.confidence is Confidence.LOW:
        return Tuning(Advice.REFUSED, "The model is of low confidence, so no settings are offered.")
    if derivative is None:
        derivative = False if not estimate.resolved or facts.surge else True if running and running.td else None
    models = models_to_hold(estimate, derivative)
    if pv_filter:
        models = [replace(model, den=tuple(np.polymul(model.den, (pv_filter, 1)))) for model in models]
        estimate = replace(estimate, model=replace(estimate.model, den=models[0].den), plausible=tuple(models[1:]))
    if len({np.sign(model.gain) for model in models}) > 1 or not models[0].gain:
        return Tuning(Advice.REFUSED, "The data leaves open whether PV rises or falls with OP. Run a larger test.")
    if (sign := running.kc if running else facts.sign) and sign * models[0].gain < 0:
        acts = "The running settings act" if running else "The listed action is"
        return Tuning(
            Advice.REFUSED,
            f"{acts} the wrong way for this model, so one of the two is wrong. Check the listed "
            "action, and whether OP is logged before or after an inversion; if both are right, repeat the test.",
        )
    try:
        return _designed(models, estimate, facts, service, derivative)
    except NoSafeSettings as reason:
        return _refusal(str(reason), models, estimate, facts, running)


def _designed(
    models: list[Model], estimate: Estimate, facts: LoopFacts, service: InService, derivative: bool | None
) -> Tuning:
    running, neighbours = service.running, service.neighbours
    replay = Replay.of(service.history, estimate.model, running, p_on_pv=service.p_on_pv)
    design = design_levels(models, estimate, facts, derivative, neighbours.fastest)
    surge = averaging_levels(models[0], facts, estimate.op_span, replay)
    averaging, published = surge.pids if surge else {}, _published(models[0], facts, design.derivative)
    pids = [*design.pids.values(), *averaging.values(), *published.values(), *([running] if running else [])]
    bench = Bench(models, pids, estimate, facts)
    levels = goals = tuple(_level(bench, design, level, averaging.get(level)) for level in Level)
    if failed := next((candidate for candidate in goals if not candidate.offered), None):
        raise NoSafeSettings(f"The best settings found fail their robustness check. {failed.failure}")

    outer = design.limits[Level.FAST]  # other settings pass if they keep the widest limits that any level does
    now = bench.candidate("running", "Running", running, outer) if running else None
    unproved = now is not None and _beyond_the_data(now, estimate, models[0], facts)
    stepwise = now and neighbours.names and not unproved
    if now and stepwise and now.worst_ms:
        levels = tuple(
            step_towards(goal, now, bench, design.limits[level], neighbours, replay)
            for level, goal in zip(Level, goals, strict=True)
        )
    normal = levels[1]
    promise = replay.promise(normal.pid) if replay and now and (now.proof.stable or unproved) else None
    if unproved:
        now, (advice, message) = None, _cannot_judge(estimate)
    elif now and stepwise and not now.worst_ms and not in_trouble(now, normal):
        advice, message = Advice.LEAVE_IT, TOO_ROUGH_FOR_A_STEP
    elif surge and now and not in_trouble(now, normal):
        advice, message = advise_surge(surge, now, goals, promise)
    else:
        advice, message = advise(now, normal, promise)
    goal = goals[1] if normal.pid != goals[1].pid else None
    notes = [
        *design.notes,
        *_notes(estimate, models[0], facts, normal),
        *(_plant_notes(neighbours, goal, now, facts) if advice is Advice.RETUNE and neighbours.names else ()),
    ]
    return Tuning(
        advice,
        message,
        levels,
        tuple(bench.candidate(name, title, pid, outer) for (name, title), pid in published.items()),
        now,
        () if surge or goal or not estimate.resolved else _compensators(bench, outer, normal),
        (*notes, *([swing_note(surge, normal, estimate.op_span)] if surge else [])),
        models[0],
        promise,
        goal,
        feedforwards(estimate, replay),
    )


def _compensators(bench: Bench, limits: Limits, normal: Candidate) -> tuple[Compensator, ...]:
    if not normal.proof.iae:
        return ()
    return paying_compensators(
        bench.model,
        bench.curves,
        peak_limit=limits.worst_peak,
        noise_gain_limit=limits.noise_gain,
        iae_to_beat=normal.proof.iae,
    )


def _refusal(reason: str, models: list[Model], estimate: Estimate, facts: LoopFacts, running: Pid | None) -> Tuning:
    now = None
    if running:
        now = Bench(models, [running], estimate, facts).candidate("running", "Running", running, USUAL_LIMITS)
        now = None if _beyond_the_data(now, estimate, models[0], facts) else now
    return Tuning(Advice.REFUSED, reason, running=now, model=models[0])


def _published(model: Model, facts: LoopFacts, derivative: bool) -> dict[tuple[str, str], Pid]:
    pids = {}
    for rule in RULES:
        with suppress(RuleDoesNotApply, FormCannotHold):
            pids[rule.name, rule.title] = as_typed((rule.pid if derivative and rule.pid else rule.pi)(model), facts)
    return pids


def _level(bench: Bench, design: Design, level: Level, averaging: Pid | None) -> Candidate:
    pid = design.pids[level]
    if averaging:
        candidate = bench.candidate(AVERAGING, "Averaging level", averaging, design.limits[Level.FAST], level)
        # Much dead time may rule out even the averaging gain. A tighter optimum, though, is no answer for this vessel.
        if candidate.offered or abs(pid.kc) > CLOSE_ENOUGH * abs(averaging.kc):
            return candidate
    for share in BACK_OFF:
        gentler = as_typed(replace(pid, kc=share * pid.kc), bench.facts)
        candidate = bench.candidate("robust_optimum", "Robust optimum", gentler, design.limits[level], level)
        if candidate.offered:
            break
    return candidate


def _beyond_the_data(running: Candidate, estimate: Estimate, proved: Model, facts: LoopFacts) -> bool:
    """Whether the running settings fail only on the dead time that was assumed for want of faster data."""
    if running.offered:
        return False
    if not estimate.resolved:
        return True
    if estimate.model == proved:
        return False
    ms, _ = Bench([estimate.model, *estimate.plausible], [running.pid], estimate, facts).peaks(running.pid)
    return ms <= AIMS[Level.FAST].worst_peak < (running.worst_ms or np.inf)


def _cannot_judge(estimate: Estimate) -> tuple[Advice, str]:
    return Advice.LEAVE_IT, (
        f"Leave it unless it oscillates. The running settings are faster than data with a scan of "
        f"{readable_duration(estimate.period)} can prove or fault. The settings offered are safe, but slower."
    )


def _notes(estimate: Estimate, proved: Model, facts: LoopFacts, normal: Candidate) -> list[Note]:
    notes = []
    if not estimate.resolved or estimate.model != proved:
        unseen = "dead time" if estimate.resolved else "dynamics"
        message = (
            f"A scan of {readable_duration(estimate.period)} does not resolve the {unseen}, so the settings allow for "
            "a dead time of at least one scan. Faster data may permit faster settings."
        )
        notes.append(Note("dead_time_assumed", message))
    limit = AIMS[Level.NORMAL].valve_noise
    if AT_THE_LIMIT < normal.valve_noise / estimate.op_span / limit <= GRID_ERROR:
        assumed = "" if facts.op_range else f" (taken to span {estimate.op_span:.3g})"
        message = f"Measurement noise limits the gain: it moves OP by {limit:.0%} of its range{assumed}."
        notes.append(Note("noise_limited", message))
    return notes


def _plant_notes(
    neighbours: Neighbours, goal: Candidate | None, now: Candidate | None, facts: LoopFacts
) -> Iterator[Note]:
    felt, most = f"{listing(neighbours.names)} would feel the change", f"a factor of {STEPS[Level.NORMAL]:g} at most"
    yield Note("in_rounds", f"{felt}, so make it in the round that the tuning sheet gives.")
    if goal:
        message = (
            f"One round changes gain and integral action by {most}. Run again on a few days of new data before the "
            f"next step. Later rounds lead towards {describe(goal.pid, facts).in_brackets}, for as long as each pays."
        )
        yield Note("stepwise", message)
    elif now is None:
        yield Note("stepwise", f"Go from the running settings to these in steps of {most}, and watch after each.")
