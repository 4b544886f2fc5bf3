"""Seeded properties of the packet decoder, and of fragments."""

import contextlib
import hmac
import random

import pytest

from sdr.control.air.fragments import Outbox, Reassembler
from sdr.control.air.packets import (
    Downlink,
    Kind,
    PacketCodec,
    Record,
    RejectedError,
    Uplink,
    air_key,
)
from sdr.control.zmq.keys import create_keys

KEY, RUN = bytes(range(32)), b"this run"


def some_packets(rng):
    records = tuple(
        Record(rng.getrandbits(16), rng.choice(list(Kind)), rng.getrandbits(8), rng.randbytes(size))
        for size in rng.choices(range(30), k=rng.randrange(4))
    )
    fields = rng.getrandbits(32), rng.getrandbits(16), rng.getrandbits(16), records
    return Downlink(rng.getrandbits(8), RUN, *fields), Uplink(rng.getrandbits(8), *fields)


def both_ways(codec, rng):
    """Each packet, its bytes, and its decoder."""
    down, up = some_packets(rng)
    yield down, codec.pack_downlink(down), codec.unpack_downlink
    yield up, codec.pack_uplink(up, RUN), lambda octets: codec.unpack_uplink(octets, RUN)


@pytest.mark.parametrize("seed", range(10))
def test_with_keys_any_cut_or_flipped_bit_is_rejected(seed):
    for packet, octets, unpack in both_ways(PacketCodec(7, KEY), random.Random(seed)):
        assert unpack(octets) == packet
        number = int.from_bytes(octets)
        flipped = [(number ^ 1 << bit).to_bytes(len(octets)) for bit in range(8 * len(octets))]
        for broken in (*flipped, *(octets[:end] for end in range(len(octets))), octets + b"\0"):
            with pytest.raises(RejectedError):
                unpack(broken)


@pytest.mark.parametrize("seed", range(10))
def test_without_keys_a_cut_packet_gives_no_part_of_a_record_and_noise_no_other_error(seed):
    rng = random.Random(seed)
    for packet, octets, unpack in both_ways(PacketCodec(7, None), rng):
        assert unpack(octets) == packet
        for end in range(len(octets)):
            with contextlib.suppress(RejectedError):
                records = unpack(octets[:end]).records
                assert records == packet.records[: len(records)] != packet.records
            with contextlib.suppress(RejectedError):
                unpack(octets[:end] + rng.randbytes(rng.randrange(60)))


def test_the_tag_is_a_truncated_hmac_that_binds_an_uplink_to_its_run():
    codec, (down, up) = PacketCodec(0, KEY), some_packets(random.Random(0))
    octets = codec.pack_downlink(down)
    assert octets[-8:] == hmac.new(KEY, octets[:-8], "sha256").digest()[:8]
    with pytest.raises(RejectedError):
        codec.unpack_uplink(codec.pack_uplink(up, b"last run"), RUN)
    with pytest.raises(RejectedError, match="wrong way"):
        codec.unpack_uplink(octets, b"")


@pytest.mark.parametrize(
    ("theirs", "ours", "named"),
    [
        ((1, KEY), (2, KEY), "control.cell is 1 there, but 2 here"),
        ((0, KEY), (0, KEY[::-1]), "control.keys"),
        ((0, None), (0, KEY), "control.keys"),
        ((0, KEY), (0, None), "control.keys"),
    ],
)
def test_another_testbeds_packet_names_the_key_that_differs(theirs, ours, named):
    octets = PacketCodec(*theirs).pack_downlink(some_packets(random.Random(0))[0])
    with pytest.raises(RejectedError, match=named):
        PacketCodec(*ours).unpack_downlink(octets)


def test_the_key_needs_only_the_files_that_an_ap_has(tmp_path):
    create_keys(tmp_path / "ours")
    create_keys(tmp_path / "theirs")
    key = air_key(tmp_path / "ours")
    for name in ("server.secret", "node.public"):
        (tmp_path / "ours" / name).unlink()
    assert key == air_key(tmp_path / "ours") != air_key(tmp_path / "theirs")


@pytest.mark.parametrize("lost", [0, 0.1])
def test_fragments_give_whole_messages_or_none(lost):
    rng, outbox, reassembler, arrived = random.Random(1), Outbox(200), Reassembler(), []
    messages = [rng.randbytes(rng.randrange(2, 400)) for _ in range(200)]
    for topic, message in enumerate(messages):
        outbox.put(1, topic, message)
    while outbox.backlog:
        records = outbox.take(room := rng.randrange(150))
        assert sum(record.size for record in records) <= room
        if rng.random() >= lost:
            arrived += filter(None, map(reassembler.add, records))
    assert arrived == [message for message in messages if message in arrived]
    assert 100 < len(arrived) < 200 if lost else len(arrived) == 200


def test_a_queue_is_bounded_and_keeps_the_latest_of_each_topic():
    outbox = Outbox(2)
    for topic, message in (("a", b"old"), ("b", b"second"), ("c", b"too many"), ("a", b"new")):
        outbox.put(1, topic, message)
    assert [record.data for record in outbox.take(1000)] == [b"new", b"second"]
    assert outbox.backlog == 0
