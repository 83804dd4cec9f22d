"""Which samples count, whatever the way and the order in which their files came."""

import os
import shutil
import sys

import numpy as np
import pytest

from data.errors import InputError
from tests.tasks.ingest.store import Store

RAMP = [(minute, 50 + minute / 10) for minute in range(60)]


def test_files_on_different_stamps_add_up(store):
    store.write("odd.csv", RAMP[1::2])
    store.write("even.csv", RAMP[::2])
    store.load()
    assert (store.held(), store.notes) == (RAMP, "")


@pytest.mark.parametrize("order", [1, -1])
def test_on_one_stamp_the_younger_file_counts_and_forgetting_it_gives_the_older_back(store, order):
    files = [store.write("a.csv", [(0, 1), (1, 99), (2, 3)]), store.write("b.csv", [(1, 2), (2, 3), (3, 4)])]
    for file in files[::order]:
        store.load(file)
    assert "The younger, b.csv, counts" in store.notes
    assert store.held() == [(0, 1), (1, 2), (2, 3), (3, 4)]
    store.forget("b.csv")
    store.load()
    assert store.held() == [(0, 1), (1, 99), (2, 3)]
    store.forget(store.exports / "b*", undo=True)
    assert store.held() == [(0, 1), (1, 2), (2, 3), (3, 4)]


@pytest.mark.parametrize("order", [1, -1])
def test_rival_records_are_never_interleaved(store, order):
    rival = [(minute + 0.5, 2 * value) for minute, value in RAMP[20:40]]
    for file in [store.write("old.csv", RAMP), store.write("new.csv", rival)][::order]:
        store.load(file)
    assert "new.csv, counts wherever they overlap" in store.notes
    assert store.held() == RAMP[:21] + rival + RAMP[40:]


def test_a_new_version_takes_back_only_within_its_own_times_even_if_it_is_older(store):
    store.load(store.write("a.csv", [(0, 1), (1, 2), (2, 99), (3, 4)]))
    store.load(store.write("a.csv", [(1, 7), (3, 4), (4, 5)], written=-5))
    assert store.held() == [(0, 1), (1, 7), (3, 4), (4, 5)]


def test_a_misread_file_that_has_moved_is_put_right_and_gives_back_equal_values(store):
    store.load(store.write("other.csv", [(60, 1), (61, 8)]), timezone="UTC")
    store.load(path := store.write("a.csv", [(0, 1), (2, 2)], zone="Europe/Berlin"), timezone="UTC")
    store.load(path.rename(path.with_name("filed.csv")), timezone="Europe/Berlin")
    assert store.held() == [(0, 1), (2, 2), (60, 1), (61, 8)]


def test_a_moved_or_touched_file_keeps_its_options_and_its_age(store):
    store.load(old := store.write("a.csv", [(0, 1), (1, 2)], zone="Asia/Tokyo"), timezone="Asia/Tokyo")
    store.load(store.write("b.csv", [(1, 5), (2, 6)], zone="Europe/Berlin"), timezone="Europe/Berlin")
    (store.exports / "filed").mkdir()
    shutil.copy(old, store.exports / "filed")
    old.touch()
    assert store.load().read == 0
    assert store.held() == [(0, 1), (1, 5), (2, 6)]


def test_a_new_file_is_read_in_the_plants_zone(store):
    store.load(store.write("a.csv", RAMP[:30], zone="Europe/Berlin"), timezone="Europe/Berlin")
    store.load(store.write("b.csv", RAMP[30:], zone="Europe/Berlin"))
    assert store.held() == RAMP


def test_equal_bytes_under_two_tags_names_are_no_copy(store):
    for name in ("A.SP.csv", "B.SP.csv"):
        store.write(name, RAMP, tag="Value")
    store.load()
    assert store.tags() == {"A.SP": RAMP, "B.SP": RAMP}


def test_letter_case_makes_no_new_tag_but_for_a_symbol(store):
    for number, (tag, rows) in enumerate((("a.pv", RAMP[:30]), ("A.PV", RAMP[30:]), ("q1", RAMP[:9]), ("Q1", RAMP))):
        store.write(f"{number}.csv", rows, tag=tag)
    store.load()
    assert store.tags() == {"A.PV": RAMP, "Q1": RAMP, "q1": RAMP[:9]}


@pytest.mark.parametrize("order", [1, -1])
def test_only_the_latest_unit_counts(store, order):
    files = [store.write("a.csv", RAMP[:30], tag="A.PV [bar]"), store.write("b.csv", RAMP[30:], tag="A.PV [kPa]")]
    for file in files[::order]:
        store.load(file)
    assert store.held() == RAMP[30:]
    store.forget(files[1])
    assert store.held() == RAMP[:30]


def test_a_stretch_of_a_tag_stays_forgotten_in_files_yet_to_come(store):
    store.load(store.write("a.csv", RAMP[:40]))
    store.forget(tags=("a.pv",), since="2026-03-17T12:10", until="2026-03-17T12:49")
    store.load(store.write("b.csv", RAMP[20:]))
    assert store.held() == RAMP[:10] + RAMP[50:]
    store.forget(tags=("A.PV",), undo=True)
    assert store.held() == RAMP


@pytest.mark.parametrize(
    ("sources", "more", "says"),
    [
        ((), {}, "Name what to forget"),
        (("aa.csv",), {}, "no source of that name"),
        ((), {"tags": ("A.PW",)}, "The nearest are A.PV"),
        (("a.csv",), {"undo": True}, "Nothing of that is forgotten"),
        (("a.csv",), {}, "no sample at all"),
    ],
)
def test_what_cannot_be_forgotten_changes_nothing(store, sources, more, says):
    store.load(store.write("a.csv", RAMP))
    with pytest.raises(InputError, match=says):
        store.forget(*sources, **more)
    assert store.held() == RAMP


def test_two_files_within_the_repeated_hour_never_replace_each_other(store):
    for number in (1, 2):
        rows = "".join(f"2025-10-26 02:{minute:02}:00,{number}.5\n" for minute in range(60))
        (store.exports / f"{number}.csv").write_text("time,A.PV\n" + rows)
    assert store.load(timezone="Europe/Berlin").failed == 1
    assert "which pass is which" in store.failures


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a file's name is always Unicode")
def test_a_name_that_is_not_utf8_fails_that_file_alone(store):
    store.write("a.csv", RAMP)
    store.write(os.fsdecode(b"S\xfcd.csv"), RAMP)
    assert (store.load().read, "S\\xfcd.csv: its name" in store.failures) == (1, True)


@pytest.mark.parametrize("seed", range(6))
def test_any_history_of_deliveries_ends_as_the_youngest_files_say(tmp_path, seed):
    """Overlapping files with values of their own come in any order; some are misread, copied or forgotten."""
    rng, store = np.random.default_rng(seed), Store(tmp_path)
    files = {}
    for age in rng.permutation(6).tolist():
        first = int(rng.integers(0, 2000))
        rows = [
            (minute, minute + age / 8) for minute in range(first // 10 * 10, first + int(rng.integers(50, 900)), 10)
        ]
        files[store.write(f"{rng.integers(1e6)}.csv", rows, zone="Europe/Berlin", written=age)] = (age, rows)
    misread, forgotten = ([path for path in list(files)[1:] if rng.random() < 0.4] for _ in range(2))
    for path in files:
        store.load(path, timezone="America/Chicago" if path in misread else "Europe/Berlin")
    for path in misread:
        again = shutil.copy(path, path.with_stem("copy" + path.stem)) if rng.random() < 0.5 else path
        store.load(again, timezone="Europe/Berlin")
    if forgotten:
        store.forget(*forgotten)
    kept = sorted(entry for path, entry in files.items() if path not in forgotten)
    assert store.held() == sorted({minute: value for _, rows in kept for minute, value in rows}.items())
