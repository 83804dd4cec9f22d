from dataclasses import replace

import numpy as np
import pytest

from ident import LoopFacts, Pid, Range
from ident.controller.results import ControllerEstimate
from ident.controller.running import conclude_controller
from ident.plant.contradictions import contradiction

FACTS = LoopFacts(Range(0, 10), Range(0, 100))
WOBBLE = 1 + np.linspace(-0.03, 0.03, 50)


def reason(facts=FACTS, controller=None, pv=5.0, op=40.0):
    return contradiction(facts, controller, [(5 * WOBBLE, 40 * WOBBLE)], (pv * WOBBLE, op * WOBBLE), 100)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pv": 500}, "PV runs near 500, outside its listed range of 0 to 10"),
        ({"facts": replace(FACTS, op_range=Range(0, 1))}, "OP runs near 40"),
        ({"op": 0.4}, "list op_max as 1"),
        ({"facts": LoopFacts(), "pv": 500}, "PV was near 5 when the model was made, and is now near 500"),
    ],
)
def test_a_range_or_unit_that_the_data_contradicts_withholds_the_settings(options, words):
    assert words in reason(**options)


@pytest.mark.parametrize("options", [{}, {"pv": 10.3}, {"facts": LoopFacts(), "pv": 12, "op": 90}])
def test_another_operating_point_contradicts_nothing(options):
    assert reason(**options) is None


def test_listed_settings_must_be_those_that_run_or_that_ran_before_a_retuning():
    before, after = (ControllerEstimate(Pid(kc, 60), day, day + 1, 0.02, 0.02) for day, kc in enumerate((1, 10)))
    facts = replace(FACTS, controller=Pid(1, 60))
    assert "does not follow the listed settings" in reason(facts, conclude_controller([after], facts))
    assert reason(facts, conclude_controller([before, after], facts)) is None
