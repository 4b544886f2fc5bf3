"""Max-log LLRs of 4-QAM in the paper's geometry at -4 dB, beside Sionna's exhaustive detector."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common.measure import Row, best_time_s
from benchmarks.common.sionna import alone, sionna_name
from dsp import fading, geometry, statistics
from dsp.arrays import Complex, Real
from dsp.detection import max_log_llrs
from dsp.modulation import qam
from dsp.units import from_db

_SNR = from_db(-4)
_APS, _ANTENNAS, _BLOCKS, _SYMBOLS = 16, 5, 1024, 16


def rows() -> Iterator[Row]:
    yield from _compare(users=4, wanted_ratio=20, peer_batches=(64, 256, 1024, 4096))
    yield from _compare(users=8, wanted_ratio=1000, peer_batches=(1, 4, 16))


def _compare(users: int, wanted_ratio: int, peer_batches: tuple[int, ...]) -> Iterator[Row]:
    gramian, matched = _sums(users)
    rate = _BLOCKS * _SYMBOLS / best_time_s(lambda: max_log_llrs(gramian, matched, _SNR, qam(4)))
    work, target = f"Max-log LLRs, K = {users}", f"{wanted_ratio:,} times Sionna"
    if (peer := sionna_name()) is None:
        yield alone(work, f"{rate:,.0f} vectors/s", target)
        return
    peer_rate, theirs = _sionna(gramian, matched, peer_batches)
    ratio = rate / peer_rate
    measured = f"{rate:,.0f} vectors/s; {peer} {peer_rate:,.0f}: {ratio:,.0f} times"
    yield Row(work, measured, target, ratio >= wanted_ratio)

    ours = max_log_llrs(gramian, matched, _SNR, qam(4)).swapaxes(1, 2).reshape(-1, users, 2)
    ours = ours[: len(theirs)]
    gap = float((np.abs(ours - theirs) / np.maximum(np.abs(ours), 1)).max())
    work = "Largest relative difference from Sionna's, in single precision"
    yield Row(work, f"{gap:.0e}", "under 1e-2", gap < 1e-2)


def _sums(users: int) -> tuple[Complex, Complex]:
    rng, aps_m = np.random.default_rng(0), geometry.ap_ring(_APS)
    users_m = geometry.drop_users(rng, (_BLOCKS, users))
    gains = geometry.access_gains(aps_m, users_m, geometry.mean_gain_db(aps_m))
    channels = fading.uncorrelated_channels(rng, gains, _ANTENNAS).reshape(_BLOCKS, -1, users)
    received = _SNR**0.5 * channels @ rng.choice(qam(4).points, (_BLOCKS, users, _SYMBOLS))
    received += fading.complex_normal(rng, received.shape)
    return statistics.gramian(channels), statistics.matched_filter(channels, received)


def _sionna(gramian: Complex, matched: Complex, batches: tuple[int, ...]) -> tuple[float, Real]:
    """Vectors a second at its best batch size, and its LLRs `[vectors, K, 2]` for the largest."""
    import torch
    from sionna.phy.mimo import MaximumLikelihoodDetector

    # Sionna gets the equivalent K x K link, untimed, which is far less work than 80 antennas.
    users = gramian.shape[-1]
    lower = np.linalg.cholesky(gramian)
    received = np.linalg.solve(lower, matched).swapaxes(1, 2).reshape(-1, users)
    channels = np.repeat(_SNR**0.5 * lower.conj().swapaxes(1, 2), _SYMBOLS, axis=0)
    noise = np.broadcast_to(np.eye(users), channels.shape)
    inputs = [torch.from_numpy(x.astype(np.complex64)) for x in (received, channels, noise)]
    detector = MaximumLikelihoodDetector("bit", "maxlog", users, "qam", 2, device="cpu")

    def run(vectors: int) -> Real:
        # Its 4-QAM sends a one as the negative level, and ours as the positive.
        return -detector(*(x[:vectors] for x in inputs)).numpy()

    return max(n / best_time_s(lambda n=n: run(n), 3) for n in batches), run(max(batches))
