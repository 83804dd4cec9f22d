"""The finding on oscillation, and its likeliest cause."""

from __future__ import annotations

import math

from ident.health.findings.period import AssessedPeriod
from ident.health.findings.valve import proof_against_valve
from ident.health.results import Finding, Metric, Oscillation, Remedy, WaveShape
from ident.health.spans import merge, total
from ident.text import listing, number, op_amount, readable_duration
from ident.tuning.advice import TROUBLE_MS

SAME_PERIOD = 1.25  # a ratio
STEADY = 0.75  # a resonance driven by noise gives about 0.5, by Rayleigh's distribution; a steady source nearly 1
RINGS_ALIKE = 1.6  # a ratio of periods; a model's errors, and a valve's, shift the period at which a loop rings
LARGE = 2.0  # percent of PV's range: an amplitude that counts in full


def oscillation(assessed: AssessedPeriod) -> Finding | None:
    if not assessed.oscillations:
        return None
    main = max(assessed.oscillations, key=lambda o: o.span.duration * o.pv_amplitude**2)
    alike = [o for o in assessed.oscillations if 1 / SAME_PERIOD < o.period / main.period < SAME_PERIOD]
    spans = merge(o.span for o in alike)
    size = "" if main.pv_amplitude_pct is None else f" ({number(main.pv_amplitude_pct)}% of its range)"
    cause, advice, action = _explain(assessed, main)
    message = (
        f"PV cycles every {readable_duration(main.period)} by ±{number(main.pv_amplitude)}{size} and OP by "
        f"±{op_amount(main.op_amplitude, assessed.facts.op_range)}, for {readable_duration(total(spans))}, "
        f"with a regularity of {main.regularity:.1f} (over 1 is regular)."
    )
    if other := next((o for o in assessed.oscillations if o not in alike), None):
        cause += f" There is also a cycle of {readable_duration(other.period)}."
    evidence = (
        Metric("period", main.period, "s"),
        Metric("regularity", main.regularity),
        Metric("pv_amplitude", main.pv_amplitude, "PV"),
        Metric("op_amplitude", main.op_amplitude, "OP"),
        Metric("variance_share", main.share, "share"),
    )
    extent = 0.5 if main.pv_amplitude_pct is None else min(1.0, math.sqrt(main.pv_amplitude_pct / LARGE))
    full_severity = (0.3 + 0.4 * extent) * (0.5 if assessed.facts.surge or main.in_setpoint else 1.0)
    return assessed.finding(
        "oscillation", message, advice, action, full_severity=full_severity, spans=spans, evidence=evidence, cause=cause
    )


def _explain(assessed: AssessedPeriod, cycle: Oscillation) -> tuple[str, str, Remedy]:
    """The likeliest cause, what to do, and the action that this comes to."""
    if proof_against_valve(assessed) and (cycle.shape is WaveShape.STICK_SLIP or not cycle.in_setpoint):
        return "The valve is the likely cause.", "Repair the valve; tuning will not cure this.", Remedy.REPAIR
    if cycle.in_setpoint:
        return "The set-point brings the cycle in.", "Look at whatever sets this loop's set-point.", Remedy.NOTHING
    if assessed.facts.slaves and cycle.shape is WaveShape.STICK_SLIP:
        advice = f"Check the valve of {listing(assessed.facts.slaves)}."
        return "The cycle has corners, as when a slave's valve sticks.", advice, Remedy.TEST
    look = "Put the loop in manual for a few cycles: if PV keeps cycling, the cause lies outside the loop."
    if assessed.unstable:
        look = "Look upstream for the same cycle. Keep this loop in automatic, at its gain: the process is unstable."
    proof = assessed.tuning.running.proof if assessed.trusted and assessed.tuning and assessed.tuning.running else None
    if proof:
        rings_at = 2 * math.pi / proof.peak_frequency if proof.peak_frequency else math.inf
        if not proof.stable or (
            (proof.ms or 0) > TROUBLE_MS and 1 / RINGS_ALIKE < cycle.period / rings_at < RINGS_ALIKE
        ):
            return "On the model, the running settings ring like this.", "Retune the loop.", Remedy.RETUNE
        return "On the model, the running settings do not ring like this.", look, Remedy.TEST
    if cycle.shape is not WaveShape.SMOOTH or assessed.unstable:
        return "The data does not decide the cause.", look, Remedy.TEST
    if cycle.steadiness < STEADY:
        cause = "It is a sine that swells and fades, as in a loop tuned close to instability."
        return cause, "Halve the gain (on a level, double the integral time), then run a step test.", Remedy.RETUNE
    return "It is a steady sine, which points to a disturbance from outside.", look, Remedy.TEST
