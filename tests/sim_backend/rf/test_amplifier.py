"""The amplifier's compression, phase turn and settling, from samples, against closed forms."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.integrate

from sdr.config import load_config
from sdr.identity import CPU
from sim_backend.air import Air
from tests.sim_backend.bench import (
    AP,
    QUIET,
    alone,
    carry,
    db,
    line,
    make_air,
    relative_error_db,
    tone,
)

SETTLING = ["settling_s", "settling_gain_db", "settling_phase_deg"]
TOP_GAIN_DB = {"b210": 89.75, "pluto": 0}


def rapp(drive):
    """The output's amplitude for the input's, both relative to saturation."""
    return drive / (1 + drive**4.4) ** (1 / 4.4)


def at_top_gain(profile, flaws, less_db=0):
    _, ap, cpu = alone(profile, "tx", flaws, antennas=1)
    ap.set_gains(TOP_GAIN_DB[profile] - less_db, 0)
    return ap, cpu


def gains(ap, cpu, amplitudes):
    """The complex gain at each amplitude, over that for a small signal."""
    heard = [
        carry(ap, cpu, tone(1000, 0, a, antennas=1))[0].mean() / a for a in (0.01, *amplitudes)
    ]
    return np.array(heard[1:]) / heard[0]


@pytest.mark.parametrize(("profile", "p1db_dbm"), [("b210", 17.2), ("pluto", 6.2)])
def test_the_gain_has_fallen_by_1_db_at_the_stated_output(profile, p1db_dbm):
    ap, cpu = at_top_gain(profile, ["saturation_db"])
    amplitudes = np.linspace(0.9, 1.1, 9)
    loss_db = -db(gains(ap, cpu, amplitudes))
    output_dbm = ap.settings.full_scale_dbm + db(amplitudes) - loss_db
    assert np.interp(1, loss_db, output_dbm) == pytest.approx(p1db_dbm, abs=0.03)


def test_it_is_at_the_output_so_a_lower_gain_is_linear():
    ap, cpu = at_top_gain("b210", ["saturation_db", "am_pm_deg"], less_db=30)
    assert abs(gains(ap, cpu, [1])[0] - 1) < 1e-4


@pytest.mark.parametrize("saturation_db", [1, -20])
def test_saturation_is_relative_to_the_full_scale_that_the_config_gives(saturation_db):
    weak = QUIET | {"full_scale_dbm": 0, "saturation_db": saturation_db}
    air = make_air(profile="ideal", impairments=weak, antennas=1, delay_spread_s=0)
    ap, cpu = air.radio(AP), air.radio(CPU)
    ap.set_gains(200, 0)
    amplitudes = np.array([0.03, 0.1, 0.3, 1, 30])
    drives = amplitudes / 10 ** (saturation_db / 20)
    np.testing.assert_allclose(gains(ap, cpu, amplitudes), rapp(drives) / drives, rtol=1e-4)


@pytest.mark.parametrize("less_db", [0, 5, 12])
def test_two_tones_intermodulate_as_the_fourier_series_of_their_envelope_says(less_db):
    ap, cpu = at_top_gain("b210", ["saturation_db"], less_db)
    heard = carry(ap, cpu, tone(4800, 0.1, 0.5, antennas=1) + tone(4800, 0.12, 0.5, antennas=1))[0]
    peak = 10 ** (-(1 + less_db) / 20)
    first, third = (
        scipy.integrate.quad(lambda t, n=n: rapp(peak * np.cos(t)) * np.cos(n * t), 0, np.pi / 2)[0]
        for n in (1, 3)
    )
    for product, wanted in ((0.08, 0.1), (0.14, 0.12)):
        imd3_dbc = db(line(heard, product) / line(heard, wanted))
        assert imd3_dbc == pytest.approx(db(third / first), abs=0.05)


@pytest.mark.parametrize("profile", TOP_GAIN_DB)
def test_the_phase_turns_with_the_output_power_to_4_5_degrees_at_saturation(profile):
    ap, cpu = at_top_gain(profile, ["saturation_db", "am_pm_deg"])
    amplitudes = np.array([0.25, 0.5, 1, 20])
    turns_deg = np.angle(gains(ap, cpu, amplitudes), deg=True)
    np.testing.assert_allclose(turns_deg, 4.5 * rapp(amplitudes / 10**0.05) ** 2, atol=0.01)
    assert turns_deg[-1] == pytest.approx(4.5, abs=0.01)


def envelope(profile, bursts, flaws=SETTLING, hosted=True):
    """The gain over 1,500 ticks from tick 30,000, against that of the last of them."""
    air, ap, cpu = alone(profile, "tx", flaws, antennas=1)
    if not hosted:
        ap.close()
        ap = air.radio(AP, hosted=False)
    for start, samples in bursts:
        ap.transmit(np.array([samples]) / 4, ap.now() + 30_000 + start)
    heard = cpu.receive(30_000, 1500).samples[0]
    return heard / heard[-1]


@pytest.mark.parametrize("profile", TOP_GAIN_DB)
def test_gain_and_phase_settle_within_200_us(profile):
    gain = envelope(profile, [(0, np.ones(1600))])[20:]  # after the interpolator's ringing
    left = np.exp(-np.arange(20, 1500) / 40)
    np.testing.assert_allclose(db(gain), -3 * left, atol=0.005)
    np.testing.assert_allclose(np.angle(gain, deg=True), 20 * left, atol=0.03)


def test_zeros_let_it_settle():
    gain = envelope("b210", [(0, np.arange(1600) >= 200)])
    assert db(gain[215:] - 1).max() < -50


def test_it_starts_again_after_a_gap_but_not_between_packets():
    whole = envelope("b210", [(0, np.ones(1600))])
    packets = envelope("b210", [(0, np.ones(60)), (60, np.ones(440)), (500, np.ones(1100))])
    assert relative_error_db(packets, whole) < -100
    apart = envelope("b210", [(0, np.ones(499)), (500, np.ones(1100))])
    np.testing.assert_allclose(apart[520:800], whole[20:300], atol=1e-4)


def test_a_stand_in_that_streams_without_a_break_stays_settled():
    gain = envelope("pluto", [(0, np.ones(1600))], [*SETTLING, "timestamps"], hosted=False)
    assert db(gain[20:] - 1).max() < -80


def test_the_samples_do_not_depend_on_how_windows_are_cut():
    ap, cpu = at_top_gain("b210", [*SETTLING, "saturation_db", "am_pm_deg"])
    ap.transmit(tone(1200, 0.1, 0.5, antennas=1) + tone(1200, 0.13, 0.5, antennas=1), 5000)
    cuts = [4950, 5003, 5040, 5171, 5700, 6300]
    pieces = [cpu.receive(a, b - a).samples for a, b in pairwise(cuts)]
    assert relative_error_db(np.hstack(pieces), cpu.receive(4950, 1350).samples) < -120


@pytest.mark.parametrize(
    ("settings", "serial"),
    [
        ([], "SIM046FCA2"),
        (["sim.impairments.full_scale_dbm=10"], "SIM046FCA2"),
        (["sim.impairments.full_scale_dbm=18"], "SIMB1CC892"),
        (["radio.driver=usrp", "radio.address=emulated:b210"], "SIMB88FECC"),
        (["sim.profile=pluto", "sim.impairments.full_scale_dbm=7"], "SIMB4BF117"),
    ],
)
def test_serials_are_those_of_the_first_release_so_that_calibrations_are_found(settings, serial):
    assert Air(load_config("sim-b210", settings)).radio(AP).capabilities.serial == serial
