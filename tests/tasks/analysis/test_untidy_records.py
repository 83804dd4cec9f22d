"""What historians and plants do to a test: each must give the right model, or none."""

from dataclasses import replace

import numpy as np
import pytest

from data.demo.historian import Historian
from data.demo.simulator import lags
from ident import LoopFacts, Pid, Range, identify
from ident.signals.record import LoopSamples, Samples
from ident.tuning import prove
from tests.ident.loops import FACTS, LAG, error, loop
from tests.ident.tuning.plant import run_loop
from tests.tasks.analysis.records import analysed, each_tag, held, tags_of, trusted

PROCESS, PID = LAG
YEAR = 365 * 86400


def bumped(kind=LAG, *, hold=300, **options):
    simulation = loop(kind, **options)
    simulation.manual(1000, [(0, 5), (hold, -5)], 2 * hold, rest=100)
    return simulation


def stepped(size=4, **options):
    simulation = loop(**options)
    simulation.setpoint(600, size, 1200)
    return simulation


def assert_safe(result, process=PROCESS):
    if result.tuning and result.tuning.recommended:
        assert (prove(process, result.tuning.recommended.pid).ms or np.inf) < 2.2


def test_doubt_about_when_a_slowly_logged_op_moved_goes_into_the_dead_time():
    result = analysed(each_tag(tags_of(bumped()), lambda time, value: (time[::15], value[::15]), ["op"]))
    delay = result.estimate.interval("delay")
    assert delay.low <= PROCESS.delay <= delay.high
    assert_safe(result)


def test_moves_that_fall_into_gaps_of_op_give_no_settings():
    def gaps(time, value):
        kept = np.abs(time % 300 - 105) > 7
        return time[kept], value[kept]

    result = analysed(each_tag(tags_of(bumped()), gaps, ["op"]))
    assert (trusted(result), result.usable, result.rejected > 0) == (None, 0, True)


def test_a_link_that_holds_all_tags_over_the_move_gives_no_unsafe_settings():
    def hold(time, value):
        return time, np.where((time > 990) & (time < 1012), value[990], value)

    simulation = loop()
    simulation.manual(1000, [(0, 5)], 400, rest=100)
    result = analysed(each_tag(tags_of(simulation), hold))
    assert trusted(result) is None or result.estimate.interval("delay").high >= PROCESS.delay
    assert_safe(result)


@pytest.mark.parametrize("without", [(), ("mode",)])
def test_repeated_rows_are_no_observations(without):
    tags = each_tag(tags_of(stepped(), without=without), held(3), ["pv", "op", "sp"])
    result = analysed(tags)
    assert {episode.kind for episode in result.episodes if episode.usable} == {"setpoint_step"}
    assert error(trusted(result), PROCESS) < 0.15
    assert result.controller.pid.kc == pytest.approx(PID.kc, rel=0.1)
    assert result.estimate.noise == pytest.approx(0.05, rel=0.3)


def test_a_few_tiny_intervals_do_not_set_the_grid():
    def twins(time, value):
        return np.insert(time, [101, 501, 901], time[[100, 500, 900]] + 1e-3), np.insert(
            value, [101, 501, 901], value[[100, 500, 900]]
        )

    result = analysed(each_tag(tags_of(bumped()), twins))
    assert (result.estimate.period, error(trusted(result), PROCESS) < 0.1) == (1, True)


def test_a_quantised_pv_and_a_kick_into_the_limit_are_still_a_setpoint_step():
    simulation = loop((PROCESS, Pid(2, 30)), noise=0.02)
    simulation.op_rest = 85
    simulation.setpoint(600, 15, 1200)
    result = analysed(tags_of(simulation, Historian(resolution=0.3), without=("mode",)))
    assert {episode.kind for episode in result.episodes if episode.usable} == {"setpoint_step"}
    assert error(trusted(result), PROCESS) < 0.1
    assert "frozen_sensor" not in [finding.code for finding in result.diagnosis.summary.findings]


def test_a_long_dead_time_does_not_pass_for_a_settled_response():
    process = lags(1.5, 30, delay=200)
    result = analysed(tags_of(bumped((process, Pid(0.1, 80)), hold=600)))
    assert trusted(result).delay == pytest.approx(200, abs=3)


def test_an_op_from_zero_to_one():
    tags = each_tag(tags_of(bumped()), lambda time, value: (time, value / 100), ["op"])
    result = analysed(tags, LoopFacts())
    assert (trusted(result).gain, result.estimate.op_span) == (pytest.approx(150, rel=0.03), 1)


def test_an_op_that_moves_at_every_scan_in_manual():
    time = np.arange(3000.0)
    op = 50 + lags(10, 10, delay=0).simulate(np.random.default_rng(1).normal(0, 1, 3000), 1)
    pv = 50 + PROCESS.simulate(op - op[0], 1) + np.random.default_rng(0).normal(0, 0.05, 3000)
    result = identify(time, pv=pv, op=op)
    assert (result.estimate.confidence != "low", error(result.model, PROCESS) < 0.1) == (True, True)


def test_an_analysers_result_is_one_observation():
    simulation = loop((lags(1.5, 600, delay=120), Pid(0.3, 600)), length=16_000, noise=0.3)
    simulation.manual(4000, [(0, 4), (4000, -4)], 8000, rest=2000)
    result = analysed(each_tag(tags_of(simulation), held(300), ["pv"]))
    gain = result.estimate.interval("gain")
    assert (result.estimate.period, gain.low < 1.5 < gain.high, gain.high - gain.low > 0.1) == (300, True, True)


@pytest.mark.parametrize("tagged", [False, True])
def test_equipment_that_stops_and_starts_is_no_test(tagged):
    tags = tags_of(loop(length=9000), without=("mode",))
    off = (tags.pv.time > 3000) & (tags.pv.time < 6000)
    fade = 1 - lags(1, 15, delay=0).simulate(off, 1)
    tags = replace(tags, pv=Samples(tags.pv.time, tags.pv.value * fade), op=Samples(tags.op.time, tags.op.value * ~off))
    result = analysed(replace(tags, running=Samples(tags.pv.time, 1.0 * ~off)) if tagged else tags)
    assert (result.usable, result.estimate) == (0, None)
    assert identify(tags.pv.time, pv=tags.pv.value, op=tags.op.value, sp=tags.sp.value).model is None


@pytest.mark.parametrize("seed", range(6))
def test_a_wandering_load_is_not_taken_for_a_slow_mode(seed):
    simulation = loop(length=1400, seed=seed)
    simulation.add_load(simulation.wander(0.6, 600))
    simulation.manual(500, [(0, 5)], 600, rest=200)
    model = trusted(analysed(tags_of(simulation)))
    assert model is None or model.gain == pytest.approx(1.5, rel=0.3)


def test_a_filter_in_the_controller_is_found_and_allowed_for():
    time = np.arange(6000.0)
    sp = 4.0 * (time // 1000 % 2)
    pv, op = run_loop(PROCESS, Pid(0.5, 50), sp, 0 * sp, 1, noise=0.05, pv_filter=20)
    result = analysed(LoopSamples(*(Samples(time, 50 + each) for each in (pv, op, sp))))
    assert (result.controller.pv_filter, result.controller.pid.ti) == pytest.approx((20, 50), rel=0.15)
    assert prove(lags(1.5, 30, 20, delay=8), result.tuning.recommended.pid).ms < 1.7


def test_a_model_says_how_old_its_evidence_is():
    then, now = tags_of(bumped()), tags_of(loop())

    def both(role):
        early, late = getattr(then, role), getattr(now, role)
        return Samples(np.r_[early.time, late.time + 3 * YEAR], np.r_[early.value, late.value])

    result = analysed(replace(then, **{role: both(role) for role in ("pv", "op", "sp", "mode")}))
    assert (result.estimate.confidence, result.conclusion.until < 3000) == ("medium", True)
    assert "old_evidence" in [note.code for note in result.estimate.notes]


def test_a_chosen_period_is_one_episode():
    simulation = bumped(length=6000)
    simulation.plan.gain[simulation.during(3000)] = 2
    simulation.manual(4000, [(0, 5), (300, -5)], 600, rest=100)
    result = analysed(tags_of(simulation), replace(FACTS, chosen=Range(900, 1600)))
    assert (len(result.episodes), trusted(result).gain) == (1, pytest.approx(1.5, rel=0.03))
