"""The search from end to end, a stretch of the capture at a time."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.arrays import Complex
from dsp.sync.candidates import find_candidates
from dsp.sync.choice import choose
from dsp.sync.evidence import significance_threshold
from dsp.sync.waveform import Waveform

_STRETCH = 1 << 16
_DEFAULT_CYCLES = 4
_MOST_CYCLES = 4096
_SHORTEST_PREAMBLE = 8
_MOST_ANTENNAS = 256


@dataclass(frozen=True)
class Occurrence:
    """One place where a preamble was found.

    There, `samples[start + n]` is about
    `gain * preamble[n] * exp(2j pi cfo_hz n / sample_rate_hz)`.
    """

    start: float
    """Where it begins on the strongest path, in fractional samples."""
    cfo_hz: float
    """Its carrier frequency offset."""
    quality: float
    """The normalised correlation, from 0 to 1. On one path it is about `sqrt(SNR / (1 + SNR))`."""


def find_preamble(
    samples: Complex,
    preamble: Complex,
    sample_rate_hz: float,
    max_cfo_hz: float | None = None,
    *,
    false_alarms: float = 1e-3,
) -> list[Occurrence]:
    """Find every occurrence of a known waveform in a capture.

    Args:
        samples: The capture, `[n]` or `[antennas, n]`.
        preamble: The waveform, `[length]`, of 8 samples or more.
        sample_rate_hz: The sample rate of both.
        max_cfo_hz: The largest carrier offset to search, either way. By default it is the offset
            that turns four cycles over the preamble.
        false_alarms: How many occurrences the background alone may give in a call, on average. The
            threshold follows the background's level and spectrum.

    Returns:
        The occurrences in time order. Of those that overlap, only the best is given.

    >>> preamble = np.exp(2j * np.pi * np.random.default_rng(0).random(64))
    >>> samples = np.pad(preamble, 100) * np.exp(2j * np.pi * 0.005 * np.arange(264))
    >>> [(round(o.start, 2), round(o.cfo_hz)) for o in find_preamble(samples, preamble, 1e6)]
    [(100.0, 5000)]
    """
    samples, waveform = _antennas_first(samples), _waveform(preamble)
    length, count = waveform.length, samples.shape[1]
    max_offset = _max_offset(sample_rate_hz, max_cfo_hz, length)
    if not 0 < false_alarms <= 0.5:
        raise ValueError(f"false_alarms must be above 0 and at most 0.5, got {false_alarms}")
    overhang = max(1, length / 16)
    if count < length - overhang:
        return []
    needed = significance_threshold(waveform, count, max_offset, false_alarms)

    # Starts beyond the ends are searched too, or a cut-off preamble's sidelobes would be reported.
    stretches = math.ceil(count / max(_STRETCH, 16 * length))
    edges = [-length, *(count * i // stretches for i in range(1, stretches)), count]
    candidates = []
    for first, last in itertools.pairwise(edges):
        origin = max(0, first - 2 * length)
        stretch = samples[:, origin : last + 3 * length]
        if not np.isfinite(stretch).all():
            index = origin + np.isfinite(stretch).all(axis=0).argmin()
            raise ValueError(f"samples hold NaN or infinity, first at index {index}")
        stretch = stretch.astype(np.result_type(stretch, np.complex64), copy=False)
        wanted = range(first - origin, last - origin)
        candidates.append(find_candidates(stretch, wanted, waveform, max_offset, needed))
        candidates[-1]["start"] += origin

    found = choose(np.concatenate(candidates), length, needed)
    to_hz = float(sample_rate_hz) / (2 * np.pi)
    return [
        Occurrence(start, offset * to_hz, min(quality, 1.0))
        for start, offset, quality in found[["start", "offset", "quality"]].tolist()
        if -overhang <= start <= count - length + overhang
    ]


def _antennas_first(samples: Complex) -> Complex:
    samples = np.asarray(samples)
    if samples.dtype.kind not in "iufc":
        raise ValueError(f"samples must be numbers, not {samples.dtype}")
    if samples.ndim == 1:
        return samples[None]
    if samples.ndim != 2 or not 1 <= len(samples) <= _MOST_ANTENNAS:
        raise ValueError(
            f"samples must be [n], or [antennas, n] with 1 to {_MOST_ANTENNAS} antennas, "
            f"not {list(samples.shape)}"
        )
    return samples


def _waveform(preamble: Complex) -> Waveform:
    preamble = np.asarray(preamble, np.complex128)
    if preamble.ndim != 1 or len(preamble) < _SHORTEST_PREAMBLE:
        raise ValueError(
            f"preamble must be [n] with n of {_SHORTEST_PREAMBLE} or more, "
            f"not {list(preamble.shape)}"
        )
    if not np.isfinite(preamble).all() or not preamble.any():
        raise ValueError("preamble must be finite and not all zero")
    return _prepared(preamble.tobytes())


@lru_cache(maxsize=2)
def _prepared(preamble: bytes) -> Waveform:
    """A node looks for the same waveform again and again."""
    return Waveform(np.frombuffer(preamble, np.complex128))


def _max_offset(sample_rate_hz: float, max_cfo_hz: float | None, length: int) -> float:
    """In radians a sample. Offsets beyond half the sample rate are aliases of those within."""
    if not 0 < sample_rate_hz < math.inf:
        raise ValueError(f"sample_rate_hz must be positive and finite, got {sample_rate_hz}")
    if max_cfo_hz is not None and not max_cfo_hz >= 0:
        raise ValueError(f"max_cfo_hz must be 0 or more, got {max_cfo_hz}")
    cycles = _DEFAULT_CYCLES / length if max_cfo_hz is None else max_cfo_hz / sample_rate_hz
    cycles = min(float(cycles), 0.5)
    if cycles * length > _MOST_CYCLES:
        raise ValueError(
            f"max_cfo_hz turns {cycles * length:,.0f} cycles over this preamble, and the limit is "
            f"{_MOST_CYCLES:,}; lower it, or look for a shorter part of the preamble"
        )
    return 2 * np.pi * cycles
