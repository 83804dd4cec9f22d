"""Confidence is about the settings: a model that is too rough for the best ones may do for one small step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ident.arrays import Floats
from ident.estimate import Confidence, Estimate, Note
from ident.model import Pid
from ident.refine.band import crossover_band, distance
from ident.refine.uncertainty import MEDIUM_WITHIN
from ident.tuning.proof import prove
from ident.tuning.results import Level
from ident.tuning.steps import STEPS

ROUGH = 2 * MEDIUM_WITHIN  # the plausible models of a rougher fit say little of where the truth may lie
NEAR = np.geomspace(1 / 2, 2, 9)  # times a crossover frequency
AGAINST = ("implausible_model", "upset_may_hide", "setpoint_echoes")  # doubts that hold at every frequency
FOR_A_STEP = Note(
    "trusted_near_running",
    "The model is known well enough for a small step from the running settings, but not for much faster ones.",
)


def judged_near(estimate: Estimate, running: Pid) -> Estimate:
    """The estimate at medium confidence, if its doubt lies away from where one round's settings will cross over."""
    if estimate.confidence is not Confidence.LOW or not MEDIUM_WITHIN < estimate.uncertainty <= ROUGH:
        return estimate
    crossover = prove(estimate.model, replace(running, kc=STEPS[Level.NORMAL] * running.kc)).crossover
    usual = _spread(estimate, crossover_band(estimate.model, estimate.period))
    if not (crossover and usual) or any(note.code in AGAINST for note in estimate.notes):
        return estimate
    uncertainty = estimate.uncertainty * _spread(estimate, crossover * NEAR) / usual
    if uncertainty > MEDIUM_WITHIN:
        return estimate
    return replace(estimate, confidence=Confidence.MEDIUM, uncertainty=uncertainty, notes=(*estimate.notes, FOR_A_STEP))


def _spread(estimate: Estimate, band: Floats) -> float:
    return max((distance(estimate.model, other, band) for other in estimate.plausible), default=0.0)
