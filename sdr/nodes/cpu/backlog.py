"""When users without radios send, and how long their blocks wait at the APs for scales.

An AP can report only on blocks that it has heard, so a sum follows its blocks by the time that the
reports and the grants take. Live users' blocks wait by the same rule, in `access/scheduler.py`.

The users send one frame of blocks by each beacon, and pause while no AP can sum. A late report
leaves a frame or two without a sum. Blocks then wait that much longer, so that the next late report
costs nothing.
"""

from collections import deque
from collections.abc import Sequence

from sdr.control.messages import MOST_WAITING
from sdr.nodes.cpu.ap_registry import ApContext
from sdr.nodes.cpu.reliability import Reliability

_CALM_FRAMES = 32
_SPARE_FRAMES = 8


class BlockQueue:
    """When no report has been late for a while, the users skip a frame, and the latency falls."""

    def __init__(self, reliability: Reliability, turn_frames: int) -> None:
        self._reliability, self._calm_frames = reliability, 0
        # Where nodes take turns, the users must not outrun the reports, or those grow without end.
        self._most = min(turn_frames + _SPARE_FRAMES, MOST_WAITING) if turn_frames else MOST_WAITING
        # Blocks then wait for the longest turn from the start, so that no later one costs a frame.
        self._least = min(turn_frames, self._most - 1)
        self._frames: deque[int] = deque()
        """For each sequence that waits, the frame by whose beacon the APs had heard it."""

    def __len__(self) -> int:
        return len(self._frames)

    def advance(self, frame: int, sequence: int, ready: list[ApContext]) -> int | None:
        """Let the users send in this frame, unless no AP is `ready`.

        If `sequence` is to be summed now, it gives the frame in which the APs heard that.
        """
        if not ready:
            return None
        frames = self._frames
        holders = [each for each in ready if each.power_reports.row(sequence) is not None]
        lagging = [each for each in ready if each.power_reports.through <= sequence]
        early = all(member.power_reports.through > sequence + 1 for member in ready)
        self._calm_frames = self._calm_frames + 1 if early else 0
        # A skipped frame shows in the reports only once the whole backlog has passed.
        if len(frames) > max(self._least, 1) and self._calm_frames > _CALM_FRAMES + len(frames):
            self._calm_frames = 0
        elif len(frames) < self._most:
            frames.append(frame)
        if len(frames) <= self._least or self._reliability.must_wait(frames[0], holders, lagging):
            return None
        if holders:
            return frames.popleft()
        frames.clear()  # The APs that heard these blocks are gone, so the users repeat them.
        return None

    def put_back(self, frames: Sequence[int]) -> None:
        """The sequences that were heard in these frames are to be summed again."""
        self._frames.extendleft(reversed(frames))
