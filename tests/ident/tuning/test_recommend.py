import pickle
from dataclasses import replace

import numpy as np
import pytest

from ident.estimate import Confidence, Estimate
from ident.loop import LoopFacts, Range
from ident.model import Model, Pid
from ident.tuning import Advice, Level, prove, recommend
from ident.tuning.forms import describe

FIRST_ORDER = Model((1.8,), (60, 1), 20)
TANK = Model((-0.002,), (1, 0), 10)
UNSTABLE = Model((2,), (100, -1), 20)
FACTS = LoopFacts(Range(0, 200), Range(0, 100))
PROCESSES = {
    "first order": FIRST_ORDER,
    "dead time": Model((-40,), (5, 1), 60),
    "resonant": Model((1,), (400, 4, 1), 10),
    "inverse": Model((-30, 1), (600, 50, 1), 5),
    "overshoot": Model((90, 1), (600, 50, 1), 20),
    "high order": Model((3,), tuple(np.poly([-0.1] * 6) * 1e6)),
    "integrator": TANK,
    "hours": Model((1e-4,), (2e4, 1), 3000),
}


def estimate(model, error=0.05, *, noise=0.0, period=1.0, rivals=(), **fields):
    edge = [
        Model(np.multiply(model.num, 1 + error * np.cos(a)), model.den, model.delay * (1 + error * np.sin(a)))
        for a in np.arange(8) * np.pi / 4
    ]
    return replace(Estimate(model, (), Confidence.HIGH, error, (*edge, *rivals), True, period, noise), **fields)


def codes(tuning):
    return {note.code for note in tuning.notes}


@pytest.mark.parametrize("model", PROCESSES.values(), ids=PROCESSES)
def test_each_level_holds_on_every_plausible_model(model):
    known = estimate(model, 0.15)
    tuning = recommend(known, FACTS)
    assert [candidate.level for candidate in tuning.levels] == list(Level)
    for candidate, limit in zip(tuning.levels, (1.4, 1.65, 2.0), strict=True):
        proofs = [prove(rival, candidate.pid) for rival in known.plausible]
        assert candidate.offered
        assert not candidate.pid.td
        assert 0.93 * limit < max(max(proof.ms, proof.mt) for proof in proofs) < 1.005 * limit
        assert 0.995 * max(proof.ms for proof in proofs) < candidate.worst_ms < 1.005 * limit
    cautious, normal, fast = (candidate.proof.iae for candidate in tuning.levels)
    assert cautious > normal >= fast * 0.995


@pytest.mark.parametrize("name", ["first order", "dead time", "integrator", "inverse"])
def test_no_setting_nearby_does_better(name):
    model = PROCESSES[name]
    best = recommend(estimate(model, 0)).recommended
    factors = np.geomspace(0.6, 1.6, 9)
    proofs = [prove(model, Pid(best.pid.kc * a, best.pid.ti * b)) for a in factors for b in factors]
    assert best.proof.ms == pytest.approx(1.6, abs=0.02)
    assert best.proof.iae < 1.02 * min(p.iae for p in proofs if p.stable and max(p.ms, p.mt) <= 1.6)


@pytest.mark.parametrize("listed", [True, False])
def test_a_less_certain_model_gives_gentler_settings(listed):
    estimates = [estimate(FIRST_ORDER, error, **({} if listed else {"plausible": ()})) for error in (0.02, 0.15, 0.3)]
    peaks = [recommend(known).recommended.proof.ms for known in estimates]
    assert peaks[0] > peaks[1] + 0.03 > peaks[2] + 0.06


def test_settings_scale_with_the_units_of_time_and_gain():
    base = recommend(estimate(FIRST_ORDER)).recommended.pid
    scaled = recommend(estimate(Model((-1.8e5,), (0.06, 1), 0.02), period=1e-3)).recommended.pid
    assert (scaled.kc, scaled.ti) == pytest.approx((-base.kc / 1e5, base.ti / 1000), rel=0.01)


def test_rivals_of_another_stability_class_are_held_too():
    rivals = Model((-4,), (2000, 1), 10), Model((-1,), (500, -1), 12)
    pid = recommend(estimate(TANK, rivals=rivals)).recommended.pid
    assert all(prove(rival, pid).ms < 1.66 for rival in rivals)


def test_noise_limits_the_gain():
    tuning = recommend(estimate(TANK, noise=0.5), FACTS)
    assert [abs(candidate.pid.kc) * 0.5 for candidate in tuning.levels] == pytest.approx([0.5, 1, 2], rel=0.015)
    assert "noise_limited" in codes(tuning)
    assert "Noise moves OP" in next(rule.failure for rule in tuning.rules if rule.rule == "simc")


def test_an_unstable_process_gets_near_the_least_reachable_peak():
    tuning = recommend(estimate(UNSTABLE, 0))
    proofs = [prove(UNSTABLE, Pid(kc, 1e4)) for kc in np.linspace(0.8, 2.5, 30)]
    least = min(max(proof.ms, proof.mt) for proof in proofs)
    proof = tuning.recommended.proof
    assert least < max(proof.ms, proof.mt) < 1.2 * least
    assert proof.gain_reduction_margin > 2
    assert "peak_limit_raised" in codes(tuning)


def test_an_unstable_process_may_exceed_the_noise_limit_but_not_without_end():
    tuning = recommend(estimate(UNSTABLE, noise=1.5), FACTS)
    assert "noise_limit_raised" in codes(tuning)
    assert tuning.levels[0].proof.iae >= tuning.levels[1].proof.iae >= tuning.levels[2].proof.iae
    assert "Cure the measurement noise" in recommend(estimate(UNSTABLE, noise=20), FACTS).message


def test_pid_where_the_loop_needs_one():
    model = Model((2,), np.polymul([100, -1], [30, 1]), 20)
    tuning = recommend(estimate(model))
    assert tuning.recommended.pid.td > 20
    assert "derivative_needed" in codes(tuning)


@pytest.mark.parametrize("form", [None, "tdc3000", "deltav", "rockwell-pide-independent"])
def test_pid_where_the_loop_runs_one_and_in_its_own_form(form):
    known, facts = estimate(Model((1,), (2000, 90, 1), 8)), replace(FACTS, form=form)
    pi, pid = (recommend(known, facts, running).recommended for running in (Pid(1, 60), Pid(1, 60, 5, 0.5)))
    assert pi.pid.td == 0
    assert pid.proof.iae < 0.6 * pi.proof.iae
    assert describe(pid.pid, facts).note is None


@pytest.mark.parametrize(
    ("known", "reason"),
    [
        (estimate(FIRST_ORDER, confidence=Confidence.LOW), "low confidence"),
        (estimate(FIRST_ORDER, rivals=(Model((-1,), (60, 1), 20),)), "rises or falls"),
        (estimate(Model((1,), (10, -1), 12)), "No settings keep"),
        (estimate(FIRST_ORDER, rivals=(Model((1,), (30, -1), 20),)), "No settings keep"),
    ],
)
def test_refusals(known, reason):
    tuning = recommend(known, FACTS, Pid(1, 60))
    assert (tuning.advice, tuning.recommended, tuning.rules) == (Advice.REFUSED, None, ())
    assert reason in tuning.message


@pytest.mark.parametrize(
    ("running", "advice", "words"),
    [
        (Pid(0.8, 55), Advice.LEAVE_IT, "Leave it"),
        (Pid(1.0, 55), Advice.LEAVE_IT, "would not pay"),
        (Pid(0.2, 60), Advice.RETUNE, "79% less error"),
        (Pid(1.8, 40), Advice.RETUNE, "too little margin"),
        (Pid(5, 40), Advice.RETUNE, "unstable"),
        (Pid(-0.8, 55), Advice.REFUSED, "wrong way"),
        (Pid(0.8), Advice.RETUNE, "offset"),
        (None, Advice.RETUNE, "not known"),
    ],
)
def test_advice_on_the_running_settings(running, advice, words):
    tuning = recommend(estimate(FIRST_ORDER), FACTS, running)
    assert tuning.advice is advice
    assert words in tuning.message


def test_rules_are_proved_and_those_that_fail_are_not_offered():
    tuning = recommend(estimate(FIRST_ORDER))
    offered = {rule.rule: rule.offered for rule in tuning.rules}
    assert offered == {"itae": True, "simc": True, "lambda_tuning": True, "amigo": True, "ziegler_nichols": False}
    assert pickle.loads(pickle.dumps(tuning)) == tuning


def test_dead_time_is_never_taken_as_zero():
    tuning = recommend(estimate(Model((1,), (60, 1)), period=5))
    assert tuning.model.delay == 5
    assert prove(tuning.model, tuning.recommended.pid).ms < 1.61
    assert "dead_time_assumed" in codes(tuning)


def test_unresolved_dynamics_may_be_all_dead_time():
    known = estimate(Model((2,), (6, 1)), period=10, resolved=False)
    pid = recommend(known, FACTS, Pid(0.1, 20, 2, 0.2)).recommended.pid
    assert pid.td == 0
    assert all(prove(truth, pid).ms < 1.66 for truth in (Model((2,), (1,), 20), Model((2,), (10, 1), 10)))


@pytest.mark.parametrize("resolved", [False, True])
def test_slow_data_does_not_condemn_a_fast_loop(resolved):
    tuning = recommend(estimate(Model((2,), (30, 1), 2), period=30, resolved=resolved), FACTS, Pid(3, 20))
    assert (tuning.advice, tuning.running) == (Advice.LEAVE_IT, None)


def test_a_surge_vessel_gets_averaging_control():
    facts = replace(FACTS, surge=True)
    tight = recommend(estimate(TANK), FACTS).recommended.pid
    tuning = recommend(estimate(TANK), facts, tight)
    assert {candidate.rule for candidate in tuning.levels} == {"averaging_level"}
    assert [25 * c.proof.load_peak / 200 for c in tuning.levels] == pytest.approx([0.4, 0.3, 0.2], rel=0.02)
    assert "passes upsets downstream" in tuning.message
    assert recommend(estimate(TANK), facts, tuning.recommended.pid).advice is Advice.LEAVE_IT
    assert "pv_min" in recommend(estimate(TANK), LoopFacts(surge=True)).message


def test_a_surge_vessel_with_much_dead_time_gets_what_is_safe():
    normal = recommend(estimate(Model((0.02,), (1, 0), 200)), replace(FACTS, surge=True)).recommended
    assert (normal.rule, normal.offered) == ("robust_optimum", True)


def test_compensators_are_offered_only_where_they_pay():
    (smith,) = recommend(estimate(Model((1,), (10, 1), 80), 0.02)).compensators
    assert smith.rule == "dead_time_compensator"
    assert smith.iae == pytest.approx(80 + 20, rel=0.01)  # gain times (dead time + lambda)
    assert 0.25 < smith.improvement < 0.45
    assert not recommend(estimate(Model((1,), (10, 1), 80), 0.3)).compensators
    assert not recommend(estimate(FIRST_ORDER)).compensators
    (imc,) = recommend(estimate(Model((1,), tuple(np.poly([-0.1] * 5) * 1e5)), 0.02)).compensators
    assert (imc.rule, imc.order, imc.filter_time) == ("high_order_imc", 5, pytest.approx(4.5))
    assert imc.improvement > 0.5


def test_a_rival_with_a_far_slower_pole_is_held_too():
    rival = Model((83000, 57), (3.5e6, 1.44e5, 1), 110)
    tuning = recommend(estimate(Model((1500, 3), (14000, 237, 1), 75), period=10, rivals=(rival,)))
    assert prove(rival, tuning.level("cautious").pid).mt < 1.41


def test_a_derivative_allows_for_dead_time_hidden_in_a_minor_lag():
    fitted, truth = (Model((1,), np.polymul([20, -1], [lag, 1]), 8 - lag) for lag in (6, 4))
    normal = recommend(estimate(fitted, 0, period=2), derivative=True).recommended
    assert prove(truth, normal.pid).ms == pytest.approx(normal.worst_ms, rel=0.01)


def test_an_uncertain_unstable_model_may_hide_much_dead_time_in_its_lag():
    fitted = Model((-8.6,), (2628, 30.8, -1), 2.5)
    truth = Model((-9.2,), (2134, 76.6, -1), 23.75)
    tuning = recommend(estimate(fitted, period=5, uncertainty=0.15), FACTS, Pid(-0.25, 365, 22, 2.2))
    assert prove(truth, tuning.recommended.pid).ms < 3.2
