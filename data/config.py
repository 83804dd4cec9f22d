"""A workspace's loopsift.toml."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from data.errors import InputError, refuse_unknown
from data.readers.options import OPTION_NAMES, ReadOptions
from data.timezones import parse_zone

# For one step of one loop's analysis, which takes seconds. The first on a new install also compiles.
DEFAULT_TIMEOUT = 600.0
_KINDS: dict[str, tuple[tuple[type, ...], str]] = {
    "timezone": ((str,), 'a time zone in quotes, such as "Europe/Berlin"'),
    "loops": ((str,), "the loop list's path in quotes"),
    "workers": ((int,), "a whole number above zero"),
    "timeout_s": ((int, float), "seconds, above zero"),
    "source": ((list,), "one table for each source, each headed [[source]]"),
}


@dataclass(frozen=True)
class FileSource:
    pattern: str  # a file, a folder or a glob
    options: ReadOptions = field(default_factory=ReadOptions)


@dataclass(frozen=True)
class LiveSource:
    settings: Mapping[str, Any]  # as `data.sources.registry.open_source` takes them
    tags: tuple[str, ...] = ("*",)  # which of the loop list's tags it has; * stands for any text

    def holds(self, tag: str) -> bool:
        # Brackets are common in tags, so they are no wildcard here.
        return any(fnmatchcase(tag.casefold(), pattern.casefold().replace("[", "[[]")) for pattern in self.tags)


@dataclass(frozen=True)
class Config:
    timezone: str | None = None
    loops: Path | None = None
    workers: int | None = None
    timeout: float = DEFAULT_TIMEOUT
    files: tuple[FileSource, ...] = ()
    live: tuple[LiveSource, ...] = ()


def read_config(path: Path) -> Config:
    """The defaults, if there is no such file. Paths in it are relative to its folder."""
    if not path.is_file():
        return Config()
    try:
        return _config(_parse(path), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        # Text that is pasted from a web page or a mail has no-break spaces. One that is meant is written \u00a0.
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).") from None
    except UnicodeError:
        raise InputError("is not UTF-8. Save it again with that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"is not valid TOML: {error}. Put text in quotes, and Windows paths in single ones: 'D:\\exports'."
        ) from None


def _config(settings: dict[str, Any], folder: Path) -> Config:
    refuse_unknown(settings, _KINDS)
    for key, value in settings.items():
        kinds, wanted = _KINDS[key]
        if type(value) not in kinds or (isinstance(value, int | float) and not 0 < value < math.inf):
            raise InputError(f"{key} cannot be used as it is written. Give {wanted}.")
    if zone := settings.get("timezone"):
        parse_zone(zone)
    files, live = [], []
    for number, source in enumerate(settings.get("source", []), 1):
        try:
            if not isinstance(source, dict):
                raise InputError(f"is not a table. Give {_KINDS['source'][1]}.")
            source = {"timezone": zone} | source if zone else source
            if source.get("kind", "file") == "file":
                files.append(_file_source(source, folder))
            else:
                live.append(_live_source(source))
        except InputError as error:
            raise InputError(f"source {number}: {error}") from None
    return Config(
        timezone=zone,
        loops=_beside(folder, settings["loops"]) if "loops" in settings else None,
        workers=settings.get("workers"),
        timeout=float(settings.get("timeout_s", DEFAULT_TIMEOUT)),
        files=tuple(files),
        live=tuple(live),
    )


def _file_source(source: dict[str, Any], folder: Path) -> FileSource:
    refuse_unknown((key.replace("-", "_") for key in source), ("path", "kind", *OPTION_NAMES))
    if not isinstance(source.get("path"), str):
        raise InputError("needs path = a file, folder or glob in quotes, or the kind of a live source.")
    return FileSource(str(_beside(folder, source["path"])), ReadOptions.from_settings(source))


def _live_source(source: dict[str, Any]) -> LiveSource:
    tags = source.get("tags", "*")
    patterns = tags if isinstance(tags, list) else [tags]
    if not patterns or not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError('tags cannot be used as it is written. Give patterns such as ["U1*", "U2*"].')
    return LiveSource({key: value for key, value in source.items() if key != "tags"}, tuple(patterns))


def _beside(folder: Path, path: str) -> Path:
    if not path.isprintable():
        raise InputError(f"the path {path!r} holds a control character. Put Windows paths in single quotes.")
    return folder / Path(path).expanduser()
