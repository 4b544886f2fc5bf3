"""An AP's precoders for one burst, from the channel that it predicts for each part."""

import math
from functools import lru_cache, reduce
from itertools import pairwise

import numpy as np

from dsp.arrays import Complex, Real
from dsp.shaping import Precoder, apply_precoders
from sdr.control.messages import Combiner
from sdr.nodes.ap.session import Calibration
from sdr.nodes.precoder import precoder_for
from sdr.phy.layout import Layout
from sdr.phy.lock import Lock

_MOST_PARTS = 6
_STEP_ERROR = 2e-4  # of the channel, from holding it for the length of a part
_LOADINGS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)


class BurstPrecoders:
    """One precoder serves a whole burst in a still room. In a moving one a probe has its own."""

    def __init__(
        self,
        layout: Layout,
        lock: Lock,
        frame: int,
        calibration: Calibration,
        combiner: Combiner,
        probe_slot: int | None,
    ) -> None:
        self._layout, self._frame, self._trim = layout, frame, calibration.trim
        self._ratios, self._combiner = calibration.ratios, combiner.matrix.astype(np.complex64)
        turn_rad = 2 * math.pi * lock.doppler_hz * layout.sum_samples / layout.sample_rate_hz
        parts = min(math.ceil(turn_rad / math.sqrt(12 * _STEP_ERROR)), _MOST_PARTS) or 1
        self._firsts, positions = _parts(layout, parts)
        self._sum_parts = len(positions)
        if turn_rad and probe_slot is not None:
            middle = layout.service_start + (probe_slot + 0.5) * layout.probe_samples
            positions += (layout.uplink_start + middle,)
            self._firsts += (layout.sum_symbols + 2 * layout.roll_call.symbols,)
        planned = (layout.next_plan,) if turn_rad else ()
        on_basis, errors = lock.downlinks(frame, *positions, *planned)
        self._downlinks = layout.on_subcarriers(on_basis)
        self._loadings = iter(_LOADINGS if turn_rad else ())
        self._errors = errors[:-1].tolist() if turn_rad else [0.0]
        self._make(0.0)
        self.planning_gains = self.gains
        """The `gains` that the CPU should allow for in the next burst that it plans."""
        self.need = sum(self.gains.tolist())
        """The power that exact zero-forcing would take in that burst."""
        if turn_rad:
            later = self._precoder(-1, errors.item(-1))
            self.planning_gains = np.maximum(self.gains, later.gains)
            self.need = sum(self._precoder(-1, 0.0).gains.tolist())

    @property
    def central(self) -> Complex:
        """`[N, S]`, in the middle of the burst and of the band."""
        middle = self._precoders[self._sum_parts // 2]
        return middle.weights[..., self._layout.ofdm.used // 2]

    def save_power(self) -> bool:
        """In a fade, give up more of the weakest direction. False if that cannot be done."""
        if loading := next(self._loadings, 0.0):
            self._make(loading)
        return loading > 0

    def apply(self, grid: Complex, image: Complex | None) -> Complex:
        """`[N, symbols, used]` for a grid `[S, symbols, used]` that opens with the roll call."""
        weights = [each.weights for each in self._precoders]
        return apply_precoders(weights, self._firsts, grid, image)

    def _make(self, loading: float) -> None:
        errors = [error + loading for error in self._errors]
        self._precoders = [self._precoder(part, error) for part, error in enumerate(errors)]
        of_sum, last = self._precoders[: self._sum_parts], self._precoders[-1]
        self.gains: Real = reduce(np.maximum, [each.gains for each in of_sum])
        """The power `[S]` that unit power on each stream takes, in the sum's dearest part."""
        self.probe_gain, self.sensitivity = sum(last.gains.tolist()), last.sensitivity
        self.motion = last.sensitivity * errors[-1]
        """The error that the channel's motion is expected to leave in the probe."""

    def _precoder(self, part: int, error: float) -> Precoder:
        calibrated = self._ratios, self._combiner, self._trim, self._frame
        return precoder_for(self._layout.ofdm, self._downlinks[part], *calibrated, error)


@lru_cache(maxsize=_MOST_PARTS)
def _parts(layout: Layout, count: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The first symbol of each part of the burst, and where in the frame its middle lies."""
    edges = sorted({layout.sum_symbols * part // count for part in range(count + 1)})
    half = layout.ofdm.symbol_samples / 2
    middles = (layout.uplink_start + (first + end) * half for first, end in pairwise(edges))
    return (0, *(edge + layout.roll_call.symbols for edge in edges[1:-1])), tuple(middles)
