"""Turn a comparison into an estimate: intervals, plausible models and confidence, with close rivals counted in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from ident.arrays import Complexes, Floats
from ident.estimate import Confidence, Estimate, Interval, Note
from ident.model import Model, Stability
from ident.refine.band import crossover_band, distance, is_resolved
from ident.refine.compete import Comparison
from ident.refine.likelihood import Fit, Likelihood
from ident.refine.structures import DELAY, LOG_SLOPE, POLE, Process
from ident.text import readable_duration

DRAWS = 400
EDGE = 2.2  # standard deviations along the three directions that matter most: about 95% in any one of them
LEAST_GAIN_ERROR = 0.006  # fitted to simulated fleets, so that 95% of the intervals hold the true gain
LEAST_DELAY_ERROR = 0.26  # scans; whether OP was logged before or after it acted is half a scan either way
VAGUE = 3.0  # the standard deviation left to a parameter on which the record is silent
_DIRECTIONS = np.vstack([np.eye(3), -np.eye(3), np.array(list(product((-1, 1), repeat=3))) / np.sqrt(3)])


@cache
def _normal() -> Floats:
    """Fixed draws, so that the same data always gives the same intervals."""
    half = np.random.default_rng(0).standard_normal((DRAWS // 2, 5))
    return np.vstack([half, -half]) / half.std(axis=0)


class Region:
    def __init__(self, comparison: Comparison, fit: Fit, band: Floats, gain_error: float) -> None:
        self.process, self.band = fit.process, band
        self.likelihood = likelihood = Likelihood(comparison.segments, fit, comparison.stability)
        size, vector = likelihood.size, likelihood.vector(fit)
        self.centre = vector[:size].copy()
        information = np.nan_to_num(likelihood.score(vector)[1], posinf=0, neginf=0) / comparison.correlation
        vague = np.full(len(vector), VAGUE)
        vague[DELAY] = likelihood.high[DELAY]
        information += np.diag(vague**-2)
        scale = np.sqrt(np.diag(information))
        inverse = np.linalg.inv(information / scale / scale[:, None] + 1e-12 * np.eye(len(scale)))
        covariance = (inverse / scale / scale[:, None])[:size, :size]
        covariance[LOG_SLOPE, LOG_SLOPE] += LEAST_GAIN_ERROR**2 + gain_error**2
        covariance[DELAY, DELAY] += (LEAST_DELAY_ERROR * comparison.segments[0].scan / likelihood.unit[DELAY]) ** 2
        values, basis = np.linalg.eigh(covariance)
        self.root = basis * np.sqrt(np.abs(values)) @ basis.T
        self.response = self._responses(self.centre[None])[0]
        self.slopes = (self._responses(self.centre + 1e-6 * np.eye(size)) / self.response - 1) / 1e-6

    def _responses(self, vectors: Floats) -> Complexes:
        return self.process.frequency_responses(self.likelihood.values(vectors), self.band)

    def _within_bounds(self, vectors: Floats) -> Floats:
        size = len(self.centre)
        return np.asarray(np.clip(vectors, self.likelihood.low[:size], self.likelihood.high[:size]))

    def _offsets(self) -> Floats:
        return _normal()[:, : len(self.centre)] @ self.root

    def draws(self) -> Floats:
        """Rows of slope, delay, pole, lag and lead."""
        vectors = self.centre + self._offsets()
        bounded = self._within_bounds(vectors)
        if self.process.structure.pole:  # a fast pole moves with the slope; to cap it alone would change the gain
            bounded[:, POLE] = np.where(vectors[:, POLE] > bounded[:, POLE], vectors[:, POLE], bounded[:, POLE])
        return self.process.natural(self.likelihood.values(bounded))

    def response_draws(self) -> Complexes:
        """Linearised: lag and dead time trade along a curve, which a straight draw would leave."""
        return np.asarray(self.response * (1 + self._offsets() @ self.slopes))

    def edge(self) -> list[Model]:
        """Models on the region's edge, in the directions that change the frequency response most."""
        effects = np.hstack([self.slopes.real, self.slopes.imag])
        axes = np.linalg.svd(self.root @ effects, full_matrices=False)[0].T[:3]
        directions = np.unique(np.round(_DIRECTIONS[:, : len(axes)], 6), axis=0)
        offsets = EDGE * directions[directions.any(axis=1)] @ axes @ self.root
        wanted, vectors = offsets @ self.slopes, self._within_bounds(self.centre + offsets)
        correct = np.linalg.pinv(effects, rcond=0.02)
        for _ in range(3):  # back onto the curve
            miss = wanted - np.log(self._responses(vectors) / self.response)
            vectors = self._within_bounds(vectors + np.clip(np.hstack([miss.real, miss.imag]) @ correct, -1, 1))
        return [self.process.model(values) for values in self.likelihood.values(vectors)]


# A loop tuned to a peak sensitivity of 1.6 hardly notices a 10% error, and stays well damped with 25%.
HIGH_WITHIN, MEDIUM_WITHIN = 0.10, 0.25
RIVAL_HANDICAP = 5.0  # a structure that is further behind is out
RIVAL_TEMPER = 1.5  # the likelihood is itself only a model, so rivals get more weight than it gives them
LEAST_DAMPING = 0.1
MOST_LEAD = 5.0  # times the lags: the peak is then about four times the final change
OP_NOISE_BIAS = 2.0  # the error that noise on the recorded OP can cause, in that noise's share of OP's range
LEAST_WEIGHT = 0.1  # of a rival that counts as plausible


def confidence_for(uncertainty: float) -> Confidence:
    if uncertainty <= HIGH_WITHIN:
        return Confidence.HIGH
    return Confidence.MEDIUM if uncertainty <= MEDIUM_WITHIN else Confidence.LOW


def at_most(estimate: Estimate, confidence: Confidence) -> Estimate:
    """The estimate with no higher a confidence than the one given."""
    return replace(estimate, confidence=max(estimate.confidence, confidence, key=list(Confidence).index))


def estimate_from(comparison: Comparison, noise: float, gain_error: float = 0.0) -> Estimate:
    """`gain_error` is a relative standard deviation to add, for what the likelihood cannot see."""
    model, scan = comparison.winner.process.model(), max(segment.scan for segment in comparison.segments)
    band = crossover_band(model, scan)
    close = [i for i, handicap in enumerate(comparison.handicaps) if handicap <= RIVAL_HANDICAP]
    regions = [Region(comparison, comparison.fits[i], band, gain_error) for i in close]
    weights = np.exp(-np.array(comparison.handicaps)[close] / RIVAL_TEMPER)
    weights /= weights.sum()
    errors = [np.abs(region.response_draws() / regions[0].response - 1).mean(axis=1) for region in regions]
    uncertainty = max(_quantile(errors, weights, 0.95), float(np.quantile(errors[0], 0.95)))
    uncertainty = max(uncertainty, OP_NOISE_BIAS * float(np.mean([s.op_noise for s in comparison.segments])))
    rivals = [region.process.model() for region, weight in zip(regions, weights, strict=True) if weight >= LEAST_WEIGHT]
    estimate = Estimate(
        model=model,
        intervals=tuple(_intervals(regions, weights)),
        confidence=confidence_for(uncertainty),
        uncertainty=uncertainty,
        plausible=(*regions[0].edge(), *rivals[1:]),
        resolved=is_resolved(model, scan),
        period=scan,
        noise=noise,
        notes=tuple(_class_notes(comparison, model, band)),
    )
    for note, confidence in _doubts(model, scan):
        estimate = at_most(replace(estimate, notes=(*estimate.notes, note)), confidence)
    return estimate


def with_uncertainty(estimate: Estimate, least: float) -> Estimate:
    """The estimate with at least this uncertainty, and no more confidence than that allows."""
    uncertainty = max(estimate.uncertainty, least)
    return at_most(replace(estimate, uncertainty=uncertainty), confidence_for(uncertainty))


def widened(estimate: Estimate, others: Sequence[Estimate]) -> Estimate:
    """The estimate with room for other estimates of the same process that cannot be ruled out."""
    band = crossover_band(estimate.model, estimate.period)
    alike = [other.interval("gain") for other in others if other.model.stability is estimate.model.stability]
    gains = [gain for gain in (estimate.interval("gain"), *alike) if gain]
    gain = replace(gains[0], low=min(gain.low for gain in gains), high=max(gain.high for gain in gains))
    return replace(
        with_uncertainty(estimate, max(distance(estimate.model, other.model, band) for other in others)),
        intervals=tuple(gain if interval.name == "gain" else interval for interval in estimate.intervals),
        plausible=(*estimate.plausible, *(other.model for other in others)),
    )


def _doubts(model: Model, scan: float) -> Iterator[tuple[Note, Confidence]]:
    """What is wrong with a model however well it fits, and the most confidence that this leaves."""
    if not is_resolved(model, scan):
        message = (
            f"The process answers within about two scans of {readable_duration(scan)}, so the record gives its gain "
            "but not its lag or dead time. Log it faster to resolve them."
        )
        yield Note("dynamics_not_resolved", message), Confidence.MEDIUM
    if model.stability is not Stability.STABLE:
        return
    if min(-model.poles.real / np.abs(model.poles)) < LEAST_DAMPING:
        message = "The model rings for many cycles. Few processes do; a sticking valve or a cycling load fits as well."
        yield Note("implausible_model", message), Confidence.LOW
    elif abs(model.lead) > MOST_LEAD * sum(model.time_constants):
        message = "PV moved and came back to where it was. An upset that cancels the move does that; few processes do."
        yield Note("implausible_model", message), Confidence.LOW


def _quantile(groups: Sequence[Floats], weights: Floats, share: float) -> float:
    each = np.repeat(weights, [len(group) for group in groups])
    return float(np.quantile(np.concatenate(groups), share, weights=each, method="inverted_cdf"))


def _quantities(process: Process, natural: Floats) -> dict[str, Floats]:
    """What an engineer reads off a model, for rows of slope, delay, pole, lag and lead."""
    slope, delay, pole, lag, lead = natural.T
    structure, own_pole = process.structure, process.values[POLE]
    if not own_pole:
        found = {"gain": slope, "delay": delay} | ({"time_constant": lag} if structure.lag else {})
        return found | ({"lead": lead} if structure.lead else {})
    rate = np.maximum(pole * np.sign(own_pole), 1e-3 * abs(own_pole))
    found = {"gain": slope / rate, "delay": delay, "time_constant": 1 / rate}
    if structure.lag and 4 * own_pole * process.natural()[3] > 1:
        found |= {"time_constant": np.sqrt(lag / rate), "damping": 0.5 / np.sqrt(lag * rate)}
    elif structure.lag:
        root = np.sqrt(np.maximum(1 - 4 * np.sign(own_pole) * rate * lag, 0))
        found |= {"time_constant": (1 + root) / (2 * rate), "second_time_constant": 2 * lag / (1 + root)}
    if structure.lag and structure.repeats:  # the further lag lies between the other two
        found |= {"third_time_constant": found["second_time_constant"]} if "damping" not in found else {}
        found["second_time_constant"] = np.sqrt(lag / rate)
    return found | ({"lead": lead} if structure.lead else {}) | ({} if structure.repeats else {"initial_slope": slope})


def _intervals(regions: Sequence[Region], weights: Floats) -> Iterator[Interval]:
    """Gain means the same in rival structures of one class, so they widen its interval. The rest are the winner's."""
    process = regions[0].process
    model = process.model()
    drawn = [_quantities(region.process, region.draws()) for region in regions]
    alike = [i for i, region in enumerate(regions) if region.process.model().stability is model.stability]
    for name, value in _quantities(process, process.natural()[None]).items():
        ends = [value[0], *np.quantile(drawn[0][name], [0.025, 0.975])]
        if name == "gain":
            ends += [_quantile([drawn[i][name] for i in alike], weights[alike], share) for share in (0.025, 0.975)]
        if name == "delay":  # a controller that runs in step with the log moves OP at the scan, not before it
            ends.append(max(min(ends) - regions[0].likelihood.segments[0].scan / 4, 0.0))
            if process.values[DELAY] <= 0.51 * regions[0].likelihood.unit[DELAY]:
                ends.append(0.0)  # the fit rests on its bound
        yield Interval(name, float(value[0]), float(min(ends)), float(max(ends)))


def _class_notes(comparison: Comparison, model: Model, band: Floats) -> Iterator[Note]:
    """Say so where the record cannot tell a long lag from an integrator, and give what it does determine."""
    if comparison.stability is not None:
        return
    slope = comparison.winner.process.natural()[0]
    known = (
        f"Either way PV ramps at {slope:.3g} units a second for each unit of OP, and that and the dead time are what "
        "tuning needs. The loop list can state the process class."
    )
    integrates = model.stability is Stability.INTEGRATING
    rivals = zip(comparison.fits, comparison.handicaps, strict=True)
    rival, handicap = next(((fit, h) for fit, h in rivals if fit.process.structure.pole == integrates), (None, np.inf))
    close = handicap <= RIVAL_HANDICAP / 2
    if not integrates and close:
        yield Note("lag_or_integrator", f"An integrator fits almost as well, so the gain is poorly known. {known}")
    if integrates and rival and handicap <= RIVAL_HANDICAP:
        fastest = np.quantile(Region(comparison, rival, band, 0).draws()[:, POLE], 0.975)
        length = max(len(segment.pv) * segment.period for segment in comparison.segments)
        # Some lag always fits as well, but one far longer than the record is an integrator to any controller.
        if fastest * length > (0 if close else 0.3):
            message = f"The record cannot tell an integrator from a lag of {readable_duration(1 / fastest)} or more."
            yield Note("lag_or_integrator", f"{message} {known}")
