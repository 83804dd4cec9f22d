from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from ident.controller.results import ControllerEstimate, SettingsOrigin
from ident.controller.running import conclude_controller, estimate_controller
from ident.loop import LoopFacts, Range, Storage
from ident.model import Model, Pid
from tests.ident.tuning.plant import log, run_loop

MODEL, PI, PID = Model((-2,), (80, 1), 24), Pid(-0.6, 75), Pid(-0.7, 70, 14, 1.4)
N, SCAN, NOISE, DAY = 8000, 4, 0.05, 86400.0
STEPS = np.repeat([0.0, 6, -4, 2], [1501, 2201, 2401, 1897])
LOAD = lfilter([0.03], [1, -0.997], np.random.default_rng(5).standard_normal(N))


def record(pid=PI, sp=STEPS, load=LOAD, *, storage=Storage.EVERY_SCAN, scan=SCAN, noise=NOISE, skew=0, **options):
    """The controller runs every second, and the historian logs every `scan`."""
    pv, op = run_loop(MODEL, pid, sp, load, 1.0, noise=noise, **options)
    first, stop, _ = options.get("manual", (0, 0, 0))
    manual = ((np.arange(N) >= first) & (np.arange(N) < stop))[::scan]
    signals = pv[::scan], np.roll(op, skew)[::scan], sp[::scan]
    return log(*signals, float(scan), storage=storage, tolerance=2 * noise, manual=manual)


def assert_found(estimate, pid, within):
    assert (estimate.pid.kc, estimate.pid.ti or 0) == pytest.approx((pid.kc, pid.ti or 0), rel=within)


@pytest.mark.parametrize("storage", Storage)
def test_settings_are_recovered_however_they_were_stored(storage):
    estimate = estimate_controller(record(storage=storage))
    assert_found(estimate, PI, 0.05)
    assert (estimate.pid.td, estimate.p_on_pv, estimate.earlier) == (0, False, None)


@pytest.mark.parametrize(
    ("options", "within"),
    [
        pytest.param({"sp": np.zeros(N)}, 0.03, id="still set-point"),
        pytest.param({"sp": lfilter([1 / 90] * 90, [1], STEPS)}, 0.03, id="ramped set-point"),
        pytest.param({"sp": 8 * np.roll(lfilter([0.01], [1, -0.99], LOAD), 3000)}, 0.03, id="cascade"),
        pytest.param({"noise": 0.0}, 0.03, id="no noise"),
        pytest.param({"scan": 20}, 0.12, id="slow scan"),
        pytest.param({"skew": 4}, 0.06, id="OP stamped a scan late"),
        pytest.param({"pv_filter": 6}, 0.12, id="filtered PV"),
        pytest.param({"weight": 0.5}, 0.05, id="set-point weight"),
        pytest.param({"manual": (2500, 5000, 7)}, 0.03, id="manual"),
        pytest.param({"limits": (-2.5, 1.5)}, 0.05, id="saturation at unlisted limits"),
    ],
)
def test_settings_are_recovered_through_mishaps(options, within):
    assert_found(estimate_controller(record(**options)), PI, within)


def test_gaps_and_wild_values_do_no_harm():
    logged = record()
    logged.pv[700:760] = np.nan
    logged.pv[np.random.default_rng(2).integers(0, len(logged), 12)] += 40
    assert_found(estimate_controller(logged), PI, 0.03)


def test_p_on_pv_is_recognised():
    estimate = estimate_controller(record(weight=0))
    assert_found(estimate, PI, 0.03)
    assert estimate.p_on_pv


@pytest.mark.parametrize("d_on_pv", [True, False])
def test_derivative_action_is_recognised(d_on_pv):
    estimate = estimate_controller(record(PID, scan=2, noise=0.01, d_on_pv=d_on_pv))
    assert_found(estimate, PID, 0.08)
    assert estimate.pid.td == pytest.approx(PID.td, rel=0.2)
    assert estimate.d_on_pv is d_on_pv


def test_a_controller_without_integral_action():
    assert_found(estimate_controller(record(Pid(-0.8))), Pid(-0.8), 0.02)


@pytest.mark.parametrize("new", [Pid(-0.3, 75), Pid(-0.6, 160)])
def test_a_retuning_within_the_record(new):
    logged = record(retune=(4800, new))
    estimate = estimate_controller(logged)
    assert_found(estimate, new, 0.08)
    assert_found(estimate.earlier, PI, 0.08)
    running = conclude_controller([estimate])
    assert running.retunings[0].time - logged.start == pytest.approx(4800, abs=400)
    assert [note.code for note in running.notes] == ["retuned"]


def test_nothing_is_estimated_where_the_data_cannot_tell():
    rng, logged = np.random.default_rng(3), record()
    moves = np.repeat(rng.normal(0, 3, 20), 100)
    answer = MODEL.simulate(moves, SCAN) + NOISE * rng.standard_normal(len(moves))
    wave = np.sin(np.arange(len(logged)) / 4)
    undetermined = {
        "no set-point": replace(logged, sp=None),
        "all manual": replace(logged, mode=np.zeros(len(logged), int)),
        "too short": logged.cut(370, 385),
        "empty": logged.cut(0, 0),
        "all bad": replace(logged, pv=logged.pv * np.nan),
        "flat": log(*np.zeros((3, 500)), 5.0),
        "frozen PV": replace(logged, pv=np.full(len(logged), 200.0), sp=np.full(len(logged), 201.0)),
        "unrelated": replace(logged, op=rng.standard_normal(len(logged)).cumsum()),
        "manual, marked as automatic": log(answer, moves, 0 * moves, SCAN),
        "on-off control": record(Pid(-1e4), np.zeros(N), limits=(-3, 3)),
        "far too slow a scan": record(scan=100),
        "a pure oscillation": log(wave.round(1), -np.roll(wave, -1).round(1), 0 * wave, SCAN),
    }
    assert [name for name, case in undetermined.items() if estimate_controller(case)] == []


def seen(pid, day=0, error=0.03):
    return ControllerEstimate(pid, day * DAY, (day + 1) * DAY, error, error)


def test_listed_settings_stand_unless_contradicted():
    facts = LoopFacts(controller=Pid(1, 100))
    for estimates in (
        [],
        [None],
        [seen(Pid(1.1, 92))],
        [seen(Pid(1.3, 100), error=0.2)],
        [seen(Pid(3, 9)), *[None] * 20],
    ):
        running = conclude_controller(estimates, facts)
        assert (running.pid, running.source, running.notes) == (facts.controller, SettingsOrigin.LISTED, ())
    assert conclude_controller([None]) is None


@pytest.mark.parametrize(
    ("found", "hint"),
    [(Pid(-1, 100), "listed action"), (Pid(1, 6000), "factor of 60"), (Pid(2, 100), "ranges"), (Pid(1), "Check")],
)
def test_a_contradiction_names_its_likely_cause(found, hint):
    running = conclude_controller([seen(found)], LoopFacts(Range(0, 100), controller=Pid(1, 100)))
    assert (running.pid, running.source, running.contradicted) == (found, SettingsOrigin.ESTIMATED, Pid(1, 100))
    assert running.notes[0].code == "settings_contradicted"
    assert hint in running.notes[0].message


def test_a_retuning_between_windows_and_a_list_that_is_up_to_date():
    days = [seen(Pid(1, 100), 0), seen(Pid(1.04, 98), 1), None, seen(Pid(2, 100), 3), seen(Pid(2.02, 100), 4)]
    running = conclude_controller(days, LoopFacts(controller=Pid(2, 100)))
    assert (running.source, [retuning.time for retuning in running.retunings]) == (SettingsOrigin.LISTED, [3 * DAY])
    assert running.estimate.pid.kc == pytest.approx(2.01)


def test_one_doubtful_day_is_no_retuning():
    days = [seen(Pid(1, 100), 0), seen(Pid(1.7, 100), 1, 0.2), seen(Pid(1, 100), 2)]
    assert not conclude_controller(days).retunings


def test_a_frozen_transmitter_does_not_pass_for_clean_data():
    """With an integral time of a few scans and a still loop, noise hides most of the integral."""
    pid = Pid(-0.1, 18)
    logged = record(pid, np.zeros(N), LOAD / 20)
    logged.pv[800:] = logged.pv[799]
    logged.op[800:] = logged.op[799] + pid.kc / pid.ti * (200 - logged.pv[799]) * SCAN * np.arange(1, len(logged) - 799)
    assert conclude_controller([estimate_controller(logged)], LoopFacts(controller=pid)).source is SettingsOrigin.LISTED
