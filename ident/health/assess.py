"""Assess one loop in one window of time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ident.arrays import Floats, Mask, bin_means
from ident.health.harris import harris_curve, regulating_error
from ident.health.metrics import daily_metrics, manual_moves, offset_side
from ident.health.oscillation import find_oscillations
from ident.health.results import (
    Assessment,
    DailyMetrics,
    Excerpt,
    Oscillation,
    State,
    Stretches,
    Symptom,
    ValveEvidence,
)
from ident.health.spans import Span, spans_of
from ident.health.valve.examine import examine_valve
from ident.health.view import LoopView, view_loop
from ident.loop import LoopFacts
from ident.signals.record import Record

EXCERPT_POINTS, EXCERPT_CYCLES = 250, 4
MOST_OSCILLATIONS = 6
NEAR_END = 0.1  # of OP's range; valves are commonly sized to work between 10 and 90%
_STANDSTILLS = (Symptom.IGNORED_STEP, Symptom.REPEATED_BAND, Symptom.STUCK, Symptom.IGNORED_MOVE)


def assess(record: Record | None, facts: LoopFacts, start: float, end: float) -> Assessment:
    """The figures and evidence from `start` up to `end`.

    `record` may reach beyond both. Figures count the window alone; slow cycles and long holds are judged on all of it.
    """
    if record is None or record.index_at(start) >= record.index_at(end):
        return Assessment(DailyMetrics(start, end, 0.0, 0.0))
    part = slice(record.index_at(start), record.index_at(end))
    covered = Span(record.time_at(part.start), record.time_at(part.stop))
    view = view_loop(record, facts)
    clean = view.for_shapes()
    oscillations = find_oscillations(clean, covered)[:MOST_OSCILLATIONS]
    valve = examine_valve(clean, covered, oscillations)
    moves = record.start + record.period * (part.start + np.flatnonzero(manual_moves(view)[part]))
    figures, side = daily_metrics(view, part, start, end), offset_side(view)
    in_percent = 100 / view.op_span / view.op_percent if view.op_range else 0.0
    setpoint_moved = view.setpoint_moves or (view.setpoint_steps & view.controlling)[part].any()
    return Assessment(
        figures=figures,
        covered=covered,
        harris=harris_curve(*regulating_error(view, part), record.period),
        stretches=tuple(_stretches(view, part, side)),
        oscillations=oscillations,
        valve=valve,
        excerpt=_excerpt(view, oscillations, valve),
        mode_inferred=record.mode_inferred,
        op_span=record.op_span,
        manual_moves=tuple(moves[np.diff(moves // 3600, append=np.inf) > 0].tolist()),
        provoked=bool(len(moves) or (setpoint_moved and view.controlling[part].any())),
        has_valve=view.has_valve,
        travel=in_percent * (figures.travel_pct_per_h or 0.0),
        offset=float(np.median(view.error[part][side[part] != 0])) if side[part].any() else 0.0,
        last_good=_last(view.good, record, part),
        last_setpoint=None if record.sp is None else _last(np.isfinite(record.sp), record, part),
    )


def _last(mask: Mask, record: Record, part: slice) -> float | None:
    at = np.flatnonzero(mask[part])
    return record.time_at(part.start + int(at[-1]) + 1) if len(at) else None


def _stretches(view: LoopView, part: slice, side: Floats) -> Iterator[Stretches]:
    masks = {
        State.MANUAL: view.manual,
        State.AT_LOW_LIMIT: view.low,
        State.AT_HIGH_LIMIT: view.high,
        State.FROZEN: view.frozen & ~view.record.off_scale,
        State.BAD: ~view.good,
        State.STOPPED: view.record.stopped,
        State.ABOVE_SETPOINT: side < 0,
        State.BELOW_SETPOINT: side > 0,
    }
    if view.op_range and view.has_valve:
        opening = (view.op - view.op_range.low) / view.op_range.span
        masks[State.NEARLY_SHUT] = view.controlling & (opening < NEAR_END)
        masks[State.NEARLY_OPEN] = view.controlling & (opening > 1 - NEAR_END)
    window = view.record.cut(part.start, part.stop)
    for state, mask in masks.items():
        if count := int(mask[part].sum()):
            yield Stretches(state, count * window.period, spans_of(mask[part], window))


def _excerpt(view: LoopView, oscillations: Sequence[Oscillation], valve: Sequence[ValveEvidence]) -> Excerpt | None:
    if valve and (valve[0].symptom not in (Symptom.LIMIT_CYCLE, Symptom.FRICTION) or not oscillations):
        span = max(valve[0].spans, key=lambda span: span.duration)
        margin = span.duration / 2 if valve[0].symptom in _STANDSTILLS else 0.0
        start, end = span.start - margin, span.end + margin
    elif oscillations:
        shown = next((o for o in oscillations if valve and o.shape is valve[0].shape), oscillations[0])
        middle, reach = (shown.span.start + shown.span.end) / 2, EXCERPT_CYCLES * shown.period / 2
        start, end = middle - reach, middle + reach
    else:
        return None
    part = view.record.between(start, end)
    size = len(part) // EXCERPT_POINTS + 1
    return Excerpt(
        start=part.start + (size - 1) * part.period / 2,
        period=size * part.period,
        pv=bin_means(part.pv, size).copy(),
        op=bin_means(part.op, size).copy(),
        sp=None if part.sp is None else bin_means(part.sp, size).copy(),
    )
