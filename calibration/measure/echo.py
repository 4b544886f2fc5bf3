"""Timing a short probe through a radio's own leakage, from each transmitter to each receiver."""

import numpy as np
import scipy.fft

from calibration.measure.probe import Probe, Tones
from calibration.measure.protocol import Delays, Missed
from dsp.arrays import Complex

PERIODS = 4
EARLY_SAMPLES, LATE_SAMPLES = 512, 16384
"""The window reaches this far before and after the burst."""

_MARGIN = 128
_CHAIN_DELAYS = np.arange(-32, 32, 0.25)
_DETECTION = 100.0


def time_echo(window: Complex, burst: Complex, probe: Probe) -> Delays | Missed:
    window = window - window.mean(axis=1, keepdims=True)
    size = scipy.fft.next_fast_len(window.shape[1])
    products = scipy.fft.fft(window, size)
    match = np.zeros(size)
    for sent in scipy.fft.fft(burst[:4], size):
        match += (np.abs(scipy.fft.ifft(products * sent.conj())) ** 2).sum(axis=0)
    count = burst.shape[1] + 2 * _MARGIN
    start = _MARGIN + int(match[_MARGIN : window.shape[1] - count + _MARGIN].argmax())

    # This stretch holds the whole echo, so each tone measures the gain of one transmit antenna.
    stretch = window[:, start - _MARGIN :][:, :count]
    tones = Tones(probe.frequencies.ravel(), count).measure(stretch)
    gains = tones.reshape(len(window), *probe.bins.shape) / probe.amplitudes
    slopes = 2 * np.pi * probe.frequencies
    gains = gains * np.exp(1j * slopes * _MARGIN)
    fits = np.einsum("mnk,nkd->mnd", gains, np.exp(1j * slopes[..., None] * _CHAIN_DELAYS))
    delays = _CHAIN_DELAYS[np.abs(fits).argmax(axis=2)]
    gains = gains * np.exp(1j * slopes * delays[..., None])
    phases = np.angle(gains * gains.mean(axis=2, keepdims=True).conj())
    centred = slopes - slopes.mean(axis=1, keepdims=True)
    finer = -(phases * centred).sum(axis=2) / (centred**2).sum(axis=1)
    gains = gains * np.exp(1j * slopes * finer[..., None])
    snr = np.abs(gains.mean(axis=2)) ** 2 * gains.shape[2] / (gains.var(axis=2) + 1e-30)
    if snr.max() < _DETECTION:
        return Missed("unheard")
    return Delays(start - EARLY_SAMPLES + delays + finer, snr)
