"""Max-log LLRs of 4-QAM in the paper's geometry at -4 dB, beside Sionna's soft detectors.

Ours are exact and unclipped. So are those of Sionna's exhaustive detector, which is too slow to use
for eight users. Its K-best, expectation propagation (EP) and LMMSE detectors are approximate, so
each row also gives the bit error rate of the signs, and the RMS difference from our LLRs once both
are clipped at 20, as K-best's always are. Results count as alike if the error rate is at most a
tenth higher and that difference is under 0.1. The last row is against the fastest such detector.

Times are processor times on one thread. Sionna gets its best batch size, and `torch.compile` if
that is faster, except on the exhaustive search of eight users. The work differs in two ways. Sionna
is given the equivalent K x K link, untimed, while ours starts from the two sums. Ours factorises a
channel once for the 16 vectors of its block, while Sionna takes a channel with each vector.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.common.measure import Row, best_time_s
from benchmarks.common.sionna import alone, compiled, sionna_name
from dsp import fading, geometry, statistics
from dsp.arrays import Complex, Integer, Real
from dsp.detection import max_log_llrs
from dsp.modulation import qam
from dsp.units import from_db

_SNR = from_db(-4)
_APS, _ANTENNAS, _BLOCKS, _SYMBOLS = 16, 5, 1024, 16
_VECTORS = _BLOCKS * _SYMBOLS
_BATCHES = (256, 1024, 4096)
_CLIP, _LIKE_ERRORS, _LIKE_RMS = 20.0, 1.1, 0.1


def rows() -> Iterator[Row]:
    yield from _compare(users=4, wanted_ratio=20)
    yield from _compare(users=8, wanted_ratio=1000)


def _compare(users: int, wanted_ratio: int) -> Iterator[Row]:
    gramian, matched, labels = _sums(users)

    def own_rate(clip: float = np.inf) -> float:
        return _VECTORS / best_time_s(
            lambda: max_log_llrs(gramian, matched, _SNR, qam(4), clip=clip)
        )

    ours = _by_vector(max_log_llrs(gramian, matched, _SNR, qam(4)))
    bits = _by_vector(qam(4).bits(labels))
    own_ber = np.mean((ours > 0) != bits)
    work, target = f"Max-log LLRs, K = {users}", f"{wanted_ratio:,} times Sionna"
    measured = f"{own_rate():,.0f} vectors/s, or {own_rate(_CLIP):,.0f} clipped; BER {own_ber:.2e}"
    if (peer := sionna_name()) is None:
        yield alone(work, measured, target)
        return
    yield Row(work, measured)

    from sionna.phy import mimo

    inputs, alike = _sionna_inputs(gramian, matched), {}
    exhaustive = mimo.MaximumLikelihoodDetector("bit", "maxlog", users, "qam", 2, device="cpu")
    if users > 4:
        peer_rate, theirs = _sionna(
            exhaustive, [x[:16] for x in inputs], (1, 4, 16), compiling=False
        )
    else:
        peer_rate, theirs = _sionna(exhaustive, inputs, _BATCHES)
    ratio = alike["exhaustive"] = own_rate() / peer_rate
    first = ours[: len(theirs)]
    gap = float((np.abs(first - theirs) / np.maximum(np.abs(first), 1)).max())
    measured = f"{peer_rate:,.0f}: {ratio:,.0f} times; largest relative difference {gap:.0e}"
    yield Row(f"{peer}, exhaustive", measured, target, ratio >= wanted_ratio and gap < 1e-2)

    detectors = {
        "EP, 2 iterations": mimo.EPDetector("bit", 2, l=2, device="cpu"),
        "LMMSE": mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", 2, device="cpu"),
    }
    if users > 4:  # For four users, 64 candidates make the search exhaustive.
        detectors["K-best, k = 64"] = mimo.KBestDetector("bit", users, 64, "qam", 2, device="cpu")
    for name, detector in detectors.items():
        peer_rate, theirs = _sionna(detector, inputs, _BATCHES)
        ratio, ber = own_rate() / peer_rate, np.mean((theirs > 0) != bits)
        rms = np.sqrt(np.mean((theirs.clip(-_CLIP, _CLIP) - ours.clip(-_CLIP, _CLIP)) ** 2))
        if ber <= _LIKE_ERRORS * own_ber and rms < _LIKE_RMS:
            alike[name] = ratio
        measured = f"{peer_rate:,.0f}: {ratio:.1f} times; BER {ber:.2e}, RMS difference {rms:.1e}"
        yield Row(f"{peer}, {name}", measured)
    fastest = min(alike, key=alike.__getitem__)
    work = f"Beside Sionna's fastest with like results, K = {users}"
    yield Row(work, f"{alike[fastest]:.1f} times ({fastest})")


def _sums(users: int) -> tuple[Complex, Complex, Integer]:
    """The Gramians, the matched filters, and the labels that were sent."""
    rng, aps_m = np.random.default_rng(0), geometry.ap_ring(_APS)
    users_m = geometry.drop_users(rng, (_BLOCKS, users))
    gains = geometry.access_gains(aps_m, users_m, geometry.mean_gain_db(aps_m))
    channels = fading.uncorrelated_channels(rng, gains, _ANTENNAS).reshape(_BLOCKS, -1, users)
    labels = rng.integers(4, size=(_BLOCKS, users, _SYMBOLS))
    received = _SNR**0.5 * channels @ qam(4).points[labels]
    received += fading.complex_normal(rng, received.shape)
    return statistics.gramian(channels), statistics.matched_filter(channels, received), labels


def _by_vector(values: Real) -> Real:
    """`[vectors, K, 2]` from `[blocks, K, T, 2]`."""
    return values.swapaxes(1, 2).reshape(_VECTORS, -1, 2)


def _sionna_inputs(gramian: Complex, matched: Complex) -> list[Any]:
    """Each vector's samples, channel and noise covariance, on the equivalent K x K link."""
    import torch

    users = gramian.shape[-1]
    lower = np.linalg.cholesky(gramian)
    received = np.linalg.solve(lower, matched).swapaxes(1, 2).reshape(-1, users)
    channels = np.repeat(_SNR**0.5 * lower.conj().swapaxes(1, 2), _SYMBOLS, axis=0)
    noise = np.broadcast_to(np.eye(users), channels.shape)
    return [
        torch.from_numpy(x.astype(np.complex64, order="C")) for x in (received, channels, noise)
    ]


def _sionna(
    detector: Any, inputs: list[Any], batches: tuple[int, ...], compiling: bool = True
) -> tuple[float, Real]:
    """The most vectors a second, and the LLRs `[vectors, K, 2]` of all `inputs`."""

    def run(block: Any, vectors: int, start: int = 0) -> Real:
        # Its 4-QAM sends a one as the negative level, and ours as the positive.
        return -block(*(x[start : start + vectors] for x in inputs)).numpy()

    rate, batch = max((n / best_time_s(lambda n=n: run(detector, n), 2), n) for n in batches)
    faster = compiled(detector, lambda block: run(block, batch)) if compiling else None
    if faster is not None:
        rate = max(rate, batch / best_time_s(lambda: run(faster, batch), 3))
    starts = range(0, len(inputs[0]), batch)
    return rate, np.concatenate([run(detector, batch, start) for start in starts])
