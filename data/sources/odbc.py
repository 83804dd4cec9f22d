"""A historian behind a plain ODBC driver, for which SQLAlchemy has no dialect. Aspen IP.21 is one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress

import pyodbc  # type: ignore[import-not-found, unused-ignore]

from data.errors import InputError
from data.sources.query import Cells, QuerySource
from data.sources.settings import SourceSettings, is_reference
from data.sources.source import PassingError, PullError, SourceError, TagError
from data.sources.statement import Statement

_ATTRIBUTE = re.compile(r"([^=;]+)=(\{(?:[^}]|\}\})*\}|[^;]*)")
_PLACE = ("dsn", "host", "server", "database")


class OdbcSource(QuerySource):
    SETTINGS = ("connection", "query", "query_before", "user", "password")

    def __init__(self, settings: SourceSettings) -> None:
        super().__init__(settings)
        given = settings.required("connection", "DSN=historian")
        text = settings.secret("connection") if is_reference(given) else given
        attributes = {key.strip().lower(): value for key, value in _ATTRIBUTE.findall(text)}
        if not attributes:
            raise InputError("connection is not understood. Write it like DSN=historian.")
        for password in (attributes[key] for key in ("pwd", "password") if key in attributes):
            if not is_reference(given):
                raise InputError('connection must not hold a password. Give password = "env:NAME".')
            settings.keep_secret(password.strip("{}"))
        self.place = "odbc://" + "/".join(attributes[key] for key in _PLACE if key in attributes)
        login = {"UID": settings.text("user"), "PWD": settings.secret("password")}
        quoted = (f"{key}={_quoted(value)}" for key, value in login.items() if value)
        self._text = ";".join((text.rstrip("; "), *quoted))
        self._connection: pyodbc.Connection | None = None

    def close(self) -> None:
        if self._connection:
            with suppress(pyodbc.Error):  # it may be gone already
                self._connection.close()
        self._connection = None

    def execute(self, statement: Statement, parameters: Mapping[str, object]) -> tuple[list[str], Sequence[Cells]]:
        with self._cursor() as cursor:
            cursor.execute(statement.marked(lambda _: "?"), [parameters[name] for name in statement.parameters])
            return [column[0] for column in cursor.description], [tuple(row) for row in cursor.fetchall()]

    def has_table(self, schema: str | None, name: str) -> bool:
        with self._cursor() as cursor:
            return bool(cursor.tables(table=name, schema=schema).fetchall())

    @contextmanager
    def _cursor(self) -> Iterator[pyodbc.Cursor]:
        try:
            if self._connection is None:
                # Historians' drivers seldom know transactions, and switching autocommit off would ask for one.
                timeout = math.ceil(self.settings.timeout)
                self._connection = pyodbc.connect(self._text, autocommit=True, readonly=True, timeout=timeout)
            with closing(self._connection.cursor()) as cursor:
                yield cursor
        except pyodbc.Error as error:
            raise _explained(error) from None


def _quoted(value: str) -> str:
    return "{" + value.replace("}", "}}") + "}" if re.search(r"[;{}=\s]", value) else value


def _explained(error: pyodbc.Error) -> PullError:
    """By the SQLSTATE, whose classes ODBC lays down."""
    state, cause = str(error.args[0]), " ".join(str(error.args[-1]).split())
    if state.startswith("28"):
        return SourceError(f"the database refuses the login ({cause}). Check the user and the password.")
    if state.startswith(("IM", "01")):
        return SourceError(f"the driver cannot be used ({cause}). Install it, and check the name in connection.")
    if state.startswith(("08", "40", "HYT")):
        return PassingError(f"the connection failed ({cause}). Check connection.")
    return (TagError if state.startswith("22") else SourceError)(f"the query failed ({cause}). Try it in a SQL client.")
