"""Conclude the loops whose evidence or settings have changed, and store each with its page."""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from data.journal.entry import Journal, LoopJournal
from data.looplist.loop import Loop
from data.warehouse import results, samples, sources
from data.warehouse.connection import Warehouse, in_groups
from data.warehouse.results import ConclusionRows, StoredModel
from ident.durations import DAY
from ident.estimate import Confidence, Interval
from ident.health.findings.diagnose import daily_figures
from ident.health.results import DailyMetrics
from ident.model import Model
from ident.plant.neighbours import inner_first
from ident.tuning.results import Neighbours
from tasks.analysis.changes import days_needed, new_promise
from tasks.analysis.loop import (
    RECENT_DAYS,
    TREND_DAYS,
    EpisodeSpan,
    Evidence,
    conclude_loop,
    recent_windows,
    select_episodes,
)
from tasks.analysis.results import EarlierModel, EarlierPromise, LoopResult
from tasks.neighbours import find_neighbours, with_slaves_speed
from tasks.plan import conclusion_key, fleet_key, loops_to_conclude
from tasks.reports import tables
from tasks.reports.loop_page import render_loop_page
from tasks.reports.results_json import dumps, loop_entry
from tasks.runtime.cache import pack, unpack
from tasks.runtime.session import Session
from tasks.runtime.workers import Failed

STORED_TOGETHER = 50


@dataclass(frozen=True)
class StoredEvidence:
    """A loop's stored evidence, still packed: only the worker needs to look inside."""

    windows: list[tuple[bytes, bool]]  # true for those without daily figures yet
    trends: list[bytes]
    episodes: list[bytes]
    usable: int
    rejected: int
    start: float | None
    end: float | None
    models: list[StoredModel]
    mode_notes: tuple[str, ...]
    journal: LoopJournal
    beside_changes: list[bytes]
    promises: list[EarlierPromise]


@dataclass(frozen=True)
class Concluded:
    rows: ConclusionRows
    used: tuple[float, ...] = ()  # the starts of the episodes behind a new model


def conclude_fleet(session: Session) -> int:
    """Slaves come first, since a master is kept slower than they are. Gives the number of loops concluded."""
    warehouse, count = session.warehouse, 0
    warehouse.remember("neighbours_of", b"")
    found = find_neighbours(session)
    for names in inner_first(found):
        session.neighbours |= with_slaves_speed(session, found, names)
        loops = loops_to_conclude(session, names)
        concluded = _concluded(session, loops)
        while group := list(islice(concluded, STORED_TOGETHER)):
            with warehouse.transaction():
                results.store_conclusions(warehouse, session.run, group)
        count += len(loops)
    with warehouse.transaction():
        warehouse.remember("neighbours", pack(session.neighbours))
        warehouse.remember("neighbours_of", fleet_key(session).encode())
    return count


def _concluded(session: Session, loops: Sequence[Loop]) -> Iterator[ConclusionRows]:
    """Those of the sound loops as they come, then those of the loops that have failed."""
    sound = [loop for loop in loops if loop.name not in session.broken]
    warehouse, run, zone = session.warehouse, session.run, session.timezone
    mode_notes = _mode_notes(session, sound)
    jobs = (
        (session.loops[name], (session.loops[name], stored_evidence, session.neighbours[name], run, zone))
        for names in in_groups([loop.name for loop in sound])
        for name, stored_evidence in _stored_evidence(warehouse, names, mode_notes, session.journal).items()
    )
    for done, (loop, concluded) in enumerate(session.workers.map(conclude_stored, jobs), 1):
        session.progress.count("Concluding loops", done, len(sound))
        if isinstance(concluded, Failed):
            session.break_loop(loop.name, concluded.message)
            continue
        model = concluded.rows.model
        if model:
            model = {**model, "sources": results.sources_behind(warehouse, loop.name, concluded.used)}
        yield replace(concluded.rows, key=conclusion_key(session, loop), model=model)
    for loop in loops:
        if loop.name in session.broken:
            result = replace(LoopResult.failed(loop, session.broken[loop.name]), journal=session.journal.of(loop.name))
            failed = _rows(result, run, zone)
            yield replace(failed, key=conclusion_key(session, loop))


def conclude_stored(
    loop: Loop, stored_evidence: StoredEvidence, neighbours: Neighbours, run: int, timezone: str
) -> Concluded:
    """Runs in a worker, which also draws the page."""
    windows = {unpack(packed): unfigured for packed, unfigured in stored_evidence.windows}
    evidence = Evidence(
        windows=recent_windows(list(windows)),
        recent=[unpack(day) for day in stored_evidence.trends],
        episodes=sorted(map(unpack, stored_evidence.episodes), key=lambda episode: episode.start),
        usable=stored_evidence.usable,
        rejected=stored_evidence.rejected,
        start=stored_evidence.start,
        end=stored_evidence.end,
        mode_notes=stored_evidence.mode_notes,
        journal=stored_evidence.journal,
        beside_changes=[unpack(window) for window in stored_evidence.beside_changes],
        promises=stored_evidence.promises,
        neighbours=neighbours,
    )
    result = conclude_loop(loop, evidence)
    estimate, history = result.estimate, [_earlier(model) for model in stored_evidence.models]
    current = history[-1] if stored_evidence.models and stored_evidence.models[-1].current else None
    same = bool(current and estimate and (current.model, current.confidence) == (estimate.model, estimate.confidence))
    result = replace(result, history=tuple(history[:-1] if same else history))

    days = result.diagnosis.days
    if older := [w.survey.assessment for w, unfigured in windows.items() if unfigured and w not in evidence.windows]:
        days += daily_figures(older, result.conclusion)
    model = tables.model_row(loop, run, result.conclusion, estimate) if estimate and not same else None
    stored = replace(_rows(result, run, timezone, days), model=model, retires_model=not same)
    if promise := new_promise(result, stored_evidence.promises):
        stored = replace(stored, promise={"loop": loop.name, "run": run} | vars(promise) | vars(promise.settings))
    return Concluded(stored, result.conclusion.used)


def _rows(result: LoopResult, run: int, timezone: str, days: Sequence[DailyMetrics] = ()) -> ConclusionRows:
    name = result.loop.name
    conclusion = {
        "loop": name,
        "run": run,
        "entry": dumps(loop_entry(result)),
        "packed": pack(result.summary),
        "page": zlib.compress(render_loop_page(result, timezone).encode(errors="replace"), level=1),
        "published": False,
    }
    figures = [tables.figures_row(name, run, day) for day in days]
    return ConclusionRows(name, key="", conclusion=conclusion, days=figures, model=None, retires_model=False)


def _mode_notes(session: Session, loops: Sequence[Loop]) -> dict[str, tuple[str, ...]]:
    """On the latest values of each loop's mode tag. The first few are printed too."""
    schemes, found = sources.mode_schemes(session.warehouse), {}
    for loop in loops:
        if tag := loop.mode and session.tags[loop.mode]:
            span = tag.info.last - TREND_DAYS * DAY, tag.info.last
            found[loop.name] = tuple(samples.mode_notes(session.warehouse, tag, *span, loop.modes, schemes))
    session.progress.notes([note for notes in found.values() for note in notes], "on the loops' pages")
    return found


def _stored_evidence(
    warehouse: Warehouse, names: Sequence[str], mode_notes: dict[str, tuple[str, ...]], journal: Journal
) -> dict[str, StoredEvidence]:
    spans = results.episode_spans(warehouse, names)
    chosen = {name: select_episodes({each[0]: EpisodeSpan(*each[2:]) for each in spans[name]}) for name in names}
    episodes = results.episodes(warehouse, [row for c in chosen.values() for row in c.with_signals], with_signals=True)
    episodes |= results.episodes(warehouse, [r for c in chosen.values() for r in c.without_signals], with_signals=False)
    misjudged = [
        row for name in names for row, repeated, *_ in spans[name] if repeated != (row in chosen[name].repeated)
    ]
    results.toggle_repeated(warehouse, misjudged)

    windows, trends = results.latest_windows(warehouse, names, RECENT_DAYS), results.trends(warehouse, names)
    periods, models = results.data_spans(warehouse, names), results.models(warehouse, names)
    sides = [(name, side.start, side.end) for name in names for side in days_needed(journal.of(name))]
    beside_changes, promises = results.windows_within(warehouse, sides), results.promises(warehouse, names)
    return {
        name: StoredEvidence(
            windows=windows[name],
            trends=trends[name],
            episodes=[episodes[row] for row in sorted(selection.with_signals | selection.without_signals)],
            usable=selection.usable,
            rejected=selection.rejected,
            start=periods[name][0],
            end=periods[name][1],
            models=models[name],
            mode_notes=mode_notes.get(name, ()),
            journal=journal.of(name),
            beside_changes=beside_changes.get(name, []),
            promises=[EarlierPromise(*promise) for promise in promises[name]],
        )
        for name, selection in chosen.items()
    }


def _earlier(stored: StoredModel) -> EarlierModel:
    intervals = tuple(
        Interval(
            each["name"],
            each["value"],
            -math.inf if each["low"] is None else each["low"],
            math.inf if each["high"] is None else each["high"],
        )
        for each in json.loads(stored.intervals)
    )
    model = Model(tuple(stored.num), tuple(stored.den), stored.delay)
    return EarlierModel(
        stored.run, stored.concluded, stored.newest_episode, model, intervals, Confidence(stored.confidence)
    )
