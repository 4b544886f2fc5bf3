"""A B2xx's transceiver chip, as UHD drives it. Both channels share its LOs and its filters."""

import math

from dsp.units import from_db

_REFERENCE_HZ, _MODULUS = 80e6, 8388593
_CLOCK_REFERENCE_HZ, _CLOCK_MODULUS = 40e6, 2088960
_CLOCKS_HZ = 220e3, 61.44e6
_BANDWIDTHS_HZ = 200e3, 56e6
_SAME_HZ = 1.0
"""UHD skips a request that is within this of the last one."""
_CALIBRATION_WINDOW_HZ = 100e6
_FILTER_CORNER = 0.7  # of the bandwidth, for a third-order Butterworth


class Ad9361:
    def __init__(self, truncates: bool, clock_hz: float) -> None:
        self._truncates = truncates
        self.lo_hz = {"tx": 850e6, "rx": 800e6}
        self._asked_hz = dict(self.lo_hz)
        self._asked_clock_hz = 0.0
        self.tracks_iq = self.tx_is_calibrated = True
        self.set_clock_rate(clock_hz)
        for side in self.lo_hz:
            self.tune(side, 100e6)

    def set_clock_rate(self, clock_hz: float) -> None:
        """This also retunes both LOs, and opens the receive filter as wide as the clock."""
        clock_hz = min(max(clock_hz, _CLOCKS_HZ[0]), _CLOCKS_HZ[1])
        if abs(clock_hz - self._asked_clock_hz) < _SAME_HZ:
            return
        self._asked_clock_hz = clock_hz
        step_hz = _CLOCK_REFERENCE_HZ / _CLOCK_MODULUS / 2 ** math.ceil(math.log2(672e6 / clock_hz))
        self.clock_hz = round(round(clock_hz / step_hz) * step_hz, 6)
        for side, lo_hz in self.lo_hz.items():
            self._synthesise(side, lo_hz)
        self.set_rx_bandwidth(self.clock_hz)
        self._calibrate_rx()
        self._calibrated_hz = dict(self.lo_hz)

    def set_rx_bandwidth(self, bandwidth_hz: float) -> None:
        widest_hz = min(_BANDWIDTHS_HZ[1], self.clock_hz)
        self.rx_bandwidth_hz = max(min(bandwidth_hz, widest_hz), _BANDWIDTHS_HZ[0])

    def tune(self, side: str, frequency_hz: float) -> None:
        if abs(frequency_hz - self._asked_hz[side]) < _SAME_HZ:
            return
        self._synthesise(side, frequency_hz)
        if abs(self.lo_hz[side] - self._calibrated_hz[side]) > _CALIBRATION_WINDOW_HZ:
            self._calibrated_hz[side] = self.lo_hz[side]
            if side == "tx":
                self.calibrate_tx()
            elif not self.tracks_iq:
                self._calibrate_rx()

    def set_iq_tracking(self, enabled: bool) -> None:
        self.tracks_iq = enabled
        if not enabled:
            self._calibrate_rx()

    def calibrate_tx(self) -> None:
        """The TX calibration succeeds only if the receive filter is as wide as the clock rate."""
        self.tx_is_calibrated = self.rx_bandwidth_hz >= min(self.clock_hz, _BANDWIDTHS_HZ[1])

    def gain_beside(self, offset_hz: float, level_dbfs: float) -> float:
        """The gain of a weak signal while a tone outside the band overdrives the ADC.

        The converter is taken as a hard limiter, whose gain is the share of time it is not clipped.
        """
        passed = 1 / (1 + (offset_hz / (_FILTER_CORNER * self.rx_bandwidth_hz)) ** 6)
        amplitude = math.sqrt(from_db(level_dbfs) * passed)
        return 1.0 if amplitude <= 1 else 2 / math.pi * math.asin(1 / amplitude)

    def _calibrate_rx(self) -> None:
        """The RX calibration borrows the transmit LO, then retunes it to its actual frequency."""
        self._synthesise("tx", self.lo_hz["tx"])

    def _synthesise(self, side: str, frequency_hz: float) -> None:
        """Tune an LO. If UHD truncates, rounding error can put a retuned LO one step lower."""
        divider = 2 ** max(1, math.ceil(math.log2(6e9 / frequency_hz)))
        whole, part = divmod(frequency_hz * divider / _REFERENCE_HZ, 1)
        steps = int(part * _MODULUS) if self._truncates else round(part * _MODULUS)
        self._asked_hz[side] = frequency_hz
        self.lo_hz[side] = _REFERENCE_HZ * (whole + steps / _MODULUS) / divider
