"""What the schemes share. They differ in their scales, their layout and their use of the prior."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dsp import simd
from dsp.arrays import Complex, Real
from dsp.compiled import kernel
from dsp.estimation import LinearEstimator, least_squares, lmmse
from dsp.moments import Moments
from dsp.statistics import Sums, flatten_batch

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
        users, shape = self.users, local.gain.shape[:-1]
        entries, rows = self.gramian_scale(scales), scales.rows[..., None, :]
        if entries.shape[-2:] != (users, users) or rows.shape[-1] != users:
            raise ValueError(f"scales of shape {scales.rows.shape} do not fit {self}")
        own, aps = (shape[:-1], shape[-1:]) if local.gain.ndim > scales.rows.ndim else (shape, ())
        batch, count = own, math.prod(aps)
        if not own == entries.shape[:-2] == rows.shape[:-2]:
            batch = np.broadcast_shapes(own, entries.shape[:-2], rows.shape[:-2])
        energy = np.empty((math.prod(batch), count, 2, self.streams))
        _stream_energy(
            flatten_batch(local.gramian_variance.reshape(*own, count, users**2), batch, float),
            flatten_batch(local.gain.reshape(*own, count, users), batch, float),
            flatten_batch(local.matched_filter_power.reshape(*own, count, users), batch, float),
            flatten_batch(entries, batch, float),
            flatten_batch(rows, batch, float),
            *self._shares,
            not self._removes_mean,
            energy,
        )
        return energy.reshape(*batch, *aps, 2, self.streams)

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
        real = sums.gramian.real.dtype
        gramian_amplitude, row_amplitude = self._amplitudes(scales, power_factors)
        gramian = sums.gramian
        if self._removes_mean:
            gramian = gramian - local.gramian_mean.astype(real)
        return self.pack(
            gramian * gramian_amplitude.astype(gramian.dtype),
            sums.matched_filter * row_amplitude.astype(gramian.dtype)[..., None],
        )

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
    def _shares(self) -> tuple[Real, Real]:
        """The share of each stream's uses taken by each entry `[S, K K]` and row `[S, K]`."""
        users, split = self.users, self.gramian_uses
        entries = 1 + np.arange(users * users).reshape(users, users)
        rows = 1 + np.arange(users)[:, None].repeat(self.symbols, axis=1)
        layout = self.pack(entries, rows)

        def shares(phase: Entries, count: int) -> Real:
            streams = phase.swapaxes(0, 1).reshape(self.streams, -1)
            counts = [np.bincount(stream, minlength=count + 1)[1:] for stream in streams]
            return np.array(counts) / streams.shape[1]

        return shares(layout[..., :split], users * users), shares(layout[..., split:], users)


@kernel
def _stream_energy(
    variance: Real,
    gain: Real,
    output_power: Real,
    entries: Real,
    rows: Real,
    of_entries: Real,
    of_rows: Real,
    sends_mean: bool,
    energy: Real,
) -> None:
    """The moments are `[batch, APs, any]`, and the scales `[batch, K, K]` and `[batch, 1, K]`."""
    batch, aps, users = gain.shape
    weights, of_means, of_outputs = np.empty(users * users), np.empty(users), np.empty(users)
    for b in range(batch):
        for stream in range(len(of_rows)):
            for j in range(users):
                for k in range(users):
                    weights[j * users + k] = (
                        entries[b, j, k] ** 2 * of_entries[stream, j * users + k]
                    )
                of_means[j] = weights[j * users + j] if sends_mean else 0.0
                of_outputs[j] = rows[b, 0, j] ** 2 * of_rows[stream, j]
            for ap in range(aps):
                first = second = simd.full(0.0)
                for n in range(0, users * users, simd.WIDTH):
                    first += simd.load(variance, (b, ap, n)) * simd.load(weights, n)
                for n in range(0, users, simd.WIDTH):
                    mean = simd.load(gain, (b, ap, n))
                    first += mean * mean * simd.load(of_means, n)
                    second += simd.load(output_power, (b, ap, n)) * simd.load(of_outputs, n)
                energy[b, ap, 0, stream] = simd.total(first)
                energy[b, ap, 1, stream] = simd.total(second)


def _towards_prior(gramian: Complex, interference: Real, total: Moments) -> tuple[Complex, Real]:
    """Shrink the entries that were hit towards their means, and give the error that is left."""
    both = total.gramian_variance + interference
    lost = interference / np.where(both > 0, both, np.inf)
    return gramian + lost * (total.gramian_mean - gramian), interference * (1 - lost)


def inverse_root(power: Real) -> Real:
    """The scale that gives a value of this power unit energy, or 0 if it has none."""
    return 1 / np.sqrt(np.where(power > 0, power, np.inf))
