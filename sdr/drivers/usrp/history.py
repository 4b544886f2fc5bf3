"""The latest received samples, by tick."""

from collections import deque

import numpy as np

from dsp.arrays import Complex


class History:
    def __init__(self, channels: int, length: int) -> None:
        self._ring = np.zeros((channels, length), np.complex64)
        self._runs: deque[list[int]] = deque()  # [first, end) of each stretch without a gap
        self.end_ticks = 0
        """The end of the newest samples. Any that are missing before it were lost."""

    def append(self, samples: Complex, start_ticks: int) -> None:
        """Add at most a history's length, at or after `end_ticks`."""
        count, length = samples.shape[1], self._ring.shape[1]
        for ring, given in self._slices(start_ticks, count):
            self._ring[:, ring] = samples[:, given]
        if not self._runs or self._runs[-1][1] != start_ticks:
            self._runs.append([start_ticks, start_ticks])
        self.end_ticks = self._runs[-1][1] = start_ticks + count
        while self._runs[0][1] <= self.end_ticks - length:
            self._runs.popleft()

    def read_into(self, out: Complex, start_ticks: int) -> int:
        """Copy the stored part of a window, and return its length. The rest of `out` is kept."""
        oldest = max(start_ticks, self.end_ticks - self._ring.shape[1])
        copied = 0
        for first, end in self._runs:
            first, end = max(first, oldest), min(end, start_ticks + out.shape[1])
            if first < end:
                part = out[:, first - start_ticks : end - start_ticks]
                for ring, wanted in self._slices(first, end - first):
                    part[:, wanted] = self._ring[:, ring]
                copied += end - first
        return copied

    def _slices(self, start_ticks: int, count: int) -> list[tuple[slice, slice]]:
        """Where a stretch lies in the ring, before and after the wrap."""
        first = start_ticks % self._ring.shape[1]
        head = min(count, self._ring.shape[1] - first)
        return [
            (slice(first, first + head), slice(0, head)),
            (slice(0, count - head), slice(head, count)),
        ]
