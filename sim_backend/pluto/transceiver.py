"""The AD9363, as ADI's Linux driver shows it: what each write refuses, rounds or also changes."""

import errno
import math
from typing import TypeVar

from sim_backend.pluto.attributes import ADC, DAC, OSCILLATORS, PHY, SIDES, Key
from sim_backend.pluto.clocks import ClockChain, carrier_hz, clock_chain
from sim_backend.pluto.fir import Fir, parse_fir

_MODE = Key(PHY, "", "ensm_mode")
_REFERENCE = Key(PHY, "", "xo_correction")
_CALIBRATION_MODE = Key(PHY, "", "calib_mode")
_TX_CARRIER = Key(PHY, OSCILLATORS[DAC], "frequency")
_FIR_ON = Key(PHY, "INPUT out", "voltage_filter_fir_en")
_DC_TRACKING = [Key(PHY, "INPUT voltage0", f"{at}_dc_offset_tracking_en") for at in ("bb", "rf")]
_MODES = {
    "ensm_mode": ("sleep", "wait", "alert", "fdd"),
    "calib_mode": ("auto", "manual", "manual_tx_quad"),
}
_GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
_MOST_RATE_HZ = 61_440_000  # shared between the channels
_LEAST_BANDWIDTH_HZ, _MOST_BANDWIDTH_HZ = 200_000, 20_000_000
_LOW_BAND_HZ = 1_300_000_000  # up to here the receiver has another table of gains
_RECALIBRATION_HZ = 100_000_000
_TEST_SIGNAL_SIDES = {1: DAC, 2: ADC}
_Number = TypeVar("_Number", int, float)


class Transceiver:
    """A refused write raises ValueError where the kernel gives EINVAL, and otherwise OSError."""

    def __init__(self, values: dict[Key, str], channels: int) -> None:
        self._values, self._channels = values, channels
        self._chain = ClockChain(30_720_000, bbpll_ratio=32, dac_ratio=4)
        self._fir: Fir | None = None
        self.test_signal: str | None = None
        """The core whose samples the chip's built-in test replaces."""
        self.calibrated_hz = self._last_retune_hz = int(values[_TX_CARRIER])
        """The carrier at which the chip last trimmed its transmitter's leakage and image."""

    @property
    def rate_hz(self) -> int:
        return self._chain.rate_hz(int(self._values[_REFERENCE]))

    @property
    def tracks_dc(self) -> bool:
        return any(self._values[key] == "1" for key in _DC_TRACKING)

    def read(self, key: Key) -> str:
        reference_hz = int(self._values[_REFERENCE])
        if key.name == "sampling_frequency":
            return str(self.rate_hz)
        if key.name == "frequency":
            return str(carrier_hz(int(self._values[key]), reference_hz))
        if key.name == "hardwaregain_available" and key.place.startswith("INPUT"):
            return "[{} 1 {}]".format(*self._rx_gain_range_db())
        if key.name == "tx_path_rates":
            bbpll_hz, dac = self._chain.bbpll_hz(reference_hz), self._chain.dac_ratio
            fir = self._fir_in_use.factor if self._fir_in_use else 1
            times = {"DAC": dac, "T2": min(dac, 4 * fir), "T1": min(dac, 2 * fir), "TF": fir}
            rates = " ".join(f"{name}:{self.rate_hz * factor}" for name, factor in times.items())
            return f"BBPLL:{bbpll_hz} {rates} TXSAMP:{self.rate_hz}"
        return self._values[key]

    def write(self, key: Key, text: str) -> None:
        if self._values[_MODE] == "sleep" and key != _MODE:
            raise ValueError("the chip is asleep")
        match key.name:
            case "sampling_frequency":
                self._set_rate(int(text))
            case "voltage_filter_fir_en":
                self._switch_fir(bool(int(text)))
            case "filter_fir_config":
                self._fir = fir = parse_fir(text)
                self._values[key] = f"FIR Rx: {fir.taps},{fir.factor} Tx: {fir.taps},{fir.factor}"
            case "hardwaregain":
                self._values[key] = f"{self._gain_db(key, float(text)):.6f} dB"
            case "frequency" | "xo_correction":
                least, _, most = self._values[key._replace(name=f"{key.name}_available")].split()
                self._values[key] = str(within(int(text), int(least[1:]), int(most[:-1])))
                if key == _TX_CARRIER:
                    self._calibrate_after_retune(int(text))
            case "rf_bandwidth":
                before = self._values[key]
                self._share(key, min(max(int(text), _LEAST_BANDWIDTH_HZ), _MOST_BANDWIDTH_HZ))
                if self._values[key] != before:
                    self._calibrate()
            case "quadrature_tracking_en" | "bb_dc_offset_tracking_en" | "rf_dc_offset_tracking_en":
                self._share(key, int(text))
            case "bist_tone" | "bist_prbs":  # both write one register
                mode, *rest = map(int, text.split())
                if len(rest) != (3 if key.name == "bist_tone" else 0):
                    raise ValueError(text)
                self.test_signal, self._values[key] = _TEST_SIGNAL_SIDES.get(mode), str(mode)
            case "ensm_mode" | "calib_mode":  # a name that it does not know is ignored
                self._values[key] = text if text in _MODES[key.name] else self._values[key]
            case "gain_control_mode":
                self._values[key] = _GAIN_MODES[_GAIN_MODES.index(text)]
            case _:
                self._values[key] = str(int(text))

    def gains_db(self, core: str) -> list[float]:
        """Each channel's analog gain."""
        places = [f"{SIDES[core]} voltage{n}" for n in range(self._channels)]
        return [float(self._values[Key(PHY, place, "hardwaregain")].split()[0]) for place in places]

    def fir_gain(self, core: str) -> float:
        if not (fir := self._fir_in_use):
            return 1.0
        return fir.rx_gain if core == ADC else fir.tx_gain

    def on_air(self, core: str, frequency_hz: float, sample_rate_hz: float) -> bool:
        """Whether the ADC's or DAC's side is running, at this carrier and rate.

        The synthesisers' rounding is ignored, since it is the same for all Plutos on one reference.
        """
        needed = {
            Key(PHY, OSCILLATORS[core], "frequency"): str(round(frequency_hz)),
            Key(PHY, OSCILLATORS[core], "powerdown"): "0",
            Key(PHY, "DEBUG", "loopback"): "0",
            _MODE: "fdd",
        }
        at_rate = self._chain.asked_hz == round(sample_rate_hz)
        return at_rate and needed.items() <= self._values.items()

    @property
    def _fir_in_use(self) -> Fir | None:
        return self._fir if self._values[_FIR_ON] == "1" else None

    def _set_rate(self, rate_hz: int) -> None:
        within(rate_hz, 1, _MOST_RATE_HZ // self._channels)
        self._chain = clock_chain(rate_hz, self._fir_in_use.factor if self._fir_in_use else 1)
        self._calibrate()

    def _calibrate(self) -> None:
        if self._values[_CALIBRATION_MODE] != "manual_tx_quad":
            self.calibrated_hz = int(self._values[_TX_CARRIER])

    def _calibrate_after_retune(self, asked_hz: int) -> None:
        """Recalibrate if the carrier is far from where a retune last caused a calibration."""
        automatic = self._values[_CALIBRATION_MODE] == "auto"
        if automatic and abs(asked_hz - self._last_retune_hz) > _RECALIBRATION_HZ:
            self.calibrated_hz = self._last_retune_hz = asked_hz

    def _switch_fir(self, on: bool) -> None:
        """Switch the FIR, which computes 16 taps in a DAC clock cycle. A refusal leaves it off."""
        if on == bool(self._fir_in_use):
            return
        self._values[_FIR_ON] = "0"
        if on and not self._fir:
            raise ValueError("no filter is loaded")
        chain = clock_chain(self._chain.asked_hz, self._fir.factor if on and self._fir else 1)
        if on and self._fir:
            within(self._fir.taps, 0, 16 * chain.dac_ratio)
        self._chain, self._values[_FIR_ON] = chain, str(int(on))
        self._calibrate()

    def _gain_db(self, key: Key, asked_db: float) -> float:
        if key.place.startswith("OUTPUT"):
            return math.trunc(within(4 * asked_db, -359, 0)) / 4
        if self._values[key._replace(name="gain_control_mode")] != "manual":
            raise OSError(errno.EOPNOTSUPP, "the AGC has the gain")
        least_db, most_db = self._rx_gain_range_db()
        return max(within(math.trunc(asked_db), -math.inf, most_db), least_db)

    def _rx_gain_range_db(self) -> tuple[int, int]:
        asked_hz = int(self._values[Key(PHY, OSCILLATORS[ADC], "frequency")])
        return (-1, 73) if asked_hz <= _LOW_BAND_HZ else (-3, 71)

    def _share(self, key: Key, value: int) -> None:
        """Set an attribute on both channels of a side, which share it in the chip."""
        for channel in range(self._channels):
            self._values[key._replace(place=f"{key.place[:-1]}{channel}")] = str(value)


def within(value: _Number, least: float, most: float) -> _Number:
    if not least <= value <= most:
        raise ValueError(value)
    return value
