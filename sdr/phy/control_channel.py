"""The waveforms of control by air: the CPU's symbols after the beacon, and one node's slot."""

import math

import numpy as np

from dsp.arrays import Complex, power
from dsp.channel_estimation import Pilots, energy, gain_and_delay
from dsp.interference import guard_powers
from dsp.ofdm import Ofdm, Offsets
from sdr.config import Testbed
from sdr.phy.beacon import HeardBeacon
from sdr.phy.sounding import EARLY_SAMPLES
from sdr.phy.transport_block import Received, TransportBlock

_CELLS = 896
_CLEAR_PEAK = 8.0  # over the mean: noise on one antenna gets there once in 3,000 lags


class ControlChannel:
    def __init__(self, testbed: Testbed, ofdm: Ofdm, basis: Complex) -> None:
        control, self._ofdm = testbed.control, ofdm
        down = control.downlink_symbols or math.ceil(_downlink_cells(testbed) / ofdm.used)
        up = control.uplink_symbols or math.ceil(_CELLS / ofdm.used)
        self.downlink = TransportBlock("control downlink", down, ofdm.used)
        self.uplink = TransportBlock("control uplink", up, ofdm.used)
        self.downlink_samples = down * ofdm.symbol_samples
        # The CPU's antennas take turns from cell to cell. Sent from all at once, they could cancel.
        self._antennas, self._subcarriers = testbed.cpu.antennas, np.arange(ofdm.used)
        self._senders = np.add.outer(np.arange(down), self._subcarriers) % self._antennas
        self._pilots = Pilots(ofdm, basis, 1, "control preamble")
        self._burst_samples = (1 + up) * ofdm.symbol_samples
        self._lags = testbed.frame.latency_samples + 2 * EARLY_SAMPLES
        self.slot_samples = self._burst_samples + self._lags
        """A node is not told its timing advance, so the slot allows for any."""
        self._search_size = 1 << (self._lags + ofdm.symbol_samples).bit_length()
        preamble = ofdm.modulate(self._pilots.grid)[0]
        self._correlator = np.fft.fft(preamble, self._search_size).conj()

    def build_downlink(self, packet: bytes, mean_power: float) -> Complex:
        """`[antennas, downlink_samples]` with this mean power in all."""
        sends = np.equal.outer(np.arange(self._antennas), self._senders)
        return _at_power(self._ofdm.modulate(sends * self.downlink.build(packet)), mean_power)

    def read_downlink(
        self, samples: Complex, beacon: HeardBeacon, offsets: Offsets
    ) -> Received | None:
        """The beacon's pilots give the channel."""
        channel = beacon.downlink.response[:, self._senders, self._subcarriers]
        spectra = self._ofdm.spectra(samples, offsets)
        grid = self._ofdm.used_bins(spectra, offsets)
        return self.downlink.read(grid, channel, guard_powers(self._ofdm, spectra))

    def build_uplink(
        self, packet: bytes, antennas: int, sender: int, mean_power: float, offsets: Offsets
    ) -> Complex:
        """`[antennas, samples]`, of which only the `sender` has any power."""
        grid = np.concatenate([self._pilots.grid[0], self.uplink.build(packet)])
        samples = np.zeros((antennas, self._burst_samples), np.complex64)
        samples[sender] = _at_power(self._ofdm.modulate(grid[None], offsets), mean_power)
        return samples

    def read_uplink(self, slot: Complex) -> Received | None:
        """From `[M, slot_samples]`. None if nobody has sent."""
        ofdm = self._ofdm
        slot = slot - slot.mean(axis=1, keepdims=True)
        # The node has corrected its carrier offset, so a plain correlation finds its preamble.
        head = np.fft.fft(slot[:, : self._lags + ofdm.symbol_samples], self._search_size)
        peaks = power(np.fft.ifft(head * self._correlator)[:, : self._lags + 1]).sum(axis=0)
        start = int(peaks.argmax())
        if not peaks[start] > min(_CLEAR_PEAK, ofdm.used / 6) * peaks.mean():
            return None
        spectra = ofdm.spectra(slot[:, start : start + self._burst_samples])
        grid = ofdm.used_bins(spectra)
        strongest = int(power(grid[:, 0]).sum(axis=1).argmax())
        _, delay = gain_and_delay(ofdm, grid[strongest, 0] * self._pilots.grid[0, 0].conj())
        grid *= ofdm.delay(-min(max(delay, -1.0), 1.0))
        channel = self._pilots.estimate(grid[:, :1]).response
        received = self.uplink.read(grid[:, 1:], channel, guard_powers(self._ofdm, spectra[:, 1:]))
        return received or Received(None, 0)

    def warm_up(self) -> None:
        """Compile or load the decoder's kernels."""
        burst = self.build_uplink(b"", 1, 0, 1.0, Offsets())
        self.read_uplink(np.pad(burst, ((0, 0), (0, self._lags))))


def _downlink_cells(testbed: Testbed) -> int:
    """Enough for the longest grant at two bits a cell. Few testbeds need more than the least."""
    combiner = 4 * testbed.streams * testbed.cpu.antennas
    return max(_CELLS, 4 * (100 + 8 * testbed.access.users + combiner + testbed.aps.count // 8))


def _at_power(samples: Complex, mean_power: float) -> Complex:
    return samples * np.float32(math.sqrt(mean_power * samples.shape[1] / energy(samples)))
