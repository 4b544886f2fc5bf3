"""The time that hosts take, measured by the radios' clocks."""

import numpy as np
import pytest

from sdr.config import load_config
from sdr.control.local import LocalHub
from sdr.control.messages import Farewell
from sdr.errors import InputError
from sdr.identity import CPU
from sdr.payloads.cellfree.payload import CellFree
from sdr.radio import Outcome
from sim_backend.remote import open_radio
from sim_backend.threads import with_simulated_aps
from tests.sim_backend.bench import AP, OTHER_AP, QUIET, make_air, tone
from tests.sim_backend.remote.served import air_in_thread, configure, on_free_port

STALLING = {"stall_s": 0.02, "stall_every_s": 0.2}


def stall(node="ap1", time_s=0.01, **more):
    return {"node": node, "kind": "stall", "time_s": time_s, **more}


def overruns(radio, until_ticks, step=1000):
    """`[waits, 2]`: the tick that was asked for and the tick of waking, where they differ."""
    found = []
    while radio.now() < until_ticks:
        radio.wait_until(asked := radio.now() + step)
        if radio.now() > asked:
            found.append((asked, radio.now()))
    return np.array(found).reshape(-1, 2)


def test_hosts_take_no_time_by_default():
    radio = make_air().radio(AP)
    radio.receive(1000, 500)
    assert radio.now() == 1500
    assert not overruns(radio, 100_000_000, step=10_000).size


def test_work_follows_each_window_and_no_wait_and_leaves_the_samples_alone():
    radio = make_air(hosts={"work_s": 0.002}).radio(AP)
    samples = radio.receive(1000, 500).samples
    assert radio.now() == 3500
    radio.receive(2000, 100)  # a window that has already ended
    assert radio.now() == 5500
    radio.wait_until(6000)
    assert radio.now() == 6000
    np.testing.assert_array_equal(samples, make_air().radio(AP).receive(1000, 500).samples)


def test_a_stand_ins_packets_take_no_work_but_its_host_stalls():
    radio = make_air(hosts={"work_s": 0.002}, faults=[stall()]).radio(AP, hosted=False)
    radio.receive(1000, 500)
    assert radio.now() == 1500
    radio.receive(10_000, 500)
    assert radio.now() == 30_000


def test_stalls_have_their_length_and_come_at_random_at_their_mean_interval():
    asked, woken = overruns(make_air(hosts=STALLING).radio(AP), 80_000_000).T
    # A stall begins at most one step before it is noticed, and the next may follow unseen.
    assert np.mean((woken - asked > 18_999) & (woken - asked <= 20_000)) > 0.98
    assert len(woken) == pytest.approx(400, abs=3 * 0.9 * 400**0.5)
    calm = np.diff(woken) - 20_000
    assert calm.std() / calm.mean() == pytest.approx(1, abs=0.15)  # as for an exponential


def test_stalls_belong_to_the_seed_and_the_node_whatever_the_node_does():
    def ends(node=AP, step=1000, seed=1):
        return set(overruns(make_air(seed, hosts=STALLING).radio(node), 3_000_000, step)[:10, 1])

    assert len(ends()) == 10 and ends() == ends(step=1700)
    assert not ends() & (ends(OTHER_AP) | ends(CPU) | ends(seed=2))


def test_a_stall_holds_up_the_work_and_overlapping_stalls_merge():
    faults = [stall(), stall(time_s=0.025, duration_s=0.01)]
    radio = make_air(hosts={"work_s": 0.002}, faults=faults).radio(AP)
    radio.receive(9000, 500)
    assert radio.now() == 35_000 + 1500


def test_a_stalled_host_sends_what_it_had_queued_and_is_too_late_for_more():
    air = make_air(profile="ideal", impairments=QUIET, faults=[stall()])

    def ap():
        radio = air.radio(AP)
        radio.transmit(tone(1000), 15_000)
        radio.wait_until(12_000)
        radio.transmit(tone(1000), 20_000)
        outcomes.extend(report.outcome for report in radio.finished_bursts())

    def cpu():
        radio = air.radio(CPU)
        heard = [radio.receive(start, 100).samples.any() for start in (15_400, 20_400)]
        assert radio.now() == 20_500
        radio.wait_until(40_000)
        return heard

    outcomes = []
    assert air.run({CPU: cpu, AP: ap}) == [True, False]
    assert outcomes == [Outcome.OK, Outcome.LATE]


def test_the_air_of_another_process_keeps_the_same_times():
    settings = ["sim.hosts={work_s: 0.002, stall_s: 0.02, stall_every_s: 0.05}"]

    def times(radio):
        radio.wait_until(200_000)
        for _ in range(20):
            radio.receive(radio.now(), 3000)
            yield radio.now()

    testbed = configure(on_free_port(*settings))
    with air_in_thread(testbed), open_radio(testbed, AP) as radio:
        apart = list(times(radio))
    assert apart == list(times(make_air(testbed.seed, hosts=testbed.sim.hosts).radio(AP)))
    assert min(np.diff(apart)) == 5000 and max(np.diff(apart)) >= 24_999


def test_a_message_takes_its_time_each_way():
    now_s = 1.0
    hub = LocalHub(0.003, lambda: now_s)
    link, other = hub.link(), hub.link()
    link.send(Farewell())
    now_s = 1.0029
    assert not hub.poll()
    now_s = 1.003
    ((peer, message),) = hub.poll()
    hub.send(peer, message)
    now_s = 1.0059
    assert not link.poll()
    now_s = 1.006
    assert (link.poll(), link.poll(), other.poll()) == ([message], [], [])


@pytest.mark.parametrize(
    ("setting", "ticks"),
    [
        ("sim.hosts.message_s=0", 1000),
        ("sim.hosts.message_s=0.007", 7000),
        ("sim.faults=[{node: ap1, kind: stall, time_s: 0.01, duration_s: 0.05}]", 1000),
    ],
)
def test_when_an_aps_first_two_hellos_reach_the_cpu(setting, ticks):
    """An AP says hello as it starts, and again every 20 ms."""

    def be_cpu(radio, hub):
        arrivals = []
        while len(arrivals) < 2:
            radio.wait_until(radio.now() + 1000)
            arrivals += [radio.now()] * len(hub.poll())
        return arrivals

    testbed = load_config("sim-b210", ["aps.count=1", setting])
    first, second = with_simulated_aps(testbed, CellFree(testbed), be_cpu)
    assert first == ticks
    assert second - first == pytest.approx(60_000 if "stall" in setting else 20_000, abs=1000)


def test_a_host_that_would_never_run_is_refused():
    with pytest.raises(InputError, match=r"never runs; lower it"):
        load_config("sim-b210", ["sim.hosts.stall_s=10"])
