"""A site's suite is honoured whole, and gains the checks of later releases."""

import json

import pytest

from expectations import suites
from expectations.gate import Gate
from ident.episodes.measure import DataQuality
from ident.limits import Limit

FEW, ENOUGH = DataQuality(1), DataQuality(100)


def site_with(folder, kwargs=(), **more):
    suite = suites.default_suite("loop_data")
    suite["expectations"][0]["kwargs"].update(kwargs)
    suite["expectations"][0].update(more)
    (folder / "loop_data.json").write_text(json.dumps(suite))
    return folder


def test_mostly_lets_a_share_of_the_rows_through(tmp_path):
    gate = Gate(site_with(tmp_path, {"mostly": 0.6}))
    assert gate.counts_shares
    assert gate.judge_data([FEW, ENOUGH, ENOUGH]) == [(), (), ()]
    assert [bool(reasons) for reasons in gate.judge_data([FEW, FEW, ENOUGH])] == [True, True, False]


def test_a_severity_below_critical_only_warns(tmp_path):
    gate = Gate(site_with(tmp_path, severity="warning"))
    assert (gate.counts_shares, gate.judge_data([FEW, FEW])) == (False, [(), ()])
    assert gate.warnings() == ["The check too_little_data failed 2 time(s), and only warns."]


def test_an_upper_limit_of_zero_is_the_limit_that_is_named(tmp_path):
    [[reason]] = Gate(site_with(tmp_path, {"min_value": -5, "max_value": 0})).judge_data([ENOUGH])
    assert (reason.measured, reason.limit) == (100, 0)


@pytest.mark.parametrize("first_release", [True, False])
def test_a_new_default_check_is_gained_and_can_be_switched_off(tmp_path, monkeypatch, first_release):
    def codes(suite):
        (tmp_path / "loop_data.json").write_text(json.dumps(suite))
        return {check.code for check in suites.describe(tmp_path) if check.suite == "loop_data"}

    suite = suites.default_suite("loop_data")
    removed = suite["expectations"].pop(0)["meta"]["code"]
    if first_release:
        del suite["meta"]["known_checks"]
    before = codes(suite)
    later = Limit("later", "good_samples", "Comes with a later release.", "Too few.", least=50)
    monkeypatch.setitem(suites._DEFAULTS, "loop_data", (*suites._DEFAULTS["loop_data"], later))
    assert removed not in before
    assert codes(suite) == before | {"later"}
    assert codes(suite | {"meta": {"known_checks": [removed, "later"]}}) == before
