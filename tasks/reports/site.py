"""The part of the site that every run writes: all but the loops' own pages."""

from __future__ import annotations

import shutil
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from tasks.analysis.results import FleetResult
from tasks.reports.charts import TimeAxis
from tasks.reports.environment import ASSETS, macros, plotly_script, render
from tasks.reports.figure import inert
from tasks.reports.fleet_page import Entry, rank_entries, render_fleet_page
from tasks.reports.formatting import Clock
from tasks.reports.tuning_sheet import write_tuning_sheet
from tasks.reports.verdict import verdict_alone


def write_site(folder: Path, fleet: FleetResult) -> None:
    """Write index.html, data.html, tuning-sheet.xlsx and assets/ into `folder`."""
    assets = folder / "assets"
    assets.mkdir(parents=True, exist_ok=True)
    for source in (*ASSETS.iterdir(), plotly_script()):
        shutil.copyfile(source, assets / source.name)
    entries, clock = rank_entries(fleet), Clock(fleet.timezone)
    changes = write_tuning_sheet(folder / "tuning-sheet.xlsx", fleet, entries)
    texts = {
        "index.html": render_fleet_page(fleet, entries, changes),
        "data.html": render(
            "data.html", fleet=fleet, clock=clock, start=fleet.start, end=fleet.end, root="", inline=None
        ),
        "assets/standings.js": f"window.standings={inert(_standings(fleet, entries, clock))};\n",
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", errors="replace", newline="\n")


def _standings(fleet: FleetResult, entries: Sequence[Entry], clock: Clock) -> dict[str, dict[str, str]]:
    """For each loop's page, the HTML that depends on other loops, by the id of the element that takes it."""
    parts = macros("verdict.html")
    shared = defaultdict(list)
    for number, oscillation in enumerate(fleet.health.oscillations, 1):
        for name in oscillation.loops:
            shared[name].append((number, oscillation))
    standings = {}
    for index, entry in enumerate(entries):
        following = entries[index + 1] if index + 1 < len(entries) else None
        page = {"place": parts.place(entry, len(entries), following, shared[entry.name])}
        if entry.verdict != verdict_alone(entry.summary):
            page["verdict"] = parts.verdict_card(entry.verdict, clock, TimeAxis(clock, entry.summary.end or 0.0))
        standings[entry.page] = {name: " ".join(html.split()) for name, html in page.items()}
    return standings
