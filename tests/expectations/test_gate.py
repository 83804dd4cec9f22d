import json
from dataclasses import astuple, replace

import numpy as np
import pytest

import ident
from data.demo.historian import PERCENT, Historian
from data.demo.simulator import Signals
from expectations.gate import Gate
from expectations.suites import SuiteError, default_suite, describe, fingerprint
from ident.episodes.episode import EpisodeKind, Measurements
from ident.episodes.measure import DataQuality, measure_data
from ident.identification.episode import identify_episode
from tests.ident.loops import FACTS, episodes_of, loop, record_of


@pytest.fixture(scope="module")
def gate():
    return Gate()


def step(s, size=5, hold=300):
    s.manual(1000, [(0, size)], hold, rest=100)


def stuck_for_half(s):
    s.manual(1000, [(0, 5), (150, -5), (300, 5), (450, -5), (600, 5), (750, -5)], 900, rest=100)
    s.friction(1290, 20, 310)


SPOILT = {
    "load_upset": lambda s: s.upset(1000, 5),
    "limit_cycle": lambda s: s.add_load(3 * np.sin(s.time / 25)),
    "setpoint_in_manual": lambda s: (s.manual(900, [], 600), s.setpoint(1000, 5)),
    "missing_data": lambda s: (step(s), s.lose(1010, 150)),
    "frozen_pv": lambda s: (step(s), s.freeze(1025, 200)),
    "no_response": lambda s: (step(s), s.friction(950, 20, 400)),
    "buried_in_noise": lambda s: step(s, 0.03),
    "saturated": lambda s: s.setpoint(1000, 90),
    "shutdown_or_startup": lambda s: step(s, -50, np.inf),
    "too_short": lambda s: step(s, 20, 10),
    "disturbed": lambda s: (step(s, hold=260), s.upset(1090, -4)),
    "valve_did_not_follow": stuck_for_half,
}
IN_A_SHORT_RECORD = {"disturbed": slice(850, 1400), "valve_did_not_follow": slice(850, 1950)}


def spoilt(code):
    """With routine data around it, an upset in a test is modelled and does not spoil it."""
    simulation = loop()
    SPOILT[code](simulation)
    if part := IN_A_SHORT_RECORD.get(code):
        signals = simulation.run()
        simulation.run = lambda: Signals(*(values[part] for values in astuple(signals)))
    return simulation


def reasons(gate, simulation):
    episode = episodes_of(simulation)[0]
    [verdict] = gate.judge_episodes([episode.measurements])
    if not verdict:
        [verdict] = gate.judge_fits([identify_episode(episode, FACTS).measurements])
    return {reason.code: reason for reason in verdict}


@pytest.mark.parametrize("code", sorted(SPOILT.keys() - {"load_upset", "limit_cycle"}))
def test_the_python_api_rejects_the_same_tests_for_the_same_reasons(gate, code):
    simulation = spoilt(code)
    tags = Historian().store(simulation.run(), PERCENT, 0.0)
    signals = {role: tags[role].value for role in ("pv", "op", "sp")}
    result = ident.identify(tags["pv"].time, **signals, automatic=tags["mode"].value, facts=FACTS)
    assert result.tests[0].reasons == tuple(reasons(gate, simulation).values())
    assert result.estimate is None


@pytest.mark.parametrize("code", SPOILT)
def test_a_spoilt_test_is_rejected_with_its_reason(gate, code):
    reason = reasons(gate, spoilt(code))[code]
    assert None not in (reason.measured, reason.limit)
    assert reason.message.endswith(".")
    assert "{" not in reason.message


def test_a_clean_step_passes_every_suite(gate):
    simulation = loop()
    step(simulation)
    assert reasons(gate, simulation) == {}
    assert gate.judge_data([measure_data(record_of(simulation))]) == [()]


def test_a_loops_data_is_judged(gate):
    record = record_of(loop())
    windows = [None, replace(record, pv=np.ones(len(record))), replace(record, op=record.pv)]
    verdicts = gate.judge_data([measure_data(window) for window in windows])
    assert [[r.code for r in v] for v in verdicts] == [["too_little_data"], ["constant_pv"], ["pv_is_op"]]


def test_every_row_of_a_large_frame_gets_its_own_verdict(gate):
    rows = [Measurements(EpisodeKind.STEP, signal_to_noise=2 + 10 * (i % 2)) for i in range(1000)]
    verdicts = gate.judge_episodes(rows)
    assert [not verdict for verdict in verdicts] == [False, True] * 500
    assert (verdicts[998][0].measured, verdicts[998][0].limit) == (2, 4)


def site_suite(folder, change):
    suite = default_suite("loop_data")
    change(suite["expectations"][0])
    (folder / "loop_data.json").write_text(json.dumps(suite))
    return folder


def test_a_sites_own_suite_decides(gate, tmp_path):
    site = site_suite(tmp_path, lambda expectation: expectation["kwargs"].update(min_value=500))
    assert gate.judge_data([DataQuality(100)]) == [()]
    assert Gate(site).judge_data([DataQuality(100)])[0][0].limit == describe(site)[0].limit == 500
    assert describe(site)[0].allowed == "at least 500"
    assert fingerprint(site) != fingerprint(None)


@pytest.mark.parametrize(
    "change",
    [
        lambda expectation: expectation["kwargs"].update(column="no_such_column"),
        lambda expectation: expectation["meta"].pop("code"),
        lambda expectation: expectation["meta"].update(message="{value} is low"),
        lambda expectation: expectation.update(type="expect_no_such_thing"),
        lambda expectation: expectation.update(type="expect_column_mean_to_be_between"),
    ],
)
def test_a_faulty_suite_is_an_error_not_a_pass(tmp_path, change):
    with pytest.raises(SuiteError, match=r"loop_data\.json"):
        Gate(site_suite(tmp_path, change)).judge_data([DataQuality(1)])
