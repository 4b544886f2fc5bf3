"""Mapping between lanes `[lanes, S, uses]` and an OFDM grid `[S, symbols, used]`.

A lane is one subcarrier in `uses` consecutive symbols. A round is one lane on every subcarrier.
"""

import numpy as np

from dsp.arrays import Complex
from dsp.compiled import kernel
from dsp.simd import WIDTH, gather, load, scatter, store


def lanes_to_grid(lanes: Complex, weights: Complex, grid: Complex, first: int) -> None:
    """Write whole rounds from symbol `first` on, times `weights [S, used]`."""
    rounds, spare = divmod(len(lanes), grid.shape[2])
    if spare or lanes.shape[1] != len(grid):
        raise ValueError(f"lanes {lanes.shape} do not fill rounds of a grid {grid.shape}")
    _check(grid, weights, first + rounds * lanes.shape[2])
    _to_grid(np.ascontiguousarray(lanes, np.complex64), weights, grid, first)


def grid_to_lanes(grid: Complex, weights: Complex, first: int, rounds: int, uses: int) -> Complex:
    _check(grid, weights, first + rounds * uses)
    lanes = np.empty((rounds * grid.shape[2], len(grid), uses), np.complex64)
    grid, weights = (np.ascontiguousarray(each, np.complex64) for each in (grid, weights))
    _to_lanes(grid, weights, lanes, first)
    return lanes


def _check(grid: Complex, weights: Complex, symbols: int) -> None:
    if grid.shape[1] < symbols or weights.shape != grid.shape[::2]:
        raise ValueError(f"a grid {grid.shape} does not take {symbols} symbols of {weights.shape}")


@kernel
def _to_grid(lanes: Complex, weights: Complex, grid: Complex, first: int) -> None:
    used, uses = grid.shape[2], lanes.shape[2]
    for turn in range(len(lanes) // used):
        for k in range(0, used, WIDTH):
            for s in range(len(grid)):
                weight = load(weights, (s, k))
                for use in range(uses):
                    values = gather(lanes, (turn * used + k, s, use))
                    store(grid, (s, first + turn * uses + use, k), values * weight)


@kernel
def _to_lanes(grid: Complex, weights: Complex, lanes: Complex, first: int) -> None:
    used, uses = grid.shape[2], lanes.shape[2]
    for turn in range(len(lanes) // used):
        part = lanes[turn * used : (turn + 1) * used]
        for k in range(0, used, WIDTH):
            for s in range(len(grid)):
                weight = load(weights, (s, k))
                for use in range(uses):
                    values = load(grid, (s, first + turn * uses + use, k))
                    scatter(part, (k, s, use), values * weight)
