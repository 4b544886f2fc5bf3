"""Scores over time, pooled into a few hundred points."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsp.arrays import Real
from sdr.payloads.cellfree.scoring import Score
from sdr.results import Result

_POINTS = 300
_REPORT_POINTS = 600
_UNSCORED = Score()

# Each curve is the ratio of two sums. Those in dB say so in their names.
_CURVES = {
    "nmse_gramian_db": ("gramian_error", "gramian_energy"),
    "nmse_matched_filter_db": ("matched_filter_error", "matched_filter_energy"),
    "ser": ("symbol_errors", "symbols"),
    "ser_wired": ("symbol_errors_wired", "symbols"),
    "ber": ("bit_errors", "bits"),
    "ber_wired": ("bit_errors_wired", "bits"),
    "time_s": ("time_s", "frames"),
    "aps_in_sum": ("aps_in_sum", "frames"),
}
_OF_FRAME = ("frames", "time_s", "aps_in_sum")
_OF_SCORE = tuple({name: 0 for pair in _CURVES.values() for name in pair if name not in _OF_FRAME})


class Timeline:
    """Each point pools more frames as the run grows, up to `widest`. Then old points drop out."""

    def __init__(self, widest: int) -> None:
        self._sums = np.zeros((_POINTS, len(_OF_FRAME) + len(_OF_SCORE)))
        self._last, self._width, self._widest = 0, 1, widest

    def add(self, result: Result) -> None:
        if self._sums[self._last, 0] >= self._width:
            self._advance()
        frame, score = result.frame, result.score or _UNSCORED
        summed = len(frame.contents.contributors) if frame.contents else 0
        scores = [getattr(score, name) for name in _OF_SCORE]
        self._sums[self._last] += [1, frame.time_s, summed, *scores]

    def curves(self) -> dict[str, list[float | None]]:
        return _curves(self._sums[self._sums[:, 0] > 0])

    def _advance(self) -> None:
        sums = self._sums
        if self._last < _POINTS - 1:
            self._last += 1
        elif self._width < self._widest:
            self._last, self._width = _POINTS // 2, 2 * self._width
            sums[: self._last] = sums[::2] + sums[1::2]
        else:
            sums[:-1] = sums[1:]
        sums[self._last :] = 0


def timeline_of(frames: Mapping[str, Any]) -> dict[str, list[float | None]]:
    """The whole run's curves, from its table of frames."""
    if not (count := len(frames["time_s"])):
        return {}
    columns = [np.ones(count), *(frames[name] for name in (*_OF_FRAME[1:], *_OF_SCORE))]
    starts = np.arange(0, count, math.ceil(count / _REPORT_POINTS))
    return _curves(np.add.reduceat(np.nan_to_num(np.stack(columns, axis=1)), starts))


def _curves(sums: Real) -> dict[str, list[float | None]]:
    columns, curves = dict(zip((*_OF_FRAME, *_OF_SCORE), sums.T, strict=True)), {}
    with np.errstate(all="ignore"):
        for name, (part, whole) in _CURVES.items():
            if columns[whole].any():
                ratio = columns[part] / columns[whole]
                in_db = name.endswith("_db")
                curves[name] = (10 * np.log10(ratio) if in_db else ratio).round(2 if in_db else 9)
    return {name: curve.tolist() for name, curve in curves.items()}
