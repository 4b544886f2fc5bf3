"""The radio interface, passed on to the air's process."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dsp.arrays import Complex
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.identity import Node
from sdr.radio import BurstReport, Capture, Outcome, Radio, RadioError, prepare_burst
from sim_backend.remote import protocol
from sim_backend.remote.session import Session
from sim_backend.rf.truth import Truth

_log = logging.getLogger(__name__)
_RETRY_S = 0.25
_HANDOVER_S = 1.0  # the air may take this long to notice that a radio's last owner has gone


class RemoteRadio(Radio):
    """While the air is unreachable, time follows the wall clock and all I/O ends in `TIMEOUT`."""

    def __init__(self, testbed: Testbed, node: Node, hosted: bool = True) -> None:
        config = testbed.radio_of(node)
        self._node, self._rate_hz = node, config.sample_rate_hz
        self._terms, self._hosted = protocol.required_terms(testbed, node, hosted), hosted
        self._gains_db = config.tx_gain_db, config.rx_gain_db
        self._patience_s = max(testbed.control.start_wait_s, _HANDOVER_S)
        self._reports: list[BurstReport] = []
        self._unreported: list[int] = []
        self._now = 0
        self.time_s = 0.0
        """The air's time when it last answered. It runs on across a restart of the air."""
        self._offset_s = 0.0
        self._offset_ticks = 0  # this radio's ticks minus the air's; changes when the air restarts
        self._epoch_offset = 0
        self._attached_ticks: int | None = None
        self._absent_since: float | None = time.monotonic()
        self._refused_since: float | None = None
        self._answered_at = 0.0
        self._closed = False
        self._session = Session(protocol.endpoint_of(testbed))
        try:
            if not self._attach(2 * _RETRY_S):
                self._say_waiting("is waiting for")
            self._await_air()
        except BaseException:
            self.close()
            raise

    def now(self) -> int:
        if not self._closed and time.monotonic() - self._answered_at > self._session.stall_s / 2:
            self._ask(protocol.Look)  # the air may have gone on without this node
        return self._now

    def wait_until(self, ticks: int) -> None:
        self._require_open()
        while self._now < ticks:
            hop = min(int(ticks), self._now + int(protocol.MAX_AHEAD_S / 2 * self._rate_hz))
            if not self._ask(partial(protocol.Wait, ticks=hop - self._offset_ticks)):
                step = min(hop - self._now, round(_RETRY_S * self._rate_hz))
                self._now += step
                self.time_s += step / self._rate_hz
                self._attach(step / self._rate_hz)

    def receive(self, start_ticks: int, count: int) -> Capture:
        start_ticks, count, antennas = int(start_ticks), int(count), self.capabilities.antennas
        protocol.check_size(antennas, count)
        self.wait_until(start_ticks - round(protocol.MAX_AHEAD_S / 2 * self._rate_hz))
        if self._attached_ticks is None or start_ticks >= self._attached_ticks:
            at = start_ticks - self._offset_ticks
            if reply := self._ask(partial(protocol.Receive, start_ticks=at, count=count)):
                samples = protocol.unpack(reply.samples, antennas).astype(np.complex64)
                return Capture(samples, start_ticks, reply.outcome, reply.clipped)
        self.wait_until(start_ticks + count)
        return Capture(np.zeros((antennas, count), np.complex64), start_ticks, Outcome.TIMEOUT)

    def transmit(self, samples: Complex, start_ticks: int) -> None:
        self._require_open()
        start_ticks = int(start_ticks)
        protocol.check_size(*prepare_burst(samples, self.capabilities.antennas)[0].shape)
        at, data = start_ticks - self._offset_ticks, protocol.pack(np.asarray(samples))
        self._unreported.append(start_ticks)
        try:
            self._ask(partial(protocol.Transmit, start_ticks=at, samples=data))
        except ValueError:
            self._unreported.pop()
            raise

    def finished_bursts(self) -> list[BurstReport]:
        reports, self._reports = self._reports, []
        return reports

    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        self._require_open()
        gains_db = float(tx_gain_db), float(rx_gain_db)
        # A driver mutes its stand-in on closing, so a stand-in must not wait for a lost air.
        while not self._ask(partial(protocol.SetGains, gains_db=gains_db)) and self._hosted:
            self._await_air()
        self._gains_db = gains_db

    def truth(self) -> Truth:
        while not (reply := self._ask(protocol.Describe)):
            self._await_air()
        return protocol.unpack_truth(reply.truth or {})

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._session.close()

    def _require_open(self) -> None:
        if self._closed:
            raise RadioError(f"the radio of {self._node} is closed")

    def _ask(self, request: Callable[[int], protocol.Request]) -> protocol.Reply | None:
        """Send a request and return its reply, or None while the air is unreachable."""
        if self._absent_since is None:
            answer = self._session.ask(request)
            if isinstance(answer, protocol.Reply):
                self._note(answer)
                return answer
            if answer and answer.cause != "not attached":
                raise (InputError if answer.cause == "config" else ValueError)(answer.text)
            self._absent_since = time.monotonic()
            self._say_waiting("has lost")
        self._reports += [BurstReport(start, Outcome.TIMEOUT) for start in self._unreported]
        self._unreported.clear()
        return None

    def _note(self, reply: protocol.Reply) -> None:
        self._answered_at = time.monotonic()
        self._now = max(self._now, reply.now_ticks + self._offset_ticks)
        self.time_s = max(self.time_s, reply.time_s + self._offset_s)
        self.epoch = reply.epoch + self._epoch_offset
        self.capabilities, self.settings = reply.capabilities, reply.settings
        for report in reply.reports:
            start_ticks = report.start_ticks + self._offset_ticks
            if start_ticks in self._unreported:
                self._unreported.remove(start_ticks)
                self._reports.append(replace(report, start_ticks=start_ticks))

    def _await_air(self) -> None:
        while self._absent_since is not None:
            self._attach(_RETRY_S)

    def _attach(self, timeout_s: float) -> bool:
        """Try once to attach, taking `timeout_s` on failure. Raise if refused or out of time."""
        began, answer = time.monotonic(), None
        if self._session.connect(timeout_s):
            fields = (*self._node, self._terms, self._gains_db, self._hosted)
            answer = self._session.ask(lambda number: protocol.Attach(number, *fields))
        if isinstance(answer, protocol.Reply):
            if self._answered_at:
                _log.info("%s is back on the simulated air", self._node)
                self._offset_ticks = self._now - answer.now_ticks
                self._offset_s = self.time_s - answer.time_s
                self._epoch_offset, self._attached_ticks = self.epoch + 1, self._now
            self._absent_since = self._refused_since = None
            self._session.stall_s = answer.stall_s
            self._note(answer)
            return True
        if answer:
            self._refused_since = self._refused_since or began
            if answer.cause != "in use" or began - self._refused_since > _HANDOVER_S:
                raise InputError(answer.text)
        elif began - (self._absent_since or began) > self._patience_s:
            raise RadioError(
                f"{self._node} found no simulated air at {self._session.endpoint} in "
                f"{self._patience_s:g} s: {self._session.problem}. Start it with `python -m "
                "sim_backend` and the same config, or raise control.start_wait_s"
            )
        time.sleep(max(0, began + timeout_s - time.monotonic()))
        return False

    def _say_waiting(self, state: str) -> None:
        if self._refused_since is None:
            _log.info(
                "%s %s the simulated air at %s (`python -m sim_backend`), and gives up in %g s",
                *(self._node, state, self._session.endpoint, self._patience_s),
            )
