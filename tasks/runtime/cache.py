"""Results as bytes for the warehouse, and digests that tell whether they are what the present code would give."""

from __future__ import annotations

import dataclasses
import enum
import hashlib
import io
import pickle
import zlib
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

_OWN_PACKAGES = ("ident.", "expectations.", "tasks.analysis.", "data.looplist.", "data.journal.")
_ARRAY_PARTS = {"dtype", "ndarray", "_frombuffer", "_reconstruct", "scalar"}


class _ResultsOnly(pickle.Unpickler):
    """Builds only our own dataclasses and enums, and arrays, so that a warehouse from elsewhere cannot run code."""

    def find_class(self, module: str, name: str) -> Any:
        if module.split(".")[0] == "numpy" and name in _ARRAY_PARTS:
            return super().find_class(module, name)
        if module.startswith(_OWN_PACKAGES) and "." not in name:
            found = super().find_class(module, name)
            plain = isinstance(found, type) and (dataclasses.is_dataclass(found) or issubclass(found, enum.Enum))
            if plain and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is not a result")


def pack(result: object) -> bytes:
    return zlib.compress(pickle.dumps(result, protocol=4), level=1)


def unpack(packed: bytes) -> Any:
    return _ResultsOnly(io.BytesIO(zlib.decompress(packed))).load()


_ROOT = Path(__file__).parents[2]
# The source that stored windows and episodes depend on, and that on which only conclusions and pages do.
ANALYSIS_SOURCE = (
    "ident/**/*.py",
    "expectations/*.py",
    "tasks/analysis/*.py",
    "tasks/scan.py",
    "tasks/reports/tables.py",
    "data/modes.py",
    "data/switches.py",
    "data/warehouse/samples.py",
)
REPORT_SOURCE = (
    "tasks/reports/**/*.*",
    "tasks/conclude.py",
    "tasks/neighbours.py",
    "data/looplist/*.py",
    "data/journal/entry.py",
)


def digest(*parts: object) -> str:
    """Of values whose `repr` says all about them."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def release() -> str:
    return metadata.version("loopsift")


@cache
def analysis_version() -> str:
    """Taken from the source itself, so that nobody can change a method and forget to raise a number."""
    return _source_digest(ANALYSIS_SOURCE)


@cache
def report_version() -> str:
    return _source_digest(REPORT_SOURCE)


def source_files(pattern: str) -> list[Path]:
    return [path for path in _ROOT.glob(pattern) if "__pycache__" not in path.parts]


def _source_digest(patterns: tuple[str, ...]) -> str:
    paths = {path for pattern in patterns for path in source_files(pattern)}
    total = hashlib.sha256()
    for path in sorted(paths, key=Path.as_posix):
        total.update(path.read_bytes().replace(b"\r\n", b"\n"))  # git on Windows may have changed the line ends
    return total.hexdigest()[:16]
