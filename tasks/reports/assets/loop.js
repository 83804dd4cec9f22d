// A loop's page: charts drawn as they come into view, the switch between tuning levels, and the loop's place in the fleet.
(() => {
  "use strict";
  const all = (selector) => [...document.querySelectorAll(selector)];
  const charts = all(".chart");
  let level = "normal";

  const AXIS = {
    gridcolor: "#edf0f3", linecolor: "#c3cbd3", showline: true, zeroline: false, automargin: true,
    exponentformat: "e", separatethousands: false,
  };
  const DATES = {
    hoverformat: "%-d %b %Y %H:%M:%S",
    tickformatstops: [
      { dtickrange: [null, 59e3], value: "%H:%M:%S\n%-d %b" },
      { dtickrange: [60e3, 86399e3], value: "%H:%M\n%-d %b" },
      { dtickrange: [864e5, null], value: "%-d %b\n%Y" },
    ],
  };
  const LAYOUT = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#55616e" },
    margin: { l: 56, r: 10, t: 26, b: 26 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { bgcolor: "#fff", bordercolor: "#c3cbd3", font: { color: "#1c2530" } },
  };
  // The buttons are named one by one, because Plotly's own set can send a chart to its cloud.
  const CONFIG = { displaylogo: false, showTips: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };

  // A column is base-64 floats. With an origin it holds seconds on the plant's clock, which Plotly is given as
  // text so that the reader's own time zone plays no part.
  const stamp = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 23).replace("T", " ");
  function decode({ floats, origin }) {
    const values = new Float32Array(Uint8Array.from(atob(floats), (letter) => letter.charCodeAt(0)).buffer);
    if (origin === undefined) return values;
    return Array.from(values, (value) => (Number.isNaN(value) ? null : stamp(origin + value)));
  }

  const shown = (trace) => !trace.meta?.level || trace.meta.level === level;

  function draw(chart) {
    if (chart.layout || !chart.clientWidth) return;
    const figure = JSON.parse(chart.nextElementSibling.textContent);
    const columns = figure.columns.map(decode);
    const data = figure.data.map((trace) => ({ ...trace, x: columns[trace.x], y: columns[trace.y], visible: shown(trace) }));
    const layout = { ...structuredClone(LAYOUT), ...figure.layout, width: chart.clientWidth };
    for (const name of Object.keys(layout).filter((key) => /^[xy]axis/.test(key))) {
      const { title, ...axis } = layout[name];
      layout[name] = { ...AXIS, ...(axis.type === "date" ? DATES : {}), ...axis };
      if (title) layout[name].title = { text: title, standoff: 8, font: { size: 12 } };
    }
    Plotly.newPlot(chart, data, layout, { ...CONFIG, displayModeBar: chart.clientWidth > 500 && "hover" });
    chart.dispatchEvent(new Event("drawn"));
    if (chart.id === "trend-chart") {
      chart.on("plotly_relayout", (change) => Object.keys(change).some((key) => key.startsWith("xaxis")) && rescale(chart));
    }
    chart.on("plotly_click", ({ points }) => {
      const target = points.map((point) => document.getElementById(point.customdata)).find(Boolean);
      for (const details of all("details")) details.open ||= details.contains(target ?? null);
      target?.scrollIntoView({ block: "center" });
    });
  }

  // PV and OP fill their plots for the time in view, so that one spike or shutdown does not flatten all the rest.
  function rescale(trend) {
    const [from, to] = trend.layout.xaxis.range; // numbers, or dates in a spelling that sorts
    const ranges = {};
    for (const [axis, name] of [["y", "yaxis"], ["y2", "yaxis2"]]) {
      const values = trend.data
        .filter((trace) => (trace.yaxis ?? "y") === axis)
        .flatMap(({ x, y }) => [...y].filter((value, i) => x[i] >= from && x[i] <= to && !Number.isNaN(value)));
      const low = Math.min(...values);
      const high = Math.max(...values);
      if (high > low) ranges[`${name}.range`] = [low - (high - low) / 20, high + (high - low) / 20];
    }
    Plotly.relayout(trend, ranges);
  }

  function fit() {
    for (const chart of charts) {
      const width = chart.clientWidth;
      if (chart.layout && width && width !== chart.layout.width) Plotly.relayout(chart, { width });
    }
  }

  function choose(chosen) {
    level = chosen;
    for (const element of all("[data-level]")) element.hidden = element.dataset.level !== level;
    for (const row of all("[data-mark]")) row.classList.toggle("chosen", row.dataset.mark === level);
    for (const button of all("[data-choose]")) button.setAttribute("aria-pressed", button.dataset.choose === level);
    for (const chart of charts.filter((each) => each.data?.some((trace) => trace.meta?.level))) {
      Plotly.restyle(chart, { visible: chart.data.map(shown) });
    }
  }

  function zoom(link) {
    const trend = document.getElementById("trend-chart");
    if (!trend) return;
    draw(trend);
    Plotly.relayout(trend, { "xaxis.range": JSON.parse(link.dataset.zoom) });
    trend.scrollIntoView({ block: "center" });
  }

  // A loop's page is rewritten only when the loop changes. What depends on the other loops comes with every run.
  for (const [id, html] of Object.entries(window.standings?.[document.body.dataset.page] ?? {})) {
    document.getElementById(id).innerHTML = html;
  }
  for (const button of all("[data-choose]")) button.addEventListener("click", () => choose(button.dataset.choose));

  // Plotly takes a moment to load, and the verdict and the settings do not wait for it.
  addEventListener("DOMContentLoaded", () => {
    const observer = new IntersectionObserver(
      (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
      { rootMargin: "400px" },
    );
    charts.forEach((chart) => observer.observe(chart));
    for (const link of all("[data-zoom]")) {
      link.addEventListener("click", (event) => {
        event.preventDefault();
        zoom(link);
      });
    }
    addEventListener("resize", fit);
    addEventListener("beforeprint", () => {
      document.documentElement.classList.add("printing");
      fit();
      charts.forEach(draw);
    });
    addEventListener("afterprint", () => {
      document.documentElement.classList.remove("printing");
      fit();
    });
  });
})();
