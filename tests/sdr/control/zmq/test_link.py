import logging

import pytest

from sdr.config.control import Control
from sdr.control import codec
from sdr.control.messages import Farewell, Hello, Refusal
from sdr.control.zmq import link as link_module
from sdr.control.zmq.client import Client
from sdr.control.zmq.endpoint import Endpoint
from sdr.control.zmq.keys import create_keys
from sdr.control.zmq.link import NetworkHub, NetworkLink
from sdr.control.zmq.server import Server
from tests.sdr.control.samples import free_ports
from tests.sdr.control.zmq.waiting import eventually

HELLO = Hello(ap=3, terms={"seed": "1"})


@pytest.fixture
def control(tmp_path):
    create_keys(tmp_path)
    return Control(port=free_ports(1)[0], keys=tmp_path)


def join(hub, link):
    peer, message = eventually(lambda: link.send(HELLO) or hub.poll())[0]
    assert message == HELLO
    return peer


def test_an_ap_that_starts_first_says_so_and_stays_one_peer_across_cpus(
    control, caplog, monkeypatch
):
    monkeypatch.setattr(link_module, "_PATIENCE_S", 0)
    monkeypatch.setattr(link_module, "_SWEEP_S", 0)
    caplog.set_level(logging.INFO)
    with NetworkLink(control) as link:
        assert link.poll() == []
        assert "python -m sdr.run_cpu" in caplog.text
        peers = set()
        for _ in range(2):
            with NetworkHub(control) as hub:
                peers.add(peer := join(hub, link))
                hub.send(peer, Farewell())
                hub.send(b"nobody", Farewell())
            assert eventually(link.poll) == [Farewell()]
        assert len(peers) == 1


def test_rubbish_is_counted_and_the_channel_goes_on(control, caplog):
    endpoint = Endpoint(control.host, control.port, control.keys)
    with NetworkHub(control) as hub, NetworkLink(control) as link, Client(endpoint) as other:
        eventually(lambda: hub.poll() or other.send(b"rubbish"))
        for _ in range(9):
            other.send(codec.encode(b"a", Refusal(reason="the wrong way")))
        assert eventually(lambda: hub.poll() or "(10 so far)" in caplog.text) is True
        join(hub, link)


def test_nodes_of_different_versions_tell_each_other(control):
    newer = codec.encode(b"a", HELLO).replace(b"airsum-c%c" % codec.VERSION, b"airsum-c\x63")
    endpoint = Endpoint(control.host, control.port, control.keys)
    with NetworkHub(control) as hub, Client(endpoint) as ap:
        eventually(lambda: hub.poll() or ap.send(newer))
        assert (
            "protocol 99"
            in codec.TO_AP.decode(eventually(lambda: hub.poll() or ap.receive()))[1].reason
        )
    with Server(endpoint) as cpu, NetworkLink(control) as link:
        cpu.send(eventually(lambda: link.send(HELLO) or cpu.receive())[0], newer)
        assert "install the same airsum" in eventually(link.poll)[0].reason
