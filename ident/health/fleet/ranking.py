"""The fleet as a whole: which loops deserve attention first, allowing for shutdowns and for their neighbours."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ident.estimate import Note
from ident.health.findings.oscillation import SAME_PERIOD
from ident.health.fleet.plantwide import SharedOscillation, find_shared_oscillations
from ident.health.fleet.rate_changes import rate_change_warnings
from ident.health.fleet.shutdowns import Shutdown, find_shutdowns
from ident.health.fleet.stale import fleet_now, with_staleness
from ident.health.results import Finding, Member, Remedy
from ident.health.spans import Span, merge, overlap, total
from ident.text import readable_duration

__all__ = ["AreaWeek", "FleetHealth", "Member", "SharedOscillation", "Shutdown", "Standing", "rank_fleet"]

WINDING_DOWN = 3600.0  # loops go idle this long before a shutdown shows, and return this long after it
EXCUSED = 0.8  # the share of a finding's time that a shutdown must cover to explain it
VICTIM = 0.3  # what is left of an oscillation's severity when it comes from another loop
SPREAD, MOST_SPREAD = 0.2, 2.0  # a source's priority grows by this share for each loop that it upsets, up to double
UNSEEN, MOST_FOR_TUNING = 10.0, 3.0  # points for a loop without data, and for a sound one that could do better
_NEED_MODEL = {"aggressive_tuning", "sluggish_tuning", "gain_varies", "process_changed", "settings_contradicted"}


@dataclass(frozen=True)
class Standing:
    """A loop's place in the fleet. `findings` are the ones to publish: they allow for shutdowns and for neighbours."""

    name: str
    rank: int  # from 1
    priority: float  # 100 times the worst severity, times the loop list's weight; up to double for a source
    reason: str  # one sentence that explains the priority
    action: Remedy
    advice: str
    findings: tuple[Finding, ...]
    cured: tuple[str, ...]
    lead: str | None = None  # the code of the finding that `action` and `advice` come from
    notes: tuple[Note, ...] = ()  # on the model, which only the other loops show

    @property
    def faults(self) -> frozenset[str]:
        """The codes of the findings that call for an action."""
        return frozenset(finding.code for finding in self.findings if finding.action is not Remedy.NOTHING)


@dataclass(frozen=True)
class AreaWeek:
    """One area from Monday to Sunday. A fault is a finding that calls for an action."""

    area: str
    number: int  # from the first week of 1970
    start: float  # of the fleet's first day with data in that week
    loops: int
    running_s: float
    controlling_s: float
    faulty: int  # loops, at the week's end
    opened: int  # faults
    closed: int

    @property
    def service_factor(self) -> float | None:
        """The share of the running time in automatic, on a live measurement and off the limits."""
        return self.controlling_s / self.running_s if self.running_s > 0 else None


@dataclass(frozen=True)
class FleetHealth:
    standings: tuple[Standing, ...]  # by rank
    oscillations: tuple[SharedOscillation, ...]
    shutdowns: tuple[Shutdown, ...]
    weeks: tuple[AreaWeek, ...] = ()  # by week, then area


def rank_fleet(members: Sequence[Member]) -> FleetHealth:
    """Rank the loops and give each its next action. A fleet of one loop is fine."""
    now = fleet_now(members)
    members = [with_staleness(member, now) for member in members]
    shutdowns, oscillations = find_shutdowns(members), find_shared_oscillations(members)
    down: dict[str, list[Span]] = defaultdict(list)
    for shutdown in shutdowns:
        down[shutdown.area].append(Span(shutdown.span.start - WINDING_DOWN, shutdown.span.end + WINDING_DOWN))
    groups: dict[str, list[SharedOscillation]] = defaultdict(list)
    for group in oscillations:
        for name in group.loops:
            groups[name].append(group)
    standings = [_stand(member, merge(down[member.area]), groups[member.name]) for member in members]
    standings = [_unless_snoozed(s, member, now) for s, member in zip(standings, members, strict=True)]
    standings.sort(key=lambda standing: (-standing.priority, standing.name))
    warnings = {name: (note,) for name, note in rate_change_warnings(members).items()}
    ranked = tuple(
        replace(standing, rank=rank, notes=warnings.get(standing.name, ()))
        for rank, standing in enumerate(standings, 1)
    )
    return FleetHealth(ranked, oscillations, shutdowns)


def _unless_snoozed(standing: Standing, member: Member, now: float) -> Standing:
    until = member.health.snoozed_until
    if until is None or until <= now:
        return standing
    advice = f"The journal has snoozed this loop for another {readable_duration(until - now)} of data."
    return replace(standing, priority=0.0, reason="Snoozed.", action=Remedy.NOTHING, advice=advice)


def _stand(member: Member, down: Sequence[Span], groups: Sequence[SharedOscillation]) -> Standing:
    health = member.health
    findings = [kept for finding in health.findings if (kept := _outside_shutdowns(finding, down))]
    for group in groups:
        findings = _among_neighbours(member, findings, group)
    findings.sort(key=lambda finding: -finding.severity)
    was_down = health.period is not None and overlap([health.period], down) > health.period.duration / 2
    cured = () if was_down else health.cured
    if not findings:
        points, reason, action, advice = _without_findings(member, was_down)
        if points and health.weight != 1:
            reason = f"{reason.removesuffix('.')}, times {health.weight:g} from the loop list."
        return Standing(member.name, 0, points * health.weight, reason, action, advice, (), cured)

    worst = findings[0]
    points, reason = 100 * worst.severity, worst.title
    if worst.code not in _NEED_MODEL:
        reason += f" for {readable_duration(_figure(worst, 'duration'))}"
    reason += f" scores {points:.0f}"
    if upset := sum(len(group.loops) - 1 for group in groups if group.source == member.name):
        factor = min(MOST_SPREAD, 1 + SPREAD * upset)
        points *= factor
        reason += f", times {factor:g} for propagating to {upset} other loop{'s' * (upset > 1)}"
    if health.weight != 1:
        reason += f", times {health.weight:g} from the loop list"
    # No test and no tuning is any use through a valve that sticks.
    lead = next((f for f in findings if f.code == "stiction" and worst.action is not Remedy.REPAIR), None)
    lead = lead or next((f for f in findings if f.action is not Remedy.NOTHING), worst)
    priority = points * health.weight
    return Standing(member.name, 0, priority, reason + ".", lead.action, lead.advice, tuple(findings), cured, lead.code)


def _without_findings(member: Member, was_down: bool) -> tuple[float, str, Remedy, str]:
    """The points, their reason, the action and the advice."""
    health = member.health
    if health.period is None:
        return UNSEEN, "There is no data to assess.", Remedy.FIX_DATA, "Check that PV and OP are both in the extracts."
    if was_down:
        return 0.0, "The unit was shut down for most of the period.", Remedy.NOTHING, "Look again when it runs."
    if health.has_tuning and health.settings_known:
        points = min(max(health.iae_ratio or 1.0, 1.0), MOST_FOR_TUNING)
        reason = f"No fault was found, but better settings score {points:.0f}."
        return points, reason, Remedy.RETUNE, "When there is time, change to the recommended settings."
    if health.has_tuning:
        advice = "Compare its settings with the recommended ones, or list the running settings to have that done."
    else:
        advice = "Leave it." if health.has_model else "Leave it, or test it if you want its tuning checked."
    return 0.0, "No fault was found.", Remedy.NOTHING, advice


def _outside_shutdowns(finding: Finding, down: Sequence[Span]) -> Finding | None:
    seconds = total(finding.spans)
    if finding.code in _NEED_MODEL or finding.code == "stale_data" or not down or not seconds:
        return finding
    share = overlap(finding.spans, down) / seconds
    if share >= EXCUSED:
        return None
    remark = f" {share:.0%} of that fell in a shutdown." if round(share, 2) else ""
    return replace(finding, measurement=finding.measurement + remark, severity=finding.severity * (1 - share))


def _among_neighbours(member: Member, findings: list[Finding], group: SharedOscillation) -> list[Finding]:
    """Say where a shared cycle comes from. A wave from a sticking valve keeps its corners in the loops it upsets."""
    own = next((f for f in findings if f.code == "oscillation"), None)
    if own is None or not 1 / SAME_PERIOD < _figure(own, "period") / group.period < SAME_PERIOD:
        return findings
    shared = replace(own, cause=f"{own.cause} {group.evidence}")
    if group.source in (None, member.name):
        return [shared if finding is own else finding for finding in findings]
    advice = f"Deal with {group.source} first, and look at this loop again afterwards."
    set_aside = [
        finding
        for finding in findings
        if (finding.code == "valve_undecided" or (finding.code == "stiction" and group.certain))
        and overlap(finding.spans, own.spans) >= EXCUSED * total(finding.spans)
    ]
    cause = group.evidence  # the loop's own guess no longer holds
    if any(finding.code == "stiction" for finding in set_aside):
        cause += " The signs of stiction in this loop come with that cycle, and prove nothing about its own valve."
    victim = replace(own, cause=cause, advice=advice, action=Remedy.NOTHING, severity=VICTIM * own.severity)
    return [victim, *(finding for finding in findings if finding is not own and finding not in set_aside)]


def _figure(finding: Finding, name: str) -> float:
    return next(figure.value for figure in finding.evidence if figure.name == name)
