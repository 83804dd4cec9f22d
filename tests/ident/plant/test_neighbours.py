import numpy as np

from data.demo.simulator import Simulation, lags
from ident import Pid
from ident.plant.neighbours import behind_slaves, inner_first, neighbours_in, rounds
from ident.signals.operation import operation_of
from ident.tuning.results import Neighbours
from tests.ident.loops import record_of

HOUR = 3600


def quiet_loop(seed, load=0.3):
    simulation = Simulation(
        lags(1, 200, delay=40), Pid(1, 200), scan=20, length=48 * HOUR, noise=0.05, rng=np.random.default_rng(seed)
    )
    simulation.add_load(simulation.wander(load, HOUR))
    return simulation


def found(**loops):
    histories = {name: operation_of(record_of(each)) for name, each in loops.items()}
    return neighbours_in(dict.fromkeys(loops, ()), [histories])


def test_a_few_tests_show_which_loop_disturbs_which():
    cause, effect = quiet_loop(1, load=0.01), quiet_loop(2)
    for hours, size in ((5, 6), (12, -5), (19, 4), (27, -6), (33, 5), (40, -4)):
        cause.manual(hours * HOUR, [(0, size)], HOUR, rest=600)
    effect.add_load((cause.run().op - 50) / 2)
    assert found(A=cause, B=effect, C=quiet_loop(3)) == {
        "A": Neighbours(disturbs=("B",)),
        "B": Neighbours(disturbed_by=("A",)),
        "C": Neighbours(),
    }


def test_a_rate_change_couples_nothing():
    loops = {name: quiet_loop(seed) for seed, name in enumerate("ABCD")}
    for each in loops.values():
        for turn, hours in enumerate(range(3, 46, 4)):
            each.setpoint(hours * HOUR, 3 * (-1) ** turn)
            each.upset(hours * HOUR, 4 * (-1) ** turn)
    assert set(found(**loops).values()) == {Neighbours()}


def test_a_cascade_shows_in_any_units_and_two_slaves_are_not_each_others_master():
    master, slave, sibling = quiet_loop(1, load=2), quiet_loop(2, load=0.01), quiet_loop(3, load=0.01)
    signals = master.run()
    slave.follow(signals.time, 20 + signals.op / 2)
    sibling.follow(signals.time, 90 - signals.op)
    neighbours = found(M=master, S=slave, T=sibling)
    assert [(each.slaves, each.masters) for each in neighbours.values()] == [
        (("S", "T"), ()),
        ((), ("M",)),
        ((), ("M",)),
    ]


def test_rounds_go_from_the_inside_out_and_part_loops_that_disturb_each_other():
    plant = {
        "top": Neighbours(slaves=("middle", "unlisted")),
        "middle": Neighbours(masters=("top",), slaves=("flow",)),
        "flow": Neighbours(masters=("middle",), disturbs=("other",)),
        "other": Neighbours(disturbed_by=("flow",)),
    }
    assert rounds(plant, {"top": 0.001, "middle": 0.01, "flow": 0.1, "other": 0.05}) == {
        "flow": 1,
        "other": 2,
        "middle": 2,
        "top": 3,
    }
    assert rounds(plant, {"top": 0.001, "flow": 0.1})["top"] == 2  # a loop that is left alone takes no round
    assert behind_slaves(plant["top"], {"middle": 0.03}).fastest == 0.01


def test_loops_that_are_listed_as_each_others_slaves_are_still_concluded():
    ring = {"A": Neighbours(slaves=("B",)), "B": Neighbours(slaves=("A",)), "C": Neighbours()}
    assert inner_first(ring) == [["C"], ["A", "B"]]
