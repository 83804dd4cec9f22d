"""A run analyses only what has been touched, and gives what a run from scratch gives."""

import json
import shutil

import pytest

from expectations.suites import default_suite
from tasks.reports.names import page_name
from tests import plant
from tests.plant import DAY, HOUR

EVERY_WINDOW = {(name, day) for name in plant.GAINS for day in (16, 17, 18)}


def without_provenance(rows):
    return [{k: v for k, v in row.items() if k not in ("run", "scanned_by", "sources")} for row in rows]


@pytest.mark.parametrize("days", [(0, 1, 2), (2, 0, 1)], ids=["in order", "backfilled"])
def test_day_by_day_equals_one_shot(site, finished, days):
    for day in days:
        plant.write_export(site.extracts / f"{day}.csv", day * DAY, (day + 1) * DAY)
        site.run(site.extracts, "--loops", finished.loop_list)
    assert site.loops() == finished.loops()
    for name in ("episodes", "daily_figures", "findings", "tunings", "loops"):
        assert without_provenance(site.table(name)) == without_provenance(finished.table(name))


def test_one_file_overwritten_with_overlapping_days_equals_one_shot(site, finished):
    for start, end in ((0, 1.6 * DAY), (1.3 * DAY, 3 * DAY)):
        site.run(plant.write_export(site.extracts / "latest.csv", start, end), "--loops", finished.loop_list)
    assert site.loops() == finished.loops()


def test_new_data_touches_only_the_days_within_its_reach(site, finished):
    site.run(plant.write_export(site.extracts / "a.csv", end=2.5 * DAY), "--loops", finished.loop_list)
    result = site.run(plant.write_export(site.extracts / "b.csv", 2.5 * DAY, loops=("TIC2",)))
    assert site.scanned_by(2) == {("TIC2", 17), ("TIC2", 18)}
    assert "concluded 1 loop." in result.stdout


def test_a_run_with_nothing_new_rewrites_no_result(loaded, finished):
    files = [path for path in loaded.reports.rglob("*.*") if path.stem not in ("runs", "failures")]
    before = [path.stat().st_mtime_ns for path in files]
    assert loaded.run(finished.extracts).stdout.startswith("Nothing new.")
    assert [path.stat().st_mtime_ns for path in files] == before
    assert [row["outcome"] for row in loaded.table("runs")] == ["done", "done"]


def test_a_run_with_nothing_new_loads_no_numerical_library(loaded, finished):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    process = loaded.start("run", finished.extracts, "--workspace", loaded.workspace, own_server=True, prelude=report)
    printed, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    assert printed.startswith("Nothing new.")
    assert not {"great_expectations", "scipy", "numba", "pandas"} & set(printed.split())


def test_the_same_samples_in_another_file_change_nothing(loaded, finished):
    shutil.copy(finished.extracts / "all.csv", loaded.folder / "copy.csv")
    loaded.run(loaded.folder / "copy.csv", plant.write_export(loaded.extracts / "part.csv", DAY, 2 * DAY))
    assert loaded.scanned_by(2) == set()
    assert loaded.loops() == finished.loops()
    assert f"{len(plant.rows()):,} samples" in loaded.status()


def test_a_corrected_export_replaces_the_samples_and_keeps_the_earlier_model(loaded, finished):
    def doubled(tag, time, value):
        return 2 * float(value) if tag in ("TIC2.PV", "TIC2.SP") else value

    loaded.run(plant.write_export(loaded.extracts / "corrected.csv", loops=("TIC2",), change=doubled))
    earlier, later = (row for row in loaded.table("models") if row["loop"] == "TIC2")
    assert (earlier["current"], earlier["replaced_by"], later["current"]) == ("false", "2", "true")
    assert loaded.loops()["TIC2"]["model"]["gain"] == pytest.approx(2 * float(earlier["gain"]), rel=0.01)
    assert loaded.loops()["FIC1"] == finished.loops()["FIC1"]


def test_a_file_read_again_in_its_right_zone_leaves_no_trace_of_the_wrong_one(site):
    export = plant.write_export(site.extracts / "local.csv", 8 * HOUR, 14 * HOUR, loops=("TIC2",))
    export.write_text(export.read_text().replace("Z,", ","))
    assert "--timezone" in site.run(export).stderr
    site.run(export, "--timezone", "Pacific/Auckland")
    assert [row["start"] for row in site.table("daily_figures")] == ["2026-03-15T11:00:00Z"]
    assert [row["start"] for row in site.table("episodes") if row["usable"] == "true"] == ["2026-03-15T23:00:00Z"]


def test_a_changed_loop_list_touches_only_the_changed_loops(loaded):
    plant.write_loop_list(loaded.loop_list, FIC1={"description": "Feed"}, TIC2={"op_max": 200})
    assert "concluded 2 loops" in loaded.run("--loops", loaded.loop_list).stdout
    assert loaded.scanned_by(2) == {("TIC2", day) for day in (16, 17, 18)}
    assert "Feed" in (loaded.reports / "loops" / page_name("FIC1")).read_text(encoding="utf-8")


def test_a_loop_that_leaves_the_list_and_returns_needs_no_new_scan(loaded, finished):
    loaded.run("--loops", plant.write_loop_list(loaded.loop_list, ("FIC1", "TIC2")))
    assert list(loaded.loops()) == ["FIC1", "TIC2"]
    assert not (loaded.reports / "loops" / page_name("PIC3")).exists()
    assert "PIC3" not in {row["loop"] for row in loaded.table("episodes")}
    assert "Scanned 0 loop-days" in loaded.run("--loops", finished.loop_list).stdout
    assert loaded.loops() == finished.loops()


def test_a_loop_list_that_has_gone_is_taken_from_the_warehouse(loaded):
    loaded.run("--loops", plant.write_loop_list(loaded.loop_list, ("TIC2",)))
    loaded.loop_list.unlink()
    assert "stored copy" in loaded.run().stderr
    assert list(loaded.loops()) == ["TIC2"]


def test_a_sites_own_suite_decides(loaded):
    suite = default_suite("episodes")
    for expectation in suite["expectations"]:
        if expectation["kwargs"]["column"] == "signal_to_noise":
            expectation["kwargs"]["min_value"] = 1e6
    (loaded.workspace / "expectations").mkdir()
    (loaded.workspace / "expectations" / "episodes.json").write_text(json.dumps(suite))
    loaded.run()
    loop = loaded.loops()["FIC1"]
    assert loop["model"] is None
    assert 1e6 in [reason["limit"] for reason in loop["episodes"][0]["reasons"]]
    assert [row["current"] for row in loaded.table("models")] == ["false"] * 3


def test_a_new_version_of_the_analysis_redoes_everything(loaded, finished, monkeypatch):
    monkeypatch.setattr("tasks.plan.analysis_version", lambda: "next")
    loaded.run()
    assert loaded.scanned_by(2) == EVERY_WINDOW
    assert loaded.loops() == finished.loops()
    assert len(loaded.table("models")) == 3  # a model that comes out the same is no new history


def test_deleted_reports_come_back_without_analysis(loaded, finished):
    shutil.rmtree(loaded.reports)
    assert loaded.run().stdout.startswith("Nothing new.")
    assert {p.name for p in loaded.reports.rglob("*")} == {p.name for p in finished.reports.rglob("*")}


def test_reprocess_takes_only_the_loop_and_days_asked_for(loaded, finished):
    loaded.reprocess("--loop", "FIC1", "--from", "2026-03-17T06:00", "--to", "2026-03-17")
    assert loaded.scanned_by(2) == {("FIC1", 17)}
    assert loaded.loops() == finished.loops()


def test_reprocess_resumes_after_an_interruption(loaded, finished, monkeypatch):
    from tasks.scan import Backlog

    store = Backlog.store

    def store_and_stop(backlog, batch):
        store(backlog, batch)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("tasks.scan.BATCH_WINDOWS", 2)
        patch.setattr(Backlog, "store", store_and_stop)
        loaded.reprocess(exits=130)
    assert "reprocess: interrupted" in loaded.status()
    assert "where it was interrupted" in loaded.reprocess().stderr
    assert loaded.scanned_by(2)
    assert loaded.scanned_by(2) | loaded.scanned_by(3) == EVERY_WINDOW
    assert loaded.loops() == finished.loops()
    assert "Scanned 9 loop-days" in loaded.reprocess().stdout


def test_an_archive_longer_than_every_limit_is_loaded_in_parts(site, finished, monkeypatch):
    monkeypatch.setattr("tasks.scan.LOAD_SAMPLES", 1)
    monkeypatch.setattr("tasks.conclude.RECENT_DAYS", 1)
    monkeypatch.setattr("tasks.analysis.loop.MOST_LISTED", 1)
    site.run(finished.extracts, "--loops", finished.loop_list)
    assert site.loops()["FIC1"]["model"] == finished.loops()["FIC1"]["model"]
    assert without_provenance(site.table("daily_figures")) == without_provenance(finished.table("daily_figures"))


def test_extracts_months_apart_are_not_joined_by_empty_days(site):
    export = plant.write_export(site.extracts / "march.csv", 8 * HOUR, 14 * HOUR, loops=("TIC2",))
    (site.extracts / "june.csv").write_text(export.read_text().replace("2026-03", "2026-06"))
    site.run(site.extracts)
    assert [row["start"][:10] for row in site.table("daily_figures")] == ["2026-03-16", "2026-06-16"]
    assert site.loops()["TIC2"]["findings"] == []


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (("--loop", "FIC11"), "The nearest are FIC1"),
        (("--from", "17.3.26"), "--from '17.3.26' is not a time"),
        (("--from", "2026-03-18", "--to", "2026-03-16"), "is not after --from"),
        (("--from", "2030-01-01"), "No samples of these loops are stored in that range"),
    ],
)
def test_reprocess_refuses_what_selects_nothing(loaded, arguments, says):
    assert says in loaded.reprocess(*arguments, exits=2).stderr
