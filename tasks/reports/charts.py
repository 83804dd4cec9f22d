"""The charts of a loop's page."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from data.timezones import moment
from ident.arrays import Floats, runs
from ident.estimate import Estimate
from ident.health.results import Excerpt
from ident.tuning.results import Level, Responses
from tasks.analysis.trends import Trend, bucket_edges, extremes, singles, thin
from tasks.reports.figure import VALUE, Figure, label
from tasks.reports.formatting import Clock, is_elapsed, time_unit
from tasks.reports.vocabulary import KINDS, op_unit

if TYPE_CHECKING:
    from data.looplist.loop import Loop
    from tasks.analysis.results import EpisodeResult

EPISODE_BUCKETS = 400  # an episode's chart is half a page wide

# Lines that share a chart differ in dash or width as well as in colour.
BLUE, ORANGE, GREEN, GREY, INK = "#1f66a8", "#c25e00", "#1d6b47", "#7d8894", "#1c2530"
PV = {"line": {"color": BLUE, "width": 1.2}}
SP = {"line": {"color": INK, "width": 1.2, "dash": "4px,3px"}}
OP = {"line": {"color": "#55616e", "width": 1.2}, "yaxis": "y2", "showlegend": False}
MEASURED = {"line": {"color": "#8f9ca9", "width": 1.1}}
REFINED = {"line": {"color": BLUE, "width": 1.9}}
PUBLISHED = {"line": {"color": ORANGE, "width": 1.6, "dash": "2px,3px"}}
RUNNING = {"line": {"color": ORANGE, "width": 1.7, "dash": "6px,3px"}}
POINTS = {"mode": "markers", "marker": {"color": BLUE, "size": 7}}
_MARKS = {
    True: ("Usable episode", "rgba(29,107,71,0.10)", {"symbol": "triangle-down", "color": GREEN, "size": 11}),
    False: ("Rejected", "rgba(125,136,148,0.11)", {"symbol": "x", "color": GREY, "size": 8}),
}


class TimeAxis:
    """The plant's clock or, for a record without dates, the time elapsed."""

    def __init__(self, clock: Clock, end: float) -> None:
        self.clock = clock
        self.dated = not is_elapsed(end)
        self.unit, self.unit_length = time_unit(end)

    def layout(self) -> dict[str, Any]:
        return {"type": "date"} if self.dated else {"title": f"Time, {self.unit}", "hoverformat": ".5~g"}

    def column(self, figure: Figure, times: Floats | Sequence[float]) -> int:
        times = np.asarray(times, float)
        return figure.column(self.clock.wall(times) if self.dated else times / self.unit_length, dates=self.dated)

    def range(self, start: float, end: float, margin: float = 0.0) -> list[float | str]:
        ends = np.array([start - margin * (end - start), end + margin * (end - start)])
        if not self.dated:
            return [float(time / self.unit_length) for time in ends]
        return [f"{moment(time):%Y-%m-%d %H:%M:%S}" for time in self.clock.wall(ends)]


def _pv_over_op(description: str, height: int, time: dict[str, Any], pv: str, op: str) -> Figure:
    layout = {
        "xaxis": time | {"anchor": "y2"},
        "yaxis": {"domain": [0.36, 1], "title": label(pv)},
        "yaxis2": {"domain": [0, 0.3], "title": label(op), "nticks": 4},
        "hovermode": "x unified",
        "hoversubplots": "axis",
    }
    return Figure(description, height, layout)


def _titles(loop: Loop) -> tuple[str, str]:
    return f"PV, {loop.unit}" if loop.unit else "PV", "OP, %" if op_unit(loop) == "%" else "OP"


def trend_chart(trend: Trend, episodes: Sequence[EpisodeResult], loop: Loop, axis: TimeAxis) -> Figure:
    """PV, SP and OP, with manual stretches and episodes marked. An episode's mark links to `episode-<index>`."""
    start, end = float(trend.time[0]), float(trend.time[-1])
    time = axis.layout() | {"range": axis.range(start, max(end, start + 1)), "showgrid": False, "ticks": "outside"}
    figure = _pv_over_op("Trend of PV, SP and OP", 400, time, *_titles(loop))
    figure.id = "trend-chart"
    figure.layout["yaxis"]["domain"] = [0.36, 0.96]
    figure.layout["yaxis3"] = {"range": [0, 1], "fixedrange": True, "visible": False, "anchor": "x"}
    figure.layout["plot_bgcolor"] = "rgba(0,0,0,0)"
    x = axis.column(figure, trend.time)
    figure.add("PV", x, trend.pv, PV)
    if np.isfinite(trend.sp).any():
        figure.add("SP", x, trend.sp, SP)
    figure.add("OP", x, trend.op, OP)

    # Marks are traces on an axis that spans both plots: hundreds of Plotly's shapes would make zooming crawl.
    if trend.manual.any():
        ends = trend.time[np.minimum(runs(trend.manual), len(trend) - 1)]
        x = axis.column(figure, ends[:, [0, 1, 1]].ravel())
        bar = {"line": {"color": "#c48a1a", "width": 7}, "yaxis": "y3", "hoverinfo": "skip", "hovertemplate": None}
        figure.add("In manual", x, np.tile([0.33, 0.33, np.nan], len(ends)), bar)
    for usable, (name, shade, marker) in _MARKS.items():
        marked = {i: e for i, e in enumerate(episodes) if e.usable == usable and e.end >= start}
        if not marked:
            continue
        ends = np.array([(max(episode.start, start), episode.end) for episode in marked.values()])
        shared = {"yaxis": "y3", "legendgroup": name}
        band = {"mode": "none", "fill": "toself", "fillcolor": shade, "hoverinfo": "skip", "hovertemplate": None}
        x = axis.column(figure, ends[:, [0, 0, 1, 1, 1]].ravel())
        figure.add(name, x, np.tile([0, 1, 1, 0, np.nan], len(ends)), band | shared, showlegend=False)
        figure.add(
            name,
            axis.column(figure, ends[:, 0]),
            np.full(len(ends), 0.98),
            {"mode": "markers", "marker": marker, "hovertemplate": "%{text}", "cliponaxis": False} | shared,
            text=[KINDS[episode.kind] for episode in marked.values()],
            customdata=[f"episode-{i}" for i in marked],
        )
    return figure


def episode_chart(episode: EpisodeResult, loop: Loop) -> Figure | None:
    """An episode's data and, where it has them, the responses of its two models."""
    trend = episode.trend if episode.record is None else thin(episode.record, buckets=EPISODE_BUCKETS)
    if trend is None or not len(trend):
        return None
    unit, length = time_unit(float(trend.time[-1] - trend.time[0]))
    time = {"title": f"Time from the start of the episode, {unit}", "hoverformat": ".4~g"}
    figure = _pv_over_op(f"{KINDS[episode.kind]}: measured and modelled PV, and OP", 310, time, *_titles(loop))
    x = figure.column((trend.time - episode.start) / length)
    found = episode.identification
    simulated = (found.simulated, found.simulated_published) if found else (None, None)
    figure.add("Measured", x, trend.pv, PV if simulated[0] is None else MEASURED)
    if not trend.manual.all() and np.isfinite(trend.sp).any():
        figure.add("SP", x, trend.sp, SP)
    for name, values, style in zip(("Refined model", "Published method"), simulated, (REFINED, PUBLISHED), strict=True):
        if values is not None:
            shown = singles(values)
            if len(shown) > len(trend):
                shown = extremes(shown, bucket_edges(len(shown), EPISODE_BUCKETS))
            figure.add(name, x, shown, style)
    figure.add("OP", x, trend.op, OP)
    measured = trend.pv[np.isfinite(trend.pv)]
    if simulated[1] is not None and len(measured) and np.ptp(measured):  # a wild first estimate must not flatten PV
        low, high, room = float(measured.min()), float(measured.max()), float(np.ptp(measured))
        figure.layout["yaxis"]["autorangeoptions"] = {"clipmin": low - room / 3, "clipmax": high + room / 3}
    return figure


def response_axes(duration: float, loop: Loop) -> tuple[Figure, Figure]:
    """For the set-point and the load response, with time in the unit that suits `duration`."""
    time = {"title": f"Time from the step, {time_unit(duration)[0]}", "hoverformat": ".4~g"}
    setpoint, load = (
        _pv_over_op(f"Simulated response to a {step} step", 300, time, *_titles(loop)) for step in ("set-point", "load")
    )
    for figure, target in ((setpoint, 1), (load, 0)):
        line = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": target, "y1": target, "layer": "below"}
        figure.layout |= {"shapes": [line | {"line": {"color": GREY, "width": 1}}], "showlegend": True}
    return setpoint, load


def response_charts(responses: dict[Level | None, Responses], loop: Loop) -> tuple[Figure, Figure]:
    """The set-point and the load response. The key None stands for the running settings."""
    duration = max(float(each.time[-1]) for each in responses.values())
    (setpoint, load), (_, length) = response_axes(duration, loop), time_unit(duration)
    for level, each in responses.items():
        name = "Running" if level is None else f"Recommended, {level}"
        style = (RUNNING if level is None else REFINED) | {"meta": {"level": level}, "legendgroup": name}
        style |= {"hovertemplate": "%{y:.3~g}"}
        for figure, pv, op in ((setpoint, each.setpoint_pv, each.setpoint_op), (load, each.load_pv, each.load_op)):
            x = figure.column(each.time / length)
            figure.add(name, x, pv, style)
            figure.add(name, x, op, style, yaxis="y2", showlegend=False)
    return setpoint, load


def excerpt_charts(excerpt: Excerpt, loop: Loop, axis: TimeAxis) -> tuple[Figure, Figure]:
    """A fault's samples against time, and PV against OP."""
    pv_title, op_title = _titles(loop)
    trend = _pv_over_op("PV and OP during the fault", 320, axis.layout(), pv_title, op_title)
    x = axis.column(trend, excerpt.start + excerpt.period * np.arange(len(excerpt.pv)))
    trend.add("PV", x, excerpt.pv, PV)
    if excerpt.sp is not None:
        trend.add("SP", x, excerpt.sp, SP)
    trend.add("OP", x, excerpt.op, OP)
    plot = Figure("PV against OP", 320, {"xaxis": {"title": label(op_title)}, "yaxis": {"title": label(pv_title)}})
    style = {"mode": "lines+markers", "line": {"color": "#a9c4dd", "width": 1}, "marker": {"color": BLUE, "size": 3}}
    plot.add("", plot.column(excerpt.op), excerpt.pv, style, hovertemplate=f"OP %{{x:.5~g}}, PV {VALUE}")
    return trend, plot


def history_chart(
    title: str,
    times: Sequence[float],
    values: Sequence[float | None],
    axis: TimeAxis,
    intervals: Sequence[tuple[float, float]] = (),
) -> Figure:
    """One figure over time: joined points or, where `intervals` are given, points with bars."""
    layout = {
        "xaxis": axis.layout() | {"nticks": 5},
        "yaxis": {"rangemode": "tozero", "nticks": 5},
        "margin": {"l": 40, "r": 14, "t": 8, "b": 26},
        "showlegend": False,
    }
    figure = Figure(title, 160, layout)
    if intervals:
        x = axis.column(figure, np.repeat(times, 3))
        bars = {"line": {"color": BLUE, "width": 1.5}, "hoverinfo": "skip", "hovertemplate": None}
        figure.add("", x, np.c_[intervals, np.full(len(times), np.nan)].ravel(), bars)
    style = POINTS | ({} if intervals else PV | {"mode": "lines+markers"})
    figure.add("", axis.column(figure, times), np.array(values, float), style, hovertemplate="%{x}: %{y:.3~g}")
    return figure


def frequency_chart(estimate: Estimate) -> Figure | None:
    """The model's gain and phase against what the data shows in each octave, with the model's shape set free."""
    if not estimate.measured:
        return None
    points = estimate.measured
    at = np.array([point.frequency for point in points])
    errors = np.array([point.error for point in points])
    w = np.geomspace(at.min() / 4, 2 * at.max(), 120)
    response = estimate.model.frequency_response(w)
    gain, phase = np.abs(response), np.unwrap(np.angle(response * np.sign(estimate.model.gain)))
    frequency = {
        "title": "Frequency, rad/s",
        "type": "log",
        "hoverformat": ".3~g",
        "exponentformat": "none",
        "dtick": "D2",
    }
    figure = _pv_over_op("Measured and modelled frequency response", 340, frequency, "Gain", "Phase, °")
    figure.layout["yaxis"] |= {"type": "log", "domain": [0.54, 1], "dtick": "D2"}
    figure.layout["yaxis2"] |= {"domain": [0, 0.46]}
    x, x_points, x_bars = figure.column(w), figure.column(at), figure.column(np.repeat(at, 3))
    gains = np.abs(estimate.model.frequency_response(at)) * [point.gain for point in points]
    phases = np.degrees(np.interp(at, w, phase) + [point.phase for point in points])
    marks = POINTS | {"marker": {"color": ORANGE, "size": 7}}
    bar = {"line": {"color": ORANGE, "width": 1.3}, "hoverinfo": "skip", "hovertemplate": None, "showlegend": False}
    for axis, line, values, ends in (
        ("y", gain, gains, (gains / (1 + errors), gains * (1 + errors))),
        ("y2", np.degrees(phase), phases, (phases - np.degrees(errors), phases + np.degrees(errors))),
    ):
        figure.add("Model", x, line, REFINED, yaxis=axis, showlegend=axis == "y")
        figure.add("", x_bars, np.c_[ends[0], ends[1], np.full(len(at), np.nan)].ravel(), bar, yaxis=axis)
        figure.add("Measured, with 95% bounds", x_points, values, marks, yaxis=axis, showlegend=axis == "y")
    return figure
