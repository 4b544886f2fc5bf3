"""Following and predicting an oscillator's phase."""

import math

_JUMP_RAD = 0.3
_JUMP_SIGMAS = 5
AMBIGUOUS_RAD = 0.7
"""A phase that is less sure than this may be out by a whole turn."""
WALK = math.radians(1) ** 2
"""In rad^2 a second: the drift that is left on a shared reference."""
_WANDER_RANGE = ((2 * math.pi * 0.003) ** 2, (2 * math.pi * 50) ** 2)
_ADAPTATION = 0.25


def wrap(phase_rad: float) -> float:
    """The same angle within half a turn of zero."""
    return math.remainder(phase_rad, 2 * math.pi)


class Wander:
    """The strength of a rate's random walk, learned from a Kalman filter's innovations.

    They have the same sign if the filter is too slow, and alternate if it is too quick. So one
    filter suits both a shared reference and a cheap crystal.
    """

    def __init__(self, start_hz: float) -> None:
        self.strength = (2 * math.pi * start_hz) ** 2
        """In (rad/s)^2 a second. `start_hz` is in Hz per root second."""
        self.innovation_power = 1.0
        self._last = 0.0

    def adapt(self, innovation: float) -> None:
        """Take an innovation over its expected spread, or 0 where there was none."""
        self.innovation_power += 0.1 * (innovation**2 - self.innovation_power)
        correlation = innovation * self._last / max(self.innovation_power, 1e-12)
        self.strength *= math.exp(_ADAPTATION * max(-3.0, min(3.0, correlation)))
        self.strength = max(_WANDER_RANGE[0], min(_WANDER_RANGE[1], self.strength))
        self._last = innovation


def is_jump(error_rad: float, spread_rad: float, wander: Wander) -> bool:
    """Whether a reading is too far from its prediction for drift and noise to explain."""
    usual = spread_rad * math.sqrt(max(1.0, wander.innovation_power))
    return abs(error_rad) > max(_JUMP_RAD, _JUMP_SIGMAS * usual)


class PhaseTracker:
    """A Kalman filter on phase and its rate, a random walk, from wrapped phase readings."""

    def __init__(
        self, time_s: float, phase_rad: float, rate_rad_s: float, rate_variance: float, *,
        phase_variance: float, wander_hz: float,
    ) -> None:  # fmt: skip
        self.rate_rad_s = rate_rad_s
        self.jumps = 0
        """How many readings were taken for a step in phase."""
        self._time_s, self._phase_rad = time_s, phase_rad
        self._pp, self._pr, self._rr = phase_variance, 0.0, rate_variance
        self._wander = Wander(wander_hz)

    def phase_at(self, time_s: float) -> float:
        return self._phase_rad + self.rate_rad_s * (time_s - self._time_s)

    def expect_wander(self, least_hz: float) -> None:
        """Be at least quick enough for this, without waiting for the readings to show it."""
        self._wander.strength = max(self._wander.strength, (2 * math.pi * least_hz) ** 2)

    def rate_exceeds(self, rate_rad_s: float) -> bool:
        """Whether the rate's magnitude exceeds this by more than three standard deviations."""
        return abs(self.rate_rad_s) > rate_rad_s + 3 * math.sqrt(self._rr)

    def update(self, time_s: float, phase_rad: float, variance: float) -> None:
        """Take a reading of the phase, later than the last."""
        step_s, predicted = time_s - self._time_s, self.phase_at(time_s)
        error = wrap(phase_rad - predicted)
        pp, pr, rr = self._covariance(step_s)
        spread = math.sqrt(pp + variance)
        jumped = is_jump(error, spread, self._wander)
        self._time_s = time_s
        if jumped or pp > AMBIGUOUS_RAD**2:
            # The turns since the last reading are unknown, so start the phase again. After a
            # jump the next reading says whether it was the rate that changed.
            self.jumps += jumped
            self._phase_rad = wrap(phase_rad)
            self._pp, self._pr = variance, 0.0
            self._rr = rr + (error / step_s / 4) ** 2 if jumped else rr
            self._wander.adapt(0.0)
            return
        phase_gain, rate_gain = pp / spread**2, pr / spread**2
        self._phase_rad = wrap(predicted + phase_gain * error)
        self.rate_rad_s += rate_gain * error
        self._pp, self._pr = pp * (1 - phase_gain), pr * (1 - phase_gain)
        self._rr = rr - rate_gain * pr
        self._wander.adapt(error / spread)

    def _covariance(self, step_s: float) -> tuple[float, float, float]:
        grown = self._wander.strength * step_s
        pp = self._pp + step_s * (2 * self._pr + WALK + step_s * (self._rr + grown / 3))
        return pp, self._pr + step_s * (self._rr + grown / 2), self._rr + grown
