"""A node's reports on its bursts, and its count of those that may have left at a wrong time."""

from sdr.radio import BurstReport, Outcome, Radio


class BurstReports:
    def __init__(self, radio: Radio) -> None:
        self._radio, self._underflows = radio, 0

    @property
    def strays(self) -> int | None:
        """For the node's status. None on a radio with timestamps."""
        return None if self._radio.capabilities.timestamps else self._underflows

    def take(self) -> list[BurstReport]:
        """The radio's `finished_bursts`, which a node must read through this to keep the count."""
        reports = self._radio.finished_bursts()
        self._underflows += sum(report.outcome == Outcome.UNDERFLOW for report in reports)
        return reports
