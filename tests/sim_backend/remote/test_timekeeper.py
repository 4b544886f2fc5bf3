"""Virtual time across processes, on a pretended wall clock. Air times are in milliseconds."""

import numpy as np
import pytest

from sdr.config.control import Control
from sim_backend.remote.timekeeper import RadioClock, Timekeeper


def setup(*wakes):
    clocks = [RadioClock(0, 0, 0, lookahead=3, wake=wake) for wake in wakes]
    return Timekeeper(1000, stall_s=1, wall_s=0), clocks


def test_radios_work_at_once_as_far_as_the_lead_time_allows():
    time, clocks = setup(12, 10, 13.5)
    woken = [time.next_due(clocks, 0.1)[0] for _ in range(3)]
    assert woken == [clocks[1], clocks[0], None]
    clocks[1].wait_until(20)
    assert time.next_due(clocks, 0.1)[0] is clocks[2]


def test_no_radio_wakes_past_what_another_could_still_send():
    rng = np.random.default_rng(0)
    time, clocks = setup(*[None] * 6)
    woken = 0
    for step in range(3000):
        clock = clocks[rng.integers(6)]
        if clock.wake is None:
            clock.wait_until(clock.now + rng.exponential(4))
        if due := time.next_due(clocks, step * 1e-3)[0]:
            woken += 1
            assert all(due.now <= (other.wake or other.now) + 3 for other in clocks)
    assert woken > 500


def test_time_is_no_faster_than_the_wall_even_after_a_pause():
    time, (clock,) = setup(None)
    for step in range(200):
        time.next_due([clock], step * 0.05)
    clock.wait_until(2000)
    wall_s = 10.0
    while not (answer := time.next_due([clock], wall_s))[0]:
        assert answer[1] > 0
        wall_s += min(answer[1], 0.05) + 1e-9
    assert wall_s == pytest.approx(12, abs=0.11)


def test_the_air_does_not_outrun_a_control_message_after_a_slow_stretch():
    time, (clock,) = setup(None)
    time.next_due([clock], 1.0)
    clock.wait_until(1000 * Control().latency_s)
    woken, sleep_s = time.next_due([clock], 1.0)
    assert woken is None and sleep_s >= Control().latency_s / 2


def test_a_stalled_radio_is_passed_over_and_its_time_moves_on():
    time, (stalled, waiting) = setup(None, 50)
    assert time.next_due([stalled, waiting], 0.9)[0] is None
    assert time.next_due([stalled, waiting], 1.1)[0] is waiting
    time.next_due([stalled, waiting], 1.1)
    assert stalled.now == 50


def test_a_working_radio_is_waited_for_but_not_for_ever():
    time, (working, waiting) = setup(None, 50)
    for wall_s in range(1, 62):
        working.worked_at = wall_s - 0.2
        assert (time.next_due([working, waiting], wall_s)[0] is waiting) == (wall_s == 61)
