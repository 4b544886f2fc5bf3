"""A simulated radio's true flaws, for tests and stand-ins. No node reads them."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real
from sim_backend.rf.hardware import Hardware


@dataclass(frozen=True)
class Truth:
    """What the simulation gave a radio at its latest start. Arrays are `[antennas]`.

    A chain turns x into `x + image * conj(x) + offset`, where the offset is its LO leakage or DC
    offset against full scale. The chains' delays include their share of the latency.
    """

    latency_samples: float
    """The delay of its transmit and receive paths together."""
    clock_error_ppm: float
    """The error of its oscillator's frequency."""
    noise_mw: float
    """The power of its receiver's noise."""
    tx_image: Complex
    """The `image` of each transmit chain."""
    rx_image: Complex
    """The `image` of each receive chain."""
    lo_leakage: Complex
    """The `offset` of each transmit chain."""
    dc_offset: Complex
    """The `offset` of each receive chain."""
    tx_delay_samples: Real
    """The delay of each transmit chain."""
    rx_delay_samples: Real
    """The delay of each receive chain."""
    tx_chain_gain_db: Real
    """The gain error of each transmit chain."""
    rx_chain_gain_db: Real
    """The gain error of each receive chain."""


def truth_of(hardware: Hardware) -> Truth:
    tx, rx = hardware.tx, hardware.rx
    return Truth(
        latency_samples=hardware.latency_samples,
        clock_error_ppm=1e6 * hardware.unit.oscillator.error,
        noise_mw=hardware.noise_mw,
        tx_image=tx.image[:, 0],
        rx_image=rx.image[:, 0],
        lo_leakage=tx.offset[:, 0],
        dc_offset=rx.offset[:, 0],
        tx_delay_samples=tx.delay_samples[:, 0],
        rx_delay_samples=rx.delay_samples[:, 0],
        tx_chain_gain_db=20 * np.log10(np.abs(tx.response[:, 0])),
        rx_chain_gain_db=20 * np.log10(np.abs(rx.response[:, 0])),
    )
