"""Placing timed bursts in a continuous transmit stream, and reporting their outcomes."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sdr.drivers.pluto.stream import Words
from sdr.radio import BurstReport, Outcome, refuse_overlap


class Burst(NamedTuple):
    words: Words
    start_ticks: int
    clipped: int

    @property
    def end_ticks(self) -> int:
        return self.start_ticks + len(self.words)


class Outbox:
    """The queue of bursts. Sample `index` of the stream is received at tick `index + offset`."""

    def __init__(self, block: int, antennas: int) -> None:
        self.offset: int | None = None
        self._shape = (block, antennas, 2)
        self._written = 0
        self._marker: Words | None = None
        self._waiting: deque[Burst] = deque()
        self._sending: deque[Burst] = deque()
        self._abandoned: list[Burst] = []
        self._reports: list[BurstReport] = []
        self._free_from_ticks = -math.inf

    def add(self, burst: Burst, promised_ticks: int) -> None:
        """Queue a burst. While the offset is unknown, it is late if before `promised_ticks`."""
        earliest_ticks = promised_ticks if self.offset is None else self._written + self.offset
        if burst.start_ticks < earliest_ticks:
            self._report(burst, Outcome.LATE)
            return
        refuse_overlap(burst.start_ticks, self._free_from_ticks)
        self._free_from_ticks = burst.end_ticks
        self._waiting.append(burst)

    def add_marker(self, words: Words) -> int:
        """Put these words at the start of the next block, and return their stream index."""
        self._marker = words
        return self._written

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._sending)

    def next_block(self) -> bytearray:
        while self._abandoned:  # reported only now, when their last block has been written
            self._report(self._abandoned.pop(), Outcome.UNDERFLOW)
        data = bytearray(2 * math.prod(self._shape))
        block = np.frombuffer(data, "<i2").reshape(self._shape)
        if self._marker is not None:
            block[: len(self._marker)], self._marker = self._marker, None
        if self.offset is not None:
            self._fill(block, self._written + self.offset)
        self._written += len(block)
        return data

    def report_due(self, now_ticks: int) -> bool:
        return bool(self._sending) and self._sending[0].end_ticks <= now_ticks

    def confirm(self, now_ticks: int) -> None:
        """Report the bursts that have ended, given that no sample was lost up to this tick."""
        while self.report_due(now_ticks):
            self._report(self._sending.popleft(), Outcome.OK)
        self._expire(now_ticks)

    def abandon(self) -> None:
        """After lost samples, discard the offset and fail every burst that was timed by it."""
        self.offset = self._marker = None
        self._free_from_ticks = -math.inf
        self._abandoned += self._sending
        self._sending.clear()
        self._expire(math.inf)

    def take_reports(self) -> list[BurstReport]:
        reports, self._reports = self._reports, []
        return sorted(reports, key=lambda report: report.start_ticks)

    def _fill(self, block: Words, start_ticks: int) -> None:
        end_ticks = start_ticks + len(block)
        self._expire(start_ticks)
        while self._waiting and self._waiting[0].start_ticks < end_ticks:
            self._sending.append(self._waiting.popleft())
        for burst in reversed(self._sending):
            if burst.end_ticks <= start_ticks:
                break
            shift = burst.start_ticks - start_ticks
            part = burst.words[max(-shift, 0) : len(block) - shift]
            block[max(shift, 0) :][: len(part)] = part

    def _expire(self, ticks: float) -> None:
        while self._waiting and self._waiting[0].start_ticks < ticks:
            self._report(self._waiting.popleft(), Outcome.LATE)

    def _report(self, burst: Burst, outcome: Outcome) -> None:
        self._reports.append(BurstReport(burst.start_ticks, outcome, burst.clipped))
