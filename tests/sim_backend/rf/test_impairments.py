"""Each flaw of each profile, measured from samples against the figure that the manual states."""

import numpy as np
import pytest
import scipy.signal

from sdr.errors import InputError
from sdr.identity import CPU, Node
from sdr.radio import Outcome
from tests.sim_backend.bench import (
    AP,
    OTHER_AP,
    QUIET,
    alone,
    carry,
    db,
    delay_samples,
    line,
    make_air,
    relative_error_db,
    sound,
    tone,
)

PROFILES = ["b210", "pluto"]


def flawless(impairments, **options):
    air = make_air(profile="ideal", impairments=QUIET | impairments, delay_spread_s=0, **options)
    return air, air.radio(AP), air.radio(CPU)


@pytest.mark.parametrize(
    ("profile", "noise_dbm"), [("b210", -106), ("pluto", -106), ("ideal", -109)]
)
def test_thermal_noise_is_white_gaussian_and_at_the_noise_figure(profile, noise_dbm):
    _, _, cpu = alone(profile, "rx", ["noise_figure_db"])
    noise = cpu.receive(0, 200_000).samples.astype(complex)
    power = np.mean(np.abs(noise) ** 2)
    assert 10 * np.log10(power) + 5 - cpu.settings.rx_gain_db == pytest.approx(noise_dbm, abs=0.04)
    assert np.mean(np.abs(noise) ** 4) / power**2 == pytest.approx(2, abs=0.04)
    spectra = np.fft.fft(noise)
    for one, other in ((0, 0), (0, 1)):  # no lag and no pair of antennas is correlated
        lags = np.fft.ifft(spectra[one] * spectra[other].conj())[one == other :]
        assert np.abs(lags).max() / 200_000 / power < 4.8 / np.sqrt(200_000)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("side", ["tx", "rx"])
def test_converters_have_twelve_bits(profile, side):
    _, ap, cpu = alone(profile, side, ["converter_bits"], antennas=1)
    heard = carry(ap, cpu, tone(20_000, 0.1234567, antennas=1))[0]
    amplitude = line(heard, 0.1234567)
    error = heard - amplitude * np.exp(2j * np.pi * 0.1234567 * np.arange(heard.size))
    full_scale = abs(amplitude) / 0.25 if side == "tx" else 1
    assert db(np.std(error) / full_scale) == pytest.approx(db(2**-11 / np.sqrt(6)), abs=0.5)


def test_too_much_receive_gain_clips_and_too_little_drowns_the_signal():
    def listen(rx_gain_db):
        air = make_air(impairments={"dc_offset_dbfs": "off"})
        ap, cpu = air.radio(AP), air.radio(CPU)
        cpu.set_gains(0, cpu.settings.rx_gain_db if rx_gain_db is None else rx_gain_db)
        ap.transmit(tone(4000, amplitude=0.2), 5000)
        capture = cpu.receive(5400, 3200)
        signal = line(capture.samples, 0.125)[:, None] * tone(3200, amplitude=1)[0]
        return capture, -relative_error_db(capture.samples, signal)

    loud, _ = listen(76)
    assert loud.clipped > 1000 and np.abs(loud.samples.real).max() == 1
    usual, usual_snr_db = listen(None)
    assert usual.clipped == 0 and usual_snr_db > 25
    assert listen(0)[1] < 10


def test_the_transmitter_clips_unless_it_is_ideal():
    for clipping, peak in ((True, 1), (False, 3)):
        _, ap, cpu = flawless({"clipping": clipping}, radio={"rx_gain_db": 20})
        levels = [carry(ap, cpu, tone(1000, 0, amplitude))[0, 0] for amplitude in (0.5, 3)]
        assert levels[1] / levels[0] == pytest.approx(2 * peak, rel=1e-4)


@pytest.mark.parametrize(("profile", "gain_db", "dbm"), [("b210", 89.75, 18), ("pluto", -20, -13)])
def test_output_power_follows_the_gain(profile, gain_db, dbm):
    _, ap, cpu = alone(profile, "tx", [], distance_m=(5, 5), rice_factor_db=200)
    ap.set_gains(gain_db, 0)
    heard_dbm = (
        db(line(carry(ap, cpu, tone(2000, amplitude=1)), 0.125)) + 5 - cpu.settings.rx_gain_db
    )
    friis_db = db(4 * np.pi * 5 * 2.45e9 / 299_792_458)
    np.testing.assert_allclose(heard_dbm + friis_db, dbm, atol=0.01)
    assert ap.settings.full_scale_dbm == dbm


@pytest.mark.parametrize("profile", [*PROFILES, "ideal"])
def test_the_default_gain_leaves_14_db_for_peaks(profile):
    assert make_air(profile=profile).radio(AP).settings.full_scale_dbm == -10 + 14


def test_a_gain_that_the_profile_lacks_is_refused():
    with pytest.raises(InputError, match=r"tx_gain_db is 30 for AP 1.*use -89.75 to 0"):
        make_air(profile="pluto", radio={"tx_gain_db": 30}).radio(AP)


@pytest.mark.parametrize(("profile", "rms_deg"), [("b210", 1.0), ("pluto", 1.5)])
@pytest.mark.parametrize("side", ["tx", "rx"])
def test_phase_noise_has_its_level_and_corner(profile, rms_deg, side):
    _, ap, cpu = alone(profile, side, ["phase_noise_deg"])
    heard = carry(ap, cpu, tone(200_000, 0))
    phase = np.angle(heard / heard.mean(1, keepdims=True))
    assert np.degrees(phase[0].std()) == pytest.approx(rms_deg, rel=0.03)
    np.testing.assert_allclose(phase[0], phase[1], atol=1e-5)  # the chains share their LO
    hz, density = scipy.signal.welch(phase[0], 1e6, nperseg=2000, detrend=False)
    lorentz = density * (1 + (hz / 10e3) ** 2)
    assert lorentz[1:10].mean() / lorentz[100:200].mean() == pytest.approx(1, abs=0.15)


def test_a_radios_two_los_are_apart():
    _, ap, _ = alone("b210", "tx", ["phase_noise_deg"])
    heard = carry(ap, ap, tone(200_000, 0))[0]
    assert np.degrees(np.angle(heard / heard.mean()).std()) == pytest.approx(np.sqrt(2), rel=0.03)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("side", ["tx", "rx"])
def test_iq_image(profile, side):
    air, ap, cpu = alone(profile, side, ["tx_iq_image_dbc", "rx_iq_image_dbc"])
    heard = carry(ap, cpu, tone(4000))
    np.testing.assert_allclose(db(line(heard, -0.125) / line(heard, 0.125)), -35, atol=0.02)
    if side == "rx":
        image = line(heard, -0.125) / line(heard, 0.125).conj()
        np.testing.assert_allclose(image, air.truth(CPU).rx_image, atol=1e-5)
        assert np.abs(image - air.truth(CPU).tx_image).min() > 1e-3


@pytest.mark.parametrize("profile", PROFILES)
def test_lo_leakage_is_set_by_full_scale_follows_the_gain_and_ends_with_the_burst(profile):
    _, ap, cpu = alone(profile, "tx", ["lo_leakage_dbc"], antennas=1)
    heard = carry(ap, cpu, tone(4000, amplitude=0.1, antennas=1))
    assert db(line(heard, 0) / line(heard, 0.125)) == pytest.approx(-50 + 20, abs=0.02)
    ap.set_gains(ap.settings.tx_gain_db - 10, 0)
    zeros = carry(ap, cpu, np.zeros((1, 4000)))
    assert db(line(zeros, 0) / line(heard, 0)) == pytest.approx(-10, abs=0.02)
    assert not cpu.receive(cpu.now() + 1000, 100).samples.any()


@pytest.mark.parametrize("profile", PROFILES)
def test_dc_offset(profile):
    _, _, cpu = alone(profile, "rx", ["dc_offset_dbfs"])
    np.testing.assert_allclose(db(cpu.receive(0, 100).samples), -50, atol=0.01)


@pytest.mark.parametrize(("profile", "level_db"), [("b210", -40), ("pluto", -34)])
@pytest.mark.parametrize("amplitude", [0.01, 0.5])
def test_distortion_follows_the_signal(profile, level_db, amplitude):
    _, ap, cpu = alone(profile, "tx", ["distortion_db"])
    heard = carry(ap, cpu, tone(40_000, 0, amplitude))[0]
    assert db(heard.std() / heard.mean()) == pytest.approx(level_db, abs=0.2)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("side", ["tx", "rx"])
def test_each_chain_has_its_own_gain_phase_and_delay(profile, side):
    flaws = ["chain_gain_db", "chain_phase_deg", "chain_delay_samples"]
    air, ap, cpu = alone(profile, side, flaws, antennas=32)
    ratio = sound(ap, cpu) / air.true_channel(AP, CPU, np.arange(-98, 99) * 1e6 / 256)
    chains = ratio[:, 0, :] if side == "tx" else ratio[:, :, 0]
    assert 0.8 < np.abs(db(chains)).max() < 1.01
    assert 0.08 < np.abs(delay_samples(chains)).max() < 0.101
    assert abs(np.mean(chains[98] / np.abs(chains[98]))) < 0.45
    truth = air.truth(AP if side == "tx" else CPU)
    np.testing.assert_allclose(db(chains[98]), getattr(truth, f"{side}_chain_gain_db"), atol=0.01)
    true_delays = getattr(truth, f"{side}_delay_samples")
    np.testing.assert_allclose(delay_samples(chains), true_delays, atol=1e-3)


def loop_delay(radio):
    coarse = round(float(delay_samples(sound(radio, radio, prefix=256, delay=108))[0, 0])) + 108
    return coarse + delay_samples(sound(radio, radio, delay=coarse))[0, 0]


@pytest.mark.parametrize("profile", PROFILES)
def test_latency_belongs_to_a_b210_and_to_each_start_of_a_pluto(profile):
    latencies = []
    for seed in range(12):
        air, ap, _ = alone(profile, "tx", ["latency_samples", "latency_per_start"], seed=seed)
        latencies.append(loop_delay(ap))
        assert latencies[-1] == pytest.approx(air.truth(AP).latency_samples, abs=1e-3)
    assert 57 <= min(latencies) < 90 and 125 < max(latencies) <= 160
    ap.close()
    assert (abs(loop_delay(air.radio(AP)) - latencies[-1]) < 1e-3) == (profile == "b210")


@pytest.mark.parametrize("profile", PROFILES)
def test_a_restart_or_a_gain_change_moves_phases_and_nothing_else(profile):
    air, ap, cpu = alone(profile, "tx", ["random_phase", "tx_iq_image_dbc"], antennas=1)
    serial, wanted, images = ap.capabilities.serial, [], []
    for attempt in range(16):
        heard = carry(ap, cpu, tone(2000, antennas=1))[0]
        wanted.append(line(heard, 0.125))
        images.append(line(heard, -0.125) / wanted[-1])
        if attempt < 8:
            ap.close()
            ap = air.radio(AP)
        else:
            ap.set_gains(ap.settings.tx_gain_db - 1, 0)
    turns = np.exp(1j * np.angle(wanted))
    assert abs(turns[:8].mean()) < 0.7 and abs(turns[8:].mean()) < 0.7
    np.testing.assert_allclose(images, images[0], atol=1e-5)
    assert ap.epoch == 8
    assert serial == ap.capabilities.serial != air.radio(OTHER_AP).capabilities.serial


def phases(ap, cpu, count, every):
    """The carrier's phase at even intervals, in cycles."""
    heard = []
    for _ in range(count):
        ap.transmit(tone(200, 0), ap.now() + every - 150)
        heard.append(cpu.receive(cpu.now() + every - 1, 1).samples[0, 0])
    return np.unwrap(np.angle(heard).astype(float)) / (2 * np.pi)


@pytest.mark.parametrize("profile", PROFILES)
def test_drift_on_a_shared_reference(profile):
    _, ap, cpu = alone(profile, "tx", ["drift_deg"])
    steps_deg = 360 * np.diff(phases(ap, cpu, 400, 250_000))
    assert np.sqrt(np.mean(steps_deg**2) / 0.25) == pytest.approx(1, rel=0.12)


@pytest.mark.parametrize(("profile", "wander_hz"), [("b210", 1), ("pluto", 5)])
def test_a_free_running_frequency_wanders(profile, wander_hz):
    _, ap, cpu = alone(profile, "tx", ["wander_hz"], clock="internal")
    cycles = phases(ap, cpu, 400, 25_000)
    turns = np.exp(2j * np.pi * np.diff(cycles, 2))
    steps_hz = np.angle(turns) / (2 * np.pi) / 0.025
    # Between the means of two adjoining intervals, a random walk has 2/3 of its usual variance.
    assert np.sqrt(np.mean(steps_hz**2) / 0.025 * 1.5) == pytest.approx(wander_hz, rel=0.13)


@pytest.mark.parametrize(("profile", "limit_ppm"), [("b210", 2), ("pluto", 25)])
def test_free_running_errors_fill_the_tolerance(profile, limit_ppm):
    errors_ppm = []
    for seed in range(16):
        air, ap, cpu = alone(profile, "tx", ["clock_tolerance_ppm"], clock="internal", seed=seed)
        heard = carry(ap, cpu, tone(2000, 0))[0].astype(complex)
        errors_ppm.append(np.angle(np.vdot(heard[:-1], heard[1:])) / (2 * np.pi) * 1e6 / 2450)
        assert errors_ppm[-1] == pytest.approx(air.truth(AP).clock_error_ppm, abs=1e-3)
    assert 0.7 * limit_ppm < np.abs(errors_ppm).max() <= limit_ppm


def test_one_error_moves_carrier_and_sample_clock_together():
    errors = {"ap1": 25, "cpu": -25}
    nodes = {name: {"impairments": {"clock_error_ppm": ppm}} for name, ppm in errors.items()}
    _, ap, cpu = flawless({}, clock="internal", nodes=nodes)
    ticks = np.array([ap.now(), cpu.now()])
    heard = carry(ap, cpu, tone(100_000, 0.38))[0]
    expected = (0.38 * (1 + 25e-6) + 50e-6 * 2450) / (1 - 25e-6)
    still = heard * np.exp(-2j * np.pi * expected * np.arange(heard.size))
    assert db(still.std() / still.mean()) < -75
    cpu.wait_until(int(ticks[1]) + 10**7)
    assert np.subtract(*(np.array([ap.now(), cpu.now()]) - ticks)) == pytest.approx(500, abs=1.5)


@pytest.mark.parametrize(
    ("profile", "clock", "agree"),
    [("b210", "external", True), ("b210", "internal", False), ("pluto", "external", False)],
)
def test_tick_counts_agree_only_with_a_shared_clock_and_timestamps(profile, clock, agree):
    air = make_air(profile=profile, clock=clock)
    apart = abs(air.radio(AP).now() - air.radio(CPU).now())
    assert apart == 0 if agree else apart > 10**6


@pytest.mark.parametrize(("profile", "lead"), [("b210", 3000), ("pluto", 20_000)])
def test_a_burst_within_the_lead_time_is_late_whatever_the_host_claims(profile, lead):
    assert make_air(profile=profile).radio(AP).capabilities.lead_ticks == lead
    _, ap, cpu = alone(profile, "tx", [], radio={"lead_time_s": 1e-3})
    assert ap.capabilities.lead_ticks == 1000
    ap.transmit(tone(100), lead - 1)
    ap.transmit(tone(100, amplitude=0), lead)
    assert not cpu.receive(lead - 100, 400).samples.any()
    assert [report.outcome for report in ap.finished_bursts()] == [Outcome.LATE, Outcome.OK]


def test_overrides_apply_in_layers():
    nodes = {"AP 2": {"profile": "pluto", "impairments": {"dc_offset_dbfs": -20}}}
    air = make_air(impairments={"dc_offset_dbfs": "-3e1"}, nodes=nodes)
    radios = [air.radio(node) for node in (AP, OTHER_AP, Node("ue", 1))]
    levels = [db(radio.receive(radio.now(), 1000).samples[0].mean()) for radio in radios]
    assert levels == pytest.approx([-30, -20, -30], abs=0.1)
    assert [radio.capabilities.timestamps for radio in radios] == [True, False, True]
