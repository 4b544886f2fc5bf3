"""What the schemes share. They differ in their scales, their layout and their use of the prior."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Integer, Real
from dsp.estimation import LinearEstimator, least_squares, lmmse
from dsp.moments import Moments
from dsp.statistics import Sums

# A layout packs and unpacks statistics, noise variances and indices in the same way.
Entries = NDArray[Any]


@dataclass(frozen=True)
class Scales:
    """The multipliers that all APs apply, broadcast by the CPU. A silent user's are 0."""

    rows: Real
    """The scale of each user's row of the matched filter, `[..., K]`."""
    columns: Real
    """The scale of each user's column of the Gramian, `[..., K]`. See `Scheme.gramian_scale`."""


@dataclass(frozen=True)
class Scheme(ABC):
    """One way to send a block's statistics on S streams.

    A block fills `lanes` lanes, and a lane is a run of channel uses that see one channel: on
    radios, a subcarrier in consecutive OFDM symbols. Each lane carries `gramian_uses` of the
    Gramian, then `matched_filter_uses` of the matched filter.

    The leading axes of sums, moments, scales and power factors broadcast against each other.
    """

    users: int
    """K, the number of users."""
    symbols: int
    """T, the symbols that each user sends in a block."""
    streams: int
    """S, the number of streams on the fronthaul."""

    caps_snr: ClassVar[bool] = False
    """Whether the statistics that it takes are those of `dsp.capping`, with measured moments."""
    cancels_linear_errors: ClassVar[bool] = False
    """Whether an error that holds still along a lane cancels in detection."""
    _removes_mean: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if min(self.users, self.symbols, self.streams) < 1:
            raise ValueError(f"users, symbols and streams must be 1 or more: {self}")

    @property
    @abstractmethod
    def lanes(self) -> int:
        """The number of lanes that a block fills."""

    @property
    @abstractmethod
    def gramian_uses(self) -> int:
        """The channel uses of each lane that carry the Gramian."""

    @property
    @abstractmethod
    def matched_filter_uses(self) -> int:
        """The channel uses of each lane that carry the matched filter."""

    @property
    def channel_uses(self) -> int:
        """The channel uses that a block costs the fronthaul, for any number of APs."""
        return self.lanes * (self.gramian_uses + self.matched_filter_uses)

    @property
    def is_linear(self) -> bool:
        """Whether the sum of the APs' encodings is known to be the encoding of their sums."""
        return type(self).encode is Scheme.encode

    @abstractmethod
    def scales(self, total: Moments) -> Scales:
        """Choose the scales from `total`, the moments of the sum over APs."""

    def stream_energy(self, local: Moments, scales: Scales) -> Real:
        """The mean energy that an AP puts into a channel use, at a power factor of 1.

        Args:
            local: The AP's moments. They may have one more leading axis than `scales`, as
                `[blocks, L, K]` has against `[blocks, K]`. That axis counts the APs.
            scales: The scales that all APs share.

        Returns:
            The energy in each of the two phases and on each stream, `[..., 2, S]`.
        """
        users = self.users
        squares = _side_by_side(self.gramian_scale(scales), scales.rows) ** 2
        weights = squares[..., None] * self._shares
        powers = _side_by_side(local.gramian_variance, local.matched_filter_power)
        if not self._removes_mean:
            powers[..., : users * users : users + 1] += local.gain**2
        if local.gain.ndim > scales.rows.ndim:
            energy = powers @ weights
        else:
            energy = (powers[..., None, :] @ weights)[..., 0, :]
        return energy.reshape(*energy.shape[:-1], 2, self.streams)

    def encode(self, sums: Sums, local: Moments, scales: Scales, power_factors: Real) -> Complex:
        """Scale an AP's statistics, and lay them out for its precoder.

        It is linear in the statistics and their means, so the sum over APs equals the encoding of
        the summed statistics with the summed moments.

        Args:
            sums: The AP's own Gramian `[..., K, K]` and matched filter `[..., K, T]`.
            local: The AP's own moments.
            scales: The scales that all APs share.
            power_factors: Those of the two phases, `[..., 2]`, from `dsp.power.power_factor`.

        Returns:
            The values to send, `[..., lanes, S, uses]`.
        """
        shapes = sums.gramian.shape[-2:], sums.matched_filter.shape[-2:]
        if shapes != ((self.users, self.users), (self.users, self.symbols)):
            raise ValueError(f"statistics of shapes {shapes} do not fit {self}")
        gramian, matched_filter = sums.gramian, sums.matched_filter
        if self._removes_mean:
            gramian = gramian - local.gramian_mean.astype(gramian.real.dtype)
        amplitudes = _side_by_side(*self._amplitudes(scales, power_factors)).astype(gramian.dtype)
        # A padding slot takes the last amplitude, and stays zero.
        amplitudes = amplitudes.take(self._slots, axis=-1)
        return self.pack(*_on_one_batch(gramian, matched_filter)) * amplitudes

    def decode(
        self,
        received: Complex,
        total: Moments,
        scales: Scales,
        power_factors: Real,
        noise_variance: Real | float,
        estimator: str = "lmmse",
        interference: Real | None = None,
    ) -> Sums:
        """Estimate the sums from what the CPU received.

        Args:
            received: The sum of the APs' encodings plus noise, `[..., lanes, S, uses]`.
            total: The moments of the sum over APs.
            scales: The scales that the APs used.
            power_factors: The power factors that the APs used, `[..., 2]`.
            noise_variance: A number, or an array that broadcasts against `received`. It is averaged
                along each row of the matched filter.
            estimator: "lmmse" or "ls".
            interference: A further variance of that kind, for the blocks of one frame, which is
                kept entry by entry.

        Returns:
            The estimated sums, with the variances of their errors.
        """
        shape = (self.lanes, self.streams, self.gramian_uses + self.matched_filter_uses)
        if received.shape[-3:] != shape:
            raise ValueError(f"received must end in {list(shape)}, not {list(received.shape)}")
        if estimator not in ("ls", "lmmse"):
            raise ValueError(f"no estimator {estimator!r}; choose from ls, lmmse")
        noise = np.asarray(noise_variance, float)
        gramian_noise = row_noise = noise
        if noise.ndim:
            gramian_noise, rows = self.unpack(np.broadcast_to(noise, noise.shape[:-3] + shape))
            row_noise = rows.mean(axis=-1)
        gramian_amplitude, row_amplitude = self._amplitudes(scales, power_factors)

        if estimator == "ls":
            for_gramian = least_squares(gramian_amplitude, gramian_noise)
            for_rows = least_squares(row_amplitude, row_noise)
            missing_mean = total.gain * self._removes_mean
        else:
            for_gramian, for_rows, missing_mean = self._lmmse(
                (gramian_amplitude, row_amplitude), (gramian_noise, row_noise), total
            )

        real = received.real.dtype
        gramian, matched_filter = self.unpack(received)
        gramian = gramian * for_gramian.weight.astype(received.dtype)
        if missing_mean.any():
            np.einsum("...kk->...k", gramian)[...] += missing_mean.astype(real)
        matched_filter = matched_filter * for_rows.weight.astype(received.dtype)[..., None]
        errors = for_gramian.error_variance.astype(real), for_rows.error_variance.astype(real)
        if interference is None:
            return Sums(gramian, matched_filter, *errors)

        in_gramian, in_rows = self.unpack(np.broadcast_to(interference, received.shape))
        in_gramian = in_gramian * for_gramian.weight**2
        in_rows = in_rows * for_rows.weight[..., None] ** 2
        if in_gramian.any():
            gramian, in_gramian = self._mend(gramian, errors[0], in_gramian)
            if estimator == "lmmse":
                gramian, in_gramian = _towards_prior(gramian, in_gramian, total)
        gramian, gramian_error = gramian.astype(received.dtype), errors[0] + in_gramian.astype(real)
        return Sums(gramian, matched_filter, gramian_error, errors[1], in_rows.astype(real))

    def _mend(self, gramian: Complex, noise: Real, interference: Real) -> tuple[Complex, Real]:
        """Use any redundancy in the layout to lower the interference in the Gramian's entries."""
        return gramian, interference

    def gramian_scale(self, scales: Scales) -> Real:
        """The multiplier that `scales` give each entry of the Gramian, `[..., K, K]`."""
        return scales.rows[..., :, None] * scales.columns[..., None, :]

    @abstractmethod
    def pack(self, gramian: Entries, matched_filter: Entries) -> Entries:
        """Lay out `gramian`, `[..., K, K]`, and `matched_filter`, `[..., K, T]`.

        It returns `[..., lanes, S, uses]`, with zeros for padding. It may only place and repeat
        entries, since it is also given their indices.
        """

    @abstractmethod
    def unpack(self, lanes: Entries) -> tuple[Entries, Entries]:
        """Take the Gramian and the matched filter out of `lanes`. This is the inverse of `pack`."""

    def _lmmse(
        self, amplitudes: tuple[Real, Real], noise: tuple[Real, Real], total: Moments
    ) -> tuple[LinearEstimator, LinearEstimator, Real]:
        """The estimators of both statistics, and the mean to add to the estimated diagonal."""
        for_gramian = lmmse(amplitudes[0], noise[0], total.gramian_variance)
        for_rows = lmmse(amplitudes[1], noise[1], total.matched_filter_power)
        if self._removes_mean:
            return for_gramian, for_rows, total.gain
        kept = np.einsum("...kk,...kk->...k", for_gramian.weight, amplitudes[0])
        return for_gramian, for_rows, total.gain * (1 - kept)

    def _amplitudes(self, scales: Scales, power_factors: Real) -> tuple[Real, Real]:
        """What multiplies each Gramian entry `[..., K, K]` and matched-filter row `[..., K]`."""
        roots = np.sqrt(np.asarray(power_factors, float))
        entries = roots[..., 0, None, None] * self.gramian_scale(scales)
        return entries, roots[..., 1, None] * scales.rows

    @cached_property
    def _slots(self) -> Integer:
        """What each slot `[lanes, S, uses]` carries, as counted by `_side_by_side`, or -1."""
        users = self.users
        entries = 1 + np.arange(users * users).reshape(users, users)
        rows = 1 + entries.size + np.arange(users)[:, None].repeat(self.symbols, axis=1)
        return np.ascontiguousarray(self.pack(entries, rows)) - 1

    @cached_property
    def _shares(self) -> Real:
        """The share of the uses of each phase and stream that each takes, `[K K + K, 2 S]`."""
        count, shares = self.users * (self.users + 1), []
        for phase in np.split(self._slots, [self.gramian_uses], axis=-1):
            for stream in phase.swapaxes(0, 1).reshape(self.streams, -1):
                shares.append(np.bincount(stream + 1, minlength=count + 1)[1:] / len(stream))
        return np.stack(shares, axis=-1)


def _side_by_side(of_entries: Real, of_rows: Real) -> Real:
    """Values for the Gramian's entries and then for the matched filter's rows, `[..., K K + K]`."""
    if of_entries.shape[:-2] != of_rows.shape[:-1]:
        of_entries, of_rows = _on_one_batch(of_entries, of_rows[..., None])
        of_rows = of_rows[..., 0]
    flat = of_entries.reshape(*of_rows.shape[:-1], of_rows.shape[-1] ** 2)
    return np.concatenate((flat, of_rows), axis=-1, dtype=float)


def _on_one_batch(first: Entries, second: Entries) -> tuple[Entries, Entries]:
    """Broadcast the leading axes of two arrays of matrices."""
    if first.shape[:-2] == second.shape[:-2]:
        return first, second
    batch = np.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    first, second = (np.broadcast_to(each, batch + each.shape[-2:]) for each in (first, second))
    return first, second


def _towards_prior(gramian: Complex, interference: Real, total: Moments) -> tuple[Complex, Real]:
    """Shrink the entries that were hit towards their means, and give the error that is left."""
    both = total.gramian_variance + interference
    lost = interference / np.where(both > 0, both, np.inf)
    return gramian + lost * (total.gramian_mean - gramian), interference * (1 - lost)


def inverse_root(power: Real) -> Real:
    """The scale that gives a value of this power unit energy, or 0 if it has none."""
    return 1 / np.sqrt(np.where(power > 0, power, np.inf))
