"""Publish results.json, the tables and the site from the stored conclusions."""

from __future__ import annotations

import json
import time
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from data.warehouse import overlaps, results, sources, tables
from expectations import suites
from ident.health.fleet.history import review_fleet
from ident.health.results import Member
from ident.tuning.results import Advice
from tasks.analysis.results import CheckResult, FleetResult, SourceResult
from tasks.reports.digest import Digest, write_digest
from tasks.reports.names import page_name
from tasks.reports.results_json import instant, write_results
from tasks.reports.tables import fleet_tables
from tasks.reports.vocabulary import FINDINGS
from tasks.runtime.cache import digest, release, unpack
from tasks.runtime.console import counted
from tasks.runtime.session import Session
from tasks.runtime.staging import staged

SOURCES_SHOWN = 200


@dataclass(frozen=True)
class Published:
    lines: list[str]  # that sum the fleet up
    digest: Digest | None = None  # None if nothing was written


def publish(session: Session) -> Published:
    """Nothing is written if it would all be as it is."""
    warehouse, reports = session.warehouse, session.workspace.reports
    states = results.conclusion_states(warehouse)
    concluded_by = {name: states[name][0] for name in session.loops}
    key = digest(
        concluded_by, sources.latest_source(warehouse), overlaps.revision(warehouse), session.failures, session.notes
    )
    present = {path.relative_to(reports).as_posix() for path in reports.rglob("*")}
    pages = {name: f"loops/{page_name(name)}" for name in session.loops}
    before = json.loads(warehouse.setting("published") or "{}")
    if before.get("key") == key and present.issuperset([*before["files"], *pages.values()]):
        return Published(before["lines"])

    stale = [name for name, page in pages.items() if not states[name][1] or page not in present]
    fleet = _fleet(session)
    news = write_digest(fleet, before.get("reported", {}))
    with staged(session.workspace.scratch, reports) as staging:
        (staging.folder / "digest.md").write_text(news.markdown, encoding="utf-8", errors="replace", newline="\n")
        _write_fleet(session, fleet, concluded_by, staging.folder)
        files = [path.relative_to(staging.folder).as_posix() for path in staging.folder.rglob("*")]
        (staging.folder / "loops").mkdir(exist_ok=True)
        for name, page in results.conclusion_column(warehouse, "page", stale):
            (staging.folder / pages[name]).write_bytes(zlib.decompress(page))
    for path in staging.blocked:
        session.fail(
            "report", path.name, f"{path}: is open in another program, and out of date. Close it and run again."
        )
    for page in present.intersection(before.get("pages", ())) - set(pages.values()):
        with suppress(OSError):  # nothing links to it any more
            (reports / page).unlink()

    lines = _summed_up(fleet)
    published = {"key": None if staging.blocked else key, "files": files, "pages": [*pages.values()], "lines": lines}
    with warehouse.transaction():
        results.mark_published(warehouse, [name for name in stale if reports / pages[name] not in staging.blocked])
        warehouse.remember("published", json.dumps(published | {"reported": news.reported}).encode())
    return Published(lines, news)


def _fleet(session: Session) -> FleetResult:
    warehouse, names, now = session.warehouse, list(session.loops), time.time()
    loops = tuple(unpack(packed) for _, packed in results.conclusion_column(warehouse, "packed", names))
    rejections = results.rejections(warehouse, names)
    used = {tag for loop in session.loops.values() for tag in loop.tags}
    failed = [SourceResult(each.name, now, failure=each.message) for each in session.failures if each.kind == "source"]
    return FleetResult(
        timezone=session.timezone,
        published=now,
        version=release(),
        run=session.run,
        loops=loops,
        health=review_fleet(
            [Member(each.loop.name, each.loop.area, each.health) for each in loops if not each.failure]
        ),
        sources=(*failed, *(SourceResult(*read) for read in sources.latest_readings(warehouse, SOURCES_SHOWN))),
        checks=tuple(CheckResult(c, rejections.get(c.code, 0)) for c in suites.describe(session.workspace.suites)),
        missing_tags=tuple(session.missing_tags),
        unused_tags=tuple(tag for tag in session.tags if tag not in used),
        notes=tuple(session.notes),
        left_out=tuple(session.left_out),
    )


def _write_fleet(session: Session, fleet: FleetResult, concluded_by: dict[str, int], folder: Path) -> None:
    from tasks.reports.site import write_site  # a run with nothing to publish is spared the templates

    warehouse = session.warehouse
    write_site(folder, fleet)
    (folder / "suites").mkdir()
    for name in suites.SUITES:
        (folder / "suites" / f"{name}.json").write_text(json.dumps(suites.default_suite(name), indent=2), "utf-8")
    tables.write_stored(warehouse, tables.RESULT_TABLES, folder / "tables")
    for name, table in fleet_tables(fleet, concluded_by).items():
        tables.write_fleet_table(warehouse, name, table, folder / "tables")
    entries = (json.loads(entry) for _, entry in results.conclusion_column(warehouse, "entry", list(session.loops)))
    about = {
        "run": fleet.run,
        "published": instant(round(fleet.published)),
        "timezone": fleet.timezone,
        "failures": [asdict(failure) for failure in session.failures],
    }
    with (folder / "results.json").open("w", encoding="ascii", newline="\n") as out:
        write_results(out, entries, fleet.health, about, fleet.rounds)


def _summed_up(fleet: FleetResult) -> list[str]:
    loops = fleet.loops
    modelled = sum(loop.estimate is not None for loop in loops)
    retuned = sum(loop.advice is Advice.RETUNE for loop in loops)
    lines = [
        f"{counted(len(loops), 'loop')}: {modelled:,} with a model, {retuned:,} with new settings. "
        f"Episodes: {sum(loop.usable for loop in loops):,} usable, {sum(loop.rejected for loop in loops):,} rejected."
    ]
    found = Counter(code for standing in fleet.health.standings for code in {each.code for each in standing.findings})
    if found:
        ordered = sorted(found.items(), key=lambda item: (-item[1], item[0]))
        lines.append("Findings: " + ", ".join(f"{FINDINGS[code].lower()} {count:,}" for code, count in ordered) + ".")
    return lines
