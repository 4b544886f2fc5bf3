"""Deciding who does what in a frame: the sum's members and power, the probes, the soundings."""

import heapq
import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dsp.arrays import Real
from dsp.units import from_db, to_db
from sdr.control.messages import Combiner, Part, SoundingGrant, Status, UplinkGrant
from sdr.control.numbers import single
from sdr.nodes.cpu.access.scheduler import AccessScheduler, PendingSlot
from sdr.nodes.cpu.allocation import Candidates, PlannedSum, PowerAllocator
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry, Coherence
from sdr.nodes.cpu.backlog import BlockQueue
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.reliability import Reliability
from sdr.nodes.pacing import kept_batches

_AMPLE_SNR = from_db(25)
_HYSTERESIS = 2.0
_FADE_CYCLES = 0.3  # of the Doppler spread, which a deep fade hardly ever lasts
_FADE_FRAMES = 6  # in which a new combiner can take effect
_PROVING_FRAMES = 12  # within bounds, before a moving AP that was left out is let back in
_REPEAT_FRAMES = 8  # of the allocation and the combiner, for an AP that lacks them


@dataclass(eq=False)
class Schedule:
    frame: int
    session: int
    soundings: list[tuple[ApContext, SoundingGrant]] = field(default_factory=list)
    probes: Candidates = field(default_factory=list)
    """Both by slot."""
    sequence: int = 0
    planned: PlannedSum | None = None
    combiner: int = 0
    heard_ticks: int = 0
    """When the APs had heard the blocks in the sum, from the first beacon."""
    slot: PendingSlot | None = None
    """With live users, the access slot whose statistics are summed."""
    part: Part | None = None
    void: bool = False
    """Its sum is asked for again in a later frame."""

    @property
    def asks_for_bursts(self) -> bool:
        return bool(self.planned or self.soundings)


class Choice(NamedTuple):
    """Where programs add their own arrays: what one frame carries, and who sends it."""

    part: Part
    summed: Candidates
    rows: Real
    """Their power reports."""


class Scheduler:
    def __init__(
        self,
        cpu: CpuContext,
        aps: ApRegistry,
        reliability: Reliability,
        allocator: PowerAllocator,
        slots: AccessScheduler | None,
    ) -> None:
        self._cpu, self._testbed, self._layout, self._events = (
            cpu,
            cpu.testbed,
            cpu.layout,
            cpu.events,
        )
        self._hub, self._aps, self._reliability, self._slots = cpu.hub, aps, reliability, slots
        self._allocator = allocator
        self._backlog = BlockQueue(reliability, cpu.hub.turn_frames)
        self._recent: deque[Schedule] = deque(maxlen=kept_batches(cpu.layout))
        self._told = (0, 0)
        self._repeats, self._repeated = 0, -1
        self._without: list[ApContext] = []
        """The APs that are left out of the sum that is repeated."""
        self.next_sequence = 0
        self.noise_variance = 0.0
        """Thermal, on one subcarrier at the CPU."""
        self.choose_part: Callable[[int, Candidates], Choice] | None = None
        """If set, it is given each sequence and the APs that can send, and no batch is summed."""
        aps.listeners.append(self._on_status)

    def ready(self) -> Candidates:
        """The APs that could be in the next sum."""
        may_send = self._reliability.may_send
        return [
            (member, coherence)
            for member in self._aps.members.values()
            if (coherence := member.coherence) and coherence.cost is not None and may_send(member)
        ]

    def schedule(
        self, frame: int, combiner: Combiner | None, with_sum: bool, with_soundings: bool
    ) -> Schedule:
        """Decide what every node does in a frame, and broadcast the grant."""
        schedule, slots = Schedule(frame, self._aps.session), self._slots
        summed = self._affordable(self.ready()) if with_sum and combiner else []
        call, access = (
            (slots.call(frame, counted=with_sum), slots.listen(frame)) if slots else (None, None)
        )
        summed = self._plan_sum(schedule, summed, combiner) if combiner else []
        # While sums flow, soundings and probes take turns in the service slot.
        room = frame % 2 if summed else self._layout.sounding_slots
        self._bring_in(schedule, room if with_soundings else 0)
        if not schedule.soundings:
            schedule.probes = self._probes(summed)

        planned, slot = schedule.planned, schedule.slot
        combiner_id = combiner.id if combiner else 0
        with_allocation, with_combiner = self._to_include(combiner_id)
        grant = UplinkGrant(
            session=schedule.session,
            frame=frame,
            next_sequence=self.next_sequence,
            waiting=len(self._backlog),
            combiner_id=combiner_id,
            allocation_id=self._allocator.id if planned else 0,
            probes=tuple(member.id for member, _ in schedule.probes),
            allocation=planned.allocation if planned and with_allocation else None,
            combiner=combiner if with_combiner else None,
            soundings=tuple(sounding for _, sounding in schedule.soundings),
            call=call,
            access=access,
            slot=slot.number if slot and planned else None,
            scored=bool(slot and planned and slot.scored),
            part=schedule.part,
        )
        self._hub.broadcast([*self._aps.peers, *(slots.peers if slots else ())], grant)
        return schedule

    def repeat(self, schedule: Schedule, without: list[ApContext]) -> bool:
        """Ask again for its sum and all later ones. False if that cannot be done."""
        if schedule not in self._recent or schedule.sequence == self._repeated:
            return False
        again = [self._recent.pop() for _ in range(self.next_sequence - schedule.sequence)][::-1]
        for each in again:
            each.void = True
        if self._slots:
            self._slots.put_back([each.slot for each in again if each.slot])
        else:
            self._backlog.put_back([each.heard_ticks // self._layout.period for each in again])
        self.next_sequence = self._repeated = schedule.sequence
        self._without = without
        return True

    def _to_include(self, combiner_id: int) -> tuple[bool, bool]:
        """Whether this frame's grant carries the allocation, and whether the combiner."""
        told_allocation, told_combiner = self._told
        self._told = self._allocator.id, combiner_id
        # Where nodes take turns, a lost grant takes long to make up for, so more is repeated.
        takes_turns = self._hub.turn_frames > 0
        if takes_turns and combiner_id != told_combiner:
            self._repeats = _REPEAT_FRAMES
        repeats, self._repeats = self._repeats > 0, max(self._repeats - 1, 0)
        return (
            repeats or takes_turns or self._allocator.id != told_allocation,
            repeats or combiner_id != told_combiner,
        )

    def _on_status(self, _: ApContext, status: Status) -> None:
        if status.lacks:
            self._repeats = _REPEAT_FRAMES

    def _plan_sum(self, schedule: Schedule, ready: Candidates, combiner: Combiner) -> Candidates:
        """Choose the blocks to sum, and keep the APs that have heard them and reported on them."""
        layout, slots, batch = self._layout, self._slots, self.next_sequence
        if self.choose_part:
            part, summed, rows = self.choose_part(batch, ready)
            if summed:
                schedule.part = part
                self._allocate(schedule, summed, list(rows), [True] * len(rows), combiner)
            return summed
        if slots is None:
            self._aps.oldest_batch = batch - kept_batches(layout)
            heard = self._backlog.advance(schedule.frame, batch, [member for member, _ in ready])
            if heard is None:
                return []
            schedule.heard_ticks = heard * layout.period
        elif ready and (slot := slots.take()):
            schedule.slot, batch = slot, slot.number
            schedule.heard_ticks = (
                batch * layout.period + layout.access_start + layout.access_samples
            )
        else:
            return []
        summed = [pair for pair in ready if pair[0].power_reports.row(batch) is not None]
        if self.next_sequence == self._repeated:
            summed = [pair for pair in summed if pair[0] not in self._without] or summed
        if summed:
            reports, aged = zip(*[m.power_reports.standing(batch) for m, _ in summed], strict=True)
            self._allocate(schedule, summed, reports, aged, combiner)
            self._recent.append(schedule)
        elif slots and schedule.slot:
            slots.release(schedule.slot)
        return summed

    def _allocate(
        self,
        schedule: Schedule,
        summed: Candidates,
        rows: Sequence[Any],
        aged: Sequence[bool],
        combiner: Combiner,
    ) -> None:
        schedule.sequence, schedule.combiner = self.next_sequence, combiner.id
        matrix, thermal = combiner.matrix.astype(np.complex64), self.noise_variance
        schedule.planned = self._allocator.plan(
            schedule.sequence, summed, rows, aged, matrix, thermal
        )
        self.next_sequence += 1

    def _affordable(self, ready: Candidates) -> Candidates:
        """Leave out the APs whose poor channel would force all others to turn down."""
        costs = [coherence.need for _, coherence in ready]
        if not costs:
            return []
        now_s = self._events.time_s
        typical = statistics.median_low(costs)
        most = typical * from_db(self._testbed.ota.max_penalty_db)
        bound = max(most, 1 / (self.noise_variance * _AMPLE_SNR + 1e-300))
        for (member, coherence), cost in zip(ready, costs, strict=True):
            if cost <= typical or cost * (_HYSTERESIS if coherence.too_costly else 1) <= bound:
                coherence.affordable_frames += 1
                # In a moving channel a few good frames may be luck, or the others' own fade.
                proven = not member.doppler_hz or coherence.affordable_frames >= _PROVING_FRAMES
                if proven or cost <= typical or not coherence.too_costly:
                    member.costly_s, coherence.too_costly = None, False
                continue
            coherence.affordable_frames = 0
            if member.costly_s is None:
                member.costly_s = now_s - self._layout.period_s
            if now_s - member.costly_s >= self._fade_s(member, most / cost):
                coherence.too_costly = True
            if coherence.too_costly:
                text = (
                    f"{member.node} is left out, as it needs {to_db(cost / typical):.0f} dB more "
                    "power than the median AP; check or move its antennas"
                )
                self._events.alarm("left out", member.node, text)
            elif coherence.cost is not None:
                # In a moving channel a fade soon passes, and until then the AP sends what it can.
                coherence.cost = coherence.cost * min(1.0, most / _cost(coherence))
        return [pair for pair in ready if not pair[1].too_costly]

    def _fade_s(self, member: ApContext, depth: float) -> float:
        """How long motion can explain that an AP is `depth` times under the least power allowed."""
        if not member.doppler_hz:
            return 0.0
        return max(
            _FADE_CYCLES * math.sqrt(depth) / member.doppler_hz,
            _FADE_FRAMES * self._layout.period_s,
        )

    def _bring_in(self, schedule: Schedule, sounding_slots: int) -> None:
        """Take each AP that cannot be in the sum yet a step further."""
        hub, frame = self._hub, schedule.frame
        for member in self._aps.members.values():
            if coherence := member.coherence:
                if coherence.cost is not None:
                    continue
                if frame > coherence.aligned_frame + self._cpu.answer_frames:
                    coherence.aligned_frame = frame
                    hub.send(member.peer, coherence.alignment)
                    self._repeats = max(self._repeats, 1)
            elif member.sounded:
                continue
            elif member.lock and not member.being_sounded:
                if len(schedule.soundings) < sounding_slots and self._reliability.may_send(member):
                    member.being_sounded = True
                    grant = SoundingGrant(member.id, member.lock, single(to_db(member.headroom)))
                    schedule.soundings.append((member, grant))
                continue
            hub.expect(member.peer)

    def _probes(self, summed: Candidates) -> Candidates:
        """The APs that have waited longest get to probe."""
        due = heapq.nsmallest(self._layout.probe_slots, summed, key=lambda pair: pair[1].probed_s)
        for _, coherence in due:
            coherence.probed_s = self._events.time_s
        return due


def _cost(coherence: Coherence) -> float:
    assert coherence.cost is not None
    return sum(coherence.cost.tolist())
