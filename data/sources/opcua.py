"""OPC UA Historical Access (OPC 10000-11), through asyncua."""

from __future__ import annotations

import asyncio
import logging
import re
import threading
from collections.abc import Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote

import numpy as np
from asyncua import Client, Node, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from data.errors import InputError
from data.readers.cells import Row
from data.readers.containers import cell_text
from data.sources.settings import SourceSettings
from data.sources.source import PassingError, Source, SourceError, TagError, stamp_text

T = TypeVar("T")

_POLICIES: dict[str, type[security_policies.SecurityPolicy]] = {
    "basic256sha256": security_policies.SecurityPolicyBasic256Sha256,
    "aes128sha256rsaoaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "aes256sha256rsapss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
_CERTIFICATES = ("certificate", "private_key", "server_certificate")
_NODE_ID = re.compile(r"(?:ns=\d+;|nsu=([^;]+);)?(?=[isgb]=)")
_REFUSED = re.compile(r"Bad(UserAccessDenied|IdentityToken|Certificate|Security|ServiceUnsupported|TcpEndpointUrl)")
_ABOUT_THE_NODE = re.compile(r"Bad(NodeId|HistoryOperation|NotReadable|UserAccessDenied|NotImplemented|NotSupported)")
_TOO_LARGE = re.compile(r"Bad(ResponseTooLarge|EncodingLimitsExceeded)")
_PLACEHOLDERS = (ua.StatusCodes.BadBoundNotFound, ua.StatusCodes.BadBoundNotSupported)
_LONG_AGO = datetime(1980, 1, 1, tzinfo=UTC)
_BOUNDS = 2  # placeholders for them count towards a page, and are not kept
_SMALLEST_PAGE = 10  # values
_MOST_EMPTY_PAGES = 100  # a server may send some while it searches, but not without end

# The library logs a traceback for every lost connection, which the retries deal with.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)


class OpcUaSource(Source):
    SETTINGS = ("node", "page_size", "user", "password", "security", *_CERTIFICATES, "key_password", "allow_insecure")

    def __init__(self, settings: SourceSettings) -> None:
        super().__init__(settings)
        self.place = settings.address(("opc.tcp",), "opc.tcp://historian.example.com:4840")
        self._node = settings.text("node")
        self._page = int(settings.number("page_size", 10_000, _SMALLEST_PAGE, 1_000_000))
        self._namespaces: list[str] = []
        self._user, self._password = settings.text("user"), settings.secret("password")
        self._key_password = settings.secret("key_password")
        self._files: list[Path] = []
        self._policy = _POLICIES.get(re.sub(r"[\W_]", "", settings.text("security")).lower())
        if self._policy:
            for key in _CERTIFICATES:
                settings.required(key, f"{key}.pem")
            self._files = [path for key in _CERTIFICATES if (path := settings.file(key))]
        elif settings.text("security", "none").lower() != "none":
            raise InputError(
                "security is not understood. Give Basic256Sha256, Aes128Sha256RsaOaep or Aes256Sha256RsaPss."
            )
        elif self._password:
            settings.refuse_plain_text(self.place, "Set security")
        self._client: Client | None = None
        self._worker: tuple[asyncio.AbstractEventLoop, threading.Thread] | None = None

    def read(self, tag: str, start: datetime, end: datetime, *, with_earlier: bool) -> list[Row]:
        connected = self._client is not None
        try:
            self._client = self._client or self._run(self._connect())
            connected = True
            return self._run(_history(self._client.get_node(self._node_id(tag)), start, end, self._page, with_earlier))
        except ua.UaStatusCodeError as error:
            code = ua.StatusCode(error.code).name
            if connected and _ABOUT_THE_NODE.match(code):
                raise TagError(f"the server answered {code}. Check the node's id, and that it is historised.") from None
            if _REFUSED.match(code):
                raise SourceError(
                    f"the server answered {code}. Check user, password and security, "
                    "and that the server trusts the certificate."
                ) from None
            if _TOO_LARGE.match(code):
                if self._page == _SMALLEST_PAGE:
                    raise TagError(
                        f"the server answered {code}, however few values were asked for. Lower slice_h."
                    ) from None
                self._page = max(self._page // 2, _SMALLEST_PAGE)
                self.close()  # some servers close the channel over it
                return self.read(tag, start, end, with_earlier=with_earlier)
            raise PassingError(f"the server answered {code}.") from None
        except (OSError, ua.UaError, asyncio.CancelledError, CancelledError) as error:
            raise PassingError(f"the connection failed ({str(error) or type(error).__name__}). Check url.") from None

    def close(self) -> None:
        if self._worker is None:
            return
        with suppress(Exception):  # the connection may be gone already
            self._run(_disconnect(self._client))
        (loop, thread), self._worker, self._client = self._worker, None, None
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()

    def _node_id(self, tag: str) -> ua.NodeId:
        if not _NODE_ID.match(tag) and "{tag}" not in self._node:
            raise TagError("it is no node id. Write it like ns=2;s=FIC101.PV, or set node = 'ns=2;s={tag}'.")
        text = tag if _NODE_ID.match(tag) else self._node.replace("{tag}", tag)
        if (prefix := _NODE_ID.match(text)) and prefix[1]:  # a namespace's index may change when the server restarts
            if (uri := unquote(prefix[1])) not in self._namespaces:
                raise TagError(f"the server has no namespace {uri}. It has {', '.join(self._namespaces)}.")
            text = f"ns={self._namespaces.index(uri)};{text[prefix.end() :]}"
        try:
            return ua.NodeId.from_string(text)
        except (ua.UaError, ValueError):
            raise TagError(f"'{text}' is no node id. Write it like ns=2;s=FIC101.PV.") from None

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        """The event loop has a thread of its own, so that the session stays alive while a batch is stored."""
        if self._worker is None:
            loop = asyncio.new_event_loop()
            self._worker = loop, threading.Thread(target=loop.run_forever, name="opcua", daemon=True)
            self._worker[1].start()
        return asyncio.run_coroutine_threadsafe(work, self._worker[0]).result()

    async def _connect(self) -> Client:
        timeout = self.settings.timeout
        client = Client(self.place, timeout=timeout, watchdog_intervall=timeout)
        client.name = client.description = "loopsift"
        if self._user:
            client.set_user(self._user)
            client.set_password(self._password)
        if self._policy:
            certificate, key, server = self._files
            try:
                own = await uacrypto.load_certificate(certificate)
                names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
                client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
                await client.set_security(self._policy, certificate, key, self._key_password or None, str(server))
            except (ValueError, TypeError, IndexError, x509.ExtensionNotFound) as error:
                raise SourceError(
                    f"a certificate or the key cannot be used ({error}). Give .pem or .der files; "
                    "the client's certificate needs an application URI."
                ) from None
        await client.connect()
        try:
            self._namespaces = await client.get_namespace_array()
        except BaseException:
            await _disconnect(client)
            raise
        return client


async def _disconnect(client: Client | None) -> None:
    if client:
        with suppress(Exception):
            await asyncio.wait_for(client.disconnect(), 5)
    left = asyncio.all_tasks() - {asyncio.current_task()}
    for task in left:
        task.cancel()
    await asyncio.gather(*left, return_exceptions=True)


async def _history(node: Node, start: datetime, end: datetime, size: int, with_earlier: bool) -> list[Row]:
    values = await _read_all(node, start, end, size)
    if not values:
        await node.read_node_class()  # some servers answer an unknown node with an empty success
    earlier = [(time, value) for time, value in values if time < start]
    if with_earlier and not earlier:
        earlier = [(time, value) for time, value in await _read_back(node, start) if time < start][:1]
    inside = [(time, value) for time, value in values if start <= time < end]
    return [_row(time, value) for time, value in (earlier[-1:] if with_earlier else []) + inside]


def _details(start: datetime, end: datetime, count: int, *, bounds: bool) -> ua.ReadRawModifiedDetails:
    return ua.ReadRawModifiedDetails(False, start, end, count, bounds)


async def _request(
    node: Node, details: ua.ReadRawModifiedDetails, point: bytes | None = None, *, release: bool = False
) -> ua.HistoryReadResult:
    """Only source time stamps are asked for: a server that keeps no others refuses a request for both."""
    parameters = ua.HistoryReadParameters(
        HistoryReadDetails=details,
        TimestampsToReturn=ua.TimestampsToReturn.Source,
        ReleaseContinuationPoints=release,
        NodesToRead=[ua.HistoryReadValueId(NodeId=node.nodeid, ContinuationPoint=point)],
    )
    result: ua.HistoryReadResult = (await node.session.history_read(parameters))[0]
    return result


async def _read_all(node: Node, start: datetime, end: datetime, size: int) -> list[tuple[datetime, ua.DataValue]]:
    """Some servers end a counted read without the continuation point that they owe, so a full one is taken up again."""
    values: list[tuple[datetime, ua.DataValue]] = []
    cursor, count = start, size
    while True:
        found = await _read_pages(node, cursor, end, count)
        fresh = [each for each in found if each[0] >= cursor or cursor == start]
        if len(found) < count - _BOUNDS or not fresh or (last := fresh[-1][0]) >= end:
            return values + fresh
        if last <= cursor:  # a whole page on one time stamp
            count *= 2
            continue
        values += [each for each in fresh if each[0] < last]  # the values on the last stamp may go on
        cursor, count = last, size


async def _read_pages(node: Node, start: datetime, end: datetime, size: int) -> list[tuple[datetime, ua.DataValue]]:
    details = _details(start, end, size, bounds=True)
    values: list[tuple[datetime, ua.DataValue]] = []
    point, empty, previous = None, 0, None
    while True:
        result = await _request(node, details, point)
        if result.StatusCode.value == ua.StatusCodes.BadBoundNotSupported and details.ReturnBounds:
            details = _details(start, end, size, bounds=False)
            continue
        page = _page(result)
        empty = 0 if page else empty + 1
        if (page and page == previous) or empty > _MOST_EMPTY_PAGES:
            raise TagError("the server keeps sending the same continuation point without advancing. Check its log.")
        values += page
        point, previous = result.ContinuationPoint, page
        if not point:
            return values


async def _read_back(node: Node, start: datetime) -> list[tuple[datetime, ua.DataValue]]:
    """The values up to `start`, newest first, for a server that sends no bounds."""
    details = _details(start, _LONG_AGO, 3, bounds=False)
    result = await _request(node, details)
    if result.ContinuationPoint:  # a session may hold only a few
        await _request(node, details, result.ContinuationPoint, release=True)
    return [] if result.StatusCode.is_bad() else _page(result)


def _page(result: ua.HistoryReadResult) -> list[tuple[datetime, ua.DataValue]]:
    if result.StatusCode.value == ua.StatusCodes.BadNoData:
        return []
    result.StatusCode.check()
    return [
        (time.replace(tzinfo=time.tzinfo or UTC), value)
        for value in getattr(result.HistoryData, "DataValues", None) or []
        if (time := value.SourceTimestamp or value.ServerTimestamp)
        and not (value.StatusCode and value.StatusCode.value in _PLACEHOLDERS)
    ]


def _row(time: datetime, sample: ua.DataValue) -> Row:
    value = sample.Value.Value if sample.Value else None
    if isinstance(value, ua.LocalizedText):
        value = value.Text
    elif isinstance(value, float) and sample.Value and sample.Value.VariantType is ua.VariantType.Float:
        value = float(str(np.float32(value)))  # 42.011, as an export prints it, and not 42.01100158
    status = sample.StatusCode or ua.StatusCode()
    return [stamp_text(time), cell_text(value), "Good" if status.is_good() else status.name]
