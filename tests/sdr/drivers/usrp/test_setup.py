"""Opening a USRP: what is refused, and the order that its clock needs."""

import sys

import pytest

from sdr.errors import InputError
from sdr.identity import Node
from sdr.radio import RadioError
from sim_backend.usrp.bench import UsrpDouble
from tests.sdr.drivers.usrp.bench import TWO_BOARDS, Bench, needs_uhd

pytestmark = [pytest.mark.driver, needs_uhd]

X310S = {"aps.antennas": 4, "radio.address": TWO_BOARDS}


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        ("B210", {"aps.antennas": 4}, "aps.antennas is 4, .* B210 can send and receive on 2"),
        ("B200", {}, "aps.antennas is 2, .* B200 can send and receive on 1"),
        ("X310", {"aps.antennas": 4}, "join boards"),
        ("B210", {"radio.sample_rate_hz": 40e6}, "too fast"),
        ("X310", {"radio.sample_rate_hz": 3e6}, "200 MHz clock; use 2985074"),
        ("X410", {}, "245.76 MHz clock; .* master_clock_rate"),
        ("B210", {"radio.frequency_hz": 7e9}, r"frequency_hz is 7e\+09, .* to 6e\+09"),
        ("X310", {"radio.tx_gain_db": 40}, "tx_gain_db is 40, .* use 0 to 31.5"),
        ("B210", {"radio.tx_gain_db": 80, "radio.rx_gain_db": 80}, "rx_gain_db is 80, .* 0 to 76"),
        ("X310", X310S | {"radio.clock": "internal"}, "must share 10 MHz and PPS"),
        ("X310", X310S | {"radio.pps": False}, "must share 10 MHz and PPS"),
    ],
)
def test_what_the_model_lacks_is_refused_in_silence(model, changes, message):
    with Bench(model) as bench, pytest.raises(InputError, match=message):
        bench.open(changes)
    assert bench.is_muted and not bench.sent


@pytest.mark.parametrize(
    ("model", "changes", "wiring", "message"),
    [
        ("B210", {}, {"connected": False}, "does not open .*No devices found.* check its power"),
        ("B210", {"radio.address": TWO_BOARDS}, {}, "does not open"),
        ("X310", {"radio.address": "serial=A,master_clock_rate=1e6"}, {}, "Invalid master clock"),
        ("B210", {"radio.address": "serial=A,master_clock_rate=40e6"}, {}, "exceeds 3.072e"),
        ("B210", {}, {"reference": False}, "not locked to its external reference; check its 10"),
        ("X310", {}, {"reference": False}, "cannot use its external clock .* check its 10 MHz"),
        ("B210", {}, {"pps": False}, "sees no external PPS; .* radio.pps"),
        ("B210", {"radio.clock": "gpsdo"}, {}, "fit a GPSDO"),
        ("B210", {"radio.clock": "gpsdo"}, {"gps_fix": False}, "no fix"),
        ("B210", {}, {"lo_locks": False}, "TX oscillator .* does not lock"),
        ("X310", X310S, {"pps_skew_s": 1}, r"board 1 .* \+1.000000 s from board 0"),
        ("X310", X310S, {"pps_skew_s": 5e-3}, r"board 1 .* \+0.005000 s from board 0"),
        ("B210", {}, {"streams": False}, "delivers no samples"),
    ],
)
def test_a_bench_that_is_wired_wrongly_is_named_in_silence(model, changes, wiring, message):
    with Bench(model) as bench, pytest.raises(RadioError, match=message):
        vars(bench.wiring).update(wiring)
        bench.open(changes)
    assert not bench.sent


@pytest.mark.parametrize(
    ("changes", "wiring"),
    [
        ({"radio.pps": False}, {"pps": False}),
        ({"radio.clock": "internal"}, {"pps": False, "reference": False}),
        ({"radio.clock": "gpsdo"}, {"pps": False, "reference": False, "gps_fix": True}),
    ],
)
def test_opens_without_the_cables_that_the_config_does_without(changes, wiring):
    with Bench("B210", changes) as bench:
        vars(bench.wiring).update(wiring)
        assert {finding.status for finding in bench.open().findings()} == {"ok"}


def test_hosts_that_start_apart_agree_on_the_time():
    with Bench() as bench:
        first = bench.open()
        bench.double.elapse(1.37)
        other = UsrpDouble(bench.air, bench.testbed, Node("ap", 2), "X310")
        with other.open_radio(bench.testbed) as second:
            assert other.board.offset_ticks == bench.double.board.offset_ticks
            assert abs(first.now() - second.now()) < 200  # within a round trip


def test_time_stays_exact_late_in_the_day_at_a_high_rate():
    with Bench("X310", {"radio.sample_rate_hz": 10e6}) as bench:
        radio = bench.open()
        start = radio.now() + 40_001
        radio.transmit([[0.1], [0.1]], start)
        assert start > 2**38
        assert bench.sent[0][0] + bench.double.board.offset_ticks == start


def test_ubx_boards_are_tuned_at_one_instant_and_no_command_time_is_left():
    with Bench("X310", X310S) as bench:
        radio = bench.open()
        for side in (bench.double.board.tx, bench.double.board.rx):
            (time_s,) = {chain.tuned_at_s for chain in side.chains}
            assert radio.now() / 1e6 - 1 < time_s < radio.now() / 1e6
        assert bench.double.usrp.command_time_s is None
        assert radio.capabilities.serial.count("+") == 1


@pytest.mark.parametrize(
    ("model", "asked_db", "taken_db", "full_scale_dbm"),
    [("B210", 70.1, 70, 0.25), ("X310", 10.2, 10, 1.5), ("N310", 65, 65, 23)],
)
def test_settings_are_read_back(model, asked_db, taken_db, full_scale_dbm):
    with Bench(model) as bench:
        settings = bench.open({"radio.tx_gain_db": asked_db}).settings
        assert (settings.tx_gain_db, settings.full_scale_dbm) == (taken_db, full_scale_dbm)


def test_the_default_gain_leaves_room_for_peaks_and_no_more():
    with Bench() as bench:
        assert bench.open({"ota.p_max_dbm": -30}).settings.full_scale_dbm == -16


def test_an_odd_decimation_is_a_warning():
    with Bench("N310") as bench:
        (warning,) = [finding for finding in bench.open().findings() if finding.status != "ok"]
        assert warning.detail == "125 MHz, divided by 125"


def test_a_thread_that_computes_cannot_keep_the_streams_waiting_for_a_packets_time():
    with Bench() as bench:
        bench.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(5e-3)
        bench.open()
        assert sys.getswitchinterval() < 5e-4


@pytest.mark.parametrize("model", ["B210", "X310"])
def test_a_sample_reaches_the_host_within_a_short_packet(model):
    """UHD's own packets would hold a beacon's end back for up to 2 ms."""
    with Bench(model) as bench:
        radio = bench.open()
        for ahead in range(10_000, 12_000, 400):
            ticks = radio.now() + ahead
            radio.wait_until(ticks)
            assert radio.now() - ticks < 700
