"""Fitting probes: pilots that an AP has precoded, so that their channel should be the identity."""

import cmath
from typing import NamedTuple

import numpy as np

from dsp.arrays import Complex, Real
from dsp.channel_estimation import Pilots
from dsp.compiled import kernel
from dsp.compression import CompressionMeter
from dsp.ofdm import Ofdm
from dsp.sequences import known_phasors


class ProbeFit(NamedTuple):
    """One probe, at the amplitude with which it arrived. Powers are those of one entry."""

    received: Complex
    """`[S, symbols, used]`."""
    response: Complex
    """`[S, S, used]`."""
    image: Complex
    """`[S, S]`: from each stream's mirror to each stream."""
    gain: complex
    delay_samples: float
    """These two are the single path that fits the mean of the response's diagonal."""
    response_power: float
    """What the response delivers to one stream, without the error of its estimate."""
    image_power: float
    """The same for the image."""
    noise_variance: float
    """About the fit, which includes distortion."""
    compression: float


class ProbeMeter:
    """It fits all of a frame's probes at once, which costs little more than one of them."""

    def __init__(self, ofdm: Ofdm, pilots: Pilots) -> None:
        self._ofdm, self._pilots = ofdm, pilots
        self._compression = CompressionMeter(ofdm, pilots)
        trial = pilots.estimate(known_phasors("trial", 1, pilots.symbols, ofdm.used))
        self._error_gain = trial.error_variance / (trial.noise_variance or 1)
        self.fit(pilots.grid)  # This loads the kernel.

    def fit(self, grid: Complex) -> list[ProbeFit]:
        """For the probes that follow each other in `[S, probes * symbols, used]`."""
        pilots = self._pilots
        streams, symbols, used = pilots.grid.shape
        received = np.ascontiguousarray(grid.reshape(streams, -1, symbols, used).swapaxes(0, 1))
        images, direct = pilots.split_image(received.reshape(-1, symbols, used))
        responses = pilots.estimate(direct).response.reshape(-1, streams, streams, used)
        images, rest = images.reshape(-1, streams, streams), direct.reshape(received.shape)
        gains, figures = _measure(rest, responses, images, pilots.grid, self._ofdm.slope_rad)
        compressions = self._compression.powers(rest.reshape(len(rest), streams, -1))
        fits, freedom = [], streams * (pilots.spare_dimensions + streams)
        for n, (delay_samples, response, image, residual) in enumerate(figures.tolist()):
            noise = residual / freedom
            response_power = response / (streams * used) - streams * noise * self._error_gain
            image_power = max(image / streams - streams * noise / (symbols * used), 0.0)
            arrays, powers = (received[n], responses[n], images[n]), (response_power, image_power)
            fits.append(
                ProbeFit(*arrays, complex(gains[n]), delay_samples, *powers, noise, compressions[n])
            )
        return fits


@kernel
def _measure(
    direct: Complex, responses: Complex, images: Complex, pilots: Complex, slope_rad: Real
) -> tuple[Complex, Real]:
    """Each probe's gain, then its delay and three energies. It leaves the residual in `direct`."""
    probes, streams, symbols, used = direct.shape
    gains, figures, half = np.zeros(probes, np.complex128), np.zeros((probes, 4)), used // 2
    for n in range(probes):
        diagonal = np.zeros(used, np.complex128)
        response = image = residual = 0.0
        for s in range(streams):
            for port in range(streams):
                image += _power(images[n, s, port])
                for k in range(used):
                    response += _power(responses[n, s, port, k])
                for symbol in range(symbols):
                    for k in range(used):
                        direct[n, s, symbol, k] -= (
                            responses[n, s, port, k] * pilots[port, symbol, k]
                        )
            for symbol in range(symbols):
                for k in range(used):
                    residual += _power(direct[n, s, symbol, k])
            for k in range(used):
                diagonal[k] += responses[n, s, s, k]
        # This is `gain_and_delay`, with the phasors of each half of the band by recurrence.
        turned = gain = 0j
        for k in range(half):
            turned += diagonal[k] * diagonal[half + k].conjugate()
        delay = cmath.phase(turned) / (slope_rad[half] - slope_rad[0])
        phasor = cmath.rect(1.0, delay * slope_rad[half])
        step = cmath.rect(1.0, delay * (slope_rad[-1] - slope_rad[-2]))
        for k in range(half):
            gain += diagonal[half + k] * phasor + diagonal[half - 1 - k] * phasor.conjugate()
            phasor *= step
        gains[n] = gain * (1 / (streams * used))
        figures[n, 0], figures[n, 1], figures[n, 2], figures[n, 3] = (
            delay,
            response,
            image,
            residual,
        )
    return gains, figures


@kernel
def _power(value: complex) -> float:
    return float(np.float64(value.real) ** 2 + np.float64(value.imag) ** 2)
