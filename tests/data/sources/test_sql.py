import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import sqlalchemy

from data.errors import InputError
from data.sources.registry import open_source
from tests.data.sources.plant import HISTORY, JUMP, START, pulled

QUERY = "SELECT ts, value, status FROM history WHERE name = :tag AND ts >= :start AND ts < :end ORDER BY ms, rowid"
BEFORE = "SELECT ts, value, status FROM history WHERE name = :tag AND ts < :start ORDER BY ts DESC LIMIT 1"


def database(folder, history=HISTORY):
    """Local times and IP.21's status, beside milliseconds and words."""
    berlin = ZoneInfo("Europe/Berlin")
    rows = [
        (tag, t.astimezone(berlin).replace(tzinfo=None).isoformat(" "), round(t.timestamp() * 1000), v, 2 * (not good))
        for tag, samples in history.items()
        for t, v, good in samples
    ]
    with closing(sqlite3.connect(folder / "history.db")) as connection, connection:
        connection.execute("CREATE TABLE history (name, ts, ms, value, status)")
        connection.executemany("INSERT INTO history VALUES (?, ?, ?, ?, ?)", rows)
    url = f"sqlite:///{(folder / 'history.db').as_posix()}"
    return {
        "kind": "sql",
        "url": url,
        "query": QUERY,
        "query_before": BEFORE,
        "quality": "ip21",
        "timezone": "Europe/Berlin",
    }


def test_local_times_and_status_codes(as_in_a_file, tmp_path):
    settings = database(tmp_path)
    first, _ = pulled(settings, until=JUMP)
    assert first != as_in_a_file
    assert pulled(settings, stored=first) == (as_in_a_file, [])


def test_milliseconds_under_the_tables_own_names(as_in_a_file, tmp_path):
    select = "SELECT name, ms, value AS x, iif(status, 'Bad', 'Good') AS quality FROM history WHERE name = :tag AND"
    queries = {
        "query": f"{select} ms >= :start_ms AND ms < :end_ms ORDER BY rowid",
        "query_before": f"{select} ms < :start_ms ORDER BY ms DESC LIMIT 1",
    }
    assert pulled(database(tmp_path) | queries) == (as_in_a_file, [])


def test_slices_that_end_within_the_repeated_hour(tmp_path):
    start = datetime(2025, 10, 25, 23, tzinfo=UTC)
    history = [(start + timedelta(minutes=2 * i), i + 0.5, True) for i in range(120)]
    settings = database(tmp_path, {"A.PV": history}) | {"start": start, "slice_h": 0.4}
    samples, _ = pulled(settings, ["A.PV"], until=start + timedelta(hours=5))
    assert samples == {"A.PV": [(t.timestamp(), v) for t, v, _ in history]}


def test_a_query_that_is_cut_off_midway(as_in_a_file, tmp_path):
    cuts = [30, 200]

    def cut_after_some_rows(connection, record):
        left = [cuts.pop(0) if cuts else 1 << 30]

        def step():
            left[0] -= 1
            return left[0] < 0

        connection.set_progress_handler(step, 20)

    sqlalchemy.event.listen(sqlalchemy.pool.Pool, "connect", cut_after_some_rows)
    try:
        assert pulled(database(tmp_path)) == (as_in_a_file, [])
    finally:
        sqlalchemy.event.remove(sqlalchemy.pool.Pool, "connect", cut_after_some_rows)
    assert not cuts


def test_a_tag_is_a_parameter_and_never_part_of_the_query(tmp_path):
    samples, [failure] = pulled(database(tmp_path), ["x' OR '1'='1"])
    assert samples == {}
    assert "no samples" in failure.message


def test_a_fault_of_the_query_is_named(tmp_path):
    samples, [failure] = pulled(database(tmp_path) | {"query": QUERY.replace("history", "archive")})
    assert (samples, failure.tags) == ({}, tuple(HISTORY))
    assert "no such table" in failure.message


def test_a_tag_that_the_readers_refuse_fails_alone(as_in_a_file, tmp_path):
    coarse = [(START + timedelta(minutes=i // 6), i + 0.5, True) for i in range(120)]
    samples, [failure] = pulled(database(tmp_path, HISTORY | {"B.PV": coarse}), ["B.PV", "TIC7.SP", "TIC7.MODE"])
    assert (failure.tags, "seconds are missing" in failure.message) == (("B.PV",), True)
    assert samples == {tag: as_in_a_file[tag] for tag in ("TIC7.SP", "TIC7.MODE")}
    assert "B.PV" not in samples.cursors


@pytest.mark.parametrize("cap", [15, 100, 101])
def test_a_cap_on_rows_loses_none(as_in_a_file, tmp_path, cap):
    assert pulled(database(tmp_path) | {"query": f"{QUERY} LIMIT {cap}"}) == (as_in_a_file, [])


def test_more_rows_on_one_stamp_than_the_cap_is_a_failure_and_no_silent_loss(tmp_path):
    _, [failure] = pulled(database(tmp_path) | {"query": f"{QUERY} LIMIT 10"})
    assert (failure.tags, "limit on rows" in failure.message) == (("TIC7.OP",), True)


def test_the_table_follows_the_month_on_whatever_clock_it_is_cut(tmp_path):
    history = [(START + timedelta(hours=5 * i - 100), i + 0.5, True) for i in range(250)]
    settings = database(tmp_path, {"A.PV": history}) | {"start": START + timedelta(7.1)}
    with closing(sqlite3.connect(tmp_path / "history.db")) as connection, connection:
        for month in ("06", "07", "08"):
            connection.execute(f"CREATE TABLE h_2025_{month} AS SELECT * FROM history WHERE ts LIKE '2025-{month}%'")
    monthly = {key: settings[key].replace("history", "h_{year}_{month}") for key in ("query", "query_before")}
    samples, failures = pulled(settings | monthly, ["A.PV"], until=START + timedelta(120))
    assert (samples, failures) == ({"A.PV": [(t.timestamp(), v) for t, v, _ in history[54:]]}, [])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"query": "DELETE FROM history WHERE name = :tag AND ts >= :start AND ts < :end"}, "single SELECT"),
        ({"query": QUERY + "; DROP TABLE history"}, "single SELECT"),
        ({"query": QUERY.replace(":tag", "':tag'")}, "without quotes"),
        ({"query": QUERY.replace(":end", ":stop")}, ":stop"),
        ({"url": "postgresql://reader:s3cr3t@127.0.0.1/history"}, "must not hold a password"),
        ({"url": "mssql+pyodbc:///?odbc_connect=DSN%3Dh%3BPWD%3Ds3cr3t"}, "must not hold a password"),
        ({"url": "nosuchdriver://127.0.0.1/history"}, "driver"),
        ({"url": "sqlite:///missing.db"}, "no file"),
    ],
)
def test_settings_are_checked_before_anything_is_contacted(tmp_path, change, message):
    with pytest.raises(InputError, match=message) as caught:
        open_source(database(tmp_path) | change)
    assert "s3cr3t" not in str(caught.value)
