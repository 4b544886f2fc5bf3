"""The paper's scheme in plain batched NumPy. It shares no code with airsum."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class PlainModel:
    """4-QAM with the LMMSE estimator and detector. `stacked` never forms one AP's statistics."""

    aps: int = 16
    users: int = 8
    antennas: int = 5
    streams: int = 4
    symbols: int = 16
    snr_db: float = -4
    p_max_dbm: float = 30
    stacked: bool = False

    def run(self, rng: np.random.Generator, blocks: int) -> dict[str, np.ndarray]:
        """Each block's error rates, and its error and signal energies."""
        users, snr, eye = self.users, 10 ** (self.snr_db / 10), np.eye(self.users)
        # P_max / (noise E[W^H W]), with noise at -109 dBm and 40 m to the CPU.
        budget = 10 ** ((self.p_max_dbm + 109 - 30.5 - 36.7 * np.log10(40)) / 10)
        budget *= self.antennas - self.streams

        def normal(*shape: int) -> np.ndarray:
            return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) * 0.5**0.5

        def through_air(exact, mean, variance, ap_energy, entries):
            factor = budget * np.ceil(entries / self.streams) / ap_energy.max(axis=1)[:, None, None]
            noisy = exact + normal(*exact.shape) / np.sqrt(factor)
            return mean + variance / (variance + 1 / factor) * (noisy - mean)

        def ser(gramian, matched):
            guess = np.linalg.solve(snr * gramian + eye, matched)
            return np.mean((guess.real * sent.real < 0) | (guess.imag * sent.imag < 0), axis=(1, 2))

        def energy(values):
            return (values.real**2 + values.imag**2).sum(axis=(1, 2))

        ring = 40 * np.exp(2j * np.pi * np.arange(self.aps) / self.aps)
        places = rng.uniform(-100, 100, (blocks, 1, users, 2)) @ [1, 1j]
        distance = np.hypot(abs(places - ring[:, None]), 5)
        beta = 10 ** ((99.1 - 30.5 - 36.7 * np.log10(distance)) / 10)
        channels = np.sqrt(beta)[:, :, None] * normal(blocks, self.aps, self.antennas, users)
        if self.stacked:
            channels = channels.reshape(blocks, 1, -1, users)
        points = np.exp(0.5j * np.pi * (np.arange(4) + 0.5))
        sent = points[rng.integers(4, size=(blocks, users, self.symbols))]
        received = np.sqrt(snr) * channels @ sent[:, None]
        received += normal(*received.shape)
        adjoint = channels.conj().swapaxes(2, 3)
        gramian, matched = (adjoint @ channels).sum(axis=1), (adjoint @ received).sum(axis=1)

        gain = self.antennas * beta
        variance = gain[..., None] * beta[..., None, :]
        upper = np.triu(np.ones((users, users)))
        total, total_variance = gain.sum(axis=1)[..., None], variance.sum(axis=1)
        spent = (variance * upper).sum(axis=(2, 3)) + (gain**2).sum(axis=2)
        gramian_hat = through_air(gramian, total * eye, total_variance, spent, upper.sum())
        gramian_hat = np.triu(gramian_hat) + np.triu(gramian_hat, 1).conj().swapaxes(1, 2)
        spent = self.symbols * (snr * (gain**2 + variance.sum(axis=3)) + gain).sum(axis=2)
        power = snr * (total**2 + total_variance.sum(axis=2, keepdims=True)) + total
        matched_hat = through_air(matched, 0, power, spent, users * self.symbols)
        return {
            "ser": ser(gramian_hat, matched_hat),
            "ser_wired": ser(gramian, matched),
            "gramian_error": energy(upper * (gramian_hat - gramian)),
            "gramian": energy(upper * gramian),
            "matched_filter_error": energy(matched_hat - matched),
            "matched_filter": energy(matched),
        }
