"""When users without radios send, and how long their blocks wait at the APs for scales.

An AP can report only on blocks that it has heard, so a sum follows its blocks by the time that the
reports and the grants take. Live users' blocks wait in the same way, in `access/scheduler.py`.
"""

from collections import deque

from sdr.control.messages import MOST_WAITING
from sdr.nodes.cpu.ap_registry import ApContext
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.registry import WAKING_FRAMES

_REPORT_FRAMES = 3  # how long blocks wait for an AP that has not reported on them
_MOST_PASSED_OVER = 4
_CALM_FRAMES = 32
_PUNCTUAL_FRAMES = 16  # of reports in time, after which an AP that falls silent is taken as stalled


class BlockQueue:
    """A late report delays the sums once. The backlog then stays deep enough to cover the next.

    When no report has been late for a while, the users skip a frame, and the latency falls again.
    An AP that was punctual and falls silent has stalled, so the sums go on without it.
    """

    def __init__(self, cpu: CpuContext) -> None:
        self._events, self._period_s = cpu.events, cpu.layout.period_s
        self._patience_frames = _REPORT_FRAMES + cpu.layout.control_frames
        self._frames: deque[int] = deque()
        """For each sequence that waits, the frame by whose beacon the APs had heard it."""
        self._passed_over: dict[int, int] = {}
        self._calm_frames = 0
        self._punctual_frames: dict[int, int] = {}
        self._stalled: set[int] = set()

    def __len__(self) -> int:
        return len(self._frames)

    def advance(
        self, frame: int, sequence: int, ready: list[ApContext]
    ) -> tuple[list[ApContext], int]:
        """Let the users send in this frame, and find those of `ready` that now sum `sequence`.

        It also gives the frame in which they heard it. The users pause while no AP is ready.
        """
        frames, holders = self._frames, [member for member in ready if member.holds(sequence)]
        if not ready:
            return [], frame
        if holders:
            ready = [member for member in ready if not self._has_stalled(member, sequence)]
        early = all(member.holds(sequence + 1) for member in ready)
        self._calm_frames = self._calm_frames + 1 if early else 0
        # A skipped frame shows in the reports only once the whole backlog has passed.
        if len(frames) > 1 and self._calm_frames > _CALM_FRAMES + len(frames):
            self._calm_frames = 0
        elif len(frames) < MOST_WAITING:
            frames.append(frame)
        overdue = self._events.time_s / self._period_s - frames[0] > self._patience_frames
        if overdue:
            self._name_laggards([member for member in ready if not member.holds(sequence)])
        if overdue and not holders:
            frames.clear()  # The APs that heard these blocks are gone, so the users repeat them.
        elif overdue or len(holders) == len(ready):
            for member in holders:
                self._passed_over.pop(member.id, None)
            return holders, frames.popleft()
        return [], frame

    def _has_stalled(self, member: ApContext, sequence: int) -> bool:
        """Call once for each AP in a frame. A stall lasts until the AP has caught up, or should."""
        ap, now_s = member.id, self._events.time_s
        punctual = self._punctual_frames.pop(ap, 0)
        if member.holds(sequence):
            self._punctual_frames[ap] = punctual + 1
            self._stalled.discard(ap)
        elif now_s - member.missed_s > WAKING_FRAMES * self._period_s:
            self._stalled.discard(ap)
        elif punctual >= _PUNCTUAL_FRAMES:
            self._stalled.add(ap)
        return ap in self._stalled

    def _name_laggards(self, laggards: list[ApContext]) -> None:
        """One that has fallen silent altogether is named elsewhere."""
        for member in laggards:
            if self._events.time_s - member.heard_s < self._period_s:
                self._passed_over[member.id] = count = self._passed_over.get(member.id, 0) + 1
                if count >= _MOST_PASSED_OVER:
                    text = (
                        f"AP {member.id} reports too late or misses its grants, and is left out; "
                        "raise control.latency_s, or unload its host"
                    )
                    self._events.alarm("slow", member.node, text)
