"""What medium access needs to know of the frame."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Dimensions:
    downlink_bytes: tuple[int, ...]
    """The longest packet for each MCS, from the most robust one."""
    uplink_bytes: tuple[int, ...]
    round_trip_frames: int
    """From the packet that assigns a slot to the first one that can answer what came in it."""
    lost_frames: int
    """A node that has not heard the CPU for this long has to join again."""
    nodes: int
    """APs and live users."""

    @property
    def cycle_frames(self) -> int:
        """Every node is polled at least this often. The spare slots go to those in a hurry."""
        return self.nodes + max(4, math.ceil(self.nodes / 2))
