"""Turn the fits into an estimate: intervals, plausible models and confidence, with close rivals counted in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ident.arrays import Floats
from ident.estimate import Confidence, Estimate, Interval, Note, at_most, noted
from ident.loop import Storage
from ident.model import Model, Stability
from ident.refine.band import crossover_band, distance, is_resolved
from ident.refine.region import Region
from ident.refine.structures import DELAY, POLE, Process
from ident.signals.record import Record
from ident.signals.valve import Valve
from ident.text import readable_duration

# A loop tuned to a peak sensitivity of 1.6 hardly notices a 10% error, and stays well damped with 25%.
HIGH_WITHIN, MEDIUM_WITHIN = 0.10, 0.25
ROUGH = 2 * MEDIUM_WITHIN  # a fit that is more uncertain still says little of where the truth may lie
RIVAL_HANDICAP = 5.0  # a structure that is further behind is out
RIVAL_TEMPER = 1.5  # the likelihood is itself only a model, so rivals get more weight than it gives them
LEAST_DAMPING = 0.1
MOST_LEAD = 5.0  # times the lags: the peak is then about four times the final change
AT_BOUND = 0.02
FAR_LONGER = 0.3  # a lag whose rate is below this over the length of the record is an integrator to any controller
USUAL_TRAVEL = (0.02, 0.98)  # quantiles of OP
GAIN_VARIES = 1.15  # a smaller ratio is within any margin
MOST_EARLY = 0.2  # of the usual hold of a PV that is stored on change; set on simulated historians
LEAST_WEIGHT = 0.1  # of a rival that counts as plausible
CANCELS_ITSELF = Note(
    "implausible_model",
    "PV moved and came back to where it was. An upset that cancels the move does that; few processes do.",
)


def confidence_for(uncertainty: float) -> Confidence:
    if uncertainty <= HIGH_WITHIN:
        return Confidence.HIGH
    return Confidence.MEDIUM if uncertainty <= MEDIUM_WITHIN else Confidence.LOW


def estimate_from(regions: Sequence[Region], facts: Record, length: float, stability: Stability | None) -> Estimate:
    """`regions` are those of the winner and its close rivals, on `length` seconds of a record with these facts."""
    model, scan = regions[0].process.model(), facts.scan
    weights = np.exp(-np.array([region.handicap for region in regions]) / RIVAL_TEMPER)
    weights /= weights.sum()
    errors = [np.abs(region.response_draws() / regions[0].response - 1).mean(axis=1) for region in regions]
    uncertainty = max(_quantile(errors, weights, 0.95), float(np.quantile(errors[0], 0.95)))
    rivals = [region.process.model() for region, weight in zip(regions, weights, strict=True) if weight >= LEAST_WEIGHT]
    estimate = Estimate(
        model=model,
        intervals=tuple(_intervals(regions, weights, facts.period)),
        confidence=confidence_for(uncertainty),
        uncertainty=uncertainty,
        plausible=(*regions[0].edge(), *rivals[1:]),
        resolved=is_resolved(model, scan),
        period=scan,
        noise=facts.noise,
        notes=() if stability else tuple(_class_notes(regions, length)),
        op_span=facts.op_span,
        dead_band=facts.dead_band,
    )
    for note, confidence in _doubts(model, scan):
        estimate = noted(estimate, note, confidence)
    return estimate


def with_timing_doubt(estimate: Estimate, doubt: float) -> Estimate:
    """Allow for OP's moves lying anywhere in an interval of `doubt` seconds around where they were put."""
    if doubt < estimate.period / 2:
        return estimate
    model, half = estimate.model, (doubt + estimate.period) / 2
    lag = min(half, model.time_constants[-1]) if len(model.den) > 2 else 0.0  # a move smeared over a gap fits as a lag
    ends = [replace(model, delay=max(model.delay + shift, 0.0)) for shift in (-half, half + lag)]
    band = crossover_band(model, estimate.period)
    intervals = (
        replace(each, low=max(each.low - half, 0.0), high=each.high + half + lag) if each.name == "delay" else each
        for each in estimate.intervals
    )
    message = (
        f"OP's moves are timed only to within {readable_duration(doubt)}, and the dead time's interval allows for it."
    )
    estimate = replace(estimate, intervals=tuple(intervals), plausible=(*estimate.plausible, *ends))
    error = distance(model, replace(model, delay=model.delay + half), band)
    return noted(with_uncertainty(estimate, float(np.hypot(estimate.uncertainty, error))), Note("op_timing", message))


def with_held_pv(estimate: Estimate, record: Record) -> Estimate:
    """Allow for routine moves that hardly exceed the deadband of a PV stored on change.

    Bridging its holds can then make PV early, by a share of the usual hold that grows with the deadband.
    """
    spread = np.nanstd(record.pv)
    if record.storage is not Storage.ON_CHANGE or not (spread and record.pv_stored.any()):
        return estimate
    early = record.period / record.pv_stored.mean() * min(record.pv_resolution / spread / 2, MOST_EARLY)
    intervals = (replace(each, high=each.high + early) if each.name == "delay" else each for each in estimate.intervals)
    later = replace(estimate.model, delay=estimate.model.delay + early)
    return replace(estimate, intervals=tuple(intervals), plausible=(*estimate.plausible, later))


def with_valve(estimate: Estimate, valve: Valve, op: Floats) -> Estimate:
    """The estimate with the valve's dead band, and with room for each gain that the valve has at these values of OP."""
    if estimate.dead_band is None:
        estimate = replace(estimate, dead_band=valve.dead_band)
    ends = np.quantile(op, USUAL_TRAVEL)
    gains = valve.gain_at(ends)
    if gains.max() < GAIN_VARIES * gains.min():
        return estimate

    def times(model: Model, gain: float) -> Model:
        return replace(model, num=tuple(np.multiply(model.num, gain)))

    message = (
        f"The gain with OP near {ends[1]:.3g} is {gains[1] / gains[0]:.2g} times that near {ends[0]:.3g}. The model is "
        f"for OP near {valve.centre:.3g}, and the settings hold where the gain is highest."
    )
    highest = (times(model, gains.max()) for model in (estimate.model, *estimate.plausible))
    estimate = replace(
        estimate,
        plausible=(*highest, times(estimate.model, gains.min())),
        gain_by_op=tuple(zip(ends.tolist(), gains.tolist(), strict=True)),
    )
    return noted(estimate, Note("varies_with_operating_point", message), Confidence.MEDIUM)


def with_uncertainty(estimate: Estimate, least: float) -> Estimate:
    """The estimate with at least this uncertainty, and no more confidence than that allows."""
    uncertainty = max(estimate.uncertainty, least)
    return at_most(replace(estimate, uncertainty=uncertainty), confidence_for(uncertainty))


def with_gain_doubt(estimate: Estimate, doubt: float) -> Estimate:
    """The estimate with room in its gain's interval for a further relative error."""

    def wider(gain: Interval) -> Interval:
        ends = gain.value / (1 + doubt), gain.value * (1 + doubt) ** 2
        return replace(gain, low=min(gain.low, *ends), high=max(gain.high, *ends))

    return replace(
        estimate, intervals=tuple(wider(each) if each.name == "gain" else each for each in estimate.intervals)
    )


def widened(estimate: Estimate, others: Sequence[Estimate], within: float = np.inf) -> Estimate:
    """The estimate with room for other estimates of the same process that cannot be ruled out.

    One that is further off near crossover than `within` only widens the gain's interval.
    """
    band = crossover_band(estimate.model, estimate.period)
    alike = [other.interval("gain") for other in others if other.model.stability is estimate.model.stability]
    gains = [gain for gain in (estimate.interval("gain"), *alike) if gain]
    gain = replace(gains[0], low=min(gain.low for gain in gains), high=max(gain.high for gain in gains))
    apart = {other.model: far for other in others if (far := distance(estimate.model, other.model, band)) <= within}
    return replace(
        with_uncertainty(estimate, max(apart.values(), default=0.0)),
        intervals=tuple(gain if interval.name == "gain" else interval for interval in estimate.intervals),
        plausible=(*estimate.plausible, *apart),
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
        yield CANCELS_ITSELF, Confidence.LOW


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


def _intervals(regions: Sequence[Region], weights: Floats, scan: float) -> Iterator[Interval]:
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
            ends.append(max(min(ends) - scan / 4, 0.0))
            if regions[0].centre[DELAY] <= (1 + AT_BOUND) * regions[0].objective.low[DELAY]:
                ends.append(0.0)  # the fit rests on its bound
        yield Interval(name, float(value[0]), float(min(ends)), float(max(ends)))


def _class_notes(regions: Sequence[Region], length: float) -> Iterator[Note]:
    """Say so where the record cannot tell a long lag from an integrator, and give what it does determine."""
    winner = regions[0].process
    integrates = not winner.structure.pole
    rival = next((region for region in regions if region.process.structure.pole == integrates), None)
    if rival is None:
        return
    close, fastest = rival.handicap <= RIVAL_HANDICAP / 2, np.quantile(rival.draws()[:, POLE], 0.975)
    if not integrates and close:
        message = "An integrator fits almost as well, so the gain is poorly known."
        yield Note("lag_or_integrator", f"{message} {_either_way(winner)}")
    if integrates and fastest * length > (0 if close else FAR_LONGER):
        yield like_a_long_lag(winner, 1 / fastest)


def like_a_long_lag(integrator: Process, shortest: float) -> Note:
    message = f"The record cannot tell an integrator from a lag of {readable_duration(shortest)} or more."
    return Note("lag_or_integrator", f"{message} {_either_way(integrator)}")


def _either_way(process: Process) -> str:
    return (
        f"Either way PV ramps at {process.natural()[0]:.3g} units a second for each unit of OP, and that and the dead "
        "time are what tuning needs. The loop list can state the process class."
    )
