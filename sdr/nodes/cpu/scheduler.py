"""Deciding who does what in a frame: the sum's members and power, the probes, the soundings."""

import heapq
import math
import statistics
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dsp.arrays import Arrays
from dsp.power import power_factor, power_report
from dsp.units import from_db, to_db
from sdr.control.messages import Combiner, PowerAllocation, Probe, UplinkGrant
from sdr.nodes.cpu.access.scheduler import AccessScheduler, PendingSlot
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry, Coherence
from sdr.nodes.cpu.backlog import BlockQueue
from sdr.nodes.cpu.context import CpuContext
from sdr.payloads.base import Contents

_MARGIN = from_db(-0.2)  # a precoder may grow this much after its report
_LOUDEST = from_db(-15)  # on one stream at the CPU's converter
_AMPLE_SNR = from_db(25)
_HYSTERESIS = 2.0
_RETRY_FRAMES = 8
_FADE_CYCLES = 0.3  # of the Doppler spread, which a deep fade hardly ever lasts
_FADE_FRAMES = 6  # in which a new combiner can take effect
_ERROR_SMOOTHING = 0.1

_Candidates = list[tuple[ApContext, Coherence]]


@dataclass
class Schedule:
    frame: int
    grants: dict[ApContext, UplinkGrant] = field(default_factory=dict)
    """Only the grants that ask for a burst."""
    sequence: int | None = None
    contents: Contents | None = None
    reports: dict[int, Arrays] = field(default_factory=dict)
    """The power report of each AP in the sum."""
    limiting: int = 0
    """The AP that sets the power factor of the payload's last phase."""
    level: float = 0.0
    """That phase's expected power on one stream at the CPU."""
    heard_ticks: int = 0
    """When the APs had heard the blocks in the sum, from the first beacon."""
    slot: PendingSlot | None = None
    """With live users, the access slot whose statistics are summed."""


class Scheduler:
    def __init__(self, cpu: CpuContext, aps: ApRegistry, slots: AccessScheduler | None) -> None:
        self._testbed, self._layout, self._events = cpu.testbed, cpu.layout, cpu.events
        self._payload, self._hub, self._aps, self._slots = cpu.payload, cpu.hub, aps, slots
        self._backlog, self.next_sequence = BlockQueue(cpu), 0
        self._error_db: float | None = None
        self.noise_variance = 0.0
        """Thermal, on one subcarrier at the CPU."""

    def ready(self) -> _Candidates:
        """The APs that could be in the next sum."""
        now_s, found = self._events.time_s, []
        for member in self._aps.members.values():
            coherence, rested = member.coherence, now_s >= member.rest_until_s
            if coherence and coherence.cost is not None and self._aps.is_fresh(member) and rested:
                found.append((member, coherence))
        return found

    def schedule(
        self, frame: int, combiner: Combiner | None, with_sum: bool, with_soundings: bool
    ) -> Schedule:
        """Decide what every node does in a frame, and send each its grant."""
        layout, schedule = self._layout, Schedule(frame)
        summed = self._dependable(self._affordable(self.ready())) if with_sum and combiner else []
        access = None
        if slots := self._slots:
            slots.grant(frame, counted=with_sum)
            access = slots.listen(frame)
        summed = self._with_blocks(schedule, summed)
        allocation = self._allocate(schedule, summed, combiner) if summed and combiner else None
        # While sums flow, soundings and probes take turns in the service slot.
        room = frame % 2 if allocation else layout.sounding_slots
        soundings = self._soundings(room if with_soundings else 0)
        probes = self._probes([] if soundings else summed)
        in_sum = {member for member, _ in summed}
        middle = frame * layout.period + layout.uplink_start + layout.service_start / 2
        grant_for = partial(
            UplinkGrant,
            session=self._aps.session,
            frame=frame,
            next_sequence=self.next_sequence,
            waiting=len(self._backlog),
            error_db=self._error_db,
            access=access,
        )
        for member in self._aps.members.values():
            if coherence := member.coherence:
                if coherence.cost is None:
                    self._hub.send(member.peer, coherence.alignment)
                grant = grant_for(
                    lock=member.lock,
                    calibration=coherence.alignment.calibration,
                    combiner=combiner,
                    trim=coherence.trims.trim_at(middle / layout.sample_rate_hz),
                    allocation=allocation if member in in_sum else None,
                    probe=probes.get(member),
                )
            else:
                slot = soundings.get(member)
                grant = grant_for(
                    lock=member.lock, sounding_slot=slot, backoff_db=to_db(member.headroom)
                )
            self._hub.send(member.peer, grant)
            if grant.allocation or grant.sounding_slot is not None:
                schedule.grants[member] = grant
        return schedule

    def _with_blocks(self, schedule: Schedule, ready: _Candidates) -> _Candidates:
        """Choose the blocks to sum, and keep the APs that have heard them and reported on them."""
        layout, members = self._layout, [member for member, _ in ready]
        if self._slots is None:
            sequence = self.next_sequence
            members, frame = self._backlog.advance(schedule.frame, sequence, members)
            schedule.heard_ticks = frame * layout.period
            for member in members:
                assert member.status and member.status.held
                schedule.reports[member.id] = member.status.held.report(sequence)
        elif ready and (slot := self._slots.take()):
            schedule.reports = {m.id: slot.reports[m].report for m in members if m in slot.reports}
            heard = layout.access_start + layout.access_samples
            schedule.slot, schedule.heard_ticks = slot, slot.number * layout.period + heard
            if not schedule.reports:
                self._slots.release(slot)
        return [pair for pair in ready if pair[0].id in schedule.reports]

    def _affordable(self, ready: _Candidates) -> _Candidates:
        """Leave out the APs whose poor channel would force all others to turn down."""
        costs = [coherence.need for _, coherence in ready]
        if not costs:
            return []
        now_s = self._events.time_s
        typical = statistics.median_low(costs)
        most = typical * from_db(self._testbed.ota.max_penalty_db)
        for (member, coherence), cost in zip(ready, costs, strict=True):
            weighed = cost * (_HYSTERESIS if coherence.too_costly else 1)
            harmful = weighed * self.noise_variance * _AMPLE_SNR > 1
            costly = harmful and weighed > most and cost > typical
            if not costly or member.affordable_s is None:
                member.affordable_s = now_s
            # In a moving channel a fade soon passes, and until then the AP sends what it can.
            fading = costly and now_s - member.affordable_s < self._fade_s(member, most / cost)
            coherence.too_costly = costly and not fading
            if fading and coherence.cost is not None:
                coherence.cost = coherence.cost * min(1.0, most / _cost(coherence))
            if coherence.too_costly:
                text = (
                    f"{member.node} is left out, as it needs {to_db(cost / typical):.0f} dB more "
                    "power than the median AP; check or move its antennas"
                )
                self._events.alarm("left out", member.node, text)
        return [pair for pair in ready if not pair[1].too_costly]

    def _fade_s(self, member: ApContext, depth: float) -> float:
        """How long motion can explain that an AP is `depth` times under the least power allowed."""
        if not member.doppler_hz:
            return 0.0
        return max(
            _FADE_CYCLES * math.sqrt(depth) / member.doppler_hz,
            _FADE_FRAMES * self._layout.period_s,
        )

    def _dependable(self, ready: _Candidates) -> _Candidates:
        """An AP that keeps missing its grants is only tried now and then.

        If the scales count on a loud AP that then sends nothing, the others drown in the noise.
        """
        steady = [pair for pair in ready if not pair[0].keeps_missing]
        return steady if steady and self.next_sequence % _RETRY_FRAMES else ready

    def _allocate(
        self, schedule: Schedule, summed: _Candidates, combiner: Combiner
    ) -> PowerAllocation:
        """The paper's power assignment, from the APs' reports."""
        sequence, slot = self.next_sequence, schedule.slot
        scaling = self._payload.scale(list(schedule.reports.values()))
        costs = np.array([coherence.cost for _, coherence in summed])
        costs *= np.array([[member.headroom] for member, _ in summed])
        powers = power_report(scaling.ap_energy, costs)
        arriving = scaling.sum_energy.max(axis=-1) + 1e-300
        factors = np.minimum(power_factor(powers, _MARGIN), _LOUDEST / arriving)
        schedule.level = float(factors[-1] * arriving[-1])
        shares = scaling.ap_energy[:, -1].sum(axis=1) + 1e-300
        distortions = [each.reading.distortion if each.reading else 0.0 for _, each in summed]
        distortion = float(shares @ np.minimum(distortions, 0.1) / shares.sum())
        noise = self.noise_variance + schedule.level * distortion
        if any(each.reading for _, each in summed):
            self._track_error(to_db(noise) - to_db(schedule.level))
        # The pilots add in phase, to a sum as loud as the payload.
        most_power = _MARGIN / float(costs.sum(axis=1).max())
        amplitude = math.sqrt(min(schedule.level / len(summed) ** 2, most_power))
        aps, scales = tuple(schedule.reports), scaling.scales
        schedule.sequence, schedule.limiting = sequence, aps[powers[:, -1].argmax()]
        schedule.contents = Contents(
            aps,
            combiner.matrix,
            scales,
            factors,
            amplitude,
            scaling.total,
            noise,
            scaling.incoherent_share,
        )
        self.next_sequence += 1
        number, scored = (slot.number, slot.scored) if slot else (None, False)
        return PowerAllocation(sequence, scales, factors, amplitude, number, scored)

    def _track_error(self, error_db: float) -> None:
        if abs(error_db) < 300:  # A sum of silent users has no level to compare with.
            before = error_db if self._error_db is None else self._error_db
            self._error_db = before + _ERROR_SMOOTHING * (error_db - before)

    def _soundings(self, slots: int) -> dict[ApContext, int]:
        chosen: dict[ApContext, int] = {}
        for member in self._aps.members.values():
            if len(chosen) == slots:
                break
            busy = member.coherence or member.sounded or member.being_sounded
            rested = self._events.time_s >= member.rest_until_s
            if member.lock and rested and not busy and self._aps.is_fresh(member):
                member.being_sounded = True
                chosen[member] = len(chosen)
        return chosen

    def _probes(self, summed: _Candidates) -> dict[ApContext, Probe]:
        """The APs that have waited longest get to probe, each as loudly as it may."""
        due = heapq.nsmallest(self._layout.probe_slots, summed, key=lambda pair: pair[1].probed_s)
        probes = {}
        for slot, (member, coherence) in enumerate(due):
            coherence.probed_s = self._events.time_s
            power = min(_MARGIN / (_cost(coherence) * member.headroom), _LOUDEST)
            probes[member] = Probe(slot, math.sqrt(power))
        return probes


def _cost(coherence: Coherence) -> float:
    assert coherence.cost is not None
    return sum(coherence.cost.tolist())
