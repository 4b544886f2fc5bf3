"""A channel of known statistics, and a follower made as a node's lock makes it."""

import cmath

import numpy as np

from dsp.carrier import CarrierTracker
from dsp.fading import complex_normal
from dsp.prediction import ChannelPredictor

PAIRS, FRAME_S, LO_RAD = 8, 0.01, 0.006
TAP_POWERS = np.array([1, 1e-2, 1e-4, 0])


class Channel:
    """`shifts(rng, shape)` draws the rays' Doppler shifts, in cycles a frame."""

    def __init__(self, seed, shifts, moving=1.0, noise=1e-4):
        self.rng, self.noise = np.random.default_rng(seed), noise
        shape = (PAIRS, len(TAP_POWERS), 64)
        self._shifts = shifts(self.rng, shape)
        self._rays = complex_normal(self.rng, shape) * (moving / shape[2]) ** 0.5
        self._still = complex_normal(self.rng, shape[:2]) * (1 - moving) ** 0.5
        # The predictor must find the taps for itself.
        self._mix = np.linalg.qr(complex_normal(self.rng, (shape[1], shape[1])))[0]

    def at(self, frame):
        taps = self._still + (self._rays * np.exp(2j * np.pi * self._shifts * frame)).sum(axis=-1)
        return (taps * TAP_POWERS**0.5) @ self._mix

    def estimate(self, frame, phase_rad=0.0):
        truth = self.at(frame)
        noise = self.noise**0.5 * complex_normal(self.rng, truth.shape)
        return truth * np.exp(1j * phase_rad) + noise


def clarke(most):
    return lambda rng, shape: most * np.cos(rng.uniform(0, 2 * np.pi, shape))


class Follower:
    def __init__(self, channel, phase_rad, rate_rad_s, wander_hz=1):
        self.channel = channel
        self.predictor = ChannelPredictor(0, channel.estimate(0), channel.noise)
        self.carrier = CarrierTracker(
            0, phase_rad, rate_rad_s, 100, phase_variance=LO_RAD**2, wander_hz=wander_hz
        )

    def hear(self, frame, phase_rad):
        channel, predictor, time_s = self.channel, self.predictor, frame * FRAME_S
        left_rad = phase_rad + channel.rng.normal(0, LO_RAD) - self.carrier.phase_at(time_s)
        heard = channel.estimate(frame, left_rad)
        (expected,), (unforeseen,) = predictor.predict(frame, (0.0,))
        turned = cmath.phase(np.vdot(expected, heard))
        predictor.add(frame, heard * np.exp(-1j * turned), channel.noise)
        reading = time_s, turned, LO_RAD**2, unforeseen / 2
        predictor.remove_phases(self.carrier.update(*reading, predictor.phase_evidence()))
        predictor.learn()
