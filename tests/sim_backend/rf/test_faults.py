import numpy as np
import pytest

from sdr.config.sim import Fault
from sdr.errors import InputError
from sdr.identity import CPU
from sdr.radio import Outcome
from tests.sim_backend.bench import AP, QUIET, make_air, relative_error_db, sound, tone

STARTS = [1000, 3000, 5000, 7000]


def play(**fault):
    """Four bursts from AP 1, as a ratio to the same without the fault: `[antennas, samples]`."""
    heard = []
    for faults in ([], [{"node": "ap1", "time_s": 2.5e-3} | fault]):
        air = make_air(profile="ideal", impairments=QUIET, faults=faults)
        ap, cpu = air.radio(AP), air.radio(CPU)
        for start in STARTS:
            ap.transmit(tone(1000), start)
        capture = cpu.receive(0, 9000)
        heard.append(capture.samples)
    ratio = np.divide(heard[1], heard[0], out=np.ones_like(heard[0]), where=heard[0] != 0)
    return ratio, [report.outcome for report in ap.finished_bursts()], capture.outcome


@pytest.mark.parametrize(("duration_s", "late"), [(None, [1]), (3e-3, [1, 2])])
def test_late(duration_s, late):
    ratio, outcomes, _ = play(kind="late", duration_s=duration_s)
    assert outcomes == [Outcome.LATE if n in late else Outcome.OK for n in range(4)]
    assert list(ratio[0, np.add(STARTS, 500)].round(5)) == [n not in late for n in range(4)]


def test_an_underflow_cuts_one_burst_short():
    ratio, outcomes, _ = play(kind="underflow")
    assert outcomes == [Outcome.OK, Outcome.UNDERFLOW, Outcome.OK, Outcome.OK]
    np.testing.assert_allclose(ratio[0, [3200, 3800, 5800]], [1, 0, 1], atol=1e-5)


def test_an_overflow_zeroes_its_samples_alone():
    ratio, _, outcome = play(node="cpu", kind="overflow")
    assert outcome is Outcome.OVERFLOW
    np.testing.assert_allclose(ratio[0, [1500, 3499, 3500]], [1, 0, 1], atol=1e-5)


@pytest.mark.parametrize(("profile", "epoch"), [("b210", 0), ("pluto", 1)])
def test_lost_samples_start_an_epoch_only_without_timestamps(profile, epoch):
    air = make_air(profile=profile)
    ap = air.radio(AP)
    air.inject(Fault(node="ap1", time_s=0.01, kind="overflow"))
    zero = ap.now()
    outcomes = [ap.receive(zero + at, 500).outcome for at in (9000, 9800, 10_400, 11_100)]
    assert outcomes == [Outcome.OK, Outcome.OVERFLOW, Outcome.OVERFLOW, Outcome.OK]
    assert ap.epoch == epoch


@pytest.mark.parametrize(
    ("fault", "factors"),
    [
        ({"kind": "phase_jump"}, [1, 1j, 1j, 1j]),
        ({"kind": "phase_jump", "side": "rx"}, [1, 1, 1, 1]),
        ({"kind": "phase_jump", "phase_deg": 180, "duration_s": 2e-3}, [1, -1, 1, 1]),
        ({"kind": "phase_drift", "rate_deg_per_s": 9e4, "duration_s": 4e-3}, [1, 1j, -1j, 1]),
        ({"kind": "gain_step", "gain_db": -20}, [1, 0.1, 0.1, 0.1]),
        ({"kind": "dead_antenna", "antenna": 1}, [1, 0, 0, 0]),
        ({"kind": "dead_antenna", "antenna": 2}, [1, 1, 1, 1]),
        ({"kind": "dead_antenna", "antenna": 1, "node": "cpu"}, [1, 0, 0, 0]),
    ],
)
def test_chain_faults_act_on_samples_and_tell_nobody(fault, factors):
    ratio, outcomes, outcome = play(**fault)
    np.testing.assert_allclose(ratio[0, np.add(STARTS, 500)], factors, atol=1e-3)
    assert {*outcomes, outcome} == {Outcome.OK}


def test_a_new_channel_is_different_and_still_reciprocal():
    fault = {"node": "ap1", "time_s": 0.04, "kind": "new_channel"}
    air = make_air(profile="ideal", impairments=QUIET, faults=[fault])
    ap, cpu = air.radio(AP), air.radio(CPU)
    before, after = sound(ap, cpu), sound(ap, cpu)
    assert relative_error_db(after, before) > -6
    assert relative_error_db(sound(cpu, ap).swapaxes(1, 2), after) < -100


def test_a_fault_for_something_absent_is_refused():
    with pytest.raises(InputError, match=r"sim\.faults names ap9.*ap1 to ap2"):
        make_air(faults=[{"node": "ap9", "time_s": 0, "kind": "late"}])
    with pytest.raises(InputError, match=r"antenna 3.*1 to 2"):
        make_air(faults=[{"node": "ap1", "time_s": 0, "kind": "dead_antenna", "antenna": 3}])
