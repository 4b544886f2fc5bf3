"""The CPU's beacon: a preamble, pilots for each antenna, a header, and the pilots again.

The second pilots are the first times j. Turning them back and averaging cancels both radios' IQ
images, and the phase between the two reads the carrier offset.

Pilots for each stream would be fewer, but then every new combiner would need every AP sounded
again. So the combiner travels by the control link.
"""

import binascii
import cmath
import math
import struct
from dataclasses import dataclass

import numpy as np

from dsp import simd
from dsp.arrays import Complex
from dsp.channel_estimation import ChannelEstimate, Pilots, energy
from dsp.compiled import kernel
from dsp.compression import CompressionMeter
from dsp.ofdm import Ofdm, Offsets
from dsp.sequences import known_phasors

SESSIONS = 2**16
_FRAMES = 2**32
_FIELDS = struct.Struct(">HI")
_HEADER_BITS = 64
_SIGNS = np.array([1, -1], np.complex64)


@dataclass(frozen=True)
class HeardBeacon:
    session: int
    frame: int
    downlink: ChannelEstimate
    snr: float
    """Of one pilot."""
    turn_rad: float
    """The carrier offset left over, per sample."""
    pilots: Complex
    """`[N, symbols, used]`: the mean of the two sets."""


class Beacon:
    """The downlink that it shows includes the CPU's power, which calibration absorbs."""

    def __init__(self, ofdm: Ofdm, basis: Complex, antennas: int) -> None:
        self._ofdm = ofdm
        self._pilots = Pilots(ofdm, basis, antennas, "beacon")
        self._meter = CompressionMeter(ofdm, self._pilots)
        self._header_symbols = math.ceil(2 * _HEADER_BITS / ofdm.used)
        self._copies = self._header_symbols * ofdm.used // _HEADER_BITS
        bit_of = np.arange(self._header_symbols * ofdm.used) // self._copies
        # The subcarriers that are left over carry a zero bit, which follows the header.
        self._bit_of = np.minimum(bit_of, _HEADER_BITS).reshape(self._header_symbols, -1)
        pilots = self._pilots.grid / math.sqrt(antennas)
        header = pilots[:, :1].repeat(self._header_symbols, axis=1)
        self._blank = np.concatenate([0 * pilots[:, :1], pilots, header, 1j * pilots], axis=1)
        """A beacon of unit power, without its preamble and its header's signs."""
        self._preamble = known_phasors("beacon preamble", ofdm.used)
        self.preamble = ofdm.modulate(self._preamble[None, None])[0]
        self.body_start = ofdm.symbol_samples
        """Where the part that `read` needs begins."""
        self.body_samples = (2 * self._pilots.symbols + self._header_symbols) * ofdm.symbol_samples
        self.samples = self.body_start + self.body_samples
        self.pilot_spacing = (self._pilots.symbols + self._header_symbols) * ofdm.symbol_samples

    def compression(self, heard: HeardBeacon) -> float:
        """The error that the CPU's amplifier has added to a beacon, relative to its power."""
        return self._meter.power(heard.pilots) * heard.pilots.size / energy(heard.pilots)

    def build(self, session: int, frame: int, power: float) -> Complex:
        """`[antennas, samples]` with this mean power in all."""
        amplitude, first = math.sqrt(power), 1 + self._pilots.symbols
        grid = self._blank * amplitude
        # The antennas take turns, so that no AP sits in a null for good.
        grid[frame % len(grid), 0] = self._preamble * amplitude
        fields = _FIELDS.pack(session, frame % _FRAMES)
        bits = np.unpackbits(np.frombuffer(fields + _checksum(fields) + b"\0", np.uint8))
        grid[:, first : first + len(self._bit_of)] *= _SIGNS[bits][self._bit_of]
        return self._ofdm.modulate(grid)

    def read(self, body: Complex, offsets: Offsets) -> HeardBeacon | None:
        """None unless the header checks out. It is read against the first pilot symbol."""
        grid = self._ofdm.demodulate(body, offsets)
        if grid.shape[1] * self._ofdm.symbol_samples != self.body_samples:
            raise ValueError(
                f"a beacon's body has {self.body_samples} samples, not {body.shape[1]}"
            )
        mean = np.empty((len(grid), self._pilots.symbols, grid.shape[2]), np.complex64)
        bits, first_energy, second_energy, turned = _combine(grid, self._copies, mean)
        octets = bits.to_bytes(_HEADER_BITS // 8, signed=True)
        if _checksum(octets[:-2]) != octets[-2:]:
            return None
        if not 0.5 * first_energy < second_energy < 2 * first_energy:
            return None  # it was cut short or jammed, and would give a wrong channel
        session, frame = _FIELDS.unpack(octets[:-2])
        downlink = self._pilots.estimate(mean)
        power = energy(mean) / mean.size
        snr = max(power / max(downlink.noise_variance, 1e-14 * power) - 1, 1e-3) / 2
        turn_rad = cmath.phase(turned) / self.pilot_spacing
        return HeardBeacon(session, frame, downlink, snr, turn_rad, mean)


def _checksum(octets: bytes) -> bytes:
    return binascii.crc_hqx(octets, 0xFFFF).to_bytes(2)


@kernel
def _combine(grid: Complex, copies: int, mean: Complex) -> tuple[int, float, float, complex]:
    """Fill the `mean` of the two sets of pilots.

    Returns the header's bits, each set's energy, and the second's product with the first.
    """
    (antennas, count, used), gap = mean.shape, grid.shape[1] - mean.shape[1]
    early, late, turned = simd.full(0.0), simd.full(0.0), simd.full(0j)
    votes = np.zeros((gap - count, used))
    for antenna in range(antennas):
        for k in range(0, used, simd.WIDTH):
            for symbol in range(count):
                first = simd.load(grid, (antenna, symbol, k))
                second = simd.load(grid, (antenna, gap + symbol, k)) * -1j
                simd.store(mean, (antenna, symbol, k), (first + second) * 0.5)
                early, late = early + simd.power(first), late + simd.power(second)
                turned += second * simd.conj(first)
            reference = simd.conj(simd.load(grid, (antenna, 0, k)))
            for symbol in range(gap - count):
                vote = simd.real(simd.load(grid, (antenna, count + symbol, k)) * reference)
                simd.store(votes, (symbol, k), simd.load(votes, (symbol, k)) + vote)
    bits = 0
    for bit in range(_HEADER_BITS):
        tally = 0.0
        for n in range(bit * copies, (bit + 1) * copies):
            tally += votes[n // used, n % used]
        bits = 2 * bits + (tally < 0)
    return bits, simd.total(early), simd.total(late), simd.total(turned)
