"""What "Try your own settings" needs to check any settings in the browser: `assets/trial.js` is its other half."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from markupsafe import Markup

from data.looplist.loop import Loop
from ident.estimate import Estimate
from ident.loop import LoopFacts
from ident.model import Model, Pid
from ident.tuning.design import AIMS, models_to_hold
from ident.tuning.forms import PERCENT, Settings, describe, from_pid, loop_form, to_pid
from ident.tuning.nyquist import Curves, loop_band, on_axis, pids_at
from ident.tuning.proof import CONTROLLER_PERIOD, PER_DECADE
from ident.tuning.recommend import GRID_ERROR
from ident.tuning.results import Advice, Candidate, Level
from tasks.analysis.results import LoopResult
from tasks.reports import charts
from tasks.reports.figure import Figure, inert
from tasks.reports.formatting import time_unit

# These set the reach of a slider and of a plot, and judge nothing.
INTEGRAL_OVER_DERIVATIVE = 10.0  # in the middle of the derivative's slider, if none is recommended
DELAY_MARGINS_SHOWN = 2.0  # of the recommended settings
GAIN_FACTORS = (0.1, 0.25, 0.5, 1, 2, 4, 10, 20)

_TERMS = ("proportional", "integral", "derivative")
_STYLES = {
    "running": charts.RUNNING,
    "recommended": charts.REFINED,
    "yours": {"line": {"color": charts.INK, "width": 2.2, "dash": "2px,2px"}},
}


@dataclass(frozen=True)
class Simulation:
    """How a page simulates its loop."""

    model: Model
    duration: float  # seconds
    p_on_pv: bool
    d_on_pv: bool


@dataclass(frozen=True)
class Trial:
    terms: Markup  # JSON for the script
    starts: tuple[str, ...]  # whose settings can be typed in this form
    columns: Mapping[str, str]  # whose settings are compared, and under what heading
    setpoint: Figure
    load: Figure
    robustness: Figure


def trial_of(result: LoopResult, simulation: Simulation) -> Trial | None:
    """None where no settings are offered: what withholds ours would make a verdict on any others false."""
    tuning, estimate, facts = result.tuning, result.estimate, result.loop.facts
    if not (tuning and tuning.recommended and estimate):
        return None
    best, recommended = simulation.model, tuning.recommended
    pids = {"running": tuning.running.pid} if tuning.running else {}
    pids["recommended"] = recommended.pid
    printed = {whose: describe(pid, facts) for whose, pid in pids.items()}
    typed = {
        whose: {name: term.value for name, term in zip(_TERMS, each.terms, strict=True)}
        for whose, each in printed.items()
        if (each.form, each.action) == (printed["recommended"].form, printed["recommended"].action)
    }
    plain, leaning = (_held(best, estimate, derivative=derivative) for derivative in (False, True))
    op_span = facts.op_range.span if facts.op_range else estimate.op_span
    noise_limit = max(AIMS[Level.FAST].valve_noise * op_span, *(each.valve_noise for each in tuning.levels))
    longest = best.delay + DELAY_MARGINS_SHOWN * (recommended.proof.delay_margin or best.delay or estimate.period)
    delay_unit, delay_seconds = time_unit(longest)
    terms = {
        "models": [_model(model) for model in plain],
        "modelsWithDerivative": [_model(model) for model in leaning],
        "form": _form(recommended.pid, facts),
        **{whose: asdict(pid) for whose, pid in pids.items()},
        "typed": typed,
        "centre": _centre(recommended.pid, best, facts),
        "peakLimit": GRID_ERROR * _peak_limit(tuning.levels, plain, leaning),
        "noiseLimit": GRID_ERROR * noise_limit,
        "delayAssumed": not estimate.resolved or best.delay > estimate.model.delay,
        "noise": estimate.noise,
        "step": min(estimate.period, CONTROLLER_PERIOD),
        "simulation": {"duration": simulation.duration, "pOnPv": simulation.p_on_pv, "dOnPv": simulation.d_on_pv},
        "timeUnit": time_unit(simulation.duration)[1],
        "longestDelay": longest,
        "delayUnit": {"name": delay_unit, "seconds": delay_seconds},
    }
    columns = {whose: whose.capitalize() for whose in (*pids, "yours")}
    if tuning.advice is Advice.LEAVE_IT:
        columns["recommended"] = "Best found"
    robustness = _robustness_chart(columns, best.delay / delay_seconds, longest / delay_seconds, delay_unit)
    return Trial(
        inert(terms), tuple(typed), columns, *_response_charts(columns, simulation.duration, result.loop), robustness
    )


def _held(best: Model, estimate: Estimate, *, derivative: bool) -> list[Model]:
    """The models that settings must hold on. The best has the controller's filter on PV, which the others get too."""
    pv_filter, _ = np.polydiv(best.den, estimate.model.den)
    others = models_to_hold(estimate, derivative)[1:]
    return [best, *(replace(model, den=tuple(np.polymul(model.den, pv_filter))) for model in others)]


def _model(model: Model) -> dict[str, Any]:
    return asdict(model) | {"poles": [[pole.real, pole.imag] for pole in model.poles.tolist()]}


def _form(pid: Pid, facts: LoopFacts) -> dict[str, Any]:
    form = loop_form(facts)
    unit_gain = Settings(PERCENT if form.band else 1.0, action=describe(pid, facts).action)
    return {
        "algorithm": form.algorithm,
        "band": form.band,
        "scale": to_pid(unit_gain, form, facts.pv_range, facts.op_range).kc,
        "integralSeconds": form.integral_unit.seconds,
        "integralIsRate": form.integral_unit.is_rate,
        "derivativeSeconds": form.derivative_unit.seconds,
        "filterRatio": form.filter_ratio,
    }


def _centre(pid: Pid, model: Model, facts: LoopFacts) -> dict[str, float]:
    """The number in the middle of each slider: the recommended one, or for a term that is off a likely one."""
    ti = pid.ti or model.delay + sum(model.time_constants)
    own, likely = (
        asdict(from_pid(each, loop_form(facts), facts.pv_range, facts.op_range))
        for each in (pid, Pid(pid.kc, ti, ti / INTEGRAL_OVER_DERIVATIVE))
    )
    return {name: own[name] or likely[name] for name in _TERMS}


def _peak_limit(levels: Sequence[Candidate], plain: list[Model], leaning: list[Model]) -> float:
    """The fast level's limit on Ms and Mt, or what our own settings reach on a process that allows no less."""
    reached = [AIMS[Level.FAST].worst_peak]
    for pid in (each.pid for each in levels):
        models = leaning if pid.td else plain
        curves = Curves.of(models, *loop_band(models[0], [pid]), PER_DECADE)
        peak = np.max(curves.peaks(pids_at([pid], on_axis(curves.w)), integral=bool(pid.ti)))
        reached += [float(peak)] if np.isfinite(peak) else []
    return max(reached)


def _add_lines(figure: Figure, columns: Mapping[str, str], shows: str, **trace: Any) -> None:
    """Empty traces, which the script fills."""
    for whose, name in columns.items():
        style = _STYLES[whose] | {"meta": {"whose": whose, "shows": shows}, "hovertemplate": "%{y:.3~g}"}
        figure.add(name, figure.column([]), [], style, legendgroup=whose, **trace)


def _response_charts(columns: Mapping[str, str], duration: float, loop: Loop) -> tuple[Figure, Figure]:
    figures = charts.response_axes(duration, loop)
    for figure, step in zip(figures, ("setpoint", "load"), strict=True):
        _add_lines(figure, columns, f"{step}Pv")
        _add_lines(figure, columns, f"{step}Op", yaxis="y2", showlegend=False)
    return figures


def _robustness_chart(columns: Mapping[str, str], delay: float, longest: float, unit: str) -> Figure:
    gains = {"type": "log", "range": np.log10([GAIN_FACTORS[0], GAIN_FACTORS[-1]]).tolist(), "tickvals": GAIN_FACTORS}
    layout = {
        "xaxis": {"title": f"Dead time, {unit}", "range": [0, longest], "hoverformat": ".3~g"},
        "yaxis": gains | {"title": "Process gain, times the model's"},
        "showlegend": True,
    }
    figure = Figure("The process gains and dead times at which the loop becomes unstable", 300, layout)
    _add_lines(figure, columns, "stableGains")
    point = {"mode": "markers+text", "text": ["Model"], "textposition": "middle right", "showlegend": False}
    figure.add("Model", figure.column([delay]), [1], point | {"marker": {"color": charts.INK, "size": 8}})
    return figure
