"""The CPU's frame."""

import secrets
from collections import deque
from collections.abc import Callable, Iterator

from dsp.arrays import Complex
from dsp.units import to_db
from sdr.config import Testbed
from sdr.control.base import Hub, Peer
from sdr.control.dispatcher import Dispatcher
from sdr.control.messages import Farewell, Hello, Refusal, Status, UserHello, UserStatus
from sdr.identity import CPU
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
from sdr.nodes.cpu.wait import Wait
from sdr.nodes.warm_up import warm_up
from sdr.payloads.base import Payload
from sdr.phy.beacon import SESSIONS
from sdr.phy.layout import power_budget
from sdr.radio import Capture, Outcome, Radio
from sdr.results import Aligned, Event, Frame

_TX_REPORT_FRAMES = 3  # how long a captured frame waits to hear what each AP sent


class CentralUnit:
    """The CPU, on any radio. `session` tells its beacons and grants from an earlier run's."""

    def __init__(
        self,
        testbed: Testbed,
        payload: Payload,
        radio: Radio,
        hub: Hub,
        session: int | None = None,
        acknowledgements: Acknowledgements = dict,
    ) -> None:
        self._testbed, self._radio, self._hub = testbed, radio, hub
        self.layout = layout = payload.layout
        self._budget = power_budget(testbed, radio.settings)
        session = secrets.randbelow(SESSIONS) if session is None else session
        self._events = events = EventLog()
        self._aps = aps = ApRegistry(testbed, payload, hub, events, session)
        wait = Wait(testbed.control.start_wait_s, events)
        self._timeout = StartupTimeout(testbed, layout, aps, events, wait)
        self._live = live = (
            AccessController(testbed, payload, hub, aps, events, wait, acknowledgements)
            if layout.access_samples
            else None
        )
        self._scheduler = Scheduler(
            testbed, payload, hub, aps, events, live.slots if live else None
        )
        self._reciprocity = ReciprocityCalibrator(testbed, layout, aps, events)
        self._supervisor = Supervisor(testbed, layout, aps, events)
        self._contributors = ContributorTracker(payload, aps, events)
        report_frames = _TX_REPORT_FRAMES + layout.control_frames
        self._report_ticks = report_frames * layout.period - layout.period // 2
        report_s = self._report_ticks / layout.sample_rate_hz
        self._strays = StrayBurstMonitor(testbed, aps, events, report_s)
        self.dispatcher = self._route_messages()
        self._scheduled: deque[Schedule] = deque()
        self._captured: deque[tuple[Schedule, Capture]] = deque()
        self._origin = self._next_frame = self._epoch = 0
        self._calibrated = self._started = False
        self._radio_answers = True
        warm_up(payload)

    def run(
        self, frames: int, watchdog: Callable[[], None] = lambda: None
    ) -> Iterator[Frame | Event | Aligned]:
        """Bring the APs in, and yield this many frames with a sum, dropped ones included.

        `watchdog` is called in every frame, and may raise an error that ends the run.
        """
        radio = self._radio
        radio.prepare_to_transmit()
        self._origin = radio.now() + radio.capabilities.lead_ticks + self.layout.period // 2
        self._epoch, finished = radio.epoch, 0
        self._timeout.reset()
        try:
            while finished < frames:
                # Schedule the coming frames, send their grants, and queue their beacons.
                self._send_beacons(frames)
                # Receive the uplink that answers an earlier beacon.
                self._capture_uplink()
                watchdog()
                # Learn from the nodes' reports who is there, and what each has sent.
                self._read_reports()
                # Measure the soundings and probes, and decide who is in each sum.
                reviewed = self._review_captures()
                # Turn the soundings into calibrations, and the channels into a combiner.
                self._calibrate()
                yield from self._events.drain()
                yield from reviewed
                finished += len(reviewed)
        finally:
            for member in self._aps.members.values():
                self._hub.send(member.peer, Farewell())

    def dismiss_users(self) -> None:
        """Call when the last frame is decoded, so that they learn how their files fared."""
        if self._live:
            self._live.dismiss()

    def _route_messages(self) -> Dispatcher:
        dispatcher, aps, strays = Dispatcher(self._hub), self._aps, self._strays
        dispatcher.on(Hello, aps.on_hello)
        dispatcher.on(Status, aps.on_status)
        dispatcher.on(Farewell, aps.on_farewell)
        for hello, status in ((Hello, Status), (UserHello, UserStatus)):
            dispatcher.on(hello, strays.on_hello)
            dispatcher.on(status, strays.on_status)
        dispatcher.on(Farewell, strays.on_farewell)
        if self._live:
            self._live.route_messages(dispatcher)
        else:
            dispatcher.on(UserHello, self._refuse_user)
        return dispatcher

    def _refuse_user(self, peer: Peer, _: UserHello) -> None:
        source = self._testbed.access.source
        reason = f"access.source is {source} at the CPU; give every node the same config"
        self._hub.send(peer, Refusal(reason=reason))

    def _read_reports(self) -> None:
        self.dispatcher.dispatch()
        self._strays.note_dispatch()
        if self._live:
            self._live.users.drop_silent()
        self._aps.drop_silent()

    def _send_beacons(self, frames: int) -> None:
        """Deal with every frame whose beacon would be late if it waited for the next call."""
        layout, radio, scheduler = self.layout, self._radio, self._scheduler
        earliest = radio.now() + radio.capabilities.lead_ticks - self._origin
        slack = layout.period + round(self._testbed.control.latency_s * layout.sample_rate_hz)
        first = max(self._next_frame, -(-earliest // layout.period))
        if first > self._next_frame and self._started:
            self._events.alarm(
                "late", CPU, "the CPU fell behind and skipped frames; unload its host"
            )
        self._next_frame = max(first, (earliest + slack) // layout.period + 1)
        for frame in range(first, self._next_frame):
            # No frames are spent on a radio that is away, and it raises if it stays away.
            wanted = scheduler.next_sequence < frames and self._radio_answers
            # Only frames with a sum carry probes, so a sounding made while waiting would go stale.
            sounding = (self._live is None or self._live.have_come()) and not self._awaits_aps()
            combiner = self._reciprocity.combiner
            schedule = scheduler.schedule(frame, combiner, wanted and self._started, sounding)
            beacon = layout.beacon.build(self._aps.session, frame, self._budget)
            radio.transmit(beacon, self._origin + frame * layout.period)
            self._scheduled.append(schedule)
            if schedule.contents:
                self._timeout.note_sum()
            if not wanted or schedule.contents:
                self._timeout.reset()
            else:
                awaits_users = bool(self._live and self._live.are_awaited(self._awaits_aps()))
                self._timeout.note_no_sum(awaits_users)

    def _awaits_aps(self) -> bool:
        return not self._started and self._timeout.is_waiting()

    def _capture_uplink(self) -> None:
        """Let a frame's time pass, and keep the uplink that ends in it."""
        layout, radio = self.layout, self._radio
        schedule = self._scheduled[0]
        start = self._origin + schedule.frame * layout.period + layout.uplink_start
        # The first frames of a deep pipeline end too far ahead to wait for without beacons.
        limit = self._origin + (self._next_frame + 1) * layout.period
        slack = round(self._testbed.control.latency_s * layout.sample_rate_hz)
        limit -= radio.capabilities.lead_ticks + slack + layout.period
        if start + layout.uplink_samples > limit:
            radio.wait_until(max(limit, radio.now() + 1))
        elif self._scheduled.popleft().grants:
            quiet = layout.quiet_samples
            self._captured.append(
                (schedule, radio.receive(start - quiet, quiet + layout.uplink_samples))
            )
        else:
            radio.wait_until(start + layout.uplink_samples)
        self._events.time_s = self._time_s(radio.now())
        self._check_radio()

    def _time_s(self, ticks: int) -> float:
        return (ticks - self._origin) / self.layout.sample_rate_hz

    def _check_radio(self) -> None:
        events = self._events
        for report in self._radio.finished_bursts():
            self._radio_answers = report.outcome != Outcome.TIMEOUT
            if not self._radio_answers:
                events.alarm("timeout", CPU, "the CPU's radio does not answer; the sum is paused")
            elif report.outcome != Outcome.OK:
                events.alarm("late", CPU, "a beacon did not go out; raise control.latency_s")
        if self._radio.epoch != self._epoch:
            self._start_afresh()

    def _start_afresh(self) -> None:
        """The radio's phases or timing may have moved, so nothing that was measured holds."""
        self._epoch, session = self._radio.epoch, (self._aps.session + 1) % SESSIONS
        self._events.note("restarted", CPU, "the CPU's radio has restarted; all APs start again")
        self._aps.start_afresh(session)
        if self._live:
            self._live.slots.start_afresh(session)
        self._timeout.reset()
        self._calibrated = self._started = False

    def _review_captures(self) -> list[Frame]:
        """Deal with each captured frame whose APs have all said what they sent, or never will."""
        frames = []
        while self._captured:
            schedule, capture = self._captured[0]
            end = capture.start_ticks + capture.samples.shape[1]
            told = all(schedule.frame in member.tx_reports for member in schedule.grants)
            overdue = self._radio.now() > end + self._report_ticks
            if not (overdue or (told and self._strays.have_reported(self._time_s(end)))):
                break
            self._captured.popleft()
            if frame := self._review(schedule, capture):
                frames.append(frame)
        return frames

    def _review(self, schedule: Schedule, capture: Capture) -> Frame | None:
        layout, scheduler = self.layout, self._scheduler
        end_s = self._time_s(capture.start_ticks + capture.samples.shape[1])
        stray = self._strays.reason_to_drop(self._time_s(capture.start_ticks), end_s)
        whole = capture.outcome == Outcome.OK and not stray
        uplink = capture.samples[:, layout.quiet_samples :]
        if whole:
            self._measure_noise(capture.samples[:, : layout.quiet_samples * 2 // 3])
        elif capture.outcome == Outcome.OVERFLOW:
            self._events.alarm("overflow", CPU, "the CPU's radio lost samples; unload its host")
        outcomes = self._contributors.outcomes(schedule)
        for member, grant in schedule.grants.items():
            self._supervisor.take_tx_report(member, member.tx_reports.get(schedule.frame))
            if grant.sounding_slot is not None:
                member.being_sounded = False
                if whole and outcomes[member] == "sent" and member.lock == grant.lock:
                    start = layout.sounding_start(grant.sounding_slot)
                    slot = uplink[:, start : start + layout.sounding_samples]
                    self._reciprocity.measure(member, slot, capture.clipped > 0)
        if schedule.sequence is None:
            return None

        dropped = (
            self._reason_to_drop(schedule, capture, outcomes)
            or self._stray_in_slot(schedule)
            or stray
        )
        sent = {
            m: grant
            for m, grant in schedule.grants.items()
            if grant.allocation and outcomes[m] == "sent"
        }
        probing = {m: grant for m, grant in sent.items() if grant.probe and whole}
        self._supervisor.take_probes(schedule.frame, probing, uplink, scheduler.noise_variance)
        contents, level = None, schedule.level
        if not dropped:
            contents, level = self._contributors.contents(schedule, [member.id for member in sent])
        return Frame(
            schedule.sequence,
            schedule.frame,
            end_s,
            dropped,
            contents,
            uplink,
            capture.clipped,
            to_db(level) - to_db(scheduler.noise_variance),
            self._supervisor.readings(schedule, probing),
            self._live.record(schedule.slot, list(sent)) if self._live and schedule.slot else None,
        )

    def _reason_to_drop(
        self, schedule: Schedule, capture: Capture, outcomes: dict[ApContext, str]
    ) -> str:
        if capture.outcome != Outcome.OK:
            return f"the CPU's radio reported {capture.outcome}"
        if next(iter(schedule.grants.values())).session != self._aps.session:
            return "the CPU's radio restarted"
        return self._contributors.reason_to_drop(schedule, outcomes)

    def _stray_in_slot(self, schedule: Schedule) -> str:
        """Why the access slot that this frame carries cannot be trusted, or empty."""
        layout = self.layout
        if not schedule.slot:
            return ""
        start = self._origin + schedule.slot.number * layout.period + layout.access_start
        return self._strays.reason_to_drop(
            self._time_s(start), self._time_s(start + layout.access_samples)
        )

    def _measure_noise(self, quiet: Complex) -> None:
        ofdm, scheduler = self.layout.ofdm, self._scheduler
        variance = float(quiet.var(axis=1).mean()) * ofdm.used / ofdm.size
        scheduler.noise_variance += (variance - scheduler.noise_variance) * (
            0.1 if scheduler.noise_variance else 1.0
        )

    def _calibrate(self) -> None:
        """At start-up each step waits for all APs, so that they share one fit and one start."""
        members = self._aps.members.values()
        if self._awaits_aps():  # one may have left again after the soundings began
            self._calibrated = False
            for member in members:
                member.forget_sounding()
        elif not self._calibrated:
            self._calibrated = self._timeout.may_go_on(sum(bool(m.sounded) for m in members))
        if self._calibrated:
            self._reciprocity.align()
            self._reciprocity.follow_channels()
            if not self._started and self._timeout.may_go_on(ready := len(self._scheduler.ready())):
                self._started = True
                count = self._testbed.aps.count
                self._events.note("started", CPU, f"the sum starts with {ready} of {count} APs")
