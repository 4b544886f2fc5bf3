"""One packet as a grid of OFDM cells: a CRC, an LDPC code, scrambling, QAM and pilots.

Every modulation and coding scheme (MCS) fills the whole grid, so the sender takes the most robust
one that holds its packet. The pilots' sequence tells the receiver which that was.
"""

import hashlib
import math
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsp.arrays import Complex, Integer, Real, power
from dsp.coding import LdpcCode
from dsp.modulation import qam
from dsp.sequences import known_phasors
from dsp.units import to_db


class Mcs(NamedTuple):
    order: int
    rate: float
    mother_rate: str
    """That of the code which is shortened, and then punctured or repeated, to fit the grid."""
    snr_db: float
    """From this effective SNR on, fewer than one packet in a hundred is lost."""


SCHEMES = (
    Mcs(4, 1 / 3, "1/2", 2.0),
    Mcs(4, 1 / 2, "1/2", 3.5),
    Mcs(4, 3 / 4, "3/4", 6.5),
    Mcs(16, 1 / 2, "1/2", 9.0),
    Mcs(16, 3 / 4, "3/4", 13.0),
    Mcs(64, 2 / 3, "2/3", 17.0),
    Mcs(64, 5 / 6, "5/6", 20.5),
)

_MARGIN_DB = 4.0  # for fading and ageing until the next report
_PILOT_SPACING = 12
_LENGTH_BYTES, _CRC_BYTES = 2, 4
_ITERATIONS = 25
_LEAST_COHERENCE = 3.0  # in deviations of the correlation that noise alone has with the pilots
_SLOPES_RAD = np.linspace(-1.5, 1.5, 31)  # how far the carrier may turn from the middle to an end
_MOST_LLR = 30.0


@dataclass(frozen=True)
class Received:
    packet: bytes | None
    """None if the grid held a packet that could not be decoded."""
    best_mcs: int
    """The fastest that this channel would carry with a margin."""


class TransportBlock:
    def __init__(self, name: str, symbols: int, used: int) -> None:
        self._shape, cells = (symbols, used), np.arange(symbols * used)
        # The pilots slide along the band from symbol to symbol.
        is_pilot = (cells % used + 5 * (cells // used)) % _PILOT_SPACING == 0
        self._pilot_cells, self._data_cells = cells[is_pilot], cells[~is_pilot]
        self._pilots = known_phasors(f"{name} pilots", len(SCHEMES), len(self._pilot_cells))
        times = (2 * np.arange(symbols) + 1 - symbols) / symbols
        self._times = times.repeat(used)
        self._turns = np.exp(-1j * np.outer(self._times[is_pilot], _SLOPES_RAD))
        self._codecs = [_Codec(name, mcs, len(self._data_cells)) for mcs in SCHEMES]
        self.capacities = tuple(codec.octets - _LENGTH_BYTES - _CRC_BYTES for codec in self._codecs)
        """The most bytes of a packet, for each MCS."""

    def build(self, packet: bytes) -> Complex:
        """`[symbols, used]`, at unit mean power."""
        mcs = next(n for n, capacity in enumerate(self.capacities) if len(packet) <= capacity)
        block = len(packet).to_bytes(_LENGTH_BYTES) + packet.ljust(self.capacities[mcs], b"\0")
        cells = np.empty(math.prod(self._shape), np.complex64)
        cells[self._pilot_cells] = self._pilots[mcs]
        cells[self._data_cells] = self._codecs[mcs].encode(block + _crc(block))
        cells /= math.sqrt(power(cells).mean())
        return cells.reshape(self._shape)

    def read(self, grid: Complex, channel: Complex, guard_powers: Real) -> Received | None:
        """Combine and decode `[antennas, symbols, used]`. None if no packet is in it.

        `channel` broadcasts to the grid, and may be off by a common gain and a slow turn.
        `guard_powers [symbols]` are those of the unused subcarriers, which show interference.
        """
        matched = (grid * channel.conj()).sum(axis=0).ravel()
        gains = np.broadcast_to(power(channel).sum(axis=0), self._shape).ravel().astype(float)
        gains += 1e-9 * gains.mean() + 1e-100
        at_pilots, pilot_gains = matched[self._pilot_cells], gains[self._pilot_cells]
        fits = (at_pilots * self._pilots.conj()) @ self._turns
        mcs, slope = map(int, np.unravel_index(np.abs(fits).argmax(), fits.shape))
        spread = math.sqrt(power(at_pilots).sum(dtype=float))
        needed = min(_LEAST_COHERENCE, 0.6 * math.sqrt(len(at_pilots)))
        if not abs(fits[mcs, slope]) > needed * spread:
            return None
        common = fits[mcs, slope] / pilot_gains.sum()
        cells = matched * np.exp(-1j * _SLOPES_RAD[slope] * self._times) / (gains * common)
        errors = power(cells[self._pilot_cells] - self._pilots[mcs]) * pilot_gains
        hits = guard_powers / (np.median(guard_powers) + 1e-100)
        excess = np.where(hits > 4, hits, 1.0).repeat(self._shape[1])
        noise = max(float((errors / excess[self._pilot_cells]).mean()), 1e-5 * gains.mean())
        snrs = (gains / (noise * excess))[self._data_cells]
        effective_db = to_db(math.expm1(np.log1p(snrs).mean()) + 1e-9)
        best = sum(each.snr_db + _MARGIN_DB <= effective_db for each in SCHEMES[1:])
        block = self._codecs[mcs].decode(cells[self._data_cells], snrs)
        block, checksum = block[:-_CRC_BYTES], block[-_CRC_BYTES:]
        length = int.from_bytes(block[:_LENGTH_BYTES])
        if checksum != _crc(block) or length > self.capacities[mcs]:
            return Received(None, best)
        return Received(block[_LENGTH_BYTES:][:length], best)


class _Codec:
    """Bytes to data cells and back, for one MCS."""

    def __init__(self, name: str, mcs: Mcs, cells: int) -> None:
        self._qam = qam(mcs.order)
        sent = cells * self._qam.bits_per_symbol
        self.octets = min(int(sent * mcs.rate) // 8, 2**14)
        bits = 8 * self.octets
        codes = [LdpcCode.wifi(length, mcs.mother_rate) for length in (1944, 1296, 648)]
        self._code = code = min(codes, key=lambda code: -bits % code.information_bits)
        self._words = words = max(1, math.ceil(bits / code.information_bits))
        # Bits are dealt to the codewords in turn, so all are shortened alike.
        places = np.arange(words * code.length).reshape(words, -1).T
        self._information = places[: code.information_bits].ravel()[:bits]
        self._known = places[: code.information_bits].ravel()[bits:]
        parity = places[code.information_bits :].T.ravel()
        kept = min(len(parity), sent - bits)
        coded = np.concatenate([self._information, parity[np.arange(kept) * len(parity) // kept]])
        keys = np.frombuffer(hashlib.shake_128(name.encode()).digest(4 * sent), "<u4")
        self._sent: Integer = np.resize(coded, sent)[np.argsort(keys, kind="stable")]
        self._scrambler = (keys & 1).astype(np.uint8)
        half = self._qam.bits_per_symbol // 2
        self._levels = self._qam.points[:: 1 << half].real.astype(np.float32)
        axis_bits = self._qam.bits(np.arange(1 << half))[:, half:].T
        self._ones, self._zeros = (np.nonzero(axis_bits == b)[1].reshape(half, -1) for b in (1, 0))

    def encode(self, block: bytes) -> Complex:
        words = np.zeros((self._words, self._code.length), np.uint8)
        words.ravel()[self._information] = np.unpackbits(np.frombuffer(block, np.uint8))
        bits = self._code.encode(words[:, : self._code.information_bits]).ravel()[self._sent]
        bits = (bits ^ self._scrambler).reshape(-1, self._qam.bits_per_symbol)
        return self._qam.points[self._qam.labels(bits)]

    def decode(self, cells: Complex, snrs: Real) -> bytes:
        """The best guess, from max-log LLRs."""
        axes = np.stack([cells.real, cells.imag], axis=1)
        distances = (axes - self._levels[:, None, None]) ** 2
        llrs = distances[self._zeros].min(axis=1) - distances[self._ones].min(axis=1)
        llrs = (llrs * snrs[:, None]).transpose(1, 2, 0).ravel() * (1.0 - 2 * self._scrambler)
        words: Real = np.bincount(self._sent, llrs, self._words * self._code.length).astype(float)
        words[self._known] = -_MOST_LLR
        words = words.clip(-_MOST_LLR, _MOST_LLR).astype(np.float32).reshape(self._words, -1)
        bits = self._code.decode(words, _ITERATIONS)
        return np.packbits(bits.T.ravel()[: 8 * self.octets]).tobytes()


def _crc(octets: bytes) -> bytes:
    return zlib.crc32(octets).to_bytes(_CRC_BYTES)
