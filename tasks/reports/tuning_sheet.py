"""The Excel sheet on which recommended changes are signed off."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import xlsxwriter

from ident.health.results import Remedy
from ident.text import listing
from ident.tuning.forms import Printed, Term, describe
from ident.tuning.results import Advice, Candidate, Neighbours
from tasks.analysis.results import FleetResult
from tasks.reports.fleet_page import Entry
from tasks.reports.formatting import Clock, first_sentence
from tasks.reports.vocabulary import IMPROVE

Cell = str | float | None

_COLUMNS = (  # group, heading, width, style
    ("Loop", "Rank", 5, "count"),
    ("Loop", "Name", 12, "name"),
    ("Loop", "Area", 10, "text"),
    ("Loop", "Description", 17, "text"),
    ("Controller", "Form and action", 14, "text"),
    ("Controller", "Running settings", 9, "text"),
    *(
        (term, heading, width, style)
        for term in ("Proportional", "Integral", "Derivative")
        for heading, width, style in (("Running", 8, "setting"), ("New", 7, "new"), ("Unit", 10, "text"))
    ),
    ("Robustness check", "Ms running", 9, "ms"),
    ("Robustness check", "Ms new", 5, "ms"),
    ("Robustness check", "Model confidence", 11, "text"),
    ("Robustness check", "Reason", 52, "text"),
    ("Sign-off", "Approved by, date", 14, "text"),
    ("Sign-off", "Entered by, date", 14, "text"),
    # Programs may read the columns above by position, so further ones go here.
    ("The change", "Round", 7, "new"),
    ("The change", "Error", 7, "change"),
    ("The change", "OP travel", 7, "change"),
    ("The change", "Way back", 28, "text"),
)
_STYLES: dict[str, dict[str, object]] = {
    "text": {"num_format": "@"},  # stays text even when the cell is edited
    "name": {"num_format": "@", "bold": True},
    "count": {"align": "center"},
    "setting": {"align": "center"},
    "new": {"align": "center", "bold": True, "bg_color": "#FDF0D5"},
    "ms": {"align": "center", "num_format": "0.00"},
    "change": {"align": "center", "num_format": "+0%;-0%;0%"},
    "heading": {"bold": True, "bg_color": "#EEF0F3", "align": "center"},
}
_CELL = {"border": 1, "border_color": "#C3CBD3", "valign": "vcenter", "text_wrap": True}
_HEADING_ROW = 5


def write_tuning_sheet(path: Path, fleet: FleetResult, entries: Sequence[Entry]) -> int:
    """Write a row for each loop whose settings should change, by round and rank, and return how many there are."""
    rows = [
        _row(entry, entry.summary.recommended, fleet.rounds[entry.name])
        for entry in sorted(entries, key=lambda entry: fleet.rounds[entry.name])
        if entry.summary.advice is Advice.RETUNE and entry.summary.recommended and not _waits(entry)
    ]
    with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
        book.set_properties({"title": "Tuning sheet", "created": datetime.fromtimestamp(fleet.published, UTC)})
        styles = {name: book.add_format(_CELL | style) for name, style in _STYLES.items()}
        sheet = book.add_worksheet("Tuning")
        sheet.write_string(0, 0, "Tuning sheet", book.add_format({"bold": True, "font_size": 15}))
        for line, text in enumerate(_preamble(fleet, len(rows)), 1):
            sheet.write_string(line, 0, text)
        groups = [group for group, *_ in _COLUMNS]
        for group in dict.fromkeys(groups):
            first = groups.index(group)
            last = first + groups.count(group) - 1
            sheet.merge_range(_HEADING_ROW - 1, first, _HEADING_ROW - 1, last, group, styles["heading"])
        for column, (_, heading, width, style) in enumerate(_COLUMNS):
            sheet.set_column(column, column, width)
            sheet.write_string(_HEADING_ROW, column, heading, styles["heading"])
            for line, row in enumerate(rows, _HEADING_ROW + 1):
                cell = row[column]
                if isinstance(cell, str) and cell:
                    # Never a formula or a link. XlsxWriter would take "<r>...</r>" for markup of its own.
                    sheet.write_string(line, column, f"{cell} " if cell.endswith("</r>") else cell, styles[style])
                else:
                    sheet.write(line, column, cell, styles[style])
        sheet.set_row(_HEADING_ROW, _height([heading for _, heading, *_ in _COLUMNS]))
        for line, row in enumerate(rows, _HEADING_ROW + 1):
            sheet.set_row(line, _height(row))
        sheet.autofilter(_HEADING_ROW, 0, _HEADING_ROW + len(rows), len(_COLUMNS) - 1)
        sheet.freeze_panes(_HEADING_ROW + 1, 2)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.set_margins(0.4, 0.4, 0.5, 0.6)
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(_HEADING_ROW - 1, _HEADING_ROW)
        sheet.set_footer("&LTuning sheet&RPage &P of &N")
    return len(rows)


def _waits(entry: Entry) -> bool:
    """Whether the loop is snoozed, or a neighbour's repair comes first."""
    return bool(entry.verdict.findings) and entry.verdict.action == Remedy.NOTHING


def _height(row: Sequence[Cell]) -> float:
    """In points. Not every spreadsheet program fits a row to its wrapped text."""
    lines = (len(textwrap.wrap(str(cell), width)) for cell, (_, _, width, _) in zip(row, _COLUMNS, strict=True))
    return min(15 * max(2, *lines) + 4, 409)  # Excel allows no more


def _preamble(fleet: FleetResult, changes: int) -> tuple[str, str]:
    clock = Clock(fleet.timezone)
    made = f"loopsift {fleet.version}, run {fleet.run}, {clock.instant(fleet.published)} ({fleet.timezone})."
    if not changes:
        return made, "No change of settings is recommended."
    return made, (
        "Make one round at a time, and watch the plant before the next. Check form, units and running values against "
        "the controller before typing. These are the normal speed's settings. Ms is the peak sensitivity: lower is "
        "more robust."
    )


def _row(entry: Entry, new: Candidate, order: int) -> list[Cell]:
    summary, loop = entry.summary, entry.summary.loop
    printed = describe(new.pid, loop.facts)
    running = describe(summary.controller.pid, loop.facts) if summary.controller else None
    notes = [*entry.verdict.warnings, summary.tuning_message, printed.note]
    if summary.goal:
        notes.append(
            f"This is one step. Later rounds lead towards {describe(summary.goal.pid, loop.facts).in_brackets}."
        )
    if running and running.form != printed.form:
        notes.append(f"The running settings are in the {running.form}.")
    if summary.estimate:
        notes += [note.message for note in summary.estimate.notes if note.code == "old_evidence"]
    if summary.controller:
        notes += [note.message for note in summary.controller.notes]
    if entry.verdict.findings:
        first = "" if entry.verdict.action in (Remedy.RETUNE, IMPROVE) else f" {first_sentence(entry.verdict.advice)}"
        notes.insert(0, f"{entry.verdict.headline}.{first}")
    if running and running.action != printed.action:
        notes.insert(0, f"THE ACTION DIFFERS: the running settings are {running.action} acting. Find out why.")
    cells: list[Cell] = [entry.standing.rank if entry.standing else None, loop.name, loop.area, loop.description]
    cells += [
        f"{printed.form}, {printed.action} acting",
        summary.controller.source if summary.controller else "unknown",
    ]
    for index, term in enumerate(printed.terms):
        cells += [_value(running.terms[index]) if running else None, _value(term), f"{term.label}, {term.unit}"]
    return [
        *cells,
        (summary.running.proof.ms or "unstable") if summary.running else None,
        new.proof.ms,
        summary.estimate.confidence if summary.estimate else None,
        " ".join(note for note in notes if note),
        None,
        None,
        order,
        summary.promise.error_change if summary.promise else None,
        summary.promise.travel_change if summary.promise else None,
        _way_back(running, summary.neighbours),
    ]


def _way_back(running: Printed | None, neighbours: Neighbours) -> str:
    watch = f"this loop or a neighbour ({listing(neighbours.names)})" if neighbours.names else "the loop"
    if running is None:
        return f"Write the running settings down first. If {watch} gets worse, type them again."
    terms = ", ".join(f"{term.label} {term.text}" for term in running.terms)
    return f"If {watch} gets worse, type again: {terms}."


def _value(term: Term) -> Cell:
    return "off" if term.value is None else term.value
