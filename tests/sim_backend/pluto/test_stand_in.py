"""The stand-in under plain pyadi-iio: it has to show a Pluto's traps, or it would hide bugs."""

import errno
import socket

import numpy as np
import pytest

from tests.sdr.drivers.pluto.bench import ADC, DAC, PHY, Bench, adi, iio, needs_libiio

pytestmark = [pytest.mark.driver, needs_libiio]
STATUS = 0x80000088
BLOCK = 4096


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.fixture
def sdr(bench):
    sdr = adi.Pluto(bench.pluto.address)
    sdr.sample_rate, sdr.rx_lo, sdr.rx_buffer_size = 1_000_000, 2_450_000_000, BLOCK
    yield sdr
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()


def run(bench, steps):
    for _ in range(steps):
        bench.pluto.step(patient=False)


def test_pyadi_hears_its_own_tone_at_the_level_that_the_gains_give(bench, sdr):
    sdr.gain_control_mode_chan0, sdr.rx_hardwaregain_chan0 = "manual", 50
    sdr._rx_init_channels()  # rx() would wait for a clock that this thread turns
    tone = np.exp(2j * np.pi * np.arange(BLOCK) / 16)
    for _ in range(3):
        sdr.tx(2**14 * tone)
    run(bench, 3)
    heard = [sdr.rx() for _ in range(3)][-1] / 2048
    # 7 dBm, less 10 dB of gain, 6 dB of back-off, 6 dB in the filter and 50 dB of isolation,
    # against 5 dBm - 50 dB. The chains add up to 2 dB either way.
    assert 20 * np.log10(abs(np.vdot(tone, heard)) / BLOCK) == pytest.approx(-20, abs=2.1)


def test_unscaled_samples_and_a_wrong_carrier_put_nothing_on_the_air(bench, sdr):
    sdr.tx(np.full(BLOCK, 0.9 + 0j))
    run(bench, 2)
    sdr.tx_lo = 2_400_000_000
    sdr.tx(np.full(BLOCK, 2**14 + 0j))
    run(bench, 2)
    assert bench.sent == []


def test_the_agc_keeps_the_gain(sdr):
    sdr.rx_hardwaregain_chan0 = 10
    assert sdr.rx_hardwaregain_chan0 == 71


def test_a_low_rate_needs_the_fir_filter(bench):
    with pytest.raises(OSError, match="Invalid argument"):
        bench.attributes(PHY, "voltage0")["sampling_frequency"].value = "1000000"


def test_after_a_pause_come_old_samples_and_a_flag_that_reading_lowers(bench, sdr):
    adc = sdr.ctx.find_device(ADC)
    sdr._rx_init_channels()
    adc.reg_write(STATUS, 0x4)
    run(bench, 1)
    sdr.rx()
    run(bench, 3)  # IIOD keeps one of the four blocks
    assert adc.reg_read(STATUS) == 0
    run(bench, 1)
    assert adc.reg_read(STATUS) == adc.reg_read(STATUS) == 0x4
    assert adc.buffer_attrs["data_available"].value == str(3 * 4 * BLOCK)
    assert len(sdr.rx()) == BLOCK
    assert adc.reg_read(STATUS) == 0
    assert adc.buffer_attrs["data_available"].value == str(2 * 4 * BLOCK)


def test_a_second_client_shares_the_buffer_and_empties_it(bench, sdr):
    sdr._rx_init_channels()
    run(bench, 2)
    other = iio.Context(bench.pluto.address).find_device(ADC)
    other.set_kernel_buffers_count(16)  # which succeeds, and changes nothing
    bench.buffer(ADC, BLOCK)
    assert other.buffer_attrs["data_available"].value == "0"
    run(bench, 8)
    assert other.buffer_attrs["data_available"].value == str(4 * 4 * BLOCK)


@pytest.mark.parametrize("cyclic", [(True, False), (False, True), (True, True)])
def test_a_cyclic_buffer_is_shared_with_nobody(bench, cyclic):
    bench.buffer(DAC, BLOCK, cyclic[0])
    with pytest.raises(OSError, match="busy"):
        bench.buffer(DAC, BLOCK, cyclic[1])


def test_a_cyclic_buffer_repeats_and_closing_it_brings_back_a_tone_that_was_off(bench, sdr):
    def levels():
        bench.sent.clear()
        run(bench, 3)
        return {round(float(np.abs(block).mean()), 2) for _, block, _ in bench.sent}

    sdr.dds_single_tone(125_000, 0.8)
    assert levels() == {0.4}
    turns = np.angle(bench.sent[0][1][0, 1:] / bench.sent[0][1][0, :-1]) / (2 * np.pi)
    np.testing.assert_allclose(turns, 1 / 8, atol=1e-3)
    sdr.tx_cyclic_buffer = True
    sdr.tx(np.full(BLOCK, 2**14 + 0j))  # which switches the tones off
    assert levels() == levels() == {0.25}
    sdr.tx_destroy_buffer()
    assert levels() == {0.4}


def test_a_tones_switch_silences_an_open_buffer(bench, sdr):
    sdr.tx(np.full(BLOCK, 2**14 + 0j))
    sdr.disable_dds()
    run(bench, 3)
    assert bench.sent == []


def test_the_clocks_read_as_those_of_a_real_pluto(bench):
    """From the dump of a Pluto on firmware v0.32 in pyadi-iio's tests."""
    phy = bench.attributes(PHY)
    phy["xo_correction"].value = "40000159"
    rates = "BBPLL:983040002 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000"
    assert phy["tx_path_rates"].value == rates
    carriers = [bench.attributes(PHY, f"altvoltage{n}", True)["frequency"].value for n in (0, 1)]
    assert carriers == ["2400000000", "2450000000"]


@pytest.mark.parametrize(
    ("channel", "output", "name", "asked", "taken"),
    [
        ("voltage0", True, "hardwaregain", "-20.4", "-20.250000 dB"),
        ("voltage0", True, "hardwaregain", "-90", None),
        ("voltage0", False, "hardwaregain", "33.9", "33.000000 dB"),
        ("voltage0", False, "hardwaregain", "-20", "-3.000000 dB"),
        ("voltage0", False, "hardwaregain", "72", None),
        ("voltage0", False, "rf_bandwidth", "40000000", "20000000"),
        ("voltage0", False, "gain_control_mode", "fixed", None),
        ("out", False, "voltage_filter_fir_en", "1", None),
    ],
)
def test_a_setting_is_rounded_clamped_or_refused(bench, channel, output, name, asked, taken):
    bench.attributes(PHY, "voltage0")["gain_control_mode"].value = "manual"
    attribute = bench.attributes(PHY, channel, output)[name]
    if taken is None:
        with pytest.raises(OSError, match="Invalid argument"):
            attribute.value = asked
    else:
        attribute.value = asked
        assert attribute.value == taken


def test_the_filter_cannot_be_switched_off_at_a_rate_that_needs_it(bench, sdr):
    with pytest.raises(OSError, match="Invalid argument"):
        bench.attributes(PHY, "out")["voltage_filter_fir_en"].value = "0"


def test_a_starved_transmitter_raises_its_flag(bench, sdr):
    dac = sdr.ctx.find_device(DAC)
    for _ in range(3):
        sdr.tx(np.zeros(BLOCK, complex))
    run(bench, 1)
    dac.reg_write(STATUS, 0x1)
    run(bench, 2)
    assert dac.reg_read(STATUS) == 0
    run(bench, 1)
    assert dac.reg_read(STATUS) == 0x1


@pytest.mark.parametrize(("firmware", "status"), [("v0.32", 0), ("v0.33", 0), ("v0.34", 0x1)])
def test_two_releases_of_the_firmware_never_raise_that_flag(firmware, status):
    with Bench(firmware=firmware) as bench:
        run(bench, 1)
        assert iio.Context(bench.pluto.address).find_device(DAC).reg_read(STATUS) == status


def test_the_transmitter_is_trimmed_after_a_new_rate_or_a_leap_of_the_carrier(bench, sdr):
    chip = bench.pluto._board.chip
    sdr.tx_lo = 2_400_000_000
    assert chip.calibrated_hz == 2_450_000_000
    sdr.sample_rate = 1_000_000
    assert chip.calibrated_hz == 2_400_000_000
    sdr.tx_lo = 900_000_000
    assert chip.calibrated_hz == 900_000_000


def test_libiio_reads_the_description_without_complaint(bench, capfd):
    context = iio.Context(bench.pluto.address)
    assert {device.name for device in context.devices} == {PHY, ADC, DAC}
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (b"ZPRINT", errno.EINVAL),
        (b"BINARY", errno.EINVAL),
        (b"\xff\xfe", errno.EINVAL),
        (b"READ iio:device0 nothing", errno.ENOENT),
        (b"WRITE iio:device0 ensm_mode 99999999999", errno.EINVAL),
        (b"OPEN iio:device3 99999999999 00000003", errno.EINVAL),
        (b"OPEN iio:device3 1024 0000000f", errno.EINVAL),
        (b"OPEN iio:device0 1024 00000003", errno.ENODEV),
        (b"READBUF iio:device3 4096", errno.EBADF),
        (b"CLOSE iio:device3", errno.ENXIO),
    ],
)
def test_a_command_that_it_cannot_obey_is_refused_and_the_session_goes_on(bench, command, code):
    _, host, port = bench.pluto.address.split(":")
    with socket.create_connection((host, int(port)), 30) as client, client.makefile("rb") as reply:
        client.sendall(command + b"\r\nTIMEOUT 2500\r\n")
        assert (reply.readline(), reply.readline()) == (b"-%d\n" % code, b"0\n")
