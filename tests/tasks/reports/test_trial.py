"""Trying one's own settings in a real browser, held to Python's numbers."""

import json
import math
from dataclasses import asdict, replace

import numpy as np
import pytest

from ident.estimate import Confidence, Estimate
from ident.model import Model
from ident.tuning.forms import PRESETS, Action, Settings, describe, loop_form, to_pid
from ident.tuning.proof import prove
from ident.tuning.recommend import recommend
from ident.tuning.simulation import simulate_loop
from tasks.reports.environment import ASSETS
from tasks.reports.loop_page import render_loop_page
from tasks.reports.names import page_name
from tasks.reports.trial import Simulation, trial_of
from tests.tasks.reports import samples

TERMS = ("proportional", "integral", "derivative")
PROCESSES = {
    "lag": Model((1.8,), (60, 1), 20),
    "falls": Model((-0.4,), (9000, 330, 1), 15),
    "dead time": Model((2,), (5, 1), 60),
    "inverse response": Model((-30, 1.5), (2000, 120, 1), 8),
    "resonance": Model((1,), (400, 5, 1), 10),
    "integrator": Model((0.01,), (20, 1, 0), 10),
    "unstable": Model((1,), (100, -1), 25),
}
FORMS = (*PRESETS, "standard band min", "series band repeats/s s", "parallel gain min min eu")


def tuned_on(base, model, form="standard gain s", pv_filter=0.0):
    rivals = tuple(replace(model, num=np.multiply(model.num, k), delay=model.delay * k) for k in (0.95, 1.05))
    estimate = Estimate(model, (), Confidence.HIGH, 0.08, rivals, True, 2.0, 0.02)
    facts = replace(samples.FACTS, form=form)
    return replace(
        base,
        loop=replace(base.loop, facts=facts),
        conclusion=replace(base.conclusion, estimate=estimate),
        episodes=(),
        tuning=recommend(estimate, facts, pv_filter=pv_filter),
    )


def show(page, site, result):
    path = site / "loops" / "tried.html"
    path.write_text(render_loop_page(result, samples.ZONE), encoding="utf-8")
    page.goto(path.as_uri())


def type_in(page, *numbers):
    for term, number in zip(TERMS, numbers, strict=True):
        page.fill(f"#trial [name={term}]", str(number))


def shown(page, figure, whose="yours"):
    return page.inner_text(f"#trial [data-whose={whose}][data-figure={figure}]")


def as_json(model):
    return asdict(model) | {"poles": [[pole.real, pole.imag] for pole in model.poles.tolist()]}


@pytest.mark.parametrize("model", PROCESSES.values(), ids=PROCESSES)
def test_the_script_gives_pythons_figures_for_any_settings(page, model):
    page.add_script_tag(path=ASSETS / "linear.js")
    rng, outcomes = np.random.default_rng(1), set()
    centre = recommend(Estimate(model, (), Confidence.HIGH, 0.02, (), True, 1.0, 0.0)).recommended.pid
    for trial in range(24):
        td = centre.ti * rng.uniform(0, 0.1) * (trial % 2)
        ti = centre.ti * 3 ** rng.uniform(-1, 1) if trial % 5 else None
        pid = replace(centre, kc=centre.kc * 3 ** rng.uniform(-1, 2.5), ti=ti, td=td, tf=td / 10)
        proof, given = prove(model, pid), [as_json(model), asdict(pid)]
        found = page.evaluate("([model, pid]) => linear.check([model], pid)", given)
        outcomes.add(found["stable"])
        assert found["stable"] == proof.stable, pid
        if not proof.stable:
            continue
        expected = {
            "ms": proof.ms,
            "worstMt": proof.mt,
            "gainMargin": proof.gain_margin,
            "gainReductionMargin": proof.gain_reduction_margin,
            "phaseMargin": proof.phase_margin,
            "delayMargin": proof.delay_margin,
            "iae": proof.iae,
        }
        for name, value in expected.items():
            assert found[name] == pytest.approx(math.inf if value is None else value, rel=1e-3), (name, pid)
        on_pv = {"p_on_pv": trial % 3 == 0, "d_on_pv": trial % 4 < 2}
        how = {"duration": 900, "pOnPv": on_pv["p_on_pv"], "dOnPv": on_pv["d_on_pv"]}
        drawn = page.evaluate("([model, pid, how]) => linear.responses(model, pid, how)", [*given, how])
        python = simulate_loop(model, pid, duration=900, points=len(drawn["time"]), **on_pv)
        np.testing.assert_allclose([*drawn.values()], [*vars(python).values()], rtol=1e-6, atol=1e-6)
    assert outcomes == {True, False}


@pytest.mark.parametrize("name", ["lag", "resonance", "integrator", "unstable"])
def test_the_robustness_plot_is_the_edge_of_stability(page, site, results, name):
    result = tuned_on(results["FIC101"], PROCESSES[name])
    show(page, site, result)
    chart = page.locator("#trial .chart").last
    chart.scroll_into_view_if_needed()
    chart.locator(".js-line").first.wait_for(state="attached")
    delays, gains, title = chart.evaluate("c => [c.data[0].x, c.data[0].y, c.layout.xaxis.title.text]")
    seconds = {"s": 1, "min": 60}[title.removeprefix("Dead time, ")]
    edge = [(delay * seconds, gain) for delay, gain in zip(delays, gains, strict=True) if gain]
    assert len(edge) > 15
    model, pid = result.tuning.model, result.tuning.recommended.pid
    for delay, gain in edge[::3]:
        sides = {prove(replace(model, delay=delay), replace(pid, kc=pid.kc * gain * k)).stable for k in (0.99, 1.01)}
        assert sides == {True, False}


def test_the_script_reads_every_form_as_python_does(page, results):
    page.add_script_tag(path=ASSETS / "linear.js")
    base = tuned_on(results["FIC101"], PROCESSES["falls"])
    for form in FORMS:
        facts = replace(base.loop.facts, form=form)
        trial = trial_of(
            replace(base, loop=replace(base.loop, facts=facts)), Simulation(base.tuning.model, 1, False, True)
        )
        for numbers in ((40, 3, 0.5), (0.7, 0, 0.2), (1.5, 0.2, 0)):
            given = [dict(zip(TERMS, numbers, strict=True)), json.loads(trial.terms)["form"]]
            typed = to_pid(Settings(*numbers, Action.DIRECT), loop_form(facts), facts.pv_range, facts.op_range)
            assert page.evaluate("given => linear.fromTyped(...given)", given) == pytest.approx(asdict(typed)), form


def test_typed_numbers_are_read_in_the_controllers_own_form(page, site, results):
    for form in FORMS[-2:]:
        result = tuned_on(results["FIC101"], PROCESSES["falls"], form)
        facts, pid = result.loop.facts, result.tuning.recommended.pid
        show(page, site, result)
        numbers = [term.value for term in describe(replace(pid, kc=0.8 * pid.kc, td=12, tf=1.2), facts).terms]
        type_in(page, *numbers)
        typed = to_pid(Settings(*numbers, Action.DIRECT), loop_form(facts), facts.pv_range, facts.op_range)
        proof = prove(result.tuning.model, typed)
        assert float(shown(page, "ms")) == pytest.approx(proof.ms, abs=0.0051), form
        assert float(shown(page, "iae")[:-1]) == pytest.approx(
            100 * proof.iae / result.tuning.recommended.proof.iae, abs=0.6
        ), form


@pytest.mark.parametrize(("name", "pv_filter"), [("lag", 0), ("falls", 25), ("integrator", 0), ("unstable", 0)])
def test_our_own_settings_get_the_figures_of_their_robustness_check(page, site, results, name, pv_filter):
    result = tuned_on(results["FIC101"], PROCESSES[name], pv_filter=pv_filter)
    show(page, site, result)
    for level in result.tuning.levels:
        type_in(page, *(term.value or "off" for term in describe(level.pid, result.loop.facts).terms))
        assert float(shown(page, "worstMs")) == pytest.approx(level.worst_ms, abs=0.011)
        assert float(shown(page, "valveNoise")) == pytest.approx(level.valve_noise, rel=0.05)
        assert page.inner_text("#trial-verdict b") == "Robust on this loop alone."


def test_unsafe_settings_draw_a_warning_and_unclear_ones_no_figures(page, site):
    page.goto((site / "loops" / page_name("FIC101")).as_uri())
    assert shown(page, "ms") == shown(page, "ms", "recommended")
    for band, integral, says in (
        (5, 1, "Unstable."),
        (10.5, 1, "The loop is unstable on a model that the data allows"),
        (15, 1, "Unsafe. Ms reaches"),
        (40, "off", "No integral action."),
        ("40,5", 1, "Robust"),
        ("1,500", 1, "Not checked. Band: 1,500 can be read in two ways"),
        (-40, 1, "Not checked. Band: type a number"),
        (0, 1, "Not checked. Band: it must be above zero"),
        (40, "1e-300", "Not checked. Integral: 1e-300 is too far"),
    ):
        type_in(page, band, integral, "")
        assert says in page.inner_text("#trial-verdict")
        assert shown(page, "phaseMargin").endswith("°") != says.startswith(("Unstable", "Not checked"))


def test_dragging_changes_the_number_the_figures_and_the_responses(page, site):
    page.goto((site / "loops" / page_name("FIC101")).as_uri())
    page.click("#trial [data-start=running]")
    assert (page.input_value("#trial [name=proportional]"), shown(page, "iae")) == ("200", "100%")
    peak = "Math.max(...document.querySelectorAll('#trial .chart')[1].data[2].y)"
    page.locator("#trial .chart").nth(1).scroll_into_view_if_needed()
    page.wait_for_function(f"document.querySelectorAll('#trial .chart')[1].data && {peak} > 1.2")
    page.locator("#trial [data-drags=proportional]").fill("0")
    assert float(page.input_value("#trial [name=proportional]")) < 40
    assert float(shown(page, "iae")[:-1]) < 25
    page.wait_for_function(f"{peak} < 1")


def test_no_settings_can_be_tried_where_ours_are_withheld(page, site):
    page.goto((site / "loops" / page_name("LIC20")).as_uri())
    assert page.locator("#trial").count() == 0


def test_a_warning_says_when_it_rests_on_an_assumed_dead_time(page, site, results):
    for delay, assumed in ((20, False), (0.1, True)):
        show(page, site, tuned_on(results["FIC101"], Model((1.8,), (60, 1), delay)))
        type_in(page, 500, 60, "")
        said = page.inner_text("#trial-verdict")
        assert (said.startswith("Unstable."), "a whole scan is assumed" in said) == (True, assumed)
