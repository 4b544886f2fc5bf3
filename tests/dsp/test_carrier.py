"""Following an oscillator, through a channel that stands still and through one that moves."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from dsp.carrier import CarrierTracker, correct
from dsp.tracking import wrap
from tests.dsp.moving_channel import FRAME_S, LO_RAD, Channel, Follower, clarke

RATE_RAD_S = 3e4


def oscillator(seed, wander_hz, frames):
    fine_s = FRAME_S / 16
    steps = np.random.default_rng(seed).normal(0, 2 * np.pi * wander_hz * fine_s**0.5, 16 * frames)
    phases = np.cumsum((RATE_RAD_S + np.cumsum(steps)) * fine_s)[::16]
    return phases - phases[0]


def step_errors(channel, phases):
    """How wrongly each step of the phase was foreseen, and the tracker."""
    follower, errors = Follower(channel, 0, RATE_RAD_S + 5), []
    for frame in range(1, len(phases)):
        foreseen = follower.carrier.rate_rad_s * FRAME_S
        errors.append(wrap(phases[frame] - phases[frame - 1] - foreseen))
        follower.hear(frame, phases[frame])
    return np.array(errors), follower.carrier


@pytest.mark.parametrize("wander_hz", [0.2, 1, 5])
def test_in_a_still_room_it_is_nearly_the_filter_that_knows_the_oscillator(wander_hz):
    errors, carrier = step_errors(Channel(1, clarke(0)), oscillator(1, wander_hz, 700))
    step = np.array([[1, FRAME_S], [0, 1]])
    noise = np.array([[FRAME_S**3 / 3, FRAME_S**2 / 2], [FRAME_S**2 / 2, FRAME_S]])
    noise *= (2 * np.pi * wander_hz) ** 2
    predicted = solve_discrete_are(step.T, np.array([[1.0], [0]]), noise, LO_RAD**2)
    rate_variance = predicted[1, 1] - noise[1, 1]
    best = np.sqrt(rate_variance * FRAME_S**2 + noise[0, 0])
    assert 0.85 < errors[200:].std() / best < 1.25
    assert carrier.jumps == 0


@pytest.mark.parametrize("seed", range(3))
def test_the_channels_own_turning_is_not_taken_for_the_oscillators(seed):
    channel, frames = Channel(seed, clarke(0.06)), 300
    errors, carrier = step_errors(channel, oscillator(seed, 0.3, frames))
    # This is what a tracker that follows the common phase would add to each step.
    turns = [np.angle(np.vdot(channel.at(n), channel.at(n + 1))) for n in range(frames)]
    assert np.mean(errors[50:] ** 2) < np.mean(np.square(turns)) / 20
    assert carrier.jumps == 0


@pytest.mark.parametrize("most", [0, 0.03])
def test_a_step_is_counted_and_followed_at_once(most):
    phases = RATE_RAD_S * FRAME_S * np.arange(120) + (np.arange(120) >= 60) * np.pi / 2
    follower = Follower(Channel(2, clarke(most)), 0, RATE_RAD_S)
    left = []
    for frame in range(1, 120):
        follower.hear(frame, phases[frame])
        left.append(wrap(phases[frame] - follower.carrier.phase_at(frame * FRAME_S)))
    assert follower.carrier.jumps == 1
    assert np.ptp(left[55:65]) < 0.1


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_the_update_is_that_of_the_information_form(rank):
    rng = np.random.default_rng(rank)
    root, rows = rng.normal(size=(8, 8)), rng.normal(size=(rank, 6))
    covariance, curvature, slope = root @ root.T, rows.T @ rows, rng.normal(size=rank) @ rows
    wanted = np.linalg.inv(np.linalg.inv(covariance) + np.pad(curvature, (2, 0)))
    wanted_steps, steps = wanted[:, 2:] @ slope, np.zeros(8)
    correct(covariance, curvature, slope, steps)
    np.testing.assert_allclose(covariance, wanted, atol=1e-8)
    np.testing.assert_allclose(steps, wanted_steps, atol=1e-8)


def test_a_long_silence_makes_the_phase_ambiguous():
    tracker = CarrierTracker(0, 0, 0, 1e-4, phase_variance=1e-4, wander_hz=1)
    assert [tracker.is_ambiguous_at(time_s) for time_s in (0.1, 1)] == [False, True]


@pytest.mark.parametrize("seed", range(3))
def test_readings_that_may_hide_whole_turns_leave_the_rate_to_the_direct_ones(seed):
    rng, channel, rough_rad_s = np.random.default_rng(seed), Channel(seed, clarke(0)), 40 / FRAME_S
    direct = rng.normal(RATE_RAD_S, rough_rad_s, 25)
    follower = Follower(channel, 0, direct[0])
    follower.carrier = carrier = CarrierTracker(
        0, 0, direct[0], rough_rad_s**2, phase_variance=LO_RAD**2, wander_hz=0.01
    )
    for frame in range(1, len(direct)):
        follower.hear(frame, RATE_RAD_S * FRAME_S * frame)
        follower.predictor.remove_phases(carrier.update_rate(direct[frame], rough_rad_s**2))
    assert carrier.rate_error_rad_s == pytest.approx(rough_rad_s / len(direct) ** 0.5, rel=1e-3)
    assert carrier.rate_rad_s == pytest.approx(direct.mean(), abs=1e-3 * rough_rad_s)
