"""Where each user's codewords lie in a batch of fading blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Integer, Real
from dsp.coding.ldpc import LdpcCode


@dataclass(frozen=True)
class CodewordLayout:
    """Interleaves as many whole codewords for each user as fit in `blocks`.

    Consecutive bits go to consecutive blocks, so every codeword sees as many fades as it can.
    The places left over repeat the first coded bits, which keeps the symbols' statistics, and
    are ignored in decoding. No random numbers are drawn: all nodes agree on the layout.

    >>> layout = CodewordLayout(LdpcCode.wifi(648, "1/2"), 50, 16, 2)
    >>> layout.codewords, layout.encode(np.zeros((4, 2, 324), int)).shape
    (2, (50, 4, 16, 2))
    """

    code: LdpcCode
    """The code that every user applies."""
    blocks: int
    """The number of fading blocks in the batch."""
    symbols_per_block: int
    """T, the symbols that each user sends in a block."""
    bits_per_symbol: int
    """That of the constellation, such as 2 for QPSK."""

    def __post_init__(self) -> None:
        needed = self.blocks_needed(self.code, self.symbols_per_block, self.bits_per_symbol)
        if self.blocks < needed:
            raise ValueError(
                f"a codeword of {self.code.length} bits does not fit in {self.blocks} blocks of "
                f"{self._slots} bits; use {needed} blocks or more"
            )

    @staticmethod
    def blocks_needed(
        code: LdpcCode, symbols_per_block: int, bits_per_symbol: int, codewords: int = 1
    ) -> int:
        """The fewest blocks that hold `codewords` codewords of `code` for each user.

        Each block carries `symbols_per_block` symbols of `bits_per_symbol` bits.
        """
        if min(symbols_per_block, bits_per_symbol, codewords) < 1:
            raise ValueError("symbols_per_block, bits_per_symbol and codewords must be 1 or more")
        return -(-codewords * code.length // (symbols_per_block * bits_per_symbol))

    @property
    def codewords(self) -> int:
        """How many codewords each user sends."""
        return self.blocks * self._slots // self.code.length

    def encode(self, information: Integer) -> Integer:
        """Encode and interleave `information`, `[K, codewords, information_bits]`.

        It returns the coded bits of each symbol, `[blocks, K, T, bits_per_symbol]`.
        """
        if np.shape(information)[1:] != (self.codewords, self.code.information_bits):
            raise ValueError(
                f"information must be [K, {self.codewords}, {self.code.information_bits}], "
                f"not {list(np.shape(information))}"
            )
        coded = self.code.encode(information).reshape(len(information), -1)
        placed = np.take(coded, self._sources, axis=1)
        shape = (len(coded), self.blocks, self.symbols_per_block, self.bits_per_symbol)
        return np.ascontiguousarray(placed.reshape(shape).swapaxes(0, 1))

    def decode(self, llrs: Real, max_iterations: int = 50) -> Integer:
        """Decode `llrs`, which are `ln P(1)/P(0)` as `[blocks, K, T, bits_per_symbol]`.

        It returns the information bits, `[K, codewords, information_bits]`. The decoder gives each
        codeword up to `max_iterations` iterations.
        """
        return self.decode_checked(llrs, max_iterations)[0]

    def decode_checked(
        self, llrs: Real, max_iterations: int = 50
    ) -> tuple[Integer, NDArray[np.bool_]]:
        """Decode `llrs` in up to `max_iterations` iterations, as `decode` does.

        It returns the bits, and whether each codeword met its parity checks, `[K, codewords]`.
        """
        shape = np.shape(llrs)
        if shape[:1] + shape[2:] != (self.blocks, self.symbols_per_block, self.bits_per_symbol):
            raise ValueError(
                f"llrs must be [{self.blocks}, K, {self.symbols_per_block}, "
                f"{self.bits_per_symbol}], not {list(shape)}"
            )
        placed = np.swapaxes(llrs, 0, 1).reshape(shape[1], self.blocks * self._slots)
        return self.code.decode_checked(
            np.take(placed, self._places, 1, mode="wrap"), max_iterations
        )

    @property
    def _slots(self) -> int:
        return self.symbols_per_block * self.bits_per_symbol

    @cached_property
    def _sources(self) -> Integer:
        """The coded bit that each place carries, where the places left over repeat the first."""
        return self._order % (self.codewords * self.code.length)

    @cached_property
    def _places(self) -> Integer:
        """The place of each of a user's coded bits, `[codewords, length]`."""
        places = np.argsort(self._order)[: self.codewords * self.code.length]
        return places.reshape(self.codewords, self.code.length)

    @cached_property
    def _order(self) -> Integer:
        """Which of a user's coded bits lies in each place."""
        block, slot = np.ogrid[: self.blocks, : self._slots]
        # Each block starts one slot later, so a codeword gets strong and weak QAM bits alike.
        return ((slot - block) % self._slots * self.blocks + block).ravel()
