"""A trend small enough for every loop's summary, of the stretch that shows its worst fault."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ident.health.results import Diagnosis
from ident.health.spans import Span
from tasks.analysis.trends import Trend, singles, thinned

BUCKETS = 60  # two points each; about one for every three pixels
CONTEXT = 0.5  # of the fault's length, shown on each side of it
LATEST = 86400.0  # seconds shown of a loop whose findings have no place in time
_CLOSE_UP = {"stiction", "valve_undecided", "oscillation", "aggressive_tuning"}


def glimpse(trend: Trend | None, diagnosis: Diagnosis) -> Trend | None:
    """None for a loop that is on no worklist."""
    findings, excerpt = diagnosis.findings, diagnosis.excerpt
    if findings and findings[0].code in _CLOSE_UP and excerpt:
        time, manual = excerpt.start + excerpt.period * np.arange(len(excerpt.pv)), np.zeros(len(excerpt.pv), bool)
        sp = np.full(len(time), np.nan) if excerpt.sp is None else excerpt.sp
        return thinned(Trend(time, singles(excerpt.pv), singles(excerpt.op), singles(sp), manual), BUCKETS)
    if trend is None or not (findings or diagnosis.summary.has_tuning):
        return None
    shown = Span(trend.time[-1] - LATEST, trend.time[-1])
    if spans := [span for span in (findings[0].spans if findings else ()) if span.end > trend.time[0]]:
        fault = max(spans, key=lambda span: span.duration)
        shown = Span(fault.start - CONTEXT * fault.duration, fault.end + CONTEXT * fault.duration)
    part = slice(*np.searchsorted(trend.time, (shown.start, shown.end + 1)))
    cut = replace(trend, **{name: getattr(trend, name)[part] for name in ("time", "pv", "op", "sp", "manual")})
    return thinned(cut, BUCKETS) if len(cut) > 1 else None
