"""Choosing the layers' amplitude and steps, from the errors that the CPU measures.

The APs' probes foretell the errors of each sum. Decoded sums then show how far off that was.

A poor frame of plain arrays is sent again, but one of statistics is not. The first step for
statistics therefore also allows for the worst of the recent frames.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsp.arrays import Real
from dsp.layers import WRAPPED_POWER, LayerPlan, plan_layers
from sdr.control.messages import MOST_WAITING
from sdr.control.numbers import coarse
from sdr.nodes.precoder import LOUDEST, POWER_MARGIN
from sdr.payloads.base import Payload
from sdr.phy.sum_receiver import LayerReading

LayerReadings = Callable[[], list[tuple[int, LayerReading]]]
"""It gives those of the sums that were decoded since the last call, with their sequences."""

_ROOM = 0.97  # What stands is set a little low, so that the next small change leaves it standing.
_LOWEST = 0.85  # of the amplitude that the APs allow
_COMMON = 0.2  # of an AP's error arises at the CPU, and so follows the sum
_STEP_CHANGE = 0.08
_REMEMBERED, _RECENT, _QUANTILE = 64, 16, 0.75
_CORRECTIONS = (0.05, 1000.0)


def likeness_gain(likeness: float) -> float:
    """How much more error APs cause if their sum has `likeness` times their powers added up."""
    return 1 + _COMMON * (likeness - 1)


class LayerPlanner:
    def __init__(self, payload: Payload, readings: LayerReadings) -> None:
        self._layers, self._readings = payload.layout.layers, readings
        self._fears_the_worst = not payload.resends_poor_sums
        self._applied: dict[int, Real] = {}
        """By sequence, what the probes' two errors were multiplied by."""
        self._needed: deque[Real] = deque([np.ones(2)] * 2, maxlen=_REMEMBERED)
        self._shares_left: deque[float] = deque(maxlen=_REMEMBERED)
        self.standing: Real | None = None
        """As in a `PowerAllocation`."""

    def plan(
        self, sequence: int, powers: Real, errors: Real, costs: Real, thermal: float
    ) -> LayerPlan:
        """For APs whose payloads arrive with these `powers` and relative `errors`, both `[L]`.

        `costs` `[L, S]` and `thermal` are as for the power factors.
        """
        old = self.standing
        power = min(POWER_MARGIN / float(costs.sum(axis=1).max()), LOUDEST / len(powers))
        most = math.sqrt(power / WRAPPED_POWER)
        if old is not None and not _LOWEST * most <= old[0] <= most:
            old = None
        amplitude = float((coarse(np.array([_ROOM * most])) if old is None else old)[0])
        error = thermal + float(powers @ errors)
        noise = thermal / amplitude**2 + WRAPPED_POWER * float(errors.sum())
        expected = (self._correction(sequence) * [error, noise]).tolist()
        # If the first step fails, so do all, and a few such frames would set the mean error.
        worst = self._fears_the_worst * error * max(float(needed[0]) for needed in self._needed)
        plan = plan_layers(self._layers, expected[0], expected[1], worst)
        if old is None or (abs(old[1:] / plan.steps - 1) > _STEP_CHANGE).any():
            self.standing = old = np.array([amplitude, *coarse(plan.steps)])
        return replace(plan, steps=old[1:])

    def error_left(self, plan: LayerPlan, noise: float) -> float:
        """What the layers leave of this noise in the mean, with frames in which they fail."""
        shown = sum(self._shares_left) / max(len(self._shares_left), 1)
        return max(plan.error_left(noise), min(shown, 1.0) * noise)

    def _correction(self, sequence: int) -> Real:
        """Too large a step loses far more than too small a one, so it errs on the high side."""
        for decoded, (surprises, share_left) in self._readings():
            self._shares_left.append(share_left)
            if (applied := self._applied.pop(decoded, None)) is not None:
                self._needed.append(np.clip(applied * surprises, *_CORRECTIONS))
        recent = np.sort(np.array(self._needed)[-_RECENT:], axis=0)
        self._applied[sequence] = recent[round(_QUANTILE * (len(recent) - 1))]
        self._applied.pop(sequence - MOST_WAITING, None)
        return self._applied[sequence]
