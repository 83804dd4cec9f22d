"""Feedforward from each listed disturbance that has a trusted model.

The ideal one is minus the disturbance's model over the process's. Here it is cut to the gain, lead, lag and delay
that a control system's block has, as in Åström and Hägglund, *Advanced PID Control* (2006).
"""

from __future__ import annotations

from ident.estimate import Confidence, DisturbanceModel, Estimate
from ident.model import Model
from ident.tuning.replay import Replay
from ident.tuning.results import Feedforward

MOST_KICK = 5.0  # lead over lag, by which the block amplifies noise; the trade keeps it to a few


def feedforwards(estimate: Estimate, replay: Replay | None) -> tuple[Feedforward, ...]:
    trusted = (each for each in estimate.disturbances if each.confidence is not Confidence.LOW)
    return tuple(_feedforward(estimate.model, each, replay) for each in trusted)


def _feedforward(process: Model, disturbance: DisturbanceModel, replay: Replay | None) -> Feedforward:
    (lead, own_delay), (lag, delay) = _lag_and_delay(process), _lag_and_delay(disturbance.model)
    # A disturbance that arrives first cannot be met in time. A shorter lag makes up some of what is lost.
    lag = max(lag + min(delay - own_delay, 0.0), lead / MOST_KICK)
    gain, delay = -disturbance.model.gain / process.gain, max(delay - own_delay, 0.0)
    removed = None
    if replay and (signal := replay.history.disturbances.get(disturbance.tag)) is not None:
        block = Model((gain * lead, gain), (lag, 1), delay)
        removed = replay.removed_by(signal, block)
    return Feedforward(disturbance.tag, gain, lead, lag, delay, removed)


def _lag_and_delay(model: Model) -> tuple[float, float]:
    """By Skogestad's half rule. An integrator or an unstable pole is common to both models, and cancels."""
    lags = sorted((float(1 / abs(pole)) for pole in model.poles if pole.real < 0), reverse=True)
    lag = lags[0] + sum(lags[1:2]) / 2 if lags else 0.0
    late = model.delay + sum(lags) - lag + max(-model.lead, 0.0)
    return max(lag - max(model.lead, 0.0), 0.0), late
