"""A historian behind SQL: the user's own query, run through SQLAlchemy with the tag and times as bound parameters."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal

import sqlalchemy
from sqlalchemy import exc

from data.errors import InputError
from data.readers.cells import Row
from data.readers.containers import cell_text
from data.sources.settings import SourceSettings, is_reference
from data.sources.source import PassingError, Source, SourceError
from data.timezones import EPOCH, clock_changes, parse_zone
from data.vocabulary import Word, read_label

_EXAMPLE = "SELECT ts AS time, value FROM history WHERE name = :tag AND ts >= :start AND ts < :end ORDER BY ts"
_SPELLINGS = ("", "_text", "_tz", "_s", "_ms")
_QUOTED = re.compile(r"'(?:[^']|'')*'|\"[^\"]*\"|\[[^\]]*\]|--[^\n]*|/\*.*?\*/", re.S)
_WRITES = re.compile(
    r";\s*\S|\b(insert|update|delete|merge|drop|alter|create|truncate|grant|into|exec|execute)\b", re.I
)
_IN_THE_QUERY = re.compile(r"syntax error|no such (table|column|function)", re.I)  # SQLite calls these operational
_LOGIN = re.compile(r"authentication failed|login failed|access denied|ORA-01017", re.I)


class SqlSource(Source):
    SETTINGS = ("query", "query_before", "password")
    USERS_TABLE = True

    def __init__(self, settings: SourceSettings) -> None:
        super().__init__(settings)
        self._url = _url(settings)
        self.place = f"{self._url.get_backend_name()}://{self._url.host or ''}/{self._url.database or ''}"
        self._query = _checked("query", settings.required("query", _EXAMPLE), ("start", "end"))
        before = settings.text("query_before")
        self._before = _checked("query_before", before, ("start",)) if before else None
        self._zone = parse_zone(self.options.timezone or "UTC")
        try:
            self._engine = sqlalchemy.create_engine(self._url, hide_parameters=True)
        except (ImportError, exc.ArgumentError, ValueError) as error:
            cause = settings.redact(str(error))
            raise InputError(
                f"the driver for {self._url.drivername} cannot be loaded ({cause}). Install it beside loopsift."
            ) from None

    def close(self) -> None:
        self._engine.dispose()

    def read(self, tag: str, start: datetime, end: datetime, *, with_earlier: bool) -> list[Row]:
        parameters = {"tag": tag, **self._spelled("start", start), **self._spelled("end", end)}
        queries = [self._before, self._query] if with_earlier and self._before is not None else [self._query]
        try:
            with self._engine.connect() as connection:  # nothing is ever committed
                if self._engine.name == "sqlite":
                    connection.exec_driver_sql("PRAGMA query_only = ON")
                elif self._engine.name == "postgresql":
                    connection.exec_driver_sql("SET TRANSACTION READ ONLY")
                    connection.exec_driver_sql(f"SET LOCAL statement_timeout = {round(self.settings.timeout * 1000)}")
                results = [(list(r.keys()), r.fetchall()) for r in (connection.execute(q, parameters) for q in queries)]
        except (exc.SQLAlchemyError, OSError) as error:
            raise _explained(error) from None
        if len({len(names) for names, _ in results}) > 1:
            raise SourceError("query and query_before give different numbers of columns. Select the same in both.")
        kept = self._keep(results[-1][0])
        return [[_text(row[i]) for i in kept] for _, rows in results for row in rows]

    def _keep(self, names: Sequence[str]) -> list[int]:
        """Set the header, and return the columns that it covers. Unless named, time and value come first."""
        kept = [i for i, name in enumerate(names) if read_label(name).bare is not Word.TAG]
        if len(kept) < 2:
            raise SourceError(f"the query gives no time and value. Write it like: {_EXAMPLE}")
        header = [names[i] for i in kept]
        for word, name in ((Word.TIME, "time"), (Word.VALUE, "value")):
            if all(read_label(heading).bare is not word for heading in header):
                unnamed = [
                    i for i, heading in enumerate(header) if read_label(heading).bare in (None, Word.MILLISECONDS)
                ]
                if not unnamed:
                    raise SourceError(f"the query gives no column named {name}. Name it with AS {name}.")
                header[unnamed[0]] = name
        self.header = header
        return kept

    def _spelled(self, name: str, moment: datetime) -> dict[str, object]:
        """A bound in each spelling that a query may ask for."""
        clock = moment.astimezone(self._zone).replace(tzinfo=None)
        seconds = int(moment.timestamp())
        for change in clock_changes(self._zone, seconds, seconds):  # a repeated hour is read whole or not at all
            low, high = ((EPOCH + timedelta(seconds=edge)).replace(tzinfo=None) for edge in change.window)
            clock = low if change.repeats and low <= clock < high else clock
        text = clock.isoformat(" ")
        milliseconds = -(-round(moment.timestamp() * 1e6) // 1000)
        plain = text if self._engine.name == "sqlite" else clock
        spelled = (plain, text[:19], moment, moment.timestamp(), milliseconds)
        return {name + spelling: value for spelling, value in zip(_SPELLINGS, spelled, strict=True)}


def _text(cell: object) -> str:
    return cell_text(float(cell) if isinstance(cell, Decimal) else cell)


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


def _checked(key: str, query: str, bounds: Sequence[str]) -> sqlalchemy.TextClause:
    bare = _QUOTED.sub(" ", query)
    if not re.match(r"[\s(]*(select|with)\b", bare, re.I) or _WRITES.search(bare):
        raise InputError(f"{key} must be a single SELECT, since loopsift only reads. Write it like: {_EXAMPLE}")
    clause = sqlalchemy.text(query.strip().rstrip(";"))
    used = set(clause.compile().params)
    allowed = {"tag", *(bound + spelling for bound in ("start", "end") for spelling in _SPELLINGS)}
    if unknown := sorted(used - allowed):
        raise InputError(
            f"{key} uses :{unknown[0]}. The parameters are {', '.join(':' + name for name in sorted(allowed))}."
        )
    unquoted = set(re.findall(r":(\w+)", bare))
    for needed in ("tag", *bounds):
        if not any(needed + spelling in unquoted for spelling in _SPELLINGS):
            raise InputError(f"{key} must use :{needed}, without quotes around it. Write it like: {_EXAMPLE}")
    return clause


def _explained(error: Exception) -> Exception:
    """The driver's own words, without the statement and parameters that SQLAlchemy adds."""
    cause = " ".join(str(getattr(error, "orig", None) or error).split())
    if _LOGIN.search(cause):
        return SourceError(f"the database refuses the login ({cause}). Check the user and the password.")
    passing = isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError | OSError)
    if (passing or getattr(error, "connection_invalidated", False)) and not _IN_THE_QUERY.search(cause):
        return PassingError(f"the connection failed ({cause}). Check url.")
    return SourceError(f"the query failed ({cause}). Try it in a SQL client.")
