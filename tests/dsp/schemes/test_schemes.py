import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.fading import complex_normal
from dsp.power import power_factor, power_report, precoder_gains
from dsp.schemes import make_scheme
from dsp.statistics import Sums
from tests.dsp.network import assert_mean, draw_network

NAMES = ["paper", "balanced", "robust"]
FACTORS = np.array([2.0, 0.5])
every_scheme = pytest.mark.parametrize("name", NAMES)
both_estimators = pytest.mark.parametrize("estimator", ["ls", "lmmse"])
sizes = st.integers(1, 5)


@pytest.fixture(scope="module")
def network():
    return draw_network(8000, users=5, symbols=3)


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(NAMES), st.sampled_from(["ls", "lmmse"]), sizes, sizes, sizes, st.booleans())
def test_a_noiseless_air_gives_the_exact_sums(name, estimator, users, symbols, streams, silent):
    network = draw_network(2, users=users, symbols=symbols, silent=silent)
    scheme = make_scheme(name, users, symbols, streams)
    scales = scheme.scales(network.total)
    air = scheme.encode(network.per_ap, network.local, scales, FACTORS).sum(axis=1)
    assert air[0].size == scheme.channel_uses * streams
    sums = scheme.decode(air, network.total, scales, FACTORS, 0.0, estimator)
    np.testing.assert_allclose(sums.gramian, network.exact.gramian, atol=1e-9)
    np.testing.assert_allclose(sums.matched_filter, network.exact.matched_filter, atol=1e-9)
    assert not sums.gramian_noise.any() and not sums.matched_filter_noise.any()


def test_paper_follows_the_papers_order_and_pads_with_zeros():
    total = draw_network(1, users=2).total
    scheme = make_scheme("paper", users=2, symbols=2, streams=2)
    sums = Sums(np.array([[1, 2j], [-2j, 3]]), np.array([[4j, 6], [5, 7]]))
    sent = scheme.encode(sums, total, scheme.scales(total), np.ones(2))
    assert sent[0].T.tolist() == [[1, 2j], [3, 0], [4j, 5], [6, 7]]


@every_scheme
def test_stream_energy_is_what_is_sent(network, name):
    scheme = make_scheme(name, 5, 3, 2)
    scales = scheme.scales(network.total)
    sent = scheme.encode(network.per_ap, network.local, scales, np.ones(2))
    for signal, moments in [(sent, network.local), (sent.sum(axis=1), network.total)]:
        phases = np.split(abs(signal) ** 2, [scheme.gramian_uses], axis=-1)
        measured = np.stack([phase.mean(axis=(-3, -1)) for phase in phases], axis=-2)
        assert_mean(measured, scheme.stream_energy(moments, scales))


@every_scheme
def test_the_neediest_ap_sends_at_the_limit_in_each_phase(network, name):
    scheme = make_scheme(name, 5, 3, 2)
    scales = scheme.scales(network.total)
    precoders = np.linalg.pinv(complex_normal(np.random.default_rng(0), (3, 2, 3)))
    reports = power_report(scheme.stream_energy(network.local, scales), precoder_gains(precoders))
    factors = power_factor(reports, max_power=7.0)
    sent = precoders[:, None] @ scheme.encode(network.per_ap, network.local, scales, factors)
    for phase in np.split((abs(sent) ** 2).sum(axis=-2), [scheme.gramian_uses], axis=-1):
        power = phase.mean(axis=(-2, -1))
        assert_mean(power[:, power.mean(axis=0).argmax()], 7.0)


def through_noise(network, name, estimator, variance):
    scheme = make_scheme(name, 5, 3, 2)
    scales = scheme.scales(network.total)
    factors = 1 / scheme.stream_energy(network.total, scales).mean(axis=-1)
    air = scheme.encode(network.exact, network.total, scales, factors)
    noise = np.sqrt(variance) * complex_normal(np.random.default_rng(2), air.shape)
    return [
        scheme.decode(received, network.total, scales, factors, variance, estimator)
        for received in (air + noise, air)
    ]


@every_scheme
@both_estimators
@pytest.mark.parametrize("variance", [0.3, np.array([[0.1], [0.6]])])
def test_the_stated_error_variances_are_the_real_ones(network, name, estimator, variance):
    sums, noiseless = through_noise(network, name, estimator, variance)
    truth = noiseless if name == "robust" else network.exact
    apart = ~np.eye(5, dtype=bool)  # taking a diagonal's real part drops half its noise
    errors = abs(sums.gramian - truth.gramian) ** 2
    assert_mean(errors[:, apart], sums.gramian_noise[apart])
    if np.ndim(variance) == 0 or estimator == "ls" or name == "robust":
        errors = abs(sums.matched_filter - truth.matched_filter) ** 2
        assert_mean(errors.mean(axis=-1), sums.matched_filter_noise)


@every_scheme
def test_lmmse_beats_least_squares_in_heavy_noise(network, name):
    ls, lmmse = (through_noise(network, name, e, 3.0)[0] for e in ("ls", "lmmse"))
    for statistic in ("gramian", "matched_filter"):
        exact = getattr(network.exact, statistic)
        errors = [np.mean(abs(getattr(sums, statistic) - exact) ** 2) for sums in (ls, lmmse)]
        assert errors[1] < errors[0] / 2


@both_estimators
def test_under_robust_a_linear_error_cancels(estimator):
    network = draw_network(4, aps=4, users=5, symbols=3, snr=1.0, noise=0.0)
    scheme = make_scheme("robust", 5, 3, 2)
    scales = scheme.scales(network.total)
    sent = scheme.encode(network.per_ap, network.local, scales, FACTORS)
    errors = complex_normal(np.random.default_rng(0), (4, 4, scheme.lanes, 2, 2))
    air = (errors @ sent).sum(axis=1)
    sums = scheme.decode(air, network.total, scales, FACTORS, 0.5, estimator)
    assert not np.allclose(sums.gramian, network.exact.gramian, rtol=0.1)
    np.testing.assert_allclose(np.linalg.solve(sums.gramian, sums.matched_filter), network.symbols)


@every_scheme
def test_single_precision_stays_single(network, name):
    scheme = make_scheme(name, 5, 3, 2)
    scales = scheme.scales(network.total)
    exact = network.exact
    single = Sums(*(x[:2].astype(np.complex64) for x in (exact.gramian, exact.matched_filter)))
    air = scheme.encode(single, network.total, scales, FACTORS)
    sums = scheme.decode(air, network.total, scales, FACTORS, 0.1)
    assert air.dtype == sums.gramian.dtype == sums.matched_filter.dtype == np.complex64


def test_bad_input_is_refused(network):
    with pytest.raises(ValueError, match="paper, balanced, robust"):
        make_scheme("plain", 1, 1, 1)
    scheme = make_scheme("robust", 5, 4, 2)
    scales = scheme.scales(network.total)
    with pytest.raises(ValueError, match="do not fit"):
        scheme.encode(network.exact, network.total, scales, FACTORS)
    with pytest.raises(ValueError, match="must end in"):
        scheme.decode(np.zeros((3, 2, 8), complex), network.total, scales, FACTORS, 1.0)
