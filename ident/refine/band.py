"""The frequencies at which a model has to be right for tuning, and how far two models differ there."""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats
from ident.model import Model, Stability

RESOLVED_SCANS = 2.0  # dead time and lags that add up to less are not resolved
FASTEST_CYCLE = 10  # scans; no sampled loop is worth tuning for a shorter ultimate period
# A well-tuned PI loop crosses over at about a third of the ultimate frequency.
BAND = np.geomspace(1 / 15, 0.8, 16)


def is_resolved(model: Model, period: float) -> bool:
    """Whether the scan is fast enough to show the dynamics."""
    return model.stability is not Stability.STABLE or model.residence_time + model.lead >= RESOLVED_SCANS * period


def crossover_band(model: Model, period: float) -> Floats:
    """From a fifth of a good loop's crossover frequency to somewhat over twice it, in rad/s."""
    # Behind two like lags the phase only creeps to -180 degrees, and a PI controller cannot follow it there.
    ultimate = model.ultimate_frequency
    if model.stability is not Stability.UNSTABLE:
        ultimate = min(ultimate, 2 * model.frequency_at(-3 * np.pi / 4))
    if not np.isfinite(ultimate):
        ultimate = 1 / max(model.delay, period)
    fastest = FASTEST_CYCLE * (1 if is_resolved(model, period) else 2)  # what is not resolved is tuned gently
    return BAND * min(ultimate, 2 * np.pi / (fastest * period))


def distance(model: Model, other: Model, band: Floats) -> float:
    """The mean relative difference of two frequency responses, against their geometric mean."""
    a, b = model.frequency_response(band), other.frequency_response(band)
    return float(np.mean(np.abs(a - b) / np.sqrt(np.abs(a * b))))
