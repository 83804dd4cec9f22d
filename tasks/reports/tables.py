"""Results as rows of the warehouse's tables and of the published ones."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict

from data.looplist.loop import Loop
from ident.estimate import Conclusion, Estimate
from ident.health.results import DailyMetrics
from ident.tuning.forms import describe
from tasks.analysis.results import Day, EpisodeResult, FleetResult, LoopSummary
from tasks.analysis.windows import Window
from tasks.reports.changes import outcome
from tasks.reports.results_json import dumps
from tasks.runtime.cache import pack

Row = dict[str, object]


def window_row(loop: str, run: int, day: Day, reach: Window, sources: Sequence[int]) -> Row:
    verdict = day.window.verdict
    return {
        "loop": loop,
        "start": verdict.start,
        "end": verdict.end,
        "run": run,
        "reach_start": reach.start,
        "reach_end": reach.end,
        "sources": sources,
        "data_start": day.data_start,
        "data_end": day.data_end,
        "reasons": [reason.code for reason in verdict.reasons],
        "packed": pack(day.window),
    }


def episode_row(loop: str, window: float, run: int, episode: EpisodeResult) -> Row:
    found = episode.identification
    return _model_columns(episode.estimate if episode.usable else None) | {
        "loop": loop,
        "window": window,
        "run": run,
        "kind": episode.kind.value,
        "start": episode.start,
        "end": episode.end,
        "size": episode.size,
        "usable": episode.usable,
        "reasons": [reason.code for reason in episode.reasons],
        "messages": " ".join(reason.message for reason in episode.reasons) or None,
        "method": found and found.method,
        "fit": found and found.fit,
        "measurements": _measurements(episode),
        "repeated": False,
        "packed": pack(episode.without_signals()),
        "packed_with_signals": pack(episode),
    }


def _measurements(episode: EpisodeResult) -> str:
    found = episode.identification
    measured = asdict(episode.measurements) | (asdict(found.measurements) if found else {})
    return json.dumps(measured, default=lambda number: number.item())  # NumPy's integers and booleans


def figures_row(loop: str, run: int, figures: DailyMetrics) -> Row:
    return {"loop": loop, "run": run} | asdict(figures)


def model_row(loop: Loop, run: int, conclusion: Conclusion, estimate: Estimate) -> Row:
    """But for its sources, which the warehouse knows."""
    gain = estimate.interval("gain")
    return _model_columns(estimate) | {
        "loop": loop.name,
        "run": run,
        "replaced_by": None,
        "newest_episode": max(conclusion.used),
        "episodes": len(conclusion.used),
        "stability": estimate.model.stability.value,
        "num": list(estimate.model.num),
        "den": list(estimate.model.den),
        "gain_low": gain and gain.low,
        "gain_high": gain and gain.high,
        "intervals": dumps([asdict(interval) for interval in estimate.intervals]),
        "loop_settings": dumps(asdict(loop)),
    }


def fleet_tables(fleet: FleetResult, concluded_by: Mapping[str, int]) -> dict[str, Iterator[Row]]:
    return {
        "loops": _loops(fleet, concluded_by),
        "findings": _findings(fleet, concluded_by),
        "tunings": _tunings(fleet, concluded_by),
        "changes": _changes(fleet, concluded_by),
        "weeks": _weeks(fleet),
        "shared_oscillations": _oscillations(fleet),
    }


def _model_columns(estimate: Estimate | None) -> Row:
    model = estimate.model if estimate else None
    return {
        "structure": model and model.structure,
        "gain": model and model.gain,
        "delay_s": model and model.delay,
        "residence_time_s": model and model.residence_time,
        "confidence": estimate and estimate.confidence.value,
    }


def _loops(fleet: FleetResult, concluded_by: Mapping[str, int]) -> Iterator[Row]:
    standings = fleet.standings
    for summary in fleet.loops:
        loop, standing = summary.loop, standings.get(summary.loop.name)
        yield _model_columns(summary.estimate) | {
            "loop": loop.name,
            "area": loop.area,
            "description": loop.description,
            "unit": loop.unit,
            **{name: getattr(standing, name, None) for name in ("rank", "priority", "action", "reason", "advice")},
            "data_start": summary.start,
            "data_end": summary.end,
            "usable_episodes": summary.usable,
            "rejected_episodes": summary.rejected,
            "tuning_advice": summary.advice,
            "failure": summary.failure,
            "run": concluded_by[loop.name],
        }


def _findings(fleet: FleetResult, concluded_by: Mapping[str, int]) -> Iterator[Row]:
    names = ("code", "severity", "change", "start", "end", "message", "advice")
    for standing in fleet.health.standings:
        for finding in standing.findings:
            yield {"loop": standing.name, "run": concluded_by[standing.name]} | {n: getattr(finding, n) for n in names}


def _tunings(fleet: FleetResult, concluded_by: Mapping[str, int]) -> Iterator[Row]:
    for summary in fleet.loops:
        running, recommended = summary.controller, summary.recommended
        settings = [("running", running.source.value, running.pid, summary.running)] if running else []
        settings += [("recommended", recommended.rule, recommended.pid, recommended)] if recommended else []
        advised = _advised(summary, fleet.rounds)
        for name, origin, pid, candidate in settings:
            proof = candidate.proof if candidate else None
            yield {
                "loop": summary.loop.name,
                "settings": name,
                "origin": origin,
                "kc": pid.kc,
                "ti_s": pid.ti,
                "td_s": pid.td,
                "tf_s": pid.tf,
                "as_typed": str(describe(pid, summary.loop.facts)),
                "ms": proof and proof.ms,
                "worst_ms": candidate and candidate.worst_ms,
                "gain_margin": proof and proof.gain_margin,
                "phase_margin_deg": proof and proof.phase_margin,
                "delay_margin_s": proof and proof.delay_margin,
                "load_iae": proof and proof.iae,
                **(advised if name == "recommended" else dict.fromkeys(advised)),
                "run": concluded_by[summary.loop.name],
            }


def _advised(summary: LoopSummary, rounds: Mapping[str, int]) -> Row:
    return {
        "advice": summary.advice and summary.advice.value,
        "order": rounds.get(summary.loop.name),
        "error_change": summary.promise and summary.promise.error_change,
        "travel_change": summary.promise and summary.promise.travel_change,
    }


def _changes(fleet: FleetResult, concluded_by: Mapping[str, int]) -> Iterator[Row]:
    for summary in fleet.loops:
        for change in summary.changes:
            comparison, promise = change.comparison, change.promise if change.as_promised else None
            yield {
                "loop": summary.loop.name,
                "event": change.event.value,
                "time": change.time,
                "origin": "journal" if change.entry else "data",
                "note": change.entry and change.entry.note,
                "hours_before": comparison.before.hours,
                "hours_after": comparison.after.hours,
                "iae_before": comparison.before.iae,
                "iae_after": comparison.after.iae,
                "travel_before": comparison.before.travel_pct_per_h,
                "travel_after": comparison.after.travel_pct_per_h,
                "comparable": not comparison.cautions,
                "error_change": comparison.error_change,
                "travel_change": comparison.travel_change,
                "promised_error_change": promise and promise.error_change,
                "promised_travel_change": promise and promise.travel_change,
                "message": outcome(comparison),
                "run": concluded_by[summary.loop.name],
            }


def _weeks(fleet: FleetResult) -> Iterator[Row]:
    for week in fleet.health.weeks:
        yield {
            "area": week.area,
            "start": week.start,
            "loops": week.loops,
            "service_factor": week.service_factor,
            "loops_with_faults": week.faulty,
            "faults_opened": week.opened,
            "faults_closed": week.closed,
            "run": fleet.run,
        }


def _oscillations(fleet: FleetResult) -> Iterator[Row]:
    for number, shared in enumerate(fleet.health.oscillations, 1):
        for name in shared.loops:
            yield {
                "oscillation": number,
                "period_s": shared.period,
                "start": shared.span.start,
                "end": shared.span.end,
                "loop": name,
                "is_source": name == shared.source,
                "evidence": shared.evidence,
                "run": fleet.run,
            }
