"""Each table of a sheet as a relation of text columns: scanned where it lies if regular, else written out clean.

A large, regular file is scanned as it is. Anything else is first written out as a clean one.
"""

from __future__ import annotations

import csv
import re
import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, zip_longest
from pathlib import Path

from duckdb import DuckDBPyConnection

from data.errors import InputError
from data.readers import limits
from data.readers.cells import CellKind, Row, excerpt, filled_width, kind_of
from data.readers.containers import Grid, ParquetFile, Sheet
from data.readers.layout.bounds import Frame, NoTableError, find_frame, is_heading, lies_sideways, refuse_if_cut_short
from data.readers.layout.header import Header, read_header
from data.readers.numbers import is_number
from data.readers.result import Ledger
from data.readers.sql import file_literal, literal
from data.readers.text import SEPARATORS, TextFile, detect_separator, split_rows

Numbered = tuple[int, Row]

HEAD_ROWS, _HEAD_CELLS = 1000, 40_000
_SAMPLE_ROWS, _SAMPLE_CELLS = 300, 30_000
CSV_OPTIONS = "header=false, auto_detect=false, quote='\"', escape='\"', compression='none', hive_partitioning=false"

NO_DATA = "rows that are no data"
MISFIT = "rows that do not match the header"
UNFINISHED = "unfinished last row"


class IrregularError(Exception):
    """The file cannot be scanned where it lies after all."""


@dataclass
class Section:
    name: str
    format: str
    separator: str
    header: Header
    width: int
    relation: str  # text columns c0, c1, ...; once cleaned, the row's ordinal follows as one more
    sample: list[Row]  # in the file's order
    rows: int | None  # in the relation, where known before the scan
    ledger: Ledger = field(default_factory=Ledger)  # of rows that are not in the relation
    in_place: Frame | None = None


def take_head(rows: Iterator[Numbered]) -> list[Numbered]:
    head, cells = [], 0
    for numbered in rows:
        head.append(numbered)
        cells += len(numbered[1])
        if len(head) >= HEAD_ROWS or (cells >= _HEAD_CELLS and len(head) >= 40) or cells > 100 * _HEAD_CELLS:
            break
    return head


def sample_size(width: int) -> int:
    return max(10, min(_SAMPLE_ROWS, _SAMPLE_CELLS // width))


def is_terminated(file: TextFile) -> bool:
    with file.path.open("rb") as stream:
        stream.seek(max(0, file.path.stat().st_size - 4))
        return stream.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def looks_cut(last: Row, before: Sequence[Row]) -> bool:
    """Whether a last row without a line end stops short of what every row before it holds."""
    if len(before) < 10:
        return False
    return len(last) < min(map(len, before)) or (
        len(last) == len(before[-1])
        and len(last[-1]) < min(len(row[-1]) for row in before)
        and (kind_of(last[-1]) is not CellKind.TEXT or any(row[-1].startswith(last[-1]) for row in before))
    )


def set_aside(ledger: Ledger, reason: str, numbered: Numbered) -> None:
    number, row = numbered
    ledger.add(reason, 1, "" if reason in ledger else f"line {number}, {excerpt(' | '.join(filter(None, row[:20])))}")


def csv_layout(width: int) -> str:
    columns = ", ".join(f"c{i}: 'VARCHAR'" for i in range(width))
    return f"columns={{{columns}}}, max_line_size={max(2_000_000, 400 * width)}"


DIRECT_BYTES = 1 << 20  # below this, cleaning the file costs less than sampling it


def find_sections(sheet: Sheet, connection: DuckDBPyConnection, scratch: Path, *, direct: bool) -> list[Section]:
    content = sheet.content
    if isinstance(content, ParquetFile):
        return [_parquet(sheet.name, content.path, connection)]
    if isinstance(content, Grid):
        rows = ((number, row) for number, row in enumerate(content.rows, 1) if any(row))
        return Cleaner(sheet.name, content.format, "", scratch).sections(rows)
    lines = _first_lines(content)
    separator = detect_separator(lines)
    spelled = f"{content.encoding} text with {SEPARATORS[separator]}"
    large = content.path.stat().st_size >= DIRECT_BYTES
    if direct and large and not separator.startswith(" "):
        section = section_in_place(sheet.name, spelled, content.as_utf8(scratch), separator, connection)
        if section:
            return [section]
    cleaner = Cleaner(sheet.name, spelled, separator, scratch, unterminated=not is_terminated(content))
    return cleaner.sections(split_rows(content.lines(), separator))


def _first_lines(file: TextFile) -> list[str]:
    lines, size = [], 0
    for line in file.lines():
        lines.append(line)
        size += len(line)
        if len(lines) >= HEAD_ROWS or size > 1 << 22:
            break
    return lines


def _parquet(name: str, path: Path, connection: DuckDBPyConnection) -> Section:
    scan = f"read_parquet({file_literal(path)}, hive_partitioning=false)"
    described = connection.execute(f"DESCRIBE FROM {scan}").fetchall()
    if len(described) > limits.COLUMNS:
        raise InputError(f"it has more than the limit of {limits.COLUMNS:,} columns. Export fewer tags to a file.")
    casts = [
        f"(make_timestamp(epoch_us(#{i}))::VARCHAR || 'Z')" if kind.endswith("WITH TIME ZONE") else f"#{i}::VARCHAR"
        for i, (_, kind, *_) in enumerate(described, 1)
    ]
    listed = ", ".join(f"{cast} AS c{i}" for i, cast in enumerate(casts))
    [(count,)] = connection.execute(f"SELECT count(*) FROM {scan}").fetchall()
    if not count:
        raise NoTableError("the file holds no rows. Export it again.")
    size = sample_size(len(casts))
    numbered = f"{scan[:-1]}, file_row_number=true)"
    chosen = f"file_row_number < {size // 3} OR file_row_number % {count // size + 1} = 0"
    found = connection.execute(f"SELECT {listed} FROM {numbered} WHERE {chosen} ORDER BY file_row_number").fetchall()
    sample = [[(cell or "").strip() for cell in row] for row in found]
    header = read_header([[column[0].strip() for column in described]], sample)
    relation = f"(SELECT {listed}, file_row_number::VARCHAR AS c{len(casts)} FROM {numbered})"
    return Section(name, "Parquet", "", header, len(casts), relation, sample, count)


_PROBES = 24  # places at which a large file is sampled
_MOST_REJECTS = 2000


def section_in_place(
    name: str, spelled: str, file: TextFile, separator: str, connection: DuckDBPyConnection
) -> Section | None:
    head = take_head(split_rows(file.lines(), separator))
    rows = [row for _, row in head]
    if lies_sideways(rows) or max(map(filled_width, rows), default=0) < 2:
        return None
    frame = find_frame(rows)
    size = sample_size(frame.width)
    probes = _probe(file.path, separator, max(2, size // _PROBES))
    seen = rows[frame.start :] + [row for probe in probes for row in probe]
    data = [row for row in seen if frame.is_data(row)]
    if frame.ragged and any(len(row) != frame.width for row in data):
        return None
    tail = probes[-1]
    if not is_terminated(file) and tail and len(tail[-1]) == frame.width and looks_cut(tail[-1], tail[:-1]):
        return None
    scan = (
        f"read_csv({file_literal(file.path)}, {CSV_OPTIONS}, delim={literal(separator)}, "
        f"skip={head[frame.start][0] - 1}, {csv_layout(frame.width)}, "
    )
    # DuckDB counts skipped rows and reads quotes in its own way, so hold its first rows against ours.
    ours = [row for row in rows[frame.start : frame.start + 5] if len(row) == frame.width]
    theirs = connection.execute(f"FROM {scan} ignore_errors=true, buffer_size=8000000) LIMIT {len(ours)}").fetchall()
    if not ours or ours != [[(cell or "").strip() for cell in row] for row in theirs]:
        return None
    sample = rows[frame.start : frame.start + size // 3] + [
        row for probe in probes for row in probe[-size // _PROBES :]
    ]
    sample = [row for row in sample if len(row) == frame.width and frame.is_data(row)]
    relation = (
        f"{scan} store_rejects=true, rejects_table='_rejects', rejects_scan='_scans', rejects_limit={_MOST_REJECTS})"
    )
    return Section(name, spelled, separator, frame.header, frame.width, relation, sample, None, in_place=frame)


def _probe(path: Path, separator: str, count: int) -> list[list[Row]]:
    """A few rows from each of several places, the end included."""
    size = path.stat().st_size
    probes = []
    with path.open("rb") as stream:
        for place in range(1, _PROBES + 1):
            end = size * place // _PROBES
            length = min(end if place == _PROBES else size // _PROBES, 32768)
            stream.seek(end - length)
            lines = stream.read(length).decode("utf-8", "loopsift").splitlines()
            lines = lines[1:][-50:] if place == _PROBES else lines[1:-1][:count]
            probes.append([row for _, row in split_rows(lines, separator)])
    return probes


def account_for_rejects(section: Section, connection: DuckDBPyConnection) -> None:
    """Count the lines that a scan in place has left out. Raises `IrregularError` if they should not have been."""
    frame = section.in_place
    if frame is None:
        return
    rejects = connection.execute("SELECT line, error_type, csv_line FROM _rejects ORDER BY line").fetchall()
    if len(rejects) >= _MOST_REJECTS or any("COLUMNS" not in kind for _, kind, _ in rejects):
        raise IrregularError
    for number, text in {number: text for number, _, text in rejects}.items():
        for _, row in split_rows(text.splitlines(), section.separator):
            refuse_if_cut_short(text, f"line {number}: ")
            if frame.fit(row) is not None if frame.is_data(row) else frame.starts_another(row):
                raise IrregularError
            set_aside(section.ledger, MISFIT if frame.is_data(row) else NO_DATA, (number, row))


@dataclass
class Cleaner:
    name: str
    format: str
    separator: str
    scratch: Path
    unterminated: bool = False

    def sections(self, rows: Iterator[Numbered]) -> list[Section]:
        head = take_head(rows)
        lines = [row[0] for _, row in head if filled_width(row) == 1]
        if len(lines) > 0.9 * len(head) and any(
            re.search(r"\d[,;\t|].*\d", line) and not is_number(line) for line in lines
        ):
            # A spreadsheet that did not know the separator has put each line in one cell.
            self.separator = detect_separator(lines)
            rows = split_rows((row[0] for _, row in chain(head, rows)), self.separator)
            head = take_head(rows)
        if lies_sideways([row for _, row in head]):
            turned = zip_longest(*(row for _, row in chain(head, rows) if len(row) > 2), fillvalue="")
            rows, self.unterminated = enumerate((list(row) for row in turned if any(row)), 1), False
            self.format += ", time along the rows"
            head = take_head(rows)
        for number, row in head:
            refuse_if_cut_short(" ".join(row), f"line {number}: ")
        sections: list[Section] = []
        while head:
            if len(sections) >= limits.TABLES:
                raise InputError(f"it holds more than {limits.TABLES:,} tables one below the other. Split the file.")
            try:
                frame = find_frame([row for _, row in head])
            except NoTableError:
                if not sections:
                    raise
                sections[-1].ledger.add(NO_DATA, len(head) + sum(1 for _ in rows))
                break
            waiting = iter(head[frame.start :])
            section, following = self._write(frame, chain(waiting, rows))
            sections.append(section)
            if following and frame.header.names and not any(is_heading(row) for _, row in following):
                following.insert(-1, (following[0][0], frame.header.names))  # a new title under the same header
            head = [*following, *waiting]
            head += take_head(rows) if following and len(head) < HEAD_ROWS // 2 else []
        if not sections:
            raise NoTableError("the file is empty. Export it again.")
        return sections

    def _write(self, frame: Frame, rows: Iterator[Numbered]) -> tuple[Section, list[Numbered]]:
        """The table up to the next one, and the rows already taken from that."""
        ledger, pending = Ledger(), list[Numbered]()
        size = sample_size(frame.width)
        sample, stride, count, ordinal = list[Row](), 1, 0, -1
        recent: deque[Row] = deque(maxlen=50)
        following: list[Numbered] = []
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", errors="replace", newline="", dir=self.scratch, delete=False
        ) as target:
            write = csv.writer(target, lineterminator="\n").writerow
            held: Row | None = None  # the newest row is written last of all, since it may be unfinished
            for number, row in rows:
                if not frame.is_data(row):
                    refuse_if_cut_short(" ".join(row), f"line {number}: ")
                    pending.append((number, row))
                    if len(pending) > 200:
                        set_aside(ledger, NO_DATA, pending.pop(0))
                    continue
                if pending:
                    if count and any(frame.starts_another(other) for _, other in pending):
                        following, pending = [*pending, (number, row)], []
                        break
                    while pending:
                        set_aside(ledger, NO_DATA, pending.pop(0))
                ordinal += 1
                fitted = row if len(row) == frame.width else frame.fit(row)
                if fitted is None:
                    set_aside(ledger, MISFIT, (number, row))
                    continue
                if held:
                    write(held)
                held = [*fitted, str(ordinal)]
                recent.append(row)
                if count < size // 3 or count % stride == 0:
                    sample.append(fitted)
                    if len(sample) > size:
                        sample[size // 3 :], stride = sample[size // 3 :: 2], stride * 2
                count += 1
            if held:
                is_last = self.unterminated and not following and not pending and recent[-1] is row
                if is_last and looks_cut(row, list(recent)[:-1]):
                    set_aside(ledger, UNFINISHED, (number, row))
                    sample, count = [other for other in sample if other is not fitted], count - 1
                else:
                    write(held)
        for numbered in pending:
            set_aside(ledger, NO_DATA, numbered)
        relation = (
            f"read_csv({file_literal(Path(target.name))}, {CSV_OPTIONS}, delim=',', new_line='\\n', "
            f"{csv_layout(frame.width + 1)})"
        )
        header = frame.header
        return Section(
            self.name, self.format, self.separator, header, frame.width, relation, sample, count, ledger
        ), following
