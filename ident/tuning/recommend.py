"""A loop's recommendation: design it, prove it beside the running and the published settings, and advise."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ident.estimate import Confidence, Estimate, Note
from ident.loop import LoopFacts
from ident.model import Model, Pid, Stability
from ident.text import readable_duration
from ident.tuning.compensators import paying_compensators
from ident.tuning.design import AIMS, Design, NoSafeSettings, design_levels, models_to_hold
from ident.tuning.forms import FormCannotHold, as_typed
from ident.tuning.nyquist import Curves, loop_band, on_axis, pids_at
from ident.tuning.proof import PER_DECADE, noise_gain, prove_on
from ident.tuning.reduction import RuleDoesNotApply
from ident.tuning.results import Advice, Candidate, Compensator, Level, Tuning
from ident.tuning.rules import RULES, averaging_level
from ident.tuning.search import Limits

CLOSE_ENOUGH = 1.25  # running over recommended load-step error: a smaller gain does not repay touching the loop
GRID_ERROR = 1.01  # a finer grid may find a peak this much higher than the search did
AT_THE_LIMIT = 0.97  # of a limit: what rounding and the search's grid may leave unused
BACK_OFF = (1.0, 0.97, 0.93, 0.85)  # of the gain, should the proof find a peak that the search's grid stepped over
SURGE_UPSET = 0.25  # of the OP range: the flow step that a surge vessel should absorb
SURGE_SWINGS = {Level.CAUTIOUS: 0.4, Level.NORMAL: 0.3, Level.FAST: 0.2}  # of the PV range, from a level near 50%
USUAL_LIMITS = Limits(AIMS[Level.FAST].peak, AIMS[Level.FAST].worst_peak, np.inf)


class _Bench:
    """Proves settings on all of a loop's models."""

    def __init__(self, models: Sequence[Model], pids: Sequence[Pid], estimate: Estimate, facts: LoopFacts) -> None:
        self.model, self.estimate, self.facts = models[0], estimate, facts
        self.curves = Curves.of(models, *loop_band(self.model, pids), PER_DECADE)
        self.best = self.curves.only([0])

    def candidate(self, rule: str, title: str, pid: Pid, limits: Limits, level: Level | None = None) -> Candidate:
        proof = prove_on(self.best, self.model, pid)
        ms, mt = (p.max() for p in self.curves.peaks(pids_at([pid], on_axis(self.curves.w)), integral=bool(pid.ti)))
        ms = max(float(ms), proof.ms or np.inf)
        gain, noise = noise_gain(pid, self.estimate.period), self.estimate.noise
        failure = None
        if not proof.stable:
            failure = "The loop is unstable."
        elif ms == np.inf:
            failure = "The loop is unstable on a plausible model."
        elif max(ms, mt) > GRID_ERROR * limits.worst_peak:
            name, peak = ("Ms", ms) if ms > GRID_ERROR * limits.worst_peak else ("Mt", mt)
            failure = f"{name} reaches {peak:.2f} on a plausible model; the limit is {limits.worst_peak:.2f}."
        elif gain > GRID_ERROR * limits.noise_gain:
            share, limit = (g * noise / self.estimate.op_span for g in (gain, limits.noise_gain))
            failure = f"Noise moves OP by {share:.1%} of its range; the limit is {limit:.1%}."
        return Candidate(rule, title, pid, proof, ms if ms < np.inf else None, gain * noise, level, failure)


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
    if running and running.kc * models[0].gain < 0:
        return Tuning(
            Advice.REFUSED,
            "The running settings act the wrong way for this model, so one of the two is wrong. Check the listed "
            "action, and whether OP is logged before or after an inversion; if both are right, repeat the test.",
        )
    try:
        design = design_levels(models, estimate, facts, derivative)
        averaging = _averaging_levels(models[0], facts, estimate.op_span)
    except NoSafeSettings as reason:
        return _refusal(str(reason), models, estimate, facts, running)

    published = _published(models[0], facts, design.derivative)
    pids = [*design.pids.values(), *averaging.values(), *published.values(), *([running] if running else [])]
    bench = _Bench(models, pids, estimate, facts)
    levels = tuple(_level(bench, design, level, averaging.get(level)) for level in Level)
    if failed := next((candidate for candidate in levels if not candidate.offered), None):
        return _refusal(f"The best settings found fail their proof. {failed.failure}", models, estimate, facts, running)

    # Other settings pass if they keep the widest limits that any level does.
    outer, normal = design.limits[Level.FAST], levels[1]
    compensators: tuple[Compensator, ...] = ()
    if estimate.resolved and not averaging and normal.proof.iae:
        compensators = paying_compensators(
            models[0],
            bench.curves,
            peak_limit=outer.worst_peak,
            noise_gain_limit=outer.noise_gain,
            iae_to_beat=normal.proof.iae,
        )
    now = bench.candidate("running", "Running", running, outer) if running else None
    if now and _beyond_the_data(now, estimate, models[0]):
        now, (advice, message) = None, _cannot_judge(estimate)
    else:
        advice, message = _advise_surge(now, levels) if averaging else _advise(now, normal)
    return Tuning(
        advice,
        message,
        levels,
        tuple(bench.candidate(name, title, pid, outer) for (name, title), pid in published.items()),
        now,
        compensators,
        (*design.notes, *_notes(estimate, models[0], facts, normal, bool(averaging))),
        models[0],
    )


def _refusal(reason: str, models: list[Model], estimate: Estimate, facts: LoopFacts, running: Pid | None) -> Tuning:
    now = None
    if running:
        now = _Bench(models, [running], estimate, facts).candidate("running", "Running", running, USUAL_LIMITS)
        now = None if _beyond_the_data(now, estimate, models[0]) else now
    return Tuning(Advice.REFUSED, reason, running=now, model=models[0])


def _published(model: Model, facts: LoopFacts, derivative: bool) -> dict[tuple[str, str], Pid]:
    pids = {}
    for rule in RULES:
        with suppress(RuleDoesNotApply, FormCannotHold):
            pids[rule.name, rule.title] = as_typed((rule.pid if derivative and rule.pid else rule.pi)(model), facts)
    return pids


def _averaging_levels(model: Model, facts: LoopFacts, op_span: float) -> dict[Level, Pid]:
    if not facts.surge or model.stability is Stability.UNSTABLE or len(model.den) < 2:
        return {}
    if facts.pv_range is None:
        raise NoSafeSettings("A surge vessel is tuned by how far its level may swing: list pv_min and pv_max.")
    upset, span = SURGE_UPSET * op_span, facts.pv_range.span
    return {
        level: as_typed(averaging_level(model, upset=upset, swing=swing * span), facts)
        for level, swing in SURGE_SWINGS.items()
    }


def _level(bench: _Bench, design: Design, level: Level, averaging: Pid | None) -> Candidate:
    pid = design.pids[level]
    if averaging:
        candidate = bench.candidate("averaging_level", "Averaging level", averaging, design.limits[Level.FAST], level)
        # Much dead time may rule out even the averaging gain. A tighter optimum, though, is no answer for this vessel.
        if candidate.offered or abs(pid.kc) > CLOSE_ENOUGH * abs(averaging.kc):
            return candidate
    for share in BACK_OFF:
        gentler = as_typed(replace(pid, kc=share * pid.kc), bench.facts)
        candidate = bench.candidate("robust_optimum", "Robust optimum", gentler, design.limits[level], level)
        if candidate.offered:
            break
    return candidate


def _beyond_the_data(running: Candidate, estimate: Estimate, proved: Model) -> bool:
    """Whether the running settings fail only on the dead time that was assumed for want of faster data."""
    if running.offered:
        return False
    if not estimate.resolved:
        return True
    if estimate.model == proved:
        return False
    curve = Curves.of([estimate.model, *estimate.plausible], *loop_band(estimate.model, [running.pid]), PER_DECADE)
    ms = curve.peaks(pids_at([running.pid], on_axis(curve.w)), integral=bool(running.pid.ti))[0].max()
    return bool(ms <= AIMS[Level.FAST].worst_peak < (running.worst_ms or np.inf))


def _cannot_judge(estimate: Estimate) -> tuple[Advice, str]:
    return Advice.LEAVE_IT, (
        f"Leave it unless it oscillates. The running settings are faster than data with a scan of "
        f"{readable_duration(estimate.period)} can prove or fault. The settings offered are safe, but slower."
    )


def _advise(running: Candidate | None, normal: Candidate) -> tuple[Advice, str]:
    offer = f"The recommendation has Ms {normal.proof.ms:.2f}, and at most {normal.worst_ms:.2f} on a plausible model."
    if running is None:
        return Advice.RETUNE, f"{offer} The running settings are not known, so compare before changing them."
    if not running.proof.stable:
        return Advice.RETUNE, (
            "Retune: on this model the running settings are unstable. If the loop does not oscillate, the model or "
            f"those settings are wrong, so check both first. {offer}"
        )
    if running.failure:
        return Advice.RETUNE, f"Retune: the running settings fail their proof. {running.failure} {offer}"
    if not (running.proof.iae and normal.proof.iae):
        return Advice.RETUNE, f"The running settings have no integral action, so a load leaves an offset. {offer}"
    ratio = running.proof.iae / normal.proof.iae
    if ratio > CLOSE_ENOUGH:
        return Advice.RETUNE, f"Retune: the load-step error would fall by {1 - 1 / ratio:.0%}. {offer}"
    outcome = (
        f"cut the load-step error by only {1 - 1 / ratio:.0%}" if ratio > GRID_ERROR else "not cut the load-step error"
    )
    return Advice.LEAVE_IT, (
        f"Leave it: the running settings are robust (Ms {running.proof.ms:.2f}), and retuning would {outcome}."
    )


def _advise_surge(running: Candidate | None, levels: Sequence[Candidate]) -> tuple[Advice, str]:
    """A surge vessel is judged by its gain, not by its error: tight control passes every upset downstream."""
    if running is None or running.failure:
        return _advise(running, levels[1])
    gains = [abs(candidate.pid.kc) for candidate in levels]
    if abs(running.pid.kc) > CLOSE_ENOUGH * max(gains):
        return Advice.RETUNE, "Retune: the running gain holds the level tightly, and so passes upsets downstream."
    if abs(running.pid.kc) < min(gains) / CLOSE_ENOUGH:
        return Advice.RETUNE, "Retune: with the running gain a large upset could fill or empty the vessel."
    return Advice.LEAVE_IT, "Leave it: the running settings are robust, and let the vessel absorb upsets."


def _notes(estimate: Estimate, proved: Model, facts: LoopFacts, normal: Candidate, surge: bool) -> list[Note]:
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
    if surge and facts.pv_range and normal.proof.load_peak:
        swing = normal.proof.load_peak * SURGE_UPSET * estimate.op_span / facts.pv_range.span
        message = f"A flow step of {SURGE_UPSET:.0%} of the OP range moves the level by {swing:.0%} of its range."
        notes.append(Note("surge_swing", message))
    return notes
