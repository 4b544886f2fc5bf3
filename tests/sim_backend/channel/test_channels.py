import numpy as np
import pytest
import scipy.special

from sdr.identity import CPU, Node
from tests.sim_backend.bench import (
    AP,
    OTHER_AP,
    QUIET,
    SUBCARRIERS,
    carry,
    db,
    delay_samples,
    make_air,
    relative_error_db,
    sound,
    tone,
)

OFFSETS_HZ = SUBCARRIERS * 1e6 / 256


def ideal(**options):
    return make_air(profile="ideal", impairments=QUIET, **options)


@pytest.mark.parametrize("distance_m", [3, 75, 150, 260])
@pytest.mark.parametrize("delay_spread_s", [50e-9, 300e-9])
def test_ofdm_sees_the_exact_sum_of_delayed_paths(distance_m, delay_spread_s):
    air = ideal(distance_m=(distance_m, distance_m), delay_spread_s=delay_spread_s)
    heard = sound(air.radio(AP), air.radio(CPU))
    assert relative_error_db(heard, air.true_channel(AP, CPU, OFFSETS_HZ)) < -80


def test_the_delay_is_that_of_light():
    air = ideal(distance_m=(120, 120), delay_spread_s=0)
    delays = delay_samples(sound(air.radio(AP), air.radio(CPU)))
    np.testing.assert_allclose(delays, 120 / 299.792458, atol=1e-4)


@pytest.mark.parametrize("other", [CPU, OTHER_AP, Node("ue", 3)])
def test_the_air_is_reciprocal_between_any_two_radios(other):
    air = ideal()
    one, other = air.radio(AP), air.radio(other)
    assert relative_error_db(sound(one, other), sound(other, one).swapaxes(1, 2)) < -100


def test_transmitters_add():
    air = ideal()
    one, other, cpu = air.radio(AP), air.radio(OTHER_AP), air.radio(CPU)
    bursts = tone(2000, 0.1), tone(2000, -0.2, on=1)
    apart = carry(one, cpu, bursts[0]) + carry(other, cpu, bursts[1])
    one.transmit(bursts[0], one.now() + 25_000)
    assert relative_error_db(carry(other, cpu, bursts[1]), apart) < -120


@pytest.mark.parametrize("clock", ["external", "internal"])
def test_abutting_bursts_and_windows_are_one_stream(clock):
    def hear(cuts):
        air = make_air(clock=clock, impairments={"converter_bits": "off"}, doppler_hz=20)
        ap, cpu = air.radio(AP), air.radio(CPU)
        sent, first = np.split(tone(9000), cuts, axis=1), cpu.now() + 4800
        for start, piece in zip([0, *cuts], sent, strict=True):
            ap.transmit(piece, ap.now() + 5000 + start)
        edges = [0, *(cut + 77 for cut in cuts), 10_000]
        spans = zip(edges, np.diff(edges), strict=False)
        return np.hstack([cpu.receive(first + at, count).samples for at, count in spans])

    assert relative_error_db(hear([1, 14, 3000, 3001, 8990]), hear([])) < -90


def test_a_radio_hears_itself_through_its_isolation():
    ap = ideal(isolation_db=43).radio(AP)
    np.testing.assert_allclose(db(sound(ap, ap)), -43, atol=0.01)


def many_channels(**options):
    """`[subcarriers, pairs of antennas]` at 20 MS/s, where echoes can be told apart."""
    air = ideal(antennas=8, aps=24, distance_m=(10, 10), radio={"sample_rate_hz": 20e6}, **options)
    cpu = air.radio(CPU)
    channels = [sound(air.radio(Node("ap", ap)), cpu, prefix=64) for ap in range(1, 25)]
    return np.stack(channels, axis=1).reshape(SUBCARRIERS.size, -1)


@pytest.mark.parametrize(("law", "loss_db"), [("free_space", 60.23), ("paper", 67.2)])
def test_fading_is_rayleigh_with_the_path_loss_and_delay_spread(law, loss_db):
    channels = many_channels(path_loss=law)
    power = np.mean(np.abs(channels) ** 2)
    assert -10 * np.log10(power) == pytest.approx(loss_db, abs=0.25)
    assert np.mean(np.abs(channels) ** 4) / power**2 == pytest.approx(2, abs=0.15)
    # Over a small step in frequency, |correlation| = 1 - (2 pi step spread)^2 / 2.
    low, high = channels[:-2], channels[2:]
    correlation = abs(np.vdot(low, high)) / np.linalg.norm(low) / np.linalg.norm(high)
    spread_s = np.sqrt(2 * (1 - correlation)) / (2 * np.pi * 2 * 20e6 / 256)
    assert spread_s == pytest.approx(50e-9, rel=0.06)


def test_rice_factor():
    powers = np.abs(many_channels(rice_factor_db=6)) ** 2
    rice = 10**0.6
    assert powers.var() / powers.mean() ** 2 == pytest.approx(
        (1 + 2 * rice) / (1 + rice) ** 2, rel=0.12
    )


def test_doppler_has_clarkes_correlation_and_is_smooth():
    air = ideal(antennas=16, doppler_hz=5)
    ap, cpu = air.radio(AP), air.radio(CPU)
    channels = []
    for step in range(30):
        ap.wait_until(step * 40_000)
        channels.append(sound(ap, cpu)[98].ravel())
    channels = np.array(channels)
    for lag in (1, 2, 3, 5):
        correlation = np.mean(channels[lag:] * channels[:-lag].conj()) / np.mean(
            np.abs(channels) ** 2
        )
        assert correlation == pytest.approx(scipy.special.j0(2 * np.pi * 5 * 0.04 * lag), abs=0.07)

    heard = carry(ap, cpu, tone(3000, 0, antennas=16))[:, -1]
    scale = 0.25 * 10 ** ((ap.settings.full_scale_dbm + cpu.settings.rx_gain_db - 5) / 20)
    assert relative_error_db(heard, scale * air.true_channel(AP, CPU, [0])[0, :, 0]) < -75


def over_time(count, every_s, **options):
    """`[times, pairs of antennas]` on one subcarrier."""
    air = ideal(antennas=16, distance_m=(10, 10), **options)
    ap, cpu = air.radio(AP), air.radio(CPU)
    channels = []
    for step in range(count):
        ap.wait_until(round(step * every_s * 1e6))
        channels.append(sound(ap, cpu, ahead=100)[98].ravel())
    return np.array(channels)


def test_only_the_moving_share_of_the_power_fades_and_it_has_clarkes_correlation():
    channels = over_time(40, 0.04, doppler_hz=5, moving_db=-10)
    mean_power = 10**-6.023  # free space over 10 m
    # 256 pairs of antennas give the power to within 6 %, and its changes to within about 2 %.
    assert np.mean(np.abs(channels) ** 2) == pytest.approx(mean_power, rel=0.2)
    for lag in (1, 2, 3, 5, 20):
        change = np.mean(np.abs(channels[lag:] - channels[:-lag]) ** 2) / (2 * mean_power)
        clarke = scipy.special.j0(2 * np.pi * 5 * 0.04 * lag)
        assert change == pytest.approx(0.1 * (1 - clarke), rel=0.08)


def test_all_of_the_power_moves_by_default_and_a_tiny_share_is_a_still_room():
    default = over_time(2, 0.1, doppler_hz=5)
    np.testing.assert_array_equal(over_time(2, 0.1, doppler_hz=5, moving_db=0), default)
    assert relative_error_db(over_time(2, 0.1, doppler_hz=5, moving_db=-1e-6), default) < -60
    assert (
        relative_error_db(over_time(2, 0.1, doppler_hz=5, moving_db=-100), over_time(2, 0.1)) < -70
    )
