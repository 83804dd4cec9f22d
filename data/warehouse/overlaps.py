"""Which of the stored samples count. Those are in `samples`, and all others wait in `superseded`.

The rule looks at what is stored, and never at the order in which it came:

1. A misread or forgotten source is out, and so is one that has the tag in a unit which the tag has since left.
2. A later version of a file replaces the earlier ones, from its own first sample of a tag to its last.
3. So does the younger of two rivals (see `data.warehouse.rivals`).
4. Of what is left on one tag and time stamp, the youngest source counts. A file is as old as its time of change.

Whoever changes any of this marks the stretches as unsettled, and calls `settle` in the same transaction.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

from data.warehouse import tags
from data.warehouse.connection import Warehouse

Span = tuple[int, int]  # microseconds since 1970, with both ends


def unsettle(warehouse: Warehouse, sources: Sequence[int]) -> None:
    if sources:
        warehouse.execute("INSERT INTO unsettled SELECT tag_id, first, last FROM extents WHERE source IN ?", sources)


def any_unsettled(warehouse: Warehouse) -> bool:
    return bool(warehouse.value("SELECT count(*) FROM unsettled"))


def received(warehouse: Warehouse, spans: str) -> str:
    """SQL for all samples that may lie in a table of `tag_id`, `first` and `last`, and whether each `counts`."""
    near = _near(warehouse, spans)
    return (
        f"(SELECT *, true AS counts FROM samples WHERE {near} UNION ALL SELECT *, false FROM superseded WHERE {near})"
    )


def settle(warehouse: Warehouse) -> None:
    """Apply the rule to the unsettled stretches, and bring `tags` and `tag_days` up to date."""
    if not any_unsettled(warehouse):
        return
    tags.describe_unsettled(warehouse)
    warehouse.execute(
        """CREATE OR REPLACE TEMP TABLE touched AS
        SELECT tag_id, min(first) AS first, max(last) AS last FROM unsettled GROUP BY tag_id;
        DELETE FROM unsettled"""
    )
    if _find_contested(warehouse):
        _move_samples(warehouse)
    _count_days(warehouse)


def revision(warehouse: Warehouse) -> int:
    """Rises with every change to the samples that count."""
    return int(warehouse.value("SELECT coalesce(max(changed_by), 0) FROM tag_days"))


def _near(warehouse: Warehouse, spans: str) -> str:
    """Bounds as constants, with which DuckDB skips row groups."""
    [(low, high, first, last)] = warehouse.rows(
        f"SELECT min(tag_id), max(tag_id), epoch_us(min(first)), epoch_us(max(last)) FROM {spans}"
    )
    if low is None:
        return "false"
    return f"tag_id BETWEEN {low} AND {high} AND time BETWEEN make_timestamp({first}) AND make_timestamp({last})"


def _find_contested(warehouse: Warehouse) -> bool:
    """Leaves `claims`, the spans that rules 1 to 3 leave to each source, and `contested`, where samples may move."""
    extents = warehouse.rows(
        """SELECT tag_id, source, rank, misread, extents.unit, tags.unit,
            epoch_us(greatest(extents.first, touched.first)), epoch_us(least(extents.last, touched.last))
        FROM extents JOIN touched USING (tag_id) JOIN tags USING (tag_id) JOIN ranked USING (source)
        WHERE extents.first <= touched.last AND extents.last >= touched.first"""
    )
    forgotten = warehouse.rows("SELECT source, tag_id, epoch_us(first), epoch_us(last) FROM forgotten")
    ranks = {source: rank for _, source, rank, *_ in extents}
    versions, rivals = defaultdict(list), defaultdict(list)
    for source, other, rival in warehouse.rows("FROM covers WHERE source IN $1 AND other IN $1", list(ranks)):
        if not rival:
            versions[source].append(other)
        elif ranks[other] > ranks[source]:
            rivals[source].append(other)

    whole, claims = {}, {}
    for tag, source, _, misread, stated, present, first, last in extents:
        whole[tag, source] = (first, last)
        out = [(a, b) for s, t, a, b in forgotten if s in (None, source) and t in (None, tag)]
        claims[tag, source] = [] if misread or tags.is_other_unit(stated, present) else _without([(first, last)], out)
    for covering in (versions, rivals):
        claims = {
            (tag, source): _without(spans, (span for by in covering[source] for span in claims.get((tag, by), ())))
            for (tag, source), spans in claims.items()
        }

    contested = [(tag, *span) for (tag, source), span in whole.items() if claims[tag, source] != [span]]
    reached: dict[int, int] = {}
    for (tag, _), (first, last) in sorted(whole.items(), key=lambda item: item[1]):
        if tag in reached and first <= reached[tag]:
            contested.append((tag, first, min(last, reached[tag])))
        reached[tag] = max(last, reached.get(tag, last))
    contested += warehouse.rows(
        f"""SELECT tag_id, epoch_us(min(time)), epoch_us(max(time)) FROM superseded JOIN touched USING (tag_id)
        WHERE {_near(warehouse, "touched")} AND time BETWEEN first AND last GROUP BY tag_id"""
    )
    if not contested:
        return False
    span = "make_timestamp(unnest(?::BIGINT[])) AS first, make_timestamp(unnest(?::BIGINT[])) AS last"
    warehouse.execute(
        f"""CREATE OR REPLACE TEMP TABLE contested AS SELECT tag_id, min(first) AS first, max(last) AS last
        FROM (SELECT unnest(?::INTEGER[]) AS tag_id, {span}) GROUP BY tag_id""",
        *map(list, zip(*contested, strict=True)),
    )
    rows = [(tag, source, ranks[source], *each) for (tag, source), spans in claims.items() for each in spans]
    warehouse.execute(
        f"""CREATE OR REPLACE TEMP TABLE claims AS
        SELECT unnest(?::INTEGER[]) AS tag_id, unnest(?::INTEGER[]) AS source, unnest(?::BIGINT[]) AS rank, {span}""",
        *([row[column] for row in rows] for column in range(5)),
    )
    return True


def _without(spans: list[Span], holes: Iterable[Span]) -> list[Span]:
    """
    >>> _without([(0, 9)], [(2, 3), (8, 20)])
    [(0, 1), (4, 7)]
    """
    for low, high in holes:
        parts = (part for first, last in spans for part in ((first, min(last, low - 1)), (max(first, high + 1), last)))
        spans = [(first, last) for first, last in parts if first <= last]
    return spans


def _move_samples(warehouse: Warehouse) -> None:
    warehouse.execute(
        f"""CREATE OR REPLACE TEMP TABLE moving AS SELECT tag_id, time, source, counts FROM (
            SELECT stored.tag_id, time, stored.source, counts, rank
            FROM {received(warehouse, "contested")} AS stored JOIN contested USING (tag_id) LEFT JOIN claims
            ON claims.tag_id = stored.tag_id AND claims.source = stored.source
                AND time BETWEEN claims.first AND claims.last
            WHERE time BETWEEN contested.first AND contested.last)
        QUALIFY counts <> coalesce(rank = max(rank) OVER (PARTITION BY tag_id, time), false)"""
    )
    near = _near(warehouse, "contested")
    for origin, target, side in (("samples", "superseded", "counts"), ("superseded", "samples", "NOT counts")):
        chosen = f"""{near} AND EXISTS (FROM moving WHERE {side} AND moving.tag_id = {origin}.tag_id
            AND moving.time = {origin}.time AND moving.source = {origin}.source)"""
        if warehouse.value(f"SELECT count(*) FROM moving WHERE {side}"):
            warehouse.execute(f"INSERT INTO {target} FROM {origin} WHERE {chosen} ORDER BY tag_id, time")
            warehouse.execute(f"DELETE FROM {origin} WHERE {chosen}")
    warehouse.execute("DROP TABLE moving")


def _count_days(warehouse: Warehouse) -> None:
    """For the spans in `touched`. A day that has become empty keeps its row, so that the plan sees the change."""
    [bounds] = warehouse.rows("SELECT min(tag_id), max(tag_id), min(first)::DATE, max(last)::DATE + 1 FROM touched")
    change = revision(warehouse) + 1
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
        change,
    )
    warehouse.execute(
        "DELETE FROM tag_days USING counted WHERE tag_days.tag_id = counted.tag_id AND tag_days.day = counted.day"
    )
    warehouse.execute(
        """UPDATE tag_days SET first = NULL, last = NULL, samples = 0, bad = 0, sources = [], changed_by = ?
        FROM touched WHERE tag_days.tag_id = touched.tag_id AND day BETWEEN touched.first::DATE AND touched.last::DATE
        """,
        change,
    )
    warehouse.execute("INSERT INTO tag_days SELECT * FROM counted ORDER BY tag_id, day")
