"""Where a user's program leaves an array for its AP, which runs in another thread."""

import secrets
import threading
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from dsp.arrays import Complex
from sdr.control.messages import Offer, RoundResult
from sdr.payloads.vectors.partition import Partition


@dataclass
class Parcel:
    """One round's array, cut into parts."""

    offer: Offer
    partition: Partition
    parts: Complex
    result: RoundResult | None = None
    answered: threading.Event = field(default_factory=threading.Event)

    @staticmethod
    def of(array: NDArray[Any], is_complex: bool, round_: int, room: int) -> "Parcel":
        partition = Partition(array.shape, is_complex, room)
        parts, levels = partition.cut(array)
        # The top bit is always set, so that the message's length never depends on chance.
        id_ = 2**31 + secrets.randbits(31)
        return Parcel(Offer(id_, round_, array.shape, is_complex, levels), partition, parts)

    def holds_the_same(self, other: "Parcel") -> bool:
        same_offer = replace(other.offer, id=self.offer.id) == self.offer
        return same_offer and np.array_equal(other.parts, self.parts)


class Outbox:
    def __init__(self) -> None:
        self.parcel: Parcel | None = None
        self.contact_s = time.monotonic()
        """When the AP last followed a CPU's beacon, by the host's clock."""

    def take(self, result: RoundResult) -> None:
        if (parcel := self.parcel) and parcel.offer.id == result.offer:
            parcel.result, self.parcel = result, None
            parcel.answered.set()
