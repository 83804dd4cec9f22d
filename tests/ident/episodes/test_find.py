import numpy as np
import pytest

from data.demo.historian import Historian
from data.demo.simulator import lags
from ident import Pid
from ident.loop import Storage
from tests.ident.loops import LAG, LEVEL, RUNAWAY, episodes_of, loop

SEQUENCE = [(0, 4), (60, -7), (100, 8), (170, -7), (220, 2)]
SCRIPTS = {
    "step": lambda s: s.manual(1000, [(0, 5)], 250, rest=100),
    "step over several scans": lambda s: s.manual(1000, [(0, 5)], 250, rest=100, ramp=6),
    "step on the switch to manual": lambda s: s.manual(1000, [(0, 5)], 250),
    "pulse": lambda s: s.manual(1000, [(0, 5), (60, -5)], 300, rest=100),
    "pulse as a doublet": lambda s: s.manual(1000, [(0, 5), (60, -10), (120, 5)], 350, rest=100),
    "sequence": lambda s: s.manual(1000, SEQUENCE, 400, rest=100),
    "ramp": lambda s: s.manual(1000, [(0, 6), (150, -6)], 400, rest=100, ramp=90),
    "relay": lambda s: s.relay(1000, 500, 5, 0.2),
    "relay with bias and wide hysteresis": lambda s: s.relay(1000, 700, 5, 1.0, 1.0),
    "setpoint_step": lambda s: s.setpoint(1000, 5),
}


@pytest.mark.parametrize("storage", list(Storage))
@pytest.mark.parametrize("process", [LAG, LEVEL], ids=["lag", "level"])
@pytest.mark.parametrize("script", SCRIPTS)
def test_each_kind_is_found_once_and_where_it_began(script, process, storage):
    simulation = loop(process)
    SCRIPTS[script](simulation)
    [episode] = episodes_of(simulation, Historian(storage, 0.08))
    assert episode.kind == script.split()[0]
    assert episode.start == pytest.approx(1000, abs=3)
    assert episode.record.start < episode.start < episode.end <= episode.record.end


@pytest.mark.parametrize("script", SCRIPTS)
def test_each_kind_is_found_without_mode_or_setpoint_tags(script):
    simulation = loop()
    SCRIPTS[script](simulation)
    assert [episode.kind for episode in episodes_of(simulation, without=["mode", "sp"])] == [script.split()[0]]


@pytest.mark.parametrize("script", ["relay", "setpoint_step"])
def test_tests_on_an_unstable_process(script):
    simulation = loop(RUNAWAY)
    SCRIPTS[script](simulation)
    assert [episode.kind for episode in episodes_of(simulation)] == [script]


def test_steps_far_apart_are_separate_episodes():
    simulation = loop(length=5000)
    simulation.manual(1000, [(0, 5), (1500, 5)], 3000, rest=100)
    assert [(e.kind, e.start, e.size) for e in episodes_of(simulation)] == [
        ("step", 1000, pytest.approx(5)),
        ("step", 2500, pytest.approx(5)),
    ]


def test_a_step_is_measured():
    simulation = loop()
    SCRIPTS["step"](simulation)
    simulation.lose(1200, 25)
    measured = episodes_of(simulation)[0].measurements
    assert measured.signal_to_noise == pytest.approx(7.5 / 0.05, rel=0.15)
    assert (measured.move_percent, measured.gap_share) == pytest.approx((5, 0.1))
    assert (measured.response_samples, measured.frozen_share) == (250, 0)
    assert measured.settled
    assert measured.at_rest


def test_without_a_setpoint_tag_an_upset_is_not_a_setpoint_step():
    simulation = loop((lags(1.5, 0.5, delay=0.2), Pid(0.2, 2)))
    simulation.upset(1000, 8)
    assert "setpoint_step" not in [episode.kind for episode in episodes_of(simulation, without=["sp"])]


def test_a_spike_does_not_cut_a_relay_run_in_two():
    simulation = loop()
    SCRIPTS["relay"](simulation)
    simulation.plan.noise[1250] -= 20 * np.sign(simulation.run().pv[1250] - 50)
    assert [(episode.kind, episode.start) for episode in episodes_of(simulation)] == [("relay", 1000)]


def test_a_random_binary_sequence_is_not_a_relay():
    simulation = loop()
    levels = np.random.default_rng(3).choice([-4, 4], 40)
    simulation.manual(1000, list(zip(20 * np.arange(40), np.diff(levels, prepend=0), strict=True)), 900, rest=100)
    assert [episode.kind for episode in episodes_of(simulation)] == ["sequence"]


def test_a_quiet_loop_holds_nothing():
    simulation = loop()
    simulation.add_load(simulation.wander(0.1, 200))
    assert episodes_of(simulation) == ()


def test_a_masters_staircase_is_one_episode_of_setpoint_moves():
    simulation = loop()
    stairs = 50 + np.cumsum(np.random.default_rng(1).normal(0, 1, 50))
    simulation.follow(simulation.time[::60], stairs)
    assert [episode.kind for episode in episodes_of(simulation)] == ["setpoint_moves"]
