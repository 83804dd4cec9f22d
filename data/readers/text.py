"""From bytes to rows of cells: encoding, line ends, separator and quotes."""

from __future__ import annotations

import codecs
import csv
import re
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import TextIO

from data.errors import InputError
from data.readers import limits
from data.readers.cells import CellKind, Row, kind_of, tidy

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", "  ": "aligned columns", " ": "spaces"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PROBE_BYTES = 1 << 16
_QUOTED_LINES = 8  # a quote still open after so many lines is a stray character, and must not swallow the file
_RULER = re.compile(r" *[-=]{2,}( +[-=]+)+\s*")
_GUARDED = re.compile(r"""'(.*)'|="(.*)"|'([-\d].*)""")  # as SQL clients quote, and as text is kept from spreadsheets
_SPACED_CELL = re.compile(
    r'"(?:[^"]|"")*"(?!\S)'
    r"|(?:(?:\d{1,4}[-/.]\w{1,4}[-/.]\d{1,4}|\d\d? [A-Za-z]{3,9} \d{4}|[A-Z][a-z]{2} +\d\d?,? \d{4}) +)?"
    r"\d\d?:\d\d\S*(?: [AaPp][Mm]\b)?(?: [+-]\d\d:\d\d\b| UTC\b)?"
    r"|\S+(?: [(\[][^()\[\]]*[)\]](?!\S))?"
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """A file that is UTF-8 but for a late degree sign is still read."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("loopsift", _as_windows_1252)


def detect_encoding(head: bytes, option: str | None) -> tuple[str, str | None]:
    """The encoding, and a note where it is a guess."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, None
    if option:
        return codecs.lookup(option).name, None
    even, odd = head[0:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > len(head[:4096]) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le", None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", head[:4096])) > max(len(head[:4096]) / 30, 2):
        raise InputError("this is not a table: it holds binary data. Export it as CSV, Excel or Parquet.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        damaged = head.decode("utf-8", "replace")
        if len(re.findall("[^\0-\x7f\ufffd]", damaged)) >= damaged.count("\ufffd"):
            return "utf-8", None  # but for a stray byte
        encoding = _guess_code_page(head)
        return encoding, f"The text is not UTF-8 and was read as {encoding}. If names look wrong, pass --encoding."
    return "utf-8", None


def _guess_code_page(head: bytes) -> str:
    words = re.findall(rb"[\x80-\xff][^\r\n,;\t]*", head)
    if not any(re.search(rb"[\x80-\xff]{4}", word) for word in words):  # Western text has no such runs
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=["gb18030", "cp932", "cp949", "big5", "cp1251"]).best()
    return best.encoding if best else "cp1252"


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    note: str | None

    @classmethod
    def open(cls, path: Path, encoding: str | None) -> TextFile:
        with path.open("rb") as stream:
            return cls(path, *detect_encoding(stream.read(_PROBE_BYTES), encoding))

    def _stream(self) -> TextIO:
        return self.path.open(encoding=self.encoding, errors="loopsift" if self.encoding == "utf-8" else "replace")

    def as_utf8(self, scratch: Path) -> TextFile:
        """This file, or a copy in the only encoding that DuckDB reads at full speed."""
        if self.encoding == "utf-8":
            return self
        with self._stream() as source, tempfile.NamedTemporaryFile(dir=scratch, delete=False) as target:
            while block := source.read(1 << 20):
                target.write(block.encode(errors="replace"))
        return TextFile(Path(target.name), "utf-8", self.note)

    def lines(self) -> Iterator[str]:
        """Lines with their ends, each of which is read as a newline."""
        with self._stream() as stream:
            while line := stream.readline(limits.LINE_CHARACTERS + 1):
                if len(line) > limits.LINE_CHARACTERS:
                    raise InputError(
                        f"a line is longer than the limit of {limits.LINE_CHARACTERS:,} characters. "
                        "Export a row per timestamp."
                    )
                yield line


def split_rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Each row that is not blank, with the number of its first line."""
    source = enumerate(lines, 1)
    ahead: deque[tuple[int, str]] = deque()
    spaced = separator.startswith(" ")
    starts: list[int | None] = []
    while item := (ahead.popleft() if ahead else next(source, None)):
        number, line = item
        plain = line.isascii() and "\0" not in line and "\x1a" not in line
        line = line.lstrip("\ufeff")
        if separator == ";" and line.endswith(",\n"):  # padding by a spreadsheet that expected commas
            line = line.rstrip(",\n") + "\n"
        if spaced:
            ahead.extend(islice(source, 1))
            if ahead and _RULER.fullmatch(ahead[0][1]):  # it shows where each column begins, blank cells or not
                starts = [0, *[dashes.start() for dashes in re.finditer(r"\S+", ahead[0][1])][1:], None]
            cells = [line[a:b] for a, b in pairwise(starts)] or _split_spaced(line, separator)
        elif '"' not in line:
            cells = line.split(separator)
        else:
            cells = _split_quoted(line, separator) or []
            if not cells:
                ahead.extend(islice(source, _QUOTED_LINES - len(ahead)))
                cells = _join_lines(line, ahead, separator)
        row = list(map(str.strip if plain else tidy, cells))
        if "'" in line or '="' in line:
            row = [match[match.lastindex or 0] if (match := _GUARDED.fullmatch(cell)) else cell for cell in row]
        if any(row):
            yield number, row


def _split_spaced(line: str, separator: str) -> Row:
    cells = re.split(r"\s{2,}|\t", line.strip()) if separator == "  " else _SPACED_CELL.findall(line)
    return [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in cells]


def _split_quoted(text: str, separator: str) -> Row | None:
    """None while a quoted cell is still open."""
    try:
        rows = list(islice(csv.reader([text.rstrip("\n") + "\n", "\n"], delimiter=separator, skipinitialspace=True), 2))
    except csv.Error:
        return text.split(separator)
    return rows[0] if len(rows) == 2 else None


def _join_lines(line: str, ahead: deque[tuple[int, str]], separator: str) -> Row:
    """A row with a line break inside a quoted cell, taking the further lines from `ahead`."""
    text = line
    closing = re.compile(rf'(?:[^"]|"")*"\s*(?:{re.escape(separator)}|$)')
    for count, (_, more) in enumerate(ahead, 1):
        if '"' in more.replace('""', "") and not closing.match(more):
            break
        text += more
        if cells := _split_quoted(text, separator):
            for _ in range(count):
                ahead.popleft()
            return cells
    return line.replace('"', "").split(separator)


def typed_share(rows: Sequence[Row]) -> float:
    """How much of the text lies in cells that are numbers or times."""
    return sum(
        len(cell) for row in rows if len(row) > 1 for cell in row if kind_of(cell) in (CellKind.NUMBER, CellKind.TIME)
    )


def detect_separator(lines: Sequence[str], score: Callable[[Sequence[Row]], float] = typed_share) -> str:
    """The separator that cuts the lines into the best rows."""
    lines = [line[:2000] for line in lines if line.strip()]
    lines = lines[:10] + lines[10 :: max(1, len(lines) // 50)]
    scores = {
        separator: score([row for _, row in split_rows(lines, separator)]) * (0.8 if separator == " " else 1)
        for separator in SEPARATORS
        if any(separator in line for line in lines)
    }
    if "  " in scores:  # wider gaps are trusted only where single spaces separate no further numbers
        scores["  "] *= 0.85
    return max(scores, key=lambda separator: scores[separator], default=",")
