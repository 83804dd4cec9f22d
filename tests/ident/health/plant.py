"""A small loop simulator with faults, for the health tests."""

from dataclasses import replace

import numpy as np

from ident.health.assess import assess
from ident.health.findings.diagnose import diagnose
from ident.health.view import view_loop
from ident.loop import LoopFacts, Range, Storage
from ident.signals.facts import with_facts
from ident.signals.record import Mode, Record

SCAN = 5.0
HOUR = 720  # scans
DAY = 86400.0
FACTS = LoopFacts(Range(0, 100), Range(0, 100))
LEVEL = {"lag": None, "gain": 0.01, "kc": 3.0, "ti": 120}


def simulate(
    n=4 * HOUR, *, gain=1.0, lag=6, delay=3, kc=0.5, ti=7, sp=0.0, load=0.0, band=0.0, jump=0.0, manual=None,
    frozen=None, clamp=100.0, noise=0.05, seed=0, start=0.0,
):  # fmt: skip
    """A PI loop around 50% with times in scans; no `lag` makes a level. OP is by hand where `manual` is not NaN.

    The valve lets go when OP has crossed `band` since a reversal, and then makes up `jump` of that.
    """
    sp, load = np.broadcast_to(sp, n).tolist(), np.broadcast_to(load, n).tolist()
    hand = np.full(n, np.nan) if manual is None else manual
    hiss = (noise * np.random.default_rng(seed).standard_normal(n)).tolist()
    pole = np.exp(-1 / lag) if lag else 1.0
    pv, op, flow = [0.0] * n, [0.0] * n, [0.0] * (n + delay)
    state = reset = position = 0.0
    for k, by_hand in enumerate(hand.tolist()):
        pv[k] = pv[k - 1] if frozen and frozen[0] <= k < frozen[1] else state + hiss[k]
        error = sp[k] - pv[k]
        wanted = kc * error * (1 + 1 / ti) + reset if np.isnan(by_hand) else by_hand
        op[k] = min(max(wanted, -50.0), clamp - 50)
        reset = op[k] - kc * error
        if abs(op[k] - position) > band / 2:
            position = op[k] - np.sign(op[k] - position) * (band / 2 - jump)
        flow[k + delay] = position + load[k]
        state = pole * state + gain * (1 - pole if lag else 1) * flow[k]
    mode = np.where(np.isnan(hand), Mode.AUTO, Mode.MANUAL)
    return Record(start, SCAN, 50 + np.array(pv), 50 + np.array(op), 50 + np.array(sp), mode, np.ones(n, bool))


def steps(n, *moves, rest=0.0):
    """A signal that takes each (scan, value) in turn."""
    signal = np.full(n, rest)
    for at, value in moves:
        signal[at:] = value
    return signal


def sine(period, amplitude=3.0, n=4 * HOUR):
    return amplitude * np.sin(2 * np.pi * np.arange(n) / period)


def wander(size, memory, n=4 * HOUR, seed=1):
    kernel = np.exp(-np.arange(5 * memory) / memory)
    signal = np.convolve(np.random.default_rng(seed).standard_normal(n + len(kernel) - 1), kernel, "valid")
    return size * signal / signal.std()


def sticky(n=4 * HOUR, **changes):
    return simulate(n, **{"band": 4, "jump": 1.5, "load": 0.7} | changes)


def on_change(record, deadband):
    """The record as a historian with a deadband on PV keeps it."""
    pv, stored = record.pv.copy(), np.ones(len(record), bool)
    for k in range(1, len(pv)):
        if abs(pv[k] - pv[k - 1]) <= deadband:
            pv[k], stored[k] = pv[k - 1], False
    return replace(record, pv=pv, pv_stored=stored, storage=Storage.ON_CHANGE)


def compressed(record, every):
    stored = np.arange(len(record)) % every == 0
    pv = np.interp(record.time, record.time[stored], record.pv[stored])
    return replace(record, pv=pv, pv_stored=stored, storage=Storage.COMPRESSED)


def spiky(record, size, seed=2):
    """Spikes on PV in one scan of 200, which kick OP too."""
    rng = np.random.default_rng(seed)
    spikes = size * rng.standard_normal(len(record)) * (rng.random(len(record)) < 0.005)
    return replace(record, pv=record.pv + spikes, op=record.op - 0.5 * spikes)


def view_of(record, facts=FACTS):
    return view_loop(with_facts(record, facts), facts)


def by_day(record, facts=FACTS):
    days = np.arange(record.start // DAY, record.end // DAY + 1) * DAY
    return [
        assess(with_facts(record.between(day - DAY / 4, day + 1.25 * DAY), facts), facts, day, day + DAY)
        for day in days
    ]


def examine(record, facts=FACTS, *rest):
    return diagnose(by_day(record, facts), facts, *rest)


def found(record, facts=FACTS, *rest):
    return {finding.code: finding for finding in examine(record, facts, *rest).findings}


def figure(finding, name):
    return next(figure.value for figure in finding.evidence if figure.name == name)
