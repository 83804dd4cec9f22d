"""Moving staged samples into the warehouse. Call these inside one transaction for each source.

On one tag and time stamp the latest source holds. A new version of a file also takes back what its earlier versions
held, but only within the times that it covers itself, so a file that is overwritten with each new day loses nothing.
A displaced sample that differs from its successor is kept in `superseded`.
"""

from __future__ import annotations

from data.readers.result import STAGED, Reading
from data.warehouse.connection import Warehouse

_COLUMNS = "tag_id, time, value, text, good, source, position"


def store_staged(warehouse: Warehouse, source: int, reading: Reading) -> None:
    if not reading.tags:
        return
    _register_tags(warehouse, reading)
    # Sorted rows compress to a few bytes each, and let a query for one tag skip the others' row groups.
    warehouse.execute(
        f"""INSERT INTO samples SELECT tag_id, time, value, text, good, ?, seq
        FROM {STAGED} JOIN touched USING (tag) ORDER BY tag_id, time""",
        source,
    )
    _displace(warehouse, source)
    _count_days(warehouse, source)


def withdraw_last_reading(warehouse: Warehouse, source: int) -> None:
    """Undo the previous reading of this source's file, which is read again because its options were wrong."""
    [(wrong, first, last)] = warehouse.rows(
        """SELECT arg_max(source, source), arg_max(first, source), arg_max(last, source) FROM sources
        WHERE source < $1 AND reading IS NOT NULL AND name = (SELECT name FROM sources WHERE source = $1)""",
        source,
    )
    if first is None:
        return
    its_own = "source = $1 AND time BETWEEN $2 AND $3"
    warehouse.execute(
        f"""CREATE OR REPLACE TEMP TABLE touched AS SELECT tag_id, min(time) AS first, max(time) AS last
        FROM samples WHERE {its_own} GROUP BY tag_id""",
        *(wrong, first, last),
    )
    warehouse.execute(f"INSERT INTO superseded SELECT *, $4 FROM samples WHERE {its_own}", wrong, first, last, source)
    # What it had displaced from other files returns, unless a later file has that stamp by now.
    returning = """superseded_by = $1 AND source IN (
        SELECT source FROM sources WHERE name <> (SELECT name FROM sources WHERE source = $1)
    ) AND (tag_id, time) IN (SELECT (tag_id, time) FROM samples WHERE source = $1)"""
    warehouse.execute(f"INSERT INTO samples SELECT {_COLUMNS} FROM superseded WHERE {returning}", wrong)
    warehouse.execute(f"DELETE FROM superseded WHERE {returning}", wrong)
    warehouse.execute(f"DELETE FROM samples WHERE {its_own}", wrong, first, last)
    _count_days(warehouse, source)


def _register_tags(warehouse: Warehouse, reading: Reading) -> None:
    """Leaves `touched`, with each arriving tag's number and span."""
    warehouse.execute(
        """CREATE OR REPLACE TEMP TABLE arriving AS SELECT unnest(?::VARCHAR[]) AS tag, unnest(?::VARCHAR[]) AS unit,
        unnest(?::VARCHAR[]) AS description, instant(unnest(?::DOUBLE[])) AS first, instant(unnest(?::DOUBLE[])) AS last
        """,
        *([getattr(tag, name) for tag in reading.tags] for name in ("name", "unit", "description", "first", "last")),
    )
    warehouse.execute(
        """INSERT INTO tags SELECT (SELECT coalesce(max(tag_id), 0) FROM tags) + row_number() OVER (ORDER BY tag),
        tag, unit, description FROM arriving ANTI JOIN tags USING (tag)"""
    )
    warehouse.execute(
        """UPDATE tags SET unit = coalesce(nullif(arriving.unit, ''), tags.unit),
        description = coalesce(nullif(arriving.description, ''), tags.description)
        FROM arriving WHERE tags.tag = arriving.tag AND arriving.unit || arriving.description <> ''"""
    )
    warehouse.execute(
        "CREATE OR REPLACE TEMP TABLE touched AS SELECT tag_id, tag, first, last FROM arriving JOIN tags USING (tag)"
    )


def _displace(warehouse: Warehouse, source: int) -> None:
    [(first, last)] = warehouse.rows(
        """SELECT min(greatest(touched.first, stored.first)), max(least(touched.last, stored.last))
        FROM touched JOIN tag_days AS stored USING (tag_id)
        WHERE stored.first <= touched.last AND stored.last >= touched.first"""
    )
    if first is None:
        return
    arrived = "(SELECT * FROM samples WHERE source = $1 AND time BETWEEN $2 AND $3)"
    warehouse.execute(
        f"""CREATE OR REPLACE TEMP TABLE displaced AS
        SELECT old.rowid AS row, old.* FROM samples AS old JOIN touched USING (tag_id)
        WHERE source < $1 AND time BETWEEN $2 AND $3 AND time BETWEEN touched.first AND touched.last AND (
            source IN (SELECT source FROM sources WHERE sha256 IS NOT NULL
                       AND name = (SELECT name FROM sources WHERE source = $1))
            OR EXISTS (SELECT 1 FROM {arrived} AS new WHERE new.tag_id = old.tag_id AND new.time = old.time)
        )""",
        *(source, first, last),
    )
    warehouse.execute(
        f"""INSERT INTO superseded SELECT {_COLUMNS}, $1 FROM displaced AS old ANTI JOIN {arrived} AS new
        ON new.tag_id = old.tag_id AND new.time = old.time AND new.good = old.good
        AND new.value IS NOT DISTINCT FROM old.value AND new.text IS NOT DISTINCT FROM old.text""",
        *(source, first, last),
    )
    warehouse.execute(
        "DELETE FROM samples WHERE time BETWEEN ? AND ? AND rowid IN (SELECT row FROM displaced)", first, last
    )
    warehouse.execute("DROP TABLE displaced")


def _count_days(warehouse: Warehouse, source: int) -> None:
    """Bring `tag_days` up to date for the spans in `touched`. A day that has become empty keeps its row."""
    [bounds] = warehouse.rows("SELECT min(tag_id), max(tag_id), min(first)::DATE, max(last)::DATE + 1 FROM touched")
    warehouse.execute(
        """CREATE OR REPLACE TEMP TABLE counted AS
        SELECT tag_id, day, min(part.first) AS first, max(part.last) AS last, sum(samples), sum(bad),
               list(source ORDER BY source), $5 AS changed_by
        FROM (
            SELECT tag_id, time::DATE AS day, source, min(time) AS first, max(time) AS last, count(*) AS samples,
                   count_if(NOT good) AS bad
            FROM samples WHERE tag_id BETWEEN $1 AND $2 AND time >= $3::TIMESTAMP AND time < $4::TIMESTAMP GROUP BY ALL
        ) AS part JOIN touched USING (tag_id)
        WHERE day BETWEEN touched.first::DATE AND touched.last::DATE GROUP BY tag_id, day""",
        *bounds,
        source,
    )
    warehouse.execute(
        "DELETE FROM tag_days USING counted WHERE tag_days.tag_id = counted.tag_id AND tag_days.day = counted.day"
    )
    warehouse.execute(
        """UPDATE tag_days SET first = NULL, last = NULL, samples = 0, bad = 0, sources = [], changed_by = ?
        FROM touched WHERE tag_days.tag_id = touched.tag_id AND day BETWEEN touched.first::DATE AND touched.last::DATE
        """,
        source,
    )
    warehouse.execute("INSERT INTO tag_days SELECT * FROM counted ORDER BY tag_id, day")
