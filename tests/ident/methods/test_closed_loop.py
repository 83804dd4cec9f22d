"""Liu and Gao's two examples (their table 1), and the stable and integrating forms."""

import numpy as np
import pytest

from ident.methods import liu_gao
from ident.model import Model, Pid
from tests.ident.methods.plants import setpoint_test

# Process, controller, step, length.
CASES = {
    "example 1": (Model((1,), (1, -1), 0.8), Pid(1.2), 0.05, 150),
    "example 2": (Model((1,), (1, 1.5, -1), 0.5), Pid(2.71, 4.43, 0.319, 0.0319), 1, 60),
    "lag": (Model((2,), (5, 1), 1), Pid(1, 5), 1, 40),
    "long delay": (Model((1,), (1, 1), 5), Pid(0.3, 3), 1, 100),
    "two lags": (Model((1,), (10, 7, 1), 1), Pid(1.5, 6), 1, 60),
    "integrator": (Model((0.2,), (1, 0), 1), Pid(2, 10), 1, 60),
    "integrator with lag": (Model((0.2,), (2, 1, 0), 1), Pid(1, 15), 1, 100),
    "unstable under PI": (Model((1,), (1, -1), 0.2), Pid(3, 2), 1, 15),
}


def parameters(model):
    lags = model.den[:2] if model.structure == "sopdt" else model.time_constants
    return np.array([model.gain, *lags, model.delay])


def structure(process):
    return {"stability": process.stability, "order": len(process.den) - 1}


@pytest.mark.parametrize("name", CASES)
def test_line_fit_finds_structure_and_parameters(name):
    process = CASES[name][0]
    model = liu_gao(*setpoint_test(*CASES[name])).model
    assert model.structure == process.structure
    assert parameters(model) == pytest.approx(parameters(process), rel=0.005)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("example 2", "two lags")])
def test_algorithm_one(name):
    process = CASES[name][0]
    options = structure(process) if process.stability == "integrating" else {}
    model = liu_gao(*setpoint_test(*CASES[name]), algorithm="I", **options).model
    assert model.structure == process.structure
    assert parameters(model) == pytest.approx(parameters(process), rel=0.005)


@pytest.mark.parametrize("name", ["example 2", "two lags"])
def test_algorithm_two_on_exact_data(name):
    record = setpoint_test(*CASES[name][:3], 300)
    model = liu_gao(*record, algorithm="II", alpha=(0.1, 0.15, 0.2, 0.25, 0.3)).model
    assert parameters(model) == pytest.approx(parameters(CASES[name][0]), rel=0.005)


def test_known_controller_sees_the_hold_as_half_a_sample_of_delay():
    time, _, pv, sp = setpoint_test(*CASES["example 1"])
    result = liu_gao(time, None, pv, sp, controller=Pid(1.2), algorithm="I", alpha=0.1)
    assert result.details.route == "known_controller"
    assert parameters(result.model) == pytest.approx((1, 0.9983, 0.8043), abs=2e-4)


@pytest.mark.parametrize(("name", "algorithm"), [("example 2", "line"), ("lag", "I"), ("integrator with lag", "line")])
def test_known_pid_controller(name, algorithm):
    process, pid, *_ = CASES[name]
    time, _, pv, sp = setpoint_test(*CASES[name], period=0.001)
    model = liu_gao(time, None, pv, sp, controller=pid, algorithm=algorithm, **structure(process)).model
    assert parameters(model) == pytest.approx(parameters(process), rel=0.005)


def test_step_time_stands_in_for_the_setpoint():
    time, op, pv, _ = setpoint_test(*CASES["lag"])
    assert parameters(liu_gao(time, op, pv, step_time=0).model) == pytest.approx((2, 5, 1), rel=0.005)


def test_wrong_stability_is_refused():
    assert liu_gao(*setpoint_test(*CASES["lag"]), algorithm="I", stability="unstable").reason.code == "no_solution"


@pytest.mark.parametrize(
    ("name", "sigma", "algorithm", "alpha", "deviation"),
    [
        ("example 1", 0.0187, "I", 0.1, (0.0009, 0.036, 0.049)),
        ("example 1", 0.0374, "I", 0.1, (0.0017, 0.072, 0.100)),
        ("example 1", 0.0747, "I", 0.1, (0.0034, 0.143, 0.193)),
        ("example 1", 0.0187, "I", None, (0.0013, 0.0078, 0.0128)),
        ("example 1", 0.0374, "I", None, (0.0026, 0.0159, 0.0257)),
        ("example 1", 0.0747, "I", None, (0.0052, 0.0333, 0.0528)),
        ("example 1", 0.0187, "line", None, (0.0016, 0.0129, 0.0106)),
        ("example 1", 0.0374, "line", None, (0.0032, 0.0256, 0.0211)),
        ("example 1", 0.0747, "line", None, (0.0064, 0.0504, 0.0419)),
        ("example 2", 0.063, "line", None, (0.0019, 0.0029, 0.0084, 0.0068)),
        ("example 2", 0.126, "line", None, (0.0038, 0.0058, 0.017, 0.014)),
        ("example 2", 0.252, "line", None, (0.0076, 0.012, 0.034, 0.027)),
        ("lag", 0.1175, "I", None, (0.006, 0.074, 0.046)),
        ("lag", 0.1175, "line", None, (0.010, 0.084, 0.030)),
        ("long delay", 0.1128, "I", None, (0.0014, 0.33, 0.33)),
        ("long delay", 0.1128, "line", None, (0.0021, 0.27, 0.26)),
        ("two lags", 0.117, "line", None, (0.0033, 0.79, 0.072, 0.10)),
        ("integrator", 0.1253, "I", None, (0.0006, 0.031)),
        ("integrator", 0.1253, "line", None, (0.0006, 0.021)),
        ("integrator with lag", 0.1253, "I", None, (0.0003, 0.12, 0.11)),
        ("integrator with lag", 0.1253, "line", None, (0.0004, 0.092, 0.081)),
        ("unstable under PI", 0.1309, "I", None, (0.0058, 0.0001, 0.0092)),
        ("unstable under PI", 0.1309, "line", None, (0.0054, 0.0036, 0.0049)),
    ],
)
def test_monte_carlo(name, sigma, algorithm, alpha, deviation):
    process, rng, runs = CASES[name][0], np.random.default_rng(5), 30
    records = (setpoint_test(*CASES[name], sigma=sigma, rng=rng, before=100) for _ in range(runs))
    models = [liu_gao(*record, algorithm=algorithm, alpha=alpha, **structure(process)).model for record in records]
    found = np.array([parameters(model) for model in models if model])
    assert len(found) >= (runs if algorithm == "line" else 0.8 * runs)
    assert (np.abs(found.mean(axis=0) - parameters(process)) <= deviation).all()
    assert (found.std(axis=0) <= 1.5 * np.array(deviation)).all()
