"""Watching each AP through its probes and TX reports, and trimming or sounding it again."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from dsp.arrays import Complex
from dsp.probes import ProbeFit, ProbeMeter
from dsp.units import from_db, to_db
from sdr.control.messages import ImageTrim, ProbeReport, Status, Trim, TxReport
from sdr.control.numbers import single
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry, Coherence
from sdr.nodes.cpu.backoff import SumBackoff
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.contributors import Roll
from sdr.nodes.cpu.readings import BLURRED, Readings
from sdr.nodes.cpu.scheduler import Schedule
from sdr.nodes.cpu.trims import HIT, TYPICAL_DISTORTION, ProbeReading, read_probe

_DRIFTING_RAD_S = 1.0
_LEAKAGE_RISE, _LEAKAGE_RANGE = 10, (from_db(-24), from_db(-10))
_BASELINE_PROBES = _STRIKES = 3
_RESOUND_S = 0.3
_FAINTEST = 1e-15  # an amplitude whose inverse single precision still holds
_MOST_MISTAKEN_HZ = 1.0
_CLIPPED_BURSTS = 3  # that count in one status, as later ones were sent before any back-off
_PROBES_KEPT = 16


class _HeardProbe(NamedTuple):
    coherence: Coherence
    combiner: int
    fit: ProbeFit | None
    """None if the AP was absent from that frame."""
    clipped: bool
    thermal: float
    level: float


class Supervisor:
    """A probe is read once both its samples and the AP's report on it are there."""

    def __init__(self, cpu: CpuContext, aps: ApRegistry, readings: Readings) -> None:
        self._cpu, self._testbed, self._layout, self._events = (
            cpu,
            cpu.testbed,
            cpu.layout,
            cpu.events,
        )
        self._readings, self._backoff = readings, SumBackoff(cpu)
        self._meter = ProbeMeter(cpu.layout.ofdm, cpu.layout.pilots)
        self._halves: WeakKeyDictionary[ApContext, dict[int, _HeardProbe | ProbeReport]] = (
            WeakKeyDictionary()
        )
        aps.listeners.append(self._on_status)

    def take_probes(
        self, schedule: Schedule, roll: Roll, grid: Complex, clipped: bool, thermal: float
    ) -> None:
        if not ((planned := schedule.planned) and schedule.probes):
            return
        for (member, coherence), fit in zip(schedule.probes, self._meter.fit(grid), strict=True):
            if member not in roll.broken:
                facts = None if member in roll.absent else fit, clipped, thermal, planned.level
                heard = _HeardProbe(coherence, schedule.combiner, *facts)
                self._pair(member, schedule.frame, heard)

    def _on_status(self, member: ApContext, status: Status) -> None:
        if status.tx_reports:
            self._take_tx_reports(member, status.tx_reports)
        for report in status.probes:
            self._pair(member, report.frame, report)

    def _take_tx_reports(self, member: ApContext, reports: Sequence[TxReport]) -> None:
        ap, events, outcomes = member.id, self._events, [report.outcome for report in reports]
        if "late" in outcomes:
            text = f"AP {ap} missed its slot; raise frame.turnaround_s, or unload its host"
            events.alarm("late", member.node, text)
        if "uncertain" in outcomes:
            text = f"the radio of AP {ap} ran out of samples or did not answer; unload its host"
            events.alarm("underflow", member.node, text)
        for tx_report in [each for each in reports if each.clipped][:_CLIPPED_BURSTS]:
            self._backoff.take_tx_report(member, tx_report)

    def _pair(self, member: ApContext, frame: int, half: _HeardProbe | ProbeReport) -> None:
        halves = self._halves.setdefault(member, {})
        other = halves.pop(frame, None)
        heard, report = (half, other) if isinstance(half, _HeardProbe) else (other, half)
        if isinstance(heard, _HeardProbe) and isinstance(report, ProbeReport):
            self._take(member, heard, report)
            return
        halves[frame] = half
        if len(halves) > _PROBES_KEPT + self._layout.uplink_start // self._layout.period:
            del halves[min(halves)]

    def _take(self, member: ApContext, heard: _HeardProbe, report: ProbeReport) -> None:
        coherence = heard.coherence
        if coherence is not member.coherence or not (applied := coherence.sent.applied(report)):
            return
        if heard.fit is None:
            member.record.mute = True
        elif reading := self._read(member, heard, report):
            coherence.reading = reading
            coherence.errors.append(reading.error(self._layout.ofdm.slope_power))
            self._readings.note_probe(member)
            if abs(reading.gain) > 0.1:
                self._trim(member, heard, *applied, reading)
                noise = heard.thermal / (heard.level + 1e-300)
                self._backoff.take_probe(member, applied[0].backoff_db, reading, noise)
            self._check_calibration(member, coherence, reading)
            self._send_trims(member, coherence, report, reading)

    def _send_trims(
        self, member: ApContext, coherence: Coherence, report: ProbeReport, reading: ProbeReading
    ) -> None:
        layout, loop = self._layout, coherence.trims
        frame = math.ceil(self._events.time_s / layout.period_s) + 1
        middle_s = self._time_s(frame, layout.sum_samples / 2)
        trim = loop.trim_at(frame, middle_s, layout.period_s, single(to_db(member.headroom)))
        wanted = trim, loop.images(frame, coherence.combiner)
        error = reading.distortion + reading.leakage + reading.variance * layout.pilots.grid.size
        for message in coherence.sent.news(*wanted, report, error, self._cpu.answer_frames):
            self._cpu.hub.send(member.peer, message)

    def _time_s(self, frame: int, position: float) -> float:
        layout = self._layout
        return (frame * layout.period + layout.uplink_start + position) / layout.sample_rate_hz

    def _read(
        self, member: ApContext, heard: _HeardProbe, sent: ProbeReport
    ) -> ProbeReading | None:
        """None if interference hit the probe."""
        layout, coherence = self._layout, heard.coherence
        if heard.fit is None or sent.amplitude <= _FAINTEST:
            return None
        thermal, noise = (x / sent.amplitude**2 for x in (heard.thermal, heard.fit.noise_variance))
        typical = thermal + TYPICAL_DISTORTION * max(1.0, sent.sensitivity / layout.streams)
        if coherence.probe_noise.excess(max(noise / typical, 1.0)) > HIT:
            return None
        runs_free = self._readings.runs_free(member.id)
        clipped = heard.clipped or self._readings.has_clipped(member)
        return read_probe(layout, heard.fit, sent, heard.thermal, runs_free, clipped)

    def _trim(
        self,
        member: ApContext,
        heard: _HeardProbe,
        trim: Trim,
        images: ImageTrim,
        reading: ProbeReading,
    ) -> None:
        coherence, mistaken_hz = heard.coherence, self._readings.mistaken_hz(member)
        phase = coherence.trims.phase
        jumps = phase.jumps
        phase.expect_wander(min(mistaken_hz, _MOST_MISTAKEN_HZ))
        coherence.trims.update(self._time_s(trim.frame, self._layout.service_start), trim, reading)
        if heard.combiner == coherence.combiner:
            coherence.trims.update_image(images, reading)
        if phase.jumps > jumps:
            coherence.trims.forget_image()
            degrees = math.degrees(cmath.phase(reading.gain))
            text = f"the phase of {member.node} has jumped by {degrees:.0f} degrees; it is trimmed"
            self._events.alarm("phase jump", member.node, text)
        elif phase.rate_exceeds(_DRIFTING_RAD_S + 2 * math.pi * mistaken_hz):
            degrees = -math.degrees(phase.rate_rad_s)
            text = f"{member.node} drifts by {degrees:.0f} degrees a second; check its reference"
            self._events.alarm("drifting", member.node, text)

    def _check_calibration(
        self, member: ApContext, coherence: Coherence, probe: ProbeReading
    ) -> None:
        """Sound an AP again if its streams leak, or if its gain or delay is too far off to trim."""
        if not self._testbed.calibration.reciprocity or probe.motion > BLURRED:
            return
        low, high = _LEAKAGE_RANGE
        if len(coherence.first_probes) < _BASELINE_PROBES:
            coherence.first_probes.append(probe)
        firsts = coherence.first_probes
        most = max(low, min(high, _LEAKAGE_RISE * sum([p.leakage for p in firsts]) / len(firsts)))
        # As the channel moves, the precoder magnifies the same small errors more or less.
        most *= max(1.0, probe.sensitivity / (min(p.sensitivity for p in firsts) + 1e-30))
        doubt = 3 * math.sqrt(probe.motion)
        wrong = (
            probe.leakage > most + 50 * probe.variance + doubt**2
            or not 0.6 - doubt < abs(probe.gain) < 1.6 + doubt
            or abs(probe.delay_samples) > 0.5 + doubt
        )
        coherence.strikes = coherence.strikes + 1 if wrong else 0
        if coherence.strikes >= _STRIKES and self._events.time_s - coherence.since_s > _RESOUND_S:
            member.forget_sounding()
            text = f"the calibration of AP {member.id} no longer holds; it is sounded again"
            self._events.alarm("resounding", member.node, text)
