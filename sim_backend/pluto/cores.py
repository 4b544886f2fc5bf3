"""The FPGA's two cores: their loss flags, filters by eight, I/Q correction and tone generators."""

from typing import Literal

import numpy as np

from dsp.arrays import Complex
from sim_backend.pluto.attributes import ADC, DAC, SIDES, Key
from sim_backend.pluto.transceiver import Transceiver, within

_STATUS_REGISTER = 0x80000088
_LOSS_FLAGS = {ADC: 0x4, DAC: 0x1}
_WITHOUT_UNDERFLOW_FLAG = ("v0.32", "v0.33")  # their FPGA design leaves it unconnected


class Cores:
    def __init__(
        self, values: dict[Key, str], channels: int, chip: Transceiver, firmware: str
    ) -> None:
        self._values, self._channels, self._chip = values, channels, chip
        unconnected = {DAC: 0} if firmware.startswith(_WITHOUT_UNDERFLOW_FLAG) else {}
        self._flags = _LOSS_FLAGS | unconnected
        self._selected = dict.fromkeys((ADC, DAC), 0)
        self.lost = dict.fromkeys((ADC, DAC), True)
        """The overflow and underflow flags. Both are set while there is no buffer."""
        self.factors = dict.fromkeys((ADC, DAC), 1)
        """The ADC core's decimation factor and the DAC core's interpolation factor."""
        self.sources: list[Literal["buffer", "tones", "zeros"]] = ["tones"] * channels
        """What feeds each transmitter."""

    def read(self, key: Key) -> str:
        if key.name == "direct_reg_access":
            raised = self._selected[key.device] == _STATUS_REGISTER and self.lost[key.device]
            return f"0x{raised * self._flags[key.device]:X}"
        if key.name == "sampling_frequency":
            return str(self._chip.rate_hz // self.factors[key.device])
        return self._values[key]

    def write(self, key: Key, text: str) -> None:
        match key.name:
            case "direct_reg_access":
                address, *value = (int(word, 0) for word in text.split())
                self._selected[key.device] = address
                if value and address == _STATUS_REGISTER and value[0] & _LOSS_FLAGS[key.device]:
                    self.lost[key.device] = False
            case "sampling_frequency":
                if int(text) < 1 or (factor := round(self._chip.rate_hz / int(text))) not in (1, 8):
                    raise ValueError(text)
                self.factors[key.device] = factor
            case "raw":  # one tone's switch sets all of them, even while a buffer is open
                on = bool(int(text))
                self.sources = ["tones" if on else "zeros"] * self._channels
                self._values |= {k: str(int(on)) for k in self._values if k.name == "raw"}
            case "frequency" | "phase":
                within(int(text), 0, 360_000 if key.name == "phase" else self._chip.rate_hz / 2)
                self._values[key] = text
            case _:
                if not abs(float(text)) < 2:
                    raise ValueError(text)
                self._values[key] = f"{float(text):.6f}"

    def stream(self, channels: list[int]) -> None:
        """Opening or closing the transmit buffer gives every other channel back to its tones."""
        self.sources = ["buffer" if n in channels else "tones" for n in range(self._channels)]

    def tones(self, channel: int, start_ticks: int, count: int) -> Complex | None:
        """The output of a channel's tone generators, or None if they are silent."""
        if self.sources[channel] != "tones":
            return None
        samples = None
        for index in range(4):
            place = f"OUTPUT altvoltage{4 * channel + index}"
            scale, frequency_hz, millidegrees = (
                float(self._values[Key(DAC, place, name)])
                for name in ("scale", "frequency", "phase")
            )
            if scale:
                turns = frequency_hz / self._chip.rate_hz * (start_ticks + np.arange(count))
                wave = scale * np.sin(2 * np.pi * (turns + millidegrees / 360_000))
                samples = wave * (1 + 0j, 1j)[index // 2] + (0 if samples is None else samples)
        return samples

    def corrected(self, core: str, channel: int, samples: Complex) -> Complex:
        """Each of I and Q is `calibscale` of itself and `calibphase` of the other."""
        own_i, other_i, own_q, other_q = weights = [
            float(self._values[Key(core, f"{SIDES[core]} voltage{2 * channel + part}", name)])
            for part in range(2)
            for name in ("calibscale", "calibphase")
        ]
        if weights == [1, 0, 1, 0]:
            return samples
        i, q = samples.real, samples.imag
        return own_i * i + other_i * q + 1j * (own_q * q + other_q * i)
