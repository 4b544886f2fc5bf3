"""Watching each AP through its probes and receipts, and trimming or sounding it again."""

import cmath
import math
import statistics
from functools import cache

from dsp.arrays import Complex
from dsp.ofdm import Offsets
from dsp.precoding import combine
from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.control.messages import TxReport, UplinkGrant
from sdr.identity import Node
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry, Coherence
from sdr.nodes.cpu.event_log import EventLog
from sdr.nodes.cpu.scheduler import Schedule
from sdr.nodes.cpu.trims import ProbeReading, read_probe
from sdr.phy.band import max_cfo_hz
from sdr.phy.layout import Layout
from sdr.results.records import ApReading, ApState

_CLIPPING = 1e-3  # of a burst's samples
_BACKOFF_STEP, _MOST_BACKOFF = from_db(1), from_db(12)
_MOST_DOUBTS, _REST_S = 8, 1.0
_DRIFTING_RAD_S = 1.0
_LEAKAGE_RISE, _LEAKAGE_RANGE = 10, (from_db(-24), from_db(-10))
_BASELINE_PROBES = _STRIKES = 3
_RESOUND_S = 0.3


class Supervisor:
    def __init__(
        self, testbed: Testbed, layout: Layout, roster: ApRegistry, journal: EventLog
    ) -> None:
        self._testbed, self._layout, self._roster, self._journal = testbed, layout, roster, journal
        self._runs_free = cache(lambda ap: max_cfo_hz(testbed, Node("ap", ap)) > 0)

    def take_receipt(self, member: ApContext, receipt: TxReport | None) -> None:
        """For a frame in which the AP was told to send."""
        ap, journal = member.ap, self._journal
        member.doubts = member.doubts + 1 if receipt and receipt.fate == "uncertain" else 0
        if receipt is None:
            return
        if receipt.fate == "late":
            text = f"AP {ap} missed its slot; raise frame.turnaround_s, or unload its host"
            journal.alarm("late", ap, text)
        elif receipt.fate == "uncertain":
            text = f"the radio of AP {ap} ran out of samples or did not answer; unload its host"
            journal.alarm("underflow", ap, text)
            if member.doubts >= _MOST_DOUBTS:  # or it would cost every frame
                member.doubts, member.rest_until_s = 0, journal.time_s + _REST_S
        elif receipt.clipped > _CLIPPING * self._layout.service_start:
            member.headroom = min(member.headroom * _BACKOFF_STEP, _MOST_BACKOFF)
            text = f"AP {ap} clips, so all APs back off; raise its tx_gain_db or ota.backoff_db"
            journal.alarm("clipping", ap, text)

    def take_probes(
        self,
        frame: int,
        probing: dict[ApContext, UplinkGrant],
        uplink: Complex,
        noise_variance: float,
    ) -> None:
        layout = self._layout
        if not probing:
            return
        grid = layout.ofdm.demodulate(uplink[:, layout.service_start :])
        start_s = (frame * layout.period + layout.uplink_start) / layout.sample_rate_hz
        for member, order in probing.items():
            coherence, probe = member.coherence, order.probe
            assert probe and order.combiner
            if coherence is None or coherence.alignment.calibration != order.calibration:
                continue
            first = probe.slot * layout.pilots.symbols
            symbols = grid[:, first : first + layout.pilots.symbols]
            received = combine(order.combiner.matrix / probe.amplitude, symbols)
            carrier, receipt = None, member.receipts[frame]
            if self._runs_free(member.ap):
                start = layout.service_start + probe.slot * layout.probe_samples
                phase_rad = receipt.carrier_rad + receipt.turn_rad * start
                carrier = Offsets(phase_rad=phase_rad, turn_rad=receipt.turn_rad)
            reading = read_probe(layout, received, noise_variance / probe.amplitude**2, carrier)
            coherence.reading = reading
            if abs(reading.gain) > 0.1:
                self._trim(member.ap, coherence, start_s, order, reading)
            self._check_calibration(member, coherence, reading)

    def readings(
        self, plan: Schedule, probed: dict[ApContext, UplinkGrant]
    ) -> tuple[ApReading, ...]:
        members = self._roster.members
        return tuple(
            self._reading(members[ap], plan, members[ap] in probed)
            if ap in members
            else ApReading(ap, "absent")
            for ap in self._testbed.aps.ids
        )

    def _trim(
        self,
        ap: int,
        coherence: Coherence,
        start_s: float,
        order: UplinkGrant,
        reading: ProbeReading,
    ) -> None:
        phase = coherence.trims.phase
        jumps = phase.jumps
        probe_s = start_s + self._layout.service_start / self._layout.sample_rate_hz
        coherence.trims.update(probe_s, order.trim, reading)
        if order.combiner and order.combiner.id == coherence.combiner:
            coherence.trims.update_image(order.trim, reading)
        if phase.jumps > jumps:
            coherence.trims.forget_image()
            degrees = math.degrees(cmath.phase(reading.gain))
            text = f"the phase of AP {ap} has jumped by {degrees:.0f} degrees; it is trimmed"
            self._journal.alarm("phase jump", ap, text)
        elif phase.rate_exceeds(_DRIFTING_RAD_S):
            degrees = -math.degrees(phase.rate_rad_s)
            text = f"AP {ap} drifts by {degrees:.0f} degrees a second; check its reference"
            self._journal.alarm("drifting", ap, text)

    def _check_calibration(
        self, member: ApContext, coherence: Coherence, probe: ProbeReading
    ) -> None:
        """A trim cannot mend leakage between streams, or a large change of gain or delay."""
        if not self._testbed.calibration.reciprocity:
            return
        low, high = _LEAKAGE_RANGE
        if len(coherence.leakages) < _BASELINE_PROBES:
            coherence.leakages.append(probe.leakage)
        most = max(low, min(high, _LEAKAGE_RISE * statistics.fmean(coherence.leakages)))
        wrong = (
            probe.leakage > most + 50 * probe.variance
            or not 0.6 < abs(probe.gain) < 1.6
            or abs(probe.delay_samples) > 0.5
        )
        coherence.strikes = coherence.strikes + 1 if wrong else 0
        if coherence.strikes >= _STRIKES and self._journal.time_s - coherence.since_s > _RESOUND_S:
            member.forget_sounding()
            text = f"the calibration of AP {member.ap} no longer holds; it is sounded again"
            self._journal.alarm("resounding", member.ap, text)

    def _reading(self, member: ApContext, plan: Schedule, probed: bool) -> ApReading:
        nan = math.nan
        hearing, coherence = member.hearing, member.coherence
        receipt = member.receipts.get(plan.frame)
        probe, cost = (coherence.reading, coherence.cost) if coherence else (None, None)
        return ApReading(
            member.ap,
            self._state(member, plan, receipt),
            limiting=member.ap == plan.limiting,
            snr_db=hearing.snr_db if hearing else nan,
            cfo_hz=hearing.cfo_hz if hearing else nan,
            power_dbm=to_db(receipt.power_mw) if receipt and receipt.fate == "sent" else nan,
            clipped=receipt.clipped if receipt else 0,
            clipped_received=hearing.clipped if hearing else 0,
            late=receipt is not None and receipt.fate == "late",
            probed=probed and probe is not None,
            phase_error_rad=cmath.phase(probe.gain) if probe else nan,
            delay_error_samples=probe.delay_samples if probe else nan,
            gain_error_db=to_db(abs(probe.gain) ** 2) if probe else nan,
            leakage_db=to_db(probe.leakage + 1e-10) if probe else nan,
            distortion_db=to_db(probe.distortion + 1e-10) if probe else nan,
            drift_rad_s=-coherence.trims.phase.rate_rad_s if coherence else nan,
            image_db=to_db(probe.image + 1e-10) if probe else nan,
            cost_db=to_db(float(cost.sum()) * member.headroom) if cost is not None else nan,
        )

    def _state(self, member: ApContext, plan: Schedule, receipt: TxReport | None) -> ApState:
        order = plan.orders.get(member)
        if order and order.share and receipt:
            return "in sum" if receipt.fate == "sent" else "silent"
        if not self._roster.is_fresh(member):
            return "stalled"
        if not member.lock:
            return "acquiring"
        too_costly = member.coherence is not None and member.coherence.too_costly
        if too_costly or self._journal.time_s < member.rest_until_s:
            return "left out"
        return "silent" if member.coherence and member.coherence.reading else "sounding"
