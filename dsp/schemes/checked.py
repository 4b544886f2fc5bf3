"""A user's own scheme, with a check on all that it returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dsp.arrays import Complex, Real, mean_power
from dsp.fading import complex_normal
from dsp.moments import Moments, gramian_moments, uncorrelated_moments
from dsp.registry import Registered
from dsp.returned import checked_array
from dsp.schemes.base import Entries, Scales, Scheme
from dsp.statistics import Sums, gramian, matched_filter
from dsp.units import to_db

_SIZES = ("lanes", "gramian_uses", "matched_filter_uses")
_MOST = 1 << 20
_TRIAL_BLOCKS = 3
_POWER_TRIAL_ENTRIES = 50_000
_POWER_SLACK = 1.26  # One decibel, for the chance of a few hundred blocks.


@dataclass(frozen=True)
class CheckedScheme(Scheme):
    """It tries the scheme once as it is made, so that most faults show before anything is sent."""

    entry: Registered

    def __post_init__(self) -> None:
        super().__post_init__()
        users, _ = self.users, self._sizes
        total = uncorrelated_moments(np.ones(users), 1, 1.0)
        identity = np.tile(np.eye(users, dtype=np.complex64), (_TRIAL_BLOCKS, 1, 1))
        sums = Sums(identity, np.ones((_TRIAL_BLOCKS, users, self.symbols), np.complex64))
        scales, factors = self.scales(total), np.ones(2)
        self.stream_energy(total, scales)
        self.decode(self.encode(sums, total, scales, factors), total, scales, factors, 1.0)
        if self._sets_own_power:
            self._try_power()

    def energy_sent(self, lanes: Complex, declared: Real, power_factors: Real) -> Real:
        """The `declared` stream energy of a frame's lanes, or their true one if that is well over.

        An AP's power limit must hold whatever a user's scheme says of itself.
        """
        if not self._sets_own_power:
            return declared
        true = self._energy_of(lanes) / np.where(power_factors > 0, power_factors, np.inf)[:, None]
        return np.where(true > _POWER_SLACK * declared, true, declared)

    @property
    def _sets_own_power(self) -> bool:
        return not self.is_linear or type(self._inner).stream_energy is not Scheme.stream_energy

    def _energy_of(self, lanes: Complex) -> Real:
        phases = np.split(lanes, [self.gramian_uses], axis=-1)
        return np.array([mean_power(phase, (0, 1, 3)) for phase in phases])

    def _try_power(self) -> None:
        """A scheme that sends more than it declares would also win a sweep unfairly."""
        rng, users = np.random.default_rng(0), self.users
        blocks = max(_POWER_TRIAL_ENTRIES // (users * (users + self.symbols)), 8)
        channels = complex_normal(rng, (blocks, 2, users), np.complex64)
        symbols = complex_normal(rng, (blocks, users, self.symbols), np.complex64)
        received = channels @ symbols + complex_normal(rng, (blocks, 2, self.symbols), np.complex64)
        sums = Sums(gramian(channels), matched_filter(channels, received))
        outputs = mean_power(sums.matched_filter, (0, 2))
        local = replace(gramian_moments(sums.gramian, 1.0), matched_filter_power=outputs)
        scales = self.scales(local)
        true = self._energy_of(self.encode(sums, local, scales, np.ones(2))).sum(axis=-1)
        declared = self.stream_energy(local, scales).sum(axis=-1)
        if (true > _POWER_SLACK * declared).any():
            excess_db = to_db(float(np.max(true / np.maximum(declared, 1e-30))))
            raise self.entry.refuse(
                f"sends {excess_db:.1f} dB more than its stream_energy says; override "
                "stream_energy to match its encode, as the power control relies on it"
            )

    @cached_property
    def _inner(self) -> Scheme:
        with self.entry.blamed():
            return self.entry.item(self.users, self.symbols, self.streams)

    @cached_property
    def _sizes(self) -> list[int]:
        with self.entry.blamed():
            sizes = [getattr(self._inner, name) for name in _SIZES]
        for name, size in zip(_SIZES, sizes, strict=True):
            if not (isinstance(size, int | np.integer) and 1 <= size <= _MOST):
                raise self.entry.refuse(
                    f"has {size!r:.40} as its {name}; make that a property, with a whole number "
                    f"from 1 to {_MOST:,}"
                )
        return [int(size) for size in sizes]

    @property
    def caps_snr(self) -> bool:  # type: ignore[override]
        return bool(self._inner.caps_snr)

    @property
    def cancels_linear_errors(self) -> bool:  # type: ignore[override]
        return bool(self._inner.cancels_linear_errors)

    @property
    def is_linear(self) -> bool:
        return self._inner.is_linear

    @property
    def lanes(self) -> int:
        return self._sizes[0]

    @property
    def gramian_uses(self) -> int:
        return self._sizes[1]

    @property
    def matched_filter_uses(self) -> int:
        return self._sizes[2]

    def scales(self, total: Moments) -> Scales:
        scales = self._call("scales", Scales, total)
        rows, columns = (
            self._amounts(part, f"the scales' {name}", "..., K", total.gain.shape)
            for name, part in (("rows", scales.rows), ("columns", scales.columns))
        )
        return Scales(rows, columns)

    def stream_energy(self, local: Moments, scales: Scales) -> Real:
        shape = (*local.gain.shape[:-1], 2, self.streams)
        energy = self._call("stream_energy", object, local, scales)
        return self._amounts(energy, "the stream energy", "..., 2, S", shape)

    def encode(self, sums: Sums, local: Moments, scales: Scales, power_factors: Real) -> Complex:
        own = Sums(sums.gramian.copy(), sums.matched_filter.copy())
        lanes = self._call("encode", object, own, local, scales, power_factors)
        uses = self.gramian_uses + self.matched_filter_uses
        shape = (*sums.gramian.shape[:-2], self.lanes, self.streams, uses)
        return self._like(sums.gramian, lanes, "the lanes", "..., lanes, S, uses", shape)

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
        known = total, scales, power_factors, noise_variance, estimator, interference
        sums = self._call("decode", Sums, received, *known)
        rows = (*received.shape[:-3], self.users)
        square, wide = (*rows, self.users), (*rows, self.symbols)
        return Sums(
            self._like(received, sums.gramian, "the Gramian", "..., K, K", square),
            self._like(received, sums.matched_filter, "the matched filter", "..., K, T", wide),
            self._variances(sums.gramian_noise, "gramian_noise", "..., K, K", square),
            self._variances(sums.matched_filter_noise, "matched_filter_noise", "..., K", rows),
            self._variances(sums.matched_filter_interference, "interference", "..., K, T", wide),
        )

    def pack(self, gramian: Entries, matched_filter: Entries) -> Entries:
        return self._call("pack", object, gramian, matched_filter)

    def unpack(self, lanes: Entries) -> tuple[Entries, Entries]:
        return self._call("unpack", tuple, lanes)

    def _call(self, method: str, kind: type, *arguments: object) -> Any:
        with self.entry.blamed():
            result = getattr(self._inner, method)(*arguments)
        if not isinstance(result, kind):
            found = "None" if result is None else f"a {type(result).__name__}"
            raise self.entry.refuse(f"returned {found} from {method}; return a {kind.__name__}")
        return result

    def _like(
        self, model: Complex, value: object, what: str, axes: str, shape: tuple[int, ...]
    ) -> Complex:
        """In the caller's precision, or a node would compile its kernels again during a frame."""
        array = checked_array(self.entry, value, what, axes, shape, "iufc")
        return np.array(array, np.result_type(model, np.complex64), order="C")

    def _amounts(self, value: object, what: str, axes: str, shape: tuple[int, ...]) -> Real:
        array = checked_array(self.entry, value, what, axes, shape, "iuf")
        if (array < 0).any():
            raise self.entry.refuse(f"returned negative numbers in {what}; return 0 or more")
        return np.array(array, float)

    def _variances(
        self, value: Real | None, what: str, axes: str, shape: tuple[int, ...]
    ) -> Real | None:
        if value is None:
            return None
        try:
            value = np.broadcast_to(value, shape)
        except ValueError:
            value = np.asarray(value)
        return self._amounts(value, what, axes, shape)
