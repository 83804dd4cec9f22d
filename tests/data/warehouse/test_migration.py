"""From the first release's schema. The archive was written by that release, and its files overlap by an hour."""

import subprocess
import sys
import zipfile
from pathlib import Path

import duckdb
import pytest

from data.warehouse import overlaps, schema, sources
from data.warehouse.connection import STORAGE_VERSION, open_warehouse
from data.workspace import Workspace
from tests.promises import surface
from tests.tasks.ingest.store import NOON, Store

KEPT = ("samples", "models", "runs", "settings")


@pytest.fixture
def workspace(tmp_path):
    with zipfile.ZipFile(Path(surface.__file__).with_name("workspace-schema-1.zip")) as archive:
        archive.extractall(tmp_path / "work")
    return Workspace(tmp_path / "work")


def contents(workspace):
    with duckdb.connect(workspace.warehouse) as connection:
        return {
            table: connection.execute(f"FROM {table} ORDER BY ALL").fetchall() for table in (*KEPT, "schema_version")
        }


def test_a_migration_that_is_killed_loses_nothing_and_the_next_keeps_every_row(workspace):
    before = contents(workspace)
    killed = f"""
import os, pathlib
from data.warehouse import connection, schema
from data.workspace import Workspace
def steps():
    yield from schema.MIGRATIONS[1:]
    os._exit(9)
class Dying(tuple):
    def __getitem__(self, _): return steps()
connection.schema = type("schema", (), {{"MIGRATIONS": Dying(schema.MIGRATIONS)}})
connection.open_warehouse(Workspace(pathlib.Path({str(workspace.root)!r}))).__enter__()
"""
    assert subprocess.run([sys.executable, "-c", killed], check=False).returncode == 9
    assert contents(workspace) == before
    with workspace.locked(), open_warehouse(workspace) as warehouse:
        overlaps.settle(warehouse)
        assert [(Path(name).name, file.whole) for name, file in sources.loaded_files(warehouse).items()] == [
            ("second.csv", True),
            ("first.csv", False),
        ]
        assert warehouse.value("SELECT tags['storage_version'] FROM duckdb_databases()") == STORAGE_VERSION + "+"
    assert contents(workspace) == before | {"schema_version": [(len(schema.MIGRATIONS),)]}


def test_what_the_first_schema_dropped_or_kept_apart_is_made_good(tmp_path):
    """It dropped a.csv's equal sample at minute 1, took a.pv for a tag of its own, and C.SP for a copy of B.SP."""
    store = Store(tmp_path)
    files = [
        store.write("a.csv", [(0, 1), (1, 2)]),
        store.write("b.csv", [(1, 2), (2, 3)]),
        store.write("c.csv", [(2, 4), (3, 5)], tag="a.pv"),
        *(store.write(f"{name}.SP.csv", [(0, 7), (1, 8)], tag="Value") for name in "BC"),
    ]
    Store(tmp_path, "new").load()
    store.workspace.root.mkdir()
    with duckdb.connect(store.workspace.warehouse) as connection:
        connection.execute(f"CREATE TABLE schema_version AS SELECT 1 AS version; {schema.VERSION_1}")
        connection.execute(f"ATTACH '{tmp_path / 'new' / 'warehouse.duckdb'}' AS new (READ_ONLY)")
        connection.execute(
            """INSERT INTO sources SELECT * EXCLUDE (written_ns, copy_of, misread, whole) FROM new.sources;
            INSERT INTO tags VALUES (1, 'A.PV', '', ''), (2, 'a.pv', '', ''), (3, 'B.SP', '', '');
            UPDATE sources SET reading = NULL, samples = 0 WHERE source = 5"""
        )
        connection.executemany(
            "INSERT INTO samples VALUES (?, make_timestamp(?::BIGINT * 1000000), ?, NULL, true, ?, 0)",
            [
                (tag, NOON.timestamp() + 60 * minute, value, source)
                for tag, minute, value, source in (
                    (1, 0, 1, 1),
                    (1, 1, 2, 2),
                    (1, 2, 3, 2),
                    (2, 2, 4, 3),
                    (2, 3, 5, 3),
                    (3, 0, 7, 4),
                    (3, 1, 8, 4),
                )
            ],
        )
    assert store.held() == [(0, 1), (1, 2), (2, 4), (3, 5)]
    assert [store.load().read for _ in range(2)] == [2, 0]
    store.forget(*files[1:4])
    assert store.tags() == {"A.PV": [(0, 1), (1, 2)], "C.SP": [(0, 7), (1, 8)]}
