"""From a file to the sheets in it: archives, workbooks, Parquet, saved JSON replies and plain text."""

from __future__ import annotations

import bz2
import gzip
import json
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path, PurePosixPath
from typing import IO, Any

from data.errors import InputError
from data.readers import limits
from data.readers.cells import Row, tidy
from data.readers.text import TextFile
from data.vocabulary import Word, read_label

NAMES_MARK = "(Tagname)"  # in the name of a file that only names the tags of another

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SUFFIXES = frozenset((".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".asc", ".json", ".parquet", *_WORKBOOKS))
_ARCHIVES = frozenset((".zip", ".gz", ".bz2", ".xz"))
_STREAMS: tuple[tuple[bytes, Callable[[Path], Any]], ...] = (
    (b"\x1f\x8b", gzip.open),
    (b"BZh", bz2.open),
    (b"\xfd7zXZ", lzma.open),
)
_DAMAGED = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_DEEPEST = 3  # archives within archives


@dataclass(frozen=True)
class Grid:
    """Cells that need no splitting."""

    rows: list[Row]
    format: str


@dataclass(frozen=True)
class ParquetFile:
    path: Path


@dataclass(frozen=True)
class Sheet:
    name: str  # of the sheet, member or file, without a suffix
    content: TextFile | Grid | ParquetFile


def is_export(path: Path) -> bool:
    """Whether a file in a folder is meant to be read: not hidden, no spreadsheet's lock file, and of a known kind."""
    return _is_known(path) and NAMES_MARK not in path.name


def _is_known(path: Path) -> bool:
    return not path.name.startswith((".", "~$")) and path.suffix.lower() in _SUFFIXES | _ARCHIVES


def unpack(path: Path, scratch: Path, *, encoding: str | None = None, sheet: str | None = None) -> list[Sheet]:
    """The file's sheets, told by its content and not by its name. What is packed is unpacked into `scratch`."""
    if path.is_dir():
        raise InputError("this is a folder. Name one file in it.")
    if not path.exists():
        raise InputError("there is no such file. Check the path.")
    if not path.stat().st_size:
        raise InputError("the file is empty. Export it again.")
    budget = min(limits.UNPACKED_BYTES, max(path.stat().st_size * limits.PACKING_RATIO, 1 << 26))
    return list(_Unpacker(scratch, encoding, sheet, budget).sheets(path, path.name, 0))


@dataclass
class _Unpacker:
    scratch: Path
    encoding: str | None
    sheet: str | None
    budget: int  # bytes that may still be unpacked

    def sheets(self, path: Path, name: str, depth: int) -> Iterator[Sheet]:
        while (suffix := PurePosixPath(name).suffix).lower() in _SUFFIXES | _ARCHIVES:
            name = name.removesuffix(suffix)
        with path.open("rb") as stream:
            magic = stream.read(8)
        opener = next((opener for start, opener in _STREAMS if magic.startswith(start)), None)
        if (opener or magic.startswith(b"PK")) and depth >= _DEEPEST:
            raise InputError("archives are packed within archives. Unpack the file first.")
        if magic.startswith(b"PAR1"):
            yield Sheet(name, ParquetFile(path))
        elif magic.startswith(b"\xd0\xcf\x11\xe0"):
            yield from self._workbook(path, name)
        elif opener or magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            try:
                if opener:
                    with opener(path) as packed:
                        yield from self.sheets(self._copy(packed), name, depth + 1)
                else:
                    yield from self._zip(path, name, depth)
            except _DAMAGED as error:
                raise InputError(f"the archive is damaged or cut short ({error}). Copy or export it again.") from None
        else:
            text = TextFile.open(path, self.encoding)
            rows = json_rows(text)
            yield Sheet(name, text if rows is None else Grid(rows, "JSON"))

    def _zip(self, path: Path, name: str, depth: int) -> Iterator[Sheet]:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if any(member.flag_bits & 1 for member in members):
                raise InputError("the archive needs a password. Unpack it first.")
            if any(member.filename.startswith("xl/") or member.filename == "content.xml" for member in members):
                _check_workbook(archive)
                yield from self._workbook(path, name)
                return
            if len(members) > limits.TABLES:
                raise InputError(f"the archive holds more than {limits.TABLES:,} files. Unpack it and name the folder.")
            for member in members:
                inner = Path(PurePosixPath(member.filename.replace("\\", "/")).name)
                if (len(members) == 1 or _is_known(inner)) and member.file_size:
                    with archive.open(member) as packed:
                        yield from self.sheets(self._copy(packed), inner.name, depth + 1)

    def _copy(self, packed: IO[bytes]) -> Path:
        with tempfile.NamedTemporaryFile(dir=self.scratch, delete=False) as target:
            while block := packed.read(1 << 20):
                self.budget -= len(block)
                if self.budget < 0:
                    raise InputError(
                        f"it unpacks to more than the limit of {limits.UNPACKED_BYTES >> 30} GB, or of "
                        f"{limits.PACKING_RATIO} times its size. Unpack it yourself, or export shorter periods."
                    )
                target.write(block)
        return Path(target.name)

    def _workbook(self, path: Path, name: str) -> list[Sheet]:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        try:
            with path.open("rb") as stream:
                book = CalamineWorkbook.from_filelike(stream)
            titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            chosen = [title for title in titles if self.sheet is None or title.casefold() == self.sheet.casefold()]
            grids = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in chosen}
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in the parser is no Exception
            raise InputError(
                f"the workbook is damaged or has a password ({error}). Save it again, or as CSV."
            ) from None
        if not chosen:
            raise InputError(f"there is no sheet '{self.sheet}'. Pass --sheet with one of: {', '.join(titles)}.")
        return [
            Sheet(
                name if len(titles) == 1 and re.fullmatch(r"[^\W\d]+ ?1?", title) else title,
                Grid([[cell_text(cell) for cell in row] for row in grid], "workbook"),
            )
            for title, grid in grids.items()
        ]


def _check_workbook(archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > limits.IN_MEMORY_BYTES:
        raise InputError(f"the workbook unpacks to more than {limits.IN_MEMORY_BYTES >> 30} GB. Save it as CSV.")
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            with archive.open(name) as stream:
                corner = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,8})"', stream.read(4096))
            if corner:
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(corner[1])))
                if columns * int(corner[2]) > limits.SHEET_CELLS:
                    raise InputError(
                        f"a sheet reaches to cell {corner[1].decode()}{int(corner[2])}, past the limit of "
                        f"{limits.SHEET_CELLS:,} cells. Delete the rows and columns beyond the data, or save it as CSV."
                    )


def cell_text(cell: object) -> str:
    """A typed cell, spelled so that it can be read only one way."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e16:
            return str(int(cell))
        text = repr(cell)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could pass for 1234
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.seconds, 60)
        return f"{cell.days * 24 + minutes // 60}:{minutes % 60:02}:{seconds:02}.{cell.microseconds:06}"
    return tidy(str(cell))


_OPENING = re.compile(r'\ufeff?\s*(\[\s*)?\{\s*"')
_NOT_JSON = re.compile(r"(?<=:)\s*(-?nan(?:\(ind\))?|-?1\.#[A-Z]+\d*)(?=\s*[,}])")  # as IP.21 writes them


def json_rows(file: TextFile) -> list[Row] | None:
    """A header and a row for each object that holds a time. None if the file is not JSON."""
    with file.path.open(encoding=file.encoding, errors="replace") as stream:
        opening = stream.read(200)
        if not _OPENING.match(opening):
            return None
        if file.path.stat().st_size > limits.IN_MEMORY_BYTES // 4:
            raise InputError(f"JSON is limited to {limits.IN_MEMORY_BYTES >> 22} MB. Export CSV or shorter periods.")
        text = _NOT_JSON.sub('"NaN"', (opening + stream.read()).lstrip("\ufeff"))
    try:
        records = [record for document in _documents(text) for record in _records(document, "")]
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: the JSON is damaged or cut short. Export it again.") from None
    except (RecursionError, ValueError):
        raise InputError("the JSON cannot be read. Export CSV instead.") from None
    header = list(dict.fromkeys(key for record in records for key in record))
    if len(header) > limits.COLUMNS:
        raise InputError(f"the JSON has more than the limit of {limits.COLUMNS:,} fields. Export CSV instead.")
    return [header, *([record.get(key, "") for key in header] for record in records)]


def _documents(text: str) -> Iterator[Any]:
    """One document, or one on each line."""
    decoder, space, position = json.JSONDecoder(), re.compile(r"\s*"), 0
    while (gap := space.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        yield document


def _records(node: Any, tag: str) -> Iterator[dict[str, str]]:
    if isinstance(node, list):
        for item in node:
            yield from _records(item, tag)
    elif isinstance(node, dict):
        for key in ("WebException", "Errors", "er"):
            if node.get(key) and "Timestamp" not in node:
                raise InputError(f"the reply holds an error, so it may be cut short: {str(node[key])[:200]}")
        if node.get("continuation"):
            raise InputError("the reply is cut short: it ends with a continuation token. Ask for more values at once.")
        words = {key: read_label(key).bare for key in node}
        nested = [key for key, item in node.items() if isinstance(item, list | dict)]
        names = [str(node[key]) for key in node if words[key] is Word.TAG and key not in nested]
        if any(words[key] is Word.TIME and key not in nested for key in node) and not any(
            isinstance(node[key], list) and key != "Errors" for key in nested
        ):
            record = {"tag": tag} if tag and not names else {}
            record |= {_heading(key, node): _cell(item) for key, item in node.items() if not isinstance(item, list)}
            yield record
        else:
            for key in nested:  # a list is named by its object's name, or else by its own key
                keyed = key if re.search(r"[\d.]", key) else tag
                yield from _records(node[key], names[0] if names else keyed)


def _heading(key: str, node: dict[str, Any]) -> str:
    """IP.21 calls the status `l`, and sends more one-letter fields that are not values."""
    if {"t", "v", "l"} <= node.keys():
        return {"t": "t", "v": "v", "l": "IP_TREND_QSTATUS"}.get(key, "Flags")
    return key


def _cell(item: Any) -> str:
    if isinstance(item, dict):  # a PI digital state; a system state is a fault, whatever it is called
        name = str(item.get("Name") or item.get("Value", ""))
        return f"[{item.get('Value')}] {name}" if item.get("IsSystem") else name
    return "" if item is None else str(item).strip()
