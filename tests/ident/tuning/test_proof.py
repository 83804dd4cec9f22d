import control
import numpy as np
import pytest

from ident.model import Model, Pid
from ident.tuning import prove, simulate_loop
from ident.tuning.proof import noise_gain
from ident.tuning.simulation import settling_horizon
from tests.ident.tuning.plant import run_loop

LOOPS = {
    "first order": (Model((1.8,), (60, 1), 20), Pid(0.8, 50)),
    "negative gain": (Model((-0.02,), (300, 40, 1), 7), Pid(-90, 35, 6, 0.6)),
    "dead time": (Model((1,), (2, 1), 30), Pid(0.25, 12)),
    "resonant": (Model((1,), (100, 1.5, 1), 4), Pid(0.02, 6)),
    "inverse": (Model((-15, 1), (200, 30, 1), 3), Pid(0.5, 22)),
    "integrator": (Model((0.01,), (10, 1, 0), 5), Pid(3, 130)),
    "unstable": (Model((2,), (50, -1), 10), Pid(1.2, 110)),
    "unstable with lag": (Model((2,), (400, 42, -1), 6), Pid(1.6, 90, 9, 0.9)),
    "ringing": (Model((1,), (30, 1), 10), Pid(4.2, 40)),
}


def open_loop(model, pid):
    s = control.tf("s")
    integral = 1 / (pid.ti * s) if pid.ti else 0
    return model.to_control(pade_order=8) * pid.kc * (1 + integral + pid.td * s / (pid.tf * s + 1))


@pytest.mark.parametrize(("model", "pid"), LOOPS.values(), ids=LOOPS)
def test_margins_agree_with_python_control(model, pid):
    proof = prove(model, pid)
    gains, phases, distances, _, crossovers, _ = control.stability_margins(open_loop(model, pid), returnall=True)
    assert proof.stable
    assert proof.ms == pytest.approx(1 / distances.min(), rel=0.002)
    assert proof.gain_margin == pytest.approx(gains[gains > 1].min(), rel=0.002)
    lower = gains[(gains < 1) & (gains > 1e-6)]
    assert proof.gain_reduction_margin == (pytest.approx(1 / lower.max(), rel=0.002) if len(lower) else None)
    assert proof.phase_margin == pytest.approx(np.abs(phases).min(), abs=0.05)
    assert proof.delay_margin == pytest.approx((np.radians(phases % 360) / crossovers).min(), rel=0.003)


def test_stability_agrees_with_the_closed_loop_poles():
    rng, verdicts = np.random.default_rng(1), []
    for model, pid in list(LOOPS.values()) * 12:
        kc = pid.kc * rng.choice([1, 1, 1, -1]) * 10 ** rng.uniform(-1.3, 0.9)
        trial = Pid(kc, None if rng.random() < 0.2 else pid.ti * 10 ** rng.uniform(-1, 1), pid.td, pid.tf)
        verdicts.append(control.feedback(open_loop(model, trial)).poles().real.max() < 0)
        assert prove(model, trial).stable == verdicts[-1], (model, trial)
    assert 30 < sum(verdicts) < 80


@pytest.mark.parametrize(("model", "pid"), LOOPS.values(), ids=LOOPS)
def test_the_loop_goes_unstable_right_at_its_margins(model, pid):
    proof = prove(model, pid)
    for share, stable in ((0.99, True), (1.01, False)):
        louder = Pid(pid.kc * proof.gain_margin * share, pid.ti, pid.td, pid.tf)
        later = Model(model.num, model.den, model.delay + proof.delay_margin * share)
        assert prove(model, louder).stable == prove(later, pid).stable == stable


def test_dead_time_is_exact_where_no_lag_rolls_the_loop_off():
    delay = Model((1,), (1,), 10)
    assert prove(delay, Pid(0.9)).ms == pytest.approx(10, rel=0.001)
    assert not prove(delay, Pid(1.01)).stable
    assert not prove(Model((1,), (1, 1), 1), Pid(0.5, 2, 2.1)).stable  # an unfiltered derivative


def test_an_unstable_loop_has_no_figures():
    proof = prove(Model((2,), (50, -1), 10), Pid(0.4, 100))
    assert (proof.stable, proof.ms, proof.iae) == (False, None, None)


def test_without_dead_time_or_integral_the_unbounded_figures_are_none():
    proof = prove(Model((2,), (50, 1)), Pid(1))
    assert (proof.stable, proof.ms, proof.gain_margin, proof.iae) == (True, 1, None, None)
    assert proof.load_peak == pytest.approx(2 / 3, rel=0.01)


@pytest.mark.parametrize(("model", "pid"), LOOPS.values(), ids=LOOPS)
def test_responses_agree_with_stepping_through_time(model, pid):
    step, n = 0.1, 12000
    responses, proof = simulate_loop(model, pid, duration=300), prove(model, pid)
    load_pv, load_op = run_loop(model, pid, np.zeros(n), np.ones(n), step)
    setpoint_pv, setpoint_op = run_loop(model, pid, np.ones(3000), np.zeros(3000), step)
    for name, stepped in {
        "load_pv": load_pv,
        "load_op": load_op,
        "setpoint_pv": setpoint_pv,
        "setpoint_op": setpoint_op,
    }.items():
        error = getattr(responses, name) - stepped[:3000:10]
        assert np.abs(error[1:]).max() < 0.025 * np.abs(stepped).max(), name
    assert proof.load_peak == pytest.approx(np.abs(load_pv).max(), rel=0.02)
    if np.abs(load_pv[-500:]).max() < 0.01 * proof.load_peak:
        assert proof.iae == pytest.approx(np.abs(load_pv).sum() * step, rel=0.04)  # stepping adds a little dead time


def test_a_creeping_loops_error_is_counted_to_the_end():
    assert prove(Model((1,), (10, 1), 2), Pid(2, 1e5)).iae == pytest.approx(5e4, rel=1e-3)


def test_p_on_pv_gives_no_kick():
    model, pid = LOOPS["first order"]
    kicked, smooth = (simulate_loop(model, pid, p_on_pv=on_pv).setpoint_op[1] for on_pv in (False, True))
    assert kicked > pid.kc > 20 * smooth > 0


def test_an_unstable_response_grows_as_it_should():
    model, pid = Model((1,), (30, 1), 10), Pid(7, 40)
    responses = simulate_loop(model, pid, duration=1e4)
    n = int(responses.time[-1] / 0.05) + 2
    stepped = np.interp(responses.time, 0.05 * np.arange(n), run_loop(model, pid, np.zeros(n), np.ones(n), 0.05)[0])
    assert np.abs(stepped).max() > 3
    assert np.abs(responses.load_pv - stepped).max() < 0.06 * np.abs(stepped).max()


def test_the_horizon_shows_the_settling():
    model, pid = LOOPS["integrator"]
    load = np.abs(simulate_loop(model, pid, duration=settling_horizon(model, [pid, Pid(300, 1)])).load_pv)
    assert load[-20:].max() < 0.02 * load.max() < load[150:].max()


def test_noise_gain_is_the_jitter_of_a_discrete_controller():
    pid = Pid(2, None, 30, 3)
    pv, op = run_loop(Model((1e-9,), (10, 1), 1), pid, np.zeros(5000), np.zeros(5000), 1.0, noise=1.0)
    assert noise_gain(pid, 10) == pytest.approx(op.std() / pv.std(), rel=0.03)
