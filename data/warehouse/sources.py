"""The files and live pulls that have been loaded."""

from __future__ import annotations

import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from data.readers.options import ReadOptions
from data.readers.result import Reading, TagInfo, Tally
from data.warehouse import overlaps
from data.warehouse.connection import Row, Warehouse

MOST_READING_BYTES = 10_000_000  # a reading lists its tags, and a plant's daily export has thousands


@dataclass(frozen=True)
class Delivery:
    """One version of a file, or one batch from a live source, which has no size, time or digest."""

    name: str
    options: ReadOptions
    size: int | None = None
    modified_ns: int | None = None
    sha256: str | None = None


@dataclass(frozen=True)
class Stored:
    """A delivery, and the source that holds its samples: its own, or that of the file of which it is a copy."""

    delivery: Delivery
    holder: int
    whole: bool  # false if the first schema may have dropped samples of it that another source seemed to repeat


def add_source(warehouse: Warehouse, run: int, delivery: Delivery, reading: Reading, repeats: int = 0) -> int:
    """Gives the source's number. `repeats` of its samples were stored from an earlier pull."""
    first, last = min(tag.first for tag in reading.tags), max(tag.last for tag in reading.tags)
    account = reading.summary() + (f" {repeats:,} of the samples had been pulled before." if repeats else "")
    held = {"reading": json.dumps(asdict(reading)), "samples": reading.samples - repeats, "first": first, "last": last}
    return _add(warehouse, run, delivery, held | {"account": account, "copy_of": None})


def add_copy(warehouse: Warehouse, run: int, delivery: Delivery, holder: int) -> None:
    """An export is as old as its oldest copy, so that copying or touching a file never makes it win an overlap."""
    held = {"reading": None, "samples": 0, "first": None, "last": None, "copy_of": holder}
    _add(warehouse, run, delivery, held | {"account": "The same as a file that was loaded before."})
    date_back(warehouse, holder, [holder])


def date_back(warehouse: Warehouse, source: int, twins: Sequence[int]) -> None:
    """Make a source as old as the oldest of these, which hold the same export, and of their copies."""
    oldest = warehouse.value("SELECT min(written_ns) FROM sources WHERE coalesce(copy_of, source) IN ?", twins)
    if warehouse.value("UPDATE sources SET written_ns = $1 WHERE source = $2 AND written_ns > $1", oldest, source):
        overlaps.unsettle(warehouse, [source])


def _add(warehouse: Warehouse, run: int, delivery: Delivery, held: Row) -> int:
    source, now = latest_source(warehouse) + 1, time.time_ns()
    row = {
        "source": source,
        "run": run,
        "name": delivery.name,
        "loaded": now / 1e9,
        "bytes": delivery.size,
        "modified_ns": delivery.modified_ns,
        "written_ns": now if delivery.modified_ns is None else delivery.modified_ns,
        "sha256": delivery.sha256,
        "options": _spelled(delivery.options),
        "misread": False,
        "whole": True,
    }
    warehouse.insert("sources", [{**row, **held}])
    return source


def take_back(warehouse: Warehouse, wrong: Sequence[int], right: int | None = None) -> None:
    """These sources were read with wrong options. Their copies become copies of the `right` reading."""
    if wrong:
        warehouse.execute("UPDATE sources SET misread = true WHERE source IN ?", wrong)
        warehouse.execute("UPDATE sources SET copy_of = $2 WHERE copy_of IN $1 OR source IN $1", wrong, right)
        overlaps.unsettle(warehouse, wrong)


def change_options(warehouse: Warehouse, source: int, options: ReadOptions) -> None:
    """For options that apply only when the samples are analysed."""
    warehouse.execute("UPDATE sources SET options = ? WHERE source = ?", _spelled(options), source)
    overlaps.unsettle(warehouse, [source])


def latest_source(warehouse: Warehouse) -> int:
    return int(warehouse.value("SELECT coalesce(max(source), 0) FROM sources"))


def loaded_files(warehouse: Warehouse) -> dict[str, Stored]:
    """The latest version of each file."""
    latest = "SELECT max(source) FROM sources WHERE sha256 IS NOT NULL GROUP BY name"
    return {each.delivery.name: each for each in _stored(warehouse, f"own.source IN ({latest})")}


def same_bytes(warehouse: Warehouse, sha256: str) -> list[Stored]:
    """The sources that hold the samples of a file with this digest, newest first."""
    return _stored(warehouse, "own.sha256 = ? AND own.reading IS NOT NULL AND NOT own.misread", sha256)


def pulls_from(warehouse: Warehouse, name: str) -> list[Stored]:
    return _stored(warehouse, "own.name = ? AND own.sha256 IS NULL AND NOT own.misread", name)


def holders_by_name(warehouse: Warehouse) -> dict[str, list[int]]:
    """For each file and live source, the sources that hold the samples of all its versions or pulls."""
    return dict(warehouse.rows("SELECT name, list(DISTINCT coalesce(copy_of, source)) FROM sources GROUP BY name"))


def tags_of(warehouse: Warehouse, source: int) -> set[str]:
    return {tag for (tag,) in warehouse.rows("SELECT tag FROM extents WHERE source = ?", source)}


def _stored(warehouse: Warehouse, condition: str, *parameters: object) -> list[Stored]:
    rows = warehouse.rows(
        f"""SELECT holder.source, holder.whole AND own.whole, own.name, own.options, own.bytes, own.modified_ns,
            own.sha256
        FROM sources AS own JOIN sources AS holder ON holder.source = coalesce(own.copy_of, own.source)
        WHERE {condition} ORDER BY own.source DESC""",
        *parameters,
    )
    return [
        Stored(Delivery(name, _options(given), *stamp), holder, whole) for holder, whole, name, given, *stamp in rows
    ]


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


def _spelled(options: ReadOptions) -> str:
    return json.dumps({name: value for name, value in asdict(options).items() if value is not None})


def _options(stored: str) -> ReadOptions:
    return ReadOptions.from_settings(json.loads(stored))


def _reading(stored: str) -> Reading:
    fields = json.loads(stored)
    parts = {"tags": TagInfo, "bad": Tally, "set_aside": Tally}
    nested = {name: tuple(kind(**part) for part in fields[name]) for name, kind in parts.items()}
    return Reading(**fields | nested | {"notes": tuple(fields["notes"])})
