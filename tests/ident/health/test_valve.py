from dataclasses import replace

import numpy as np
import pytest

from ident.health.results import Remedy, Symptom
from ident.health.valve.stickslip import stick_slip
from ident.loop import LoopFacts
from ident.signals.record import Mode
from ident.signals.valve import backlash
from tests.ident.health.plant import (
    FACTS,
    HOUR,
    LEVEL,
    by_day,
    compressed,
    examine,
    figure,
    found,
    on_change,
    simulate,
    sine,
    steps,
    sticky,
    view_of,
    wander,
)

N = 4 * HOUR


def symptoms(record):
    return {evidence.symptom for day in by_day(record) for evidence in day.valve if evidence.decided}


@pytest.mark.parametrize("process", [{}, {"lag": 60, "kc": 2, "ti": 40}, LEVEL], ids=["flow", "lag", "level"])
@pytest.mark.parametrize("kept", ["whole", "on_change", "no_setpoint"])
def test_a_limit_cycle_is_found_with_its_band(process, kept):
    record = sticky(8 * HOUR, **process, noise=0.02)
    record = {"whole": record, "on_change": on_change(record, 0.05), "no_setpoint": replace(record, sp=None)}[kept]
    findings = found(record)
    assert set(findings) == {"stiction", "oscillation"}
    assert figure(findings["stiction"], "band") == pytest.approx(3, abs=1)  # the band, less part of the jump
    assert findings["stiction"].action is Remedy.REPAIR


@pytest.mark.parametrize("process", [{"lag": 2, "delay": 1, "kc": 0.1}, LEVEL], ids=["flow", "level"])
def test_straight_strokes_show_stick_slip_under_a_restless_load(process):
    load = 0.7 + wander(0.1, 1500, 12 * HOUR)
    evidence = stick_slip(view_of(sticky(12 * HOUR, load=load, noise=0.02, **process)))
    assert evidence.band == pytest.approx(3, abs=1)
    assert stick_slip(view_of(simulate(12 * HOUR, load=load + sine(300, n=12 * HOUR), **process))) is None


def test_a_sticking_valve_gets_no_tuning_but_a_plot():
    diagnosis = examine(sticky())
    assert "stiction" in diagnosis.withhold_tuning
    assert 100 < len(diagnosis.excerpt.op) <= 250
    assert np.ptp(diagnosis.excerpt.op) > 2
    assert examine(simulate(load=sine(60))).withhold_tuning is None


def test_op_travels_after_a_setpoint_step_until_the_valve_slips():
    record = simulate(HOUR, lag=1, delay=0, kc=0.1, ti=6, band=4, jump=1, sp=steps(HOUR, (300, 1)))
    assert symptoms(record) == {Symptom.IGNORED_STEP}
    assert figure(found(record)["stiction"], "band") == pytest.approx(2, rel=0.25)


def test_a_brief_inferred_manual_does_not_cut_a_standstill():
    record = simulate(HOUR, lag=1, delay=0, kc=0.1, ti=6, band=4, jump=1, sp=steps(HOUR, (300, 1)))
    record.mode[305:315] = Mode.MANUAL
    assert symptoms(replace(record, mode_inferred=True)) == {Symptom.IGNORED_STEP}


@pytest.mark.parametrize("ti", [7, 300], ids=["winds_up", "keeps_travelling"])
def test_a_valve_that_is_stuck_fast(ti):
    findings = found(simulate(band=300, sp=steps(N, (300, 3)), ti=ti))
    assert "stiction" in findings
    assert "frozen_sensor" not in findings


def test_no_flow_behind_an_opening_valve_is_the_valve_and_not_the_meter():
    record = replace(simulate(), pv=np.zeros(N), op=np.linspace(5, 70, N), sp=np.full(N, 8.0))
    assert set(found(record, LoopFacts())) == {"stiction"}


def test_a_dead_band_under_a_moving_setpoint():
    sp = sine(310) + sine(190, 2)
    record = simulate(lag=1, delay=0, kc=0.3, ti=6, sp=sp, band=3)
    evidence = next(e for e in by_day(record)[0].valve if e.symptom is Symptom.DEAD_BAND)
    assert evidence.band == pytest.approx(3, rel=0.2)
    assert not symptoms(simulate(lag=1, delay=20, kc=0.2, ti=12, sp=sp))


@pytest.mark.parametrize(
    "healthy",
    [
        {"lag": 3, "delay": 60, "kc": 0.2, "ti": 22, "sp": steps(N, (300, 5), (1200, 0), (2100, 5))},
        {"lag": 3, "delay": 60, "kc": 0.2, "ti": 22, "load": steps(N, (300, 5), (1200, 0))},
        {"kc": 0.02, "sp": steps(N, (300, 5), (1200, 0))},
        {"kc": 0.1, "load": np.linspace(0, 25, N)},
        {"kc": 0.1, "load": np.interp(np.arange(N), [100, 1100, 1400, 2400], [0, 8, 8, 0])},
        {"load": 2 * np.sign(sine(70))},
        {"load": 2 * np.sign(sine(200)), **LEVEL},
        {"load": sine(150), **LEVEL},
        {"load": sine(60, 8), "clamp": 52},
        {"sp": wander(3, 100)},
    ],
    ids="dead_time upsets sluggish drift ramps switching switching_level level clipped cascade".split(),  # noqa: SIM905
)
def test_look_alikes_do_not_condemn_the_valve(healthy):
    assert "stiction" not in found(simulate(**healthy))


@pytest.mark.parametrize(
    "record",
    [
        simulate(load=sine(8, 10)),
        compressed(simulate(load=sine(40)), 10),
    ],
    ids=["too_fast", "compressed"],
)
def test_undecided_where_the_data_does_not_decide(record):
    findings = found(record)
    assert "stiction" not in findings
    assert "may or may not" in findings["valve_undecided"].message


def test_stick_slip_of_half_a_percent_is_found_although_it_is_irregular():
    load = 0.05 + wander(0.025, 150)
    record = simulate(gain=10, lag=0.5, delay=0, kc=0.004, ti=1.5, band=0.5, jump=0.14, load=load)
    evidence = stick_slip(view_of(record))
    assert evidence.band == pytest.approx(0.4, abs=0.1)
    assert "stiction" in found(record)


@pytest.mark.parametrize("seed", range(20))
def test_a_wandering_load_between_setpoint_steps_is_not_stiction(seed):
    load = np.convolve(wander(1.5, 40, N + 79, seed), np.hanning(80) / np.hanning(80).sum(), "valid")
    sp = steps(N, (400, 5), (1200, 0), (2000, 6))
    assert "stiction" not in found(simulate(gain=1.5, lag=30, delay=10, kc=0.4, ti=30, sp=sp, load=load, seed=seed))


def test_a_steady_drift_does_not_even_raise_a_doubt():
    assert not {"stiction", "valve_undecided"} & set(found(simulate(kc=0.08, load=np.linspace(0, 25, N))))


def test_a_master_has_no_valve():
    assert set(found(sticky(), replace(FACTS, slaves=("FIC1",)))) == {"oscillation"}


def test_the_hold_of_an_analyser_is_no_standstill():
    n, hold = 24 * HOUR, 120
    pv = np.random.default_rng(0).standard_normal(n // hold).repeat(hold)
    sp = steps(n, (5 * HOUR, 2), (15 * HOUR, 0))
    record = replace(simulate(n), pv=50 + sp + pv, sp=50 + sp, op=50 - 0.3 * pv - 0.02 * np.cumsum(pv))
    assert not symptoms(replace(record, pv_scans=hold, pv_stored=np.arange(n) % hold == 0))


def test_a_valve_that_leaves_its_seat_is_not_sticking():
    record = simulate(HOUR)
    op = np.interp(np.arange(HOUR), [300, 400, 440], [0, 12, 20])
    pv = record.pv + np.interp(op, [12, 20], [0, 4])
    assert not symptoms(replace(record, op=op, pv=pv, sp=steps(HOUR, (300, 54), rest=50.0)))
    assert symptoms(replace(record, op=op + 30, pv=pv, sp=steps(HOUR, (300, 54), rest=50.0)))


@pytest.mark.parametrize("band", [0.8, 3.0])
def test_a_measured_position_gives_the_band(band):
    record = simulate(load=wander(4, 200), band=band, **LEVEL)
    position = backlash(record.op, band) + 0.05 * np.random.default_rng(1).standard_normal(N)
    assert Symptom.POSITION in symptoms(replace(record, position=position))
    assert figure(found(replace(record, position=position))["stiction"], "band") == pytest.approx(band, rel=0.2)


def test_a_position_that_follows_op_clears_the_valve_of_a_triangular_load():
    record = simulate(load=3 * np.arcsin(sine(200, 1)))
    assert "stiction" in found(record)
    assert set(found(replace(record, position=record.op))) == {"oscillation"}


@pytest.mark.parametrize("seed", range(30))
def test_corners_that_a_supervisory_setpoint_brings_are_not_the_valves(seed):
    written = sine(700, 5) + np.random.default_rng(seed).normal(0, 3, N)
    sp = written[np.arange(N) // 60 * 60] + np.sign(sine(700))
    assert "stiction" not in found(simulate(lag=2, delay=10, kc=0.2, ti=6, sp=sp))
