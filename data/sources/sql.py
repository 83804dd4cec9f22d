"""A historian behind SQL: the user's own query, run through SQLAlchemy with the tag and times as bound parameters."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import sqlalchemy
from sqlalchemy import exc

from data.errors import InputError
from data.sources.query import Cells, QuerySource
from data.sources.settings import SourceSettings, is_reference
from data.sources.source import PassingError, PullError, SourceError, TagError
from data.sources.statement import Statement

# A failure to connect comes without a code from most drivers, so only their words tell a refused login from an outage.
_LOGIN = re.compile(r"authentication failed|login failed|access denied|ORA-01017", re.I)


class SqlSource(QuerySource):
    SETTINGS = ("query", "query_before", "password")

    def __init__(self, settings: SourceSettings) -> None:
        self._url = _url(settings)
        super().__init__(settings)
        self.place = f"{self._url.get_backend_name()}://{self._url.host or ''}/{self._url.database or ''}"
        try:
            self._engine = sqlalchemy.create_engine(self._url, hide_parameters=True)
        except (ImportError, exc.ArgumentError, ValueError) as error:
            cause = settings.redact(str(error))
            raise InputError(
                f"the driver for {self._url.drivername} cannot be loaded ({cause}). Install it beside loopsift."
            ) from None

    def close(self) -> None:
        self._engine.dispose()

    def plain_time(self, clock: datetime) -> object:
        return clock.isoformat(" ") if self._engine.name == "sqlite" else clock

    def execute(self, statement: Statement, parameters: Mapping[str, object]) -> tuple[list[str], Sequence[Cells]]:
        # SQLAlchemy would miss :start::timestamptz but for the space, and would take ' :30' for a parameter.
        text = statement.marked(lambda name: f":{name} ", lambda quoted: re.sub(r"(?<![:\w\\]):(?=\w)", r"\\:", quoted))
        with self._connection() as connection:
            result = connection.execute(sqlalchemy.text(text), parameters)
            return list(result.keys()), result.fetchall()

    def has_table(self, schema: str | None, name: str) -> bool:
        with self._connection() as connection:
            return sqlalchemy.inspect(connection).has_table(name, schema)

    @contextmanager
    def _connection(self) -> Iterator[sqlalchemy.Connection]:
        try:
            with self._engine.connect() as connection:  # nothing is ever committed
                if self._engine.name == "sqlite":
                    connection.exec_driver_sql("PRAGMA query_only = ON")
                elif self._engine.name == "postgresql":
                    connection.exec_driver_sql("SET TRANSACTION READ ONLY")
                    connection.exec_driver_sql(f"SET LOCAL statement_timeout = {round(self.settings.timeout * 1000)}")
                    connection.exec_driver_sql(f"SET LOCAL TIME ZONE {self._postgres_zone()}")
                yield connection
        except (exc.SQLAlchemyError, OSError) as error:
            raise _explained(error) from None

    def _postgres_zone(self) -> str:
        """The session's zone decides what a time without one means beside a timestamptz."""
        if isinstance(self.zone, ZoneInfo):
            return f"'{self.zone.key}'"
        return f"{(self.zone.utcoffset(None) or timedelta()) / timedelta(hours=1):g}"


def _url(settings: SourceSettings) -> sqlalchemy.URL:
    text = settings.required("url", "mssql+pyodbc://reader@historian")
    try:
        url = sqlalchemy.make_url(settings.secret("url") if is_reference(text) else text)
    except (exc.ArgumentError, ValueError):
        raise InputError("url is not understood. Write it like postgresql+psycopg://reader@host/database.") from None
    inline = re.findall(r"(?:pwd|password)=([^;&]+)", "&".join(f"{k}={v}" for k, v in url.query.items()), re.I)
    inline += [url.password] if url.password else []
    if inline and not is_reference(text):
        raise InputError('url must not hold a password. Give password = "env:NAME", or the whole url as "env:NAME".')
    for password in inline:
        settings.keep_secret(password)
    if url.get_backend_name() == "sqlite":  # which would create a file that is missing
        path = settings.beside(url.database or "")
        if not path.is_file():
            raise InputError(f"url names {path}, which is no file.")
        return url.set(database=str(path))
    return url.set(password=settings.secret("password") or None)


def _explained(error: Exception) -> PullError:
    """The driver's own words, without the statement and parameters that SQLAlchemy adds."""
    cause = " ".join(str(getattr(error, "orig", None) or error).split())
    if _LOGIN.search(cause):
        return SourceError(f"the database refuses the login ({cause}). Check the user and the password.")
    passing = isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError | OSError)
    # SQLite calls a mistake in the query operational too.
    mistake = getattr(getattr(error, "orig", None), "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR
    if (passing or getattr(error, "connection_invalidated", False)) and not mistake:
        return PassingError(f"the connection failed ({cause}). Check url.")
    fault = TagError if isinstance(error, exc.DataError) else SourceError
    return fault(f"the query failed ({cause}). Try it in a SQL client.")
