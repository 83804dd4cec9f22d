"""Settle which loops a run is about, and turn what has changed into pending windows."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from data.errors import InputError
from data.journal.entry import PERIODS
from data.looplist.loop import Loop
from data.looplist.match import TagIndex, match_tags
from data.looplist.propose import propose_loops
from data.looplist.table import read_loop_list
from data.period import dated_period
from data.timezones import parse_zone
from data.warehouse import overlaps, runs, samples, work
from data.warehouse.connection import in_groups
from data.warehouse.samples import StoredTag, TagDay
from ident.durations import DAY
from tasks.analysis.windows import LOOK_AHEAD, TAIL_SAMPLES, Window, windows_over
from tasks.runtime.cache import analysis_version, digest, report_version, unpack
from tasks.runtime.console import NOTES_SHOWN, counted
from tasks.runtime.session import Session


def read_listed(session: Session) -> None:
    """The list that was named, or else the one in use before."""
    warehouse, named = session.warehouse, session.request.loops or session.config.loops
    if named:
        path = Path(named)
    elif session.earlier_loop_list is None:
        return
    elif not (path := Path(session.earlier_loop_list)).is_file():
        session.note(f"The loop list {path} has gone, so its stored copy is used. Name another with --loops.")
        path = session.workspace.scratch / path.name
        path.write_bytes(warehouse.setting("loop_list") or b"")
    listed = read_loop_list(path)
    with warehouse.transaction():
        warehouse.remember("loop_list", path.read_bytes())
        if not session.workspace.is_own(path.resolve()):
            warehouse.remember("loop_list_path", os.fsencode(session.workspace.shortened(path)))
    session.note_all(listed.notes)
    for problem in listed.problems:
        session.fail("loop", path.name, problem)
        session.left_out.append(problem)
    session.listed = tuple(listed.loops)


def settle_loops(session: Session) -> None:
    """Tie the loops to the stored tags. A loop whose PV or OP is not among them fails; the others go on."""
    tags = session.tags = samples.stored_tags(session.warehouse)
    if not tags:
        raise InputError(f"{session.workspace.root}: no samples are stored yet. Name an export, or check the sources.")
    loops = _proposed(session, tags) if session.listed is None else _matched(session, session.listed, tags)
    session.loops = {loop.name: loop for loop in loops}
    if without := [loop.name for loop in loops if not loop.mode and loop.name not in session.broken]:
        names = ", ".join(without[:NOTES_SHOWN]) + (", ..." if len(without) > NOTES_SHOWN else "")
        session.note(f"No mode tag for {counted(len(without), 'loop')} ({names}): the mode is inferred from OP and PV.")


def _proposed(session: Session, tags: dict[str, StoredTag]) -> Sequence[Loop]:
    proposal = propose_loops([tag.info for tag in tags.values()])
    if not proposal.loops:
        raise InputError(
            f"The samples are stored, but their tags' names ({', '.join(list(tags)[:6])}) show no loop. "
            "Write a loop list with the columns loop, pv and op, and name it with --loops."
        )
    session.note(f"No loop list was given, so {counted(len(proposal.loops), 'loop')} came from the tags' names.")
    session.note_all(proposal.notes)
    return proposal.loops


def _matched(session: Session, listed: Sequence[Loop], tags: dict[str, StoredTag]) -> Sequence[Loop]:
    matched, session.missing_tags = match_tags(listed, tags)
    found = {loop.name: loop for loop in matched}
    session.note_all([f"Loop {t.loop} is analysed, but {t}." for t in session.missing_tags if t.loop in found])
    for name, missing in groupby(session.missing_tags, lambda tag: tag.loop):
        if name not in found:
            session.break_loop(name, "; ".join(str(tag) for tag in missing if tag.essential))
    return [found.get(loop.name, loop) for loop in listed]


def scan_key(session: Session, loop: Loop) -> str:
    """Of all that a loop's windows depend on, but for the samples."""
    signals = (loop.pv, loop.op, loop.sp, loop.mode, loop.modes, loop.position, loop.running, loop.disturbances)
    return digest(
        analysis_version(), session.suites_digest, session.timezone, signals, replace(loop.facts, priority=1.0)
    )


def conclusion_key(session: Session, loop: Loop) -> str:
    """A failure is part of it, so that a loop is concluded again once it works."""
    name = loop.name
    known = session.journal.of(name), session.broken.get(name), session.neighbours.get(name)
    return digest(scan_key(session, loop), report_version(), loop, known)


def has_pending(session: Session) -> bool:
    return any(name in session.loops and name not in session.broken for name in work.pending_counts(session.warehouse))


def fleet_key(session: Session) -> str:
    return digest(analysis_version(), list(session.loops))


def is_concluded(session: Session) -> bool:
    """Whether every loop's stored conclusion holds. It does not if the last run ended among the conclusions."""
    if (session.warehouse.setting("neighbours_of") or b"").decode() != fleet_key(session):
        return False
    session.neighbours = unpack(session.warehouse.setting("neighbours") or b"")
    return not loops_to_conclude(session, session.loops)


def loops_to_conclude(session: Session, names: Iterable[str]) -> list[Loop]:
    states = work.loop_states(session.warehouse)
    loops = (session.loops[name] for name in names)
    return [loop for loop in loops if states[loop.name].conclusion_key != conclusion_key(session, loop)]


def plan_windows(session: Session) -> None:
    warehouse, tags = session.warehouse, session.tags
    states, keys = work.loop_states(warehouse), {name: scan_key(session, loop) for name, loop in session.loops.items()}
    fresh = {name: key for name, key in keys.items() if name not in states or states[name].scan_key != key}
    planned_to = {name: 0 if name in fresh else states[name].planned_to for name in keys if name not in session.broken}
    planned_periods = json.loads(warehouse.setting("journal_periods") or "{}")
    periods = {name: _periods(session, name) for name in planned_to}
    edited = {name: set(now) ^ set(map(tuple, planned_periods.get(name, ()))) for name, now in periods.items()}
    touched = [
        loop
        for loop in map(session.loops.__getitem__, planned_to)
        if edited[loop.name] or any(tags[tag].changed_by > planned_to[loop.name] for tag in loop.tags)
    ]
    unlisted = [name for name in states if name not in keys]
    if not (fresh or touched or unlisted):
        return
    with warehouse.transaction():
        work.unlist(warehouse, unlisted)
        work.start_afresh(warehouse, fresh)
        pending: list[work.LoopWindow] = []
        gone: list[tuple[str, float]] = []
        for group in in_groups(touched):
            days = samples.tag_days(warehouse, (tags[tag] for loop in group for tag in loop.tags))
            names = [loop.name for loop in group]
            scanned, waiting = work.scanned_windows(warehouse, names), work.pending_windows(warehouse, names)
            for name, loop in zip(names, group, strict=True):
                windows = _windows(loop, days, session.timezone)
                changes = [change for tag in loop.tags for change in _changes(days[tag], planned_to[name])]
                changes += [(start, end) for _, start, end in edited[name]]
                pending += [(name, w.start, w.end) for w in windows if _is_due(scanned[name].get(w.start), changes)]
                known = {*scanned[name], *(start for start, _ in waiting[name])}
                gone += [(name, start) for start in known - {window.start for window in windows}]
        work.drop_windows(warehouse, gone)
        work.add_pending(warehouse, [loop.name for loop in touched], pending, overlaps.revision(warehouse))
        planned_periods = {name: each for name, each in (planned_periods | periods).items() if each}
        warehouse.remember("journal_periods", json.dumps(planned_periods).encode())


def plan_reprocessing(session: Session) -> None:
    """Make the requested windows pending again, unless this takes up the same request after an interruption."""
    request, warehouse = session.request, session.warehouse
    for name in request.names:
        if name not in session.loops:
            near = TagIndex(session.loops).nearest(name)
            hint = f"The nearest are {', '.join(near)}." if near else "The loops table lists those that there are."
            raise InputError(f"--loop {name}: no such loop. {hint}")
    period = dated_period(request.since, request.until, session.timezone)
    since, until = (end if math.isfinite(end) else None for end in (period.low, period.high))
    names = request.names or tuple(session.loops)
    if not work.count_windows(warehouse, names, since, until):
        raise InputError("No samples of these loops are stored in that range. `loopsift status` shows the period.")
    job = digest(sorted(names), since, until)
    unfinished = json.loads(warehouse.setting("reprocessing") or "{}")
    if unfinished.get("job") == job and not runs.any_finished_since(warehouse, unfinished["run"]):
        session.progress.note("Taking up the reprocessing where it was interrupted.")
        return
    with warehouse.transaction():
        work.redo_windows(warehouse, names, since, until)
        warehouse.remember("reprocessing", json.dumps({"job": job, "run": session.run}).encode())


def _periods(session: Session, loop: str) -> list[tuple[str, float, float]]:
    """The journal's, since a day within reach of one that comes or goes must be scanned again."""
    return [(each.event.value, each.period.low, each.period.high) for each in session.journal.of(loop).of(*PERIODS)]


def _windows(loop: Loop, days: dict[str, list[TagDay]], timezone: str) -> list[Window]:
    spans = [(d.first, d.last) for d in (*days[loop.pv], *days[loop.op]) if d.first is not None and d.last is not None]
    return windows_over(spans, parse_zone(timezone))


def _is_due(scanned: work.ScannedWindow | None, changes: Sequence[tuple[float, float]]) -> bool:
    """Whether a window is new, or a change may reach it."""
    return scanned is None or any(
        start <= scanned.reach_end + LOOK_AHEAD and end >= scanned.reach_start for start, end in changes
    )


def _changes(days: Sequence[TagDay], planned_to: int) -> Iterator[tuple[float, float]]:
    """The stretches in which a tag's signal may have changed. A change bears on a silence soon after it too."""
    start, since = None, 0
    for day in days:
        if day.changed_by > planned_to:
            start, since = day.start if start is None else start, 0
        elif start is not None and (since := since + day.samples) > TAIL_SAMPLES:
            yield start, day.start + DAY
            start = None
    if start is not None:
        yield start, math.inf
