"""The users' error rates over the air and over a wire, as far as the CPU can predict them.

It reads the received sums, the APs' reports and its own decisions, and never the truth.
"""

import math
from fractions import Fraction

import numpy as np

from dsp.arrays import Arrays, Complex, Real, adjoint, mean_power
from dsp.link_quality import codeword_error_rate, linear_sinr, lone_sinr, symbol_error_rate
from dsp.modulation import qam
from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.payloads.cellfree.comparison import uses_feedback
from sdr.results import Result

_BLOCKS = 48  # of a frame; the rest would say little more about the same drop of users
_DOUBT = 0.1  # of the APs' noise, which chance and wrong decisions add to a residual or take off


class Predictor:
    def __init__(self, testbed: Testbed) -> None:
        self._access = access = testbed.access
        self._points = qam(access.order).points
        self._searches = testbed.receiver.detector in ("ml", "exact")
        self._feeds_back = uses_feedback(testbed) and access.code_rate == "none"

    def error_rates(self, result: Result) -> tuple[float, float]:
        """Of symbols, or of codewords on a coded link. They are NaN for a frame without sums."""
        sums, decisions, contents = result.sums, result.decisions, result.frame.contents
        if not (isinstance(sums, Sums) and decisions and contents):
            return math.nan, math.nan
        total, snr = contents.total, self._access.snr
        if not (heard := total["gain"] > 0).any():
            return math.nan, math.nan
        blocks = slice(None, None, -(-len(sums.gramian) // _BLOCKS))
        gramian = sums.gramian[blocks].astype(complex)
        residual = sums.matched_filter[blocks] - gramian @ (
            math.sqrt(snr) * self._points[decisions.labels[blocks]]
        )
        hermitian = (gramian + adjoint(gramian)) / 2
        ap_noise = hermitian * _rescaling(total, "noise_gain")
        added = np.diag(_fronthaul_noise(sums, residual, ap_noise, snr))
        wired_gramian = hermitian * _rescaling(total, "uncapped_gain")

        if self._searches:
            air = lone_sinr(gramian, ap_noise + added, snr)
            wired = snr * np.abs(np.einsum("bkk->bk", wired_gramian))
        else:
            wired = linear_sinr(wired_gramian, wired_gramian, wired_gramian, snr)
            air = linear_sinr(gramian, hermitian + added, ap_noise + added, snr)
        if self._feeds_back:
            # Feedback spares a user the fronthaul's noise in the other users' rows.
            clean = linear_sinr(hermitian, hermitian, ap_noise, snr)
            own = snr * np.abs(np.einsum("bkk->bk", gramian)) ** 2 / (added.diagonal() + 1e-300)
            air = np.maximum(air, clean * own / (clean + own + 1e-300))
        return self._error_rate(air[:, heard]), self._error_rate(wired[:, heard])

    def _error_rate(self, sinr: Real) -> float:
        access = self._access
        if access.code_rate == "none":
            return float(symbol_error_rate(sinr, access.order).mean())
        rate = float(Fraction(access.code_rate))
        return float(codeword_error_rate(sinr, access.order, rate, access.code_length).mean())


def _rescaling(total: Arrays, name: str) -> Real | float:
    """What turns the Gramian into a matrix of this mean diagonal. Only a cap makes them differ."""
    if name not in total:
        return 1.0
    roots = np.sqrt(total[name] / np.where(total["gain"] > 0, total["gain"], np.inf))
    return roots[:, None] * roots


def _fronthaul_noise(sums: Sums, residual: Complex, ap_noise: Complex, snr: float) -> Real:
    """`[K]`, in each row. The residual also shows errors that the pilot and the probes miss."""
    assert sums.gramian_noise is not None and sums.matched_filter_noise is not None
    stated = snr * sums.gramian_noise.sum(axis=-1, dtype=float) + sums.matched_filter_noise
    from_aps = np.abs(np.einsum("bkk->k", ap_noise.real)) / len(ap_noise)
    measured, doubt = mean_power(residual, (0, 2)) - from_aps, _DOUBT * from_aps
    return np.maximum(np.clip(stated, measured - doubt, measured + doubt), 0)
