"""Timed bursts laid into a transmit stream that never stops, and their fates."""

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
    """The stream's sample `index` is heard at tick `index + offset`."""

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
        """`promised_ticks` stands in for the first free tick while the offset is unknown."""
        earliest_ticks = promised_ticks if self.offset is None else self._written + self.offset
        if burst.start_ticks < earliest_ticks:
            self._report(burst, Outcome.LATE)
            return
        refuse_overlap(burst.start_ticks, self._free_from_ticks)
        self._free_from_ticks = burst.end_ticks
        self._waiting.append(burst)

    def add_marker(self, words: Words) -> int:
        """Open the next block with these words, and give their index."""
        self._marker = words
        return self._written

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._sending)

    def next_block(self) -> bytearray:
        while self._abandoned:  # only now is their last block out of the writer's hands
            self._report(self._abandoned.pop(), Outcome.UNDERFLOW)
        data = bytearray(2 * math.prod(self._shape))
        block = np.frombuffer(data, "<i2").reshape(self._shape)
        if self._marker is not None:
            block[: len(self._marker)], self._marker = self._marker, None
        if self.offset is not None:
            self._fill(block, self._written + self.offset)
        self._written += len(block)
        return data

    def awaits_verdict(self, now_ticks: int) -> bool:
        return bool(self._sending) and self._sending[0].end_ticks <= now_ticks

    def confirm(self, now_ticks: int) -> None:
        """The stream has been seen whole up to this tick."""
        while self.awaits_verdict(now_ticks):
            self._report(self._sending.popleft(), Outcome.OK)
        self._expire(now_ticks)

    def abandon(self) -> None:
        """The streams have slipped: the offset is void, and so is every time chosen so far."""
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
