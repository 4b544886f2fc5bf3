"""When the CPU stops waiting for APs, and when it gives up."""

from sdr.errors import RunError
from sdr.identity import Node
from sdr.nodes.cpu.ap_registry import ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.diagnosis import absence, obstacle
from sdr.phy.band import max_cfo_hz
from sdr.phy.lock import settling_s

_STRAGGLER_S, _STRAGGLER_FRAMES = 0.5, 30
_LONGEST_SETTLING_S = 10.0
# The CPU gives up after this many times `_straggler_s` without progress, or without a sum.
_HOPELESS, _ENDLESS = 3, 20


class StartupTimeout:
    """A slow AP may take `_straggler_s` over each step of start-up.

    Time in which the CPU keeps an AP waiting for other nodes is not held against that AP.
    """

    def __init__(self, cpu: CpuContext, aps: ApRegistry) -> None:
        testbed, layout = cpu.testbed, cpu.layout
        self._testbed, self._aps, self._events, self._wait = testbed, aps, cpu.events, cpu.wait
        self._cpu, self._period_s = cpu, layout.period_s
        pipeline_s = layout.uplink_start / layout.sample_rate_hz + testbed.control.latency_s
        step_s = max(_STRAGGLER_S, _STRAGGLER_FRAMES * layout.period_s)
        if any(max_cfo_hz(testbed, Node("ap", ap)) for ap in testbed.aps.ids):
            step_s = max(step_s, min(settling_s(layout), _LONGEST_SETTLING_S))
        self._step_s = step_s + 4 * pipeline_s
        self._has_summed = False
        self._progress_s = aps.progress_s
        self.reset()

    @property
    def _straggler_s(self) -> float:
        return self._step_s + 2 * self._cpu.turn_frames * self._period_s

    @property
    def _endless_s(self) -> float:
        """At worst the APs are sounded one by one, in every other frame."""
        return _ENDLESS * self._straggler_s + 2 * self._testbed.aps.count * self._period_s

    def reset(self) -> None:
        """Any wait starts now."""
        self._wait.restart()
        self._idle_s, self._excused_s = 0.0, self._testbed.control.start_wait_s
        self._trying_since_s = self._events.time_s

    def note_sum(self) -> None:
        """From the first sum on, missing APs are waited for only while too few are left."""
        self._has_summed = True

    def may_go_on(self, done: int) -> bool:
        """Whether to take the next step of start-up, which `done` APs are ready for."""
        aps, testbed = self._aps, self._testbed
        if done == testbed.aps.count:
            return True
        if done < testbed.control.min_aps or self.is_waiting():
            return False
        return done == len(aps.members) or self._idle_s > self._straggler_s

    def note_no_sum(self, awaits_users: bool) -> RunError | None:
        """For each beacon without a sum. Says whom the CPU waits for, or why it gives up."""
        control, aps = self._testbed.control, self._aps
        self._wait.air_time_s += self._period_s
        self._idle_s = self._idle_s + self._period_s if aps.progress_s == self._progress_s else 0
        self._progress_s = aps.progress_s
        if self.is_waiting():
            self._wait.announce(aps.noun, aps.absent())
            self._excuse()
        elif len(aps.members) < control.min_aps:
            if self._idle_s > self._straggler_s:
                return RunError(absence(self._testbed, aps))
        elif awaits_users:
            self._excuse()
        elif self._has_summed and not self._wait.is_over():
            pass  # it has worked, so whoever pulled a cable gets the time to put it back
        elif (
            self._idle_s > _HOPELESS * self._straggler_s
            or self._wait.air_time_s > self._excused_s + self._endless_s
        ):
            return RunError(obstacle(aps, self._events, self._trying_since_s))
        return None

    def is_waiting(self) -> bool:
        """Whether APs are missing, and may still join in time."""
        wanted = self._testbed.control.min_aps if self._has_summed else self._testbed.aps.count
        return len(self._aps.members) < wanted and not self._wait.is_over()

    def _excuse(self) -> None:
        """The APs that are there have had no chance yet, so their time starts now."""
        self._idle_s, self._trying_since_s = 0.0, self._events.time_s
        self._excused_s = max(self._excused_s, self._wait.air_time_s)
