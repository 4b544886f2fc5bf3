"""A precoder over a band: making it, applying it, and cancelling IQ images ahead of the radio."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel
from dsp.precoding import zero_force, zero_forcing_precoder
from dsp.simd import WIDTH, conj, full, load, power, reverse, store, total


class Precoder(NamedTuple):
    weights: Complex
    """`[N, S, used]`."""
    gains: Real
    """The mean power `[S]` that it spends on each stream."""
    sensitivity: float
    """How many times a relative error in the channel shows in the streams, in power."""


def band_precoder(
    combiner: Complex,
    cpu_ratios: Complex,
    downlink: Complex,
    ap_ratios: Complex,
    most: float,
    error: float = 0.0,
    trim: Complex | None = None,
) -> Precoder:
    """Zero-forcing for the combined uplink, or MMSE if the downlink has a relative `error`.

    A subcarrier that needs over `most` times the median power is turned down to that limit. The
    weights alone are then multiplied by `trim [used]`.
    """
    antennas, cpu_antennas, used = downlink.shape
    streams, trim = len(combiner), np.ones(used, np.complex64) if trim is None else trim
    shapes = combiner.shape[1:], cpu_ratios.shape, ap_ratios.shape, trim.shape
    if shapes != ((cpu_antennas,), (cpu_antennas, used), (antennas, used), (used,)):
        raise ValueError(f"a combiner, ratios and trim of {shapes} do not fit {downlink.shape}")
    weights, powers = np.empty((antennas, streams, used), np.complex64), np.empty((streams, used))
    chain = _plain(combiner), _plain(cpu_ratios), _plain(downlink), _plain(ap_ratios), _plain(trim)
    gains = np.empty(streams)
    mean_power, cheapest, dearest = _design(*chain, float(error), weights, powers, gains)
    if dearest > most * cheapest:
        cost = powers.sum(axis=0)
        kept = np.minimum(1, most * np.median(cost) / np.maximum(cost, 1e-30))
        weights *= np.sqrt(kept)
        gains = powers @ kept / used
    return Precoder(weights, gains, mean_power * sum(gains.tolist()))


def apply_precoders(
    precoders: Sequence[Complex], firsts: Sequence[int], grid: Complex, image: Complex | None = None
) -> Complex:
    """Apply precoders `[N, S, used]` to a grid `[S, symbols, used]`, each from its first symbol on.

    `image` `[S, S]` is the link's leakage from the mirror subcarriers, which is subtracted first.
    """
    (streams, symbols, used), grid = grid.shape, _plain(grid)
    image = np.zeros((streams, streams), np.complex64) if image is None else _plain(image)
    out = np.empty((len(precoders[0]), symbols, used), np.complex64)
    for precoder, first, end in zip(precoders, firsts, (*firsts[1:], symbols), strict=True):
        if precoder.shape != (len(out), streams, used) or image.shape != (streams, streams):
            raise ValueError(f"a precoder {precoder.shape} does not fit a grid {grid.shape}")
        _apply(_plain(precoder), grid, image, first, min(end, symbols), out)
    return out


def cancel_mixer_image(image: Complex, precoder: Complex, samples: Complex) -> None:
    """Subtract from `[N, samples]`, in place, the IQ image that the mixers will add.

    `image` `[S, S]` is that image as seen after the channel, which `precoder` `[N, S]` inverts.
    """
    if len(samples) != len(precoder):
        raise ValueError(f"a precoder {precoder.shape} does not fit samples {samples.shape}")
    inverse = zero_forcing_precoder(precoder.T.conj()).T
    _subtract_image(_plain(precoder.dot(image).dot(inverse)), samples)


def _plain(array: Complex) -> Complex:
    return np.ascontiguousarray(array, np.complex64)


@kernel
def _design(
    combiner: Complex,
    cpu: Complex,
    downlink: Complex,
    ap: Complex,
    trim: Complex,
    error: float,
    weights: Complex,
    powers: Real,
    gains: Real,
) -> tuple[float, float, float]:
    """Fill the `weights`, their `powers [S, used]`, and those powers' means.

    Returns the mean power of the uplink's entries, and the least and most cost of a subcarrier.
    """
    antennas, streams, used = weights.shape
    energy = full(0.0)
    for k in range(0, used, WIDTH):
        for n in range(antennas):
            for m in range(len(cpu)):
                energy += power(load(downlink, (n, m, k)) * load(cpu, (m, k)) * load(ap, (n, k)))
    mean_power = total(energy).real / downlink.size
    # The MMSE precoder is part of the zero-forcing one for a channel with a diagonal appended.
    rows = np.empty((streams, antennas + streams * (error > 0), WIDTH), np.complex128)
    lower = np.empty((streams, streams, WIDTH), np.complex128)
    for k in range(0, used, WIDTH):
        for s in range(streams):
            for n in range(antennas):
                entry = full(np.complex64(0))
                for m in range(len(cpu)):
                    entry += load(downlink, (n, m, k)) * load(cpu, (m, k)) * combiner[s, m]
                store(rows, (s, n), entry * load(ap, (n, k)))
            for n in range(antennas, rows.shape[1]):
                loading = math.sqrt(streams * error * mean_power) if n - antennas == s else 0.0
                store(rows, (s, n), full(loading))
        zero_force(rows, lower)
        for s in range(streams):
            energy = full(0.0)
            for n in range(antennas):
                store(weights, (n, s, k), load(rows, (s, n)) * load(trim, k))
                energy += power(load(rows, (s, n)))
            store(powers, (s, k), energy)
    cheapest, dearest = math.inf, 0.0
    for s in range(streams):
        gains[s] = 0.0
    for k in range(used):
        cost = 0.0
        for s in range(streams):
            cost += powers[s, k]
            gains[s] += powers[s, k] / used
        cheapest, dearest = min(cheapest, cost), max(dearest, cost)
    return mean_power, cheapest, dearest


@kernel
def _apply(
    precoder: Complex, grid: Complex, image: Complex, first: int, end: int, out: Complex
) -> None:
    streams, _, used = grid.shape
    mirrors, rows = (
        np.empty((streams, used), np.complex64),
        np.empty((streams, WIDTH), np.complex64),
    )
    for symbol in range(first, end):
        for s in range(streams):
            for k in range(0, used - WIDTH + 1, WIDTH):
                store(mirrors, (s, k), reverse(load(grid, (s, symbol, used - WIDTH - k))))
            for k in range(used - used % WIDTH, used):
                mirrors[s, k] = grid[s, symbol, used - 1 - k]
        for k in range(0, used, WIDTH):
            for s in range(streams):
                row = load(grid, (s, symbol, k))
                for other in range(streams):
                    row -= conj(load(mirrors, (other, k))) * image[s, other]
                store(rows, s, row)
            for n in range(len(out)):
                sent = full(np.complex64(0))
                for s in range(streams):
                    sent += load(rows, s) * load(precoder, (n, s, k))
                store(out, (n, symbol, k), sent)


@kernel
def _subtract_image(leakage: Complex, samples: Complex) -> None:
    antennas, count = samples.shape
    mirrors = np.empty((antennas, WIDTH), np.complex64)
    for start in range(0, count, WIDTH):
        for n in range(antennas):
            store(mirrors, n, conj(load(samples, (n, start))))
        for n in range(antennas):
            kept = load(samples, (n, start))
            for other in range(antennas):
                kept -= load(mirrors, other) * leakage[n, other]
            store(samples, (n, start), kept)
