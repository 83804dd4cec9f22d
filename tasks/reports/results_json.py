"""results.json. Its names are a promise to outside programs: add to them, and rename none."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, TextIO

import numpy as np

from data.journal.entry import Entry
from data.timezones import moment
from ident.controller.results import RunningController
from ident.estimate import Estimate, Note
from ident.health.fleet.ranking import FleetHealth, Standing
from ident.health.results import Finding
from ident.loop import LoopFacts
from ident.model import Model, Pid
from ident.tuning.forms import describe
from ident.tuning.results import Candidate, Tuning
from tasks.analysis.results import EpisodeResult, LoopChange, LoopResult
from tasks.reports.changes import outcome
from tasks.runtime.cache import release

FORMAT = 1

Json = dict[str, Any]


def write_results(
    out: TextIO,
    entries: Iterable[Json],
    health: FleetHealth,
    about: Mapping[str, object],
    rounds: Mapping[str, int] | None = None,
) -> None:
    """One loop to a line, so that the fleet is never in memory as a whole."""
    standings = {standing.name: standing for standing in health.standings}
    head = {"format": FORMAT, "version": release(), **about, **_fleet(health)}
    out.write(dumps(head)[:-1] + ', "loops": [')
    for number, entry in enumerate(entries):
        standing = standings.get(entry["name"])
        notes = {"notes": [*entry["notes"], *_notes(standing.notes if standing else ())]}
        if entry["tuning"]:
            entry["tuning"]["order"] = (rounds or {}).get(entry["name"], 1)
        out.write(("," if number else "") + "\n" + dumps(entry | notes | _standing(standing)))
    out.write("\n]}\n")


def loop_entry(result: LoopResult) -> Json:
    """A loop's entry, but for what depends on its neighbours."""
    loop, conclusion, tuning = result.loop, result.conclusion, result.tuning
    model = _estimate(conclusion.estimate)
    if model:
        model["episodes"] = [instant(start) for start in conclusion.used]
        model["evidence_until"] = instant(conclusion.until)
        model["validation_fit"] = conclusion.validation_fit
        model["changed_at"] = instant(conclusion.changed_at)
    return {
        "name": loop.name,
        "area": loop.area,
        "description": loop.description,
        "unit": loop.unit,
        "tags": {"pv": loop.pv, "sp": loop.sp, "op": loop.op, "mode": loop.mode},
        "start": instant(result.start),
        "end": instant(result.end),
        "failure": result.failure,
        "model": model,
        "controller": _controller(result.controller, tuning, loop.facts),
        "tuning": _tuning(tuning, loop.facts),
        "neighbours": {
            name: getattr(result.neighbours, name) for name in ("masters", "slaves", "disturbs", "disturbed_by")
        },
        "tuning_refused": tuning.message if tuning and not tuning.recommended else result.diagnosis.withhold_tuning,
        "suggested_test": conclusion.suggested_test and asdict(conclusion.suggested_test),
        "notes": _notes((*result.notes, *conclusion.notes)),
        "usable_episodes": result.usable,
        "rejected_episodes": result.rejected,
        "episodes": [_episode(episode) for episode in result.episodes],
        "journal": [_journal_row(entry, result) for entry in result.journal.entries],
        "retunings_seen": [_change(change, loop.facts) for change in result.changes if change.entry is None],
    }


def instant(seconds: float | None) -> str | None:
    """
    >>> instant(1773738900.0), instant(0.25)
    ('2026-03-17T09:15:00Z', '1970-01-01T00:00:00.250Z')
    """
    if seconds is None:
        return None
    return moment(round(seconds, 3)).isoformat(timespec="milliseconds").replace(".000", "").replace("+00:00", "Z")


def dumps(value: object) -> str:
    """Strict JSON in ASCII, in which a number that is not finite is null."""
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _notes(notes: Iterable[Note]) -> list[Json]:
    return [{"code": note.code, "message": note.message} for note in notes]


def _model(model: Model | None) -> Json | None:
    if model is None:
        return None
    return {name: getattr(model, name) for name in ("structure", "stability", "num", "den", "delay", "gain")}


def _estimate(estimate: Estimate | None) -> Json | None:
    if estimate is None:
        return None
    return (_model(estimate.model) or {}) | {
        "intervals": {interval.name: [interval.low, interval.high] for interval in estimate.intervals},
        "confidence": estimate.confidence,
        "uncertainty": estimate.uncertainty,
        "dead_band": estimate.dead_band,
        "gain_by_op": [{"op": op, "gain": ratio * estimate.model.gain} for op, ratio in estimate.gain_by_op],
        "disturbances": [
            {"tag": each.tag, **(_model(each.model) or {}), "confidence": each.confidence}
            for each in estimate.disturbances
        ],
        "dynamics_resolved": estimate.resolved,
        "notes": _notes(estimate.notes),
    }


def _episode(episode: EpisodeResult) -> Json:
    found = episode.identification
    return {
        "kind": episode.kind,
        "start": instant(episode.start),
        "end": instant(episode.end),
        "size": episode.size,
        "usable": episode.usable,
        "reasons": [
            {"code": reason.code, "message": reason.message, "measured": reason.measured, "limit": reason.limit}
            for reason in episode.reasons
        ],
        "method": found and found.method,
        "model": _estimate(episode.estimate) if episode.usable else None,
        "published_model": _model(found.published) if found and episode.usable else None,
        "fit": found and found.fit,
        "notes": _notes(found.notes if found else ()),
    }


def _settings(pid: Pid, facts: LoopFacts) -> Json:
    return {"kc": pid.kc, "ti": pid.ti, "td": pid.td, "tf": pid.tf, "as_typed": str(describe(pid, facts))}


def _proof(candidate: Candidate) -> Json:
    names = ("stable", "ms", "gain_margin", "phase_margin", "delay_margin", "iae")
    return {name: getattr(candidate.proof, name) for name in names} | {"worst_ms": candidate.worst_ms}


def _offer(candidate: Candidate, facts: LoopFacts) -> Json:
    return _settings(candidate.pid, facts) | {"rule": candidate.rule} | _proof(candidate)


def _controller(controller: RunningController | None, tuning: Tuning | None, facts: LoopFacts) -> Json | None:
    if controller is None:
        return None
    return _settings(controller.pid, facts) | {
        "source": controller.source,
        "pv_filter": controller.pv_filter or None,
        "proof": _proof(tuning.running) if tuning and tuning.running else None,
        "notes": _notes(controller.notes),
    }


def _tuning(tuning: Tuning | None, facts: LoopFacts) -> Json | None:
    if tuning is None or tuning.recommended is None:
        return None
    return _offer(tuning.recommended, facts) | {
        "advice": tuning.advice,
        "message": tuning.message,
        "levels": {level.level: _offer(level, facts) for level in tuning.levels if level.offered},
        "rules": [_offer(rule, facts) for rule in tuning.rules if rule.offered],
        "promise": tuning.promise and asdict(tuning.promise),
        "goal": tuning.goal and _offer(tuning.goal, facts),
        "feedforward": [asdict(each) | {"message": each.message} for each in tuning.feedforward],
        "compensators": [asdict(compensator) for compensator in tuning.compensators],
        "notes": _notes(tuning.notes),
    }


def _journal_row(entry: Entry, result: LoopResult) -> Json:
    row = {"event": entry.event, "time": instant(entry.time), "until": instant(entry.until), "note": entry.note}
    change = next((change for change in result.changes if change.entry == entry), None)
    return row | _change(change, result.loop.facts) if change else row


def _change(change: LoopChange, facts: LoopFacts) -> Json:
    comparison, promise = change.comparison, change.promise
    before, after = (
        asdict(side) | {"start": instant(side.start), "end": instant(side.end)}
        for side in (comparison.before, comparison.after)
    )
    return {
        "time": instant(change.time),
        "settings": change.settings and _settings(change.settings, facts),
        "before": before,
        "after": after,
        "error_change": comparison.error_change,
        "travel_change": comparison.travel_change,
        "comparable": not comparison.cautions,
        "cautions": _notes(comparison.cautions),
        "clear": comparison.clear,
        "message": outcome(comparison),
        "promised": promise
        and {
            "until": instant(promise.until),
            "settings": _settings(promise.settings, facts),
            "error_change": promise.error_change,
            "travel_change": promise.travel_change,
            "same_settings": change.as_promised,
        },
    }


def _finding(finding: Finding) -> Json:
    return {
        "code": finding.code,
        "message": finding.message,
        "advice": finding.advice,
        "severity": finding.severity,
        "start": instant(finding.start),
        "end": instant(finding.end),
        "change": finding.change,
        "evidence": {figure.name: figure.value for figure in finding.evidence},
    }


def _standing(standing: Standing | None) -> Json:
    if standing is None:
        return {"findings": [], "cured": [], "standing": None}
    return {
        "findings": [_finding(finding) for finding in standing.findings],
        "cured": standing.cured,
        "standing": {name: getattr(standing, name) for name in ("rank", "priority", "reason", "action", "advice")},
    }


def _fleet(health: FleetHealth) -> Json:
    return {
        "shared_oscillations": [
            {
                "period": shared.period,
                "start": instant(shared.span.start),
                "end": instant(shared.span.end),
                "loops": shared.loops,
                "source": shared.source,
                "evidence": shared.evidence,
            }
            for shared in health.oscillations
        ],
        "shutdowns": [
            {"area": stop.area, "start": instant(stop.span.start), "end": instant(stop.span.end), "loops": stop.loops}
            for stop in health.shutdowns
        ],
    }
