"""Access slots, from the users' grants through the APs' reports to the sum that carries them."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sdr.control.base import Peer
from sdr.control.messages import (
    AccessGrant,
    AccessSchedule,
    Acknowledgement,
    GroundTruth,
    SlotReport,
    Task,
)
from sdr.nodes.cpu.access.ue_registry import UeContext, UeRegistry
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.payloads.base import conforms
from sdr.payloads.cellfree.access_slot import AccessSlot

Acknowledgements = Callable[[], Mapping[int, Acknowledgement]]
"""By user, as they stand now."""

_BACKLOG = 3  # slots that may wait for a sum
_SIGMAS = 5  # how far pilots must stand out of the noise


@dataclass(eq=False)
class PendingSlot:
    number: int
    counted: bool
    """It is meant for a sum, and not only to set powers and timing."""
    scored: bool
    grants: dict[UeContext, AccessGrant] = field(default_factory=dict)
    sent: set[UeContext] = field(default_factory=set)
    listeners: list[ApContext] = field(default_factory=list)
    reports: dict[ApContext, SlotReport] = field(default_factory=dict)
    heard: list[UeContext] = field(default_factory=list)
    truths: dict[Peer, bytes] = field(default_factory=dict)


class AccessScheduler:
    def __init__(
        self, cpu: CpuContext, users: UeRegistry, aps: ApRegistry, acknowledged: Acknowledgements
    ) -> None:
        self._testbed, self._layout, self._events = cpu.testbed, cpu.layout, cpu.events
        self._hub, self._users, self._aps = cpu.hub, users, aps
        self._access, self._payload = AccessSlot(cpu.testbed, cpu.layout), cpu.payload
        self._acknowledgements, self._antennas = acknowledged, cpu.testbed.ap_antennas
        cpu.dispatcher.on(GroundTruth, self._on_ground_truth)
        self._open: dict[int, PendingSlot] = {}
        """Granted, and not yet reported by all who listened."""
        self._ready: list[PendingSlot] = []
        self._summed: dict[int, PendingSlot] = {}
        """Scheduled for a sum, and waiting for their ground truth."""
        self._counted = 0

    def start_afresh(self, session: int) -> None:
        self._users.start_afresh(session)
        self._open, self._ready, self._summed = {}, [], {}

    def grant(self, frame: int, counted: bool) -> None:
        """Tell every user what to send in answer to this frame's beacon."""
        users, every = self._users, self._testbed.access.score_every
        self._collect()
        scored = counted and every > 0 and self._counted % every == 0
        self._counted += counted
        slot = PendingSlot(frame + self._layout.access_frames, counted, scored)
        tasks, acknowledged = self._tasks(counted), self._acknowledgements()
        for user in users.members.values():
            grant = AccessGrant(
                session=users.session,
                frame=frame,
                task=tasks.get(user, "rest"),
                timing=user.status.timing if user.status else 0,
                power_dbm=user.power_dbm,
                advance_samples=user.advance_samples or 0.0,
                scored=scored,
                acknowledgement=acknowledged.get(user.id),
            )
            self._hub.send(user.peer, grant)
            if user in tasks:
                slot.grants[user] = grant
        if slot.grants:
            self._open[slot.number] = slot

    def listen(self, frame: int) -> AccessSchedule | None:
        """What the APs are to hear in this frame."""
        if (slot := self._open.get(frame)) is None:
            return None
        slot.listeners = [member for member in self._aps.members.values() if member.lock]
        sending = tuple(user.id for user, grant in slot.grants.items() if grant.task != "range")
        oldest = min(each.number for each in (*self._open.values(), *self._ready))
        return AccessSchedule(sending, len(sending) < len(slot.grants), oldest)

    def take(self) -> PendingSlot | None:
        """The next to be summed."""
        if not self._ready:
            return None
        slot = self._ready.pop(0)
        self._summed[slot.number] = slot
        return slot

    def release(self, slot: PendingSlot) -> None:
        self._summed.pop(slot.number, None)

    def _tasks(self, counted: bool) -> dict[UeContext, Task]:
        if not any(member.lock for member in self._aps.members.values()):
            return {}
        tasks: dict[UeContext, Task] = {}
        unranged = []
        for user in self._users.locked():
            if user.advance_samples is not None:
                tasks[user] = "send" if counted else "train"
            elif not user.being_ranged and user.rest_until_s <= self._events.time_s:
                unranged.append(user)
        if unranged:
            user = min(unranged, key=lambda user: user.rest_until_s)
            tasks[user], user.being_ranged = "range", True
        return tasks

    def _on_ground_truth(self, peer: Peer, truth: GroundTruth) -> None:
        ready = (slot for slot in self._ready if slot.number == truth.slot)
        slot = self._open.get(truth.slot) or self._summed.get(truth.slot) or next(ready, None)
        if slot and slot.scored and truth.session == self._users.session:
            senders = [user.peer for user in slot.grants] + [ap.peer for ap in slot.reports]
            if peer in senders:
                slot.truths[peer] = truth.data

    def _collect(self) -> None:
        for user in self._users.members.values():
            for number in user.status.sent if user.status else ():
                if number in self._open:
                    self._open[number].sent.add(user)
        for member in self._aps.members.values():
            for report in member.status.slots if member.status else ():
                if (slot := self._open.get(report.slot)) and self._fits(report):
                    slot.reports[member] = report
        for slot in list(self._open.values()):
            if not self._is_complete(slot):
                break
            del self._open[slot.number]
            self._steer(slot)
            if slot.counted and slot.heard:
                self._ready = [*self._ready[-_BACKLOG:], slot]

    def _is_complete(self, slot: PendingSlot) -> bool:
        period_s = self._layout.period_s
        waited_s = self._events.time_s - slot.number * period_s
        if waited_s > 2.5 * period_s + self._testbed.control.latency_s:
            return True
        return bool(slot.listeners) and all(member in slot.reports for member in slot.listeners)

    def _steer(self, slot: PendingSlot) -> None:
        """Correct each user's power and timing from the APs' reports, weighted by antennas."""
        reports = list(slot.reports.values())
        antennas = np.array([self._antennas[member.id - 1] for member in slot.reports])
        for user, grant in slot.grants.items():
            if grant.task == "range":
                user.being_ranged = False
            if not (reports and user in slot.sent and user.status):
                continue
            if grant.timing != user.status.timing:
                continue
            if grant.task == "range":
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
            self._users.take_pilots(user, grant.power_dbm, snr, grant.advance_samples + late)

    def _fits(self, report: SlotReport) -> bool:
        shaped = report.snr.shape == report.slope.shape == (self._testbed.access.users,)
        return shaped and conforms(report.report, self._payload.report_formats)
