"""Sudden changes of the load, found by their echo in the residual and taken out of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ident.arrays import Complexes, Floats, Ints, robust_spread
from ident.instrumental.series import CYCLE, Series

CLEAR = 5.5  # standard deviations, which noise does not reach in a million steps
MOST_JUMPS = 60
BEFORE, AFTER = CYCLE, 5 * CYCLE  # steps of an echo. That of an unstable process begins before the jump
MISFIT = 0.5  # of a move of the valve at the same time: a smaller jump may be the model's own error


@dataclass(frozen=True, eq=False)
class LoadJump:
    size: float  # in OP units
    steps: Ints
    shapes: Floats  # orthonormal rows that span its echo over those steps, wherever in a step it came


def find_jumps(series: Series, errors: Floats, echo: Complexes, flow: Floats) -> list[LoadJump]:
    """`echo` is the transform of the whitened response to a jump of one OP unit, and `flow` the valve's changes."""
    window = np.arange(-BEFORE, AFTER)
    shape = np.zeros(len(series))
    shape[window] = np.fft.irfft(echo, len(series))[window]
    if not shape.any():
        return []
    sizes = np.fft.irfft(np.fft.rfft(errors) * np.fft.rfft(shape).conj(), len(series)) / (shape @ shape)
    level = np.cumsum(flow)
    moved = np.abs(np.roll(level, -CYCLE // 4) - np.roll(level, CYCLE // 4))
    peaks = np.abs(sizes) == maximum_filter1d(np.abs(sizes), 3 * CYCLE)
    peaks &= series.usable & (np.abs(sizes) > np.maximum(CLEAR * robust_spread(sizes[series.usable]), MISFIT * moved))
    at = np.flatnonzero(peaks)
    shapes = np.linalg.qr(np.c_[shape[window], np.gradient(shape[window])])[0].T
    return [
        LoadJump(float(sizes[step]), (step + window) % len(series), shapes)
        for step in at[np.argsort(-np.abs(sizes[at]))[:MOST_JUMPS]]
    ]


def without(signals: Floats, jumps: list[LoadJump]) -> Floats:
    """The signals, along their last axis, less all that looks like the echo of one of the jumps."""
    left = signals.copy()
    for jump in jumps:
        left[..., jump.steps] -= left[..., jump.steps] @ jump.shapes.T @ jump.shapes
    return left
