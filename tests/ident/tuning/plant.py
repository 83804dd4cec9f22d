"""A loop stepped through time, and a historian: a check on `ident.tuning` that shares none of its methods."""

import numpy as np
from scipy import signal

from ident.loop import LoopFacts, Storage
from ident.signals.facts import with_facts
from ident.signals.record import Mode, Record


def run_loop(model, pid, sp, load, step, *, noise=0.0, weight=1.0, d_on_pv=True, pv_filter=0.0, limits=None, **events):
    """PV and OP. Events: `retune=(index, pid)`, `manual=(first, stop, move)`, `feedforward=array`, `gap=width`."""
    a, b, c, *_ = signal.cont2discrete(signal.tf2ss(model.num, model.den), step)
    lag, n = round(model.delay / step), len(sp)
    noise = noise * np.random.default_rng(events.get("seed", 0)).standard_normal(n)
    feedforward, (first, stop, move) = events.get("feedforward", np.zeros(n)), events.get("manual", (0, 0, 0))
    low, high = limits or (-np.inf, np.inf)
    pv, op, x = np.zeros(n), np.zeros(n), np.zeros(len(a))
    seen = reset = derivative = last = 0.0
    for k in range(n):
        pv[k] = c[0] @ x + noise[k]
        seen += (pv[k] - seen) * step / (pv_filter + step)
        error, moved = sp[k] - seen, (0 if d_on_pv else sp[k]) - seen
        if abs(error) < events.get("gap", 0):
            error = 0.0
        if k == events.get("retune", [-1])[0]:
            reset += (pid.kc - events["retune"][1].kc) * (error - (1 - weight) * sp[k])
            pid = events["retune"][1]
        derivative = (pid.tf * derivative + pid.kc * pid.td * (moved - last)) / (pid.tf + step)
        last = moved
        reset += pid.kc * error * step / pid.ti if pid.ti else 0
        wanted = pid.kc * (error - (1 - weight) * sp[k]) + reset + derivative + feedforward[k]
        op[k] = op[first - 1] + move if first <= k < stop else min(max(wanted, low), high)
        reset += op[k] - wanted
        x = a @ x + b[:, 0] * (op[k - lag] + load[k - lag] if k >= lag else 0.0)
    return pv, op


def on_change(values, deadband):
    held, stored = values.copy(), np.ones(len(values), bool)
    for k in range(1, len(values)):
        if abs(values[k] - held[k - 1]) <= deadband:
            held[k], stored[k] = held[k - 1], False
    return held, stored


def compressed(values, tolerance):
    kept = [0]
    for k in range(2, len(values)):
        chord = np.linspace(values[kept[-1]], values[k], k - kept[-1] + 1)
        if np.abs(values[kept[-1] : k + 1] - chord).max() > tolerance:
            kept.append(k - 1)
    kept.append(len(values) - 1)
    every = np.arange(len(values))
    return np.interp(every, kept, values[kept]), np.isin(every, kept)


def log(pv, op, sp, period, *, storage=Storage.EVERY_SCAN, tolerance=0.0, manual=None):
    stored = np.ones(len(pv), bool)
    if storage is not Storage.EVERY_SCAN:
        keep = on_change if storage is Storage.ON_CHANGE else compressed
        (pv, stored), (op, _) = keep(pv, tolerance), keep(op, tolerance)
    mode = np.where(np.zeros(len(pv), bool) if manual is None else manual, Mode.MANUAL, Mode.AUTO)
    return with_facts(
        Record(1.7e9, period, pv + 200, op + 50, sp + 200, mode, stored, storage, tolerance * (not stored.all())),
        LoopFacts(),
    )
