"""An AP's precoders for one burst, from the channel that it predicts for each part."""

import math
from functools import cache

import numpy as np

from dsp.arrays import Complex, Real
from dsp.channel_estimation import energy
from dsp.shaping import apply_precoder
from sdr.control.messages import Alignment, Probe, Trim
from sdr.nodes.precoder import precoder_for
from sdr.phy.layout import Layout
from sdr.phy.lock import Lock

_MOST_PARTS = 8
_STEP_ERROR = 3e-5  # of the channel, from holding it for the length of a part
_LOADING_STEP, _LOADING_TRIES = 3.0, 6
_LEAST_LOADING = 1e-3
import os
X = lambda k, d: float(os.environ.get(k, d))


class BurstPrecoders:
    """One precoder serves a whole burst in a still room. Otherwise a probe has one of its own."""

    def __init__(
        self,
        layout: Layout,
        lock: Lock,
        frame: int,
        probe: Probe | None,
        calibrated: tuple[Alignment, Complex, Trim],
    ) -> None:
        self._layout, self._calibrated = layout, calibrated
        turn_rad = 2 * math.pi * lock.doppler_hz * layout.service_start / layout.sample_rate_hz
        parts = min(math.ceil(turn_rad / math.sqrt(12 * _STEP_ERROR)), _MOST_PARTS) or 1
        self._firsts, positions = _parts(layout, parts)
        if parts > 1:
            slot = probe.slot if probe else 0
            positions += (layout.service_start + (slot + 0.5) * layout.probe_samples,)
            self._firsts += (layout.sum_symbols,)
        on_basis, errors = lock.downlinks(frame, *(layout.uplink_start + at for at in positions))
        self._downlinks = on_basis @ layout.basis
        self.moving = lock.doppler_hz > 0
        self._errors: Real = errors * self.moving
        self.load(0.0)

    def load(self, loading: float) -> None:
        """Give up the weakest directions, as if the channel's error were `loading` greater."""
        alignment, combiner, trim = self._calibrated
        made = [
            precoder_for(self._layout.ofdm, downlink, alignment, combiner, trim, X("LD", 1) * error + loading)
            for downlink, error in zip(self._downlinks, self._errors.tolist(), strict=True)
        ]
        self._precoders = [each.weights for each in made]
        self.gains: Real = np.mean([each.gains for each in made], axis=0)
        """The mean power `[S]` that unit power on each stream takes."""
        self.probe_gain = float(made[-1].gains.sum())
        self.sensitivity = made[-1].sensitivity
        self.error = float(self._errors[-1]) + loading

    def scale(self, factor: float) -> None:
        self._precoders = [precoder * factor for precoder in self._precoders]

    @property
    def central(self) -> Complex:
        """`[N, S]`, in the middle of the burst and of the band."""
        return self._precoders[(len(self._precoders) - 1) // 2][..., self._layout.ofdm.used // 2]

    def apply(self, grid: Complex, image: Complex | None) -> Complex:
        """`[N, symbols, used]` for a grid `[S, symbols, used]`."""
        parts = [
            apply_precoder(precoder, symbols, image)
            for precoder, symbols in zip(
                self._precoders, np.split(grid, self._firsts[1:], axis=1), strict=True
            )
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


@cache
def _parts(layout: Layout, count: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The first symbol of each part of the sum, and its middle in samples."""
    edges = np.unique(np.linspace(0, layout.sum_symbols, count + 1).round().astype(int))
    middles = (edges[:-1] + edges[1:]) / 2 * layout.ofdm.symbol_samples
    return tuple(edges[:-1].tolist()), tuple(middles.tolist())
