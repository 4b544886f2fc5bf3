"""How long a job still has to go, in words, on a terminal and in a pipe."""

import logging
import math
import time
from collections.abc import Callable
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

_log = logging.getLogger(__name__)

_SETTLING_S = 0.5
_LINE_EVERY_S = 10.0


class Countdown:
    """The pace is measured from the first work that is done, since that includes start-up."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._first = clock, (math.nan, 0.0)

    def words(self, done: float, left: float) -> str:
        """Such as `, about 2 min 10 s left`, or nothing while the pace is unknown."""
        if done and not self._first[1]:
            self._first = self._clock(), done
        took_s, since = self._clock() - self._first[0], done - self._first[1]
        if not (left > 0 and since > 0 and took_s >= _SETTLING_S):
            return ""
        return f", about {duration(left * took_s / since)} left"


def duration(seconds: float) -> str:
    """No more exact than an estimate can be."""
    if (whole := max(round(seconds), 1)) < 60:
        return f"{whole} s"
    if (tens := round(seconds / 10)) < 60:
        return f"{tens // 6} min" + f" {tens % 6 * 10} s" * bool(tens % 6)
    if (minutes := round(seconds / 60)) < 60:
        return f"{minutes} min"
    return f"{minutes // 60:,} h" + f" {minutes % 60} min" * bool(minutes % 60)


class ProgressReport:
    """A bar on a terminal. A pipe gets a line every ten seconds, and at each of the `tenths`."""

    def __init__(self, what: str, *, tenths: bool = True) -> None:
        self._what, console = what, Console(stderr=True)
        columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
        self._bar = Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        )
        self._task = self._bar.add_task(f"of {what}", total=1)
        self._steps = 10 * tenths
        self._tenths, self._printed_s = 0, time.monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def update(self, share: float, time_left: str) -> None:
        text, tenths = f"of {self._what}{time_left}", int(self._steps * share)
        self._bar.update(self._task, completed=share, description=text)
        is_due = tenths > self._tenths or time.monotonic() - self._printed_s > _LINE_EVERY_S
        if self._bar.disable and is_due:
            self._tenths, self._printed_s = tenths, time.monotonic()
            _log.info("%d%% %s", 100 * share, text)
