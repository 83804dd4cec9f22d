"""`loopsift demo` must conclude what really happened in the simulated plant."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

from data.demo.writer import AREAS
from ident.model import Model
from tests.promises import surface

MODELLED = [
    "FIC101",
    "TIC103",
    "LIC104",
    "TIC201",
    "LIC203",
    "PIC204",
    "TIC205",
    "LIC206",
    "AIC207",
    "FIC202",
    "TIC304",
    "FIC306",
    "TIC401",
]


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    workspace = tmp_path_factory.mktemp("demo")
    command = [sys.executable, "-c", "from flows.cli import main; main()", "demo", "--workspace", str(workspace)]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return workspace / "reports"


@pytest.fixture(scope="module")
def results(reports):
    return json.loads((reports / "results.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def loops(results):
    return {loop["name"]: loop for loop in results["loops"]}


@pytest.fixture(scope="module")
def truth():
    return {loop.name: loop for area in AREAS for loop in area.loops()}


def codes(entries):
    return {entry["code"] for entry in entries}


def test_results_json_has_every_released_key(results):
    assert not surface.released()["results"].keys() - surface.json_keys(results)


def test_the_tables_have_every_released_column_in_its_place(reports):
    tables = surface.table_columns(reports)
    for name, columns in surface.released()["tables"].items():
        assert tables[name][: len(columns)] == columns


def test_the_source_of_the_spreading_oscillation_is_named(results, loops):
    (shared,) = results["shared_oscillations"]
    assert shared["source"] == "PIC301"
    assert set(shared["loops"]) == {"PIC301", "TIC302", "PIC303", "TIC304"}
    assert [name for name in shared["loops"] if "stiction" in codes(loops[name]["findings"])] == ["PIC301"]
    assert (loops["PIC301"]["standing"]["action"], loops["PIC301"]["tuning"]) == ("repair", None)


@pytest.mark.parametrize("name", MODELLED)
def test_model_is_the_true_process(loops, truth, name):
    found, true = loops[name]["model"], truth[name].process
    model = Model(found["num"], found["den"], found["delay"])
    assert (model.stability, found["confidence"] != "low") == (true.stability, True)
    # The analysis takes OP to have moved midway between two samples; in the simulator it moves on the second.
    true = replace(true, delay=true.delay + truth[name].simulation.scan / 2)
    w = true.ultimate_frequency * np.array([0.1, 0.3])
    assert model.frequency_response(w) == pytest.approx(true.frequency_response(w), rel=0.1)


def test_every_kind_of_test_is_found(loops):
    kinds = {episode["kind"] for loop in loops.values() for episode in loop["episodes"] if episode["usable"]}
    assert kinds == {"step", "pulse", "sequence", "ramp", "relay", "setpoint_step", "setpoint_moves"}


@pytest.mark.parametrize("name", ["FIC102", "PIC106", "PIC303", "LIC305", "FIC402", "FIC403"])
def test_no_model_comes_from_look_alikes_spoilt_tests_or_the_shutdown(loops, name):
    assert loops[name]["model"] is None


def test_a_disturbed_test_gives_only_a_rough_model_to_size_the_next_by(loops):
    loop = loops["TIC404"]
    assert (loop["model"]["confidence"], loop["tuning"], bool(loop["suggested_test"])) == ("low", None, True)


def test_a_loop_that_waits_for_its_neighbours_repair_is_not_on_the_sheet(loops, reports):
    sheet = openpyxl.load_workbook(reports / "tuning-sheet.xlsx").active
    listed = {row[1] for row in sheet.iter_rows(min_row=7, values_only=True)}
    assert {name for name, loop in loops.items() if loop["tuning"] and loop["standing"]["action"] == "retune"} == listed


@pytest.mark.parametrize(
    ("name", "code", "change"),
    [
        ("FIC102", "frozen_sensor", "new"),
        ("PIC106", "saturation", "worse"),
        ("PIC204", "aggressive_tuning", "same"),
        ("TIC205", "process_changed", "new"),
        ("AIC207", "sluggish_tuning", "same"),
        ("PIC301", "stiction", "new"),
        ("FIC402", "manual", "new"),
        ("TIC404", "bad_data", "new"),
    ],
)
def test_fault_is_found(loops, name, code, change):
    assert (code, change) in [(finding["code"], finding["change"]) for finding in loops[name]["findings"]]


@pytest.mark.parametrize("name", ["FIC101", "TIC103", "LIC104", "TIC201", "FIC306", "PIC405"])
def test_healthy_loop_has_no_findings(loops, name):
    assert loops[name]["findings"] == []


def test_the_rest_of_the_story(results, loops, truth):
    assert [shutdown["area"] for shutdown in results["shutdowns"]] == ["Drying"]
    assert "stiction" in loops["FIC306"]["cured"]
    assert "varies_with_operating_point" in codes(loops["AIC105"]["notes"])
    assert loops["LIC206"]["tuning"]["rule"] == "averaging_level"
    assert loops["FIC101"]["tuning"]["advice"] == "leave_it"
    assert "retuned" in codes(loops["PIC405"]["controller"]["notes"])
    for name, loop in loops.items():
        running, true = loop["controller"], truth[name].controller
        tolerance = 0.001 if truth[name].listed else 0.15
        assert (running["kc"], running["ti"]) == pytest.approx((true.kc, true.ti), rel=tolerance)
