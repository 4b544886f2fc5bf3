import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.precoding import choose_combiner, zero_forcing_precoder
from dsp.shaping import apply_precoders, band_precoder, cancel_mixer_image


@pytest.mark.parametrize(("streams", "antennas"), [(1, 1), (1, 3), (2, 2), (4, 5), (8, 8)])
def test_zero_forcing_is_the_pseudo_inverse(streams, antennas):
    uplink = complex_normal(np.random.default_rng(antennas), (3, 7, streams, antennas))
    uplink = 1e-6 * uplink.astype(complex)
    np.testing.assert_allclose(zero_forcing_precoder(uplink), np.linalg.pinv(uplink), rtol=1e-5)


def test_a_singular_channel_gives_a_finite_precoder():
    assert np.isfinite(zero_forcing_precoder(np.array([np.ones((2, 2)), np.zeros((2, 2))]))).all()


def test_more_streams_than_antennas_are_refused():
    with pytest.raises(ValueError, match="2 antennas cannot zero-force 3"):
        zero_forcing_precoder(np.ones((3, 2)))


def test_a_faded_subcarrier_cannot_take_the_power():
    downlink, ones = np.ones((1, 1, 9)), np.ones((1, 9))
    downlink[..., 4] = 1e-3
    precoder, gains, _ = band_precoder(np.eye(1), ones, downlink, ones, most=30)
    np.testing.assert_allclose(abs(precoder.ravel()) ** 2, [1] * 4 + [30] + [1] * 4, rtol=1e-5)
    assert gains == pytest.approx([38 / 9])


def test_the_bands_precoder_inverts_the_combined_uplink():
    rng = np.random.default_rng(1)
    combiner, cpu, downlink, ap = (
        complex_normal(rng, shape) for shape in [(2, 4), (4, 11), (3, 4, 11), (3, 11)]
    )
    wanted = np.linalg.pinv(np.einsum("sm,mk,nmk,nk->ksn", combiner, cpu, downlink, ap))
    trim = complex_normal(rng, (11,))
    precoder, gains, _ = band_precoder(combiner, cpu, downlink, ap, most=1e9, trim=trim)
    np.testing.assert_allclose((precoder / trim).transpose(2, 0, 1), wanted, rtol=1e-4)
    np.testing.assert_allclose(gains, (abs(wanted) ** 2).sum(axis=1).mean(axis=0), rtol=1e-4)


@pytest.mark.parametrize("antennas", [2, 3])
def test_a_doubtful_channel_gets_the_mmse_precoder_and_its_error_is_foreseen(antennas):
    rng, ones, error = np.random.default_rng(1), np.ones((3, 1), np.complex64), 0.02
    downlink = complex_normal(rng, (antennas, 2, 1))
    made = band_precoder(np.eye(2), ones[:2], downlink, ones[:antennas], most=1e9, error=error)
    uplink, variance = downlink[..., 0].T, error * np.mean(abs(downlink) ** 2)
    wanted = uplink.conj().T @ np.linalg.inv(uplink @ uplink.conj().T + 2 * variance * np.eye(2))
    np.testing.assert_allclose(made.weights[..., 0], wanted, rtol=1e-4)
    errors = variance**0.5 * complex_normal(rng, (20_000, 2, antennas)) @ wanted
    in_a_stream = (abs(errors) ** 2).sum(axis=2).mean()
    assert made.sensitivity * error == pytest.approx(in_a_stream, rel=0.03)


@pytest.mark.parametrize("used", [3, 11, 16])
def test_each_subcarrier_and_part_gets_its_own_matrix(used):
    rng = np.random.default_rng(0)
    matrices, grid = complex_normal(rng, (2, 3, 2, used)), complex_normal(rng, (2, 5, used))
    image = complex_normal(rng, (2, 2))
    mirrored = np.einsum("ij,jsk->isk", image, grid[..., ::-1].conj())
    wanted = np.einsum("soik,isk->osk", matrices[[0, 0, 1, 1, 1]], grid - mirrored)
    np.testing.assert_allclose(apply_precoders(matrices, (0, 2), grid, image), wanted, atol=1e-5)


def test_the_mixers_image_is_subtracted_as_it_shows_after_the_channel():
    rng = np.random.default_rng(0)
    uplink, image, streams = (complex_normal(rng, shape) for shape in [(2, 3), (2, 2), (2, 11)])
    precoder = np.linalg.pinv(uplink)
    samples = (precoder @ streams).astype(np.complex64)
    cancel_mixer_image(image, precoder, samples)
    np.testing.assert_allclose(uplink @ samples, streams - image @ streams.conj(), atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_combiner_rivals_the_best_of_many_random_ones(seed):
    rng = np.random.default_rng(seed)
    uplinks = complex_normal(rng, (6, 1, 4, 2))

    def worst_power(combiners):
        precoders = np.linalg.pinv(combiners[..., None, :, :] @ uplinks[:, 0])
        return (abs(precoders) ** 2).sum(axis=(-1, -2)).max(axis=-1)

    chosen = choose_combiner(list(uplinks), 2)
    np.testing.assert_allclose(chosen @ chosen.conj().T, np.eye(2), atol=1e-5)
    random = np.linalg.qr(complex_normal(rng, (2000, 4, 2)))[0].swapaxes(1, 2)
    assert worst_power(chosen) < 1.1 * worst_power(random).min()
