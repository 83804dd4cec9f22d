"""Proposed loops as CSV: a new list, or further rows for one that people have edited."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from data.errors import InputError
from data.looplist.loop import Loop
from data.looplist.match import match_tags
from data.looplist.table import read_loop_list, text_layout
from data.readers.containers import unpack
from data.readers.handwritten import PlainText, csv_line
from data.readers.text import TextFile

_WRITTEN = ("loop", "area", "description", "unit", "pv", "sp", "op", "mode")
_COLUMNS = (*_WRITTEN, "pv_min", "pv_max", "op_min", "op_max", "gain", "ti_s", "td_s", "action", "type", "slaves")


def format_loop_list(loops: Iterable[Loop]) -> str:
    """With empty columns for the ranges and settings that only the user knows."""
    return "".join(line + "\n" for line in (",".join(_COLUMNS), *_lines(loops, _COLUMNS, ",")))


def write_loop_list(path: Path, loops: Sequence[Loop]) -> int:
    """Gives how many loops were added. A list that exists keeps every byte, and gains those that it lacks."""
    partial = path.with_name(f".{path.name}.part")
    try:
        if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
            raise InputError(f"--output {path}: only a CSV list can be written. Name a .csv file.")
        if path.exists() and path.stat().st_size:
            loops = _unlisted(path, loops)
            content = _extended(path, loops)
        else:
            content = format_loop_list(loops).encode("utf-8-sig")  # so that Excel reads it as UTF-8
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"--output {path}: cannot be written ({error.strerror}). Close it, or name another.") from None
    return len(loops)


def _unlisted(path: Path, loops: Sequence[Loop]) -> list[Loop]:
    """A loop that was renamed in the list is still known by its tags."""
    listed = read_loop_list(path)
    if listed.problems:
        raise InputError(f"{listed.problems[0]} Nothing was added, since that row may be one of the proposed loops.")
    matched, _ = match_tags(listed.loops, (tag for loop in loops for tag in loop.tags))
    names, outputs = {loop.name.casefold() for loop in listed.loops}, {loop.op for loop in matched}
    return [loop for loop in loops if loop.name.casefold() not in names and loop.op not in outputs]


def _extended(path: Path, loops: Sequence[Loop]) -> bytes:
    with tempfile.TemporaryDirectory(prefix="loopsift-", ignore_cleanup_errors=True) as scratch:
        file = unpack(path, Path(scratch))[0].content
        if not isinstance(file, TextFile) or file.path != path or len((layout := text_layout(file))[0]) != 1:
            raise InputError(f"--output {path}: it is no plain CSV, so it cannot be added to. Name another file.")
    separator, headings = layout
    try:
        before = PlainText.of(file)
        return before.encoded(before.text, _lines(loops, [each.column if each else "" for each in headings], separator))
    except InputError as error:
        raise InputError(f"--output {path}: {error}") from None


def _lines(loops: Iterable[Loop], columns: Sequence[str], separator: str) -> list[str]:
    lines = []
    for loop in loops:
        known = {column: getattr(loop, "name" if column == "loop" else column) or "" for column in _WRITTEN}
        known |= {"type": loop.facts.type or "", "slaves": "; ".join(loop.facts.slaves)}
        lines.append(csv_line((known.get(column, "") for column in columns), separator))
    return lines
