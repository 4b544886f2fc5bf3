"""Where a USRP's LOs and filters end up, on each release of UHD."""

import numpy as np
import pytest

from sdr.identity import CPU
from sim_backend.usrp.ad9361 import Ad9361
from tests.sdr.drivers.usrp.bench import Bench, both_releases, needs_uhd, tone

pytestmark = [pytest.mark.driver, needs_uhd]

B2XX_STEP_HZ = 80e6 / 8388593 / 4  # from 1.5 to 3 GHz


def los_hz(bench):
    board = bench.double.board
    return [chain.lo_hz for side in (board.tx, board.rx) for chain in side.chains]


@pytest.mark.parametrize(("truncates", "hit"), [(True, 33), (False, 0)])
def test_holding_the_iq_balance_knocks_the_transmit_lo_off_as_in_uhd(truncates, hit):
    """UHD 4.3's own arithmetic does so on 33 of these 84 carriers, and 2450 MHz is one."""
    gaps_hz = {}
    for megahertz in range(2400, 2484):
        chip = Ad9361(truncates, 16e6)
        for side in ("tx", "rx"):
            chip.tune(side, megahertz * 1e6)
        for _ in range(2):
            chip.set_iq_tracking(False)
        gaps_hz[megahertz] = chip.lo_hz["rx"] - chip.lo_hz["tx"]
    assert np.count_nonzero(list(gaps_hz.values())) == hit
    assert gaps_hz[2450] == pytest.approx(2.384 * truncates, abs=1e-3)


CARRIERS_HZ = [2412e6, 2437e6, 2450e6, 915e6, 5.8e9, 3e9, 50e6, 6e9]


@pytest.mark.parametrize(
    "carriers_hz",
    [CARRIERS_HZ, pytest.param(np.arange(2400, 2484) * 1e6, marks=pytest.mark.slow)],
    ids=["some", "the band"],
)
def test_every_lo_of_a_b210_is_the_nearest_to_the_carrier_whatever_the_release(carriers_hz):
    """A lab's hosts may have different releases, and their LOs must still agree."""
    for carrier_hz in map(float, carriers_hz):
        found = set()
        for version in ("4.3", "4.10"):
            with Bench("B210", {"radio.frequency_hz": carrier_hz}, version) as bench:
                findings = {finding.check: finding for finding in bench.open().findings()}
                found |= set(los_hz(bench))
                missed_hz = abs(los_hz(bench)[0] - carrier_hz)
                assert f" {missed_hz:.1f} Hz from" in findings["oscillators"].detail
                assert findings["oscillators"].status == "ok"
        assert len(found) == 1, carrier_hz
        assert missed_hz < B2XX_STEP_HZ * (1.001 if carrier_hz >= 3e9 else 0.501)


def test_los_that_end_up_apart_are_made_up_and_named():
    with Bench() as bench:
        connect = bench.double.uhd.multi_usrp

        def with_a_stuck_transmit_lo(address):
            usrp, chip = connect(address), bench.double.board.ad9361
            tune = chip.tune
            chip.tune = lambda side, hz: tune(side, hz - 12 * (side == "tx"))
            return usrp

        vars(bench.double.uhd)["multi_usrp"] = with_a_stuck_transmit_lo
        radio = bench.open()
        shortfalls_hz = np.concatenate(radio._lo_shortfalls_hz)
        np.testing.assert_allclose(los_hz(bench) + shortfalls_hz, 2.45e9, rtol=0, atol=1e-4)
        assert [f.check for f in radio.findings() if f.status != "ok"] == ["oscillators"]


@both_releases
def test_wifi_seven_megahertz_away_does_not_deafen_a_b210(version):
    with Bench("B210", {"radio.rx_gain_db": 45}, version) as bench:
        radio, other = bench.open(), bench.air.radio(CPU)
        levels = []
        for neighbour in (None, (7e6, -25)):
            bench.wiring.neighbour = neighbour
            other.transmit(tone(other, 1000), other.now() + 4000)
            levels.append(radio.receive(radio.now() + 4400, 500).samples.std())
        assert levels[1] == pytest.approx(levels[0], rel=0.02)


@pytest.mark.parametrize("rate_hz", [50e3, 1e6, 5e6, 20e6])
def test_a_b210s_filter_is_narrowed_only_after_its_transmitter_has_calibrated(rate_hz):
    with Bench("B210", {"radio.sample_rate_hz": rate_hz}) as bench:
        bench.open()
        chip = bench.double.board.ad9361
        assert chip.tx_is_calibrated and not chip.tracks_iq
        assert chip.rx_bandwidth_hz == pytest.approx(np.clip(2 * rate_hz, 200e3, chip.clock_hz))


@pytest.mark.parametrize(("model", "status"), [("B210", "ok"), ("X310", "warning")])
def test_an_lo_that_misses_the_carrier_by_much_is_a_warning(model, status):
    with Bench(model, {"radio.frequency_hz": 2.412e9}) as bench:
        found = {finding.check: finding.status for finding in bench.open().findings()}
        assert bench.double.board.tx.chains[0].lo_hz != 2.412e9
        assert found["oscillators"] == status
