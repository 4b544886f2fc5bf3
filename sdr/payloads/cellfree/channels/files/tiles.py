"""Cutting an array into boxes."""

import itertools
import math
from collections.abc import Iterator, Sequence

from sdr.array_files.stored import Box


def boxes_of_range(sizes: Sequence[int], start: int, stop: int) -> Iterator[Box]:
    """Split a range of flattened indices into boxes (one slice for each axis), in order."""
    if not sizes:
        yield ()
        return
    inner = math.prod(sizes[1:])
    while start < stop:
        row, offset = divmod(start, inner)
        rows = 0 if offset else (stop - start) // inner
        end = start + rows * inner if rows else min(stop, (row + 1) * inner)
        for rest in boxes_of_range(sizes[1:], offset, inner if rows else end - row * inner):
            yield slice(row, row + max(rows, 1)), *rest
        start = end


def tiles(
    sizes: Sequence[int], unit: Sequence[int], orders: Sequence[Sequence[int]], most: int
) -> Iterator[Box]:
    """Cover an array with multiples of `unit` that have up to `most` entries, if `unit` has.

    Each of `orders` lists the axes from the slowest to the fastest. The tiles grow along the fast
    axes of each in turn, so that they can be both read and written in long runs.
    """
    tile = [min(pair) for pair in zip(sizes, unit, strict=True)]
    for order in itertools.cycle(orders):
        growing = [axis for axis in order if tile[axis] < sizes[axis]]
        if not growing or 2 * math.prod(tile) > most:
            break
        tile[growing[-1]] = min(2 * tile[growing[-1]], sizes[growing[-1]])
    cuts = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(sizes, tile, strict=True)
    ]
    return itertools.product(*cuts)
