"""Each routine against what the simulation injected."""

import numpy as np
import pytest

from calibration.storage.results import from_pairs
from sdr.config import override
from sdr.identity import CPU, Node
from sdr.nodes.calibration_service.corrected_radio import calibrated
from sim_backend.air import Air
from sim_backend.rf.hardware import RX_FULL_SCALE_DBM
from tests.calibration.bench import calibrate, contents, in_session, node_of, problems, small

AP = Node("ap", 1)
RADIOS = (0, 1, 2)


def db(amplitudes):
    return 20 * np.log10(np.abs(amplitudes))


def centred(values):
    return np.asarray(values) - np.mean(values)


@pytest.fixture(
    scope="module",
    params=[
        ("sim-b210",),
        ("sim-b210-free",),
        # Unlike images show which side is which, and one antenna each leaves the fewest paths.
        pytest.param(
            (
                "sim-b210",
                "aps.antennas=1",
                "sim.impairments.tx_iq_image_dbc=-22",
                "sim.impairments.rx_iq_image_dbc=-45",
                "sim.impairments.lo_leakage_dbc=-30",
                "sim.impairments.dc_offset_dbfs=-35",
            ),
            marks=pytest.mark.slow,
        ),
        pytest.param(("sim-pluto",), marks=pytest.mark.slow),
        pytest.param(
            (
                "sim-pluto",
                "radio.clock=internal",
                "sim.impairments.clock_error_ppm=25",
                "sim.nodes.cpu.impairments.clock_error_ppm=-25",
            ),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["shared", "free", "lopsided", "pluto", "50 ppm"],
)
def done(request, tmp_path_factory):
    """The testbed, what was injected into each radio, and the verdicts."""
    name, *overrides = request.param
    testbed = small(tmp_path_factory.mktemp("stored"), *overrides, name=name)
    air = Air(testbed)
    verdicts = calibrate(testbed, air=air)
    assert problems(verdicts) == {}
    return testbed, {radio: air.truth(node_of(radio)) for radio in RADIOS}, verdicts


@pytest.mark.parametrize(
    ("routine", "error", "reading"),
    [
        ("dc", "lo_leakage", "lo_leakage_dbc"),
        ("dc", "dc_offset", "dc_offset_dbfs"),
        ("iq", "tx_image", "tx_image_dbc"),
        ("iq", "rx_image", "rx_image_dbc"),
    ],
)
def test_mixers(done, routine, error, reading):
    _, truths, verdicts = done
    for radio, truth in truths.items():
        verdict, injected = verdicts[routine, radio], getattr(truth, error)
        assert db(from_pairs(getattr(verdict.result, error)) - injected).max() < -55
        shown = next(each for each in verdict.readings if each.key == reading)
        assert 10 ** (shown.before / 20) == pytest.approx(abs(injected[0]), rel=0.05, abs=1e-3)
        assert shown.after < -55


def test_latency_and_each_chains_delay(done):
    _, truths, verdicts = done
    for radio, truth in truths.items():
        found = verdicts["latency", radio].result
        tx, rx = truth.tx_delay_samples, truth.rx_delay_samples
        assert found.latency_samples == pytest.approx(tx.mean() + rx.mean(), abs=0.01)
        assert found.tx_delay_samples == pytest.approx(centred(tx), abs=0.01)
        assert found.rx_delay_samples == pytest.approx(centred(rx), abs=0.01)


def test_oscillator_offset(done):
    _, truths, verdicts = done
    for ap in RADIOS[1:]:
        injected_ppm = truths[ap].clock_error_ppm - truths[0].clock_error_ppm
        assert verdicts["oscillator", ap].result.offset_ppm == pytest.approx(injected_ppm, abs=0.02)


def test_noise_floor(done):
    _, truths, verdicts = done
    for radio, truth in truths.items():
        found = verdicts["gain", radio].result
        gains_db = found.rx_gain_db + truth.rx_chain_gain_db - RX_FULL_SCALE_DBM
        noise = truth.noise_mw * 10 ** (gains_db / 10) + 2.0**-22 / 6  # and rounding to 12 bits
        assert found.noise_dbfs == pytest.approx(10 * np.log10(noise), abs=0.3)


def test_reciprocity(done):
    _, truths, verdicts = done
    for radio, truth in truths.items():
        verdict = verdicts["reciprocity", radio]
        injected_db = centred(truth.tx_chain_gain_db - truth.rx_chain_gain_db)
        assert verdict.result.ratio_db == pytest.approx(injected_db, abs=0.1)
        assert verdict.readings[0].after < -35


@pytest.mark.parametrize("sender", [AP, CPU], ids=["transmit", "receive"])
def test_a_flawless_radio_finds_image_and_leakage_gone(tmp_path, sender):
    """By the spectrum of one tone, as on a bench."""
    calibrate(small(tmp_path), ["dc", "iq"])
    testbed = small(tmp_path, "sim.nodes.cpu.profile=ideal")
    count, tone_bin, amplitude = 1 << 15, 3001, 0.2
    tone = amplitude * np.exp(2j * np.pi * tone_bin / count * np.arange(count + 2000))

    def spurs_db(testbed):
        air = Air(testbed)
        with air.radio(AP) as ap, air.radio(CPU) as cpu:
            ap = calibrated(testbed, AP, ap)[0]
            one, other = (ap, cpu) if sender == AP else (cpu, ap)
            one.transmit(np.stack([tone, tone]), 5000)
            lines = np.abs(np.fft.fft(other.receive(6000, count).samples)).sum(axis=0)
        full_scale = lines[tone_bin] / amplitude if sender == AP else 2 * count
        return db([lines[-tone_bin] / lines[tone_bin], lines[0] / full_scale])

    assert spurs_db(override(testbed, ["calibration.apply=false"])).min() > -55
    assert spurs_db(testbed).max() < -60


def test_a_transmitter_that_would_clip_is_backed_off(tmp_path):
    testbed = small(tmp_path, "ota.backoff_db=0", "radio.tx_gain_db=60", "aps.antennas=1")
    backoff_db = calibrate(testbed, ["gain"])["gain", 1].result.backoff_db
    assert 3 <= backoff_db <= 9  # where clipping noise-like I and Q falls under the other errors
    with Air(testbed).radio(AP) as radio:
        assert calibrated(testbed, AP, radio)[0].settings.backoff_db == backoff_db


@pytest.mark.slow
def test_a_receiver_that_opens_clipping_is_turned_down(tmp_path):
    """The radios are 24 dB louder than their driver takes them for."""
    faults = [
        f"{{node: {node}, time_s: 0, kind: gain_step, gain_db: 24}}"
        for node in ("cpu", "ap1", "ap2")
    ]
    testbed = small(tmp_path, f"sim.faults=[{', '.join(faults)}]")
    assert "clips" in calibrate(testbed, ["iq"])["iq", 1].problem
    verdicts = calibrate(testbed, ["gain"])
    assert problems(verdicts) == {} == problems(calibrate(testbed, ["iq"]))
    gain, _, headroom, _ = verdicts["gain", 1].readings
    assert gain.after < gain.before and 14 <= headroom.after <= 17


def test_a_gain_in_the_config_stays(tmp_path):
    testbed = small(tmp_path, "radio.rx_gain_db=22")
    verdict = calibrate(testbed, ["gain"])["gain", 1]
    assert verdict.result.rx_gain_db > 30
    assert f"{verdict.result.rx_gain_db:g} is best" in verdict.advice
    with Air(testbed).radio(AP) as radio:
        assert calibrated(testbed, AP, radio)[0].settings.rx_gain_db == 22


def test_one_reading_of_the_tone_gives_the_power_in_dbm(tmp_path):
    testbed = small(tmp_path)
    air, bursts = Air(testbed), []
    air.tap(lambda node, samples, _, full_scale_dbm: bursts.append((node, samples, full_scale_dbm)))
    assert in_session(testbed, lambda session: session.send_tone(1, 0.3), air) == ""
    assert {node for node, *_ in bursts} == {AP}
    _, samples, nominal_dbm = bursts[0]
    assert not samples[1].any() and not samples[0, :200].any()
    tone_dbm = nominal_dbm + db(samples[0, 200:]).mean()
    assert tone_dbm == pytest.approx(testbed.ota.p_max_dbm, abs=0.01)

    error_db = air.truth(AP).tx_chain_gain_db[0] + 4
    in_session(testbed, lambda session: session.take_readings({1: tone_dbm + error_db}))
    with Air(testbed).radio(AP) as radio:
        settings = calibrated(testbed, AP, radio)[0].settings
    assert settings.full_scale_dbm == pytest.approx(nominal_dbm + error_db, abs=0.01)

    before = contents(tmp_path)
    (verdict,) = in_session(testbed, lambda session: session.take_readings({1: tone_dbm - 30}))
    assert "attenuators" in verdict.problem and contents(tmp_path) == before
