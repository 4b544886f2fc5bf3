"""A Wi-Fi neighbour: when it sends, what it sends, and how each radio hears it."""

import math
from collections.abc import Iterator

import numpy as np

from dsp.arrays import Complex, Real
from dsp.units import from_db
from sdr.config import Testbed
from sdr.identity import CPU, Node
from sim_backend.channel.link import Burst, Link, Window
from sim_backend.channel.room import Room
from sim_backend.rf.hardware import Hardware, Unit
from sim_backend.rf.randomness import generator, key_of, white_noise

_BURSTS_PER_CYCLE = 64
_LEAST_DUTY = 1e-12  # keeps a cycle's length finite


class Traffic:
    """When the neighbour sends, in samples of air time.

    Time is cut into cycles that each hold the same number of bursts, so that any moment can be
    looked up without drawing all that came before it.
    """

    def __init__(self, testbed: Testbed) -> None:
        wifi, rate_hz = testbed.sim.wifi, testbed.radio.sample_rate_hz
        self._seed = testbed.seed
        self._shortest, self._longest = (length_s * rate_hz for length_s in wifi.burst_s)
        self._busy = _BURSTS_PER_CYCLE * (self._shortest + self._longest) / 2
        self._cycle = self._busy / max(wifi.duty, _LEAST_DUTY)
        self._drawn: tuple[int, Real] | None = None

    def bursts(self, start: float, end: float) -> Iterator[tuple[int, int]]:
        """The first sample and the length of each burst that overlaps a span."""
        for cycle in range(math.floor(start / self._cycle), math.floor(end / self._cycle) + 1):
            if self._drawn is None or self._drawn[0] != cycle:
                self._drawn = cycle, self._draw(cycle)
            edges = self._drawn[1]
            for first, last in edges[(edges[:, 1] > start) & (edges[:, 0] < end)]:
                yield int(first), int(last - first)

    def _draw(self, cycle: int) -> Real:
        """`[bursts, 2]`: where each burst of a cycle starts and ends."""
        rng = generator(self._seed, "wifi", "traffic", cycle)
        # Each length has its mirror image in the cycle, which makes the duty exact.
        half = rng.uniform(self._shortest, self._longest, _BURSTS_PER_CYCLE // 2)
        lengths = rng.permutation(np.append(half, self._shortest + self._longest - half))
        idle_before = np.sort(rng.uniform(0, self._cycle - self._busy, _BURSTS_PER_CYCLE))
        ends = cycle * self._cycle + idle_before + np.cumsum(lengths)
        return np.rint(np.column_stack([ends - lengths, ends]))


class _NoiseBurst(Burst):
    """Our band is a narrow slice of a Wi-Fi channel, in which a packet looks like white noise."""

    def __init__(self, key: int, power_mw: float, start_ticks: int, count: int) -> None:
        self._key, self._power_mw = key, power_mw
        self.start_ticks, self.count = start_ticks, count

    def radiated(self, first: int, count: int) -> Complex:
        samples = white_noise(self._key, self.start_ticks + first, (1, count), self._power_mw)
        samples[:, : max(0, -first)] = 0
        samples[:, max(0, self.count - first) :] = 0
        return samples


class Neighbour:
    def __init__(self, testbed: Testbed, room: Room, echo_samples: float) -> None:
        """`echo_samples` is how long a burst may be heard beyond its ends."""
        self._room, self._echo_samples = room, echo_samples
        self._traffic = Traffic(testbed)
        self._transmitter = _flawless_transmitter(testbed)
        self._key = key_of(testbed.seed, "wifi", "waveform")
        loss_db = room.loss_db(room.neighbour_distance_m(CPU))
        self._power_mw = from_db(testbed.sim.wifi.level_dbm + loss_db)
        self._links: dict[Node, tuple[Hardware, int, Link]] = {}

    def add(self, receiver: Hardware, window: Window, field: Complex) -> None:
        """Add what a receiver hears of the neighbour in a window to `field`."""
        least, greatest = receiver.rx.delay_span
        start = window.start - greatest - self._echo_samples
        end = window.start + window.step * window.count - least + self._echo_samples
        for first, count in self._traffic.bursts(start, end):
            burst = _NoiseBurst(self._key, self._power_mw, first, count)
            self._link(receiver, first).add(burst, window, field)

    def _link(self, receiver: Hardware, time: float) -> Link:
        node, draw = receiver.unit.node, receiver.unit.faults.channel_changes(time)
        known = self._links.get(node)
        if known is None or known[:2] != (receiver, draw):
            link = Link(self._transmitter, receiver, self._room.neighbour_paths(node, draw))
            known = self._links[node] = receiver, draw, link
        return known[2]


def _flawless_transmitter(testbed: Testbed) -> Hardware:
    """One antenna on a perfect clock, whose ticks are air time."""
    band = {key: getattr(testbed.radio, key) for key in ("frequency_hz", "sample_rate_hz")}
    plain = Testbed.model_validate({"sim": {"profile": "ideal"}})
    parts = {
        "radio": plain.radio.model_copy(update=band | {"clock": "external"}),
        "cpu": plain.cpu.model_copy(update={"antennas": 1}),
    }
    return Hardware(Unit(plain.model_copy(update=parts), CPU))
