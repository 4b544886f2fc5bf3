"""The paper's power assignment, from the APs' reports. An allocation stands while it fits them.

Power is set in the samples, because a step in analog gain would move an AP's phase.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp.arrays import Arrays, Complex, Real
from dsp.power import power_factor, power_report
from dsp.units import to_db
from sdr.control.messages import PowerAllocation, next_id
from sdr.control.numbers import ROUNDING, coarse
from sdr.nodes.cpu.ap_registry import ApContext, Coherence
from sdr.nodes.cpu.context import CpuContext
from sdr.nodes.cpu.layers import LayerPlanner, LayerReadings, likeness_gain
from sdr.nodes.cpu.trims import TYPICAL_DISTORTION
from sdr.nodes.precoder import LOUDEST, POWER_MARGIN
from sdr.payloads.base import Contents, Scaling
from sdr.payloads.formats import from_row, from_rows, to_row

Candidates = list[tuple[ApContext, Coherence]]

_ERROR_SMOOTHING, _ERROR_STEP_DB, _ERROR_JUMP_DB = 0.1, 0.75, 6.0
_UNTRIMMED = 3.0  # times the error that an AP has once it is trimmed
_SCALE_STEP = 0.1
_LEVEL_STEP = 0.8  # A standing level may be this share of the most that the APs allow.
_ROOM = 0.95  # What stands is set a little low, so that the next small change leaves it standing.


@dataclass(frozen=True)
class PlannedSum:
    allocation: PowerAllocation
    contents: Contents
    members: Sequence[ApContext]
    rows: Real
    """The members' power reports."""
    powers: Real
    """As in `Scaling`."""
    limiting: int
    """The AP that sets the power factor of the payload's last phase."""
    level: float
    """That phase's expected power on one stream at the CPU."""


class PowerAllocator:
    def __init__(self, cpu: CpuContext, layer_readings: LayerReadings) -> None:
        self._payload, self._layout, self._count = cpu.payload, cpu.layout, cpu.testbed.aps.count
        self._standing: PowerAllocation | None = None
        self._error_db: float | None = None
        self._layers = LayerPlanner(cpu.payload, layer_readings)
        self.id = 0
        """Of the latest allocation."""

    def plan(
        self,
        sequence: int,
        summed: Candidates,
        each_row: Sequence[Any],
        each_aged: Sequence[bool],
        combiner: Complex,
        thermal: float,
    ) -> PlannedSum:
        """From each AP's power report, and whether that was made on an earlier batch.

        `thermal` is the CPU's noise variance.
        """
        members = [member for member, _ in summed]
        aps = tuple(member.id for member in members)
        bitmap = sum(1 << ap - 1 for ap in aps).to_bytes(-(-self._count // 8), "little")
        old = self._standing if self._standing and self._standing.members == bitmap else None
        rows = stack_rows(each_row)
        scales, scaling = self._scales(rows, old)

        costs = stack_rows([coherence.cost for _, coherence in summed])
        costs *= np.array([member.headroom for member in members])[:, None]
        powers = power_report(scaling.ap_energy, costs)
        if any(each_aged):
            powers[np.array(each_aged)] *= self._payload.report_slack
        arriving = [max(streams) + 1e-300 for streams in scaling.sum_energy.tolist()]
        most = self._most_levels(powers, arriving, costs)
        if old and all(
            _LEVEL_STEP * limit <= level <= limit
            for level, limit in zip(old.levels.tolist(), most, strict=True)
        ):
            levels = old.levels
        else:
            levels = coarse(np.array(most) * (_ROOM if any(each_aged) else 1 - ROUNDING))

        level = float(levels[-3]) * arriving[-1]
        distortion, probed = _distortion(summed, scaling.ap_energy[:, -1].sum(axis=1).tolist())
        noise = thermal + level * distortion
        # The APs that have been probed stand for the rest, which would otherwise seem flawless.
        error, layers = thermal + (noise - thermal) / (probed or 1), None
        if self._layout.layers > 1:
            arrivals = (scaling.ap_energy.mean(axis=2) * levels[:-2]).max(axis=1)
            arrivals *= likeness_gain(1 / max(scaling.incoherent_share, 1 / len(aps)))
            layers = self._layers.plan(sequence, arrivals, _errors(summed), costs, thermal)
            error = self._layers.error_left(layers, error)
        if probed:
            self._track_error(to_db(error) - to_db(level))
        stated = self._stated_error_db(), self._layers.standing
        allocation = self._stand(PowerAllocation(bitmap, scales, levels, *stated))
        contents = Contents(
            aps,
            combiner,
            scaling.scales,
            allocation.power_factors,
            allocation.pilot_amplitude,
            scaling.total,
            noise,
            scaling.incoherent_share,
            layers,
            0.0 if allocation.layers is None else float(allocation.layers[0]),
        )
        limiting = aps[powers[:, -1].argmax()]
        return PlannedSum(allocation, contents, members, rows, scaling.powers, limiting, level)

    def _scales(self, rows: Real, old: PowerAllocation | None) -> tuple[Real, Scaling]:
        payload = self._payload
        row: Real = np.zeros(0)

        def settle(best: Arrays) -> Arrays:
            nonlocal row
            row = to_row(best, payload.scale_formats)
            alike = old and old.scales.shape == row.shape
            if old and alike and (abs(old.scales - row) <= _SCALE_STEP * abs(row)).all():
                row = old.scales
            return from_row(row, payload.scale_formats)

        scaling = payload.scale(from_rows(rows, payload.report_formats), settle)
        return row, scaling

    def _most_levels(self, powers: Real, arriving: list[float], costs: Real) -> list[float]:
        """As in a `PowerAllocation`."""
        allowed = power_factor(powers, POWER_MARGIN).tolist()
        factors = [min(most, LOUDEST / each) for most, each in zip(allowed, arriving, strict=True)]
        most_power = POWER_MARGIN / float(costs.sum(axis=1).max())
        # The pilots add in phase, to a sum as loud as the payload.
        pilot = min(factors[-1] * arriving[-1] / len(costs) ** 2, most_power)
        marks = min(most_power / (2 * self._layout.roll_call.share), LOUDEST)
        return [*factors, math.sqrt(pilot), math.sqrt(marks)]

    def _stand(self, new: PowerAllocation) -> PowerAllocation:
        old = self._standing
        if (
            old
            and old.scales is new.scales
            and old.levels is new.levels
            and old.layers is new.layers
            and old.error_db == new.error_db
        ):
            return old
        self._standing, self.id = new, next_id(self.id)
        return new

    def _track_error(self, error_db: float) -> None:
        if abs(error_db) < 300:  # A sum of silent users has no level to compare with.
            before = error_db if self._error_db is None else self._error_db
            # Layers can fail from one frame to the next, and a cap that counts on them then harms.
            failed = self._layout.layers > 1 and error_db > before + _ERROR_JUMP_DB
            self._error_db = before + (1 if failed else _ERROR_SMOOTHING) * (error_db - before)

    def _stated_error_db(self) -> float | None:
        """Each change makes every AP report again, so it moves in steps."""
        if self._error_db is None:
            return None
        stated = self._standing.error_db if self._standing else None
        if stated is None or abs(stated - self._error_db) > _ERROR_STEP_DB:
            return float(round(self._error_db))
        return stated


def _distortion(summed: Candidates, energies: list[float]) -> tuple[float, float]:
    """The probes' mean, weighted by the APs' energies, and the share of those that has a probe."""
    total = probed = distortion = 0.0
    for (_, coherence), energy in zip(summed, energies, strict=True):
        total += (share := energy + 1e-300)
        if coherence.reading:
            probed += share
            distortion += share * min(coherence.reading.distortion, 0.1)
    return distortion / total, probed / total


def _errors(summed: Candidates) -> Real:
    """Each AP's, by its probes. Those that have been probed stand for the rest."""
    errors = [sum(each.errors) / len(each.errors) if each.errors else None for _, each in summed]
    known = [error for error in errors if error is not None]
    usual = sum(known) / len(known) if known else _UNTRIMMED * TYPICAL_DISTORTION
    return np.array([usual if error is None else error for error in errors])


def stack_rows(rows: Sequence[Any]) -> Real:
    """Several times faster than `np.array` on many short rows."""
    return np.concatenate(rows, dtype=float).reshape(len(rows), -1)
