"""One node alone on a core: a simulated run is taped, and played back to it without the air."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Generator
from contextlib import nullcontext, suppress
from functools import cache
from types import SimpleNamespace
from typing import Any
from unittest import mock

from sdr.config import Testbed
from sdr.control import codec
from sdr.control.base import Traffic
from sdr.control.local import LocalHub
from sdr.identity import CPU, Node
from sdr.nodes.ap.node import AccessPoint
from sdr.nodes.cpu.node import CentralUnit
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.payload import CellFree
from sdr.results import Frame
from sim_backend.air import Air

_ANSWERING = ("now", "receive", "finished_bursts", "poll")
_Tape = dict[str, deque[Any]]


def _as_bytes(arrived: Any) -> tuple[bytes, bytes]:
    peer, message = arrived if isinstance(arrived, tuple) else (b"", arrived)
    return peer, codec.encode(b"", message)


class _Recorder:
    def __init__(self, real: Any, tape: _Tape) -> None:
        self._real, self._tape = real, tape

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._real, name)
        if name not in _ANSWERING:
            return value

        def call(*arguments: Any) -> Any:
            answer = value(*arguments)
            self._tape[name].append([*map(_as_bytes, answer)] if name == "poll" else answer)
            return answer

        return call


class _TapeEnded(Exception):
    pass


class Player:
    """Stands for a node's radio and its end of the control channel, and notes when each is used."""

    epoch = turn_frames = 0

    def __init__(self, radio: Any, tape: _Tape) -> None:
        self.capabilities, self.settings = radio.capabilities, radio.settings
        self._tape = {name: deque(answers) for name, answers in tape.items()}
        self.traffic = Traffic()
        self.receives: list[tuple[float, float]] = []
        """Processor time and wall time at which each window was handed over."""
        self.turnarounds_s: list[float] = []
        self.bursts = 0

    def _next(self, name: str) -> Any:
        if not self._tape[name]:
            raise _TapeEnded
        return self._tape[name].popleft()

    def now(self) -> int:
        return self._next("now")

    def poll(self) -> Any:
        """Messages are decoded and encoded, as on any real link."""
        return [
            (peer, codec.TO_CPU.decode(data)[1]) if peer else codec.TO_AP.decode(data)[1]
            for peer, data in self._next("poll")
        ]

    def finished_bursts(self) -> Any:
        return self._next("finished_bursts")

    def receive(self, *_: int) -> Any:
        self.receives.append((time.thread_time(), time.perf_counter()))
        return self._next("receive")

    def transmit(self, *_: Any) -> None:
        self.bursts += 1
        if self.receives:
            self.turnarounds_s.append(time.perf_counter() - self.receives[-1][1])

    def send(self, *addressed: Any) -> None:
        codec.encode(b"", addressed[-1])

    def wait_until(self, *_: Any) -> None:
        pass

    broadcast = send
    prepare_to_transmit = expect = release = has_turn = wait_until


class Taped:
    """The CPU's and the first AP's side of one run."""

    def __init__(self, testbed: Testbed, frames: int) -> None:
        self.testbed, self.payload = testbed, CellFree(testbed)
        self.layout = self.payload.layout
        air, hub, self._first = Air(testbed), LocalHub(), Node("ap", 1)
        nodes = [CPU, *(Node("ap", ap) for ap in testbed.aps.ids)]
        self._radios = {node: air.radio(node) for node in nodes}
        self._tapes: dict[Node, _Tape] = {CPU: defaultdict(deque), self._first: defaultdict(deque)}

        def job(node: Node) -> Callable[[], Any]:
            ends: Any = self._radios[node], hub if node == CPU else hub.link()
            if node in self._tapes:
                ends = [_Recorder(end, self._tapes[node]) for end in ends]
            if node == CPU:
                return lambda: list(
                    CentralUnit(testbed, self.payload, *ends, session=1).run(frames)
                )
            return lambda: AccessPoint(testbed, self.payload, node.id, *ends).run()

        items = air.run({node: job(node) for node in nodes})
        self.frames = [item for item in items if isinstance(item, Frame)]
        self._emulated: Any = open_source(testbed, self.layout.blocks)
        self._emulated = SimpleNamespace(
            blocks=cache(self._emulated.blocks), moments=cache(self._emulated.moments)
        )

    def play_ap(self, *, emulating: bool, kind: type[Player] = Player) -> Any:
        """Unless it is `emulating`, the access link's samples are ready from an earlier call."""
        player: Any = kind(self._radios[self._first], self._tapes[self._first])
        ready = mock.patch.object(self.payload, "_open_users", lambda: self._emulated)
        with nullcontext() if emulating else ready, suppress(_TapeEnded):
            AccessPoint(self.testbed, self.payload, 1, player, player).run()
        return player

    def cpu(self, kind: type[Player] = Player) -> tuple[Any, Generator[Any, None, None]]:
        """The player, and the frame loop that runs on it."""
        player: Any = kind(self._radios[CPU], self._tapes[CPU])
        cpu = CentralUnit(self.testbed, self.payload, player, player, session=1)
        return player, cpu.run(len(self.frames))

    def play_cpu(self) -> Player:
        """The frame loop, without detection."""
        player, loop = self.cpu()
        deque(loop, 0)
        return player
