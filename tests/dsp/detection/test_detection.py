import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logsumexp

from dsp.detection import detect, max_log_llrs, soft_detect
from dsp.modulation import qam
from dsp.statistics import Sums
from tests.dsp.sync.waveforms import noise

pytestmark = pytest.mark.filterwarnings("error")

DETECTORS = ["lmmse", "ls", "ml", "exact"]
# Users, order and antennas: both searches, every constellation, and singular Gramians.
SIZES = [
    *[(1, 2, 1), (7, 2, 3), (9, 2, 9), (1, 4, 2), (3, 4, 1), (4, 4, 4), (5, 4, 3), (6, 4, 8)],
    *[(2, 16, 2), (3, 16, 3), (3, 16, 1), (1, 64, 1), (2, 64, 3)],
]


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


class Link:
    """`y = sqrt(snr) H s + n`, and receivers that have the raw samples."""

    def __init__(self, users, order, antennas, snr=3.0, spread_db=40, blocks=4, symbols=5):
        self.rng = rng = np.random.default_rng([users, order, antennas])
        self.snr, self.qam = snr, qam(order)
        gains = 10 ** (rng.uniform(-0.5, 0.5, (blocks, 1, users)) * spread_db / 20)
        self.channels = gains * noise(rng, blocks, antennas, users)
        self.labels = rng.integers(order, size=(blocks, users, symbols))
        self.received = np.sqrt(snr) * self.channels @ self.qam.points[self.labels]
        self.received += noise(rng, blocks, antennas, symbols)
        self.gramian = adjoint(self.channels) @ self.channels
        self.matched = adjoint(self.channels) @ self.received
        self.sums = Sums(self.gramian, self.matched)

    def every_vector(self):
        """Labels `[V, K]` and log-likelihoods `[B, T, V]`."""
        labels = itertools.product(range(self.qam.order), repeat=self.labels.shape[1])
        labels = np.array(list(labels))
        clean = np.sqrt(self.snr) * self.channels @ self.qam.points[labels].T
        return labels, -(np.abs(self.received[..., None] - clean[:, :, None]) ** 2).sum(axis=1)

    def brute_force_llrs(self, combine):
        labels, likelihoods = self.every_vector()
        llrs = [
            combine(likelihoods[..., ones], axis=-1) - combine(likelihoods[..., ~ones], axis=-1)
            for ones in self.qam.bits(labels).reshape(len(labels), -1).T == 1
        ]
        llrs = np.stack(llrs, axis=-1).reshape(*likelihoods.shape[:2], labels.shape[1], -1)
        return llrs.swapaxes(1, 2)

    def over_a_noisy_fronthaul(self, gramian_noise, matched_noise):
        """`matched_noise` is `[K]`."""
        gramian = self.gramian + np.sqrt(gramian_noise) * noise(self.rng, *self.gramian.shape)
        errors = np.sqrt(matched_noise)[:, None] * noise(self.rng, *self.matched.shape)
        return Sums(gramian, self.matched + errors, gramian_noise, matched_noise)

    def error_rate(self, sums, detector, **options):
        labels = detect(sums, self.snr, self.qam, detector, **options).labels
        return np.mean(labels != self.labels)


@pytest.mark.parametrize("snr", [0.05, 3.0, 300.0])
@pytest.mark.parametrize("size", SIZES)
def test_max_log_llrs_equal_brute_force(size, snr):
    link = Link(*size, snr)
    llrs = max_log_llrs(link.gramian, link.matched, snr, link.qam)
    assert_allclose(llrs, link.brute_force_llrs(np.max), rtol=1e-7, atol=1e-5)


def test_max_log_llrs_equal_brute_force_for_eight_users():
    link = Link(8, 4, 10, 0.4, blocks=2, symbols=2)
    llrs = max_log_llrs(link.gramian, link.matched, 0.4, link.qam)
    assert_allclose(llrs, link.brute_force_llrs(np.max), atol=1e-7)


@pytest.mark.parametrize("size", SIZES)
def test_clipping_changes_only_what_it_clips(size):
    link = Link(*size)
    llrs = max_log_llrs(link.gramian, link.matched, link.snr, link.qam, clip=4)
    assert_allclose(llrs, link.brute_force_llrs(np.max).clip(-4, 4), atol=1e-6)


@pytest.mark.parametrize("size", SIZES)
def test_exact_llrs_equal_brute_force(size):
    link = Link(*size)
    llrs = soft_detect(link.sums, link.snr, link.qam, "exact").llrs
    assert_allclose(llrs, link.brute_force_llrs(logsumexp), rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("size", SIZES)
def test_ml_and_exact_decisions_equal_brute_force(size):
    link = Link(*size)
    labels, likelihoods = link.every_vector()
    ml = detect(link.sums, link.snr, link.qam, "ml")
    assert_array_equal(ml.labels, labels[likelihoods.argmax(axis=-1)].swapaxes(1, 2))
    assert ml.bounded == 0
    marginals = [logsumexp(likelihoods[..., labels[:, 0] == v], axis=-1) for v in range(size[1])]
    exact = detect(link.sums, link.snr, link.qam, "exact")
    assert_array_equal(exact.labels[:, 0], np.argmax(marginals, axis=0))


@pytest.mark.parametrize(("detector", "loading"), [("lmmse", 1), ("ls", 0)])
def test_linear_detectors_equal_those_on_raw_samples(detector, loading):
    link = Link(5, 16, 7)
    channels = np.sqrt(link.snr) * link.channels
    if loading:
        combiner = adjoint(channels) @ np.linalg.inv(channels @ adjoint(channels) + np.eye(7))
    else:
        combiner = np.linalg.pinv(channels)
    gains = np.einsum("bkn,bnk->bk", combiner, channels)[..., None]
    result = detect(link.sums, link.snr, link.qam, detector)
    assert_allclose(result.symbols, combiner @ link.received / gains, atol=1e-8)
    assert_array_equal(result.labels, link.qam.nearest(combiner @ link.received / gains))


def test_plain_lmmse_is_the_papers_formula_even_when_indefinite():
    link = Link(4, 4, 4, spread_db=0, blocks=50)
    gramian = link.gramian - 2 * np.eye(4)
    expected = np.linalg.solve(link.snr * gramian + np.eye(4), link.matched)
    sums = Sums(gramian, link.matched, 1.0, 1.0)
    labels = detect(sums, link.snr, link.qam, fronthaul_noise=False).labels
    assert_array_equal(labels, link.qam.nearest(expected))


def test_lmmse_with_fronthaul_noise_equals_the_textbook_filter():
    link = Link(4, 16, 12, spread_db=6)
    sums = link.over_a_noisy_fronthaul(0.01, np.array([0.1, 1, 3, 9]))
    gramian = sums.gramian
    covariance = (gramian + adjoint(gramian)) / 2 + np.diag(sums.matched_filter_noise + 0.12)
    channel = np.sqrt(3) * gramian
    combiner = adjoint(channel) @ np.linalg.inv(channel @ adjoint(channel) + covariance)
    expected = (
        combiner @ sums.matched_filter / np.einsum("bkn,bnk->bk", combiner, channel)[..., None]
    )
    assert_allclose(detect(sums, 3.0, link.qam).symbols, expected, atol=1e-9)


@pytest.mark.parametrize("detector", ["lmmse", "ls"])
@pytest.mark.parametrize("order", [2, 4, 16, 64])
def test_linear_llrs_of_one_user_are_max_log(detector, order):
    link = Link(1, order, 3)
    llrs = soft_detect(link.sums, link.snr, link.qam, detector).llrs
    assert_allclose(llrs, link.brute_force_llrs(np.max), rtol=1e-8)


@pytest.mark.parametrize("detector", ["lmmse", "ls", "exact"])
def test_llrs_predict_their_own_error_rate(detector):
    link = Link(3, 4, 8, 0.5, spread_db=6, blocks=1000, symbols=8)
    sums = link.over_a_noisy_fronthaul(0.01, np.array([20.0, 5, 0]))

    def wrong_over_predicted(**options):
        llrs = soft_detect(sums, link.snr, link.qam, detector, **options).llrs
        return np.mean((llrs > 0) != link.qam.bits(link.labels)) / expit(-np.abs(llrs)).mean()

    assert wrong_over_predicted() == pytest.approx(1, abs=0.06)
    assert wrong_over_predicted(fronthaul_noise=False) > 1.4


@pytest.mark.parametrize("detector", ["lmmse", "ml"])
def test_counting_fronthaul_noise_lowers_the_error_rate(detector):
    link = Link(4, 4, 4, 10, spread_db=6, blocks=500)
    sums = link.over_a_noisy_fronthaul(0.001, np.array([30.0, 0.1, 0.1, 0.1]))
    plain = link.error_rate(sums, detector, fronthaul_noise=False)
    assert link.error_rate(sums, detector) < 0.8 * plain


@pytest.mark.parametrize("detector", DETECTORS)
def test_an_error_common_to_both_sums_cancels(detector):
    link = Link(4, 16, 16, 100, spread_db=6, blocks=30)
    error = np.exp(0.5j) * (np.eye(4) + 0.1 * noise(link.rng, 30, 4, 4))
    sums = Sums(error @ link.gramian, error @ link.matched)
    assert link.error_rate(sums, detector) == 0
    llrs = soft_detect(sums, link.snr, link.qam, detector).llrs
    assert_array_equal(llrs > 0, link.qam.bits(link.labels))
    hermitian = replace(sums, gramian=(sums.gramian + adjoint(sums.gramian)) / 2)
    assert link.error_rate(hermitian, detector) > 0.3


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("users", [1, 3, 5])
@pytest.mark.parametrize("errors", [None, 0.1])
def test_any_gramian_gives_finite_output(detector, users, errors):
    rng = np.random.default_rng(0)
    any_matrix, eye = noise(rng, users, users), np.eye(users)
    shapes = [0 * eye, -eye, 1j * eye, eye[::-1], np.ones_like(eye), np.triu(any_matrix, 1)]
    shapes += [any_matrix, any_matrix + adjoint(any_matrix), any_matrix - adjoint(any_matrix)]
    gramians = np.multiply.outer([1e-30, 1, 1e30], shapes).astype(np.complex64)
    for level in (0, 1, 1e30):
        sums = Sums(gramians, level * noise(rng, users, 2), errors, errors)
        hard = detect(sums, 1.0, qam(4), detector)
        assert np.isfinite(hard.symbols).all()
        assert np.isin(hard.labels, range(4)).all()
        assert np.isfinite(soft_detect(sums, 1.0, qam(4), detector).llrs).all()


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_silent_user_gets_no_opinion_and_harms_nobody(detector):
    link = Link(4, 4, 8)
    sums = Sums(
        np.pad(link.gramian, [(0, 0), (0, 1), (0, 1)]),
        np.pad(link.matched, [(0, 0), (0, 1), (0, 0)]),
    )
    llrs = soft_detect(sums, link.snr, link.qam, detector).llrs
    assert_allclose(llrs[:, 4], 0, atol=1e-6)
    assert_allclose(llrs[:, :4], soft_detect(link.sums, link.snr, link.qam, detector).llrs, 1e-6)


def rounded(link, dtype):
    channels, received = link.channels.astype(dtype), link.received.astype(dtype)
    return Sums(adjoint(channels) @ channels, adjoint(channels) @ received)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("snr_db", [70, 100, 140, 200])
@pytest.mark.parametrize(("users", "antennas"), [(2, 1), (6, 4), (8, 2)])
def test_more_users_than_antennas_at_any_snr_equal_raw_samples(users, antennas, snr_db, dtype):
    link = Link(users, 4, antennas, 10 ** (snr_db / 10), spread_db=20, blocks=50)
    channels = np.sqrt(link.snr) * link.channels
    combiner = adjoint(channels) @ np.linalg.inv(channels @ adjoint(channels) + np.eye(antennas))
    gains = np.einsum("bkn,bnk->bk", combiner, channels).real[..., None]
    expected = combiner @ link.received / gains
    problem = rounded(link, dtype), link.snr, link.qam
    for detector in ("lmmse", "ls"):
        assert_allclose(detect(*problem, detector).symbols, expected, rtol=0.01, atol=0.01)
    # A 4-QAM LLR is the distance between the levels times twice the estimate and its SINR.
    sizes = abs(np.stack([expected.real, expected.imag], -1)) * (gains / (1 - gains))[..., None]
    llrs = soft_detect(*problem).llrs
    assert_allclose(abs(llrs), np.sqrt(8) * sizes, rtol=0.02, atol=0.05)
    assert np.mean((llrs > 0) != link.qam.bits(link.qam.nearest(expected))) < 0.002


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("detector", ["ml", "exact"])
def test_searches_separate_more_users_than_antennas_at_the_highest_snr(detector, dtype):
    link = Link(6, 4, 4, 1e20, spread_db=20, blocks=20)
    sums = rounded(link, dtype)
    assert link.error_rate(sums, detector) == 0
    llrs = soft_detect(sums, link.snr, link.qam, detector, clip=30).llrs
    assert_array_equal(llrs > 0, link.qam.bits(link.labels))


@pytest.mark.parametrize("passes", [0, 2])
def test_a_faint_fronthaul_noise_does_not_hide_rounding(passes):
    link = Link(6, 4, 4, 1e14, spread_db=10, blocks=100)
    sums = replace(rounded(link, np.complex64), matched_filter_noise=1e-3)
    exact = link.error_rate(link.sums, "lmmse")
    assert link.error_rate(sums, "lmmse", feedback_passes=passes) < exact + 0.002


@pytest.mark.parametrize("detector", ["lmmse", "ls"])
def test_a_weak_user_is_not_taken_for_rounding(detector):
    link = Link(4, 4, 8, 1e14, spread_db=0, blocks=50)
    link.channels *= 10 ** (np.array([0, -30, -60, -90]) / 20)
    link.channels[..., 0] = link.channels[..., 1] * 30  # a singular Gramian has its rank checked
    link.received = 1e7 * link.channels @ link.qam.points[link.labels]
    labels = detect(rounded(link, np.complex64), link.snr, link.qam, detector).labels
    assert_array_equal(labels[:, 2:], link.labels[:, 2:])


def test_a_bounded_search_is_reported_and_still_answers():
    link = Link(8, 16, 8, 30, spread_db=0)
    soft = soft_detect(link.sums, link.snr, link.qam, "ml", max_nodes=1)
    hard = detect(link.sums, link.snr, link.qam, "ml", max_nodes=1)
    assert soft.bounded == 20
    assert 0 < hard.bounded <= 20
    assert np.isfinite(soft.llrs).all()
    assert np.mean(hard.labels == link.labels) > 0.7
    with pytest.warns(RuntimeWarning, match="20 searches stopped"):
        max_log_llrs(link.gramian, link.matched, link.snr, link.qam, max_nodes=1)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("users", [2, 5])
def test_batch_axes(detector, users):
    link = Link(users, 4, 6, blocks=300, symbols=2)

    def llrs(gramian, matched):
        return soft_detect(Sums(gramian, matched), link.snr, link.qam, detector).llrs

    whole = llrs(link.gramian, link.matched)
    assert_allclose(llrs(link.gramian[-1], link.matched[-1]), whole[-1], atol=1e-8)
    shared = llrs(link.gramian[:, None], np.stack([link.matched, -link.matched], axis=1))
    assert_allclose(shared, np.stack([whole, -whole], axis=1), atol=1e-8)
    assert llrs(link.gramian[:0], link.matched[:0]).shape == (0, users, 2, 2)
    assert llrs(link.gramian, link.matched[..., :0]).shape == (300, users, 0, 2)


@pytest.mark.parametrize("function", [detect, soft_detect])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sums": Sums(np.eye(3), np.ones((2, 4)))}, r"\[3, 3\] and \[2, 4\]"),
        ({"sums": Sums(np.eye(2), np.ones(2))}, "K, T"),
        ({"sums": Sums(np.ones((3, 2, 2)), np.ones((4, 2, 1)))}, "batch"),
        ({"sums": Sums(np.full((2, 2), np.nan), np.ones((2, 4)))}, "gramian holds NaN"),
        ({"sums": Sums(np.eye(2), np.full((2, 4), np.inf))}, "matched_filter holds"),
        ({"sums": Sums(np.eye(2), np.ones((2, 4)), -1.0)}, "gramian_noise"),
        ({"sums": Sums(np.eye(2), np.ones((2, 4)), None, np.ones(3))}, "matched_filter_noise"),
        ({"sums": Sums(np.eye(9), np.ones((9, 1))), "detector": "exact"}, r"4\^9.*use 'ml'"),
        ({"snr": -4.0}, "not dB"),
        ({"snr": np.nan}, "snr"),
        ({"detector": "zf"}, "lmmse, ls, ml, exact"),
        ({"max_nodes": 0}, "max_nodes"),
    ],
)
def test_bad_input(function, change, message):
    good = {"sums": Sums(np.eye(2), np.ones((2, 4))), "snr": 1.0, "constellation": qam(4)}
    with pytest.raises(ValueError, match=message):
        function(**good | change)
