"""What the warehouse holds after several pulls. Each kind of source has its own tests in tests/data/sources."""

import sqlite3
from contextlib import closing
from datetime import timedelta

from data.warehouse import sources
from tasks.runtime.session import Request
from tests.tasks.ingest.store import NOON

RAMP = [(minute, 50 + minute / 8) for minute in range(0, 6000, 30)]


def record(store, rows, table="history"):
    stamped = [(f"{NOON + timedelta(minutes=minute):%Y-%m-%d %H:%M:%S}", value) for minute, value in rows]
    with closing(sqlite3.connect(store.exports / "h.db")) as connection, connection:
        connection.execute(f"CREATE TABLE IF NOT EXISTS {table} (ts PRIMARY KEY, value)")
        connection.executemany(f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", stamped)


def source(table="history", start="2026-03-16", more=""):
    query = f"SELECT ts, value FROM {table} WHERE :tag <> '' AND ts >= :start AND ts < :end ORDER BY ts"
    return (
        f'kind = "sql"\nurl = "sqlite:///../exports/h.db"\nstart = {start}\nslice_h = 8000\nquery = "{query}"\n{more}'
    )


def test_late_and_corrected_values_arrive_and_repeats_are_not_stored_again(store):
    record(store, [*RAMP[:50], (RAMP[50][0], 0), (RAMP[120][0], "Shutdown")])
    store.pull(source())
    record(store, RAMP)
    assert store.pull(source()).samples == len(RAMP) - 50
    assert store.held() == RAMP
    assert store.pull(source()).samples == 0


def test_an_earlier_start_is_filled_in(store):
    record(store, RAMP)
    store.pull(source(start="2026-03-20"))
    assert store.held() == RAMP[120:]
    store.pull(source())
    assert store.held() == RAMP


def test_a_zone_that_is_put_right_reaches_what_was_pulled(store):
    record(store, RAMP)
    store.pull(source())
    store.pull(source(more='timezone = "+00:45"'))
    assert "pulled again" in store.notes
    assert store.held() == [(minute - 45, value) for minute, value in RAMP]


def test_mode_codes_reach_what_was_pulled_without_a_new_pull(store):
    record(store, RAMP)
    store.pull(source())
    assert store.pull(source(more='modes = "deltav"')).samples == 0
    with store.session(Request("run")) as session:
        assert sources.mode_schemes(session.warehouse) == {1: "deltav"}


def test_two_unnamed_sources_on_one_database_each_go_their_own_way(store):
    record(store, RAMP[:100], "older")
    record(store, RAMP[100:], "newer")
    store.pull(source("newer"), source("older"))
    assert store.held() == RAMP
    assert store.pull(source("older"), source("newer")).samples == 0
    assert store.notes == ""
