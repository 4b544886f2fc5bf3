"""A program that is sent Ctrl-C at each place in turn where its connection's code can hear it."""

import signal
import sys
import time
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
            sys.setprofile(watch)
            eventually(
                lambda: server.receive(0.001) or client.wait_connected() * client.connections > 1
            )
            exchange(server, client, b"again")
            sys.setprofile(None)
            time.sleep(20 * watch.has_signalled)
            assert not watch.has_signalled, "the signal was lost"
        except KeyboardInterrupt:
            sys.setprofile(None)
        exchange(server, client, b"goodbye")
        assert server.rejected == 0


class Watch:
    """Python runs a signal's handler as a function begins, and after a call into C."""

    def __init__(self, tried):
        self._tried, self.has_signalled = tried, False

    def __call__(self, frame, event, _):
        place = frame.f_code, frame.f_lasti, frame.f_back.f_code, frame.f_back.f_lasti
        is_ours = "zmq" in frame.f_code.co_filename and frame.f_code.co_filename != __file__
        if event in ("call", "c_return") and is_ours and place not in self._tried:
            self._tried.add(place)
            sys.setprofile(None)
            self.has_signalled = True
            signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)


if __name__ == "__main__":
    client_module._RETRY_S = 0
    tried, watch = set(), None
    while watch is None or watch.has_signalled:
        Stop()
        live_through(watch := Watch(tried))
    print(*{code.co_name for code, *_ in tried})
