"""The tuning sheet, the terminal's verdict, and what the pages hold."""

import re
import subprocess
import sys
from dataclasses import replace

import openpyxl

from ident.controller.results import RunningController, SettingsOrigin
from ident.episodes.episode import EpisodeKind
from ident.estimate import Reason
from ident.model import Pid
from ident.tuning.forms import describe
from ident.tuning.results import Advice
from tasks.reports import terminal
from tasks.reports.loop_page import render_loop_page
from tasks.reports.site import write_site
from tests.tasks.reports import samples
from tests.tasks.reports.samples import HOSTILE, ZONE


def sheet_rows(folder):
    sheet = openpyxl.load_workbook(folder / "tuning-sheet.xlsx").active
    return {row[1].value: row for row in sheet.iter_rows(min_row=7)}


def test_the_sheet_lists_the_changes_in_the_controllers_own_terms(site, results):
    rows = sheet_rows(site)
    assert set(rows) == {"FIC101", HOSTILE}  # not the sticking valve, nor the loops without a model
    band, integral, _ = describe(results["FIC101"].tuning.recommended.pid, samples.FACTS).terms
    assert [cell.value for cell in rows["FIC101"][4:14]] == [
        *("standard form, reverse acting", "listed"),
        *(200, band.value, "band, %"),
        *(2.5, integral.value, "integral, min/repeat"),
        *("off", "off"),
    ]


def test_names_stay_text_in_the_sheet(site):
    row = sheet_rows(site)[HOSTILE]
    assert [cell.data_type for cell in row[1:4]] == ["s", "s", "s"]
    assert row[3].value.strip() == "<r>&</r>"


def test_settings_to_leave_are_not_for_sign_off(results, tmp_path):
    fine = replace(results["FIC101"], tuning=replace(results["FIC101"].tuning, advice=Advice.LEAVE_IT))
    write_site(tmp_path, samples.fleet([fine]))
    assert sheet_rows(tmp_path) == {}
    assert "Leave them" in render_loop_page(fine, ZONE)


def test_a_change_of_action_is_never_quiet(results, tmp_path):
    flipped = replace(results["FIC101"], controller=RunningController(Pid(-0.125, 150), SettingsOrigin.LISTED))
    write_site(tmp_path, samples.fleet([flipped]))
    assert sheet_rows(tmp_path)["FIC101"][18].value.startswith("THE ACTION DIFFERS")
    assert "The action differs" in render_loop_page(flipped, ZONE)
    assert "The action differs" not in render_loop_page(results["FIC101"], ZONE)


def test_look_alikes_are_explained_once(results):
    rejected = results["FIC101"].episodes[-1]
    upset = replace(
        rejected, kind=EpisodeKind.LOAD_UPSET, reasons=(Reason("load_upset", "Nobody moved OP.", None, None),)
    )
    html = render_loop_page(replace(results["FIC101"], episodes=(rejected, upset, upset, upset)), ZONE)
    assert html.count("Nobody moved OP.") == 1
    assert html.index("times its noise") < html.index("Load upset, 3 times")
    assert all(f'id="episode-{index}"' in html for index in range(4))  # the trend's marks lead to each


def test_a_row_left_out_of_the_loop_list_makes_the_report_incomplete(results, tmp_path):
    fleet = replace(samples.fleet([results["LIC3"]]), sources=(), left_out=("Row 7 repeats a name.",))
    write_site(tmp_path, fleet)
    assert "1 row of the loop list could not be used" in (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "Row 7 repeats a name." in (tmp_path / "data.html").read_text(encoding="utf-8")


def test_an_empty_fleet_has_a_site(tmp_path):
    write_site(tmp_path, samples.fleet([]))
    assert "No loops to report on" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_a_rule_that_fails_shows_its_reason_and_no_settings(results):
    tuning = results["FIC101"].tuning
    failed = replace(tuning.rules[0], title="Rash rule", failure="It rings.")
    html = render_loop_page(replace(results["FIC101"], tuning=replace(tuning, rules=(failed,))), ZONE)
    assert re.search(r'Rash rule</th>\s*<td colspan="3"[^>]*>Not offered. It rings.</td>', html)


def test_the_verdict_gives_model_settings_and_rejections(results, fleet):
    text = terminal.verdict(results["FIC101"], fleet.standings["FIC101"], ZONE)
    band = describe(results["FIC101"].tuning.recommended.pid, samples.FACTS).proportional.text
    assert text.startswith("FIC101: Sluggish tuning\n4 h of data, 17 Mar 2026 09:00 to 13:00 (Europe/Berlin)")
    for words in ("Gain 1.80 t/h per % (1.77 to 1.83)", f"Band 200 % {band}", "1.2 times its noise"):
        assert words in " ".join(text.split())
    assert text.isascii()
    assert max(map(len, text.splitlines())) <= terminal.WIDTH


def test_the_verdict_without_settings_says_what_to_do_instead(results, fleet):
    for name, words in (("LIC20", "repaired first"), ("LIC3", "Step OP by 5%"), ("TIC9", "longer than 10 min")):
        text = terminal.verdict(results[name], fleet.standings.get(name), ZONE)
        assert text.count(words) == 1
        assert "Recommended" not in text


def test_control_characters_do_not_reach_the_terminal(results, fleet):
    odd = replace(results["FIC101"], loop=samples.loop("A\x1b[2J", unit="\x07"))
    assert not {"\x1b", "\x07"} & set(terminal.verdict(odd, fleet.standings["FIC101"], ZONE))


def test_a_worker_can_render_a_page_without_the_heavy_packages():
    heavy = "{'plotly', 'prefect', 'pandas', 'duckdb', 'great_expectations'}"
    code = f"import sys, tasks.reports.loop_page; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
