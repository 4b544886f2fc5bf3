"""Which power report stands at the CPU for each batch that an AP holds."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dsp.arrays import Arrays, Real
from sdr.control.messages import PowerReports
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
        self._untold: dict[int, Real | None] = {}

    @property
    def has_news(self) -> bool:
        return bool(self._untold)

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
                self._untold[self.through] = None
            if made is None or not payload.stands_for(made.exact, report):
                row = to_row(report, payload.report_formats)
                made = _Made(batch, report, row, from_row(row, payload.report_formats))
                if batch < self.through:
                    self._untold = {n: old for n, old in self._untold.items() if n < batch}
                self._untold[batch] = row
            standing[batch], self.through = made, batch + 1
        self._standing = {batch: standing[batch] for batch in reports}
        # It has given up all that it held, or has had no turn for a long time.
        if (standing and not reports) or len(self._untold) > 2 * len(reports) + 1:
            self.retell()

    def tell(self) -> PowerReports | None:
        """What the CPU has not been told yet."""
        untold, self._untold = self._untold, {}
        if not untold:
            return None
        known = {at: row for at, row in enumerate(untold.values()) if row is not None}
        rows = np.zeros((len(untold), max(map(len, known.values()), default=0)))
        for at, row in known.items():
            rows[at, : len(row)] = row
        gaps = tuple(batch for batch, row in untold.items() if row is None)
        return PowerReports(tuple(untold), rows, gaps)

    def retell(self) -> None:
        """Have all that stands told again."""
        self._untold, before, end = {0: None}, None, 0
        for batch, made in self._standing.items():
            if 0 < end < batch:
                self._untold[end] = None
            if made is not before:
                self._untold[made.batch if before is None else batch] = made.row
            before, end = made, batch + 1
        self.through = end
