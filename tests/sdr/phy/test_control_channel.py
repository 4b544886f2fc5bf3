import numpy as np
import pytest

from dsp.ofdm import Offsets
from sdr.config import load_config
from sdr.errors import InputError
from sdr.nodes.air_control import dimensions_of
from sdr.payloads.cellfree.payload import CellFree
from sdr.phy.sounding import EARLY_SAMPLES
from sdr.phy.transport_block import SCHEMES, TransportBlock

FLAT, QUIET = np.ones((1, 1, 128), np.complex64), np.ones(7)


def noise(rng, *shape):
    return ((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5).astype(np.complex64)


def layout_of(*settings):
    return CellFree(load_config("sim-b210-wireless", settings)).layout


@pytest.fixture(scope="module")
def block():
    return TransportBlock("test", 7, 128)


@pytest.mark.parametrize("mcs", range(len(SCHEMES)))
def test_a_scheme_works_at_its_snr_and_never_gives_a_wrong_packet_below_it(block, mcs):
    rng, turn = np.random.default_rng(mcs), np.exp(1j * (2 + 0.1 * np.arange(7)))[:, None]
    for below_db, decodes in ((0, True), (5, False)):
        for _ in range(10):
            packet = rng.bytes(block.capacities[mcs])
            level = 10 ** ((below_db - SCHEMES[mcs].snr_db) / 20)
            grid = 0.3 * (block.build(packet) * turn + level * noise(rng, 1, 7, 128))
            received = block.read(grid, FLAT, QUIET)
            assert received.packet == (packet if decodes else None)
            assert received.best_mcs < max(mcs, 1)


def test_noise_and_silence_hold_no_packet(block):
    rng = np.random.default_rng(0)
    for grid in (*noise(rng, 50, 1, 7, 128), np.zeros((1, 7, 128), np.complex64)):
        received = block.read(grid, FLAT, QUIET)
        assert received is None or received.packet is None


def test_a_symbol_that_interference_hit_is_discounted(block):
    rng = np.random.default_rng(1)
    packet, levels = rng.bytes(block.capacities[3]), np.array([1, 1, 40, 1, 1, 1, 1]) * 0.05
    grid = block.build(packet) + levels[:, None] * noise(rng, 1, 7, 128)
    assert block.read(grid, FLAT, levels**2).packet == packet
    assert block.read(grid, FLAT, QUIET).packet is None


@pytest.mark.parametrize("late", [-EARLY_SAMPLES, 0, 151, 384])
def test_the_slot_takes_a_node_that_knows_no_timing_advance(late):
    control, rng = layout_of().control, np.random.default_rng(2)
    packet = rng.bytes(control.uplink.capacities[5])
    burst = control.build_uplink(packet, 2, 1, 0.05, Offsets(delay_samples=0.4, turn_rad=1e-4))
    assert np.sum(np.abs(burst) ** 2) / burst.shape[1] == pytest.approx(0.05, rel=1e-5)
    slot = 0.01 * noise(rng, 4, control.slot_samples)
    assert control.read_uplink(slot) is None
    slot[:, EARLY_SAMPLES + late :][:, : burst.shape[1]] += noise(rng, 4, 2) @ burst
    assert control.read_uplink(slot).packet == packet


def test_a_node_where_the_cpus_antennas_would_cancel_hears_the_downlink():
    layout, rng = layout_of(), np.random.default_rng(3)
    packet = rng.bytes(layout.control.downlink.capacities[0])
    sent = [layout.beacon.build(1, 0, 1.0), layout.control.build_downlink(packet, 1.0)]
    samples = np.array([[1, -1, 0, 0]]) @ np.concatenate(sent, axis=1)
    samples += 0.1 * noise(rng, *samples.shape)
    body, symbols = np.split(samples, [layout.beacon.body_start, layout.beacon.samples], 1)[1:]
    heard = layout.beacon.read(body, Offsets())
    assert layout.control.read_downlink(symbols, heard, Offsets()).packet == packet


@pytest.mark.parametrize("pipelined", ["true", "false"])
@pytest.mark.parametrize("source", ["emulated", "live"])
@pytest.mark.parametrize("turnaround_s", [0.001, 0.005, 0.04])
def test_no_part_of_the_frame_overlaps_another(pipelined, source, turnaround_s):
    layout = layout_of(
        f"frame.pipelined={pipelined}",
        f"access.source={source}",
        f"frame.turnaround_s={turnaround_s}",
    )
    slot, uplink = layout.control_slot_start % layout.period, layout.uplink_start % layout.period
    assert layout.downlink_samples + layout.lead_in < layout.access_start
    assert layout.access_start + layout.access_samples <= slot
    assert slot + layout.control.slot_samples + layout.quiet_samples + layout.opening <= uplink
    assert uplink + layout.uplink_samples + layout.lead_in <= layout.period
    # A node queues its answer to a beacon, then its control burst, then its next answer.
    assert layout.uplink_start < layout.control_slot_start < layout.uplink_start + layout.period
    assert layout.uplink_start - layout.beacon.samples >= 1e6 * turnaround_s


def test_control_fits_in_the_turnaround_gap():
    assert layout_of().period == layout_of("control.link=network").period


@pytest.mark.parametrize("key", ["control.downlink_symbols", "control.uplink_symbols"])
def test_too_few_control_symbols_are_refused(key):
    testbed = load_config("sim-b210-wireless", [f"{key}=1", "frame.subcarriers=64"])
    with pytest.raises(InputError, match=f"{key} leaves room for .* raise it"):
        dimensions_of(testbed, CellFree(testbed).layout)
