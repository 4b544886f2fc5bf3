"""The power reports of one AP that stand at the CPU."""

from bisect import bisect_left, bisect_right

from dsp.arrays import Real
from sdr.control.messages import MOST_WAITING, PowerReports


class PowerReportTable:
    def __init__(self) -> None:
        self._batches: list[int] = []
        self._rows: list[Real | None] = []
        self.through = 0
        """The AP has said nothing yet of this batch and those after it."""

    def add(self, reports: PowerReports, rows: Real, oldest: int) -> None:
        """With their `rows` padded. No batch before `oldest` will be asked for."""
        kept = slice(
            max(bisect_right(self._batches, oldest) - 1, len(self._batches) - 4 * MOST_WAITING, 0),
            bisect_left(self._batches, reports.batches[0]),
        )
        gaps = set(reports.gaps)
        new = [None if n in gaps else row for n, row in zip(reports.batches, rows, strict=True)]
        self._batches = [*self._batches[kept], *reports.batches]
        self._rows = [*self._rows[kept], *new]

    def row(self, batch: int) -> Real | None:
        """None if the AP does not hold this batch, or has not said so yet."""
        index = bisect_right(self._batches, batch) if batch < self.through else 0
        return self._rows[index - 1] if index else None

    def standing(self, batch: int) -> tuple[Real | None, bool]:
        """For a batch that is held: its row, and whether that was made on an earlier one."""
        index = bisect_right(self._batches, batch) - 1
        return self._rows[index], self._batches[index] < batch
