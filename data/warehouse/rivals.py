"""Compare a new source with those that hold the same tags at the same times.

Two exports of one signal on different time stamps add up. Two that tell different stories, such as two tests in
elapsed time, are rivals: merged, the signal would zigzag between them. Whether two sources are rivals depends on those
two alone, so it is decided once, when the second of them is stored.
"""

from __future__ import annotations

from dataclasses import dataclass

from data.warehouse.connection import Warehouse
from data.warehouse.overlaps import received

# Merged, two records of one signal travel about as far as both do apart, if all of it is noise, and less if not.
ZIGZAG = 3.0  # times that distance; the margin is a judgement
LEAST_TURNS = 10  # from one source to the other; a few would be a step that falls between their stamps


@dataclass(frozen=True)
class Clash:
    """Another source that disagrees with the new one."""

    name: str
    is_younger: bool
    is_rival: bool  # else they differ only on time stamps that both have
    tag: str
    first: float
    last: float
    in_repeated_hour: bool  # it lies wholly within an hour that the clock runs through twice


def compare(warehouse: Warehouse, source: int) -> list[Clash]:
    """Record which sources this one replaces as a later version of their file, and which are its rivals."""
    warehouse.execute(
        """CREATE OR REPLACE TEMP TABLE shared AS
        WITH namesakes AS (
            SELECT coalesce(copy_of, source) AS source, sha256 FROM sources
            WHERE name = (SELECT name FROM sources WHERE source = $1))
        SELECT old.source AS other, tag_id, new.tag, greatest(old.first, new.first) AS first,
            least(old.last, new.last) AS last, old.source IN (SELECT source FROM namesakes) AS is_version
        FROM extents AS old JOIN (FROM extents WHERE source = $1) AS new USING (tag_id)
        WHERE old.source < $1 AND old.first <= new.last AND old.last >= new.first
        AND old.source NOT IN (SELECT source FROM sources WHERE misread)
        AND old.source NOT IN (SELECT source FROM namesakes WHERE sha256 IS NULL)""",
        source,
    )
    if not warehouse.value("SELECT count(*) FROM shared"):
        return []
    warehouse.execute("INSERT INTO covers SELECT DISTINCT other, ?, false FROM shared WHERE is_version", source)
    warehouse.execute("DELETE FROM shared WHERE is_version OR first = last")
    found = warehouse.rows(
        f"""WITH pairs AS (
            SELECT other, tag_id, time, source, min(value) AS value, max(value) AS highest
            FROM {received(warehouse, "shared")} JOIN shared USING (tag_id)
            WHERE source IN (other, $1) AND time BETWEEN first AND last AND good AND value IS NOT NULL GROUP BY ALL),
        stamps AS (
            SELECT other, tag_id, time, min(source) AS source, min(value) AS value, count(*) = 2 AS common,
                min(value) <> max(value) AND min(highest) <> max(highest) AS differs
            FROM pairs GROUP BY ALL),
        steps AS (
            SELECT other, tag_id, abs(value - lag(value) OVER merged) AS together,
                source <> lag(source) OVER merged AS turns,
                abs(value - lag(value) OVER (PARTITION BY other, tag_id, source ORDER BY time)) AS apart
            FROM stamps WHERE NOT common WINDOW merged AS (PARTITION BY other, tag_id ORDER BY time)),
        clashes AS (
            SELECT other, tag_id, true AS is_rival FROM steps GROUP BY ALL
            HAVING count_if(turns) >= {LEAST_TURNS} AND sum(together) > {ZIGZAG} * sum(apart)
            UNION ALL SELECT DISTINCT other, tag_id, false FROM stamps WHERE differs)
        SELECT other, name, rank > (SELECT rank FROM ranked WHERE source = $1), is_rival, tag, epoch(shared.first),
            epoch(shared.last), coalesce((reading ->> 'in_repeated_hour')::BOOLEAN, false)
        FROM clashes JOIN shared USING (other, tag_id) JOIN (ranked JOIN sources USING (source)) ON source = other
        QUALIFY row_number() OVER (PARTITION BY other ORDER BY is_rival DESC, tag) = 1 ORDER BY other""",
        source,
    )
    pairs = [pair for other, _, _, is_rival, *_ in found if is_rival for pair in ((source, other), (other, source))]
    warehouse.insert("covers", [{"source": one, "other": other, "rival": True} for one, other in pairs])
    return [Clash(*clash) for _, *clash in found]
