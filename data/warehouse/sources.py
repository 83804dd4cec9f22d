"""The files and live pulls that have been loaded."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from data.readers.options import ReadOptions
from data.readers.result import Reading, TagInfo, Tally
from data.warehouse.connection import Warehouse

MOST_READING_BYTES = 10_000_000  # a reading lists its tags, and a plant's daily export has thousands


@dataclass(frozen=True)
class Delivery:
    """One version of a file, or one batch from a live source, which has no size, time or digest."""

    name: str
    options: ReadOptions
    size: int | None = None
    modified_ns: int | None = None
    sha256: str | None = None


def add_source(warehouse: Warehouse, run: int, delivery: Delivery, reading: Reading | None) -> int:
    """Gives the source's number. Without a reading, the file is a copy of one that is already stored."""
    source: int = latest_source(warehouse) + 1
    tags = reading.tags if reading else ()
    warehouse.execute(
        "INSERT INTO sources VALUES (?, ?, ?, now(), ?, ?, ?, ?, ?, ?, ?, instant(?), instant(?))",
        source,
        run,
        delivery.name,
        delivery.size,
        delivery.modified_ns,
        delivery.sha256,
        json.dumps({name: value for name, value in asdict(delivery.options).items() if value is not None}),
        json.dumps(asdict(reading)) if reading else None,
        reading.summary() if reading else "The same as a file that was loaded before.",
        reading.samples if reading else 0,
        min((tag.first for tag in tags), default=None),
        max((tag.last for tag in tags), default=None),
    )
    return source


def latest_source(warehouse: Warehouse) -> int:
    return int(warehouse.value("SELECT coalesce(max(source), 0) FROM sources"))


def loaded_files(warehouse: Warehouse) -> dict[str, Delivery]:
    """The latest version of each file, oldest first."""
    rows = warehouse.rows(
        """SELECT name, options, bytes, modified_ns, sha256 FROM sources WHERE sha256 IS NOT NULL
        QUALIFY source = max(source) OVER (PARTITION BY name) ORDER BY source"""
    )
    return {name: Delivery(name, _options(options), *stamp) for name, options, *stamp in rows}


def mode_schemes(warehouse: Warehouse) -> dict[int, str]:
    """By source, where one was given."""
    return dict(warehouse.rows("SELECT source, options ->> 'modes' AS scheme FROM sources WHERE scheme IS NOT NULL"))


def latest_readings(warehouse: Warehouse, most: int) -> list[tuple[str, float, Reading]]:
    """Name, time of loading and reading of the sources that were read last."""
    rows = warehouse.rows(
        """SELECT name, epoch(loaded), reading FROM sources WHERE source IN (
            SELECT max(source) AS latest FROM sources WHERE reading IS NOT NULL GROUP BY name
            ORDER BY latest DESC LIMIT ?
        ) QUALIFY sum(strlen(reading)) OVER (ORDER BY source DESC) - strlen(reading) < ? ORDER BY name""",
        most,
        MOST_READING_BYTES,
    )
    return [(name, loaded, _reading(reading)) for name, loaded, reading in rows]


def cursors(warehouse: Warehouse, name: str) -> dict[str, float]:
    """How far each tag has been pulled from a live source."""
    return dict(warehouse.rows("SELECT tag, epoch(reached) FROM cursors WHERE name = ?", name))


def advance_cursors(warehouse: Warehouse, name: str, tags: Sequence[TagInfo]) -> None:
    warehouse.execute(
        """MERGE INTO cursors USING (
            SELECT ? AS name, unnest(?::VARCHAR[]) AS tag, instant(unnest(?::DOUBLE[])) AS reached
        ) AS pulled USING (name, tag)
        WHEN MATCHED THEN UPDATE SET reached = greatest(cursors.reached, pulled.reached)
        WHEN NOT MATCHED THEN INSERT""",
        name,
        [tag.name for tag in tags],
        [tag.last for tag in tags],
    )


def _options(stored: str) -> ReadOptions:
    return ReadOptions.from_settings(json.loads(stored))


def _reading(stored: str) -> Reading:
    fields = json.loads(stored)
    parts = {"tags": TagInfo, "bad": Tally, "set_aside": Tally}
    nested = {name: tuple(kind(**part) for part in fields[name]) for name, kind in parts.items()}
    return Reading(**fields | nested | {"notes": tuple(fields["notes"])})
