"""A loop's page, as part of the site or on its own."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from math import inf
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from ident.controller.running import acts_on_pv
from ident.episodes.episode import TESTS
from ident.estimate import Estimate
from ident.health.fleet.ranking import Standing
from ident.health.results import DailyMetrics
from ident.tuning.results import Candidate
from ident.tuning.simulation import settling_horizon, simulate_loop
from tasks.analysis.results import EpisodeResult, LoopResult
from tasks.reports import charts
from tasks.reports.environment import ASSETS, plotly_script, render
from tasks.reports.figure import Figure
from tasks.reports.formatting import Clock
from tasks.reports.model_text import (
    ORDER,
    Parameter,
    formula,
    model_time_unit,
    parameter_scale,
    parameter_values,
    parameters,
)
from tasks.reports.trial import Simulation, trial_of
from tasks.reports.verdict import Headline, verdict_alone, verdict_on
from tasks.reports.vocabulary import episode_size

if TYPE_CHECKING:
    from data.readers.result import Reading

STUB = 0.01  # of the fullest day; an export that ends at midnight leaves a last day of one sample

_DAILY = (  # title, field, factor
    ("Time in automatic, %", "automatic_share", 100),
    ("Standard deviation of the error", "error_spread", 1),
    ("Harris index (1 is best)", "harris", 1),
    ("Valve travel an hour", "travel_pct_per_h", 1),
)


@dataclass(frozen=True)
class EpisodeView:
    anchor: str
    result: EpisodeResult
    size: str
    chart: Figure | None
    published: dict[str, Parameter]
    refined: dict[str, Parameter]
    in_model: bool

    @property
    def rows(self) -> dict[str, Parameter]:
        """The parameters of either estimate."""
        either = self.published | self.refined
        return {name: either[name] for name in ORDER if name in either}


def render_loop_page(result: LoopResult, timezone: str) -> str:
    """The page for `loops/<page_name>`. It depends on this loop alone, so it holds until the loop changes."""
    return _render(result, verdict_alone(result.summary), Clock(timezone), root="../", inline=None, reading=None)


def render_single_page(
    result: LoopResult, standing: Standing | None, timezone: str, reading: Reading | None = None
) -> str:
    """The page with its styles and scripts inside, to send to a colleague."""
    files = {"style": ASSETS / "report.css", "script": ASSETS / "loop.js", "plotly": plotly_script()}
    files |= {"linear": ASSETS / "linear.js", "trial": ASSETS / "trial.js"}
    inline = {
        name: Markup(path.read_text(encoding="utf-8").replace("</script", r"<\/script")) for name, path in files.items()
    }
    reading = reading and replace(reading, source=PurePath(reading.source).name)  # the sender's folders stay private
    verdict = verdict_on(result.summary, standing)
    return _render(result, verdict, Clock(timezone), root=None, inline=inline, reading=reading)


def _render(result: LoopResult, verdict: Headline, clock: Clock, **frame: Any) -> str:
    loop, estimate, excerpt = result.loop, result.estimate, result.diagnosis.excerpt
    axis = charts.TimeAxis(clock, result.end or 0.0)
    rows = parameters(estimate.model, estimate.intervals, loop) if estimate else {}
    episodes = [_episode_view(result, index) for index in reversed(range(len(result.episodes)))]
    fullest = max((day.covered_s for day in result.diagnosis.days), default=0.0)
    days = [day for day in result.diagnosis.days if day.covered_s > STUB * fullest]
    stubs = {day.start for day in result.diagnosis.days if 0 < day.covered_s <= STUB * fullest}
    simulation = _simulation(result)
    return render(
        "loop.html",
        result=result,
        verdict=verdict,
        clock=clock,
        axis=axis,
        start=result.start,
        end=result.end,
        trend=charts.trend_chart(result.trend, result.episodes, loop, axis) if result.trend else None,
        fault_charts=charts.excerpt_charts(excerpt, loop, axis) if excerpt and verdict.findings else None,
        rows=rows,
        days=days[::-1],
        bad_days=[day for day in result.data if day.reasons and day.start not in stubs],
        formula=formula(estimate.model, rows) if estimate else None,
        usable=[view for view in episodes if view.result.usable],
        rejected=_rejections([view for view in episodes if not view.result.usable]),
        frequency_response=charts.frequency_chart(estimate) if estimate else None,
        stretch=_stretch(result, estimate) if estimate and estimate.measured else None,
        responses=_responses(result, simulation) if simulation else None,
        trial=trial_of(result, simulation) if simulation else None,
        history=_daily_charts(days, axis) + _parameter_charts(result, rows, axis),
        parameters=parameters,
        **frame,
    )


def _episode_view(result: LoopResult, index: int) -> EpisodeView:
    episode, loop = result.episodes[index], result.loop
    estimate = episode.estimate
    published = episode.identification.published if episode.identification else None
    unit = model_time_unit(estimate.model) if estimate else None
    return EpisodeView(
        anchor=f"episode-{index}",
        result=episode,
        size=episode_size(episode.kind, episode.size, loop),
        chart=charts.episode_chart(episode, loop),
        published=parameters(published, (), loop, unit) if published else {},
        refined=parameters(estimate.model, estimate.intervals, loop) if estimate else {},
        in_model=episode.start in result.conclusion.used,
    )


def _stretch(result: LoopResult, estimate: Estimate) -> Figure | None:
    """The most telling episode behind the loop's model, against that model's simulation."""
    from ident.identification.episode import simulate  # loads SciPy

    used = [e for e in result.episodes if e.start in result.conclusion.used and e.record is not None]
    best = min(used, key=lambda episode: episode.estimate.uncertainty if episode.estimate else inf, default=None)
    if best is None or best.identification is None:
        return None
    found = replace(
        best.identification, simulated=simulate(estimate, best.as_episode()).simulated, simulated_published=None
    )
    return charts.episode_chart(replace(best, identification=found), result.loop)


def _rejections(views: list[EpisodeView]) -> list[list[EpisodeView]]:
    """Each failed test alone, and after them the look-alikes, together where the same is said of them."""
    alike = defaultdict(list)
    for view in views:
        if view.result.kind not in TESTS:
            alike[view.result.kind, *(reason.message for reason in view.result.reasons)].append(view)
    return [*([view] for view in views if view.result.kind in TESTS), *alike.values()]


def _drawn(result: LoopResult) -> list[Candidate]:
    compared = (result.tuning.running, *result.tuning.levels) if result.tuning else ()
    return [candidate for candidate in compared if candidate and candidate.proof.stable]


def _simulation(result: LoopResult) -> Simulation | None:
    if not (result.estimate and result.tuning and result.tuning.levels):
        return None
    model = result.tuning.model or result.estimate.model
    p_on_pv, d_on_pv = acts_on_pv(result.controller, result.loop.facts)
    return Simulation(model, settling_horizon(model, [each.pid for each in _drawn(result)]), p_on_pv, d_on_pv)


def _responses(result: LoopResult, how: Simulation) -> tuple[Figure, Figure]:
    responses = {
        each.level: simulate_loop(how.model, each.pid, duration=how.duration, p_on_pv=how.p_on_pv, d_on_pv=how.d_on_pv)
        for each in _drawn(result)
    }
    return charts.response_charts(responses, result.loop)


def _daily_charts(days: list[DailyMetrics], axis: charts.TimeAxis) -> list[Figure]:
    times = [(day.start + day.end) / 2 for day in days]
    figures = []
    for title, name, factor in _DAILY:
        values = [None if getattr(day, name) is None else factor * getattr(day, name) for day in days]
        if sum(value is not None for value in values) >= 3:  # two points read better in the table
            figures.append(charts.history_chart(title, times, values, axis))
    return figures


def _parameter_charts(result: LoopResult, rows: dict[str, Parameter], axis: charts.TimeAxis) -> list[Figure]:
    """Each episode's gain and dead time, among the episodes whose kind of process is the loop's."""
    if result.estimate is None:
        return []
    _, length = model_time_unit(result.estimate.model)
    stability = result.estimate.model.stability
    fits = [(episode.start, episode.estimate) for episode in result.episodes if episode.usable and episode.estimate]
    fits = [(start, fit) for start, fit in fits if fit.model.stability is stability]
    if len(fits) < 2:
        return []
    figures = []
    for name in ("gain", "delay"):
        scale = parameter_scale(result.estimate.model, name, length)
        values = [scale * parameter_values(fit.model)[name] for _, fit in fits]
        known = [fit.interval(name) for _, fit in fits]
        bars = [(scale * i.low, scale * i.high) if i else (v, v) for i, v in zip(known, values, strict=True)]
        title = f"{rows[name].label} by episode, {rows[name].unit}"
        figures.append(charts.history_chart(title, [start for start, _ in fits], values, axis, bars))
    return figures
