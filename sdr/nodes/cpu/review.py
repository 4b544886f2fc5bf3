"""Reviewing a captured uplink, once the APs have reported what they sent in it."""

from collections import deque

from dsp.arrays import Complex
from dsp.outliers import UsualLevel
from dsp.units import to_db
from sdr.identity import CPU
from sdr.nodes.cpu.access.controller import AccessController
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.contributors import ContributorTracker
from sdr.nodes.cpu.reciprocity import ReciprocityCalibrator
from sdr.nodes.cpu.scheduler import Schedule, Scheduler
from sdr.nodes.cpu.strays import StrayBurstMonitor
from sdr.nodes.cpu.supervisor import Supervisor
from sdr.radio import Capture, Outcome
from sdr.results import Frame

_TX_REPORT_FRAMES = 3  # how long a captured frame waits to hear what each AP sent
_HIT = 2.0  # A quiet window this far above the usual holds interference.


class UplinkReview:
    def __init__(
        self,
        cpu: CpuContext,
        aps: ApRegistry,
        scheduler: Scheduler,
        reciprocity: ReciprocityCalibrator,
        live: AccessController | None,
    ) -> None:
        self._cpu, self._aps, self._live, layout = cpu, aps, live, cpu.layout
        self._scheduler, self._reciprocity = scheduler, reciprocity
        self._supervisor, self._contributors = Supervisor(cpu, aps), ContributorTracker(cpu, aps)
        frames = _TX_REPORT_FRAMES + layout.control_frames
        self._wait_ticks = frames * layout.period - layout.period // 2
        self.strays = StrayBurstMonitor(cpu, aps, self._wait_ticks / layout.sample_rate_hz)
        self._quiet = UsualLevel()
        self.captured: deque[tuple[Schedule, Capture]] = deque()

    def finish(self, now_ticks: int) -> list[Frame]:
        """Review each capture whose APs have all said what they sent, or have run out of time."""
        frames = []
        while self.captured:
            schedule, capture = self.captured[0]
            end = capture.start_ticks + capture.samples.shape[1]
            told = all(schedule.frame in member.tx_reports for member in schedule.grants)
            overdue = now_ticks > end + self._wait_ticks
            if not (overdue or (told and self.strays.have_reported(self._cpu.time_s(end)))):
                break
            if frame := self._review(*self.captured.popleft()):
                frames.append(frame)
        return frames

    def _review(self, schedule: Schedule, capture: Capture) -> Frame | None:
        """A frame that carried only soundings gives None."""
        layout, scheduler, length = self._cpu.layout, self._scheduler, capture.samples.shape[1]
        stray = self._stray(capture.start_ticks, length)
        whole = capture.outcome == Outcome.OK and not stray
        uplink = capture.samples[:, -layout.uplink_samples :]
        if whole:
            self._measure_noise(capture.samples[:, : layout.quiet_samples * 2 // 3])
        elif capture.outcome == Outcome.OVERFLOW:
            self._cpu.events.alarm("overflow", CPU, "the CPU's radio lost samples; unload its host")
        outcomes, sent = self._contributors.outcomes(schedule), {}
        for member, grant in schedule.grants.items():
            self._supervisor.take_tx_report(member, member.tx_reports.get(schedule.frame))
            if grant.sounding_slot is not None:
                member.being_sounded = False
                if whole and outcomes[member] == "sent" and member.lock == grant.lock:
                    start = layout.sounding_start(grant.sounding_slot)
                    slot = uplink[:, start : start + layout.sounding_samples]
                    heard = slot, capture.clipped > 0, scheduler.noise_variance
                    self._reciprocity.measure(member, grant, *heard)
            elif outcomes[member] == "sent":
                sent[member] = grant
        if schedule.sequence is None:
            return None

        dropped = self._reason_to_drop(schedule, capture, outcomes) or stray
        probing = {member: grant for member, grant in sent.items() if grant.probe and whole}
        probed = self._supervisor.take_probes(
            schedule, probing, uplink, capture.clipped > 0, scheduler.noise_variance
        )
        contents, level = None, schedule.level
        if not dropped:
            contents, level = self._contributors.contents(schedule, [member.id for member in sent])
        end_s = self._cpu.time_s(capture.start_ticks + length)
        return Frame(
            schedule.sequence,
            schedule.frame,
            end_s,
            dropped,
            contents,
            uplink,
            capture.clipped,
            to_db(level) - to_db(scheduler.noise_variance),
            self._supervisor.readings(schedule, probed),
            self._live.record(schedule.slot, list(sent)) if self._live and schedule.slot else None,
            end_s - schedule.heard_ticks / layout.sample_rate_hz,
        )

    def _reason_to_drop(
        self, schedule: Schedule, capture: Capture, outcomes: dict[ApContext, str]
    ) -> str:
        if capture.outcome != Outcome.OK:
            return f"the CPU's radio reported {capture.outcome}"
        if next(iter(schedule.grants.values())).session != self._aps.session:
            return "the CPU's radio restarted"
        reason, layout = self._contributors.reason_to_drop(schedule, outcomes), self._cpu.layout
        if reason or not schedule.slot:
            return reason
        # A stray burst also spoils the sum if it fell in the access slot that the sum carries.
        start = self._cpu.origin + schedule.slot.number * layout.period + layout.access_start
        return self._stray(start, layout.access_samples)

    def _stray(self, start: int, samples: int) -> str:
        time_s = self._cpu.time_s
        return self.strays.reason_to_drop(time_s(start), time_s(start + samples))

    def _measure_noise(self, quiet: Complex) -> None:
        ofdm, before = self._cpu.layout.ofdm, self._scheduler.noise_variance
        variance = float(quiet.var(axis=1).mean()) * ofdm.used / ofdm.size
        if self._quiet.excess(variance) < _HIT:
            mean = before + (variance - before) * (0.1 if before else 1.0)
            self._scheduler.noise_variance = min(mean, _HIT * self._quiet.level)
