"""The CPU's loop while it adds arrays, and the hand-over of each sum to the program's thread."""

import contextlib
import logging
import sys
import threading
from collections.abc import Callable

from sdr.config import Testbed
from sdr.control.base import Hub
from sdr.errors import RunError
from sdr.identity import CPU
from sdr.nodes.calibration_service.corrected_radio import calibrated
from sdr.nodes.cpu.event_log import listed
from sdr.nodes.cpu.node import CentralUnit
from sdr.nodes.cpu.processor import Processor
from sdr.payloads.vectors.payload import Vectors
from sdr.radio import Radio
from sdr.results import Event, Frame
from sdr.sums.assembly import VectorSum
from sdr.sums.rounds import Round, Rounds

_log = logging.getLogger(__name__)

_LAST_ANSWERS = 4  # A closing CPU has this many tries to tell the APs of the last round.


class Adder:
    """`serve` runs in the node's thread. `ask` and `collect` are for the program's."""

    def __init__(self, testbed: Testbed, payload: Vectors, wait_s: float) -> None:
        self._testbed, self._payload, self._wait_s = testbed, payload, wait_s
        self._asked, self.answered = threading.Event(), threading.Event()
        self._handing_over = threading.Lock()
        self._outcome: Round | RunError | None = None
        self._troubles: dict[int, str] = {}
        self.closing = False
        """Makes `serve` return, once the APs know how their last round ended."""

    def ask(self) -> None:
        """Have the next round summed, unless one is on its way or waits to be collected."""
        with self._handing_over:
            if not self.answered.is_set():
                self._asked.set()

    def collect(self) -> VectorSum:
        outcome, self._outcome = self._outcome, None
        self.answered.clear()
        if not isinstance(outcome, Round):
            assert outcome
            raise outcome
        air_time_s = outcome.frames * self._payload.layout.period_s
        result = outcome.assembly.result(air_time_s, self._testbed.aps.count)
        troubles, self._troubles = self._troubles, {}
        if missing := list(result.missing):
            causes = [f": {troubles[ap]}" for ap in missing if ap in troubles]
            lacks = listed("AP", missing) + "".join(causes[:1])
            _log.warning("the sum of round %d lacks %s", result.round, lacks)
        return result

    def warn_if_uncollected(self) -> None:
        if isinstance(outcome := self._outcome, Round):
            self._outcome = None
            _log.warning(
                "round %d was summed, but receive() was not called again", outcome.assembly.round
            )

    def serve(
        self,
        radio: Radio,
        hub: Hub,
        watchdog: Callable[[], None],
        between_rounds: Callable[[threading.Event], None] | None = None,
        session: int | None = None,
    ) -> None:
        """A simulation waits `between_rounds` for the event of the next `ask`.

        It also ends if its APs do not come, while on a bench their programs may start at any time.
        """
        testbed, payload, processor = self._testbed, self._payload, Processor(self._payload)
        radio, _ = calibrated(testbed, CPU, radio)
        cpu = CentralUnit(
            testbed, payload, radio, hub, session, layer_readings=processor.layer_readings
        )
        rounds = Rounds(cpu.context, cpu.aps, payload.framing, self._wait_s)
        cpu.scheduler.choose_part = rounds.choose
        last_frames, awaited = 0, list[int]()

        def go_on_waiting(error: RunError) -> None:
            if len(cpu.aps.members) >= testbed.control.min_aps:
                rounds.fail(error)
            elif rounds.wanted and cpu.aps.absent() != awaited:
                awaited[:] = cpu.aps.absent()
                _log.warning(
                    "the CPU is waiting for %s; airsum.open_ap starts one", listed("AP", awaited)
                )

        if between_rounds is None:
            cpu.give_up = go_on_waiting

        def in_every_frame() -> None:
            nonlocal last_frames
            watchdog()
            rounds.supervise()
            if rounds.outcome:
                self._outcome, rounds.outcome = rounds.outcome, None
                with self._handing_over:
                    self._asked.clear()
                    self.answered.set()
                if between_rounds:
                    between_rounds(self._asked)
            rounds.wanted = self._asked.is_set() and not self.closing
            if self.closing:
                last_frames += 1
                most = _LAST_ANSWERS * cpu.context.answer_frames
                if rounds.admission.answer() or last_frames > most:
                    raise _Finished

        items = cpu.run(sys.maxsize, in_every_frame)
        with contextlib.suppress(_Finished), contextlib.closing(items):
            for item in items:
                if isinstance(item, Frame):
                    rounds.take(item, processor.estimate(item).sums)  # type: ignore[arg-type]
                    processor.done_through = item.sequence
                elif isinstance(item, Event):
                    self._note(item)
        cpu.sign_off()

    def _note(self, event: Event) -> None:
        _log.log(logging.WARNING if event.kind == "refused" else logging.INFO, "%s", event.text)
        if event.ap and event.kind in ("joined", "sounded"):
            self._troubles.pop(event.ap, None)
        elif event.ap:
            self._troubles[event.ap] = event.text


class _Finished(Exception):
    pass
