"""When the CPU stops waiting for APs, and when it gives up."""

import math
import time

from sdr.config import Testbed
from sdr.errors import RunError
from sdr.nodes.cpu.ap_registry import ApRegistry
from sdr.nodes.cpu.diagnosis import absence, obstacle
from sdr.nodes.cpu.event_log import EventLog, listed
from sdr.phy.layout import Layout

_STRAGGLER_S, _STRAGGLER_FRAMES = 0.5, 30
_HOPELESS, _ENDLESS = 3, 20  # stragglers' times: with no progress, and with progress but no sum
_FIRST_NOTICE_S, _NOTICE_EVERY_S = 0.1, 1.0


class StartupTimeout:
    """Programs start in wall time, and radios lock in air time, which a simulation stretches.

    Air time is counted in beacons sent, so that the CPU's own pauses are not held against the APs.
    Nor is the time for which it keeps them waiting for other nodes.
    """

    def __init__(
        self, testbed: Testbed, layout: Layout, roster: ApRegistry, journal: EventLog
    ) -> None:
        self._testbed, self._roster, self._journal = testbed, roster, journal
        self._period_s = layout.period_s
        pipeline_s = layout.uplink_start / layout.sample_rate_hz + testbed.control.latency_s
        self._straggler_s = max(_STRAGGLER_S, _STRAGGLER_FRAMES * layout.period_s) + 4 * pipeline_s
        # At worst the APs are sounded one by one, in every other frame.
        self._endless_s = _ENDLESS * self._straggler_s + 2 * testbed.aps.count * layout.period_s
        self._has_summed = False
        self._progress_s = roster.progress_s
        self.reset()

    def reset(self) -> None:
        """Any wait starts now."""
        self._began_wall_s, self._waited_s, self._idle_s = time.monotonic(), 0.0, 0.0
        self._excused_s = self._testbed.control.start_wait_s
        self._trying_since_s = self._journal.time_s
        self._announced: list[int] = []
        self._announced_s = -math.inf

    def note_sum(self) -> None:
        """From the first sum on, missing APs are waited for only while too few are left."""
        self._has_summed = True

    def may_go_on(self, done: int) -> bool:
        """Whether to take the next step of start-up, which `done` APs are ready for."""
        roster, testbed = self._roster, self._testbed
        if done == testbed.aps.count:
            return True
        if done < testbed.control.min_aps or self.is_waiting():
            return False
        return done == len(roster.members) or self._idle_s > self._straggler_s

    def note_no_sum(self, awaits_users: bool) -> None:
        """For each beacon without a sum. Says whom the CPU waits for, and raises at last."""
        control, roster = self._testbed.control, self._roster
        self._waited_s += self._period_s
        self._idle_s = self._idle_s + self._period_s if roster.progress_s == self._progress_s else 0
        self._progress_s = roster.progress_s
        if self.is_waiting():
            self._announce()
            self._excuse()
        elif len(roster.members) < control.min_aps:
            if self._idle_s > self._straggler_s:
                raise RunError(absence(self._testbed, roster))
        elif awaits_users:
            self._excuse()
        elif self._has_summed and not self._wait_is_over():
            pass  # it has worked, so whoever pulled a cable gets the time to put it back
        elif (
            self._idle_s > _HOPELESS * self._straggler_s
            or self._waited_s > self._excused_s + self._endless_s
        ):
            raise RunError(obstacle(roster, self._journal, self._trying_since_s))

    def is_waiting(self) -> bool:
        """Whether APs are missing, and may still join in time."""
        wanted = self._testbed.control.min_aps if self._has_summed else self._testbed.aps.count
        return len(self._roster.members) < wanted and not self._wait_is_over()

    def _excuse(self) -> None:
        """The APs that are there have had no chance yet, so their time starts now."""
        self._idle_s, self._trying_since_s = 0.0, self._journal.time_s
        self._excused_s = max(self._excused_s, self._waited_s)

    def _wait_is_over(self) -> bool:
        waited_s = max(time.monotonic() - self._began_wall_s, self._waited_s)
        return waited_s >= self._testbed.control.start_wait_s

    def _announce(self) -> None:
        absent, wait_s = self._roster.absent(), self._testbed.control.start_wait_s
        due_s = max(_FIRST_NOTICE_S, self._announced_s + _NOTICE_EVERY_S)
        if absent != self._announced and self._waited_s > due_s:
            self._announced, self._announced_s = absent, self._waited_s
            self._journal.note(
                "waiting", None, f"waiting up to {wait_s:g} s for {listed('AP', absent)}"
            )
