from dataclasses import replace

import numpy as np
import pytest

from ident.health.results import Remedy
from ident.loop import LoopFacts
from tests.ident.health.plant import DAY, HOUR, LEVEL, SCAN, by_day, figure, found, simulate, sine, steps, wander


@pytest.mark.parametrize("period", [14, 33, 90, 400])
def test_a_cycling_load_is_found_with_its_period_and_blamed_on_the_outside(period):
    findings = found(simulate(load=sine(period)))
    assert set(findings) == {"oscillation"}
    assert figure(findings["oscillation"], "period") == pytest.approx(period * SCAN, rel=0.02)
    assert figure(findings["oscillation"], "regularity") > 3
    assert "from outside" in findings["oscillation"].message


def test_amplitude_is_measured_without_setpoint_or_ranges():
    record = simulate(load=sine(60), noise=0.01)
    finding = found(replace(record, sp=None), LoopFacts())["oscillation"]
    assert figure(finding, "pv_amplitude") == pytest.approx(np.ptp(record.pv[500:]) / 2, rel=0.05)
    assert figure(finding, "op_amplitude") == pytest.approx(np.ptp(record.op[500:]) / 2, rel=0.05)


def test_a_loop_near_instability_is_blamed_on_its_tuning():
    findings = found(simulate(8 * HOUR, kc=2.55, load=wander(1, 10, 8 * HOUR)))
    assert set(findings) == {"oscillation"}
    assert findings["oscillation"].action is Remedy.RETUNE


def test_a_burst_is_placed_in_time():
    n = 24 * HOUR
    finding = found(simulate(n, load=sine(60, n=n) * steps(n, (5 * HOUR, 1), (7 * HOUR, 0))))["oscillation"]
    assert (finding.start, finding.end) == pytest.approx((5 * 3600, 7 * 3600), abs=700)


def test_a_slow_cycle_across_midnight_is_seen_from_both_days():
    days = by_day(simulate(12 * HOUR, load=sine(HOUR * 1.5, 10, 12 * HOUR), start=DAY - 7200, **LEVEL))
    assert [[o.period for o in day.oscillations] for day in days] == [[pytest.approx(5400, rel=0.03)]] * 2


def test_bad_samples_do_not_hide_a_cycle():
    record = simulate(load=sine(60))
    record.pv[::97] = record.pv[1000:1200] = np.nan
    assert figure(found(record)["oscillation"], "time_share") > 0.75


def test_a_slave_passes_on_its_masters_cycle():
    findings = found(simulate(sp=sine(200)))
    assert set(findings) == {"oscillation"}
    assert findings["oscillation"].action is Remedy.NOTHING


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("process", [{}, LEVEL, {"delay": 25, "kc": 0.2, "ti": 12}])
def test_a_restless_load_is_no_fault(seed, process):
    assert not found(simulate(12 * HOUR, load=wander(1, 60, 12 * HOUR, seed), seed=seed, **process))


def test_a_setpoint_stepped_to_and_fro_is_no_oscillation():
    assert not found(simulate(sp=np.sign(sine(200))))


@pytest.mark.parametrize("mode_tag_shows_it", [True, False])
def test_a_relay_test_is_neither_an_oscillation_nor_manual(mode_tag_shows_it):
    hand = np.full(4 * HOUR, np.nan)
    hand[1000:1240] = 5 * np.sign(sine(24, n=240) + 1e-9)
    record = simulate(manual=hand)
    assert not found(record if mode_tag_shows_it else replace(record, mode=np.ones_like(record.mode)))


@pytest.mark.parametrize("phase", [0, 1.5, 3, 4.5])
def test_fewer_than_four_clean_slow_cycles_count_despite_a_dropout(phase):
    n = 4 * HOUR
    record = simulate(load=10 * np.sin(2 * np.pi * 3.7 * np.arange(n) / n + phase), **LEVEL)
    record.pv[700:705] = 0
    assert figure(found(record)["oscillation"], "period") == pytest.approx(n * SCAN / 3.7, rel=0.05)


@pytest.mark.parametrize("period", [30, 60, 150])
def test_twenty_cycles_after_a_start_up_count(period):
    n, start = 24 * HOUR, 4 * HOUR
    load = sine(period, 1, n) * steps(n, (start, 1), (start + 21 * period, 0)) + wander(0.3, 100, n)
    finding = found(simulate(n, load=load, manual=steps(n, (start, np.nan), rest=-50.0)))["oscillation"]
    assert figure(finding, "period") == pytest.approx(period * SCAN, rel=0.05)


def test_a_slave_that_follows_its_masters_relay_test_does_not_oscillate():
    relay = 4 * np.sign(sine(160) + 1e-9) * steps(4 * HOUR, (800, 1), (2080, 0))
    assert not found(simulate(sp=relay + wander(0.2, 200) * (relay == 0)))


def test_a_time_proportioned_contact_is_judged_by_its_duty():
    record, scans = simulate(), np.arange(4 * HOUR)
    on = scans % 12 < 6 + np.round(wander(1, 300))
    contact = replace(record, op=100.0 * on, pv=record.pv + sine(12, 0.5))
    assert not found(contact)
    assert by_day(contact)[0].figures.limit_share == 0
    assert "saturation" in found(replace(contact, op=100.0 * (on | (scans > 3 * HOUR))))
