"""The Wi-Fi neighbour, measured from the samples of radios that hear nothing else."""

import numpy as np
import pytest

from sdr.identity import CPU, Node
from sim_backend.air import Air
from sim_backend.remote import open_radio
from tests.sim_backend.bench import AP, QUIET, db, make_air, relative_error_db
from tests.sim_backend.remote.served import air_in_thread, configure, on_free_port

ALWAYS = {"duty": 1, "level_dbm": -70}


def room(wifi, **options):
    return make_air(profile="ideal", impairments=QUIET, wifi=wifi, **options)


def listen(radio, count, start=0):
    """In root milliwatts at the antennas."""
    return radio.receive(start, count).samples / 10 ** ((radio.settings.rx_gain_db - 5) / 20)


def in_band(samples):
    """The spectrum as far out as the simulated air is exact."""
    spectrum = np.fft.fft(samples * np.hanning(samples.shape[1]))
    return spectrum[:, abs(np.fft.fftfreq(samples.shape[1])) < 0.38]


def test_bursts_have_the_duty_and_the_lengths_asked_for():
    samples = listen(room({"duty": 0.1}, antennas=1).radio(CPU), 2_000_000)[0]
    power = abs(samples) ** 2
    loud = np.flatnonzero(power > 0.05 * np.mean(power[power > 0]))
    breaks = np.flatnonzero(np.diff(loud) > 12)
    lengths = loud[np.append(breaks, -1)] - loud[np.append(0, breaks + 1)]
    assert lengths.sum() / samples.size == pytest.approx(0.1, rel=0.1)
    # A few of the 180 bursts abut, and count as one.
    assert lengths[1:-1].min() > 190 and np.mean(lengths > 2010) < 0.02
    assert np.quantile(lengths, [0.25, 0.75]) == pytest.approx([650, 1550], abs=150)
    gaps = np.diff(loud)[breaks]
    assert gaps.std() / gaps.mean() == pytest.approx(1, abs=0.25)  # as of Poisson arrivals


def test_the_level_is_the_mean_at_one_antenna_of_the_cpu():
    heard = [listen(room(ALWAYS, seed=seed, antennas=8).radio(CPU), 1000) for seed in range(40)]
    assert db(np.sqrt(np.mean(np.abs(heard) ** 2))) == pytest.approx(-70, abs=0.7)


def test_it_is_gaussian_and_fills_the_band():
    samples = listen(room(ALWAYS, delay_spread_s=0).radio(CPU), 64_000)[0]
    power = abs(samples) ** 2
    assert np.mean(power**2) / power.mean() ** 2 == pytest.approx(2, abs=0.05)
    spectrum = np.mean(abs(np.fft.fft(samples.reshape(-1, 16))) ** 2, axis=0)
    assert np.ptp(db(np.sqrt(np.delete(spectrum, 8)))) < 1


def test_every_radio_hears_one_waveform_through_a_channel_of_its_own():
    air = room(ALWAYS, antennas=4, delay_spread_s=0, distance_m=(1, 2))
    heard = [listen(air.radio(node), 4000) for node in (CPU, AP, Node("ue", 1))]
    vectors, values, _ = np.linalg.svd(in_band(np.vstack(heard)), full_matrices=False)
    assert db(values[1] / values[0]) < -30
    at_cpu, at_ap = (part / np.linalg.norm(part) for part in (vectors[:4, 0], vectors[4:8, 0]))
    assert abs(np.vdot(at_cpu, at_ap)) < 0.9


def test_echoes_raise_the_rank():
    samples = listen(room(ALWAYS, antennas=4, delay_spread_s=500e-9).radio(CPU), 4000)
    values = np.linalg.svd(in_band(samples), compute_uv=False)
    assert db(values[1] / values[0]) > -15


@pytest.mark.parametrize(
    ("motion", "least_db", "most_db"),
    [({}, -300, -35), ({"doppler_hz": 8}, -9, 0), ({"doppler_hz": 8, "moving_db": -20}, -25, -12)],
)
def test_its_channel_moves_with_the_room(motion, least_db, most_db):
    cpu = room(ALWAYS, antennas=8, delay_spread_s=0, **motion).radio(CPU)
    first, later = (np.linalg.svd(listen(cpu, 200, at))[0][:, 0] for at in (0, 60_000))
    assert least_db <= db(np.linalg.norm(later - first * np.vdot(first, later)) + 1e-9) < most_db


@pytest.mark.parametrize("clock", ["external", "internal"])
def test_a_seed_gives_the_same_samples_however_the_windows_are_cut(clock):
    def hear(cuts, seed=1):
        wifi = {"duty": 0.5, "burst_s": (1e-4, 3e-4), "level_dbm": -50}
        flaws = {"converter_bits": "off", "dc_offset_dbfs": "off", **QUIET}
        cpu = make_air(seed, clock, impairments=flaws, wifi=wifi, doppler_hz=20).radio(CPU)
        start = cpu.now()
        parts = {first: cpu.receive(start + first, last - first).samples for first, last in cuts}
        return np.hstack([parts[first] for first in sorted(parts)])

    whole = hear([(0, 60_000)])
    backwards = hear([(41_003, 60_000), (777, 41_003), (0, 777)])
    assert relative_error_db(backwards, whole) < -70
    assert relative_error_db(hear([(0, 60_000)], seed=2), whole) > -3


def test_the_remote_air_has_the_same_neighbour():
    testbed = configure(on_free_port("sim.wifi.duty=0.5", "sim.wifi.level_dbm=-60"))
    with air_in_thread(testbed), open_radio(testbed, CPU) as cpu:
        start = cpu.now() + 1000
        remote = cpu.receive(start, 10_000).samples
    assert relative_error_db(remote, Air(testbed).radio(CPU).receive(start, 10_000).samples) < -50
    quiet = Air(configure([])).radio(CPU).receive(start, 10_000).samples
    assert remote.std() > 5 * quiet.std()
