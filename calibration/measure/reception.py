"""Measurement of one radio's probe, as another radio receives it.

With x the probe, h the channel and w the carrier offset, a receive antenna holds

    y = z + b conj(z),    z = exp(jwt) sum_n h_n * (x_n + a_n conj(x_n) + l_n)

The tones give h and w. What is left is linear in the transmit images a, the leakages l and the
receive image b.
"""

import numpy as np
import scipy.fft

from calibration.measure.probe import Probe, Tones, probe_of
from calibration.measure.protocol import Heard, Listen, Missed
from dsp.arrays import Complex, Real, power

GRID = np.linspace(-0.33, 0.33, 17)
"""Where responses are reported, in cycles a sample. Zero is midway between the two radios'
carriers, so that both directions report the same frequencies."""

QUIET_SAMPLES = 16384

_MOST_OFFSET = 0.25  # cycles a sample
_SEARCH_PERIODS = 16
_DETECTION = 3.0  # times the power that noise alone puts on the tones
_DROPOUT = 0.5
_MARGIN_SAMPLES, _MOST_REACH_SAMPLES = 1.5, 12.0
_ROUNDING = 1e-9  # the share of the signal below which single precision sees nothing


def hear(
    samples: Complex, task: Listen, step: float, rate_hz: float, carrier_hz: float
) -> Heard | Missed:
    """Measure whole probe periods `[M, samples]`. `step` is the ADC's quantisation step."""
    probe, tx_amplitude, quiet = probe_of(task.antennas, task.variant), task.power**0.5, task.quiet
    samples = samples - quiet.dc[:, None].astype(np.complex64)
    count, shape = samples.shape[1], (len(samples), *probe.bins.shape)
    # One oscillator drives the carrier and the samples, so an offset stretches the comb too.
    stretch = rate_hz / carrier_hz
    offset = _carrier_offset(samples, probe, stretch)
    spaced = probe.frequencies.ravel() * (1 + offset * stretch)
    tones, mirrors = Tones(spaced + offset, count), Tones(offset - spaced, count)
    carrier = Tones(np.array([offset]), count)

    by_period = tones.by_part(samples, count // probe.period)
    amplitudes, leaked = by_period.mean(axis=1), carrier.measure(samples)
    direct = tones.play(amplitudes)
    rest = samples - direct - carrier.play(leaked)
    signal = power(direct).mean(axis=1, dtype=float)
    residual = power(rest).mean(axis=1, dtype=float) + _ROUNDING * signal.max() + 1e-30
    if not (signal > _DETECTION * residual * probe.bins.size / count).any():
        return Missed("unheard")
    levels = np.einsum("mpk,mk->p", by_period, amplitudes.conj()).real
    if levels.min() < _DROPOUT * levels.max() and signal.sum() > residual.sum() / 100:
        return Missed("unsteady")
    ramp = np.linspace(-1, 1, len(levels))
    trends = np.einsum("mpk,p->mk", by_period, ramp) / np.sqrt(ramp @ ramp * len(ramp))

    gains = amplitudes.reshape(shape) / (probe.amplitudes * tx_amplitude)
    channel = _Channel(gains, probe, task.spread_samples)
    tx_images = channel.at(-probe.frequencies) * probe.amplitudes.conj() * tx_amplitude
    # The part of the receive image that overlaps the tones or the carrier is in their amplitudes.
    rx_image = direct.conj()
    taken = np.concatenate([tones.measure(rx_image), carrier.measure(rx_image)], axis=1)
    weights = count / residual

    def along_tx_images(values: Complex) -> Complex:
        return (tx_images.conj() * mirrors.measure(values).reshape(shape)).sum(2) * weights[:, None]

    at_carrier = channel.at(np.zeros((shape[1], 1)))[..., 0]
    grid = np.tile(GRID - offset / 2, (shape[1], 1))
    deviation = np.sqrt(1 / weights + _dc_variance(quiet.noise, step))
    return Heard(
        cfo_hz=offset * rate_hz,
        response=channel.at(grid, delayed=False).astype(np.complex64),
        signal=signal,
        residual=residual,
        fading=(np.abs(trends) ** 2).sum(axis=1),
        floor=np.maximum(quiet.noise, step**2 / 6) + 1e-30,
        tx_weights=(np.abs(tx_images) ** 2).sum(axis=2) * weights[:, None],
        rx_weights=(signal - (np.abs(taken) ** 2).sum(axis=1)) * weights,
        overlaps=along_tx_images(rx_image),
        tx_evidence=along_tx_images(rest),
        rx_evidence=(direct * rest).mean(axis=1, dtype=complex) * weights,
        carrier_gains=at_carrier / deviation[:, None],
        carrier=leaked[:, 0] / deviation,
    )


def _dc_variance(noise: Real, step: float) -> Real:
    """The variance of a DC estimate. With too little noise as dither, quantisation dominates."""
    dither = np.maximum(noise / (2 * step**2 + 1e-60) - 0.25, 0)
    return noise / QUIET_SAMPLES + step**2 / 2 * np.exp(-4 * np.pi**2 * dither)


def _carrier_offset(samples: Complex, probe: Probe, stretch: float) -> float:
    """The offset in cycles a sample: coarse from the spectrum, then fine from phase rotation."""
    periods = samples.shape[1] // probe.period
    searched = min(periods, _SEARCH_PERIODS)
    size = 2 * searched * probe.period
    spectrum = np.abs(scipy.fft.fft(samples[:, : size // 2], size)).sum(axis=0)
    comb = np.zeros(size, np.float32)
    comb[probe.bins.ravel() * 2 * searched] = 1
    fits = scipy.fft.irfft(scipy.fft.rfft(spectrum) * scipy.fft.rfft(comb).conj())
    offsets = np.fft.fftfreq(size)
    offset = float(offsets[np.where(np.abs(offsets) <= _MOST_OFFSET, fits, 0).argmax()])
    for lag in (searched // 2, periods // 2):
        tones = Tones(probe.frequencies.ravel() * (1 + offset * stretch) + offset, samples.shape[1])
        amplitudes = tones.by_part(samples, periods)
        turned = np.angle(np.vdot(amplitudes[:, :-lag], amplitudes[:, lag:]))
        offset += float(turned) / (2 * np.pi * lag * probe.period)
    return offset


class _Channel:
    """Interpolates the gains `[M, N, tones]` over frequency, given the channel's delay spread."""

    def __init__(self, gains: Complex, probe: Probe, spread_samples: float) -> None:
        strongest = (np.abs(gains) ** 2).sum(axis=(1, 2)).argsort()[-4:]
        profile = np.zeros(2 * probe.period)
        for antenna, bins in enumerate(probe.bins):
            spectrum = np.zeros((len(strongest), len(profile)), np.complex64)
            spectrum[:, bins] = gains[strongest, antenna]
            profile += (np.abs(scipy.fft.ifft(spectrum)) ** 2).sum(axis=0)
        self._delay = profile.argmax() / 2
        self._known = probe.frequencies
        self._reach = min(spread_samples + _MARGIN_SAMPLES, _MOST_REACH_SAMPLES)
        smooth = gains * np.exp(2j * np.pi * self._known * self._delay)
        covariance = self._covariance(self._known) + 1e-4 * np.eye(gains.shape[2])
        self._weights = np.linalg.solve(covariance, smooth.transpose(1, 2, 0))

    def at(self, frequencies: Real, delayed: bool = True) -> Complex:
        """`[M, N, frequencies]`, from `[N, frequencies]`."""
        smooth = (self._covariance(frequencies) @ self._weights).transpose(2, 0, 1)
        return smooth * np.exp(-2j * np.pi * frequencies * self._delay * delayed)

    def _covariance(self, frequencies: Real) -> Real:
        return np.sinc(2 * self._reach * (frequencies[:, :, None] - self._known[:, None]))
