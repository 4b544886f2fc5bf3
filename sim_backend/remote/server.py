"""The air's process: it owns every simulated radio, and answers their nodes in order of time."""

import logging
import math
import time
from dataclasses import dataclass

import numpy as np

from sdr.config import Testbed
from sdr.control.zmq.server import Server
from sdr.errors import InputError
from sdr.identity import CPU, Node
from sdr.radio import Capture
from sim_backend.air import Air
from sim_backend.channel.medium import PRECURSOR_SAMPLES
from sim_backend.remote import protocol
from sim_backend.remote.timekeeper import RadioClock, Timekeeper
from sim_backend.rf.truth import Truth, truth_of
from sim_backend.runtime.radio import SimRadio
from sim_backend.runtime.world import World

_log = logging.getLogger(__name__)
_CHECK_EVERY_S = 0.05
_WARN_EVERY_S = 10.0
_MAX_QUEUED_BURSTS = 1024
_MAX_QUEUED_VALUES = 4 * protocol.MAX_VALUES
_SHOWN_CHARACTERS = 80


@dataclass
class _Client:
    node: Node
    radio: SimRadio
    clock: RadioClock
    hosted: bool
    number: int = 0
    """The number of the request that is waiting for its time to come."""
    window: tuple[int, int, int] | None = None
    logged_stalled: bool = False


class AirServer:
    """Listens from its creation, and serves while `step` is being called."""

    def __init__(self, testbed: Testbed) -> None:
        self._testbed, self._world = testbed, World(testbed)
        self._server = Server(protocol.endpoint_of(testbed))
        self.endpoint = self._server.endpoint
        self._clients: dict[bytes, _Client] = {}
        self._time = Timekeeper(testbed.radio.sample_rate_hz, testbed.sim.stall_s, time.monotonic())
        self._checked_at = self._warned_at = -math.inf

    def step(self) -> None:
        """Wake one radio if its time has come, then read what has arrived. Blocks only briefly."""
        if time.monotonic() - self._checked_at > _CHECK_EVERY_S:
            self._check_clients()
        clocks = {client.clock: peer for peer, client in self._clients.items()}
        clock, idle_s = self._time.next_due(clocks, time.monotonic())
        if clock:
            self._wake(clocks[clock])
        timeout_s = min(idle_s, _CHECK_EVERY_S)
        for _ in range(len(clocks) + 1):
            if not (arrived := self._server.receive(timeout_s)):
                break
            self._read(*arrived)
            timeout_s = 0

    def close(self) -> None:
        self._server.close()

    def _check_clients(self) -> None:
        self._checked_at = time.monotonic()
        for peer, client in list(self._clients.items()):
            if not self._server.is_connected(peer):
                self._drop(peer, "has gone")
                continue
            if client.clock.wake is not None:
                self._send(peer, protocol.Waiting())
            if client.clock.stalled != client.logged_stalled:
                client.logged_stalled = stalled = client.clock.stalled
                news = "is idle or stalled; going on without it" if stalled else "is back"
                _log.info("%s %s", client.node, news)
        clocks = [client.clock for client in self._clients.values()]
        times = [clock.now if clock.wake is None else clock.wake for clock in clocks]
        self._world.medium.forget(min([self._time.settled, *times]))

    def _drop(self, peer: bytes, news: str) -> None:
        client = self._clients.pop(peer)
        client.clock.now = self._time.settled  # others may have heard its bursts up to this time
        client.radio.close()
        _log.info("%s %s", client.node, news)

    def _read(self, peer: bytes, data: bytes) -> None:
        try:
            message = protocol.decode(data, protocol.TO_AIR)
        except protocol.MalformedError as error:
            if isinstance(error, protocol.VersionError):
                self._send(peer, protocol.Waiting())  # the header gives the sender our version
            if time.monotonic() - self._warned_at > _WARN_EVERY_S:
                self._warned_at = time.monotonic()
                _log.warning("ignored a message: %s", error)
            return
        client = self._clients.get(peer)
        if isinstance(message, protocol.Working):
            if client:
                client.clock.worked_at = time.monotonic()
        elif isinstance(message, protocol.Detach):
            if client:
                self._drop(peer, "has left")
        else:
            try:
                self._serve(peer, client, message)
            except InputError as error:
                self._send(peer, protocol.Refusal(message.number, "config", str(error)))
            except ValueError as error:
                self._send(peer, protocol.Refusal(message.number, "argument", str(error)))

    def _serve(self, peer: bytes, client: _Client | None, request: protocol.Request) -> None:
        if isinstance(request, protocol.Attach):
            self._attach(peer, request)
            return
        if client is None:
            self._send(peer, protocol.Refusal(request.number, "not attached", ""))
            return
        radio, clock = client.radio, client.clock
        if clock.stalled or clock.wake is not None:  # a wait is left open if Ctrl-C broke it off
            clock.now, clock.wake = max(clock.now, self._time.settled), None
        client.number, client.window = request.number, None
        match request:
            case protocol.Wait(ticks=ticks):
                radio.wait_until(self._within_reach(radio, ticks))
                return
            case protocol.Receive(start_ticks=start, count=count):
                protocol.check_size(radio.capabilities.antennas, count)
                self._within_reach(radio, start)
                client.window = start, count, radio.request(start, count)
                radio.await_window(start + count)
                return
            case protocol.Transmit(start_ticks=start, samples=data):
                samples = protocol.unpack(data, radio.capabilities.antennas)
                bursts, ticks = radio.backlog()
                if bursts >= _MAX_QUEUED_BURSTS or ticks * len(samples) > _MAX_QUEUED_VALUES:
                    raise ValueError(f"{bursts} bursts are queued already; wait for some to end")
                radio.transmit(samples, self._within_reach(radio, start))
            case protocol.SetGains(gains_db=gains_db):
                radio.set_gains(*gains_db)
            case protocol.Describe():
                if client.hosted:
                    raise ValueError("a node may not read its radio's flaws")
                self._reply(peer, truth=truth_of(radio.hardware))
                return
        self._reply(peer)

    def _within_reach(self, radio: SimRadio, ticks: int) -> int:
        if ticks - radio.now() > protocol.MAX_AHEAD_S * radio.settings.sample_rate_hz:
            raise ValueError(f"a burst or window is at most {protocol.MAX_AHEAD_S} s ahead")
        return ticks

    def _attach(self, peer: bytes, request: protocol.Attach) -> None:
        node = Node(request.role, request.id)
        if peer in self._clients:
            self._drop(peer, "starts again")
        self._compare(node, request.terms)
        wall_s = time.monotonic()
        clock = RadioClock(self._time.settled, wall_s, wall_s)
        in_use = any(client.node == node for client in self._clients.values())
        try:
            radio = self._world.open(node, clock, request.hosted, request.gains_db)
        except InputError as error:
            if not in_use:
                raise
            self._send(peer, protocol.Refusal(request.number, "in use", str(error)))
            return
        clock.lookahead = radio.true_lead_ticks - PRECURSOR_SAMPLES
        self._clients[peer] = _Client(node, radio, clock, request.hosted, request.number)
        _log.info("%s has joined", node)
        self._reply(peer)

    def _compare(self, node: Node, theirs: dict[str, str]) -> None:
        ours = protocol.terms_of(self._testbed, node)
        for key, text in theirs.items():
            if text != (own := ours.get(key, "null")):
                key, text, own = (part[:_SHOWN_CHARACTERS] for part in (key, text, own))
                raise InputError(
                    f"{key} is {text} for {node}, but {own} for the simulated air; "
                    "give `python -m sim_backend` the same --config and --set"
                )

    def _wake(self, peer: bytes) -> None:
        client = self._clients[peer]
        self._reply(peer, client.radio.capture(*client.window) if client.window else None)
        client.clock.worked_at = time.monotonic()  # rendering time must not count as a stall

    def _reply(
        self, peer: bytes, capture: Capture | None = None, truth: Truth | None = None
    ) -> None:
        client = self._clients[peer]
        radio = client.radio
        time_s = client.clock.now / radio.settings.sample_rate_hz
        state = (client.number, radio.now(), time_s, radio.epoch, radio.finished_bursts())
        about = (radio.capabilities, radio.settings, self._testbed.sim.stall_s)
        if capture is None:
            packed = protocol.pack_truth(truth) if truth else None
            reply = protocol.Reply(*state, *about, truth=packed)
        else:
            samples = protocol.pack(capture.samples)
            reply = protocol.Reply(*state, *about, samples, capture.outcome, capture.clipped)
        if not self._send(peer, reply):
            self._drop(peer, "has gone")

    def _send(self, peer: bytes, message: protocol.Message) -> bool:
        return self._server.send(peer, protocol.encode(message))


def compile_kernels() -> None:
    """Run every kernel once, so that no node waits for the compiler."""
    air = Air(Testbed.model_validate({"radio": {"clock": "internal"}}))
    ap, cpu = air.radio(Node("ap", 1)), air.radio(CPU)
    lead_ticks = ap.capabilities.lead_ticks
    ap.transmit(np.zeros((ap.capabilities.antennas, 500), np.complex64), ap.now() + lead_ticks)
    cpu.receive(cpu.now() + lead_ticks, 500)
