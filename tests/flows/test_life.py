"""What happens to a workspace over the months, through the commands."""

import os
import shutil
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests import plant
from tests.flows.test_incremental import without_provenance
from tests.plant import DAY, HOUR


def in_local_time(path, zone):
    header, *lines = path.read_text().splitlines()
    rows = (line.split(",") for line in lines)
    local = (
        f"{tag},{datetime.fromisoformat(t).astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S},{v}" for tag, t, v in rows
    )
    path.write_text("\n".join([header, *local, ""]))


@pytest.mark.parametrize("seed", range(2))
def test_any_delivery_of_one_history_gives_the_results_of_a_run_from_scratch(site, finished, seed):
    """Overlapping files in any order. One is misread and put right, and a younger, wrong one is forgotten."""
    rng = np.random.default_rng(seed)
    site.configure(f"timezone = \"UTC\"\nloops = '{finished.loop_list}'")
    cuts = [0, *np.sort(rng.uniform(2 * HOUR, 3 * DAY, 2)), 3 * DAY]
    files = [
        plant.write_export(site.extracts / f"{n}.csv", cuts[n] - rng.uniform(0, DAY / 2), cuts[n + 1]) for n in range(3)
    ]
    misread, start = files[rng.integers(3)], rng.uniform(0, 2 * DAY)
    in_local_time(misread, "Asia/Tokyo")
    for file in files:
        os.utime(file, (rng.uniform(1e9, 1.1e9),) * 2)
    wrong = plant.write_export(
        site.extracts / "wrong.csv",
        start,
        start + DAY,
        change=lambda *sample: sample[2] if "MODE" in sample[0] else 2 * float(sample[2]),
    )
    for file in rng.permutation([*files, wrong]):
        site.run(file, exits=(0, 1))  # a loop fails while a tag of its has yet to come
    repairs = [("run", misread, "--timezone", "Asia/Tokyo"), ("forget", wrong)]
    for command in repairs[:: rng.choice([1, -1])]:
        site.command(*command, "--workspace", site.workspace)
    assert site.loops() == finished.loops()
    for name in ("episodes", "daily_figures", "findings", "tunings", "loops", "tags"):
        assert without_provenance(site.table(name)) == without_provenance(finished.table(name))
    assert [(row["name"], row["tag"], row["start"], row["end"]) for row in site.table("forgotten")] == [
        (str(wrong), "", "", "")
    ]


def test_a_copied_workspace_reads_its_own_loop_list(loaded):
    loaded.run("--loops", plant.write_loop_list(loaded.workspace / "loops.csv"))
    copy = shutil.copytree(loaded.workspace, loaded.folder / "copy")
    plant.write_loop_list(copy / "loops.csv", ("TIC2",))
    assert "1 loop:" in loaded.command("run", "--workspace", copy).stdout


def test_tags_that_stop_or_are_swapped_are_named(loaded):
    loaded.command("forget", "--tag", "FIC1.OP", "--from", "2026-03-16T20:00", "--workspace", loaded.workspace)
    (loaded.folder / "later.csv").write_text(
        "time,TIC2.PV,NEW.PV\n2026-05-01T00:00:00Z,1.5,2\n2026-05-01T00:00:20Z,2,3\n"
    )
    plant.write_loop_list(loaded.loop_list, TIC2={"pv": "NEW.PV"})
    said = loaded.run(loaded.folder / "later.csv", "--loops", loaded.loop_list).stderr
    assert "FIC1.OP has no sample after 2026-03-16 19:59" in said
    assert "Loop PIC3 has had no data since 2026-03-18 23:59" in said
    assert "Its earlier model, from TIC2.PV and TIC2.OP" in said


def test_a_loop_that_is_still_listed_in_its_earlier_unit_gets_no_results(site):
    for name, day, unit in (("a", 1, "bar"), ("b", 2, "kPa")):
        rows = "".join(f"2026-05-0{day}T00:00:{second:02}Z,{second}.5,3\n" for second in range(30))
        (site.folder / f"{name}.csv").write_text(f"time,A.PV [{unit}],A.OP\n{rows}")
    site.loop_list.write_text("loop,pv,op,unit,pv_min,pv_max\nA,A.PV,A.OP,bar,0,10\n")
    said = site.run("a.csv", "b.csv", "--loops", site.loop_list, exits=1).stderr
    assert "A.PV changed its unit from bar to kPa" in said
    assert "Failed: A: it is listed in bar" in said


def test_the_tables_give_the_gates_measurements_and_open_in_excel(loaded):
    loaded.loop_list.write_text("loop,pv,op,mode,description\nFIC1,FIC1.PV,FIC1.OP,FIC1.MODE,Kühler\n", "utf-8")
    loaded.run("--loops", loaded.loop_list)
    usable = next(row for row in loaded.table("episodes") if row["usable"] == "true")
    assert (float(usable["signal_to_noise"]) > 20, usable["fitted"]) == (True, "1")
    assert (loaded.reports / "tables" / "loops.csv").read_bytes().startswith(b"\xef\xbb\xbfloop,")


def test_only_the_first_run_says_which_columns_would_give_more(site, finished):
    said = site.run(finished.extracts).stderr
    assert "`loopsift loops SOURCE --output loops.csv`" in said
    assert "  pv_min, pv_max (3 loops): gains in % of range" in said
    assert "  sp (" not in said
    assert "more to be had" not in site.run(finished.extracts).stderr
