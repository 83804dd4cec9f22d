"""The kinds of live source."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from data.errors import InputError
from data.sources.settings import SecretLoader, SourceSettings, from_environment
from data.sources.source import Source

# Imported on demand: each brings a client library that is slow to load, or optional.
_KINDS = {
    "pi": ("data.sources.pi", "PiSource"),
    "opcua": ("data.sources.opcua", "OpcUaSource"),
    "sql": ("data.sources.sql", "SqlSource"),
    "odbc": ("data.sources.odbc", "OdbcSource"),
}


def open_source(table: Mapping[str, Any], secret: SecretLoader | None = None, folder: Path = Path()) -> Source:
    """The source that a [[source]] table describes. Paths in it are relative to `folder`."""
    kind = str(table.get("kind"))
    if kind not in _KINDS:
        raise InputError(f"kind '{kind}' is no kind of source. Give file, {', '.join(_KINDS)}.")
    module, name = _KINDS[kind]
    try:
        source: type[Source] = getattr(import_module(module), name)
    except ModuleNotFoundError as error:
        way_out = f'In loopsift\'s folder, run: pip install ".[{kind}]"'
        raise InputError(f"a source of kind {kind} needs {error.name}. {way_out}") from None
    except ImportError as error:  # such as unixODBC, which pip does not bring
        raise InputError(f"a source of kind {kind} lacks a library of the system ({error}). Install it.") from None
    try:
        return source(SourceSettings(table, source.SETTINGS, secret or from_environment, folder))
    except InputError as error:
        raise InputError(f"source {table.get('name', kind)}: {error}") from None
