"""The error rates that follow from a link `t = sqrt(snr) T s + noise`, without sending anything."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import erfc

from dsp.arrays import Complex, Real, adjoint, power
from dsp.modulation import qam

# Fitted to the 802.11 codes: they lose half their codewords where a bit's information exceeds the
# rate by this many of its standard deviations.
_CODE_GAP = 0.1
_LOADING = 1e-14  # Single precision leaves errors of this power, relative to a row's.
_TABLE_DB = np.arange(-30.0, 40.0, 0.5)


def linear_errors(
    gramian: Complex, noises: Sequence[Complex], assumed: Complex, snr: float
) -> Real:
    """The error powers `[1 + len(noises), ..., K]` in LMMSE's unbiased estimates of the symbols.

    The first is the other users' interference, and the rest come from these noise covariances. The
    filter is made for the `assumed` one.
    """
    signal = snr * gramian @ adjoint(gramian)
    filters = adjoint(np.linalg.solve(_loaded(signal + assumed), gramian))
    gains = snr * power(filters @ gramian)
    wanted = np.einsum("...kk->...k", gains).copy()
    np.einsum("...kk->...k", gains)[...] = 0
    passed = [np.einsum("...kj,...kj->...k", filters @ noise, filters.conj()) for noise in noises]
    errors = np.abs([gains.sum(axis=-1), *passed])
    # Nothing is known of a user who does not arrive.
    return np.divide(errors, wanted, out=np.full_like(errors, 1e30), where=wanted > 1e-30)


def lone_sinr(gramian: Complex, noise: Complex, snr: float) -> Real:
    """`[..., K]`, if every other user's symbol were known. It is the matched-filter bound."""
    weighted = np.linalg.solve(_loaded(noise), gramian)
    return snr * np.abs(np.einsum("...jk,...jk->...k", gramian.conj(), weighted))


def symbol_error_rate(sinr: Real, order: int) -> Real:
    """Of BPSK or square QAM in Gaussian noise.

    >>> symbol_error_rate(np.array([0.0, 10.0]), 4).round(5).tolist()
    [0.75, 0.00156]
    """
    if order == 2:
        return erfc(np.sqrt(sinr)) / 2
    per_axis = (1 - order**-0.5) * erfc(np.sqrt(1.5 * sinr / (order - 1)))
    return per_axis * (2 - per_axis)


def codeword_error_rate(sinr: Real, order: int, rate: float, length: int) -> Real:
    """Of an LDPC codeword that is spread over the blocks on the first axis of `sinr`.

    It is lost when the information in its bits falls short of the code's rate and a gap.
    """
    sinr_db = 10 * np.log10(np.maximum(sinr, 1e-9))
    information = np.interp(sinr_db, _TABLE_DB, _bit_information(order))
    margin = (information.mean(axis=0) - rate) / math.sqrt(rate * (1 - rate)) - _CODE_GAP
    return erfc(margin * math.sqrt(length) / 2) / 2


@cache
def _bit_information(order: int) -> Real:
    """The mean information in a Gray-coded bit at each SNR of the table, by quadrature."""
    constellation = qam(order)
    levels, first = np.unique(constellation.points.real, return_index=True)
    bits = constellation.bits(first)[:, : max(constellation.bits_per_symbol // 2, 1)]
    same = bits[:, None] == bits  # [sent, candidate, bit]
    noise, weights = np.polynomial.hermite.hermgauss(24)
    distances = 10 ** (_TABLE_DB / 20)[:, None, None, None] * (levels[:, None] - levels)
    # The axes are the SNR, the noise, the level that was sent and the candidate level.
    likelihoods = np.exp(-((distances + noise[:, None, None]) ** 2))
    shares = np.einsum("snij,ijb->snib", likelihoods, same) / likelihoods.sum(-1, keepdims=True)
    return 1 + np.log2(shares).mean(axis=(2, 3)) @ weights / math.sqrt(math.pi)


def _loaded(covariance: Complex) -> Complex:
    eye = np.eye(covariance.shape[-1])
    return covariance * (1 + _LOADING * eye) + 1e-200 * eye
