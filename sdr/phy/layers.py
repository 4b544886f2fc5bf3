"""A frame with `ota.layers` above 1: the payload in its first symbols, then its wrapped copies."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Integer, Real
from dsp.layers import LayerPlan, blend, dither_of, refine, wrapped_layers
from dsp.sequences import known_fractions
from sdr.phy.layout import Layout
from sdr.phy.sum_receiver import LayerReading, ReceivedSum


def add_layers(layout: Layout, lanes: Complex, ap: int, amplitude: float, steps: Real) -> Complex:
    """The frame's lanes, for one AP's payload `[blocks, lanes, S, uses]`."""
    values, (order, _) = lanes.transpose(2, 0, 1, 3).ravel(), _orders(layout)
    wrapped = wrapped_layers(values, steps, _dither((ap,), layout.layers, order.shape[1]))
    layers = np.zeros(order.shape, np.complex64)
    layers[0, : len(values)], layers[1:] = values, amplitude * wrapped
    cells = np.take_along_axis(layers, order, 1)
    cells = cells.reshape(layout.layers, layout.streams, layout.ofdm.used, -1).transpose(2, 1, 0, 3)
    return cells.reshape(layout.ofdm.used, 1, layout.streams, -1)


def remove_layers(
    layout: Layout,
    received: ReceivedSum,
    aps: tuple[int, ...],
    amplitude: float,
    plan: LayerPlan,
    *,
    only_noise_harms: bool,
) -> ReceivedSum:
    """The payload in the sum of these `aps`, and the error that the layers leave in it."""
    layers = _unfold(layout, received.lanes)
    first = layers[0, : math.prod(layout.payload_shape)]
    turns = layers[1:].astype(complex) / amplitude - _dither(aps, layout.layers, layers.shape[1])
    hit: Real | None = None
    excess, mean_hit = None, 0.0
    if received.interference_variance is not None:
        hits = _unfold(layout, received.interference_variance)
        hit, excess = hits[0, : first.size], hits[1:] / amplitude**2
        mean_hit = float(hit.mean())
    refined = refine(first, turns, replace(plan, error=plan.error + mean_hit), excess)

    with_hit = 1 + mean_hit / plan.error
    surprises = refined.surprises[0] * with_hit, refined.surprises[1]
    harmful = refined.error / refined.share_left / with_hit
    if only_noise_harms:
        harmful = min(harmful, received.noise_variance)
    weight, noise = blend(refined.error, refined.share_left, harmful)
    if hit is not None:
        weight, left = blend(refined.error, refined.share_left, harmful + hit)
        hit = _as_payload(layout, np.where(hit > 0, np.maximum(left - noise, 0), 0))
    values = (first + weight * (refined.values - first)).astype(np.complex64)
    all_left = float(noise + (0 if hit is None else hit.mean()))
    return received._replace(
        lanes=_as_payload(layout, values),
        noise_variance=float(noise),
        interference_variance=hit,
        layers=LayerReading(surprises, all_left / (received.noise_variance + 1e-300)),
    )


def _unfold(layout: Layout, lanes: NDArray[Any]) -> NDArray[Any]:
    """`[layers, entries]`, each with the payload's entries first."""
    count, streams, used = layout.layers, layout.streams, layout.ofdm.used
    cells = lanes.reshape(used, streams, count, -1).transpose(2, 1, 0, 3).reshape(count, -1)
    return np.take_along_axis(cells, _orders(layout)[1], 1)


def _orders(layout: Layout) -> tuple[Integer, Integer]:
    cells = layout.ofdm.used * layout.data_symbols // layout.layers
    payload = math.prod(layout.payload_shape) // layout.streams
    return _orders_for(layout.layers, layout.streams, cells, payload)


@lru_cache(maxsize=8)
def _orders_for(layers: int, streams: int, cells: int, payload: int) -> tuple[Integer, Integer]:
    """Which entry each cell of each layer holds, and the inverse. Both count stream by stream.

    In the first layer a lane of the payload runs on into the next subcarrier, whose linear error is
    all but the same. The others are shuffled, so that their spare entries lie all over them.
    """
    is_spare = np.tile(np.arange(cells) >= payload, streams)
    keys = np.vstack([is_spare, known_fractions("layer order", layers - 1, streams * cells)])
    places = np.argsort(keys, axis=1, kind="stable")
    return np.argsort(places, axis=1), places


def _as_payload(layout: Layout, values: NDArray[Any]) -> NDArray[Any]:
    blocks, lanes, streams, uses = layout.payload_shape
    return np.ascontiguousarray(values.reshape(streams, blocks, lanes, uses).transpose(1, 2, 0, 3))


@lru_cache(maxsize=1024 + 8)
def _dither(aps: tuple[int, ...], layers: int, size: int) -> Complex:
    """Of the sum of these APs. Single precision holds its multiples of 2^-16 exactly."""
    total = sum(dither_of(ap, layers, size).view(float) for ap in aps)
    return np.mod(total, 1).view(complex).astype(np.complex64)
