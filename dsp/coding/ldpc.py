"""Quasi-cyclic LDPC codes with the dual-diagonal parity part of IEEE 802.11."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Integer, Real
from dsp.coding.encoder import Encoder
from dsp.coding.layered import LayeredDecoder
from dsp.coding.wifi import BASE_MATRICES


class LdpcCode:
    """A systematic LDPC code. Get one from `LdpcCode.wifi`.

    Args:
        base: The base matrix of cyclic shifts, with -1 for a block of zeros. Its parity part must
            be dual-diagonal, as in IEEE 802.11.
        lifting: The size of the square block that each entry of `base` stands for.

    >>> code = LdpcCode.wifi(648, "1/2")
    >>> llrs = 8.0 * code.encode(np.ones(324, int)) - 4
    >>> llrs[::30] *= -1
    >>> bool(code.decode(llrs).all())
    True
    """

    def __init__(self, base: Integer, lifting: int) -> None:
        self._base, self._lifting = base, lifting
        self._encoder, self._decoder = Encoder(base, lifting), LayeredDecoder(base, lifting)
        self.length: int = base.shape[1] * lifting
        """The number of bits in a codeword."""
        self.information_bits: int = self.length - len(base) * lifting
        """The number of information bits in a codeword."""

    @staticmethod
    def wifi(length: int, rate: str) -> "LdpcCode":
        """The IEEE 802.11 code of this `length` and `rate`.

        The lengths are 648, 1296 and 1944 bits. The rates are "1/2", "2/3", "3/4" and "5/6".
        """
        if (length, rate) not in BASE_MATRICES:
            raise ValueError(
                f"no IEEE 802.11 LDPC code has length {length!r} and rate {rate!r}; lengths are "
                "648, 1296 and 1944, and rates are '1/2', '2/3', '3/4' and '5/6'"
            )
        return _wifi(int(length), rate)

    @property
    def rate(self) -> float:
        """The ratio of `information_bits` to `length`."""
        return self.information_bits / self.length

    def __repr__(self) -> str:
        return f"<LdpcCode ({self.length}, {self.information_bits})>"

    def parity_check_matrix(self) -> Integer:
        """`H`, `[length - information_bits, length]`: `H c = 0` modulo 2 for every codeword."""
        identity = np.eye(self._lifting, dtype=np.uint8)
        return np.block(
            [[np.roll(identity, shift, 1) * (shift >= 0) for shift in row] for row in self._base]
        )

    def encode(self, bits: Integer) -> Integer:
        """Codewords `[..., length]` that begin with `bits`, `[..., information_bits]`."""
        bits = np.asarray(bits)
        _check_length("bits", bits.shape, self.information_bits)
        if not _are_bits(bits):
            raise ValueError("bits must all be 0 or 1")
        flat = bits.reshape(-1, self.information_bits)
        return self._encoder.encode(flat).reshape(*bits.shape[:-1], self.length)

    def decode(self, llrs: Real, max_iterations: int = 50) -> Integer:
        """Decode `llrs`, which are `ln P(1)/P(0)` as `[..., length]`.

        It returns the information bits, `[..., information_bits]`. Each codeword stops as soon as
        its parity checks hold. One that fails them after `max_iterations` gives its best guess.
        """
        return self.decode_checked(llrs, max_iterations)[0]

    def decode_checked(
        self, llrs: Real, max_iterations: int = 50
    ) -> tuple[Integer, NDArray[np.bool_]]:
        """Decode `llrs` in up to `max_iterations` iterations, as `decode` does.

        It returns the bits, and whether each codeword met its parity checks, `[...]`.
        """
        llrs = np.asarray(llrs)
        _check_length("llrs", llrs.shape, self.length)
        if llrs.dtype.kind not in "fi":
            raise ValueError(f"llrs must be signed real numbers, not {llrs.dtype}")
        if not isinstance(max_iterations, int | np.integer) or max_iterations < 0:
            raise ValueError(f"max_iterations must be 0 or more and whole, not {max_iterations!r}")
        bits, held = self._decoder.decode(llrs.reshape(-1, self.length), int(max_iterations))
        batch = llrs.shape[:-1]
        return bits.reshape(*batch, self.information_bits), held.reshape(batch)


@cache
def _wifi(length: int, rate: str) -> LdpcCode:
    entries = BASE_MATRICES[length, rate].replace(".", "-1").split()
    return LdpcCode(np.array(entries, dtype=int).reshape(-1, 24), length // 24)


def _are_bits(values: Integer) -> bool:
    if values.dtype.kind in "bu":
        return bool(values.max(initial=0) <= 1)
    return bool(((values == 0) | (values == 1)).all())


def _check_length(name: str, shape: tuple[int, ...], length: int) -> None:
    if shape[-1:] != (length,):
        raise ValueError(f"{name} must be [..., {length}] for this code, not {list(shape)}")
