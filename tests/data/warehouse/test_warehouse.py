import hashlib

import duckdb
import numpy as np
import pytest

from data.readers.options import ReadOptions
from data.readers.read import read_file
from data.warehouse import loading, overlaps, samples, schema, sources
from data.warehouse.connection import open_warehouse
from data.warehouse.sources import Delivery
from data.workspace import Workspace, WorkspaceError

NOON = 1773748800.0  # 2026-03-17T12:00:00Z


@pytest.fixture
def workspace(tmp_path):
    workspace = Workspace(tmp_path / "work")
    with workspace.locked():
        yield workspace


@pytest.fixture
def warehouse(workspace):
    with open_warehouse(workspace) as opened:
        yield opened


@pytest.fixture
def load(warehouse, tmp_path):
    def load(name, rows, *, tag="A.PV", **options):
        """`rows` are (minute after noon, value)."""
        lines = [f"{tag},2026-03-17 {12 + minute // 60}:{minute % 60:02}:00,{value}\n" for minute, value in rows]
        (tmp_path / name).write_text("tag,timestamp,value\n" + "".join(lines))
        reading = read_file(tmp_path / name, ReadOptions(**options), warehouse.connection)
        with warehouse.transaction():
            source = sources.add_source(warehouse, 1, Delivery(name, ReadOptions(**options), 1, 1, "digest"), reading)
            loading.store_staged(warehouse, source, reading)
            overlaps.settle(warehouse)
        return reading

    return load


def held(warehouse):
    tag = samples.stored_tags(warehouse)["A.PV"]
    read = samples.read_values(warehouse, tag.number, 0, 2 * NOON)
    assert (tag.info.first, tag.info.last) == (read.time[0], read.time[-1])
    return list(zip((read.time - NOON) / 60, read.value, strict=True))


def test_a_jump_keeps_its_order_and_a_pasted_stretch_counts_once(warehouse, load):
    load("a.csv", [(0, 5), (1, 5), (1, 2), (2, 2), (3, 2), (1, 5), (1, 2), (2, 2)])
    assert held(warehouse) == [(0, 5), (1, 5), (1, 2), (2, 2), (3, 2)]


def test_a_word_among_numbers_is_a_gap(warehouse, load):
    load("a.csv", [(0, 1.5), (1, "I/O Timeout"), (2, 2.5), (3, 3.5)])
    assert np.isnan([value for _, value in held(warehouse)]).tolist() == [False, True, False, False]


def test_the_words_of_a_switch_are_numbers(warehouse, load):
    load("a.csv", [(0, "False"), (1, "TRUE"), (2, "Off"), (3, "Running")])
    assert held(warehouse) == [(0, 0), (1, 1), (2, 0), (3, 1)]


def test_each_sources_mode_codes_are_its_own_unless_the_loop_has_some(warehouse, load):
    load("deltav.csv", [(0, 8), (1, 16)], tag="A.MODE", modes="deltav")
    load("fieldbus.csv", [(2, 8), (3, 16)], tag="A.MODE", modes="fieldbus")
    tag, schemes = samples.stored_tags(warehouse)["A.MODE"], sources.mode_schemes(warehouse)
    assert samples.read_modes(warehouse, tag, 0, 2 * NOON, None, schemes).value.tolist() == [0, 1, 1, 0]
    assert samples.read_modes(warehouse, tag, 0, 2 * NOON, "deltav", schemes).value.tolist() == [0, 1, 0, 1]


def test_a_tags_name_is_never_read_as_sql(warehouse, load):
    load("a.csv", [(0, 1), (1, 2)], tag="x' OR '1'='1")
    assert samples.stored_tags(warehouse)["x' OR '1'='1"].info.samples == 2


def test_how_a_file_was_read_comes_back_whole(warehouse, load):
    reading = load("a.csv", [(0, 1.5), (1, "Bad"), (2, 2.5), (3, 3.5)])
    assert sources.latest_readings(warehouse, 9)[0][2] == reading


def test_a_released_step_of_the_schema_is_never_edited():
    assert hashlib.sha256(schema.MIGRATIONS[0].encode()).hexdigest()[:16] == "41d464c36bfb7f75"


def test_a_new_schema_takes_the_stored_rows_along_or_changes_nothing(workspace, monkeypatch):
    with open_warehouse(workspace) as warehouse:
        warehouse.remember("kept", b"yes")
    released, step = schema.MIGRATIONS, "ALTER TABLE settings ADD COLUMN note VARCHAR DEFAULT 'new'"
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, step, "SELECT broken"))
    with pytest.raises(duckdb.Error), open_warehouse(workspace):
        pass
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, step))
    for _ in range(2):
        with open_warehouse(workspace) as warehouse:
            assert warehouse.rows("SELECT * FROM settings") == [("kept", b"yes", "new")]


def test_somebody_elses_database_is_refused(workspace):
    with duckdb.connect(workspace.warehouse) as connection:
        connection.execute("CREATE TABLE theirs (x INTEGER)")
    with pytest.raises(WorkspaceError, match="not a loopsift warehouse"), open_warehouse(workspace):
        pass
