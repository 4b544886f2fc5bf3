"""Layered belief propagation, with the checks of one layer across the vector lanes.

Vectorising within a codeword lets each codeword stop at its own iteration, and keeps all state in
the L1 cache. Each column of beliefs is stored twice in a row, so that any rotation of it is one
contiguous read. A column stays in the rotation of the layer that last wrote it.

Checks use the approximate-min* rule: the least reliable bit gets its full sum-product message,
and the others share the one that combines every input.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Integer, Real
from dsp.compiled import kernel

# The largest lifting size, 81, rounded up to whole vectors. A constant lets the loops be unrolled.
_LANES = 96
_COLUMN = 2 * _LANES
_CERTAIN = 1000.0
_BATCH = 64

# ln(1 + exp(-x)) is close to max(0, _KNEE - _SLOPE x).
_KNEE, _SLOPE = np.float32(0.625), np.float32(0.25)
_ZERO = np.float32(0)


class LayeredDecoder:
    def __init__(self, base: Integer, lifting: int) -> None:
        layers, columns = np.nonzero(base >= 0)
        shifts = base[layers, columns]
        # Between iterations, each column rests in the rotation of its last layer.
        resting = np.array([column[column >= 0][-1] for column in base.T])
        rotation, reads = resting.copy(), []
        for column, shift in zip(columns, shifts, strict=True):
            reads.append((shift - rotation[column]) % lifting)
            rotation[column] = shift
        origins = columns * _COLUMN
        # Unsigned, so that the kernel needs no test for negative indices, which stops vectorising.
        self._graph = [
            np.array(table, np.uint32)
            for table in (
                np.searchsorted(layers, np.arange(len(base) + 1)),
                origins + reads,
                origins,
                origins + (shifts - resting[columns]) % lifting,
                resting,
                -resting % lifting,
            )
        ]
        self._lifting: Any = np.uint32(lifting)
        self._information_bits = (base.shape[1] - len(base)) * lifting

    def decode(self, llrs: Real, max_iterations: int) -> tuple[Integer, NDArray[np.bool_]]:
        """The information bits, and whether each codeword's checks came to hold."""
        held = np.empty(len(llrs), np.bool_)
        bits = np.empty((len(llrs), self._information_bits), np.uint8)
        clipped = np.empty((_BATCH, llrs.shape[1]), np.float32)
        for first in range(0, len(llrs), _BATCH):
            part = llrs[first : first + _BATCH]
            ready = np.clip(part, -_CERTAIN, _CERTAIN, out=clipped[: len(part)])
            if np.isnan(ready).any():
                raise ValueError("llrs hold NaN; use 0 for a bit of which nothing is known")
            _decode(ready, bits[first:], held[first:], max_iterations, self._lifting, *self._graph)
        return bits, held


@kernel
def _combine(a: np.float32, b: np.float32) -> np.float32:
    """The reliability of the sum of two bits of reliabilities `a` and `b`."""
    gain, loss = _KNEE - _SLOPE * (a + b), _KNEE - _SLOPE * abs(a - b)
    return (a if a < b else b) + (gain if gain > 0 else _ZERO) - (loss if loss > 0 else _ZERO)


@kernel
def _decode(
    llrs: Real,
    bits: Integer,
    held: NDArray[np.bool_],
    max_iterations: int,
    lifting: int,
    layer_starts: Integer,
    reads: Integer,
    writes: Integer,
    resting_reads: Integer,
    rotations: Integer,
    rotations_back: Integer,
) -> None:
    edges, layers = len(reads), len(layer_starts) - 1
    # Beliefs are ln P(0)/P(1), for which the sign of a check is the product of its inputs' signs.
    beliefs = np.zeros(len(rotations) * _COLUMN, np.float32)
    messages = np.empty(edges * _LANES, np.float32)
    least, others = np.empty(_LANES, np.float32), np.empty(_LANES, np.float32)
    every, sign = np.empty(_LANES, np.float32), np.empty(_LANES, np.float32)

    for word in range(len(llrs)):
        for column in range(len(rotations)):
            origin, source = np.uint32(column * _COLUMN), np.uint32(column * lifting)
            for z in range(lifting):
                every[z] = -llrs[word, source + z]
            for z in range(rotations[column]):
                beliefs[origin + np.uint32(lifting - rotations[column]) + z] = every[z]
            for z in range(np.uint32(lifting - rotations[column])):
                beliefs[origin + z] = every[rotations[column] + z]
            for z in range(lifting):
                beliefs[origin + lifting + z] = beliefs[origin + z]
        for i in range(len(messages)):
            messages[i] = 0

        for iteration in range(max_iterations + 1):
            unsatisfied = 0
            for layer in range(layers):
                for z in range(_LANES):
                    sign[z] = 1
                for edge in range(layer_starts[layer], layer_starts[layer + 1]):
                    read = resting_reads[edge]
                    for z in range(_LANES):
                        sign[z] = -sign[z] if beliefs[read + z] < 0 else sign[z]
                for z in range(lifting):
                    unsatisfied += sign[z] < 0
                if unsatisfied:
                    break
            held[word] = not unsatisfied
            if held[word] or iteration == max_iterations:
                break

            for layer in range(layers):
                for z in range(_LANES):
                    least[z], others[z], sign[z] = _CERTAIN, _CERTAIN, 1
                for edge in range(layer_starts[layer], layer_starts[layer + 1]):
                    read, slot = reads[edge], np.uint32(edge * _LANES)
                    for z in range(_LANES):
                        incoming = beliefs[read + z] - messages[slot + z]
                        messages[slot + z] = incoming
                        size, low = abs(incoming), least[z]
                        others[z] = _combine(others[z], size if size > low else low)
                        least[z] = size if size < low else low
                        sign[z] = -sign[z] if incoming < 0 else sign[z]
                for z in range(_LANES):
                    every[z] = sign[z] * _combine(others[z], least[z])
                    others[z] *= sign[z]
                for edge in range(layer_starts[layer], layer_starts[layer + 1]):
                    write, slot = writes[edge], np.uint32(edge * _LANES)
                    for z in range(_LANES):
                        incoming, full, shared = messages[slot + z], others[z], every[z]
                        outgoing = full if abs(incoming) == least[z] else shared
                        outgoing = -outgoing if incoming < 0 else outgoing
                        messages[slot + z] = outgoing
                        sign[z] = incoming + outgoing
                    for z in range(_LANES):
                        beliefs[write + z] = sign[z]
                    for z in range(_LANES):
                        beliefs[write + lifting + z] = sign[z]

        for column in range(len(rotations) - layers):
            read = np.uint32(column * _COLUMN + rotations_back[column])
            target = np.uint32(column * lifting)
            for z in range(lifting):
                bits[word, target + z] = beliefs[read + z] < 0
