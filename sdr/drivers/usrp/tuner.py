"""Tuning a USRP's LOs, with its digital mixers at rest."""

import math
from typing import Any

from sdr.drivers.usrp.clock import wait_for
from sdr.drivers.usrp.frontend import SIDES, Frontend
from sdr.drivers.usrp.library import Uhd
from sdr.radio import RadioError

_TUNE_AHEAD_S = 0.1
_LO_WAIT_S = 1.0
_B2XX_VCO_STEP_HZ = 80e6 / 8388593
_B2XX_LEAST_VCO_HZ = 6e9
_B2XX_LEAST_BANDWIDTH_HZ = 200e3
_DETOUR_HZ = 1e3


class Tuner:
    def __init__(self, uhd: Uhd, usrp: Any, frontend: Frontend) -> None:
        self._uhd, self._usrp, self._frontend = uhd, usrp, frontend

    def tune(self, frequency_hz: float, rate_hz: float) -> tuple[list[float], list[float]]:
        """Give what each transmit and each receive LO falls short by, in Hz."""
        frontend = self._frontend
        if frontend.is_b2xx:
            self._tune_b2xx(frequency_hz, rate_hz)
        else:
            for side in SIDES:
                self._tune(side, frequency_hz)
        for side in SIDES:
            self._await_lock(side, frequency_hz)
        # This comes last, because one call to a radio can move what another has set.
        tx_hz, rx_hz = (
            [frequency_hz - frontend.call("get", side, "freq", c) for c in frontend.channels]
            for side in SIDES
        )
        return tx_hz, rx_hz

    def _tune_b2xx(self, frequency_hz: float, rate_hz: float) -> None:
        """The order follows from the calibrations that UHD runs along the way."""
        usrp, channels = self._usrp, self._frontend.channels
        aim_hz = _b2xx_aim_hz(frequency_hz)
        # The transmitter calibrates with tones that need the receive filter still wide. It does so
        # just off the carrier, since UHD would skip the last step if it repeated this request.
        self._tune("tx", aim_hz + math.copysign(_DETOUR_HZ, 1e9 - aim_hz))
        # Left as wide as the master clock, the filter lets neighbours saturate the converter.
        for channel in channels:
            usrp.set_rx_bandwidth(max(2 * rate_hz, _B2XX_LEAST_BANDWIDTH_HZ), channel)
        self._tune("rx", aim_hz)
        # Tracking would move the receiver's phase and image. Stopping it borrows the transmit LO,
        # and UHD before 4.10 may put that back a step low.
        for channel in channels:
            usrp.set_rx_iq_balance(enb=False, chan=channel)
        self._tune("tx", aim_hz)

    def _tune(self, side: str, frequency_hz: float) -> None:
        types, usrp, frontend = self._uhd.types, self._usrp, self._frontend
        request = types.TuneRequest(frequency_hz)
        request.dsp_freq_policy, request.dsp_freq = types.TuneRequestPolicy.manual, 0.0
        for channel in frontend.channels:
            frontend.call("set", side, "freq", request, channel)
        if frontend.family.timed_tuning:
            # Only the LOs: a mixer would hold a timed command until samples flow.
            request.dsp_freq_policy = types.TuneRequestPolicy.none
            usrp.set_command_time(usrp.get_time_now() + types.TimeSpec(_TUNE_AHEAD_S))
            try:
                for channel in frontend.channels:
                    frontend.call("set", side, "freq", request, channel)
            finally:
                usrp.clear_command_time()
            self._uhd.sleep(1.1 * _TUNE_AHEAD_S)

    def _await_lock(self, side: str, frequency_hz: float) -> None:
        frontend = self._frontend

        def locked() -> bool:
            return all(
                frontend.call("get", side, "sensor", "lo_locked", channel).to_bool()
                for channel in frontend.channels
                if "lo_locked" in frontend.call("get", side, "sensor_names", channel)
            )

        if not wait_for(self._uhd, locked, _LO_WAIT_S):
            raise RadioError(
                f"the {side.upper()} oscillator of {frontend.name} does not lock at "
                f"{frequency_hz:g} Hz; check the reference's level, or try another frequency"
            )


def _b2xx_aim_hz(frequency_hz: float) -> float:
    """A quarter of a step above the nearest LO, which every release of UHD takes to that LO.

    Before 4.10 it truncates and since then it rounds, so two hosts could end up a step apart.
    """
    divider = 2 ** max(1, math.ceil(math.log2(_B2XX_LEAST_VCO_HZ / frequency_hz)))
    step_hz = _B2XX_VCO_STEP_HZ / divider
    return (round(frequency_hz / step_hz) + 0.25) * step_hz
