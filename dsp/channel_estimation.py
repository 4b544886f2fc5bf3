"""Pilots for several ports at once, and least-squares channel estimates from them."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex
from dsp.compiled import kernel
from dsp.ofdm import Ofdm, Offsets
from dsp.sequences import known_phasors
from dsp.simd import WIDTH, conj, full, load, power, store, total

_MARGIN_SAMPLES = 1.5  # for timing error and the radios' filters
_BASIS_FLOOR = 1e-4  # leaves a model error near -80 dB
_MOST_PORTS_A_SYMBOL = 4


def delay_basis(ofdm: Ofdm, spread_samples: float) -> Complex:
    """Orthonormal rows `[basis, used]` that span every response with echoes within the spread.

    A short channel has far fewer dimensions than subcarriers, so projecting onto these rows
    removes most of the noise.
    """
    reach = spread_samples + _MARGIN_SAMPLES
    delays = np.linspace(-reach, reach, math.ceil(8 * reach) + 1)
    # Real rows with fixed signs, so that every host's LAPACK finds the same ones.
    angles = np.outer(delays, ofdm.slope_rad)
    _, values, rows = np.linalg.svd(np.vstack([np.cos(angles), np.sin(angles)]), False)
    rows = rows[values > _BASIS_FLOOR * values[0]]
    signs = np.sign(rows @ known_phasors("basis", ofdm.used).real)
    return (rows * signs[:, None]).astype(np.complex64)


@dataclass(frozen=True)
class ChannelEstimate:
    response: Complex
    """`[antennas, ports, used]`."""
    noise_variance: float
    """The variance of one received pilot about the fit, which includes distortion."""
    error_variance: float
    """The variance of the error in one entry of `response`."""


class Pilots:
    """Orthogonal pilots of unit power on each of `ports` antennas or streams.

    Up to four ports share a symbol as cyclic shifts of one sequence, so that they also share its
    phase noise. More ports take more symbols, under a Fourier cover code.
    """

    def __init__(self, ofdm: Ofdm, basis: Complex, ports: int, name: str) -> None:
        shifts = max(1, min(ports, _MOST_PORTS_A_SYMBOL, ofdm.used // (3 * len(basis))))
        self.symbols = math.ceil(ports / shifts)
        group, shift = np.divmod(np.arange(ports), shifts)
        cover = np.exp(2j * np.pi * np.outer(group, np.arange(self.symbols)) / self.symbols)
        slopes = np.exp(-2j * np.pi * np.outer(shift, ofdm.subcarriers) / shifts)
        grid = cover[:, :, None] * slopes[:, None] * known_phasors(name, self.symbols, ofdm.used)
        self.grid: Complex = grid.astype(np.complex64)
        """`[ports, symbols, used]`."""
        model = (grid[:, None] * basis[:, None]).reshape(ports * len(basis), -1)
        solver = np.linalg.pinv(model)
        self._ofdm, self._basis = ofdm, basis
        self._conjugate = ofdm.modulate(self.grid).conj()
        self._model, self._solver = model.astype(np.complex64), solver.astype(np.complex64)
        mirrors = grid[..., ::-1].conj().reshape(ports, -1)
        image_solver = np.linalg.pinv(mirrors - mirrors @ solver @ model)
        self._mirrors = mirrors.astype(np.complex64)
        self._image_solver = image_solver.astype(np.complex64)
        self.spare_dimensions = model.shape[1] - len(model) - ports
        """Those of one antenna's `residual`."""
        self._error_gain = float(np.sum(np.abs(solver) ** 2)) / (ports * ofdm.used)

    def estimate(self, received: Complex) -> ChannelEstimate:
        """Estimate from pilots `[antennas, symbols, used]` whose common delay has been removed."""
        antennas = len(received)
        flat = received.reshape(antennas, -1)
        weights = flat.dot(self._solver)
        residual = flat - weights.dot(self._model)
        noise = energy(residual) / (residual.size - weights.size)
        response = weights.reshape(-1, len(self._basis)).dot(self._basis)
        shape = (antennas, len(self.grid), -1)
        return ChannelEstimate(response.reshape(shape), noise, noise * self._error_gain)

    def residual(self, received: Complex) -> Complex:
        """`[antennas, symbols * used]`: what no channel explains, nor any IQ image."""
        flat = self.split_image(received)[1].reshape(len(received), -1)
        return flat - flat @ self._solver @ self._model

    def split_image(self, received: Complex) -> tuple[Complex, Complex]:
        """Split off the IQ image `[antennas, ports]`, assumed flat, and return it and the rest."""
        image = received.reshape(len(received), -1) @ self._image_solver
        return image, received - (image @ self._mirrors).reshape(received.shape)

    def turning_image(self, received: Complex, response: Complex, carrier: Offsets) -> Complex:
        """The IQ image `[antennas, ports]` of a sender that shifted its samples by `carrier`.

        The mixer mirrors the pilots about its own LO, so the image is off by twice that shift.
        """
        twice = Offsets(phase_rad=2 * carrier.phase_rad, turn_rad=2 * carrier.turn_rad)
        mirrors = self._ofdm.demodulate(self._conjugate, twice).reshape(len(self.grid), -1)
        residual = received - np.einsum("apk,psk->ask", response, self.grid)
        return residual.reshape(len(received), -1) @ mirrors.conj().T / mirrors.shape[1]


def energy(values: Complex) -> float:
    """The sum of squared magnitudes."""
    return float(np.vdot(values, values).real)


def correlate(response: Complex, expected: Complex) -> tuple[Complex, float, float]:
    """The sum `[used]` of `response conj(expected)` over their other axes, and their energies."""
    if response.shape != expected.shape:
        raise ValueError(f"a response {response.shape} cannot be compared with {expected.shape}")
    products = np.empty(response.shape[-1], np.complex64)
    response = np.ascontiguousarray(response, np.complex64).reshape(-1, len(products))
    expected = np.ascontiguousarray(expected, np.complex64).reshape(response.shape)
    return products, *_correlate(response, expected, products)


def gain_and_delay(ofdm: Ofdm, response: Complex) -> tuple[complex, float]:
    """The single path that fits `response [used]`, for delays of up to a sample or so.

    >>> ofdm = Ofdm(256, 32)
    >>> gain, delay = gain_and_delay(ofdm, 2j * ofdm.delay(0.25))
    >>> round(gain.imag, 4), round(delay, 4)
    (2.0, 0.25)
    """
    half = ofdm.used // 2
    turned = complex(np.vdot(response[half:], response[:half]))
    delay = cmath.phase(turned) / float(ofdm.slope_rad[half] - ofdm.slope_rad[0])
    return complex(np.vdot(ofdm.delay(delay), response)) / ofdm.used, delay


@kernel
def _correlate(response: Complex, expected: Complex, products: Complex) -> tuple[float, float]:
    in_response = in_expected = full(0.0)
    for k in range(0, len(products), WIDTH):
        values = full(np.complex64(0))
        for row in range(len(response)):
            found, wanted = load(response, (row, k)), load(expected, (row, k))
            values += found * conj(wanted)
            in_response, in_expected = in_response + power(found), in_expected + power(wanted)
        store(products, k, values)
    return total(in_response), total(in_expected)
