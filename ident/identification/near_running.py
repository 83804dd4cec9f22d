"""Confidence is about the settings: a model that is too rough for the best ones may do for one small step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ident.arrays import Floats
from ident.estimate import Confidence, Estimate, Note
from ident.model import Pid
from ident.refine.band import crossover_band, distance
from ident.refine.uncertainty import MEDIUM_WITHIN, ROUGH
from ident.tuning.proof import prove
from ident.tuning.results import Advice, Level, Tuning
from ident.tuning.steps import STEPS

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
    # Far below the frequencies that the model was fitted for, neighbours' controllers add what no test has shown.
    if not crossover or crossover < crossover_band(estimate.model, estimate.period)[0]:
        return estimate
    uncertainty = _uncertainty_near(estimate, crossover)
    if uncertainty > MEDIUM_WITHIN or any(note.code in AGAINST for note in estimate.notes):
        return estimate
    return replace(estimate, confidence=Confidence.MEDIUM, uncertainty=uncertainty, notes=(*estimate.notes, FOR_A_STEP))


def if_supported(tuning: Tuning, estimate: Estimate) -> Tuning:
    """The other way round: a model that would do for the best settings may be vague where a small step crosses over."""
    crossover = tuning.recommended.proof.crossover if tuning.recommended else None
    if not (tuning.advice is Advice.RETUNE and tuning.goal and crossover) or FOR_A_STEP in estimate.notes:
        return tuning
    if _uncertainty_near(estimate, crossover) <= MEDIUM_WITHIN:
        return tuning
    message = (
        "Leave it for now: a small step might pay, but the model is vague at the speed at which the loop would then "
        "run. Set-point moves that are held for longer would show that."
    )
    return replace(tuning, advice=Advice.LEAVE_IT, message=message, promise=None)


def _uncertainty_near(estimate: Estimate, crossover: float) -> float:
    """The estimate's own is for the best settings' crossover. The plausible models show how it varies."""
    usual = _spread(estimate, crossover_band(estimate.model, estimate.period))
    return estimate.uncertainty * _spread(estimate, crossover * NEAR) / usual if usual else estimate.uncertainty


def _spread(estimate: Estimate, band: Floats) -> float:
    return max((distance(estimate.model, other, band) for other in estimate.plausible), default=0.0)
