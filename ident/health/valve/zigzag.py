"""Stick-slip too irregular to count as an oscillation: straight strokes of one size, with sharp turns.

A valve that jumps between two positions gives a square wave, and the first integrator behind it turns that into
straight lines: OP, or PV if it is a level. Each stroke is fitted with a line and with half a cosine, as in He, Wang,
Pottmann and Qin, "A curve fitting method for detecting valve stiction in oscillating control loops".
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ident.arrays import Floats, Ints, bin_means, throughout, turning_points
from ident.health.results import Symptom, ValveEvidence
from ident.health.spans import Span, clip, longest, merge
from ident.health.valve.standstill import LEAST_TRAVEL
from ident.health.view import LoopView

MOST_POINTS = 2500
SMALLEST_STROKE = 0.3  # of the signal's swing
SHORTEST_STROKE = 8  # points
LEAST_STROKES, MAJORITY = 6, 0.55
BOTH_WAYS = 0.2  # the least share of them in each direction: a load that builds up and lets go draws a saw
INDEX = 0.6  # the cosine's squared error over the sum of both; He and others call 0.4 to 0.6 undetermined
CROOKED = 0.06  # the most rms error of a straight stroke, over its height; a random walk's is about twice that
LEAST_KINKS = 5  # in a stroke, to show that the historian did not draw the line

_ALONG = np.linspace(0, 1, 16)
_SHAPES = np.array([_ALONG - 0.5, -np.cos(np.pi * _ALONG)])
_SHAPES /= np.linalg.norm(_SHAPES, axis=1, keepdims=True)

# These were set by trial on simulated loops and on public records of sticking valves.
ROUGH = 0.2  # the variance of a signal's changes over its own
KICK = 0.4  # of a stroke in one step
KINK = 1e-7  # of a stroke: more than the rounding of a straight line


def find_zigzag(view: LoopView, window: Span, *, in_pv: bool) -> ValveEvidence | None:
    if view.setpoint_moves:
        return None
    size = len(view.pv) // MOST_POINTS + 1
    valid = throughout(view.controlling, size)
    if valid.sum() < LEAST_STROKES * SHORTEST_STROKE:
        return None
    op = bin_means(view.op, size)
    if np.ptp(op[valid]) < LEAST_TRAVEL * view.op_span:
        return None
    for name, signal in (("OP", view.op), ("PV", view.pv))[: 1 + in_pv]:
        coarse = bin_means(signal, size)
        if np.diff(coarse[valid]).var() >= ROUGH * coarse[valid].var():
            continue  # noise, or too quick for this grid
        turns = np.array(turning_points(coarse, SMALLEST_STROKE * np.ptp(np.percentile(coarse[valid], (2, 98)))), int)
        strokes = np.array([(a, b) for a, b in pairwise(turns) if valid[a:b].all()]).reshape(-1, 2)
        if len(strokes) < LEAST_STROKES:
            continue
        straight = [
            (a, b)
            for a, b in _straight(coarse, strokes)
            if _is_measured(signal[a * size : b * size])
            and np.abs(np.diff(op[a : b + 1])).max() < KICK * np.ptp(op[a : b + 1])
        ]
        # By time, because the process's lags round off the short strokes.
        if len(straight) < LEAST_STROKES or np.diff(straight).sum() < MAJORITY * np.diff(strokes).sum():
            continue
        rising = sum(coarse[b] > coarse[a] for a, b in straight)
        if min(rising, len(straight) - rising) < BOTH_WAYS * len(straight):
            continue
        low, band, high = np.percentile([np.ptp(op[a : b + 1]) for a, b in straight], (25, 50, 75))
        time_at = view.record.time_at
        spans = clip(merge(Span(time_at(a * size), time_at(b * size)) for a, b in straight), window)
        if spans and band >= LEAST_TRAVEL * view.op_span and high < 2 * low:
            reason = f"{name} runs in straight lines between sharp turns, in {len(straight)} of {len(strokes)} strokes"
            return ValveEvidence(Symptom.LIMIT_CYCLE, longest(spans), float(band), reason)
    return None


def _straight(signal: Floats, strokes: Ints) -> Ints:
    lengths = np.diff(strokes)
    waves = np.interp(strokes[:, :1] + lengths * _ALONG, np.arange(len(signal)), signal)
    waves = (waves - waves.mean(axis=1, keepdims=True)) / np.ptp(waves, axis=1, keepdims=True)
    line, cosine = np.sum(waves**2, axis=1) - (_SHAPES @ waves.T) ** 2
    fits = (cosine > INDEX * (line + cosine)) & (line < len(_ALONG) * CROOKED**2)
    return np.asarray(strokes[fits & (lengths[:, 0] >= SHORTEST_STROKE)])


def _is_measured(stroke: Floats) -> bool:
    return bool(np.count_nonzero(np.abs(np.diff(stroke, 2)) > KINK * np.ptp(stroke)) >= LEAST_KINKS)
