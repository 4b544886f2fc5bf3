"""An AP's account of what it put on the air for each frame."""

from collections import deque

from msgspec.structs import replace

from sdr.control.messages import TxReport
from sdr.radio import BurstReport, Outcome

_REPEATS = 8  # of each TX report, in case reports are lost
_MOST = 64  # a fault closes every frame in the pipeline at once


class TxLog:
    """Every frame up to `closed` gets one TX report, and is never answered again."""

    def __init__(self) -> None:
        self.closed = -1
        self._fresh: deque[TxReport] = deque(maxlen=_MOST)
        self._told: deque[list[TxReport]] = deque(maxlen=_REPEATS)
        self._on_air: dict[int, TxReport] = {}

    def report(self) -> tuple[TxReport, ...]:
        """The TX reports for the next status."""
        if self._fresh:
            self._told.append(list(self._fresh))
            self._fresh.clear()
        return tuple(tx_report for batch in self._told for tx_report in batch)[-_MOST:]

    def stay_silent_through(self, frame: int) -> None:
        latest = range(max(self.closed + 1, frame - _MOST // 2 + 1), frame + 1)
        # After a long stall the CPU waits for the first frames, which it had already granted.
        earliest = range(self.closed + 1, latest.start)[: _MOST // 4] if self.closed >= 0 else ()
        self._fresh.extend(TxReport(silent, "silent") for silent in (*earliest, *latest))
        self.closed = max(self.closed, frame)

    def queued(self, start_ticks: int, if_sent: TxReport) -> None:
        self.stay_silent_through(if_sent.frame - 1)
        self.closed = if_sent.frame
        self._on_air[start_ticks] = if_sent

    def finished(self, report: BurstReport) -> None:
        if report.start_ticks not in self._on_air:
            return  # from before the CPU restarted
        tx_report = self._on_air.pop(report.start_ticks)
        if report.outcome == Outcome.OK:
            self._fresh.append(replace(tx_report, clipped=report.clipped))
        elif report.outcome == Outcome.LATE:
            self._fresh.append(TxReport(tx_report.frame, "late"))
        else:
            self._fresh.append(TxReport(tx_report.frame, "uncertain"))
