"""A Pluto that another program is using, or has left in a state of its own."""

import errno
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from sdr.config import override
from sdr.drivers.pluto import device as device_module
from sdr.drivers.pluto import open_radio
from sdr.radio import Outcome, RadioError
from sim_backend.pluto import board as board_module
from sim_backend.pluto import server
from tests.contract.suite import marker, send_and_listen
from tests.sdr.drivers.pluto.bench import ADC, AP, DAC, PHY, Bench, adi, needs_libiio

pytestmark = [pytest.mark.driver, needs_libiio]


@pytest.fixture
def writes(monkeypatch):
    """Each command that would set something."""
    found, obey = [], server._Session._obey

    def noting(session, words):
        if words[0] in ("WRITE", "SET"):
            found.append(words)
        return obey(session, words)

    monkeypatch.setattr(server._Session, "_obey", noting)
    return found


def leave_a_tone(bench, channel=0):
    """As a program does that stops its tone with `disable_dds()`, which keeps the scale."""
    sdr = (adi.ad9361 if channel else adi.Pluto)(bench.pluto.address)
    sdr.sample_rate, sdr.tx_lo = 1_000_000, 2_450_000_000
    sdr.dds_single_tone(100_000, 0.9, channel)
    bench.pluto.step()
    assert bench.sent
    sdr.disable_dds()
    bench.sent.clear()


def test_a_second_opening_is_refused_before_any_write_and_costs_the_first_nothing(writes):
    with Bench() as bench:
        radio = bench.open()
        radio.prepare_to_transmit()
        gain = send_and_listen(radio, marker(radio))[1]
        writes.clear()
        with pytest.raises(RadioError, match="streaming for another program; stop that program"):
            open_radio(bench.plain(frequency_hz=9e8), AP)
        assert writes == []
        lag, gain_after = send_and_listen(radio, marker(radio))
        assert (lag, radio.epoch) == (0, 0) and gain_after == pytest.approx(gain, rel=0.1)


@pytest.mark.parametrize(("core", "cyclic"), [(ADC, False), (DAC, False), (DAC, True)])
def test_a_program_that_streams_one_way_is_left_alone_too(core, cyclic, writes):
    with Bench() as bench:
        bench.buffer(core, 4096, cyclic)
        [kept] = bench.pluto._board.buffers.values()
        sources = list(bench.pluto._board.cores.sources)
        with pytest.raises(RadioError, match="another program"):
            open_radio(bench.plain(), AP)
        assert writes == [] and bench.pluto._board.cores.sources == sources
        assert list(bench.pluto._board.buffers.values()) == [kept]


def test_no_other_program_can_stream_while_it_is_being_tuned(monkeypatch):
    configure, refusals = device_module.Device.configure, []

    def interrupted(device):
        for core in (ADC, DAC):
            with pytest.raises(OSError, match="busy") as refusal:
                bench.buffer(core, 4096)
            refusals.append(refusal.value.errno)
        return configure(device)

    monkeypatch.setattr(device_module.Device, "configure", interrupted)
    with Bench() as bench:
        assert bench.open().receive(0, 10).outcome is Outcome.OK
    assert refusals == [errno.EBUSY] * 2


def test_an_earlier_tone_does_not_come_back_when_the_driver_is_killed():
    program = """
        import os, sys
        from sdr.config import load_config
        from sdr.identity import Node
        from sdr.radio import open_radio
        testbed = load_config("sim-pluto", {"radio.driver": "pluto", "radio.address": sys.argv[1]})
        open_radio(testbed, Node("ap", 1)).prepare_to_transmit()
        os._exit(7)  # as after SIGKILL, nothing is closed or muted
    """
    with Bench() as bench:
        leave_a_tone(bench)
        bench.turn_the_clock()
        command = [sys.executable, "-c", textwrap.dedent(program), bench.pluto.address]
        assert subprocess.run(command, timeout=120).returncode == 7
        board = bench.pluto._board
        with board.changed:
            assert board.changed.wait_for(lambda: not board.buffers, 120)
            bench.sent.clear()
            ticks = bench.pluto._converters.ticks
            assert board.changed.wait_for(lambda: bench.pluto._converters.ticks > ticks + 9000, 120)
        assert bench.attributes(PHY, "voltage0", True)["hardwaregain"].value != "-89.750000 dB"
        assert bench.sent == []


def test_an_earlier_tone_is_silenced_before_the_transmit_buffer_first_closes(monkeypatch):
    """Looking for another program takes a buffer, whose closing selects the tones."""
    replace, tones = board_module.Board.replace_buffer, []

    def watched(board, core, buffer):
        replace(board, core, buffer)
        tones.extend(board.cores.tones(channel, 0, 1) for channel in range(2))

    with Bench("aps.antennas=2") as bench:
        leave_a_tone(bench, channel=1)
        monkeypatch.setattr(board_module.Board, "replace_buffer", watched)
        bench.turn_the_clock()
        open_radio(override(bench.plain(), {"aps.antennas": 1}), AP).close()
    assert len(tones) > 8 and all(tone is None for tone in tones)


LEFT_BEHIND = {
    "loopback": [(PHY, None, False, "loopback", "1")],
    "alert": [(PHY, None, False, "ensm_mode", "alert")],
    "sleep": [(PHY, None, False, "ensm_mode", "sleep")],
    "oscillators": [(PHY, f"altvoltage{n}", True, "powerdown", "1") for n in range(2)],
    "filters by eight": [
        (core, "voltage0", core == DAC, "sampling_frequency", "3840000") for core in (ADC, DAC)
    ],
    "test tone": [(PHY, None, False, "bist_tone", "1 0 0 0")],
    "test pattern": [(PHY, None, False, "bist_prbs", "2")],
    "louder": [(DAC, f"voltage{n}", True, "calibscale", "1.9") for n in range(2)],
    "skewed": [(ADC, "voltage0", False, "calibphase", "0.5")],
}


@pytest.fixture(scope="module")
def usual_gain():
    with Bench() as bench:
        radio = bench.open()
        radio.prepare_to_transmit()
        return send_and_listen(radio, marker(radio))[1]


@pytest.mark.parametrize("state", LEFT_BEHIND)
def test_what_other_programs_leave_behind_is_undone(state, usual_gain):
    with Bench() as bench:
        for *owner, name, value in LEFT_BEHIND[state]:
            bench.attributes(*owner)[name].value = value
        radio = bench.open()
        radio.prepare_to_transmit()
        lag, gain = send_and_listen(radio, marker(radio))
        assert lag == 0
        np.testing.assert_allclose(gain, usual_gain, rtol=0.05)


@pytest.mark.parametrize(
    ("mode", "left_at_hz"), [("auto", 2.4e9), ("manual", 9e8), ("manual_tx_quad", 9e8)]
)
def test_the_chip_trims_its_transmitter_at_our_carrier_wherever_it_was_left(mode, left_at_hz):
    with Bench() as bench:
        bench.attributes(PHY, "altvoltage1", True)["frequency"].value = str(round(left_at_hz))
        bench.attributes(PHY)["calib_mode"].value = mode
        bench.open()
        assert bench.pluto._board.chip.calibrated_hz == bench.testbed.radio.frequency_hz
