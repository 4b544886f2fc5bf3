"""The users' error rates over the air and over a wire, as far as the CPU can predict them.

It reads the received sums, the APs' reports and its own decisions, and never the truth.

The rate over the air is checked against the scatter of the CPU's decisions. Under a cap, the wired
rate uses the uncapped gains that the APs report. For `ml` and `exact`, both rates assume that the
other users are decided rightly.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Arrays, Complex, Real, adjoint, mean_power, power
from dsp.link_quality import codeword_error_rate, linear_errors, lone_sinr, symbol_error_rate
from dsp.modulation import qam
from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.config.algorithms import plugins_of
from sdr.payloads.base import Contents
from sdr.payloads.cellfree.channels.inputs import has_blocked_users
from sdr.payloads.cellfree.detector import Decisions
from sdr.results import Result

UNKNOWN = math.nan, math.nan

_BLOCKS = 48  # of a frame; the rest would say little more about the same drop of users
_DOUBT = 0.1  # Chance and wrong decisions can add this share of the APs' noise to a residual.
_SURE = 0.03  # Below this error rate, an estimate's distance from its decision is its error.
_SHORTFALL = 0.03  # That distance still falls short of the error by about this share.
_NOISE_ALONE, _CLEAR = 4, 20  # a column of the Gramian against its error, in power


class Predictor:
    def __init__(self, testbed: Testbed) -> None:
        self._access, self._antennas = testbed.access, testbed.ap_antennas
        self._may_be_blocked = has_blocked_users(testbed)
        self._points = qam(testbed.access.order).points
        self._searches = testbed.receiver.detector in ("ml", "exact")
        self._is_modelled = not plugins_of(testbed)  # Nothing is known of a user's own algorithm.

    def error_rates(self, result: Result) -> tuple[float, float]:
        """Of symbols, or of codewords on a coded link."""
        sums, decisions, contents = result.sums, result.decisions, result.frame.contents
        if not (self._is_modelled and isinstance(sums, Sums) and decisions and contents):
            return UNKNOWN
        access, heard = self._access, contents.total["gain"] > 0
        if not heard.any():
            return UNKNOWN
        lost = None if decisions.checks_hold is None else 1 - decisions.checks_hold.mean(axis=1)
        if lost is not None and not lost[heard].any():
            return 0.0, 0.0
        sinrs = [sinr[:, heard] for sinr in self._sinrs(sums, decisions, contents)]
        if lost is None:
            air, wired = (float(symbol_error_rate(sinr, access.order).mean()) for sinr in sinrs)
            return air, wired
        # The decoder knows what it lost, so all that is left to predict is a wire's share of that.
        code = access.order, float(Fraction(access.code_rate)), access.code_length
        likely, likely_wired = (codeword_error_rate(sinr, *code) for sinr in sinrs)
        shared = np.minimum(likely_wired / (likely + 1e-300), 1)
        return float(lost[heard].mean()), float((lost[heard] * shared).mean())

    def _sinrs(self, sums: Sums, decisions: Decisions, contents: Contents) -> tuple[Real, Real]:
        """`[blocks, K]` over the air and over a wire, for some of a frame's blocks."""
        snr, blocks = self._access.snr, slice(None, None, -(-len(sums.gramian) // _BLOCKS))
        gramian = sums.gramian[blocks].astype(complex)
        decided = self._points[decisions.labels[blocks]]
        residual = sums.matched_filter[blocks] - math.sqrt(snr) * gramian @ decided
        if contents.layers:  # They measure their error, and wrong decisions would swamp it here.
            residual[:] = 0
        hermitian = (gramian + adjoint(gramian)) / 2
        ap_noise, uncapped = _undo_cap(hermitian, contents.total)
        noise = _fronthaul_noise(sums, blocks, residual, ap_noise, snr)
        added = (noise[..., None] * np.eye(noise.shape[-1])).astype(complex)
        if self._searches:
            air = lone_sinr(gramian, ap_noise + added, snr)
            wired = snr * np.abs(np.einsum("bkk->bk", uncapped))
        else:
            *others, fronthaul = linear_errors(gramian, [ap_noise, added], hermitian + added, snr)
            seen = mean_power(decisions.symbols[blocks] - decided, (2,))
            rest = others[0] + others[1] + 1e-300
            air = 1 / (rest + fronthaul * self._share_seen(seen, rest, fronthaul))
            uncapped = _with_rank(uncapped, hermitian, self._rank(contents.contributors))
            wired = 1 / (linear_errors(uncapped, [uncapped], uncapped, snr).sum(axis=0) + 1e-300)
        if self._may_be_blocked:
            wired = np.where(_missing(gramian, _gramian_noise(sums)[blocks]), air, wired)
        return air, wired

    def _rank(self, aps: tuple[int, ...]) -> int:
        """The most that the Gramian of these APs can have."""
        access, antennas = self._access, sum(self._antennas[ap - 1] for ap in aps)
        # Under LS, users who share a pilot get the same estimate.
        alike = access.source != "live" and access.csi == "ls"
        return min(antennas, access.pilots if alike else access.users)

    def _share_seen(self, seen: Real, rest: Real, fronthaul: Real) -> Real:
        """How much of the fronthaul's error shows in each user's estimates, where they are sure.

        An error that all rows share does little harm, and feedback removes more.
        """
        sure = symbol_error_rate(1 / (rest + fronthaul), self._access.order) < _SURE
        seen, rest, fronthaul = ((part * sure).sum(axis=0) for part in (seen, rest, fronthaul))
        most = seen - rest * (1 - _SHORTFALL)
        return np.divide(most, fronthaul, out=np.ones_like(most), where=fronthaul > 0).clip(0, 1)


def _undo_cap(gramian: Complex, total: Arrays) -> tuple[Complex, Complex]:
    """About the covariance of the APs' noise in the sum, and the Gramian that a wire would carry.

    Raising each user to its uncapped gain overstates a wire, as a cap also nulls other users.
    Raising it by the noise that the cap takes out understates one. This takes their geometric mean.
    """
    if "uncapped_gain" not in total:
        return gramian, gramian
    gain, uncapped = (np.maximum(total[name], 1e-100) for name in ("gain", "uncapped_gain"))
    noise = np.maximum(total["noise_gain"], gain**2 / uncapped)  # Rounding can break this bound.
    lowered, raised = (noise / gain) ** 0.5, (uncapped / noise) ** 0.25
    return gramian * np.outer(lowered, lowered), gramian * np.outer(raised, raised)


def _with_rank(uncapped: Complex, received: Complex, rank: int) -> Complex:
    """Clear the directions that only the fronthaul's error fills. A cap leaves those unchanged."""
    if not (empty := received.shape[-1] - rank):
        return uncapped
    scale = (np.abs(np.einsum("bkk->bk", received)) + 1e-200)[..., None] ** -0.5
    vectors = np.linalg.eigh(received * scale * scale.swapaxes(1, 2))[1]
    null = np.linalg.qr(vectors[..., :empty] * scale)[0]
    kept = np.eye(null.shape[1]) - null @ adjoint(null)
    return kept @ uncapped @ kept


def _gramian_noise(sums: Sums) -> Real:
    assert sums.gramian_noise is not None
    return np.broadcast_to(sums.gramian_noise, sums.gramian.shape)


def _fronthaul_noise(
    sums: Sums, blocks: slice, residual: Complex, ap_noise: Complex, snr: float
) -> Real:
    """`[blocks, K]`. The residual also shows errors that the pilot and the probes miss."""
    assert sums.matched_filter_noise is not None
    stated = mean = snr * _gramian_noise(sums)[blocks].sum(axis=-1, dtype=float)
    if sums.matched_filter_interference is not None:
        # Errors gather in the symbols that were hit, so each block stands for one symbol in turn.
        hits, each = sums.matched_filter_interference[blocks], np.arange(len(residual))
        stated, mean = stated + hits[each, :, each % hits.shape[2]], mean + hits.mean(axis=2)
    from_aps = np.abs(np.einsum("bkk->k", ap_noise.real)) / len(ap_noise)
    rest = mean_power(residual, (0, 2)) - (1 + _DOUBT) * from_aps - mean.mean(axis=0)
    return stated + np.maximum(sums.matched_filter_noise, rest)


def _missing(gramian: Complex, noise: Real) -> NDArray[np.bool_]:
    """`[blocks, K]`: nothing but error stands here for a user who mostly arrives well."""
    above_noise = (power(gramian) / (noise.astype(float) + 1e-200)).mean(axis=1)
    return (above_noise < _NOISE_ALONE) & (above_noise.mean(axis=0) > _CLEAR)
