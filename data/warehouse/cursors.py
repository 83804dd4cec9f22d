"""How far each tag has been pulled from each live source."""

from __future__ import annotations

from collections.abc import Mapping

from data.sources.source import Cursor
from data.warehouse.connection import Warehouse


def read_cursors(warehouse: Warehouse, name: str) -> dict[str, Cursor]:
    rows = warehouse.rows(
        "SELECT tag, epoch(asked_from), epoch(asked_until), epoch(reached), terms FROM cursors WHERE name = ?", name
    )
    return {tag: Cursor(*cursor) for tag, *cursor in rows}


def store_cursors(warehouse: Warehouse, name: str, cursors: Mapping[str, Cursor]) -> None:
    warehouse.execute("DELETE FROM cursors WHERE name = ? AND tag IN (SELECT unnest(?::VARCHAR[]))", name, [*cursors])
    warehouse.insert("cursors", [{"name": name, "tag": tag} | vars(cursor) for tag, cursor in cursors.items()])


def outdate(warehouse: Warehouse, name: str, terms: str) -> None:
    """Have every tag pulled again that was last pulled on other terms, or on unknown ones."""
    warehouse.execute("UPDATE cursors SET terms = '' WHERE name = ? AND terms IS DISTINCT FROM ?", name, terms)
