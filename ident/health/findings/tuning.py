"""Findings that need a model: on the running settings, and on a process that has changed."""

from __future__ import annotations

from math import inf, sqrt

from ident.health.findings.period import AssessedPeriod
from ident.health.results import Finding, Metric, Remedy
from ident.health.spans import Span
from ident.model import Model, Stability
from ident.text import number
from ident.tuning.advice import in_trouble
from ident.tuning.results import Advice

LIVELY_MS, TIMID_MS = 1.8, 1.15  # the usual range is 1.2 to 2
# Times the best settings' load-step error. Plants detune by up to half on purpose. On an integrating or a very slow
# process the integral time has to grow as the gain falls, so the same caution costs more.
SLUGGISH, VERY_SLUGGISH = 2.6, 5.0
CRAWLING = 3.5  # times the process's own response time; good settings need about two even for pure dead time
VARIES = 1.5  # the highest process gain over the lowest; our judgement of what one tuning can cover
HARMLESS = 0.05  # the severity of slow settings whose change would not pay
ENOUGH_GAIN = 0.5  # of the recommended gain: as far as plants detune on purpose


def aggressive_tuning(assessed: AssessedPeriod) -> Finding | None:
    if not (assessed.trusted and assessed.tuning and assessed.tuning.running):
        return None
    proof, better = assessed.tuning.running.proof, assessed.tuning.goal or assessed.tuning.recommended
    reachable = better.proof.ms if better else None
    if not proof.stable:
        if not assessed.oscillations:  # the loop is seen to be stable, so the model or the listed settings are wrong
            return None
        message, evidence, full_severity = "On the model, the running settings are unstable.", [], 0.8
    elif proof.ms and in_trouble(assessed.tuning.running, better):
        message = f"On the model, the running settings have a peak sensitivity of {proof.ms:.1f}"
        message += f", against {reachable:.1f} for the best settings." if reachable else "; up to 2 is usual."
        evidence, full_severity = [Metric("ms", proof.ms)], min(0.75, 0.15 * proof.ms)
    else:
        return None
    advice = "Change to the recommended settings." if better else "Lower the gain, and test the loop again."
    if assessed.unstable and not better:
        advice = "Step the set-point to get a better model. Do not just lower the gain: the process is unstable."
    return assessed.finding(
        "aggressive_tuning",
        message,
        advice,
        Remedy.RETUNE,
        full_severity=full_severity,
        spans=[assessed.span],
        evidence=evidence,
    )


def sluggish_tuning(assessed: AssessedPeriod) -> Finding | None:
    if assessed.facts.surge:
        return None
    running = assessed.tuning.running if assessed.tuning else None
    timid = assessed.trusted is None or (running is not None and (running.proof.ms or inf) < TIMID_MS)
    return _sluggish_beside_the_best(assessed) or (_sluggish_on_any_model(assessed) if timid else None)


def _sluggish_beside_the_best(assessed: AssessedPeriod) -> Finding | None:
    estimate, tuning = assessed.trusted, assessed.tuning
    if not (estimate and tuning and tuning.running and tuning.recommended and tuning.iae_ratio):
        return None
    running, best = tuning.running, tuning.goal or tuning.recommended
    lacks_gain = abs(running.pid.kc) <= ENOUGH_GAIN * abs(best.pid.kc)
    integrating = estimate.model.stability is Stability.INTEGRATING
    if tuning.iae_ratio < (SLUGGISH if lacks_gain and not integrating else VERY_SLUGGISH):
        return None
    if (running.proof.ms or 0) > LIVELY_MS and not lacks_gain:
        return None  # whatever else is wrong with it
    message = f"On the model, a load upset leaves {tuning.iae_ratio:.1f} times the error of the best settings."
    pays = tuning.advice is Advice.RETUNE
    return assessed.finding(
        "sluggish_tuning",
        message,
        "Change to the recommended settings, unless the loop is slow on purpose." if pays else tuning.message,
        Remedy.RETUNE if pays else Remedy.NOTHING,
        full_severity=min(0.5, 0.2 + 0.025 * tuning.iae_ratio) if pays else HARMLESS,
        spans=[assessed.span],
        evidence=[Metric("iae_ratio", tuning.iae_ratio)],
    )


def _sluggish_on_any_model(assessed: AssessedPeriod) -> Finding | None:
    """A sluggish loop tests itself so gently that the model is often rough. Its gain and response time still tell."""
    estimate = assessed.conclusion.estimate if assessed.conclusion else None
    pid = assessed.running.pid if assessed.running else None
    if not (estimate and estimate.resolved and pid and pid.ti):
        return None
    models = (estimate.model, *estimate.plausible)
    if any(model.stability is not Stability.STABLE or model.gain * pid.kc <= 0 for model in models):
        return None
    ratio = min(pid.ti / (pid.kc * m.gain) / (_response_time(m) + estimate.period) for m in models)
    if ratio < CRAWLING:
        return None
    pays = assessed.tuning is not None and assessed.tuning.advice is Advice.RETUNE
    return assessed.finding(
        "sluggish_tuning",
        f"The loop takes at least {ratio:.0f} times as long to remove an error as the process takes to respond.",
        "Change to the recommended settings."
        if pays
        else "Run a step test: the model is too rough for faster settings.",
        Remedy.RETUNE if pays else Remedy.TEST,
        full_severity=0.25,
        spans=[assessed.span],
        evidence=[Metric("response_ratio", ratio)],
    )


def _response_time(model: Model) -> float:
    """Dead time plus lags. A resonant process takes its time although its lags add up to little."""
    swing = 2 * sqrt(model.den[-3] / model.den[-1]) if len(model.den) > 2 else 0.0
    return max(model.residence_time + max(model.lead, 0), model.delay + swing)


def gain_varies(assessed: AssessedPeriod) -> Finding | None:
    by_gain = sorted(assessed.trusted.gain_by_op, key=lambda point: point[1]) if assessed.trusted else []
    if not by_gain or (ratio := by_gain[-1][1] / by_gain[0][1]) < VARIES:
        return None
    weak, strong = number(by_gain[0][0]), number(by_gain[-1][0])
    message = (
        f"The process gain with OP near {strong} is {ratio:.1f} times that near {weak},"
        " so settings that are safe at one end are sluggish at the other."
    )
    return assessed.finding(
        "gain_varies",
        message,
        "Add an output characteriser, or schedule the gain on OP. Until then, tune for the highest gain.",
        assessed.retune,
        full_severity=0.2,
        spans=[assessed.span],
        evidence=[Metric("gain_ratio", ratio)],
    )


def process_changed(assessed: AssessedPeriod) -> Finding | None:
    conclusion = assessed.conclusion
    note = next((n for n in conclusion.notes if n.code == "process_changed"), None) if conclusion else None
    if conclusion is None or note is None:
        return None
    since = assessed.span.start if conclusion.changed_at is None else min(conclusion.changed_at, assessed.span.end)
    if assessed.running and any(retuning.time > since for retuning in assessed.running.retunings):
        return None  # it has been dealt with
    advice = "Find out what changed (fouling, throughput, a valve's trim), and check the settings on the new model."
    return assessed.finding(
        "process_changed",
        note.message,
        advice,
        assessed.retune if assessed.trusted else Remedy.TEST,
        full_severity=0.3,
        spans=[Span(since, assessed.span.end)],
    )


def settings_contradicted(assessed: AssessedPeriod) -> Finding | None:
    note = (
        next((n for n in assessed.running.notes if n.code == "settings_contradicted"), None)
        if assessed.running
        else None
    )
    if note is None:
        return None
    advice = "Read the settings, form and ranges from the control system, and correct the loop list."
    return assessed.finding(note.code, note.message, advice, Remedy.FIX_DATA, full_severity=0.1, spans=[assessed.span])
