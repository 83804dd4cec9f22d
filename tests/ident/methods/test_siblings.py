"""What all the methods promise alike."""

import pickle

import numpy as np
import pytest

from ident.methods import ahmed_cox_imtiaz, huang_lee_chen, integral_equation, liu_gao, thyagarajan_yu
from ident.model import Model, Pid
from tests.ident.methods.plants import codes, relay_test, setpoint_test

METHODS = [huang_lee_chen, ahmed_cox_imtiaz, integral_equation, thyagarajan_yu, liu_gao]


def record(method):
    rng, process = np.random.default_rng(6), Model((1,), (300, 40, 1), 8)
    if method is thyagarajan_yu:
        return relay_test(30, 1, 20, 1, 500, band=0.03, sigma=0.005, rng=rng)
    if method is liu_gao:
        return setpoint_test(process, Pid(1, 35), 1, 450, period=1.0, sigma=0.005, rng=rng, before=50)
    time = np.arange(500.0)
    op = 1.0 * ((time >= 50) & (time < (500 if method is huang_lee_chen else 200)))
    process = Model((0.01,), (20, 1, 0), 8) if method is ahmed_cox_imtiaz else process
    return time, op, process.simulate(op, 1) + rng.normal(0, 0.005, 500)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("clock", "op_unit", "pv_unit"), [(0.125, 1, -1e-6), (3600, -50, 1e5)])
def test_origin_units_and_sign_do_not_matter(method, clock, op_unit, pv_unit):
    time, op, *measured = record(method)
    plain = method(time, op, *measured).model
    moved = method(1.8e9 + clock * time, op_unit * (op + 7), *(pv_unit * (x - 300) for x in measured)).model
    w = np.array([0.003, 0.03, 0.1])
    assert moved.frequency_response(w / clock) == pytest.approx(
        plain.frequency_response(w) * pv_unit / op_unit, rel=1e-3
    )


@pytest.mark.parametrize("method", METHODS)
def test_bad_samples_are_bridged_and_inputs_left_alone(method):
    time, op, pv, *sp = record(method)
    whole = method(time, op, pv, *sp).model
    pv[[130, 131, 400]] = np.nan
    for values in (time, op, pv, *sp):
        values.flags.writeable = False
    result = method(time, op, pv, *sp)
    assert "resampled" in codes(result)
    assert result.model.gain == pytest.approx(whole.gain, rel=0.02)
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize("method", METHODS)
def test_poor_data_gives_a_reason(method):
    time, op, pv, *sp = record(method)
    assert method(time[:5], op[:5], pv[:5], *(x[:5] for x in sp)).reason.code == "too_few_samples"
    assert method(time, op, pv * np.nan, *sp).reason.code == "too_few_samples"
    assert method(time, op, pv * 0, *sp).reason.code == "no_response"
    assert method(time, op * 0, pv, *sp).reason.code in ("no_move", "too_few_cycles")
    assert method(time + 1e6 * (time > 300), op, pv, *sp).reason.code == "gaps"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
def test_nonsense_never_raises(method):
    rng = np.random.default_rng(7)
    for _ in range(60):
        n = int(rng.choice([12, 20, 60, 300]))
        k = np.arange(n)
        step = 1.0 * (k >= rng.integers(1, n))
        shapes = [step, k * 1.0, rng.normal(size=n), rng.normal(size=n).cumsum(), k // rng.integers(1, 12) % 2 * 1.0]
        shapes += [step + 0.2 * shapes[2], step + 0.05 * shapes[3], np.round(np.sin(k / 5)), step.cumsum()]
        op, pv = shapes[rng.choice([0, 0, 4, 4, 1, 2, 7])], shapes[rng.integers(len(shapes))]
        result = method(k, op, pv, *([step] if method is liu_gao else []))
        assert (result.model is None) != (result.reason is None)


@pytest.mark.parametrize("method", METHODS)
def test_a_callers_mistake_raises(method):
    time, op, pv, *sp = record(method)
    with pytest.raises(ValueError, match="one value for each"):
        method(time, op[1:], pv, *sp)
    with pytest.raises(ValueError, match="rises"):
        method(time[::-1], op, pv, *sp)
    with pytest.raises(ValueError, match="in seconds"):
        method(time.astype(int).astype("datetime64[s]"), op, pv, *sp)
