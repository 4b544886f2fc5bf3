"""A precoder over a band: making it, applying it, and cancelling IQ images ahead of the radio."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import Complex, Real
from dsp.compiled import kernel
from dsp.precoding import zero_force, zero_forcing_precoder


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
) -> Precoder:
    """Zero-forcing for the combined uplink, or MMSE if the downlink has a relative `error`.

    A subcarrier that needs over `most` times the median power is turned down to that limit.
    """
    antennas, cpu_antennas, used = downlink.shape
    shapes, streams = (combiner.shape[1:], cpu_ratios.shape, ap_ratios.shape), len(combiner)
    if shapes != ((cpu_antennas,), (cpu_antennas, used), (antennas, used)):
        raise ValueError(f"a combiner and ratios of {shapes} do not fit {downlink.shape}")
    # The MMSE precoder is part of the zero-forcing one for a channel with a diagonal appended.
    uplinks = np.zeros((used, streams, antennas + streams * (error > 0)), np.complex128)
    power = _combined_uplinks(uplinks, *map(_plain, (combiner, cpu_ratios, downlink, ap_ratios)))
    if error > 0:
        uplinks[..., antennas:] = np.eye(streams) * (streams * error * power) ** 0.5
    precoder, powers = _subcarriers_last(zero_force(uplinks), antennas)
    cost = powers.sum(axis=0)
    if cost.max() > most * cost.min():
        kept = np.minimum(1, most * np.median(cost) / np.maximum(cost, 1e-30))
        precoder *= np.sqrt(kept)
        powers *= kept
    gains = powers.sum(axis=1) / used
    return Precoder(precoder, gains, power * float(gains.sum()))


def apply_precoder(precoder: Complex, grid: Complex, image: Complex | None = None) -> Complex:
    """Apply a precoder `[N, S, used]` to a grid `[S, symbols, used]`.

    `image` `[S, S]` is the link's leakage from the mirror subcarriers, which is subtracted first.
    """
    streams = len(grid)
    image = np.zeros((streams, streams), np.complex64) if image is None else image
    if precoder.shape[1:] != (streams, grid.shape[2]) or image.shape != (streams, streams):
        raise ValueError(f"a precoder {precoder.shape} does not fit a grid {grid.shape}")
    return _apply(_plain(precoder), _plain(grid), _plain(image))


def cancel_mixer_image(image: Complex, precoder: Complex, samples: Complex) -> None:
    """Subtract from `[N, samples]`, in place, the IQ image that the mixers will add.

    `image` `[S, S]` is that image as seen after the channel, which `precoder` `[N, S]` inverts.
    """
    inverse = zero_forcing_precoder(precoder.T.conj()).T
    samples -= (precoder @ image @ inverse).astype(np.complex64) @ samples.conj()


def _plain(array: Complex) -> Complex:
    return np.ascontiguousarray(array, np.complex64)


@kernel
def _combined_uplinks(
    out: Complex, combiner: Complex, cpu: Complex, downlink: Complex, ap: Complex
) -> float:
    """Fill `out`, and return the mean power of an entry before the combiner."""
    power = 0.0
    for k in range(len(out)):
        for s in range(len(combiner)):
            for n in range(len(downlink)):
                total = np.complex64(0)
                for m in range(len(cpu)):
                    total += combiner[s, m] * cpu[m, k] * downlink[n, m, k]
                out[k, s, n] = total * ap[n, k]
        for n in range(len(downlink)):
            for m in range(len(cpu)):
                entry = cpu[m, k] * downlink[n, m, k] * ap[n, k]
                power += entry.real * entry.real + entry.imag * entry.imag
    return power / downlink.size


@kernel
def _subcarriers_last(precoders: Complex, antennas: int) -> tuple[Complex, Real]:
    used, _, streams = precoders.shape
    out, powers = np.empty((antennas, streams, used), np.complex64), np.zeros((streams, used))
    for k in range(used):
        for n in range(antennas):
            for s in range(streams):
                value = precoders[k, n, s]
                out[n, s, k] = value
                powers[s, k] += value.real * value.real + value.imag * value.imag
    return out, powers


@kernel
def _apply(precoder: Complex, grid: Complex, image: Complex) -> Complex:
    streams, symbols, used = grid.shape
    out = np.zeros((len(precoder), symbols, used), np.complex64)
    mirrors, row = np.empty((streams, used), np.complex64), np.empty(used, np.complex64)
    for symbol in range(symbols):
        for s in range(streams):
            backwards = grid[s, symbol, ::-1]
            for k in range(used):
                mirrors[s, k] = backwards[k].conjugate()
        for s in range(streams):
            for k in range(used):
                row[k] = grid[s, symbol, k]
            for other in range(streams):
                share = image[s, other]
                for k in range(used):
                    row[k] -= share * mirrors[other, k]
            for n in range(len(precoder)):
                for k in range(used):
                    out[n, symbol, k] += precoder[n, s, k] * row[k]
    return out
