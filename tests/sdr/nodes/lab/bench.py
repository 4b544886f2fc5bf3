"""The real nodes in one process and in virtual time, on hosts and a network that misbehave."""

import heapq
import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sdr.config import load_config, override
from sdr.control.base import Hub, Link
from sdr.errors import AirsumError
from sdr.identity import CPU, Node
from sdr.nodes.ap.node import AccessPoint
from sdr.nodes.cpu.pipeline import run_cpu
from sdr.payloads.cellfree.payload import CellFree
from sdr.radio import BurstReport, Outcome
from sdr.results import Observer, Score
from sim_backend.air import Air
from tests.nmse import assert_nmse, both

# Few samples, but a frame about as long as the default's, since recovery is counted in frames.
SMALL = [
    "aps.count=3",
    "access.users=2",
    "access.symbols_per_block=4",
    "access.ap_ring_m=0",  # every AP has an equal part in the sum, so none can go missing unseen
    "radio.sample_rate_hz=250e3",
    "frame.subcarriers=64",
    "frame.prefix_samples=16",
    "frame.data_symbols=20",
]
ALL = (1, 2, 3)
GOOD_DB = -17
"""A sound frame is near -27 dB, and one scored against the wrong APs is above -12 dB."""


class Log(Observer):
    """What one run of the CPU handed on."""

    def __init__(self):
        self.events, self.results = [], []

    def on_event(self, event):
        self.events.append(event)

    def on_result(self, result):
        self.results.append(result)

    @property
    def sums(self):
        """Each frame's APs, or None where it was dropped."""
        return [r.frame.contents and r.frame.contents.contributors for r in self.results]

    @property
    def story(self):
        """`sums` without repeats."""
        return [aps for aps, _ in itertools.groupby(self.sums)]

    @property
    def dropped(self):
        return self.sums.count(None)

    @property
    def worst_db(self):
        scores = [result.score for result in self.results if result.score]
        return max(max(s.nmse_gramian_db, s.nmse_matched_filter_db) for s in scores)

    def assert_sound(self):
        """No frame was scored against the wrong APs, and neither it nor the run has got worse."""
        total = sum((result.score for result in self.results if result.score), Score())
        assert_nmse([self.worst_db, *both(total.figures())], GOOD_DB)

    def said(self, kind, ap=None):
        return [e.text for e in self.events if e.kind == kind and ap in (None, e.ap)]


class _Killed(BaseException):
    pass


@dataclass
class Life:
    """One run of a node's program. Times are air times in seconds, and spans are (from, to)."""

    start_s: float = 0
    killed_s: float = math.inf
    interrupted_s: float = math.inf
    stopped: tuple = (math.inf, math.inf)
    unplugged: tuple = (math.inf, math.inf)
    """Its radio does not answer, and comes back with new phases."""
    settings: tuple = ()
    claims: int = 0
    """An id other than its radio's."""
    error: AirsumError | None = None
    dead: bool = False


class _Host:
    """A radio as a program with this life sees it."""

    def __init__(self, bench, radio, life):
        self._bench, self._radio, self._life = bench, radio, life
        self._lost, self._was_unplugged = [], False

    def __getattr__(self, name):
        return getattr(self._radio, name)

    def wait_until(self, ticks):
        self._radio.wait_until(ticks)
        self._suffer()

    def receive(self, start_ticks, count):
        capture = self._radio.receive(start_ticks, count)
        self._suffer()
        if self._was_unplugged:
            return replace(capture, samples=0 * capture.samples, outcome=Outcome.TIMEOUT)
        return capture

    def transmit(self, samples, start_ticks):
        if self._was_unplugged:
            self._lost.append(BurstReport(start_ticks, Outcome.TIMEOUT))
        else:
            self._radio.transmit(samples, start_ticks)

    def finished_bursts(self):
        lost, self._lost = self._lost, []
        return self._radio.finished_bursts() + lost

    def _suffer(self):
        life, radio, now_s = self._life, self._radio, self._bench.air.time_s
        if now_s >= min(life.killed_s, life.interrupted_s):
            life.dead = now_s >= life.killed_s
            raise _Killed
        if life.stopped[0] <= now_s < life.stopped[1]:
            self._bench.sleep_until(life.stopped[1])
        unplugged = life.unplugged[0] <= now_s < life.unplugged[1]
        if self._was_unplugged and not unplugged:
            radio.set_gains(radio.settings.tx_gain_db, radio.settings.rx_gain_db)
        self._was_unplugged = unplugged


class _Port(Hub, Link):
    """A hub or a link. `weather(ap, message, now_s)` gives the delay of each copy that arrives."""

    def __init__(self, bench, life, ap=0):
        super().__init__()
        self._bench, self._life, self._ap = bench, life, ap
        self._peer = str(ap).encode() if ap else b"cpu"
        while ap and self._peer in bench.ports:
            self._peer += b" again"
        self._inbox = []
        bench.ports[self._peer] = self

    def send(self, *addressed):
        bench, now_s, message = self._bench, self._bench.air.time_s, addressed[-1]
        to = bench.ports.get(b"cpu" if self._ap else addressed[0])
        if to and not self._life.dead:
            ap = self._ap or to._ap
            message = bench.tamper(ap, message)
            for delay_s in bench.weather(ap, message, now_s):
                to.deliver((self._peer, message) if self._ap else message, now_s + delay_s)

    def deliver(self, item, at_s=0):
        heapq.heappush(self._inbox, (at_s, next(self._bench.order), item))

    def poll(self):
        arrived = []
        while self._inbox and self._inbox[0][0] <= self._bench.air.time_s:
            arrived.append(heapq.heappop(self._inbox)[2])
        return arrived


class Bench:
    """`lives` are by node, as in `ap2=[Life(killed_s=1), Life(start_s=2)]`."""

    def __init__(self, *settings, weather=lambda *_: [0], **lives):
        self.testbed = load_config("sim-b210", [*SMALL, *settings])
        self.payload = CellFree(self.testbed)
        self.period_s = self.payload.layout.period_s
        self.air, self.weather, self._lives = Air(self.testbed), weather, lives
        self.ports, self.order, self.logs = {}, itertools.count(), []
        self.tamper = lambda _ap, message: message
        self.bursts = []
        """The node and the air time of each call to transmit."""
        self.air.tap(lambda node, *_: self.bursts.append((node, self.air.time_s)))

    def run(self, frames):
        """The last CPU's log."""
        jobs = {CPU: partial(self._cpu, frames)}
        for ap in self.testbed.aps.ids:
            jobs[Node("ap", ap)] = partial(self._ap, Node("ap", ap))
        self.air.run(jobs)
        return self.logs[-1]

    def sleep_until(self, time_s):
        self.air._scheduler.wait_until(time_s * self.testbed.radio.sample_rate_hz)

    def sent(self, ap, from_s=0, to_s=math.inf):
        return sum(node == Node("ap", ap) and from_s <= at_s < to_s for node, at_s in self.bursts)

    def _cpu(self, frames):
        for session, life in enumerate(self._lives.get("cpu", [Life()]), 1):
            self.sleep_until(life.start_s)
            self.logs.append(log := Log())
            with suppress(_Killed), self.air.radio(CPU) as radio:
                host, hub = _Host(self, radio, life), _Port(self, life)
                self.summary = run_cpu(
                    self.testbed, self.payload, host, hub, frames, [log], 100 * session
                )

    def _ap(self, node):
        for life in self._lives.get(f"ap{node.id}", [Life()]):
            self.sleep_until(life.start_s)
            testbed, link = override(self.testbed, life.settings), _Port(self, life, node.id)
            try:
                with suppress(_Killed), self.air.radio(node) as radio:
                    host = _Host(self, radio, life)
                    AccessPoint(
                        testbed, CellFree(testbed), life.claims or node.id, host, link
                    ).run()
            except AirsumError as error:
                life.error = error


def storm(seed, *, lost=0.0, late=0.0, repeated=0.0, most_s=0.1):
    """Weather in which these shares of all messages are lost, held up or sent again."""
    rng = np.random.default_rng(seed)

    def weather(*_):
        delays = [rng.uniform(0, most_s) if rng.random() < late else 0]
        if rng.random() < repeated:
            delays.append(rng.uniform(0, most_s))
        return [] if rng.random() < lost else delays

    return weather
