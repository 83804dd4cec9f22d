"""What is wrong with a loop and what to do, in the words that every page and the terminal share."""

from __future__ import annotations

from dataclasses import dataclass

from ident.estimate import Confidence
from ident.health.fleet.ranking import Member, Standing, rank_fleet
from ident.health.results import Finding, Remedy
from ident.tuning.results import Advice
from tasks.analysis.results import LoopSummary
from tasks.reports.formatting import Clock, capital, sentence
from tasks.reports.vocabulary import FAILED, IMPROVE

SAME_SPELL = 86400.0  # seconds


@dataclass(frozen=True)
class Headline:
    action: str  # a `Remedy`, IMPROVE or FAILED
    headline: str
    problem: str = ""  # what was measured
    advice: str = ""
    findings: tuple[Finding, ...] = ()
    cured: tuple[str, ...] = ()
    advised_for: str | None = None  # the code of the finding whose advice this is
    states_tuning: bool = False  # `problem` is the tuning's own message
    warnings: tuple[str, ...] = ()  # on the model

    @property
    def needs_attention(self) -> bool:
        """A loop that could merely be better does not, nor one that a neighbour's repair should cure."""
        return self.action not in (Remedy.NOTHING, IMPROVE, FAILED)


def verdict_on(loop: LoopSummary, standing: Standing | None) -> Headline:
    if loop.failure or standing is None:
        return Headline(FAILED, "The analysis failed", sentence(loop.failure or ""))
    action: str = standing.action
    advice, findings = sentence(standing.advice), standing.findings
    states_tuning = False
    if lead := next((finding for finding in findings if finding.code == standing.lead), None):
        findings = (lead, *(finding for finding in findings if finding is not lead))
        headline, problem = capital(lead.title), sentence(lead.message)
    elif loop.start is None:
        headline, problem = "No data", "PV and OP have no samples in common."
    elif action is Remedy.RETUNE:
        action, headline, problem, states_tuning = IMPROVE, "Better settings found", loop.tuning_message, True
    elif loop.estimate is None or loop.estimate.confidence is Confidence.LOW:
        headline, problem = "No fault found, and no trusted model", ""
    else:
        states_tuning = loop.advice is Advice.LEAVE_IT
        headline, problem = "No fault found", loop.tuning_message if states_tuning else ""
    warnings = tuple(note.message for note in standing.notes)
    return Headline(action, headline, problem, advice, findings, standing.cured, standing.lead, states_tuning, warnings)


def seen(finding: Finding, clock: Clock) -> str:
    """Since when, and when last."""
    if finding.end - finding.start < SAME_SPELL:
        return f"Seen {clock.span(finding.start, finding.end)}"
    last = finding.end - 1  # a span ends just after its last sample, which at midnight is another day
    return f"First seen {clock.instant(finding.start)}, last seen {clock.instant(last)}"


def verdict_alone(loop: LoopSummary) -> Headline:
    """The verdict from the loop's own data, before its neighbours are heard."""
    return verdict_on(loop, rank_fleet([Member(loop.loop.name, loop.loop.area, loop.health)]).standings[0])
