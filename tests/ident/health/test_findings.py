from dataclasses import replace

import numpy as np
import pytest

from ident.controller.results import RunningController, SettingsOrigin
from ident.estimate import Conclusion, Confidence, Estimate, Note
from ident.health.assess import assess
from ident.health.findings.diagnose import diagnose, valve_spoils_model
from ident.health.results import Change, Remedy
from ident.loop import LoopFacts, Range
from ident.model import Model, Pid, Stability
from ident.tuning.recommend import recommend
from ident.tuning.results import Advice
from tests.ident.health.plant import (
    DAY,
    FACTS,
    HOUR,
    by_day,
    examine,
    figure,
    found,
    on_change,
    simulate,
    sine,
    steps,
    sticky,
    wander,
)

N = 12 * HOUR
MODEL = Model((1.0,), (30.0, 1.0), 17.5)
ESTIMATE = Estimate(MODEL, (), Confidence.HIGH, 0.03, (MODEL,), True, 5.0, 0.05)


def by_hand(*moves, n=N):
    return simulate(n, manual=steps(n, *moves, rest=np.nan))


def test_left_in_manual():
    finding = found(by_hand((3 * HOUR, 0)))["manual"]
    assert (finding.start, finding.end) == (3 * 3600, 12 * 3600)
    assert "still in manual" in finding.message


def test_a_long_bump_test_is_not_left_in_manual():
    assert not found(by_hand((HOUR, 0), (2 * HOUR, 5), (4 * HOUR, 0), (6 * HOUR, np.nan)))
    assert not found(by_hand((0, 0), (HOUR // 2, 5), n=2 * HOUR))


def test_manual_is_timed_across_midnight():
    record = by_hand((2 * HOUR, 0), (7 * HOUR, np.nan))
    assert "for 5 h" in found(replace(record, start=DAY - 4.5 * 3600))["manual"].message


@pytest.mark.parametrize(("clamp", "facts"), [(100, FACTS), (100, LoopFacts()), (80, FACTS)])
def test_saturation_at_the_range_or_at_a_clamp_inside_it(clamp, facts):
    findings = found(simulate(N, load=steps(N, (HOUR, -55), (5 * HOUR, 0)), clamp=clamp), facts)
    assert set(findings) == {"saturation"}
    assert "upper limit in automatic for 4 h" in findings["saturation"].message


def test_touching_a_limit_is_not_saturation():
    assert not found(simulate(N, load=steps(N, (HOUR, -55), (HOUR + 100, 0))))


@pytest.mark.parametrize("deadband", [0, 0.1])
def test_a_frozen_sensor_is_one_fault(deadband):
    findings = found(on_change(simulate(N, frozen=(6 * HOUR, N), sp=steps(N, (7 * HOUR, 1))), deadband))
    assert set(findings) == {"frozen_sensor"}
    assert findings["frozen_sensor"].start == pytest.approx(6 * 3600, abs=300)


def test_a_transmitter_that_drops_to_zero_is_frozen():
    record = simulate(N)
    record.pv[6 * HOUR :] = 0
    assert "frozen_sensor" in found(record)


def test_deadband_rounding_and_a_noiseless_rest_are_not_frozen():
    quiet = simulate(N)
    assert not found(on_change(quiet, 0.16))
    assert not found(replace(quiet, pv=np.round(quiet.pv / 0.35) * 0.35))
    assert not found(simulate(2 * HOUR, noise=0, manual=steps(2 * HOUR, (HOUR // 2, 5))))


def test_bad_samples_and_empty_days_are_bad_data():
    record = simulate(N)
    record.pv[HOUR : 4 * HOUR] = np.nan
    assert found(record)["bad_data"].action is Remedy.FIX_DATA
    days = [*by_day(simulate(24 * HOUR)), *(assess(None, FACTS, d * DAY, (d + 1) * DAY) for d in (1, 2, 3))]
    assert "for 2 days" in diagnose(days, FACTS).findings[0].message
    assert not diagnose(days[:2], FACTS).findings  # the next day may only just have begun


def test_the_hours_before_a_later_extract_are_not_bad_data():
    assert not diagnose(by_day(simulate()) + by_day(simulate(start=30.5 * DAY)), FACTS).findings


def judged(record, pid, facts=FACTS, estimate=ESTIMATE):
    return found(record, facts, Conclusion(estimate), None, recommend(estimate, facts, pid))


@pytest.mark.parametrize(
    ("kc", "codes"), [(0.1, {"sluggish_tuning"}), (0.5, set()), (0.7, set()), (1.9, {"aggressive_tuning"})]
)
def test_running_settings_are_judged_on_the_model(kc, codes):
    assert set(judged(simulate(), Pid(kc, 30))) == codes


def test_settings_are_not_judged_on_a_poor_model_or_through_a_sticking_valve():
    assert not judged(simulate(), Pid(0.1, 30), estimate=replace(ESTIMATE, confidence=Confidence.LOW))
    assert "sluggish_tuning" not in judged(sticky(), Pid(0.1, 30))


def test_a_rough_model_still_shows_a_crawling_loop():
    rough = Conclusion(replace(ESTIMATE, confidence=Confidence.LOW))
    crawling, fair = (RunningController(Pid(kc, 30), SettingsOrigin.LISTED) for kc in (0.05, 0.3))
    assert found(simulate(), FACTS, rough, crawling)["sluggish_tuning"].action is Remedy.TEST
    assert not found(simulate(), FACTS, rough, fair)


def test_a_resonant_process_is_not_taken_for_a_quick_one():
    model = Model((1.0,), (900.0, 12.0, 1.0), 5.0)
    rough = Conclusion(replace(ESTIMATE, model=model, plausible=(), confidence=Confidence.LOW))
    assert not found(simulate(), FACTS, rough, RunningController(Pid(0.15, 30), SettingsOrigin.LISTED))


def test_a_crawling_loop_is_sluggish_although_its_trusted_model_allows_nothing_faster():
    pid = Pid(0.05, 30)
    tuning = recommend(ESTIMATE, FACTS, pid)
    held_back = replace(
        tuning, levels=(replace(tuning.running, level=tuning.recommended.level),), advice=Advice.LEAVE_IT
    )
    findings = found(simulate(), FACTS, Conclusion(ESTIMATE), RunningController(pid, SettingsOrigin.LISTED), held_back)
    assert findings["sluggish_tuning"].action is Remedy.TEST


def test_the_model_clears_the_settings_of_a_cycle_and_gives_the_dead_time():
    assert "do not ring" in judged(simulate(load=sine(60)), Pid(0.5, 35))["oscillation"].message
    figures = examine(simulate(), FACTS, Conclusion(ESTIMATE)).days[0]
    assert figures.harris_dead_time_s == 17.5
    assert "assumed" not in figures.harris_note


def test_a_changed_process():
    conclusion = Conclusion(ESTIMATE, changed_at=3600.0, notes=(Note("process_changed", "The gain has halved."),))
    finding = found(simulate(), FACTS, conclusion)["process_changed"]
    assert (finding.start, finding.message) == (3600, "The gain has halved.")


@pytest.fixture(scope="module")
def day():
    n = 24 * HOUR
    return {
        "healthy": simulate(n),
        "sticky": sticky(n),
        "manual": by_hand((0, 0), n=n),
        "briefly_saturated": simulate(n, load=steps(n, (HOUR, -55), (4 * HOUR, 0))),
        "saturated": simulate(n, load=-55),
    }


@pytest.mark.parametrize(
    ("before", "now", "changes", "cured"),
    [
        ("healthy", "sticky", {"stiction": Change.NEW, "oscillation": Change.NEW}, set()),
        ("sticky", "sticky", {"stiction": Change.SAME, "oscillation": Change.SAME}, set()),
        ("sticky", "healthy", {}, {"stiction", "oscillation"}),
        ("sticky", "manual", {"manual": Change.NEW, "stiction": Change.UNKNOWN, "oscillation": Change.UNKNOWN}, set()),
        ("briefly_saturated", "saturated", {"saturation": Change.WORSE}, set()),
        ("saturated", "briefly_saturated", {"saturation": Change.BETTER}, set()),
    ],
)
def test_change_since_the_period_before(day, before, now, changes, cured):
    summary = diagnose(by_day(day[before]) + by_day(replace(day[now], start=DAY)), FACTS, days=1).summary
    assert {finding.code: finding.change for finding in summary.findings} == changes
    assert set(summary.cured) == cured


def test_nothing_is_new_in_the_first_period(day):
    assert {finding.change for finding in examine(day["sticky"]).findings} == {Change.UNKNOWN}


def test_a_repair_closes_what_was_seen_before_it(day):
    days = by_day(day["sticky"]) + by_day(replace(day["healthy"], start=DAY))
    mended = diagnose(days, FACTS, repaired=[DAY + 3600])
    assert (mended.findings, mended.withhold_tuning) == ((), None)
    assert set(mended.summary.cured) == {"stiction", "oscillation"}
    assert diagnose(days, FACTS, repaired=[-DAY]).withhold_tuning


def test_a_frozen_sensor_withholds_settings_but_does_not_doubt_the_model():
    days = by_day(simulate(N, frozen=(6 * HOUR, N)))
    assert "frozen" in diagnose(days, FACTS).withhold_tuning
    assert not valve_spoils_model(days, FACTS, Conclusion(ESTIMATE))


def test_a_fan_that_is_off_is_not_frozen_although_its_transmitter_reads_a_little():
    n = 24 * HOUR
    record, off = simulate(n, load=wander(1, 100, n)), steps(n, (8 * HOUR, 0), (18 * HOUR, 1), rest=1.0) > 0
    assert not found(replace(record, pv=np.where(off, 1.5, record.pv), op=np.where(off, 0, record.op)), LoopFacts())


@pytest.mark.parametrize(
    "record",
    [simulate(load=sine(60)), simulate(load=sine(8, 10)), simulate(kc=2.55, load=wander(1, 10)), by_hand((HOUR, 0))],
    ids=["outside", "undecided", "ringing", "manual"],
)
def test_an_unstable_process_is_never_sent_to_manual_or_to_a_lower_gain(record):
    usual, careful = (found(record, replace(FACTS, stability=each)) for each in (None, Stability.UNSTABLE))
    assert set(usual) == set(careful) != set()
    for finding in careful.values():
        assert not any(words in finding.advice for words in ("in manual", "Bump OP", "Halve"))


def test_an_offset_under_proportional_control():
    record = simulate(N, ti=1e9, kc=1, load=6.0)
    assert figure(found(record)["offset"], "offset") == pytest.approx(3, rel=0.05)
    assert "above its set-point" in found(record)["offset"].message
    assert not found(record, replace(FACTS, surge=True))
    assert not found(simulate(N, load=6.0))


def test_noise_that_the_controller_passes_on_is_excessive_travel():
    noisy = simulate(N, kc=1, noise=0.4)
    travel = np.abs(np.diff(noisy.op)).sum() / 12
    assert figure(found(noisy)["excessive_travel"], "travel_pct_per_h") == pytest.approx(travel, rel=0.01)
    assert not found(noisy, replace(FACTS, slaves=("FIC1",)))
    assert not found(noisy, replace(FACTS, op_range=Range(-200, 300)))


@pytest.mark.parametrize(("load", "words"), [(45.0, "nearly shut"), (-45.0, "nearly wide open")])
def test_a_valve_that_works_near_an_end_of_its_travel(load, words):
    assert words in found(simulate(N, load=load))["valve_near_limit"].message
    assert not found(simulate(N, load=load * 0.8))


@pytest.mark.parametrize(("highest", "codes"), [(1.1, set()), (1.5, {"gain_varies"})])
def test_a_gain_that_varies_too_much_for_one_tuning(highest, codes):
    estimate = replace(ESTIMATE, gain_by_op=((30.0, 0.8), (60.0, highest)))
    assert set(found(simulate(), FACTS, Conclusion(estimate))) == codes


def test_the_models_dead_band_is_a_doubt_alone_and_proof_with_another_sign():
    conclusion = Conclusion(replace(ESTIMATE, dead_band=2.8))
    assert set(found(simulate(), FACTS, conclusion)) == {"valve_undecided"}
    diagnosis = examine(simulate(8 * HOUR, band=3, load=wander(2, 300, 8 * HOUR)), FACTS, conclusion)
    assert figure(diagnosis.findings[0], "band") == 2.8
    assert diagnosis.withhold_tuning is None


@pytest.mark.parametrize(("until", "code"), [(HOUR * 5.0, "valve_undecided"), (-DAY, "stiction")])
def test_a_model_without_a_dead_band_speaks_for_the_valve_only_on_its_own_days(until, code):
    record = simulate(HOUR, lag=1, delay=0, kc=0.1, ti=6, band=4, jump=1, sp=steps(HOUR, (300, 1)))
    used = tuple(until - hours * HOUR for hours in (3, 2, 1))
    codes = set(found(record, FACTS, Conclusion(replace(ESTIMATE, dead_band=0.0), used, until=until)))
    assert codes & {"valve_undecided", "stiction"} == {code}


def test_a_saturated_master_has_no_valve_to_repair():
    finding = found(simulate(load=-55), replace(FACTS, slaves=("FIC1",)))["saturation"]
    assert (finding.action, "FIC1" in finding.advice) == (Remedy.TEST, True)


def test_no_finding_says_retune_beside_settings_that_are_to_be_left():
    tuning = recommend(ESTIMATE, FACTS, recommend(ESTIMATE, FACTS).recommended.pid)
    findings = found(simulate(N, kc=1, noise=0.4), FACTS, Conclusion(ESTIMATE), None, tuning)
    assert (tuning.advice, findings["excessive_travel"].action) == (Advice.LEAVE_IT, Remedy.TEST)
