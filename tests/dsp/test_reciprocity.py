import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.reciprocity import (
    can_expand,
    compress,
    expand,
    fit_ap_ratios,
    fit_cpu_ratios,
    misfit,
    uplink_from_downlink,
)


def chains(rng, antennas):
    shape = (2, antennas, 5)
    return 10 ** rng.uniform(-0.05, 0.05, shape) * np.exp(2j * np.pi * rng.random(shape))


def both_ways(rng, cpu, ap):
    air = complex_normal(rng, (cpu.shape[1], ap.shape[1], 5))
    uplink = cpu[1][:, None] * air * ap[0]
    return uplink, ap[1][:, None] * air.swapaxes(0, 1) * cpu[0]


@pytest.mark.parametrize(("cpu_antennas", "sizes"), [(4, [2] * 8), (4, [1]), (1, [3]), (3, [1, 5])])
def test_ratios_from_one_channel_hold_for_the_next(cpu_antennas, sizes):
    rng = np.random.default_rng(len(sizes))
    cpu, aps = chains(rng, cpu_antennas), [chains(rng, size) for size in sizes]
    sounded = [both_ways(rng, cpu, ap) for ap in aps]
    cpu_ratios = fit_cpu_ratios(*zip(*sounded, strict=True))
    for ap, pair in zip(aps, sounded, strict=True):
        ap_ratios = fit_ap_ratios(*pair, cpu_ratios)
        uplink, downlink = both_ways(rng, cpu, ap)
        found = uplink_from_downlink(downlink, cpu_ratios, ap_ratios)
        np.testing.assert_allclose(found, uplink, atol=1e-4)


def test_a_channel_that_is_not_reciprocal_does_not_fit():
    rng = np.random.default_rng(0)
    uplink, downlink = complex_normal(rng, (4, 2, 500)), complex_normal(rng, (2, 4, 500))
    ones = np.ones((4, 500))
    # One ratio takes up one of the four dimensions of each antenna's uplink.
    found = misfit(uplink, downlink, ones, fit_ap_ratios(uplink, downlink, ones))
    assert found == pytest.approx(0.75, abs=0.04)


def test_smooth_ratios_take_few_terms_and_rough_ones_stay_as_they_are():
    band = np.linspace(-1, 1, 192)
    smooth = np.array([np.exp(1.5j * band), 2 / (1 + 0.2 * band**2)], np.complex64)
    for error, terms in ((1e-3, 4), (1e-5, 6), (1e-9, 8)):
        few = compress(smooth, error)
        assert few.shape == (2, terms) and can_expand(terms, 192)
        assert np.sum(abs(expand(few, 192) - smooth) ** 2) < error * np.sum(abs(smooth) ** 2)
    rough = np.exp(40j * band)[None].astype(np.complex64)
    np.testing.assert_array_equal(expand(compress(rough, 1e-5), 192), rough)
    assert not can_expand(5, 192) and not can_expand(32, 48)
