"""What is new since the last report, short enough for a mail."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ident.health.results import Remedy
from tasks.analysis.results import FleetResult
from tasks.reports.formatting import Clock, first_sentence
from tasks.reports.verdict import verdict_on
from tasks.reports.vocabulary import FINDINGS
from tasks.runtime.console import counted, markdown_list

MOST_LINES = 15  # under each heading
SETTINGS = "settings"  # stands among a loop's faults while new settings wait to be typed in

Reported = Mapping[str, Sequence[str]]  # by loop, the codes of its faults


@dataclass(frozen=True)
class Digest:
    markdown: str
    has_news: bool
    reported: Reported  # what the next digest starts from


def write_digest(fleet: FleetResult, before: Reported) -> Digest:
    """A loop that failed or is snoozed keeps what was last reported of it, and so makes no news."""
    loops, reported = {summary.loop.name: summary for summary in fleet.loops}, dict[str, Sequence[str]]()
    opened, closed, settings, attention = list[str](), list[str](), list[str](), 0
    for standing in fleet.health.standings:
        name, summary = standing.name, loops[standing.name]
        attention += verdict_on(summary, standing).needs_attention
        if standing.faults and standing.action is Remedy.NOTHING:
            continue
        known, listed = before.get(name, ()), {finding.code for finding in standing.findings}
        reported[name] = sorted(
            standing.faults | (listed & {*known}) | ({SETTINGS} if summary.health.has_tuning else set())
        )
        opened += [
            f"{name}: {finding.title}. {first_sentence(finding.message)} {first_sentence(finding.advice)}"
            for finding in standing.findings
            if finding.code in standing.faults and finding.code not in known
        ]
        closed += [f"{name}: {FINDINGS[code]}." for code in known if code not in (*listed, SETTINGS)]
        if summary.health.has_tuning and SETTINGS not in known:
            settings.append(f"{name}: {summary.tuning_message}")
    kept = {name: codes for name, codes in {**before, **reported}.items() if codes and name in loops}
    until = "" if fleet.end is None else f", with data to {Clock(fleet.timezone).instant(fleet.end)}"
    sections = [*_section("New faults", opened), *_section("Closed", closed), *_section("New settings", settings)]
    opening = f"{attention:,} of {counted(len(loops), 'loop')} need{'s' if attention == 1 else ''} attention{until}."
    text = "\n\n".join(
        ["## What is new", opening, *(sections or ["Nothing has opened or closed since the last report."])]
    )
    return Digest(text + "\n", bool(sections), kept)


def _section(heading: str, lines: Sequence[str]) -> Iterable[str]:
    more = [f"And {len(lines) - MOST_LINES:,} more, in the report."] if len(lines) > MOST_LINES else []
    return (f"### {heading}", markdown_list([*lines[:MOST_LINES], *more])) if lines else ()
