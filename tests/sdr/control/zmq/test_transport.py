import dataclasses
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import zmq

from sdr.control.zmq.client import Client
from sdr.control.zmq.endpoint import Endpoint
from sdr.control.zmq.keys import create_keys
from sdr.control.zmq.server import Server
from sdr.errors import InputError
from tests.sdr.control.zmq import interrupted


@pytest.fixture
def keys(tmp_path):
    create_keys(tmp_path / "keys")
    return tmp_path / "keys"


def serve_until(server, condition):
    """What the server received before the condition held."""
    received = []
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        if item := server.receive(0.005):
            received.append(item)
    return received


def greet(server, client):
    serve_until(server, lambda: client.send(b"hello"))
    peer, message = server.receive(20)
    assert message == b"hello"
    return peer


@pytest.mark.parametrize("secure", [False, True])
def test_messages_of_the_largest_size_cross_both_ways_in_order(secure, keys):
    endpoint = Endpoint("localhost", 0, keys if secure else None, max_bytes=5000)
    with Server(endpoint) as server, Client(server.endpoint) as client:
        peer = greet(server, client)
        messages = [bytes([n]) * 5000 for n in range(20)]
        assert all(client.send(m) and server.send(peer, m) for m in messages)
        assert [server.receive(20) for _ in messages] == [(peer, m) for m in messages]
        assert [client.receive(20) for _ in messages] == messages


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "cpu.invalid"])
def test_an_endpoint_beyond_loopback_cannot_be_named_without_keys(host):
    with pytest.raises(InputError, match="airsum keys"):
        Endpoint(host, 1)  # a value alone: it opens nothing


@pytest.mark.parametrize("section", ["control", "sim"])
def test_a_name_that_means_loopback_here_is_warned_of_and_still_serves(
    keys, monkeypatch, caplog, section
):
    monkeypatch.setattr(socket, "gethostbyname", {"bench.invalid": "127.0.0.1"}.get)
    with Server(Endpoint("bench.invalid", 0, keys, section)) as server:
        (warning,) = caplog.messages
        assert f"{section}.host is bench.invalid, which on this computer means 127.0.0.1" in warning
        assert f"set {section}.host to this computer's IP address" in warning
        with Client(dataclasses.replace(server.endpoint, host="127.0.0.1")) as client:
            serve_until(server, client.wait_connected)


@pytest.mark.parametrize(
    ("host", "address", "warned"),
    [
        ("bench.invalid", "127.0.1.1", True),
        ("bench.invalid", "192.0.2.1", False),
        ("localhost", None, False),
        ("127.0.0.1", None, False),
    ],
)
def test_only_a_name_that_hides_loopback_is_warned_of(
    keys, monkeypatch, caplog, host, address, warned
):
    monkeypatch.setattr(socket, "gethostbyname", lambda _: address)
    monkeypatch.setattr(Endpoint, "url", lambda *_: "tcp://127.0.0.1:0")  # whatever it resolves to
    Server(Endpoint(host, 0, keys)).close()
    assert len(caplog.messages) == warned


@pytest.mark.parametrize("host", ["", "*", "127.0.0.1:80", "tcp://127.0.0.1", "a;b"])
def test_a_host_is_an_address_or_a_name(host, keys):
    with pytest.raises(InputError, match=r"control\.host"):
        Endpoint(host, 1, keys)


@pytest.mark.parametrize("stranger", ["no keys", "other keys", "the server's public key"])
def test_a_client_without_an_authorised_key_is_kept_out(stranger, keys, tmp_path):
    other = tmp_path / "other"
    create_keys(other)
    if stranger == "the server's public key":
        shutil.copy(keys / "server.public", other)
    with Server(Endpoint("127.0.0.1", 0, keys)) as server:
        endpoint = dataclasses.replace(
            server.endpoint, keys=None if stranger == "no keys" else other
        )
        with Client(endpoint) as client, Client(server.endpoint) as friend:
            heard = serve_until(server, lambda: client.send(b"in") or "key" in client.problem)
            assert (heard, client.connections) == ([], 0)
            greet(server, friend)


def test_a_client_with_keys_does_not_trust_a_server_without(keys):
    with (
        Server(Endpoint("127.0.0.1", 0)) as server,
        Client(dataclasses.replace(server.endpoint, keys=keys)) as client,
    ):
        serve_until(server, lambda: client.wait_connected() or "key" in client.problem)
        assert client.connections == 0


def test_keys_are_private_and_never_overwritten(keys):
    before = {path: path.read_bytes() for path in keys.iterdir()}
    assert {path.stat().st_mode & 0o777 for path in keys.glob("*.secret")} == {0o600}
    with pytest.raises(InputError, match="already"):
        create_keys(keys)
    assert before == {path: path.read_bytes() for path in keys.iterdir()}


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.write_text("abc"), "not a key"),
        (lambda path: path.chmod(0o644), "chmod 600"),
    ],
)
def test_a_bad_key_file_is_named(keys, spoil, words):
    spoil(keys / "server.secret")
    with pytest.raises(InputError, match=rf"server\.secret.*{words}"):
        Server(Endpoint("127.0.0.1", 0, keys))


def test_a_busy_port_names_its_key():
    with Server(Endpoint("127.0.0.1", 0, section="sim")) as server:  # noqa: SIM117
        with pytest.raises(InputError, match=r"busy.*sim\.port"):
            Server(server.endpoint)


def test_an_oversized_message_costs_its_sender_the_connection_and_nobody_else():
    with (
        Server(Endpoint("127.0.0.1", 0, max_bytes=1000)) as server,
        Client(server.endpoint) as friend,
        Client(dataclasses.replace(server.endpoint, max_bytes=10**6)) as client,
    ):
        peer = greet(server, friend)
        greet(server, client)
        client.send(bytes(10**6))
        assert not serve_until(server, lambda: client.wait_connected() and client.connections == 2)
        assert greet(server, friend) == peer


def test_other_protocols_and_shapes_are_ignored():
    with Server(Endpoint("127.0.0.1", 0)) as server, Client(server.endpoint) as client:
        with socket.create_connection(("127.0.0.1", server.endpoint.port)) as browser:
            browser.sendall(b"GET / HTTP/1.1\r\n" + b"\x02\x00a" * 100)
            with zmq.Context() as context, context.socket(zmq.DEALER) as other:
                other.linger = 0
                other.connect(server.endpoint.url())
                other.send_multipart([b"two", b"parts"])
                assert not serve_until(server, lambda: server.rejected)
        greet(server, client)


def test_sending_to_a_peer_that_does_not_read_drops_and_does_not_block():
    with (
        Server(Endpoint("127.0.0.1", 0, max_queued=4)) as server,
        Client(server.endpoint) as client,
    ):
        peer = greet(server, client)
        assert sum(server.send(peer, bytes(1 << 20)) for _ in range(200)) < 100
        assert sum(client.send(bytes(1 << 20)) for _ in range(200)) < 100


def test_a_client_hears_last_words_and_finds_a_restarted_server():
    with Server(Endpoint("127.0.0.1", 0)) as first, Client(first.endpoint) as client:
        first.send(greet(first, client), b"goodbye")
        first.close()
        while client.wait_connected():
            time.sleep(0.005)
        assert not client.send(b"stale")
        assert client.receive() == b"goodbye"
        with Server(first.endpoint) as second:
            peer = greet(second, client)
            assert client.connections == 2
            assert second.is_connected(peer)
            assert client.receive(0.05) is None
            client.close()
            serve_until(second, lambda: not second.is_connected(peer))


@pytest.mark.slow
def test_both_ends_can_still_say_goodbye_wherever_ctrl_c_lands():
    program, root = [sys.executable, "-m", interrupted.__name__], Path(__file__).parents[4]
    done = subprocess.run(program, cwd=root, capture_output=True, text=True, timeout=240)
    assert (done.returncode, done.stderr) == (0, "")
    assert {"_open", "_drop", "_send", "_judge_client", "recv_multipart"} < set(done.stdout.split())
