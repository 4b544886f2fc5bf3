"""Who gets each frame's control slot. No step depends on the number of nodes."""

from collections import OrderedDict

from sdr.control.air.dimensions import Dimensions
from sdr.control.air.packets import EVERYONE

# Frames between invitations: while nodes contend, while one is absent, and otherwise.
_CONTENDED, _ABSENT, _COMPLETE = 1, 3, 12
# These balance where 0.7 nodes answer an invitation. Slotted ALOHA then carries nearly its most,
# and a node loses only every other attempt.
_AFTER_COLLISION, _AFTER_SILENCE, _LOAD = 2.0, 0.8, 0.7


class Poller:
    """A round robin with a deadline. Slots that it can spare go to invitations and urgent nodes."""

    def __init__(self, dimensions: Dimensions) -> None:
        self._cycle, self._absent = dimensions.cycle_frames, dimensions.nodes
        self._polled: OrderedDict[int, int] = OrderedDict()
        """The slot of each address's last poll, oldest first."""
        self._urgent: OrderedDict[int, int] = OrderedDict()
        """How many polls each address should have soon."""
        self._slot, self._invited = 0, -_COMPLETE
        self._window = float(dimensions.nodes)  # They may all have been waiting for the CPU.

    @property
    def window(self) -> int:
        """One in this many of the nodes that want to join should answer an invitation."""
        return round(self._window)

    @property
    def urgent(self) -> int:
        """How many nodes share the spare slots."""
        return len(self._urgent)

    def add(self, address: int) -> None:
        self._polled[address] = self._slot
        self._polled.move_to_end(address)

    def remove(self, address: int) -> None:
        self._polled.pop(address, None)
        self._urgent.pop(address, None)

    def hurry(self, address: int, polls: int = 1) -> None:
        if polls > 0 and address in self._polled:
            self._urgent[address] = max(polls, self._urgent.get(address, 0))

    def note_invitation(self, *, answered: bool, decoded: bool) -> None:
        if not answered:
            self._window = max(self._window * _AFTER_SILENCE, 1.0)
        elif not decoded:
            self._window = min(self._window * _AFTER_COLLISION, (self._absent + 1) / _LOAD)

    def next_owner(self, absent: int) -> int:
        """An address, or `EVERYONE`."""
        self._slot, self._absent = self._slot + 1, absent
        oldest, polled = next(iter(self._polled.items()), (EVERYONE, self._slot))
        gap = _CONTENDED if self.window > 1 else _ABSENT if absent else _COMPLETE
        if self._slot - polled >= self._cycle:
            owner = oldest
        elif self._slot - self._invited >= (max(gap, 2) if self._urgent else gap):
            owner = EVERYONE
        else:
            owner = next(iter(self._urgent), oldest)
        if owner == EVERYONE:
            self._invited = self._slot
            return owner
        self.add(owner)
        if (polls := self._urgent.pop(owner, 0)) > 1:
            self._urgent[owner] = polls - 1
        return owner
