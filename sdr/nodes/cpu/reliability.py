"""The one policy for an AP that does not keep to its grants, or does not report in time.

Each lapse raises the doubt about an AP, and each sum that it is in lowers it. With too much doubt
it is benched, each time for longer, and then tried again. An AP that has fallen silent gathers no
doubt, since it is granted nothing until it is heard again.
"""

from collections.abc import Sequence
from typing import Literal

from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.context import CpuContext

Lapse = Literal["absent", "broken", "unsounded", "slow"]

_WEIGHTS: dict[Lapse, float] = {"absent": 1.5, "slow": 2, "broken": 3, "unsounded": 4}
_RELIEF, _MOST_DOUBT, _PROBATION = 3, 16, 12
_FIRST_BENCH_S, _LONGEST_BENCH_S = 0.125, 2.0
_JAMMED_S = 1.0
_OWN_CAUSE_S = 0.25  # An alarm this recent has named the cause already.
_REPORT_FRAMES = 2  # how long a batch waits for an AP, beyond its turn and the message's way
_PUNCTUAL_FRAMES = 16  # after which an AP that misses its turn is taken as stalled
_WAKING_FRAMES = 3  # in which one that wakes from a stall catches up


class Reliability:
    def __init__(self, cpu: CpuContext, aps: ApRegistry) -> None:
        self._cpu, self._aps, self._events = cpu, aps, cpu.events

    def may_send(self, member: ApContext) -> bool:
        record, now_s = member.record, self._events.time_s
        rested = now_s >= record.benched_until_s and now_s >= member.rest_until_s
        return rested and member.heard_s >= record.missed_s and self._aps.is_fresh(member)

    def note_sent(self, members: Sequence[ApContext]) -> None:
        for member in members:
            if (record := member.record).doubt or record.absent:
                record.doubt = max(record.doubt - _RELIEF, 0)
                record.benchings *= record.doubt > 0
                record.absent = record.costly = record.mute = False

    def note_cost(self, absent: Sequence[ApContext]) -> bool:
        """A sum is lost for want of these APs. True if one has cost another since it last sent."""
        again = any(member.record.costly for member in absent)
        for member in absent:
            member.record.costly = True
        return again

    def note_lapse(self, member: ApContext, lapse: Lapse) -> None:
        """After two missed sums in a row, it is granted no more unless it has been heard since."""
        record, now_s = member.record, self._events.time_s
        if lapse in ("absent", "broken"):
            if record.absent:
                layout = self._cpu.layout
                answer_s = (layout.uplink_start + layout.uplink_samples) / layout.sample_rate_hz
                record.missed_s = now_s - answer_s
                self._cpu.hub.expect(member.peer)
            record.absent = True
        if member.heard_s <= record.lapse_s or now_s < record.benched_until_s:
            return
        if now_s - record.jammed_s < _JAMMED_S:
            return  # A neighbour that costs it beacons is no reason to lose its other frames too.
        record.lapse_s = now_s
        record.doubt += _WEIGHTS[lapse]
        if record.doubt >= _MOST_DOUBT:
            bench_s = min(_FIRST_BENCH_S * 2**record.benchings, _LONGEST_BENCH_S)
            record.doubt, record.benched_until_s = _PROBATION, now_s + bench_s
            record.benchings += bench_s < _LONGEST_BENCH_S
            self._explain(member, lapse)

    def must_wait(
        self, frame: int, reported: Sequence[ApContext], lagging: Sequence[ApContext]
    ) -> bool:
        """Whether a batch that the APs heard in this frame is to wait for the `lagging` ones.

        A late report delays the sums once, and the backlog then covers the next. But an AP that was
        punctual and misses its turn has stalled, so the others go on without it.
        """
        cpu, now_s = self._cpu, self._events.time_s
        awaited = [member for member in lagging if not (self._has_stalled(member) and reported)]
        patience = _REPORT_FRAMES + cpu.layout.control_frames + cpu.turn_frames
        if now_s / cpu.layout.period_s - frame <= patience and (awaited or not reported):
            return True
        for member in awaited:
            self.note_lapse(member, "slow")
        for member in lagging:
            member.record.punctual = 0
        for member in reported:
            member.record.punctual += 1
            member.record.stalled = False
        return False

    def _has_stalled(self, member: ApContext) -> bool:
        record = member.record
        if self._events.time_s - member.missed_s > _WAKING_FRAMES * self._cpu.layout.period_s:
            record.stalled = False
        elif record.punctual >= _PUNCTUAL_FRAMES:
            record.stalled = True
        return record.stalled

    def _explain(self, member: ApContext, lapse: Lapse) -> None:
        events, node = self._events, member.node
        remedy = "raise control.latency_s, or unload its host"
        if lapse == "slow":
            events.alarm(
                "slow", node, f"{node} reports too late, and is left out for now; {remedy}"
            )
        elif events.trouble(node, events.time_s - _OWN_CAUSE_S):
            return
        elif member.record.mute:
            member.forget_sounding()
            member.record.benched_until_s = 0.0
            events.alarm("resounding", node, f"the CPU does not hear {node}; it is sounded again")
        elif lapse == "broken":
            events.alarm("underflow", node, f"the bursts of {node} break off; unload its host")
        else:
            events.alarm("silent", node, f"{node} misses its grants or the beacons; {remedy}")
