"""Access slots, from the users' grants through the APs' reports to the sum that carries them."""

import cmath
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sdr.control.base import Peer
from sdr.control.messages import (
    AccessCall,
    AccessGrant,
    AccessSchedule,
    Acknowledgement,
    GroundTruth,
    SlotReport,
    Status,
)
from sdr.control.numbers import single
from sdr.nodes.cpu.access.ue_registry import UeContext, UeRegistry
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.reliability import Reliability
from sdr.nodes.pacing import news_frames
from sdr.payloads.cellfree.access_slot import AccessSlot

Acknowledgements = Callable[[], Mapping[int, Acknowledgement]]
"""By user, as they stand now."""

_BACKLOG = 3  # slots that may wait for a sum
_SIGMAS = 5  # how far pilots must stand out of the noise
_POWER_STEP_DB, _ADVANCE_STEP = 0.1, 0.02  # Smaller changes are not worth a new grant.
_REFRESH_FRAMES = 8


@dataclass(eq=False)
class PendingSlot:
    number: int
    counted: bool
    """It is meant for a sum, and not only to set powers and timing."""
    scored: bool
    measured: bool
    """The APs report how each user arrived in it."""
    grants: dict[UeContext, AccessGrant] = field(default_factory=dict)
    """What stood for each user that was called."""
    ranging: UeContext | None = None
    skipped: bool = False
    sent: set[UeContext] = field(default_factory=set)
    listeners: list[ApContext] = field(default_factory=list)
    reports: dict[ApContext, SlotReport] = field(default_factory=dict)
    heard: list[UeContext] = field(default_factory=list)
    truths: dict[Peer, bytes] = field(default_factory=dict)

    def lacks_truth_of(self, members: Sequence[ApContext]) -> bool:
        return self.scored and any(member.peer not in self.truths for member in members)


class AccessScheduler:
    def __init__(
        self,
        cpu: CpuContext,
        users: UeRegistry,
        aps: ApRegistry,
        reliability: Reliability,
        acknowledged: Acknowledgements,
    ) -> None:
        self._testbed, self._layout, self._events = cpu.testbed, cpu.layout, cpu.events
        self._hub, self._users, self._aps = cpu.hub, users, aps
        self._access, self._reliability = AccessSlot(cpu.testbed, cpu.layout), reliability
        self._acknowledgements, self._antennas = acknowledged, cpu.testbed.ap_antennas
        cpu.dispatcher.on(GroundTruth, self._on_ground_truth)
        aps.listeners.append(self._on_status)
        self._open: dict[int, PendingSlot] = {}
        """Granted, and not yet reported by all who listened."""
        self._ready: list[PendingSlot] = []
        self._summed: dict[int, PendingSlot] = {}
        """Scheduled for a sum, and waiting for their ground truth."""
        self._counted = self._skips = self._spare = 0
        """After a repeat: the slots that users have yet to skip, and those that wait besides."""

    @property
    def peers(self) -> Collection[Peer]:
        return self._users.peers

    @property
    def _stride(self) -> int:
        """One slot in this many is measured, so that an AP's status holds about one."""
        return max(self._hub.turn_frames, news_frames(self._testbed.aps.count))

    def start_afresh(self, session: int) -> None:
        self._users.start_afresh(session)
        self._open, self._ready, self._summed = {}, [], {}
        self._skips = self._spare = 0

    def call(self, frame: int, counted: bool) -> AccessCall | None:
        """Which users answer this frame's beacon. It sends each its grant, if that has changed."""
        self._collect()
        acknowledged, every = self._acknowledgements(), self._testbed.score_every
        for user in self._users.members.values():
            self._grant(user, frame, acknowledged.get(user.id))
        if skipped := counted and self._skips > 0:  # The backlog falls again, and no slot is lost.
            counted, self._skips = False, self._skips - 1
        scored = counted and every > 0 and self._counted % every == 0
        self._counted += counted
        senders, ranging = self._tasks()
        measured = ranging is not None or frame % self._stride == 0
        slot = PendingSlot(
            frame + self._layout.access_frames, counted, scored, measured, ranging=ranging
        )
        slot.skipped = skipped
        slot.grants = {user: user.grant for user in (*senders, ranging) if user and user.grant}
        if not slot.grants:
            self._spare -= skipped
            return None
        self._open[slot.number] = slot
        return AccessCall(
            tuple(user.id for user in senders), counted, scored, ranging.id if ranging else 0
        )

    def listen(self, frame: int) -> AccessSchedule | None:
        """What the APs are to hear in this frame."""
        if (slot := self._open.get(frame)) is None:
            return None
        slot.listeners = [member for member in self._aps.members.values() if member.lock]
        sending = tuple(user.id for user in slot.grants if user is not slot.ranging)
        self._aps.oldest_batch = oldest = min(
            *self._open, *self._summed, *(each.number for each in self._ready), frame
        )
        return AccessSchedule(sending, oldest, slot.measured, slot.ranging is not None)

    def put_back(self, slots: list[PendingSlot]) -> None:
        """These are to be summed again."""
        for slot in slots:
            self.release(slot)
        self._ready[:0] = slots
        self._skips += len(slots)
        self._spare += len(slots)

    def take(self) -> PendingSlot | None:
        """The next to be summed."""
        if not self._ready:
            return None
        slot = self._ready.pop(0)
        self._summed[slot.number] = slot
        return slot

    def release(self, slot: PendingSlot) -> None:
        self._summed.pop(slot.number, None)

    def _grant(self, user: UeContext, frame: int, acknowledgement: Acknowledgement | None) -> None:
        """It is repeated now and then, in case it was lost."""
        old, advance = user.grant, user.advance_samples
        new = AccessGrant(
            session=self._users.session,
            frame=frame,
            timing=user.status.timing if user.status else 0,
            power_dbm=single(user.power_dbm),
            advance_samples=None if advance is None else single(advance),
            acknowledgement=acknowledgement,
        )
        if old and (old.timing, old.advance_samples is None) == (new.timing, advance is None):
            changed = (
                abs(new.power_dbm - old.power_dbm) > _POWER_STEP_DB
                or abs((advance or 0) - (old.advance_samples or 0)) > _ADVANCE_STEP
                or _progress(acknowledgement) != _progress(old.acknowledgement)
            )
            turn = max(self._hub.turn_frames, 1)
            if frame - old.frame < (turn if changed else turn + _REFRESH_FRAMES):
                return
        user.grant = new
        self._hub.send(user.peer, new)

    def _tasks(self) -> tuple[list[UeContext], UeContext | None]:
        """The users that send, and the one that is ranged."""
        if not any(member.lock for member in self._aps.members.values()):
            return [], None
        locked, now_s = self._users.locked(), self._events.time_s
        unranged = [user for user in locked if user.advance_samples is None]
        due = [user for user in unranged if not user.being_ranged and user.rest_until_s <= now_s]
        if ranging := min(due, key=lambda user: user.rest_until_s, default=None):
            ranging.being_ranged = True
        return [user for user in locked if user.advance_samples is not None], ranging

    def _on_status(self, member: ApContext, status: Status) -> None:
        for report in status.slots:
            if slot := self._open.get(report.slot):
                slot.reports[member] = report

    def _on_ground_truth(self, peer: Peer, truth: GroundTruth) -> None:
        ready = (slot for slot in self._ready if slot.number == truth.slot)
        slot = self._open.get(truth.slot) or self._summed.get(truth.slot) or next(ready, None)
        if slot and slot.scored and truth.session == self._users.session:
            senders = [user.peer for user in slot.grants] + [ap.peer for ap in slot.listeners]
            if peer in senders:
                slot.truths[peer] = truth.data

    def _collect(self) -> None:
        for slot in self._open.values():
            unknown = (user for user in slot.grants if user not in slot.sent)
            slot.sent.update([u for u in unknown if u.status and u.status.has_sent(slot.number)])
        for slot in list(self._open.values()):
            if self._must_wait(slot):
                break
            del self._open[slot.number]
            self._steer(slot)
            self._spare -= slot.skipped
            if slot.counted and slot.heard:
                most = _BACKLOG + self._spare + 2 * self._stride
                self._ready = [*self._ready[-most:], slot]

    def _must_wait(self, slot: PendingSlot) -> bool:
        """For the APs that listened, and for word from the users on whether they sent."""
        number = slot.number
        called_s = (number - self._layout.access_frames + 1) * self._layout.period_s
        if self._events.time_s < number * self._layout.period_s:
            return True
        # Where nodes take turns, a user's word can come after that of the APs.
        if self._hub.turn_frames and any(
            user.heard_s <= called_s and user not in slot.sent and self._users.is_fresh(user)
            for user in slot.grants
        ):
            return True
        reported: list[ApContext] = []
        lagging: list[ApContext] = []
        for member in filter(self._aps.is_fresh, slot.listeners):
            if member.coherence and member.coherence.cost is not None:
                (reported if member.power_reports.through > number else lagging).append(member)
            elif slot.measured:
                (reported if member in slot.reports else lagging).append(member)
        return bool(lagging or reported) and self._reliability.must_wait(number, reported, lagging)

    def _steer(self, slot: PendingSlot) -> None:
        """Correct each user's power and timing from the APs' reports, weighted by antennas."""
        reports = list(slot.reports.values())
        antennas = np.array([self._antennas[member.id - 1] for member in slot.reports])
        for user, grant in slot.grants.items():
            if user is slot.ranging:
                user.being_ranged = False
            if not (user in slot.sent and user.status and grant.timing == user.status.timing):
                continue
            if not reports:
                slot.heard += [user] * (user.arrives and user is not slot.ranging)
                continue
            if user is slot.ranging:
                found = [report.ranging for report in reports if report.ranging]
                self._users.take_ranging(user, found, len(reports))
                continue
            snr = float(np.average([each.snr[user.id - 1] for each in reports], weights=antennas))
            readings = antennas.sum() * len(self._layout.basis)
            if snr < _SIGMAS * self._access.error_share / math.sqrt(readings):
                self._users.take_silence(user)
                continue
            slot.heard.append(user)
            slope = sum(complex(report.slope[user.id - 1]) for report in reports)
            late = cmath.phase(slope) * self._access.samples_per_rad
            self._users.take_pilots(user, grant.power_dbm, snr, (grant.advance_samples or 0) + late)


def _progress(acknowledgement: Acknowledgement | None) -> tuple[object, ...]:
    if acknowledgement is None:
        return ()
    return acknowledgement.transfer, acknowledgement.reach, acknowledgement.missing
