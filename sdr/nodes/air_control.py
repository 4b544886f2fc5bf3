"""Control by air: carrying the packets of a hub or a link on a node's radio."""

import math

import numpy as np

from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.control.air.dimensions import Dimensions
from sdr.control.air.hub import AirHub
from sdr.control.air.link import AirLink
from sdr.errors import InputError
from sdr.host.spare_time import resting
from sdr.identity import Node
from sdr.phy.layout import Layout, power_budget
from sdr.phy.lead_in import transmit_settled
from sdr.phy.sounding import EARLY_SAMPLES
from sdr.phy.synchronizer import BeaconSynchronizer
from sdr.phy.transport_block import Received
from sdr.radio import BurstReport, Outcome, Radio

_LOST_S, _LOST_FRAMES = 0.3, 8
_LEAST_BYTES = 48  # a request to join, with its tag, and a little more


def dimensions_of(testbed: Testbed, layout: Layout) -> Dimensions | None:
    """None if control goes by network."""
    if (control := layout.control) is None:
        return None
    for name, block in (("downlink", control.downlink), ("uplink", control.uplink)):
        if block.capacities[1] < _LEAST_BYTES:
            raise InputError(
                f"control.{name}_symbols leaves room for {max(block.capacities[1], 0)} bytes, and "
                f"a packet needs {_LEAST_BYTES}; raise it, or set it to null"
            )
    return Dimensions(
        control.downlink.capacities,
        control.uplink.capacities,
        round_trip_frames=layout.access_frames + layout.control_frames + 1,
        lost_frames=max(_LOST_FRAMES, math.ceil(_LOST_S / layout.period_s)),
        nodes=testbed.aps.count + len(testbed.live_users),
    )


class HubModem:
    """The CPU's side."""

    def __init__(self, layout: Layout, radio: Radio, hub: AirHub) -> None:
        assert layout.control
        self._layout, self._control, self._radio, self.hub = layout, layout.control, radio, hub
        self._unread: list[int] = []
        self._control.warm_up()

    def append_control(self, beacon: Complex, frame: int, power: float) -> Complex:
        """The CPU's whole burst for this frame."""
        self._unread.append(frame)
        symbols = self._control.build_downlink(self.hub.downlink(frame), power)
        return np.concatenate([beacon, symbols], axis=1)

    def read_slots(self, origin: int, until_ticks: int) -> None:
        """Wait for each slot that ends by then, and hand the hub what it held."""
        layout, samples = self._layout, self._control.slot_samples
        while self._unread:
            start = origin + self._unread[0] * layout.period + layout.control_slot_start
            if start + samples > until_ticks:
                return
            with resting():
                capture = self._radio.receive(start, samples)
            whole = capture.outcome == Outcome.OK
            received = self._control.read_uplink(capture.samples) if whole else None
            heard = (received.packet, received.best_mcs) if received else (None, None)
            self.hub.uplink(self._unread.pop(0), *heard)


class LinkModem:
    """An AP's or a live user's side."""

    def __init__(
        self, testbed: Testbed, node: Node, layout: Layout, radio: Radio, link: AirLink
    ) -> None:
        assert layout.control
        self._testbed, self._layout, self._control = testbed, layout, layout.control
        self._radio, self.link = radio, link
        self.synchronizer = BeaconSynchronizer(testbed, node, layout, radio, self._vet)
        self._frame: int | None = None
        self._best_mcs = self._bursts = 0
        self._queued: set[int] = set()
        self.busy_ticks = radio.now()
        """When the last burst that it has queued ends."""
        self._control.warm_up()

    def listen(self, frame: int | None) -> None:
        """Call after each `hear`, once that beacon's answer is queued."""
        self._frame, received = frame, self.synchronizer.read_control()
        if received:
            self._best_mcs = received.best_mcs
        self.link.downlink(frame, received.packet if received else None, self._now_frames())
        if not self.link.follows_cpu:
            self.synchronizer.lock = None

    def speak(self) -> None:
        """Queue a burst for the control slot, if those symbols gave it to this node."""
        layout, radio, lock = self._layout, self._radio, self.synchronizer.lock
        if lock is None or self._frame is None or not (packet := self.link.uplink(self._best_mcs)):
            return
        ticks, offsets = lock.predict(self._frame, layout.control_slot_start + EARLY_SAMPLES)
        # The antennas take turns, so that no node sits in a null for good.
        antennas, power = radio.capabilities.antennas, power_budget(self._testbed, radio.settings)
        self._bursts += 1
        burst = self._control.build_uplink(
            packet, antennas, self._bursts % antennas, power, offsets
        )
        self._queued.add(transmit_settled(radio, burst, ticks, layout.lead_in))
        self.busy_ticks = ticks + burst.shape[1]

    def others(self, reports: list[BurstReport]) -> list[BurstReport]:
        """Those reports that are not on control bursts."""
        others = [report for report in reports if report.start_ticks not in self._queued]
        self._queued -= {report.start_ticks for report in reports}
        return others

    def _vet(self, frame: int, received: Received | None) -> bool:
        return self.link.consider(frame, received.packet if received else None, self._now_frames())

    def _now_frames(self) -> float:
        return self.synchronizer.heard_ticks / self._layout.period
