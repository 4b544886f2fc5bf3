"""Systematic encoding in linear time, for a base matrix whose parity part is dual-diagonal."""

import numpy as np

from dsp.arrays import Integer

_BATCH = 64


class Encoder:
    def __init__(self, base: Integer, lifting: int) -> None:
        self._lifting, self._layers = lifting, len(base)
        self._columns = columns = base.shape[1] - len(base)
        # Each column is stored twice in a row, so that any rotation of it is one contiguous read.
        starts = [
            2 * lifting * np.flatnonzero(row >= 0) + row[row >= 0] for row in base[:, :columns]
        ]
        # Layers with fewer terms than the longest read a last column of zeros.
        self._starts = np.full((max(map(len, starts)), len(base)), 2 * lifting * columns)
        for layer, terms in enumerate(starts):
            self._starts[: len(terms), layer] = terms
        self._first_parity_shifts = base[:-1, columns].tolist()

    def encode(self, bits: Integer) -> Integer:
        """The codewords that begin with `bits`, `[codewords, information_bits]`."""
        blocks = np.empty((len(bits), self._columns + self._layers, self._lifting), np.uint8)
        blocks[:, : self._columns] = bits.reshape(len(bits), self._columns, self._lifting)
        for first in range(0, len(bits), _BATCH):
            part = blocks[first : first + _BATCH]
            part[:, self._columns :] = self._parity(part[:, : self._columns]).swapaxes(0, 1)
        return blocks.reshape(len(bits), blocks.shape[1] * self._lifting)

    def _parity(self, message: Integer) -> Integer:
        """`[layers, codewords, lifting]` from `message`, `[codewords, columns, lifting]`."""
        words, columns, lifting = message.shape
        twice = np.zeros((words, columns + 1, 2, lifting), np.uint8)
        twice[:, :columns] = message[:, :, None]
        shape = (2 * lifting * columns + 1, words, lifting)
        windows = np.ndarray(shape, np.uint8, twice, strides=(1, twice.strides[0], 1))
        checks = np.bitwise_xor.reduce(windows[self._starts])

        # In the sum of all layers the dual diagonal cancels, and the first parity block is left.
        parity = np.empty_like(checks)
        parity[0] = np.bitwise_xor.reduce(checks)
        first_twice = np.concatenate([parity[0], parity[0]], axis=1)
        for layer, shift in enumerate(self._first_parity_shifts):
            if shift >= 0:
                checks[layer] ^= first_twice[:, shift : shift + lifting]
            np.bitwise_xor(checks[layer], parity[layer] if layer else 0, out=parity[layer + 1])
        return parity
