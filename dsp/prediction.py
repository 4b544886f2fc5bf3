"""Wiener prediction of a moving channel from its past estimates. Time is counted in frames.

A channel is `[pairs, basis]`: each pair of antennas, on a basis of delays. All pairs and taps are
taken to share one Doppler spectrum, which is learned from the estimates themselves. Each tap has a
filter of its own, since a weak one must be averaged for longer than a strong one.
"""

import math

import numpy as np

from dsp.arrays import Complex, Real, mean_power
from dsp.compiled import kernel
from dsp.doppler import LONGEST_LAG, DopplerSpectrum

WINDOW = 24
"""How many estimates are kept."""
_LONGEST_GAP = LONGEST_LAG // 2  # A longer one counts as this, so that a still channel is kept.
_FINEST_NOISE = 1e-12  # of the strongest tap; rounding resolves no less
_WEAKEST_TAP = 0.2  # of the noise
_CLEAR_TAP, _TELLING_TAP = 30.0, 0.01  # over the noise, and of the strongest tap
_SURPRISING = 2.0  # an estimate's distance from its prediction, over the expected one
_STIRRING = 3.0  # the change over the window, against the noise, that counts as motion
_BUILDS_UP, _MOST_JITTER = 3.0, 3e-3
_STEP, _EAGER_STEPS = 0.7, 4
_FRAMES_MOVING, _FRAMES_STILL = 4, 12  # between two steps


class ChannelPredictor:
    """Its history is `[estimates, pairs, taps]`, the newest estimate and the weakest tap first."""

    def __init__(self, frame: int, channel: Complex, noise_variance: float) -> None:
        self._spectrum = DopplerSpectrum()
        self.doppler = 0.0
        """The RMS Doppler spread in cycles a frame, or 0 if no motion stands out from the noise."""
        self.restart(frame, channel, noise_variance)

    def restart(self, frame: int, channel: Complex, noise_variance: float) -> None:
        """Forget the estimates, but not the spectrum. The noise is that of one coefficient."""
        self._frame, self._ages = frame, np.zeros(1, int)
        self._history, self._taps = channel[None].astype(complex), np.eye(channel.shape[1]) + 0j
        self._noise, self._surprise = noise_variance, 1.0
        self._added = self._learned = 1
        self._find_taps()
        self._factorise()

    def __len__(self) -> int:
        return len(self._ages)

    def add(self, frame: int, channel: Complex, noise_variance: float) -> None:
        gap, self._frame = min(frame - self._frame, _LONGEST_GAP), frame
        self._added += 1
        self._noise += (noise_variance - self._noise) / min(self._added, WINDOW / 2)
        if gap > 1 or self._ages[-1] != WINDOW - 1 or len(self) < WINDOW:
            ages = np.append(0, self._ages[: WINDOW - 1] + gap)
            self._ages = ages[ages <= LONGEST_LAG]
            self._factorise()
        newest = channel @ self._taps
        self._history = np.concatenate([newest[None], self._history[: len(self) - 1]])

    def phase_evidence(self) -> tuple[Real, Real]:
        """What the newest estimate says of a phase that an oscillator may have added to each.

        Motion changes every pair and tap in its own way, and smoothly. So the phases that are most
        likely are those whose removal makes the newest estimate follow best from the others.
        Returns the curvature and slope of their log-likelihood, `slope x - x curvature x / 2`.
        """
        terms = np.empty_like(self._history)
        along, across = np.empty((2, len(self)))
        self._surprise = _innovation(self._history, self._whitener, terms, along, across)
        parts = terms.reshape(len(self), -1).view(float)
        # A phase that all estimates share cannot be seen.
        curvature = parts @ parts.T - along[:, None] * (along / (along.sum() + 1e-300))
        trust = 2 / max(1.0, self._surprise / _SURPRISING)
        return trust * curvature, -trust * across

    def remove_phases(self, phases_rad: Real) -> None:
        self._history *= np.exp(-1j * phases_rad)[:, None, None]

    def learn(self) -> None:
        """Refine the taps and the spectrum: at first, after a surprise, and now and then."""
        eager = self._added <= WINDOW / 2 or self._surprise > _SURPRISING
        due = 1 if eager else _FRAMES_MOVING if self.doppler else _FRAMES_STILL
        if len(self) < 2 or self._added - self._learned < due:
            return
        self._learned = self._added
        self._find_taps()
        self._invert()
        # Noise in the many weak taps is not quite white, and would pass for fast motion.
        least = min(
            max(_CLEAR_TAP * self._floor, _TELLING_TAP * self._powers[-1]), self._powers[-1]
        )
        clear = slice(np.searchsorted(self._powers, least), None)
        history, powers = np.ascontiguousarray(self._history[..., clear]), self._powers[clear]
        count, pairs, _ = history.shape
        for _ in range(_EAGER_STEPS if eager else 1):
            modes, inverse = self._modes, self._inverse[:, clear]
            whitened = modes.T @ history.reshape(count, -1).view(float)
            whitened = whitened.view(complex).reshape(count, pairs, -1)
            whitened *= (inverse * np.sqrt(powers))[:, None]
            solved = modes @ whitened.reshape(count, -1).view(float)
            expected = (modes * (pairs * inverse @ powers)) @ modes.T
            self._spectrum.refine(self._lags, solved @ solved.T, expected, _STEP)
            self._factorise()
        self.doppler = self._spread() if self._moves() else 0.0

    def predict(self, frame: int, later: tuple[float, ...]) -> tuple[Complex, Real]:
        """The channels at each time `frame + later`, and their errors relative to their power."""
        key = max(-LONGEST_LAG, min(frame - self._frame, _LONGEST_GAP)), later
        if key not in self._filters:
            self._filters[key] = self._filter(*key)
        weights, errors = self._filters[key]
        channels = np.zeros((len(later), *self._history.shape[1:]), complex)
        _apply(weights, self._history, self._taps, channels)
        return channels, errors

    def _moves(self) -> bool:
        change, first = 1 - self._spectrum.at(self._ages).mean(), 1 - self._spectrum.at(1)
        # Motion builds up from frame to frame, but the radios' jitter does not.
        builds_up = change > min(_BUILDS_UP * float(first), _MOST_JITTER)
        return bool(builds_up and change * self._powers[-1] > _STIRRING * self._floor)

    def _spread(self) -> float:
        """From the steps in the strongest tap, since the spectrum's bands would overstate it."""
        steps = mean_power(np.diff(self._history[..., -1], axis=0), (1,)) - 2 * self._floor
        step = max(float(np.mean(steps / np.diff(self._ages) ** 2)), _WEAKEST_TAP * self._floor)
        return math.asin(min(1.0, math.sqrt(step / self._powers[-1]) / 2)) / math.pi

    def _filter(self, frames: int, later: tuple[float, ...]) -> tuple[Real, Real]:
        """The weights `[horizons, estimates, taps]`, and their errors `[horizons]`."""
        shared = self._spectrum.ahead(later, frames + self._ages) @ self._modes
        gains = self._inverse * self._powers
        errors = 1 - shared**2 @ (gains @ self._powers) / self._powers.sum()
        return self._modes @ (shared[..., None] * gains), np.maximum(errors, 0)

    def _find_taps(self) -> None:
        """Turn to the combinations of the basis that are uncorrelated, and find their powers."""
        rows = self._history.reshape(-1, self._history.shape[-1])
        powers, turn = np.linalg.eigh(rows.conj().T @ rows / len(rows))
        self._history, self._taps = (rows @ turn).reshape(self._history.shape), self._taps @ turn
        self._floor = max(self._noise, _FINEST_NOISE * powers[-1], 1e-100)
        self._powers = np.maximum(powers - self._floor, _WEAKEST_TAP * self._floor)

    def _factorise(self) -> None:
        """Every tap's covariance over time has the same eigenvectors, so one split inverts all."""
        self._lags = np.abs(self._ages[:, None] - self._ages)
        self._values, self._modes = np.linalg.eigh(self._spectrum.at(self._lags))
        self._invert()

    def _invert(self) -> None:
        self._inverse = 1 / (np.maximum(self._values, 0)[:, None] * self._powers + self._floor)
        newest = (self._modes * self._modes[0]) @ self._inverse
        self._whitener = newest / np.sqrt(newest[0])
        self._filters: dict[tuple[int, tuple[float, ...]], tuple[Real, Real]] = {}


@kernel
def _innovation(
    history: Complex, whitener: Real, terms: Complex, along: Real, across: Real
) -> float:
    """Split the newest estimate's whitened error into one term for each estimate.

    `along` and `across` get each term's product with the whole error, in phase and in quadrature.
    Returns that error's mean power on the strongest tap.
    """
    count, pairs, taps = history.shape
    strongest = 0.0
    for age in range(count):
        along[age] = across[age] = 0.0
    for pair in range(pairs):
        for tap in range(taps):
            error = 0j
            for age in range(count):
                terms[age, pair, tap] = history[age, pair, tap] * whitener[age, tap]
                error += terms[age, pair, tap]
            for age in range(count):
                product = terms[age, pair, tap] * error.conjugate()
                along[age] += product.real
                across[age] += product.imag
        strongest += error.real * error.real + error.imag * error.imag
    return strongest / pairs


@kernel
def _apply(weights: Real, history: Complex, taps: Complex, out: Complex) -> None:
    """Filter each tap, and add it to `out` on the basis."""
    for horizon in range(len(out)):
        for pair in range(history.shape[1]):
            for tap in range(len(taps)):
                value = 0j
                for age in range(len(history)):
                    value += weights[horizon, age, tap] * history[age, pair, tap]
                for row in range(len(taps)):
                    out[horizon, pair, row] += value * taps[row, tap].conjugate()
