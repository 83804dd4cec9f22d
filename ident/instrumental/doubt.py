"""How far a fit to the moments may be off: by chance, by the moves disagreeing, and by an upset that met a move."""

from __future__ import annotations

from cmath import polar
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ident.arrays import Floats, Ints, foretold_share, lagged
from ident.estimate import ResponsePoint
from ident.instrumental.jumps import without
from ident.instrumental.moments import OCTAVES, Moments, inverse_root
from ident.instrumental.residual import Residual
from ident.instrumental.search import MomentCost, MomentFit
from ident.instrumental.series import CYCLE, STIR_CYCLES, Series
from ident.model import Model, Stability
from ident.refine.region import Region, covariance_from
from ident.signals.valve import Valve

BLOCKS = 12  # of equal movement from outside, left out in turn
MOST_LEVERAGE = 0.8  # of the information in one block; the others cannot check a larger one
LEAST_MOVES = 10  # cycles with a move; fewer can be foretold by chance, and an upset before one shows in the residual
HIDDEN_SHARE = 0.5  # of a jump of the load that meets a move passes for the move's response
ECHO_CYCLES, ECHO_WAIT = 2, CYCLE // 2  # of the past, that may foretell a cycle of SP; and steps until that begins
OPEN, TELLING = 1.0, 0.5  # the relative error of the response in an octave before the data is seen, and to be shown


@dataclass(frozen=True, eq=False)
class Doubt:
    region: Region
    upset: float  # the error near crossover if an upset hid in the one move that the fit leans on most


def doubt_of(
    moments: Moments, residual: Residual, fit: MomentFit, excess: float, band: Floats, stability: Stability | None
) -> Doubt:
    objective = MomentCost(moments, fit.process, stability)
    vector = objective.scaled(fit.process.values)
    _, slopes = objective.slopes(vector)
    information = slopes @ slopes.T
    covariance = covariance_from(information, objective)
    # How the parameters move with the residual at each step.
    influence = covariance @ slopes @ moments.whiten @ moments.instruments

    def region(spread: Floats) -> Region:
        return Region(fit.process, objective, spread, band, moments.series.facts.period, fit.handicap)

    chance = excess * covariance_from(objective.net_information(vector, information), objective)
    formal = region(chance)
    effect = np.hstack([formal.slopes.real, formal.slopes.imag])
    starts = _block_starts(moments.series)
    shares = np.add.reduceat(np.einsum("it,ij,jt->t", influence, information, influence), starts)
    shares /= shares.sum()
    errors = without(residual.errors, moments.residual.jumps)  # the fit is blind to those, but half a block is not
    left_out = np.add.reduceat(influence * errors, starts, axis=1) / np.maximum(1 - shares, np.finfo(float).eps)
    checked = left_out[:, shares < MOST_LEVERAGE]
    scatter = checked @ checked.T  # the jackknife's covariance
    sizes = [np.trace(effect.T @ spread @ effect) for spread in (chance, scatter)]
    beyond = max(1 - sizes[0] / sizes[1], 0.0) if sizes[1] else 0.0

    # Slide the whole load past the moves. Noise alone would at worst do twice as much as it usually does at most.
    slid = np.fft.irfft(np.fft.rfft(influence).conj() * np.fft.rfft(residual.errors), len(moments.series))
    usual, worst = np.quantile(np.abs(slid.T @ formal.slopes).mean(axis=1), [0.95, 1])
    upset, lead = np.sqrt(max(worst**2 - (2 * usual) ** 2, 0)), int(shares.argmax())
    answer = moments.series.op_level[starts[lead] :][np.roll(moments.series.stirred, -1)[starts[lead] :]][
        : STIR_CYCLES * CYCLE
    ]
    largest = max((abs(jump.size) for jump in residual.jumps), default=0.0)
    upset = max(upset, HIDDEN_SHARE * largest / (np.ptp(answer) or np.inf)) if len(answer) else upset
    # The other moves bound what an upset in that one can have done.
    others = np.abs(left_out[:, lead] @ formal.slopes).mean() + np.sqrt(
        sizes[0] / len(band) * shares[lead] / max(1 - shares[lead], 1e-9)
    )
    return Doubt(region(chance + beyond * scatter), float(min(upset, others)))


def _block_starts(series: Series) -> Ints:
    """Each block begins just before a move, and no two within two cycles."""
    marks = np.searchsorted(np.cumsum(series.power), (np.arange(BLOCKS) + 1 / 2) / BLOCKS)
    return np.r_[0, marks[1:][np.diff(marks) > 2 * CYCLE] - CYCLE // 2]


def echo_share(series: Series) -> float | None:
    """Of SP's move over a coming cycle that its own past cannot foretell, the share that past PV and OP can.

    That cycle begins a little later. A historian that thins SP stores its moves late, and OP has then already answered.
    """
    energy = np.add.reduceat(series.setpoint**2, np.arange(0, len(series), CYCLE))
    if not energy.any() or energy.sum() ** 2 < LEAST_MOVES * (energy @ energy):
        return None
    past = ECHO_CYCLES * CYCLE
    rows = np.flatnonzero(series.usable)
    ahead = np.roll(uniform_filter1d(series.setpoint, CYCLE, origin=-(CYCLE // 2), mode="constant"), -1 - ECHO_WAIT)
    coarse = [
        lagged(uniform_filter1d(signal, 2, origin=0), 0, past)[rows, ::2]
        for signal in (series.pv, series.flow(Valve()))
    ]
    return foretold_share(ahead[rows], lagged(series.setpoint, 0, past)[rows], np.hstack(coarse))


def measured_response(moments: Moments, model: Model, excess: float) -> tuple[ResponsePoint, ...]:
    """The gain and phase are set free in each octave. Those on which the data is silent are left out."""
    whiten = inverse_root(moments.chance)
    if moments.of_disturbances:
        whiten = moments.blind_to_disturbances(whiten)
    effects = whiten @ moments.by_octave(model)
    left = whiten @ (moments.of_pv - (moments.of_flow @ model.frequency_response(moments.frequency)).real)
    covariance = np.linalg.inv(effects.T @ effects / excess + np.eye(2 * len(OCTAVES)) / OPEN**2)
    gain, phase = np.split(covariance @ effects.T @ left / excess, 2)
    errors = 2 * np.sqrt(np.mean(np.split(covariance.diagonal(), 2), axis=0))
    frequencies = OCTAVES * moments.ultimate(model)
    return tuple(
        ResponsePoint(float(frequencies[i]), *polar(complex(1 + gain[i], phase[i])), float(errors[i]))
        for i in np.flatnonzero((errors < TELLING) & (frequencies < np.pi / moments.series.period / 2))
    )
