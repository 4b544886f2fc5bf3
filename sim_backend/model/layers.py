"""Layers in the symbol-level model.

On radios a frame's blocks share their fronthaul channels, and so one plan of steps. Here each block
has channels of its own, so those whose layers meet about the same noise stand in for a frame.
"""

import numpy as np

from dsp.arrays import Complex, Real
from dsp.layers import LayerPlan, blend, plan_layers, refine, wrapped_layers

_FRAME_VALUES = 2500


class ModelLayers:
    """For blocks with these `[B]` variances of error, and `amplitudes` of a turn.

    `errors` are of the first layer, and `noises` of a wrapped one in which a turn is 1.
    """

    def __init__(self, layers: int, errors: Real, noises: Real, amplitudes: Real) -> None:
        self._layers, self._noises = layers, noises
        self._units = np.sqrt(errors)[:, None, None, None]
        self._amplitudes = amplitudes[:, None, None, None]
        self._frames: list[tuple[list[int], LayerPlan, Complex]] = []

    def add(self, rng: np.random.Generator, sent: Complex) -> Complex:
        """Follow the uses of `sent` `[B, L, lanes, S, uses]` with those of the wrapped layers."""
        blocks, aps, *shape = sent.shape
        count = max(blocks * sent[0, 0].size // _FRAME_VALUES, 1)
        wrapped = np.empty((self._layers - 1, *sent.shape), sent.dtype)
        for frame in np.array_split(np.argsort(self._noises, kind="stable"), min(count, blocks)):
            values = (sent[frame].swapaxes(0, 1) / self._units[frame]).reshape(aps, -1)
            plan = plan_layers(self._layers, 1.0, float(np.median(self._noises[frame])))
            dither = rng.random((aps, self._layers - 1, 2 * values.shape[1])).view(complex)
            turns = wrapped_layers(values, plan.steps, dither).reshape(aps, -1, len(frame), *shape)
            wrapped[:, frame] = np.moveaxis(turns * self._amplitudes[frame], 0, 2)
            self._frames.append((frame.tolist(), plan, dither.sum(axis=0)))
        return np.concatenate([sent, *wrapped], axis=-1)

    def remove(self, received: Complex, harmful: Real | None) -> tuple[Complex, Real]:
        """The first layer made more exact, and the `[B, 1, 1, 1]` variance of what still harms.

        `harmful` `[B]` is the error that the scheme does not cancel, if it cancels any.
        """
        first, *wrapped = np.split(received, self._layers, axis=-1)
        first, turns = first / self._units, np.array(wrapped) / self._amplitudes
        left = np.empty(self._units.shape)
        for frame, plan, dither in self._frames:
            excess = np.maximum(self._noises[frame] - plan.noise, 0).repeat(first[0].size)
            refined = refine(
                first[frame].ravel(),
                turns[:, frame].reshape(dither.shape) - dither,
                plan,
                np.broadcast_to(excess, dither.shape),
            )
            harm = np.full(left[frame].shape, refined.error / refined.share_left)
            if harmful is not None:
                harm = np.minimum(harm, harmful[frame, None, None, None] / self._units[frame] ** 2)
            weight, left[frame] = blend(refined.error, refined.share_left, harm)
            first[frame] += weight * (refined.values.reshape(first[frame].shape) - first[frame])
        return first * self._units, left * self._units**2
