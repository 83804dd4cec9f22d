"""One pass over a table, from its text columns into `CELLS`, with each tag under one name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from duckdb import DuckDBPyConnection

from data.readers.cells import Row, excerpt
from data.readers.containers import NAMES_MARK, Grid, Sheet
from data.readers.layout.bounds import refuse_if_cut_short
from data.readers.layout.channels import Channel
from data.readers.layout.columns import TimeColumns
from data.readers.layout.relation import IrregularError, Section, account_for_rejects
from data.readers.layout.tables import TableShape
from data.readers.numbers import NumberStyle
from data.readers.result import Ledger
from data.readers.sql import literal, one_of
from data.readers.text import TextFile, detect_separator, split_rows
from data.readers.timestamps.formats import TimeFormat
from data.tagnames import read_tag
from data.vocabulary import NULL_WORDS, Word, is_fault, read_label, squeeze

CELLS = "_cells"
JOINT = "\x1f"  # between the cells of a sample's quality columns
NO_TIME = "samples without a readable time"
NO_TAG = "samples without a tag"
CHANNELS_AT_ONCE = 400  # DuckDB unfolds 2,048 rows at a time, and 4,000 columns of them pass its memory limit
_MOST_UNREADABLE = 1000  # more than this in a file scanned in place, and its rows deserve a closer look

_NULLS = {spelled for word in NULL_WORDS for spelled in (word, word.upper(), word.title())} | {"NaN"}


@dataclass(frozen=True)
class QualityColumns:
    """What `CELLS.scheme` counts: the headings of a sample's quality columns, and those of the whole table."""

    headings: tuple[str, ...]
    company: frozenset[str]


def create_cells(connection: DuckDBPyConnection) -> None:
    """`stamp` holds the text of a time that is still to be read; `local` marks a time that is not yet UTC."""
    connection.execute(
        f"""CREATE OR REPLACE TEMP TABLE {CELLS} (tag VARCHAR, time TIMESTAMP, local BOOLEAN, stamp VARCHAR,
            value DOUBLE, text VARCHAR, quality VARCHAR, scheme USMALLINT, unit VARCHAR)"""
    )


def stamp_sql(clock: TimeColumns) -> str:
    cells = [f"c{i}" for i in clock.columns]
    return cells[0] if len(cells) == 1 else f"concat_ws(' ', {', '.join(f'trim({cell})' for cell in cells)})"


def scan(
    section: Section,
    shape: TableShape,
    style: NumberStyle,
    times: TimeFormat,
    schemes: list[QualityColumns],
    connection: DuckDBPyConnection,
    *,
    stacked: bool,
) -> int:
    """Append the section's samples, and return the number of rows scanned. `schemes` grows as needed.

    `stacked` says that the file has other tables, whose headers may give a tag another unit.
    """
    channels = shape.channels
    company = frozenset(column.heading for column in section.header.columns)
    columns = [
        QualityColumns(tuple(_quality_heading(section, i) for i in channel.qualities), company) for channel in channels
    ]
    schemes += [scheme for scheme in dict.fromkeys(columns) if scheme not in schemes]

    inserted = 0
    for first in range(0, len(channels), CHANNELS_AT_ONCE):
        group = slice(first, first + CHANNELS_AT_ONCE)
        samples = [
            _Sample(channel, schemes.index(scheme), _unit_sql(section, channel, stacked))
            for channel, scheme in zip(channels[group], columns[group], strict=True)
        ]
        inserted += _insert(section, shape, samples, style, times, connection)
    account_for_rejects(section, connection)
    _read_other_stamps(section, shape, times, _is_shifted(shape), connection)
    if section.rows is not None:
        return section.rows
    if not shape.sparse and len(shape.clocks) == 1:
        return inserted // len(channels)
    return int(connection.execute(f"SELECT count(*) FROM {section.relation}").fetchall()[0][0])


@dataclass(frozen=True)
class _Sample:
    channel: Channel
    scheme: int
    unit: str  # SQL


def _is_shifted(shape: TableShape) -> bool:
    """Whether milliseconds stand in a column of their own."""
    return any(clock.milliseconds is not None for clock in shape.clocks)


def _insert(
    section: Section,
    shape: TableShape,
    samples: list[_Sample],
    style: NumberStyle,
    times: TimeFormat,
    connection: DuckDBPyConnection,
) -> int:
    channels = [sample.channel for sample in samples]

    def each(expressions: list[str]) -> str:
        return expressions[0] if len(set(expressions)) == 1 else f"unnest([{', '.join(expressions)}])"

    def timed(rows: str) -> str:
        return f"SELECT *, {times.sql('stamp')} AS time FROM ({rows})"

    stamp = (
        f"{each([stamp_sql(c.clock) for c in channels])} AS stamp, {each([_millis(c.clock) for c in channels])} AS ms"
    )
    sample = f"""{each([_tag_sql(c) for c in channels])} AS tag, {each([_cell_sql(c) for c in channels])} AS cell,
        {each([_quality_sql(c) for c in channels])} AS quality,
        {each([str(s.scheme) for s in samples])} AS scheme,
        {each([s.unit for s in samples])} AS unit"""
    wanted = f"NOT {one_of('''trim(coalesce(cell, ''))''', _NULLS)}"
    if len(shape.clocks) == 1:  # read each row's time once, not once for each tag
        rows = f"SELECT stamp, ms, time, {sample} FROM ({timed(f'SELECT *, {stamp} FROM {section.relation}')})"
        rows = f"FROM ({rows}) WHERE {wanted}" if shape.sparse else rows
    else:
        wanted += "" if shape.sparse else " OR trim(stamp) <> ''"
        rows = timed(f"FROM (SELECT {stamp}, {sample} FROM {section.relation}) WHERE {wanted}")
    time = "coalesce(time, TIMESTAMP '1970-01-01') + to_milliseconds(ms)" if _is_shifted(shape) else "time"
    if section.in_place:
        connection.execute("DROP TABLE IF EXISTS _rejects; DROP TABLE IF EXISTS _scans")
    [(inserted,)] = connection.execute(
        f"""INSERT INTO {CELLS}
        SELECT tag, {time}, {times.local},
            CASE WHEN time IS NULL OR time < TIMESTAMP '1900-01-01' THEN coalesce(trim(stamp), '') END,
            CASE WHEN isfinite(number) THEN number END,
            CASE WHEN number IS NULL OR NOT isfinite(number) THEN nullif(trim(cell), '') END,
            quality, scheme, unit
        FROM (SELECT *, {style.sql("cell")} AS number FROM ({rows}))"""
    ).fetchall()
    return int(inserted)


def _quality_heading(section: Section, index: int) -> str:
    """Without its owner or number, so that the quality columns of all tags are judged together."""
    heading = section.header.column(index).heading
    return heading.replace(read_label(heading).owner, "").strip(" ._:|/-0123456789") or "quality"


def _millis(clock: TimeColumns) -> str:
    return "0" if clock.milliseconds is None else f"coalesce(try_cast(trim(c{clock.milliseconds}) AS SMALLINT), 0)"


def _tag_sql(channel: Channel) -> str:
    parts = [f"trim(c{i})" for i in channel.keys] + ([literal(channel.name)] if channel.name else [])
    return " || '.' || ".join(parts)


def _unit_sql(section: Section, channel: Channel, stacked: bool) -> str:
    header = section.header
    if not channel.keys:
        return literal(header.column(channel.values[0]).unit) if stacked else "NULL::VARCHAR"
    units = [i for i, column in enumerate(header.columns[: section.width]) if column.label.bare is Word.UNIT]
    return f"trim(c{units[0]})" if units else "NULL::VARCHAR"


def _cell_sql(channel: Channel) -> str:
    *first, last = (f"c{i}" for i in channel.values)
    filled = [f"CASE WHEN NOT {one_of(f'trim({cell})', _NULLS)} THEN {cell} END" for cell in first]
    return f"coalesce({', '.join([*filled, last])})" if first else last


def _quality_sql(channel: Channel) -> str:
    if len(channel.qualities) < 2:
        return f"c{channel.qualities[0]}" if channel.qualities else "NULL::VARCHAR"
    return f" || {literal(JOINT)} || ".join(f"coalesce(c{i}, '')" for i in channel.qualities)


def _read_other_stamps(
    section: Section, shape: TableShape, times: TimeFormat, shifted: bool, connection: DuckDBPyConnection
) -> None:
    """Read the stamps that DuckDB could not, and set aside the samples that still have no time."""
    waiting = connection.execute(
        f"SELECT stamp, count(*) FROM {CELLS} WHERE stamp IS NOT NULL GROUP BY stamp ORDER BY min(rowid)"
    ).fetchall()
    if not waiting:
        return
    read = {text: found for text, _ in waiting if (found := times.read(text))}
    unreadable = [(text, count) for text, count in waiting if text not in read]
    for text, _ in unreadable:
        refuse_if_cut_short(text)
    if section.in_place:
        headings = not shape.keyed and any(not text or read_label(text).word is Word.TIME for text, _ in unreadable)
        if headings or len(unreadable) > _MOST_UNREADABLE:
            raise IrregularError
    if read:
        # Three long strings reach DuckDB far sooner than three long lists.
        parts = (
            "\n".join(text.replace("\n", "\r") for text in read),
            *("\n".join(map(str, part)) for part in zip(*read.values(), strict=True)),
        )
        milliseconds = "CASE WHEN time >= TIMESTAMP '1900-01-01' THEN epoch_us(time) ELSE 0 END" if shifted else "0"
        connection.execute(
            f"""UPDATE {CELLS} SET time = make_timestamp(micros::BIGINT + {milliseconds}),
                local = is_local::BOOLEAN, stamp = NULL
            FROM (SELECT unnest(string_split(?, chr(10))) AS written, unnest(string_split(?, chr(10))) AS micros,
                         unnest(string_split(?, chr(10))) AS is_local)
            WHERE replace(stamp, chr(10), chr(13)) = written""",
            parts,
        )
    if unreadable:
        connection.execute(f"DELETE FROM {CELLS} WHERE stamp IS NOT NULL")
        for text, count in unreadable:
            is_filler = len(shape.clocks) > 1 and bool(text) and is_fault(text)
            section.ledger.add("messages below the end of a tag" if is_filler else NO_TIME, count, excerpt(text))


def drop_untagged(ledger: Ledger, connection: DuckDBPyConnection) -> None:
    """Rows without a tag, and markers such as WinCC's $RT_OFF$, are no samples.

    Where most rows have no tag, it stands only on the first row of its block, and is filled down.
    """
    [(tagged, total)] = connection.execute(f"SELECT count(nullif(tag, '')), count(*) FROM {CELLS}").fetchall()
    if 0 < tagged < total / 5:
        connection.execute(
            f"""UPDATE {CELLS} SET tag = above FROM (
                SELECT rowid AS id, last_value(nullif(tag, '') IGNORE NULLS) OVER (ORDER BY rowid) AS above
                FROM {CELLS})
            WHERE {CELLS}.rowid = id"""
        )
    marker = "prefix(tag, '$') AND suffix(tag, '$')"
    for reason, condition in ((NO_TAG, "tag IS NULL OR tag = ''"), ("marker rows", marker)):
        [(count,)] = connection.execute(f"DELETE FROM {CELLS} WHERE {condition}").fetchall()
        ledger.add(reason, count)


_NUMBERS = ("tagindex", "ttagindex", "tagid", "valueid", "id")
_MOST_TAGS = 200_000


def names_file(path: Path) -> Path | None:
    """Rockwell's data logs come as "... (Float)" with "... (Tagname)" beside it."""
    beside = path.with_name(path.name.replace("(Float)", NAMES_MARK))
    return beside if beside != path and beside.is_file() else None


def tag_names(sheet: Sheet) -> dict[str, str]:
    """The names by number, if that is what the sheet lists."""
    rows = iter(_rows(sheet))
    header = next(rows, [])
    numbers = [i for i, cell in enumerate(header) if squeeze(cell) in _NUMBERS]
    words = [read_label(cell).bare for cell in header]
    names = [i for i, word in enumerate(words) if word is Word.TAG and i not in numbers]
    if not numbers or not names or Word.VALUE in words or Word.TIME in words:
        return {}
    listed = (row for row in islice(rows, _MOST_TAGS) if len(row) > max(numbers[0], names[0]))
    return {row[numbers[0]]: row[names[0]] for row in listed if row[names[0]]}


def _rows(sheet: Sheet) -> Iterable[Row]:
    content = sheet.content
    if isinstance(content, TextFile):
        separator = detect_separator(list(islice(content.lines(), 20)))
        return (row for _, row in split_rows(content.lines(), separator))
    return content.rows if isinstance(content, Grid) else []


def other_spellings(tags: Iterable[str]) -> dict[str, str]:
    """Each of a loop's tags that differs from an earlier one only in letter case, with that one."""
    first: dict[str, str] = {}
    return {
        tag: first[tag.casefold()] for tag in tags if first.setdefault(tag.casefold(), tag) != tag and read_tag(tag)
    }


def rename_tags(names: Mapping[str, str], connection: DuckDBPyConnection) -> None:
    connection.execute(
        f"UPDATE {CELLS} SET tag = name FROM (SELECT unnest(?) AS number, unnest(?) AS name) WHERE tag = number",
        [list(names), list(names.values())],
    )
