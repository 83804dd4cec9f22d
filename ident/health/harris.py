"""The Harris index: the variance that no controller could remove, over all of it.

A controller cannot touch the error for one dead time, so the part of it that cannot be predicted that far ahead is
the least possible (Harris, "Assessment of control loop performance", 1989). The prediction is a regression on past
errors (Desborough and Harris, "Performance assessment measures for univariate feedback control", 1992).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ident.arrays import Floats, Mask, lagged_products, robust_spread
from ident.health.results import Assessment, DailyMetrics, HarrisCurve
from ident.health.view import LoopView
from ident.text import readable_duration

SAMPLES_PER_LAG = 20  # the longest lag is this small a part of the record
SETTLED_SIGMAS, SETTLING = 2.0, 4  # a step's transient lasts this many times as long as PV takes to come that close
MOSTLY_NOISE = 0.9  # of the error cannot be foretold even one scan ahead
LEAST_SAMPLES = 300  # about ten for each coefficient
MOST_COMPRESSION = 3.0  # Thornhill, Choudhury and Shah, "The impact of compression on data-driven process analyses"
ASSUMED_SECONDS, ASSUMED_SCANS = 15.0, 2  # the dead time without a model: whichever is longer
# Scans into the past, and scans ahead: each one at first, then ever wider apart, so that slow loops are covered too.
_LADDER = np.unique(np.r_[np.arange(12), np.geomspace(12, 1500, 20).astype(int)])


def regulating_error(view: LoopView, part: slice) -> tuple[Floats, Mask]:
    """The error without the answer to set-point moves, and where it counts."""
    error, valid = view.error, view.controlling.copy()
    if view.sp is not None and view.setpoint_moves:
        return _less_tracking(error[part], view.sp[part], valid[part]), valid[part]
    steps = np.flatnonzero(view.setpoint_steps)
    close = SETTLED_SIGMAS * max(robust_spread(error[valid]), view.noise) if len(steps) else 0.0
    for at in steps:
        arrived = np.sign(error[at]) * error[at:] <= close
        valid[at : at + SETTLING * int(np.argmax(arrived)) if arrived.any() else len(valid)] = False
    return error[part], valid[part]


def _less_tracking(error: Floats, sp: Floats, valid: Mask) -> Floats:
    """What a regression on the set-point's changes over a ladder of times leaves."""
    lags = 1 + _LADDER[valid.sum() // SAMPLES_PER_LAG > _LADDER]
    moves = sp[:, None] - sp[np.maximum(np.arange(len(sp))[:, None] - lags, 0)]
    counted = moves[valid]
    return (
        np.asarray(error - moves @ np.linalg.lstsq(counted.T @ counted, counted.T @ error[valid])[0])
        if len(lags)
        else error
    )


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
        note = f"Dead time assumed to be {readable_duration(used)}: no trusted model." if dead_time is None else ""
        if curve.indices[0] > MOSTLY_NOISE:
            note = f"{note} The error is nearly all noise, so this says little about how upsets are met.".lstrip()
        index = float(np.interp(used, curve.dead_times, curve.indices))
        return replace(figures, harris=index, harris_dead_time_s=used, harris_note=note)
    return replace(figures, harris=None, harris_dead_time_s=None, harris_note=note)
