"""The commands that need no workspace, and the answers to mistakes."""

import csv
import json
import socket
import subprocess
import sys

import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from expectations.suites import default_suite
from tests import plant


@pytest.fixture
def export(site):
    return plant.write_export(site.extracts / "one.csv", 2 * plant.HOUR, 5 * plant.HOUR, loops=("PIC3",))


def test_help_imports_nothing_heavy():
    program = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from flows.cli import main; main()"
    printed = subprocess.run(
        [sys.executable, "-c", program, "--help"], capture_output=True, text=True, check=True
    ).stdout
    assert {"demo", "run", "identify", "loops", "reprocess", "serve", "status"} <= set(printed.split())
    assert not {"numpy", "duckdb", "prefect", "pandas", "scipy", "great_expectations"} & set(printed.split())


def test_identify_prints_a_verdict_and_writes_one_page(site, export):
    result = site.command("identify", export, "--report", site.folder / "out" / "loop.html")
    assert result.stdout.startswith("PIC3")
    assert "one.csv" in result.stderr
    assert [path.name for path in (site.folder / "out").iterdir()] == ["loop.html"]


def test_identify_says_that_it_inferred_the_mode(site, export):
    export.write_text("".join(line for line in export.read_text().splitlines(True) if ".MODE" not in line))
    assert site.command("identify", export, "--json").stderr.count("inferred") == 1


def test_identify_is_judged_by_the_sites_suite(site, export):
    suite = default_suite("loop_data")
    suite["expectations"][0]["kwargs"]["min_value"] = 1e6
    (site.workspace / "expectations").mkdir(parents=True)
    (site.workspace / "expectations" / "loop_data.json").write_text(json.dumps(suite))
    result = site.command("identify", export, "--json", "--workspace", site.workspace)
    assert (json.loads(result.stdout)["loops"][0]["model"], "the site's suite" in result.stderr) == (None, True)


def test_loops_writes_its_list_among_the_exports_and_adds_to_it(site):
    plant.write_export(site.extracts / "a.csv", end=600, loops=("FIC1",))
    assert "1 loop added" in site.command("loops", site.extracts, "--output", site.extracts / "list.csv").stderr
    plant.write_export(site.extracts / "b.csv", end=600)
    assert "2 loops added" in site.command("loops", site.extracts, "--output", site.extracts / "list.csv").stderr


def test_identify_never_writes_its_report_over_its_input(site, export):
    assert "would overwrite an input" in site.command("identify", export, "--report", export, exits=2).stderr


def test_loops_prints_a_list_and_names_what_it_could_not_place(site):
    export = plant.write_export(site.extracts / "all.csv", end=600)
    export.write_text(export.read_text() + f"AMBIENT,{plant.stamp(0)},12\n")
    result = site.command("loops", site.extracts)
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert [(row["loop"], row["op"]) for row in rows] == [(name, f"{name}.OP") for name in sorted(plant.GAINS)]
    assert "AMBIENT" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (("run",), "No source."),
        (("run", "nowhere.csv"), "nowhere.csv: no such file"),
        (("run", "*.csv"), "holds no export"),
        (("run", "extracts", "--loops", "nowhere.csv"), "no such loop list"),
        (("run", "extracts", "--timezone", "Europe/Berlim"), "--timezone"),
        (("identify", "nowhere.csv"), "nowhere.csv"),
        (("loops", "nowhere"), "no such file"),
        (("reprocess",), "nothing is stored here"),
        (("status",), "nothing is stored here"),
        (("serve", "--cron", "0 6 * * *"), "No source."),
    ],
)
def test_a_mistake_draws_a_message_and_makes_no_workspace(site, export, arguments, says):
    result = site.command(*arguments, exits=2)
    assert says in result.stderr
    assert result.stdout == ""
    assert [path.name for path in site.folder.iterdir()] == ["extracts"]


def test_a_fault_shows_its_traceback_only_with_debug(site, export, monkeypatch):
    monkeypatch.setattr("tasks.analysis.loop.scan_window", lambda *arguments: 1 / 0)
    assert "a fault in loopsift (ZeroDivisionError" in site.command("identify", export, exits=2).stderr
    assert "Traceback" in site.command("--debug", "identify", export, exits=2).stderr


def test_a_configured_server_that_does_not_answer_is_named(loaded):
    with socket.socket() as unused:  # ours, and not listening
        unused.bind(("127.0.0.1", 0))
        with temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{unused.getsockname()[1]}/api"}):
            assert "does not answer" in loaded.run(exits=2).stderr


def test_the_demo_keeps_out_of_a_real_workspace(loaded):
    assert "holds a real plant" in loaded.command("demo", "--workspace", loaded.workspace, exits=2).stderr


def test_identify_takes_a_loops_name_its_settings_and_a_period(site):
    export = plant.write_export(site.extracts / "two.csv", 2 * plant.HOUR, 5 * plant.HOUR, loops=("PIC3", "TIC2"))
    known = ("--loop", "PIC3", "--pv-min", "0", "--pv-max", "50", "--gain", "0.25", "--ti-s", "200")
    [loop] = json.loads(site.command("identify", export, *known, "--action", "reverse", "--json").stdout)["loops"]
    assert (loop["name"], loop["controller"]["kc"], loop["controller"]["source"]) == ("PIC3", 0.5, "listed")
    assert (
        "It runs from 2026-03-16T02:00:00"
        in site.command("identify", export, *known, "--to", "2026-03-15", exits=2).stderr
    )
