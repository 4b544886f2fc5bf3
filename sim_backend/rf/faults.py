"""One radio's scripted faults, and which of them affect a given span of air time."""

import math
from collections.abc import Iterator

import numpy as np

from dsp.arrays import Complex, Real
from dsp.units import from_db
from sdr.config.sim import Fault

_DURATIONS_S = {"overflow": 1e-3, "stall": 0.02}
_CHAIN_KINDS = ("phase_jump", "phase_drift", "gain_step", "dead_antenna")


class Faults:
    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._script: list[Fault] = []
        self.added = 0
        """How many faults have been scripted."""

    def add(self, fault: Fault) -> None:
        self._script.append(fault)
        self.added += 1

    def _spans(self, *kinds: str) -> Iterator[tuple[Fault, float, float]]:
        for fault in self._script:
            if fault.kind in kinds:
                lasts_s = fault.duration_s or _DURATIONS_S.get(fault.kind, math.inf)
                yield fault, fault.time_s * self._rate_hz, (fault.time_s + lasts_s) * self._rate_hz

    def hits_burst(self, kind: str, start: float, end: float) -> bool:
        """Whether a late or underflow fault hits this burst. One with no duration hits once."""
        for fault, begins, ends in self._spans(kind):
            if begins < end and start < ends:
                if fault.duration_s is None:
                    self._script.remove(fault)
                return True
        return False

    def overflows(self, start: float, end: float) -> list[tuple[float, float]]:
        """The spans of lost samples that touch this one."""
        return [(a, b) for _, a, b in self._spans("overflow") if a < end and start < b]

    def stalls(self) -> list[tuple[float, float]]:
        """The spans in which the radio's host stands still."""
        return [(begins, ends) for _, begins, ends in self._spans("stall")]

    def channel_changes(self, time: float) -> int:
        return sum(begins <= time < ends for _, begins, ends in self._spans("new_channel"))

    def distort(self, side: str, samples: Complex, start: float, end: float) -> None:
        """Apply the chain faults, in place, to samples that span `start` to `end`."""
        for fault, begins, ends in self._spans(*_CHAIN_KINDS):
            sides = fault.side or ("both" if fault.kind == "dead_antenna" else "tx")
            if sides in (side, "both") and begins < end:
                times = np.linspace(start, end, samples.shape[1], endpoint=False)
                hit = slice(fault.antenna - 1, fault.antenna) if fault.antenna else slice(None)
                samples[hit] *= self._factor(fault, times - begins, ends - begins)

    def _factor(self, fault: Fault, elapsed: Real, lasts: float) -> Complex:
        if fault.kind == "phase_drift":  # the phase stays where the drift left it
            drifted_s = np.clip(elapsed, 0, lasts) / self._rate_hz
            return np.exp(1j * math.radians(fault.rate_deg_per_s) * drifted_s)
        factor = {
            "phase_jump": np.exp(1j * math.radians(fault.phase_deg)),
            "gain_step": from_db(fault.gain_db / 2),
            "dead_antenna": 0,
        }[fault.kind]
        return np.where((elapsed >= 0) & (elapsed < lasts), factor, 1 + 0j)
