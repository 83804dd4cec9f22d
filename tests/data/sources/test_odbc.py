"""Through a real driver manager. SQLite's ODBC driver stands in for a historian's."""

import os

import pytest

from data.errors import InputError
from data.sources.registry import open_source
from tests.data.sources.plant import HISTORY, JUMP, pulled
from tests.data.sources.test_sql import database


@pytest.fixture
def settings(tmp_path):
    try:
        import pyodbc

        pyodbc.drivers().index("SQLite3")
    except (ImportError, ValueError):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("SQLite's ODBC driver is not installed")
    shared = {key: value for key, value in database(tmp_path).items() if key != "url"}
    spelled = {
        key: shared[key].replace(":start", ":start_text").replace(":end", ":end_text")
        for key in shared
        if "query" in key
    }
    return shared | spelled | {"kind": "odbc", "connection": f"Driver=SQLite3;Database={tmp_path / 'history.db'}"}


def test_later_runs_and_a_row_cap_give_what_a_file_gives(settings, as_in_a_file):
    settings["query"] += " LIMIT 30"
    first, _ = pulled(settings, until=JUMP)
    assert first != as_in_a_file
    assert pulled(settings, stored=first) == (as_in_a_file, [])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"connection": "Driver=NoSuchDriver"}, "driver cannot be used"),
        ({"query_before": "SELECT :tag, :start FROM x"}, "no such table"),
    ],
)
def test_faults_are_named(settings, change, message):
    samples, [failure] = pulled(settings | change)
    assert (samples, failure.tags) == ({}, tuple(HISTORY))
    assert message in failure.message


def test_a_password_stands_neither_in_the_file_nor_in_the_sources_name(settings, monkeypatch):
    with pytest.raises(InputError, match="must not hold a password"):
        open_source(settings | {"connection": "DSN=ip21;PWD={s3;cr3t}"})
    monkeypatch.setenv("IP21", "DSN=ip21;PWD={s3;cr3t}")
    source = open_source(settings | {"connection": "env:IP21"})
    assert (source.name, source.settings.redact("not s3;cr3t")) == ("odbc://ip21", "not ***")
