import itertools

import numpy as np
import pytest
from scipy.special import erfc

from dsp.baselines.digital import digital_sums, send_rows
from dsp.baselines.quantizer import quantize, row_cost
from dsp.baselines.scheduler import schedule
from dsp.fading import complex_normal
from dsp.modulation import qam


def bits_of(rows, noise, symbols=16):
    pairs = zip(abs(rows) ** 2, noise, strict=True)
    return np.array([row_cost(p, n, symbols)[0] if n < np.inf else 0 for p, n in pairs])


@pytest.mark.parametrize("noise", [0.01, 0.3, 2.0])
def test_a_sample_is_charged_the_entropy_of_its_quantiser(noise):
    """Given the dither, the entropy is that of the output's density less the step's logarithm."""
    rng, count = np.random.default_rng(0), 200_000
    values = 2**0.5 * complex_normal(rng, (count,))
    output, step = quantize(rng, values, np.array(noise)), (6 * noise) ** 0.5
    assert np.mean(abs(output - values) ** 2) == pytest.approx(noise, rel=4 / count**0.5)
    assert abs(np.mean((output - values) * values.conj())) < 4 * (2 * noise / count) ** 0.5
    axes = np.stack([output.real, output.imag])
    chances = (erfc((axes - step / 2) / 2**0.5) - erfc((axes + step / 2) / 2**0.5)) / 2
    charged = row_cost(np.ones(1), noise, 10**6)[0] / 10**6
    assert -np.log2(chances).sum(axis=0).mean() == pytest.approx(charged, abs=0.02)


def test_what_arrives_has_unit_noise_and_the_snr_that_the_scheduler_expects():
    rng, count = np.random.default_rng(1), 40_000
    row = np.array([30, 2j, 0.7 + 0.5j, 0.3])  # the last entry is too weak to be sent
    rows, symbols = np.tile(row, (count, 1)), complex_normal(rng, (count, 4, 4))
    samples = row @ symbols + complex_normal(rng, (count, 4))
    rows, samples = send_rows(rng, rows, samples, np.full(count, 1.0))
    noise = samples[:, 0] - (rows * symbols[..., 0]).sum(axis=-1)
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, abs=4 / count**0.5)
    share = np.mean(abs(rows) ** 2) / np.mean(abs(row) ** 2)
    assert share == pytest.approx(row_cost(abs(row) ** 2, 1.0, 4)[1], rel=0.1 / count**0.5)
    assert not rows[:, 3].any()


@pytest.mark.parametrize("bits", [100, 400, 2000])
def test_the_schedule_fills_the_air_time_and_no_more(bits):
    rng = np.random.default_rng(2)
    rows = complex_normal(rng, (20, 8, 3)) * 10 ** rng.uniform(-1, 2, (20, 8, 3))
    capacities = bits * rng.uniform(0.7, 1.3, 8)
    for block, noise in zip(rows, schedule(rows, capacities, 16, 0.5), strict=True):
        assert 0.97 < (bits_of(block, noise) / capacities).sum() < 1 + 1e-9


def test_the_schedule_is_nearly_the_best_that_a_search_finds():
    rng, capacities = np.random.default_rng(3), np.array([150.0, 200, 250, 180])
    rows = complex_normal(rng, (30, 4, 2)) * 10 ** rng.uniform(-0.5, 0.7, (30, 4, 2))
    ladder = [np.inf, *2.0 ** np.arange(4, -5, -1)]
    choices = np.array(list(itertools.product(range(len(ladder)), repeat=4)))

    def costs(row, noises):
        return [row_cost(abs(row) ** 2, n, 16) if n < np.inf else (0, 0) for n in noises]

    def error_rate(block, shares):
        gramian = np.einsum("...r,rj,rk->...jk", shares, block.conj(), block)
        sinr = 1 / np.einsum("...kk->...k", np.linalg.inv(np.eye(2) + gramian)).real - 1
        return erfc(np.sqrt(np.maximum(sinr, 0) / 2)).mean(axis=-1)

    ours = best = 0
    for block, noise in zip(rows, schedule(rows, capacities, 16, 0.5), strict=True):
        ours += error_rate(block, [costs(r, [n])[0][1] for r, n in zip(block, noise, strict=True)])
        bits, shares = np.array([costs(r, ladder) for r in block])[range(4), choices].T
        best += error_rate(block, shares.T[(bits.T / capacities).sum(axis=1) <= 1]).min()
    assert ours == pytest.approx(best, rel=0.05)


def test_scarce_bits_go_to_the_ap_that_hears_best():
    rows = np.array([[[0.5], [2.0], [0.4], [0.0]]])
    assert np.isfinite(schedule(rows, np.full(4, 60.0), 16, 0.5)).tolist() == [[0, 1, 0, 0]]


@pytest.mark.parametrize(("antennas", "users"), [(2, 5), (4, 2)])
def test_ample_capacity_gives_the_exact_sums_and_none_gives_nothing(antennas, users):
    rng = np.random.default_rng(4)
    channels, received = (complex_normal(rng, (5, 3, antennas, size)) for size in (users, 6))
    ample, none = (
        digital_sums(rng, channels, received, 9.0, np.full(3, bits), qam(4)) for bits in (1e9, 0)
    )
    for sums, second in ((ample.gramian, channels), (ample.matched_filter, received)):
        expected = np.einsum("blnk,blnt->bkt", channels.conj(), second)
        np.testing.assert_allclose(sums, expected, atol=1e-7)
    assert not none.gramian.any() and not none.matched_filter.any()
