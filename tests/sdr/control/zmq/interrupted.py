"""A program that is sent Ctrl-C at each place in turn where its connection's code can hear it."""

import signal
import sys
import time
import traceback
from contextlib import ExitStack

from sdr.control.zmq import client as client_module
from sdr.control.zmq.client import Client
from sdr.control.zmq.endpoint import Endpoint
from sdr.control.zmq.server import Server
from sdr.host.stopping import Stop
from tests.sdr.control.zmq.waiting import eventually


def exchange(server, client, word):
    """Pass the word there and back. Anything that an interruption left behind is skipped."""

    def heard():
        client.send(word)
        item = server.receive(0.002)
        return item and item[1] == word and item[0]

    peer = eventually(heard)
    assert server.send(peer, word)
    eventually(lambda: client.receive(0.002) == word)


def live_through(watch):
    """Meet, lose the server and meet another, under `watch`. Then say goodbye, as a node does."""
    with ExitStack() as ends:
        server = ends.enter_context(Server(Endpoint("127.0.0.1", 0)))
        client = ends.enter_context(Client(server.endpoint))
        exchange(server, client, b"hello")
        server.close()
        server = ends.enter_context(Server(server.endpoint))
        try:
            sys.settrace(watch)
            eventually(
                lambda: server.receive(0.001) or client.wait_connected() * client.connections > 1
            )
            exchange(server, client, b"again")
            sys.settrace(None)
            time.sleep(20 * watch.has_signalled)
            assert not watch.has_signalled, "the signal was lost"
        except KeyboardInterrupt:
            sys.settrace(None)
        exchange(server, client, b"goodbye")
        assert server.rejected == 0


class Watch:
    """Signals at the first line not yet tried. A line reached by another route is another place."""

    def __init__(self, tried):
        self._tried, self.has_signalled = tried, False

    def __call__(self, frame, *_):
        place = tuple((each.f_code, line) for each, line in traceback.walk_stack(frame))
        is_ours = frame.f_globals.get("__name__", "").startswith(("zmq.", "sdr.control.zmq."))
        if is_ours and place not in self._tried:
            self._tried.add(place)
            sys.settrace(None)
            self.has_signalled = True
            signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)
        return self


if __name__ == "__main__":
    client_module._RETRY_S = 0
    tried, watch = set(), None
    while watch is None or watch.has_signalled:
        Stop()
        live_through(watch := Watch(tried))
    print(*{code.co_name for (code, _), *_ in tried})
