import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.power import expected_precoder_gain, power_factor, precoder_gains
from tests.dsp.network import assert_mean


def test_the_expected_precoder_gain_matches_monte_carlo():
    uplinks = 0.1 * complex_normal(np.random.default_rng(0), (5000, 2, 5))
    assert_mean(precoder_gains(np.linalg.pinv(uplinks)), expected_precoder_gain(0.01, 5, 2))


def test_it_does_not_exist_without_a_spare_antenna():
    with pytest.raises(ValueError, match="infinite"):
        expected_precoder_gain(1.0, 4, 4)


def test_the_factor_raises_quiet_aps_too_and_survives_silence():
    assert power_factor(np.array([[0.1, 0.0], [0.2, 0.0]]), 1.0).tolist() == [5.0, 0.0]
