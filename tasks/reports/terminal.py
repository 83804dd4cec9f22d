"""The short verdict that `loopsift identify` prints."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from ident.health.fleet.ranking import Standing
from ident.loop import LoopFacts
from ident.model import Pid
from ident.tuning.forms import describe
from ident.tuning.results import Advice, Candidate
from tasks.analysis.results import LoopResult
from tasks.reports.formatting import Clock, capital, duration, first_sentence, is_elapsed, percent, sentence
from tasks.reports.model_text import parameters, structure_name
from tasks.reports.verdict import seen, verdict_on
from tasks.reports.vocabulary import KINDS, episode_size
from tasks.runtime.console import counted

WIDTH = 100
MARGIN = 13  # holds the labels
MOST_EPISODES = 3  # usable ones, and as many rejected


def verdict(result: LoopResult, standing: Standing | None, timezone: str) -> str:
    """Plain text without colour, so that it can be pasted into a mail."""
    clock, said = Clock(timezone), verdict_on(result.summary, standing)
    sections = {
        "Findings": [f"{sentence(each.title)} {sentence(each.message)} {seen(each, clock)}." for each in said.findings],
        "Next": [said.advice or said.problem],
    }
    lines = [f"{_printable(result.loop.name)}: {said.headline}"]
    if result.start is not None and result.end is not None:
        dates = "" if is_elapsed(result.end) else f", {clock.span(result.start, result.end)} ({timezone})"
        lines.append(f"{duration(result.end - result.start)} of data{dates}")
        sections["Settings"] = list(_settings(result))
        sections["Model"] = list(_model(result))
        sections["Episodes"] = list(_episodes(result, clock))
    for label, paragraphs in sections.items():
        for index, paragraph in enumerate(filter(None, paragraphs)):
            lead = ("" if index else label).ljust(MARGIN)
            wrapped = textwrap.wrap(
                _printable(paragraph), WIDTH, initial_indent=lead, subsequent_indent=" " * (MARGIN + 2)
            )
            lines += wrapped if index else ["", *wrapped]
    return "\n".join(lines)


def _model(result: LoopResult) -> Iterator[str]:
    estimate = result.estimate
    if estimate is None:
        yield "None."
    else:
        yield f"{structure_name(estimate.model)}, {estimate.confidence} confidence (95% intervals in brackets)"
        rows = parameters(estimate.model, estimate.intervals, result.loop).values()
        yield from _aligned([[r.label, f"{r.value} {r.unit}", r.interval and f"({r.interval})"] for r in rows])
    notes = (*(estimate.notes if estimate else ()), *result.conclusion.notes)
    yield from dict.fromkeys(sentence(note.message) for note in notes)


def _settings(result: LoopResult) -> Iterator[str]:
    tuning, controller, withheld = result.tuning, result.controller, result.diagnosis.withhold_tuning
    recommended = tuning.recommended if tuning else None
    columns: dict[str, tuple[Pid, Candidate | None]] = {}
    if controller:
        columns[f"Running, {controller.source}"] = controller.pid, tuning.running if tuning else None
    if tuning and recommended:
        columns["Best found" if tuning.advice is Advice.LEAVE_IT else "Recommended"] = recommended.pid, recommended
    else:
        yield f"None recommended. {tuning.message if tuning else withheld or 'There is no model to tune on.'}"
        test = result.conclusion.suggested_test
        if test:
            yield test.message
    if columns:
        yield from _settings_table(columns, result.loop.facts)
    yield from (note.message for note in (controller.notes if controller else ()))
    if tuning and recommended:
        yield from (tuning.message, *(each.message for each in tuning.notes))
        yield from (block.message for block in tuning.feedforward)


def _settings_table(columns: dict[str, tuple[Pid, Candidate | None]], facts: LoopFacts) -> Iterator[str]:
    printed = [describe(pid, facts) for pid, _ in columns.values()]
    rows = [["", *columns], ["Form", *(each.form for each in printed)]]
    rows += [
        [capital(terms[-1].label), *(t.text for t in terms)] for terms in zip(*(p.terms for p in printed), strict=True)
    ]
    rows.append(["Action", *(each.action for each in printed)])
    proofs = [candidate.proof if candidate else None for _, candidate in columns.values()]
    if any(proofs):
        rows.append(["Ms", *("" if p is None else f"{p.ms:.2f}" if p.ms else "unstable" for p in proofs)])
    yield from _aligned(rows)
    yield from dict.fromkeys(each.note for each in printed if each.note)


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _episodes(result: LoopResult, clock: Clock) -> Iterator[str]:
    if not result.episodes:
        yield "None: nothing in the data looks like a test."
        return
    yield f"{result.usable} usable, {result.rejected} rejected"
    shown = [
        episode
        for usable in (True, False)
        for episode in [each for each in result.episodes if each.usable == usable][-MOST_EPISODES:]
    ]
    for episode in sorted(shown, key=lambda episode: episode.start):
        what = ", ".join(filter(None, (KINDS[episode.kind], episode_size(episode.kind, episode.size, result.loop))))
        fit = episode.identification.fit if episode.identification else None
        if episode.reasons:
            why = sentence(episode.reasons[0].message)
            outcome = f"rejected. {first_sentence(why) if result.usable else why}"
        else:
            outcome = "usable" + ("" if fit is None else f", fit {percent(fit)}")
        yield f"{clock.instant(episode.start)}  {what}: {outcome}"
    if earlier := result.usable + result.rejected - len(shown):
        yield f"For {counted(earlier, 'other episode')}, add --report or --json."


def _printable(text: str) -> str:
    """Names come from files, and a control character in one could command the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
