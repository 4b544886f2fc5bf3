"""The places in one stretch of a capture where the waveform may be."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dsp.arrays import Complex, Integer, Real, power
from dsp.sync.evidence import is_partial, significance
from dsp.sync.fit import align, fit
from dsp.sync.scan import scan
from dsp.sync.spurs import remove_dc, suppress_spurs
from dsp.sync.waveform import Waveform

Candidates = NDArray[Any]
CANDIDATE = np.dtype(
    [(name, float) for name in ("start", "offset", "quality", "energy", "significance")]
    + [("partial", bool)]
)

# The search grid can miss a peak by half a sample and a quarter cycle, and see a third of it.
_GRID_LOSS = 0.3
# A candidate with this share of the needed significance may still be the best fit to its peak.
_PLAUSIBLE = 0.6
_MOST_COMPETITORS = 24
_BATCH_SAMPLES = 1 << 15


def find_candidates(
    samples: Complex, wanted: range, waveform: Waveform, max_offset: float, needed: float
) -> Candidates:
    """Fit the peaks of `[A, n]` around the starts in `wanted`, which may lie beyond its ends."""
    length, plausible = waveform.length, _PLAUSIBLE * needed
    samples = remove_dc(samples, waveform)
    scale = float(np.abs(samples).max())
    if scale == 0:
        return np.empty(0, CANDIDATE)
    samples = (samples / scale).astype(np.complex64)
    cleaned = suppress_spurs(samples, waveform, max_offset)
    versions = [np.pad(x, ((0, 0), (length, length))) for x in (cleaned, samples) if x is not None]
    score, offsets = scan(versions[0], waveform, max_offset)

    def measure(version: Complex, peaks: Integer, is_final: bool) -> Candidates:
        return _measure(version, peaks, offsets[peaks], waveform, max_offset, is_final)

    # In white noise a peak must reach `needed / length`, and in coloured noise no less in its band.
    main_peaks = _main_peaks(score, length, 0.4 * needed / (length * len(samples)))
    main_peaks = main_peaks[
        (main_peaks - length >= wanted.start) & (main_peaks - length < wanted.stop)
    ]
    main_peaks = main_peaks[measure(versions[0], main_peaks, False)["significance"] > plausible]
    peaks = _competing_peaks(score, offsets, main_peaks, length)
    found, *unfiltered = (measure(version, peaks, True) for version in versions)
    for plain in unfiltered:
        # The spur filter does more harm than good to an occurrence far above the spurs. Below them,
        # spurs can inflate the unfiltered quality, but not the significance.
        better = (plain["quality"] > found["quality"]) & (plain["significance"] > plausible)
        plain["significance"] = np.maximum(plain["significance"], found["significance"])
        found[better] = plain[better]
    found["start"] -= length
    found["energy"] *= scale**2
    return found[found["significance"] > plausible]


def _main_peaks(score: Real, length: int, floor: float) -> Integer:
    """The best start in each half length, if it beats its neighbours and exceeds `floor`."""
    width = length // 2
    cells = np.pad(score, (0, -len(score) % width)).reshape(-1, width)
    peaks, heights = cells.argmax(axis=1) + width * np.arange(len(cells)), cells.max(axis=1)
    beaten = np.zeros(len(peaks), bool)
    close = np.diff(peaks) <= width
    beaten[1:] |= close & (heights[:-1] >= heights[1:])
    beaten[:-1] |= close & (heights[1:] > heights[:-1])
    # A peak between two samples shares its height with the next.
    padded = np.pad(score, 1)
    return peaks[~beaten & (heights + np.maximum(padded[peaks], padded[peaks + 2]) > floor)]


def _competing_peaks(score: Real, offsets: Real, main_peaks: Integer, length: int) -> Integer:
    """The peak peaks, and the peaks near each that could exceed it after the fine fit."""
    if not len(main_peaks):
        return main_peaks
    same_peak = np.abs(np.diff(offsets)) < 1.5 * np.pi / length
    tops = score.copy()
    tops[1:][same_peak & (score[:-1] >= score[1:])] = 0
    tops[:-1][same_peak & (score[1:] > score[:-1])] = 0
    peaks = [main_peaks]
    for peak in main_peaks:
        first = max(0, peak - length + 1)
        near = first + np.flatnonzero(tops[first : peak + length] > _GRID_LOSS * score[peak])
        peaks.append(near[np.argsort(tops[near])[-_MOST_COMPETITORS:]])
    return np.unique(np.concatenate(peaks))


def _measure(
    samples: Complex,
    peaks: Integer,
    offsets: Real,
    waveform: Waveform,
    max_offset: float,
    is_final: bool,
) -> Candidates:
    """A first look takes one step of the fit, and does not ask whether a match is partial."""
    found, steps = np.zeros(len(peaks), CANDIDATE), 12 if is_final else 1
    every_window = sliding_window_view(samples, waveform.length, axis=1).swapaxes(0, 1)
    batch = max(1, _BATCH_SAMPLES // (len(samples) * waveform.length))
    for first in range(0, len(peaks), batch):
        part = slice(first, first + batch)
        rows = found[part]
        windows: Complex = every_window[peaks[part]].astype(np.complex128)
        delays, rows["offset"] = fit(windows, waveform, offsets[part], max_offset, steps)
        windows, shapes = align(windows, waveform, delays, rows["offset"])
        rows["start"] = peaks[part] + delays
        rows["energy"] = power(windows @ shapes.conj()[:, :, None]).sum(axis=(1, 2))
        rows["quality"] = np.sqrt(rows["energy"] / (power(windows).sum(axis=(1, 2)) + 1e-300))
        rows["significance"] = significance(windows, shapes, waveform, rows["quality"])
        if is_final:
            rows["partial"] = is_partial(windows, shapes, rows["significance"])
    return found
