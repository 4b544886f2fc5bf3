import signal
import threading
import tracemalloc
from functools import partial

import numpy as np
import pytest

from sdr.errors import InputError
from sdr.identity import CPU, Node
from sdr.radio import Outcome
from sim_backend.channel.link import Link
from tests.sim_backend.bench import AP, OTHER_AP, QUIET, make_air, tone


def tick(radio, period, log=None, times=10**9):
    with radio:
        for _ in range(times):
            radio.wait_until(radio.now() + period)
            if log is not None:
                log.append((radio.now(), period))
    return "done"


def test_nodes_run_in_order_of_time_until_the_cpu_returns():
    air, log, threads = make_air(), [], threading.active_count()
    nodes = {
        AP: partial(tick, air.radio(AP), 200, log),
        OTHER_AP: partial(tick, air.radio(OTHER_AP), 150, log, times=1),
        CPU: partial(tick, air.radio(CPU), 300, log, times=2),
    }
    assert air.run(nodes) == "done"
    assert log == [(150, 150), (200, 200), (300, 300), (400, 200), (600, 300)]
    assert air.time_s == 600e-6 and threading.active_count() == threads
    assert air.run({AP: partial(tick, air.radio(AP), 100, times=1)}) == "done"  # so it was closed


def test_the_first_error_unwinds_the_others_and_is_raised():
    air, unwound = make_air(), []

    def stubborn(radio):
        try:
            while True:
                try:  # noqa: SIM105
                    radio.receive(radio.now(), 1000)
                except Exception:
                    pass
        finally:
            unwound.append(air.time_s)
            raise OSError("a second error")

    def failing(radio):
        radio.wait_until(2500)
        raise KeyError("the cause")

    with pytest.raises(KeyError, match="the cause"):
        air.run({CPU: partial(stubborn, air.radio(CPU)), AP: partial(failing, air.radio(AP))})
    assert unwound == [2.5e-3]


def test_ctrl_c_unwinds_every_node():
    air = make_air()

    def interrupt(radio):
        radio.wait_until(1000)
        signal.raise_signal(signal.SIGINT)
        tick(radio, 100)

    with pytest.raises(KeyboardInterrupt):
        air.run({CPU: partial(tick, air.radio(CPU), 70), AP: partial(interrupt, air.radio(AP))})
    for node in (CPU, AP):
        air.radio(node)


def test_hundreds_of_nodes_take_turns():
    air, log = make_air(aps=256), []
    aps = [Node("ap", ap) for ap in range(1, 257)]
    nodes = {ap: partial(tick, air.radio(ap), 1000 + ap.id, log) for ap in aps}
    air.run({CPU: partial(tick, air.radio(CPU), 5000, times=1), **nodes})
    assert log == sorted(
        (n * p, p) for p in range(1001, 1257) for n in (1, 2, 3, 4) if n * p < 5000
    )


@pytest.mark.parametrize("clock", ["external", "internal"])
def test_samples_depend_on_the_seed_and_not_on_the_order_of_calls(clock):
    def hear(seed, order, eavesdrop):
        air = make_air(seed=seed, clock=clock, aps=3, impairments={"converter_bits": "off"})
        radios = {ap: air.radio(Node("ap", ap)) for ap in order}
        cpu = air.radio(CPU)
        start = cpu.now() + 4000
        for ap, radio in radios.items():
            radio.transmit(tone(2000, 0.1 * ap), radio.now() + 4000)
        if eavesdrop:
            radios[1].receive(radios[1].now(), 9000)
        return cpu.receive(start, 2500).samples

    np.testing.assert_array_equal(hear(1, [1, 2, 3], False), hear(1, [3, 1, 2], True))
    assert not np.allclose(hear(1, [1, 2, 3], False), hear(2, [1, 2, 3], False), atol=1e-3)


def test_closing_cuts_the_burst_on_the_air_and_drops_the_rest():
    air = make_air(profile="ideal", impairments=QUIET)
    ap, cpu = air.radio(AP), air.radio(CPU)
    ap.transmit(tone(1000), 1000)
    ap.transmit(tone(1000), 3000)
    ap.wait_until(1500)
    ap.close()
    heard = cpu.receive(0, 5000).samples
    assert heard[:, 1000:1500].all() and not heard[:, 1520:].any()


def test_a_gain_change_leaves_the_history_as_it_was():
    air = make_air()
    cpu = air.radio(CPU)
    before = cpu.receive(0, 1000).samples
    cpu.set_gains(0, cpu.settings.rx_gain_db + 20)
    across = cpu.receive(0, 2000).samples
    np.testing.assert_array_equal(across[:, :1000], before)
    assert across[0, 1000:].std() > 5 * before[0].std()


def test_a_window_may_outlast_the_history():
    air = make_air(profile="ideal", impairments=QUIET, history_s=0.01)
    ap, cpu = air.radio(AP), air.radio(CPU)
    ap.transmit(tone(500), 100)
    capture = air.run({CPU: partial(cpu.receive, 0, 80_000), AP: partial(tick, ap, 1000)})
    assert capture.outcome is Outcome.OK and capture.samples[:, 100:600].all()


def test_the_oldest_samples_of_the_history_are_whole():
    air = make_air()
    ap, cpu = air.radio(AP), air.radio(CPU)
    ap.transmit(tone(500), 4000)
    fresh = cpu.receive(4550, 100).samples  # heard only thanks to the latency
    cpu.wait_until(104_550)
    old = cpu.receive(4540, 110)
    assert old.outcome is Outcome.OVERFLOW and not old.samples[:, :10].any()
    np.testing.assert_array_equal(old.samples[:, 10:], fresh)


def test_memory_is_flat():
    ap, burst = make_air().radio(AP), tone(10_000)
    tracemalloc.start()
    try:
        for _ in range(300):
            ap.transmit(burst, ap.now() + 5000)
            ap.wait_until(ap.now() + 20_000)
            ap.finished_bursts()
        assert tracemalloc.get_traced_memory()[1] < 12 * burst.nbytes
    finally:
        tracemalloc.stop()


def test_a_window_pays_only_for_the_bursts_in_it(monkeypatch):
    air, rendered = make_air(aps=16), []
    monkeypatch.setattr(Link, "add", lambda link, *_: rendered.append(link.sender.unit.node))
    radios = [air.radio(Node("ap", ap)) for ap in range(1, 17)]
    air.radio(CPU).transmit(tone(1000), 4000)
    for radio in radios:
        radio.transmit(tone(5000), 5400)
    for radio in radios:
        radio.receive(4000, 1250)
    assert rendered == [CPU] * 16


def test_the_tap_sees_what_the_converter_sends():
    air, seen = make_air(), []
    air.tap(lambda *burst: seen.append(burst))
    ap = air.radio(AP)
    ap.transmit(tone(10), 0)  # late
    ap.transmit(tone(10, 0, amplitude=2), 5000)
    ((node, samples, start_ticks, full_scale_dbm),) = seen
    assert (node, start_ticks, full_scale_dbm) == (AP, 5000, 4) and (samples[0] == 1).all()


def test_a_radio_is_opened_once_and_must_exist():
    air = make_air()
    air.radio(AP)
    with pytest.raises(InputError, match="already in use"):
        air.radio(AP)
    with pytest.raises(InputError, match="ap1 to ap2"):
        air.radio(Node("ap", 3))
