"""Rows with a wrong date. Kept, they would stretch the record, and the latest of them would pass for the present."""

from __future__ import annotations

from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from data.errors import InputError
from data.readers import limits
from data.readers.load import CELLS
from data.readers.result import Ledger
from data.readers.timestamps.order import clock_text, extent

_DAY = 86400
_YEAR = 365.25 * _DAY
_DAY_SQL = f"epoch_us(time) // {_DAY * 10**6}"
_FIRST_DAY, _LAST_DAY = 3653, 47482  # 1980 and 2100
# These three are a judgement of what a slip of a clock or a hand leaves, and were not measured.
_STRAY_SHARE = 0.01
_MOST_STRAY_ROWS = 10  # of one tag; more would be a short extract of its own
_STEADY_SHARE = 0.9  # of a tag's steps, that go one way or have one length


@dataclass
class _Cluster:
    """Days with samples, which longer silences part from the others."""

    first: int
    last: int
    samples: int

    @property
    def sql(self) -> str:
        return f"({_DAY_SQL} BETWEEN {self.first} AND {self.last})"

    @property
    def date(self) -> str:
        return clock_text(self.first * _DAY)[:10] if -25567 <= self.first < 2_900_000 else ""


def drop_years_astray(elapsed: bool, ledger: Ledger, connection: DuckDBPyConnection) -> None:
    """Set aside a few samples that lie years from the rest, such as those of a clock that was not yet set."""
    span = extent(connection)
    if span is None or (span[1] - span[0] < _YEAR and span[1] < _LAST_DAY * _DAY):
        return
    clusters = _clusters(366, connection)
    total = sum(cluster.samples for cluster in clusters)
    if max(cluster.samples for cluster in clusters) < total / 3:  # there is no bulk to stray from
        clusters = [_Cluster(clusters[0].first, clusters[-1].last, total)]
    main = max(
        clusters,
        key=lambda c: (c.first < _LAST_DAY, elapsed or (c.first >= _FIRST_DAY and c.samples > total / 20), c.samples),
    )
    # The last change of a set-point may rightly be years old.
    slow = f"tag IN (SELECT tag FROM {CELLS} GROUP BY tag QUALIFY count(*) < max(count(*)) OVER () / 10)"
    for cluster in clusters:
        impossible = cluster.first >= _LAST_DAY or (not elapsed and cluster.last < _FIRST_DAY <= main.first)
        one_day = cluster.first == cluster.last and cluster.samples < total / 10
        if impossible or (cluster is not main and (cluster.samples <= _STRAY_SHARE * total or one_day)):
            kept = "false" if impossible or cluster.first > main.first else slow
            [(count,)] = connection.execute(f"DELETE FROM {CELLS} WHERE {cluster.sql} AND NOT ({kept})").fetchall()
            ledger.add("samples dated years from the rest", count, cluster.date)
    span = extent(connection)
    if span and span[1] - span[0] > limits.SPAN_YEARS * _YEAR:
        raise InputError(
            f"its times span {(span[1] - span[0]) / _YEAR:,.0f} years, past the limit of "
            f"{limits.SPAN_YEARS} years. Check --time and --time-unit, or delete the rows with wrong dates."
        )


def drop_days_astray(ledger: Ledger, connection: DuckDBPyConnection) -> str | None:
    """Set aside a tag's few rows that lie a day or more from all others, and give a note on them.

    A tag that is stored on change may rightly fall silent. So its rows count as strays only where they break the order
    of the rows around them. A tag that is stored at every scan has no such excuse.
    """
    span = extent(connection)
    if span is None or span[1] - span[0] < _DAY / 2:
        return None
    clusters = _clusters(1, connection)
    total = sum(cluster.samples for cluster in clusters)
    small = [cluster for cluster in clusters if cluster.samples <= _STRAY_SHARE * total]
    if not small or sum(cluster.samples for cluster in small) > total / 2:
        return None
    apart = f"({_DAY_SQL} IN ({', '.join(str(day) for c in small for day in range(c.first, c.last + 1))}))"
    strays = connection.execute(
        f"""WITH suspects AS (
            SELECT rowid AS id, tag, epoch(time) AS second, {apart} AS apart FROM {CELLS} WHERE tag IN (
                SELECT tag FROM {CELLS} GROUP BY tag
                HAVING count_if({apart}) BETWEEN 1 AND least({_MOST_STRAY_ROWS}, {_STRAY_SHARE} * count(*)))),
        placed AS (
            SELECT *, lag(if(apart, NULL, second) IGNORE NULLS) OVER run AS before,
                lead(if(apart, NULL, second) IGNORE NULLS) OVER run AS after
            FROM suspects WINDOW run AS (PARTITION BY tag ORDER BY id)),
        steps AS (
            SELECT tag, second - before AS step, median(second - before) OVER (PARTITION BY tag) AS usual
            FROM placed WHERE NOT apart AND second <> before),
        habits AS (
            SELECT tag, abs(avg(sign(step))) >= {_STEADY_SHARE} AS ordered,
                avg((abs(step - usual) <= abs(usual) / 10)::INTEGER) >= {_STEADY_SHARE} AS every_scan
            FROM steps GROUP BY tag)
        SELECT id, second FROM placed JOIN habits USING (tag)
        WHERE apart AND (every_scan OR (ordered AND (second - before) * (second - after) > 0)) ORDER BY id"""
    ).fetchall()
    if not strays:
        return None
    connection.execute(f"DELETE FROM {CELLS} WHERE rowid IN (SELECT unnest(?::BIGINT[]))", [[row for row, _ in strays]])
    example = clock_text(strays[0][1])
    ledger.add("samples dated days from the rest", len(strays), example)
    return f"A few rows are dated far from the others, as at {example}, and were set aside. Check their dates."


def _clusters(longest_step: int, connection: DuckDBPyConnection) -> list[_Cluster]:
    clusters: list[_Cluster] = []
    for day, count in connection.execute(f"SELECT {_DAY_SQL}, count(*) FROM {CELLS} GROUP BY 1 ORDER BY 1").fetchall():
        if clusters and day - clusters[-1].last <= longest_step:
            clusters[-1].last = day
            clusters[-1].samples += count
        else:
            clusters.append(_Cluster(day, day, count))
    return clusters
