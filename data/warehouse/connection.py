"""Opening the warehouse, and the few ways in which the other modules talk to it."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from data.disk import is_disk_full
from data.warehouse import schema
from data.workspace import Workspace, WorkspaceBusyError, WorkspaceError

MEMORY_LIMIT = "1GB"  # DuckDB spills to disk beyond it; its own default is 80% of the machine
PATIENCE = 5.0  # seconds to wait for a warehouse that a virus scanner or `loopsift status` has open
LOOPS_AT_ONCE = 16  # all that is stored of them is in memory together
_HELD = re.compile(r"set lock|used by another process|already open", re.IGNORECASE)
STORAGE_VERSION = "v2.0.0"  # of the file, so that a newer DuckDB leaves it readable by the one that wrote it

Row = Mapping[str, object]
T = TypeVar("T")


class Warehouse:
    """A connection whose instants go in and out as seconds since 1970: write `instant(?)` and `epoch(column)`."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection
        self._types: dict[str, dict[str, str]] = {}
        connection.execute("CREATE TEMP MACRO instant(seconds) AS make_timestamp(round(seconds::DOUBLE * 1e6)::BIGINT)")

    def execute(self, sql: str, *parameters: object) -> None:
        self.connection.execute(sql, parameters)

    def rows(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        return self.connection.execute(sql, parameters).fetchall()

    def value(self, sql: str, *parameters: object) -> Any:
        rows = self.rows(sql, *parameters)
        return rows[0][0] if rows else None

    def by_loop(self, sql: str, loops: Sequence[str], *parameters: object) -> dict[str, list[tuple[Any, ...]]]:
        """Rows under their first column, which is the loop. In `sql`, CHOSEN tests whether `loop` is among `loops`."""
        found: dict[str, list[tuple[Any, ...]]] = {loop: [] for loop in loops}
        for loop, *row in self.rows(sql.replace("CHOSEN", "loop IN $1"), list(loops), *parameters):
            found[loop].append(tuple(row))
        return found

    def insert(self, table: str, rows: Sequence[Row]) -> None:
        """All rows in one statement, which is a hundred times faster than one each."""
        if not rows:
            return
        if table not in self._types:
            self._types[table] = {name: kind for name, kind, *_ in self.rows(f"DESCRIBE {table}")}
        types = self._types[table]
        columns = [
            "instant(unnest(?::DOUBLE[]))" if kind == "TIMESTAMP" else f"unnest(?::{kind}[])" for kind in types.values()
        ]
        self.execute(f"INSERT INTO {table} SELECT {', '.join(columns)}", *([row[n] for row in rows] for n in types))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.connection.begin()
        try:
            yield
        except BaseException:
            with suppress(duckdb.Error):  # after a fatal error there is nothing left to roll back
                self.connection.rollback()
            raise
        self.connection.commit()

    def setting(self, name: str) -> bytes | None:
        stored: bytes | None = self.value("SELECT value FROM settings WHERE name = ?", name)
        return stored

    def remember(self, name: str, value: bytes) -> None:
        if self.setting(name) != value:
            self.execute(
                "MERGE INTO settings USING (SELECT ? AS name, ?::BLOB AS value) USING (name) "
                "WHEN MATCHED THEN UPDATE WHEN NOT MATCHED THEN INSERT",
                name,
                value,
            )


def in_groups(loops: Sequence[T]) -> Iterator[Sequence[T]]:
    """A query takes milliseconds however little it finds, so loops are asked for several at a time."""
    return (loops[first : first + LOOPS_AT_ONCE] for first in range(0, len(loops), LOOPS_AT_ONCE))


def connect(path: Path | None, scratch: Path, *, read_only: bool = False) -> duckdb.DuckDBPyConnection:
    """A DuckDB connection, in memory if there is no path, that fetches nothing and stays within its memory."""
    connection = duckdb.connect(
        str(path) if path else ":memory:",
        read_only=read_only,
        config={
            "autoinstall_known_extensions": False,
            "storage_compatibility_version": STORAGE_VERSION,
            "memory_limit": MEMORY_LIMIT,
            "temp_directory": str(scratch / "duckdb"),
        },
    )
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false; SET python_enable_replacements = false")
    return connection


@contextmanager
def open_warehouse(workspace: Workspace, *, read_only: bool = False) -> Iterator[Warehouse]:
    """The warehouse at the present schema. To write, hold the workspace's lock."""
    try:
        if not read_only and not workspace.warehouse.exists():
            _create(workspace)
        with closing(_connect_patiently(workspace, read_only)) as connection:
            version = _version(connection, workspace)
            if not read_only:
                _migrate(connection, version)
            yield Warehouse(connection)
    except (duckdb.Error, OSError) as error:
        if is_disk_full(error):
            raise workspace.cannot_write(error) from error
        raise


def _create(workspace: Workspace) -> None:
    """Built aside and then moved, so that a kill cannot leave a file that is half a warehouse."""
    new = workspace.scratch / workspace.warehouse.name
    with closing(connect(new, workspace.scratch)) as connection:
        connection.execute("CREATE TABLE schema_version AS SELECT 0 AS version")
        _migrate(connection, 0)
        connection.execute("CHECKPOINT")
    new.replace(workspace.warehouse)


def _connect_patiently(workspace: Workspace, read_only: bool) -> duckdb.DuckDBPyConnection:
    deadline = time.monotonic() + (0 if read_only else PATIENCE)
    while True:
        try:
            return connect(workspace.warehouse, workspace.scratch, read_only=read_only)
        except duckdb.Error as error:
            if is_disk_full(error):
                raise
            cause = str(error).splitlines()[0]
            if not _HELD.search(cause):
                raise WorkspaceError(
                    f"{workspace.warehouse}: cannot be opened ({cause}). If a newer loopsift wrote it, upgrade; "
                    "else restore it from a backup, or name another --workspace. It has not been changed."
                ) from error
            if time.monotonic() >= deadline:
                raise WorkspaceBusyError(
                    f"{workspace.warehouse}: another program has it open ({cause.split(' See also')[0]}) "
                    f"Close it there and run again. The tables in {workspace.tables} can be read at any time."
                ) from error
        time.sleep(0.2)


def _version(connection: duckdb.DuckDBPyConnection, workspace: Workspace) -> int:
    try:
        [(version,)] = connection.execute("SELECT version FROM schema_version").fetchall()
    except (duckdb.CatalogException, duckdb.BinderException, ValueError):
        raise WorkspaceError(
            f"{workspace.warehouse}: this is not a loopsift warehouse. Move it away, or name another --workspace."
        ) from None
    if version > len(schema.MIGRATIONS):
        raise WorkspaceError(
            f"{workspace.warehouse}: written by a newer loopsift (schema {version}; this one knows up to "
            f"{len(schema.MIGRATIONS)}). Upgrade loopsift. The warehouse has not been changed."
        )
    return int(version)


def _migrate(connection: duckdb.DuckDBPyConnection, version: int) -> None:
    """All missing steps or none: closing the connection rolls back a step that fails."""
    if steps := schema.MIGRATIONS[version:]:
        connection.begin()
        for step in steps:
            connection.execute(step)
        connection.execute("UPDATE schema_version SET version = ?", [len(schema.MIGRATIONS)])
        connection.commit()
