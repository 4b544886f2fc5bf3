import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from dsp.tracking import PhaseTracker, wrap

STEP_S, NOISE_RAD = 0.015, 0.01


def prediction_errors(phases, rng, rate_rad_s):
    tracker = PhaseTracker(0, phases[0], rate_rad_s, 100, phase_variance=NOISE_RAD**2, wander_hz=1)
    errors = []
    for n, phase in enumerate(phases[1:], 1):
        errors.append(wrap(phase - tracker.phase_at(n * STEP_S)))
        tracker.update(n * STEP_S, wrap(phase + rng.normal(0, NOISE_RAD)), NOISE_RAD**2)
    return np.array(errors), tracker


@pytest.mark.parametrize("wander_hz", [0.1, 1, 5])
def test_it_predicts_nearly_as_well_as_a_filter_that_knows_the_oscillator(wander_hz):
    rng, fine_s, strength = np.random.default_rng(1), STEP_S / 16, (2 * np.pi * wander_hz) ** 2
    rates = 3e4 + np.cumsum(rng.normal(0, np.sqrt(strength * fine_s), 16 * 4000))
    errors, tracker = prediction_errors(np.cumsum(rates * fine_s)[::16], rng, 3e4 + 5)

    step = np.array([[1, STEP_S], [0, 1]])
    noise = strength * np.array([[STEP_S**3 / 3, STEP_S**2 / 2], [STEP_S**2 / 2, STEP_S]])
    best = solve_discrete_are(step.T, np.array([[1.0], [0]]), noise, NOISE_RAD**2)[0, 0]
    assert 0.9 < errors[200:].std() / np.sqrt(best) < 1.2
    assert tracker.jumps == 0


def test_a_step_is_counted_and_followed_at_once():
    phases = 200 * STEP_S * np.arange(200) + (np.arange(200) >= 100) * np.pi / 2
    errors, tracker = prediction_errors(phases, np.random.default_rng(2), 200)
    assert tracker.jumps == 1
    assert abs(errors[100:]).max() < 0.1
