import base64
import logging
import ssl
import sys
from datetime import timedelta
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import pytest
import trustme

from data.errors import InputError
from data.sources.registry import open_source
from tests.data.sources.pi_stand_in import serving
from tests.data.sources.plant import HISTORY, JUMP, flaky_line, pulled

SECRET = "s3cr3t/pä55"


def source(port, scheme="http", **more):
    return {"kind": "pi", "url": f"{scheme}://127.0.0.1:{port}/piwebapi", "server": "archive", **more}


@pytest.mark.parametrize("page_size", [5, 1000])
def test_paging_neither_loses_nor_doubles_a_value(as_in_a_file, monkeypatch, page_size):
    monkeypatch.setattr("data.sources.pull.BATCH_ROWS", 90)
    with serving() as server:
        assert pulled(source(server.server_port, page_size=page_size)) == (as_in_a_file, [])


def test_it_goes_on_from_where_each_tag_left_off(as_in_a_file):
    with serving() as server:
        first, _ = pulled(source(server.server_port), until=JUMP)
        assert first != as_in_a_file
        assert pulled(source(server.server_port), stored=first) == (as_in_a_file, [])


def test_a_connection_that_drops_midway(as_in_a_file):
    cuts = [900, 7000, 16000]
    with serving() as server, flaky_line(server.server_port, cuts) as port:
        assert pulled(source(port, page_size=30)) == (as_in_a_file, [])
    assert not cuts


def test_errors_inside_a_success_rate_limits_and_a_small_server(as_in_a_file, monkeypatch):
    def spoil(number, reply):
        half = {"Items": reply["Items"][:3]}
        return {
            0: (200, half | {"WebException": {"StatusCode": 500, "Errors": ["Timed out"]}}),
            1: (200, {"Items": [*half["Items"], {"Errors": [{"FieldName": "Value", "Message": ["Lost"]}]}]}),
            2: (429, {}),
            3: (503, {}),
        }.get(number % 20 - 12, (200, reply))

    waits = []
    monkeypatch.setattr("data.sources.pull.time.sleep", waits.append)
    with serving(spoil=spoil, most_items=150) as server:
        assert pulled(source(server.server_port)) == (as_in_a_file, [])
    assert waits[2] == 7
    assert waits[0] < waits[1] < waits[3] < 1


def test_a_source_that_goes_down_keeps_what_is_whole_and_is_caught_up_later(as_in_a_file):
    with serving(spoil=lambda number, reply: (200, reply) if number < 3 else (503, {})) as server:
        first, failures = pulled(source(server.server_port, retries=1))
    assert 0 < len(first["TIC7.PV"]) < 200
    assert [tag for failure in failures for tag in failure.tags] == list(HISTORY)
    with serving() as server:
        assert pulled(source(server.server_port), stored=first) == (as_in_a_file, [])


def test_tags_that_always_fail_shut_out_no_other(as_in_a_file):
    def spoil(number, reply):
        faulty = any(isinstance(item["Value"], float) and item["Value"] != 72.5 for item in reply["Items"])
        return (500, {}) if faulty else (200, reply)

    with serving(spoil=spoil) as server:
        samples, failures = pulled(source(server.server_port, retries=1))
    assert [failure.tags for failure in failures] == [("TIC7.PV",), ("TIC7.OP",)]
    assert samples == {tag: as_in_a_file[tag] for tag in ("TIC7.SP", "TIC7.MODE")}


def test_an_idle_tag_costs_few_requests_however_long_it_has_been_idle():
    with serving() as server:
        first, _ = pulled(source(server.server_port), ["TIC7.SP"], until=JUMP + timedelta(400))
        server.requests = 0
        pulled(source(server.server_port), ["TIC7.SP"], stored=first, until=JUMP + timedelta(401))
    assert server.requests == 3


def test_an_unknown_tag_stops_no_other(as_in_a_file):
    with serving() as server:
        samples, [failure] = pulled(source(server.server_port), ["NONE.PV", *HISTORY])
    assert (samples, failure.tags) == (as_in_a_file, ("NONE.PV",))
    assert "not found" in failure.message


@pytest.mark.parametrize(
    ("settings", "secret", "header"),
    [
        (
            {"user": "reader", "password": "env:PI_SECRET"},
            SECRET,
            "Basic " + base64.b64encode(f"reader:{SECRET}".encode()).decode(),
        ),
        ({"token": "env:PI_SECRET"}, "s3cr3t", "Bearer s3cr3t"),
    ],
)
def test_credentials_are_sent_and_never_shown(monkeypatch, caplog, settings, secret, header):
    monkeypatch.setenv("PI_SECRET", secret)
    caplog.set_level(logging.DEBUG)
    with serving(header) as server:
        assert pulled(source(server.server_port, **settings), ["TIC7.SP"])[1] == []
    with serving("something else") as server:
        _, [failure] = pulled(source(server.server_port, **settings))
    assert (server.requests, failure.tags) == (1, tuple(HISTORY))
    assert "401" in failure.message
    assert all(text not in failure.message + caplog.text for text in (secret, header.split()[1]))


def test_kerberos_sends_a_ticket_for_the_servers_name(monkeypatch):
    def client(hostname, service, protocol):
        return SimpleNamespace(step=lambda: f"{service}/{hostname}".encode())

    monkeypatch.setitem(sys.modules, "spnego", SimpleNamespace(client=client, __spec__=ModuleSpec("spnego", None)))
    with serving("Negotiate " + base64.b64encode(b"HTTP/127.0.0.1").decode()) as server:
        assert pulled(source(server.server_port, auth="kerberos"), ["TIC7.SP"])[1] == []


def test_tls_is_verified_and_takes_a_private_authority(as_in_a_file, tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with serving(tls=tls) as server:
        _, [failure] = pulled(source(server.server_port, "https"))
        assert "ca_file" in failure.message
        assert pulled(source(server.server_port, "https", ca_file=str(tmp_path / "ca.pem"))) == (as_in_a_file, [])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"user": "reader", "password": SECRET}, "must not stand in the file"),
        ({"user": "reader", "password": "env:LOOPSIFT_UNSET"}, "LOOPSIFT_UNSET is not set"),
        ({"url": "https://reader:s3cr3t@127.0.0.1/piwebapi"}, "must not hold"),
        ({"url": "http://pi.invalid/piwebapi", "token": "env:PATH"}, "unencrypted"),
        ({"pagesize": 10}, "page_size"),
        ({"start": "last week"}, "start"),
        ({"retries": -1}, "retries"),
        ({"kind": "phd"}, "pi, opcua, sql"),
    ],
)
def test_settings_are_checked_before_anything_is_contacted(settings, message):
    with pytest.raises(InputError, match=message) as caught:
        open_source(source(1) | settings)
    assert "s3cr3t" not in str(caught.value)
