// One PID on a linear model with exact dead time: stability, peaks, margins and step responses.
// It follows ident/tuning (nyquist.py, proof.py, simulation.py and forms.py), and a browser test holds it to them.
// A model is {num, den, delay, poles}, a PID is {kc, ti, td, tf}, and a complex number is [re, im].
window.linear = (() => {
  "use strict";
  const { PI, abs, atan2, cos, exp, hypot, log, log10, max, min, sin, sqrt } = Math;
  const PER_DECADE = 100;
  const BLUR = 0.5; // radians of dead-time phase between two frequencies, beyond which the curve cannot be followed
  const LIGHT_DAMPING = 0.2; // a resonance below this is too narrow for a logarithmic grid
  const DAMPING = 5; // nepers over a simulation's duration
  const CROSSOVER_TIMES = 40; // a well-damped loop has long settled after this many times 1/crossover
  const DIED_OUT = 0.01; // of the error may lie in the second half of the horizon
  const MOST_POINTS = 16384;

  const times = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
  const over = ([a, b], [c, d]) => [(a * c + b * d) / (c * c + d * d), (b * c - a * d) / (c * c + d * d)];
  const plus = ([a, b], [c, d]) => [a + c, b + d];
  const size = ([a, b]) => hypot(a, b);
  const angle = ([a, b]) => atan2(b, a);
  const distance = ([a, b]) => hypot(1 + a, b); // from -1
  const turn = (radians) => radians - 2 * PI * Math.floor(radians / (2 * PI));
  const spaced = (low, high, count) => Array.from({ length: count }, (_, i) => low + ((high - low) * i) / (count - 1));
  const spread = (low, high, count) => spaced(log(low), log(high), count).map(exp);
  const polynomial = (coefficients, s) => coefficients.reduce((sum, c) => plus(times(sum, s), [c, 0]), [0, 0]);

  function process({ num, den, delay }, s) {
    const decay = exp(-delay * s[0]);
    return times(over(polynomial(num, s), polynomial(den, s)), [decay * cos(delay * s[1]), -decay * sin(delay * s[1])]);
  }

  function controller({ kc, ti, td, tf }, s, { proportional = 1, derivative = 1 } = {}) {
    const integral = ti ? over([1 / ti, 0], s) : [0, 0];
    const rate = over(times([derivative * td, 0], s), [tf * s[0] + 1, tf * s[1]]);
    return times([kc, 0], plus(plus([proportional, 0], integral), rate));
  }

  const loopAt = (model, pid, w) => times(controller(pid, [0, w]), process(model, [0, w]));
  const lags = (model) => model.poles.map(size).filter(Boolean).map((pole) => 1 / pole);

  // The controller that typed numbers make.
  function fromTyped({ proportional, integral, derivative }, form) {
    const gain = form.band ? 100 / proportional : proportional;
    let ti = integral ? (form.integralIsRate ? form.integralSeconds / integral : form.integralSeconds * integral) : null;
    let td = derivative * form.derivativeSeconds;
    if (form.algorithm === "parallel") [ti, td] = [ti && ti * gain, td / gain];
    const [kc, tf] = [gain * form.scale, form.filterRatio * td];
    if (form.algorithm !== "series") return { kc, ti, td, tf };
    if (!ti || !td) return { kc, ti, td: td - tf, tf };
    const total = ti + td - tf;
    return { kc: (kc * total) / ti, ti: total, td: (ti * td) / total - tf, tf };
  }

  // Frequencies around every corner and crossover of the first model's loop, and every model's resonances.
  function grid(models, pid) {
    const [model] = models;
    const lead = model.num.length > 1 ? abs(model.num.at(-2) / model.num.at(-1)) : 0;
    const corners = [model.delay, ...lags(model), lead, pid.ti, pid.td, pid.tf].filter(Boolean).map((time) => 1 / time);
    if (!corners.length) corners.push(1);
    const coarse = spread(min(...corners) * 1e-8, max(...corners) * 1e8, 100);
    const above = coarse.map((w) => size(loopAt(model, pid, w)) > 1);
    const marks = [...corners, ...coarse.filter((_, i) => above[i - 1] === !above[i] || above[i + 1] === !above[i])];
    const poles = models.flatMap((each) => each.poles);
    const [least, high] = [min(...marks) / 10, max(...marks) * 30];
    const low = max(min(min(...poles.map(size).filter(Boolean)) / 5, least), least * 1e-5);
    const resonances = poles
      .filter((pole) => pole[1] > 0 && abs(pole[0]) < LIGHT_DAMPING * size(pole))
      .flatMap((pole) =>
        spaced(-1.45, 1.45, PER_DECADE / 2).map((phase) => size(pole) * exp(max(abs(pole[0]) / size(pole), 1e-6) * Math.tan(phase))),
      );
    const tail = spread(low * 1e-10, low, 21).slice(0, -1);
    const main = spread(low, high, Math.floor(PER_DECADE * log10(high / low)) + 2);
    return [...new Set([...tail, ...main, ...resonances])].sort((a, b) => a - b);
  }

  // The Nyquist curve. Where dead time blurs it, it passes every phase: take the worst.
  function curve(model, pid, w) {
    const blurred = w.map((each, i) => i > 0 && model.delay * (each - w[i - 1]) > BLUR);
    const points = w.map((each, i) => (blurred[i] ? [-size(loopAt(model, pid, each)), 0] : loopAt(model, pid, each)));
    const poles = model.poles.reduce((sum, pole) => sum + (size(pole) ? pole[0] > 1e-12 * size(pole) : 0.5), 0);
    return { w, points, blurred, turns: poles + (pid.ti ? 0.5 : 0), fromRest: !pid.ti && model.den.at(-1) !== 0 };
  }

  // The Nyquist criterion, with the loop's gain multiplied by `factor`.
  function isStable({ points, blurred, turns }, factor = 1) {
    const from = points.map(([a, b]) => [1 + factor * a, factor * b + 0]);
    let turned = angle(from.at(-1)) - angle(from[0]);
    for (let i = 1; i < from.length; i++) {
      const [[a, b], [c, d]] = [from[i - 1], from[i]];
      if (blurred[i] && c <= 0) return false;
      if (b >= 0 !== d >= 0 && (b * c - a * d) * (b - d) < 0) turned += b >= 0 ? 2 * PI : -2 * PI;
    }
    return turns - turned / PI < 0.25;
  }

  // |L| wherever the curve meets the negative axis, and the phase that is left wherever it meets the unit circle.
  function crossings({ w, points, blurred, fromRest }) {
    const logs = points.map(([a, b]) => [log(hypot(a, b) + 1e-300), atan2(-b, -a)]);
    const gains = points.filter((_, i) => blurred[i]).map(size);
    const circle = [];
    if (fromRest && points[0][0] < 0) gains.push(size(points[0]));
    for (let i = 0; i + 1 < w.length; i++) {
      const [level, phase] = logs[i];
      const [rise, swing] = [logs[i + 1][0] - level, turn(logs[i + 1][1] - phase + PI) - PI];
      const [axis, unit] = [-phase / swing, -level / rise];
      if (!blurred[i] && !blurred[i + 1] && axis > 0 && axis <= 1) gains.push(exp(level + axis * rise));
      if (unit > 0 && unit <= 1) circle.push({ w: w[i] * (w[i + 1] / w[i]) ** unit, lag: turn(phase + unit * swing) });
    }
    return { gains, circle };
  }

  // Ms and Mt. A loop near instability has a peak narrower than the grid, so look closer.
  function peaks(model, pid, { w, points, blurred }) {
    const distances = points.map(distance);
    const i = distances.indexOf(min(...distances));
    const close = i > 0 && blurred[i + 1] === false ? spaced(w[i - 1], w[i + 1], 81) : [];
    const all = [...points, ...close.map((each) => loopAt(model, pid, each))];
    const sensitivity = all.map((point) => 1 / distance(point));
    const [ms, mt] = [max(...sensitivity), max(...all.map((point, k) => size(point) * sensitivity[k]))];
    return { ms: max(ms, 1), mt, frequency: [...w, ...close][sensitivity.indexOf(ms)] };
  }

  // The real signal with this one-sided spectrum, whose length is a power of two and one more.
  function inverseFourier(spectrum) {
    const n = 2 * (spectrum.length - 1);
    const [re, im] = [new Float64Array(n), new Float64Array(n)];
    for (let i = 0, j = 0; i < n; i++) {
      [re[j], im[j]] = i <= n / 2 ? spectrum[i] : [spectrum[n - i][0], -spectrum[n - i][1]];
      for (let bit = n >> 1; bit && !((j ^= bit) & bit); bit >>= 1); // counts with its bits reversed
    }
    for (let half = 1; half < n; half *= 2) {
      for (let k = 0; k < half; k++) {
        const [c, s] = [cos((PI * k) / half), sin((PI * k) / half)];
        for (let i = k, j = k + half; i < n; i += 2 * half, j += 2 * half) {
          const [a, b] = [c * re[j] - s * im[j], c * im[j] + s * re[j]];
          [re[j], im[j], re[i], im[i]] = [re[i] - a, im[i] - b, re[i] + a, im[i] + b];
        }
      }
    }
    return re.map((value) => value / n);
  }

  // A stable transfer function's step response, by a Fourier series for the Bromwich integral.
  function stepResponse(transfer, duration, points) {
    const spectrum = Array.from({ length: points + 1 }, (_, k) => {
      const s = [DAMPING / duration, (PI * k) / duration];
      return over(times(transfer(s), [(1 + cos((PI * k) / points)) / 2, 0]), s);
    });
    const damped = inverseFourier(spectrum).slice(0, points);
    return damped.map((value, i) => (value * exp((DAMPING * i) / points) * points) / duration);
  }

  const closed = (model, pid, s, forward) => over(forward, plus([1, 0], times(controller(pid, s), process(model, s))));

  // The integrated error is exactly ti/kc, so only the lobes on the far side of the set-point need simulating.
  function loadError(model, pid, slow, fast) {
    let [duration, iae] = [CROSSOVER_TIMES / slow + 2 * model.delay, Infinity];
    for (let tries = 0; tries < 6; tries++, duration *= 3) {
      const points = min(max(2 ** Math.ceil(Math.log2(4 * duration * fast)), 256), MOST_POINTS);
      const error = stepResponse((s) => closed(model, pid, s, process(model, s)), duration, points);
      const lobes = (part) => (part.reduce((sum, value) => sum + max(-Math.sign(pid.kc) * value, 0), 0) * duration) / points;
      iae = pid.ti / abs(pid.kc) + 2 * lobes(error);
      if (lobes(error.slice(points / 2)) < DIED_OUT * iae) break;
    }
    return iae;
  }

  // The first model is the best. Figures without limit are Infinity, and an unstable loop has none.
  function check(models, pid) {
    const [model] = models;
    const w = grid(models, pid);
    const curves = models.map((each) => curve(each, pid, w));
    if (!isStable(curves[0])) return { stable: false };
    const every = curves.map((each, i) => (isStable(each) ? peaks(models[i], pid, each) : { ms: Infinity, mt: Infinity }));
    const { gains, circle } = crossings(curves[0]);
    const pace = 1 / (max(model.delay, ...lags(model)) || 1);
    const last = circle.at(-1)?.w;
    const fast = last ? max(last, min(every[0].frequency, 10 * last)) : 4 * pace;
    return {
      stable: true,
      ms: every[0].ms,
      worstMs: max(...every.map(({ ms }) => ms)),
      worstMt: max(...every.map(({ mt }) => mt)),
      gainMargin: 1 / max(0, ...gains.filter((gain) => gain < 1)),
      gainReductionMargin: min(...gains.filter((gain) => gain > 1)),
      phaseMargin: (min(...circle.map(({ lag }) => min(lag, 2 * PI - lag))) * 180) / PI,
      delayMargin: size(curves[0].points.at(-1)) >= 1 ? 0 : min(...circle.map((each) => each.lag / each.w)),
      iae: pid.ti ? loadError(model, pid, circle[0]?.w ?? pace, 2 * fast) : Infinity,
    };
  }

  // OP's jitter for each unit of white noise on PV, in a controller that runs every `step` seconds.
  function noiseGain({ kc, td, tf }, step) {
    const [kick, memory] = [td / (tf + step), tf / (tf + step)];
    return abs(kc) * sqrt((1 + kick) ** 2 + (kick ** 2 * (1 - memory)) / (1 + memory));
  }

  // A stable loop's answers to a set-point step of one PV unit and to a load step of one OP unit.
  function responses(model, pid, { duration, pOnPv, dOnPv }) {
    const [points, every] = [2048, 8]; // which keeps the smoothing of jumps well within one sample
    const forward = (s) => controller(pid, s, { proportional: +!pOnPv, derivative: +!dOnPv });
    const trace = (path) =>
      Array.from(stepResponse((s) => closed(model, pid, s, path(s)), duration, points))
        .filter((_, i) => i % every === 0)
        .fill(0, 0, 1);
    return {
      time: spaced(0, duration, points / every + 1).slice(0, -1),
      setpointPv: trace((s) => times(forward(s), process(model, s))),
      setpointOp: trace(forward),
      loadPv: trace((s) => process(model, s)),
      loadOp: trace((s) => times([-1, 0], times(controller(pid, s), process(model, s)))),
    };
  }

  // [low, high]: the factors on the process gain between which the loop is stable. Null if there are none.
  function stableGains(model, pid) {
    const nyquist = curve(model, pid, grid([model], pid));
    const edges = [0, ...crossings(nyquist).gains.map((gain) => 1 / gain).sort((a, b) => a - b), Infinity];
    const ranges = edges.slice(1).map((high, i) => [edges[i], high]);
    const inside = ([low, high]) => (low && high < Infinity ? sqrt(low * high) : low ? 2 * low : min(high / 2, 1));
    const present = ranges.filter(([low, high]) => low < 1 && high >= 1);
    // Each crossing beyond the first few is one more turn of the dead time, and only adds unstable poles.
    return [...present, ...ranges.slice(0, 4)].find((range) => isStable(nyquist, inside(range))) ?? null;
  }

  return { check, fromTyped, noiseGain, responses, spaced, stableGains };
})();
