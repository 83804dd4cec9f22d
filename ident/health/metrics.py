"""A loop's metrics for one window."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ident.arrays import Floats, Mask, bin_means, count_reversals, lasting, throughout
from ident.health.results import DailyMetrics
from ident.health.view import LoopView
from ident.signals.record import Mode

SMALLEST_MOVE = 0.001  # of OP's range: no valve follows less
ONE_ACTION = 30.0  # seconds: key presses this close together are one intervention
BY_HAND_FINER = 10  # an entry by hand counts even if it is this much smaller than that
# Our judgement of an offset: the error's mean in every half hour, for four hours on end, exceeds both
OFFSET_BIN, OFFSET_BINS = 1800.0, 8
OFFSET_SHARE, OFFSET_SIGMAS = 0.01, 2.0  # this share of PV's range, or of SP without one; and PV's scatter this often


def daily_metrics(view: LoopView, part: slice, start: float, end: float) -> DailyMetrics:
    """The figures of the samples in `part`, but for the Harris index."""
    record, good = view.record, view.good[part]
    count = int(good.sum())
    figures = DailyMetrics(start, end, len(good) * record.period, count / len(good))
    if not count:
        return figures
    hours = count * record.period / 3600
    op = view.op[part]
    travel = float(np.abs(np.diff(op))[good[1:] & good[:-1]].sum())
    live = good & ~view.frozen[part]
    stored = int(np.count_nonzero(record.pv_stored[part] & live))
    figures = replace(
        figures,
        automatic_share=float(view.automatic[part].sum() / count),
        limit_share=float((view.low[part] | view.high[part]).sum() / count),
        travel_pct_per_h=travel * view.op_percent / hours,
        reversals_per_h=count_reversals(op, SMALLEST_MOVE * view.op_span) / hours,
        interventions=_count_interventions(view, part),
        compression=float(live.sum() / max(stored, 1)) if live.any() else None,
    )
    error = view.error[part][view.closed[part]]
    if len(error) < 2:
        return figures
    spread = float(error.std())
    if not view.pv_span:
        return replace(figures, error_spread=spread)
    return replace(
        figures,
        error_spread=spread,
        error_spread_pct=100 * spread / view.pv_span,
        iae_pct=100 * float(np.abs(error).mean()) / view.pv_span,
    )


def manual_moves(view: LoopView) -> Mask:
    """True at each sample where OP was moved in manual."""
    moved = np.abs(np.diff(view.op, prepend=view.op[0])) > SMALLEST_MOVE * view.op_span / BY_HAND_FINER
    return moved & view.manual & np.r_[False, view.manual[:-1]]


def _count_interventions(view: LoopView, part: slice) -> int:
    mode = view.record.mode
    acted = manual_moves(view)
    acted[1:] |= (mode[1:] != mode[:-1]) & (mode[1:] != Mode.UNKNOWN) & (mode[:-1] != Mode.UNKNOWN)
    if view.sp is not None and not view.setpoint_moves:
        acted[1:] |= (np.diff(view.sp) != 0) & view.automatic[1:] & (mode[1:] != Mode.CASCADE)
    at = np.flatnonzero(acted)
    firsts = at[np.diff(at, prepend=-np.inf) > max(1, ONE_ACTION / view.record.period)]
    return int(np.count_nonzero((firsts >= part.start) & (firsts < part.stop)))


def offset_side(view: LoopView) -> Floats:
    """The sign of SP - PV where PV stays on one side for hours, in control, and else 0."""
    side, size = np.zeros(len(view.pv)), max(round(OFFSET_BIN / view.record.period), 1)
    if view.sp is None or len(side) < OFFSET_BINS * size:
        return side
    mean = bin_means(view.error, size)
    scatter = np.sqrt(np.maximum(bin_means(view.error**2, size) - mean**2, 0))
    least = np.maximum(OFFSET_SHARE * (view.pv_span or np.abs(bin_means(view.sp, size))), OFFSET_SIGMAS * scatter)
    for sign in (-1, 1):
        stands = lasting((sign * mean > least) & throughout(view.controlling, size), OFFSET_BINS)
        side[: len(mean) * size][stands.repeat(size)] = sign
    return side
