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
from dsp.simd import WIDTH, conj, full, load, store, total
from dsp.wiener import TapCovariances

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
        self._whitener: Real | None = None
        """It is worked out when it is first needed after each factorisation."""
        self.restart(frame, channel, noise_variance)

    def restart(self, frame: int, channel: Complex, noise_variance: float) -> None:
        """Forget the estimates, but not the spectrum. The noise is that of one coefficient."""
        self._frame, self._ages, self._lags = frame, np.zeros(1, int), np.zeros((1, 1), int)
        self._history, self._taps = (
            channel[None].astype(complex),
            np.eye(channel.shape[1], dtype=complex),
        )
        self._noise, self._surprise = noise_variance, 1.0
        self._added = self._learned = 1
        self._find_taps()
        self._factorise()

    def __len__(self) -> int:
        return len(self._ages)

    def add(self, frame: int, channel: Complex, noise_variance: float) -> None:
        if channel.shape != self._history.shape[1:]:
            raise ValueError(f"a channel {channel.shape} is unlike the earlier ones")
        gap, self._frame = min(frame - self._frame, _LONGEST_GAP), frame
        self._added += 1
        self._noise += (noise_variance - self._noise) / min(self._added, WINDOW / 2)
        if gap > 1 or self._ages[-1] != WINDOW - 1 or len(self) < WINDOW:
            ages = [0] + [age + gap for age in self._ages[: WINDOW - 1].tolist()]
            self._ages = np.array([age for age in ages if age <= LONGEST_LAG])
            self._lags = np.abs(self._ages[:, None] - self._ages)
            self._factorise()
        history = np.empty((len(self), *self._history.shape[1:]), complex)
        _push(np.ascontiguousarray(channel, complex), self._taps, self._history, history)
        self._history = history

    def phase_evidence(self) -> tuple[Real, Real]:
        """What the newest estimate says of a phase that an oscillator may have added to each.

        Motion changes every pair and tap in its own way, and smoothly. So the phases that are most
        likely are those whose removal makes the newest estimate follow best from the others.
        Returns the curvature and slope of their log-likelihood, `slope x - x curvature x / 2`.
        """
        if self._whitener is None:
            self._whitener = np.zeros((len(self), 1, len(self._powers)))
            self._whitener[0] = 1
            self._covariances.solve(self._whitener)
            self._whitener /= np.sqrt(self._whitener[0])
        curvature, slope = np.empty((len(self), len(self))), np.empty(len(self))
        self._surprise = weigh_evidence(self._history, self._whitener, curvature, slope)
        return curvature, slope

    def remove_phases(self, phases_rad: Real) -> None:
        if len(phases_rad) != len(self):
            raise ValueError(f"{len(phases_rad)} phases do not fit {len(self)} estimates")
        _turn_back(self._history.reshape(len(self), -1), phases_rad)

    def learn(self) -> None:
        """Refine the taps and the spectrum: at first, after a surprise, and now and then."""
        eager = self._added <= WINDOW / 2 or self._surprise > _SURPRISING
        due = 1 if eager else _FRAMES_MOVING if self.doppler else _FRAMES_STILL
        if len(self) < 2 or self._added - self._learned < due:
            return
        self._learned = self._added
        self._find_taps()
        self._factorise()
        # Noise in the many weak taps is not quite white, and would pass for fast motion.
        strongest = float(self._powers[-1])
        least = min(max(_CLEAR_TAP * self._floor, _TELLING_TAP * strongest), strongest)
        clear = slice(self._powers.searchsorted(least), None)
        history, (count, pairs, _) = self._history[..., clear], self._history.shape
        # One solve gives both the whitened estimates and the inverse of their covariance.
        known = np.zeros((count, count + 2 * pairs, history.shape[2]))
        known[:, count::2], known[:, count + 1 :: 2] = history.real, history.imag
        known.reshape(-1, history.shape[2])[:: known.shape[1] + 1] = 1
        amplitudes = np.sqrt(self._powers[clear])
        for _ in range(_EAGER_STEPS if eager else 1):
            solved = known * amplitudes
            self._covariances.solve(solved)
            whitened = solved[:, count:].reshape(count, -1)
            expected = solved[:, :count] @ (pairs * amplitudes)
            self._spectrum.refine(self._lags, whitened @ whitened.T, expected, _STEP)
            self._factorise()
        self.doppler = self._spread() if self._moves() else 0.0

    def predict(self, frame: int, later: tuple[float, ...]) -> tuple[Complex, Real]:
        """The channels at each time `frame + later`, and their errors relative to their power."""
        key = max(-LONGEST_LAG, min(frame - self._frame, _LONGEST_GAP)), later
        if key not in self._filters:
            correlations = self._spectrum.ahead(later, key[0] + self._ages)
            self._filters[key] = self._covariances.filters(correlations)
        weights, errors = self._filters[key]
        channels = np.empty((len(later), *self._history.shape[1:]), complex)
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

    def _find_taps(self) -> None:
        """Turn to the combinations of the basis that are uncorrelated, and find their powers."""
        rows = self._history.reshape(-1, self._history.shape[-1])
        powers, turn = np.linalg.eigh(rows.conj().T @ rows / len(rows))
        self._history, self._taps = (rows @ turn).reshape(self._history.shape), self._taps @ turn
        self._floor = max(self._noise, _FINEST_NOISE * powers[-1], 1e-100)
        self._powers = np.maximum(powers - self._floor, _WEAKEST_TAP * self._floor)

    def _factorise(self) -> None:
        correlation = self._spectrum.at(self._lags)
        self._covariances = TapCovariances(correlation, self._powers, self._floor)
        self._whitener = None
        self._filters: dict[tuple[int, tuple[float, ...]], tuple[Real, Real]] = {}


@kernel
def _push(channel: Complex, taps: Complex, older: Complex, history: Complex) -> None:
    """Put a `channel` on the basis at the head of the `history`, before the `older` estimates."""
    for pair in range(len(channel)):
        for tap in range(0, len(taps), WIDTH):
            values = full(0j)
            for row in range(len(taps)):
                values += load(taps, (row, tap)) * channel[pair, row]
            store(history, (0, pair, tap), values)
            for age in range(1, len(history)):
                store(history, (age, pair, tap), load(older, (age - 1, pair, tap)))


@kernel
def weigh_evidence(history: Complex, whitener: Real, curvature: Real, slope: Real) -> float:
    """Split the newest estimate's whitened error into one term for each estimate, and compare them.

    Returns that error's mean power on the strongest tap.
    """
    count, pairs, taps = history.shape
    terms = np.empty((count + 1, pairs * taps), np.complex128)  # The last is the whole error.
    surprise = 0.0
    for pair in range(pairs):
        for tap in range(0, taps, WIDTH):
            error = full(0j)
            for age in range(count):
                term = load(history, (age, pair, tap)) * load(whitener, (age, 0, tap))
                store(terms, (age, pair * taps + tap), term)
                error += term
            store(terms, (count, pair * taps + tap), error)
        strongest = terms[count, pair * taps + taps - 1]
        surprise += (strongest.real**2 + strongest.imag**2) / pairs
    trust, along, whole = 2 / max(1.0, surprise / _SURPRISING), np.empty(count), 1e-300
    for age in range(count):
        products = full(0j)
        for n in range(0, pairs * taps, WIDTH):
            products += load(terms, (age, n)) * conj(load(terms, (count, n)))
        product = total(products)
        along[age], slope[age], whole = product.real, -trust * product.imag, whole + product.real
    parts = terms.view(np.float64)
    for age in range(count):
        for other in range(age + 1):
            alike = full(0.0)
            for n in range(0, parts.shape[1], WIDTH):
                alike += load(parts, (age, n)) * load(parts, (other, n))
            # A phase that all estimates share cannot be seen.
            seen = total(alike) - along[age] * (along[other] / whole)
            curvature[age, other] = curvature[other, age] = trust * seen
    return surprise


@kernel
def _turn_back(history: Complex, phases_rad: Real) -> None:
    for age in range(len(history)):
        turn = complex(math.cos(phases_rad[age]), -math.sin(phases_rad[age]))
        for n in range(0, history.shape[1], WIDTH):
            store(history, (age, n), load(history, (age, n)) * turn)


@kernel
def _apply(weights: Real, history: Complex, taps: Complex, out: Complex) -> None:
    """Filter each tap, and write the taps' sum to `out` on the basis."""
    filtered = np.empty(len(taps), np.complex128)
    for horizon in range(len(out)):
        for pair in range(history.shape[1]):
            for tap in range(0, len(taps), WIDTH):
                values = full(0j)
                for age in range(len(history)):
                    values += load(history, (age, pair, tap)) * load(weights, (age, horizon, tap))
                store(filtered, tap, values)
            for row in range(len(taps)):
                values = full(0j)
                for tap in range(0, len(taps), WIDTH):
                    values += load(filtered, tap) * conj(load(taps, (row, tap)))
                out[horizon, pair, row] = total(values)
