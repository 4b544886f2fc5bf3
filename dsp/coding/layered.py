"""Layered belief propagation in 16-bit integers, with the checks of a layer across vector lanes.

Vectorising within a codeword lets each codeword stop at its own iteration, and keeps all state in
the L1 cache. Each column of beliefs is stored periodically, so that any rotation of it is one
contiguous read, and lanes beyond the lifting size repeat the first checks. A column stays in the
rotation of the layer that last wrote it.

Checks use the approximate-min* rule: the least reliable bit gets its full sum-product message,
and the others share the one that combines every input.

LLRs and messages are limited so that their sum always fits in 16 bits. A belief therefore never
saturates, which is what gives narrower decoders an error floor.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Integer, Real
from dsp.compiled import kernel
from dsp.simd.int16 import LANES, Vector, any_negative, full, load, store, where_less

# A scale is the number of integer steps in an LLR of 1. Each codeword has its own power of two.
_USUAL_SCALE, _LEAST_SCALE, _MOST_SCALE = 32.0, 2.0**-6, 2.0**100
_FINE_STEPS = 64

# ln(1 + exp(-x)) is close to max(0, _KNEE - x) / 4.
_KNEE = 2.5
# With none, messages would exactly cancel LLRs that are all of one size, such as infinite ones.
_LEAST_KNEE_STEPS = 16
_BATCH = 64


class LayeredDecoder:
    def __init__(self, base: Integer, lifting: int) -> None:
        layers, columns = np.nonzero(base >= 0)
        shifts = base[layers, columns]
        # Between iterations, each column rests in the rotation of its last layer.
        resting = np.array([column[column >= 0][-1] for column in base.T]) % lifting
        rotation, reads = resting.copy(), []
        for column, shift in zip(columns, shifts, strict=True):
            reads.append((shift - rotation[column]) % lifting)
            rotation[column] = shift
        width = lifting + -lifting % LANES
        # A column takes two widths, and filling it spills up to one more on either side.
        origins = width * (4 * np.arange(base.shape[1]) + 1)
        tables = (
            np.searchsorted(layers, np.arange(len(base) + 1)),
            origins[columns] + reads,
            origins[columns],
            origins[columns] + (shifts - resting[columns]) % lifting,
            origins,
            resting,
        )
        limit = np.iinfo(np.int16).max // (int(np.bincount(columns).max()) + 1)
        # Unsigned, so that the kernel needs no test for negative indices.
        self._graph: Any = (int(lifting), int(width), limit, *(t.astype(np.uint32) for t in tables))
        self._information_bits = (base.shape[1] - len(base)) * lifting

    def decode(self, llrs: Real, max_iterations: int) -> tuple[Integer, NDArray[np.bool_]]:
        """The information bits, and whether each codeword's checks came to hold."""
        held = np.empty(len(llrs), np.bool_)
        bits = np.empty((len(llrs), self._information_bits), np.uint8)
        for first in range(0, len(llrs), _BATCH):
            with np.errstate(over="ignore"):  # An LLR that becomes infinite is still certain.
                part = np.require(llrs[first : first + _BATCH], np.float32, ["C", "A", "W", "E"])
            if not _decode(part, bits[first:], held[first:], max_iterations, *self._graph):
                raise ValueError("llrs hold NaN; use 0 for a bit of which nothing is known")
        return bits, held


@kernel
def _coarse(llrs: Real, scale: float) -> float:
    """How many of `llrs` come to fewer than `_FINE_STEPS` at this `scale`."""
    bound, count = np.float32(_FINE_STEPS / scale), np.float32(0)
    for bit in range(len(llrs)):
        count += np.float32(1) if abs(llrs[bit]) < bound else np.float32(0)
    return float(count)


@kernel
def _quantize(llrs: Real, checks: int, limit: int, steps: Integer) -> float:
    """Fill `steps` with one codeword's ln P(0)/P(1). It returns the scale, or 0 for any NaN.

    The code fills in any weak bits that number under half its `checks`, so the scale falls while
    so few are coarse. It cannot fill in more bits than it has checks, so the scale rises while
    that many would still be coarse.
    """
    scale = _USUAL_SCALE
    while scale > _LEAST_SCALE and 2 * _coarse(llrs, scale) < checks:
        scale /= 2
    while _USUAL_SCALE <= scale < _MOST_SCALE and _coarse(llrs, 2 * scale) > checks:
        scale *= 2
    factor, most, invalid = np.float32(scale), np.float32(limit), False
    for bit in range(len(llrs)):
        llr = llrs[bit]
        invalid |= llr != llr
        size = abs(llr) * factor + np.float32(0.5)
        # The weakest LLR still takes one step, so that it keeps its sign.
        size = max(size if size < most else most, np.float32(1))
        steps[bit] = np.int32(-size if llr > 0 else size if llr < 0 else np.float32(0))
    return 0.0 if invalid else scale


@kernel
def _combine(a: Vector, b: Vector, knee: Vector) -> Vector:
    """The reliability of the sum of two bits of reliabilities `a` and `b`."""
    low, high = where_less(a, b, a, b), where_less(a, b, b, a)
    loss = where_less(high, knee + low, knee + low - high, full(0))
    return low - (where_less(loss, low + low, loss, low + low) >> full(2))


@kernel
def _decode(
    llrs: Real,
    bits: Integer,
    held: NDArray[np.bool_],
    max_iterations: int,
    lifting: int,
    width: int,
    limit: int,
    layer_starts: Integer,
    reads: Integer,
    writes: Integer,
    resting_reads: Integer,
    origins: Integer,
    rotations: Integer,
) -> bool:
    """Fill `bits` and `held`. It returns False if it meets a NaN."""
    layers, columns, zero = len(layer_starts) - 1, len(origins), full(0)
    sizes = 4 * width * columns, width * len(reads), 3 * width
    memory = np.empty(sizes[0] + sizes[1] + sizes[2] + LANES, np.int16)
    # Vectors are faster when they do not straddle cache lines.
    beliefs = memory[LANES - np.intp(memory.ctypes.data) // 2 % LANES :]
    messages = beliefs[sizes[0] :]
    summary = messages[sizes[1] :]
    steps = np.empty(llrs.shape[1] + LANES, np.int16)

    for word in range(len(llrs)):
        scale = _quantize(llrs[word], layers * lifting, limit, steps)
        if not scale:
            return False
        knee = full(int(min(max(_KNEE * scale, _LEAST_KNEE_STEPS), limit / 4)))
        for column in range(columns):
            for start in range(-np.intp(rotations[column]), lifting + width, lifting):
                for z in range(0, width, LANES):
                    store(beliefs, origins[column] + start + z, load(steps, column * lifting + z))
        for slot in range(0, sizes[1], LANES):
            store(messages, slot, zero)

        for iteration in range(max_iterations + 1):
            failed = False
            for layer in range(layers):
                for z in range(0, width, LANES):
                    sign = zero
                    for edge in range(layer_starts[layer], layer_starts[layer + 1]):
                        sign = sign ^ load(beliefs, resting_reads[edge] + z)
                    failed |= any_negative(sign)
                if failed:
                    break
            held[word] = not failed
            if not failed or iteration == max_iterations:
                break

            for layer in range(layers):
                first, last = layer_starts[layer], layer_starts[layer + 1]
                for z in range(0, width, LANES):
                    least, others, sign = full(limit), full(limit), zero
                    for edge in range(first, last):
                        slot = edge * width + z
                        incoming = load(beliefs, reads[edge] + z) - load(messages, slot)
                        store(messages, slot, incoming)
                        size = where_less(incoming, zero, zero - incoming, incoming)
                        others = _combine(others, where_less(size, least, least, size), knee)
                        least, sign = where_less(size, least, size, least), sign ^ incoming
                    store(summary, z, least)
                    store(summary, width + z, where_less(sign, zero, zero - others, others))
                    every = _combine(others, least, knee)
                    store(summary, 2 * width + z, where_less(sign, zero, zero - every, every))
                # Writing turns the columns, so it waits until the whole layer has been read.
                for z in range(0, width, LANES):
                    least, others = load(summary, z), load(summary, width + z)
                    every = load(summary, 2 * width + z)
                    for edge in range(first, last):
                        slot, write = edge * width + z, writes[edge] + z
                        incoming = load(messages, slot)
                        size = where_less(incoming, zero, zero - incoming, incoming)
                        outgoing = where_less(least, size, every, others)
                        outgoing = where_less(incoming, zero, zero - outgoing, outgoing)
                        store(messages, slot, outgoing)
                        store(beliefs, write, incoming + outgoing)
                        store(beliefs, write + lifting, incoming + outgoing)

        for column in range(columns - layers):
            read = origins[column] + lifting - rotations[column]
            for z in range(0, width, LANES):
                store(steps, column * lifting + z, load(beliefs, read + z))
        for bit in range(bits.shape[1]):
            bits[word, bit] = steps[bit] < 0
    return True
