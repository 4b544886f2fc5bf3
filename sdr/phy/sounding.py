"""An AP's sounding burst, from which the CPU learns its uplink and how late it arrives.

It is a preamble and two sets of pilots, the second turned by j as in the beacon.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex
from dsp.channel_estimation import ChannelEstimate, Pilots
from dsp.ofdm import Ofdm, Offsets
from dsp.sequences import known_phasors
from dsp.sync import find_preamble

EARLY_SAMPLES = 32
"""A burst is aimed this far into its slot, in case it comes early."""


@dataclass(frozen=True)
class Sounding:
    uplink: ChannelEstimate
    late_samples: float


class Sounder:
    """For APs with this many antennas."""

    def __init__(self, ofdm: Ofdm, basis: Complex, antennas: int, latency_samples: int) -> None:
        self._ofdm = ofdm
        self._pilots = Pilots(ofdm, basis, antennas, "sounding")
        self._preamble = known_phasors("sounding preamble", ofdm.used)
        self._preamble_samples = ofdm.modulate(self._preamble[None, None])[0]
        self._samples = (1 + 2 * self._pilots.symbols) * ofdm.symbol_samples
        self.slot_samples = self._samples + latency_samples + 2 * EARLY_SAMPLES

    def grid(self, frame: int, power: float) -> Complex:
        """`[antennas, symbols, used]` with this mean power in all."""
        pilots = self._pilots.grid * self._amplitude(power)
        preamble = np.zeros_like(pilots[:, :1])
        preamble[frame % len(pilots), 0] = self._preamble * math.sqrt(power)
        return np.concatenate([preamble, pilots, 1j * pilots], axis=1)

    def measure(self, slot: Complex, power: float) -> Sounding | None:
        """From a slot's samples `[M, slot_samples]`; None if no whole burst is in it."""
        slot = slot - slot.mean(axis=1, keepdims=True)
        # The AP has corrected its carrier offset, so only a narrow range of offsets is searched.
        found = find_preamble(slot, self._preamble_samples, 1.0, max_cfo_hz=1e-5)
        if not found:
            return None
        start = max(found, key=lambda occurrence: occurrence.quality).start
        whole = round(start)
        if not 0 <= whole <= slot.shape[1] - self._samples:
            return None
        grid = self._ofdm.demodulate(slot[:, whole : whole + self._samples], Offsets(start - whole))
        first, second = np.split(grid[:, 1:], 2, axis=1)
        mean = np.divide(first - 1j * second, 2 * self._amplitude(power))
        uplink = self._pilots.estimate(mean)
        return Sounding(uplink, start - EARLY_SAMPLES)

    def _amplitude(self, power: float) -> float:
        return math.sqrt(power / len(self._pilots.grid))
