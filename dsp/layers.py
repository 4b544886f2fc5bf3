"""Layers: further copies of a sum, each of which makes it more exact.

The first layer is the plain sum of the APs' values `x`. In each further one, an AP sends
`wrap(step * rotate(x) + dither)`. Wrapping commutes with adding, so what arrives is the magnified
sum, less a whole number that the estimate so far reveals.

Each layer has a rotation of its own. It makes the error so far white and Gaussian, however it
arose, so a value that one layer unwraps wrongly is only a little more error to the next.

Variances are those of complex values.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from dsp.arrays import Complex, Real, rotation
from dsp.sequences import known_fractions, known_phasors

WRAPPED_POWER = 1 / 6
"""Of a dithered, wrapped value, which is uniform on both axes."""

_SAFETY = 1.5  # The steps suit this many times the expected error, since too large costs more.
_BEARABLE = 1.5  # With this many times the error that it suits, a step still gains most.
_HOPELESS = 0.3  # Under a residual of this variance, nothing is left to unwrap.
_VARIANCES = np.geomspace(0.004, _HOPELESS, 96)
_LEAST_SHARE = 1e-8  # of the first layer's error, under which single precision would show
_FEWEST_CHECKS = 8
_LEAST_MAGNIFIED = 0.1  # of what was expected, where noise seems to explain all
_TURNS = np.arange(-2.0, 3.0)


@dataclass(frozen=True)
class LayerPlan:
    """The steps that all APs use, and the errors that they were chosen for."""

    steps: Real
    """One for each layer after the first."""
    error: float
    """The variance of the first layer's error."""
    noise: float
    """The same for a wrapped layer, in which a whole turn is 1."""

    def error_left(self, harmful: float) -> float:
        """What all layers and `blend` should leave of this part of the first layer's error."""
        error = self.error
        for step in self.steps.tolist():
            error *= float(_share_left(step**2 * error, self.noise))
        return float(blend(error, error / self.error, min(harmful, self.error))[1])


class Refined(NamedTuple):
    values: Complex
    error: float
    """The variance of their error, as the layers show it."""
    share_left: float
    """That over the first layer's."""
    surprises: tuple[float, float]
    """How many times the planned `error` and `noise` they showed."""


def wrap(values: Complex) -> Complex:
    """Take the nearest whole number off each axis.

    >>> wrap(np.array([2.25 - 0.75j])).tolist()
    [(0.25+0.25j)]
    """
    axes = _axes(values)
    return (axes - np.rint(axes)).view(values.dtype)


def plan_layers(layers: int, error: float, noise: float, worst: float = 0.0) -> LayerPlan:
    """Choose each step for the least error after its layer, wrong unwrapping included.

    The steps also allow for a first layer that has the `worst` error.
    """
    error, noise = max(error, 1e-60), max(noise, 1e-12)
    steps, left, feared = [], max(_SAFETY * error, worst / _BEARABLE), _SAFETY * noise
    for _ in range(layers - 1):
        # If no step gains anything, a small one leaves a layer that may turn out better some use.
        magnified = np.maximum(_VARIANCES - feared, _VARIANCES[0])
        shares = _share_left(magnified, feared)
        best = int(shares.argmin()) if shares.min() < 1 else 0
        steps.append(math.sqrt(magnified[best] / left))
        left = max(left * float(shares[best]), _LEAST_SHARE * error)
    return LayerPlan(np.array(steps), error, noise)


def typical_error(layers: int, aps: int, error: float, harmful: float) -> float:
    """What layers leave of a `harmful` part of the error, if each of the APs has this `error`.

    >>> from dsp.units import to_db
    >>> [round(to_db(typical_error(layers, 8, 1e-3, 1e-3))) for layers in (1, 2, 3)]
    [-30, -43, -55]
    """
    if layers == 1:
        return harmful
    return plan_layers(layers, error, WRAPPED_POWER * aps * error).error_left(harmful)


def dither_of(ap: int, layers: int, size: int) -> Complex:
    """`[layers - 1, size]`. Without it, the layers of APs with like values would add in phase."""
    return known_fractions(f"dither {ap}", layers - 1, 2 * size).view(complex)


def wrapped_layers(values: Complex, steps: Real, dither: Complex) -> Complex:
    """What an AP sends after its `values` `[..., size]`, in the shape of the `dither`.

    Any entries of that beyond `size` carry the dither alone, and so show a layer's own noise.
    """
    size, turns = values.shape[-1], dither.astype(complex)
    rotated = fft.fft(values[..., None, :] * _phasors(len(steps), size), norm="ortho")
    turns[..., :size] += rotated * steps[:, None]
    return wrap(turns)


def refine(
    first: Complex, wrapped: Complex, plan: LayerPlan, excess: Real | None = None
) -> Refined:
    """The sum, from its `first` layer `[size]` and the `wrapped` ones without their dithers.

    `excess` is any noise beyond the plan's that is known for each entry of `wrapped`.
    """
    values, error, noise, share = first.astype(complex), plan.error, plan.noise, 1.0
    size, errors, noises = len(values), [], []
    for layer, (step, phasors) in enumerate(
        zip(plan.steps.tolist(), _phasors(len(plan.steps), size), strict=True)
    ):
        rotated = fft.fft(values * phasors, norm="ortho")
        residual = _axes(wrap(wrapped[layer, :size] - step * rotated)).reshape(-1, 2)
        checks = _axes(wrapped[layer, size:]).reshape(-1, 2)
        none = [np.zeros((1, 1))] * 2
        more, more_in_checks = none if excess is None else np.split(excess[layer, :, None], [size])
        shown = _variance(residual, more)
        magnified, noise = _share_out(shown, step**2 * error, noise, checks, more_in_checks)
        errors.append(error := magnified / step**2)
        noises.append(noise)
        if shown >= _HOPELESS:
            continue
        weights = np.where(shown + more < _HOPELESS, magnified / (shown + more), 0)
        correction = weights / step * _unwrapped(residual, np.minimum(shown + more, _HOPELESS))
        values = fft.ifft(rotated + correction.view(complex)[:, 0], norm="ortho") * phasors.conj()
        left = float(np.mean(_share_left(magnified, noise + more)))
        error, share = error * left, share * left
    return Refined(values, error, share, (errors[0] / plan.error, max(noises) / plan.noise))


def blend(
    error: float, share_left: float, harmful: Real | float
) -> tuple[Real | float, Real | float]:
    """How far to go from the first layer to a `Refined` sum, if only part of its error does harm.

    The layers trade all of that error for noise of their own, which would be a loss for the part
    that a detector cancels. This gives the weight, and the harmful error that it leaves.
    """
    both = (1 - share_left) * harmful + error + 1e-300
    return harmful / both, harmful * error / both


def _share_out(
    shown: float, magnified: float, noise: float, checks: Real, more: Real
) -> tuple[float, float]:
    """Split the variance `shown` into the magnified error and the layer's own noise.

    They keep their expected ratio, unless the `checks` rule that out.
    """
    shown = min(shown, max(_HOPELESS, magnified + noise))
    noise *= shown / (magnified + noise)
    if (count := np.broadcast_to(more < shown, (len(checks), 1)).sum()) >= _FEWEST_CHECKS:
        # To underrate the noise does harm, and to overrate it only forgoes a gain.
        measured, doubt = _variance(checks, more), count**-0.5
        if measured > noise * (1 + 2 * doubt):  # The surprise is in the noise, and not in both.
            noise = shown - magnified
        noise = min(max(noise, measured / (1 + doubt / 2)), measured * (1 + 3 * doubt))
    return max(shown - noise, _LEAST_MAGNIFIED * min(magnified, shown)), noise


def _variance(residual: Real, more: Real) -> float:
    """The variance of wrapped Gaussian values `[size, 2]` before wrapping, less the known `more`.

    Their mean cosine gives it without bias, however many were wrapped.
    """
    weights = np.broadcast_to(np.exp(-(np.pi**2) * more), residual.shape)
    cosines = rotation(2 * np.pi * residual).real
    mean = np.sum(weights * cosines) / (np.sum(weights**2) + 1e-300)
    return -math.log(min(max(mean, 1e-9), 1 - 1e-6)) / np.pi**2


def _unwrapped(residual: Real, variance: Real) -> Real:
    """The mean of a Gaussian value, given what wrapping left of it. Far turns are negligible."""
    toward, away = (np.exp((side * 2 * abs(residual) - 1) / variance) for side in (1, -1))
    return residual - np.sign(residual) * (toward - away) / (1 + toward + away)


def _share_left(magnified: Real | float, noise: Real | float) -> Real:
    """The share of an error that a layer leaves, if its step makes that error `magnified`."""
    variance = magnified + noise
    doubt = np.interp(variance, _VARIANCES, _doubt(), left=0.0, right=1.0)
    return np.asarray((noise + magnified * doubt) / variance)


@cache
def _doubt() -> Real:
    """For each of `_VARIANCES`, the share of it that wrapping hides from the best estimator."""
    values = (np.arange(512) + 0.5) / 1024 + _TURNS[:, None]
    weights = np.exp(-(values**2) / _VARIANCES[:, None, None])
    means = (weights * values).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    hidden = (weights * (values - means) ** 2).sum(axis=(1, 2)) / weights.sum(axis=(1, 2))
    return 2 * hidden / _VARIANCES


@lru_cache(maxsize=8)
def _phasors(count: int, size: int) -> Complex:
    """In double precision, as a step magnifies any error in their size."""
    phasors = known_phasors("layers", count, size).astype(complex)
    return phasors / abs(phasors)


def _axes(values: Complex) -> Real:
    return np.ascontiguousarray(values).view(values.real.dtype)
