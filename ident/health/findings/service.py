"""Findings on a loop that is not doing its job: in manual, at a limit, off its set-point, frozen or without data."""

from __future__ import annotations

from itertools import pairwise
from statistics import median

from ident.durations import HOUR
from ident.health.findings.period import AssessedPeriod
from ident.health.results import Finding, Metric, Remedy, State
from ident.health.spans import Span, clip, merge, total
from ident.text import listing, number, readable_duration

UNATTENDED = 4 * HOUR  # half a shift without touching OP; a bump test on all but the slowest loops moves it sooner
SHIFT = 8 * HOUR
NOTABLE_SHARE, NOTABLE_SECONDS = 0.1, 2 * HOUR  # either makes a state worth reporting ...
FLEETING = 600.0  # ... unless it is over as soon as a large set-point step is

# These are choices of what is worth an engineer's attention.
UNTIL_THE_END = 60  # seconds
STILL_UNATTENDED = 0.75  # of that time is enough if the loop is still in manual
MOST_OF_THE_TIME = 0.5  # a share
MUCH_OF_THE_TIME = 0.25  # a share
ONE_SIDED = 9  # times as long at one limit as at the other


def left_in_manual(assessed: AssessedPeriod) -> Finding | None:
    """Manual with nobody working OP, or hand control for much of the time. A test is neither."""
    spans, seconds = assessed.spans_in(State.MANUAL), assessed.seconds_in(State.MANUAL)
    if not spans:
        return None
    moves = [time for assessment in assessed.assessments for time in assessment.manual_moves]
    rests = [
        [
            later - earlier
            for earlier, later in pairwise([span.start, *(t for t in moves if span.start < t < span.end), span.end])
        ]
        for span in spans
    ]
    longest_rest, still_manual = max(map(max, rests)), spans[-1].end >= assessed.span.end - UNTIL_THE_END
    left = [span for span, own in zip(spans, rests, strict=True) if max(own) >= UNATTENDED]
    untouched = not moves and seconds >= HOUR and assessed.share(seconds) >= MOST_OF_THE_TIME  # in a short record
    if still_manual and spans[-1] not in left and (untouched or rests[-1][-1] >= STILL_UNATTENDED * UNATTENDED):
        left.append(spans[-1])
    if seconds >= SHIFT and assessed.share(seconds) >= MUCH_OF_THE_TIME and total(left) < MOST_OF_THE_TIME * seconds:
        left = list(spans)
    if not left:
        return None
    message = (
        f"In manual for {_extent(assessed, seconds)}, with OP untouched for up to {readable_duration(longest_rest)}."
    )
    if still_manual:
        message += " It is still in manual where the data ends."
    if any(assessment.mode_inferred for assessment in assessed.assessments):
        message += " The mode was inferred from OP and PV."
    advice = (
        "Ask the operators why: a loop is seldom left in manual without a reason. "
        "Bump OP while it is there, to check the valve and get a model, then return it to automatic."
    )
    if assessed.unstable:
        advice = "The process is unstable without its controller. Check the mode tag, and return the loop to automatic."
    return assessed.finding("manual", message, advice, Remedy.TEST, full_severity=0.5, spans=left, seconds=seconds)


def saturation(assessed: AssessedPeriod) -> Finding | None:
    low, high = assessed.seconds_in(State.AT_LOW_LIMIT), assessed.seconds_in(State.AT_HIGH_LIMIT)
    if not _is_notable(assessed, low + high):
        return None
    side = "upper limit" if high > ONE_SIDED * low else "lower limit" if low > ONE_SIDED * high else "limits"
    message = (
        f"OP was at its {side} in automatic for {_extent(assessed, low + high)}, and then the loop cannot control."
    )
    advice = "Check the valve's size, bypass and supply, the output limits, and whether the set-point can be reached."
    action, spans = Remedy.REPAIR, assessed.spans_in(State.AT_LOW_LIMIT, State.AT_HIGH_LIMIT)
    if slaves := assessed.facts.slaves:
        advice = f"Check the output limits, the set-point limits of {listing(slaves)}, and whether SP can be reached."
        action = Remedy.TEST
    return assessed.finding("saturation", message, advice, action, full_severity=0.6, spans=spans, seconds=low + high)


def offset(assessed: AssessedPeriod) -> Finding | None:
    """PV stays on one side of its set-point although OP is free to move. A surge vessel's level may."""
    controlling = sum(day.controlling_s for day in assessed.assessments)
    above, below = assessed.seconds_in(State.ABOVE_SETPOINT), assessed.seconds_in(State.BELOW_SETPOINT)
    if assessed.facts.surge or abs(above - below) < max(UNATTENDED, MOST_OF_THE_TIME * controlling):
        return None
    state, side = (State.ABOVE_SETPOINT, "above") if above > below else (State.BELOW_SETPOINT, "below")
    size = median(abs(day.offset) for day in assessed.assessments if day.seconds_in(state))
    return assessed.finding(
        "offset",
        f"PV stayed about {number(size)} {side} its set-point for {_extent(assessed, max(above, below))}, "
        "in automatic and with OP off its limits.",
        "Check that the controller has integral action and no gap, and that nothing downstream overrides OP.",
        assessed.retune,
        full_severity=0.35,
        spans=assessed.spans_in(state),
        seconds=max(above, below),
        evidence=[Metric("offset", size, "PV")],
    )


def frozen_sensor(assessed: AssessedPeriod) -> Finding | None:
    spans, seconds = assessed.spans_in(State.FROZEN), assessed.seconds_in(State.FROZEN)
    if not spans:
        return None
    message = (
        f"PV repeated one value exactly for {_extent(assessed, seconds)}, "
        "far longer than its noise and the historian's deadband explain."
    )
    advice = (
        "Check the transmitter and its impulse lines. If the control system shows a live value, check the historian."
    )
    return assessed.finding(
        "frozen_sensor", message, advice, Remedy.REPAIR, full_severity=1.0, spans=spans, seconds=seconds
    )


def bad_data(assessed: AssessedPeriod) -> Finding | None:
    edges = [
        assessed.span.start,
        *(t for a in assessed.assessments if a.covered for t in (a.covered.start, a.covered.end)),
    ]
    edges.append(assessed.span.end)
    absent = clip((Span(*pair) for pair in zip(edges[::2], edges[1::2], strict=True)), assessed.span)
    absent = tuple(span for span in absent if span.duration > FLEETING)  # windows' grids need not meet exactly
    seconds = assessed.seconds_in(State.BAD) + total(absent)
    if not _is_notable(assessed, seconds) and assessed.share(seconds) < MOST_OF_THE_TIME:
        return None
    message = f"PV or OP was bad or missing for {_extent(assessed, seconds)}."
    advice = (
        "Check the tags' quality in the historian, its link to the control system, and that the extracts are whole."
    )
    spans = merge((*assessed.spans_in(State.BAD), *absent))
    return assessed.finding(
        "bad_data", message, advice, Remedy.FIX_DATA, full_severity=0.5, spans=spans, seconds=seconds
    )


def _is_notable(assessed: AssessedPeriod, seconds: float) -> bool:
    return seconds >= NOTABLE_SECONDS or (seconds >= FLEETING and assessed.share(seconds) >= NOTABLE_SHARE)


def _extent(assessed: AssessedPeriod, seconds: float) -> str:
    return f"{readable_duration(seconds)} ({assessed.share(seconds):.0%} of the time)"
