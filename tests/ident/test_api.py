from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ident
from tests.ident.loops import LAG, LEVEL, RUNAWAY, loop

CASES = {
    "step": (LAG, lambda s: s.manual(400, [(0, 5)], 250, rest=100)),
    "pulse": (LEVEL, lambda s: s.manual(400, [(0, 5), (60, -5)], 250, rest=100)),
    "relay": (LAG, lambda s: s.relay(400, 400, 5, 0.2)),
    "setpoint_step": (RUNAWAY, lambda s: s.setpoint(400, 5)),
}
POWERS = st.floats(-3, 3).map(lambda exponent: 10**exponent)
SIGNS = st.sampled_from([-1, 1])


@cache
def case(name):
    kind, script = CASES[name]
    simulation = loop(kind, length=1200)
    script(simulation)
    s = simulation.run()
    return s, ident.identify(s.time, pv=s.pv, op=s.op, sp=s.sp, automatic=s.mode)


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    shift=st.floats(0, 2e9),
    stretch=st.sampled_from([0.1, 0.5, 3, 60, 600]),
    pv_unit=st.tuples(POWERS, SIGNS).map(np.prod),
    op_unit=st.tuples(POWERS, SIGNS).map(np.prod),
    pv_zero=st.floats(-500, 500),
    op_zero=st.floats(-40, 40),
)
def test_time_units_operating_point_and_sign_change_the_result_only_as_they_should(
    name, shift, stretch, pv_unit, op_unit, pv_zero, op_zero
):
    s, before = case(name)
    after = ident.identify(
        shift + stretch * s.time,
        pv=(s.pv + pv_zero) * pv_unit,
        op=(s.op + op_zero) * op_unit,
        sp=(s.sp + pv_zero) * pv_unit,
        automatic=s.mode,
    )
    assert [test.kind for test in after.tests] == [name]
    assert after.tests[0].start == pytest.approx(shift + stretch * before.tests[0].start, abs=stretch / 100, rel=0)
    assert (after.model.structure, after.estimate.confidence) == (before.model.structure, before.estimate.confidence)
    w = before.model.ultimate_frequency * np.array([0.1, 0.3, 1])
    expected = before.model.frequency_response(w) * pv_unit / op_unit
    assert after.model.frequency_response(w / stretch) == pytest.approx(expected, rel=0.005)
    assert after.estimate.uncertainty == pytest.approx(before.estimate.uncertainty, rel=0.1)


def test_pandas_columns_with_a_time_zone_are_taken():
    s, before = case("step")
    frame = pd.DataFrame({"pv": s.pv, "op": s.op}, pd.date_range("2026-01-01", periods=1200, freq="s", tz="UTC"))
    for time in (frame.index, frame.index.tz_localize(None), frame.index - pd.Timestamp(0, tz="UTC")):
        result = ident.identify(time, pv=frame.pv, op=frame.op)
        assert result.tests[0].start == frame.index[400].timestamp()
        assert result.model.gain == pytest.approx(before.model.gain, rel=0.01)


def test_data_without_noise_gives_the_model():
    time = np.arange(300.0)
    op = 1.0 * (time >= 30)
    model = ident.identify(time, pv=ident.Model((2,), (25, 1), 6).simulate(op, 1), op=op).model
    assert (model.structure, model.gain, model.time_constants[0]) == (
        "fopdt",
        *map(pytest.approx, (2, 25), (0.005,) * 2),
    )


@pytest.mark.parametrize("pv", [np.zeros(50), np.full(50, np.nan), np.arange(50.0) % 2, np.r_[np.zeros(49), 1]])
@pytest.mark.parametrize("op", [np.zeros(50), np.arange(50) >= 25, np.arange(50) >= 1, np.full(50, np.nan)])
def test_poor_data_gives_no_trusted_model_and_does_not_raise(pv, op):
    result = ident.identify(np.arange(50), pv=pv, op=op)
    assert result.estimate is None or result.estimate.confidence == "low"
    assert result.suggested_test


def test_a_callers_mistake_raises():
    with pytest.raises(ValueError, match="one value for each"):
        ident.identify([0, 1, 2], pv=[0, 1], op=[0, 1, 2])
    with pytest.raises(ValueError, match="sort the record"):
        ident.identify([0, 2, 1], pv=[0, 1, 2], op=[0, 1, 2])
