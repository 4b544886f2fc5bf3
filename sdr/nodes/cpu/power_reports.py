"""The power reports of one AP that stand at the CPU."""

from bisect import bisect_left, bisect_right

from dsp.arrays import Real
from sdr.control.messages import MOST_WAITING


class PowerReportTable:
    def __init__(self) -> None:
        self._batches: list[int] = []
        self._rows: list[Real | None] = []
        self.through = 0
        """The AP has said nothing yet of this batch and those after it."""

    def add(self, batch: int, row: Real | None, oldest: int) -> None:
        """It voids earlier word on later batches. None before `oldest` will be asked for."""
        kept = slice(
            max(bisect_right(self._batches, oldest) - 1, len(self._batches) - 4 * MOST_WAITING, 0),
            bisect_left(self._batches, batch),
        )
        self._batches, self._rows = [*self._batches[kept], batch], [*self._rows[kept], row]

    def row(self, batch: int) -> Real | None:
        """None if the AP does not hold this batch, or has not said so yet."""
        index = bisect_right(self._batches, batch) if batch < self.through else 0
        return self._rows[index - 1] if index else None

    def was_made_on(self, batch: int) -> bool:
        """For a batch that has a row: whether that is its own report, and not an older one."""
        return self._batches[bisect_right(self._batches, batch) - 1] == batch
