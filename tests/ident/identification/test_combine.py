import pytest

from ident import Note, Pid
from ident.controller.results import ControllerEstimate
from ident.identification.combine import conclude, doubted
from tests.ident.loops import FACTS, LAG, error, identified, loop


def steps(moves, *, gains=None, length=None):
    """A bump test in manual at each (time, size), with the process's gain scaled from then on."""
    simulation = loop(length=length or moves[-1][0] + 1000)
    for (start, size), gain in zip(moves, gains or [1] * len(moves), strict=True):
        simulation.plan.gain[simulation.during(start - 400)] = gain
        simulation.manual(start, [(0, size)], 250, rest=100)
    return simulation


def concluded(simulation, **known):
    return conclude(identified(simulation), FACTS, **known)


def codes(conclusion):
    return [note.code for note in conclusion.notes]


def test_episodes_that_agree_give_one_tighter_model_checked_on_those_left_out():
    found = identified(steps([(1000, 5), (2000, -5), (3000, 4)]), alone=True)
    conclusion = conclude(found, FACTS)
    assert (conclusion.used, conclusion.notes) == ((1000, 2000, 3000), ())
    assert conclusion.estimate.uncertainty < min(one.estimate.uncertainty for _, one in found)
    assert conclusion.validation_fit > 0.95
    assert error(conclusion.estimate.model, LAG[0]) < 0.06


def test_after_a_change_the_recent_episodes_rule():
    conclusion = concluded(steps([(1000, 5), (2000, -5), (30_000, 5), (31_000, -5)], gains=[1, 1, 0.5, 0.5]))
    assert (codes(conclusion), conclusion.changed_at) == (["process_changed"], 30_000)
    assert conclusion.estimate.model.gain == pytest.approx(0.75, rel=0.03)


def test_a_difference_by_direction_is_tuned_for_the_stronger_response():
    conclusion = concluded(steps([(1000, 5), (2000, -5), (3000, 5), (4000, -5)], gains=[1, 0.65, 1, 0.65]))
    estimate = conclusion.estimate
    assert (codes(conclusion), estimate.confidence) == (["varies_with_direction"], "medium")
    assert estimate.model.gain == pytest.approx(1.5, rel=0.03)
    assert estimate.interval("gain").low < 0.65 * 1.5


def test_a_difference_by_operating_point():
    simulation = steps([(1000, 3), (3000, 3)])
    simulation.curvature = 0.025
    simulation.upset(1800, -20)
    conclusion = concluded(simulation)
    assert codes(conclusion) == ["varies_with_operating_point"]
    (_, low), (_, high) = conclusion.estimate.gain_by_op
    assert high / low == pytest.approx(1.6, rel=0.1)


def test_an_unexplained_split_is_not_trusted():
    conclusion = concluded(steps([(1000, 5), (2000, 5), (3000, 5), (4000, 5)], gains=[1, 0.5, 1, 0.5]))
    assert (codes(conclusion), conclusion.estimate.confidence) == (["episodes_disagree"], "low")


def test_a_model_that_the_running_controller_could_not_hold_is_left_out():
    conclusion = concluded(steps([(1000, 5)]), observed=ControllerEstimate(Pid(-0.8, 30), 0, 2000, 0.01, 0.01))
    assert (conclusion.estimate, codes(conclusion)) == (None, ["refuted_by_operation"])


def test_doubt_from_outside_lowers_the_confidence():
    conclusion = doubted(concluded(steps([(1000, 5)])), Note("valve_sticks", "The valve sticks."))
    assert (conclusion.estimate.confidence, codes(conclusion)) == ("low", ["valve_sticks"])
