"""The three levels: which models they must hold on, which limits they keep, and whether they need derivative action."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ident.estimate import Estimate, Note
from ident.loop import LoopFacts
from ident.model import Model, Pid, Stability
from ident.tuning.forms import as_typed, loop_form
from ident.tuning.results import Level
from ident.tuning.search import Limits, Search, ultimate_pace


@dataclass(frozen=True)
class Aim:
    peak: float  # the limit on Ms and Mt for the best model
    worst_peak: float  # the same for every plausible model
    over_least: float  # where those are out of reach: the limit over the least reachable peak
    valve_noise: float  # the limit on OP's jitter, as a share of its range


# Ms from 1.2 to 2 is the range that the textbooks call robust.
AIMS = {
    Level.CAUTIOUS: Aim(1.35, 1.4, 1.06, 0.005),
    Level.NORMAL: Aim(1.6, 1.65, 1.15, 0.01),
    Level.FAST: Aim(1.9, 2.0, 1.3, 0.02),
}
MOST_PEAK = {True: 5.0, False: 2.0}  # on the least reachable peak, by whether the process is unstable
# PI's least peak over PID's from which a loop that PI cannot make robust gets PID, by whether there is a second lag.
# Cancelling a lag is safe; making up for dead time costs more noise and leans harder on the model.
DERIVATIVE_PAYS = {True: 1.1, False: 1.25}
MOST_VALVE_NOISE = 0.1  # of the range: what holding an unstable process may cost before the noise must be cured first
OVER_LEAST_GAIN = 1.3  # what the noise limit allows over the least gain that holds an unstable process
LAG_IN_DOUBT = 3.0  # times the uncertainty, which is judged at crossover: a derivative acts well above that
ROUNDING_ROOM = 0.994  # of a limit is used, so that it still holds for settings of three digits


class NoSafeSettings(Exception):
    """The message gives the reason."""


@dataclass(frozen=True)
class Design:
    pids: dict[Level, Pid]
    limits: dict[Level, Limits]  # that they keep
    derivative: bool
    notes: tuple[Note, ...]


def _with_least_delay(model: Model, scan: float) -> Model:
    """Lags beyond the second act much as dead time does, so they count towards the scan."""
    minor_lags = sum(model.time_constants[2:]) if len(model.den) - len(model.num) > 2 else 0.0
    return replace(model, delay=max(model.delay, scan - minor_lags))


def _lag_as_dead_time(model: Model, scan: float, share: float) -> list[Model]:
    """The model with a scan, or `share`, of its minor lag turned into dead time: at most half of that lag."""
    poles = model.poles
    if len(poles) != 2 or poles.imag.any() or poles.real.min() >= 0:
        return []
    lag = -1 / poles.real.min()
    moved = min(max(scan, share * lag), lag / 2)
    other = np.array([1, -poles.real.max()]) * model.den[0] / lag
    return [Model(model.num, tuple(np.polymul(other, [lag - moved, 1])), model.delay + moved)]


def models_to_hold(estimate: Estimate, derivative: bool | None) -> list[Model]:
    """The best model and the plausible ones, each with a dead time of at least one scan: data cannot show less."""
    best, scan = estimate.model, estimate.period
    models = [_with_least_delay(model, scan) for model in (best, *estimate.plausible)]
    best = models[0]
    if not estimate.plausible and estimate.uncertainty:
        error = estimate.uncertainty
        models += [replace(best, num=tuple(np.multiply(best.num, (1 + error) ** way))) for way in (1, -1)]
        models.append(replace(best, delay=best.delay + error / ultimate_pace(best)))
    # A fit may mistake dead time for a minor lag. PI hardly notices, but a derivative would set out to cancel it.
    leans_on_lag = derivative or best.stability is Stability.UNSTABLE
    models += _lag_as_dead_time(best, scan, LAG_IN_DOUBT * estimate.uncertainty if leans_on_lag else 0.0)
    if not estimate.resolved and best.stability is Stability.STABLE:
        # Only the gain is known, so the time that the response takes may be all dead time, or nearly all lag.
        gain = max((m.gain for m in models if m.stability is Stability.STABLE), key=abs)
        time = max(estimate.model.residence_time, scan) + scan
        models += [Model((gain,), (1,), time), Model((gain,), (time - scan, 1), scan)]
    return models


def design_levels(
    models: list[Model], estimate: Estimate, facts: LoopFacts, derivative: bool | None, fastest: float | None = None
) -> Design:
    """`derivative` allows derivative action or forbids it; None allows it only where the process needs it.

    `fastest` bounds the crossover frequency, unless the process is unstable and so needs a least one.
    """
    per_share = estimate.op_span / estimate.noise if estimate.noise > 0 else np.inf  # turns valve noise into gain
    unstable = any(model.stability is Stability.UNSTABLE for model in models)
    least_noise_gain = AIMS[Level.CAUTIOUS].valve_noise * per_share
    search = Search(models, loop_form(facts), estimate.period, least_noise_gain, None if unstable else fastest)
    notes, least = [], 1.0
    if unstable:
        least, needed = _least_peak(search, derivative)
        if needed:
            derivative = True
            notes.append(Note("derivative_needed", "PI cannot hold this process robustly, so the settings are PID."))

    def limits_for(aim: Aim, noise_gain: float) -> Limits:
        return Limits(max(aim.peak, aim.over_least * least), max(aim.worst_peak, aim.over_least * least), noise_gain)

    pids: dict[Level, Pid] = {}
    limits: dict[Level, Limits] = {}
    for level, aim in AIMS.items():
        noise_gain = aim.valve_noise * per_share
        low_gain = _with_room(limits_for(aim, noise_gain / OVER_LEAST_GAIN))
        if least > 1 and not search.reachable(low_gain, derivative=bool(derivative)):
            # An unstable process needs a least gain, whatever that does to the valve; right at it the loop only creeps.
            needs = search.least_noise_gain(_with_room(limits_for(aim, np.inf)), derivative=bool(derivative))
            if needs > ROUNDING_ROOM * MOST_VALVE_NOISE * per_share:
                raise NoSafeSettings(
                    f"Settings that hold this process would let noise move OP by over {MOST_VALVE_NOISE:.0%} of its "
                    "range. Cure the measurement noise first."
                )
            noise_gain = max(noise_gain, min(OVER_LEAST_GAIN * needs, MOST_VALVE_NOISE * per_share))
        kept = limits_for(aim, max([noise_gain, *(gentler.noise_gain for gentler in limits.values())]))
        pid = search.best(_with_room(kept), derivative=bool(derivative))
        if pid is None:
            raise NoSafeSettings(
                "No settings keep peak sensitivity within its limit on every plausible model. Run a larger test."
            )
        pids[level], limits[level] = as_typed(pid, facts), kept

    normal, aim = limits[Level.NORMAL], AIMS[Level.NORMAL]
    if normal.worst_peak > aim.worst_peak:
        message = (
            f"No settings keep the sensitivity peaks below {least:.2f} on every plausible model of this process, "
            f"so the normal speed allows {normal.worst_peak:.2f}. The gain must not be lowered much, either."
        )
        notes.append(Note("peak_limit_raised", message))
    if normal.noise_gain > aim.valve_noise * per_share:
        message = (
            f"Holding this process takes so much gain that noise moves OP by up to {normal.noise_gain / per_share:.1%} "
            f"of its range, above the usual limit of {aim.valve_noise:.0%}. Less noise would spare the valve."
        )
        notes.append(Note("noise_limit_raised", message))
    return Design(pids, limits, bool(derivative), tuple(notes))


def _with_room(limits: Limits) -> Limits:
    return Limits(*(ROUNDING_ROOM * limit for limit in (limits.peak, limits.worst_peak, limits.noise_gain)))


def _least_peak(search: Search, derivative: bool | None) -> tuple[float, bool]:
    """The least reachable peak, and whether it took derivative action that nobody asked for."""
    least, needed = search.least_peak(derivative=bool(derivative)), False
    if derivative is None and least * AIMS[Level.NORMAL].over_least > AIMS[Level.FAST].worst_peak:
        with_derivative = search.least_peak(derivative=True)
        if least > DERIVATIVE_PAYS[len(search.model.den) > 2] * with_derivative:
            least, needed = with_derivative, True
    most = MOST_PEAK[search.model.stability is Stability.UNSTABLE]
    if least > most:
        found = f"the least reachable is {least:.1f}" if np.isfinite(least) else "none comes near"
        raise NoSafeSettings(
            f"No settings keep peak sensitivity below {most:g} on every plausible model: {found}. "
            "A longer test may narrow the model; otherwise the loop needs less dead time."
        )
    return least, needed
