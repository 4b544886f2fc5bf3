"""The learned predictor, against the Wiener filter that is told the channel's statistics."""

import numpy as np
import pytest
from scipy.special import j0

from dsp.fading import complex_normal
from dsp.prediction import WINDOW, ChannelPredictor, weigh_evidence
from dsp.units import to_db
from tests.dsp.moving_channel import PAIRS, TAP_POWERS, Channel, clarke

AHEAD = 1.6


def bell(spread):
    return lambda rng, shape: rng.normal(0, spread, shape)


def follow(channel, frames):
    """The error of each prediction, the error that was foreseen, and the predictor."""
    predictor, errors = ChannelPredictor(0, channel.estimate(0), channel.noise), []
    for frame in frames:
        predictor.add(frame, channel.estimate(frame), channel.noise)
        predictor.phase_evidence()
        predictor.learn()
        (predicted,), (foreseen,) = predictor.predict(frame, (AHEAD,))
        error = np.sum(abs(predicted - channel.at(frame + AHEAD)) ** 2)
        errors.append((error / PAIRS / TAP_POWERS.sum(), foreseen))
    return *np.transpose(errors), predictor


def wiener_error(correlation, noise):
    ages = np.arange(WINDOW)
    among, ahead = correlation(ages[:, None] - ages), correlation(ages + AHEAD)
    left = [
        power - power**2 * ahead @ np.linalg.solve(power * among + noise * np.eye(WINDOW), ahead)
        for power in TAP_POWERS
    ]
    return sum(left) / TAP_POWERS.sum()


SPECTRA = {
    "slow": (clarke(0.007), 1, lambda lag: j0(2 * np.pi * 0.007 * lag)),
    "brisk": (clarke(0.03), 1, lambda lag: j0(2 * np.pi * 0.03 * lag)),
    "fast": (clarke(0.12), 1, lambda lag: j0(2 * np.pi * 0.12 * lag)),
    "a tenth": (clarke(0.12), 0.1, lambda lag: 0.9 + 0.1 * j0(2 * np.pi * 0.12 * lag)),
    "bell": (bell(0.03), 1, lambda lag: np.exp(-2 * (np.pi * 0.03 * lag) ** 2)),
}


@pytest.mark.parametrize("noise", [1e-3, 1e-5])
@pytest.mark.parametrize("name", SPECTRA)
def test_it_learns_any_spectrum_and_knows_its_own_error(name, noise):
    shifts, moving, correlation = SPECTRA[name]
    errors, foreseen, _ = follow(Channel(1, shifts, moving, noise), range(1, 150))
    error_db = to_db(errors[WINDOW:].mean())
    # A few rays are easier to foresee than their ensemble, so it may also do a little better.
    assert error_db == pytest.approx(to_db(wiener_error(correlation, noise)), abs=2.5)
    assert to_db(foreseen[WINDOW:].mean()) == pytest.approx(error_db, abs=4)


@pytest.mark.parametrize("most", [0.004, 0.03, 0.12])
def test_it_reports_the_rms_doppler_spread(most):
    found = [follow(Channel(seed, clarke(most)), range(1, 40))[2].doppler for seed in range(5)]
    assert np.median(found) == pytest.approx(most / 2**0.5, rel=0.25)


@pytest.mark.parametrize("noise", [1e-1, 1e-3, 1e-9])
def test_a_still_channel_is_averaged_and_not_taken_to_move(noise):
    channel = Channel(2, clarke(0), noise=noise)
    errors, _, predictor = follow(channel, range(1, 80))
    assert errors[WINDOW:].mean() < noise * len(TAP_POWERS) / 10
    assert predictor.doppler == 0


def test_lost_estimates_cost_little():
    frames = np.flatnonzero(np.random.default_rng(3).random(200) > 0.2)[1:].tolist()
    gappy = follow(Channel(3, clarke(0.03)), frames)[0]
    whole = follow(Channel(3, clarke(0.03)), range(1, 200))[0]
    assert gappy[WINDOW:].mean() < 2 * whole[WINDOW:].mean()


def test_it_keeps_up_when_a_still_room_begins_to_move():
    channel = Channel(4, clarke(0.05))
    moving = channel.at
    channel.at = lambda frame: moving(max(frame - 60, 0))
    errors = follow(channel, range(1, 110))[0]
    held = 2 * (1 - j0(2 * np.pi * 0.05 * AHEAD))
    assert errors[63:].max() < held
    assert errors[60 + WINDOW :].mean() < held / 50


@pytest.mark.parametrize("level", [0.1, 10])
def test_the_evidence_compares_the_terms_of_the_whitened_error(level):
    rng = np.random.default_rng(0)
    history = level * complex_normal(rng, (5, 3, 9)).astype(complex)
    whitener, curvature, slope = rng.normal(size=(5, 1, 9)), np.empty((5, 5)), np.empty(5)
    surprise = weigh_evidence(history, whitener, curvature, slope)
    terms = history * whitener
    assert surprise == pytest.approx(np.mean(abs(terms.sum(axis=0)[:, -1]) ** 2))
    products, trust = np.tensordot(terms, terms.conj(), ((1, 2), (1, 2))), min(2, 4 / surprise)
    along = products.real.sum(axis=1)
    wanted = products.real - np.outer(along, along) / along.sum()
    np.testing.assert_allclose(curvature, trust * wanted)
    np.testing.assert_allclose(slope, -trust * products.imag.sum(axis=1))
