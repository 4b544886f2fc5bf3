"""A digital fronthaul: the APs take turns, and send quantised values without bit errors.

An AP sends `R = Q^H H` and `Q^H y`, where `Q` is an orthonormal basis of its users' channels. These
are its samples and channels, rotated. They are also its statistics, as `T = R^H R` and
`t = R^H Q^H y`. The basis decides how much is lost when only a few rows can be sent.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr, logsumexp

from dsp.arrays import Complex, Real, power
from dsp.baselines.local import local_estimates, local_filters
from dsp.baselines.quantizer import WORTH_SENDING, channel_error, quantize
from dsp.baselines.scheduler import schedule
from dsp.modulation import Constellation
from dsp.statistics import Sums, gramian, matched_filter


def digital_sums(
    rng: np.random.Generator,
    channels: Complex,
    received: Complex,
    snr: float,
    capacities: Real,
    constellation: Constellation,
) -> Sums:
    """The CPU's sums, for channels `[B, L, N, K]` and received samples `[B, L, N, T]`.

    `capacities` `[L]` are the bits that each AP could send if it had all of a block's air time.
    Each block takes the bases for which the LMMSE detector expects the fewest errors.
    """
    blocks, symbols = len(channels), received.shape[-1]
    channels, capacities = channels * snr**0.5, capacities.repeat(min(channels.shape[2:]))
    decay = float(abs(constellation.points.real).min()) ** 2
    log_errors, gramians, outputs = [], [], []
    for basis in bases(channels):
        rows, samples = (
            matched_filter(basis, part).reshape(blocks, len(capacities), -1)
            for part in (channels, received)
        )
        rows, samples = send_rows(rng, rows, samples, schedule(rows, capacities, symbols, decay))
        sinr = local_estimates(rows, samples[..., :0], 1.0).sinr
        log_errors.append(logsumexp(log_ndtr(-np.sqrt(2 * decay * sinr)), axis=-1))
        gramians.append(gramian(rows) / snr)
        outputs.append(matched_filter(rows, samples) / snr**0.5)
    best = np.argmin(log_errors, axis=0), np.arange(blocks)
    return Sums(np.array(gramians)[best], np.array(outputs)[best])


def bases(channels: Complex) -> Iterator[Complex]:
    """Three choices of `Q`, `[B, L, N, min(N, K)]`, for channels in units of the noise."""
    sinr = local_estimates(channels, channels[..., :0], 1.0).sinr
    total = sinr.sum(axis=1, keepdims=True)
    reliance = sinr / np.where(total > 0, total, 1)  # of each user on each AP
    # The strongest user stays in the first row, which alone needs many bits for its range.
    yield _orthonormal(channels, power(channels).sum(axis=-2))
    # Against noise, the first row gathers all of the user who most relies on this AP.
    yield _orthonormal(channels, reliance)
    # Against interference, the first row is that user's local MMSE estimate.
    yield _orthonormal(local_filters(channels, 1.0), reliance)


def _orthonormal(columns: Complex, priority: Real) -> Complex:
    order = np.argsort(-priority, axis=-1)[..., None, : min(columns.shape[-2:])]
    return np.linalg.qr(np.take_along_axis(columns, order, -1))[0]


def send_rows(
    rng: np.random.Generator, rows: Complex, samples: Complex, noise: Real
) -> tuple[Complex, Complex]:
    """Quantise `rows` `[..., K]` and `samples` `[..., T]`, with the sample noises `[...]`.

    The CPU divides each row by the root of all its noise: the AP's, the quantiser's, and what the
    channel's error lets through. A detector can then take the result as exact, with unit noise.
    """
    rows_out, samples_out = np.zeros_like(rows), np.zeros_like(samples)
    sent = np.isfinite(noise)
    rows, samples, noise = rows[sent], samples[sent], noise[sent][:, None]
    powers = power(rows)
    error = channel_error(powers.sum(axis=-1, keepdims=True), noise, samples.shape[-1])
    # An entry is shrunk by its LMMSE factor, and one that is not sent is taken as zero.
    is_sent = powers > WORTH_SENDING * error
    shrink = is_sent * (1 - error / np.where(is_sent, powers, np.inf))
    rows = shrink * quantize(rng, rows, error / np.where(is_sent, shrink, 1))
    missed = np.where(is_sent, error, powers).sum(axis=-1, keepdims=True)
    scale = (1 + noise + missed) ** -0.5
    rows_out[sent], samples_out[sent] = scale * rows, scale * quantize(rng, samples, noise)
    return rows_out, samples_out
