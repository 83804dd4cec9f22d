from dataclasses import replace

import pytest

from data.demo.simulator import lags
from ident import Confidence, Estimate, LoopFacts, LoopType, Pid, Range, Stability
from ident.identification.next_test import Conditions, suggest_test
from ident.signals.operation import operation_of
from tests.ident.loops import FACTS, LAG, LEVEL, loop, record_of

HOUR = 3600


def suggested(facts=FACTS, simulation=None, rough=None):
    simulation = simulation or loop(length=8000)
    record = record_of(simulation)
    estimate = rough and Estimate(rough, (), Confidence.LOW, 0.5, (), True, 1, record.noise)
    return suggest_test(facts, Conditions(record.noise, 1, 100, simulation.pid, operation_of(record)), estimate)


def test_a_quick_loop_that_settles_is_bumped_in_manual_and_stays_within_the_stops():
    test, simulation = suggested(rough=LAG[0]), loop()
    assert (test.kind, test.duration) == ("step", 2 * 4 * 38)
    simulation.manual(100, [(0, test.size), (test.duration / 2, -test.size)], test.duration)
    pv = simulation.run().pv
    assert 45 < test.stop_at[0] < pv.min() < pv.max() - 1.5 < pv.max() < test.stop_at[1] < 55


@pytest.mark.parametrize(
    "facts",
    [
        replace(FACTS, stability=Stability.UNSTABLE),
        replace(FACTS, stability=Stability.INTEGRATING),
        replace(FACTS, type=LoopType.LEVEL),
        replace(FACTS, slaves=("FIC1",), stability=Stability.STABLE),
        FACTS,  # nothing says that it settles
    ],
)
def test_where_manual_is_risky_the_setpoint_is_stepped(facts):
    test = suggested(facts, loop(LEVEL, length=8000))
    assert (test.kind, test.size) == ("setpoint_step", pytest.approx(1.5, rel=0.1))


def test_a_test_fits_into_a_shift_however_slow_the_rough_model():
    test = suggested(rough=lags(1.5, 4e6, delay=8))
    assert (test.kind, test.duration) == ("setpoint_step", 8 * HOUR)


def test_a_test_keeps_clear_of_the_listed_limits():
    test = suggested(replace(FACTS, pv_limits=Range(0, 51.5)))
    assert (test.size, test.stop_at) == (0.5, (49, 51))


def test_without_a_controller_an_integrator_gets_a_pulse_that_leaves_the_vessel_in_its_range():
    rough = Estimate(lags(0.01, delay=200, integrating=True), (), Confidence.LOW, 0.5, (), True, 1, 0.1)
    test = suggest_test(FACTS, Conditions(0.1, 1, 100), rough)
    assert (test.kind, 0.01 * test.size * test.duration / 2) == ("pulse", pytest.approx(2))


def test_where_no_small_test_would_do_that_is_said():
    override = loop(length=8000)
    override.setpoint(0, 90)
    no_room = replace(FACTS, pv_limits=Range(0, 50.1))
    for note in (suggested(simulation=override), suggested(no_room)):
        assert note.code == "no_safe_test"


def test_the_kick_of_a_high_gain_bounds_the_step():
    assert suggest_test(LoopFacts(), Conditions(0.1, 1, 100, Pid(20, 100)), None).size == 0.5
