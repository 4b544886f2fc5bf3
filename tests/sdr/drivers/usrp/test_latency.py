"""How long the driver's calls hold a node up, in the stand-in's virtual time."""

import pytest

from sdr.radio import Outcome
from tests.sdr.drivers.usrp.bench import Bench, both_releases, fates, flat, needs_uhd

pytestmark = [pytest.mark.driver, needs_uhd, both_releases]

MODELS = [("B210", 1e6), ("B210", 20e6), ("X310", 1e6), ("X310", 10e6), ("N310", 1.25e6)]


def spent_s(bench, call):
    before_s = bench.air.time_s
    call()
    return bench.air.time_s - before_s


@pytest.mark.parametrize(("model", "rate_hz"), MODELS)
def test_answering_a_beacon_never_waits_for_the_radio(model, rate_hz, version):
    with Bench(model, {"radio.sample_rate_hz": rate_hz}, version) as bench:
        radio = bench.open()

        def answer():
            radio.transmit(flat(radio, 1000), radio.now() + radio.capabilities.lead_ticks)
            assert radio.finished_bursts() == []

        radio.receive(radio.now(), 1000)
        assert spent_s(bench, answer) == 0
        assert fates(radio, radio.now() + 2 * radio.capabilities.lead_ticks) == [Outcome.OK]


@pytest.mark.parametrize(("model", "rate_hz"), MODELS)
@pytest.mark.parametrize("lost", [0, 20])
def test_the_keepers_round_takes_what_has_come_and_waits_for_no_more(model, rate_hz, lost, version):
    """The round is made here, since on the keeper's own thread no time can pass."""
    with Bench(model, {"radio.sample_rate_hz": rate_hz}, version) as bench:
        radio = bench.open()
        streamer = bench.double.usrp.rx_streamer
        streamer.packets_to_lose = lost
        with radio._lock:
            for _ in range(8):
                bench.double.elapse(2e-3)
                assert spent_s(bench, radio._device.tend) <= (1.001e-3 if lost else 0)
        assert streamer.buffered < 3e-3 * rate_hz and radio.epoch == 0


def test_the_keeper_does_not_wait_for_a_stream_that_has_only_just_begun(version):
    with Bench("X310", version=version) as bench:
        radio = bench.open()
        with radio._lock:
            radio._device.receiver.start()
            for _ in range(30):
                bench.double.elapse(2e-3)
                assert spent_s(bench, radio._device.tend) == 0


@pytest.mark.parametrize("model", ["N310", pytest.param("B210", marks=pytest.mark.slow)])
@pytest.mark.parametrize("host_error", [-5e-4, 5e-4])
@pytest.mark.parametrize("idle", [False, True], ids=["node waits", "node is away"])
def test_the_time_stays_right_on_a_host_whose_clock_is_off(model, host_error, idle, version):
    """500 ppm is the most that NTP slews a clock. In 8 s that adds up to 4 ms."""
    with Bench(model, {"radio.sample_rate_hz": 250e3}, version) as bench:
        bench.wiring.host_clock_error = host_error
        radio, board, last = bench.open(), bench.double.board, 0
        for _ in range(400):
            with radio._lock:
                if idle:
                    bench.double.elapse(0.02)
                    radio._device.tend()
                else:
                    radio.wait_until(radio.now() + 5000)
            assert abs(radio.now() - board.now - board.offset_ticks) < 2.6e-3 * 250e3
            assert radio.now() >= last
            last = radio.now()
        assert radio.epoch == 0 and bench.double.usrp.rx_streamer.buffered < 5e-3 * 250e3
