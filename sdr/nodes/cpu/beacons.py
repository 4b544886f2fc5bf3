"""Which of the CPU's beacons are due, and sending them."""

from sdr.control.air.hub import AirHub
from sdr.nodes.air_control import HubModem
from sdr.nodes.cpu.context import CpuContext
from sdr.phy.lead_in import transmit_settled
from sdr.radio import Radio


class Beacons:
    def __init__(self, cpu: CpuContext, radio: Radio) -> None:
        self._cpu, self._layout, self._radio = cpu, cpu.layout, radio
        self.modem = HubModem(cpu.layout, radio, cpu.hub) if isinstance(cpu.hub, AirHub) else None
        self._latency_ticks = round(cpu.testbed.control.latency_s * cpu.layout.sample_rate_hz)
        self.next_frame = 0

    def start(self) -> None:
        """Let frame 0 begin soon."""
        self._radio.prepare_to_transmit()
        self._cpu.origin = self._radio.now() + self._lead_ticks + self._layout.period // 2

    def take_due(self) -> range:
        """The frames whose beacon would be late if it waited for the next call."""
        period, earliest = self._layout.period, self._earliest_ticks()
        first = max(self.next_frame, -(-earliest // period))
        self.next_frame = max(first, (earliest + period + self._latency_ticks) // period + 1)
        return range(first, self.next_frame)

    def first_in_time(self) -> int:
        """The first frame that is still free, and for which there is time to spare."""
        earliest = self._earliest_ticks() + self._latency_ticks
        return max(self.next_frame, -(-earliest // self._layout.period))

    @property
    def due_ticks(self) -> int:
        """When the next beacon is due."""
        period = self._layout.period
        early = self._lead_ticks + self._latency_ticks
        return self._cpu.origin + self.next_frame * period - early

    def send(self, session: int, frame: int, power: float) -> int:
        """Returns the tick at which it ends."""
        layout = self._layout
        burst = layout.beacon.build(session, frame, power)
        if self.modem:
            burst = self.modem.append_control(burst, frame, power)
        start = self._cpu.origin + frame * layout.period
        transmit_settled(self._radio, burst, start, layout.lead_in)
        return start + burst.shape[1]

    @property
    def _lead_ticks(self) -> int:
        """How long before its start a beacon must be queued."""
        return self._radio.capabilities.lead_ticks + self._layout.lead_in

    def _earliest_ticks(self) -> int:
        return self._radio.now() + self._lead_ticks - self._cpu.origin
