import os
from pathlib import Path

import numpy as np
import pytest

from dsp.coding import CodewordLayout, LdpcCode
from sdr.config import load_config
from sdr.errors import InputError
from sdr.payloads.cellfree.codewords import codeword_layout
from sdr.payloads.cellfree.file_transfer.outgoing import OutgoingFile, read_outgoing
from sdr.payloads.cellfree.file_transfer.packets import MOST_BYTES, Framing
from sdr.payloads.cellfree.file_transfer.reassembly import Reassembler
from sdr.payloads.cellfree.file_transfer.saving import describe, save_files
from sdr.payloads.cellfree.user_data import UserData

LIVE = ["access.source=live", "access.code_rate=1/2"]
LAYOUT = CodewordLayout(LdpcCode.wifi(1944, "1/2"), 61, 16, 2)
"""One codeword: 121 bytes, 111 of them payload, so a head of two packets."""


def deliver(inbox, name, content, lost=(), user=1, spoil=lambda stream: stream):
    framing = Framing(LAYOUT, user)
    stream = framing.stream(name, content)
    for index in range(framing.packets_for(len(content))):
        bits = np.zeros((2, 1, 972), np.uint8)
        if index not in lost:
            packet = framing.packet(spoil(stream), framing.transfer_of(stream), index, 0)
            bits[user - 1, 0, : len(packet)] = packet
        inbox.take(index, index, bits)
    return inbox


@pytest.mark.parametrize(
    ("length", "rate", "size", "loss"),
    [
        (648, "1/2", 0, 0.5),
        (1944, "1/2", 111, 0.3),
        (1296, "5/6", 9001, 0.1),
        (648, "2/3", 30000, 0.7),
    ],
)
def test_a_file_survives_lost_packets_and_late_or_lost_acknowledgements(length, rate, size, loss):
    settings = [f"access.code_rate={rate}", f"access.code_length={length}", "access.users=1"]
    testbed, rng = load_config("sim-b210", [*LIVE, *settings]), np.random.default_rng(size)
    content, layout = rng.bytes(size), codeword_layout(testbed.access, 400)
    user, inbox = (
        UserData(testbed, 1, 400, OutgoingFile("a.bin", content)),
        Reassembler(layout, 1),
    )
    packets = Framing(layout, 1).packets_for(size)
    # Twice what the losses force, and some round trips for the last few packets.
    for slot in range(1, round(2 * packets / layout.codewords / (1 - loss)) + 120):
        bits = user.draw(slot, with_packets=True)[1].copy()
        bits[rng.random(len(bits)) < loss, rng.integers(300)] ^= 1
        inbox.take(slot, slot, bits[None])
        if (news := inbox.acknowledgements(slot - 3)) and rng.random() < 0.7:
            user.take(news[1])
        if user.delivered:
            break
    (file,) = inbox.files
    assert user.delivered
    assert (file.is_whole(), file.content(), file.head.name) == (True, content, "a.bin")


def test_any_flipped_bit_another_users_packet_and_silence_are_rejected():
    framing = Framing(LAYOUT, 1)
    packet = framing.packet(framing.stream("a", b"abc"), 7, 2, 0)
    assert framing.read_packets(packet[None]) == [(7, 2, b"abc".ljust(111, b"\0"))]
    assert framing.read_packets(packet ^ np.eye(len(packet), dtype=np.uint8)) == []
    assert Framing(LAYOUT, 2).read_packets(packet[None]) == []
    assert framing.read_packets(0 * packet[None]) == []


def test_a_file_of_zeros_looks_random_on_the_air():
    framing = Framing(LAYOUT, 1)
    assert 0.44 < framing.packet(framing.stream("a", bytes(999)), 0, 5, 0).mean() < 0.56


def test_missing_packets_are_named_and_left_as_zeros(tmp_path):
    content = b"x" * 1110
    inbox = deliver(Reassembler(LAYOUT, 2), "a.txt", content, lost={3, 5, 6, 11})
    save_files(tmp_path, inbox.files)
    assert describe(inbox.files[0]) == (
        "User 1 sent a.txt (1,110 bytes), but 4 of 12 packets are missing (3, 5 to 6, 11); "
        "it is in received/ue1-a.txt.partial"
    )
    parts = [b"\0" if index in (3, 5, 6) else b"x" for index in range(2, 11)]
    saved = (tmp_path / "received/ue1-a.txt.partial").read_bytes()
    assert saved == b"".join(part * 111 for part in parts)


def test_a_file_without_its_head_or_with_a_wrong_checksum_is_never_called_whole(tmp_path):
    inbox = deliver(Reassembler(LAYOUT, 2), "a", b"x" * 500, lost={0})
    deliver(inbox, "b", b"x" * 500, spoil=lambda stream: stream.replace(b"xxxx", b"xxxy", 1))
    save_files(tmp_path, inbox.files)
    assert "1 of at least 7 packets are missing (0)" in describe(inbox.files[0])
    assert "fails its checksum" in describe(inbox.files[1])
    names = {path.name for path in (tmp_path / "received").iterdir()}
    assert names == {"ue1-b.partial", "ue1-unnamed.partial"}


def test_an_acknowledgement_never_claims_a_missing_packet():
    lost = set(range(1, 700, 2))
    news = deliver(Reassembler(LAYOUT, 2), "a", bytes(111 * 700), lost).acknowledgements(10**6)[1]
    assert set(range(news.reach)) - set(news.missing) == set(range(0, news.reach, 2))
    assert news.reach > 500


def test_names_from_the_air_stay_in_the_folder_and_apart(tmp_path):
    names = ["../../up", "/etc/x", "..", "", "a\\b", "a/b", "A_B", "a\0b\n", "é" * 300 + ".txt"]
    inbox, run = Reassembler(LAYOUT, 2), tmp_path / "deep" / "run"
    for number, name in enumerate(names):
        deliver(inbox, name, bytes([number]), user=2)
    run.mkdir(parents=True)
    save_files(run, inbox.files)
    written = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent for path in written} == {run / "received"}
    assert len({path.name.lower() for path in written}) == len(names)
    assert [(run / file.path).read_bytes()[0] for file in inbox.files] == list(range(len(names)))
    assert inbox.files[-1].path.endswith("éé.txt")


def test_what_cannot_be_sent_is_refused_with_the_remedy(tmp_path):
    (huge := tmp_path / "huge").touch()
    os.truncate(huge, MOST_BYTES + 1)
    for settings, path, message in [
        ([], Path(__file__), "--set access.source=live"),
        (LIVE[:1], Path(__file__), "--set access.code_rate=1/2"),
        (LIVE, tmp_path / "absent", "absent: No such file"),
        (LIVE, tmp_path, "is not a plain file"),
        (LIVE, huge, "limit of 64 MiB"),
    ]:
        with pytest.raises(InputError, match=message):
            read_outgoing(load_config("sim-b210", settings), path)
