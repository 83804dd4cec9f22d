"""Findings over weeks and months, for one loop and for the fleet."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ident.health.assess import assess
from ident.health.findings.diagnose import diagnose
from ident.health.fleet.history import review_fleet
from ident.health.results import Change, Member, Remedy, Symptom, ValveEvidence, Weight
from tests.ident.health.plant import DAY, FACTS, HOUR, by_day, simulate, steps, sticky

MONDAY = 4  # days since 1970
N = 2 * HOUR
FLOW = {"lag": 1, "delay": 0, "kc": 0.1, "ti": 6}
EXTRACTS = {
    "sound": lambda: simulate(N),
    "sticky": lambda: sticky(N),
    "manual": lambda: simulate(N, manual=np.zeros(N)),
    "stepped": lambda: simulate(N, sp=steps(N, (300, 1)), **FLOW),
    "ignores_step": lambda: simulate(N, sp=steps(N, (300, 1)), band=4, jump=1, **FLOW),
    "no_setpoint": lambda: replace(simulate(N), sp=None),
}


@cache
def extract(kind, day):
    """Two hours from that day. The rest of it is missing, which these tests leave aside."""
    (assessment,) = by_day(replace(EXTRACTS[kind](), start=(MONDAY + day) * DAY))
    return assessment


def history(*parts, every=1):
    kinds = [kind for kind, count in parts for _ in range(count)]
    return [extract(kind, every * day) for day, kind in enumerate(kinds)]


def findings(days, **options):
    return {f.code: f for f in diagnose(days, FACTS, **options).findings if f.code != "bad_data"}


def test_weeks_in_manual_do_not_clear_a_valve():
    days = history(("sticky", 2), ("manual", 20))
    assert "little chance to show" in findings(days)["stiction"].message
    assert diagnose(days, FACTS).withhold_tuning
    assert "stiction" not in diagnose(days, FACTS).summary.cured


@pytest.mark.parametrize(("sound", "is_open", "cured"), [(6, True, False), (7, False, True), (14, False, False)])
def test_seven_days_that_could_show_it_close_a_fault(sound, is_open, cured):
    days = history(("sticky", 2), ("manual", 5), ("sound", sound))
    assert ("stiction" in findings(days), "stiction" in diagnose(days, FACTS).summary.cured) == (is_open, cured)


def test_a_valve_that_ignored_a_step_is_cleared_only_by_other_steps():
    assert "stiction" in findings(history(("ignores_step", 1), ("sound", 20)))
    assert "stiction" not in findings(history(("ignores_step", 1), ("stepped", 7)))


def test_months_of_short_extracts_give_the_first_and_the_last_evidence():
    finding = findings(history(("sound", 1), ("sticky", 9), ("sound", 2), ("sticky", 8), ("sound", 1), every=10))
    assert finding["stiction"].start // DAY - MONDAY == 10
    assert finding["stiction"].end // DAY - MONDAY == 190
    assert finding["stiction"].change is Change.SAME


@pytest.mark.parametrize(
    ("signs", "code"),
    [
        ([(2, 100)], None),  # chance
        ([(2, 400), (2.2, 1200)], "valve_undecided"),
        ([(2, 400), (2.2, 1200), (1.9, 600)], "stiction"),
        ([(1, 400), (2, 1200), (4, 600)], "valve_undecided"),  # a load, of any size
        ([(2, 400), (2.2, 400), (1.9, 440)], "valve_undecided"),  # dead time
    ],
)
def test_signs_add_up_if_one_band_is_crossed_at_any_pace(signs, code):
    days = []
    for day, (band, seconds) in zip(history(("sound", len(signs)), every=30), signs, strict=True):
        span = replace(day.covered, end=day.covered.start + seconds)
        days.append(replace(day, valve=(ValveEvidence(Symptom.REPEATED_BAND, (span,), band, "a sign", Weight.SIGN),)))
    assert set(findings(days)) == ({code} if code else set())


def test_a_fault_that_returns_after_a_repair_dates_from_then():
    finding = findings(history(("sticky", 3), ("sound", 1), ("sticky", 1)), repaired=[(MONDAY + 3) * DAY])["stiction"]
    assert finding.start // DAY - MONDAY == 4
    assert "again after the repair" in finding.message


def member(name, days, area="A"):
    summary = diagnose(days, FACTS).summary

    def whole(health):
        return replace(health, findings=tuple(f for f in health.findings if f.code != "bad_data"))

    weeks = tuple(replace(week, health=whole(week.health)) for week in summary.weeks)
    return Member(name, area, replace(whole(summary), weeks=weeks))


def standings(*members):
    return {standing.name: standing for standing in review_fleet(members).standings}


def test_a_loop_that_stopped_is_stale_and_its_findings_are_not_new():
    old = member("old", history(("sound", 8), ("sticky", 2)))
    assert standings(old)["old"].findings[0].change is Change.NEW
    ranked = standings(old, member("quiet", history(("sound", 2))), member("live", history(("sound", 2), every=90)))
    changes = {finding.code: finding.change for finding in ranked["old"].findings}
    assert changes == {"stale_data": Change.SAME, "stiction": Change.UNKNOWN, "oscillation": Change.UNKNOWN}
    assert (ranked["quiet"].action, ranked["quiet"].lead) == (Remedy.FIX_DATA, "stale_data")
    assert not ranked["live"].findings


def test_a_tag_that_stopped_is_stale_and_not_also_bad():
    empty = [assess(None, FACTS, (MONDAY + day) * DAY, (MONDAY + day + 1) * DAY) for day in range(1, 5)]
    alone = Member("loop", "", diagnose([extract("sound", 0), *empty], FACTS).summary)
    assert [finding.code for finding in standings(alone)["loop"].findings] == ["stale_data"]
    without_setpoint = member("loop", history(("sound", 1), ("no_setpoint", 3)))
    assert "SP stopped" in standings(without_setpoint)["loop"].findings[0].message


def test_a_few_rows_with_a_later_date_make_nothing_stale():
    stray = by_day(simulate(2, start=(MONDAY + 200) * DAY))
    ranked = standings(member("a", [*history(("sticky", 2)), *stray]), member("b", history(("sound", 2))))
    assert (ranked["a"].lead, ranked["b"].findings) == ("stiction", ())


def test_the_fleet_week_by_week():
    fleet = review_fleet(
        [
            member("mended", history(("sticky", 3), ("sound", 18))),
            member("wears", history(("sound", 16), ("sticky", 5))),
            member("idle", history(("sound", 14), ("manual", 7)), "B"),
        ]
    )
    counts = [(week.faulty, week.opened, week.closed) for week in fleet.weeks if week.area == "A"]
    assert counts == [(1, 2, 0), (0, 0, 2), (1, 2, 0)]  # stiction and its oscillation
    assert [week.controlling_s / week.running_s for week in fleet.weeks if week.area == "B"] == [1, 1, 0]
    assert [week.start / DAY - MONDAY for week in fleet.weeks if week.area == "A"] == [0, 7, 14]
