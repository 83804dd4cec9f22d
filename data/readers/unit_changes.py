"""A tag whose unit changes within a file keeps only its samples in the latest unit."""

from __future__ import annotations

from duckdb import DuckDBPyConnection

from data.readers.load import CELLS
from data.readers.result import Ledger
from data.units import unit_changed, unit_key


def settle_units(ledger: Ledger, notes: list[str | None], connection: DuckDBPyConnection) -> dict[str, str]:
    """Each tag's latest unit, where its rows state one."""
    stated = connection.execute(
        f"""SELECT tag, unit, min(time), max(time) FROM {CELLS} WHERE unit <> '' GROUP BY tag, unit
        ORDER BY max(time), count(*), unit"""
    ).fetchall()
    latest = {tag: unit for tag, unit, *_ in stated if unit_key(unit)}
    for tag, unit, first, last in stated:
        if unit_key(unit) not in ("", unit_key(latest.get(tag, ""))):
            # Rows that state no unit, between those that state the earlier one, are in that too.
            [(count,)] = connection.execute(
                f"DELETE FROM {CELLS} WHERE tag = ? AND coalesce(unit, '') IN (?, '') AND time BETWEEN ? AND ?",
                [tag, unit, first, last],
            ).fetchall()
            ledger.add("samples in an earlier unit", count, f"{tag} in {unit}")
            notes.append(unit_changed(tag, unit, latest[tag]))
    return latest
