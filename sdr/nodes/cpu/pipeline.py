"""Running the CPU, with detection, scoring and observers beside its frame loop and not in it."""

import contextlib
import queue
import threading
from collections.abc import Generator, Iterator, Sequence
from dataclasses import asdict

import numpy as np

from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.control.messages import Acknowledgement
from sdr.host.resources import start_thread
from sdr.identity import CPU
from sdr.nodes.calibration_service.corrected_radio import calibrated
from sdr.nodes.calibration_service.file_log import CalibrationFileLog
from sdr.nodes.cpu.node import CentralUnit
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.codewords import codeword_layout
from sdr.payloads.cellfree.file_transfer.reassembly import Reassembler
from sdr.payloads.cellfree.ground_truth import Slot
from sdr.payloads.cellfree.receiver import Receiver
from sdr.payloads.cellfree.scoring import score_frame, score_slot
from sdr.phy.layout import Layout
from sdr.radio import Radio
from sdr.results import Aligned, Event, Frame, Observer, Result, Summary

_BACKLOG = 4  # frames that may wait for detection


def run_cpu(
    testbed: Testbed,
    radio: Radio,
    hub: Hub,
    frames: int,
    observers: Sequence[Observer] = (),
    session: int | None = None,
) -> Summary:
    """Be the CPU for this many frames of statistics."""
    processor = Processor(testbed, Layout(testbed))
    radio, standings = calibrated(testbed, CPU, radio)
    register = CalibrationFileLog(testbed, hub, standings)
    cpu = CentralUnit(testbed, radio, register, session, processor.acknowledgements)
    facts = asdict(radio.capabilities) | asdict(radio.settings)
    summary = Summary(radio.capabilities.simulated, radio=facts, calibration=register.files)
    items = register.annotate(cpu.run(frames))
    try:
        process_all(items, processor, summary, observers, patient=summary.simulated)
    finally:
        cpu.dismiss_users()
    return summary


def process_all(
    items: Iterator[Frame | Event | Aligned],
    processor: "Processor",
    summary: Summary,
    observers: Sequence[Observer],
    *,
    patient: bool,
) -> None:
    """A `patient` source waits for slow detection. A real air does not, so frames are skipped."""
    assert isinstance(items, Generator)
    if processor.inbox:
        summary.files = processor.inbox.files
    with _Worker(processor, summary, observers) as worker, contextlib.closing(items):
        for item in items:
            worker.put(item, patient)
            if isinstance(item, Frame):
                processor.done_through = item.sequence - _BACKLOG
    processor.done_through += _BACKLOG


class Processor:
    """Detects and scores frames, fresh or recorded."""

    def __init__(self, testbed: Testbed, layout: Layout) -> None:
        self._receiver = Receiver(testbed, layout)
        self._source = None if layout.access else open_source(testbed, layout.blocks)
        access, codewords = testbed.access, codeword_layout(testbed.access, layout.blocks)
        self.inbox = Reassembler(codewords, access.users) if layout.access and codewords else None
        self.done_through = -1
        """The last sequence that is sure to be processed, however the threads are scheduled."""
        # A rehearsal, so that the detector's kernels are ready and its refusals come at once.
        rows = np.ones((layout.blocks, access.users), np.float32)
        gramian = np.tile(np.eye(access.users, dtype=np.complex64), (layout.blocks, 1, 1))
        outputs = np.ones((*rows.shape, access.symbols_per_block), np.complex64)
        for noise in (rows, None):  # over the air, and wired
            self._receiver.decide(Sums(gramian, outputs, matched_filter_noise=noise))

    def acknowledgements(self) -> dict[int, Acknowledgement]:
        """Through `done_through` and no further, so that a seed gives one run."""
        return self.inbox.acknowledgements(self.done_through) if self.inbox else {}

    def process(self, frame: Frame) -> Result:
        if frame.contents is None:
            return Result(frame)
        sums = self._receiver.sums(frame.samples, frame.contents)
        decisions = self._receiver.decide(sums)
        if self._source is None:
            slot = frame.slot or Slot(0)
            if self.inbox and decisions.information is not None:
                self.inbox.take(frame.sequence, slot.number, decisions.information)
            return Result(frame, sums, decisions, score_slot(slot, self._receiver, sums, decisions))
        aps = frame.contents.contributors
        score = score_frame(self._source, self._receiver, frame.sequence, aps, sums, decisions)
        return Result(frame, sums, decisions, score)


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

    def put(self, item: Frame | Event | Aligned, patient: bool) -> None:
        if isinstance(item, Frame) and not self._room.acquire(patient):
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
