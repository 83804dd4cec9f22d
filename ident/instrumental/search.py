"""Let the structures compete on the moments."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, product

import numpy as np

from ident.arrays import Floats
from ident.instrumental.moments import LAGS, Moments, inverse_root
from ident.instrumental.series import CYCLE
from ident.model import Model, Stability
from ident.refine.compete import price_of
from ident.refine.descent import Objective, descend
from ident.refine.region import covariance_from
from ident.refine.starts import SECOND_ORDER, WITH_ZERO, recast
from ident.refine.structures import DELAY, LEAD, LOG_LAG, LOG_SLOPE, POLE, Process, Structure

# A grid of shapes to start from, in steps.
DELAYS, POLES, SECOND_LAGS = (0.3, 1, 2, 3, 4.5, 6, 8, 11, 15, 22), (-0.05, 0.003, 0.03, 0.1, 0.3, 1), (0.3, 2, 6)
ZERO_LAGS, LEADS = (1.5, 3, 6, 12), ((3.5, 6), (-1, -3))  # a lag beside one twice as long; times it, by the zero's side
GRID_STARTS = 2
LONGEST_DELAY, LONGEST_LAG = 3 * CYCLE, 10 * CYCLE  # steps
SHORTEST, FASTEST_POLE = 0.1, 4.0  # steps, and per step: anything quicker leaves no trace
SLOPE_ROOM = 12.0  # in the slope's logarithm, either way
NUDGE = 1e-6
LEAST_NET = 0.2  # of the information is taken as real, since its share of chance is itself only an estimate


class MomentCost(Objective):
    """Half the squared misfit, less the logarithm of the dead time. That weak prior moves a dead time on which the
    data is vague from none at all, which no process has and which invites the highest gains, to about its own doubt.
    """

    def __init__(self, moments: Moments, like: Process, stability: Stability | None) -> None:
        period, length = moments.series.period, moments.series.period * moments.series.length
        super().__init__(like.structure, period, min(length, LONGEST_LAG * period))
        self.moments, self.like = moments, like
        low, high = np.zeros((2, 5))
        low[LOG_SLOPE], high[LOG_SLOPE] = like.values[LOG_SLOPE] + np.array([-SLOPE_ROOM, SLOPE_ROOM])
        low[DELAY], high[DELAY] = SHORTEST * period, LONGEST_DELAY * period
        low[POLE], high[POLE] = -1 / period, FASTEST_POLE / period
        if like.structure.repeats:
            low[POLE] = 1 / (LONGEST_LAG * period)
        elif stability is Stability.UNSTABLE:
            high[POLE] = -1 / length
        elif stability is Stability.STABLE or like.structure.lead or not moments.series.under_control:
            low[POLE] = 1 / length
        low[LOG_LAG], high[LOG_LAG] = np.log(SHORTEST * period), np.log(LONGEST_LAG * period)
        low[LEAD], high[LEAD] = -LONGEST_LAG * period, LONGEST_LAG * period
        self.low, self.high = self.scaled(low), self.scaled(high)

    def misfits(self, vectors: Floats) -> Floats:
        return self.moments.misfit(self.like.frequency_responses(self.values(vectors), self.moments.frequency))

    def costs(self, vectors: Floats) -> Floats:
        costs = np.square(self.misfits(vectors)).sum(axis=1) / 2 - np.log(vectors[:, DELAY])
        return np.asarray(np.nan_to_num(costs, nan=np.inf))

    def slopes(self, vector: Floats) -> tuple[Floats, Floats]:
        """The misfit, and a row of its derivatives for each parameter."""
        misfit, *nudged = self.misfits(vector + NUDGE * np.eye(self.size + 1, self.size, -1))
        return misfit, (nudged - misfit) / NUDGE

    def net_information(self, vector: Floats, information: Floats) -> Floats:
        """Where the instruments are weak, much of what they seem to show is chance, and it draws the fit towards the
        inverse of the controller. This allows for that as Bekker does ("Alternative approximations to the
        distributions of instrumental variable estimators", 1994).
        """
        values = self.values(vector + NUDGE * np.eye(self.size + 1, self.size, -1))
        response, *nudged = self.like.frequency_responses(values, self.moments.frequency)
        chance = self.moments.chance_information((nudged - response) / NUDGE)
        whiten = inverse_root(information)
        shares, axes = np.linalg.eigh(whiten @ chance @ whiten.T)
        net = np.linalg.pinv(whiten) @ axes * np.maximum(1 - shares, LEAST_NET)
        return np.asarray(net @ net.T)

    def score(self, vector: Floats) -> tuple[Floats, Floats]:
        misfit, slopes = self.slopes(vector)
        gradient, information = slopes @ misfit, slopes @ slopes.T
        gradient[DELAY] -= 1 / vector[DELAY]
        information[DELAY, DELAY] += 1 / vector[DELAY] ** 2
        return gradient, information


@dataclass(frozen=True, eq=False)
class MomentFit:
    process: Process
    cost: float
    handicap: float = 0.0  # how far it is behind the winner, with the prices of the parameters added


def without_prior(moments: Moments, fit: MomentFit, excess: float, stability: Stability | None) -> Model:
    """The model with the dead time that the data alone gives. A loop may be as quick as that, so it is judged there."""
    objective, model = MomentCost(moments, fit.process, stability), fit.process.model()
    _, slopes = objective.slopes(objective.scaled(fit.process.values))
    variance = covariance_from(slopes @ slopes.T, objective)[DELAY, DELAY] * objective.unit[DELAY] ** 2
    return replace(model, delay=max(model.delay - excess * variance / model.delay, 0.0))


def grid_starts(moments: Moments) -> list[Process]:
    period = moments.series.period
    poles = [pole for pole in POLES if pole > 0 or moments.series.under_control]
    shapes = [
        Process.of(SECOND_ORDER, 1, delay * period, pole / period, lag * period, 0)
        for delay, pole, lag in product(DELAYS, poles, SECOND_LAGS)
    ]
    fits = _with_best_gain(moments, shapes)
    # To the moments, an unstable process with more dead time looks much like a stable one.
    stable = [fit for fit in fits if fit.process.values[POLE] > 0]
    with_zero = [_with_best_gain(moments, _shapes_with_zero(period, leads))[:1] for leads in LEADS]
    return [fit.process for fit in dict.fromkeys([*fits[:GRID_STARTS], *stable[:1], *chain(*with_zero)])]


def _shapes_with_zero(period: float, leads: Sequence[float]) -> list[Process]:
    return [
        Process.of(WITH_ZERO, 1, delay * period, 1 / (3 * lag * period), 2 * lag * period / 3, lead * lag * period)
        for delay, lag, lead in product(DELAYS, ZERO_LAGS, leads)
    ]


def compete(
    moments: Moments, structures: Sequence[Structure], starts: Sequence[Process], stability: Stability | None
) -> tuple[list[MomentFit], float]:
    """Each structure's fit, the winner first; and by what factor the best misfit exceeds what chance gives."""
    fits: dict[Structure, MomentFit] = {}

    def improve(structure: Structure, sources: Sequence[Process]) -> None:
        own = [p for p in sources if p.structure == structure]
        borrowed = [shape for p in sources for shape in recast(p, structure, moments.series.period)]
        # A shape that has only just been given a zero often begins best, and then stays where it is.
        sorts = (own, borrowed) if structure.lead else ([*own, *borrowed],)
        trials = [trial for shapes in sorts if shapes for trial in _best_of_each_side(_with_best_gain(moments, shapes))]
        for trial in [trial for trial in trials if structure not in fits or trial.cost < fits[structure].cost]:
            objective = MomentCost(moments, trial.process, stability)
            vector, cost = descend(objective, objective.bounded(objective.scaled(trial.process.values)))
            cost += np.log(vector[DELAY])
            if cost < (fits[structure].cost if structure in fits else np.inf):
                fits[structure] = MomentFit(replace(trial.process, values=objective.values(vector[None])[0]), cost)

    for structure in structures:
        improve(structure, [*starts, *(fit.process for fit in fits.values())])
    for structure in reversed(structures):  # a richer structure may have found a better valley
        improve(structure, [fit.process for other, fit in fits.items() if other != structure])
    if not fits:
        return [], 1.0
    best = min(fits.values(), key=lambda fit: fit.cost)
    excess = max(2 * best.cost / max(len(moments.whiten) - best.process.structure.size, 1), 1.0)
    totals = [fit.cost / excess + price_of(fit.process, LAGS[-1] * moments.series.period) for fit in fits.values()]
    ranked = [replace(fit, handicap=total - min(totals)) for fit, total in zip(fits.values(), totals, strict=True)]
    return sorted(ranked, key=lambda fit: fit.handicap), excess


def _best_of_each_side(fits: Sequence[MomentFit]) -> Iterable[MomentFit]:
    """A search seldom takes a pole or a zero across to the other half-plane. `fits` begin with the best."""
    return {(fit.process.values[LEAD] > 0, fit.process.values[POLE] < 0): fit for fit in reversed(fits)}.values()


def _with_best_gain(moments: Moments, shapes: Sequence[Process]) -> list[MomentFit]:
    """Shapes of one structure, each with the gain that suits it, the best first."""
    values = np.array([shape.values for shape in shapes])
    values[:, DELAY] = np.maximum(values[:, DELAY], 0)
    explained = moments.explained(replace(shapes[0], sign=1.0).frequency_responses(values, moments.frequency))
    wanted = moments.misfit(np.zeros(len(moments.frequency), complex))
    gains = explained @ wanted / (np.square(explained).sum(axis=1) + np.finfo(float).tiny)
    costs = np.square(wanted - gains[:, None] * explained).sum(axis=1) / 2
    values[:, LOG_SLOPE] += np.log(np.abs(gains) + np.finfo(float).tiny)
    # A stable process has an unstable twin of the other sign, which the running controller would have driven away.
    held = (values[:, POLE] >= 0) | (gains * moments.series.action >= 0)
    return [
        MomentFit(Process(shapes[0].structure, float(np.sign(gains[i])), values[i]), float(costs[i]))
        for i in np.argsort(costs)
        if gains[i] and held[i] and np.isfinite(costs[i])
    ]
