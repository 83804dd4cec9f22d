"""Reading stored samples, and what is known of them without reading them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from data.modes import decode_modes
from data.readers.result import TagInfo
from data.switches import NUMBER_SQL
from data.warehouse.connection import Warehouse
from ident.arrays import Floats, Ints
from ident.signals.record import Samples

_PLACE = "epoch_us(time) AS time, position"
_MODE = "coalesce(value, 'nan') AS value, coalesce(text, '') AS text, good, source"


@dataclass(frozen=True)
class StoredTag:
    number: int
    info: TagInfo
    changed_by: int  # the latest revision that touched it
    earlier_unit: str  # in which some of its samples are stored, and left out


@dataclass(frozen=True)
class TagDay:
    """One tag on one UTC day. A day whose samples were all taken back has no `first` and `last`."""

    start: float
    first: float | None
    last: float | None
    samples: int
    sources: tuple[int, ...]
    changed_by: int


def stored_tags(warehouse: Warehouse) -> dict[str, StoredTag]:
    rows = warehouse.rows(
        """SELECT tag_id, max(changed_by), earlier_unit, tag, sum(samples)::BIGINT AS total, sum(bad)::BIGINT,
        epoch(min(first)), epoch(max(last)), unit, description FROM tags JOIN tag_days USING (tag_id)
        GROUP BY ALL HAVING total > 0 ORDER BY tag"""
    )
    return {info[0]: StoredTag(number, TagInfo(*info), changed_by, unit) for number, changed_by, unit, *info in rows}


def tag_days(warehouse: Warehouse, tags: Iterable[StoredTag]) -> dict[str, list[TagDay]]:
    """Each tag's days in time order."""
    names = {tag.number: tag.info.name for tag in tags}
    days: dict[str, list[TagDay]] = {name: [] for name in names.values()}
    for number, start, first, last, count, sources, changed_by in warehouse.rows(
        """SELECT tag_id, epoch(day), epoch(first), epoch(last), samples, sources, changed_by FROM tag_days
        WHERE tag_id IN ? ORDER BY day""",
        list(names),
    ):
        days[names[number]].append(TagDay(start, first, last, count, tuple(sources), changed_by))
    return days


def read_values(warehouse: Warehouse, number: int, first: float, last: float) -> Samples:
    """A tag's samples from `first` to `last`, both included, with NaN for bad ones."""
    columns = _read(warehouse, f"{_PLACE}, {NUMBER_SQL} AS value", number, first, last)
    return _in_order(columns["time"], columns["value"], columns["position"])


def read_modes(
    warehouse: Warehouse, tag: StoredTag, first: float, last: float, scheme: str | None, by_source: Mapping[int, str]
) -> Samples:
    """A mode tag decoded by the loop's scheme, or else by that of each sample's source."""
    columns = _read(warehouse, f"{_PLACE}, {_MODE}", tag.number, first, last)
    return _in_order(columns["time"], _decoded(tag, columns, scheme, by_source)[0], columns["position"])


def mode_notes(
    warehouse: Warehouse, tag: StoredTag, first: float, last: float, scheme: str | None, by_source: Mapping[int, str]
) -> list[str]:
    """For the user, on the values that `read_modes` does not understand."""
    return _decoded(tag, _read(warehouse, f"DISTINCT {_MODE}", tag.number, first, last), scheme, by_source)[1]


def _decoded(
    tag: StoredTag, columns: Mapping[str, np.ndarray], scheme: str | None, by_source: Mapping[int, str]
) -> tuple[Floats, list[str]]:
    sources: dict[str | None, list[int]] = {}
    for source in np.unique(columns["source"]).tolist():
        sources.setdefault(scheme or by_source.get(source), []).append(source)
    modes, notes = np.full(len(columns["source"]), np.nan), []
    for codes, numbers in sources.items():
        rows = np.isin(columns["source"], numbers)
        value, text, good = (columns[name][rows] for name in ("value", "text", "good"))
        decoded, note = decode_modes(tag.info.name, value, text, good, codes)
        modes[rows] = np.nan if decoded is None else decoded
        notes += [note] if note else []
    return modes, notes


def _read(warehouse: Warehouse, wanted: str, number: int, first: float, last: float) -> dict[str, np.ndarray]:
    # Numbers are written into the statement: with constants DuckDB skips row groups, and plans faster.
    columns = warehouse.connection.execute(
        f"""SELECT {wanted} FROM samples WHERE tag_id = {number:d}
        AND samples.time BETWEEN make_timestamp({round(first * 1e6):d}) AND make_timestamp({round(last * 1e6):d})"""
    ).fetchnumpy()
    return {name: np.asarray(column) for name, column in columns.items()}


def _in_order(microseconds: Ints, values: Floats, positions: Ints) -> Samples:
    """Sorted by time and then as the source had them, without the repeats of a stretch that it held twice."""
    if (np.diff(microseconds) <= 0).any():
        bits = np.where(np.isnan(values), np.nan, values).view(np.int64)
        order = np.lexsort((positions, bits, microseconds))
        order = order[np.r_[True, (np.diff(microseconds[order]) != 0) | (np.diff(bits[order]) != 0)]]
        order = order[np.lexsort((positions[order], microseconds[order]))]
        microseconds, values = microseconds[order], values[order]
    return Samples(microseconds / 1e6, values)
