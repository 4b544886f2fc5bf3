import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample

from dsp.sync import find_preamble
from tests.dsp.sync.waveforms import (
    LTE_HALF_FRAME,
    LTE_PSS_START,
    LTE_RATE_HZ,
    WIFI_RATE_HZ,
    lte_downlink,
    lte_pss,
    noise,
    ofdm,
    qpsk,
    through,
    wifi_packet,
    wifi_preamble,
)

pytestmark = pytest.mark.filterwarnings("error")

BARKER = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1])
PSS_STARTS = LTE_PSS_START + LTE_HALF_FRAME * np.arange(8)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def starts(found):
    return [occurrence.start for occurrence in found]


def offsets_hz(found):
    return np.array([occurrence.cfo_hz for occurrence in found])


def band(samples, centre, width):
    inside = np.abs(np.fft.fftfreq(len(samples)) - centre) < width / 2
    return np.fft.ifft(np.fft.fft(samples) * inside)


def symbol(rng):
    return ofdm(qpsk(rng, 200), np.r_[-100:0, 1:101], 256, 32)


def test_real_wifi_recording():
    """An 802.11a capture from the OpenOFDM project (jhshi/openofdm, Apache-2.0).

    The file is not shipped. It holds little-endian int16 at 20 MS/s, I and then Q.
    """
    if "AIRSUM_RECORDINGS" not in os.environ:
        pytest.skip("set AIRSUM_RECORDINGS to a folder that holds wifi-usrp-n210.ci16")
    parts = np.fromfile(Path(os.environ["AIRSUM_RECORDINGS"], "wifi-usrp-n210.ci16"), "<i2")
    samples = parts[::2] + 1j * parts[1::2]
    found = find_preamble(samples, wifi_preamble(), WIFI_RATE_HZ)
    assert found[0].start == pytest.approx(11, abs=0.5)
    assert offsets_hz(found) == pytest.approx(-35e3, abs=2e3)

    # Independently: a packet begins wherever the power rises out of the noise.
    level = np.convolve(np.abs(samples) ** 2, np.ones(8))[: len(samples)]
    loud = np.flatnonzero(level > np.median(level) / 100)
    onsets = loud[np.diff(loud, prepend=-1000) > 1]
    assert starts(found) == pytest.approx(onsets, abs=8)


@pytest.mark.parametrize("seed", range(12))
def test_any_waveform_delay_and_offset(seed):
    rng = np.random.default_rng(seed)
    preamble = noise(rng, rng.integers(48, 600))
    delay, cfo_hz = rng.uniform(0, 900), rng.uniform(-130e3, 130e3)
    samples = through(np.pad(preamble, (0, 1000)), {delay: 10 ** rng.uniform(-9, 9)}, cfo_hz / 1e6)
    (found,) = find_preamble(samples, preamble, 1e6, 130e3)
    assert found.start == pytest.approx(delay, abs=0.01)
    assert found.cfo_hz == pytest.approx(cfo_hz, abs=10)
    assert 0.99 < found.quality <= 1


@pytest.mark.parametrize(
    "preamble",
    [
        BARKER,
        np.repeat(BARKER, 8),
        np.exp(0.5j * np.pi * np.arange(-100, 100) ** 2 / 200),
        np.exp(-1j * np.pi * np.arange(139) * np.arange(1, 140) / 139),
        np.tile(lte_pss(25), 2),
        np.pad(lte_pss(34), 100),
    ],
    ids=["barker", "held", "chirp", "zadoff-chu", "repeated", "zero-padded"],
)
def test_awkward_waveforms(rng, preamble):
    samples = through(np.pad(preamble, (300, 500)), {0: 1j}, 0.004)
    (found,) = find_preamble(samples + 0.003 * noise(rng, len(samples)), preamble, 1.0)
    assert found.start == pytest.approx(300, abs=0.1)
    assert found.cfo_hz == pytest.approx(0.004, abs=0.02 / len(preamble))


def test_errors_are_near_the_cramer_rao_bound(rng):
    preamble, snr, count = qpsk(rng, 256), 10, 100
    clean = through(np.tile(np.pad(preamble, 128), count), {0.3: np.sqrt(snr)}, 0.002)
    found = find_preamble(clean + noise(rng, len(clean)), preamble, 1.0)
    timing = np.array(starts(found)) - (128.3 + 512 * np.arange(count))
    bound = np.sqrt(3 / (2 * np.pi**2 * snr * 256))
    assert np.sqrt(np.mean(timing**2)) < 1.3 * bound
    assert np.sqrt(np.mean((offsets_hz(found) - 0.002) ** 2)) < 1.3 * bound / 256
    qualities = [occurrence.quality for occurrence in found]
    assert np.mean(qualities) == pytest.approx(np.sqrt(snr / (1 + snr)), abs=0.005)


@pytest.mark.parametrize("max_cfo_hz", [0, 1e3, 130e3, 1e9])
def test_among_like_symbols_and_silence_on_two_antennas(rng, max_cfo_hz):
    preamble = symbol(rng)
    burst = np.concatenate([symbol(rng), preamble, *(symbol(rng) for _ in range(12))])
    samples = np.outer([1, -1], np.pad(burst, 1000))
    assert starts(find_preamble(samples, preamble, 1e6, max_cfo_hz)) == pytest.approx(
        [1288], abs=0.01
    )


def test_antennas_together_find_what_one_cannot(rng):
    preamble = qpsk(rng, 256)
    clean = 0.24 * np.tile(np.pad(preamble, 128), 20)
    samples = np.outer(qpsk(rng, 8), clean) + noise(rng, 8, len(clean))
    assert len(find_preamble(samples[0], preamble, 1.0)) < 10
    expected = 128 + 512 * np.arange(20)
    assert starts(find_preamble(samples, preamble, 1.0)) == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("high_throughput", [False, True])
def test_wifi_in_multipath_gives_each_packet_once(rng, high_throughput):
    packets = []
    for _ in range(20):
        paths = {0.3: 1} | {d: 0.4 * np.exp(-d / 4) * noise(rng, 1) for d in range(1, 9)}
        packets.append(through(np.pad(wifi_packet(rng, 8, high_throughput), 100), paths))
    samples = through(np.concatenate(packets), {0: 3000}, -210e3 / WIFI_RATE_HZ)
    found = find_preamble(samples + 300 * noise(rng, len(samples)), wifi_preamble(), WIFI_RATE_HZ)
    assert starts(found) == pytest.approx(100.3 + len(packets[0]) * np.arange(20), abs=1)
    assert offsets_hz(found) == pytest.approx(-210e3, abs=2500)


def test_a_preamble_of_twelve_lines_in_multipath(rng):
    echoes = [{d: np.exp(-d / 2) * noise(rng, 1) for d in range(6)} for _ in range(10)]
    samples = np.concatenate([through(np.pad(wifi_packet(rng), 100), paths) for paths in echoes])
    samples += 0.1 * noise(rng, len(samples))
    found = find_preamble(samples, wifi_preamble()[:160], WIFI_RATE_HZ)
    assert starts(found) == pytest.approx(102 + 1160 * np.arange(10), abs=3)


def test_a_gain_that_settles_during_the_preamble(rng):
    samples = np.pad(wifi_packet(rng), 200)
    samples[:300] *= 0.1
    found = find_preamble(samples + 0.003 * noise(rng, len(samples)), wifi_preamble(), WIFI_RATE_HZ)
    assert starts(found) == pytest.approx([200], abs=0.1)


def test_a_chirp_that_fades_along_its_sweep(rng):
    chirp = np.exp(0.5j * np.pi * np.arange(-100, 100) ** 2 / 200)
    for _ in range(20):
        samples = through(np.pad(chirp, 300), {d: noise(rng, 1) * np.exp(-d / 2) for d in range(4)})
        found = find_preamble(samples + 0.01 * noise(rng, 800), chirp, 1.0, 0.003)
        assert starts(found) == pytest.approx([301.5], abs=4)


def test_levels_80_db_apart(rng):
    samples = np.concatenate([g * np.pad(wifi_packet(rng), 20) for g in (1, 1e-4, 1e-2, 1, 1e-4)])
    samples += 1e-5 * noise(rng, len(samples))
    found = find_preamble(samples.astype(np.complex64), wifi_preamble(), WIFI_RATE_HZ)
    assert starts(found) == pytest.approx(20 + 1000 * np.arange(5), abs=0.1)


@pytest.mark.parametrize("copies", [1, 2, 250])
def test_back_to_back_from_the_first_sample_to_the_last(copies):
    found = find_preamble(np.tile(wifi_preamble(), copies), wifi_preamble(), WIFI_RATE_HZ)
    assert starts(found) == pytest.approx(320 * np.arange(copies), abs=0.01)
    assert min(occurrence.quality for occurrence in found) > 0.99


@pytest.mark.parametrize("lost", [32, 64, 100, 160, 250])
def test_a_cut_off_preamble_leaves_no_sidelobes(rng, lost):
    samples = np.r_[wifi_packet(rng)[lost:], wifi_preamble()[:-lost]]
    assert find_preamble(samples, wifi_preamble(), WIFI_RATE_HZ) == []


@pytest.mark.parametrize("root", [25, 29, 34])
@pytest.mark.parametrize(("load", "cfo_hz"), [(0.0, -52e3), (1.0, 22.5e3)])
def test_lte_at_low_snr_resolves_the_zadoff_chu_ambiguity(rng, root, load, cfo_hz):
    samples = through(lte_downlink(rng, root, 8, load), {0.5: 1.1}, cfo_hz / LTE_RATE_HZ)
    found = find_preamble(samples + noise(rng, len(samples)), lte_pss(root), LTE_RATE_HZ, 100e3)
    assert starts(found) == pytest.approx(PSS_STARTS + 0.5, abs=1)
    assert offsets_hz(found) == pytest.approx(cfo_hz, abs=3e3)


def test_a_clear_occurrence_keeps_its_own_offset_among_many_at_its_alias(rng):
    cfos_hz = np.r_[np.zeros(30), 30e3]
    padded = np.pad(lte_pss(29), 100)
    samples = np.concatenate([through(padded, {0: 1}, f / LTE_RATE_HZ) for f in cfos_hz])
    found = find_preamble(samples + 0.03 * noise(rng, len(samples)), lte_pss(29), LTE_RATE_HZ)
    assert offsets_hz(found) == pytest.approx(cfos_hz, abs=200)


@pytest.mark.parametrize("interference", ["dc", "tone", "neighbour"])
def test_lte_under_interference_20_db_stronger(rng, interference):
    samples = through(lte_downlink(rng, 29, 8), {0: 1, 2.6: 0.5j}, 8e3 / LTE_RATE_HZ)
    samples += (
        0.4 * noise(rng, len(samples))
        + {
            "dc": 10 - 3j,
            "tone": 10 * np.exp(0.7j * np.arange(len(samples))),
            "neighbour": 30 * band(noise(rng, len(samples)), 0.42, 0.12),
        }[interference]
    )
    found = find_preamble(samples, lte_pss(29), LTE_RATE_HZ)
    assert starts(found) == pytest.approx(PSS_STARTS, abs=1)
    assert offsets_hz(found) == pytest.approx(8e3, abs=1500)


def test_lte_pss_as_a_tenth_of_a_wide_carrier(rng):
    samples = through(lte_downlink(rng, 34, 2, size=1024, width=600), {0: 1}, -20e3 / 15.36e6)
    found = find_preamble(samples + 0.5 * noise(rng, len(samples)), lte_pss(34, 1024), 15.36e6)
    assert starts(found) == pytest.approx(8 * PSS_STARTS[:2], abs=3)


@pytest.mark.parametrize("seed", range(3))
def test_a_tone_in_a_wide_carrier_does_not_pass_for_an_alias(seed):
    rng = np.random.default_rng(seed)
    samples = through(lte_downlink(rng, 34, 2, size=1024, width=900), {0: 1}, -20e3 / 15.36e6)
    samples += 4 * np.exp(1j * rng.uniform(-0.15, 0.15) * np.arange(len(samples)))
    found = find_preamble(samples, lte_pss(34, 1024), 15.36e6, 100e3)
    assert starts(found) == pytest.approx(8 * PSS_STARTS[:2], abs=3)
    assert offsets_hz(found) == pytest.approx(-20e3, abs=1500)


@pytest.mark.parametrize("rms_codes", [1, 20, 150])
def test_lte_through_a_cheap_eight_bit_receiver(rng, rms_codes):
    """One crystal, 40 ppm off, moves a 900 MHz carrier and the sample clock alike."""
    fast = 40e-6
    paths = {0: 1, 0.6: 0.8j, 2.1: -0.35, 4.8: 0.15}
    air = through(lte_downlink(rng, 25, 8, 0.5), paths, -fast * 900e6 / LTE_RATE_HZ)
    air += 0.4 * np.roll(through(lte_downlink(rng, 34, 8), {0: 1}, -36e3 / LTE_RATE_HZ), 3)
    ticks = np.arange(len(air))
    samples = np.interp(
        ticks / (1 + fast), np.arange(8 * len(air)) / 8, resample(air, 8 * len(air))
    )
    samples += 0.2 * noise(rng, len(air)) + 0.05 * samples.conj()
    samples = rms_codes * samples / samples.std() + (6 - 4j) * (1 + 0.1 * np.sin(ticks / 1e4))
    codes = np.clip(samples.view(float).round(), -128, 127).astype(np.float32)
    found = find_preamble(codes.view(np.complex64), lte_pss(25), LTE_RATE_HZ, 100e3)
    assert starts(found) == pytest.approx(PSS_STARTS * (1 + fast), abs=1)
    assert offsets_hz(found) == pytest.approx(-36e3, abs=1500)


@pytest.mark.parametrize("root", [25, 29])
def test_another_cells_pss_is_not_found(rng, root):
    assert find_preamble(lte_downlink(rng, 34, 6, 0.3), lte_pss(root), LTE_RATE_HZ, 100e3) == []


BACKGROUNDS = {
    "white": lambda rng, n: noise(rng, n),
    "narrow": lambda rng, n: band(noise(rng, n), 0.1, 0.1),
    "bursts": lambda rng, n: noise(rng, n) * np.repeat(rng.random(n // 50) < 0.3, 50),
    "impulses": lambda rng, n: noise(rng, n) * np.exp(2 * rng.standard_normal(n)),
    "tone": lambda rng, n: np.exp(1j * rng.random() * np.arange(n)),
    "tones": lambda rng, n: np.exp(1j * rng.uniform(-3, 3, (5, 1)) * np.arange(n)).sum(axis=0),
    "one source, two antennas": lambda rng, n: np.outer([1, 1j], noise(rng, n)),
    "real": lambda rng, n: rng.standard_normal(n),
}


@pytest.mark.parametrize("background", BACKGROUNDS)
def test_false_alarms_stay_within_the_stated_rate(rng, background):
    preambles = [wifi_preamble(), wifi_preamble()[:160], lte_pss(25), rng.choice([-1, 1], 63)] * 7
    alarms = sum(
        len(find_preamble(BACKGROUNDS[background](rng, 3000), preamble, 1.0, false_alarms=0.2))
        for preamble in preambles
    )
    expected = 0.2 * len(preambles)
    assert alarms <= expected + 3 * np.sqrt(expected)


def test_the_threshold_is_not_needlessly_high(rng):
    calls = (find_preamble(noise(rng, 2000), lte_pss(25), 1.0, false_alarms=0.5) for _ in range(60))
    assert sum(map(len, calls)) >= 0.5 * 60 / 5


def test_a_long_capture_needs_less_memory_than_it_takes_itself(rng):
    preamble = qpsk(rng, 200)
    samples = np.zeros(1 << 21, np.complex64)
    # These straddle the seams between stretches in every way.
    expected = 65_536 * np.arange(1, 32) - 10 * np.arange(-5, 26)
    samples[expected[:, None] + np.arange(200)] = preamble
    tracemalloc.start()
    found = find_preamble(samples, preamble, 1e6, 1e3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert starts(found) == pytest.approx(expected, abs=0.01)
    assert peak < samples.nbytes


@pytest.mark.parametrize("samples", [[], np.ones(5), np.zeros(5000), np.ones((2, 5000), np.int16)])
def test_nothing_to_find(samples):
    assert find_preamble(samples, wifi_preamble(), 1e6) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": np.r_[np.ones(700), np.nan]}, "index 700"),
        ({"samples": np.ones((1000, 2))}, r"\[antennas, n\]"),
        ({"samples": np.ones((2, 2, 1000))}, r"\[antennas, n\]"),
        ({"samples": ["a"]}, "numbers"),
        ({"preamble": np.zeros(64)}, "not all zero"),
        ({"preamble": np.full(64, np.inf)}, "finite"),
        ({"preamble": np.ones(3)}, "8 or more"),
        ({"sample_rate_hz": 0}, "sample_rate_hz"),
        ({"max_cfo_hz": np.nan}, "max_cfo_hz"),
        ({"max_cfo_hz": 4e5, "preamble": np.ones(20_000)}, "limit"),
        ({"false_alarms": 0}, "false_alarms"),
    ],
)
def test_bad_input(change, message):
    good = {"samples": np.ones(1000), "preamble": BARKER, "sample_rate_hz": 1e6}
    with pytest.raises(ValueError, match=message):
        find_preamble(**good | change)
