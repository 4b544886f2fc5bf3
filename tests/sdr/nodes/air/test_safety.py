"""When an AP may transmit, on the simulated air."""

import math
from functools import partial

import pytest
from msgspec.structs import replace

from sdr.control import codec
from sdr.control.air.packets import EVERYONE, Kind, PacketCodec
from sdr.control.air.random_access import MOST_ATTEMPTS
from sdr.control.messages import UplinkGrant
from sdr.control.zmq.keys import create_keys
from sdr.identity import Node
from tests.sdr.nodes.air.bench import Bench
from tests.sdr.nodes.lab.bench import Life


@pytest.fixture
def keys(tmp_path):
    create_keys(tmp_path / "keys")
    return f"control.keys={tmp_path / 'keys'}"


def tamper(bench, method, change):
    """Have `change(hub_method, *arguments)` stand in for a method of the CPU's hub."""
    bench.on_hub = lambda hub: setattr(hub, method, partial(change, getattr(hub, method)))


def test_every_burst_was_granted_or_invited_and_they_end_with_the_cpu():
    bench, packets = Bench(cpu=[Life(killed_s=2)]), {}

    def note(downlink, frame):
        packets[frame] = PacketCodec(0, None).unpack_downlink(octets := downlink(frame))
        return octets

    tamper(bench, "downlink", note)
    log = bench.run(1000, then=lambda: bench.sleep_until(3))
    records = [record for packet in packets.values() for record in packet.records]
    whole = [r.data for r in records if r.address == EVERYONE and r.kind == Kind.WHOLE]
    grants = {grant.frame: grant for _, grant in map(codec.TO_AP.decode, whole)}
    period_s, rate_hz = bench.layout.period_s, bench.testbed.radio.sample_rate_hz
    first_s = bench.sent("cpu")[0].time_s + period_s / 2
    owners = []
    for ap in (1, 2):
        owners.append(set())
        for burst in bench.sent(f"ap{ap}"):
            # It is queued once the beacon, or the control symbols, that it answers have been heard.
            frame = math.floor((burst.time_s - first_s - 100 / rate_hz) / period_s)
            if bench.is_control(burst):
                owners[-1].add(packets[frame].owner)
            else:
                soundings, allocation = grants[frame].soundings, grants[frame].allocation
                assert ap in [each.ap for each in soundings] or allocation.includes(ap)
        assert 2 - 2 * period_s < bench.sent(f"ap{ap}")[-1].time_s < 2 + period_s
    assert sorted(map(sorted, owners)) == [[1, EVERYONE], [2, EVERYONE]]
    assert log.story == [(1, 2)]


def test_an_ap_keeps_to_its_power_limit_whatever_it_is_granted():
    def louder(broadcast, peers, message):
        if isinstance(message, UplinkGrant) and (allocation := message.allocation):
            levels = allocation.levels * [64, 64, 1, 1]  # The two power factors come first.
            message = replace(message, allocation=replace(allocation, levels=levels))
        broadcast(peers, message)

    bench = Bench("ota.p_max_dbm=-30")
    tamper(bench, "broadcast", louder)
    bench.run(6)
    for is_control, least_dbm in ((True, -30.1), (False, -36)):
        bursts = [each for each in bench.sent("ap1") if bench.is_control(each) == is_control]
        assert least_dbm < max(each.power_dbm for each in bursts[1:]) < -29.9
    assert max(each.power_dbm for each in bench.sent("cpu")) < -29.9


def test_corrupted_packets_keep_no_ap_transmitting(keys):
    def corrupt(downlink, frame):
        octets = bytearray(downlink(frame))  # The modem's CRC is added afterwards, and holds.
        octets[-1 - frame % 12] ^= bench.air.time_s > 1.6
        return bytes(octets)

    bench = Bench(keys, cpu=[Life(killed_s=2.4)])
    tamper(bench, "downlink", corrupt)
    assert bench.run(1000).story[0] == (1, 2)
    assert 1.6 < bench.sent("ap1")[-1].time_s < 1.6 + 4 * bench.layout.period_s


def test_a_replayed_session_keeps_no_ap_transmitting_and_gets_none_into_a_sum(keys):
    """AP 1 has lived through the session, and AP 2 is started afresh for the replay."""
    bench = Bench(keys, cpu=[Life(killed_s=1.6)], ap2=[Life(killed_s=1.6), Life(start_s=1.7)])
    times_s = []

    def replay():
        recording = bench.sent("cpu")[:-2]  # The last beacons died in the radio's queue.
        for _ in range(3):
            bench.replay(recording)
            times_s.append(bench.air.time_s)

    assert bench.run(1000, then=replay).story == [(1, 2)]
    assert bench.sent("ap1", 1.6 + bench.layout.period_s) == []
    requests = bench.sent("ap2", 1.7)
    assert 0 < len(requests) < MOST_ATTEMPTS
    assert all(map(bench.is_control, requests))
    assert bench.sent("ap2", times_s[1]) == []


@pytest.mark.parametrize("apart", ["control.cell", pytest.param("keys", marks=pytest.mark.slow)])
def test_two_testbeds_on_one_carrier_keep_their_own_aps(apart, keys, tmp_path, caplog):
    """The first lacks an AP 2. The second has only that, and its CPU is on AP 3's radio."""
    create_keys(tmp_path / "others")
    theirs = (
        ("control.cell=9",) if apart == "control.cell" else (f"control.keys={tmp_path}/others",)
    )
    # A long, idle turnaround leaves room for both frames.
    idle = "frame.pipelined=false", "frame.turnaround_s=0.04", "control.start_wait_s=0.5"
    bench = Bench(*idle, *[keys] * (apart == "keys"), "aps.count=3", ap2=[Life(settings=theirs)])
    start_s = 12.5 * bench.layout.period_s
    other = Life(start_s=start_s, settings=theirs)
    bench.jobs[Node("ap", 3)] = partial(bench.be_cpu, Node("ap", 3), 1000, other)
    bench.run(30)
    assert [log.story for log in bench.logs] == [[(1,)], [(2,)]]
    assert [len(log.said("joined")) for log in bench.logs] == [1, 1]
    assert bench.sent("ap2", 0, start_s) == []
    assert f"ignoring the beacon of another testbed: {theirs[0].split('=')[0]}" in caplog.text
