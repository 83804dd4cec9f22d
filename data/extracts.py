"""Finding the files that a source names."""

from __future__ import annotations

import glob
from collections.abc import Callable
from pathlib import Path

from data.errors import InputError
from data.readers.read import is_export


def find_extracts(pattern: str, *, required: bool, skip: Callable[[Path], bool] = lambda path: False) -> list[Path]:
    """A file itself, or the exports in a folder and below it, or those that a glob matches.

    Windows shells leave globs to the program. Unless `required`, finding none is no error: a folder may fill later.
    """
    named = Path(pattern).expanduser()
    try:
        if not named.exists() and not glob.has_magic(pattern):
            raise InputError(f"{pattern}: no such file or folder. Check the path.")
        matches = [named] if named.exists() else _matches(named)
        found = [path for match in matches for path in (_exports_below(match) if match.is_dir() else [match])]
    except OSError as error:
        raise InputError(f"{pattern}: cannot be listed ({error.strerror}). Check the path and its rights.") from None
    paths = sorted({path.resolve() for path in found if not skip(path.resolve())})
    if required and not paths:
        raise InputError(f"{pattern}: holds no export. Name CSV, text, Excel or Parquet files.")
    return paths


def _matches(pattern: Path) -> list[Path]:
    # Folders that exist are taken as they are spelled, though their names may hold brackets.
    base = next(parent for parent in pattern.parents if parent.is_dir() or parent == pattern.parents[-1])
    return [path for path in base.glob(str(pattern.relative_to(base))) if not path.name.startswith((".", "~$"))]


def _exports_below(folder: Path) -> list[Path]:
    visible = (path for path in folder.rglob("*") if not any(p.startswith(".") for p in path.relative_to(folder).parts))
    return [path for path in visible if path.is_file() and is_export(path)]


def as_text(name: str) -> str:
    r"""A file's name that can be stored and printed. Unpacking a Windows archive can leave bytes that are no UTF-8.

    >>> print(as_text("S\udcfcd.csv"))
    S\xfcd.csv
    """
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")
