"""From the blocks that an AP has heard to its power report and its lanes, for any users."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.arrays import Arrays, Complex, Real
from dsp.capping import cap_for_error, capped_statistics
from dsp.layers import typical_error
from dsp.moments import Moments, averages, gramian_moments
from dsp.schemes import Scales, Scheme
from dsp.schemes.checked import CheckedScheme
from dsp.statistics import Sums, gramian, matched_filter
from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.control.numbers import coarse
from sdr.payloads.cellfree.channels.source import Blocks

_USUAL_ERROR = 1e-3  # It stands in until the CPU has measured the radios' error.
_UNTRIMMED_ERROR = 3e-3  # with the linear errors of the first frames, which layers meet too
_TELLING_MEAN = 0.25  # of an entry's power. A smaller mean is not worth its bits in a report.


@dataclass(frozen=True)
class Statistics:
    """What an AP holds of one frame's blocks, until the scales for them come."""

    blocks: Blocks
    sums: Sums
    moments: Moments
    cap: float | None = None

    def report(self) -> Arrays:
        report = dict(vars(self.moments))
        if self.cap is not None:
            channels, variance = self.blocks.channels, self.moments.gramian_variance
            antennas, users = channels.shape[1:]
            telling = abs(report["coherent"][0]) ** 2 > _TELLING_MEAN * variance
            telling.flat[:: users + 1] = False
            if not np.count_nonzero(telling):
                report["coherent"] = None
            report["snr_cap"] = np.array([self.cap])
            report["uncapped_gain"] = averages(channels.reshape(-1, users, 1))[1] * antennas
        return report


class Encoder:
    def __init__(self, testbed: Testbed, scheme: Scheme) -> None:
        self._scheme, self._snr, self._cap_db = scheme, testbed.access.snr, testbed.ota.snr_cap_db
        size = testbed.ota.layers, testbed.aps.count
        self._usual_db = to_db(typical_error(*size, _UNTRIMMED_ERROR, _USUAL_ERROR))

    def form(
        self, blocks: Blocks, error_db: float | None, long_term: Callable[[Sums], Moments]
    ) -> Statistics:
        """`error_db` is the CPU's measure of the sum. Capped statistics need no `long_term`."""
        if not self._scheme.caps_snr:
            sums = statistics_of(blocks, self._snr, None)
            return Statistics(blocks, sums, long_term(sums))
        if self._cap_db is not None:
            return self._capped(blocks, from_db(self._cap_db))
        return self._capped(blocks, cap_for_error(self._usual_db if error_db is None else error_db))

    def as_granted(self, held: Statistics, scales: Arrays) -> Statistics:
        """An AP that missed a change of the cap has to form its statistics again."""
        cap = cap_of(scales)
        return held if cap is None or cap == held.cap else self._capped(held.blocks, cap)

    def encode(
        self, held: Statistics, reported: Arrays, scales: Arrays, power_factors: Real
    ) -> tuple[Complex, Real]:
        """As `PayloadSource.encode`. A mean that is removed must be the one that the CPU adds."""
        chosen, own = scales_of(scales), held.moments
        known = Moments(
            reported["gain"], own.gramian_variance, own.matched_filter_power, own.coherent
        )
        lanes = self._scheme.encode(held.sums, known, chosen, power_factors)
        energy = self._scheme.stream_energy(own, chosen)
        if isinstance(self._scheme, CheckedScheme):
            energy = self._scheme.energy_sent(lanes, energy, power_factors)
        return lanes, energy

    def _capped(self, blocks: Blocks, cap: float) -> Statistics:
        cap = _as_sent(cap)
        sums = statistics_of(blocks, self._snr, cap)
        moments = gramian_moments(sums.gramian, self._snr)
        # The outputs also hold any interference, which must not take the AP past its power limit.
        moments.matched_filter_power[:] = averages(sums.matched_filter)[1]
        return Statistics(blocks, sums, moments, cap)


@lru_cache(maxsize=64)
def _as_sent(cap: float) -> float:
    """Rounded as for a message, so that all nodes hold the same value."""
    return float(coarse(np.array([cap]))[0])


def statistics_of(blocks: Blocks, snr: float, cap: float | None) -> Sums:
    if cap is None:
        return Sums(gramian(blocks.channels), matched_filter(blocks.channels, blocks.received))
    return capped_statistics(blocks.channels, blocks.received, snr, cap)


def scales_of(scales: Arrays) -> Scales:
    return Scales(scales["rows"], scales["columns"])


def cap_of(scales: Arrays) -> float | None:
    """The cap of one frame's sum, or None in a scheme that has none."""
    cap = scales.get("snr_cap")
    return None if cap is None else max(float(cap[0]), 1e-9)


def moments_of(report: Arrays) -> Moments:
    gain, variance = report["gain"], report["gramian_variance"]
    return Moments(gain, variance, report["matched_filter_power"], report.get("coherent"))
