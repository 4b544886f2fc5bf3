"""A stalled host costs only that node's frames, with the time of work and messages on."""

import math

import pytest

from sdr.config import load_config
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.simulation import simulate
from tests.sdr.nodes.lab.bench import ALL, GOOD_DB, SMALL, Log

HOSTS = "sim.hosts={work_s: 0.001, message_s: 0.001}"
FRAMES = {"15 ms": "radio.sample_rate_hz=232e3", "9 ms": "radio.sample_rate_hz=390e3"}
HARMLESS = {"joined", "sounded", "started", "late", "stalled"}


def cases(quick):
    return pytest.mark.parametrize(
        ("frame", "stall_s"),
        [
            pytest.param(
                frame, stall_s, marks=() if (frame, stall_s) in quick else pytest.mark.slow
            )
            for frame in FRAMES
            for stall_s in (0.02, 0.05, 0.1, 0.3)
        ],
    )


def period_of(frame):
    return CellFree(load_config("sim-b210", [*SMALL, FRAMES[frame]])).layout.period_s


def run(frame, *settings, frames):
    log = Log()
    simulate(load_config("sim-b210", [*SMALL, FRAMES[frame], HOSTS, *settings]), frames, [log])
    assert log.worst_db < GOOD_DB
    return log


def stalled(node, frame, stall_s, *settings):
    """A run with one stall some 25 frames into the sums, and the stall's length in frames."""
    period_s = period_of(frame)
    fault = f"{{node: {node}, kind: stall, time_s: {48.3 * period_s}, duration_s: {stall_s}}}"
    lost = stall_s / period_s
    return run(frame, f"sim.faults=[{fault}]", *settings, frames=55 + round(lost)), lost


def frames_without_a_sum(log):
    first, last = log.results[0].frame, log.results[-1].frame
    return last.number - first.number + 1 - len(log.results)


def kinds(log, *aps):
    return {event.kind for event in log.events if not aps or event.ap in aps}


@cases(quick=[("9 ms", 0.1)])
def test_an_aps_stall_drops_no_frame_and_delays_no_sum(frame, stall_s):
    log, lost = stalled("ap2", frame, stall_s)
    assert set(log.sums) <= {ALL, (1, 3)} and log.sums[-1] == ALL
    assert frames_without_a_sum(log) == 0
    latencies_s = [result.frame.latency_s for result in log.results]
    assert max(latencies_s) == pytest.approx(min(latencies_s))
    assert kinds(log, 1, 3) <= {"joined", "sounded"}
    if log.said("lost lock"):  # It then finds the beacon and is sounded, as when it joined.
        assert stall_s > 0.2 and log.sums.count((1, 3)) <= lost + 18
    else:
        assert lost - 2 <= log.sums.count((1, 3)) <= lost + 3
        assert kinds(log) <= HARMLESS and len(log.said("sounded")) == 3


@cases(quick=[("9 ms", 0.05)])
def test_the_cpus_stall_costs_the_beacons_that_it_missed(frame, stall_s):
    log, lost = stalled("cpu", frame, stall_s, "sim.history_s=0.5")
    assert log.story == [ALL]
    if log.said("lost lock"):
        assert stall_s > 0.2 and frames_without_a_sum(log) <= lost + 18
    else:
        assert lost - 3 <= frames_without_a_sum(log) <= math.ceil(lost)
        assert kinds(log, *ALL) <= {"joined", "sounded"} and len(log.said("sounded")) == 3


@pytest.mark.slow
@pytest.mark.parametrize("frame", FRAMES)
def test_frequent_stalls_of_every_host_drop_no_frame_and_rest_nobody(frame):
    log = run(frame, "sim.hosts.stall_s=0.05", "sim.hosts.stall_every_s=1", frames=180)
    assert len(set(log.sums)) >= 4 and not log.dropped
    assert kinds(log) <= HARMLESS and len(log.said("sounded")) == 3
