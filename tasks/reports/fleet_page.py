"""The fleet page: what to do today, the plant by area, and every loop."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ident.health.fleet.ranking import Standing
from ident.health.results import Change
from ident.tuning.results import Advice
from tasks.analysis.results import FleetResult, LoopSummary
from tasks.reports.environment import render
from tasks.reports.formatting import Clock
from tasks.reports.names import natural_order, page_name
from tasks.reports.sparkline import Sparkline, sparkline
from tasks.reports.verdict import Headline, verdict_on
from tasks.reports.vocabulary import ACTIONS, FINDINGS, IMPROVE
from tasks.reports.weekly import over_time

WORKLIST = 10  # loops; a morning's work
NAMED_TILES = 300  # with more loops than this, the map's tiles shrink to their marks
FIRST_ROWS = 200  # of the table; laying out more than this makes typing in the search box drag
CURED = "cured"
NO_AREA = "No area listed"


@dataclass(frozen=True)
class Entry:
    """A loop in the fleet."""

    summary: LoopSummary
    standing: Standing | None  # None for a loop that failed
    verdict: Headline
    page: str

    @property
    def name(self) -> str:
        return self.summary.loop.name

    @property
    def area(self) -> str:
        return self.summary.loop.area or NO_AREA

    @property
    def sparkline(self) -> Sparkline | None:
        return sparkline(self.summary.glimpse)

    @property
    def error_if_retuned(self) -> float | None:
        """The error with the recommended settings over that with the running ones: replayed, or after a load step."""
        running, recommended = self.summary.running, self.summary.recommended
        retune = self.summary.advice is Advice.RETUNE and not self.summary.loop.facts.surge  # which is meant to swing
        if retune and self.summary.promise:
            return 1 + self.summary.promise.error_change
        if retune and running and recommended and running.proof.iae and recommended.proof.iae:
            return recommended.proof.iae / running.proof.iae
        return None


def rank_entries(fleet: FleetResult) -> list[Entry]:
    """The loops by rank, and after them those that failed."""
    standings = fleet.standings
    entries = []
    for summary in fleet.loops:
        standing = standings.get(summary.loop.name)
        entries.append(Entry(summary, standing, verdict_on(summary, standing), page_name(summary.loop.name)))
    return sorted(entries, key=lambda entry: entry.standing.rank if entry.standing else len(entries) + 1)


def render_fleet_page(fleet: FleetResult, entries: Sequence[Entry], changes_to_sign: int) -> str:
    attention = [entry for entry in entries if entry.standing and entry.verdict.needs_attention]
    improvable = [e for e in entries if e.verdict.action == IMPROVE]
    improvable.sort(key=lambda entry: entry.error_if_retuned or 1.0)
    actions = Counter(entry.verdict.action for entry in entries)
    findings = [(entry, finding) for entry in entries for finding in entry.verdict.findings]
    changes = {name: _changed(entries, name) for name in (Change.NEW, Change.WORSE, CURED)}
    compared = any(changes.values()) or any(finding.change is not Change.UNKNOWN for _, finding in findings)
    return render(
        "fleet.html",
        fleet=fleet,
        clock=Clock(fleet.timezone),
        start=fleet.start,
        end=fleet.end,
        root="",
        inline=None,
        entries=entries,
        attention=attention,
        improvable=improvable,
        worklist=(attention + improvable)[:WORKLIST],
        actions={action: actions[action] for action in ACTIONS if actions[action]},
        changes={name: listed for name, listed in changes.items() if listed},
        compared=compared,
        over_time=over_time(fleet.health.weeks),
        no_area=NO_AREA,
        areas=_areas(entries),
        first_rows=FIRST_ROWS,
        crowded=len(entries) > NAMED_TILES,
        finding_codes=sorted({finding.code for _, finding in findings}),
        changes_to_sign=changes_to_sign,
    )


def _changed(entries: Sequence[Entry], change: str) -> list[tuple[Entry, list[str]]]:
    """The loops with such a change, each with the titles of the findings concerned."""
    changed = []
    for entry in entries:
        titles = [finding.title for finding in entry.verdict.findings if finding.change == change]
        if titles := [FINDINGS[code] for code in entry.verdict.cured] if change == CURED else titles:
            changed.append((entry, titles))
    return changed


def _areas(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """By name, so that the map looks the same every morning. Within an area, the loops go by rank."""
    areas = defaultdict(list)
    for entry in entries:
        areas[entry.area].append(entry)
    return {name: areas[name] for name in sorted(areas, key=lambda name: (name == NO_AREA, natural_order(name)))}
