"""Turning the power down for a converter that clips or an amplifier that compresses."""

import math
import statistics

from dsp.units import from_db, to_db
from sdr.control.messages import TxReport
from sdr.identity import CPU
from sdr.nodes.cpu.ap_registry import ApContext, ApRegistry
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.trims import ProbeReading

_CLIPPING = 1e-3  # of a burst's samples
_MOST_BACKOFF_DB = 12
_TOLERATED = from_db(-38)  # well under a radio's other distortion
_SPOILS_SOUNDING = from_db(-27)
_SLOPE = 3  # dB less compression for each dB of back-off
_PROBES = 3
_REMEDY = "lower ota.p_max_dbm, or raise ota.backoff_db"


class SumBackoff:
    """All APs share the sum's power factors, so all back off for one."""

    def __init__(self, cpu: CpuContext) -> None:
        self._layout, self._events = cpu.layout, cpu.events

    def take_tx_report(self, member: ApContext, tx_report: TxReport) -> None:
        if tx_report.clipped > _CLIPPING * self._layout.sum_samples:
            _back_off(member, 1)
            text = (
                f"{member.node} clips, so all APs back off; raise its tx_gain_db or ota.backoff_db"
            )
            self._events.alarm("clipping", member.node, text)

    def take_probe(
        self, member: ApContext, backoff_db: float, probe: ProbeReading, noise: float
    ) -> None:
        """`backoff_db` is the probe's, and `noise` the CPU's own relative to the sum.

        Backing off trades noise for compression.
        """
        if backoff_db < to_db(member.headroom) - 0.01 or math.isnan(probe.compression):
            return
        member.compressions.append(probe.compression)
        if len(member.compressions) < _PROBES:
            return
        least = min(member.compressions)
        excess = least / max(_TOLERATED, noise / _SLOPE)
        member.compressions.pop(0)
        if excess > 1 and _back_off(member, max(1, to_db(excess) / _SLOPE)):
            member.compressions = []
            text = f"the amplifier of {member.node} compresses, so all APs back off; {_REMEDY}"
            self._events.alarm("compression", member.node, text)
            if least > _SPOILS_SOUNDING:
                member.forget_sounding()


class BeaconBackoff:
    """A compressed beacon puts a wrong downlink into every AP's calibration."""

    def __init__(self, cpu: CpuContext, aps: ApRegistry, budget: float) -> None:
        self._events, self._aps = cpu.events, aps
        self.power, self._least = budget, budget * from_db(-_MOST_BACKOFF_DB)

    def adjust(self) -> bool:
        """Back off if most APs hear compression. If it does, they must all start again."""
        members = self._aps.members.values()
        heard = [m.measurement.compression if m.measurement else 0.0 for m in members]
        excess = statistics.median_low(heard or [0.0]) / _TOLERATED
        if excess <= 1 or self.power <= self._least:
            return False
        self.power = max(self.power * from_db(-1 - to_db(excess) / _SLOPE), self._least)
        text = f"the amplifier of the CPU compresses, so its beacon backs off; {_REMEDY}"
        self._events.alarm("compression", CPU, text)
        return True


def _back_off(member: ApContext, step_db: float) -> bool:
    """False if it has already backed off as far as it may."""
    before = member.headroom
    member.headroom = min(before * from_db(step_db), from_db(_MOST_BACKOFF_DB))
    return member.headroom > before
