"""Findings on oscillation and on the valve."""

from __future__ import annotations

import math

from ident.health.findings.period import AssessedPeriod
from ident.health.findings.tuning import AGGRESSIVE_MS
from ident.health.results import Finding, Metric, Oscillation, Remedy, Symptom, ValveEvidence, WaveShape
from ident.health.spans import merge, total
from ident.text import number, op_amount, readable_duration

SAME_PERIOD = 1.25  # a ratio
STEADY = 0.75  # a resonance driven by noise gives about 0.5, by Rayleigh's distribution; a steady source nearly 1
RINGS_ALIKE = 1.6  # a ratio of periods; a model's errors, and a valve's, shift the period at which a loop rings
SAME_BAND = 2.0  # a ratio; the valve tests measure a dead band only roughly
STUCK = 10.0  # percent of OP's range: no friction is this wide
LARGE = 2.0  # percent of PV's range: an amplitude that counts in full

VALVE_TEST = (
    "Test the valve: in manual, move OP in steps of 0.5%, several up and then several down, "
    "and see whether PV or the stem follows each one."
)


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
    if cycle.shape is WaveShape.STICK_SLIP or (not cycle.in_setpoint and valve_evidence(assessed, decided=True)):
        return "The valve is the likely cause.", "Repair the valve; tuning will not cure this.", Remedy.REPAIR
    if cycle.in_setpoint:
        return "The set-point brings the cycle in.", "Look at whatever sets this loop's set-point.", Remedy.NOTHING
    in_manual = "Put the loop in manual for a few cycles: if PV keeps cycling, the cause lies outside the loop."
    proof = assessed.tuning.running.proof if assessed.trusted and assessed.tuning and assessed.tuning.running else None
    if proof:
        rings_at = 2 * math.pi / proof.peak_frequency if proof.peak_frequency else math.inf
        if not proof.stable or (
            (proof.ms or 0) > AGGRESSIVE_MS and 1 / RINGS_ALIKE < cycle.period / rings_at < RINGS_ALIKE
        ):
            return "On the model, the running settings ring like this.", "Retune the loop.", Remedy.RETUNE
        return "On the model, the running settings do not ring like this.", in_manual, Remedy.TEST
    if cycle.shape is WaveShape.UNDECIDED:
        return "The data does not decide the cause.", in_manual, Remedy.TEST
    if cycle.steadiness < STEADY:
        cause = "It is a sine that swells and fades, as in a loop tuned close to instability."
        return cause, "Halve the gain (on a level, double the integral time), then run a step test.", Remedy.RETUNE
    return "It is a steady sine, which points to a disturbance from outside.", in_manual, Remedy.TEST


def valve_evidence(assessed: AssessedPeriod, *, decided: bool) -> list[ValveEvidence]:
    """The evidence that lasts longest comes first."""
    found = [evidence for a in assessed.assessments for evidence in a.valve if evidence.decided == decided]
    return sorted(found, key=lambda evidence: -total(evidence.spans))


def is_modelled(assessed: AssessedPeriod) -> bool:
    """Whether all that is wrong with the valve is a dead band that a trusted model holds, so that it can be tuned."""
    band = assessed.trusted.dead_band if assessed.trusted else None
    found = valve_evidence(assessed, decided=True)
    return bool(
        band and all(each.symptom is not Symptom.LIMIT_CYCLE and each.band < SAME_BAND * band for each in found)
    )


def stiction(assessed: AssessedPeriod) -> Finding | None:
    found = valve_evidence(assessed, decided=True)
    if not found:
        return None
    reasons = {evidence.symptom: evidence.reason for evidence in reversed(found)}
    band = found[0].band
    size = op_amount(band, assessed.facts.op_range)
    if found[0].symptom is Symptom.STUCK and band > STUCK * assessed.op_span / 100:
        message = f"OP moves {size} and PV does not answer."
        advice = "Check that the line is in service, then repair the valve: it is stuck, or has lost its air."
    else:
        message = f"OP moves about {size} before the valve follows."
        advice = "Repair the valve: check its packing, positioner, linkage and air supply."
    message += f" The evidence: {'; '.join(reversed(reasons.values()))}."
    advice += " The settings allow for this dead band." if is_modelled(assessed) else " Do not retune until it follows."
    spans = merge(span for evidence in found for span in evidence.spans)
    return assessed.finding(
        "stiction",
        message,
        advice,
        Remedy.REPAIR,
        full_severity=0.9,
        spans=spans,
        evidence=[Metric("band", band, "OP")],
    )


def valve_undecided(assessed: AssessedPeriod) -> Finding | None:
    found = valve_evidence(assessed, decided=False)
    if not found or valve_evidence(assessed, decided=True):
        return None
    message = f"The valve may or may not stick: {found[0].reason}."
    spans = merge(span for evidence in found for span in evidence.spans)
    return assessed.finding("valve_undecided", message, VALVE_TEST, Remedy.TEST, full_severity=0.15, spans=spans)
