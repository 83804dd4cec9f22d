"""Models from loops that nobody tests, and the traps in such data."""

from dataclasses import replace

import numpy as np
import pytest

from data.demo.historian import Historian
from data.demo.simulator import Simulation, lags
from ident import Pid
from ident.episodes.find import find_episodes
from ident.health.fleet.ranking import Member, rank_fleet
from ident.identification.combine import conclude
from ident.identification.episode import identify_episode
from ident.loop import Storage
from ident.signals.rebuild import rebuild
from ident.signals.record import Samples
from ident.tuning import prove
from tests.ident.loops import FACTS, LAG, LEVEL, error, loop
from tests.tasks.analysis.records import analysed, tags_of, trusted

PROCESS = LAG[0]
LENGTH = 30_000


def restless(kind=LAG, seed=0, load=0.3):
    simulation = loop(kind, length=LENGTH, seed=seed)
    simulation.add_load(simulation.wander(load, 1000))
    return simulation


def stepped_often(simulation, size, count=12):
    for turn, start in enumerate(np.linspace(1500, LENGTH - 1500, count) + simulation.rng.uniform(0, 500, count)):
        simulation.setpoint(start, size * (-1) ** turn)
    return simulation


@pytest.mark.parametrize("kind", [LAG, LEVEL])
def test_a_slave_under_its_master(kind):
    simulation = restless(kind)
    simulation.follow(simulation.time[::10], 50 + simulation.wander(2, 600)[::10])
    result = analysed(tags_of(simulation))
    assert [episode.kind for episode in result.episodes if episode.usable] == ["setpoint_moves"]
    assert error(trusted(result), kind[0]) < 0.1
    assert result.estimate.measured


def test_a_pv_stored_on_change_does_not_invite_too_high_a_gain():
    process = lags(1.5, 60, 45, delay=16)
    simulation = restless((process, Pid(0.6, 90)), load=0.05)
    simulation.follow(simulation.time, 50 + lags(1, 40, delay=0).simulate(simulation.wander(1, 300), 1))
    result = analysed(tags_of(simulation, Historian(Storage.ON_CHANGE, tolerance=0.25)))
    delay = result.estimate.interval("delay")
    assert delay.low < process.delay < delay.high
    assert result.tuning.recommended is None or prove(process, result.tuning.recommended.pid).ms < 1.9


def test_many_trims_add_up_to_what_one_does_not_show():
    one, many = (analysed(tags_of(stepped_often(restless(), 0.35, count))) for count in (1, 60))
    assert (trusted(one), error(trusted(many), PROCESS) < 0.12) == (None, True)


def test_each_shifts_step_counts_on_a_loop_too_restless_to_be_seen_settling():
    process, hour = lags(1.6, 400, delay=90), 3600
    simulation = Simulation(process, Pid(0.4, 900), scan=10, length=72 * hour, noise=0.03, rng=np.random.default_rng(0))
    simulation.add_load(simulation.wander(0.6, 5000))
    for day in range(3):
        simulation.setpoint((24 * day + 9) * hour, 3, 6 * hour)
    result = analysed(tags_of(simulation))
    assert (len(result.conclusion.used), error(trusted(result), process) < 0.15) == (6, True)


def test_a_master_that_only_answers_the_loops_own_upsets_gives_no_model():
    rng, time = np.random.default_rng(0), np.arange(float(LENGTH))
    loads, noise = restless(load=2).plan.load, rng.normal(0, 0.05, LENGTH)
    pv, sp, op = np.zeros((3, LENGTH))
    state = outer = inner_sum = outer_sum = 0.0
    for k in range(LENGTH):
        pv[k] = state + noise[k]
        outer += (state - outer) / 200
        outer_sum -= outer / 200
        sp[k] = outer_sum - outer
        inner_sum += 0.8 * (sp[k] - pv[k]) / 30
        op[k] = 0.8 * (sp[k] - pv[k]) + inner_sum
        state += (1.5 * (op[max(k - 8, 0)] + loads[k]) - state) / 30
    signals = {role: Samples(time, 50 + values) for role, values in (("pv", pv), ("sp", sp), ("op", op))}
    tags = replace(tags_of(restless(), without=("mode",)), **signals)
    assert trusted(analysed(tags)) is None

    let_through = [(each, identify_episode(each, FACTS)) for each in find_episodes(rebuild(tags, FACTS), FACTS)]
    conclusion = conclude(let_through, FACTS)
    assert (conclusion.estimate, [note.code for note in conclusion.notes]) == (None, ["setpoint_echoes"])


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_step_is_trusted_on_a_quiet_loop_and_not_on_one_that_is_often_upset(seed):
    quiet, upset = restless(seed=seed, load=0.05), restless(seed=seed, load=0.05)
    for start in upset.rng.uniform(0, LENGTH, 12):
        upset.upset(start, upset.rng.choice([-3, 3]), 800)
    upset.upset(15_004, -2.5)  # this one hides in the step
    for simulation in (quiet, upset):
        simulation.manual(15_000, [(0, 4)], 300, rest=100)
    assert error(trusted(analysed(tags_of(quiet))), PROCESS) < 0.1
    assert trusted(analysed(tags_of(upset))) is None


def test_an_operators_rescue_gives_the_right_model_or_none():
    simulation = restless()
    simulation.upset(15_000, 12)
    simulation.manual(15_030, [(0, -9)], 400)
    model = trusted(analysed(tags_of(simulation)))
    assert model is None or error(model, PROCESS) < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_level_whose_ramp_an_upset_stops_is_not_taken_for_a_lag(seed):
    simulation = loop(LEVEL, length=8000, seed=seed, noise=0.15)
    simulation.manual(3000, [(0, 8)], 80, rest=50)
    simulation.upset(3035, -7.5)
    model = trusted(analysed(tags_of(simulation)))
    assert model is None or error(model, LEVEL[0]) < 0.25


@pytest.mark.parametrize("seed", range(3))
def test_control_by_hand_counts_although_the_moves_answer_upsets(seed):
    simulation = restless(seed=seed, load=0.05)
    moves = [(100, -4), (260, -2.5), (430, 0.5), (1100, 7), (1260, 3.5), (1450, -1.5)]
    simulation.manual(15_000, moves, 1700, rest=50)
    simulation.upset(15_060, 6)
    simulation.upset(16_050, -9)
    assert error(trusted(analysed(tags_of(simulation))), PROCESS) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_slave_that_overshoots_and_whose_setpoint_is_compressed(seed):
    process = lags(1, 40, 25, delay=25, lead=110)
    simulation = restless((process, Pid(0.15, 12)), seed=seed, load=0.1)
    simulation.follow(simulation.time, 50 + lags(1, 20, delay=0).simulate(simulation.wander(1, 300), 1))
    result = analysed(tags_of(simulation, Historian(Storage.COMPRESSED, tolerance=0.1)))
    assert error(trusted(result), process) < 0.15


@pytest.mark.parametrize("seed", range(6))
def test_a_master_too_slow_to_show_dead_time_gives_the_right_model_or_none(seed):
    simulation = loop(length=LENGTH, noise=0.15, seed=seed)
    simulation.add_load(simulation.wander(0.15, 120))
    simulation.follow(simulation.time, 50 + lags(1, 1500, delay=0).simulate(simulation.wander(4, 1500), 1))
    model = trusted(analysed(tags_of(simulation)))
    assert model is None or error(model, PROCESS) < 0.25


def test_a_few_trims_are_fitted_together():
    result = analysed(tags_of(stepped_often(restless(), 0.35, count=4)))
    assert [episode.kind for episode in result.episodes if episode.kind != "load_upset"] == ["setpoint_moves"]


@pytest.mark.parametrize("seed", range(3))
def test_a_lag_too_short_to_show_does_not_make_the_settings_timid(seed):
    process = lags(1.5, 3, delay=90)
    simulation = restless((process, Pid(0.1, 30)), seed=seed, load=0.05)
    for turn, start in enumerate(range(2000, LENGTH, 5000)):
        simulation.setpoint(start, 3 * (-1) ** turn, ramp=200)
    result = analysed(tags_of(simulation))
    assert [model.gain for model in result.estimate.plausible] == pytest.approx(
        [1.5] * len(result.estimate.plausible), rel=0.2
    )
    assert prove(process, result.tuning.recommended.pid).ms == pytest.approx(1.55, abs=0.12)


def test_a_listed_disturbance_gets_a_model_and_feedforward():
    simulation = stepped_often(restless(load=0.1), 3)
    flow = simulation.wander(1, 400)
    simulation.add_load(lags(2, 60, delay=12, lead=30).simulate(flow - flow[0], 1))  # 3 / (60 s + 1), 20 s late, in PV
    result = analysed(replace(tags_of(simulation), disturbances={"FI9": Samples(simulation.time, flow)}))
    (found,), (block,) = result.estimate.disturbances, result.tuning.feedforward
    assert (error(trusted(result), PROCESS) < 0.1, error(found.model, lags(3, 60, delay=20)) < 0.15) == (True, True)
    assert (block.gain, block.removed > 0.2) == (pytest.approx(-2, rel=0.15), True)


def test_one_odd_test_does_not_overrule_ten():
    simulation = loop(length=60_000)
    for start in (*range(1000, 21_000, 2000), 55_000):
        simulation.manual(start, [(0, 5), (300, -5)], 600, rest=100)
    simulation.plan.gain[simulation.during(54_000, 2000)] = 0.5
    result = analysed(tags_of(simulation))
    assert trusted(result).gain == pytest.approx(1.5, rel=0.03)
    assert [note.code for note in result.conclusion.notes] == ["episodes_disagree"]


def test_a_model_from_a_rate_change_carries_a_warning():
    def member(name, times):
        simulation = loop(length=8000)
        for turn, start in enumerate(times):
            simulation.setpoint(start, 3 * (-1) ** turn)
        return Member(name, "", analysed(tags_of(simulation)).diagnosis.summary)

    together = member("A", (1000, 4000))
    fleet = rank_fleet([*(replace(together, name=name) for name in "ABCDE"), member("F", (2200, 6000))])
    warned = {each.name for each in fleet.standings if "moved_with_others" in [note.code for note in each.notes]}
    assert warned == set("ABCDE")
