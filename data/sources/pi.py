"""AVEVA PI through the PI Web API: two GET routes, as the vendor's "PI Web API Reference" gives them."""

from __future__ import annotations

import base64
import ssl
from collections.abc import Generator
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.util import find_spec
from typing import Any
from urllib.parse import quote

import httpx

from data.errors import InputError, causes
from data.readers.cells import Row
from data.readers.containers import cell_text
from data.sources.settings import SourceSettings, is_loopback
from data.sources.source import PassingError, Source, SourceError, TagError, stamp_text

_MOST_ITEMS = 150_000  # the server's default for MaxReturnedItemsPerCall
_NO_DATA = 248  # the system state that stands in for a boundary value that does not exist


@dataclass(frozen=True)
class _Event:
    time: datetime
    value: str
    good: bool
    is_placeholder: bool


class _PageTooLargeError(TagError):
    pass


class PiSource(Source):
    SETTINGS = ("server", "auth", "user", "password", "token", "ca_file", "page_size", "allow_insecure")

    def __init__(self, settings: SourceSettings) -> None:
        super().__init__(settings)
        self.place = settings.address(("https", "http"), "https://pi.example.com/piwebapi")
        self._server = settings.text("server")
        self._page = int(settings.number("page_size", 20_000, 3, _MOST_ITEMS))
        self._auth = _authentication(settings, self.place)
        ca_file = settings.file("ca_file")
        try:
            self._tls = ssl.create_default_context(cafile=ca_file)
        except ssl.SSLError:
            raise InputError(
                f"ca_file {ca_file} holds no certificate. Save the authority's as PEM (Base-64)."
            ) from None
        self._client: httpx.Client | None = None
        self._web_ids: dict[str, str] = {}

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def read(self, tag: str, start: datetime, end: datetime, *, with_earlier: bool) -> list[Row]:
        route = f"streams/{quote(self._web_id(tag), safe='')}/recorded"
        events: list[_Event] = []
        cursor, least = start, 0
        while True:
            size = max(self._page, least)
            try:
                page = self._events(route, cursor, end, size)
            except _PageTooLargeError:
                if least or self._page < 6:
                    raise
                self._page //= 2
                continue
            if with_earlier and not events and cursor == start:
                events += [event for event in page if event.time < start and not event.is_placeholder][-1:]
            fresh = [event for event in page if cursor <= event.time < end]
            # The reply does not say whether it was cut, so only a value past the end, or no advance, ends the paging.
            if not fresh or page[-1].time >= end or (fresh[-1].time == cursor and len(page) < size):
                return [[stamp_text(e.time), e.value, "Good" if e.good else "Bad"] for e in events + fresh]
            if fresh[-1].time == cursor:  # a whole page on one time stamp
                if size >= _MOST_ITEMS:
                    raise TagError(f"more than {size:,} values share the time {stamp_text(cursor)}. Mend the archive.")
                least = min(2 * size, _MOST_ITEMS)
                continue
            cursor, least = fresh[-1].time, 0  # the values on the last stamp may go on, so they are read again
            events += [event for event in fresh if event.time < cursor]

    def _web_id(self, tag: str) -> str:
        if tag not in self._web_ids:
            if not self._server and not tag.startswith("\\\\"):
                raise SourceError("server is missing. Name the PI Data Archive, or write tags as \\\\server\\tag.")
            path = tag if tag.startswith("\\\\") else f"\\\\{self._server}\\{tag}"
            web_id = self._get("points", {"path": path}).get("WebId")
            if not isinstance(web_id, str):
                raise SourceError("the reply is not that of a PI Web API. Check that url ends in /piwebapi.")
            self._web_ids[tag] = web_id
        return self._web_ids[tag]

    def _events(self, route: str, start: datetime, end: datetime, size: int) -> list[_Event]:
        query = {"startTime": stamp_text(start), "endTime": stamp_text(end), "boundaryType": "Outside"}
        reply = self._get(route, {**query, "maxCount": str(size)})  # selectedFields could hide errors
        try:
            return [_event(item) for item in reply["Items"]]
        except (KeyError, TypeError, ValueError, AttributeError):
            raise PassingError("the reply holds no list of values. Check the server's log.") from None

    def _get(self, route: str, query: dict[str, str]) -> dict[str, Any]:
        if self._client is None:
            self._client = httpx.Client(
                auth=self._auth,
                verify=self._tls,
                timeout=self.settings.timeout,
                trust_env=not is_loopback(self.place),
                headers={"Accept": "application/json"},
            )
        try:
            response = self._client.get(f"{self.place}/{route}", params=query)
        except httpx.HTTPError as error:
            if any(isinstance(cause, ssl.SSLCertVerificationError) for cause in causes(error)):
                raise SourceError(
                    f"its certificate is not trusted ({error}). Name the authority that issued it in ca_file, "
                    "and use the host name that it was issued to."
                ) from None
            raise PassingError(f"the connection failed ({error or type(error).__name__}). Check url.") from None
        return _body(response)


def _body(response: httpx.Response) -> dict[str, Any]:
    try:
        body = response.json()
    except ValueError:
        body = None
    errors = (body.get("WebException") or body.get("Errors")) if isinstance(body, dict) else None
    status = response.status_code
    said = f"the server answered {status}" + (f" ({_said(errors)})" if errors else "")
    if status == 401:
        raise SourceError(f"{said}: it refuses the credentials. Check auth, user and the secret.")
    if 300 <= status < 400:
        raise SourceError(f"{said}, a redirection, which is not followed. Give the final address as url.")
    if status in (408, 429) or status >= 500:
        wait = response.headers.get("Retry-After", "")
        raise PassingError(f"{said}.", float(wait) if wait.isascii() and wait.isdigit() else 0.0)
    if status == 400 and "maxcount" in said.lower():
        raise _PageTooLargeError(f"{said}. Lower page_size.")
    if status >= 400:
        raise TagError(f"{said}. Check the tag's name, server, and the account's right to read it.")
    if errors or not isinstance(body, dict):  # the status is sent before the values, so a success may still fail
        raise PassingError(f"{said}, but its reply is not whole. Check the server's log.")
    return body


def _said(errors: object) -> str:
    if isinstance(errors, dict):
        errors = errors.get("Errors") or errors.get("Message") or errors
    return ("; ".join(map(_said, errors)) if isinstance(errors, list) else str(errors))[:1000]


def _event(item: dict[str, Any]) -> _Event:
    if item.get("Errors") or item.get("WebException"):
        raise PassingError(f"a value came with an error ({_said(item.get('Errors') or item['WebException'])}).")
    value, good, placeholder = item["Value"], item.get("Good", True) and not item.get("Questionable"), False
    if isinstance(value, dict):  # a digital state: a mode, or a fault if it is the system's
        good = good and not value.get("IsSystem")
        placeholder = bool(value.get("IsSystem")) and abs(value.get("Value") or 0) == _NO_DATA
        value = value.get("Name") or value.get("Value")
    return _Event(datetime.fromisoformat(item["Timestamp"]).astimezone(UTC), cell_text(value), good, placeholder)


def _authentication(settings: SourceSettings, url: str) -> httpx.Auth | None:
    implied = "bearer" if settings.text("token") else "basic" if settings.text("user") else "none"
    method = settings.text("auth", implied).lower()
    if method == "none":
        return None
    if method not in ("basic", "bearer", "kerberos"):
        raise InputError("auth is not understood. Give basic, bearer, kerberos or none.")
    if url.startswith("http:"):
        settings.refuse_plain_text(url, "Use https")
    if method == "kerberos":
        if not find_spec("spnego"):
            raise InputError('Kerberos needs pyspnego. In loopsift\'s folder, run: pip install ".[kerberos]"')
        return _Negotiate()
    if method == "bearer":
        settings.required("token", "env:PI_TOKEN")
        token = settings.keep_secret(settings.secret("token").strip())
        if not (token.isascii() and token.isprintable()):
            raise InputError("the token holds characters that a header cannot. Check the secret.")
        return _Header(f"Bearer {token}")
    settings.required("password", "env:PI_PASSWORD")
    pair = f"{settings.required('user', 'PLANT/reader')}:{settings.secret('password')}"
    return _Header(f"Basic {settings.keep_secret(base64.b64encode(pair.encode()).decode())}")


class _Header(httpx.Auth):
    def __init__(self, authorization: str) -> None:
        self._authorization = authorization

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        request.headers["Authorization"] = self._authorization
        yield request


class _Negotiate(httpx.Auth):
    """Kerberos as the account that runs loopsift (RFC 4559)."""

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        import spnego

        try:
            ticket = spnego.client(hostname=request.url.host, service="HTTP", protocol="kerberos").step()
        except (spnego.exceptions.SpnegoError, ImportError, ValueError) as error:
            raise SourceError(
                f"there is no Kerberos ticket for it ({error}). Log on to the domain, or run kinit."
            ) from None
        request.headers["Authorization"] = f"Negotiate {base64.b64encode(ticket or b'').decode()}"
        yield request
