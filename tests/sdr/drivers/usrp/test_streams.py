"""Streaming: the traps that would silently ruin a run, and every way that a burst can end."""

import gc
import weakref

import numpy as np
import pytest

from sdr.config import Fault
from sdr.identity import CPU
from sdr.radio import Outcome, RadioError
from tests.sdr.drivers.usrp.bench import (
    AP,
    BALANCED,
    Bench,
    amplitudes,
    both_releases,
    eventually,
    fates,
    flat,
    needs_uhd,
    tone,
)

pytestmark = [pytest.mark.driver, needs_uhd]

QUIET = {
    f"sim.impairments.{key}": "off"
    for key in ("phase_noise_deg", "drift_deg", "dc_offset_dbfs", "lo_leakage_dbc")
}
both_kinds = pytest.mark.parametrize("model", ["B210", "X310"])


def test_phase_runs_on_between_bursts_where_the_lo_misses_the_carrier():
    with Bench("X310", QUIET | {"radio.frequency_hz": 2.412e9}) as bench:
        radio, other = bench.open(), bench.air.radio(CPU)
        assert abs(bench.double.board.tx.chains[0].lo_hz - 2.412e9) > 1000
        up, down = [], []
        for pause in (0, 137, 1234):
            start, theirs = radio.now() + 4000 + pause, other.now() + 4000 + pause
            radio.transmit(tone(radio, 1000), start)
            other.transmit(tone(other, 1000), theirs + 2000)
            down.append(radio.receive(start + 2300, 500).samples)
            up.append(other.receive(theirs + 300, 500).samples)
        for heard in (up, down):
            turns = np.angle(np.einsum("at,bat->bt", heard[0].conj(), np.array(heard)))
            steps = np.angle(np.einsum("at,at->t", heard[0][:, :-1].conj(), heard[0][:, 1:]))
            assert steps.mean() == pytest.approx(np.pi / 2, abs=1e-3)
            assert np.abs(turns).max() < 0.1


def test_hears_on_the_port_that_transmits_once_its_own_burst_is_over():
    with Bench("B210", QUIET | {"sim.isolation_db": 300}) as bench:
        radio, other = bench.open(), bench.air.radio(CPU)
        start, theirs = radio.now() + 4000, other.now() + 4000
        other.transmit(tone(other, 6000), theirs)
        radio.transmit(flat(radio, 2000), start + 2000)
        before, during, after = (
            amplitudes(radio.receive(start + offset, 500).samples) for offset in (1000, 3000, 4300)
        )
        direct = amplitudes(bench.double.board.radio.receive(theirs + 1000, 500).samples)
        np.testing.assert_allclose(np.abs(before), np.abs(direct), rtol=0.02)
        np.testing.assert_allclose(after, before, rtol=0.05)
        assert np.abs(during / before - 1).min() > 0.5  # on RX2


@both_kinds
def test_a_burst_larger_than_the_radios_buffer_goes_out_whole(model):
    with Bench(model, BALANCED) as bench:
        radio = bench.open()
        start, burst = radio.now() + 4000, flat(radio, 150_000)
        burst[:, 1::7] *= -1
        radio.transmit(burst, start)
        assert sum(samples.shape[1] for _, samples in bench.sent) < 80_000
        assert fates(radio, start + 151_000) == [Outcome.OK]
        sent = np.concatenate([samples for _, samples in bench.sent], axis=1)
        assert bench.sent[-1][0] + bench.sent[-1][1].shape[1] - bench.sent[0][0] == sent.shape[1]
        missed_hz = bench.double.board.tx.chains[0].lo_hz - 2.45e9  # a B210's 1.2 Hz are left
        carrier = np.exp(2j * np.pi * missed_hz * np.arange(150_000) / 1e6)
        np.testing.assert_allclose(sent[:, :150_000] / sent[0, 0], burst / 0.1 * carrier, atol=0.02)


def test_the_streams_keep_moving_while_the_node_is_busy():
    with Bench() as bench:
        radio = bench.open()
        start = radio.now() + 4000
        radio.transmit(flat(radio, 150_000), start)
        for _ in range(8):  # in all, more than the buffers hold either way
            bench.double.elapse(0.02)
            eventually(lambda: bench.double.usrp.rx_streamer.buffered < 2000)
            with radio._lock:  # the keeper's round is over
                pass
        assert radio.receive(start, 150_000).outcome is Outcome.OK
        assert (fates(radio, start + 160_000), radio.epoch) == ([Outcome.OK], 0)


def test_virtual_time_stands_still_while_the_node_computes():
    with Bench() as bench:
        radio = bench.open()
        radio.transmit(flat(radio, 150_000), radio.now() + 4000)
        rounds, tend, before_s = [], radio._device.tend, bench.air.time_s
        radio._device.tend = lambda: rounds.append(tend())
        eventually(lambda: len(rounds) > 3)
        assert bench.air.time_s == before_s


@both_kinds
def test_a_host_that_stalls_loses_a_window_and_a_burst_and_then_recovers(model):
    with Bench(model) as bench:
        radio = bench.open()
        start = radio.now() + 4000
        radio.transmit(flat(radio, 100_000), start)
        with radio._lock:
            bench.double.elapse(0.09)
        capture = radio.receive(start + 30_000, 50_000)
        assert capture.outcome is Outcome.OVERFLOW
        assert capture.samples[:, :5000].any() and not capture.samples[:, -5000:].any()
        assert fates(radio, radio.now() + 10_000) == [Outcome.UNDERFLOW]
        assert radio.epoch == 1
        start = radio.now() + 4000
        radio.transmit(flat(radio, 1000), start)
        assert radio.receive(start, 2000).outcome is Outcome.OK
        assert fates(radio, start + 2000) == [Outcome.OK]


def test_a_lost_packet_costs_its_own_samples_and_no_epoch():
    with Bench("X310") as bench:
        radio = bench.open()
        start = radio.now()
        bench.double.usrp.rx_streamer.packets_to_lose = 3
        capture = radio.receive(start - 200, 3000)
        assert capture.outcome is Outcome.OVERFLOW
        assert capture.samples[:, :200].any() and capture.samples[:, -1500:].any()
        assert not capture.samples[:, 200:1000].any()
        assert radio.receive(start + 3000, 3000).outcome is Outcome.OK and radio.epoch == 0


@pytest.mark.parametrize(
    ("model", "count", "outcome"),
    [("B210", 9000, Outcome.LATE), ("X310", 900, Outcome.LATE), ("X310", 9000, Outcome.UNDERFLOW)],
)
def test_a_burst_that_reaches_the_radio_late_does_not_taint_the_next(model, count, outcome):
    """An X310 drops only the late packets, and acknowledges the rest."""
    with Bench(model) as bench:
        radio = bench.open()
        bench.wiring.latency_s = 6e-3
        start = radio.now() + 3000
        radio.transmit(flat(radio, count), start)
        assert bool(bench.sent) == (outcome is Outcome.UNDERFLOW)
        radio.transmit(flat(radio, 1000), start + 9064)
        assert fates(radio, start + 20_000) == [outcome, Outcome.OK]


@both_releases
def test_a_burst_that_loses_a_packet_on_the_way_is_not_called_sent(version):
    """It is acknowledged all the same, and the sequence error comes bursts later, with no time."""
    with Bench("X310", version=version) as bench:
        radio, outcomes = bench.open(), []
        bench.double.usrp.tx_streamer.loses_packet = 3
        for _ in range(12):
            start = radio.now() + 4000
            radio.transmit(flat(radio, 10_000), start)
            outcomes += fates(radio, start + 16_000)
        assert outcomes[:6] == [Outcome.UNDERFLOW, *[Outcome.OK] * 5]
        assert outcomes[6:] == [Outcome.UNDERFLOW, *[Outcome.OK] * 5]


@both_releases
def test_a_message_that_all_is_well_fails_no_burst(version):
    with Bench("X310", version=version) as bench:
        radio = bench.open()
        start = radio.now() + 4000
        radio.transmit(flat(radio, 60_000), start)
        radio.wait_until(start + 30_000)
        radio.transmit(flat(radio, 10_000), start + 61_000)
        assert fates(radio, start + 72_000) == [Outcome.OK] * 2


@both_kinds
@pytest.mark.parametrize("kind", ["late", "underflow", "overflow"])
def test_the_faults_of_the_simulated_air_reach_the_driver(model, kind):
    with Bench(model) as bench:
        radio = bench.open()
        bench.air.inject(Fault(node="ap1", kind=kind, time_s=bench.air.time_s + 5e-3))
        start = radio.now() + 4000
        radio.transmit(flat(radio, 3000), start)
        heard, (sent,) = radio.receive(start, 3000).outcome, fates(radio, start + 10_000)
        lost = kind == "overflow"
        assert (heard is Outcome.OK, sent is Outcome.OK) == (not lost, lost)


def test_a_burst_too_close_to_the_last_is_late_and_not_sent():
    with Bench() as bench:
        radio = bench.open()
        start = radio.now() + 4000
        for offset in (0, 1063):
            radio.transmit(flat(radio, 1000), start + offset)
        assert fates(radio, start + 3000) == [Outcome.OK, Outcome.LATE]
        assert len(bench.sent) == 1


def test_a_burst_that_is_never_acknowledged_times_out():
    with Bench() as bench:
        radio = bench.open()
        bench.wiring.messages = False
        start = radio.now() + 4000
        radio.transmit(flat(radio, 1000), start)
        assert fates(radio, start + 50_000) == []
        assert fates(radio, start + 110_000) == [Outcome.TIMEOUT]


def test_clipping_at_the_receiver_is_counted():
    with Bench("B210", {"sim.isolation_db": 0}) as bench:
        radio = bench.open({"radio.rx_gain_db": 76})
        other = bench.air.radio(CPU)
        other.transmit(tone(other, 1000, 0.9), other.now() + 4000)
        assert 900 < radio.receive(radio.now() + 3500, 2000).clipped < 2200


@both_kinds
def test_closing_takes_back_queued_bursts_and_lets_go(model):
    with Bench(model, QUIET) as bench:
        radio, other = bench.open(), bench.air.radio(CPU)
        theirs = other.now() + 5000
        radio.transmit(flat(radio, 100_000, 0.9), radio.now() + 5000)
        usrp, chains = weakref.ref(bench.double.usrp), bench.double.board.tx.chains
        del bench.double.usrp
        gc.disable()  # UHD frees the radio by its reference count
        bench.callback(gc.enable)
        radio.close()
        assert usrp() is None and {chain.gain_db for chain in chains} == {0}
        assert not radio._keeper.is_alive()
        assert np.abs(other.receive(theirs + 500, 4000).samples.mean(axis=1)).max() < 1e-4


@both_kinds
def test_a_radio_that_vanishes_is_one_clear_error(model):
    with Bench(model) as bench:
        radio = bench.open()
        start = radio.now()
        bench.wiring.connected = False
        with pytest.raises(RadioError, match=f"{AP}'s USRP stopped answering .* its cable"):
            radio.receive(start, 5000)
        with pytest.raises(RadioError, match="closed"):
            radio.transmit(flat(radio, 100), start + 10_000)


def test_the_keepers_error_reaches_the_node():
    with Bench() as bench:
        radio = bench.open()
        bench.wiring.connected = False
        eventually(lambda: not radio._keeper.is_alive())
        with pytest.raises(RadioError, match="LIBUSB_ERROR_NO_DEVICE"):
            radio.finished_bursts()


def test_losing_the_reference_stops_the_radio_within_a_second_or_so():
    with Bench("B210", {"radio.sample_rate_hz": 250e3}) as bench:
        radio = bench.open()
        bench.wiring.reference = False
        with pytest.raises(RadioError, match="not locked"):
            radio.wait_until(radio.now() + 300_000)
        assert bench.is_muted


@pytest.mark.parametrize("offset_ticks", [0.25, 0.5])
def test_packets_stamped_between_two_samples_leave_no_gap(offset_ticks):
    with Bench() as bench:
        bench.wiring.stamp_offset_ticks = offset_ticks
        radio = bench.open()
        outcomes = {radio.receive(radio.now(), 701).outcome for _ in range(60)}
        assert (outcomes, radio.epoch) == ({Outcome.OK}, 0)


def test_no_burst_ends_in_a_transfer_that_fills_its_last_usb_packet():
    with Bench() as bench:
        radio = bench.open()
        for count in range(200, 209):  # 204 and the tail would be 1,024 bytes
            radio.transmit(flat(radio, count), radio.now() + 4000 + 1000 * (count - 200))
        sizes = [16 + 4 * samples.shape[1] for _, samples in bench.sent]
        assert len(sizes) == 9 and all(size % 512 for size in sizes)
