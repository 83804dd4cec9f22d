"""Storing staged samples as they were received. Call these inside one transaction for each source."""

from __future__ import annotations

from collections.abc import Sequence

from data.readers.result import STAGED, Reading, TagInfo
from data.warehouse import overlaps, tags
from data.warehouse.connection import Warehouse


def store_staged(warehouse: Warehouse, source: int, reading: Reading, *, only_new: bool = False) -> None:
    """With `only_new`, without the time stamps that `find_repeats` found. `overlaps.settle` must follow."""
    numbers = tags.register(warehouse, [tag.name for tag in reading.tags])
    warehouse.insert(
        "extents",
        [vars(tag) | {"source": source, "tag_id": numbers[tag.name], "tag": tag.name} for tag in reading.tags],
    )
    # Sorted rows compress to a few bytes each, and let a query for one tag skip the others' row groups.
    warehouse.execute(
        f"""INSERT INTO samples SELECT tag_id, time, value, text, good, $1, seq
        FROM {STAGED} {"ANTI JOIN repeats USING (tag, time)" if only_new else ""}
        JOIN (SELECT tag, tag_id FROM extents WHERE source = $1) USING (tag) ORDER BY tag_id, time""",
        source,
    )
    overlaps.unsettle(warehouse, [source])


def find_repeats(warehouse: Warehouse, name: str, arriving: Sequence[TagInfo]) -> int:
    """How many staged samples this live source has already given just so. Each pull overlaps the one before."""
    warehouse.execute(
        """CREATE OR REPLACE TEMP TABLE pulled AS
        SELECT source, tag_id, tag, greatest(old.first, new.first) AS first, least(old.last, new.last) AS last
        FROM extents AS old JOIN (
            SELECT unnest($2::VARCHAR[]) AS tag, instant(unnest($3::DOUBLE[])) AS first,
                instant(unnest($4::DOUBLE[])) AS last
        ) AS new USING (tag)
        WHERE old.first <= new.last AND old.last >= new.first
        AND source IN (SELECT source FROM sources WHERE name = $1 AND NOT misread)""",
        name,
        *([getattr(tag, field) for tag in arriving] for field in ("name", "first", "last")),
    )
    warehouse.execute(
        f"""CREATE OR REPLACE TEMP TABLE repeats AS SELECT tag, time, len(held) AS samples FROM (
            SELECT tag, time, arg_max(held, source) AS held FROM (
                SELECT tag, time, source, list((value, text, good) ORDER BY position) AS held
                FROM {overlaps.received(warehouse, "pulled")} JOIN pulled USING (source, tag_id)
                WHERE time BETWEEN first AND last GROUP BY ALL)
            GROUP BY ALL
            INTERSECT
            SELECT tag, time, list((value, text, good) ORDER BY seq) FROM {STAGED}
            JOIN (SELECT tag, min(first) AS first, max(last) AS last FROM pulled GROUP BY tag) USING (tag)
            WHERE time BETWEEN first AND last GROUP BY ALL)"""
    )
    return int(warehouse.value("SELECT coalesce(sum(samples), 0) FROM repeats"))
