"""The part of a frame in which live users send, and what an AP makes of it.

    | ranging | pilots | data | pilots |

A ranging burst is one user's sounding, from which the APs tell how late it arrives. The rest is
sent by all users at once. A block lies on one subcarrier in consecutive symbols. The second pilots
are the first times j, so their mean is the channel in the middle of the data, without IQ images.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real, mean_power
from dsp.channel_estimation import Pilots
from dsp.ofdm import Offsets
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.phy.layout import Layout
from sdr.phy.sounding import Sounder

_MOST_TRUTH_BYTES = 7 << 20  # within one control message
_FINEST_NOISE = 1e-12  # of the pilots' power: single precision resolves no less


@dataclass(frozen=True)
class HeardSlot:
    """In the units of the AP's samples."""

    responses: Complex
    """`[N, K, used]`, by least squares."""
    noise: Real
    """`[N]`: what the responses leave of a pilot's power: noise, distortion and channel ageing."""
    data: Complex
    """`[blocks, N, T]`."""


class AccessSlot:
    def __init__(self, testbed: Testbed, layout: Layout) -> None:
        access, ofdm, basis, blocks = testbed.access, layout.ofdm, layout.basis, layout.blocks
        size = 8 * blocks * access.users * (access.users + access.symbols_per_block)
        if testbed.score_every and size > _MOST_TRUTH_BYTES:
            raise InputError(
                f"one AP's statistics for a frame take {size / 2**20:.1f} MiB, and scoring can "
                f"carry {_MOST_TRUTH_BYTES >> 20} by wire; lower frame.data_symbols, or set "
                "access.score_every to 0"
            )
        self._ofdm, self._symbols = ofdm, access.symbols_per_block
        self._pilots = pilots = Pilots(ofdm, basis, access.users, "access")
        self._rounds = math.ceil(blocks / ofdm.used)
        places = np.arange(blocks) * (self._rounds * ofdm.used) // blocks
        self._round, self.subcarriers = np.divmod(places, ofdm.used)
        """Each block's index among the used subcarriers."""
        self.error_share = len(basis) / (2 * pilots.symbols * ofdm.used)
        """The variance of a response's error, over that of the noise."""
        self._lag = ofdm.used // 8
        self.samples_per_rad = ofdm.size / (2 * math.pi * self._lag)
        """How late a user is for each radian of `slope`."""
        self.ranging = Sounder(ofdm, basis, 1, testbed.frame.latency_samples)
        self.data_start = self.ranging.slot_samples
        symbols = 2 * pilots.symbols + self._rounds * self._symbols
        self.data_samples = symbols * ofdm.symbol_samples
        """With the pilots."""
        self.samples = self.data_start + self.data_samples

    def grid(self, user: int, symbols: Complex) -> Complex:
        """`[1, symbols, used]` for a user's `[blocks, T]`, at unit power on a subcarrier."""
        data = np.zeros((self._rounds, self._symbols, self._ofdm.used), np.complex64)
        data[self._round, :, self.subcarriers] = symbols
        pilots = self._pilots.grid[user - 1]
        return np.concatenate([pilots, data.reshape(-1, self._ofdm.used), 1j * pilots])[None]

    def hear(self, samples: Complex, offsets: Offsets) -> HeardSlot:
        """From `[N, data_samples]`."""
        # A receiver's DC offset can be far above users who arrive at the level of the noise.
        grid = self._ofdm.demodulate(samples - samples.mean(axis=1, keepdims=True), offsets)
        count = self._pilots.symbols
        first, second = grid[:, :count], grid[:, -count:] * -1j
        estimates = [self._pilots.estimate(mean[None]) for mean in (first + second) / 2]
        # The mean holds half of a pilot's noise, and so does half the difference.
        noise = mean_power(first - second, (1, 2)) / 4 + [each.noise_variance for each in estimates]
        data = grid[:, count:-count].reshape(len(grid), self._rounds, self._symbols, -1)
        return HeardSlot(
            np.concatenate([each.response for each in estimates]),
            np.maximum(noise, _FINEST_NOISE * mean_power(first, (1, 2)) + 1e-30),
            data[:, self._round, :, self.subcarriers],
        )

    def slope(self, responses: Complex) -> Complex:
        """`[K]`: how the phase falls along the band. Those of several APs may be added."""
        halves = responses.reshape(*responses.shape[:2], 2, -1)
        products = halves[..., : -self._lag] * halves[..., self._lag :].conj()
        return products.sum(axis=(0, 2, 3), dtype=complex)
