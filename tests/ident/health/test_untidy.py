"""Faults that a restless load, a spiky transmitter, a historian or a missing mode tag hides, and their look-alikes."""

from dataclasses import replace

import numpy as np
import pytest

from ident.arrays import turning_points
from ident.loop import LoopFacts, Range
from ident.signals.record import Mode
from tests.ident.health.plant import (
    FACTS,
    HOUR,
    LEVEL,
    compressed,
    figure,
    found,
    simulate,
    sine,
    spiky,
    steps,
    sticky,
    view_of,
    wander,
)

N = 8 * HOUR
SLOW = {"lag": 20, "delay": 8, "kc": 1, "ti": 20}
VALVE = {"stiction", "valve_undecided"}


def test_a_dead_band_is_found_or_doubted_under_a_wandering_load():
    loads = [wander(2, 1000, N, seed) for seed in range(4)]
    findings = [found(simulate(N, band=4, load=load, **SLOW)) for load in loads]
    assert all(VALVE & set(codes) for codes in findings)
    bands = [figure(codes["stiction"], "band") for codes in findings if "stiction" in codes]
    assert len(bands) >= 2
    assert bands == pytest.approx([4] * len(bands), rel=0.2)
    assert not any("stiction" in found(simulate(N, load=load, **SLOW)) for load in loads)


def test_a_dead_band_that_a_quick_load_mostly_drowns_is_only_doubted():
    assert set(found(simulate(N, band=3, load=wander(2, 300, N)))) == {"valve_undecided"}


def test_a_dead_band_is_found_whichever_way_the_process_acts():
    assert "stiction" in found(simulate(N, band=4, load=wander(2, 1000, N), **SLOW | {"gain": -1, "kc": -1}))


@pytest.mark.parametrize("process", [{}, LEVEL])
@pytest.mark.parametrize(
    "load",
    [
        sine(150, n=N),
        3 * np.sign(sine(400, n=N)),
        3 * np.random.default_rng(0).standard_normal(N)[np.arange(N) // 230],
    ],
    ids=["sine", "square", "steps"],
)
def test_a_restless_load_is_not_friction(process, load):
    assert "stiction" not in found(simulate(N, load=load + wander(0.2, 200, N), **process))


def test_a_load_that_builds_up_and_lets_go_is_not_stick_slip():
    assert "stiction" not in found(simulate(N, load=6 * (np.arange(N) / 400 % 1)))


def test_spikes_neither_hide_stiction_nor_make_it():
    assert "stiction" in found(spiky(sticky(), 15))
    assert not found(spiky(simulate(load=wander(0.3, 300), **LEVEL), 5))


def test_spikes_are_taken_out_and_steps_are_not():
    record = simulate(lag=0.3, kc=0.2, ti=2, load=steps(4 * HOUR, (900, 5)))
    clean = view_of(spiky(record, 15), FACTS).for_shapes()
    assert np.abs(clean.pv - record.pv).max() < 0.5
    assert np.abs(clean.op - record.op).max() < 0.5


def bumped(*moves, **plant):
    hand = steps(4 * HOUR, (500, 0), *moves, (1500, np.nan), rest=np.nan)
    return simulate(manual=hand, **plant)


def test_an_ignored_bump_raises_a_doubt():
    findings = found(bumped((600, 6), band=40))
    assert set(findings) == {"valve_undecided"}
    assert "moved by 6 in manual" in findings["valve_undecided"].message


def test_an_ignored_reversal_after_an_answered_move_is_stiction():
    assert "stiction" in found(bumped((600, 5), (800, 8), (1000, 4.5), band=4))


@pytest.mark.parametrize(
    "record",
    [
        bumped((600, 5), (800, 8), (1000, 4.5)),
        bumped((600, 0.6), gain=0.1),  # too small a move to expect an answer
        bumped((600, 5), (640, 0), (900, 5), delay=60, kc=0.1, ti=30),  # a pulse shorter than the dead time
        bumped((600, 5), (700, 0), frozen=(590, 700)),
        bumped((600, 5), (700, 0), **LEVEL),
    ],
)
def test_a_sound_valve_is_not_doubted_after_a_bump(record):
    assert not VALVE & set(found(record))


def without_mode(record):
    return replace(record, mode=np.full(len(record), Mode.UNKNOWN))


def test_manual_is_found_without_a_mode_tag_while_pv_stays_at_its_setpoint():
    record = simulate(N, manual=steps(N, (2 * HOUR, 0), rest=np.nan))
    assert set(found(without_mode(record))) == {"manual"}


def test_a_controller_that_rests_in_its_gap_is_not_in_manual():
    record = simulate(
        N, manual=steps(N, (2 * HOUR, 0), rest=np.nan), load=wander(2, 30, N) * (np.arange(N) < 1.9 * HOUR)
    )
    assert "manual" not in found(without_mode(record))


def test_a_frozen_pv_is_found_although_compression_keeps_few_values():
    assert "frozen_sensor" in found(compressed(simulate(N, frozen=(5 * HOUR, N)), 300))
    quiet = compressed(simulate(N, load=wander(0.1, 300, N)), 300)
    assert "frozen_sensor" not in found(replace(quiet, pv=np.round(quiet.pv * 5) / 5))


def test_a_spell_beyond_the_range_is_not_a_frozen_sensor():
    record = simulate(load=steps(4 * HOUR, (HOUR, 80), (2 * HOUR, 0)))
    record = replace(record, pv=np.minimum(record.pv, 60))
    assert not {"frozen_sensor", *VALVE} & set(found(record, LoopFacts(Range(0, 60), Range(0, 100))))
    assert "frozen_sensor" in found(record)


def test_turning_points_on_flat_crests():
    assert turning_points(np.array([0, 1, 3, 3, 2.5, 3, 1, 1, 0, 0, 2, 2.0]), 1) == [0, 2, 8]
