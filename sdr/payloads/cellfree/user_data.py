"""What a user sends in each slot: the packets of a file that the CPU lacks, or random bits."""

import logging
from itertools import chain, islice

import numpy as np

from dsp.arrays import Integer
from dsp.modulation import qam
from sdr.config import Testbed
from sdr.control.messages import Acknowledgement
from sdr.payloads.cellfree.codewords import codeword_layout
from sdr.payloads.cellfree.file_transfer.outgoing import OutgoingFile
from sdr.payloads.cellfree.file_transfer.packets import Framing

_log = logging.getLogger(__name__)

_BITS = 104  # keeps this random stream apart from the emulated source's


class UserData:
    def __init__(
        self, testbed: Testbed, user: int, blocks: int, outgoing: OutgoingFile | None
    ) -> None:
        access = testbed.access
        self._user, self._seed, self._outgoing = user, testbed.seed, outgoing
        self._shape, self._constellation = (blocks, access.symbols_per_block), qam(access.order)
        self._codewords = codeword_layout(access, blocks)
        self._count = 0
        if outgoing:
            assert self._codewords, "`read_outgoing` refuses an uncoded link"
            self._framing = framing = Framing(self._codewords, user)
            self._stream = framing.stream(outgoing.name, outgoing.content)
            self._transfer = framing.transfer_of(self._stream)
            self._count = len(self._stream) // framing.payload_bytes
            frames = -(-self._count // self._codewords.codewords)
            _log.info("%s is %d packets, or %d frames' worth", outgoing.name, self._count, frames)
        self.start_afresh()

    @property
    def delivered(self) -> bool:
        known = self._known
        return self._outgoing is not None and known.reach >= self._count and not known.missing

    def progress(self) -> str:
        assert self._outgoing
        known = self._known
        held = known.reach - len(known.missing)
        return f"{held} of the {self._count} packets of {self._outgoing.name}"

    def start_afresh(self) -> None:
        """A CPU may have nothing of the file, and count its slots anew."""
        self._known = Acknowledgement(0, 0, 0, ())
        self._in_flight: dict[int, int] = {}
        """The slot of each packet whose fate is not yet known."""

    def take(self, ack: Acknowledgement) -> None:
        if not self._outgoing or ack.slot <= self._known.slot:
            return
        before = self.delivered
        ours = ack.transfer == self._transfer
        self._known = ack if ours else Acknowledgement(ack.slot, 0, 0, ())
        self._in_flight = {key: slot for key, slot in self._in_flight.items() if slot > ack.slot}
        if self.delivered and not before:
            _log.info("the CPU has all of %s", self._outgoing.name)

    def draw(self, slot: int, with_packets: bool) -> tuple[Integer, Integer]:
        """Labels `[blocks, T]`, and information bits, of which an uncoded link has none."""
        rng = np.random.Generator(np.random.SFC64([_BITS, self._user, slot, self._seed]))
        layout = self._codewords
        if layout is None:
            labels = rng.integers(self._constellation.order, size=self._shape, dtype=np.uint8)
            return labels, np.zeros(0, np.uint8)
        bits = rng.integers(
            2, size=(layout.codewords, layout.code.information_bits), dtype=np.uint8
        )
        if with_packets and self._outgoing:
            owed = chain(self._known.missing, range(self._known.reach, self._count))
            due = (index for index in owed if index < self._count and index not in self._in_flight)
            for place, index in enumerate(list(islice(due, layout.codewords))):
                packet = self._framing.packet(self._stream, self._transfer, index, place)
                bits[place, : len(packet)] = packet
                self._in_flight[index] = slot
        return self._constellation.labels(layout.encode(bits[None]))[:, 0], bits
