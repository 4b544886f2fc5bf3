"""The threads beside the CPU's frame loop, which detect, score and tell the observers.

In virtual time the frame loop waits for one thread that does all three, so a seed always gives the
same run. A real radio cannot wait. Detection then has a thread of its own, and skips a frame only
if detection itself is behind. A second thread scores the frames for which there is time.
"""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from queue import SimpleQueue
from typing import Self

from sdr.host.resources import start_thread
from sdr.nodes.cpu.processor import Processor
from sdr.results import Aligned, Event, Frame, Observer, Result, Summary

BACKLOG = 4
"""The frames that may wait for detection, or more if they are short and the radio is real."""
_BACKLOG_S = 0.05  # A host's short stall then costs no frames.
_MOST_UNREPORTED = 256  # Observers that fall further behind get frames without their sums.
_MOST_REST_FRAMES = 256

_Report = Result | Event | Aligned


class Workers:
    def __init__(
        self,
        processor: Processor,
        summary: Summary,
        observers: Sequence[Observer],
        enough: Callable[[Summary], bool],
        real_time: bool,
    ) -> None:
        self._processor, self._summary, self._observers = processor, summary, observers
        self._enough, self._real_time = enough, real_time
        self._captured: SimpleQueue[Frame | _Report | None] = SimpleQueue()
        self._detected: SimpleQueue[_Report | None] = SimpleQueue()
        frames = math.ceil(_BACKLOG_S / processor.layout.period_s) if real_time else 0
        self.backlog = max(BACKLOG, frames)
        self._room = threading.Semaphore(self.backlog)
        self._threads: list[threading.Thread] = []
        self._error: BaseException | None = None
        self._aborted = self.has_enough = False
        self._pace = _ScoringPace()

    def __enter__(self) -> Self:
        if not self._real_time:
            self._start("detection", lambda: self._report(self._detect()))
            return self
        self._start("detection", self._pass_on)
        try:
            self._start("scoring", lambda: self._report(iter(self._detected.get, None)))
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._aborted = kind is not None
        self._captured.put(None)
        for thread in self._threads:
            thread.join()
        if self._error and kind is None:
            raise self._error

    def put(self, item: Frame | Event | Aligned) -> None:
        if isinstance(item, Frame) and not self._has_room():
            self._captured.put(Result(item))
        else:
            self._captured.put(item)
        if self._error:
            raise self._error

    def _has_room(self) -> bool:
        if not self._real_time:
            return self._room.acquire()
        self._pace.pressed |= self._captured.qsize() > self.backlog // 4
        return self._detected.qsize() < _MOST_UNREPORTED and self._room.acquire(blocking=False)

    def _start(self, name: str, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                self._error = self._error or error
                self._room.release(self.backlog)

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        start_thread(thread, f"the CPU's {name}")
        self._threads.append(thread)

    def _detect(self) -> Iterator[_Report]:
        while (item := self._captured.get()) is not None:
            if not isinstance(item, Frame):
                yield item
            elif self._aborted or self.has_enough:
                self._room.release()
            else:
                result = self._processor.detect(item)
                self._room.release()
                yield result

    def _pass_on(self) -> None:
        try:
            for report in self._detect():
                self._detected.put(report)
        except BaseException:
            self._aborted = True
            raise
        finally:
            self._detected.put(None)

    def _report(self, reports: Iterator[_Report]) -> None:
        with contextlib.ExitStack() as started:
            for observer in self._observers:
                observer.on_start(self._summary)
                started.push(lambda kind, *_, o=observer: o.on_end(not (kind or self._aborted)))
            for report in reports:
                if not self.has_enough:
                    self._tell(self._count(report) if isinstance(report, Result) else report)

    def _count(self, result: Result) -> Result:
        frame = result.frame
        if result.sums is not None and self._processor.receiver.scores(frame.sequence, frame.slot):
            if not self._real_time:
                result = self._processor.score(result)
            elif self._pace.allows(frame.sequence, self._detected.qsize()):
                with self._pace.scoring(frame.sequence):
                    result = self._processor.score(result)
        self._summary.add(result)
        self.has_enough = self._enough(self._summary)
        return result

    def _tell(self, report: _Report) -> None:
        for observer in self._observers:
            if isinstance(report, Result):
                observer.on_result(report)
            elif isinstance(report, Event):
                observer.on_event(report)
            else:
                observer.on_aligned(report)


class _ScoringPace:
    """Scoring shares the interpreter with detection, so it rests whenever it made that queue up."""

    def __init__(self) -> None:
        self.pressed = False
        """Whether frames have queued up for detection since the latest scoring began."""
        self._rest_frames = self._next_sequence = 0

    def allows(self, sequence: int, waiting: int) -> bool:
        """For a frame behind which this many reports are `waiting`."""
        return sequence >= self._next_sequence and waiting <= BACKLOG

    @contextlib.contextmanager
    def scoring(self, sequence: int) -> Iterator[None]:
        self.pressed = False
        yield
        longer = min(2 * self._rest_frames + BACKLOG, _MOST_REST_FRAMES)
        self._rest_frames = longer if self.pressed else self._rest_frames * 3 // 4
        self._next_sequence = sequence + 1 + self._rest_frames
