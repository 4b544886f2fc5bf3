"""A hub and its links, with bytes for a channel: two packets in one slot are both lost."""

import itertools
from collections import defaultdict, deque
from dataclasses import replace

import pytest

from sdr.control.air.dimensions import Dimensions
from sdr.control.air.hub import AirHub
from sdr.control.air.link import AirLink
from sdr.control.air.packets import EVERYONE, PacketCodec
from sdr.control.air.random_access import MOST_ATTEMPTS
from sdr.control.messages import Farewell, Hello, Refusal, UplinkGrant

PACKETS = PacketCodec(0, b"key")
BYTES = (62, 96, 147, 199, 301)
GRANT = UplinkGrant(session=1, frame=0)


class Cell:
    def __init__(self, nodes, present=None):
        self.dimensions = Dimensions(BYTES, BYTES, 3, 15, nodes)
        self.hub = AirHub(self.dimensions, PACKETS, b"this run")
        self.links = [self.link(n) for n in range(nodes if present is None else present)]
        self.frame, self.recording, self._slots = 0, [], deque()
        self.turns, self.peers, self.got = defaultdict(list), {}, defaultdict(list)
        self.terms, self.hellos = {}, []

    def link(self, name):
        return AirLink(self.dimensions, PACKETS, str(name).encode())

    def run(self, frames):
        for _ in range(frames):
            self.recording.append(octets := self.hub.downlink(self.frame))
            sent = []
            for n, link in enumerate(self.links):
                hear(link, self.frame, octets, self.frame)
                self.got[n] += link.poll()
                if link.has_turn():
                    self.turns[n].append(self.frame)
                    link.send(Hello(ap=n, terms=self.terms))
                sent += filter(None, [link.uplink(len(BYTES) - 1)])
            self._slots.append((self.frame, sent))
            if len(self._slots) == self.dimensions.round_trip_frames:
                frame, sent = self._slots.popleft()
                self.hub.uplink(frame, sent[0] if len(sent) == 1 else None, 4 if sent else None)
            for peer, hello in self.hub.poll():
                self.peers[hello.ap] = peer
                self.hellos.append((self.frame, hello))
            self.frame += 1
        return self

    def longest_wait(self, node):
        return max(b - a for a, b in itertools.pairwise([*self.turns[node], self.frame]))


def hear(link, frame, octets, now):
    if link.follows_cpu:
        link.downlink(frame, octets, now)
    else:
        link.consider(frame, octets, now)


def play(link, packets, start, pause=1):
    """How many packets the link sends in answer to these `(frame, bytes)`."""
    sent = 0
    for n, (frame, octets) in enumerate(packets):
        hear(link, frame, octets, start + n * pause)
        sent += link.uplink(0) is not None
    return sent


@pytest.mark.parametrize("nodes", [1, 8, 32])
def test_nodes_that_start_together_all_join_in_a_time_that_grows_in_proportion(nodes):
    assert len(set(Cell(nodes).run(15 + 8 * nodes).peers.values())) == nodes


def test_a_latecomer_does_not_wait_for_nodes_that_never_come():
    cell = Cell(200, present=2).run(100)
    cell.links.append(cell.link("late"))
    assert 2 in cell.run(12).peers


def test_expected_nodes_come_first_but_starve_nobody():
    cell = Cell(8).run(100)
    cell.turns.clear()
    for _ in range(120):
        cell.hub.expect(cell.peers[0])
        cell.run(1)
    assert len(cell.turns[0]) > 3 * len(cell.turns[1])
    assert max(map(cell.longest_wait, range(8))) <= cell.dimensions.cycle_frames


def test_turn_frames_covers_messages_that_take_many_slots():
    cell = Cell(4).run(60)
    short, cell.terms = cell.hub.turn_frames, {"long": "x" * 1900}
    times = [frame for frame, hello in cell.run(150).hellos if hello.ap == 0 and hello.terms]
    assert short < max(b - a for a, b in itertools.pairwise(times)) <= cell.hub.turn_frames


def test_a_released_node_gets_its_last_message_and_joins_again_as_the_same_peer():
    cell = Cell(2).run(40)
    peer, before = cell.peers[0], cell.links[0].association
    cell.hub.send(peer, refusal := Refusal(reason="why " * 200))
    cell.hub.release(cell.peers.pop(0))
    cell.run(40)
    assert (cell.got[0], cell.got[1]) == ([refusal], [])
    assert cell.peers[0] == peer
    assert cell.links[0].association not in (None, before)


def test_a_recording_gets_a_fresh_node_no_message_and_few_requests():
    cell = Cell(2, present=1).run(30)
    for _ in range(600):
        cell.hub.broadcast([], GRANT)
        cell.run(1)
    assert len(cell.got[0]) > 500
    fresh, recording = cell.link("fresh"), list(enumerate(cell.recording))
    assert 0 < play(fresh, recording, 0) < MOST_ATTEMPTS
    for loop in range(1, 20):
        play(fresh, recording, 1000 * loop)
    assert play(fresh, recording, 10**6) == 0
    assert (fresh.poll(), fresh.association) == ([], None)


def test_an_endless_recording_gets_a_bounded_number_of_requests():
    cell, hub = Cell(1), Cell(1).hub
    frames = range(0, 100_000, 10)
    recording = ((frame, hub.downlink(frame)) for frame in frames)
    assert play(cell.links[0], recording, 0, pause=10) == MOST_ATTEMPTS


def test_a_member_takes_no_packet_twice_or_late_or_after_another_beacon():
    def fate(frames, delay, shift=0):
        cell = Cell(1).run(30)
        for frame in range(30, 40):
            cell.hub.broadcast([], GRANT)
            cell.recording.append(cell.hub.downlink(frame))
        play(cell.links[0], [(f + shift, cell.recording[f]) for f in frames], 30 + delay)
        return len(cell.links[0].poll())

    assert fate(range(30, 40), 0) == 10
    assert fate([30, 30, 30], 0) == 1
    assert fate(range(30, 40), 5) == 0
    assert fate(range(30, 40), 0, shift=1) == 0


def test_the_hub_takes_no_uplink_from_another_slot():
    cell = Cell(1).run(30)
    link, sent = cell.links[0], {}
    for frame in range(30, 34):
        link.downlink(frame, cell.hub.downlink(frame), frame)
        link.send(Farewell())
        if octets := link.uplink(0):
            sent[frame] = octets
    first, second, *_ = sent
    cell.hub.uplink(second, sent[first], 0)
    assert cell.hub.poll() == []
    cell.hub.uplink(first, sent[first], 0)
    assert cell.hub.poll() == [(cell.peers[0], Farewell())]


def test_nodes_of_different_versions_refuse_each_other(caplog):
    cell = Cell(1)
    hub, link = cell.hub, cell.links[0]
    for frame in range(8):
        down = PACKETS.unpack_downlink(hub.downlink(frame))
        assert down.owner == EVERYONE
        hear(link, frame, PACKETS.pack_downlink(replace(down, version=200)), frame)
        if octets := link.uplink(0):
            up = replace(PACKETS.unpack_uplink(octets, down.run), version=201)
            hub.uplink(frame, PACKETS.pack_uplink(up, down.run), 0)
    assert "the CPU has control protocol 200" in link.poll()[0].reason
    assert "refused a node with control protocol 201" in caplog.text


def test_traffic_counts_whole_packets_and_a_broadcast_once():
    cell = Cell(3, present=0)
    cell.hub.broadcast([b"a", b"b", b"c"], GRANT)
    assert cell.run(4).hub.traffic.control_bits == 8 * len(b"".join(cell.recording))
    assert len(cell.recording[3]) == 28 < len(cell.recording[0])
