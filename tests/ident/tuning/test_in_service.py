"""Advice that draws on a loop's own history."""

from dataclasses import replace

import numpy as np
import pytest

from data.demo.simulator import Simulation, lags
from ident import Confidence, Estimate, LoopFacts, Pid, Range
from ident.estimate import DisturbanceModel
from ident.identification.near_running import if_supported, judged_near
from ident.signals.operation import joined, operation_of
from ident.tuning import prove
from ident.tuning.recommend import InService, recommend_in_service
from ident.tuning.replay import Replay
from ident.tuning.results import Neighbours
from tests.ident.loops import FACTS, record_of

HOUR = 3600
FLOW, TEMPERATURE = lags(1, 4, delay=3), lags(2, 600, delay=120)
LEVEL = lags(-0.002, delay=20, integrating=True)
MASTER = Neighbours(slaves=("FIC1",))


def operated(process, pid, *, scan, noise=0.02, load=1.0, scans=20_000, p_on_pv=False, steps=2.0):
    simulation = Simulation(process, pid, scan=scan, length=scans * scan, noise=noise, rng=np.random.default_rng(1))
    simulation.p_on_pv = p_on_pv
    simulation.add_load(simulation.wander(load, 300 * scan))
    for share in (0.2, 0.6):
        simulation.setpoint(share * scans * scan, steps, 0.2 * scans * scan)
    return simulation


def performance(simulation):
    signals = simulation.run()
    return np.array([np.abs(signals.sp - signals.pv).mean(), np.abs(np.diff(signals.op)).sum()])


def estimate_of(process, scan, noise=0.02, **more):
    return Estimate(process, (), Confidence.HIGH, 0.05, (), True, scan, noise, **more)


def advised(process, simulation, facts=FACTS, neighbours=None, **more):
    service = InService(simulation.pid, history=operation_of(record_of(simulation)))
    estimate = estimate_of(process, simulation.scan, service.history.noise, **more)
    return recommend_in_service(estimate, facts, replace(service, neighbours=neighbours or Neighbours()))


@pytest.mark.parametrize(
    ("process", "old", "new", "options"),
    [
        (FLOW, Pid(0.1, 8), Pid(0.5, 5), {"scan": 1}),  # all within the minutes
        (FLOW, Pid(0.1, 8), Pid(0.5, 5), {"scan": 1, "noise": 0.5}),
        (TEMPERATURE, Pid(0.3, 900), Pid(1.2, 500), {"scan": 10}),
        (TEMPERATURE, Pid(0.3, 900), Pid(1.2, 500), {"scan": 10, "p_on_pv": True, "load": 0.1}),
        (TEMPERATURE, Pid(2.5, 300), Pid(1.2, 500), {"scan": 10}),  # from ringing
        (lags(2, 6000, delay=900), Pid(0.5, 9000), Pid(1.5, 5000), {"scan": 120, "scans": 5000}),
        (LEVEL, Pid(-2, 2000), Pid(-8, 400), {"scan": 5}),
    ],
)
def test_the_replay_gives_what_the_loop_does_under_the_new_settings(process, old, new, options):
    before, after = operated(process, old, **options), operated(process, new, **options)
    late = replace(process, delay=process.delay + options["scan"] / 2)  # OP is held for a scan
    record = record_of(before)
    days = [operation_of(record.between(*span)) for span in ((0, 4 * HOUR), (4 * HOUR, record.end))]
    promise = Replay(joined(days), late, old, p_on_pv=before.p_on_pv).promise(new)
    promised = 1 + np.array([promise.error_change, promise.travel_change])
    assert promised == pytest.approx(performance(after) / performance(before), rel=0.15)


def test_a_noisy_flow_that_is_seldom_upset_is_left_alone_whatever_a_load_step_would_gain():
    quiet = advised(FLOW, operated(FLOW, Pid(0.05, 8), scan=1, noise=0.5, load=0.02, steps=0))
    assert (quiet.advice, quiet.iae_ratio > 5, quiet.promise.travel_change > 2) == ("leave_it", True, True)
    assert advised(FLOW, operated(FLOW, Pid(0.05, 8), scan=1)).advice == "retune"


def test_a_short_history_promises_nothing():
    tuning = advised(FLOW, operated(FLOW, Pid(0.05, 8), scan=1, scans=3000))
    assert (tuning.advice, tuning.promise) == ("retune", None)


def test_a_lively_loop_is_told_what_more_margin_would_cost():
    running = Pid(1.9, 450)
    assert 2 < prove(TEMPERATURE, running).ms < 2.5
    tuning = advised(TEMPERATURE, operated(TEMPERATURE, running, scan=10, noise=0.002))
    assert (tuning.advice, tuning.promise.error_change > 0.1) == ("leave_it", True)
    assert f"{tuning.promise.error_change:.0%} more error" in tuning.message


def test_a_loop_with_neighbours_moves_by_a_step_and_says_where_that_leads():
    running = Pid(0.1, 900)
    tuning = advised(TEMPERATURE, operated(TEMPERATURE, running, scan=10), neighbours=MASTER)
    new = tuning.recommended.pid
    assert (tuning.advice, new.kc / new.ti) == ("retune", pytest.approx(2 * running.kc / running.ti))
    assert running.kc <= new.kc <= 2 * running.kc
    assert tuning.goal.pid.kc > 1
    assert "stepwise" in [note.code for note in tuning.notes]


def test_a_loop_in_trouble_goes_all_the_way_at_once():
    running = Pid(3.5, 200)
    tuning = advised(TEMPERATURE, operated(TEMPERATURE, running, scan=10), neighbours=MASTER)
    assert (tuning.advice, tuning.goal, tuning.recommended.proof.ms < 1.61) == ("retune", None, True)


def test_a_master_stays_slower_than_its_slave_allows():
    service = InService(neighbours=replace(MASTER, fastest=0.001))
    tuning = recommend_in_service(estimate_of(TEMPERATURE, 10), FACTS, service)
    assert [level.proof.crossover for level in tuning.levels] == pytest.approx([0.001] * 3, rel=0.02)


def test_a_listed_action_is_checked_without_listed_settings():
    tuning = recommend_in_service(estimate_of(TEMPERATURE, 10), replace(FACTS, sign=-1), InService())
    assert (tuning.advice, tuning.levels) == ("refused", ())


def test_a_surge_vessel_is_tuned_for_the_upsets_that_it_meets_and_the_room_that_it_has():
    def tuned(load, **facts):
        simulation = operated(LEVEL, Pid(-5, 1000), scan=15, load=load, steps=0)
        tuning = advised(LEVEL, simulation, replace(FACTS, surge=True, **facts))
        return tuning, np.abs(operated(LEVEL, tuning.recommended.pid, scan=15, load=load, steps=0).run().pv - 50).max()

    (calm, _), (rough, swing), (narrow, less) = tuned(0.2), tuned(4), tuned(4, pv_limits=Range(35, 80))
    assert calm.advice == rough.advice == "retune"
    assert abs(calm.recommended.pid.kc) < abs(rough.recommended.pid.kc) / 2 < abs(narrow.recommended.pid.kc) / 4
    assert 50 * 0.1 < swing < 50 * 0.21  # a third of what the normal speed allows
    assert 15 * 0.1 < less < 15 * 0.21


def test_a_slow_surge_level_that_stays_in_its_room_is_not_tightened():
    simulation = operated(LEVEL, Pid(-0.04, 50_000), scan=15, load=0.2, steps=0)
    assert advised(LEVEL, simulation, replace(FACTS, surge=True)).advice == "leave_it"


def test_feedforward_removes_the_share_of_the_error_that_it_says():
    effect, pid = lags(-3, 300, delay=240), Pid(1, 500)

    def fed(forward):
        simulation = operated(TEMPERATURE, pid, scan=10, load=0.2, steps=0)
        flow = simulation.wander(1, HOUR)
        flow -= flow[0]
        equivalent = lags(-1.5, 300, delay=120, lead=600).simulate(flow, 10)  # at the valve
        simulation.add_load(equivalent + (forward.simulate(flow, 10) if forward else 0))
        return simulation, flow

    simulation, flow = fed(None)
    history = operation_of(replace(record_of(simulation), disturbances={"FI9": flow}))
    known = (DisturbanceModel("FI9", effect, Confidence.HIGH), DisturbanceModel("TI8", effect, Confidence.LOW))
    estimate = estimate_of(TEMPERATURE, 10, disturbances=known)
    (block,) = recommend_in_service(estimate, FACTS, InService(pid, history=history)).feedforward
    assert (block.tag, block.gain, block.lead, block.lag, block.delay) == ("FI9", 1.5, 600, 300, 120)
    with_it, _ = fed(lags(block.gain, block.lag, delay=block.delay, lead=block.lead))
    assert block.removed == pytest.approx(1 - performance(with_it)[0] / performance(simulation)[0], abs=0.05)


def test_confidence_for_a_small_step_is_judged_where_that_step_crosses_over():
    def doubting(uncertainty, confidence, *plausible):
        return Estimate(TEMPERATURE, (), confidence, uncertainty, plausible, True, 10, 0.02)

    running = Pid(0.2, 600)
    vague_delay = doubting(0.4, Confidence.LOW, replace(TEMPERATURE, delay=220))
    vague_gain = doubting(0.4, Confidence.LOW, lags(3, 600, delay=120))
    assert judged_near(vague_delay, running).confidence == "medium"
    assert judged_near(vague_gain, running).confidence == "low"

    slow = Pid(0.02, 600)
    vague_when_slow = doubting(0.15, Confidence.MEDIUM, lags(4, 1200, delay=120))
    tuning = recommend_in_service(vague_when_slow, LoopFacts(), InService(slow, neighbours=MASTER))
    assert (tuning.advice, if_supported(tuning, vague_when_slow).advice) == ("retune", "leave_it")
