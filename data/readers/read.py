"""Read one export into the staging table: unpack, find the tables and their shape, settle the types, judge."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

from data.disk import is_disk_full
from data.errors import InputError
from data.readers.bad_samples import judge_samples
from data.readers.cells import excerpt
from data.readers.containers import Sheet, is_export, unpack
from data.readers.layout.relation import MISFIT, NO_DATA, UNFINISHED, IrregularError
from data.readers.layout.tables import Table, find_tables, on_one_clock
from data.readers.load import (
    NO_TAG,
    NO_TIME,
    QualityColumns,
    create_cells,
    drop_untagged,
    names_file,
    other_spellings,
    rename_tags,
    scan,
    stamp_sql,
    tag_names,
)
from data.readers.numbers import NumberStyle, settle_decimal
from data.readers.options import ReadOptions
from data.readers.result import STAGED, Ledger, Reading, TagInfo
from data.readers.text import TextFile
from data.readers.timestamps.date_order import all_open_dates, open_dates, possible_orders, settle_order
from data.readers.timestamps.dst import place_in_utc
from data.readers.timestamps.formats import TimeFormat, count_in, settle_times, stated_zone
from data.readers.timestamps.order import follow_course, refuse_rival_records, unwrap_midnight
from data.readers.timestamps.parse import Date
from data.readers.timestamps.strays import drop_days_astray, drop_years_astray
from data.readers.unit_changes import settle_units
from data.timezones import parse_zone

__all__ = ["is_export", "read_file", "read_sheets"]


def read_file(path: Path, options: ReadOptions, connection: DuckDBPyConnection) -> Reading:
    """Replace `STAGED` with the file's samples. Call it outside a transaction.

    Raises `InputError`, naming the file, when it cannot be read or could be read in two ways.
    """
    try:
        with tempfile.TemporaryDirectory(prefix="loopsift-", ignore_cleanup_errors=True) as scratch:
            sheets = unpack(Path(path), Path(scratch), encoding=options.encoding, sheet=options.sheet)
            if beside := names_file(Path(path)):
                sheets += unpack(beside, Path(scratch), encoding=options.encoding)
            return read_sheets(sheets, str(path), options, connection, Path(scratch))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except UnicodeError as error:
        raise InputError(f"{path}: the text cannot be decoded ({error}). Check --encoding.") from None
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"{path}: it cannot be read ({cause}). Close it in other programs, and check rights and disk space."
        ) from error


def read_sheets(
    sheets: Sequence[Sheet],
    source: str,
    options: ReadOptions,
    connection: DuckDBPyConnection,
    scratch: Path,
    *,
    live: bool = False,
) -> Reading:
    """As `read_file`, for sheets from anywhere. Messages do not name the source.

    A `live` source was asked for these very times, so none of them has strayed.
    """
    connection.execute(f"DROP VIEW IF EXISTS {STAGED}")
    [(ordered,)] = connection.execute("SELECT current_setting('preserve_insertion_order')").fetchall()
    connection.execute("SET preserve_insertion_order = true")
    try:
        try:
            return _read(sheets, source, options, connection, scratch, direct=True, live=live)
        except (IrregularError, duckdb.InvalidInputException, duckdb.ConversionException):
            return _read(sheets, source, options, connection, scratch, direct=False, live=live)
    except duckdb.OutOfMemoryException:
        raise InputError("it does not fit in memory. Export shorter periods or fewer tags to a file.") from None
    except (duckdb.InterruptException, duckdb.FatalException, duckdb.BinderException, duckdb.ParserException):
        raise  # none of these is the file's fault
    except (duckdb.Error, UnicodeDecodeError) as error:
        cause = str(error).splitlines()[0][:200]
        if is_disk_full(error):
            raise InputError(f"the disk is full ({cause}). Free some space and run again.") from error
        raise InputError(f"it is damaged or cut short ({cause}). Copy or export it again.") from error
    finally:
        connection.execute(f"SET preserve_insertion_order = {ordered}")


def _read(
    sheets: Sequence[Sheet],
    source: str,
    options: ReadOptions,
    connection: DuckDBPyConnection,
    scratch: Path,
    *,
    direct: bool,
    live: bool,
) -> Reading:
    notes = [sheet.content.note for sheet in sheets if isinstance(sheet.content, TextFile)]
    listings = [tag_names(sheet) if len(sheets) > 1 else {} for sheet in sheets]
    names = {number: name for listing in listings for number, name in listing.items()}
    sheets = [sheet for sheet, listing in zip(sheets, listings, strict=True) if not listing]
    tables = find_tables(sheets, options, connection, scratch, direct, notes)
    order, note = date_order(tables, options, connection)
    notes.append(note)

    styles = [number_style(table, options) for table in tables]
    formats = [time_format(t, style, order, options, connection) for t, style in zip(tables, styles, strict=True)]
    kept = on_one_clock(tables, [times.elapsed for times in formats], notes)
    tables, styles, formats = [tables[i] for i in kept], [styles[i] for i in kept], [formats[i] for i in kept]
    elapsed = formats[0].elapsed

    create_cells(connection)
    schemes: list[QualityColumns] = []
    set_aside, rows = Ledger(), 0
    for table, style, times in zip(tables, styles, formats, strict=True):
        rows += scan(table.section, table.shape, style, times, schemes, connection, stacked=len(tables) > 1)
        notes += [*table.shape.notes, style.note, times.note]
        for tally in table.section.ledger.tallies():
            set_aside.add(tally.reason, tally.count, tally.example)
            rows += tally.count if tally.reason in (MISFIT, NO_DATA, UNFINISHED) else 0

    keyed = any(table.shape.keyed for table in tables)
    if keyed:
        drop_untagged(set_aside, connection)
    if names:
        rename_tags(names, connection)
    if formats[0].wraps:
        unwrap_midnight(connection)
    drop_years_astray(elapsed, set_aside, connection)
    if not (elapsed or live):
        notes.append(drop_days_astray(set_aside, connection))
    units = settle_units(set_aside, notes, connection)
    course = follow_course(options.sample_period, connection)
    zone = time_zone(tables, options, notes) if any(times.local for times in formats) else options.timezone
    placement = place_in_utc(zone, course.direction, set_aside, connection)
    verdicts = judge_samples(placement.utc, course.direction, schemes, options, connection)
    if keyed and (spellings := other_spellings([tag.name for tag in verdicts.tags])):
        rename_tags(spellings, connection)
        notes.append(f"Tags that differ only in letter case, such as {next(iter(spellings))}, were taken as one.")
        verdicts = judge_samples(placement.utc, course.direction, schemes, options, connection)
    if course.turns_back:
        refuse_rival_records(elapsed, connection)

    tags = describe_tags(verdicts.tags, tables, units)
    notes += [course.note, *placement.notes, *verdicts.notes, *signs_of_truncation(tags, tables, elapsed)]
    understood = [tables[0].section.format, tables[0].shape.description, formats[0].description]
    understood += [f"in {zone or 'UTC'}"] if formats[0].local else []
    understood += ["newest first"] if course.direction < 0 else []
    understood += [f"{len(tables)} tables"] if len(tables) > 1 else []
    understood += verdicts.schemes[:3]
    reading = Reading(
        source,
        ", ".join(understood),
        rows,
        tags,
        verdicts.bad,
        set_aside.tallies(),
        tuple(dict.fromkeys(note for note in notes if note)),
        elapsed,
        formats[0].unit,
        zone,
        any(times.local for times in formats),
        placement.in_repeated_hour,
    )
    refuse_if_mostly_lost(reading)
    return reading


def date_order(
    tables: Sequence[Table], options: ReadOptions, connection: DuckDBPyConnection
) -> tuple[str | None, str | None]:
    dates = open_dates(stamp for table in tables for stamp in table.stamps)
    if dates and not options.date_order and len(possible_orders(dates)) > 1:
        dates = Counter[Date]()
        for table in tables:
            stamps = ", ".join(stamp_sql(clock) for clock in table.shape.clocks)
            dates += all_open_dates(f"SELECT unnest([{stamps}]) AS stamp FROM {table.section.relation}", connection)
    header = tables[0].section.header
    return settle_order(dates, [*header.preamble, header.names or []], options.date_order)


def number_style(table: Table, options: ReadOptions) -> NumberStyle:
    section = table.section
    if section.format == "Parquet":
        return NumberStyle(options.decimal or ".")
    columns = {i for channel in table.shape.channels for i in (*channel.values, *channel.clock.columns)}
    cells = (row[i] for row in section.sample for i in columns - {section.width})
    return settle_decimal(cells, section.separator, options.decimal)


def time_format(
    table: Table, style: NumberStyle, order: str | None, options: ReadOptions, connection: DuckDBPyConnection
) -> TimeFormat:
    if table.counts_rows and options.sample_period:
        return count_in(options.sample_period, f"a row every {options.sample_period:g} s", NumberStyle("."))
    return settle_times(
        table.stamps, table.section.header.preamble, table.time_column, style, order, options, connection
    )


def time_zone(tables: Sequence[Table], options: ReadOptions, notes: list[str | None]) -> str | None:
    """What the file says of its own times wins over the option, which may be meant for the whole plant."""
    unknown: list[str] = []
    stated = {stated_zone(table.section.header, table.time_column, table.section.sample, unknown) for table in tables}
    if unknown and not options.timezone:
        notes.append(
            f"The file gives its time zone as {excerpt(unknown[0])}, which was not understood. Pass --timezone."
        )
    zones = {parse_zone(name or options.timezone or "UTC") for name in stated}
    if len(zones) > 1:
        raise InputError("its tables state different time zones. Pass --sheet, or save them apart.")
    name = max(stated, key=bool)
    if name and options.timezone and parse_zone(name) != parse_zone(options.timezone):
        notes.append(f"The file says that its times are in {name}, so --timezone {options.timezone} was not applied.")
    return name or options.timezone


_MOST_LOST = 0.2  # with a greater share of its rows unreadable, the file has not been understood
_ROW_CAPS = (100, 1000, 5000, 10_000, 100_000, 150_000, 65_535, 1_048_575)  # of historians' queries and spreadsheets


def describe_tags(tags: Sequence[TagInfo], tables: Sequence[Table], units: Mapping[str, str]) -> tuple[TagInfo, ...]:
    """The tags with what the header, or a column of units, says of each."""
    known = {tag.name: tag for tag in tags}
    for table in tables:
        header = table.section.header
        for channel in table.shape.channels:
            column = header.column(channel.values[0])
            if not channel.keys and channel.name in known:
                known[channel.name] = replace(
                    known[channel.name],
                    unit=column.unit,
                    description=column.description,
                    column=channel.values[0] + 1,
                    heading=column.text,
                )
    return tuple(replace(tag, unit=units.get(tag.name, tag.unit)) for tag in known.values())


def signs_of_truncation(tags: Sequence[TagInfo], tables: Sequence[Table], elapsed: bool) -> list[str]:
    notes = []
    counts = {tag.name: tag.samples for tag in tags}
    for table in tables:
        for channel in table.shape.channels:
            stated = table.section.header.column(channel.values[0]).stated_count
            if stated and counts.get(channel.name, 0) < stated - 2 and not channel.keys:
                found = counts.get(channel.name, 0)
                notes.append(
                    f"{channel.name} is cut short: the header states {stated:,} values and there are {found:,}."
                )
    most = max(counts.values(), default=0)
    if not elapsed and (most in _ROW_CAPS or sum(counts.values()) in _ROW_CAPS[2:]):
        count = most if most in _ROW_CAPS else sum(counts.values())
        notes.append(
            f"There are exactly {count:,} samples, a usual limit of queries. Check that the export is not cut short."
        )
    return notes


def refuse_if_mostly_lost(reading: Reading) -> None:
    lost = [tally for tally in reading.set_aside if tally.reason in (MISFIT, NO_DATA, NO_TIME, NO_TAG)]
    shares = [t.count / (reading.rows if t.reason in (MISFIT, NO_DATA) else reading.samples + t.count) for t in lost]
    serious = any(
        share > (0.5 if t.reason == NO_DATA else _MOST_LOST) and t.count > 20
        for t, share in zip(lost, shares, strict=True)
    )
    if serious or not reading.samples:
        causes = "; ".join(
            f"{t.count:,} {t.reason}" + (f", such as {t.example}" if t.example else "") for t in reading.set_aside[:3]
        )
        raise InputError(
            f"too little of it can be read ({causes or 'no samples'}). Mend those rows or export it again."
        )
