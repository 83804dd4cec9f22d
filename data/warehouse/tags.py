"""A tag's number, and the spelling, unit and description that its sources give it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

from data.units import unit_key
from data.warehouse.connection import Warehouse

LONGEST_SYMBOL = 3  # characters; up to here letter case tells quantities apart, as in t and T


def register(warehouse: Warehouse, names: Sequence[str]) -> dict[str, int]:
    """Each name's number. Another letter case is the same tag, unless one source holds both spellings."""
    known: dict[str, int] = dict(warehouse.rows("SELECT tag, tag_id FROM tags ORDER BY tag_id DESC"))
    by_key = {_key(name): number for name, number in known.items()}
    spellings, latest = Counter(map(_key, names)), max(known.values(), default=0)
    numbers = {name: known.get(name) or (spellings[_key(name)] == 1 and by_key.get(_key(name))) or 0 for name in names}
    new = {name: latest + n for n, name in enumerate(sorted(name for name in names if not numbers[name]), 1)}
    blank = {"unit": "", "description": "", "earlier_unit": ""}
    warehouse.insert("tags", [{"tag_id": number, "tag": name} | blank for name, number in new.items()])
    return numbers | new


def _key(name: str) -> str:
    return name.lower() if len(name) > LONGEST_SYMBOL else name


def describe_unsettled(warehouse: Warehouse) -> None:
    """Give each unsettled tag the unit and description of its latest samples. A new unit unsettles all of the tag."""
    stated = defaultdict(list)
    for number, *row in warehouse.rows(
        """SELECT tag_id, tag, extents.unit, description, min(extents.first), max(extents.last) FROM extents
        JOIN ranked USING (source) WHERE tag_id IN (SELECT tag_id FROM unsettled) AND NOT misread AND NOT EXISTS (
            FROM forgotten WHERE coalesce(forgotten.source, extents.source) = extents.source
            AND coalesce(forgotten.tag_id, extents.tag_id) = extents.tag_id
            AND forgotten.first <= extents.first AND forgotten.last >= extents.last)
        GROUP BY ALL ORDER BY max((extents.last, rank)) DESC"""
    ):
        stated[number].append(row)
    units = dict(warehouse.rows("SELECT tag_id, unit FROM tags"))
    described, changed = [], []
    for number, rows in stated.items():
        unit, first, last = next(((u, a, b) for _, u, _, a, b in rows if unit_key(u)), ("", None, None))
        # Samples that were exported again in the present unit are no loss to speak of.
        lost = (u for _, u, _, a, b in rows if is_other_unit(u, unit) and not first <= a <= b <= last)
        description = next((text for _, _, text, _, _ in rows if text), "")
        described.append((number, min(name for name, *_ in rows), unit, description, next(lost, "")))
        changed += [number] if unit_key(units[number]) not in ("", unit_key(unit)) else []
    if described:
        warehouse.execute(
            """UPDATE tags SET tag = new.tag, unit = new.unit, description = new.description, earlier_unit = earlier
            FROM (SELECT unnest(?::INTEGER[]) AS number, unnest(?::VARCHAR[]) AS tag, unnest(?::VARCHAR[]) AS unit,
                unnest(?::VARCHAR[]) AS description, unnest(?::VARCHAR[]) AS earlier) AS new WHERE tag_id = number""",
            *map(list, zip(*described, strict=True)),
        )
    if changed:
        warehouse.execute("INSERT INTO unsettled SELECT tag_id, first, last FROM extents WHERE tag_id IN ?", changed)


def is_other_unit(stated: str, present: str) -> bool:
    return stated != present and unit_key(stated) not in ("", unit_key(present))
