"""The bursts that are on the air, and what a receiver hears of them."""

import math
from functools import partial

import numpy as np

from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.identity import Node
from sim_backend.channel.filters import REACH
from sim_backend.channel.helper import Helper
from sim_backend.channel.link import Burst, Link, Window
from sim_backend.channel.room import Room
from sim_backend.channel.wifi import Neighbour
from sim_backend.rf.hardware import Hardware

PRECURSOR_SAMPLES = 2 * REACH + 24
"""How long before its start a burst can be heard: two interpolators, and chains' early delays."""
_PIECE = 1 << 15  # samples rendered at once: clock drift is linear, and arrays fit the cache
_LEAST_SHARED_SAMPLES = 4096  # For a shorter window, two threads would mostly wait for the GIL.


class Medium:
    def __init__(self, testbed: Testbed) -> None:
        self.room, self.helper = Room(testbed), Helper()
        sim, rate_hz = testbed.sim, testbed.radio.sample_rate_hz
        self.history_samples = math.ceil(sim.history_s * rate_hz)
        farthest_m = max([sim.distance_m[1], *(n.distance_m or 0 for n in sim.nodes.values())])
        self._echo_samples = (2 * farthest_m / 2.9e8 + 7 * sim.delay_spread_s) * rate_hz
        self._neighbour: Neighbour | None = None
        if sim.wifi.duty:
            self._neighbour = Neighbour(testbed, self.room, self._echo_samples + PRECURSOR_SAMPLES)
        self._bursts: list[Burst] = []
        self._spans = np.empty((2, 64))  # the first and last air time at which each burst is heard
        self._links: dict[Node, dict[Node, tuple[Hardware, int, Link]]] = {}
        self._forgotten = -math.inf
        self._latency_samples = 0.0
        self.awaited: dict[Hardware, float] = {}
        """The start of each window that a radio is waiting for, which may outlast the history."""

    def add(self, burst: Burst) -> None:
        index, sender = len(self._bursts), burst.sender
        if index == self._spans.shape[1]:
            self._spans = np.tile(self._spans, 2)
        least, greatest = sender.tx.delay_span
        end = sender.time_at(burst.start_ticks + burst.count) + self._echo_samples
        self._spans[0, index] = sender.time_at(burst.start_ticks) + least - 2 * REACH
        self._spans[1, index] = end + greatest + 2 * REACH
        self._bursts.append(burst)

    def attach(self, receiver: Hardware) -> None:
        self._links[receiver.unit.node] = {}
        self._latency_samples = max(self._latency_samples, receiver.rx.delay_span[1])

    def silence(self, sender: Hardware, ticks: int) -> None:
        """Cut off all that a radio would have sent from this tick on."""
        for burst in self._bursts:
            if burst.sender is sender:
                burst.count = min(burst.count, max(0, ticks - burst.start_ticks))

    def forget(self, now: float) -> None:
        """Drop the bursts that have left the history. No radio's time may be before `now`."""
        if now - self._forgotten < self.history_samples / 16:
            return
        self._forgotten = now
        oldest = min([now - 1.001 * self.history_samples, *self.awaited.values()])
        ends = self._spans[1, : len(self._bursts)]
        kept = np.flatnonzero(ends >= oldest - self._latency_samples - 2)
        self._spans[:, : kept.size] = self._spans[:, kept]
        self._bursts = [self._bursts[index] for index in kept]

    def hear(self, receiver: Hardware, start_ticks: int, count: int) -> tuple[Complex, int]:
        """A receiver's samples, and how many of them clipped."""
        pieces = [
            self._hear_piece(receiver, start_ticks + first, min(_PIECE, count - first))
            for first in range(0, count, _PIECE)
        ]
        if len(pieces) == 1:
            return pieces[0]
        samples, clipped = zip(*pieces, strict=True)
        return np.concatenate(samples, axis=1), sum(clipped)

    def _hear_piece(self, receiver: Hardware, start_ticks: int, count: int) -> tuple[Complex, int]:
        window = Window(receiver, start_ticks, count)
        least, greatest = receiver.rx.delay_span
        starts, ends = self._spans[:, : len(self._bursts)]
        window_end = window.start + window.step * count
        heard = (ends > window.start - greatest) & (starts < window_end - least)
        bursts = [self._bursts[index] for index in heard.nonzero()[0].tolist()]
        # Floating-point sums depend on their order, which must not be that of arrival.
        bursts.sort(key=lambda burst: (burst.sender.unit.node, burst.start_ticks))
        links = [(self._link(burst, receiver), burst) for burst in bursts if burst.count]
        field = np.zeros((receiver.unit.antennas, count), np.complex64)
        if count >= _LEAST_SHARED_SAMPLES and (half := _halfway(links)):
            other = np.zeros_like(field)
            self.helper.run_both(
                partial(_add_all, links[:half], window, field),
                partial(_add_all, links[half:], window, other),
            )
            field += other
        else:
            _add_all(links, window, field)
        if self._neighbour:
            self._neighbour.add(receiver, window, field)
        return field, receiver.digitise(field, start_ticks)

    def _link(self, burst: Burst, receiver: Hardware) -> Link:
        sender, links = burst.sender, self._links[receiver.unit.node]
        start = sender.time_at(burst.start_ticks)
        draw = sum(end.unit.faults.channel_changes(start) for end in (sender, receiver))
        known = links.get(sender.unit.node)
        if known is None or known[:2] != (sender, draw):
            paths = self.room.paths(sender.unit.node, receiver.unit.node, draw)
            known = links[sender.unit.node] = sender, draw, Link(sender, receiver, paths)
        return known[2]


def _halfway(links: list[tuple[Link, Burst]]) -> int:
    """Where to split the bursts between two threads, so that each sender belongs to one."""
    senders = [burst.sender.unit for _, burst in links]
    return senders.index(senders[len(senders) // 2]) if senders else 0


def _add_all(links: list[tuple[Link, Burst]], window: Window, field: Complex) -> None:
    for link, burst in links:
        link.add(burst, window, field)
