import numpy as np

from dsp import doppler


def test_a_step_scales_each_band_by_what_was_seen_of_it_and_lets_none_die():
    ages, rng = np.array([0, 1, 2, 7, 40]), np.random.default_rng(0)
    lags, spectrum = abs(ages[:, None] - ages), doppler.DopplerSpectrum()
    bands, powers = doppler._AT_WHOLE_LAGS[lags], spectrum._powers.copy()
    for _ in range(8):
        seen, expected = (root @ root.T for root in rng.normal(size=(2, 5, 1)))
        spectrum.refine(lags, seen, expected, step=0.7)
        ratios = np.tensordot(seen, bands) / np.tensordot(expected, bands)
        powers *= np.clip(ratios, 1e-2, 1e4) ** 0.7
        powers /= powers.sum()
        regrown = np.append(1e-3, 1e-3 * np.convolve(powers[1:], [1, 0, 1], "same") + 1e-13)
        powers = np.maximum(powers, regrown) / np.maximum(powers, regrown).sum()
        np.testing.assert_allclose(spectrum._powers, powers, rtol=1e-6)
        np.testing.assert_allclose(spectrum.at(lags), bands @ powers, atol=1e-6)
