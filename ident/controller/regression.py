"""The settings that explain a loop's moves, where the moves determine them.

The historian's PV is not quite what the controller saw: it is sampled, compressed and perhaps stamped apart from OP.
Such errors bias a plain regression however long the record is. So each term is judged only on the rows where it
stands well clear of the scatter: on a time scale where it always does, or in an event such as a set-point step.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Floats
from ident.controller.results import ControllerEstimate
from ident.controller.rows import Regressor, Rows
from ident.model import Pid
from ident.tuning.forms import USUAL_FILTER

CLEAR = 4.0  # a term this many times the scatter is biased by at most 1/16
EVENT = 5.0  # a row this many times its scale's usual size is no accident of noise
MISMATCH = 0.03  # of a row's size: what sampling leaves unexplained even in clean data
OUTLIER = 3.0  # the width of the Cauchy weight, in standard deviations
OVERLAP = 2.0  # each sample enters two rows of a scale
EXTRA_TERM = 1.5  # the factor by which a further term must cut the loss
CLOSE_RIVAL = 1.1  # a structure whose loss is within this factor of the best cannot be ruled out
POOR_SETPOINT_FIT = 0.05  # the misfit on set-point moves from which a weight on the set-point is tried
MOST_ERROR = 0.25  # settings known worse than this are withheld
MOST_MISFIT = 0.2  # of the clear rows' size; above it OP follows something other than a linear PID
SEEN_WITHIN = 0.25  # of the record's length: a longer integral time may pass for none
PROPORTIONAL_FIT = 0.1  # of OP's slowest moves: what a controller without an integral may leave unexplained
WORTH_SPLITTING = 0.08  # of the squared residual: what a change of settings must explain to be looked into
ROUNDS = 5
TINY = 1e-150  # keeps a term that never moves from dividing by zero
P, RESET, D, SP, SP_D, TIME = Regressor

# These were set by trial on simulated loops.
ROWS_IN_RECORD = 8  # of the longest stretches, that a record holds
CLEAN_FIT = 100  # a row is never explained better than to one part in this many
CHANGE_MISMATCH = 0.08  # of a row's squared size, that wrong settings leave


@dataclass(frozen=True)
class ControllerStructure:
    setpoint_weight: float | None = 1.0  # 1 with P on the error, 0 with P on PV, None to estimate it
    slopes: bool = False  # derivative action, a filter on PV, or a skew between the tags

    @property
    def columns(self) -> list[Regressor]:
        return [P, RESET, TIME, *([D, SP_D] if self.slopes else []), *([SP] if self.setpoint_weight is None else [])]


@dataclass(frozen=True, eq=False)
class ControllerFit:
    structure: ControllerStructure
    coefficients: Floats  # for each `Regressor`
    covariance: Floats
    bias: Floats  # a bound on each coefficient's relative bias
    reset_per_slope: float  # how the integral's coefficient would take up a slope term that was left out
    residual: Floats  # this and the rest are for each row
    scatter: Floats
    size: Floats
    say: Floats  # how much the row tells of the gain and the integral time

    @property
    def lag(self) -> float:
        """Of OP behind PV, in seconds. It shows as a derivative time below zero."""
        return float(max(-self.coefficients[D] / self.coefficients[P], 0.0)) if self.coefficients[P] else 0.0

    def clear_slope(self, moves: Rows) -> bool:
        """Whether the slope term is significant, and worth more than the scan by which two tags may be skewed."""
        least = max(moves.period * abs(self.coefficients[P]), 3 * np.sqrt(self.covariance[D, D]))
        return bool(abs(self.coefficients[D]) > least)

    def misfit(self, weights: Floats) -> float:
        return float(
            weights @ np.minimum(np.abs(self.residual) / (self.size + self.scatter), 1) / (weights.sum() + TINY)
        )


def _step_up(ratio: Floats) -> Floats:
    """From 0 to 1 as `ratio` passes one."""
    power = np.square(np.square(np.square(np.clip(ratio, 1e-4, 100))))
    return np.asarray(power / (1 + power))


def _solver(terms: Floats, weights: Floats) -> Floats:
    """The matrix that takes OP's moves to the coefficients, with weights for each term and row."""
    instruments = terms * weights
    instruments /= (instruments * terms).sum(axis=1, keepdims=True)
    return np.asarray(np.linalg.inv(instruments @ terms.T + 1e-10 * np.eye(len(terms))) @ instruments)


def _regress(moves: Rows, structure: ControllerStructure) -> ControllerFit:
    """Instrumental-variable regression, reweighted a few times."""
    y, terms = moves.op, moves.terms.copy()
    if structure.setpoint_weight == 0:
        terms[P] -= terms[SP]
    columns = np.array([column for column in structure.columns if terms[column].any()])
    x = terms[columns]
    usual = moves.usual_size(x) + 1e-9 * np.abs(x).max(axis=1, keepdims=True)
    exact = columns >= SP  # the set-point and the clock carry no noise
    floor = moves.op_error + 1e-6 * np.abs(y).max()
    scatter = moves.usual_size(y) + floor
    # PV's moves tell nothing while OP rests within its own deadband.
    eventful = _step_up(np.abs(x) / (EVENT * usual)) * _step_up(np.abs(y) / (OUTLIER * scatter))

    # Start with the events and the longer scales, where storage and sampling do least harm.
    weight = (1 - 0.99 * 0.7**moves.scale) * (0.02 + eventful.max(axis=0)) / (scatter**2 + (0.2 * y) ** 2)
    solver = _solver(x, weight)
    for turn in range(ROUNDS):
        theta = solver @ y
        residual, parts = y - theta @ x, np.abs(x * theta[:, None])
        scatter = np.maximum(moves.usual_size(residual), floor)
        size = np.maximum(parts[~exact].sum(axis=0), np.abs(y))
        variance = scatter**2 + (max(MISMATCH, 0.2 / 2**turn) * size) ** 2
        clearness = usual * np.abs(theta[:, None]) / scatter
        trust = np.maximum(_step_up(clearness / CLEAR), eventful)
        trust[exact] = 1
        solver = _solver(x, trust / (variance + (residual / OUTLIER) ** 2))
    theta = solver @ y
    residual = y - theta @ x

    # The share of a term that may be noise, and so pull its coefficient down, averaged by the rows' influence.
    influence = np.abs(solver * x)
    standing = np.minimum(np.maximum(clearness, (eventful > 0.5) * np.abs(x) / usual), 1e3)
    coefficients, bias, covariance = np.zeros(len(Regressor)), np.zeros(len(Regressor)), np.zeros((len(Regressor),) * 2)
    coefficients[columns] = theta
    bias[columns] = (influence / (1 + standing**2)).sum(axis=1) / (influence.sum(axis=1) + TINY)
    covariance[np.ix_(columns, columns)] = OVERLAP * (solver * np.maximum(variance, residual**2)) @ solver.T
    say = (trust * np.minimum(parts / scatter, CLEAR) ** 2)[columns <= RESET].sum(axis=0)
    reset_per_slope = float((solver[columns == RESET] @ terms[D]).sum())
    return ControllerFit(structure, coefficients, covariance, bias, reset_per_slope, residual, scatter, size, say)


def fit_controller(moves: Rows) -> ControllerFit:
    """The simplest structure that explains the moves about as well as any, with the doubt that its rivals leave."""
    stepped = np.abs(moves.terms[SP])
    weights = (1.0, 0.0) if stepped.any() else (1.0,)
    fits = [_regress(moves, ControllerStructure(weight, slopes)) for weight in weights for slopes in (False, True)]
    if min(fit.misfit(stepped) for fit in fits) > POOR_SETPOINT_FIT:
        fits += [_regress(moves, ControllerStructure(None, slopes)) for slopes in (False, True)]
    losses = _losses(fits, moves)
    best, bias = fits[losses.argmin()], fits[losses.argmin()].bias.copy()
    theta = np.abs(best.coefficients) + TINY
    for rival, loss in zip(fits, losses, strict=True):
        if rival.structure.setpoint_weight != best.structure.setpoint_weight:
            if loss < CLOSE_RIVAL * losses.min():
                bias = np.maximum(bias, np.abs(rival.coefficients - best.coefficients) / theta)
        elif rival.structure.slopes and not best.structure.slopes:
            # In a pure oscillation, a skew between the tags cannot be told from integral action.
            unseen = abs(rival.coefficients[D]) + 2 * np.sqrt(rival.covariance[D, D])
            bias[RESET] += min(unseen, theta[P] * moves.period / 2) * abs(best.reset_per_slope) / theta[RESET]
    return replace(best, bias=bias)


def left_unexplained(moves: Rows, fit: ControllerFit) -> float:
    """The usual size of the residual over that of OP's moves, averaged over the scales."""
    shares = fit.scatter / np.maximum(moves.usual_size(moves.op), fit.scatter)
    return float(np.exp(np.log(shares[np.unique(moves.scale, return_index=True)[1]]).mean()))


def _losses(fits: list[ControllerFit], moves: Rows) -> Floats:
    scatter, size = np.min([(fit.scatter, fit.size) for fit in fits], axis=0)
    variance = scatter**2 + (MISMATCH * size) ** 2
    # The few large moves count for as much as all the steady rows.
    steady = np.max([fit.say for fit in fits], axis=0)
    large = np.maximum(size**2 / (size**2 + (20 * scatter) ** 2) - 0.1, 0) * _step_up(
        np.abs(moves.terms[P]) / (EVENT * moves.usual_size(moves.terms[P]) + TINY)
    )
    weights = steady / (steady.sum() + TINY) + large / (large.sum() + 1)
    extras = [(f.structure.slopes and not f.clear_slope(moves)) + (f.structure.setpoint_weight is None) for f in fits]
    return np.array([weights @ np.log1p(fit.residual**2 / variance) for fit in fits]) * EXTRA_TERM ** np.array(extras)


def read_settings(moves: Rows, fit: ControllerFit) -> ControllerEstimate | None:
    """The settings in a regression, or None if it does not determine them."""
    theta, covariance = fit.coefficients, fit.covariance
    if not (theta[P] and fit.misfit(fit.say) <= MOST_MISFIT):
        return None
    # A lag T between PV and OP turns kc into kc - T ki.
    lag = fit.lag
    unit = np.eye(len(Regressor))
    to_kc = unit[P] + lag * unit[RESET]
    kc, ki = float(to_kc @ theta), float(theta[RESET])
    # Where in a scan the set-point stepped, and how the controller sums the error, is worth part of a scan of ki.
    timing = abs(ki / kc) * (moves.period + lag) / 3
    kc_error = float(np.hypot(2 * np.sqrt(to_kc @ covariance @ to_kc) / kc, timing) + fit.bias[P])

    td = max(float(theta[D] / kc), 0.0) if fit.clear_slope(moves) else 0.0
    moved = bool(moves.terms[SP].any())
    weight = fit.structure.setpoint_weight
    weight = (theta[P] + theta[SP]) / kc if weight is None else weight
    told = np.abs(kc * moves.terms[SP] / fit.scatter).max() > 2 * CLEAR
    p_on_pv = bool(weight < 0.5) if told else None

    start, end = float(moves.start.min()), float(moves.end.max())
    if _lacks_integral(moves, fit):
        # PD on the measurement is also what a first-order process looks like backwards, in unmarked manual.
        ti, ti_error = None, np.inf if p_on_pv or (theta[D] / kc > 0 and p_on_pv is None) else 0.0
    elif ki * kc > 0:
        ti, gradient = kc / ki, to_kc / kc - unit[RESET] / ki
        ti_error = float(np.hypot(2 * np.sqrt(gradient @ covariance @ gradient), timing) + fit.bias[[P, RESET]].max())
    else:
        return None
    if not (kc_error <= MOST_ERROR and ti_error <= MOST_ERROR):
        return None
    d_on_pv = bool(abs(theta[SP_D]) < abs(theta[D]) / 2) if td and told else None
    pid = Pid(kc, ti, td, USUAL_FILTER * td)
    return ControllerEstimate(pid, start, end, kc_error, ti_error, p_on_pv, d_on_pv, moved)


def _lacks_integral(moves: Rows, fit: ControllerFit) -> bool:
    """Whether OP keeps in proportion to the error even over the longest stretches, which an integral forbids."""
    longest = moves.scale >= moves.scale.max() - 1
    if np.median((moves.end - moves.start)[longest]) < SEEN_WITHIN * np.ptp(moves.end) / ROWS_IN_RECORD:
        return False
    rest = fit.residual + fit.coefficients[[RESET, TIME]] @ moves.terms[[RESET, TIME]]
    if np.linalg.norm(rest[longest]) > PROPORTIONAL_FIT * np.linalg.norm(moves.op[longest]):
        return False
    return bool(
        np.linalg.norm(rest[longest]) < 2 * np.linalg.norm(np.hypot(fit.residual, fit.size / CLEAN_FIT)[longest])
    )


def likeliest_change(moves: Rows, fit: ControllerFit) -> float | None:
    """The time at which a change of settings would explain OP best, if it would explain much."""
    weight = 1 / np.sqrt(fit.scatter**2 + CHANGE_MISMATCH * fit.size**2)
    order = np.argsort(moves.start + moves.end)
    p, i, r = (np.array([moves.terms[P], moves.terms[RESET], fit.residual]) * weight)[:, order]
    before = np.cumsum([p * p, p * i, i * i, p * r, i * r], axis=1)
    explained = np.zeros(len(r))
    for pp, pi, ii, pr, ir in (before, before[:, -1:] - before):
        ridge = 1e-6 * before[0, -1] * before[2, -1] + TINY
        explained += (ii * pr**2 - 2 * pi * pr * ir + pp * ir**2) / (pp * ii - pi**2 + ridge)
    best = int(explained.argmax())
    if explained[best] - explained[-1] < WORTH_SPLITTING * (r @ r):
        return None
    return float(moves.start[order[best]] + moves.end[order[best]]) / 2
