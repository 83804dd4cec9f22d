import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ident.loop import LoopFacts, Range
from ident.model import Pid
from ident.tuning import Action, Settings, from_pid, parse_form, to_pid
from ident.tuning.forms import PRESETS, Algorithm, Form, Unit, as_typed, describe, series_pid

RANGES = Range(100, 500), Range(0, 100)
forms = st.builds(
    Form,
    algorithm=st.sampled_from(Algorithm),
    band=st.booleans(),
    integral_unit=st.sampled_from(Unit),
    derivative_unit=st.sampled_from([Unit.SECONDS, Unit.MINUTES]),
    filter_ratio=st.floats(0.05, 0.3),
)
numbers = st.floats(1e-3, 1e3)
typed_settings = st.builds(Settings, numbers, st.none() | numbers, st.just(0.0) | numbers, st.sampled_from(Action))
ranges = st.builds(lambda low, span: Range(low, low + span), st.floats(-100, 100), st.floats(0.01, 1e5))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    forms, st.sampled_from([1, -1]), numbers, st.none() | numbers, st.just(0.0) | st.floats(0.01, 0.9), ranges, ranges
)
def test_settings_round_trip(form, sign, kc, ti, share, pv_range, op_range):
    td = share * (ti or 1)
    series = form.algorithm is Algorithm.SERIES
    pid = series_pid(sign * kc, ti, td, form.filter_ratio) if series else Pid(sign * kc, ti, td, form.filter_ratio * td)
    typed = from_pid(pid, form, pv_range, op_range)
    back = to_pid(typed, form, pv_range, op_range)
    assert (back.kc, back.ti or 0, back.td, back.tf) == pytest.approx((pid.kc, pid.ti or 0, pid.td, pid.tf), rel=1e-6)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(forms, typed_settings)
def test_a_pid_behaves_as_its_forms_own_equation(form, typed):
    s = 1j * np.geomspace(1e-4, 10, 7)
    gain = 100 / typed.proportional if form.band else typed.proportional
    rate = 0 if typed.integral is None else typed.integral if form.integral_unit.is_rate else 1 / typed.integral
    reset, td = rate / form.integral_unit.seconds / s, typed.derivative * form.derivative_unit.seconds
    expected = {
        Algorithm.STANDARD: gain * (1 + reset + td * s / (1 + form.filter_ratio * td * s)),
        Algorithm.SERIES: gain * (1 + reset) * (1 + td * s) / (1 + form.filter_ratio * td * s),
        Algorithm.PARALLEL: gain + reset + td * s / (1 + form.filter_ratio * td / gain * s),
    }[form.algorithm] * (0.25 if typed.action is Action.REVERSE else -0.25)
    assert to_pid(typed, form, *RANGES).frequency_response(s.imag) == pytest.approx(expected, rel=1e-6)


def test_series_without_a_filter_is_the_textbook_conversion():
    assert series_pid(2, 100, 25, 0) == Pid(2.5, 125, 20, 0)


def test_rockwells_independent_forms_differ_by_sixty():
    with pytest.warns(UserWarning, match="no PV range"):
        pid, pide = (to_pid(Settings(2, 0.5, 1), PRESETS[f"rockwell-{name}-independent"]) for name in ("pid", "pide"))
    assert (pid.ti, pid.td, pide.ti, pide.td) == (4, 0.5, 240, 30)


@pytest.mark.parametrize(
    ("text", "form"),
    [
        (None, Form()),
        ("  ", Form()),
        ("DeltaV Series", PRESETS["deltav-series"]),
        ("rockwell_pide_independent", PRESETS["rockwell-pide-independent"]),
        ("Series, PB, repeats per min", Form(Algorithm.SERIES, True, Unit.PER_MINUTE, Unit.MINUTES)),
        ("standard; gain; min; s", Form(integral_unit=Unit.MINUTES)),
        ("isa s eu p-on-pv filter = 0,2", Form(filter_ratio=0.2, scaled=False, p_on_pv=True)),
        ("deltav d-on-error", Form(filter_ratio=0.125, d_on_pv=False, vendor="DeltaV")),
    ],
)
def test_reading_a_form(text, form):
    assert parse_form(text) == form


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("800xa", "'800xa' is not known"),
        ("detlav", "nearest: deltav"),
        ("ideal s", "'ideal' is not known"),
        ("series", "unit of the integral"),
        ("series parallel s", "contradicts"),
        ("series s 1/s", "integral unit first"),
        ("standard band s eu", "cannot be in engineering units"),
        ("standard s filter=8", "between 0 and 1"),
    ],
)
def test_an_unclear_form_is_never_guessed(text, cause):
    with pytest.raises(ValueError, match=f"{cause}.*spell the form out"):
        parse_form(text)


@pytest.mark.parametrize(
    "typed", [Settings(0), Settings(-1), Settings(1, -5), Settings(1, 5, np.nan), Settings(np.inf)]
)
def test_impossible_settings_are_refused(typed):
    with pytest.raises(ValueError, match="must be above zero"):
        to_pid(typed, Form())


def test_a_band_cannot_be_read_without_a_range():
    with pytest.raises(ValueError, match="pv_min"):
        to_pid(Settings(50), Form(band=True))


@pytest.mark.parametrize(
    ("form", "text"),
    [
        (None, "gain 2 %/%, integral 120 s/repeat, derivative off; standard form, direct acting"),
        ("provox", "gain 2 %/%, integral 0.5 repeats/min, derivative off; series form (Provox), direct acting"),
        ("series band min", "band 50 %, integral 2 min/repeat, derivative off; series form, direct acting"),
        ("parallel 1/min", "Kp 2 %/%, Ki 1 1/min, Kd off; parallel form, direct acting"),
    ],
)
def test_printing(form, text):
    assert str(describe(Pid(-0.5, 120), LoopFacts(*RANGES, form=form))) == text


def test_without_ranges_the_gain_is_said_to_be_in_engineering_units():
    printed = describe(Pid(0.5, 120), LoopFacts(form="standard band s"))
    assert printed.proportional.text == "0.5 OP units per PV unit"
    assert "engineering units" in printed.note


def test_settings_that_a_series_form_cannot_hold_are_printed_as_standard():
    printed = describe(Pid(1, 10, 5, 0.5), LoopFacts(*RANGES, form="tdc3000"))
    assert printed.form == "standard form"
    assert "cannot hold" in printed.note


def test_the_proved_controller_is_the_printed_one():
    facts = LoopFacts(*RANGES, form="tdc3000")
    pid = as_typed(Pid(0.31234, 123.456, 12.345, 1.2345), facts)
    assert to_pid(Settings(*(term.value for term in describe(pid, facts).terms)), PRESETS["tdc3000"], *RANGES) == pid
