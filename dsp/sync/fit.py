"""Fine delay and carrier offset, for many windows `[C, A, length]` at once."""

import numpy as np

from dsp.arrays import Complex, Real, power, rotation
from dsp.sync.waveform import Waveform


def fit(
    windows: Complex, waveform: Waveform, offsets: Real, max_offset: float, steps: int
) -> tuple[Real, Real]:
    """Maximise each window's correlation, starting at delay zero. Returns `(delays, offsets)`."""
    limits = np.array([1.0, max_offset])
    longest_step = np.array([0.5, np.pi / waveform.length])
    # Regularise, because a tone has no timing and a chirp's timing is tied to its offset.
    curvature = waveform.curvature + np.diag(1e-3 / longest_step**2)
    newton = np.linalg.inv(2 * curvature) if max_offset else np.diag([0.5 / curvature[0, 0], 0])

    point = np.stack([np.zeros(len(windows)), offsets], axis=1)
    height, slope = _height_and_slope(windows, waveform, point)
    trust = np.ones(len(windows))
    for _ in range(steps):
        step = slope @ newton
        reach = np.abs(step / longest_step).max(axis=1)
        if (reach * trust < 1e-4).all():
            break
        trial = np.clip(point + step * (trust / np.maximum(reach, 1))[:, None], -limits, limits)
        trial_height, trial_slope = _height_and_slope(windows, waveform, trial)
        better = trial_height >= height * (1 - 1e-6)
        point[better], slope[better] = trial[better], trial_slope[better]
        height[better] = trial_height[better]
        trust[~better] /= 2
    return point[:, 0], point[:, 1]


def align(
    windows: Complex, waveform: Waveform, delays: Real, offsets: Real
) -> tuple[Complex, Complex]:
    """The windows without their offsets, and the unit-energy waveform `[C, length]` in each."""
    shapes = waveform.delayed(delays)[0]
    shapes /= np.sqrt(power(shapes).sum(axis=1, keepdims=True))
    return _derotate(windows, waveform, offsets), shapes


def _derotate(windows: Complex, waveform: Waveform, offsets: Real) -> Complex:
    return windows * rotation(-offsets[:, None, None] * waveform.times)


def _height_and_slope(windows: Complex, waveform: Waveform, point: Real) -> tuple[Real, Real]:
    """The energy that the waveform explains, and its logarithm's gradient in (delay, offset)."""
    shape, by_delay = waveform.delayed(point[:, 0])
    basis = np.stack([shape, by_delay, 1j * waveform.times * shape], axis=2).conj()
    sums = _derotate(windows, waveform, point[:, 1]) @ basis
    products = (sums[:, :, :1].conj() * sums).real.sum(axis=1)
    energy = power(shape).sum(axis=1)
    slope = 2 * products[:, 1:] / (products[:, :1] + 1e-300)
    slope[:, 0] -= 2 * (shape * by_delay.conj()).real.sum(axis=1) / energy
    return products[:, 0] / energy, slope
