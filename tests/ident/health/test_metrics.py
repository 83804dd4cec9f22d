import pickle
from dataclasses import replace

import numpy as np
import pytest

from ident.health.assess import assess
from ident.health.harris import harris_curve, with_harris
from ident.loop import LoopFacts, Range
from ident.signals.facts import with_facts
from ident.signals.record import Mode, Record
from tests.ident.health.plant import (
    DAY,
    FACTS,
    HOUR,
    SCAN,
    by_day,
    compressed,
    examine,
    simulate,
    sine,
    steps,
    sticky,
    wander,
)


def test_figures_of_a_record_built_by_hand():
    n = 10 * HOUR
    pv, op, mode = 100 + sine(72, 4, n), 50 + sine(72, 5, n), np.full(n, Mode.AUTO)
    pv[:HOUR] = np.nan
    mode[HOUR : 2 * HOUR], op[HOUR : 2 * HOUR] = Mode.MANUAL, 50
    op[9 * HOUR :] = 100
    record = Record(0.0, SCAN, pv, op, np.full(n, 100.0), mode, np.ones(n, bool))
    figures = assess(with_facts(record, FACTS), LoopFacts(Range(0, 200), Range(0, 100)), 0, DAY).figures
    assert figures.covered_s == 36000
    assert (figures.good_share, figures.automatic_share, figures.limit_share) == pytest.approx((0.9, 8 / 9, 1 / 9))
    assert figures.error_spread_pct == pytest.approx(2 / np.sqrt(2))
    assert figures.iae_pct == pytest.approx(2 * 2 / np.pi, rel=1e-3)
    assert figures.travel_pct_per_h == pytest.approx((70 * 20 + 50) / 9, rel=1e-3)
    assert figures.reversals_per_h == pytest.approx(140 / 9, abs=0.12)
    assert (figures.interventions, figures.compression) == (2, 1)


def test_interventions_are_mode_changes_moves_and_setpoint_steps():
    hand = steps(4 * HOUR, (100, 0), (200, 1), (202, 2), (300, 0), (400, np.nan), rest=np.nan)
    record = simulate(manual=hand, sp=steps(4 * HOUR, (1000, 2)))
    assert by_day(record)[0].figures.interventions == 5
    assert by_day(simulate(sp=sine(500)))[0].figures.interventions == 0


@pytest.mark.parametrize("pole", [0.5, 0.9, 0.97])
@pytest.mark.parametrize("delay", [0, 3, 11, 17])
def test_harris_index_of_an_autoregressive_error(pole, delay):
    """The first d + 1 terms of the impulse response hold 1 - pole^(2 (d + 1)) of the variance."""
    error = np.convolve(np.random.default_rng(1).standard_normal(60000), pole ** np.arange(300), "valid")
    curve = harris_curve(error, np.ones(len(error), bool), 2.0)
    index = np.interp(2.0 * delay, curve.dead_times, curve.indices)
    assert index == pytest.approx(1 - pole ** (2 * (delay + 1)), abs=0.025)


@pytest.mark.parametrize("gain", [0.1, 0.4, 1.0, 1.6])
def test_harris_index_of_integral_control_against_a_random_walk(gain):
    """With one scan from OP to PV the closed loop's pole is 1 - gain; a gain of 1 is minimum-variance control."""
    n = 20000
    load, pv, op = np.cumsum(0.05 * np.random.default_rng(2).standard_normal(n)), np.zeros(n), np.zeros(n)
    for k in range(1, n):
        pv[k] = op[k - 1] + load[k]
        op[k] = op[k - 1] - gain * pv[k]
    pv[5000:6000] = np.nan
    record = Record(0.0, 1.0, 50 + pv, 50 + op, np.full(n, 50.0), np.full(n, Mode.AUTO), np.ones(n, bool))
    figures = with_harris(assess(with_facts(record, FACTS), FACTS, 0, DAY), 0.0)
    assert figures.harris == pytest.approx(1 - (1 - gain) ** 2, abs=0.02)
    assert ("nearly all noise" in figures.harris_note) == (gain == 1)


@pytest.mark.parametrize("sp", [steps(12 * HOUR, (2000, 8), (6000, 0)), wander(4, 200, 12 * HOUR, 5)])
def test_setpoint_moves_do_not_count_against_the_harris_index(sp):
    load = wander(0.3, 20, 12 * HOUR)
    resting, moved = (examine(simulate(12 * HOUR, load=load, sp=each)).days[0].harris for each in (0.0, sp))
    assert moved == pytest.approx(resting, abs=0.1)


def test_an_offset_counts_against_the_harris_index():
    error = 2 + np.random.default_rng(3).standard_normal(20000)
    assert harris_curve(error, np.ones(len(error), bool), 1.0).indices[3] == pytest.approx(1 / 5, abs=0.02)


def test_harris_says_when_it_is_assumed_void_or_missing():
    assumed, void, short = (examine(r).days[0] for r in (simulate(), compressed(simulate(), 5), simulate(100)))
    assert assumed.harris > 0.8
    assert "assumed to be 15 s" in assumed.harris_note
    assert (void.harris, short.harris) == (None, None)
    assert "one PV in 5.0 scans" in void.harris_note
    assert "needs 300 scans" in short.harris_note


def test_an_assessment_is_small():
    assert len(pickle.dumps(by_day(simulate(24 * HOUR))[0])) < 2000
    assert len(pickle.dumps(by_day(sticky(24 * HOUR))[0])) < 12000


@pytest.mark.parametrize("n", [1, 2, 3, 7, 16, 40, 400])
@pytest.mark.parametrize("spoil", ["none", "no_sp", "all_bad", "half_bad", "zeros", "bad_sp", "huge"])
@pytest.mark.filterwarnings("error")
def test_poor_data_gives_figures_and_no_invented_fault(n, spoil):
    record = simulate(n, start=DAY - SCAN)  # the first day holds one sample
    changes = {
        "none": {},
        "no_sp": {"sp": None},
        "all_bad": {"pv": np.full(n, np.nan)},
        "half_bad": {"op": np.where(np.arange(n) % 2, np.nan, record.op)},
        "zeros": {"pv": np.zeros(n), "op": np.zeros(n), "sp": None},
        "bad_sp": {"sp": np.full(n, np.nan)},
        "huge": {"pv": record.pv * 1e12, "sp": record.sp * 1e12},
    }
    diagnosis = examine(replace(record, **changes[spoil]), LoopFacts())
    assert sum(day.covered_s for day in diagnosis.days) == n * SCAN
    assert all(np.isfinite(v) for day in diagnosis.days for v in vars(day).values() if isinstance(v, float))
    assert {finding.code for finding in diagnosis.findings} <= {"bad_data", "saturation"}
