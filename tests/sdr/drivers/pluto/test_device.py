"""Opening and closing a Pluto: its settings, and every way for that to go wrong."""

import re
import socket
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from sdr.config import load_config, override
from sdr.drivers.pluto import device, library_findings, open_radio
from sdr.drivers.pluto.library import load
from sdr.errors import InputError
from sdr.radio import RadioError
from sim_backend.pluto import attributes, board, server
from tests.contract.suite import marker, send_and_listen, soon
from tests.sdr.drivers.pluto.bench import AP, PHY, Bench, needs_libiio

pytestmark = [pytest.mark.driver, needs_libiio]
MUTED = "-89.750000 dB"


def tx_gain(bench, channel=0):
    return bench.attributes(PHY, f"voltage{channel}", True)["hardwaregain"].value


def test_opening_receiving_and_setting_gains_transmit_nothing():
    with Bench("aps.antennas=2") as bench:
        radio = bench.open()
        radio.set_gains(-5, 30)
        radio.receive(0, 200_000)
        assert bench.sent == [] and radio.finished_bursts() == []
        assert tx_gain(bench, 0) == tx_gain(bench, 1) == MUTED
        radio.prepare_to_transmit()
        assert tx_gain(bench, 0) == tx_gain(bench, 1) == "-5.000000 dB"


def test_gain_is_manual_on_both_channels_and_settings_are_those_taken():
    with Bench("aps.antennas=2", "radio.tx_gain_db=-20.1", "radio.rx_gain_db=33.4") as bench:
        bench.attributes(PHY, "voltage0")["bb_dc_offset_tracking_en"].value = "0"
        radio = bench.open()
        for channel in ("voltage0", "voltage1"):
            chain = bench.attributes(PHY, channel)
            assert chain["gain_control_mode"].value == "manual"
            assert chain["hardwaregain"].value == "33.000000 dB"
        assert bench.attributes(PHY, "voltage0")["quadrature_tracking_en"].value == "0"
        assert bench.attributes(PHY, "voltage0")["bb_dc_offset_tracking_en"].value == "1"
        assert tuple(vars(radio.settings).values())[:5] == (2.45e9, 1e6, -20, 33, -13)
        radio.prepare_to_transmit()
        radio.set_gains(np.float32(-7.3), np.int64(20))  # pyadi-iio refuses both types
        assert (radio.settings.tx_gain_db, radio.settings.rx_gain_db) == (-7.25, 20)


@pytest.mark.parametrize(("p_max_dbm", "gain_db"), [(-30, -23), (10, 0), (-100, -89.75)])
def test_the_default_gain_leaves_headroom_over_p_max(p_max_dbm, gain_db):
    with Bench(f"ota.p_max_dbm={p_max_dbm}") as bench:
        assert bench.open().settings.tx_gain_db == gain_db


@pytest.mark.parametrize(("clock", "hz"), [("external", "40000000"), ("internal", "39999871")])
def test_the_crystals_trim_is_dropped_on_a_shared_reference(clock, hz):
    with Bench(f"radio.clock={clock}") as bench:
        bench.open()
        assert bench.attributes(PHY)["xo_correction"].value == hz


def test_a_second_channel_without_an_antenna_stays_muted():
    with Bench(channels=2) as bench:
        radio = bench.open()
        radio.prepare_to_transmit()
        assert send_and_listen(radio, marker(radio))[0] == 0
        assert tx_gain(bench, 1) == MUTED != tx_gain(bench, 0)


@pytest.mark.parametrize("address", ["", "ip:", "usb:", "ip: ", "local:", "192.168.2.1", "ip:é"])
def test_an_address_that_libiio_would_search_for_never_reaches_it(address, monkeypatch):
    monkeypatch.setattr(device, "load", lambda: pytest.fail("libiio was reached"))
    with pytest.raises(InputError, match=r"aps\.nodes\.1\.radio\.address is .*; give the URI"):
        open_radio(load_config("sim-pluto", {"radio.address": address}), AP)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"radio.sample_rate_hz": 5e5}, "sample_rate_hz is 500000 .* use 521000 to"),
        ({"radio.frequency_hz": 5.8e9}, r"frequency_hz is 5.8e\+09 .* use 3.25e\+08 to 3.8e\+09"),
        ({"radio.tx_gain_db": 30}, "tx_gain_db is 30 .* use -89.75 to 0"),
        ({"radio.rx_gain_db": 76}, "rx_gain_db is 76 .* use -3 to 71"),
        ({"radio.clock": "gpsdo"}, "use external or internal"),
        ({"aps.antennas": 2}, "one channel; .*2r2t"),
        ({"aps.antennas": 3}, "at most 2"),
    ],
)
def test_what_a_pluto_lacks_is_refused_and_leaves_it_free(keys, words):
    with Bench() as bench:
        with pytest.raises(InputError, match=words):
            open_radio(override(bench.plain(), keys), AP)
        assert bench.open().receive(0, 10).samples.any()
        assert bench.sent == []


def test_a_value_that_only_the_firmware_refuses_names_its_key():
    with Bench(channels=2) as bench, pytest.raises(InputError, match=r"sample_rate_hz .* refuses"):
        open_radio(bench.plain(sample_rate_hz=4e7), AP)


def test_another_kind_of_device_is_refused(monkeypatch):
    monkeypatch.setitem(attributes._NAMES, attributes.PHY, "adrv9002-phy")
    with Bench() as bench, pytest.raises(InputError, match="no Pluto"):
        bench.open()


def test_no_answer_gives_the_cause():
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"ip:127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(RadioError, match=r"cannot reach AP 1's Pluto .*refused.*cable"):
            open_radio(load_config("sim-pluto", {"radio.address": address}), AP)


def test_a_pluto_that_vanishes_is_an_error_at_every_call():
    with Bench() as bench:
        radio = bench.open()
        radio.prepare_to_transmit()
        bench.pluto.unplug()
        for call in (
            lambda: radio.receive(radio.now(), 10),
            lambda: radio.transmit(marker(radio), 10**6),
            lambda: radio.set_gains(-10, 10),
        ):
            with pytest.raises(RadioError, match=r"lost AP 1's Pluto at ip:.*check its cable"):
                call()


def test_a_pluto_whose_samples_stop_times_out_and_is_muted(monkeypatch):
    monkeypatch.setattr(device, "_TIMEOUT_MS", 1500)
    monkeypatch.setattr(server, "_KEEP_ALIVE_S", 600)
    with Bench() as bench, open_radio(bench.plain(), AP) as radio:
        with pytest.raises(RadioError, match="lost AP 1's Pluto"):
            radio.prepare_to_transmit()
        assert tx_gain(bench) == MUTED


def test_closing_mutes_and_frees_it_for_the_next_run_without_a_word(capfd):
    with Bench() as bench:
        bench.turn_the_clock()
        for _ in range(2):
            with open_radio(bench.plain(), AP) as radio:
                radio.transmit(marker(radio), 10**6)
                assert tx_gain(bench) != MUTED
            assert tx_gain(bench) == MUTED
    assert capfd.readouterr().err == ""


def test_a_program_that_never_closes_it_mutes_it_and_does_not_crash():
    """libiio crashes if the cycle collector frees a context before its buffers."""
    program = """
        import gc, sys
        from sdr.config import load_config
        from sdr.identity import Node
        from sdr.radio import open_radio
        testbed = load_config("sim-pluto", {"radio.driver": "pluto", "radio.address": sys.argv[1]})
        for closed in (True, False):
            radio = open_radio(testbed, Node("ap", 1))
            radio.transmit([[0.1]], 10**6)
            radio.cycle = radio
            if closed:
                radio.close()
            del radio
            gc.collect()
        sys.exit(7)
    """
    with Bench() as bench:
        bench.turn_the_clock()
        command = [sys.executable, "-c", textwrap.dedent(program), bench.pluto.address]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert (done.returncode, done.stderr) == (7, "")
        assert tx_gain(bench) == MUTED


def test_the_doctor_is_told_both_versions():
    [finding] = library_findings()
    assert re.fullmatch(r"0\.\d+, with pyadi-iio 0\.[\d.]+", finding.detail)


@pytest.mark.parametrize(
    ("bindings", "words"),
    [
        ("import no_such_iio", "needs the module no_such_iio; run pip install pyadi-iio"),
        ("raise AttributeError('undefined symbol')", "undefined symbol.*apt install libiio0"),
        ("raise FileNotFoundError('libiio.so')", "apt install libiio0"),
        ("version = (1, 0, '')", "cannot use libiio 1.x.*pylibiio<1"),
    ],
)
def test_a_missing_or_wrong_library_gives_the_remedy(bindings, words, tmp_path, monkeypatch):
    (tmp_path / "iio.py").write_text(bindings)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "iio")
    with pytest.raises(InputError, match=words):
        load()


def test_firmware_that_states_its_attenuation_in_millidecibels_takes_a_gain(monkeypatch):
    obey = server._Session._obey

    def old(session, words):
        if words[0] == "READ" and words[2::2] == ["OUTPUT", "hardwaregain_available"]:
            return server._sized(b"[0 250 89750]\0")
        return obey(session, words)

    monkeypatch.setattr(server._Session, "_obey", old)
    with Bench("radio.tx_gain_db=-20") as bench:
        assert bench.open().settings.tx_gain_db == -20


def test_firmware_that_cannot_tell_its_backlog_is_refused(monkeypatch):
    describe = board.describe
    monkeypatch.setattr(
        board,
        "describe",
        lambda keys, *about: describe([key for key in keys if key.place != "BUFFER"], *about),
    )
    with Bench() as bench, pytest.raises(RadioError, match=r"firmware .*; install v0\.34 or later"):
        bench.open()


@pytest.mark.parametrize("firmware", ["v0.31", "v0.32", "v0.33", "v0.33-3-gd382-dirty"])
def test_firmware_from_before_the_underflow_flag_was_mended_is_refused(firmware):
    refusal = pytest.raises(RadioError, match=rf"firmware {firmware}, .*; install v0\.34 or later")
    with Bench(firmware=firmware) as bench, refusal:
        bench.open()


@pytest.mark.parametrize("firmware", ["v0.34", "v0.39-dirty", "v0.100", "v0.8.1", "v1.0"])
def test_later_firmware_is_taken_and_so_is_one_that_is_numbered_another_way(firmware):
    with Bench(firmware=firmware) as bench:
        assert next(bench.open().findings()).detail.startswith(firmware)


@pytest.mark.parametrize(("rate_hz", "loss_db"), [(521e3, 6), (1e6, 6), (20e6, 6), (25e6, 0)])
def test_it_is_never_louder_than_stated_and_the_doctor_is_told_by_how_much(rate_hz, loss_db):
    with Bench(f"radio.sample_rate_hz={rate_hz}", "radio.lead_time_s=0.002") as bench:
        radio = bench.open()
        radio.prepare_to_transmit()
        radio.transmit([[0.5]], start := soon(radio))
        radio.wait_until(start + 1)
        _, block, full_scale_dbm = bench.sent[-1]
        sent_dbm = full_scale_dbm + 20 * np.log10(np.abs(block).max() / 0.5)
        assert radio.settings.full_scale_dbm - sent_dbm == pytest.approx(loss_db, abs=0.05)
        told = [found.detail for found in radio._device.findings() if found.check == "filter"]
        assert ["6 dB under" in detail for detail in told] == [True] * bool(loss_db)


@pytest.mark.parametrize("rate_hz", [521_000, 999_983, 2_083_333, 2_083_334, 30_720_000])
def test_any_rate_is_taken_after_any_other_to_within_the_dividers_rounding(rate_hz):
    with Bench("radio.clock=internal", "radio.lead_time_s=0.002") as bench:
        bench.turn_the_clock()
        for asked_hz in (rate_hz, 1_000_000, rate_hz):
            with open_radio(bench.plain(sample_rate_hz=asked_hz), AP) as radio:
                assert radio.settings.sample_rate_hz == pytest.approx(asked_hz, abs=1)
