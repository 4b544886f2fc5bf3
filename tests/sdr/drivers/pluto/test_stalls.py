"""Whatever a host's stalls, what the driver calls good is so on the air."""

from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import pytest

from sdr.identity import CPU
from sdr.radio import Outcome
from sim_backend.pluto.attributes import ADC, DAC
from tests.contract.suite import marker, send_and_listen
from tests.sdr.drivers.pluto.bench import AP, Bench, needs_libiio, watch_reception

pytestmark = [pytest.mark.driver, needs_libiio]
STREAMS = {"both": (DAC, ADC), "reader first": (ADC, DAC), "reader": (ADC,), "writer": (DAC,)}
STEP = 2**-9  # of the level that numbers a burst. The filter halves it.


class Trial:
    """A node that sends a burst and takes a window in every period, and the air's account of it."""

    def __init__(self, bench, rng):
        self.on_air = defaultdict(list)
        bench.air.tap(self._note)
        self.bench, self.radio = bench, bench.open()
        self.kept = watch_reception(bench.pluto)
        self.radio.prepare_to_transmit()
        self.block = self.radio.capabilities.lead_ticks // 8
        self.period = int(rng.integers(self.block, 3 * self.block))
        self.length = int(rng.integers(1, self.period - 64))
        self.ticks = self.radio.now()
        self.bursts, self.windows, self.reports = [], [], []

    def run(self, blocks):
        radio, end = self.radio, self.ticks + blocks * self.block
        while self.ticks < end:
            self.bursts.append(self.ticks + radio.capabilities.lead_ticks + 5 * self.block)
            level = STEP * len(self.bursts)
            radio.transmit(np.full((1, self.length), level), self.bursts[-1])
            if radio.receive(self.ticks, self.period).outcome is Outcome.OK:
                self.windows.append((self.ticks, radio.epoch))
            self.reports += radio.finished_bursts()
            self.ticks += self.period

    def check(self):
        """Gives how many bursts had each fate."""
        self.radio.wait_until(self.bursts[-1] + self.length + self.block)
        self.reports += self.radio.finished_bursts()
        assert sorted(report.start_ticks for report in self.reports) == self.bursts
        for start, _ in self.windows:
            assert self._true(start + self.period - 1) - self._true(start) == self.period - 1
        for (before, epoch), (after, next_epoch) in pairwise(self.windows):
            assert self._true(after) - self._true(before) == after - before or next_epoch > epoch
        latency = self.bench.air.truth(AP).latency_samples
        for report in self.reports:
            sent = self.on_air[self.bursts.index(report.start_ticks) + 1]
            if report.outcome is Outcome.OK:
                assert sent == list(range(sent[0], sent[0] + self.length))
                assert abs(sent[0] + latency - self._true(report.start_ticks)) < 1.5
            elif report.outcome is Outcome.LATE:
                assert sent == []
        return Counter(report.outcome for report in self.reports)

    def _true(self, ticks):
        return self.kept[ticks // self.block] + ticks % self.block

    def _note(self, _node, samples, start_ticks, _dbm):
        [ours] = np.nonzero(samples[0].real * (samples[0].imag == 0))  # a marker is QPSK
        numbers = np.rint(samples[0, ours].real * 2 / STEP).astype(int)
        for number in set(numbers.tolist()):
            self.on_air[number] += (start_ticks + ours[numbers == number]).tolist()


def try_stalls(seed, stalls_s, streams, *overrides):
    """Gives the bursts' fates, the samples that the Pluto lost, and the driver's last epoch."""
    rng = np.random.default_rng(seed)
    with Bench(f"seed={seed}", *overrides) as bench:
        trial = Trial(bench, rng)
        for stall_s in stalls_s:
            trial.run(rng.integers(12, 24))
            bench.pluto._begin_stall(stall_s, STREAMS[streams])
            if streams != "writer":  # the node waits for the reader in any case
                while bench.pluto._board.stalled_until:
                    bench.pluto.step()
            while bench.pluto._board.stalled_until:
                trial.run(1)
        trial.run(60)
        fates = trial.check()
        assert trial.reports[-1].outcome is Outcome.OK
        lost = trial.kept[-1] - trial.kept[0] - (len(trial.kept) - 1) * trial.block
        return fates, lost, trial.radio.epoch


@pytest.mark.parametrize("streams", STREAMS)
@pytest.mark.parametrize("seed", range(3))
def test_a_stall_of_100_ms(seed, streams):
    fates, lost, epoch = try_stalls(seed, [0.1], streams)
    assert lost == (0 if streams == "writer" else 25_000)  # 15 blocks of 5 ms are kept
    assert epoch and fates[Outcome.OK] < fates.total()


@pytest.mark.parametrize("stall_s", [0.01, 0.02])
def test_a_stall_that_the_queues_cover_costs_nothing(stall_s):
    fates, lost, epoch = try_stalls(1, [stall_s] * 4, "both")
    assert (set(fates), lost, epoch) == ({Outcome.OK}, 0, 0)


@pytest.mark.parametrize("phase", range(4))
def test_the_shortest_stall_that_loses_a_block_is_seen_between_any_two_polls(phase):
    with Bench() as bench:
        radio, kept = bench.open(), watch_reception(bench.pluto)
        radio.wait_until(40_000 + 5000 * phase)
        bench.pluto._begin_stall(0.08, (ADC,))
        radio.wait_until(300_000)
        assert Counter(np.diff(kept))[10_000] == 1 and radio.epoch == 1


def try_anything(seed):
    rng = np.random.default_rng([seed, 1])
    rate_hz, lead_s = rng.choice([6e5, 1e6, 2.5e6]), rng.choice([0.012, 0.04, 0.1])
    stalls_s = 10 ** rng.uniform(-2, 0, rng.integers(1, 4)) * min(lead_s / 0.04, 1)
    overrides = f"radio.sample_rate_hz={rate_hz}", f"radio.lead_time_s={lead_s}"
    return try_stalls(seed, stalls_s.tolist(), rng.choice(list(STREAMS)), *overrides)


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 40))]
)
def test_stalls_of_10_ms_to_1_s_at_any_lead_and_rate(seed):
    fates, lost, epoch = try_anything(seed)
    assert fates[Outcome.OK] and (epoch or not lost)


@pytest.mark.parametrize("leap_s", [0.1, 3])
def test_air_that_goes_on_without_the_node_is_a_stall(leap_s):
    """The longer leap is more than the air remembers."""
    with Bench() as bench:
        trial, cpu = Trial(bench, np.random.default_rng(0)), bench.air.radio(CPU)
        trial.run(20)
        cpu.wait_until(cpu.now() + round(1e6 * leap_s))
        trial.run(60)
        assert trial.check()[Outcome.UNDERFLOW] and trial.radio.epoch
        assert send_and_listen(trial.radio, marker(trial.radio))[0] == 0
