"""Wiener prediction of a moving channel from its past estimates. Time is counted in frames.

A channel is `[pairs, basis]`: each pair of antennas, on a basis of delays. All pairs and taps are
taken to share one Doppler spectrum, which is learned from the estimates themselves. Each tap has a
filter of its own, since a weak one must be averaged for longer than a strong one.
"""

import math

import numpy as np

from dsp.arrays import Complex, Integer, Real, mean_power
from dsp.doppler import LONGEST_LAG, DopplerSpectrum

WINDOW = 24
"""How many estimates are kept."""
_FINEST_NOISE = 1e-12  # of the strongest tap; rounding resolves no less
_WEAKEST_TAP = 0.2  # of the noise
_SURPRISING = 2.0
_STIRRING = 3.0  # the change over the window, against the noise, that counts as motion
_BUILDS_UP, _MOST_JITTER = 3.0, 3e-3
_EAGER_STEPS, _STEP, _REST = 4, 0.7, 4


class ChannelPredictor:
    """Estimates are kept newest first."""

    def __init__(self, frame: int, channel: Complex, noise_variance: float) -> None:
        self._spectrum = DopplerSpectrum()
        self.doppler = 0.0
        """The RMS Doppler spread in cycles a frame, or 0 if no motion stands out from the noise."""
        self.restart(frame, channel, noise_variance)

    def restart(self, frame: int, channel: Complex, noise_variance: float) -> None:
        """Forget the estimates, but not the spectrum. The noise is that of one coefficient."""
        self._frame, self._ages = frame, np.zeros(1, int)
        self._history = channel[None].astype(complex)
        self._noise, self._added, self._surprise = noise_variance, 1, 1.0
        self._find_taps()
        self._factorise()

    def __len__(self) -> int:
        return len(self._ages)

    def add(self, frame: int, channel: Complex, noise_variance: float) -> None:
        before = self._ages
        ages = np.append(0, before[: WINDOW - 1] + frame - self._frame)
        self._frame, self._ages = frame, ages[ages <= LONGEST_LAG]
        self._history = np.concatenate([channel[None], self._history[: len(self._ages) - 1]])
        self._added += 1
        self._noise += (noise_variance - self._noise) / min(self._added, WINDOW / 2)
        if not np.array_equal(before, self._ages):
            self._factorise()

    def phase_evidence(self) -> tuple[Real, Real]:
        """What the newest estimate says of a phase that an oscillator may have added to each.

        Motion changes every pair and tap in its own way, and smoothly. So the phases that are most
        likely are those whose removal makes the newest estimate follow best from the others.
        Returns the curvature and slope of their log-likelihood, `slope x - x curvature x / 2`.
        """
        terms = ((self._history @ self._taps) * self._whitener).reshape(len(self), -1)
        products = terms @ terms.conj().T
        sums = products.sum(axis=1)
        total = sums.real.sum() + 1e-300
        # A phase that all estimates share cannot be seen.
        curvature = products.real - np.outer(sums.real, sums.real / total)
        innovation = terms.sum(axis=0).reshape(self._history.shape[1:])[:, -1]
        self._surprise = float(np.vdot(innovation, innovation).real) / len(innovation)
        trust = 2 / max(1.0, self._surprise / _SURPRISING)
        return trust * curvature, -trust * sums.imag

    def remove_phases(self, phases_rad: Real) -> None:
        self._history *= np.exp(-1j * phases_rad)[:, None, None]

    def learn(self) -> None:
        """Refine the taps and the spectrum: at once after a surprise, and else now and then."""
        eager = self._added <= WINDOW / 2 or self._surprise > _SURPRISING
        if len(self) < 2 or not (eager or self._added % _REST == 0):
            return
        self._find_taps()
        scaled = (self._history @ self._taps).reshape(len(self), -1)
        pairs = self._history.shape[1]
        for _ in range(_EAGER_STEPS if eager else 1):
            self._factorise()
            modes, weights = self._modes, self._inverse * self._powers
            whitened = (modes.T @ scaled).reshape(len(self), pairs, -1)
            whitened *= (self._inverse * np.sqrt(self._powers))[:, None]
            solved = (modes @ whitened.reshape(len(self), -1)).view(float)
            expected = (modes * (pairs * weights.sum(axis=1))) @ modes.T
            self._spectrum.refine(self._lags, solved @ solved.T, expected, _STEP)
        self._factorise()
        strongest = scaled.reshape(self._history.shape)[..., -1]
        self.doppler = self._spread(strongest) if self._moves() else 0.0

    def predict(self, frame: int, later: tuple[float, ...]) -> tuple[Complex, Real]:
        """The channels at each time `frame + later`, and their errors relative to their power."""
        key = frame - self._frame, later
        if key not in self._filters:
            self._filters[key] = self._filter(np.add(*key))
        weights, errors = self._filters[key]
        by_tap = (self._history @ self._taps).transpose(2, 0, 1)
        return (weights @ by_tap).transpose(1, 2, 0) @ self._taps.conj().T, errors

    def _moves(self) -> bool:
        changes = 1 - self._spectrum.correlation(np.append(self._ages, 1))
        change = changes[:-1].mean()
        # Motion builds up from frame to frame, but the radios' jitter does not.
        builds_up = change > min(_BUILDS_UP * changes[-1], _MOST_JITTER)
        return bool(builds_up and change * self._powers[-1] > _STIRRING * self._floor)

    def _spread(self, tap: Complex) -> float:
        """From the steps in a tap `[estimates, pairs]`. The spectrum's bands would overstate it."""
        steps = mean_power(np.diff(tap, axis=0), (1,)) - 2 * self._floor
        step = max(float(np.mean(steps / np.diff(self._ages) ** 2)), _WEAKEST_TAP * self._floor)
        return math.asin(min(1.0, math.sqrt(step / self._powers[-1]) / 2)) / math.pi

    def _filter(self, horizons: Real) -> tuple[Real, Real]:
        """The weights `[taps, horizons, estimates]`, and their errors `[horizons]`."""
        shared = self._spectrum.correlation(horizons[:, None] + self._ages) @ self._modes
        gains = self._inverse * self._powers
        errors = 1 - shared**2 @ (gains @ self._powers) / self._powers.sum()
        return (shared * gains.T[:, None]) @ self._modes.T, np.maximum(errors, 0)

    def _find_taps(self) -> None:
        """The uncorrelated combinations of the basis, weakest first, and their powers."""
        rows = self._history.reshape(-1, self._history.shape[-1])
        powers, self._taps = np.linalg.eigh(rows.conj().T @ rows / len(rows))
        self._floor = max(self._noise, _FINEST_NOISE * powers[-1], 1e-100)
        self._powers = np.maximum(powers - self._floor, _WEAKEST_TAP * self._floor)

    def _factorise(self) -> None:
        """Every tap's covariance over time has the same eigenvectors, so one split inverts all."""
        self._lags: Integer = np.abs(self._ages[:, None] - self._ages)
        values, self._modes = np.linalg.eigh(self._spectrum.correlation(self._lags))
        self._inverse = 1 / (np.maximum(values, 0)[:, None] * self._powers + self._floor)
        newest = (self._modes * self._modes[0]) @ self._inverse
        self._whitener = (newest / np.sqrt(newest[0]))[:, None]
        self._filters: dict[tuple[int, tuple[float, ...]], tuple[Real, Real]] = {}
