import numpy as np
import pytest

from data.demo.historian import Historian
from data.demo.simulator import lags
from ident import Model, Pid, Stability
from ident.identification import episode
from ident.loop import LoopFacts, Storage
from ident.methods.result import MethodResult
from ident.refine.replay import response
from tests.ident.loops import LAG, LEVEL, RUNAWAY, error, identified, loop

GENTLE = Pid(0.2, 30)


def step(simulation):
    simulation.manual(1000, [(0, 5)], 350, rest=100)


def pulse(simulation):
    simulation.manual(1000, [(0, 5), (60, -5)], 300, rest=100)


def relay(simulation):
    simulation.relay(1000, 500, 5, 0.2)


def setpoint(simulation):
    simulation.setpoint(1000, 5)


@pytest.mark.parametrize(
    ("kind", "script", "method", "structure"),
    [
        (LAG, step, "step_response", "fopdt"),
        ((lags(-2, 30, 20, delay=8), Pid(-0.3, 40)), step, "step_response", "sopdt"),
        ((Model((1,), (300, 12, 1), 8), Pid(0.1, 20)), step, "step_response", "sopdt"),
        ((lags(1, 30, 12, delay=5, lead=-25), GENTLE), step, "step_response", "sopdt_zero"),
        ((lags(1, 30, 12, delay=15, lead=70), GENTLE), step, "step_response", "sopdt_zero"),
        ((lags(1, *[12] * 6, delay=3), GENTLE), step, "step_response", "high_order"),
        ((Model((1,), (8000, 720, 36, 1), 5), Pid(0.1, 30)), step, "step_response", "high_order"),
        (LAG, pulse, "integral_equation", "fopdt"),
        (LEVEL, pulse, "integrating", "integrator_lag"),
        (LAG, relay, "relay", "fopdt"),
        (RUNAWAY, relay, "relay", "unstable_fopdt"),
        (LAG, setpoint, "closed_loop_step", "fopdt"),
        (LEVEL, setpoint, "closed_loop_step", "integrator_lag"),
        (RUNAWAY, setpoint, "closed_loop_step", "unstable_fopdt"),
    ],
)
def test_each_episode_gets_its_method_and_the_true_structure(kind, script, method, structure):
    simulation = loop(kind, noise=0.02)
    script(simulation)
    [(_, found)] = identified(simulation)
    assert (found.method, found.estimate.model.structure) == (method, structure)
    assert error(found.published, kind[0]) < 0.35
    assert error(found.estimate.model, kind[0]) < 0.06  # half a scan of dead time is most of this
    assert found.estimate.confidence != "low"
    assert found.fit > 0.9


@pytest.mark.parametrize("script", [step, setpoint])
def test_intervals_hold_the_truth_under_a_wandering_load(script):
    held, widths = [], []
    for seed in range(15):
        simulation = loop(noise=0.15, seed=seed)
        simulation.add_load(simulation.wander(0.06, 150))
        script(simulation)
        estimate = identified(simulation)[0][1].estimate
        gain, delay = estimate.interval("gain"), estimate.interval("delay")
        held.append([gain.low <= 1.5 <= gain.high, delay.low <= 8 <= delay.high])
        widths.append((gain.high - gain.low) / 1.5)
    assert (np.sum(held, axis=0) >= 12).all()  # each; a true 95% interval fails this once in 200 times
    assert np.median(widths) < 0.15


def spiky(simulation):
    simulation.plan.noise[[1030, 1100, 1101, 1220]] += 6


def smooth(simulation):
    simulation.plan.noise[:] = simulation.wander(0.1, 6)


def upset_just_before(simulation):
    simulation.upset(960, 1.5)


@pytest.mark.parametrize("mishap", [spiky, smooth, upset_just_before])
def test_an_untidy_step_still_gives_the_process(mishap):
    simulation = loop()
    step(simulation)
    mishap(simulation)
    [(_, found)] = identified(simulation)
    assert error(found.estimate.model, LAG[0]) < 0.08


@pytest.mark.parametrize("storage", [Storage.ON_CHANGE, Storage.COMPRESSED])
def test_a_thinned_record_still_gives_the_process(storage):
    simulation = loop()
    setpoint(simulation)
    [(_, found)] = identified(simulation, Historian(storage, 0.12))
    assert error(found.estimate.model, LAG[0]) < 0.08


def test_a_long_record_is_fitted_finely_enough_for_its_dead_time():
    slow = lags(1, 1500, delay=12)
    simulation = loop((slow, Pid(5, 500)), length=12_000, noise=0.002)
    simulation.manual(3000, [(0, 5)], 8000, rest=500)
    assert identified(simulation)[0][1].estimate.model.delay == pytest.approx(12, abs=2)


def test_a_process_as_fast_as_the_scan_gives_its_gain_only():
    simulation = loop((lags(1.5, 0.3, delay=0.1), Pid(0.1, 1)))
    step(simulation)
    estimate = identified(simulation)[0][1].estimate
    assert estimate.model.gain == pytest.approx(1.5, rel=0.02)
    assert not estimate.resolved
    assert estimate.model.delay > 0
    assert estimate.confidence != "high"


def test_a_short_test_says_that_it_cannot_tell_a_lag_from_an_integrator():
    simulation = loop((lags(20, 2000, delay=8), Pid(2, 200)))
    simulation.manual(1000, [(0, 5)], 100, rest=100)
    estimate = identified(simulation)[0][1].estimate
    assert "lag_or_integrator" in [note.code for note in estimate.notes]
    assert error(estimate.model, simulation.process) < 0.08
    assert (
        identified(simulation, facts=LoopFacts(stability=Stability.STABLE))[0][1].estimate.model.stability == "stable"
    )


def test_a_move_that_cancels_an_upset_is_not_trusted():
    simulation = loop()
    step(simulation)
    simulation.upset(985, -5)
    found = identified(simulation)[0][1]
    assert found.estimate.confidence == "low" or error(found.estimate.model, LAG[0]) < 0.2


def test_a_staircase_shows_a_gain_that_varies_with_the_operating_point():
    simulation = loop()
    simulation.curvature = 0.03
    simulation.manual(1000, [(200 * i, 5) for i in range(4)], 800, rest=100)
    estimate = identified(simulation)[0][1].estimate
    assert "varies_with_operating_point" in [note.code for note in estimate.notes]
    assert estimate.confidence != "high"


def test_an_unstable_model_is_simulated_by_its_bounded_solution():
    simulation = loop(RUNAWAY, noise=0)
    setpoint(simulation)
    signals = simulation.run()
    simulated = response(Model((1,), (60, -1), 8.5), signals.op, 1)
    assert simulated == pytest.approx(signals.pv - 50, abs=0.02)


@pytest.mark.parametrize(("gain", "warned"), [(1.5, False), (9, True)])
def test_a_published_estimate_that_is_far_off_says_so(monkeypatch, gain, warned):
    monkeypatch.setattr(episode, "huang_lee_chen", lambda *_: MethodResult("step_response", lags(gain, 30, delay=8)))
    simulation = loop()
    step(simulation)
    [(_, found)] = identified(simulation)
    assert ("published_far_off" in [note.code for note in found.notes]) == warned
    assert error(found.estimate.model, LAG[0]) < 0.06
