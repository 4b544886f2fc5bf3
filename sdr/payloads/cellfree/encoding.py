"""From the blocks that an AP has heard to its power report and its lanes, for any users."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Arrays, Complex, Real, power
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
            channels = self.blocks.channels
            antennas, users = channels.shape[1:]
            share = power(report["coherent"][0]) / (self.moments.gramian_power + 1e-300)
            if not (np.triu(share, 1) > _TELLING_MEAN).any():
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
        chosen, known = scales_of(scales), replace(held.moments, gain=reported["gain"])
        lanes = self._scheme.encode(held.sums, known, chosen, power_factors)
        energy = self._scheme.stream_energy(held.moments, chosen)
        if isinstance(self._scheme, CheckedScheme):
            energy = self._scheme.energy_sent(lanes, energy, power_factors)
        return lanes, energy

    def _capped(self, blocks: Blocks, cap: float) -> Statistics:
        cap = float(coarse(np.array([cap]))[0])  # All nodes then hold the same value.
        sums = statistics_of(blocks, self._snr, cap)
        moments = gramian_moments(sums.gramian, self._snr)
        # The outputs also hold any interference, which must not take the AP past its power limit.
        moments = replace(moments, matched_filter_power=averages(sums.matched_filter)[1])
        return Statistics(blocks, sums, moments, cap)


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
