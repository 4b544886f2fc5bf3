import numpy as np
import pytest
from scipy.stats import chi2

from sdr.grid.intervals import nmse_interval_db, rate_interval
from sim_backend.model import Ratio

REPEATS = 400
# Three standard errors below 95%.
LEAST_COVERAGE = 0.95 - 3 * np.sqrt(0.95 * 0.05 / REPEATS)


@pytest.mark.parametrize("bad_share", [0.0005, 0.005, 0.05, 0.5])
def test_rate_intervals_cover_the_truth_when_errors_come_in_bursts(bad_share):
    rng = np.random.default_rng(0)
    covered = 0
    for _ in range(REPEATS):
        errors = rng.binomial(128, (rng.random(1000) < bad_share) * rng.uniform(0, 0.2, 1000))
        low, high = rate_interval(Ratio.of(errors, 128), burst=16)
        covered += low <= bad_share * 0.1 <= high
    assert covered / REPEATS >= LEAST_COVERAGE


@pytest.mark.parametrize("errors", [0, 1, 30])
def test_for_rare_single_errors_it_is_the_exact_poisson_interval(errors):
    counts = Ratio.of(np.arange(100_000) < errors, 1)
    low = chi2.ppf(0.025, 2 * errors) / 2 if errors else 0
    expected = np.array([low, chi2.ppf(0.975, 2 * errors + 2) / 2]) / 100_000
    assert rate_interval(counts, burst=1) == pytest.approx(expected, rel=1e-3)


def test_one_trial_says_nothing():
    assert rate_interval(Ratio.of(np.array([3]), 8), burst=4) == (0, 1)
    assert nmse_interval_db(Ratio.of(np.array([3]), 8)) == (None, None)


def test_nmse_intervals_cover_the_truth_and_no_more():
    rng = np.random.default_rng(0)
    covered = 0
    for _ in range(REPEATS):
        energy = rng.exponential(size=2000)
        low, high = nmse_interval_db(Ratio.of(energy * rng.exponential(0.01, 2000), energy))
        covered += low <= -20 <= high
    assert LEAST_COVERAGE <= covered / REPEATS <= 0.99
