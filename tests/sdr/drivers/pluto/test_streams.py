"""Counted streams: scaling, the measured offset, and lost samples."""

import time

import numpy as np
import pytest

from sdr.config import override
from sdr.config.sim import Fault
from sdr.drivers.pluto import device, open_radio
from sdr.drivers.pluto import radio as radio_module
from sdr.identity import CPU, Node
from sdr.radio import Outcome, RadioError
from sim_backend.pluto import PlutoStandIn, server
from tests.contract.suite import listen, marker, send_and_listen, soon
from tests.sdr.drivers.pluto.bench import AP, Bench, iio, needs_libiio

pytestmark = [pytest.mark.driver, needs_libiio]
FILTER_GAIN = 0.5


def ready(bench):
    radio = bench.open()
    radio.prepare_to_transmit()
    return radio


def level_dbfs(block):
    """Ahead of the filter."""
    return round(20 * np.log10(np.abs(block).max() / FILTER_GAIN))


def test_samples_reach_the_converter_scaled_and_full_scale_does_not_wrap():
    with Bench("aps.antennas=2") as bench:
        radio = ready(bench)
        burst = np.array([[0.9, 1, -1, 1j, 40, 2**-10], [0.25j, 0, 0, -1j, -0.5, 0]])
        radio.transmit(burst, start := soon(radio))
        radio.wait_until(start + 100)
        block = bench.sent[-1][1]
        first = np.flatnonzero(block[0])[0]
        burst[0, 4] = 1
        np.testing.assert_allclose(block[:, first : first + 6], FILTER_GAIN * burst, atol=2**-11)
        assert block[0, first + 5] == 2**-11


def test_another_radio_is_heard_as_a_simulated_one_hears_it_and_clipping_is_counted():
    def hear(ap, bench, rx_gain_db):
        cpu = bench.air.radio(CPU)
        ap.set_gains(-10, rx_gain_db)
        cpu.transmit(np.full((2, 60_000), 0.5), cpu.now() + 20_000)
        return ap.receive(ap.now() + 30_000, 40_000)

    captures = {}
    for gain_db in (30, 71):
        with Bench() as emulated, Bench(node=Node("ap", 2)) as simulated:
            radio = emulated.open()
            radio._device.track_dc(False)
            pluto = hear(radio, emulated, gain_db)
            peer = hear(simulated.air.radio(AP), simulated, gain_db)
        np.testing.assert_allclose(pluto.samples, peer.samples, atol=2**-10)
        captures[gain_db] = pluto
    assert captures[30].clipped == 0 and np.abs(captures[30].samples).mean() > 0.01
    assert captures[71].clipped == 40_000


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("lead_s", [0.001, 0.04])
def test_a_burst_with_exactly_the_lead_is_heard_on_its_tick(seed, lead_s):
    with Bench(f"seed={seed}", f"radio.lead_time_s={lead_s}") as bench:
        radio = ready(bench)
        burst, start = marker(radio), radio.now() + radio.capabilities.lead_ticks
        radio.transmit(burst, start)
        assert listen(radio, burst, start)[0] == 0
        assert [report.outcome for report in radio.finished_bursts()] == [Outcome.OK]


def test_one_brief_quiet_marker_is_enough():
    with Bench() as bench:
        radio = ready(bench)
        radio.wait_until(300_000)
        [(_, block, _)] = bench.sent
        assert np.count_nonzero(block) == 1024 and level_dbfs(block) == -40


def test_markers_grow_until_heard():
    with Bench("sim.isolation_db=95", "radio.rx_gain_db=60") as bench:
        ready(bench)
        assert [level_dbfs(block) for _, block, _ in bench.sent] == [-40, -28, -16]


def test_a_pluto_that_cannot_hear_itself_gives_up_and_says_why():
    with Bench("sim.isolation_db=200") as bench:
        with pytest.raises(RadioError, match=r"cannot hear its own transmitter.*ports"):
            ready(bench)
        assert len(bench.sent) == 6


def test_plutos_that_start_together_each_find_their_own_marker():
    """Each hears the CPU's marker louder than its own."""
    with Bench("sim.isolation_db=60", "sim.distance_m=[1, 1]", node=CPU) as bench:
        nodes = [CPU, *(Node("ap", n) for n in range(1, 5))]
        lags = {}

        def work(node):
            pluto = bench.pluto if node == CPU else PlutoStandIn(bench.air, bench.testbed, node)
            with pluto.open_radio() as radio:
                radio.prepare_to_transmit()
                radio.wait_until(400_000 + 20_000 * node.id)
                lags[node] = send_and_listen(radio, marker(radio, node.id))[0]
                radio.wait_until(700_000)

        bench.air.run({node: lambda node=node: work(node) for node in nodes})
        assert lags == dict.fromkeys(nodes, 0)


def test_without_preparing_the_first_burst_starts_the_measurement():
    with Bench() as bench:
        radio = bench.open()
        radio.wait_until(50_000)
        lead, burst = radio.capabilities.lead_ticks, marker(radio)
        starts = [radio.now() + lead, radio.now() + 3 * lead]
        for start in starts:
            radio.transmit(burst, start)
        assert listen(radio, burst, starts[0]) is None
        assert listen(radio, burst, starts[1])[0] == 0
        assert [r.outcome for r in radio.finished_bursts()] == [Outcome.LATE, Outcome.OK]


@pytest.mark.parametrize(("stall_s", "heard"), [(0.05, Outcome.OK), (0.2, Outcome.OVERFLOW)])
def test_a_longer_stall_costs_the_queued_bursts_and_is_measured_away(stall_s, heard):
    with Bench() as bench:
        radio = ready(bench)
        before = radio.now()
        starts = [before + radio.capabilities.lead_ticks, before + 500_000]
        for start in starts:
            radio.transmit(np.full((1, 100_000), 0.01), start)
        radio.wait_until(before + 20_000)
        bench.pluto.stall(stall_s)
        assert radio.receive(before, 200_000).outcome is heard
        fates = [(report.start_ticks, report.outcome) for report in radio.finished_bursts()]
        assert fates == [(starts[0], Outcome.UNDERFLOW), (starts[1], Outcome.LATE)]
        assert (epoch := radio.epoch) in (1, 2)  # each stream may notice by itself
        radio.wait_until(before + 300_000)
        assert send_and_listen(radio, marker(radio))[0] == 0 and radio.epoch == epoch


@pytest.mark.parametrize("phase", range(4))
def test_of_a_starved_burst_only_the_block_in_hand_goes_out_late(phase):
    with Bench() as bench:
        radio = ready(bench)
        start = radio.now() + radio.capabilities.lead_ticks
        radio.transmit(np.full((1, 200_000), 0.3), start)
        radio.wait_until(start + 5000 * phase)
        bench.pluto.stall(0.05)
        bench.sent.clear()
        radio.wait_until(radio.now() + 100_000)
        late, *markers = (level_dbfs(block) for _, block, _ in bench.sent)
        assert (late, set(markers)) == (-10, {-40})


@pytest.mark.parametrize("phase", range(4))
def test_no_window_across_a_gap_passes_as_whole(phase):
    """The CPU sends a tone, in which any gap is a step of phase."""
    with Bench() as bench:
        radio, cpu = bench.open(), bench.air.radio(CPU)
        tone = 0.5 * np.exp(0.1j * np.arange(600_000))
        cpu.transmit(np.stack([tone, tone]), cpu.now() + 20_000)
        radio.wait_until(40_000 + 5000 * phase)
        bench.pluto.stall(0.1)
        windows = [radio.receive(start, 6000) for start in range(30_000, 360_000, 3000)]
        whole = [window.samples[0] for window in windows if window.outcome is Outcome.OK]
        assert 50 < len(whole) < len(windows) and radio.epoch == 1
        for samples in whole:
            assert np.abs(np.angle(samples[1:] / samples[:-1]) - 0.1).max() < 0.5


def test_a_carrier_on_its_own_frequency_is_heard_only_while_dc_removal_is_held():
    def carrier_level():
        start = soon(radio)
        radio.transmit(np.full((1, 100_000), 0.5), start)
        on, off = (radio.receive(start + at, 5000).samples.mean() for at in (90_000, 200_000))
        return abs(on - off)

    with Bench() as bench:
        radio = ready(bench)
        tracked = carrier_level()
        radio._hold_dc(True)
        held = carrier_level()
        radio._hold_dc(False)
        assert max(tracked, carrier_level()) < held / 30 and radio.epoch == 0


def test_a_short_read_is_a_loss(monkeypatch):
    with Bench() as bench:
        radio = ready(bench)
        with monkeypatch.context() as patch:
            patch.setattr(iio.Buffer, "read", lambda self: bytearray(len(self) // 2))
            assert radio.receive(radio.now(), 10).outcome is Outcome.OVERFLOW
        assert radio.epoch == 1


def test_endless_losses_end_in_an_error(monkeypatch):
    monkeypatch.setattr(radio_module, "_MOST_UNMEASURED_BLOCKS", 50)
    with Bench() as bench:
        for stall in range(20):
            bench.air.inject(Fault(node="ap1", time_s=0.01 + 0.05 * stall, kind="overflow"))
        with pytest.raises(RadioError, match=r"keeps losing samples.*lead_time_s"):
            ready(bench)


@pytest.mark.parametrize(("kind", "status"), [("gain_step", "ok"), ("overflow", "failed")])
def test_the_doctors_check_of_the_streams_is_silent_and_sees_a_loss(kind, status):
    with Bench("radio.clock=internal") as bench:
        bench.air.inject(Fault(node="ap1", time_s=0.5, kind=kind))
        found = {finding.check: finding.status for finding in bench.open().findings()}
        assert found == {
            "firmware": "ok",
            "filter": "ok",
            "reference": "warning",
            "streams": status,
        }
        assert bench.sent == []


def test_a_window_may_be_longer_than_the_history():
    with Bench() as bench:
        radio = bench.open()
        capture = radio.receive(0, radio.capabilities.history_ticks + 20_000)
        assert capture.outcome is Outcome.OK and capture.samples[:, :100].any()


def test_virtual_time_waits_for_a_node_that_computes_for_longer_than_libiios_timeout(monkeypatch):
    monkeypatch.setattr(device, "_TIMEOUT_MS", 1000)
    monkeypatch.setattr(server, "_KEEP_ALIVE_S", 0.02)
    heard = []
    for pause_s in (0, 1.3):
        with Bench() as bench:
            radio = ready(bench)
            start = radio.now() + radio.capabilities.lead_ticks
            time.sleep(pause_s)
            radio.transmit(marker(radio), start)
            heard.append(radio.receive(start, 5000).samples)
    np.testing.assert_array_equal(*heard)


def test_the_plain_driver_runs_on_a_clock_that_turns_by_itself():
    with Bench() as bench:
        testbed = override(bench.testbed, {"radio.address": bench.pluto.address})
        bench.turn_the_clock()
        with open_radio(testbed, AP) as radio:
            radio.prepare_to_transmit()
            burst, start = marker(radio), radio.now() + 300_000
            radio.transmit(burst, start)
            assert listen(radio, burst, start)[0] == 0
