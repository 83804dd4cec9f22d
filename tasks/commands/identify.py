"""`loopsift identify`: one loop in one file, with no workspace."""

from __future__ import annotations

import io
from dataclasses import dataclass
from pathlib import Path

from data.errors import InputError
from data.looplist.single import LoopData
from data.timezones import parse_zone
from expectations.gate import Gate
from expectations.suites import SUITES, own_suite
from ident.health.fleet.ranking import FleetHealth, Member, rank_fleet
from tasks.analysis.loop import analyse_loop
from tasks.analysis.results import LoopResult
from tasks.reports.results_json import loop_entry, write_results
from tasks.runtime.console import Progress


@dataclass(frozen=True, eq=False)
class SingleLoop:
    data: LoopData
    timezone: str
    result: LoopResult
    health: FleetHealth

    @classmethod
    def analyse(cls, data: LoopData, timezone: str, suites: Path) -> SingleLoop:
        """`suites` is the folder in which a site may keep its own."""
        gate = Gate(suites)
        result = analyse_loop(data.loop, data.samples, gate, parse_zone(timezone))
        own = [f"Judged by the site's suite {path}." for name in SUITES if (path := own_suite(name, suites))]
        Progress().notes([*own, *gate.warnings()], "on the site's suites")
        return cls(
            data, timezone, result, rank_fleet([Member(data.loop.name, data.loop.area, result.diagnosis.summary)])
        )

    @property
    def failures(self) -> list[str]:
        reasons = (reason for episode in self.result.episodes for reason in episode.reasons)
        return [reason.message for reason in reasons if reason.code == "analysis_failed"]

    def as_json(self) -> str:
        out = io.StringIO()
        write_results(out, [loop_entry(self.result)], self.health, {"timezone": self.timezone})
        return out.getvalue().rstrip()

    def as_text(self) -> str:
        from tasks.reports.terminal import verdict

        return verdict(self.result, self.health.standings[0], self.timezone).rstrip()

    def write_page(self, path: Path) -> None:
        from tasks.reports.loop_page import render_single_page

        page = render_single_page(self.result, self.health.standings[0], self.timezone, self.data.reading)
        partial = path.with_name(f".{path.name}.part")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_text(page, encoding="utf-8", errors="replace", newline="\n")
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"--report {path}: cannot be written ({error.strerror}). Name another file.") from error
