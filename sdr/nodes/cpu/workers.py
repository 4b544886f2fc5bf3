"""The threads beside the CPU's frame loop, which detect, score and tell the observers.

In virtual time the frame loop waits for one thread that does all three, so a seed always gives the
same run. A real radio cannot wait. Detection then has a thread of its own, and skips a frame only
if detection itself is behind. A further thread scores in the time that those two leave.

Long frames spend their time in kernels, which can run on several cores at once, so there a thread
of its own demodulates. Short frames spend it in the interpreter, so their threads take turns.
"""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from queue import SimpleQueue
from typing import NamedTuple, Self

from sdr.host.resources import start_thread
from sdr.host.spare_time import SpareTime, give_way, optional
from sdr.nodes.cpu.processor import Processor
from sdr.results import Aligned, Event, Frame, Observer, Result, Summary

BACKLOG = 4
"""The frames that may wait for detection, or more if they are short and the radio is real."""
_BACKLOG_S = 0.05  # A host's short stall then costs no frames.
_MOST_UNREPORTED = 256  # Observers that fall further behind get frames without their sums.
_LONG_SAMPLES = 50_000
_LOOP, _DETECTION, _REPORTING = range(3)  # in order of urgency


class _Estimated(NamedTuple):
    result: Result


_Report = Result | Event | Aligned
_Item = Frame | _Estimated | _Report
_Queue = SimpleQueue[_Item | None]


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
        self._captured, self._detected = _Queue(), _Queue()
        self._period_s = processor.layout.period_s
        self._is_long = processor.layout.sum_samples >= _LONG_SAMPLES
        frames = math.ceil(_BACKLOG_S / self._period_s) if real_time else 0
        self.backlog = max(BACKLOG, frames)
        self._room = threading.Semaphore(self.backlog)
        self._threads: list[threading.Thread] = []
        self._error: BaseException | None = None
        self._aborted = self.has_enough = False
        self._spare, self._right_of_way = SpareTime(), contextlib.ExitStack()

    def __enter__(self) -> Self:
        if not self._real_time:
            self._start("detection", partial(self._report, self._detect(self._captured)))
            return self
        try:
            undecided = self._captured
            if self._is_long:
                undecided = _Queue()
                self._start("demodulation", partial(self._pass_on, self._estimate(), undecided))
            self._start(
                "detection", partial(self._pass_on, self._detect(undecided), self._detected)
            )
            self._start("scoring", partial(self._report, iter(self._detected.get, None)))
        except BaseException as error:
            self.__exit__(type(error))
            raise
        self._right_of_way.enter_context(self._spare.working(_LOOP))
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._aborted = self._aborted or kind is not None
        self._right_of_way.close()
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

    def _pass_on(self, items: Iterator[_Item], queue: _Queue) -> None:
        try:
            for item in items:
                queue.put(item)
        except BaseException:
            self._aborted = True
            raise
        finally:
            queue.put(None)

    def _estimate(self) -> Iterator[_Item]:
        for item in iter(self._captured.get, None):
            if isinstance(item, Frame) and not (self._aborted or self.has_enough):
                with self._spare.working(_DETECTION):
                    item = _Estimated(self._processor.estimate(item))
            yield item

    def _detect(self, queue: _Queue) -> Iterator[_Item]:
        processor = self._processor
        for item in iter(queue.get, None):
            if not isinstance(item, Frame | _Estimated):
                yield item
            elif self._aborted or self.has_enough:
                self._room.release()
            else:
                with self._spare.working(_DETECTION):
                    self._await_turn(_DETECTION, queue)
                    sums = processor.estimate(item) if isinstance(item, Frame) else item.result
                    result = processor.decide(sums)
                self._room.release()
                yield result

    def _report(self, reports: Iterator[_Item]) -> None:
        with contextlib.ExitStack() as started:
            for observer in self._observers:
                observer.on_start(self._summary)
                started.push(lambda kind, *_, o=observer: o.on_end(not (kind or self._aborted)))
            for report in reports:
                self._await_turn(_REPORTING, self._detected)
                if not self.has_enough:
                    self._tell(self._count(report) if isinstance(report, Result) else report)

    def _await_turn(self, rank: int, queue: _Queue) -> None:
        """Work that must be done waits only briefly, and not at all once it has queued up."""
        if self._real_time and not self._is_long and queue.qsize() < self.backlog // 2:
            self._spare.wait(rank, self._period_s)

    def _count(self, result: Result) -> Result:
        frame = result.frame
        if result.sums is not None and self._processor.receiver.scores(frame.sequence, frame.slot):
            if not self._real_time:
                result = self._processor.score(result)
            elif self._detected.qsize() <= BACKLOG:
                with optional(self._may_go_on_scoring):
                    give_way()
                    result = self._processor.score(result)
        self._summary.add(result)
        self.has_enough = self._enough(self._summary)
        return result

    def _may_go_on_scoring(self) -> bool:
        keeps_up = self._detected.qsize() < _MOST_UNREPORTED // 2
        return keeps_up and self._spare.wait(_REPORTING, self.backlog * self._period_s)

    def _tell(self, report: _Item) -> None:
        for observer in self._observers:
            if isinstance(report, Result):
                observer.on_result(report)
            elif isinstance(report, Event):
                observer.on_event(report)
            elif isinstance(report, Aligned):
                observer.on_aligned(report)
