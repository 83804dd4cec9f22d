"""Against a real PostgreSQL, which is started here on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
from datetime import timedelta
from pathlib import Path

import psycopg
import pytest

from tests.data.sources.plant import END, HISTORY, JUMP, START, flaky_line, pulled
from tests.flows.driver import until

QUERY = "SELECT ts, value, quality FROM history WHERE name = :tag AND ts >= :start AND ts < :end ORDER BY ts, n"
BEFORE = "SELECT ts, value, quality FROM history WHERE name = :tag AND ts < :start ORDER BY ts DESC LIMIT 1"


def programs():
    """Debian keeps them off the path."""
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not initdb:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    return Path(initdb).resolve().parent


@pytest.fixture(scope="module")
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    account = {"user": "nobody"} if hasattr(os, "geteuid") and os.geteuid() == 0 else {}  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if account:
            shutil.chown(folder, **account)
        quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **account}
        subprocess.run(
            [programs() / "initdb", "-N", "-A", "trust", "-U", "reader", "-E", "UTF8", "data"], check=True, **quiet
        )
        options = ["-h", "127.0.0.1", "-p", str(port), "-k", "", "-F", "-c", "timezone=America/Denver"]
        with subprocess.Popen([programs() / "postgres", "-D", "data", *options], **quiet) as server:
            try:
                ready = [programs() / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]
                until(lambda: subprocess.run(ready, check=False).returncode == 0, 60)
                with psycopg.connect(host="127.0.0.1", port=port, user="reader", dbname="postgres") as connection:
                    connection.execute(
                        "CREATE TABLE history (name text, ts timestamptz, value text, quality text, n serial)"
                    )
                    rows = [(tag, t, str(v), "Good" if ok else "Bad") for tag in HISTORY for t, v, ok in HISTORY[tag]]
                    connection.cursor().executemany("INSERT INTO history VALUES (%s, %s, %s, %s)", rows)
                yield port
            finally:
                server.terminate()


def source(port, **more):
    url = f"postgresql+psycopg://reader@127.0.0.1:{port}/postgres"
    return {"kind": "sql", "url": url, "query": QUERY, "query_before": BEFORE, "overlap_h": 0, **more}


@pytest.mark.parametrize("zone", ["UTC", "Asia/Singapore", "-03:30"])
@pytest.mark.parametrize("bound", [":start", ":start_tz", ":start_text::timestamptz"])
def test_a_column_with_a_zone_loses_nothing_between_pulls(port, as_in_a_file, zone, bound):
    settings = source(
        port, timezone=zone, query=QUERY.replace(":start", bound).replace(":end", bound.replace("start", "end"))
    )
    first, _ = pulled(settings, until=JUMP)
    assert first != as_in_a_file
    assert pulled(settings, stored=first) == (as_in_a_file, [])


def test_bounds_that_the_query_takes_in_another_zone_are_noticed(port):
    query = QUERY.replace(":start", "(:start::timestamp AT TIME ZONE 'Asia/Tokyo')")
    _, [failure] = pulled(source(port, query=query), until=END + timedelta(1))
    assert "outside the period asked for" in failure.message


def test_a_connection_that_drops_midway(port, as_in_a_file):
    cuts = [100, 3000, 6000]
    with flaky_line(port, cuts) as relay:
        assert pulled(source(relay)) == (as_in_a_file, [])
    assert not cuts


def test_a_value_that_one_tags_query_cannot_cast_stops_no_other(port):
    query = "SELECT ts, value::float8 FROM history WHERE name = :tag AND ts >= :start AND ts < :end AND ' :30' <> ''"
    samples, failures = pulled(source(port, query=query, query_before="", start=START - timedelta(5)))
    assert (sorted(samples), [each.tags for each in failures]) == (
        ["TIC7.OP", "TIC7.SP"],
        [("TIC7.PV",), ("TIC7.MODE",)],
    )


def test_the_query_cannot_write(port):
    _, [failure] = pulled(source(port, query=QUERY.replace("ORDER", "AND nextval('history_n_seq') > 0 ORDER")))
    assert "read-only" in failure.message
