"""Now is one instant for the whole fleet. A loop whose data ends well before it is stale, whatever it last showed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ident.health.findings.period import TITLES
from ident.health.results import Change, Finding, Member, Metric, Remedy
from ident.health.spans import Span, overlap, total
from ident.text import readable_duration

# These are our judgement.
STALE = 36 * 3600.0  # one area's daily extract may come a day after another's
NEWS = 7 * 86400.0
SEVERITY, SETPOINT_SEVERITY = 0.45, 0.2
ADVICE = "Check that the tags still exist under these names, and that they are still in the extracts."


def fleet_now(members: Sequence[Member]) -> float:
    """How far the fleet's data goes, in seconds since 1970."""
    ends = (member.health.reached or member.health.period.end for member in members if member.health.period)
    return max(ends, default=0.0)


def with_staleness(member: Member, now: float) -> Member:
    """Findings from before the data stopped stay open, but are neither new nor cured."""
    health = member.health
    if health.last_good is not None and now - health.last_good > STALE:
        silence = Span(health.last_good, now)
        age = readable_duration(silence.duration)
        stale = _stale(
            silence, f"PV or OP has stopped: the last good sample is {age} older than the fleet's.", SEVERITY
        )
        old = [
            replace(finding, change=Change.UNKNOWN, severity=finding.severity / 2)
            for finding in health.findings
            if not (finding.code == "bad_data" and overlap(finding.spans, [silence]) > total(finding.spans) / 2)
        ]
        return replace(member, health=replace(health, findings=(stale, *old), cured=()))
    if health.last_good and health.last_setpoint and health.last_good - health.last_setpoint > STALE:
        silence = Span(health.last_setpoint, health.last_good)
        message = f"SP stopped {readable_duration(silence.duration)} before PV, so the error is taken about PV's mean."
        stale = _stale(silence, message, SETPOINT_SEVERITY)
        return replace(member, health=replace(health, findings=(*health.findings, stale)))
    return member


def _stale(silence: Span, message: str, severity: float) -> Finding:
    return Finding(
        code="stale_data",
        title=TITLES["stale_data"],
        measurement=message,
        advice=ADVICE,
        action=Remedy.FIX_DATA,
        severity=severity,
        start=silence.start,
        end=silence.end,
        spans=(silence,),
        evidence=(Metric("duration", silence.duration, "s"),),
        change=Change.NEW if silence.duration < NEWS else Change.SAME,
    )
