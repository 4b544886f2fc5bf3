"""What the server's threads and the sample clock share: the chips and the kernel's buffers."""

import errno
import threading
from collections import deque
from dataclasses import dataclass, field

from sim_backend.pluto.attributes import ADC, DAC, PHY, Key, at_power_up, describe
from sim_backend.pluto.cores import Cores
from sim_backend.pluto.transceiver import Transceiver


@dataclass(eq=False)
class Buffer:
    samples: int
    channels: list[int]
    capacity: int
    cyclic: bool = False
    blocks: deque[bytes] = field(default_factory=deque)
    """Received blocks that are not yet read, or transmit blocks that have not started to play."""
    playing_until: deque[int] = field(default_factory=deque)
    """The tick at which each block that has been begun is free again."""
    lent: bool = False
    """IIOD keeps the block that was last read until it is asked for the next."""
    awaited: bool = False
    """A client is blocked on this buffer."""

    @property
    def block_bytes(self) -> int:
        return 4 * self.samples * len(self.channels)

    @property
    def full(self) -> bool:
        return len(self.blocks) + len(self.playing_until) + self.lent >= self.capacity


class Board:
    def __init__(self, channels: int, serial: str, firmware: str) -> None:
        self.changed = threading.Condition()
        """The lock that guards all the other attributes."""
        self.channels, self._values = channels, at_power_up(channels)
        self.description = describe(self._values, serial, firmware)
        self.chip = Transceiver(self._values, channels)
        self.cores = Cores(self._values, channels, self.chip, firmware)
        self.buffers: dict[str, Buffer] = {}
        self.capacities = {ADC: 4, DAC: 4}
        self.stalled_until: dict[str, int] = {}
        """For each stalled core, the tick until which the host's next request is delayed."""
        self.held: set[str] = set()
        """The cores that have such a delayed request pending."""
        self.draining = False
        """Set at shutdown so that no client blocks: reads give zeros, and writes are dropped."""
        self.unplugged = False

    def read(self, key: Key) -> str:
        if key not in self._values:
            raise OSError(errno.ENOENT, "no such attribute")
        if key.name == "data_available":
            buffer = self.buffers.get(key.device)
            return str(len(buffer.blocks) * buffer.block_bytes if buffer else 0)
        return (self.chip if key.device == PHY else self.cores).read(key)

    def write(self, key: Key, text: str) -> None:
        self.read(key)
        if key.name.endswith(("_available", "_rates")):
            raise OSError(errno.EACCES, "read only")
        (self.chip if key.device == PHY else self.cores).write(key, text)

    def replace_buffer(self, core: str, buffer: Buffer | None) -> None:
        """Replace or remove a core's buffer, discarding the blocks that the old one held."""
        if buffer:
            self.buffers[core] = buffer
        else:
            del self.buffers[core]
        if core == DAC:
            self.cores.stream(buffer.channels if buffer else [])
        self.changed.notify_all()

    def serves(self, core: str) -> bool:
        """Whether a client that waits on this core's open buffer may go on."""
        buffer = self.buffers[core]
        return self.draining or (bool(buffer.blocks) if core == ADC else not buffer.full)

    def settled(self) -> bool:
        """Whether the host has done all it can with its buffers, until more time passes."""
        return all(
            core in self.stalled_until
            if core in self.held
            else buffer.cyclic or (buffer.awaited and not self.serves(core))
            for core, buffer in self.buffers.items()
        )
