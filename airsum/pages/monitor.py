"""The monitor's server. Each browser has a thread, which takes snapshots at its own pace."""

import errno
import logging
import os
import re
import sys
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, Self

import msgspec

from airsum.pages.page import monitor_page, plotting_library
from sdr.errors import InputError, RunError
from sdr.host.resources import start_thread
from sdr.monitoring.views.snapshot import Watchable

_DEFAULT_PORT = 27602
_INTERVAL_S = 0.4
_LAST_MESSAGE_WAIT_S = 1.0
_SOCKET_TIMEOUT_S = 30.0
_MOST_CONNECTIONS = 32
# Any port is accepted, because a tunnel may change it. Other host names are refused, because they
# mean that another site's page has reached this server by DNS rebinding.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE | re.ASCII)

_log = logging.getLogger(__name__)


class Monitor:
    """Serves `views` on loopback inside `with`. A `port` of None tries the default, then any."""

    def __init__(self, views: Watchable, port: int | None = None) -> None:
        feed = _Feed(views)
        try:
            self._server = _Server(_DEFAULT_PORT if port is None else port, feed)
        except OSError as error:
            if port is not None:
                state = "is in use" if error.errno == errno.EADDRINUSE else "cannot be used"
                raise InputError(
                    f"--monitor-port: port {port} {state} ({error.strerror}); "
                    "choose another, or 0 for any free one"
                ) from None
            self._server = _Server(0, feed)
            _log.info("port %d is in use, so the monitor takes another", _DEFAULT_PORT)
        self.url = f"http://127.0.0.1:{self._server.server_address[1]}/"

    def __enter__(self) -> Self:
        serve = self._server.serve_forever
        thread = threading.Thread(target=serve, args=(0.1,), name="monitor", daemon=True)
        try:
            start_thread(thread, "the monitor")
        except RunError:
            self._server.server_close()
            raise
        _log.info("the monitor is at %s", self.url)
        return self

    def __exit__(self, *_: object) -> None:
        server = self._server
        server.feed.closing.set()
        with server.changed:  # so that open pages learn how the run ended
            server.changed.wait_for(lambda: not server.streams, _LAST_MESSAGE_WAIT_S)
        server.shutdown()
        server.server_close()


class _Feed:
    """One snapshot serves all browsers, and none is taken while nobody watches."""

    def __init__(self, views: Watchable) -> None:
        self._views, self._lock = views, threading.Lock()
        self._message, self._taken_s, self._last = b"", -_INTERVAL_S, False
        self.closing = threading.Event()

    def message(self) -> tuple[bytes, bool]:
        """The latest snapshot as a server-sent event, and whether it is the run's last."""
        with self._lock:
            closing = self.closing.is_set()
            if not self._last and (closing or time.monotonic() - self._taken_s >= _INTERVAL_S):
                snapshot = self._views.snapshot()
                if closing and snapshot.status == "running":
                    snapshot.status = "interrupted"
                self._message = b"data: %b\n\n" % msgspec.json.encode(snapshot)
                self._taken_s, self._last = time.monotonic(), snapshot.status != "running"
            return self._message, self._last


class _Server(ThreadingTCPServer):
    allow_reuse_address = os.name != "nt"  # Windows would let two servers share the port
    daemon_threads = True
    request_queue_size = _MOST_CONNECTIONS

    def __init__(self, port: int, feed: _Feed) -> None:
        super().__init__(("127.0.0.1", port), Handler)
        self.feed, self.streams, self.changed = feed, 0, threading.Condition()
        self._free_connections, self._warned = threading.Semaphore(_MOST_CONNECTIONS), False

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._free_connections.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._free_connections.release()

    def count_stream(self, change: int) -> None:
        with self.changed:
            self.streams += change
            self.changed.notify_all()

    def handle_error(self, request: Any, client_address: Any) -> None:
        error = sys.exception()
        if not isinstance(error, ConnectionError | TimeoutError) and not self._warned:
            self._warned = True
            _log.warning("the monitor has failed (%r); the run goes on", error)


class Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _SOCKET_TIMEOUT_S

    def do_GET(self) -> None:
        route, hosts = self.path.partition("?")[0], self.headers.get_all("Host", [])
        if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0]):
            self.send_error(HTTPStatus.FORBIDDEN, "Use 127.0.0.1 or localhost")
        elif route == "/":
            self._send("text/html", monitor_page())
        elif route == "/plotly.js":
            self._send("text/javascript", plotting_library())
        elif route == "/stream":
            self._stream()
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _send(self, kind: str, body: bytes | None) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("X-Frame-Options", "DENY")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        if body is not None:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body or b"")

    def _stream(self) -> None:
        feed, last = self.server.feed, False
        self.server.count_stream(1)
        try:
            self._send("text/event-stream", None)
            while not last:
                message, last = feed.message()
                self.wfile.write(message)
                if not last:
                    feed.closing.wait(_INTERVAL_S)
        finally:
            self.server.count_stream(-1)
