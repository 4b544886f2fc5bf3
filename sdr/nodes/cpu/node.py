"""The CPU's main loop."""

import secrets
from collections import deque
from collections.abc import Iterator

from dsp.arrays import Complex
from dsp.units import to_db
from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.control.messages import Farewell
from sdr.nodes.cpu.access.controller import AccessController
from sdr.nodes.cpu.access.scheduler import Acknowledgements
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.contributors import ContributorTracker
from sdr.nodes.cpu.event_log import EventLog
from sdr.nodes.cpu.reciprocity import ReciprocityCalibrator
from sdr.nodes.cpu.scheduler import Schedule, Scheduler
from sdr.nodes.cpu.startup import StartupTimeout
from sdr.nodes.cpu.strays import StrayBurstMonitor
from sdr.nodes.cpu.supervisor import Supervisor
from sdr.nodes.warm_up import warm_up
from sdr.phy.beacon import SESSIONS
from sdr.phy.layout import Layout, power_budget
from sdr.radio import Capture, Outcome, Radio
from sdr.results import Aligned, Event, Frame

_RECEIPT_FRAMES = 3  # how long a captured frame waits to hear what each AP sent


class CentralUnit:
    """The CPU, on any radio. `session` tells its beacons and orders from an earlier run's."""

    def __init__(
        self,
        testbed: Testbed,
        radio: Radio,
        hub: Hub,
        session: int | None = None,
        acknowledgements: Acknowledgements = dict,
    ) -> None:
        self._testbed, self._radio, self._hub = testbed, radio, hub
        self._session = secrets.randbelow(SESSIONS) if session is None else session
        self.layout = layout = Layout(testbed)
        self._budget = power_budget(testbed, radio.settings)
        self._journal = journal = EventLog()
        self._wait = (_RECEIPT_FRAMES + layout.control_frames) * layout.period - layout.period // 2
        wait_s = self._wait / layout.sample_rate_hz
        self._strays = hub = StrayBurstMonitor(testbed, layout, hub, journal, wait_s)
        self._live = live = (
            AccessController(testbed, layout, hub, journal, acknowledgements)
            if layout.access
            else None
        )
        self._roster = roster = live.roster if live else ApRegistry(testbed, layout, hub, journal)
        self._aligner = ReciprocityCalibrator(testbed, layout, roster, journal)
        self._planner = Scheduler(
            testbed, layout, hub, roster, journal, live.slots if live else None
        )
        self._supervisor = Supervisor(testbed, layout, roster, journal)
        self._attendance = ContributorTracker(testbed, layout, roster, journal)
        self._planned: deque[Schedule] = deque()
        self._captured: deque[tuple[Schedule, Capture]] = deque()
        self._origin = self._next_frame = self._epoch = 0
        self._calibrated = self._started = False
        self._radio_answers = True
        warm_up()
        self._patience = StartupTimeout(testbed, layout, roster, journal)

    def run(self, frames: int) -> Iterator[Frame | Event | Aligned]:
        """Bring the APs in, and yield `frames` frames of statistics, dropped ones included."""
        radio = self._radio
        radio.prepare_to_transmit()
        self._origin = radio.now() + radio.capabilities.lead_ticks + self.layout.period // 2
        self._epoch, finished = radio.epoch, 0
        self._reset_patience()
        try:
            while finished < frames:
                self._send_beacons(frames)
                self._capture()
                self._roster.read(self._session)
                settled = self._settle()
                self._calibrate()
                yield from self._journal.drain()
                yield from settled
                finished += len(settled)
        finally:
            for member in self._roster.members.values():
                self._hub.send(member.peer, Farewell())

    def dismiss_users(self) -> None:
        """Call when the last frame is decoded, so that they learn how their files fared."""
        if self._live:
            self._live.dismiss()

    def _send_beacons(self, frames: int) -> None:
        """Plan each frame, and queue its beacon, that could not wait for the next round."""
        layout, radio, planner = self.layout, self._radio, self._planner
        earliest = radio.now() + radio.capabilities.lead_ticks - self._origin
        slack = layout.period + round(self._testbed.control.latency_s * layout.sample_rate_hz)
        first = max(self._next_frame, -(-earliest // layout.period))
        if first > self._next_frame and self._started:
            self._journal.alarm(
                "late", None, "the CPU fell behind and skipped frames; unload its host"
            )
        self._next_frame = max(first, (earliest + slack) // layout.period + 1)
        for frame in range(first, self._next_frame):
            # No frames are spent on a radio that is away, and it raises if it stays away.
            wanted = planner.next_sequence < frames and self._radio_answers
            # A sounding would grow stale while nodes are awaited, as only sums bring trims.
            sounding = (self._live is None or self._live.have_come()) and not self._awaits_aps()
            plan = planner.plan(
                self._session, frame, self._aligner.combiner, wanted and self._started, sounding
            )
            beacon = layout.beacon.build(self._session, frame, self._budget)
            radio.transmit(beacon, self._origin + frame * layout.period)
            self._planned.append(plan)
            if plan.contents:
                self._patience.note_sum()
            if not wanted or plan.contents:
                self._reset_patience()
            else:
                awaits_users = bool(self._live and self._live.are_awaited(self._awaits_aps()))
                self._patience.note_no_sum(awaits_users)

    def _awaits_aps(self) -> bool:
        return not self._started and self._patience.is_waiting()

    def _reset_patience(self) -> None:
        self._patience.reset()
        if self._live:
            self._live.reset()

    def _capture(self) -> None:
        """Let a frame's time pass, and keep the uplink that ends in it."""
        layout, radio = self.layout, self._radio
        plan = self._planned[0]
        start = self._origin + plan.frame * layout.period + layout.uplink_start
        # The first frames of a deep pipeline end too far ahead to wait for without beacons.
        limit = self._origin + (self._next_frame + 1) * layout.period
        slack = round(self._testbed.control.latency_s * layout.sample_rate_hz)
        limit -= radio.capabilities.lead_ticks + slack + layout.period
        if start + layout.uplink_samples > limit:
            radio.wait_until(max(limit, radio.now() + 1))
        elif self._planned.popleft().orders:
            quiet = layout.quiet_samples
            self._captured.append(
                (plan, radio.receive(start - quiet, quiet + layout.uplink_samples))
            )
        else:
            radio.wait_until(start + layout.uplink_samples)
        self._journal.time_s = self._time_s(radio.now())
        self._check_radio()

    def _time_s(self, ticks: int) -> float:
        return (ticks - self._origin) / self.layout.sample_rate_hz

    def _check_radio(self) -> None:
        journal = self._journal
        for report in self._radio.finished_bursts():
            self._radio_answers = report.outcome != Outcome.TIMEOUT
            if not self._radio_answers:
                journal.alarm("timeout", None, "the CPU's radio does not answer; the sum is paused")
            elif report.outcome != Outcome.OK:
                journal.alarm("late", None, "a beacon did not go out; raise control.latency_s")
        if self._radio.epoch != self._epoch:
            self._start_afresh()

    def _start_afresh(self) -> None:
        """The radio's phases or timing may have moved, so nothing that was measured holds."""
        self._epoch, self._session = self._radio.epoch, (self._session + 1) % SESSIONS
        self._journal.note("restarted", None, "the CPU's radio has restarted; all APs start again")
        self._roster.start_afresh()
        self._reset_patience()
        self._calibrated = self._started = False

    def _settle(self) -> list[Frame]:
        """Deal with each captured frame whose APs have all said what they sent, or never will."""
        frames = []
        while self._captured:
            plan, capture = self._captured[0]
            end = capture.start_ticks + capture.samples.shape[1]
            told = all(plan.frame in member.receipts for member in plan.orders)
            overdue = self._radio.now() > end + self._wait
            if not (overdue or (told and self._strays.have_reported(self._time_s(end)))):
                break
            self._captured.popleft()
            if frame := self._review(plan, capture):
                frames.append(frame)
        return frames

    def _review(self, plan: Schedule, capture: Capture) -> Frame | None:
        layout, planner = self.layout, self._planner
        end_s = self._time_s(capture.start_ticks + capture.samples.shape[1])
        stray = self._strays.doubt(self._time_s(capture.start_ticks), end_s)
        whole = capture.outcome == Outcome.OK and not stray
        uplink = capture.samples[:, layout.quiet_samples :]
        if whole:
            self._measure_noise(capture.samples[:, : layout.quiet_samples * 2 // 3])
        elif capture.outcome == Outcome.OVERFLOW:
            self._journal.alarm("overflow", None, "the CPU's radio lost samples; unload its host")
        fates = self._attendance.fates(plan)
        for member, order in plan.orders.items():
            self._supervisor.take_receipt(member, member.receipts.get(plan.frame))
            if order.sounding_slot is not None:
                member.being_sounded = False
                if whole and fates[member] == "sent" and member.lock == order.lock:
                    start = layout.sounding_start(order.sounding_slot)
                    slot = uplink[:, start : start + layout.sounding_samples]
                    self._aligner.measure(member, slot, capture.clipped > 0)
        if plan.sequence is None:
            return None

        dropped = self._reason_to_drop(plan, capture, fates) or self._stray_in_slot(plan) or stray
        sent = {m: order for m, order in plan.orders.items() if order.share and fates[m] == "sent"}
        probing = {m: order for m, order in sent.items() if order.probe and whole}
        self._supervisor.take_probes(plan.frame, probing, uplink, planner.noise_variance)
        contents, level = None, plan.level
        if not dropped:
            contents, level = self._attendance.contents(plan, [member.ap for member in sent])
        return Frame(
            plan.sequence,
            plan.frame,
            end_s,
            dropped,
            contents,
            uplink,
            capture.clipped,
            to_db(level) - to_db(planner.noise_variance),
            self._supervisor.readings(plan, probing),
            self._live.record(plan.slot, list(sent)) if self._live and plan.slot else None,
        )

    def _reason_to_drop(self, plan: Schedule, capture: Capture, fates: dict[ApContext, str]) -> str:
        if capture.outcome != Outcome.OK:
            return f"the CPU's radio reported {capture.outcome}"
        if next(iter(plan.orders.values())).session != self._session:
            return "the CPU's radio restarted"
        return self._attendance.doubt(plan, fates)

    def _stray_in_slot(self, plan: Schedule) -> str:
        """Why the access slot that this frame carries cannot be trusted, or empty."""
        layout = self.layout
        if not (plan.slot and layout.access):
            return ""
        start = self._origin + plan.slot.number * layout.period + layout.access_start
        return self._strays.doubt(self._time_s(start), self._time_s(start + layout.access.samples))

    def _measure_noise(self, quiet: Complex) -> None:
        ofdm, planner = self.layout.ofdm, self._planner
        variance = float(quiet.var(axis=1).mean()) * ofdm.used / ofdm.size
        planner.noise_variance += (variance - planner.noise_variance) * (
            0.1 if planner.noise_variance else 1.0
        )

    def _calibrate(self) -> None:
        """At start-up each step waits for all APs, so that they share one fit and one start."""
        members = self._roster.members.values()
        if self._awaits_aps():  # one may have left again after the soundings began
            self._calibrated = False
            for member in members:
                member.forget_sounding()
        elif not self._calibrated:
            self._calibrated = self._patience.may_go_on(sum(bool(m.sounded) for m in members))
        if self._calibrated:
            self._aligner.align(self._session)
            self._aligner.follow_channels()
            if not self._started and self._patience.may_go_on(ready := len(self._planner.ready())):
                self._started = True
                count = self._testbed.aps.count
                self._journal.note("started", None, f"the sum starts with {ready} of {count} APs")
