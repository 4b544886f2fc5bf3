"""Deciding who does what in a frame: the sum's members and power, the probes, the soundings."""

import heapq
import math
import statistics
from dataclasses import dataclass, field

import numpy as np

from dsp.moments import Moments, sum_moments
from dsp.power import power_factor, power_report
from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.control.messages import Combiner, PowerAllocation, Probe, UplinkGrant
from sdr.nodes.cpu.access.scheduler import AccessScheduler, PendingSlot
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry, Coherence
from sdr.nodes.cpu.event_log import EventLog
from sdr.payloads.base import Contents
from sdr.phy.layout import Layout

_MARGIN = from_db(-0.2)  # a precoder may grow this much after its report
_LOUDEST = from_db(-15)  # on one stream at the CPU's converter
_AMPLE_SNR = from_db(25)
_HYSTERESIS = 2.0
_RETRY_FRAMES = 8


@dataclass
class Schedule:
    frame: int
    orders: dict[ApContext, UplinkGrant] = field(default_factory=dict)
    """Those that ask for a burst."""
    sequence: int | None = None
    contents: Contents | None = None
    local: Moments | None = None
    """Of each of the contributors."""
    limiting: int = 0
    level: float = 0.0
    """The matched filter's expected power on one stream at the CPU."""
    slot: PendingSlot | None = None
    """With live users, the access slot whose statistics are summed."""


class Scheduler:
    def __init__(
        self,
        testbed: Testbed,
        layout: Layout,
        hub: Hub,
        roster: ApRegistry,
        journal: EventLog,
        slots: AccessScheduler | None = None,
    ) -> None:
        self._testbed, self._layout, self._hub = testbed, layout, hub
        self._roster, self._journal, self._slots = roster, journal, slots
        self.next_sequence = 0
        self.noise_variance = 0.0
        """Thermal, on one subcarrier at the CPU."""

    def ready(self) -> list[tuple[ApContext, Coherence]]:
        """The APs that could be in the next sum."""
        now_s, found = self._journal.time_s, []
        for member in self._roster.members.values():
            coherence, status = member.coherence, member.status
            if coherence and status and coherence.cost is not None and now_s >= member.rest_until_s:
                told = status.forecast
                covered = told is None or 0 <= self.next_sequence - told.sequence < len(told.gain)
                if self._roster.is_fresh(member) and covered:
                    found.append((member, coherence))
        return found

    def plan(
        self,
        session: int,
        frame: int,
        combiner: Combiner | None,
        with_sum: bool,
        with_soundings: bool = True,
    ) -> Schedule:
        """Plan a frame, and send every AP its order."""
        layout, plan = self._layout, Schedule(frame)
        summed = self._dependable(self._affordable(self.ready())) if with_sum and combiner else []
        listen = None
        if slots := self._slots:
            slots.grant(session, frame, counted=with_sum)
            listen = slots.listen(frame)
            plan.slot = slots.take() if summed else None
            summed = [pair for pair in summed if plan.slot and pair[0] in plan.slot.reports]
            if plan.slot and not summed:
                slots.release(plan.slot)
        share = self._share(plan, summed, combiner) if summed and combiner else None
        # While statistics flow, soundings and probes take turns in the service slot.
        room = frame % 2 if share else layout.sounding_slots
        soundings = self._soundings(room if with_soundings else 0)
        probes = self._probes([] if soundings else summed)
        in_sum = {member for member, _ in summed}
        middle_s = (frame * layout.period + layout.uplink_start + layout.service_start / 2) / (
            layout.sample_rate_hz
        )
        for member in self._roster.members.values():
            head = {
                "session": session,
                "frame": frame,
                "next_sequence": self.next_sequence,
                "listen": listen,
            }
            if coherence := member.coherence:
                if coherence.cost is None:
                    self._hub.send(member.peer, coherence.alignment)
                order = UplinkGrant(
                    **head,  # type: ignore[arg-type]
                    lock=member.lock,
                    calibration=coherence.alignment.calibration,
                    combiner=combiner,
                    trim=coherence.trims.trim_at(middle_s),
                    share=share if member in in_sum else None,
                    probe=probes.get(member),
                )
            else:
                order = UplinkGrant(**head, lock=member.lock, sounding_slot=soundings.get(member))  # type: ignore[arg-type]
            self._hub.send(member.peer, order)
            if order.share or order.sounding_slot is not None:
                plan.orders[member] = order
        return plan

    def _affordable(
        self, ready: list[tuple[ApContext, Coherence]]
    ) -> list[tuple[ApContext, Coherence]]:
        """Without those whose poor channel would take everyone's power."""
        costs = [_cost(coherence) for _, coherence in ready]
        if not costs:
            return []
        typical = statistics.median_low(costs)
        most = typical * from_db(self._testbed.ota.max_penalty_db)
        for (member, coherence), cost in zip(ready, costs, strict=True):
            weighed = cost * (_HYSTERESIS if coherence.too_costly else 1)
            harmful = weighed * self.noise_variance * _AMPLE_SNR > 1
            coherence.too_costly = harmful and weighed > most and cost > typical
            if coherence.too_costly:
                self._journal.alarm(
                    "left out",
                    member.ap,
                    f"AP {member.ap} is left out, as it needs {to_db(cost / typical):.0f} dB more "
                    "power than the median AP; check or move its antennas",
                )
        return [pair for pair in ready if not pair[1].too_costly]

    def _dependable(
        self, ready: list[tuple[ApContext, Coherence]]
    ) -> list[tuple[ApContext, Coherence]]:
        """Those that keep missing are only tried now and then.

        Scales that count on a loud AP that then sends nothing leave the others in the noise.
        """
        steady = [pair for pair in ready if not pair[0].keeps_missing]
        return steady if steady and self.next_sequence % _RETRY_FRAMES else ready

    def _share(
        self, plan: Schedule, summed: list[tuple[ApContext, Coherence]], combiner: Combiner
    ) -> PowerAllocation:
        """The paper's power assignment, from the APs' reports."""
        scheme, sequence = self._layout.scheme, self.next_sequence
        members, slot = [member for member, _ in summed], plan.slot
        local = slot.moments(members) if slot else _foreseen(members, sequence)
        total = sum_moments(local, self._testbed.access.snr)
        scales = scheme.scales(total)
        costs = np.array([coherence.cost for _, coherence in summed])
        costs *= np.array([[member.headroom] for member, _ in summed])
        energies = scheme.stream_energy(local, scales)
        reports = power_report(energies, costs)
        arriving = scheme.stream_energy(total, scales).max(axis=-1) + 1e-300
        factors = np.minimum(power_factor(reports, _MARGIN), _LOUDEST / arriving)
        plan.level = float(factors[1] * arriving[1])
        shares = energies[:, 1].sum(axis=1) + 1e-300
        distortions = [each.reading.distortion if each.reading else 0.0 for _, each in summed]
        distortion = float(shares @ np.minimum(distortions, 0.1) / shares.sum())
        noise = self.noise_variance + plan.level * distortion
        # The pilots add in phase, to a sum as loud as the statistics.
        pilot_power = min(plan.level / len(summed) ** 2, _MARGIN / float(costs.sum(axis=1).max()))
        amplitude = math.sqrt(pilot_power)
        aps = tuple(member.ap for member, _ in summed)
        plan.sequence, plan.local, plan.limiting = sequence, local, aps[reports[:, 1].argmax()]
        plan.contents = Contents(aps, combiner.matrix, scales, factors, amplitude, total, noise)
        self.next_sequence += 1
        number, scored = (slot.number, slot.scored) if slot else (None, False)
        return PowerAllocation(
            sequence, scales.rows, scales.columns, factors, amplitude, number, scored
        )

    def _soundings(self, slots: int) -> dict[ApContext, int]:
        chosen: dict[ApContext, int] = {}
        for member in self._roster.members.values():
            if len(chosen) == slots:
                break
            busy = member.coherence or member.sounded or member.being_sounded
            rested = self._journal.time_s >= member.rest_until_s
            if member.lock and rested and not busy and self._roster.is_fresh(member):
                member.being_sounded = True
                chosen[member] = len(chosen)
        return chosen

    def _probes(self, summed: list[tuple[ApContext, Coherence]]) -> dict[ApContext, Probe]:
        """Those that have waited longest, each as loud as it may be."""
        due = heapq.nsmallest(self._layout.probe_slots, summed, key=lambda pair: pair[1].probed_s)
        probes = {}
        for slot, (member, coherence) in enumerate(due):
            coherence.probed_s = self._journal.time_s
            power = min(_MARGIN / (_cost(coherence) * member.headroom), _LOUDEST)
            probes[member] = Probe(slot, math.sqrt(power))
        return probes


def _foreseen(members: list[ApContext], sequence: int) -> Moments:
    forecasts = [member.status.forecast for member in members if member.status]
    rows = [(forecast, sequence - forecast.sequence) for forecast in forecasts if forecast]
    coherent = [forecast.coherent[row] for forecast, row in rows if forecast.coherent is not None]
    return Moments(
        np.abs([forecast.gain[row] for forecast, row in rows]),
        np.abs([forecast.gramian_variance[row] for forecast, row in rows]),
        np.abs([forecast.matched_filter_power[row] for forecast, row in rows]),
        np.array(coherent) if len(coherent) == len(rows) else None,
    )


def _cost(coherence: Coherence) -> float:
    assert coherence.cost is not None
    return sum(coherence.cost.tolist())
