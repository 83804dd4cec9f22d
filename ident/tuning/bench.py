"""The robustness check of settings on all of a loop's models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ident.estimate import Estimate
from ident.loop import LoopFacts
from ident.model import Model, Pid
from ident.tuning.nyquist import Curves, loop_band, on_axis, pids_at
from ident.tuning.proof import PER_DECADE, noise_gain, prove_on
from ident.tuning.results import Candidate, Level
from ident.tuning.search import Limits

GRID_ERROR = 1.01  # a finer grid may find a peak this much higher than the search did


class Bench:
    """`models` begin with the best one, and `pids` span the settings that will be tried."""

    def __init__(self, models: Sequence[Model], pids: Sequence[Pid], estimate: Estimate, facts: LoopFacts) -> None:
        self.model, self.estimate, self.facts = models[0], estimate, facts
        self.curves = Curves.of(models, *loop_band(self.model, pids), PER_DECADE)
        self.best = self.curves.only([0])

    def peaks(self, pid: Pid, curves: Curves | None = None) -> tuple[float, float]:
        """The highest Ms and Mt, over all the models unless `curves` picks some."""
        curves = curves or self.curves
        ms, mt = curves.peaks(pids_at([pid], on_axis(curves.w)), integral=bool(pid.ti))
        return float(ms.max()), float(mt.max())

    def candidate(self, rule: str, title: str, pid: Pid, limits: Limits, level: Level | None = None) -> Candidate:
        proof, (ms, mt) = prove_on(self.best, self.model, pid), self.peaks(pid)
        ms = max(ms, proof.ms or np.inf)
        gain, noise = noise_gain(pid, self.estimate.period), self.estimate.noise
        failure = None
        if not proof.stable:
            failure = "The loop is unstable."
        elif ms == np.inf:
            failure = "The loop is unstable on a plausible model."
        elif max(ms, mt) > GRID_ERROR * limits.worst_peak:
            name, peak = ("Ms", ms) if ms > GRID_ERROR * limits.worst_peak else ("Mt", mt)
            failure = f"{name} reaches {peak:.2f} on a plausible model; the limit is {limits.worst_peak:.2f}."
        elif gain > GRID_ERROR * limits.noise_gain:
            share, limit = (g * noise / self.estimate.op_span for g in (gain, limits.noise_gain))
            failure = f"Noise moves OP by {share:.1%} of its range; the limit is {limit:.1%}."
        return Candidate(rule, title, pid, proof, ms if ms < np.inf else None, gain * noise, level, failure)
