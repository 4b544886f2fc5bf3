"""What the CPU does in each frame."""

import secrets
from collections import deque
from collections.abc import Callable, Generator

from sdr.config import Testbed
from sdr.control.base import Hub, Peer
from sdr.control.messages import (
    OWN_CONFIG,
    Farewell,
    Reconfiguration,
    ReconfigurationReply,
    Refusal,
    UserHello,
)
from sdr.errors import RunError
from sdr.host.spare_time import resting
from sdr.identity import CPU
from sdr.nodes.cpu.access.controller import AccessController
from sdr.nodes.cpu.access.scheduler import Acknowledgements
from sdr.nodes.cpu.allocation import PowerAllocator
from sdr.nodes.cpu.ap_registry import ApRegistry
from sdr.nodes.cpu.backoff import BeaconBackoff
from sdr.nodes.cpu.beacons import Beacons
from sdr.nodes.cpu.briefing import raise_objection
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.layers import LayerReadings
from sdr.nodes.cpu.reciprocity import ReciprocityCalibrator
from sdr.nodes.cpu.reliability import Reliability
from sdr.nodes.cpu.review import UplinkReview
from sdr.nodes.cpu.scheduler import Schedule, Scheduler
from sdr.nodes.cpu.startup import StartupTimeout
from sdr.nodes.warm_up import warm_up
from sdr.payloads.base import Payload
from sdr.phy.beacon import SESSIONS
from sdr.phy.layout import power_budget
from sdr.radio import Outcome, Radio
from sdr.results import Aligned, Event, Frame

_LAST_FRAMES = 16


def _raise(error: RunError) -> None:
    raise error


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
        reconfiguration: Reconfiguration = OWN_CONFIG,
        layer_readings: LayerReadings = list,
    ) -> None:
        self._testbed, self._radio, self._hub = testbed, radio, hub
        self.layout = layout = payload.layout
        session = secrets.randbelow(SESSIONS) if session is None else session
        self.context = cpu = CpuContext(testbed, payload, hub, reconfiguration)
        self._events, self.dispatcher = cpu.events, cpu.dispatcher
        self.aps = aps = ApRegistry(cpu, session)
        self._backoff = BeaconBackoff(cpu, aps, power_budget(testbed, radio.settings))
        self._timeout = StartupTimeout(cpu, aps)
        reliability, self._live = Reliability(cpu, aps), None
        if layout.access_samples:
            self._live = AccessController(cpu, aps, reliability, acknowledgements)
        else:
            cpu.dispatcher.on(UserHello, self._refuse_user)
        slots = self._live.slots if self._live else None
        self.scheduler = Scheduler(
            cpu, aps, reliability, PowerAllocator(cpu, layer_readings), slots
        )
        self._reciprocity = ReciprocityCalibrator(cpu, aps, reliability)
        self._review = UplinkReview(
            cpu, aps, reliability, self.scheduler, self._reciprocity, self._live
        )
        self._beacons = Beacons(cpu, radio)
        self._modem = self._beacons.modem
        cpu.dispatcher.on(ReconfigurationReply, lambda _, reply: raise_objection(cpu, reply))
        self._scheduled: deque[Schedule] = deque()
        self._epoch = 0
        self._calibrated = self._started = False
        self._radio_answers = True
        self.give_up: Callable[[RunError], None] = _raise
        """Called when the wait for APs is over. If it returns, the wait begins again."""
        warm_up(payload)

    def run(
        self, frames: int, watchdog: Callable[[], None] = lambda: None
    ) -> Generator[Frame | Event | Aligned, None, None]:
        """Bring the APs in, and yield this many frames with a sum, dropped ones included.

        `watchdog` is called in every frame, and may raise an error that ends the run.
        """
        radio = self._radio
        self._beacons.start()
        self._epoch, finished = radio.epoch, 0
        self._timeout.reset()
        try:
            while finished < frames:
                # Schedule the coming frames, send their grants, and queue their beacons.
                self._send_beacons(frames)
                # Receive the uplink that answers an earlier beacon.
                self._capture_uplink()
                watchdog()
                # Learn from the nodes' reports who is there, and what has changed.
                self._read_reports()
                # Call the roll of each sum, and turn its probes into trims.
                reviewed = self._review.finish(radio.now())
                # Turn the soundings into calibrations, and the channels into a combiner.
                self._calibrate()
                yield from self._events.drain()
                yield from reviewed
                finished += len(reviewed)
        finally:
            self._hub.broadcast(self.aps.peers, Farewell(session=self.aps.session))

    def dismiss_users(self) -> None:
        """Call when the last frame is decoded, so that they learn how their files fared."""
        if self._live:
            self._live.dismiss()

    def sign_off(self) -> None:
        """By air the last messages need beacons to follow. Nothing is granted in those frames."""
        if not (self._modem and self._radio_answers):
            return
        layout, radio = self.layout, self._radio
        frame = first = self._beacons.first_in_time()
        end = radio.now()
        while not self._modem.hub.is_idle and frame < first + _LAST_FRAMES:
            end, frame = self._send_beacon(frame), frame + 1
        radio.wait_until(end + layout.period)

    def _refuse_user(self, peer: Peer, _: UserHello) -> None:
        source = self._testbed.access.source
        reason = f"access.source is {source} at the CPU; give every node the same config"
        self._hub.send(peer, Refusal(reason=reason))

    def _read_reports(self) -> None:
        self.dispatcher.dispatch()
        self._review.strays.note_dispatch()
        if self._live:
            self._live.users.drop_silent()
        self.aps.drop_silent()

    def _send_beacons(self, frames: int) -> None:
        """Deal with every frame whose beacon would be late if it waited for the next call."""
        scheduler, expected = self.scheduler, self._beacons.next_frame
        due = self._beacons.take_due()
        if due.start > expected and self._started:
            text = "the CPU fell behind and skipped frames; unload its host"
            self._events.alarm("late", CPU, text)
        for frame in due:
            # No frames are spent on a radio that is away, and it raises if it stays away.
            wanted = scheduler.next_sequence < frames and self._radio_answers
            # Only frames with a sum carry probes, so a sounding made while waiting would go stale.
            sounding = (self._live is None or self._live.have_come()) and not self._awaits_aps()
            combiner = self._reciprocity.combiner
            # By air, a grant follows the beacon before the one that it names.
            granted = frame + 1 if self._modem else frame
            schedule = scheduler.schedule(granted, combiner, wanted and self._started, sounding)
            self._send_beacon(frame)
            self._scheduled.append(schedule)
            if schedule.planned:
                self._timeout.note_sum()
            if not wanted or schedule.planned:
                self._timeout.reset()
            else:
                awaits_users = bool(self._live and self._live.are_awaited(self._awaits_aps()))
                if error := self._timeout.note_no_sum(awaits_users):
                    self.give_up(error)
                    self._timeout.reset()

    def _send_beacon(self, frame: int) -> int:
        return self._beacons.send(self.aps.session, frame, self._backoff.power)

    def _awaits_aps(self) -> bool:
        return not self._started and self._timeout.is_waiting()

    def _capture_uplink(self) -> None:
        """Let a frame's time pass, and keep the uplink that ends in it."""
        layout, radio = self.layout, self._radio
        schedule = self._scheduled[0]
        start = self.context.origin + schedule.frame * layout.period + layout.uplink_start
        # The first frames of a deep pipeline end too far ahead to wait for without beacons.
        limit = self._beacons.due_ticks
        if self._modem:
            self._modem.read_slots(self.context.origin, min(start + layout.uplink_samples, limit))
        with resting():
            if start + layout.uplink_samples > limit:
                radio.wait_until(max(limit, radio.now() + 1))
            elif self._scheduled.popleft().asks_for_bursts:
                quiet = layout.quiet_samples + layout.opening
                capture = radio.receive(start - quiet, quiet + layout.uplink_samples)
                self._review.captured.append((schedule, capture))
            else:
                radio.wait_until(start + layout.uplink_samples)
        self._events.time_s = self.context.time_s(radio.now())
        self._check_radio()

    def _check_radio(self) -> None:
        events = self._events
        for report in self._radio.finished_bursts():
            self._radio_answers = report.outcome != Outcome.TIMEOUT
            if not self._radio_answers:
                events.alarm("timeout", CPU, "the CPU's radio does not answer; the sum is paused")
            elif report.outcome != Outcome.OK:
                events.alarm("late", CPU, "a beacon did not go out; raise control.latency_s")
        if self._radio.epoch != self._epoch:
            events.note("restarted", CPU, "the CPU's radio has restarted; all APs start again")
            self._start_afresh()

    def _start_afresh(self) -> None:
        """The beacon's phases, timing or power have changed, so nothing that was measured holds."""
        self._epoch, session = self._radio.epoch, (self.aps.session + 1) % SESSIONS
        self.aps.start_afresh(session)
        if self._live:
            self._live.slots.start_afresh(session)
        self._timeout.reset()
        self._calibrated = self._started = False

    def _calibrate(self) -> None:
        """At start-up each step waits for all APs, so that they share one fit and one start."""
        self._reciprocity.measure()
        if not self._started and self._backoff.adjust():
            self._start_afresh()
        members = self.aps.members.values()
        if self._awaits_aps():  # one may have left again after the soundings began
            self._calibrated = False
            for member in members:
                member.forget_sounding()
        elif not self._calibrated:
            self._calibrated = self._timeout.may_go_on(sum(bool(m.sounded) for m in members))
        if self._calibrated:
            self._reciprocity.align()
            self._reciprocity.follow_channels()
            if not self._started and self._timeout.may_go_on(ready := len(self.scheduler.ready())):
                self._started = True
                count = self._testbed.aps.count
                self._events.note("started", CPU, f"the sum starts with {ready} of {count} APs")
