"""The README's commands and the notebook examples run, and the manual's links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from flows.cli import app
from tests import plant

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOK_PAGES = [ROOT / "docs" / name for name in ("python-api.md", "published-methods.md", "tuning.md")]
COMMANDS = typer.main.get_command(app).commands


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", text(page), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = (line.split("  #")[0] for line in text(page).splitlines() if line.startswith("loopsift "))
    return [shlex.split(line)[1:] for line in lines if line.split()[1] in COMMANDS]


@pytest.mark.parametrize("page", NOTEBOOK_PAGES, ids=lambda page: page.name)
def test_the_python_examples_run(page):
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert len(names) > 1


def test_the_readmes_commands_work_on_an_export(site):
    plant.write_export(site.folder / "exports" / "day.csv", end=plant.DAY)
    plant.write_export(site.folder / "bump-test.csv", end=plant.DAY, loops=("TIC2",))
    for arguments in commands(ROOT / "README.md"):
        if arguments[0] != "demo":  # which has tests of its own
            site.command(*arguments)
    assert Path("bump-test.html").is_file()
    assert Path("workspace/reports/index.html").is_file()


def test_the_tutorial_ends_with_the_promise_kept(site):
    page = ROOT / "docs" / "tutorial.md"
    for name, *arguments in (shlex.split(line) for block in blocks(page, "sh") for line in block.splitlines()):
        if name == "python":
            subprocess.run([sys.executable, page.with_name(arguments[0]), *arguments[1:]], check=True)
        else:
            site.command(*arguments)
        if arguments[0] == "loops":
            Path("loops.csv").write_text(blocks(page, "csv")[0])
    (loop,) = json.loads(Path("workspace/reports/results.json").read_text())["loops"]
    (change,) = loop["journal"]
    assert (change["promised"]["same_settings"], loop["tuning"]["advice"], loop["findings"]) == (True, "leave_it", [])
    for name in ("error_change", "travel_change"):
        assert change[name] == pytest.approx(change["promised"][name], rel=0.1)


def test_every_command_and_option_in_the_manual_exists():
    found = [arguments for page in PAGES for arguments in commands(page)]
    assert len(found) > 5
    for name, *arguments in found:
        known = {option for parameter in COMMANDS[name].params for option in parameter.opts}
        assert {argument for argument in arguments if argument.startswith("--")} <= known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", text(page)):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], target
