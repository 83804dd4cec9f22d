"""Against a real asyncua server. What that server does not do as the standard says is played by `StandardNode`."""

import asyncio
import socket
import threading
from datetime import timedelta
from types import SimpleNamespace

import pytest
from asyncua import Server, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

from data.sources import opcua
from data.sources.source import TagError
from tests.data.sources.plant import END, HISTORY, JUMP, START, flaky_line, pulled


def data_value(time, value, good):
    variant = ua.Variant(value, ua.VariantType.Float) if isinstance(value, float) else ua.Variant(value)
    return ua.DataValue(variant, ua.StatusCode(0 if good else ua.StatusCodes.BadSensorFailure), time)


class Users:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if username is None or (username, password) == ("reader", "s3cr3t") else None


async def start(port, folder):
    for name, use in (("server", ExtendedKeyUsageOID.SERVER_AUTH), ("client", ExtendedKeyUsageOID.CLIENT_AUTH)):
        await setup_self_signed_certificate(
            folder / f"{name}.pem", folder / f"{name}.der", f"urn:{name}", "localhost", [use], {}
        )
    server = Server(user_manager=Users())
    await server.init()
    await server.set_application_uri("urn:server")
    await server.register_namespace("urn:plant;west")
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity, ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    await server.load_certificate(folder / "server.der")
    await server.load_private_key(folder / "server.pem")
    storage = server.iserver.history_manager.storage
    storage.max_history_data_response_size = 30
    for tag, history in HISTORY.items():
        node = await server.nodes.objects.add_variable(ua.NodeId(tag, 2), tag, 0.0)
        await storage.new_historized_node(node.nodeid, None)
        for row in history:
            await storage.save_node_value(node.nodeid, data_value(*row))
    await server.nodes.objects.add_variable(ua.NodeId("LIVE.PV", 2), "LIVE.PV", 0.0)
    await server.start()
    return server


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    folder, loop = tmp_path_factory.mktemp("certificates"), asyncio.new_event_loop()
    running = loop.run_until_complete(start(port, folder))
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield SimpleNamespace(port=port, folder=folder)
    asyncio.run_coroutine_threadsafe(running.stop(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def source(port, **more):
    return {"kind": "opcua", "url": f"opc.tcp://127.0.0.1:{port}", "node": "ns=2;s={tag}", **more}


def test_pages_and_later_runs_give_what_a_file_gives(server, as_in_a_file):
    first, _ = pulled(source(server.port), until=JUMP)
    assert first != as_in_a_file
    assert pulled(source(server.port), stored=first) == (as_in_a_file, [])


def test_a_connection_that_drops_midway(server, as_in_a_file):
    cuts = [100, 9000, 10500]
    with flaky_line(server.port, cuts) as port:
        assert pulled(source(port)) == (as_in_a_file, [])
    assert not cuts


def test_nodes_that_are_unknown_or_keep_no_history(server):
    samples, failures = pulled(source(server.port), ["NONE.PV", "LIVE.PV", "ns=2;s=TIC7.SP"])
    assert list(samples) == ["ns=2;s=TIC7.SP"]
    assert "BadNodeIdUnknown" in failures[0].message
    assert "historised" in failures[1].message


def test_an_encrypted_channel_and_a_password(server, as_in_a_file, monkeypatch):
    files = {"certificate": "client.der", "private_key": "client.pem", "server_certificate": "server.der"}
    settings = source(server.port, security="Basic256Sha256", user="reader", password="env:UA_PASSWORD")
    settings |= {key: str(server.folder / name) for key, name in files.items()}
    monkeypatch.setenv("UA_PASSWORD", "s3cr3t")
    assert pulled(settings) == (as_in_a_file, [])
    monkeypatch.setenv("UA_PASSWORD", "wrong")
    _, [failure] = pulled(settings)
    assert failure.tags == tuple(HISTORY)
    assert "Check user, password" in failure.message


def test_small_pages_that_end_without_a_continuation_point(server, as_in_a_file):
    assert pulled(source(server.port, page_size=10)) == (as_in_a_file, [])


def test_a_namespace_is_found_by_its_uri(server, as_in_a_file):
    assert pulled(source(server.port, node="nsu=urn:plant%3Bwest;s={tag}")) == (as_in_a_file, [])
    _, [failure] = pulled(source(server.port, node="nsu=urn:other;s={tag}"), ["TIC7.SP"])
    assert "no namespace urn:other" in failure.message


def test_a_reply_that_is_too_large_is_asked_for_in_smaller_pages(server, as_in_a_file, monkeypatch):
    request = opcua._request

    async def limited(node, details, *more, **named):
        if details.NumValuesPerNode > 3000:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadResponseTooLarge)
        return await request(node, details, *more, **named)

    monkeypatch.setattr(opcua, "_request", limited)
    assert pulled(source(server.port)) == (as_in_a_file, [])


class StandardNode:
    """It keeps only source time stamps."""

    def __init__(self, pages):
        self.pages, self.session, self.nodeid = pages, self, ua.NodeId(1)

    async def history_read(self, parameters):
        details = parameters.HistoryReadDetails
        assert (details.IsReadModified, details.ReturnBounds, details.NumValuesPerNode) == (False, True, 50)
        assert parameters.TimestampsToReturn == ua.TimestampsToReturn.Source
        values, following = self.pages[parameters.NodesToRead[0].ContinuationPoint]
        return [ua.HistoryReadResult(ContinuationPoint=following, HistoryData=ua.HistoryData(values))]


def test_bounds_placeholders_and_an_empty_page_with_a_continuation_point():
    missing = ua.DataValue(ua.Variant(), ua.StatusCode(ua.StatusCodes.BadBoundNotFound), END - timedelta(seconds=1))
    bound, inside = data_value(START - timedelta(days=1), 1.5, True), data_value(JUMP, 2.5, True)
    node = StandardNode({None: ([bound], b"a"), b"a": ([], b"b"), b"b": ([inside, missing], None)})
    assert [row[1] for row in asyncio.run(opcua._history(node, START, END, 50, True))] == ["1.5", "2.5"]
    assert [row[1] for row in asyncio.run(opcua._history(node, START, END, 50, False))] == ["2.5"]


def test_a_server_that_does_not_advance_is_an_error_and_no_end():
    page = ([data_value(JUMP, 2.5, True)], b"a")
    with pytest.raises(TagError, match="without advancing"):
        asyncio.run(opcua._history(StandardNode({None: page, b"a": page}), START, END, 50, False))
