"""A USRP's frequency reference and its time."""

from collections.abc import Callable
from typing import Any

from sdr.config.radio import RadioConfig
from sdr.drivers.usrp.library import Uhd
from sdr.errors import InputError
from sdr.identity import Node
from sdr.radio import RadioError

DAY_S = 86400
_POLL_S = 0.02
_LOCK_WAIT_S = 5.0
_PPS_WAIT_S = 1.5
_SECOND_TOLERANCE_S = 1e-4  # any crystal's error over a second is less
_BOARD_TOLERANCE_S = 1e-6  # each board samples the pulse with its own clock
_CABLE_REMEDY = "check its 10 MHz cable and source, or set radio.clock to internal on every node"


def wait_for(uhd: Uhd, condition: Callable[[], bool], timeout_s: float) -> bool:
    for _ in range(round(timeout_s / _POLL_S)):
        if condition():
            return True
        uhd.sleep(_POLL_S)
    return condition()


class Clock:
    def __init__(self, uhd: Uhd, usrp: Any, config: RadioConfig, node: Node) -> None:
        self._uhd, self._usrp, self._node = uhd, usrp, node
        self._boards = range(usrp.get_num_mboards())
        self.source = config.clock
        no_cable = config.clock == "external" and not config.pps
        self.pps_source = "internal" if no_cable else config.clock

    def lock(self) -> None:
        usrp, node = self._usrp, self._node
        if len(self._boards) > 1 and self.pps_source == "internal":
            raise InputError(
                f"{node.named}'s {len(self._boards)} boards must share 10 MHz and PPS; cable both, "
                "and set radio.clock to external and radio.pps to true"
            )
        try:
            usrp.set_sync_source(self.source, self.pps_source)
        except RuntimeError as error:  # networked models wait for the lock themselves
            remedy = {
                "external": f"{_CABLE_REMEDY}; a B200mini also needs radio.pps set to false",
                "gpsdo": "fit a GPSDO, or change radio.clock",
                "internal": "power-cycle it",
            }[self.source]
            raise RadioError(
                f"{node.named}'s USRP cannot use its {self.source} clock ({error}); {remedy}"
            ) from error
        if self.source == "gpsdo" and self._boards_without("gps_locked"):
            raise RadioError(
                f"{node.named}'s GPSDO has no fix; give its antenna a view of the sky, and wait"
            )
        self._uhd.sleep(5 * _POLL_S)  # the lock sensor may still report the previous source
        wait_for(self._uhd, lambda: not self._unlocked(), _LOCK_WAIT_S)
        self.require_lock()
        self._await_pulse()  # without a PPS, a B2xx may hang when its clock rate is set

    def require_lock(self) -> None:
        if boards := self._unlocked():
            raise RadioError(
                f"{self._name(boards[0])} is not locked to its {self.source} reference; "
                f"{_CABLE_REMEDY}"
            )

    def set_time(self) -> None:
        """Set all boards to the host's second of the UTC day at one PPS edge, and check another.

        Hosts whose own clocks agree thus set radios that share a PPS to the same time.
        """
        self._await_pulse()  # so that no pulse can fall between two boards' commands
        second = round(self._uhd.host_time_s() + 1) % DAY_S
        self._usrp.set_time_next_pps(self._uhd.types.TimeSpec(second, 0.0))
        self._uhd.sleep(1.2)
        self._await_pulse()
        pulses_s = [self._last_pulse_s(board) for board in self._boards]
        first_s = pulses_s[0]
        if abs(first_s - round(first_s)) > _SECOND_TOLERANCE_S or not 0 < first_s - second < 10:
            raise RadioError(
                f"{self._name(0)} saw a pulse {first_s - second:.6f} s after the one that set its "
                "time; check that its PPS input gets one clean pulse a second"
            )
        for board, pulse_s in enumerate(pulses_s):
            if abs(pulse_s - first_s) > _BOARD_TOLERANCE_S:
                raise RadioError(
                    f"{self._name(board)} is {pulse_s - first_s:+.6f} s from board 0; feed all "
                    "boards from one PPS source, through cables of one length"
                )

    def _await_pulse(self) -> None:
        before_s = self._last_pulse_s(0)
        if not wait_for(self._uhd, lambda: self._last_pulse_s(0) != before_s, _PPS_WAIT_S):
            raise RadioError(
                f"{self._name(0)} sees no {self.pps_source} PPS; check the cable and its source, "
                "or set radio.pps to false if it has only 10 MHz"
            )

    def _last_pulse_s(self, board: int) -> float:
        return self._usrp.get_time_last_pps(board).get_real_secs()

    def _unlocked(self) -> list[int]:
        # A B2xx on its own crystal has nothing to lock to, and says "unlocked".
        return [] if self.source == "internal" else self._boards_without("ref_locked")

    def _boards_without(self, sensor: str) -> list[int]:
        usrp = self._usrp
        return [b for b in self._boards if not usrp.get_mboard_sensor(sensor, b).to_bool()]

    def _name(self, board: int) -> str:
        return f"{f'board {board} of ' * (len(self._boards) > 1)}{self._node.named}'s USRP"
