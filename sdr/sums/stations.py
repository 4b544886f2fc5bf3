"""An AP and a CPU that a user's own program opens, on any driver and either control link."""

import logging
import numbers
import threading
import time
from typing import Self

from numpy.typing import ArrayLike

from sdr.config import Testbed
from sdr.control.factory import open_hub, open_link
from sdr.errors import InputError, RunError
from sdr.identity import CPU, Node
from sdr.nodes.air_control import dimensions_of
from sdr.nodes.calibration_service.ap import serve_ap
from sdr.payloads.vectors.inputs import checked_array
from sdr.payloads.vectors.outbox import Parcel
from sdr.payloads.vectors.payload import Vectors
from sdr.radio import open_radio
from sdr.sums.adder import Adder
from sdr.sums.assembly import VectorSum
from sdr.sums.node_thread import NodeThread

_log = logging.getLogger(__name__)

_NOTICE_S, _LOOK_S = 5.0, 0.25
_LAST_WORDS_S = 5.0
_LAST_ROUND = 2**52


def checked_seconds(name: str, seconds: float | None) -> None:
    if not (seconds is None or (isinstance(seconds, numbers.Real) and seconds >= 0)):
        raise InputError(f"{name} is {seconds!r:.40}; give seconds, from 0 on, or None")


class _Station:
    def __init__(self, testbed: Testbed, node: Node) -> None:
        self._testbed, self._node, self._payload = testbed, node, Vectors(testbed)
        self._dimensions = dimensions_of(testbed, self._payload.layout)
        self._thread, self._opened = NodeThread(node.named, self._serve), threading.Event()

    def _start(self) -> None:
        self._thread.start(self.close)
        try:
            self._thread.wait(self._opened)
        except BaseException:
            self._thread.close()
            raise

    def _serve(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """Fall silent, and close the radio."""
        self._thread.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class SummingAp(_Station):
    """An open AP, as `airsum.open_ap` gives it."""

    def __init__(self, testbed: Testbed, ap: int) -> None:
        super().__init__(testbed, Node("ap", ap))
        self._outbox = self._payload.outboxes[ap]
        self.round = 0
        """The round that the next `send` is for, unless it names a later one."""
        self.cpu_round = 0
        """The CPU's next round, as of its last answer. An AP that lags can skip to it."""
        self._failed = False
        self._parcel: Parcel | None = None
        """The last one, until it is answered."""
        self._start()

    def send(
        self, values: ArrayLike, *, round: int | None = None, timeout_s: float | None = None
    ) -> bool:
        """Give this AP's array for a round, and wait until that round is over.

        Args:
            values: A real or complex array, in the same shape at every AP.
            round: The round's number, by default the next. After a failed call it must be given, as
                the array might be meant for the same round or for the next.
            timeout_s: How long to wait for an answer. By default there is no limit.

        Returns:
            Whether the sum holds the array. If it does not, a warning is logged too.

        Raises:
            InputError: The array cannot be added.
            RunError: No answer came in time.
        """
        self._thread.require_running()
        checked_seconds("timeout_s", timeout_s)
        round_ = self._checked_round(round)
        self.round, self._failed = round_, True
        self._outbox.parcel = self._parcel = parcel = self._parcel_of(values, round_)
        try:
            self._await_answer(parcel, timeout_s)
        finally:
            self._outbox.parcel = None
        result = parcel.result
        assert result
        self.cpu_round, self._parcel = result.next_round, None
        if result.problem:
            raise InputError(result.problem)
        self.round, self._failed = round_ + 1, False
        if not result.included:
            _log.warning(
                "%s missed round %d, which was summed without it; the CPU's next round is %d",
                *(self._node, round_, result.next_round),
            )
        return result.included

    def _checked_round(self, given: int | None) -> int:
        if given is None and self._failed:
            raise InputError(
                f"{self._node}: its last send failed, so say which round this is for: "
                f"round={self.round} to try that one again, or round={self.round + 1} to go on"
            )
        round_ = self.round if given is None else given
        if not (isinstance(round_, numbers.Integral) and self.round <= round_ < _LAST_ROUND):
            raise InputError(
                f"{self._node}: round is {round_!r:.40}; rounds only rise, so use a whole number "
                f"from {self.round} on"
            )
        return int(round_)

    def _parcel_of(self, values: ArrayLike, round_: int) -> Parcel:
        """Parts of an unanswered array may be in its round's sum, so no other can replace it."""
        array, earlier = checked_array(values, str(self._node)), self._parcel
        parcel = Parcel.of(array, array.dtype.kind == "c", round_, self._payload.framing.room)
        if not (earlier and earlier.offer.round == round_):
            return parcel
        if not earlier.holds_the_same(parcel):
            raise InputError(
                f"{self._node}: round {round_} has had another array already; send that one "
                f"again, or go on with round={round_ + 1}"
            )
        return earlier

    def _await_answer(self, parcel: Parcel, timeout_s: float | None) -> None:
        began_s, warned = time.monotonic(), False
        while not self._thread.wait(parcel.answered, min(_LOOK_S, timeout_s or _LOOK_S)):
            now_s = time.monotonic()
            if timeout_s is not None and now_s - began_s >= timeout_s:
                raise RunError(
                    f"{self._node} has had no word of round {parcel.offer.round} in {timeout_s:g} "
                    "s; check that the CPU's program calls receive(). The array may yet be in the "
                    f"sum; to learn that, send it again with round={parcel.offer.round}"
                )
            if not warned and now_s - max(began_s, self._outbox.contact_s) > _NOTICE_S:
                warned = True
                _log.warning("%s is waiting for the CPU, which airsum.open_cpu starts", self._node)

    def _serve(self) -> None:
        testbed, node = self._testbed, self._node
        with open_link(testbed, self._dimensions) as link, open_radio(testbed, node) as radio:
            self._opened.set()
            serve_ap(testbed, self._payload, node.id, radio, link, self._thread.watchdog)


class SummingCpu(_Station):
    """An open CPU, as `airsum.open_cpu` gives it."""

    def __init__(self, testbed: Testbed, wait_s: float) -> None:
        super().__init__(testbed, CPU)
        self._adder, self._ended = Adder(testbed, self._payload, wait_s), threading.Event()
        self._start()

    def receive(self, *, timeout_s: float | None = None) -> VectorSum:
        """Sum the lowest round for which an AP has given its array, and wait for the result.

        It logs a warning if the sum lacks an AP. It raises `RunError` after `timeout_s`, or if no
        frame comes through. The round is not lost then, and a later call may still get it.
        """
        checked_seconds("timeout_s", timeout_s)
        if not self._adder.answered.is_set():
            self._thread.require_running()
        self._adder.ask()
        if not self._thread.wait(self._adder.answered, timeout_s):
            raise RunError(
                f"the CPU has had no sum in {timeout_s:g} s; check that the APs' programs are "
                "running and call send()"
            )
        return self._adder.collect()

    def close(self) -> None:
        """Tell the APs how their last round ended, fall silent, and close the radio."""
        self._adder.closing = True
        try:
            self._ended.wait(_LAST_WORDS_S)
        finally:
            super().close()
        self._adder.warn_if_uncollected()

    def _serve(self) -> None:
        testbed = self._testbed
        try:
            with open_hub(testbed, self._dimensions) as hub, open_radio(testbed, CPU) as radio:
                self._opened.set()
                self._adder.serve(radio, hub, self._thread.watchdog)
        finally:
            self._ended.set()
