"""Which APs there are, and what the CPU knows of each."""

import math
from dataclasses import dataclass, field

from dsp.arrays import Complex, Real
from sdr.config import Testbed
from sdr.control.base import Hub, Peer
from sdr.control.messages import (
    Alignment,
    Hello,
    MeasurementReport,
    Refusal,
    Status,
    TxReport,
    UserHello,
)
from sdr.nodes.cpu.event_log import EventLog
from sdr.nodes.cpu.trims import ProbeReading, TrimLoop
from sdr.nodes.terms import differences, terms_of
from sdr.phy.layout import Layout
from sdr.phy.sounding import Sounding

_GONE_S = 0.5
_MOST_MISSES = 8
_RECEIPTS_KEPT = 256


@dataclass
class Coherence:
    """What makes an AP add up with the rest. It holds for one lock on the beacon."""

    alignment: Alignment
    trims: TrimLoop
    since_s: float
    cost: Real | None = None
    """The share of its budget that unit power on each stream takes, once it has reported that."""
    combiner: int = 0
    """The id of the newest combiner, for which its image is trimmed."""
    probed_s: float = -math.inf
    reading: ProbeReading | None = None
    leakages: list[float] = field(default_factory=list)
    """Its first few, which are what is normal for it."""
    strikes: int = 0
    too_costly: bool = False


@dataclass(eq=False)
class ApContext:
    ap: int
    peer: Peer
    heard_s: float
    status: Status | None = None
    receipts: dict[int, TxReport] = field(default_factory=dict)
    lock: int = 0
    being_sounded: bool = False
    sounded: tuple[Sounding, Complex] | None = None
    """Its uplink and the downlink of the same moment, until they are turned into an alignment."""
    coherence: Coherence | None = None
    misfit: bool = False
    rest_until_s: float = 0.0
    doubts: int = 0
    """Frames in a row for which it could not say what it sent."""
    unanswered: int = 0
    """Frames in a row whose receipt came too late, though the AP was heard from."""
    misses: int = 0
    """Orders in a row that it did not carry out, or not in time."""
    headroom: float = 1.0
    """Above 1 once it has clipped."""
    contested_s: float | None = None

    @property
    def hearing(self) -> MeasurementReport | None:
        return self.status.hearing if self.status else None

    @property
    def keeps_missing(self) -> bool:
        return self.misses >= _MOST_MISSES

    def forget_sounding(self) -> None:
        self.sounded = self.coherence = None


class ApRegistry:
    def __init__(self, testbed: Testbed, layout: Layout, hub: Hub, journal: EventLog) -> None:
        self._testbed, self._layout, self._hub, self._journal = testbed, layout, hub, journal
        self._antennas = testbed.ap_antennas
        self._fresh_s = 2.5 * layout.period_s + testbed.control.latency_s
        self._gone_s = _GONE_S + 2 * self._fresh_s
        self._by_peer: dict[Peer, ApContext] = {}
        self.members: dict[int, ApContext] = {}
        """In order of id."""
        self.departed: set[int] = set()
        """The ids that have left at some time."""
        self.progress_s = 0.0
        """When an AP last came a step nearer to the sum."""

    def absent(self) -> list[int]:
        return [ap for ap in self._testbed.aps.ids if ap not in self.members]

    def is_fresh(self, member: ApContext) -> bool:
        return self._journal.time_s - member.heard_s <= self._fresh_s

    def downlink(self, hearing: MeasurementReport) -> Complex:
        """`[N, M, used]`."""
        return hearing.downlink @ self._layout.basis

    def read(self, session: int) -> None:
        """Take in what the APs have sent, and give up those that have gone quiet."""
        for peer, message in self._hub.poll():
            member = self._by_peer.get(peer)
            if isinstance(message, Hello):
                if member is None:
                    self._admit(peer, message)
            elif isinstance(message, UserHello):  # a CPU with live users takes these out first
                source = self._testbed.access.source
                reason = f"access.source is {source} at the CPU; give every node the same config"
                self._hub.send(peer, Refusal(reason=reason))
            elif member is None:
                continue
            elif not isinstance(message, Status):
                self._remove(member, "has left")
            elif message.session == session and self._fits(member, message):
                self._take(member, message)
        for member in list(self.members.values()):
            if self._journal.time_s - member.heard_s > self._gone_s:
                self._remove(member, "has stopped answering")

    def start_afresh(self) -> None:
        """For a new session, in which every AP locks and is sounded again."""
        self.progress_s = self._journal.time_s
        self._enrol([ApContext(m.ap, m.peer, self._journal.time_s) for m in self.members.values()])

    def _admit(self, peer: Peer, hello: Hello) -> None:
        ap, count, now_s = hello.ap, self._testbed.aps.count, self._journal.time_s
        if not 1 <= ap <= count:
            self._refuse(peer, None, f"the CPU has no AP {ap}; its ids run from 1 to {count}")
        elif found := differences(terms_of(self._testbed, ap), hello.terms):
            self._refuse(
                peer, ap, "; ".join(found[:4])[:1500] + "; give every node the same config"
            )
        elif holder := self.members.get(ap):
            # A restarted AP and a second one with its id differ only in whether the first goes on.
            if holder.contested_s is None or now_s - holder.contested_s > 4 * self._gone_s:
                holder.contested_s = now_s
            elif holder.heard_s - holder.contested_s > self._gone_s:
                self._refuse(peer, ap, f"another AP {ap} is running; stop it, or use another --id")
        else:
            self._enrol([*self.members.values(), ApContext(ap, peer, now_s)])
            self.progress_s = now_s
            self._journal.note("joined", ap, f"AP {ap} has joined")

    def _enrol(self, members: list[ApContext]) -> None:
        self.members = {member.ap: member for member in sorted(members, key=lambda m: m.ap)}
        self._by_peer = {member.peer: member for member in members}

    def _refuse(self, peer: Peer, ap: int | None, reason: str) -> None:
        self._hub.send(peer, Refusal(reason=reason))
        self._journal.warn("refused", ap, f"refused an AP: {reason}")

    def _remove(self, member: ApContext, how: str) -> None:
        del self.members[member.ap], self._by_peer[member.peer]
        self.departed.add(member.ap)
        self._journal.note("left", member.ap, f"AP {member.ap} {how}")

    def _take(self, member: ApContext, status: Status) -> None:
        for receipt in status.receipts:
            member.receipts[receipt.frame] = receipt
        while len(member.receipts) > _RECEIPTS_KEPT:
            del member.receipts[next(iter(member.receipts))]
        if member.status and status.serial <= member.status.serial:
            return
        before, now, ap = member.hearing, status.hearing, member.ap
        member.status, member.heard_s = status, self._journal.time_s
        lock = now.lock if now else 0
        if lock != member.lock:
            if member.lock:
                self._journal.note("lost lock", ap, f"AP {ap} has lost the beacon, and is silent")
            elif not member.rest_until_s:
                self.progress_s = self._journal.time_s
            member.lock = lock
            member.forget_sounding()
        elif before and now and member.coherence:
            if now.channel_jumps > before.channel_jumps:
                self._journal.alarm("channel changed", ap, f"the channel of AP {ap} has changed")
                member.coherence.probed_s = -math.inf
            if now.phase_jumps > before.phase_jumps:
                self._journal.alarm("phase jump", ap, f"the phase of AP {ap} has jumped")
                member.coherence.probed_s = -math.inf

    def _fits(self, member: ApContext, status: Status) -> bool:
        return fits(status, self._layout, self._antennas[member.ap - 1], self._testbed.cpu.antennas)


def fits(status: Status, layout: Layout, antennas: int, cpu_antennas: int) -> bool:
    """Whether a report's arrays are those of this testbed."""
    forecast = status.forecast
    foreseen = forecast is None and layout.access is not None
    if forecast:
        shape = (*forecast.gain.shape[:1], layout.scheme.users)
        foreseen = forecast.gain.shape == forecast.matched_filter_power.shape == shape
        foreseen &= forecast.gramian_variance.shape == (*shape, layout.scheme.users)
        if forecast.coherent is not None:
            foreseen &= forecast.coherent.shape == (*shape[:1], 2, shape[-1], shape[-1])
    downlink = (antennas, cpu_antennas, len(layout.basis))
    report = status.precoder
    return (
        status.budget > 0
        and foreseen
        and (status.hearing is None or status.hearing.downlink.shape == downlink)
        and (report is None or (report.cost.shape == (layout.streams,) and report.cost.min() > 0))
    )
