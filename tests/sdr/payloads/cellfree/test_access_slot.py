import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.ofdm import Offsets
from sdr.config import load_config
from sdr.errors import InputError
from sdr.payloads.cellfree.payload import CellFree

SHAPES = [
    [],
    ["access.users=2"],
    ["access.users=9", "access.symbols_per_block=3"],
    ["ota.streams=1", "frame.subcarriers=64", "frame.prefix_samples=16"],
    ["access.code_rate=1/2", "frame.data_symbols=1", "access.symbols_per_block=2"],
]


def live(*settings):
    testbed = load_config("sim-b210", ["access.source=live", *settings])
    payload = CellFree(testbed)
    return testbed, payload.layout, payload.access


def arriving(testbed, layout, slot, rng, antennas, late=0.0, offsets=Offsets()):  # noqa: B008
    """Two echoes from each user: the samples, responses `[N, K, used]` and `[blocks, K, T]`."""
    ofdm, users = layout.ofdm, testbed.access.users
    symbols = complex_normal(rng, (layout.blocks, users, testbed.access.symbols_per_block))
    grids = np.concatenate([slot.grid(k + 1, symbols[:, k]) for k in range(users)])
    taps = complex_normal(rng, (2, antennas, users, 1))
    responses = taps[0] * ofdm.delay(late - 0.1) + taps[1] * ofdm.delay(late + 0.1)
    return ofdm.modulate(np.einsum("nku,ksu->nsu", responses, grids), offsets), responses, symbols


@pytest.mark.parametrize("settings", SHAPES)
def test_each_block_is_its_estimated_channel_times_the_symbols(settings):
    testbed, layout, slot = live(*settings)
    offsets = Offsets(0.3, 2e-5, 1.0, 2e-3)
    samples, _, symbols = arriving(
        testbed, layout, slot, np.random.default_rng(1), 3, offsets=offsets
    )
    heard = slot.hear(samples + 5, offsets)
    channels = heard.responses[:, :, slot.subcarriers].transpose(2, 0, 1)
    assert np.mean(np.abs(heard.data - channels @ symbols) ** 2) < 2e-3


def test_noise_and_estimation_error_are_as_stated():
    testbed, layout, slot = live()
    rng, ofdm = np.random.default_rng(2), layout.ofdm
    samples, responses, _ = arriving(testbed, layout, slot, rng, 64)
    variances = np.geomspace(0.1, 10, 64)
    noise = complex_normal(rng, samples.shape) * np.sqrt(variances * ofdm.size / ofdm.used)[:, None]
    heard = slot.hear(samples + noise, Offsets())
    assert np.mean(heard.noise / variances) == pytest.approx(1, abs=0.03)
    errors = np.mean(np.abs(heard.responses - responses) ** 2, axis=(1, 2)) / variances
    assert errors.mean() == pytest.approx(slot.error_share, rel=0.1)


def test_an_iq_image_counts_as_noise_and_leaves_the_channels_alone():
    testbed, layout, slot = live()
    samples, responses, _ = arriving(testbed, layout, slot, np.random.default_rng(3), 8)
    heard = slot.hear(samples + 0.1 * samples.conj(), Offsets())
    image = 0.01 * np.mean(np.abs(responses) ** 2) * testbed.access.users
    assert heard.noise.mean() == pytest.approx(image, rel=0.1)
    assert np.mean(np.abs(heard.responses - responses) ** 2) < image / 100


@pytest.mark.parametrize("late", [-1.2, 0, 0.4])
def test_the_slope_tells_how_late_a_user_is(late):
    testbed, layout, slot = live()
    samples, _, _ = arriving(testbed, layout, slot, np.random.default_rng(4), 16, late)
    slope = slot.slope(slot.hear(samples, Offsets()).responses)
    assert np.angle(slope) * slot.samples_per_rad == pytest.approx([late] * 4, abs=0.06)


@pytest.mark.parametrize("turnaround_s", [1e-4, 5e-3, 0.02, 0.06])
@pytest.mark.parametrize("pipelined", [True, False])
def test_the_slot_overlaps_nothing_and_everyone_has_its_turnaround(turnaround_s, pipelined):
    testbed, layout, slot = live(
        f"frame.turnaround_s={turnaround_s}", f"frame.pipelined={pipelined}"
    )
    latency, uplink = testbed.frame.latency_samples, layout.uplink_start % layout.period
    assert layout.beacon.samples < layout.access_start
    assert layout.access_start + slot.samples + latency < uplink
    assert uplink + layout.uplink_samples < layout.period
    soonest = layout.beacon.samples + latency + turnaround_s * layout.sample_rate_hz
    assert layout.uplink_start >= soonest
    assert layout.access_frames * layout.period + layout.access_start >= soonest


def test_the_frame_is_as_long_for_any_number_of_aps():
    assert len({live(f"aps.count={count}")[1].period for count in (1, 8, 200)}) == 1


def test_statistics_too_large_to_score_are_refused_unless_scoring_is_off():
    with pytest.raises(InputError, match=r"lower frame.data_symbols, or set access.score_every"):
        live("frame.data_symbols=4000")
    assert live("frame.data_symbols=4000", "access.score_every=0")[2]
