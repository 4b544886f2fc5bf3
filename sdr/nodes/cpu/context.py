"""What every part of the CPU is given."""

from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.control.dispatcher import Dispatcher
from sdr.control.messages import Reconfiguration
from sdr.nodes.cpu.event_log import EventLog
from sdr.nodes.cpu.wait import Wait
from sdr.nodes.pacing import quiet_frames
from sdr.payloads.base import Payload


class CpuContext:
    """A part sends through the `hub`, and asks the `dispatcher` for the messages that it needs."""

    def __init__(
        self, testbed: Testbed, payload: Payload, hub: Hub, reconfiguration: Reconfiguration
    ) -> None:
        self.testbed, self.payload, self.layout = testbed, payload, payload.layout
        self.hub, self.dispatcher, self.events = hub, Dispatcher(hub), EventLog()
        self.wait = Wait(testbed.control.start_wait_s, self.events)
        self.payload_terms = payload.terms()  # They may read files, which no frame has time for.
        self.reconfiguration = reconfiguration
        """What a node has to follow before it may join."""
        self.origin = 0
        """The radio's tick at which frame 0 begins."""

    @property
    def turn_frames(self) -> int:
        """The most frames between two statuses of a sound node."""
        return max(quiet_frames(self.testbed.aps.count), self.hub.turn_frames)

    @property
    def answer_frames(self) -> int:
        """The most frames until a node's answer to a message is back."""
        return 3 + 2 * self.layout.control_frames + 2 * self.hub.turn_frames

    def time_s(self, ticks: int) -> float:
        return (ticks - self.origin) / self.layout.sample_rate_hz
