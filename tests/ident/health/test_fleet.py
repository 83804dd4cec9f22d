from dataclasses import replace

import numpy as np
import pytest

from ident.health.fleet.ranking import rank_fleet
from ident.health.results import HealthSummary, Member, Remedy
from tests.ident.health.plant import FACTS, HOUR, examine, simulate, sine, steps, sticky

N = 12 * HOUR


def member(name, record, area="A", **facts):
    return Member(name, area, examine(record, replace(FACTS, **facts)).summary)


def standings(members):
    return {standing.name: standing for standing in rank_fleet(members).standings}


def codes(standing):
    return {finding.code for finding in standing.findings}


@pytest.fixture(scope="module")
def shaken():
    source = sticky(N)
    swing = source.pv - 50
    return [
        member("near", simulate(N, load=0.6 * swing, lag=20, kc=0.1, ti=40, seed=1, noise=0.01)),
        member("source", source),
        member("far", simulate(N, load=0.8 * swing, lag=40, kc=0.5, ti=50, seed=2, noise=0.01)),
        member("bystander", simulate(N, load=sine(1.04 * examine(source).summary.oscillations[0].period / 5, n=N))),
        member("quiet", simulate(N)),
    ]


def test_a_spreading_oscillation_is_traced_to_its_valve(shaken):
    (group,) = rank_fleet(shaken).oscillations
    assert (group.source, group.loops) == ("source", ("source", "far", "near"))
    assert "valve sticks" in group.evidence


def test_the_source_is_repaired_and_its_victims_are_left_alone(shaken):
    ranked = standings(shaken)
    assert (ranked["source"].rank, ranked["source"].action) == (1, Remedy.REPAIR)
    assert "propagating to 2 other loops" in ranked["source"].reason
    for victim in (ranked["near"], ranked["far"]):
        assert "stiction" not in codes(victim)
        assert (victim.action, "source" in victim.advice) == (Remedy.NOTHING, True)
    assert (ranked["quiet"].rank, ranked["quiet"].priority, ranked["quiet"].action) == (5, 0, Remedy.NOTHING)


def test_an_oscillation_is_followed_into_another_area(shaken):
    (group,) = rank_fleet([replace(m, area=m.name) for m in shaken]).oscillations
    assert set(group.loops) == {"source", "far", "near"}


def test_equal_periods_at_different_times_are_not_shared():
    early, late = (sine(60, n=N) * steps(N, (a * HOUR, 1), (b * HOUR, 0)) for a, b in ((0, 4), (6, 10)))
    assert not rank_fleet([member("a", simulate(N, load=early)), member("b", simulate(N, load=late))]).oscillations


def test_no_source_is_named_among_equals_but_the_first_to_start_is():
    alike = [member(f"loop{seed}", simulate(N, load=sine(60, n=N) * steps(N, (HOUR, 1)), seed=seed)) for seed in (1, 2)]
    assert rank_fleet(alike).oscillations[0].source is None
    assert rank_fleet([*alike, member("first", simulate(N, load=sine(60, n=N)))]).oscillations[0].source == "first"


def idle_area(op):
    hand = steps(N, (2 * HOUR, op - 50.0), (9 * HOUR, np.nan), rest=np.nan)
    return [member(f"loop{seed}", simulate(N, manual=hand, seed=seed)) for seed in range(4)]


def test_a_shutdown_is_not_a_page_of_faults():
    elsewhere = replace(idle_area(45)[0], name="elsewhere", area="B")
    health = rank_fleet([*idle_area(0), member("sticky", sticky(N)), elsewhere])
    (shutdown,) = health.shutdowns
    assert (shutdown.area, len(shutdown.loops)) == ("A", 4)
    assert shutdown.span.duration == pytest.approx(7 * 3600, abs=120)
    assert {standing.name for standing in health.standings if standing.findings} == {"sticky", "elsewhere"}


def test_a_running_unit_in_manual_is_no_shutdown():
    health = rank_fleet(idle_area(45))
    assert not health.shutdowns
    assert all(codes(standing) == {"manual"} for standing in health.standings)


def test_the_loop_list_weights_the_rank():
    valve, manual = sticky(N), simulate(N, manual=np.zeros(N))
    assert standings([member("valve", valve), member("manual", manual)])["valve"].rank == 1
    weighted = standings([member("valve", valve), member("manual", manual, priority=3)])["manual"]
    assert (weighted.rank, weighted.priority) == (1, pytest.approx(150))
    assert weighted.reason == "Left in manual for 12 h scores 50, times 3 from the loop list."


def test_a_loop_without_data_needs_its_data_fixed():
    assert standings([Member("empty", "", HealthSummary())])["empty"].action is Remedy.FIX_DATA
    assert rank_fleet([]).standings == ()


def test_a_snooze_keeps_the_findings_and_ends_by_the_fleets_clock():
    valve = member("valve", sticky(N))
    for hours, action in ((13, Remedy.NOTHING), (11, Remedy.REPAIR)):
        snoozed = standings([replace(valve, health=replace(valve.health, snoozed_until=hours * 3600.0))])["valve"]
        assert (snoozed.action, "stiction" in codes(snoozed)) == (action, True)
