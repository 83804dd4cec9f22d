"""Each fault has a defined outcome: nothing stored is lost, no report is half written, no process is left."""

import itertools
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import duckdb
import psutil
import pytest

from data.warehouse import schema
from data.warehouse.connection import Warehouse
from data.workspace import Workspace
from tasks.runtime.workers import local_workers
from tests import plant
from tests.flows import faults
from tests.flows.driver import alive, until

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")


def but_rank(loop):
    return loop | {"standing": None}


def test_a_crash_before_each_commit_in_turn_loses_nothing(site, finished, monkeypatch):
    """Each run gets one commit further with the work than the last did, and is then cut off."""
    plant.write_export(site.extracts / "a.csv", end=2 * plant.DAY)
    plant.write_export(site.extracts / "b.csv", plant.DAY)
    transaction, allowed, crashes = Warehouse.transaction, [0], 0

    @contextmanager
    def crashing(warehouse):
        with transaction(warehouse):
            yield
            allowed[0] -= 1
            if allowed[0] < 0:
                raise KeyboardInterrupt

    monkeypatch.setattr(Warehouse, "transaction", crashing)
    monkeypatch.setattr("tasks.scan.BATCH_WINDOWS", 4)
    for commits in itertools.chain((0, 1), itertools.repeat(3, 20)):  # two of the three start the run
        allowed[0] = commits
        if site.run(site.extracts, "--loops", finished.loop_list, exits=(0, 130)).exit_code == 0:
            break
        crashes += 1
    allowed[0] = 99
    site.run(site.extracts)
    assert 8 <= crashes < 22
    assert site.loops() == finished.loops()


@pytest.mark.parametrize("how", ["kill", pytest.param("interrupt", marks=posix_only)])
def test_a_killed_run_leaves_no_process_and_the_next_completes_it(site, finished, monkeypatch, how):
    monkeypatch.setenv("DEATH_NOTE", str(note := site.folder / "scanning"))
    stall = "import tasks.scan, tests.flows.faults as faults; tasks.scan.scan_window = faults.stalls"
    stall += "; import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"  # a background job ignores it
    arguments = (finished.extracts, "--loops", finished.loop_list, "--workers", 1)
    with site.start("run", *arguments, "--workspace", site.workspace, own_server=how == "kill", prelude=stall) as run:
        try:
            until(lambda: note.exists() or run.poll() is not None)
            children = psutil.Process(run.pid).children(recursive=True)
            assert "another loopsift run" in site.run(*arguments, exits=2).stderr
            assert "A run is in progress" in site.status()
        finally:
            run.kill() if how == "kill" else run.send_signal(signal.SIGINT)
        errors = run.communicate()[1]
    assert children
    until(lambda: not alive(children), 20)
    assert how == "kill" or (run.returncode, errors.splitlines()[-1][:11]) == (130, "Interrupted")
    assert "run: interrupted" in site.status()
    assert "9 loop-days, which the next run takes up" in site.status()
    assert "Read " not in site.run(*arguments).stdout
    assert site.loops() == finished.loops()


@posix_only
def test_a_full_disk_stops_the_run_and_spoils_nothing(site, finished):
    site.run(plant.write_export(site.extracts / "a.csv", end=600), "--loops", finished.loop_list)
    plant.write_export(site.extracts / "b.csv")
    before = site.results()
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))"
    run = site.start("run", site.extracts, "--workspace", site.workspace, "--workers", 1, prelude=full)
    errors = run.communicate()[1]
    assert run.returncode == 2
    assert "cannot write to the workspace" in errors
    assert "Traceback" not in errors
    assert site.results() == before
    site.run(site.extracts)
    assert site.loops() == finished.loops()


def test_a_disk_that_fills_while_publishing_leaves_the_old_report_whole(loaded, monkeypatch):
    def snapshot():
        return {
            path: path.read_bytes() for path in loaded.reports.rglob("*.*") if path.stem not in ("runs", "failures")
        }

    def fill(out, *arguments):
        out.write('{"format": 1, "loo')
        raise OSError(28, "No space left on device")

    before = snapshot()
    plant.write_loop_list(loaded.loop_list, FIC1={"description": "Feed"})
    with monkeypatch.context() as patch:
        patch.setattr("tasks.publish.write_results", fill)
        assert "No space left" in loaded.run("--loops", loaded.loop_list, exits=2).stderr
    assert snapshot() == before
    loaded.run()
    assert loaded.loops()["FIC1"]["description"] == "Feed"


def test_a_report_file_that_is_open_elsewhere_is_listed_and_written_next_time(loaded, monkeypatch):
    replace = Path.replace

    def as_on_windows(path, target):
        if target.name == "loops.csv":
            raise PermissionError(13, "Access is denied")
        return replace(path, target)

    plant.write_loop_list(loaded.loop_list, FIC1={"description": "Feed"})
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", as_on_windows)
        assert "loops.csv: is open in another program" in loaded.run("--loops", loaded.loop_list, exits=1).stderr
    assert loaded.loops()["FIC1"]["description"] == "Feed"
    loaded.run()
    assert loaded.table("loops")[0]["description"] == "Feed"


def test_a_dead_worker_is_replaced_and_its_work_done_again(site, finished, monkeypatch):
    monkeypatch.setenv("DEATH_NOTE", str(note := site.folder / "died"))
    monkeypatch.setattr("tasks.runtime.session.local_workers", local_workers)
    monkeypatch.setattr("tasks.scan.scan_window", faults.dies_once)
    plant.write_loop_list(site.loop_list, TIC2={"priority": faults.MARK})
    before = psutil.Process().children()
    site.run(finished.extracts, "--loops", site.loop_list, "--workers", 1)
    assert note.exists()
    assert [*map(but_rank, site.loops().values())] == [*map(but_rank, finished.loops().values())]
    assert psutil.Process().children() == before


def test_a_loop_that_raises_is_listed_and_tried_again(site, finished, monkeypatch):
    plant.write_loop_list(site.loop_list, TIC2={"priority": faults.MARK})
    with monkeypatch.context() as patch:
        patch.setattr("tasks.scan.scan_window", faults.raises)
        result = site.run(finished.extracts, "--loops", site.loop_list, exits=1)
    assert "Failed: TIC2: a fault in loopsift (ZeroDivisionError: planted)" in result.stderr
    failed = site.loops()["TIC2"]
    assert (failed["model"], failed["tuning"], failed["findings"]) == (None, None, [])
    assert [row["name"] for row in site.table("failures")] == ["TIC2"]
    assert but_rank(site.loops()["FIC1"]) == but_rank(finished.loops()["FIC1"])
    site.run()
    assert but_rank(site.loops()["TIC2"]) == but_rank(finished.loops()["TIC2"])


def test_a_day_that_raises_leaves_the_loop_its_others(loaded, finished, monkeypatch):
    from tasks.scan import scan_window

    def fails_on_the_last(part, *more):
        if part.window.start == plant.START + 2 * plant.DAY:
            raise FloatingPointError("planted")
        return scan_window(part, *more)

    with monkeypatch.context() as patch:
        patch.setattr("tasks.scan.scan_window", fails_on_the_last)
        assert "TIC2: the day from 2026-03-18 00:00 was left out" in loaded.reprocess("--loop", "TIC2", exits=1).stderr
    assert loaded.loops()["TIC2"]["model"]["gain"] == pytest.approx(plant.GAINS["TIC2"], rel=0.05)
    loaded.run()
    assert loaded.loops() == finished.loops()


def test_a_loop_that_hangs_is_stopped_and_listed(site, finished, monkeypatch):
    monkeypatch.setattr("tasks.runtime.session.local_workers", local_workers)
    monkeypatch.setattr("tasks.scan.scan_window", faults.hangs)
    site.configure("timeout_s = 20\nworkers = 2")
    plant.write_loop_list(site.loop_list, ("TIC2", "PIC3"), TIC2={"priority": faults.MARK})
    result = site.run(
        plant.write_export(site.extracts / "a.csv", end=6 * plant.HOUR), "--loops", site.loop_list, exits=1
    )
    assert "Failed: TIC2: the analysis did not end within 20 s" in result.stderr
    assert site.loops()["PIC3"]["model"]


def test_an_episode_that_raises_leaves_the_loop_its_others(loaded, finished, monkeypatch):
    from tasks.analysis.day import _identified

    def fails_on_the_first(episode, facts):
        if episode.start == plant.START + plant.ACROSS_MIDNIGHT:
            raise FloatingPointError("planted")
        return _identified(episode, facts)

    with monkeypatch.context() as patch:
        patch.setattr("tasks.analysis.day._identified", fails_on_the_first)
        assert "FIC1: an episode was left out" in loaded.reprocess("--loop", "FIC1", exits=1).stderr
    loop = loaded.loops()["FIC1"]
    assert loop["episodes"][0]["reasons"][0]["code"] == "analysis_failed"
    assert len(loop["model"]["episodes"]) == 1
    loaded.run()
    assert loaded.loops() == finished.loops()


def test_a_missing_tag_fails_its_loop_alone(loaded):
    plant.write_loop_list(loaded.loop_list, TIC2={"pv": "TIC22.PV"})
    assert (
        "TIC22.PV is not in the data (the nearest are TIC2.PV"
        in loaded.run("--loops", loaded.loop_list, exits=1).stderr
    )
    assert [loop["model"] is not None for loop in loaded.loops().values()] == [True, False, True]
    assert "concluded" not in loaded.run(exits=1).stdout


def test_a_bad_file_is_listed_while_the_others_are_loaded(site, finished):
    plant.write_export(site.extracts / "good.csv", end=600)
    (site.extracts / "bad.csv").write_bytes(bytes(range(256)) * 9)
    for _ in range(2):
        assert "bad.csv" in site.run(site.extracts, "--loops", finished.loop_list, exits=1).stderr
        assert [Path(failure["name"]).name for failure in site.results()["failures"]] == ["bad.csv"]
    assert "bad.csv" in site.run(site.extracts / "bad.csv", exits=2).stderr
    assert len(site.loops()) == 3


def test_a_half_written_extract_is_completed_by_the_next_run(site, finished):
    whole = (finished.extracts / "all.csv").read_bytes()
    export = site.folder / "growing.csv"
    export.write_bytes(whole[: whole.index(b"\n", len(whole) * 9 // 10) - 3])  # in the middle of a number
    site.run(export, "--loops", finished.loop_list)
    export.write_bytes(whole)
    site.run(export)
    assert site.loops() == finished.loops()


def test_an_extract_that_grows_while_it_is_read_is_not_loaded(loaded, monkeypatch):
    from data.readers.read import read_file

    def read_and_append(path, *arguments):
        reading = read_file(path, *arguments)
        with path.open("a") as stream:
            stream.write(f"FIC1.PV,{plant.stamp(9 * plant.DAY)},1\n")
        return reading

    monkeypatch.setattr("data.readers.read.read_file", read_and_append)
    export = plant.write_export(loaded.extracts / "growing.csv", end=600)
    assert "is still being written" in loaded.run(export, exits=2).stderr
    assert "from 1 source\n" in loaded.status()


def test_a_second_run_at_once_is_turned_away(loaded):
    with Workspace(loaded.workspace).locked():
        assert "another loopsift run is working here" in loaded.run(exits=2).stderr
    loaded.run()


def test_a_warehouse_held_open_by_another_program(loaded, monkeypatch):
    monkeypatch.setattr("data.warehouse.connection.PATIENCE", 0.3)
    hold = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", hold, loaded.workspace / "warehouse.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert "another program has it open" in loaded.run(exits=2).stderr
        assert "3 loops, 3 models" in loaded.status()
    loaded.run()


def test_a_warehouse_from_a_newer_version_is_left_alone(loaded):
    file = loaded.workspace / "warehouse.duckdb"
    with duckdb.connect(file) as connection:
        connection.execute("UPDATE schema_version SET version = ?", [len(schema.MIGRATIONS) + 1])
    before = file.read_bytes()
    assert "written by a newer loopsift" in loaded.run(exits=2).stderr
    assert "written by a newer loopsift" in loaded.command("status", "--workspace", loaded.workspace, exits=2).stderr
    assert file.read_bytes() == before


def test_a_damaged_warehouse_is_left_alone(loaded):
    file = loaded.workspace / "warehouse.duckdb"
    file.write_bytes(b"something else" * 1000)
    assert "restore it from a backup" in loaded.run(exits=2).stderr
    assert file.read_bytes() == b"something else" * 1000


def test_a_faulty_suite_is_named(loaded):
    (loaded.workspace / "expectations").mkdir()
    (loaded.workspace / "expectations" / "fits.json").write_text("{")
    assert loaded.run(exits=2).stderr.startswith(f"Error: {loaded.workspace / 'expectations' / 'fits.json'}")
