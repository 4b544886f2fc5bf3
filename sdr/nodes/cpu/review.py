"""Reviewing a captured uplink: its noise, its soundings and probes, and who is in its sum."""

import math
import operator
from collections import deque

from dsp.arrays import Complex
from dsp.channel_estimation import energy
from dsp.outliers import UsualLevel
from dsp.units import to_db
from sdr.identity import CPU
from sdr.nodes.cpu.access.controller import AccessController
from sdr.nodes.cpu.allocation import PlannedSum
from sdr.nodes.cpu.ap_registry import ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.contributors import Roll, call_roll, what_is_left
from sdr.nodes.cpu.event_log import listed
from sdr.nodes.cpu.overhead import Overhead, demodulate_overhead, warm_up_overhead
from sdr.nodes.cpu.readings import Readings
from sdr.nodes.cpu.reciprocity import ReciprocityCalibrator
from sdr.nodes.cpu.reliability import Reliability
from sdr.nodes.cpu.scheduler import Schedule, Scheduler
from sdr.nodes.cpu.strays import StrayBurstMonitor
from sdr.nodes.cpu.supervisor import Supervisor
from sdr.radio import Capture, Outcome
from sdr.results import Frame

_HIT = 2.0  # A quiet window this far above the usual holds interference.


class UplinkReview:
    def __init__(
        self,
        cpu: CpuContext,
        aps: ApRegistry,
        reliability: Reliability,
        scheduler: Scheduler,
        reciprocity: ReciprocityCalibrator,
        live: AccessController | None,
    ) -> None:
        self._cpu, self._aps, self._reliability, self._live = cpu, aps, reliability, live
        self._scheduler, self._reciprocity = scheduler, reciprocity
        self._readings = Readings(cpu, aps)
        self._supervisor = Supervisor(cpu, aps, self._readings)
        self.strays = StrayBurstMonitor(cpu, aps)
        self._quiet = UsualLevel()
        warm_up_overhead(cpu.layout)
        self._start: tuple[float, ...] | None = None
        """The time and the traffic when the first sum was scheduled."""
        self._first_sum: int | None = None
        self.captured: deque[tuple[Schedule, Capture]] = deque()

    def finish(self, now_ticks: int) -> list[Frame]:
        """Review the captures. One waits only for word of stray bursts, or for its ground truth."""
        cpu, frames = self._cpu, []
        if self._start is None and self._scheduler.next_sequence:
            self._start = self._counters()
        while self.captured:
            schedule, capture = self.captured[0]
            end_s = cpu.time_s(capture.start_ticks + capture.samples.shape[1])
            slot, planned = schedule.slot, schedule.planned
            unscored = slot and planned and slot.lacks_truth_of(planned.members)
            overdue = cpu.time_s(now_ticks) > end_s + self.strays.wait_s
            if not overdue and (unscored or not self.strays.have_reported(end_s)):
                break
            if frame := self._review(*self.captured.popleft()):
                frames.append(frame)
        return frames

    def _review(self, schedule: Schedule, capture: Capture) -> Frame | None:
        """None for a frame without a sum, or one whose sum is asked for again."""
        cpu, layout, length = self._cpu, self._cpu.layout, capture.samples.shape[1]
        dropped = self._reason_to_drop(schedule, capture)
        uplink = capture.samples[:, -layout.uplink_samples :]
        if not dropped:
            self._measure_noise(capture.samples[:, : layout.quiet_samples * 2 // 3])
        elif capture.outcome == Outcome.OVERFLOW:
            cpu.events.alarm("overflow", CPU, "the CPU's radio lost samples; unload its host")
        thermal, clipped = self._scheduler.noise_variance, capture.clipped > 0
        for slot, (member, grant) in enumerate(schedule.soundings):
            start = layout.sounding_start(slot)
            samples = None if dropped else uplink[:, start : start + layout.sounding_samples]
            self._reciprocity.take_slot(member, schedule.frame, grant, samples, clipped, thermal)
        if (planned := schedule.planned) is None:
            return None
        if self._first_sum is None:
            self._first_sum = schedule.frame

        left, sent = None, list(planned.members)
        combiner = planned.contents.combiner
        overhead = demodulate_overhead(layout, capture.samples, combiner, len(schedule.probes))
        if not dropped and (roll := self._roll(schedule, planned, overhead)):
            self._supervisor.take_probes(schedule, roll, overhead.probes, clipped, thermal)
            sent, dropped = roll.sent, self._spoilt_by(schedule, roll)
            if not (dropped or schedule.void):
                left = what_is_left(cpu.payload, planned, sent, thermal) if sent else None
                dropped = "" if left else self._drop_or_repeat(schedule, roll)
        else:
            dropped = dropped or "interference hid the roll call"
        if schedule.void:
            return None
        contents, level = left or (None, planned.level)
        end_s = cpu.time_s(capture.start_ticks + length)
        return Frame(
            schedule.sequence,
            schedule.frame,
            end_s,
            dropped,
            contents,
            uplink,
            capture.clipped,
            to_db(level) - to_db(thermal),
            self._readings.of(schedule.frame, planned.limiting, sent),
            self._live.record(schedule.slot, sent) if self._live and schedule.slot else None,
            end_s - schedule.heard_ticks / layout.sample_rate_hz,
            *self._rates_bps(),
            (schedule.frame - self._first_sum + 1) * layout.period_s,
        )

    def _roll(self, schedule: Schedule, planned: PlannedSum, overhead: Overhead) -> Roll | None:
        cpu, reliability = self._cpu, self._reliability
        roll = call_roll(cpu.layout, planned, overhead, self._scheduler.noise_variance)
        if roll is None:
            return None
        # An AP may know of a break that left both of its marks in place.
        if unsure := self._readings.uncertain(schedule.frame):
            roll = Roll(
                [member for member in roll.sent if member not in unsure],
                [member for member in roll.absent if member not in unsure],
                [member for member in planned.members if member in unsure] or roll.broken,
            )
        reliability.note_sent(roll.sent)
        beacon_s = (schedule.frame - cpu.layout.control_frames - 3) * cpu.layout.period_s
        if roll.sent or not cpu.events.trouble(CPU, beacon_s):
            for member in roll.absent:
                reliability.note_lapse(member, "absent")
        reliability.note_cost(roll.broken)
        for member in roll.broken:
            reliability.note_lapse(member, "broken")
        return roll

    def _drop_or_repeat(self, schedule: Schedule, roll: Roll) -> str:
        """For a sum whose scales counted on an absent AP. It gives the reason.

        One frame is cheaper to lose than all that are scheduled after it. But if the AP stays away
        those are spoilt too, so they are asked for again without it.
        """
        if not roll.sent and len(roll.absent) > 1:
            return "no AP sent"
        absent = listed("AP", [member.id for member in roll.absent])
        reason = f"the scales counted on {absent}, which sent nothing"
        if self._reliability.note_cost(roll.absent) and self._scheduler.repeat(
            schedule, roll.absent
        ):
            text = f"{reason}; the sum is sent again"
            self._cpu.events.warn("rescaled", roll.absent[0].node, text)
        return reason if roll.sent else "no AP sent"

    def _reason_to_drop(self, schedule: Schedule, capture: Capture) -> str:
        """Why nothing in the capture can be trusted, or empty."""
        if capture.outcome != Outcome.OK:
            return f"the CPU's radio reported {capture.outcome}"
        if schedule.session != self._aps.session:
            return "the CPU's radio restarted"
        return self._stray(capture.start_ticks, capture.samples.shape[1])

    def _spoilt_by(self, schedule: Schedule, roll: Roll) -> str:
        if roll.broken:
            return f"what AP {roll.broken[0].id} sent is uncertain"
        if not schedule.slot:
            return ""
        # A stray burst also spoils the sum if it fell in the access slot that the sum carries.
        layout = self._cpu.layout
        start = self._cpu.origin + schedule.slot.number * layout.period + layout.access_start
        return self._stray(start, layout.access_samples)

    def _rates_bps(self) -> tuple[float, float]:
        """Of control, and of the copies for scoring."""
        assert self._start
        took_s, control, scoring = map(operator.sub, self._counters(), self._start)
        return (control / took_s, scoring / took_s) if took_s else (math.nan, math.nan)

    def _counters(self) -> tuple[float, ...]:
        traffic = self._cpu.hub.traffic
        return self._cpu.events.time_s, traffic.control_bits, traffic.scoring_bits

    def _stray(self, start: int, samples: int) -> str:
        time_s = self._cpu.time_s
        return self.strays.reason_to_drop(time_s(start), time_s(start + samples))

    def _measure_noise(self, quiet: Complex) -> None:
        ofdm, before = self._cpu.layout.ofdm, self._scheduler.noise_variance
        about_mean = quiet - quiet.sum(axis=1, keepdims=True) * (1 / quiet.shape[1])
        variance = energy(about_mean) / quiet.size * ofdm.used / ofdm.size
        if variance < before / _HIT**2:  # Noise cannot fall so far, so the first windows were hit.
            self._scheduler.noise_variance = variance
        elif self._quiet.excess(variance) < _HIT:
            mean = before + 0.1 * (min(variance, _HIT * before) - before) if before else variance
            self._scheduler.noise_variance = min(mean, _HIT * self._quiet.level)
