"""One more row for a journal that people have edited. Every byte of theirs stays."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Mapping
from pathlib import Path

from data.errors import InputError
from data.journal.reading import journal_table
from data.journal.row import COLUMNS, NUMBERS, journal_heading
from data.looplist.headings import Heading
from data.readers.containers import unpack
from data.readers.handwritten import PlainText, csv_line
from data.readers.text import TextFile


def add_row(path: Path, cells: Mapping[str, str]) -> None:
    """`cells` go by column, and the header gains those that it lacks. Hold the journal's lock."""
    cells = {column: cell for column, cell in cells.items() if cell}
    try:
        before = path.read_bytes() if path.exists() else b""
        after = _extended(path, cells) if before else None
        if after is None:
            header = [*COLUMNS, *(column for column in cells if column not in COLUMNS)]
            lines = (csv_line(row, ",") + "\n" for row in (header, [cells.get(column, "") for column in header]))
            after = "".join(lines).encode("utf-8-sig")  # so that Excel reads it as UTF-8
        _store(path, before, after)
    except InputError as error:
        raise InputError(f"{path}: {error} Nothing was added.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Close it in Excel, and try again.") from None


def _extended(path: Path, cells: Mapping[str, str]) -> bytes | None:
    with tempfile.TemporaryDirectory(prefix="loopsift-", ignore_cleanup_errors=True) as scratch:
        sheets = unpack(path, Path(scratch))
        table, file = journal_table(sheets), sheets[0].content
    if table is None:
        return None
    if not isinstance(file, TextFile) or file.path != path or table.separator not in tuple(",;\t|"):
        raise InputError("it is no plain CSV. Save it as CSV, or add the row in your spreadsheet.")
    text, columns, separator = PlainText.of(file), table.columns, table.separator
    if len(columns.get("time", ())) > 1 and "time" in cells:  # a date, and the time of day
        cells = dict(cells)
        cells["time"], _, cells["clock"] = cells["time"].partition("T")
        columns |= {"clock": columns["time"][1:]}
    added = [column for column in cells if column not in columns]
    # A row that is longer than the header must not run into the new columns.
    width = max(len(row) for row in (table.header, *(row for _, row in table.body))) if added else len(table.header)
    row = [""] * width + [cells[column] for column in added]
    for column in cells.keys() - added:
        index = columns[column][0]
        if column in NUMBERS and journal_heading(table.header[index]) != Heading(column):
            raise InputError(f"its column '{table.header[index]}' has another unit. Add the row in your spreadsheet.")
        row[index] = cells[column]
    lines = io.StringIO(text.text, newline="").readlines()
    if added:
        header = lines[table.header_line - 1].rstrip("\r\n")
        more = separator * (width - len(table.header) + 1) + separator.join(added)
        lines[table.header_line - 1] = header + more + lines[table.header_line - 1][len(header) :]
    return text.encoded("".join(lines), [csv_line(row, separator)])


def _store(path: Path, before: bytes, after: bytes) -> None:
    """Appends where it can, which keeps the file's rights and cannot undo what another program has just saved."""
    if after.startswith(before):
        with path.open("ab") as stream:
            stream.write(after[len(before) :])
        return
    partial = path.with_name(f".{path.name}.part")
    try:
        partial.write_bytes(after)
        partial.chmod(path.stat().st_mode)
        if path.read_bytes() != before:
            raise InputError("another program has just changed it. Try again.")
        partial.replace(path.resolve())
    finally:
        partial.unlink(missing_ok=True)
