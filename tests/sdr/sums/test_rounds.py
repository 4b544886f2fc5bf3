"""Rounds on simulated radios in one process, with faults in the middle of them."""

from contextlib import closing

import numpy as np
import pytest

from dsp.units import from_db
from sdr.config import load_config
from sdr.config.sim import Fault
from sdr.errors import RunError
from sdr.payloads.vectors.payload import Vectors
from sim_backend.air import Air
from sim_backend.sums import SimulatedSums
from tests.sdr.sums.small import SETTINGS, arrays, nmse_db, worst_part_db

ALL, GOOD_DB, FRAMES = (1, 2, 3), -22, 30


class Sums(SimulatedSums):
    def __init__(self, *settings):
        self.testbed = load_config("sim-b210", [*SETTINGS, *settings])
        self.air, self.period_s = Air(self.testbed), Vectors(self.testbed).layout.period_s
        super().__init__(self.testbed, self.air)

    def disturbed(self, *faults):
        """A long round, in whose tenth frame or so these faults begin."""
        assert self.add(arrays(0)).contributors == ALL
        for node, kind, more in faults:
            time_s = self.air.time_s + 15 * self.period_s
            self.air.inject(Fault(node=node, kind=kind, time_s=time_s, **more))
        given = arrays(1, FRAMES)
        return self.add(given), given


@pytest.fixture
def sums():
    with closing(Sums()) as sums:
        yield sums


def test_an_undisturbed_round_takes_a_frame_for_each_part(sums):
    result, given = sums.disturbed()
    assert result.air_time_s == pytest.approx(FRAMES * sums.period_s)
    assert (result.round, result.contributors, result.missing) == (1, ALL, ())
    assert worst_part_db(result, given) < GOOD_DB


@pytest.mark.parametrize(
    "fault",
    [
        ("ap2", "late", {}),
        ("ap2", "underflow", {}),
        ("ap3", "overflow", {"duration_s": 0.05}),
        ("ap1", "stall", {"duration_s": 1.0}),
        ("ap1", "phase_jump", {}),
        ("ap2", "new_channel", {}),
        ("cpu", "overflow", {"duration_s": 0.03}),
        ("cpu", "stall", {"duration_s": 0.2}),
    ],
    ids=lambda fault: "-".join(fault[:2]),
)
def test_a_frame_that_a_fault_spoils_is_sent_again(sums, fault):
    result, given = sums.disturbed(fault)
    assert result.contributors == ALL
    assert result.air_time_s > (FRAMES + 0.5) * sums.period_s
    assert worst_part_db(result, given) < GOOD_DB
    assert result.error_db == pytest.approx(nmse_db(result, given), abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dead_antenna", "stall"])
def test_a_round_starts_again_without_an_ap_that_is_gone(sums, kind, caplog):
    result, given = sums.disturbed(("ap2", kind, {"duration_s": 6.0}))
    assert (result.contributors, result.missing) == ((1, 3), (2,))
    assert worst_part_db(result, given) < GOOD_DB
    assert "the sum of round 1 lacks AP 2" in caplog.text
    began_s = sums.air.time_s
    assert sums.add(given).contributors == (1, 3)
    assert sums.air.time_s - began_s < 1.5, "it was waited for again"
    later = [sums.add(given) for _ in range(6)][-1]
    assert later.contributors == ALL and worst_part_db(later, given) < GOOD_DB


@pytest.mark.slow
def test_a_round_fails_rather_than_fall_under_the_fewest_aps():
    with closing(Sums("control.min_aps=3")) as sums, pytest.raises(RunError, match="AP 2"):
        sums.disturbed(("ap2", "dead_antenna", {}))


@pytest.mark.slow
def test_a_round_that_nothing_carries_fails_with_the_cause(sums):
    with pytest.raises(RunError, match=r"no part of round 1 came through.*overflow"):
        sums.disturbed(("cpu", "overflow", {"duration_s": 100.0}))


@pytest.mark.parametrize("layers", [1, 3])
def test_no_ap_passes_its_power_limit_whatever_its_array(layers):
    with closing(Sums(f"ota.layers={layers}", "ota.p_max_dbm=-25")) as sums:
        powers_mw = []

        def tap(node, samples, _, full_scale_dbm):
            if node.role == "ap":
                powers_mw.append(np.sum(abs(samples) ** 2, axis=0).mean() * from_db(full_scale_dbm))

        sums.air.tap(tap)
        given = arrays(2, 3)
        for each in (given, given * [[1e9], [1], [0]], given**9, np.ones_like(given), given[:, :1]):
            sums.add(each)
    assert 0.5 * from_db(-25) < max(powers_mw) <= from_db(-25)


@pytest.mark.slow
def test_a_sum_goes_by_air_alone_with_control_by_air_too():
    with closing(Sums("control.link=air", "ota.layers=2")) as sums:
        result, given = sums.disturbed(("ap2", "late", {}))
    assert result.contributors == ALL and worst_part_db(result, given) < -33
