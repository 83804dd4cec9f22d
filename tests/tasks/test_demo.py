"""The demo plant's findings, against what was simulated."""

import pytest

from data.demo.writer import AREAS, START, TIMEZONE, listed
from data.timezones import parse_zone
from expectations.gate import Gate
from ident.health.fleet.history import review_fleet
from ident.health.results import Member, Remedy
from ident.signals.record import LoopSamples
from tasks.analysis.loop import analyse_loop

TRUTH = {
    "FIC102": (Remedy.REPAIR, {"frozen_sensor", "manual"}),
    "AIC105": (Remedy.RETUNE, {"gain_varies"}),
    "PIC106": (Remedy.REPAIR, {"saturation"}),
    "PIC204": (Remedy.RETUNE, {"aggressive_tuning", "oscillation"}),
    "TIC205": (Remedy.RETUNE, {"process_changed"}),
    "AIC207": (Remedy.RETUNE, {"sluggish_tuning"}),
    "PIC301": (Remedy.REPAIR, {"stiction", "oscillation"}),
    "TIC302": (Remedy.NOTHING, {"oscillation"}),
    "PIC303": (Remedy.NOTHING, {"oscillation"}),
    "TIC304": (Remedy.NOTHING, {"oscillation"}),
    "LIC305": (Remedy.RETUNE, {"excessive_travel"}),
    "TIC401": (Remedy.RETUNE, {"sluggish_tuning"}),
    "FIC402": (Remedy.TEST, {"manual"}),
    "FIC403": (Remedy.TEST, {"valve_undecided"}),
    "TIC404": (Remedy.FIX_DATA, {"bad_data"}),
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    gate, found = Gate(tmp_path_factory.mktemp("suites")), {}
    for area in AREAS:
        for loop in area.loops():
            stored = area.historian.store(loop.simulation.run(), loop.pv_range, START)
            row = listed(loop, area, {role: loop.name + suffix for role, suffix in area.suffixes.items()})
            samples = LoopSamples(**{role: stored[role] for role in area.suffixes})
            found[loop.name] = analyse_loop(row, samples, gate, parse_zone(TIMEZONE))
    return found


@pytest.fixture(scope="module")
def fleet(results):
    return review_fleet([Member(name, each.loop.area, each.diagnosis.summary) for name, each in results.items()])


def test_each_loop_has_its_true_findings_and_no_others(fleet):
    found = {each.name: (each.action, {f.code for f in each.findings}) for each in fleet.standings if each.findings}
    assert found == TRUTH


def test_only_the_repaired_valve_is_cured(fleet):
    assert {each.name: set(each.cured) for each in fleet.standings if each.cured} == {
        "FIC306": {"stiction", "oscillation"}
    }


def test_the_steam_header_upsets_its_users_and_the_dryers_stand_still(fleet):
    assert [(each.source, set(each.loops)) for each in fleet.oscillations] == [
        ("PIC301", {"PIC301", "TIC302", "PIC303", "TIC304"})
    ]
    assert [each.area for each in fleet.shutdowns] == ["Drying"]


def test_a_limit_cycle_is_listed_only_where_a_loop_cycled(results):
    cycling = {name for name, result in results.items() if any(each.kind == "limit_cycle" for each in result.episodes)}
    assert {"PIC301"} <= cycling <= {"PIC301", "TIC302", "PIC303", "TIC304", "FIC306", "PIC204"}


def test_the_last_week_counts_the_loops_that_need_attention(fleet):
    last = [week for week in fleet.weeks if week.number == fleet.weeks[-1].number]
    assert sum(week.faulty for week in last) == sum(
        bool(each.lead) and each.action is not Remedy.NOTHING for each in fleet.standings
    )
