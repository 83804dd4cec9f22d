"""Writes a loop list, and tags in four of the historians' layouts. A tag's key is its name and its role."""

from __future__ import annotations

import csv
import gzip
from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import zip_longest
from pathlib import Path

import duckdb
import numpy as np

from data.looplist.loop import Loop
from ident.arrays import Floats
from ident.signals.record import Samples
from ident.tuning.forms import from_pid, parse_form

Tags = Mapping[tuple[str, str], Samples]

MODE_WORDS = ("MAN", "AUTO", "CAS")
DELTAV_CODES = np.array([8.0, 16.0, 32.0])


def write_loop_list(path: Path, loops: Sequence[Loop]) -> None:
    """With each controller's settings as they would be typed into it."""
    rows = [_row(loop) for loop in loops]
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(column for row in rows for column in row)))
        writer.writeheader()
        writer.writerows(rows)


def _row(loop: Loop) -> dict[str, object]:
    facts, plain = loop.facts, ("area", "description", "unit", "pv", "sp", "op", "mode", "modes")
    row = {"loop": loop.name} | {column: getattr(loop, column) for column in plain}
    for role, scale in (("pv", facts.pv_range), ("op", facts.op_range)):
        if scale:
            row |= {f"{role}_min": scale.low, f"{role}_max": scale.high}
    row |= {"surge": "yes" if facts.surge else "", "priority": facts.priority, "form": facts.form}
    if facts.controller:
        typed = from_pid(facts.controller, parse_form(facts.form), facts.pv_range, facts.op_range)
        numbers = {"p": typed.proportional, "i": typed.integral or 0, "d": typed.derivative}
        row |= {column: f"{number:.4g}" for column, number in numbers.items()} | {"action": typed.action}
    return row


def _stamps(time: Floats, offset: timedelta = timedelta()) -> list[str]:
    milliseconds = np.round((time + offset.total_seconds()) * 1000).astype("datetime64[ms]")
    return list(np.datetime_as_string(milliseconds, "ms" if (time % 1).any() else "s").tolist())


def _texts(samples: Samples, role: str, bad: str) -> list[str]:
    if role == "mode":
        return [MODE_WORDS[code] for code in samples.value.astype(int).tolist()]
    return [bad if text == "nan" else text for text in map(repr, samples.value.tolist())]


def write_long(path: Path, tags: Tags) -> None:
    """Gzipped rows of tag, UTC time and value, with a system state in place of a bad value."""
    lines = ["Tag,Timestamp,Value"]
    for (name, role), samples in tags.items():
        rows = zip(_stamps(samples.time), _texts(samples, role, "I/O Timeout"), strict=True)
        lines += [f"{name},{stamp}Z,{value}" for stamp, value in rows]
    path.write_bytes(gzip.compress("\n".join([*lines, ""]).encode(), compresslevel=1, mtime=0))


def write_wide(path: Path, tags: Tags, offset: timedelta) -> None:
    """A column for each tag on one grid, as a European spreadsheet saves it: local time, semicolons, decimal commas."""
    stamps = _stamps(next(iter(tags.values())).time, offset)
    columns = [_texts(samples, role, "Bad") for (_, role), samples in tags.items()]
    lines = [";".join(["Time", *(name for name, _ in tags)])]
    for stamp, *row in zip(stamps, *columns, strict=True):
        lines.append(f"{stamp[8:10]}.{stamp[5:7]}.{stamp[:4]} {stamp[11:]};" + ";".join(row).replace(".", ","))
    path.write_bytes("\r\n".join([*lines, ""]).encode("utf-8-sig"))


def write_pairs(path: Path, tags: Tags, offset: timedelta) -> None:
    """A time and a value column for each tag, of unequal lengths, in local time and separated by tabs."""
    columns = []
    for (name, role), samples in tags.items():
        columns.append([f"{name} Time", *(stamp.replace("T", " ") for stamp in _stamps(samples.time, offset))])
        columns.append([f"{name} Value", *_texts(samples, role, "Bad")])
    path.write_bytes("".join("\t".join(row) + "\n" for row in zip_longest(*columns, fillvalue="")).encode())


def write_parquet(path: Path, tags: Tags) -> None:
    """Rows of tag, time, value and OPC quality, with modes as DeltaV's codes."""
    values = [DELTAV_CODES[s.value.astype(int)] if role == "mode" else s.value for (_, role), s in tags.items()]
    rows = {
        "number": np.repeat(np.arange(1, len(tags) + 1), [len(value) for value in values]),
        "seconds": np.concatenate([samples.time for samples in tags.values()]),
        "reading": np.nan_to_num(np.concatenate(values)),
        "good": np.isfinite(np.concatenate(values)),
    }
    query = """
        SELECT list_extract($names, number) AS TagName, to_timestamp(seconds) AS Timestamp, reading AS Value,
               if(good, 192, 0) AS OPCQuality
        FROM rows
    """
    with duckdb.connect() as connection:
        connection.register("rows", rows)
        connection.sql(query, params={"names": [name for name, _ in tags]}).write_parquet(str(path))
