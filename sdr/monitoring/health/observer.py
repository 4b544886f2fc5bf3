"""The observer that gathers the evidence."""

import math
from collections.abc import Sequence

from sdr.config import Testbed
from sdr.monitoring.health.budget import budget_of
from sdr.monitoring.health.tally import Meter, Tally
from sdr.monitoring.health.verdict import Evidence, diagnose, named
from sdr.payloads.cellfree.payload import CellFree
from sdr.results import Event, Observer, Result, Summary
from sdr.results.records import ApState, Verdict

_MEMORY_S, _MEMORY_FRAMES = 0.7, 20
_FIRST_FRAMES, _UNHURRIED_S = 200, 0.015
_CPU_LATE_S = 6.0  # a little more than the event log waits to repeat an alarm

# Frames tell the states, but there are none at start-up, or once the last AP has gone.
_STATE_AFTER: dict[str, ApState] = {
    "joined": "acquiring",
    "lost lock": "acquiring",
    "sounded": "sounding",
    "left": "absent",
}


class Health(Observer):
    """Judges the last second or so while a run goes on, and the whole run once it has ended.

    It then gives its first verdict to the run's summary. Observers end in reverse order, so it must
    come after any that store the summary.
    """

    def __init__(self, testbed: Testbed) -> None:
        layout, count = CellFree(testbed).layout, testbed.aps.count
        self._testbed, self._meter = testbed, Meter(testbed, layout)
        self._period_s = layout.period_s
        memory = max(_MEMORY_S / layout.period_s, _MEMORY_FRAMES, 2 * count / layout.probe_slots)
        self._recent, self._whole = Tally(count, memory), Tally(count)
        self.states: list[ApState] = ["absent"] * count
        self._absences: list[ApState] = ["silent"] * count
        self._backed_off: dict[int, str] = {}
        self._dropped = ""
        self._time_s, self._cpu_late_s, self._cpu_alarms = 0.0, -math.inf, 0
        self._began = self.ended = self._cpu_compresses = False
        self._summary: Summary | None = None

    def on_start(self, summary: Summary) -> None:
        self._summary = summary
        # A short run needs every frame's evidence, but a real radio's short frames cannot wait.
        if summary.simulated or self._period_s >= _UNHURRIED_S:
            self._meter.first_frames = _FIRST_FRAMES

    def on_event(self, event: Event) -> None:
        if event.ap is None:
            if event.kind == "late" and self._began:
                self._cpu_late_s, self._cpu_alarms = event.time_s, self._cpu_alarms + 1
            self._cpu_compresses |= event.kind == "compression"
        elif event.kind in ("clipping", "compression"):
            if self._backed_off.get(event.ap) != "clipping":  # which compresses too
                self._backed_off[event.ap] = event.kind
        elif event.kind in _STATE_AFTER and 1 <= event.ap <= len(self.states):
            self.states[event.ap - 1] = _STATE_AFTER[event.kind]
            if event.kind == "joined":
                self._backed_off.pop(event.ap, None)
            elif event.kind == "lost lock":
                self._absences[event.ap - 1] = "acquiring"

    def on_result(self, result: Result) -> None:
        frame = result.frame
        values = self._meter.measure(result)
        self._recent.add(*values)
        self._whole.add(*values)
        self._began, self._time_s = True, frame.time_s
        self._dropped = frame.dropped or self._dropped
        for index, reading in enumerate(frame.aps):
            # An AP on its way back passes through states that say nothing of why it was out.
            if reading.state in ("absent", "stalled", "left out"):
                self._absences[index] = reading.state
            self.states[index] = reading.state

    def on_end(self, complete: bool) -> None:
        self.ended = True
        if self._summary:
            self._summary.verdict = self.verdicts()[0]

    def evidence(self, whole: bool = False) -> Evidence:
        """Of the whole run if that is asked for or has ended."""
        whole = whole or self.ended
        aps, frames = (self._whole if whole else self._recent).means()
        if whole:
            cpu_late = self._cpu_alarms * _CPU_LATE_S > 0.1 * self._time_s
        else:
            cpu_late = self._time_s - self._cpu_late_s < _CPU_LATE_S
        absences: Sequence[ApState] = [
            state if state in ("acquiring", "left out") else earlier
            for state, earlier in zip(self.states, self._absences, strict=True)
        ]
        return Evidence(
            self._testbed,
            aps,
            frames,
            budget_of(aps, frames),
            tuple(self.states),
            absences,
            dict(self._backed_off),
            self._dropped,
            cpu_late,
            self._cpu_compresses,
        )

    def verdicts(self, evidence: Evidence | None = None) -> list[Verdict]:
        """What limits the testbed most, and then whatever else is wrong."""
        if self._began:
            return diagnose(evidence or self.evidence())
        absent = [ap for ap, state in enumerate(self.states, 1) if state == "absent"]
        deaf = [ap for ap, state in enumerate(self.states, 1) if state == "acquiring"]
        if not self.ended:
            step = f"waiting for {named(absent)}" if absent else "synchronising and sounding"
            return [Verdict("starting", None, f"Starting: {step}.")]
        if waited := absent or deaf:
            fate = "did not join" if absent else "did not get as far as sounding"
            return [Verdict("missing", waited[0], f"No frames: {named(waited)} {fate}.")]
        return [Verdict("starting", None, "No frames: the run ended during start-up.")]
