"""A valve's dead band and curve are found where the moves show them, and nowhere else."""

from dataclasses import replace

import numpy as np
import pytest

from data.demo.simulator import lags
from ident import Pid
from ident.signals.record import Samples
from ident.tuning import prove
from tests.ident.loops import RUNAWAY, error, loop
from tests.tasks.analysis.records import analysed, tags_of, trusted
from tests.tasks.analysis.test_routine_data import LENGTH, PROCESS, restless, stepped_often


def test_a_dead_band_is_part_of_the_model():
    simulation = stepped_often(restless(), 5)
    simulation.friction(0, 1.2, slip=0)
    result = analysed(tags_of(simulation))
    assert result.estimate.dead_band == pytest.approx(1.2, rel=0.25)
    assert error(result.estimate.model, PROCESS) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_dead_band_shows_through_noise_in_a_few_steps(seed):
    process = lags(1.5, 20, 20, delay=8)
    simulation = stepped_often(loop((process, Pid(0.5, 35)), length=LENGTH, noise=0.25, seed=seed), 6, count=6)
    simulation.friction(0, 1.2, slip=0)
    result = analysed(tags_of(simulation))
    assert result.estimate.dead_band == pytest.approx(1.2, rel=0.35)
    assert error(result.estimate.model, process) < max(result.estimate.uncertainty, 0.1)


def test_a_measured_position_stands_in_for_op():
    simulation = stepped_often(restless(), 5)
    simulation.friction(0, 1.2, slip=0)
    tags, position = tags_of(simulation), [50.0]
    for op in tags.op.value[1:]:
        position.append(np.clip(position[-1], op - 0.6, op + 0.6))
    result = analysed(replace(tags, position=Samples(tags.op.time, np.array(position))))
    assert result.estimate.dead_band == pytest.approx(1.2, rel=0.15)
    assert error(result.estimate.model, PROCESS) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_settings_hold_where_a_curved_valve_has_its_highest_gain(seed):
    simulation = stepped_often(loop((PROCESS, Pid(0.4, 30)), length=LENGTH, noise=0.12, seed=seed), 3, count=6)
    simulation.curvature = 0.03
    simulation.add_load(12 * np.sin(2 * np.pi * simulation.time / LENGTH))
    result = analysed(tags_of(simulation))
    (low, at_low), (high, at_high) = result.estimate.gain_by_op
    assert np.log(at_high / at_low) / (high - low) == pytest.approx(0.03, rel=0.3)
    highest = replace(PROCESS, num=(PROCESS.gain * np.exp(0.03 * (high - 50)),))
    assert 1.25 < prove(highest, result.tuning.recommended.pid).ms < 1.8


@pytest.mark.parametrize("seed", range(3))
def test_one_step_of_an_unstable_loop_gives_its_model_and_no_curve(seed):
    simulation = loop(RUNAWAY, length=12_000, noise=0.03, seed=seed)
    simulation.setpoint(4000, 4)
    result = analysed(tags_of(simulation))
    assert (error(trusted(result), RUNAWAY[0]) < 0.1, result.estimate.gain_by_op) == (True, ())


def test_a_small_dead_band_does_not_explain_away_a_gain_that_has_halved():
    simulation = restless(load=0.05)
    simulation.friction(0, 0.5, slip=0)
    for start in (1000, 2500, 27_000, 28_500):
        simulation.manual(start, [(0, 5), (300, -5)], 600, rest=100)
    simulation.plan.gain[simulation.during(15_000)] = 0.5
    result = analysed(tags_of(simulation))
    assert [note.code for note in result.conclusion.notes] == ["process_changed"]
    assert trusted(result).gain == pytest.approx(0.75, rel=0.1)
