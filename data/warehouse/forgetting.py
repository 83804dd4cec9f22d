"""Standing orders to leave samples out. The samples themselves stay stored."""

from __future__ import annotations

from collections.abc import Sequence

from data.warehouse import overlaps
from data.warehouse.connection import Warehouse
from ident.loop import Range

_FOR_EVER = 2e11  # seconds from 1970; beyond any time that a reader takes, and within DuckDB's
_WITHIN = """(orders.source IS NULL OR orders.source = forgotten.source)
    AND (orders.tag_id IS NULL OR orders.tag_id = forgotten.tag_id)
    AND orders.first <= forgotten.first AND orders.last >= forgotten.last"""


def forget(warehouse: Warehouse, sources: Sequence[int], tags: Sequence[int], period: Range, *, undo: bool) -> int:
    """Gives how many orders were made or lifted. No sources, or no tags, means all: those yet to come too."""
    warehouse.execute(
        """CREATE OR REPLACE TEMP TABLE orders AS SELECT source, tag_id, instant(?) AS first, instant(?) AS last
        FROM (SELECT unnest(?::INTEGER[]) AS source), (SELECT unnest(?::INTEGER[]) AS tag_id)""",
        *(
            max(period.low, -_FOR_EVER),
            min(period.high, _FOR_EVER),
            *(each if each else [None] for each in (sources, tags)),
        ),
    )
    if undo:
        changed = warehouse.value(f"DELETE FROM forgotten WHERE EXISTS (FROM orders WHERE {_WITHIN})")
    else:
        changed = warehouse.value("INSERT INTO forgotten FROM orders EXCEPT FROM forgotten")
    warehouse.execute(
        """INSERT INTO unsettled SELECT extents.tag_id, greatest(extents.first, orders.first),
            least(extents.last, orders.last)
        FROM extents JOIN orders ON coalesce(orders.source = extents.source, true)
        AND coalesce(orders.tag_id = extents.tag_id, true)
        AND extents.first <= orders.last AND extents.last >= orders.first"""
    )
    overlaps.settle(warehouse)
    return int(changed)


def forgotten_sources(warehouse: Warehouse) -> set[int]:
    """Those of which anything was forgotten by their name."""
    return {source for (source,) in warehouse.rows("SELECT source FROM forgotten WHERE source IS NOT NULL")}


def tag_numbers(warehouse: Warehouse) -> dict[str, int]:
    """Of every tag that was ever stored, whether or not any of its samples count."""
    return dict(warehouse.rows("SELECT tag, tag_id FROM tags"))
