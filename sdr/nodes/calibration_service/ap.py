"""An AP that serves runs with its stored calibration, and takes part in `airsum calibrate`."""

import logging
from typing import NoReturn

from msgspec.structs import replace

from calibration.measure.protocol import Begin, Failed
from calibration.measure.station import Station
from calibration.measure.stored import Standing
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.messages import (
    CalibrationReply,
    CalibrationRequest,
    Farewell,
    Hello,
    ToAp,
    ToCpu,
    UplinkGrant,
)
from sdr.errors import InputError
from sdr.identity import Node
from sdr.nodes.ap.node import AccessPoint
from sdr.nodes.calibration_service.corrected_radio import calibrated
from sdr.nodes.calibration_service.cpu import POLL_S
from sdr.nodes.calibration_service.file_log import describe
from sdr.nodes.calibration_service.transceiver import RadioTransceiver, folder_of
from sdr.radio import Radio

_log = logging.getLogger("sdr.nodes.ap")

_CPU_GONE_S = 10.0


class _Summons(Exception):
    """Unwinds the AP's main loop, whose radio is about to change."""

    def __init__(self, errand: CalibrationRequest) -> None:
        self.errand = errand


def serve_ap(testbed: Testbed, ap: int, radio: Radio, link: Link) -> NoReturn:
    """Be this AP on a radio that has just been opened, until interrupted or refused."""
    node, opened_db = Node("ap", ap), radio.settings.rx_gain_db
    transceiver = RadioTransceiver(testbed, node, radio)
    summons: CalibrationRequest | None = None
    last_session = None
    while True:
        if summons:
            _log.info("%s is being calibrated", node)
            last_session = summons.session
            transceiver.hold_dc(True)
            summons = _assist(Station(transceiver, folder_of(testbed)), summons, radio, link)
            transceiver.finish()
            transceiver.hold_dc(False)
        else:
            refusal = None
            try:
                corrected, standings = calibrated(testbed, node, radio)
            except InputError as error:  # it must stay, for a calibration to replace the file
                corrected, standings, refusal = radio, (), error
                _log.info("%s can be calibrated, but will join no run: %s", node, error)
            for line in describe({node: standings}) if standings else ():
                _log.info("%s", line)
            lookout = _Lookout(link, standings, last_session, refusal)
            try:
                AccessPoint(testbed, ap, corrected, lookout).run()
            except _Summons as call:
                summons = call.errand
        transceiver.set_rx_gain(opened_db)


def _assist(
    station: Station, first: CalibrationRequest, radio: Radio, link: Link
) -> CalibrationRequest | None:
    """Run errands until the session ends. If another session ends it, give that one's first."""
    rate_hz, heard_ticks = radio.settings.sample_rate_hz, radio.now()
    arrived: list[ToAp] = [first]
    answer = None
    while arrived or radio.now() - heard_ticks < _CPU_GONE_S * rate_hz:
        for message in arrived:
            if isinstance(message, Farewell):
                return None
            if not isinstance(message, CalibrationRequest):
                continue
            if message.session != first.session:
                if isinstance(message.task, Begin):
                    return message
                continue
            if message.task and (answer is None or message.serial > answer.serial):
                reply = station.do(message.task)
                answer = CalibrationReply(session=first.session, serial=message.serial, reply=reply)
            if message.task and answer:  # again, if the errand is a repeat
                link.send(answer)
            heard_ticks = radio.now()
        radio.wait_until(radio.now() + max(1, round(POLL_S * rate_hz)))
        arrived = link.poll()
    return None


class _Lookout:
    """The AP's link. It tells the CPU what is applied, and watches for a calibration.

    A `refusal` is raised at a run's first order, so before anything is sent.
    """

    def __init__(
        self,
        link: Link,
        standings: tuple[Standing, ...],
        ended: int | None,
        refusal: InputError | None,
    ) -> None:
        self._link, self._standings, self._ended, self._refusal = link, standings, ended, refusal

    def send(self, message: ToCpu) -> None:
        if isinstance(message, Hello):
            message = replace(message, calibration=self._standings)
        self._link.send(message)

    def poll(self) -> list[ToAp]:
        others: list[ToAp] = []
        for message in self._link.poll():
            if self._refusal and isinstance(message, UplinkGrant):
                raise self._refusal
            if not isinstance(message, CalibrationRequest):
                others.append(message)
            elif isinstance(message.task, Begin) and message.session != self._ended:
                raise _Summons(message)
            elif message.task:
                left = Failed("it gave up waiting for the CPU; unload the CPU's host")
                self._link.send(
                    CalibrationReply(session=message.session, serial=message.serial, reply=left)
                )
        return others
