"""Running the CPU, with detection, scoring and observers beside its frame loop and not in it."""

import contextlib
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from calibration.measure.stored import Standing
from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.control.messages import MOST_WAITING, OWN_CONFIG, Acknowledgement, Hello, Reconfiguration
from sdr.host.resources import start_thread
from sdr.identity import CPU
from sdr.nodes.calibration_service.corrected_radio import calibrated
from sdr.nodes.calibration_service.file_log import CalibrationFileLog
from sdr.nodes.cpu.node import CentralUnit
from sdr.payloads.base import Contents, Payload
from sdr.phy.layers import remove_layers
from sdr.phy.sum_receiver import LayerReading, ReceivedSum, demodulate_sum
from sdr.radio import Radio
from sdr.results import Aligned, Event, Frame, Observer, Result, Summary

_FEWEST_FRAMES = 5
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
    *,
    errors: int | None = None,
    standings: tuple[Standing, ...] | None = None,
    reconfiguration: Reconfiguration = OWN_CONFIG,
) -> Summary:
    """Be the CPU for this many frames with a sum, or until it has counted these `errors`.

    A radio that is calibrated already comes with its files' `standings`.
    """
    processor = Processor(payload)
    if standings is None:
        radio, standings = calibrated(testbed, CPU, radio)
    cpu = CentralUnit(
        testbed,
        payload,
        radio,
        hub,
        session,
        processor.acknowledgements,
        reconfiguration,
        processor.layer_readings,
    )
    file_log = CalibrationFileLog(testbed, standings)
    cpu.dispatcher.on(Hello, file_log.on_hello)
    facts = asdict(radio.capabilities) | asdict(radio.settings)
    summary = Summary(radio.capabilities.simulated, radio=facts, calibration=file_log.files)
    items = file_log.annotate(cpu.run(frames, watchdog))
    try:
        process_all(
            items,
            processor,
            summary,
            observers,
            may_skip=not summary.simulated,
            enough=partial(_has_errors, testbed, errors),
        )
    finally:
        cpu.dismiss_users()
    cpu.sign_off()
    return summary


def _has_errors(testbed: Testbed, errors: int | None, summary: Summary) -> bool:
    """Errors gather in bad drops of the users, so the first frame or drop is never enough."""
    if errors is None or summary.frames < max(_FEWEST_FRAMES, 2 * testbed.frames_per_trial):
        return False
    score = summary.score
    return (score.bit_errors if score.bits else score.symbol_errors) >= errors


def process_all(
    items: Iterator[Frame | Event | Aligned],
    processor: "Processor",
    summary: Summary,
    observers: Sequence[Observer],
    *,
    may_skip: bool,
    enough: Callable[[Summary], bool] = lambda _: False,
) -> None:
    """A real radio cannot wait for slow detection, so with one the CPU `may_skip` frames.

    All that follows the frame which gives `enough` is ignored, so a seed always ends at the same.
    """
    assert isinstance(items, Generator)
    summary.files = processor.receiver.files()
    with _Worker(processor, summary, observers, enough) as worker, contextlib.closing(items):
        for item in items:
            worker.put(item, may_skip)
            if isinstance(item, Frame):
                processor.done_through = item.sequence - _BACKLOG
            if worker.has_enough:
                break
    processor.done_through += _BACKLOG


class Processor:
    """Decodes and scores frames, fresh or recorded."""

    def __init__(self, payload: Payload) -> None:
        self._layout, self.receiver = payload.layout, payload.receiver()
        self._cancels_linear_errors = payload.cancels_linear_errors
        self._layer_readings: deque[tuple[int, LayerReading]] = deque(maxlen=MOST_WAITING)
        self.done_through = -1
        """The last sequence that is sure to be processed, however the threads are scheduled."""

    def acknowledgements(self) -> dict[int, Acknowledgement]:
        """They go no further than `done_through`, so that a seed always gives the same run."""
        return self.receiver.acknowledgements(self.done_through)

    def layer_readings(self) -> list[tuple[int, LayerReading]]:
        """Those that are new, by sequence, and as far as `done_through` too."""
        new = []
        while self._layer_readings and self._layer_readings[0][0] <= self.done_through:
            new.append(self._layer_readings.popleft())
        return new

    def decode(self, samples: Complex, contents: Contents) -> Any:
        return self._estimate(self._demodulate(samples, contents, clipped=False), contents)

    def process(self, frame: Frame) -> Result:
        if (contents := frame.contents) is None:
            return Result(frame)
        clipped = bool(frame.clipped) or any(ap.clipped for ap in frame.aps)
        received = self._demodulate(frame.samples, contents, clipped)
        if received.layers:
            self._layer_readings.append((frame.sequence, received.layers))
        sums = self._estimate(received, contents)
        decisions, score, truth = self.receiver.evaluate(sums, frame.sequence, contents, frame.slot)
        return Result(
            frame, sums, decisions, score, received.interfered, received.interference, truth
        )

    def _demodulate(self, samples: Complex, contents: Contents, clipped: bool) -> ReceivedSum:
        amplitude = contents.pilot_amplitude * len(contents.contributors)
        received = demodulate_sum(self._layout, samples, contents.combiner, amplitude, clipped)
        # The pilot shows the APs' mean distortion, but one or two APs may dominate the payload.
        noise = max(received.noise_variance, contents.expected_noise)
        received = replace(received, noise_variance=noise)
        if contents.layers is None:
            return received
        sent = contents.contributors, contents.layer_amplitude, contents.layers
        return remove_layers(
            self._layout, received, *sent, only_noise_harms=self._cancels_linear_errors
        )

    def _estimate(self, received: ReceivedSum, contents: Contents) -> Any:
        noise = received.noise_variance
        if (interference := received.interference_variance) is None:
            return self.receiver.decode(received.lanes, noise, contents)
        return self.receiver.decode_interfered(received.lanes, noise, interference, contents)


class _Worker:
    def __init__(
        self,
        processor: Processor,
        summary: Summary,
        observers: Sequence[Observer],
        enough: Callable[[Summary], bool],
    ) -> None:
        self._processor, self._summary, self._observers = processor, summary, observers
        self._queue: queue.SimpleQueue[Frame | Result | Event | Aligned | None] = (
            queue.SimpleQueue()
        )
        self._room = threading.Semaphore(_BACKLOG)
        self._thread = threading.Thread(target=self._work, name="results", daemon=True)
        self._error: BaseException | None = None
        self._enough, self._aborted, self.has_enough = enough, False, False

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
        if self.has_enough:
            self._room.release()
            return
        if isinstance(item, Frame):
            if self._aborted:
                return
            item = self._processor.process(item)
            self._room.release()
        if isinstance(item, Result):
            self._summary.add(item)
            self.has_enough = self._enough(self._summary)
        for observer in self._observers:
            if isinstance(item, Result):
                observer.on_result(item)
            elif isinstance(item, Event):
                observer.on_event(item)
            else:
                observer.on_aligned(item)
