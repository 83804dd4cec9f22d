"""The tables of samples among a file's sheets. Long, wide and paired ones are all a list of channels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from duckdb import DuckDBPyConnection

from data.errors import InputError
from data.readers.cells import CellKind, Row
from data.readers.containers import Sheet
from data.readers.layout.bounds import NoTableError
from data.readers.layout.channels import Channel, find_channels, named_apart, own_name
from data.readers.layout.columns import Survey, TimeColumns, choose_clock, listed, time_columns, timed_blocks
from data.readers.layout.header import ColumnHeader, Header
from data.readers.layout.relation import IrregularError, Section, find_sections
from data.readers.options import ReadOptions
from data.tagnames import read_tag
from data.vocabulary import NULL_WORDS, Word

_NO_VALUES = (Word.TIME, Word.MILLISECONDS, Word.ZONE, Word.OTHER)
_DENSE = 0.8  # a column filled less than this is stored on change, and its blanks are no faults


@dataclass(frozen=True)
class TableShape:
    channels: tuple[Channel, ...]
    sparse: bool  # a blank cell means "no new sample", not "bad"
    notes: tuple[str, ...]

    @property
    def clocks(self) -> list[TimeColumns]:
        return list(dict.fromkeys(channel.clock for channel in self.channels))

    @property
    def keyed(self) -> bool:
        return all(channel.keys for channel in self.channels)

    @property
    def description(self) -> str:
        if len(self.clocks) > 1:
            return "a time column per tag"
        return "a row per sample" if self.keyed and len(self.channels) == 1 else "a column per tag"


def find_shape(header: Header, sample: Sequence[Row], width: int, name: str, options: ReadOptions) -> TableShape:
    """`name` is the sheet's. A clock on column `width` stands for the row's ordinal."""
    surveys = [Survey(i, header.column(i), [row[i] for row in sample]) for i in range(width)]
    notes: list[str] = []
    timed = time_columns(surveys, header, options, notes)
    rest = [s for s in surveys if s.index not in {t.index for t in timed} and (s.column.text or s.filled)]
    rest = [s for s in rest if s.kind is not CellKind.TIME and s.bare not in _NO_VALUES and not s.holds_day_halves]
    if header.width and rest and rest[0].index == 0 and not rest[0].column.text and rest[0].counts:
        rest = rest[1:]
    channels: list[Channel] = []
    blocks = timed_blocks(timed, _without_copies(rest) if len(timed) < 2 else rest)
    for times, members in blocks:
        if len(blocks) > 1:
            members = _timed_by(times[0], members, notes)
        clock = choose_clock(times, surveys) if times else TimeColumns((width,))
        channels += find_channels(clock, times, members, own_name(header, name) if len(blocks) == 1 else "", notes)
    if not channels:
        raise NoTableError("no column of values was found beside the time. Export the tags' values too.")
    channels = named_apart(channels, header, name)
    return TableShape(tuple(channels), _is_sparse(channels, sample, width), tuple(notes))


def _timed_by(time: Survey, members: list[Survey], notes: list[str]) -> list[Survey]:
    """A further column that runs on far below the end of a pair is no part of it."""
    strangers = [s for s in members[1:] if len(s.filled) > 2 * len(time.filled) and s.word is None]
    if strangers:
        notes.append(f"{listed(strangers)} has no time column of its own and was passed over.")
    return [s for s in members if s not in strangers]


def _without_copies(surveys: list[Survey]) -> list[Survey]:
    """A tag that was exported twice counts once."""
    first: dict[object, Survey] = {}
    for s in surveys:
        first.setdefault((s.column.text, s.column.group, *s.cells) if read_tag(s.column.text) else s.index, s)
    return list(first.values())


def _is_sparse(channels: list[Channel], sample: Sequence[Row], width: int) -> bool:
    """Whether the rows are the union of the tags' own times, rather than one grid for all."""
    sharing = Counter(channel.clock for channel in channels)
    for channel in channels:
        if sharing[channel.clock] < 2:
            continue
        timed = [row for row in sample if channel.clock.columns[0] == width or row[channel.clock.columns[0]]]
        filled = [row[channel.values[0]].lower() not in NULL_WORDS for row in timed]
        breaks = sum(before and not here for before, here in pairwise(filled))
        if any(filled) and (sum(filled) < _DENSE * len(filled) or breaks > 2 + len(filled) / 30):
            return True
    return False


@dataclass(frozen=True)
class Table:
    section: Section
    shape: TableShape

    @property
    def counts_rows(self) -> bool:
        return self.shape.clocks[0].columns == (self.section.width,)

    @property
    def time_column(self) -> ColumnHeader:
        return self.section.header.column(self.shape.clocks[0].columns[-1])

    @property
    def names_signals(self) -> bool:
        return any(channel.keys or read_tag(channel.name) for channel in self.shape.channels)

    @property
    def stamps(self) -> list[str]:
        """Those of the sample."""
        clocks = [] if self.counts_rows else self.shape.clocks[:20]
        stamps = (" ".join(row[i] for i in clock.columns).strip() for clock in clocks for row in self.section.sample)
        return [stamp for stamp in stamps if stamp]


def find_tables(
    sheets: Sequence[Sheet],
    options: ReadOptions,
    connection: DuckDBPyConnection,
    scratch: Path,
    direct: bool,
    notes: list[str | None],
) -> list[Table]:
    tables, passed_over = [], []
    for sheet in sheets:
        try:
            for index, section in enumerate(find_sections(sheet, connection, scratch, direct=direct)):
                try:
                    shape = find_shape(section.header, section.sample, section.width, section.name, options)
                except NoTableError as error:
                    passed_over.append((f"{sheet.name}, table {index + 1}" if index else sheet.name, error))
                    continue
                tables.append(Table(section, shape))
                if section.in_place and tables[-1].counts_rows:
                    raise IrregularError
        except NoTableError as error:
            passed_over.append((sheet.name, error))
        except InputError as error:
            raise InputError(f"in '{sheet.name}', {error}" if len(sheets) > 1 else str(error)) from None
    # A sheet of settings with a date or two in it is no table of samples.
    if any(table.section.header.width for table in tables):
        small = [t for t in tables if not _has_tags(t) and len(t.section.sample) < 5 and len(tables) > 1]
        tables = [table for table in tables if table not in small] or tables
        passed_over += [(t.section.name, NoTableError("it names no tag.")) for t in small if t not in tables]
    if not tables:
        raise passed_over[0][1] if passed_over else InputError("it holds no table. Pack CSV, Excel or Parquet files.")
    notes += [f"'{name}' was passed over: {error}" for name, error in passed_over[:10]]
    return _named_by_sheet(tables)


def _has_tags(table: Table) -> bool:
    header = table.section.header
    return bool(header.clocks) or any(read_tag(channel.name) for channel in table.shape.channels)


def _named_by_sheet(tables: list[Table]) -> list[Table]:
    """Where several sheets each have a bare PV, the sheet's name tells the loops apart."""

    def is_bare(name: str) -> bool:
        signal = read_tag(name)
        return signal is not None and not signal.loop

    bare = [table for table in tables if any(not c.keys and is_bare(c.name) for c in table.shape.channels)]
    if len({table.section.name for table in bare}) < 2:
        return tables
    sheets = Counter(name for table in bare for name in {c.name for c in table.shape.channels})
    if max(sheets.values()) < 2:
        return tables
    for index, table in enumerate(tables):
        channels = (
            replace(c, name=f"{table.section.name}.{c.name}") if not c.keys and is_bare(c.name) else c
            for c in table.shape.channels
        )
        tables[index] = replace(table, shape=replace(table.shape, channels=tuple(channels)))
    return tables


def on_one_clock(tables: Sequence[Table], elapsed: Sequence[bool], notes: list[str | None]) -> list[int]:
    """Which tables to read. Dated and elapsed ones cannot be joined, but one kind may be mere workings."""
    kinds = set(elapsed)
    if len(kinds) > 1:
        kinds = {kind for table, kind in zip(tables, elapsed, strict=True) if table.names_signals}
    if len(kinds) != 1:
        raise InputError("some of its tables have dates and others elapsed time. Pass --sheet, or save them apart.")
    notes += [
        f"'{table.section.name}' was passed over: it names no tag, and counts time in another way."
        for table, kind in zip(tables, elapsed, strict=True)
        if kind not in kinds
    ]
    return [index for index, kind in enumerate(elapsed) if kind in kinds]
