"""Findings on the valve: it sticks, may stick, works too hard, or is the wrong size."""

from __future__ import annotations

from dataclasses import replace

from ident.durations import DAY
from ident.health.findings.period import AssessedPeriod
from ident.health.results import Finding, Metric, Remedy, State, Symptom, ValveEvidence, Weight
from ident.health.spans import merge, total
from ident.text import number, op_amount

# These are our judgement.
SAME_BAND, CLOSE_BAND = 2.0, 1.35  # ratios: different tests measure a band only roughly, and one test better
ADDS_UP, OTHER_PACE = 3, 1.5  # days with a sign of the same band; and the ratio of the times taken to cross it
BY_CHANCE = 0.03  # of the time in control: signs that fill less raise no doubt; set on simulated loops
WORN = 0.01  # of OP's range: a model's dead band that is worth a word
STUCK = 0.1  # of OP's range: no friction is this wide
BUSY_TRAVEL, BUSY_REVERSALS = 200.0, 60.0  # in an hour: a full stroke there and back, turning every minute
UNSEEN = 0.6  # of its severity, however briefly stiction shows: the valve is no better in between
MOSTLY, LEAST_SECONDS = 0.75, 8 * 3600.0  # of the time in control, and a shift of it

MODEL_DENIES = "the model of the same days has no dead band"
_SLIPPING = (Symptom.LIMIT_CYCLE, Symptom.STICK_SLIP, Symptom.STUCK)


def valve_test(unstable: bool) -> str:
    if unstable:
        return "Compare the stem's position with OP while the loop runs. Keep it in automatic: the process is unstable."
    return (
        "Test the valve: in manual, move OP in steps of 0.5%, several up and then several down, "
        "and see whether PV or the stem follows each one."
    )


def valve_evidence(assessed: AssessedPeriod) -> list[ValveEvidence]:
    """The weightiest first, and of that what lasts longest. Signs that agree with each other or the model are proof."""
    days, band = [day.valve for day in assessed.assessments], _model_band(assessed)

    def weighed(evidence: ValveEvidence) -> ValveEvidence:
        if evidence.decided:
            return (
                replace(evidence, weight=Weight.SIGN, doubt=MODEL_DENIES) if _denied(evidence, assessed) else evidence
            )
        if band and evidence.symptom is not Symptom.LIMIT_CYCLE and _agree(evidence.band, band, SAME_BAND):
            return replace(evidence, weight=Weight.PROOF, doubt="")
        alike = (
            [e for e in day if e.weight is Weight.SIGN and _agree(e.band, evidence.band, CLOSE_BAND)] for day in days
        )
        lengths = [max(span.duration for span in signs[0].spans) for signs in alike if signs]
        # Dead time also draws the same picture day after day, but always for the same time.
        if evidence.weight is Weight.SIGN and len(lengths) >= ADDS_UP and max(lengths) > OTHER_PACE * min(lengths):
            return replace(evidence, weight=Weight.PROOF, reason=f"{evidence.reason}, and alike on {len(lengths)} days")
        return evidence

    found = [weighed(evidence) for day in days for evidence in day]
    return sorted(found, key=lambda evidence: (-evidence.weight, -total(evidence.spans)))


def proof_against_valve(assessed: AssessedPeriod) -> list[ValveEvidence]:
    return [evidence for evidence in valve_evidence(assessed) if evidence.decided]


def is_modelled(assessed: AssessedPeriod) -> bool:
    """Whether all that is wrong with the valve is a dead band that a trusted model holds, so that it can be tuned."""
    band = assessed.trusted.dead_band if assessed.trusted else None
    found = proof_against_valve(assessed)
    return bool(band and all(each.symptom not in _SLIPPING and each.band < SAME_BAND * band for each in found))


def stiction(assessed: AssessedPeriod) -> Finding | None:
    if not (found := proof_against_valve(assessed)):
        return None
    reasons = {evidence.symptom: evidence.reason for evidence in reversed(found)}
    measured = next((evidence.band for evidence in found if evidence.symptom is Symptom.POSITION), None)
    modelled = is_modelled(assessed)
    band = measured or (modelled and _model_band(assessed)) or found[0].band
    size = op_amount(band, assessed.facts.op_range)
    if found[0].symptom is Symptom.STUCK and band > STUCK * assessed.op_span:
        message = f"OP moves {size} and PV does not answer."
        advice = "Check that the line is in service, then repair the valve: it is stuck, or has lost its air."
    else:
        message = f"OP moves about {size} before the valve follows."
        advice = "Repair the valve: check its packing, positioner, linkage and air supply."
    message += f" The evidence: {'; '.join(reversed(reasons.values()))}."
    advice += " The settings allow for this dead band." if modelled else " Do not retune until it follows."
    spans, evidence = merge(span for each in found for span in each.spans), [Metric("band", band, "OP")]
    return assessed.finding(
        "stiction", message, advice, Remedy.REPAIR, full_severity=0.9, spans=spans, evidence=evidence, brief=UNSEEN
    )


def valve_undecided(assessed: AssessedPeriod) -> Finding | None:
    found, band = valve_evidence(assessed), _model_band(assessed)
    if any(evidence.decided for evidence in found):
        return None
    signs = merge(span for evidence in found if evidence.weight is Weight.SIGN for span in evidence.spans)
    if total(signs) < BY_CHANCE * sum(day.controlling_s for day in assessed.assessments):
        found = [evidence for evidence in found if evidence.weight is not Weight.SIGN]  # they may yet add up
    if found:
        reason = ", but ".join(filter(None, (found[0].reason, found[0].doubt)))
        spans = merge(span for evidence in found for span in evidence.spans)
    elif band:
        reason = f"the model has a dead band of {op_amount(band, assessed.facts.op_range)}, but no other test shows it"
        spans = (assessed.span,)
    else:
        return None
    message, advice = f"The valve may or may not stick: {reason}.", valve_test(assessed.unstable)
    return assessed.finding("valve_undecided", message, advice, Remedy.TEST, full_severity=0.15, spans=spans)


def excessive_travel(assessed: AssessedPeriod) -> Finding | None:
    """OP works to and fro on most days, as it does when the controller passes PV's noise on."""
    days = [day for day in assessed.assessments if day.has_valve and day.covered and day.controlling_s]
    busy = [d for d in days if d.travel >= BUSY_TRAVEL and (d.figures.reversals_per_h or 0) >= BUSY_REVERSALS]
    seconds = sum(day.controlling_s for day in busy)
    if seconds < max(LEAST_SECONDS, MOSTLY * sum(day.controlling_s for day in days)):
        return None
    travel = sum(day.travel * day.controlling_s for day in busy) / seconds
    reversals = sum((day.figures.reversals_per_h or 0) * day.controlling_s for day in busy) / seconds
    return assessed.finding(
        "excessive_travel",
        f"OP travels {number(travel)}% an hour and reverses {number(reversals)} times, which wears a valve.",
        "Filter PV, or use less derivative action. If the measurement has become noisy, check the transmitter.",
        assessed.retune,
        full_severity=0.2,
        spans=merge(day.covered for day in busy if day.covered),
        evidence=[Metric("travel_pct_per_h", travel), Metric("reversals_per_h", reversals)],
    )


def valve_near_limit(assessed: AssessedPeriod) -> Finding | None:
    controlling = sum(day.controlling_s for day in assessed.assessments)
    sides = (
        (State.NEARLY_SHUT, "nearly shut", "It controls poorly there, and its seat wears.", "too large"),
        (State.NEARLY_OPEN, "nearly wide open", "It has little in hand for an upset.", "too small"),
    )
    for state, where, harm, size in sides:
        if (seconds := assessed.seconds_in(state)) >= max(LEAST_SECONDS, MOSTLY * controlling):
            return assessed.finding(
                "valve_near_limit",
                f"The valve works {where} for {seconds / controlling:.0%} of its time in control. {harm}",
                f"Check its bypass and its supply pressure, and whether it is {size} for today's throughput.",
                Remedy.TEST,
                full_severity=0.15,
                spans=assessed.spans_in(state),
                seconds=seconds,
            )
    return None


def _denied(evidence: ValveEvidence, assessed: AssessedPeriod) -> bool:
    """Whether a model of several episodes, fitted over the same time, looked for such play and found none."""
    conclusion, estimate = assessed.conclusion, assessed.trusted
    if not (conclusion and estimate and conclusion.until) or evidence.symptom in (*_SLIPPING, Symptom.POSITION):
        return False
    within = min(conclusion.used) - DAY <= evidence.spans[0].start <= conclusion.until
    return within and estimate.dead_band == 0 and len(conclusion.used) >= ADDS_UP


def _model_band(assessed: AssessedPeriod) -> float | None:
    band = assessed.trusted.dead_band if assessed.trusted else None
    has_valve = any(day.has_valve and day.covered for day in assessed.assessments)
    return band if has_valve and band and band >= WORN * assessed.op_span else None


def _agree(band: float, other: float, ratio: float) -> bool:
    return other / ratio < band < other * ratio
