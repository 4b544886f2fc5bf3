"""An AP that serves runs with its stored calibration, and takes part in `airsum calibrate`."""

import logging
from collections.abc import Callable
from typing import NoReturn

from calibration.measure.protocol import Begin, Failed
from calibration.measure.station import Station
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.dispatcher import Dispatcher
from sdr.control.messages import CalibrationReply, CalibrationRequest, Farewell, UplinkGrant
from sdr.errors import InputError
from sdr.identity import Node
from sdr.nodes.ap.node import AccessPoint
from sdr.nodes.calibration_service.corrected_radio import calibrated
from sdr.nodes.calibration_service.cpu import POLL_S
from sdr.nodes.calibration_service.file_log import describe
from sdr.nodes.calibration_service.transceiver import RadioTransceiver, folder_of
from sdr.nodes.follower import Follower
from sdr.payloads.base import Payload
from sdr.radio import Radio

_log = logging.getLogger(__name__)

_CPU_GONE_S = 10.0


def serve_ap(
    testbed: Testbed,
    payload: Payload,
    ap: int,
    radio: Radio,
    link: Link,
    watchdog: Callable[[], None] = lambda: None,
) -> NoReturn:
    """Be this AP on a radio that has just been opened, until interrupted or refused.

    `watchdog` is called in every frame, and may raise an error that ends the AP.
    """
    node, opened_db = Node("ap", ap), radio.settings.rx_gain_db
    transceiver = RadioTransceiver(testbed, node, radio)
    follower = Follower(testbed, payload, node, link)
    request, last_session = None, None
    while True:
        if request is None:
            request = _serve_runs(testbed, follower, node, radio, link, last_session, watchdog)
        else:
            _log.info("%s is being calibrated", node)
            last_session = request.session
            transceiver.hold_dc(True)
            station = Station(transceiver, folder_of(testbed))
            request = _Calibration(station, request.session, radio, link).serve(request, watchdog)
            transceiver.finish()
            transceiver.hold_dc(False)
        transceiver.set_rx_gain(opened_db)


def _serve_runs(
    testbed: Testbed,
    follower: Follower,
    node: Node,
    radio: Radio,
    link: Link,
    ended: int | None,
    watchdog: Callable[[], None],
) -> CalibrationRequest:
    """Serve runs until a calibration other than session `ended` begins. Return its request."""
    bad_file = None
    try:
        radio, standings = calibrated(testbed, node, radio)
    except InputError as error:  # The AP keeps running, so that a calibration can replace the file.
        standings, bad_file = (), error
        _log.info("%s can be calibrated, but will join no run: %s", node, error)
    for line in describe({node: standings}) if standings else ():
        _log.info("%s", line)
    requests: list[CalibrationRequest] = []

    def on_grant(_: UplinkGrant) -> None:
        if bad_file and not requests:
            raise bad_file

    def on_request(request: CalibrationRequest) -> None:
        if isinstance(request.task, Begin) and request.session != ended:
            requests.append(request)
            ap.stop()
        elif request.task:
            reply = Failed("it gave up waiting for the CPU; unload the CPU's host")
            link.send(CalibrationReply(session=request.session, serial=request.serial, reply=reply))

    while not requests:
        ap = AccessPoint(
            follower.testbed, follower.payload, node.id, radio, link, standings, follower
        )
        ap.dispatcher.on(UplinkGrant, on_grant)
        ap.dispatcher.on(CalibrationRequest, on_request)
        ap.watchdog = watchdog
        ap.run()
        follower.switch(radio)
    return requests[0]


class _Calibration:
    """An AP's part in one session of `airsum calibrate`."""

    def __init__(self, station: Station, session: int, radio: Radio, link: Link) -> None:
        self._station, self._session, self._radio, self._link = station, session, radio, link
        self._answer: CalibrationReply | None = None
        self._successor: CalibrationRequest | None = None
        self._ended, self._deadline_ticks = False, 0.0

    def serve(
        self, first: CalibrationRequest, watchdog: Callable[[], None]
    ) -> CalibrationRequest | None:
        """Do tasks until the session ends. If another session ends it, give that one's request."""
        radio, dispatcher = self._radio, Dispatcher(self._link)
        dispatcher.on(CalibrationRequest, self._on_request)
        dispatcher.on(Farewell, self._on_farewell)
        self._on_request(first)
        while not self._ended and radio.now() < self._deadline_ticks:
            watchdog()
            radio.wait_until(radio.now() + max(1, round(POLL_S * radio.settings.sample_rate_hz)))
            dispatcher.dispatch()
        return self._successor

    def _on_request(self, request: CalibrationRequest) -> None:
        if request.session != self._session:
            if isinstance(request.task, Begin):
                self._successor, self._ended = request, True
            return
        if self._ended:
            return
        if request.task:  # A repeated request gets the same answer again.
            if self._answer is None or request.serial > self._answer.serial:
                reply = self._station.do(request.task)
                self._answer = CalibrationReply(
                    session=request.session, serial=request.serial, reply=reply
                )
            self._link.send(self._answer)
        self._deadline_ticks = self._radio.now() + _CPU_GONE_S * self._radio.settings.sample_rate_hz

    def _on_farewell(self, _: Farewell) -> None:
        self._ended = True
