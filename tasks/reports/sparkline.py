"""A small trend as SVG paths, which need no script: PV and SP above, and OP below."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import Floats, runs
from tasks.analysis.trends import Singles, Trend

WIDTH, HEIGHT = 170, 46  # pixels
PV_BAND, OP_BAND = (1.0, 27.0), (31.0, 45.0)  # from the top


@dataclass(frozen=True)
class Sparkline:
    pv: str
    sp: str
    op: str
    manual: str  # the outlines of the time in manual
    seconds: float
    width: int = WIDTH
    height: int = HEIGHT


def sparkline(trend: Trend | None) -> Sparkline | None:
    if trend is None or not (seconds := float(np.ptp(trend.time)) if len(trend) else 0.0):
        return None
    x = (trend.time - trend.time[0]) / seconds * WIDTH
    pv, sp = _heights(np.array([trend.pv, trend.sp]), PV_BAND)
    manual = "".join(f"M{x[first]:.1f} 0V{HEIGHT}H{x[stop - 1]:.1f}V0z" for first, stop in runs(trend.manual))
    return Sparkline(_path(x, pv), _path(x, sp), _path(x, _heights(trend.op, OP_BAND)), manual, seconds)


def _heights(values: Singles, band: tuple[float, float]) -> Floats:
    known = values[np.isfinite(values)].astype(float)
    if not len(known) or not np.ptp(known):
        return np.where(np.isfinite(values), sum(band) / 2, np.nan)
    return np.asarray(band[1] - (values - known.min()) / np.ptp(known) * (band[1] - band[0]), float)


def _path(x: Floats, y: Floats) -> str:
    """A gap breaks the line."""
    return "".join("M" + " ".join(f"{x[i]:.1f} {y[i]:.1f}" for i in range(a, b)) for a, b in runs(np.isfinite(y)))
