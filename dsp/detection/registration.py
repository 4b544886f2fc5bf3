"""Giving a detector a name, and checking what a user's own detector returns."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real, mean_power
from dsp.detection.axes import demap
from dsp.detection.inputs import flatten
from dsp.detection.linear import equalise
from dsp.detection.outputs import Detection, SoftDetection
from dsp.modulation import Constellation
from dsp.registry import DETECTORS, Registered
from dsp.returned import checked_array
from dsp.statistics import Sums

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Detector:
    hard: Callable[..., Detection]
    soft: Callable[..., SoftDetection]


def register_detector(
    name: str, *, soft: Callable[..., Any] | None = None
) -> Callable[[_Function], _Function]:
    """A decorator that makes a function a detector, for `detect` and `receiver.detector`.

    The function takes `(sums, snr, constellation)`, and any of `detect`'s keywords that it names.
    It returns `[..., K, T]` unbiased estimates of the symbols, or their integer labels, or a
    `Detection`.

    Args:
        name: The name by which configs and commands choose the detector.
        soft: A function that takes the same arguments, and returns `ln P(1)/P(0)` as
            `[..., K, T, bits]` or a `SoftDetection`. Without it, LLRs are computed from the
            estimates, as if their error were Gaussian.
    """
    DETECTORS.check_name(name)

    def register(function: _Function) -> _Function:
        entry = Registered(DETECTORS.kind, name, None, function)
        if entry.is_built_in and soft:
            DETECTORS.add(name, Detector(function, soft), function)
        else:
            checked = _Checked(entry, function, soft)
            DETECTORS.add(name, Detector(checked.hard, checked.soft), function)
        return function

    return register


class _Checked:
    def __init__(
        self, entry: Registered, hard: Callable[..., Any], soft: Callable[..., Any] | None
    ) -> None:
        self._entry, self._hard = entry, _Call(entry, hard)
        self._soft = None if soft is None else _Call(entry, soft)

    def hard(
        self, sums: Sums, snr: float, constellation: Constellation, **options: Any
    ) -> Detection:
        result, shape = self._hard(sums, snr, constellation, options), _shape_of(sums)
        if isinstance(result, Detection):
            labels = self._labels(result.labels, shape, constellation)
            return Detection(labels, self._symbols(result.symbols, shape), int(result.bounded))
        if isinstance(result, np.ndarray) and result.dtype.kind in "biu":
            labels = self._labels(result, shape, constellation)
            return Detection(labels, constellation.points[labels], 0)
        symbols = self._symbols(result, shape)
        return Detection(constellation.nearest(symbols), symbols, 0)

    def soft(
        self, sums: Sums, snr: float, constellation: Constellation, *, clip: float, **options: Any
    ) -> SoftDetection:
        shape, bounded = (*_shape_of(sums), constellation.bits_per_symbol), 0
        if self._soft is None:
            hard = self.hard(sums, snr, constellation, **options, feedback_passes=0)
            llrs = _gaussian_llrs(
                hard.symbols, sums, snr, constellation, options["fronthaul_noise"]
            )
            return SoftDetection(llrs.clip(-clip, clip).reshape(shape), hard.bounded)
        result = self._soft(sums, snr, constellation, options | {"clip": clip})
        if isinstance(result, SoftDetection):
            bounded, result = int(result.bounded), result.llrs
        llrs = checked_array(self._entry, result, "LLRs", "blocks, K, T, bits", shape, "iuf")
        return SoftDetection(llrs.astype(float).clip(-clip, clip), bounded)

    def _symbols(self, result: object, shape: tuple[int, ...]) -> Complex:
        symbols = checked_array(self._entry, result, "symbols", "blocks, K, T", shape, "iufc")
        return np.array(symbols, np.complex128, order="C")

    def _labels(
        self, result: object, shape: tuple[int, ...], constellation: Constellation
    ) -> NDArray[Any]:
        labels = checked_array(self._entry, result, "labels", "blocks, K, T", shape, "biu")
        if labels.size and not 0 <= labels.min() <= labels.max() < constellation.order:
            raise self._entry.refuse(
                f"returned labels from {labels.min()} to {labels.max()}; return labels from 0 to "
                f"{constellation.order - 1}, or the symbols as complex numbers"
            )
        return labels.astype(np.intp)


class _Call:
    """A user's function, which gets sums of its own and only the keywords that it names."""

    def __init__(self, entry: Registered, function: Callable[..., Any]) -> None:
        try:
            signature = inspect.signature(function)
            signature.bind_partial(None, None, None)
        except (TypeError, ValueError):
            raise entry.refuse("must be a function of (sums, snr, constellation)") from None
        self._entry, self._function = entry, function
        self._names = set(signature.parameters)
        self._takes_all = any(p.kind == p.VAR_KEYWORD for p in signature.parameters.values())

    def __call__(
        self, sums: Sums, snr: float, constellation: Constellation, options: dict[str, Any]
    ) -> Any:
        parts = list(vars(sums).values())[: None if options["fronthaul_noise"] else 2]
        own = Sums(*(part if part is None else np.array(part) for part in parts))  # type: ignore[arg-type]
        named = {k: v for k, v in options.items() if self._takes_all or k in self._names}
        with self._entry.blamed():
            return self._function(own, snr, constellation, **named)


def _shape_of(sums: Sums) -> tuple[int, ...]:
    batch = np.broadcast_shapes(sums.gramian.shape[:-2], sums.matched_filter.shape[:-2])
    return (*batch, *sums.matched_filter.shape[-2:])


def _gaussian_llrs(
    symbols: Complex, sums: Sums, snr: float, constellation: Constellation, fronthaul_noise: bool
) -> Real:
    """A user's error in a block is taken as LMMSE's, or as what its estimates show if that is more.

    Hard decisions show no error at all, and would otherwise be trusted in a fade too.
    """
    blocks = flatten(sums, snr, fronthaul_noise)
    _, sinr = equalise(blocks, float(snr), ls=False, whitened=True)
    symbols = symbols.reshape(blocks.matched.shape)
    seen = mean_power(symbols - constellation.points[constellation.nearest(symbols)], (2,))
    return demap(symbols, np.minimum(sinr, 1 / (seen + 1e-100)), constellation)
