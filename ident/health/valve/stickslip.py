"""Stick-slip too irregular to count as an oscillation: strokes of one size, each ended by a slip.

A valve that jumps between two positions gives a square wave in a flow. The first integrator behind it turns that into
straight lines: OP, or PV if it is a level. A stroke is fitted with a line and with half a cosine, as in He, Wang,
Pottmann and Qin, "A curve fitting method for detecting valve stiction in oscillating control loops" (2007).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ident.arrays import Floats, Ints, Mask, bin_means, quick_median, throughout, turning_points
from ident.health.results import Symptom, ValveEvidence
from ident.health.spans import longest, merge
from ident.health.valve.standstill import LEAST_BAND
from ident.health.view import LoopView

MOST_POINTS = 2500  # bounds the work
INDEX = 0.6  # the cosine's squared error over the sum of both; He and others call 0.4 to 0.6 undetermined

# These were set by trial on simulated loops and on public records of sticking valves.
SMALLEST_STROKE = 0.3  # of the signal's swing
SHORTEST_STROKE = 8  # points
LEAST_STROKES, MAJORITY = 6, 0.55  # that show the pattern: in number, and as a share of the time in strokes
BOTH_WAYS = 0.2  # the least share of them in each direction: a load that builds up and lets go draws a saw
ONE_SIZE = 2.0  # the upper quartile of their sizes over the lower
ROUGH = 0.2  # the variance of a signal's changes over its own
CROOKED = 0.06  # the most rms error of a straight stroke, over its height; a random walk's is about twice that
KICK = 0.4  # of a stroke in one step
LEAST_KINKS, KINK = 5, 1e-7  # bends of more than rounding, which show that the historian did not draw the line
BODY = (0.2, 0.9)  # the part of OP's stroke in which PV must keep its level ...
LEVEL = 0.2  # ... to this share of the jump that follows
JUMP, JUMP_TIME = 0.6, 0.1  # PV makes this share of the jump within this share of the stroke's time
CLEAR_JUMP = 8.0  # times PV's noise

_ALONG = np.linspace(0, 1, 16)
_SHAPES = np.array([_ALONG - 0.5, -np.cos(np.pi * _ALONG)])
_SHAPES /= np.linalg.norm(_SHAPES, axis=1, keepdims=True)

Stroke = tuple[int, int]  # the points of one reversal and of the next


def stick_slip(view: LoopView, *, in_level: bool = True) -> ValveEvidence | None:
    """`in_level` is false where a load is known to switch, since that draws straight lines in a level too."""
    size = len(view.pv) // MOST_POINTS + 1
    valid = throughout(view.controlling, size)
    if view.setpoint_moves or valid.sum() < LEAST_STROKES * SHORTEST_STROKE:
        return None
    pv, op = bin_means(view.pv, size), bin_means(view.op, size)
    if np.ptp(op[valid]) < LEAST_BAND * view.op_span:
        return None
    of_op, of_pv = _strokes(op, valid), _strokes(pv, valid) if in_level else []
    stepped = ~throughout(~view.setpoint_steps, size)
    patterns = (
        ("PV keeps its level while OP travels, and then jumps", of_op, _ending_in_jumps(pv, op, of_op, view.noise)),
        ("OP runs in straight lines between sharp turns", of_op, _straight(view.op, size, op, of_op)),
        ("PV runs in straight lines between sharp turns", of_pv, _straight(view.pv, size, op, of_pv)),
    )
    for clause, strokes, matching in patterns:
        shown = [(a, b) for a, b in matching if not stepped[a : b + 1].any()]
        if (band := _common_band(op, strokes, shown)) >= LEAST_BAND * view.op_span:
            spans = longest(merge(view.span(a * size, b * size) for a, b in shown))
            reason = f"{clause}, in {len(shown)} of {len(strokes)} strokes"
            return ValveEvidence(Symptom.STICK_SLIP, spans, band, reason)
    return None


def _strokes(signal: Floats, valid: Mask) -> list[Stroke]:
    if np.diff(signal[valid]).var() >= ROUGH * signal[valid].var():
        return []  # noise, or too quick for this grid
    turns = turning_points(signal, SMALLEST_STROKE * np.ptp(np.percentile(signal[valid], (2, 98))))
    return [(a, b) for a, b in pairwise(turns) if valid[a:b].all()]


def _common_band(op: Floats, strokes: Sequence[Stroke], shown: Sequence[Stroke]) -> float:
    """OP's travel in the strokes that show a pattern; 0 unless they are most of all, both ways, and of one size."""
    # By time, because the process's lags round off the short strokes.
    if len(shown) < LEAST_STROKES or np.diff(shown).sum() < MAJORITY * np.diff(strokes).sum():
        return 0.0
    rising = np.mean([op[b] > op[a] for a, b in shown])
    low, band, high = np.percentile([np.ptp(op[a : b + 1]) for a, b in shown], (25, 50, 75))
    return float(band) if BOTH_WAYS <= rising <= 1 - BOTH_WAYS and high < ONE_SIZE * low else 0.0


def _ending_in_jumps(pv: Floats, op: Floats, strokes: Sequence[Stroke], noise: float) -> Iterator[Stroke]:
    def body(first: int, last: int) -> Ints:
        done = (op[first:last] - op[first]) / (op[last] - op[first])
        return first + np.flatnonzero((done > BODY[0]) & (done < BODY[1]))

    for (first, turn), (following, last) in pairwise(strokes):
        held, then = body(first, turn), body(following, last)
        if following != turn or len(held) < SHORTEST_STROKE / 2 or not len(then):
            continue
        jump = quick_median(pv[then]) - quick_median(pv[held])
        if not abs(jump) > CLEAR_JUMP * noise:
            continue
        early, late = (quick_median(pv[half]) for half in np.array_split(held, 2))
        width = max(2, round(JUMP_TIME * (turn - first)))
        between = pv[max(first, held[-1] - width) : then[0] + width] * np.sign(jump)
        sudden = (between[width:] - between[:-width]).max() > JUMP * abs(jump)
        if sudden and abs(late - early) < LEVEL * abs(jump):
            yield first, turn


def _straight(signal: Floats, size: int, op: Floats, strokes: Sequence[Stroke]) -> Iterator[Stroke]:
    coarse = bin_means(signal, size)
    for a, b in strokes:
        if b - a < SHORTEST_STROKE or np.abs(np.diff(op[a : b + 1])).max() >= KICK * np.ptp(op[a : b + 1]):
            continue
        wave = np.interp((b - a) * _ALONG, np.arange(b - a + 1), coarse[a : b + 1])
        wave = (wave - wave.mean()) / np.ptp(wave)
        line, cosine = wave @ wave - (_SHAPES @ wave) ** 2
        if cosine > INDEX * (line + cosine) and line < len(_ALONG) * CROOKED**2:
            whole = signal[a * size : b * size]
            if np.count_nonzero(np.abs(np.diff(whole, 2)) > KINK * np.ptp(whole)) >= LEAST_KINKS:
                yield a, b
