"""Watching each AP through its probes and TX reports, and trimming or sounding it again."""

import cmath
import math
import statistics
from dataclasses import replace
from functools import cache

from dsp.arrays import Complex
from dsp.compression import CompressionMeter
from dsp.ofdm import Offsets
from dsp.precoding import combine
from dsp.units import from_db, to_db
from sdr.control.messages import TxReport, UplinkGrant
from sdr.identity import Node
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry, Coherence
from sdr.nodes.cpu.backoff import SumBackoff
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.scheduler import Schedule
from sdr.nodes.cpu.trims import HIT, TYPICAL_DISTORTION, ProbeReading, read_probe
from sdr.phy.band import max_cfo_hz
from sdr.results.records import ApReading, ApState

_MOST_DOUBTS, _REST_S = 8, 1.0
_DRIFTING_RAD_S = 1.0
_LEAKAGE_RISE, _LEAKAGE_RANGE = 10, (from_db(-24), from_db(-10))
_BASELINE_PROBES = _STRIKES = 3
_RESOUND_S = 0.3
_FAINTEST = 1e-15  # an amplitude whose inverse single precision still holds
# An AP can take about this share of the channel's turning for its oscillator's.
_MISTAKEN = 0.2
_BLURRED = 0.05  # With more error from motion than this, a probe cannot show a fault.
_MOST_MISTAKEN_HZ = 1.0


class Supervisor:
    def __init__(self, cpu: CpuContext, aps: ApRegistry) -> None:
        self._testbed, self._layout, self._events = cpu.testbed, cpu.layout, cpu.events
        self._aps, self._backoff = aps, SumBackoff(cpu)
        self._compression = CompressionMeter(cpu.layout.ofdm, cpu.layout.pilots)
        self._runs_free = cache(lambda ap: max_cfo_hz(cpu.testbed, Node("ap", ap)) > 0)

    def take_tx_report(self, member: ApContext, tx_report: TxReport | None) -> None:
        """For a frame in which the AP was told to send."""
        ap, events = member.id, self._events
        member.doubts = member.doubts + 1 if tx_report and tx_report.outcome == "uncertain" else 0
        if tx_report is None:
            return
        if tx_report.outcome == "late":
            text = f"AP {ap} missed its slot; raise frame.turnaround_s, or unload its host"
            events.alarm("late", member.node, text)
        elif tx_report.outcome == "uncertain":
            text = f"the radio of AP {ap} ran out of samples or did not answer; unload its host"
            events.alarm("underflow", member.node, text)
            if member.doubts >= _MOST_DOUBTS:  # Without a rest, every frame would be dropped.
                member.doubts, member.rest_until_s = 0, events.time_s + _REST_S
        else:
            self._backoff.take_tx_report(member, tx_report)

    def take_probes(
        self,
        schedule: Schedule,
        probing: dict[ApContext, UplinkGrant],
        uplink: Complex,
        clipped: bool,
        noise_variance: float,
    ) -> list[ApContext]:
        """Returns the APs whose probes could be used."""
        layout, frame, probed = self._layout, schedule.frame, []
        if not probing:
            return []
        grid = layout.ofdm.demodulate(uplink[:, layout.service_start :])
        start_s = (frame * layout.period + layout.uplink_start) / layout.sample_rate_hz
        for member, grant in probing.items():
            coherence = member.coherence
            if coherence is None or coherence.alignment.calibration != grant.calibration:
                continue
            if reading := self._read(member, coherence, grant, grid, clipped, noise_variance):
                coherence.reading = reading
                probed.append(member)
                if abs(reading.gain) > 0.1:
                    self._trim(member, coherence, start_s, grant, reading)
                    noise = noise_variance / (schedule.level + 1e-300)
                    self._backoff.take_probe(member, frame, reading, noise)
                self._check_calibration(member, coherence, reading)
        return probed

    def _read(
        self,
        member: ApContext,
        coherence: Coherence,
        grant: UplinkGrant,
        grid: Complex,
        clipped: bool,
        noise_variance: float,
    ) -> ProbeReading | None:
        """None if interference hit the probe."""
        layout, tx_report, probe = self._layout, member.tx_reports[grant.frame], grant.probe
        assert probe and grant.combiner
        if not ((sent := tx_report.probe) and sent.amplitude > _FAINTEST):
            return None
        first = probe.slot * layout.pilots.symbols
        symbols = grid[:, first : first + layout.pilots.symbols]
        received = combine(grant.combiner.matrix / sent.amplitude, symbols)
        carrier, thermal = None, noise_variance / sent.amplitude**2
        if self._runs_free(member.id):
            start = layout.service_start + probe.slot * layout.probe_samples
            phase_rad = tx_report.carrier_rad + tx_report.turn_rad * start
            carrier = Offsets(phase_rad=phase_rad, turn_rad=tx_report.turn_rad)
        reading = read_probe(layout, received, thermal, carrier)
        power = max(abs(reading.gain) ** 2, 1e-12)
        typical = thermal + TYPICAL_DISTORTION * max(1.0, sent.sensitivity / layout.streams)
        noise = reading.variance * received.size * power
        if coherence.probe_noise.excess(max(noise / typical, 1.0)) > HIT:
            return None
        compression = math.nan
        if not (clipped or tx_report.clipped):
            compression = self._compression.power(received) / power
        return replace(
            reading, motion=sent.motion, sensitivity=sent.sensitivity, compression=compression
        )

    def readings(self, schedule: Schedule, probed: list[ApContext]) -> tuple[ApReading, ...]:
        members = self._aps.members
        return tuple(
            self._reading(members[ap], schedule, members[ap] in probed)
            if ap in members
            else ApReading(ap, "absent")
            for ap in self._testbed.aps.ids
        )

    def _trim(
        self,
        member: ApContext,
        coherence: Coherence,
        start_s: float,
        grant: UplinkGrant,
        reading: ProbeReading,
    ) -> None:
        phase = coherence.trims.phase
        jumps = phase.jumps
        probe_s = start_s + self._layout.service_start / self._layout.sample_rate_hz
        phase.expect_wander(min(self._mistaken_hz(member), _MOST_MISTAKEN_HZ))
        coherence.trims.update(probe_s, grant.trim, reading)
        if grant.combiner and grant.combiner.id == coherence.combiner:
            coherence.trims.update_image(grant.trim, reading)
        if phase.jumps > jumps:
            coherence.trims.forget_image()
            degrees = math.degrees(cmath.phase(reading.gain))
            text = f"the phase of {member.node} has jumped by {degrees:.0f} degrees; it is trimmed"
            self._events.alarm("phase jump", member.node, text)
        elif phase.rate_exceeds(_DRIFTING_RAD_S + 2 * math.pi * self._mistaken_hz(member)):
            degrees = -math.degrees(phase.rate_rad_s)
            text = f"{member.node} drifts by {degrees:.0f} degrees a second; check its reference"
            self._events.alarm("drifting", member.node, text)

    def _mistaken_hz(self, member: ApContext) -> float:
        """The most of the channel's motion that the AP may take for its oscillator's drift."""
        probe = member.coherence.reading if member.coherence else None
        blurred = probe is not None and probe.motion > _BLURRED
        return member.doppler_hz * (blurred or self._runs_free(member.id))

    def _check_calibration(
        self, member: ApContext, coherence: Coherence, probe: ProbeReading
    ) -> None:
        """Sound an AP again if its streams leak, or if its gain or delay is too far off to trim."""
        if not self._testbed.calibration.reciprocity or probe.motion > _BLURRED:
            return
        low, high = _LEAKAGE_RANGE
        if len(coherence.first_probes) < _BASELINE_PROBES:
            coherence.first_probes.append(probe)
        firsts = coherence.first_probes
        most = max(low, min(high, _LEAKAGE_RISE * statistics.fmean(p.leakage for p in firsts)))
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

    def _reading(self, member: ApContext, schedule: Schedule, probed: bool) -> ApReading:
        nan = math.nan
        measurement, coherence = member.measurement, member.coherence
        report = member.tx_reports.get(schedule.frame)
        probe, cost = (coherence.reading, coherence.cost) if coherence else (None, None)
        mistaken_rad_s = 2 * math.pi * self._mistaken_hz(member)
        phase, drift_rad_s = coherence.trims.phase if coherence else None, nan
        if phase and (not member.doppler_hz or phase.rate_exceeds(2 * mistaken_rad_s)):
            drift_rad_s = -phase.rate_rad_s
        mistaken_rad = (
            _MISTAKEN * mistaken_rad_s * self._layout.next_plan / self._layout.sample_rate_hz
        )
        return ApReading(
            member.id,
            self._state(member, schedule, report),
            limiting=member.id == schedule.limiting,
            snr_db=measurement.snr_db if measurement else nan,
            cfo_hz=measurement.cfo_hz if measurement else nan,
            power_dbm=to_db(report.power_mw) if report and report.outcome == "sent" else nan,
            clipped=report.clipped if report else 0,
            clipped_received=measurement.clipped if measurement else 0,
            late=report is not None and report.outcome == "late",
            probed=probed and probe is not None,
            phase_error_rad=cmath.phase(probe.gain) if probe else nan,
            delay_error_samples=probe.delay_samples if probe else nan,
            gain_error_db=to_db(abs(probe.gain) ** 2) if probe else nan,
            leakage_db=to_db(probe.leakage + 1e-10) if probe else nan,
            distortion_db=to_db(probe.distortion + 1e-10) if probe else nan,
            drift_rad_s=drift_rad_s,
            image_db=to_db(probe.image + 1e-10) if probe else nan,
            cost_db=to_db(sum(cost.tolist()) * member.headroom) if cost is not None else nan,
            doppler_hz=measurement.doppler_hz if measurement else nan,
            motion_db=to_db(probe.motion + mistaken_rad**2 + 1e-10) if probe else nan,
            compression_db=to_db(max(probe.compression, 1e-10)) if probe else nan,
            beacon_hit=bool(measurement and measurement.beacon_hit),
        )

    def _state(self, member: ApContext, schedule: Schedule, tx_report: TxReport | None) -> ApState:
        grant = schedule.grants.get(member)
        if grant and grant.allocation and tx_report:
            return "in sum" if tx_report.outcome == "sent" else "silent"
        if not self._aps.is_fresh(member):
            return "stalled"
        if not member.lock:
            return "acquiring"
        too_costly = member.coherence is not None and member.coherence.too_costly
        if too_costly or self._events.time_s < member.rest_until_s:
            return "left out"
        return "silent" if member.coherence and member.coherence.reading else "sounding"
