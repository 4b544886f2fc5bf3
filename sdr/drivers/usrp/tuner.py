"""Tuning a USRP's LOs, with the FPGA's NCOs left at 0 Hz."""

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
_CALIBRATION_OFFSET_HZ = 1e3


class Tuner:
    def __init__(self, uhd: Uhd, usrp: Any, frontend: Frontend) -> None:
        self._uhd, self._usrp, self._frontend = uhd, usrp, frontend

    def tune(self, frequency_hz: float, rate_hz: float) -> tuple[list[float], list[float]]:
        """Tune, and return how far each TX LO and each RX LO is below the carrier, in Hz."""
        frontend = self._frontend
        if frontend.is_b2xx:
            self._tune_b2xx(frequency_hz, rate_hz)
        else:
            for side in SIDES:
                self._tune(side, frequency_hz)
        for side in SIDES:
            self._await_lock(side, frequency_hz)
        # Read back only now, because tuning one LO can move another that was already set.
        tx_hz, rx_hz = (
            [frequency_hz - frontend.call("get", side, "freq", c) for c in frontend.channels]
            for side in SIDES
        )
        return tx_hz, rx_hz

    def _tune_b2xx(self, frequency_hz: float, rate_hz: float) -> None:
        """Tune in the order that UHD's built-in calibrations need."""
        usrp, channels = self._usrp, self._frontend.channels
        aim_hz = _b2xx_aim_hz(frequency_hz)
        # The transmitter calibrates first, since its tones need the receive filter still wide. It
        # tunes slightly off the carrier, or UHD would skip the final TX tuning as a repeat.
        self._tune("tx", aim_hz + math.copysign(_CALIBRATION_OFFSET_HZ, 1e9 - aim_hz))
        # Left as wide as the master clock, the filter lets neighbours saturate the converter.
        for channel in channels:
            usrp.set_rx_bandwidth(max(2 * rate_hz, _B2XX_LEAST_BANDWIDTH_HZ), channel)
        self._tune("rx", aim_hz)
        # IQ tracking would move the receiver's phase and image. Stopping it retunes the transmit
        # LO, which UHD before 4.10 may restore one step low, so that LO is tuned again.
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
            # Time only the LOs: an NCO would hold a timed command until samples flow.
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
    """The frequency to request: a quarter of a step above the nearest that the LO can reach.

    UHD truncates before 4.10 and rounds since then. Both give the same LO for this request, so two
    hosts cannot end up a step apart.
    """
    divider = 2 ** max(1, math.ceil(math.log2(_B2XX_LEAST_VCO_HZ / frequency_hz)))
    step_hz = _B2XX_VCO_STEP_HZ / divider
    return (round(frequency_hz / step_hz) + 0.25) * step_hz
