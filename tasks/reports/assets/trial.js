// "Try your own settings": reads the typed or dragged numbers, and shows what `linear` makes of them.
(() => {
  "use strict";
  const card = document.getElementById("trial");
  if (!card) return;
  const trial = JSON.parse(document.getElementById("trial-terms").textContent);
  const all = (selector) => [...card.querySelectorAll(selector)];
  const TERMS = ["proportional", "integral", "derivative"];
  const DRAG = 10; // a slider reaches this factor to each side of the recommended number
  const REACH = 1e6; // typed numbers further than this factor from it are beyond the frequencies that are searched
  const DELAYS = 33; // points of each line in the robustness plot
  const ASSUMED = "The data is too slow to show the dead time, so a whole scan is assumed. Faster data may clear them.";
  const field = (term) => card.querySelector(`[name=${term}]`);
  const slider = (term) => card.querySelector(`[data-drags=${term}]`);
  const digits = (value, count = 3) => String(Number(value.toPrecision(count)));

  // A derivative leans harder on the model, so it is checked on a wider set.
  const modelsFor = (pid) => (pid.td ? trial.modelsWithDerivative : trial.models);

  function judge(pid) {
    const figures = linear.check(modelsFor(pid), pid);
    return { pid, ...figures, valveNoise: linear.noiseGain(pid, trial.step) * trial.noise };
  }

  const judged = { running: trial.running && judge(trial.running), recommended: judge(trial.recommended) };
  const base = [judged.running, judged.recommended].find((each) => each?.iae < Infinity);

  const limitless = (text) => (value, each) => (value === Infinity ? "∞" : text(value, each));
  const FIGURES = {
    ms: (value) => value.toFixed(2),
    worstMs: (value) => (value === Infinity ? "unstable" : value.toFixed(2)),
    gainMargin: (value, { gainReductionMargin: fall }) =>
      [value < Infinity && `×${digits(value, 2)}`, fall < Infinity && `÷${digits(fall, 2)}`].filter(Boolean).join(" or ") || "∞",
    phaseMargin: limitless((value) => `${digits(value, 2)}°`),
    delayMargin: limitless((value) => `${digits(value / trial.delayUnit.seconds, 2)} ${trial.delayUnit.name}`),
    iae: limitless((value) => (base ? `${digits(Math.round((100 * value) / base.iae))}%` : "–")),
    valveNoise: (value) => digits(value, 2),
  };

  // A number, or the sentence that says why the text is none.
  function read(term) {
    const text = field(term).value.trim().toLowerCase();
    const name = field(term).dataset.label;
    if (term !== "proportional" && ["", "off"].includes(text)) return 0;
    if (/^[1-9]\d{0,2},\d{3}$/.test(text)) return `${name}: ${text} can be read in two ways. Write it without the comma.`;
    if (!/^(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/.test(text)) return `${name}: type a number, without a sign or a unit.`;
    const value = Number(text.replace(",", "."));
    if (!value) return term === "proportional" ? `${name}: it must be above zero.` : 0;
    const far = Math.abs(Math.log(value / trial.centre[term])) > Math.log(REACH);
    return far ? `${name}: ${text} is too far from what this loop needs to be checked. Check its unit.` : value;
  }

  function verdict({ pid, stable, worstMs, worstMt, valveNoise }) {
    if (!stable) return ["bad", "Unstable.", "Do not use these settings."];
    if (worstMs === Infinity) return ["bad", "Unsafe.", "The loop is unstable on a model that the data allows. Do not use these settings."];
    const [name, peak] = worstMs > trial.peakLimit ? ["Ms", worstMs] : ["Mt", worstMt];
    if (peak > trial.peakLimit) {
      return ["bad", "Unsafe.", `${name} reaches ${peak.toFixed(2)} on a model that the data allows, and the limit is ${trial.peakLimit.toFixed(1)}. The loop would ring.`];
    }
    if (valveNoise > trial.noiseLimit) {
      return ["warn", "Hard on the valve.", `Noise would move OP by ${digits(valveNoise, 2)}, and the limit is ${digits(trial.noiseLimit, 2)}.`];
    }
    if (!pid.ti) return ["warn", "No integral action.", "The loop is robust, but a load leaves an offset."];
    return ["good", "Robust on this loop alone.", "What they do to other loops is not checked."];
  }

  function say(tone, lead, rest) {
    const notice = document.getElementById("trial-verdict");
    notice.className = `notice ${tone}`;
    notice.firstElementChild.textContent = lead;
    notice.lastElementChild.textContent = tone === "bad" && trial.delayAssumed ? `${rest} ${ASSUMED}` : rest;
  }

  function tabulate(whose) {
    const each = judged[whose];
    for (const cell of all(`td[data-whose=${whose}]`)) {
      const { figure } = cell.dataset;
      cell.textContent = each?.stable ? FIGURES[figure](each[figure], each) : each && figure === "ms" ? "unstable" : "–";
    }
  }

  // Each trace's x and y, by the name that its `meta` gives. An unstable loop has no responses to draw.
  function lines({ pid, stable }) {
    const [model] = trial.models;
    const delays = linear.spaced(0, trial.longestDelay, DELAYS);
    const gains = delays.map((delay) => linear.stableGains({ ...model, delay }, pid) ?? []);
    const edge = (side) => gains.map((range) => (range[side] > 0 && range[side] < Infinity ? range[side] : null));
    const x = delays.map((delay) => delay / trial.delayUnit.seconds);
    const found = { stableGains: [[...x, null, ...x], [...edge(1), null, ...edge(0)]] };
    if (!stable) return found;
    const { time, ...traces } = linear.responses(model, pid, trial.simulation);
    for (const [name, y] of Object.entries(traces)) found[name] = [time.map((t) => t / trial.timeUnit), y];
    return found;
  }

  function draw(chart) {
    if (!chart.data) return;
    const points = chart.data.map(({ meta, x, y }) => {
      if (!meta?.whose) return [x, y];
      const each = judged[meta.whose];
      return (each && (each.lines ??= lines(each))[meta.shows]) ?? [[], []];
    });
    Plotly.restyle(chart, { x: points.map(([x]) => x), y: points.map(([, y]) => y) });
  }

  let drawing = 0;
  function update() {
    const typed = Object.fromEntries(TERMS.map((term) => [term, read(term)]));
    const faults = TERMS.filter((term) => typeof typed[term] === "string");
    for (const term of TERMS) field(term).setAttribute("aria-invalid", faults.includes(term));
    judged.yours = faults.length ? null : judge(linear.fromTyped(typed, trial.form));
    say(...(judged.yours ? verdict(judged.yours) : ["warn", "Not checked.", typed[faults[0]]]));
    tabulate("yours");
    cancelAnimationFrame(drawing);
    drawing = requestAnimationFrame(() => all(".chart").forEach(draw));
  }

  // A slider runs from -1 to 1. The derivative's is linear, so that it can be switched off.
  function dragged(term, position) {
    return trial.centre[term] * (term === "derivative" ? 1 + position : DRAG ** position);
  }

  function follow(term) {
    const ratio = read(term) / trial.centre[term];
    if (Number.isNaN(ratio)) return;
    slider(term).value = term === "derivative" ? ratio - 1 : ratio ? Math.log(ratio) / Math.log(DRAG) : trial.form.integralIsRate ? -1 : 1;
  }

  function start(whose) {
    for (const term of TERMS) {
      field(term).value = trial.typed[whose][term] || "off";
      follow(term);
    }
    update();
  }

  for (const term of TERMS) {
    field(term).addEventListener("input", () => (follow(term), update()));
    slider(term).addEventListener("input", () => {
      const value = dragged(term, slider(term).valueAsNumber);
      field(term).value = value ? digits(value) : "off";
      update();
    });
  }
  for (const button of all("[data-start]")) button.addEventListener("click", () => start(button.dataset.start));
  for (const chart of all(".chart")) chart.addEventListener("drawn", () => draw(chart));
  ["running", "recommended"].forEach(tabulate);
  start("recommended");
})();
