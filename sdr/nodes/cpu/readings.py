"""What the CPU hands on about each AP with each frame. An AP without news costs next to nothing."""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from weakref import WeakKeyDictionary

from dsp.units import to_db
from sdr.control.messages import MOST_LISTED, Status, TxReport
from sdr.identity import Node
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.phy.band import max_cfo_hz
from sdr.results.records import ApReading, ApState

BLURRED = 0.05
"""With more error from motion than this, a probe cannot show a fault."""

# An AP can take about this share of the channel's turning for its oscillator's.
_MISTAKEN = 0.2


@dataclass
class _Untold:
    """A report may come after its frame was handed on. It is then told with the next."""

    tx_reports: deque[TxReport] = field(default_factory=lambda: deque(maxlen=MOST_LISTED))
    beacons_hit: int = 0
    probed: bool = False


class Readings:
    def __init__(self, cpu: CpuContext, aps: ApRegistry) -> None:
        self._cpu, self._aps, self._layout = cpu, aps, cpu.layout
        self.runs_free = cache(lambda ap: max_cfo_hz(cpu.testbed, Node("ap", ap)) > 0)
        self._readings = [ApReading(ap, "absent") for ap in cpu.testbed.aps.ids]
        self._untold: dict[ApContext, _Untold] = {}
        """Only the APs whose readings have to be made again."""
        self._beacons_hit: WeakKeyDictionary[ApContext, int] = WeakKeyDictionary()
        self._clipped_s: WeakKeyDictionary[ApContext, float] = WeakKeyDictionary()
        aps.listeners.append(self._on_status)

    def note_probe(self, member: ApContext) -> None:
        self._untold.setdefault(member, _Untold()).probed = True

    def uncertain(self, frame: int) -> list[ApContext]:
        """The APs that have said that they do not know what they sent in this frame."""
        report = TxReport(frame, "uncertain")
        return [member for member, untold in self._untold.items() if report in untold.tx_reports]

    def has_clipped(self, member: ApContext) -> bool:
        """Whether its bursts have of late."""
        since_s = self._cpu.events.time_s - self._cpu.answer_frames * self._layout.period_s
        return self._clipped_s.get(member, -math.inf) > since_s

    def mistaken_hz(self, member: ApContext) -> float:
        """The most of the channel's motion that the AP may take for its oscillator's drift."""
        probe = member.coherence.reading if member.coherence else None
        blurred = probe is not None and probe.motion > BLURRED
        return member.doppler_hz * (blurred or self.runs_free(member.id))

    def of(self, frame: int, limiting: int, sent: Sequence[ApContext]) -> tuple[ApReading, ...]:
        members, in_sum, untold, self._untold = self._aps.members, set(sent), self._untold, {}
        for index, last in enumerate(self._readings):
            if (member := members.get(last.ap)) is None:
                if last.state != "absent":
                    self._readings[index] = ApReading(last.ap, "absent")
                continue
            state: ApState = "in sum" if member in in_sum else self._state(member)
            limits, news = last.ap == limiting, untold.get(member)
            if news or state != last.state or limits != last.limiting:
                self._readings[index] = self._reading(
                    member, frame, state, limits, news or _Untold()
                )
        return tuple(self._readings)

    def _on_status(self, member: ApContext, status: Status) -> None:
        if not (status.tx_reports or status.measurement or status.precoder):
            return
        untold = self._untold.setdefault(member, _Untold())
        untold.tx_reports.extend(status.tx_reports)
        if any(report.clipped for report in status.tx_reports):
            self._clipped_s[member] = self._cpu.events.time_s
        if status.measurement and status.measurement.lock:
            count = status.measurement.beacons_hit
            untold.beacons_hit += min(
                max(count - self._beacons_hit.get(member, count), 0), MOST_LISTED
            )
            self._beacons_hit[member] = count

    def _state(self, member: ApContext) -> ApState:
        if not self._aps.is_fresh(member):
            return "stalled"
        if not member.lock:
            return "acquiring"
        too_costly = member.coherence is not None and member.coherence.too_costly
        if too_costly or self._cpu.events.time_s < member.rest_until_s:
            return "left out"
        tried = member.record.absent or (member.coherence and member.coherence.reading)
        return "silent" if member.coherence and tried else "sounding"

    def _reading(
        self, member: ApContext, frame: int, state: ApState, limiting: bool, untold: _Untold
    ) -> ApReading:
        nan, reports = math.nan, untold.tx_reports
        report = reports.popleft() if reports and reports[0].frame <= frame else None
        if report or reports or untold.beacons_hit or untold.probed:  # None of these lasts.
            self._untold[member] = _Untold(reports, max(untold.beacons_hit - 1, 0))
        measurement, coherence = member.measurement, member.coherence
        probe, cost = (coherence.reading, coherence.cost) if coherence else (None, None)
        mistaken_rad_s = 2 * math.pi * self.mistaken_hz(member)
        phase, drift_rad_s = coherence.trims.phase if coherence else None, nan
        if phase and (not member.doppler_hz or phase.rate_exceeds(2 * mistaken_rad_s)):
            drift_rad_s = -phase.rate_rad_s
        mistaken_rad = (
            _MISTAKEN * mistaken_rad_s * self._layout.next_plan / self._layout.sample_rate_hz
        )
        power_mw = measurement.power_mw if measurement and state == "in sum" else 0
        return ApReading(
            member.id,
            state,
            limiting=limiting,
            snr_db=measurement.snr_db if measurement else nan,
            cfo_hz=measurement.cfo_hz if measurement else nan,
            power_dbm=to_db(power_mw) if power_mw else nan,
            clipped=report.clipped if report else 0,
            clipped_received=measurement.clipped if measurement else 0,
            late=report is not None and report.outcome == "late",
            probed=untold.probed and probe is not None,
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
            beacon_hit=untold.beacons_hit > 0,
        )
