"""A loop's metrics for one window, with the Harris index: the variance that no controller could remove, over all.

A controller cannot touch the error for one dead time, so the part of it that cannot be predicted that far ahead is
the least possible (Harris, "Assessment of control loop performance"). The prediction is a regression on past errors
(Desborough and Harris, "Performance assessment measures for univariate feedback control").
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ident.arrays import Floats, Mask, count_reversals, lagged_products
from ident.health.results import Assessment, DailyMetrics, HarrisCurve
from ident.health.view import LoopView
from ident.signals.record import Mode
from ident.text import readable_duration

SMALLEST_MOVE = 0.001  # of OP's range: no valve follows less
ONE_ACTION = 30.0  # seconds: key presses this close together are one intervention
BY_HAND_FINER = 10  # an entry by hand counts even if it is this much smaller than that
SAMPLES_PER_LAG = 20  # the longest lag is this small a part of the record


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


LEAST_SAMPLES = 300  # about ten for each coefficient
MOST_COMPRESSION = 3.0  # Thornhill, Choudhury and Shah, "The impact of compression on data-driven process analyses"
ASSUMED_SECONDS, ASSUMED_SCANS = 15.0, 2  # the dead time without a model: whichever is longer
# Scans into the past, and scans ahead: each one at first, then ever wider apart, so that slow loops are covered too.
_LADDER = np.unique(np.r_[np.arange(12), np.geomspace(12, 1500, 20).astype(int)])


def harris_curve(error: Floats, valid: Mask, period: float) -> HarrisCurve | None:
    """The index for a ladder of dead times. An offset counts as error. None if too little of the error is valid."""
    count = int(valid.sum())
    if count < LEAST_SAMPLES:
        return None
    ladder = _LADDER[count // SAMPLES_PER_LAG >= _LADDER]
    products = lagged_products(np.where(valid, error, 0.0), 2 * ladder[-1] + 2)
    if not products[0] > 0:
        return None
    correlation = products / products[0]
    past = correlation[np.abs(ladder[:, None] - ladder)] + 1e-9 * np.eye(len(ladder))
    ahead = correlation[ladder[:, None] + ladder + 1]  # the hold adds one scan to the dead time
    unpredicted = 1 - np.sum(ahead * np.linalg.solve(past, ahead), axis=0)
    indices = np.clip(np.maximum.accumulate(unpredicted) * count / (count - len(ladder)), 0, 1)
    assumed = max(ASSUMED_SECONDS, ASSUMED_SCANS * period)
    return HarrisCurve(tuple((ladder * period).tolist()), tuple(indices.round(4).tolist()), assumed)


def with_harris(assessment: Assessment, dead_time: float | None) -> DailyMetrics:
    """The window's figures with the index at the model's dead time, or else at an assumed one."""
    figures, curve = assessment.figures, assessment.harris
    if figures.compression is not None and figures.compression > MOST_COMPRESSION:
        note = f"Void: the historian keeps one PV in {figures.compression:.1f} scans, which smooths the noise away."
    elif curve is None:
        note = f"None: it needs {LEAST_SAMPLES} scans in automatic, off the limits, with an error that moves."
    elif dead_time is not None and dead_time > curve.dead_times[-1]:
        note = "None: the time in automatic is too short for this dead time."
    else:
        used = min(curve.assumed_dead_time, curve.dead_times[-1]) if dead_time is None else dead_time
        note = f"Dead time assumed to be {readable_duration(used)}: there is no model." if dead_time is None else ""
        index = float(np.interp(used, curve.dead_times, curve.indices))
        return replace(figures, harris=index, harris_dead_time_s=used, harris_note=note)
    return replace(figures, harris=None, harris_dead_time_s=None, harris_note=note)
