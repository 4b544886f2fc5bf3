import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dsp.coding import CodewordLayout, LdpcCode

pytestmark = pytest.mark.filterwarnings("error")

# For each rate, an Eb/N0 in dB at which even the shortest code seldom fails.
RATES = {"1/2": 3.0, "2/3": 3.7, "3/4": 4.2, "5/6": 5.0}
CODES = list(itertools.product([648, 1296, 1944], RATES))
SHORT = LdpcCode.wifi(648, "1/2")


def link(code, eb_n0_db, codewords):
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(codewords, code.information_bits))
    variance = 1 / (2 * code.rate * 10 ** (eb_n0_db / 10))
    received = rng.normal(2.0 * code.encode(bits) - 1, np.sqrt(variance))
    return bits, 2 * received / variance


def slow_layered(code, llrs, iterations, knee=2.5, limit=1000.0, quarter=lambda x: x / 4):
    """The same schedule and check rule from the full matrix, by default in floating point."""

    def combine(a, b):
        loss = np.maximum(knee - np.abs(a - b), 0) - np.maximum(knee - (a + b), 0)
        return np.minimum(a, b) - quarter(loss)

    # The checks of a layer share no bit, so they are taken together.
    rows = code.parity_check_matrix().reshape(-1, code.length // 24, code.length)
    layers = [np.nonzero(checks)[1].reshape(len(checks), -1).T for checks in rows]
    beliefs, messages = -llrs.T.clip(-limit, limit), [0] * len(layers)
    for _, (index, bits) in itertools.product(range(iterations), enumerate(layers)):
        incoming = beliefs[bits] - messages[index]
        least = others = limit
        for size in np.abs(incoming):
            least, others = np.minimum(least, size), combine(others, np.maximum(least, size))
        sizes = np.where(np.abs(incoming) == least, others, combine(others, least))
        signs = np.where(incoming < 0, -1, 1)
        messages[index] = sizes * signs * signs.prod(axis=0)
        beliefs[bits] = incoming + messages[index]
    return beliefs.T[:, : code.information_bits] < 0


@pytest.mark.parametrize(("length", "rate"), CODES)
def test_codewords_are_systematic_and_meet_every_check(length, rate):
    code = LdpcCode.wifi(length, rate)
    assert code.information_bits == length * int(rate[0]) // int(rate[2])
    bits = np.random.default_rng(0).integers(2, size=(2, 3, code.information_bits))
    codewords = code.encode(bits)
    assert_array_equal(codewords[..., : code.information_bits], bits)
    assert not (codewords @ code.parity_check_matrix().T % 2).any()


def test_the_matrix_follows_the_standards_first_row():
    # IEEE 802.11, length 1944, rate 1/2: block column and right rotation.
    row = {0: 57, 4: 50, 6: 11, 8: 50, 10: 79, 12: 1, 13: 0}
    matrix = LdpcCode.wifi(1944, "1/2").parity_check_matrix()
    for check in (0, 5, 80):
        expected = [81 * column + (check + shift) % 81 for column, shift in row.items()]
        assert np.flatnonzero(matrix[check]).tolist() == expected


@pytest.mark.parametrize(("length", "rate"), CODES)
def test_every_code_corrects_noise(length, rate):
    code = LdpcCode.wifi(length, rate)
    bits, llrs = link(code, RATES[rate], 70)
    assert ((llrs > 0) != code.encode(bits)).any(axis=1).all()
    assert (code.decode(llrs) != bits).any(axis=1).sum() <= 1


@pytest.mark.parametrize(("length", "rate"), CODES)
def test_the_kernel_equals_the_slow_decoder(length, rate):
    code = LdpcCode.wifi(length, rate)
    _, llrs = link(code, 0.5, 4)
    # LLRs of this size get 32 steps to the unit. Some are certain, and half of those are wrong.
    steps = np.round(32 * llrs)
    steps[:, ::50], steps[:, 25::50] = np.inf, -np.inf
    limit = 32767 // (int(code.parity_check_matrix().sum(axis=0).max()) + 1)
    expected = slow_layered(code, steps, 3, knee=80, limit=limit, quarter=lambda x: x // 4)
    assert_array_equal(code.decode(steps / 32, 3), expected)


@pytest.mark.parametrize(
    ("rate", "snr_db", "spread_db", "gain", "known"),
    [
        ("1/2", 2.0, 25, 1, 0),
        ("5/6", 22.0, 20, 1, 0),
        ("1/2", -0.5, 10, 100, 0),
        ("1/2", 5.0, 0, 1e-10, 0),
        ("1/2", 3.0, 0, 1e-6, 0.2),
        ("1/2", -7.0, 0, 1, 0.4),
        ("3/4", 3.0, 0, np.inf, 0),
    ],
)
def test_llrs_of_any_size_fare_as_in_floating_point(rate, snr_db, spread_db, gain, known):
    """Each bit fades by its own `spread_db`, and the LLRs are too large by `gain`."""
    code, rng = LdpcCode.wifi(648, rate), np.random.default_rng(0)
    bits = rng.integers(2, size=(60, code.information_bits))
    sent = 2.0 * code.encode(bits) - 1
    mean = 4 * 10 ** (rng.normal(snr_db, spread_db, sent.shape) / 10)
    llrs = gain * rng.normal(mean * sent, np.sqrt(2 * mean))
    llrs = np.where(rng.random(sent.shape) < known, np.inf * sent, llrs)
    ours = (code.decode(llrs, 8) != bits).any(axis=1)
    exact = (slow_layered(code, llrs, 8) != bits).any(axis=1)
    assert 0.1 < exact.mean() < 0.9
    # Decoders that are equally good win equal shares of the codewords on which they differ.
    assert ours.sum() - exact.sum() <= 2 * np.sqrt((ours != exact).sum())


@pytest.mark.parametrize(("eb_n0_db", "codewords", "limit"), [(1.0, 500, 0.25), (1.5, 3000, 0.015)])
def test_block_error_rate_is_near_sum_products(eb_n0_db, codewords, limit):
    # Sionna 2.2's flooding sum-product, with 50 iterations: 0.19 and about 0.005.
    code = LdpcCode.wifi(1944, "1/2")
    bits, llrs = link(code, eb_n0_db, codewords)
    assert (code.decode(llrs, 50) != bits).any(axis=1).mean() < limit


def test_a_codeword_does_not_depend_on_its_neighbours():
    _, llrs = link(SHORT, 0.8, 80)
    assert_array_equal(SHORT.decode(llrs), [SHORT.decode(one) for one in llrs])


def test_decoding_stops_once_the_checks_hold():
    bits, llrs = link(SHORT, 4.0, 10)
    assert_array_equal(SHORT.decode(llrs, 10**12), bits)


def test_no_iterations_give_hard_decisions():
    _, llrs = link(SHORT, 0.0, 3)
    llrs[:, ::3] *= 1e-20
    assert_array_equal(SHORT.decode(llrs, 0), llrs[:, :324] > 0)


@pytest.mark.parametrize("certain", [np.inf, 1e300, np.float16(9), np.int8(127)])
def test_certain_and_erased_bits(certain):
    bits, _ = link(SHORT, 0.0, 5)
    llrs = np.where(SHORT.encode(bits), certain, -certain)
    llrs[:, np.random.default_rng(1).random(648) < 0.3] = 0
    before = llrs.copy()
    assert_array_equal(SHORT.decode(llrs), bits)
    assert_array_equal(llrs, before)


def test_empty_batches():
    assert SHORT.decode(SHORT.encode(np.zeros((0, 324))).astype(float)).shape == (0, 324)


@pytest.mark.parametrize(
    ("blocks", "symbols", "bits", "codewords"),
    [(21, 16, 2, 1), (81, 4, 2, 1), (1, 400, 4, 2), (700, 1, 1, 1), (50, 7, 6, 3)],
)
def test_layout_round_trip(blocks, symbols, bits, codewords):
    layout = CodewordLayout(SHORT, blocks, symbols, bits)
    assert layout.codewords == codewords
    information = np.random.default_rng(0).integers(2, size=(3, codewords, 324))
    sent = layout.encode(information)
    assert sent.shape == (blocks, 3, symbols, bits)
    assert sent.mean() == pytest.approx(0.5, abs=0.05)
    assert_array_equal(layout.decode(2.0 * sent - 1, max_iterations=0), information)


def test_layout_survives_a_run_of_lost_blocks():
    layout = CodewordLayout(SHORT, 205, 16, 2)
    information = np.random.default_rng(0).integers(2, size=(2, 10, 324))
    llrs = 16.0 * layout.encode(information) - 8
    llrs[40:80] = 0
    assert_array_equal(layout.decode(llrs), information)


def test_layout_shares_out_a_symbols_weak_bits():
    layout = CodewordLayout(SHORT, 1296, 1, 4)
    information = np.random.default_rng(0).integers(2, size=(1, 8, 324))
    llrs = 16.0 * layout.encode(information) - 8
    llrs[..., 3] = 0
    assert_array_equal(layout.decode(llrs), information)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LdpcCode.wifi(1000, "1/2"), "648, 1296 and 1944"),
        (lambda: LdpcCode.wifi(648, 0.5), "'1/2'"),
        (lambda: SHORT.encode(np.zeros(648)), r"\[\.\.\., 324\]"),
        (lambda: SHORT.encode(np.full(324, 2)), "0 or 1"),
        (lambda: SHORT.decode(np.zeros((648, 2))), r"\[\.\.\., 648\]"),
        (lambda: SHORT.decode(np.full(648, np.nan)), "NaN"),
        (lambda: SHORT.decode(np.zeros(648, complex)), "real"),
        (lambda: SHORT.decode(np.zeros(648), -1), "max_iterations"),
        (lambda: CodewordLayout(SHORT, 20, 16, 2), "use 21 blocks"),
        (lambda: CodewordLayout(SHORT, 20, 0, 2), "1 or more"),
        (lambda: CodewordLayout(SHORT, 21, 16, 2).encode(np.zeros((2, 324))), r"\[K, 1, 324\]"),
        (lambda: CodewordLayout(SHORT, 21, 16, 2).decode(np.zeros((21, 2, 32))), "21, K, 16, 2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
