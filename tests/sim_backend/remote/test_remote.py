"""Radios on the air of another thread or process, over real sockets."""

import logging
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import msgspec
import numpy as np
import pytest

from sdr.control.zmq.client import Client
from sdr.control.zmq.keys import create_keys
from sdr.errors import InputError
from sdr.identity import CPU, Node
from sdr.radio import Outcome, RadioError
from sim_backend.air import Air
from sim_backend.remote import open_radio, protocol, session
from sim_backend.remote.air import RemoteAir
from tests.sim_backend.bench import AP, OTHER_AP, line, tone
from tests.sim_backend.remote.served import (
    air_in_thread,
    air_program,
    configure,
    on_free_port,
    program,
)

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
NOISELESS = ["sim.profile=ideal", "sim.impairments.noise_figure_db=off"]

# An AP that keeps a tone on the air, 300 ms ahead, and prints what goes wrong.
BEACON = """
import sys
import numpy as np
from sdr.config import load_config
from sdr.identity import Node
from sim_backend.remote import open_radio

with open_radio(load_config("sim-b210", sys.argv[1:]), Node("ap", 1)) as radio:
    start = radio.now()
    print("open", flush=True)
    while True:
        radio.transmit(np.full((2, 10_000), 0.1), start + 300_000)
        outcomes = [radio.receive(start, 10_000), *radio.finished_bursts()]
        for outcome in {each.outcome for each in outcomes} - {"ok"}:
            print(outcome, flush=True)
        start += 10_000
"""


@contextmanager
def served(*settings):
    testbed = configure(on_free_port(*settings))
    with air_in_thread(testbed):
        yield testbed


@contextmanager
def beacon_and_cpu(*settings):
    settings = on_free_port(*NOISELESS, *settings)
    testbed = configure(settings)
    with air_in_thread(testbed), program("-c", BEACON, *settings) as ap:
        assert ap.stdout.readline() == "open\n"
        with open_radio(testbed, CPU) as cpu:
            assert cpu.receive(cpu.now() + 310_000, 100).samples.all()
            yield testbed, ap, cpu


@pytest.mark.parametrize("clock", ["external", "internal"])
def test_samples_are_those_of_one_process(clock):
    def node(radio, zero, pause_s):
        heard = []
        for frame in range(4):
            time.sleep(pause_s)
            start = zero + 200_000 + 5000 * frame
            radio.transmit(tone(900, antennas=radio.capabilities.antennas), start + 4500)
            heard.append(radio.receive(start, 1000).samples)
        return np.hstack(heard)

    nodes = {CPU: 0, AP: 0.02, OTHER_AP: 0.005}
    with served(f"radio.clock={clock}", "sim.stall_s=30") as testbed, ThreadPoolExecutor() as pool:
        radios = {name: open_radio(testbed, name) for name in nodes}

        def remote(name):
            with radios[name] as radio:
                return node(radio, radio.now(), nodes[name])

        apart = dict(zip(nodes, pool.map(remote, nodes), strict=True))

    air, together = Air(testbed), {}

    def local(name):
        radio = air.radio(name)
        together[name] = node(radio, radio.now(), 0)
        radio.wait_until(radio.now() + 1000)

    air.run({name: lambda name=name: local(name) for name in nodes})
    for name in nodes:
        np.testing.assert_array_equal(apart[name], together[name])


def test_an_idle_air_keeps_to_the_wall_clock():
    with served() as testbed, open_radio(testbed, AP) as ap:
        began = time.monotonic()
        for _ in range(30):
            ap.receive(ap.now() + 19_000, 1000)
        assert time.monotonic() - began > 0.6 - 0.15


@posix
def test_a_killed_node_falls_silent_and_its_place_is_free():
    with beacon_and_cpu("sim.stall_s=3600") as (testbed, ap, cpu):
        ap.kill()
        ap.wait()
        assert not cpu.receive(cpu.now() + 30_000, 100_000).samples.any()
        open_radio(testbed, AP).close()


@posix
def test_a_stopped_node_is_passed_over_and_comes_back_late():
    with beacon_and_cpu("sim.stall_s=0.3") as (_, ap, cpu):
        ap.send_signal(signal.SIGSTOP)
        assert not cpu.receive(cpu.now() + 600_000, 100).samples.any()
        ap.send_signal(signal.SIGCONT)
        assert {ap.stdout.readline() for _ in range(4)} == {"late\n", "overflow\n"}
        assert any(cpu.receive(cpu.now() + 100_000, 100).samples.all() for _ in range(50))


def test_a_node_that_computes_is_waited_for():
    with (
        served("sim.stall_s=0.5") as testbed,
        ThreadPoolExecutor() as pool,
        open_radio(testbed, CPU) as cpu,
        open_radio(testbed, AP) as ap,
    ):
        waiting, began = pool.submit(cpu.wait_until, 10_000), time.monotonic()
        while time.monotonic() - began < 0.9:
            np.sort(np.arange(100_000))
        assert not waiting.done()
        ap.wait_until(10_000)
        waiting.result()


def test_a_radio_survives_a_restart_of_the_air(caplog):
    caplog.set_level(logging.INFO)
    testbed = configure(on_free_port())
    with air_in_thread(testbed):
        ap = open_radio(testbed, AP)
        ap.set_gains(70, 30)
        ap.wait_until(50_000)
        ap.transmit(tone(100), 90_000)
    with ap:
        assert ap.receive(50_000, 10_000).outcome is Outcome.TIMEOUT
        ap.transmit(tone(100), 95_000)
        assert [report.outcome for report in ap.finished_bursts()] == [Outcome.TIMEOUT] * 2
        assert ap.now() == 60_000 and "AP 1 has lost the simulated air" in caplog.text
        with air_in_thread(testbed):
            while ap.receive(before := ap.now(), 10_000).outcome is Outcome.TIMEOUT:
                assert ap.now() == before + 10_000
            assert (ap.now(), ap.epoch, ap.settings.tx_gain_db) == (before + 10_000, 2, 70)
            assert ap.receive(55_000, 100).outcome is Outcome.TIMEOUT
            ap.transmit(tone(1000), start := ap.now() + 3000)
            assert np.abs(line(ap.receive(start + 500, 100).samples, 0.125)).min() > 0.003
            ap.wait_until(start + 1000)
            assert [(r.start_ticks, r.outcome) for r in ap.finished_bursts()] == [(start, "ok")]


def test_an_absent_air_is_waited_for_and_then_named(caplog):
    caplog.set_level(logging.INFO)
    with pytest.raises(RadioError, match=r"in 1 s: nothing answers.*python -m sim_backend"):
        open_radio(configure(on_free_port("control.start_wait_s=1")), AP)
    assert "AP 1 is waiting for the simulated air at 127.0.0.1" in caplog.text


def test_a_duplicate_an_unknown_node_and_another_config_are_refused():
    settings = on_free_port()
    with air_in_thread(testbed := configure([*settings, "sim.doppler_hz=1"])):
        with open_radio(configure([*settings, "sim.distance_m=[3.0, 10]"]), AP):
            with pytest.raises(InputError, match="AP 1 is already in use"):
                open_radio(testbed, AP)
            with pytest.raises(InputError, match="no AP 9; use cpu, ap1 to ap8"):
                open_radio(testbed, Node("ap", 9))
        for setting, message in {
            "aps.antennas=3": "aps.antennas is 3 for AP 1, but 2 for the simulated air",
            "radio.frequency_hz=915e6": "radio.frequency_hz is 915000000",
            "sim.impairments.drift_deg=off": 'sim.impairments.drift_deg is "off"',
            "radio.tx_gain_db=95": "use 0 to 89.75",
        }.items():
            with pytest.raises(InputError, match=message):
                open_radio(configure([*settings, setting]), AP)


def test_keys_admit_their_own_nodes_alone(tmp_path):
    for name in ("ours", "theirs"):
        create_keys(tmp_path / name)
    (tmp_path / "theirs/server.public").write_text((tmp_path / "ours/server.public").read_text())
    settings = on_free_port()
    with air_in_thread(testbed := configure([*settings, f"control.keys={tmp_path / 'ours'}"])):
        stranger = [*settings, f"control.keys={tmp_path / 'theirs'}", "control.start_wait_s=1"]
        with pytest.raises(RadioError, match="refuses this node's key"):
            open_radio(configure(stranger), AP)
        with open_radio(testbed, AP) as ap:
            assert ap.receive(0, 100).outcome is Outcome.OK


def test_any_address_but_loopback_needs_keys():
    testbed = configure([])
    exposed = testbed.model_copy(update={"sim": testbed.sim.model_copy(update={"host": "0.0.0.0"})})
    with pytest.raises(InputError, match=r"sim\.host is 0\.0\.0\.0.*airsum keys"):
        protocol.endpoint_of(exposed)


def answers(client, message):
    """All that the air says to a message, up to its reply to a `Look` sent after it."""
    assert client.send(message) and client.send(protocol.encode(protocol.Look(999)))
    found = []
    while not found or getattr(found[-1], "number", None) != 999:
        found.append(protocol.decode(client.receive(30), protocol.TO_RADIO))
    return found[:-1]


def test_damaged_and_excessive_requests_do_no_harm():
    rng = np.random.default_rng(0)
    attach = protocol.Attach(1, "ap", 1, {}, (None, None))
    burst = protocol.pack(tone(4))
    excessive = [
        protocol.Receive(2, 0, 2**40),
        protocol.Receive(2, 0, 0),
        protocol.Wait(2, 2**62),
        protocol.Transmit(2, 2**62, burst),
        protocol.Transmit(2, 5000, burst[:-3]),
        protocol.Transmit(2, 5000, b""),
        protocol.Transmit(2, 5000, protocol.pack(tone(4) * np.nan)),
        protocol.SetGains(2, (float("nan"), 0)),
    ]
    sound = [attach, protocol.Receive(2, -(2**62), 5), protocol.Transmit(2, -(2**62), burst)]
    with served("radio.clock=internal") as testbed, Client(protocol.endpoint_of(testbed)) as client:
        assert client.wait_connected(30)
        answers(client, protocol.encode(attach))
        for request in excessive:
            (answer,) = answers(client, protocol.encode(request))
            assert isinstance(answer, protocol.Refusal)
        for _ in range(400):
            data = bytearray(protocol.encode(rng.choice(sound + excessive)))
            for at in rng.integers(len(data), size=rng.integers(3)):
                data[at] = rng.integers(256)
            answers(
                client, bytes(data[: rng.choice([len(data)] * 4 + [rng.integers(1, len(data))])])
            )
        with open_radio(testbed, OTHER_AP) as ap:
            assert ap.receive(ap.now(), 100).outcome is Outcome.OK


def test_only_a_stand_in_is_told_its_radios_flaws_and_they_are_the_airs():
    here = Air(configure([]))
    here.radio(AP)
    with served() as testbed:
        air = RemoteAir(testbed)
        with air.radio(AP, hosted=False) as radio:
            radio.wait_until(radio.now() + 20_000)
            assert air.time_s == pytest.approx(radio.now() / 1e6) and air.time_s >= 0.02
            assert radio.capabilities.lead_ticks < 100
            np.testing.assert_equal(vars(air.truth(AP)), vars(here.truth(AP)))
        with air.radio(OTHER_AP), pytest.raises(ValueError, match="may not read"):
            air.truth(OTHER_AP)


def test_another_version_is_named():
    newer = b"airsum-air\x03" + msgspec.msgpack.encode({"type": "Hello"})
    with pytest.raises(protocol.VersionError, match="version 3, where this airsum has 2"):
        protocol.decode(newer, protocol.TO_RADIO)
    with served() as testbed, Client(protocol.endpoint_of(testbed)) as client:
        assert client.wait_connected(30) and answers(client, newer)


@posix
def test_the_program_serves_refuses_a_busy_port_outlasts_a_stop_and_ends_on_ctrl_c(monkeypatch):
    monkeypatch.setattr(session, "_SILENT_POLLS", 10)
    settings = on_free_port("control.start_wait_s=120")
    with air_program(settings) as air, open_radio(configure(settings), AP) as ap:
        with air_program(settings) as second:
            assert second.wait() == 2
            assert "is busy" in second.stderr.read()
        air.send_signal(signal.SIGSTOP)
        assert ap.receive(ap.now(), 1000).outcome is Outcome.TIMEOUT
        air.send_signal(signal.SIGCONT)
        while ap.receive(ap.now(), 10_000).outcome is Outcome.TIMEOUT:
            pass
        assert ap.epoch >= 1
        air.send_signal(signal.SIGINT)
        assert air.wait(10) == 0
        log = air.stderr.read()
    assert "AP 1 has joined" in log and "Traceback" not in log
