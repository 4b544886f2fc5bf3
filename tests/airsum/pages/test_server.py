import http.client
import json
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from airsum.pages import monitor as monitor_module
from airsum.pages.monitor import Monitor
from sdr.cli.presentation import present
from sdr.errors import InputError
from sdr.monitoring.views.observer import Views
from tests.sdr.monitoring.health.runs import Player, taped
from tests.sdr.nodes.lab.programs import eventually


@pytest.fixture
def views():
    return Views(taped().testbed, 20)


@pytest.fixture
def monitor(views):
    with Monitor(views, 0) as monitor:
        yield monitor


def ask(monitor, route, method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(monitor.url).netloc, timeout=120)
    connection.request(method, route, headers=headers)
    return closing(connection.getresponse())


def status(*arguments, **headers):
    with ask(*arguments, **headers) as response:
        return response.status


def snapshots(response):
    return (json.loads(line[5:]) for line in response if line.startswith(b"data:"))


def test_it_answers_only_its_own_routes(monitor):
    assert monitor._server.server_address[0] == "127.0.0.1"
    assert [status(monitor, route) for route in ("/", "/?x=1", "/plotly.js", "/stream")] == [
        200
    ] * 4
    for route in ("/views.json", "/static/page.html", "/../pyproject.toml", "/stream/"):
        assert status(monitor, route) == 404
    for method in ("POST", "PUT", "DELETE"):
        assert status(monitor, "/", method) == 501


def test_it_answers_only_its_own_names(monitor):
    for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:1", "[::1]:80"):
        assert status(monitor, "/", Host=host) == 200
    for host in ("lab.example", "localhost.example", "127.0.0.1.example:80", "x@localhost", ""):
        assert status(monitor, "/stream", Host=host) == 403


def test_a_busy_port_is_refused_before_anything_runs(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        with pytest.raises(InputError, match=f"--monitor-port: port {port} is in use"):
            present(taped().testbed, 1, None, json=True, out=tmp_path / "run", monitor_port=port)
    assert not (tmp_path / "run").exists()


def test_a_busy_default_port_gives_way(views, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        monkeypatch.setattr(monitor_module, "_DEFAULT_PORT", holder.getsockname()[1])
        with Monitor(views) as monitor:
            assert status(monitor, "/") == 200


def test_a_run_that_never_began_is_said_to_have_ended(views):
    with Monitor(views, 0) as monitor:
        response = ask(monitor, "/stream").thing
        stream = snapshots(response)
        assert next(stream)["status"] == "running"
    assert list(stream)[-1]["status"] == "interrupted"


def test_a_stalled_browser_holds_up_neither_frames_nor_others(views, monitor, monkeypatch):
    """If a frame waited for the socket, whose timeout is off here, this would never end."""
    monkeypatch.setattr(monitor_module, "_INTERVAL_S", 0.001)
    monkeypatch.setattr(monitor_module.Handler, "timeout", None)
    feed, asked = monitor._server.feed, []
    too_much = b":" * (32 << 20)  # for any socket's buffers

    def message(real=feed.message):
        asked.append(True)
        return (too_much, False) if len(asked) == 1 else real()

    monkeypatch.setattr(feed, "message", message)
    with ask(monitor, "/stream"):
        eventually(lambda: asked)
        player = Player(views).play(taped().items)
        assert len(asked) == 1
        with ask(monitor, "/stream") as other:
            stream = snapshots(other)
            assert next(stream)["figures"]["frames"] == 20
            player.end()
            assert list(stream)[-1]["status"] == "complete"


def test_a_failing_server_says_so_once(views, monitor, monkeypatch, caplog):
    monkeypatch.setattr(views, "snapshot", lambda: 1 / 0)
    for _ in range(2):
        with ask(monitor, "/stream") as response:
            assert response.read() == b""
    assert caplog.text.count("the monitor has failed") == 1
