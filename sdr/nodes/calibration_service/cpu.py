"""The CPU's side of a calibration: its own radio at hand, and the APs' over the control channel."""

import contextlib
import logging
import secrets
from collections.abc import Collection, Iterator, Mapping

from calibration.measure.protocol import Failed, Reply, Task
from calibration.measure.station import Station
from calibration.routines.session import Session
from calibration.routines.survey import Limits
from sdr.config import Testbed
from sdr.control.base import Hub, Peer
from sdr.control.dispatcher import Dispatcher
from sdr.control.messages import OWN_CONFIG, CalibrationReply, CalibrationRequest, Farewell, Hello
from sdr.errors import InputError
from sdr.identity import CPU
from sdr.nodes.calibration_service.transceiver import RadioTransceiver, folder_of
from sdr.nodes.terms import differences, terms_of
from sdr.radio import Radio

_log = logging.getLogger(__name__)

POLL_S = 0.005
_REPEAT_S, _KEEP_ALIVE_S, _TIMEOUT_S, _REMARK_S = 0.1, 1.0, 5.0, 2.0
_LONGEST_TASK_SAMPLES = 1 << 17
_TERMS = ("radio.frequency_hz", "radio.sample_rate_hz", "ota.p_max_dbm", "aps.count")


@contextlib.contextmanager
def open_session(
    testbed: Testbed, radio: Radio, hub: Hub, aps: Collection[int]
) -> Iterator[Session]:
    """Wait for these APs, as a run would. Afterwards they go back to waiting for a run."""
    transceiver = RadioTransceiver(testbed, CPU, radio)
    transceiver.hold_dc(True)
    bench = _Bench(testbed, radio, hub, Station(transceiver, folder_of(testbed)))
    try:
        bench.gather(aps)
        absent = {
            ap: f"it did not join; start `python -m sdr.run_ap --id {ap}` on its host"
            for ap in aps
            if ap not in bench.peers
        }
        frame = testbed.frame
        spread_samples = frame.longest_echo_s * testbed.radio.sample_rate_hz
        limits = Limits(
            testbed.control.latency_s, frame.latency_samples, spread_samples, frame.max_offset_ppm
        )
        yield Session(bench, [0, *bench.peers], absent, limits)
        transceiver.hold_dc(False)
    finally:
        for peer in bench.peers.values():
            hub.send(peer, Farewell())


class _Bench:
    """Time is the radio's, so that a simulated air needs no wall clock."""

    def __init__(self, testbed: Testbed, radio: Radio, hub: Hub, station: Station) -> None:
        self._testbed, self._radio, self._hub = testbed, radio, hub
        self._station = station
        self._rate_hz = radio.settings.sample_rate_hz
        self._session, self._serial = secrets.randbits(48), 0
        self._kept_alive_s = self._now_s()
        self.peers: dict[int, Peer] = {}

    def gather(self, aps: Collection[int]) -> None:
        def on_hello(peer: Peer, hello: Hello) -> None:
            if hello.configuration:  # It still follows a campaign that has ended.
                self._hub.send(peer, OWN_CONFIG)
            elif hello.ap in aps:
                self._require_agreement(hello)
                self.peers[hello.ap] = peer

        dispatcher, began_s, told = Dispatcher(self._hub), self._now_s(), False
        dispatcher.on(Hello, on_hello)
        while missing := [ap for ap in aps if ap not in self.peers]:
            waited_s = self._now_s() - began_s
            if waited_s > max(self._testbed.control.start_wait_s, _KEEP_ALIVE_S):
                return
            if waited_s > _REMARK_S and not told:
                told, listed = True, ", ".join(map(str, missing[:20]))
                _log.info("waiting for AP %s (`python -m sdr.run_ap --id N` starts one)", listed)
            self._tick()
            dispatcher.dispatch()

    def ask(self, tasks: Mapping[int, Task]) -> dict[int, Reply]:
        self._serial += 1
        waiting = {self.peers[ap]: ap for ap in tasks if ap}
        self._send(waiting, tasks)
        replies = {0: self._station.do(tasks[0])} if 0 in tasks else {}

        def on_reply(peer: Peer, answer: CalibrationReply) -> None:
            if peer in waiting and (answer.session, answer.serial) == (self._session, self._serial):
                replies[waiting.pop(peer)] = answer.reply

        dispatcher = Dispatcher(self._hub)
        dispatcher.on(CalibrationReply, on_reply)
        asked_s = sent_s = self._now_s()
        latency_s = 2 * self._testbed.control.latency_s
        timeout_s = _TIMEOUT_S + 10 * latency_s + _LONGEST_TASK_SAMPLES / self._rate_hz
        while waiting and self._now_s() - asked_s < timeout_s:
            self._tick()
            dispatcher.dispatch()
            if self._now_s() - sent_s > _REPEAT_S + latency_s:
                sent_s = self._now_s()
                self._send(waiting, tasks)
            self._keep_alive()
        silent = Failed("it stopped answering; look at its host")
        return {radio: replies.get(radio, silent) for radio in tasks}

    def pause(self, seconds: float) -> None:
        self._radio.wait_until(self._radio.now() + round(seconds * self._rate_hz))
        self._keep_alive()

    def _require_agreement(self, hello: Hello) -> None:
        """An AP that differs is left running, since it may be this command that is wrong."""
        ours = terms_of(self._testbed, hello.ap)
        ours, theirs = ({k: v for k, v in t.items() if k in _TERMS} for t in (ours, hello.terms))
        if found := differences(ours, theirs):
            raise InputError(f"AP {hello.ap}: {'; '.join(found)}; give every node the same config")

    def _send(self, peers: Mapping[Peer, int], tasks: Mapping[int, Task]) -> None:
        for peer, ap in peers.items():
            task = tasks.get(ap)
            request = CalibrationRequest(session=self._session, serial=self._serial, task=task)
            self._hub.send(peer, request)

    def _keep_alive(self) -> None:
        """Tell the APs that have nothing to do that the session goes on."""
        if self._now_s() - self._kept_alive_s > _KEEP_ALIVE_S:
            self._kept_alive_s = self._now_s()
            self._send({peer: ap for ap, peer in self.peers.items()}, {})

    def _tick(self) -> None:
        self._radio.wait_until(self._radio.now() + max(1, round(POLL_S * self._rate_hz)))

    def _now_s(self) -> float:
        return self._radio.now() / self._rate_hz
