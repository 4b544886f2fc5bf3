"""Running the CPU, with detection, scoring and observers beside its frame loop and not in it."""

import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import asdict
from functools import partial

from calibration.measure.stored import Standing
from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.control.messages import OWN_CONFIG, Hello, Reconfiguration
from sdr.identity import CPU
from sdr.nodes.calibration_service.corrected_radio import calibrated
from sdr.nodes.calibration_service.file_log import CalibrationFileLog
from sdr.nodes.cpu.node import CentralUnit
from sdr.nodes.cpu.processor import Processor
from sdr.nodes.cpu.workers import Workers
from sdr.payloads.base import Payload
from sdr.radio import Radio
from sdr.results import Aligned, Event, Frame, Observer, Summary

_FEWEST_FRAMES = 5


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
            real_time=not summary.simulated,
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
    processor: Processor,
    summary: Summary,
    observers: Sequence[Observer],
    *,
    real_time: bool,
    enough: Callable[[Summary], bool] = lambda _: False,
) -> None:
    """Detect, score and report the `items`. In `real_time` they are never made to wait.

    All that follows the frame which gives `enough` is ignored, so a seed always ends at the same.
    """
    assert isinstance(items, Generator)
    summary.files = processor.receiver.files()
    workers = Workers(processor, summary, observers, enough, real_time)
    with workers, contextlib.closing(items):
        for item in items:
            workers.put(item)
            if isinstance(item, Frame):
                processor.done_through = item.sequence - workers.backlog
            if workers.has_enough:
                break
    processor.done_through += workers.backlog
