"""Which APs there are, and what the CPU knows of each."""

import math
from dataclasses import dataclass, field

from dsp.arrays import Real
from dsp.outliers import UsualLevel
from sdr.control.base import Peer
from sdr.control.messages import (
    Alignment,
    Hello,
    MeasurementReport,
    SoundedDownlink,
    Status,
    TxReport,
)
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.registry import Member, Registry
from sdr.nodes.cpu.trims import ProbeReading, TrimLoop
from sdr.payloads.base import conforms
from sdr.phy.sounding import Sounding

_MOST_MISSES = 8
_TX_REPORTS_KEPT = 256


@dataclass
class Coherence:
    """The calibration and trims that keep an AP in phase with the rest, until it loses its lock."""

    alignment: Alignment
    trims: TrimLoop
    since_s: float
    cost: Real | None = None
    """The share of its budget that unit power on each stream takes, once it has reported that."""
    need: float = 0.0
    """As in its `PrecoderReport`."""
    combiner: int = 0
    """The id of the newest combiner, for which its image is trimmed."""
    probed_s: float = -math.inf
    reading: ProbeReading | None = None
    first_probes: list[ProbeReading] = field(default_factory=list)
    """Later ones are judged against these."""
    probe_noise: UsualLevel = field(default_factory=lambda: UsualLevel(1.0))
    """Against that of a typical radio."""
    strikes: int = 0
    too_costly: bool = False


@dataclass(eq=False)
class ApContext(Member):
    status: Status | None = None
    tx_reports: dict[int, TxReport] = field(default_factory=dict)
    lock: int = 0
    being_sounded: bool = False
    sounded: tuple[Sounding, SoundedDownlink] | None = None
    """Its uplink and the downlink of the same moment, until they are turned into an alignment."""
    doubted: int = 0
    """Soundings in a row that interference seemed to have hit."""
    coherence: Coherence | None = None
    affordable_s: float | None = None
    """When the power that it needs was last within bounds."""
    misfit: bool = False
    doubts: int = 0
    """Frames in a row for which it could not say what it sent."""
    unanswered: int = 0
    """Frames in a row whose TX report came too late, though the AP was heard from."""
    misses: int = 0
    """Grants in a row that it did not carry out, or not in time."""
    headroom: float = 1.0
    """Its cost is multiplied by this, which grows each time that it clips or compresses."""
    backed_off_s: float = 0.0
    """From when its bursts have the present headroom."""
    compressions: list[float] = field(default_factory=list)
    """In its last few probes since then."""

    @property
    def measurement(self) -> MeasurementReport | None:
        return self.status.measurement if self.status else None

    @property
    def doppler_hz(self) -> float:
        return self.measurement.doppler_hz if self.measurement else 0.0

    @property
    def keeps_missing(self) -> bool:
        return self.misses >= _MOST_MISSES

    def holds(self, sequence: int) -> bool:
        """Whether it has reported on these blocks of users without radios."""
        return bool(self.status and self.status.held and self.status.held.covers(sequence))

    def forget_sounding(self) -> None:
        self.sounded = self.coherence = None


class ApRegistry(Registry[ApContext]):
    noun, _article, _event_prefix = "AP", "an", ""
    _role, _context = "ap", ApContext

    def __init__(self, cpu: CpuContext, session: int) -> None:
        super().__init__(cpu, session)
        self._antennas = cpu.testbed.ap_antennas
        cpu.dispatcher.on(Hello, lambda peer, hello: self._admit(peer, hello.ap, hello.terms))
        cpu.dispatcher.on(Status, self._on_status)

    def _on_status(self, peer: Peer, status: Status) -> None:
        member = self._by_peer.get(peer)
        if not (member and status.session == self.session and self.fits(member.id, status)):
            return
        for tx_report in status.tx_reports:
            member.tx_reports[tx_report.frame] = tx_report
        while len(member.tx_reports) > _TX_REPORTS_KEPT:
            del member.tx_reports[next(iter(member.tx_reports))]
        if member.status and status.serial <= member.status.serial:
            return
        before, now, ap = member.measurement, status.measurement, member.node
        member.status, member.heard_s = status, self._events.time_s
        lock = now.lock if now else 0
        if lock != member.lock:
            if member.lock:
                self._events.note("lost lock", ap, f"{ap} has lost the beacon, and is silent")
            elif not member.rest_until_s:
                self.progress_s = self._events.time_s
            member.lock = lock
            member.forget_sounding()
        elif before and now and member.coherence:
            if now.channel_jumps > before.channel_jumps:
                self._events.alarm("channel changed", ap, f"the channel of {ap} has changed")
                member.coherence.probed_s = -math.inf
            if now.phase_jumps > before.phase_jumps:
                self._events.alarm("phase jump", ap, f"the phase of {ap} has jumped")
                member.coherence.probed_s = -math.inf

    def fits(self, ap: int, status: Status) -> bool:
        """Whether the arrays in this AP's status are those of this testbed."""
        layout, held, precoder = self._cpu.layout, status.held, status.precoder
        reported = layout.access_samples > 0  # Live users' blocks are reported by slot.
        if held:
            formats = self._cpu.payload.report_formats
            reported = not held.frames or conforms(held.reports, formats, (held.frames,))
        downlink = (self._antennas[ap - 1], self._testbed.cpu.antennas, len(layout.basis))
        measurement = status.measurement
        sounded = measurement and measurement.sounded
        return (
            status.budget > 0
            and reported
            and all(each.downlink.shape == downlink for each in (measurement, sounded) if each)
            and (precoder is None or precoder.cost.shape == (layout.streams,))
            and (precoder is None or min(*precoder.cost.tolist(), precoder.need) > 0)
        )
