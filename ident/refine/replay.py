"""Simulate a model on an episode's recorded OP, and measure what it leaves unexplained.

Only the offset, the initial state and, between many moves, a slow drift are fitted: PV is never fed back.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ident.arrays import Floats, Mask, filled, noise_level, robust_spread
from ident.episodes.episode import IN_AUTOMATIC, Episode, EpisodeKind
from ident.episodes.moves import find_moves
from ident.model import Model, Stability

MOVES_PER_KNOT = 4  # a drift this much slower than the moves cannot pass for their response
MOST_KNOTS = 15


@dataclass(frozen=True, eq=False)
class Replay:
    simulated: Floats
    fit: float  # 1 - |PV - simulated| / |PV - mean|
    unexplained: float  # what is left beyond the noise, over the simulated response


def response(model: Model, op: Floats, period: float) -> Floats:
    """PV for an OP that changes midway between samples.

    For an unstable model this is the one solution that stays bounded, as a controller keeps it: the unstable mode
    is run backwards in time.
    """
    model = replace(model, delay=max(model.delay - period / 2, 0))
    if model.stability is not Stability.UNSTABLE:
        return model.simulate(op - op[0], period)
    poles = model.poles
    mirrored = np.poly(np.where(poles.real > 0, -poles.conj(), poles)).real * model.den[0]
    pv = replace(model, den=tuple(mirrored)).simulate(op - op[0], period)
    # (s + p) / (s - p) is 1 less twice a lag of 1/p in reversed time.
    backwards = pv[::-1] - pv[-1]
    lagged = Model((1,), (1 / poles.real.max(), 1)).simulate(
        (backwards + np.r_[backwards[1:], backwards[-1]]) / 2, period
    )
    return np.asarray(pv - 2 * (lagged[::-1] + pv[-1]))


def replay(model: Model, episode: Episode, *, drift: bool = True) -> Replay:
    """Leave out the drift to compare models of different classes: an integrator is allowed more of it."""
    return _replay(model, episode, drift)


@lru_cache(maxsize=16)  # a fit asks about its winner several times
def _replay(model: Model, episode: Episode, drift: bool) -> Replay:
    record = episode.record
    forced = response(model, filled(record.op), record.period)
    basis = np.column_stack([start_terms(model, episode), *(_drift_terms(model, episode) if drift else ())])
    known = np.isfinite(record.pv)
    judged = known & (record.time >= _origin(episode)) & (record.time <= episode.end)
    if judged.sum() < 3:
        judged = known
    if not np.isfinite(forced).all():
        forced = np.zeros(len(record))
    simulated = forced + basis @ np.linalg.lstsq(basis[judged], (record.pv - forced)[judged])[0]
    pv, left = record.pv[judged], (record.pv - simulated)[judged]
    excess = max(np.mean(left**2) - noise_level(record.pv[record.pv_stored] - simulated[record.pv_stored]) ** 2, 0)
    excess = max(excess - 2 * _jitter_variance(model, episode, basis, judged), 0)
    moved = min(np.std(simulated[judged]), np.std(forced[judged]))
    fit = 1 - np.std(left) / np.std(pv) if np.ptp(pv) else 0.0
    return Replay(simulated, float(fit), float(min(np.sqrt(excess) / moved, 10)) if moved else 10.0)


def _jitter_variance(model: Model, episode: Episode, basis: Floats, judged: Mask) -> float:
    """How far the simulation wanders from the noise on a controller's recorded OP, which the process never felt.

    Alternating its sign turns the roughness of OP into a stand-in for the noise's slow part.
    """
    record = episode.record
    rough = np.diff(filled(record.op), prepend=filled(record.op)[0]) * record.automatic / 2
    limit = 3 * robust_spread(rough[record.automatic])
    if not limit:
        return 0.0
    wander = response(model, np.clip(rough, -limit, limit) * (-1) ** np.arange(len(rough)), record.period)[judged]
    return float(np.var(wander - basis[judged] @ np.linalg.lstsq(basis[judged], wander)[0]))


def _origin(episode: Episode) -> float:
    """Where the simulation starts. What moved PV before the test is not the model's to explain."""
    if episode.measurements.at_rest:
        return episode.record.start
    return max(episode.record.start, episode.start - max(5 * episode.record.period, (episode.end - episode.start) / 20))


def start_terms(model: Model, episode: Episode) -> Floats:
    """A column for the offset, and one for each way in which PV may move by itself from its initial state."""
    record = episode.record
    time = np.maximum(record.time - _origin(episode), 0)
    terms = [np.ones(len(time))]
    # A mode that is still strong at the first move could be traded against the response, so it needs evidence.
    moving = not episode.measurements.at_rest or episode.kind is EpisodeKind.RELAY
    for pole in np.unique(model.poles[(model.poles != 0) & (model.poles.imag >= 0)]):
        if pole.real > 0:
            terms.append(np.exp(pole.real * np.minimum(record.time - episode.end, 0)))
        elif moving or -pole.real * (episode.start - record.start) > 1:
            terms += [np.exp(pole * time).real, np.exp(pole * time).imag] if pole.imag else [np.exp(pole.real * time)]
    if model.stability is Stability.INTEGRATING:
        terms.append(time / (time[-1] or 1.0))
    return np.column_stack(terms)


def _drift_terms(model: Model, episode: Episode) -> list[Floats]:
    """A drift that is slow against the test, and so cannot pass for its response."""
    record = episode.record
    if episode.kind in IN_AUTOMATIC:
        # An integrator adds up every change of load that the controller has long since taken out.
        share = (record.time - record.start) / (record.end - record.start)
        return [share**2, share**3] if model.stability is Stability.INTEGRATING else []
    moves = len(find_moves(record.between(episode.start, episode.end).op))
    knots = min(moves // MOVES_PER_KNOT, MOST_KNOTS)
    at = np.linspace(episode.start, episode.end, knots + 1)
    return [np.interp(record.time, at, row) for row in np.eye(knots + 1)[1:]]
