"""From the blocks that an AP has heard to its power report and its lanes, for any users."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Arrays, Complex, Real
from dsp.capping import cap_for_error, capped_statistics
from dsp.moments import Moments, averages, gramian_moments
from dsp.schemes import Scales, Scheme
from dsp.statistics import Sums, gramian, matched_filter
from dsp.units import from_db
from sdr.config import Testbed
from sdr.control.messages import PowerAllocation
from sdr.payloads.cellfree.channels.source import Blocks

_USUAL_ERROR_DB = -30.0  # It stands in until the CPU has measured the radios' error.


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
            report["coherent"] = report["coherent"].astype(np.complex64)  # It is the largest part.
            report["snr_cap"] = np.array([self.cap])
            report["uncapped_gain"] = averages(channels.reshape(-1, users, 1))[1] * antennas
        return report


class Encoder:
    def __init__(self, testbed: Testbed, scheme: Scheme) -> None:
        self._scheme, self._snr, self._cap_db = scheme, testbed.access.snr, testbed.ota.snr_cap_db

    def form(
        self, blocks: Blocks, error_db: float | None, long_term: Callable[[Sums], Moments]
    ) -> Statistics:
        """`error_db` is the CPU's measure of the sum. Capped statistics need no `long_term`."""
        if not self._scheme.caps_snr:
            sums = statistics_of(blocks, self._snr, None)
            return Statistics(blocks, sums, long_term(sums))
        if self._cap_db is not None:
            return self._capped(blocks, from_db(self._cap_db))
        return self._capped(
            blocks, cap_for_error(_USUAL_ERROR_DB if error_db is None else error_db)
        )

    def as_granted(self, held: Statistics, allocation: PowerAllocation) -> Statistics:
        """An AP that missed a change of the cap has to form its statistics again."""
        cap = cap_of(allocation.scales)
        return held if cap is None or cap == held.cap else self._capped(held.blocks, cap)

    def encode(self, held: Statistics, allocation: PowerAllocation) -> tuple[Complex, Real]:
        """What `PayloadSource.encode` returns."""
        held, scales = self.as_granted(held, allocation), scales_of(allocation.scales)
        lanes = self._scheme.encode(held.sums, held.moments, scales, allocation.power_factors)
        return lanes, self._scheme.stream_energy(held.moments, scales)

    def _capped(self, blocks: Blocks, cap: float) -> Statistics:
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
