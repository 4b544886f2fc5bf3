"""Following an oscillator through a channel that may be moving."""

import math

import numpy as np

from dsp.arrays import Real
from dsp.compiled import kernel
from dsp.simd import WIDTH, full, load, store
from dsp.tracking import AMBIGUOUS_RAD, WALK, Wander, is_jump

_UNKNOWN = 10.0  # rad^2
_FINEST = 1e-9  # rad^2; finer readings would only lose precision in the filter
_RANK = 1e-9  # Evidence this much weaker than the newest reading's is rounding.
_ANCHOR = 4
_PHASE, _RATE, _READINGS = 0, 1, 2


class CarrierTracker:
    """A Kalman filter on an oscillator's phase and rate, and on the phase of each recent reading.

    In a moving channel no reading shows the phase by itself. The evidence is about several
    readings at once, so the filter goes on correcting the earlier ones.
    """

    def __init__(
        self, time_s: float, phase_rad: float, rate_rad_s: float, rate_variance: float, *,
        phase_variance: float, wander_hz: float,
    ) -> None:  # fmt: skip
        self.rate_rad_s = rate_rad_s
        self.jumps = 0
        """How many readings were taken for a step in phase."""
        self._time_s, self._phase_rad = time_s, phase_rad
        self._covariance = np.diag([phase_variance, rate_variance, 0.0])
        self._wander = Wander(wander_hz)

    @property
    def rate_error_rad_s(self) -> float:
        return math.sqrt(abs(self._rate_variance))

    @property
    def _rate_variance(self) -> float:
        return float(self._covariance[_RATE, _RATE])

    def phase_at(self, time_s: float) -> float:
        return self._phase_rad + self.rate_rad_s * (time_s - self._time_s)

    def is_ambiguous_at(self, time_s: float) -> bool:
        """Whether `phase_at(time_s)` may be out by a whole turn since the last reading."""
        return self._step_variance(time_s - self._time_s) > AMBIGUOUS_RAD**2

    def update(
        self, time_s: float, turned_rad: float, variance: float, motion: float,
        evidence: tuple[Real, Real],
    ) -> Real:  # fmt: skip
        """Take a reading, and return the phases that are still to be removed from the recent ones.

        The reading was `turned_rad` from its prediction, and has been turned back by that. The LOs
        add `variance` to its phase, and the channel's unforeseen `motion` adds that much again.
        `evidence` is from `ChannelPredictor.phase_evidence`.
        """
        curvature, slope = evidence
        step_s = time_s - self._time_s
        spread = math.sqrt(self._step_variance(step_s) + variance + motion)
        jumped = is_jump(turned_rad, spread, self._wander)
        ambiguous = self.is_ambiguous_at(time_s)
        lost = jumped or ambiguous
        self._phase_rad, self._time_s = self.phase_at(time_s), time_s
        prior = self._advanced(step_s, variance, len(slope))
        if ambiguous:  # Whole turns may be missing, so this reading says nothing about the rate.
            new, rest = [_PHASE, _READINGS], [_RATE, *range(_READINGS + 1, len(prior))]
            prior[np.ix_(new, rest)] = prior[np.ix_(rest, new)] = 0
        if lost:
            # The turns since the last reading are unknown, so the phase starts again. After a
            # jump the next reading says whether it was the rate that changed.
            self.jumps += jumped
            prior[np.ix_([_PHASE, _READINGS], [_PHASE, _READINGS])] += _UNKNOWN
            prior[_RATE, _RATE] += jumped * (turned_rad / step_s / 4) ** 2
            self._phase_rad, turned_rad = self._phase_rad + turned_rad, 0.0
        self._covariance, steps = prior, np.zeros(len(prior))
        before = self._rate_variance
        correct(prior, curvature, slope + curvature[0] * turned_rad, steps)
        learned = before - self._rate_variance
        self._wander.adapt(0.0 if lost or learned <= 0 else steps.item(_RATE) / math.sqrt(learned))
        phases_rad = self._take(steps)
        phases_rad[0] -= turned_rad
        return phases_rad

    def update_rate(self, rate_rad_s: float, variance: float) -> Real:
        """Take a direct reading of the rate. Returns the same as `update`."""
        cross = self._covariance[_RATE]
        gain = cross / (cross[_RATE] + variance)
        self._covariance = self._covariance - np.outer(gain, cross)
        return self._take(gain * (rate_rad_s - self.rate_rad_s))

    def restart_readings(self, time_s: float, variance: float) -> None:
        """Go on from one reading of a new channel, which says nothing about the oscillator."""
        self._covariance = self._advanced(time_s - self._time_s, variance, 1)
        self._phase_rad, self._time_s = self.phase_at(time_s), time_s

    def _take(self, steps: Real) -> Real:
        self._phase_rad = math.remainder(self._phase_rad + steps.item(_PHASE), 2 * math.pi)
        self.rate_rad_s += steps.item(_RATE)
        return steps[_READINGS:]

    def _step_variance(self, step_s: float) -> float:
        rate_variance = self._rate_variance + self._wander.strength * step_s / 3
        return step_s * (WALK + step_s * abs(rate_variance))

    def _advanced(self, step_s: float, variance: float, readings: int) -> Real:
        """The covariance one step later, with a new reading and no more than `readings` in all."""
        covariance = np.empty((_READINGS + readings,) * 2)
        _advance(self._covariance, step_s, self._wander.strength * step_s, covariance)
        covariance[_READINGS, _READINGS] += variance
        return covariance


@kernel
def _advance(before: Real, step_s: float, grown: float, out: Real) -> None:
    """`grown` is the variance that the rate gains in the step."""
    half = np.empty((len(before), len(out)))
    _move(before, step_s, half)
    _move(half, step_s, out)
    for row in (_PHASE, _READINGS):
        out[row, _RATE] += step_s * grown / 2
        out[_RATE, row] += step_s * grown / 2
        for column in (_PHASE, _READINGS):
            out[row, column] += step_s * (WALK + step_s * grown / 3)
    out[_RATE, _RATE] += grown


@kernel
def _move(states: Real, step_s: float, out: Real) -> None:
    """Take each column of `states` one step on, into a row of `out`."""
    for column in range(len(out)):
        # Only differences of phase can be known. They count from a reading a few frames back,
        # since the CPU has by now trimmed out whatever was wrong before that.
        anchor = states[min(_READINGS + _ANCHOR, len(states) - 1), column]
        out[column, _RATE] = rate = states[_RATE, column]
        out[column, _PHASE] = states[_PHASE, column] + step_s * rate - anchor
        out[column, _READINGS] = out[column, _PHASE]
        for state in range(_READINGS + 1, out.shape[1]):
            out[column, state] = states[state - 1, column] - anchor


@kernel
def correct(covariance: Real, curvature: Real, slope: Real, steps: Real) -> None:
    """The Kalman update in place, and its `steps`. The other arguments are used up.

    Gaussian elimination splits the evidence into independent readings, which are taken in turn.
    """
    count, states = len(slope), len(steps)
    scale, least = 1 / max(1.0, _FINEST * curvature[0, 0]), _RANK * curvature[0, 0]
    cross = np.empty(states)
    for k in range(count):
        pivot = curvature[k, k]
        if pivot <= least:
            continue
        error, variance = slope[k] / pivot, 1 / (scale * pivot)
        for at in range(0, states, WIDTH):
            total = full(0.0)
            for i in range(k, count):
                total += load(covariance, (_READINGS + i, at)) * curvature[k, i]
            store(cross, at, total * (1 / pivot))
        for i in range(k, count):
            share = curvature[k, i] / pivot
            error -= share * steps[_READINGS + i]
            variance += share * cross[_READINGS + i]
            if i > k:
                slope[i] -= share * slope[k]
                for at in range(i - i % WIDTH, count, WIDTH):
                    row = load(curvature, (i, at)) - load(curvature, (k, at)) * share
                    store(curvature, (i, at), row)
        for at in range(0, states, WIDTH):
            gain = load(cross, at) * (1 / variance)
            store(steps, at, load(steps, at) + gain * error)
            for state in range(states):
                store(covariance, (state, at), load(covariance, (state, at)) - gain * cross[state])
