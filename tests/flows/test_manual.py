"""The manual's pages on operations and tables: their examples run, and they name all that is published."""

import re
import shutil
from pathlib import Path

import duckdb
from prefect import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.flows import load_flow_from_entrypoint

from data.config import read_config
from flows.pipeline import run_flow

DOCS = Path(__file__).parents[2] / "docs"


def example(page, language):
    (text,) = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)
    return text


def test_reading_results_json(site, finished, capsys):
    shutil.copytree(finished.reports, site.folder / "demo-workspace" / "reports")
    exec(example("tables.md", "python"), {})
    assert capsys.readouterr().out.startswith("FIC1 gain ")


def test_the_settings_file(site):
    site.configure(example("operations.md", "toml"))
    assert read_config(site.workspace / "loopsift.toml").files[0].options.modes == "deltav"


def test_deploying_to_a_work_pool(site):
    with get_client(sync_client=True) as client:
        client.create_work_pool(WorkPoolCreate(name="plant", type="process"))
        exec(example("operations.md", "python"), {})
        deployment = client.read_deployment_by_name("loopsift-run/plant")
    assert deployment.work_pool_name == "plant"
    assert load_flow_from_entrypoint(deployment.entrypoint) is run_flow


def test_every_table_comes_in_both_forms_and_is_documented(finished):
    manual = (DOCS / "tables.md").read_text(encoding="utf-8")
    files = sorted((finished.reports / "tables").glob("*.parquet"))
    assert [file.stem for file in files] == sorted(re.findall(r"^### `(\w+)`", manual, re.MULTILINE))
    for file in files:
        table = duckdb.connect().read_parquet(str(file))
        assert ",".join(table.columns) == file.with_suffix(".csv").read_text(encoding="utf-8-sig").splitlines()[0]
        assert len(table) == len(finished.table(file.stem))
        section = manual.split(f"### `{file.stem}`")[1].split("\n#")[0]
        assert [column for column in table.columns if f"`{column}`" not in section] == []


def test_every_name_in_a_loops_entry_is_documented(finished):
    manual = (DOCS / "tables.md").read_text(encoding="utf-8")
    loop = finished.loops()["TIC2"]
    parts = (finished.results(), loop, loop["model"], loop["tuning"], loop["controller"], loop["episodes"][0])
    assert [name for part in parts for name in part if f"`{name}`" not in manual] == []
