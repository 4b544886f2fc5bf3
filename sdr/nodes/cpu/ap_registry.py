"""Which APs there are, and what the CPU knows of each."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dsp.arrays import Complex, Real
from dsp.outliers import UsualLevel
from sdr.control.base import Peer
from sdr.control.messages import (
    NO_OFFER,
    Alignment,
    DownlinkReport,
    Hello,
    MeasurementReport,
    Offer,
    PrecoderReport,
    Resend,
    Status,
)
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.power_reports import PowerReportTable
from sdr.nodes.cpu.registry import Member, Registry
from sdr.nodes.cpu.sent_trims import SentTrims
from sdr.nodes.cpu.trims import ProbeReading, TrimLoop
from sdr.nodes.precoder import Ratios
from sdr.payloads.formats import fits, padded
from sdr.phy.sounding import Sounding

_PROBES_AVERAGED = 4


@dataclass
class Coherence:
    """The calibration and trims that keep an AP in phase with the rest, until it loses its lock."""

    alignment: Alignment
    ratios: Ratios
    trims: TrimLoop
    sent: SentTrims
    since_s: float
    aligned_frame: float = -math.inf
    """When the alignment was last sent."""
    cost: Real | None = None
    """The share of its budget that unit power on each stream takes, once it has reported that."""
    need: float = 0.0
    """As in its `PrecoderReport`."""
    combiner: int = 0
    """The id of the newest combiner, for which its image is trimmed."""
    probed_s: float = -math.inf
    reading: ProbeReading | None = None
    errors: deque[float] = field(default_factory=lambda: deque(maxlen=_PROBES_AVERAGED))
    """In its last few probes, relative to their power."""
    first_probes: list[ProbeReading] = field(default_factory=list)
    """Later ones are judged against these."""
    probe_noise: UsualLevel = field(default_factory=lambda: UsualLevel(1.0))
    """Against that of a typical radio."""
    strikes: int = 0
    too_costly: bool = False
    affordable_frames: int = 0
    """In a row, in which the power that it needs has been within bounds."""


@dataclass
class Record:
    """How an AP has kept to its grants. `reliability.py` acts on it."""

    doubt: float = 0.0
    lapse_s: float = -math.inf
    """When the last lapse was counted."""
    absent: bool = False
    """From the last sum that it was granted."""
    costly: bool = False
    """A sum has been lost since it was last in one."""
    mute: bool = False
    """It says that it sent in a sum from which it was absent."""
    jammed_s: float = -math.inf
    """When it last reported interference in a beacon."""
    missed_s: float = -math.inf
    """It is granted no more unless it has been heard since then."""
    benched_until_s: float = 0.0
    benchings: int = 0
    """Since there was last no doubt about it."""
    punctual: int = 0
    """Sums in a row on whose batches it had reported."""
    stalled: bool = False


@dataclass(eq=False)
class ApContext(Member):
    serial: int = 0
    """Of its latest status."""
    in_step: bool = False
    """No status has been lost since a whole one."""
    budget: float = 1.0
    measurement: MeasurementReport | None = None
    """None until its lock has settled."""
    precoder: PrecoderReport | None = None
    downlink: Complex | None = None
    power_reports: PowerReportTable = field(default_factory=PowerReportTable)
    offer: Offer = NO_OFFER
    record: Record = field(default_factory=Record)
    lock: int = 0
    being_sounded: bool = False
    sounded: tuple[Sounding, DownlinkReport] | None = None
    """Its uplink and the downlink of the same moment, until they are turned into an alignment."""
    doubted: int = 0
    """Soundings in a row that interference seemed to have hit."""
    coherence: Coherence | None = None
    costly_s: float | None = None
    """Since when the power that it needs has been out of bounds."""
    misfit: bool = False
    headroom: float = 1.0
    """Its cost is multiplied by this, which grows each time that it clips or compresses."""
    compressions: list[float] = field(default_factory=list)
    """In its last few probes with the present headroom."""

    @property
    def doppler_hz(self) -> float:
        return self.measurement.doppler_hz if self.measurement else 0.0

    def has_withdrawn(self, offer: Offer) -> bool:
        """An AP that has only just joined again has not said yet what it holds."""
        return self.in_step and self.offer != offer

    def forget_sounding(self) -> None:
        self.sounded = self.coherence = None


class ApRegistry(Registry[ApContext]):
    noun, _article, _event_prefix = "AP", "an", ""
    _role, _context = "ap", ApContext

    def __init__(self, cpu: CpuContext, session: int) -> None:
        super().__init__(cpu, session)
        self._antennas = cpu.testbed.ap_antennas
        self.listeners: list[Callable[[ApContext, Status], None]] = []
        """Each is given every status that fits, once and in order."""
        self.oldest_batch = 0
        """No earlier one will be summed."""
        cpu.dispatcher.on(Hello, self._admit)
        cpu.dispatcher.on(Status, self._on_status)

    def _note_stall(self, member: ApContext) -> None:
        if member.coherence:
            text = f"{member.node} does not answer, and is left out of the sum"
            self._events.alarm("stalled", member.node, text)

    def _on_status(self, peer: Peer, status: Status) -> None:
        member = self._by_peer.get(peer)
        if not (member and status.session == self.session and status.serial > member.serial):
            return
        if not self.fits(member.id, status):
            return
        member.in_step = status.whole or (member.in_step and status.serial == member.serial + 1)
        member.serial, member.heard_s = status.serial, self._events.time_s
        member.next_in = min(status.next_in, self._cpu.turn_frames)
        if member.in_step:
            if status.reports:
                rows = padded(status.reports.rows, self._cpu.payload.report_formats)
                member.power_reports.add(status.reports, rows, self.oldest_batch)
            member.power_reports.through = status.through
            member.offer = status.offer or (NO_OFFER if status.whole else member.offer)
        else:
            self._cpu.hub.send(peer, Resend(session=self.session))
            self._cpu.hub.expect(peer)
        if status.measurement:
            self._take_measurement(member, status.measurement)
        if status.downlink:
            member.downlink = status.downlink.downlink.astype(np.complex64)
        member.precoder = status.precoder or member.precoder
        for listener in self.listeners:
            listener(member, status)

    def _take_measurement(self, member: ApContext, now: MeasurementReport) -> None:
        before, ap = member.measurement, member.node
        member.budget, member.measurement = now.budget, now if now.lock else None
        if before and now.beacons_hit > before.beacons_hit:
            member.record.jammed_s = self._events.time_s
        if now.lock != member.lock:
            if member.lock:
                self._events.note("lost lock", ap, f"{ap} has lost the beacon, and is silent")
            elif not member.rest_until_s:
                self.progress_s = self._events.time_s
            member.lock = now.lock
            member.forget_sounding()
        elif before and (coherence := member.coherence):
            if now.channel_jumps > before.channel_jumps:
                self._events.alarm("channel changed", ap, f"the channel of {ap} has changed")
                coherence.probed_s = -math.inf
                if coherence.too_costly:
                    # Its antenna may be mended, but it sends no probe that could show this.
                    member.forget_sounding()
            if now.phase_jumps > before.phase_jumps:
                self._events.alarm("phase jump", ap, f"the phase of {ap} has jumped")
                coherence.probed_s = -math.inf

    def fits(self, ap: int, status: Status) -> bool:
        """Whether the arrays in this AP's status are those of this testbed."""
        layout, formats, precoder = (
            self._cpu.layout,
            self._cpu.payload.report_formats,
            status.precoder,
        )
        downlink = (self._antennas[ap - 1], self._testbed.cpu.antennas, len(layout.basis))
        reports = status.reports
        users = (self._testbed.access.users,)
        return (
            (status.measurement is None or status.measurement.budget > 0)
            and (reports is None or fits(reports.rows, formats, len(reports.batches)))
            and (status.downlink is None or status.downlink.downlink.shape == downlink)
            and (precoder is None or precoder.cost.shape == (layout.streams,))
            and (precoder is None or min(*precoder.cost.tolist(), precoder.need) > 0)
            and all(slot.snr.shape == slot.slope.shape == users for slot in status.slots)
        )
