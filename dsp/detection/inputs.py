"""Checks on what callers pass, and the one layout that the kernels take."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Integer, Real
from dsp.statistics import Sums


@dataclass(frozen=True)
class Blocks:
    """Sums with one batch axis."""

    gramian: Complex  # [B, K, K]
    matched: Complex  # [B, K, T]
    added_noise: Real  # [B, K]: the fronthaul's share of the noise in each row of `matched`
    shape: tuple[int, ...]  # The caller's [..., K, T]
    interference: Real | None = None  # [B, K, T]: further noise in single entries of `matched`

    def split_hits(self, stand_in: complex) -> tuple[NDArray[np.bool_], "Blocks", "Blocks"]:
        """The mask `[B, T]` of the vectors with interference, the blocks without them, and them.

        Each such vector becomes a block of its own, since it needs filters of its own. Its place
        is taken by the Gramian times `stand_in`, which costs a search nothing.
        """
        assert self.interference is not None
        hit = self.interference.max(axis=1) > 0
        block, symbol = np.nonzero(hit)
        vectors = self.matched[block, :, symbol][..., None]
        noise = self.added_noise[block] + self.interference[block, :, symbol]
        rest = self.matched.copy()
        rest[block, :, symbol] = stand_in * self.gramian.sum(axis=2)[block]
        clean = replace(self, matched=rest, interference=None)
        return hit, clean, Blocks(self.gramian[block], vectors, noise, vectors.shape)

    def __getitem__(self, chosen: NDArray[np.bool_] | Integer | slice) -> "Blocks":
        matched = self.matched[chosen]
        return Blocks(self.gramian[chosen], matched, self.added_noise[chosen], matched.shape)

    @property
    def rounding(self) -> float:
        """The relative precision of the sums as they were given."""
        return float(max(np.finfo(self.gramian.dtype).eps, np.finfo(self.matched.dtype).eps))

    @property
    def whitened_rounding(self) -> Real:
        """`[B]`: what whitening leaves of `rounding`, which added noise brings down to its square.

        Whitening turns an eigenvalue `x` of the Gramian into `x^2 / (x + added noise)`.
        """
        own, rounding = abs(np.einsum("bkk->kb", self.gramian).real), self.rounding
        total = np.add(own, self.added_noise.T, order="C")
        own_share = (own / np.where(total > 0, total, 1)).max(axis=0)
        return rounding**2 / (rounding * own_share + (1 - own_share))


def flatten(sums: Sums, snr: float, fronthaul_noise: bool) -> Blocks:
    if np.ndim(snr) != 0 or not 0 < snr < math.inf:
        raise ValueError(f"snr must be one positive, finite, linear ratio (not dB), got {snr}")
    gramian, matched = np.asarray(sums.gramian), np.asarray(sums.matched_filter)
    if matched.ndim < 2 or gramian.shape[-2:] != (matched.shape[-2],) * 2 or not gramian.shape[-1]:
        raise _mismatch(gramian, matched)
    batch = gramian.shape[:-2]
    if batch != matched.shape[:-2]:
        try:
            batch = np.broadcast_shapes(batch, matched.shape[:-2])
        except ValueError:
            raise _mismatch(gramian, matched) from None
    count, (users, symbols) = math.prod(batch), matched.shape[-2:]

    added = np.zeros(1)
    if fronthaul_noise and sums.matched_filter_noise is not None:
        added = added + _variances("matched_filter_noise", sums.matched_filter_noise, batch, users)
    if fronthaul_noise and sums.gramian_noise is not None:
        # An error in entry (k, j) passes user j's unit-energy symbol into row k.
        errors = _variances("gramian_noise", sums.gramian_noise, batch, users, users)
        added = added + errors @ np.full(errors.shape[-1], snr * users / errors.shape[-1])
    added_noise = np.empty((*batch, users))
    added_noise[...] = added
    interference = None
    if fronthaul_noise and (hits := sums.matched_filter_interference) is not None:
        hits = _variances("matched_filter_interference", hits, batch, users, symbols)
        if hits.any():
            interference = np.broadcast_to(hits, (*batch, users, symbols))
            interference = interference.reshape(count, users, symbols)
    return Blocks(
        _finite("gramian", gramian, batch).reshape(count, users, users),
        _finite("matched_filter", matched, batch).reshape(count, users, symbols),
        added_noise.reshape(count, users),
        (*batch, users, symbols),
        interference,
    )


def _mismatch(gramian: Complex, matched: Complex) -> ValueError:
    return ValueError(
        "gramian and matched_filter must be [..., K, K] and [..., K, T] with the same batch "
        f"axes, got {list(gramian.shape)} and {list(matched.shape)}"
    )


def _finite(name: str, matrices: Complex, batch: tuple[int, ...]) -> Complex:
    matrices = np.ascontiguousarray(matrices, np.result_type(matrices, np.complex64))
    # A finite energy proves it in a fraction of the time.
    if not (math.isfinite(np.vdot(matrices, matrices).real) or np.isfinite(matrices).all()):
        raise ValueError(f"{name} holds NaN or infinity")
    shape = (*batch, *matrices.shape[-2:])
    return matrices if matrices.shape == shape else np.broadcast_to(matrices, shape)


def _variances(name: str, values: Real, batch: tuple[int, ...], *entries: int) -> Real:
    values, shape = np.atleast_1d(values), (*batch, *entries)
    lengths = zip(values.shape[::-1], shape[::-1], strict=False)
    if values.ndim > len(shape) or any(length not in (1, full) for length, full in lengths):
        raise ValueError(f"{name} is {list(values.shape)}, but must fit {list(shape)}")
    if np.count_nonzero((values >= 0) & (values < math.inf)) < values.size:
        raise ValueError(f"{name} must hold finite variances of zero or more")
    return values
