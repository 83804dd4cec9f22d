from dataclasses import replace

import numpy as np
import pytest

from ident.health.results import Remedy, Symptom
from ident.health.spans import Span
from ident.health.valve.zigzag import find_zigzag
from ident.loop import LoopFacts
from ident.signals.record import Mode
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
    load, whole = 0.7 + wander(0.1, 1500, 12 * HOUR), Span(0, np.inf)
    evidence = find_zigzag(view_of(sticky(12 * HOUR, load=load, noise=0.02, **process), FACTS), whole, in_pv=True)
    assert evidence.band == pytest.approx(3, abs=1)
    assert (
        find_zigzag(
            view_of(simulate(12 * HOUR, load=load + sine(300, n=12 * HOUR), **process), FACTS), whole, in_pv=True
        )
        is None
    )


def test_a_sticking_valve_gets_no_tuning_but_a_plot():
    diagnosis = examine(sticky())
    assert "repair" in diagnosis.withhold_tuning
    assert 100 < len(diagnosis.excerpt.op) <= 250
    assert np.ptp(diagnosis.excerpt.op) > 2
    assert examine(simulate(load=sine(60))).withhold_tuning is None


def test_op_travels_after_a_setpoint_step_until_the_valve_slips():
    record = simulate(HOUR, lag=1, delay=0, kc=0.1, ti=6, band=4, jump=1, sp=steps(HOUR, (300, 1)))
    assert symptoms(record) == {Symptom.STANDSTILL}
    assert figure(found(record)["stiction"], "band") == pytest.approx(2, rel=0.25)


def test_a_brief_inferred_manual_does_not_cut_a_standstill():
    record = simulate(HOUR, lag=1, delay=0, kc=0.1, ti=6, band=4, jump=1, sp=steps(HOUR, (300, 1)))
    record.mode[305:315] = Mode.MANUAL
    assert symptoms(replace(record, mode_inferred=True)) == {Symptom.STANDSTILL}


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
        simulate(kc=0.08, load=np.linspace(0, 25, N)),
    ],
    ids=["too_fast", "compressed", "drift"],
)
def test_undecided_where_the_data_does_not_decide(record):
    findings = found(record)
    assert "stiction" not in findings
    assert "may or may not" in findings["valve_undecided"].message
