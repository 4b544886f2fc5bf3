"""Running the CPU, with detection, scoring and observers beside its frame loop and not in it."""

import contextlib
import queue
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.control.messages import Acknowledgement, Hello
from sdr.host.resources import start_thread
from sdr.identity import CPU
from sdr.nodes.calibration_service.corrected_radio import calibrated
from sdr.nodes.calibration_service.file_log import CalibrationFileLog
from sdr.nodes.cpu.node import CentralUnit
from sdr.payloads.base import Contents, Payload
from sdr.phy.sum_receiver import ReceivedSum, demodulate_sum
from sdr.radio import Radio
from sdr.results import Aligned, Event, Frame, Observer, Result, Summary

_BACKLOG = 4  # frames that may wait for detection


def run_cpu(
    testbed: Testbed,
    payload: Payload,
    radio: Radio,
    hub: Hub,
    frames: int,
    observers: Sequence[Observer] = (),
    session: int | None = None,
    watchdog: Callable[[], None] = lambda: None,
) -> Summary:
    """Be the CPU for this many frames with a sum."""
    processor = Processor(payload)
    radio, standings = calibrated(testbed, CPU, radio)
    cpu = CentralUnit(testbed, payload, radio, hub, session, processor.acknowledgements)
    file_log = CalibrationFileLog(testbed, standings)
    cpu.dispatcher.on(Hello, file_log.on_hello)
    facts = asdict(radio.capabilities) | asdict(radio.settings)
    summary = Summary(radio.capabilities.simulated, radio=facts, calibration=file_log.files)
    items = file_log.annotate(cpu.run(frames, watchdog))
    try:
        process_all(items, processor, summary, observers, may_skip=not summary.simulated)
    finally:
        cpu.dismiss_users()
    cpu.sign_off()
    return summary


def process_all(
    items: Iterator[Frame | Event | Aligned],
    processor: "Processor",
    summary: Summary,
    observers: Sequence[Observer],
    *,
    may_skip: bool,
) -> None:
    """A real radio cannot wait for slow detection, so with one the CPU `may_skip` frames."""
    assert isinstance(items, Generator)
    summary.files = processor.receiver.files()
    with _Worker(processor, summary, observers) as worker, contextlib.closing(items):
        for item in items:
            worker.put(item, may_skip)
            if isinstance(item, Frame):
                processor.done_through = item.sequence - _BACKLOG
    processor.done_through += _BACKLOG


class Processor:
    """Decodes and scores frames, fresh or recorded."""

    def __init__(self, payload: Payload) -> None:
        self._layout, self.receiver = payload.layout, payload.receiver()
        self.done_through = -1
        """The last sequence that is sure to be processed, however the threads are scheduled."""

    def acknowledgements(self) -> dict[int, Acknowledgement]:
        """They go no further than `done_through`, so that a seed always gives the same run."""
        return self.receiver.acknowledgements(self.done_through)

    def decode(self, samples: Complex, contents: Contents) -> Any:
        return self._estimate(self._demodulate(samples, contents, clipped=False), contents)

    def process(self, frame: Frame) -> Result:
        if (contents := frame.contents) is None:
            return Result(frame)
        clipped = bool(frame.clipped) or any(ap.clipped for ap in frame.aps)
        received = self._demodulate(frame.samples, contents, clipped)
        sums = self._estimate(received, contents)
        decisions, score = self.receiver.evaluate(sums, frame.sequence, contents, frame.slot)
        return Result(frame, sums, decisions, score, received.interfered, received.interference)

    def _demodulate(self, samples: Complex, contents: Contents, clipped: bool) -> ReceivedSum:
        amplitude = contents.pilot_amplitude * len(contents.contributors)
        return demodulate_sum(self._layout, samples, contents.combiner, amplitude, clipped)

    def _estimate(self, received: ReceivedSum, contents: Contents) -> Any:
        # The pilot shows the APs' mean distortion, but one or two APs may dominate the payload.
        noise = max(received.noise_variance, contents.expected_noise)
        if (interference := received.interference_variance) is None:
            return self.receiver.decode(received.lanes, noise, contents)
        return self.receiver.decode_interfered(received.lanes, noise, interference, contents)


class _Worker:
    def __init__(
        self, processor: Processor, summary: Summary, observers: Sequence[Observer]
    ) -> None:
        self._processor, self._summary, self._observers = processor, summary, observers
        self._queue: queue.SimpleQueue[Frame | Result | Event | Aligned | None] = (
            queue.SimpleQueue()
        )
        self._room = threading.Semaphore(_BACKLOG)
        self._thread = threading.Thread(target=self._work, name="results", daemon=True)
        self._error: BaseException | None = None
        self._aborted = False

    def __enter__(self) -> "_Worker":
        start_thread(self._thread, "the CPU's detection")
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._aborted = kind is not None
        self._queue.put(None)
        self._thread.join()
        if self._error and kind is None:
            raise self._error

    def put(self, item: Frame | Event | Aligned, may_skip: bool) -> None:
        if isinstance(item, Frame) and not self._room.acquire(blocking=not may_skip):
            self._queue.put(Result(item))
        else:
            self._queue.put(item)
        if self._error:
            raise self._error

    def _work(self) -> None:
        try:
            with contextlib.ExitStack() as started:
                for observer in self._observers:
                    observer.on_start(self._summary)
                    started.push(lambda kind, *_, o=observer: o.on_end(not (kind or self._aborted)))
                while (item := self._queue.get()) is not None:
                    self._hand_on(item)
        except BaseException as error:
            self._error = error
            self._room.release(_BACKLOG)

    def _hand_on(self, item: Frame | Result | Event | Aligned) -> None:
        if isinstance(item, Frame):
            if self._aborted:
                return
            item = self._processor.process(item)
            self._room.release()
        if isinstance(item, Result):
            self._summary.add(item)
        for observer in self._observers:
            if isinstance(item, Result):
                observer.on_result(item)
            elif isinstance(item, Event):
                observer.on_event(item)
            else:
                observer.on_aligned(item)
