import numpy as np
import pytest

from data.demo.historian import Historian
from ident.loop import LoopFacts, Storage
from ident.signals.rebuild import MOST_SAMPLES, rebuild
from ident.signals.record import LoopSamples, Mode, Samples
from tests.ident.loops import loop, record_of

TIME = np.arange(200.0)
NOISY = np.random.default_rng(0).normal(0, 1, 200)
HISTORIANS = [Historian(), Historian(Storage.ON_CHANGE, 0.1), Historian(Storage.COMPRESSED, 0.1)]


def rebuilt(*tags, **options):
    return rebuild(LoopSamples(*tags), **options)


def held(*pairs):
    return Samples(*np.array(pairs, float).T)


@pytest.mark.parametrize("historian", HISTORIANS, ids=lambda historian: historian.storage)
def test_storage_is_told_from_the_samples_and_the_signals_come_back(historian):
    simulation = loop()
    simulation.manual(1000, [(0, 5)], 300, rest=100)
    truth, record = simulation.run(), record_of(simulation, historian)
    assert (record.storage, record.period) == (historian.storage, 1)
    assert np.abs(record.pv - truth.pv).max() < 0.21
    assert np.abs(record.op - truth.op).max() < 0.11
    assert record.noise == pytest.approx(0.05, rel=0.35)


@pytest.mark.parametrize("historian", HISTORIANS, ids=lambda historian: historian.storage)
def test_the_mode_is_inferred_without_a_tag(historian):
    simulation = loop()
    simulation.manual(1000, [(0, 5)], 300, rest=100)
    simulation.setpoint(2000, 5)
    record = record_of(simulation, historian, without=["mode"])
    assert record.mode_inferred
    assert record.manual[1005:1295].all()
    assert record.automatic[1400:].all()


def test_a_controller_at_its_limit_is_not_in_manual():
    simulation = loop()
    simulation.upset(1000, -60, 1000)
    assert record_of(simulation, without=["mode"]).automatic.all()


def test_a_bad_sample_opens_a_gap_until_the_next_good_one():
    pv = held((0, 1), (1, 1), (2, 2), (10, 3), (11, np.nan), (20, 9), (30, 9))
    record = rebuilt(pv, held((0, 50)), facts=LoopFacts(storage=Storage.COMPRESSED))
    assert np.flatnonzero(np.isnan(record.pv)).tolist() == list(range(11, 20))
    assert record.pv[6] == 2.5


def test_missing_rows_of_a_regular_tag_are_a_gap():
    kept = (TIME < 50) | (TIME >= 80)
    record = rebuilt(Samples(TIME[kept], NOISY[kept]), Samples(TIME[kept], NOISY[kept] + 50))
    assert np.isnan(record.pv).tolist() == np.isnan(record.op).tolist() == (~kept).tolist()


def test_a_jump_on_the_first_stamp_keeps_the_value_before_it():
    record = rebuilt(Samples(TIME, NOISY), held((0, 0), (0, 50), (199, 50)))
    assert record.op[:3].tolist() == [0, 50, 50]


def test_values_from_before_the_window_still_hold():
    record = rebuilt(Samples(TIME, NOISY), held((-1e6, 40)), held((-1e6, 7)), held((-1e6, Mode.AUTO)), start=50, end=99)
    assert (record.start, len(record)) == (50, 50)
    assert (set(record.op), set(record.sp), set(record.mode)) == ({40}, {7}, {Mode.AUTO})


def test_an_export_finer_than_the_transmitter_counts_each_update_once():
    record = rebuilt(Samples(TIME, np.repeat(NOISY[:40], 5)), held((0, 50)))
    assert np.flatnonzero(record.pv_stored).tolist() == list(range(2, 200, 5))  # each in the middle of its repeats


def test_a_stray_stamp_does_not_allocate_the_years_between():
    time = np.r_[0, 1.7e9 + TIME[1:]]
    assert len(rebuilt(Samples(time, NOISY), Samples(time, NOISY))) <= MOST_SAMPLES + 1


def test_tags_with_no_time_in_common_give_no_record():
    assert rebuilt(Samples(TIME, NOISY), Samples(TIME[:0], NOISY[:0])) is None
    assert rebuilt(Samples(TIME, NOISY), Samples(TIME, NOISY), start=500, end=600) is None


def facts_of(pv):
    return rebuilt(Samples(TIME, pv), held((0, 50)))


def test_a_frozen_transmitter_is_told_from_a_settled_one():
    response = 10 * -np.expm1(-np.maximum(TIME - 20, 0) / 15)
    assert not facts_of(response).frozen.any()
    assert not facts_of(np.round(response, 1)).frozen.any()
    for live in (response + NOISY / 10, np.round(response + NOISY / 30, 1)):
        live[31:120] = live[30]
        assert np.flatnonzero(facts_of(live).frozen).tolist() == list(range(31, 120))


def test_spikes_are_found_and_a_step_is_left_alone():
    pv = NOISY + 50 * (TIME >= 100)
    pv[[30, 150, 151]] += 25
    assert np.flatnonzero(facts_of(pv).spikes).tolist() == [30, 150, 151]
