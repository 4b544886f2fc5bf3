"""Work that is kept for later, or given to a second thread, changes no sample."""

import os
import threading

import numpy as np
import pytest

from sdr.config.sim import Fault
from sdr.identity import CPU, Node
from sim_backend.channel import helper
from tests.sim_backend.bench import AP, make_air, tone


def test_a_sum_is_the_same_on_one_core_and_on_two(monkeypatch):
    def heard(cores):
        monkeypatch.setattr(helper, "_cores", lambda: cores)
        air = make_air(aps=4, clock="internal")
        for radio in (air.radio(Node("ap", ap)) for ap in range(1, 5)):
            for start in 4000, 9000:
                radio.transmit(tone(5000), radio.now() + start)
        cpu = air.radio(CPU)
        return air.run({CPU: lambda: cpu.receive(cpu.now() + 4000, 10_000).samples})

    np.testing.assert_array_equal(heard(1), heard(2))


def test_the_second_thread_passes_on_its_error_and_ends(monkeypatch):
    monkeypatch.setattr(helper, "_cores", lambda: 2)
    second, began, threads = helper.Helper(), threading.Event(), threading.active_count()

    def fail():
        began.set()
        raise MemoryError

    with pytest.raises(MemoryError), second.running():
        second.run_both(began.wait, fail)
    assert threading.active_count() == threads


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="Only Linux ties threads.")
def test_a_node_that_has_woken_may_use_every_core():
    air, cores = make_air(), []

    def node(radio):
        for _ in range(3):
            radio.wait_until(radio.now() + 100)
            cores.append(os.sched_getaffinity(0))

    air.run({name: lambda name=name: node(air.radio(name)) for name in (CPU, AP)})
    assert cores == [os.sched_getaffinity(0)] * 5


@pytest.mark.parametrize("change", ["gain", "fault"])
def test_a_short_burst_that_was_partly_heard_follows_a_later_change(change):
    def heard(listens_early):
        air = make_air()
        ap, cpu = air.radio(AP), air.radio(CPU)
        ap.transmit(tone(4000), 4000)
        cpu.receive(4000, 300) if listens_early else cpu.wait_until(4300)
        if change == "gain":
            ap.set_gains(ap.settings.tx_gain_db - 10, ap.settings.rx_gain_db)
        else:
            air.inject(Fault(kind="dead_antenna", node="ap1", time_s=7e-3))
        return cpu.receive(7000, 1000).samples

    np.testing.assert_array_equal(heard(True), heard(False))
