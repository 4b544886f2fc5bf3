import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize
from scipy.special import eval_genlaguerre, exp1, factorial

from dsp.baselines.capacity import rayleigh_capacity, water_filling_rate

# The capacity of one fade spreads by under 1.9 bits a mode, and there are 40,000 entries.
FOUR_ERRORS = 4 * 1.9 / 40_000**0.5


def test_water_filling_is_the_best_split_of_the_power():
    gains = np.array([8.0, 1.0, 0.3, 0.05, 0.0])
    best = minimize(
        lambda powers: -np.log2(1 + gains * powers).mean(),
        np.ones(5),
        bounds=[(0, None)] * 5,
        constraints={"type": "eq", "fun": lambda powers: powers.mean() - 1.5},
        tol=1e-12,
    )
    assert water_filling_rate(gains, 1.5) == pytest.approx(-best.fun, rel=1e-6)


def test_a_faint_link_puts_all_its_power_on_its_best_mode():
    rate = water_filling_rate(np.array([3e-20, 1e-20]), 1.0)
    assert rate / 3e-20 == pytest.approx(1 / np.log(2))
    assert water_filling_rate(np.zeros(2), 1.0) == 0


@pytest.mark.parametrize("snr", [0.1, 10.0, 1e4])
def test_one_antenna_has_goldsmith_and_varaiyas_capacity(snr):
    cutoff = brentq(lambda x: np.exp(-x) / x - exp1(x) - snr, 1e-9, 50)
    assert rayleigh_capacity(snr, 1, 1) == pytest.approx(exp1(cutoff) / np.log(2), abs=FOUR_ERRORS)


@pytest.mark.parametrize("distortion", [0.0, 1e-3])
def test_a_strong_mimo_link_has_telatars_capacity(distortion):
    snr, transmit, modes = 1e5, 5, 4

    def density(x):
        terms = (eval_genlaguerre(k, 1, x) ** 2 * factorial(k) / factorial(k + 1) for k in range(4))
        return sum(terms) * x * np.exp(-x)

    def rate(x):
        return np.log2(1 + snr * x / modes / (1 + snr * x * distortion / transmit))

    expected = quad(lambda x: rate(x) * density(x), 0, 80)[0]
    tolerance = FOUR_ERRORS * (transmit * modes) ** 0.5
    assert rayleigh_capacity(snr, 5, 4, distortion) == pytest.approx(expected, abs=tolerance)
