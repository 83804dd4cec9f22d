"""The plain fit that an engineer makes in a notebook: least squares of PV against a simulation of a low-order model.

It takes the valve's dead band and the listed disturbances too. Anything richer has to beat it on the data.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.signal import lfilter

from ident.arrays import Floats, bin_means, filled, lagged_products, least_on
from ident.episodes.episode import Episode, EpisodeKind
from ident.estimate import Confidence, DisturbanceModel
from ident.model import Model
from ident.refine.descent import Objective, descend
from ident.refine.starts import FIRST_ORDER, SECOND_ORDER, WITH_ZERO, recast
from ident.refine.structures import DELAY, LEAD, LOG_SLOPE, Process, Structure
from ident.signals.valve import WIDTHS, backlash

MOST_SAMPLES = 1000  # an episode is averaged down to this
NUDGE = 1e-6
START_DELAYS, START_LAGS = (0, 0.01, 0.04, 0.15), (0.005, 0.03, 0.15, 0.7)  # of the longest episode
# What each addition must leave of the squared error. A zero can mimic a drift, so it needs many moves and most proof.
SECOND_LAG_LEAVES, ZERO_LEAVES, DEAD_BAND_LEAVES = 0.85, 0.4, 0.25
DISTURBANCE_SHOWS = 3.0  # times the residual, for a disturbance's model to be trusted


@dataclass(frozen=True, eq=False)
class _Part:
    """One episode, averaged. Inputs count from their first values."""

    period: float
    pv: Floats
    op: Floats
    disturbances: Floats  # a row for each
    at_rest: bool


class PlainCost(Objective):
    """After the process's parameters, the vector holds each disturbance's dead time and the logarithm of its lag.

    The offsets, the initial states and the disturbances' gains follow by linear regression.
    """

    def __init__(self, parts: Sequence[_Part], like: Process, variance: float) -> None:
        period, length = max(part.period for part in parts), max(len(part.pv) * part.period for part in parts)
        super().__init__(like.structure, period, length)
        self.parts, self.like, self.variance, self.period = parts, like, variance, period
        low = np.array([like.values[LOG_SLOPE] - 15, 0, 0.05 / length, np.log(period / 10), -length])
        high = np.array([like.values[LOG_SLOPE] + 15, length / 2, 4 / period, np.log(length), length])
        count, steps = len(parts[0].disturbances), length / period
        self.low = np.r_[self.scaled(low), np.tile([0, -1], count)]
        self.high = np.r_[self.scaled(high), np.tile([steps / 4, np.log(3 * steps)], count)]

    def explain(self, vector: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For all samples of PV: the residual, the moves' own response, each disturbance's part; and their gains."""
        slope, delay, pole, lag, lead = self.like.natural(self.values(vector[None]))[0]
        others = vector[self.size :].reshape(-1, 2)
        left, forced, effects = [], [], []
        for part in self.parts:
            h, known = part.period, np.isfinite(part.pv)
            den = lag / h**2, 1 / h, pole
            response = _simulate(part.op, (slope * lead / h, slope), den, delay / h)
            starts = [np.ones(len(known))]
            if not part.at_rest:
                starts += [_simulate(np.ones(len(known)), num, den, 0) for num in ((0, pole), (pole, 0))]
            upsets = [
                _simulate(row, (0, 1), (0, np.exp(log_lag) * self.period / h, 1), late * self.period / h)
                for row, (late, log_lag) in zip(part.disturbances, others, strict=True)
            ]
            basis = np.linalg.qr(np.transpose(starts)[known])[0]
            signals = np.array([part.pv - response, response, *upsets])[:, known]
            signals -= signals @ basis @ basis.T
            left.append(signals[0])
            forced.append(signals[1])
            effects.append(signals[2:])
        residual, upset = np.concatenate(left), np.hstack(effects)
        gains = np.linalg.lstsq(upset.T, residual)[0] if len(upset) else np.zeros(0)
        return residual - gains @ upset, np.concatenate(forced), gains[:, None] * upset, gains

    def costs(self, vectors: Floats) -> Floats:
        squares = [np.square(self.explain(vector)[0]).sum() for vector in vectors]
        return np.asarray(np.nan_to_num(squares, nan=np.inf) / (2 * self.variance))

    def score(self, vector: Floats) -> tuple[Floats, Floats]:
        residual = self.explain(vector)[0]
        slopes = np.array([self.explain(vector + nudge)[0] - residual for nudge in NUDGE * np.eye(len(vector))]) / NUDGE
        return slopes @ residual / self.variance, slopes @ slopes.T / self.variance


@dataclass(frozen=True, eq=False)
class PlainFit:
    process: Process
    objective: PlainCost
    vector: Floats
    squares: float
    dead_band: float = 0.0

    @property
    def unexplained(self) -> float:
        """The residual over the part of PV that only the moves explain, both as standard deviations."""
        residual, forced, *_ = self.objective.explain(self.vector)
        return float(residual.std() / (forced.std() or np.finfo(float).tiny))

    def information(self) -> Floats:
        """With neighbouring errors counted as one for as long as they are alike."""
        residual = self.objective.explain(self.vector)[0]
        products = lagged_products(residual, len(residual) // 2) / (residual @ residual + np.finfo(float).tiny)
        alike = 2 * products[: int(np.argmax(np.r_[products, 0] <= 0))].sum() - 1
        variance = max(alike, 1) * residual.var() + np.finfo(float).eps * self.objective.variance
        return np.asarray(self.objective.score(self.vector)[1] * self.objective.variance / variance)

    def disturbances(self, tags: Sequence[str]) -> tuple[DisturbanceModel, ...]:
        residual, _, effects, gains = self.objective.explain(self.vector)
        period, others = self.objective.period, self.vector[self.objective.size :].reshape(-1, 2)
        return tuple(
            DisturbanceModel(
                tag,
                Model((gain,), (np.exp(log_lag) * period, 1), late * period),
                Confidence.MEDIUM if effect.std() > DISTURBANCE_SHOWS * residual.std() else Confidence.LOW,
            )
            for tag, gain, effect, (late, log_lag) in zip(tags, gains, effects, others, strict=True)
            if gain
        )


def moving_disturbances(episodes: Sequence[Episode]) -> list[str]:
    records = [episode.record for episode in episodes]
    listed = [tag for tag in records[0].disturbances if all(tag in record.disturbances for record in records)]
    return [tag for tag in listed if any(np.ptp(filled(record.disturbances[tag])) for record in records)]


def fit_plain(episodes: Sequence[Episode], dead_band: float = 0.0) -> PlainFit | None:
    """Without a known `dead_band`, one is searched for."""
    by_position = episodes[0].record.position is not None  # which lies behind the dead band
    dead_band = 0.0 if by_position else dead_band
    parts = [_part(episode, moving_disturbances(episodes), dead_band) for episode in episodes]
    if not (fit := _from_grid(parts)):
        return None
    fit = _richer(replace(fit, dead_band=dead_band), SECOND_ORDER, SECOND_LAG_LEAVES)
    reverses = any(episode.kind not in (EpisodeKind.STEP, EpisodeKind.RELAY) for episode in episodes)
    if reverses and not (dead_band or by_position):
        fit = _with_dead_band(fit, episodes)
    return _richer(fit, WITH_ZERO, ZERO_LEAVES) if any(e.kind is EpisodeKind.SEQUENCE for e in episodes) else fit


def _part(episode: Episode, tags: Sequence[str], dead_band: float = 0.0) -> _Part:
    record = episode.record
    block = len(record) // MOST_SAMPLES + 1
    pv, op = bin_means(filled(record.pv), block), backlash(filled(record.op), dead_band)
    inputs = np.array(
        [bin_means(values - values[0], block) for values in (op, *(filled(record.disturbances[tag]) for tag in tags))]
    )
    known = bin_means(np.isfinite(record.pv).astype(float), block) > 1 / 2
    return _Part(
        record.period * block,
        np.where(known, pv, np.nan),
        inputs[0],
        inputs[1:],
        episode.measurements.at_rest and episode.kind is not EpisodeKind.RELAY,
    )


def _from_grid(parts: Sequence[_Part]) -> PlainFit | None:
    if any(np.isfinite(part.pv).sum() < 2 * WITH_ZERO.size for part in parts):
        return None
    length, trials = max(len(part.pv) * part.period for part in parts), []
    others = np.tile([0, np.log(length / max(part.period for part in parts) / 20)], len(parts[0].disturbances))
    for delay, lag in product(START_DELAYS, START_LAGS):
        shape = Process.of(FIRST_ORDER, 1, delay * length, 1 / (lag * length), 0, 0)
        objective = PlainCost(parts, shape, 1.0)
        residual, forced, effects, _ = objective.explain(np.r_[objective.scaled(shape.values), others])
        columns, pv = np.vstack([forced, effects]).T, residual + forced + effects.sum(axis=0)
        gains = np.linalg.lstsq(columns, pv)[0]
        if gains[0]:
            trials.append(
                (np.square(pv - columns @ gains).sum(), Process.of(FIRST_ORDER, gains[0], *shape.natural()[DELAY:]))
            )
    if not trials:
        return None
    squares, start = min(trials, key=lambda trial: trial[0])
    return _optimised(parts, start, others, squares)


def _optimised(parts: Sequence[_Part], start: Process, others: Floats, squares: float) -> PlainFit:
    # As if there were a hundred independent errors: enough to converge closely, and no further than matters.
    objective = PlainCost(parts, start, squares / 100 + np.finfo(float).tiny)
    vector, cost = descend(objective, objective.bounded(np.r_[objective.scaled(start.values), others]))
    process = replace(start, values=objective.values(vector[None])[0])
    return PlainFit(process, objective, vector, 2 * cost * objective.variance)


def _richer(fit: PlainFit, structure: Structure, leaves: float) -> PlainFit:
    objective = fit.objective
    starts = [start for start in recast(fit.process, structure, objective.period) if start.values[LEAD] >= 0]
    trials = [_optimised(objective.parts, start, fit.vector[objective.size :], fit.squares) for start in starts[-2:]]
    best = min(trials, key=lambda trial: trial.squares, default=fit)
    return replace(best, dead_band=fit.dead_band) if best.squares < leaves * fit.squares else fit


def _with_dead_band(fit: PlainFit, episodes: Sequence[Episode]) -> PlainFit:
    tags = moving_disturbances(episodes)

    def squares(width: float) -> float:
        parts = [_part(episode, tags, width) for episode in episodes]
        residual, forced, *_ = PlainCost(parts, fit.process, 1.0).explain(fit.vector)
        return float(residual @ residual - (residual @ forced) ** 2 / (forced @ forced + np.finfo(float).tiny))

    width = least_on(squares, np.r_[0, WIDTHS[2::2] * max(np.ptp(filled(episode.record.op)) for episode in episodes)])
    if squares(width) > np.sqrt(DEAD_BAND_LEAVES) * fit.squares:
        return fit
    parts = [_part(episode, tags, width) for episode in episodes]
    trial = _optimised(parts, fit.process, fit.vector[fit.objective.size :], squares(width))
    return replace(trial, dead_band=width) if trial.squares < DEAD_BAND_LEAVES * fit.squares else fit


def _simulate(values: Floats, num: tuple[float, float], den: tuple[float, float, float], delay: float) -> Floats:
    """By the trapezoid rule, with time in samples, so that a move counts as made midway between two."""
    at = np.arange(len(values))
    powers = np.array([[4, -8, 4], [2, 0, -2], [1, 2, 1]])  # of s, as polynomials in the shift
    return np.asarray(lfilter(num @ powers[1:], den @ powers, np.interp(at - delay, at, values)))
