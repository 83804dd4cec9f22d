"""Whether the load was the same after a lone step as before it.

An upset during the step passes for part of the response: one that stops an integrator's ramp makes it look like a lag.
No fit of the test can see that, but the controller afterwards needs another OP than the model says.
"""

from __future__ import annotations

import numpy as np

from ident.episodes.episode import Episode, EpisodeKind
from ident.episodes.history import History
from ident.estimate import Estimate, Note, noted
from ident.instrumental.doubt import HIDDEN_SHARE
from ident.model import Model
from ident.refine.uncertainty import MEDIUM_WITHIN, with_uncertainty

RECOVERED = 2  # lengths of the test, after which the controller has brought PV back
LOAD_CHANGED = Note(
    "upset_may_hide",
    "The load was not the same after the step as before it. If it changed during the step, the model holds part of "
    "that upset. Repeat the test, there and back.",
)


def with_load_change(estimate: Estimate, episode: Episode) -> Estimate:
    """The estimate of one episode, with the doubt that a change of load across it leaves."""
    if episode.kind is not EpisodeKind.STEP or episode.history is None or estimate.disturbances:
        return estimate
    length = episode.end - episode.start
    before, after = (
        _load(estimate.model, episode.history, start, start + length)
        for start in (episode.start - length, episode.end + RECOVERED * length)
    )
    if before is None or after is None:
        return estimate
    doubt = HIDDEN_SHARE * abs((after - before) / episode.size)
    if doubt > max(MEDIUM_WITHIN, estimate.uncertainty) and all(n.code != LOAD_CHANGED.code for n in estimate.notes):
        estimate = noted(estimate, LOAD_CHANGED)
    return with_uncertainty(estimate, doubt)


def _load(model: Model, history: History, start: float, end: float) -> float | None:
    """The mean OP that the model needs for PV's level and slope, less the OP there was. None without enough data."""
    time = history.start + history.period * np.arange(len(history))
    inside = (time >= start) & (time + history.period < end) & np.isfinite(history.pv)
    if inside.sum() <= max((end - start) / history.period / 2, 2):
        return None
    slope, level = np.polyfit(time[inside] - time[inside].mean(), history.pv[inside], 1)
    return float((model.den[-1] * level + np.r_[0, model.den][-2] * slope) / model.num[-1] - history.op[inside].mean())
