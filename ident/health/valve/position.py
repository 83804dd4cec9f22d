"""The valve's measured position against OP."""

from __future__ import annotations

import numpy as np

from ident.arrays import noise_level, turning_points
from ident.health.results import Symptom, ValveEvidence
from ident.health.valve.standstill import LEAST_BAND
from ident.health.view import LoopView
from ident.signals.valve import backlash
from ident.text import number

# Our judgement, tried on simulated valves:
LEAST_REVERSALS = 3
BETTER = 1.5  # times less variance of the position about OP, once the band is allowed for
CLEAR_MOVE = 8.0  # times the position's noise


def position_lags(view: LoopView) -> ValveEvidence | None:
    """The position ignores the first part of each reversal of OP."""
    position, band = view.record.position, view.record.dead_band
    if position is None or not band or band < 2 * LEAST_BAND * view.op_span:
        return None
    turns, live = turning_points(view.op, band), view.good & ~view.record.stopped
    if len(turns) < LEAST_REVERSALS or not live.any():
        return None
    if np.var((position - view.op)[live]) < BETTER * np.var((position - backlash(view.op, band))[live]):
        return None
    reason = f"the measured position ignores the first {number(band)} of each reversal, in {len(turns)} reversals"
    return ValveEvidence(Symptom.POSITION, (view.span(turns[0], turns[-1]),), band, reason)


def position_follows(view: LoopView) -> bool:
    """Whether the position is seen to follow OP both ways."""
    position, band = view.record.position, view.record.dead_band
    if position is None or band is None or band >= 2 * LEAST_BAND * view.op_span:
        return False
    smallest = max(2 * LEAST_BAND * view.op_span, CLEAR_MOVE * noise_level(position))
    return len(turning_points(view.op, smallest)) >= LEAST_REVERSALS
