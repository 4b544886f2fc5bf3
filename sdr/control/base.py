"""The two ends of the control channel. No call blocks, and delivery is not promised."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass

from sdr.control.messages import GroundTruth, ToAp, ToCpu

Peer = bytes
"""Tells one run of a node's program from any other, whatever id it claims."""


@dataclass
class Traffic:
    """What has crossed a control channel, in both directions."""

    control_bits: int = 0
    scoring_bits: int = 0
    """Of the copies that are sent only so that a frame can be scored."""

    def count(self, message: ToAp | ToCpu, octets: int) -> None:
        if isinstance(message, GroundTruth):
            self.scoring_bits += 8 * octets
        else:
            self.control_bits += 8 * octets


class Hub(ABC):
    """The CPU's end."""

    def __init__(self) -> None:
        self.traffic = Traffic()

    @abstractmethod
    def send(self, peer: Peer, message: ToAp) -> None: ...

    @abstractmethod
    def poll(self) -> list[tuple[Peer, ToCpu]]:
        """All that has arrived since the last call."""

    def broadcast(self, peers: Collection[Peer], message: ToAp) -> None:
        """Others than these peers may get it too."""
        for peer in peers:
            self.send(peer, message)

    @property
    def turn_frames(self) -> int:
        """The most frames for which a node that has something to say now waits for its turn."""
        return 0

    def expect(self, peer: Peer) -> None:
        """The CPU waits for this node's next message, so it should have a turn soon."""

    def release(self, peer: Peer) -> None:
        """The CPU has given up on this node, which has to ask to join again."""


class Link(ABC):
    """An AP's or a live user's end."""

    @abstractmethod
    def send(self, message: ToCpu) -> None: ...

    @abstractmethod
    def poll(self) -> list[ToAp]:
        """All that has arrived since the last call."""

    def has_turn(self) -> bool | None:
        """Whether a message sent now leaves at once. None on a link where nodes take no turns."""
        return None
