"""Which power report stands at the CPU for each batch that an AP holds."""

from collections.abc import Mapping
from typing import NamedTuple

from dsp.arrays import Arrays, Real
from sdr.control.messages import PowerReport
from sdr.payloads.base import Payload
from sdr.payloads.formats import from_row, to_row


class _Made(NamedTuple):
    batch: int
    exact: Arrays
    row: Real
    rounded: Arrays


class PowerReportLog:
    def __init__(self, payload: Payload) -> None:
        self._payload = payload
        self._standing: dict[int, _Made] = {}
        self.through = 0
        """The batch after the last that it covers."""
        self.untold: list[PowerReport] = []

    @property
    def is_steady(self) -> bool:
        """Whether the newest batch needed no report of its own."""
        last = self._standing.get(self.through - 1)
        return last is None or last.batch < self.through - 1

    def reported(self, batch: int) -> Arrays | None:
        """As the CPU has it, or None for a batch that is not held."""
        made = self._standing.get(batch)
        return made.rounded if made else None

    def update(self, reports: Mapping[int, Arrays]) -> None:
        """Take the reports on all batches that are held now."""
        payload, standing = self._payload, self._standing
        for batch, report in reports.items():
            if batch in standing:
                continue
            made = standing.get(batch - 1)
            if made is None and 0 < self.through < batch:
                self.untold.append(PowerReport(self.through))
            if made is None or not payload.stands_for(made.exact, report):
                row = to_row(report, payload.report_formats)
                made = _Made(batch, report, row, from_row(row, payload.report_formats))
                self.untold.append(PowerReport(batch, row))
            standing[batch], self.through = made, batch + 1
        self._standing = {batch: standing[batch] for batch in reports}
        # It has given up all that it held, or has had no turn for a long time.
        if (standing and not reports) or len(self.untold) > 2 * len(reports) + 1:
            self.retell()

    def retell(self) -> None:
        """Have all that stands told again. A report voids any earlier word on later batches."""
        self.untold, before, end = [PowerReport(0)], None, 0
        for batch, made in self._standing.items():
            if 0 < end < batch:
                self.untold.append(PowerReport(end))
            if made is not before:
                self.untold.append(PowerReport(made.batch if before is None else batch, made.row))
            before, end = made, batch + 1
        self.through = end
