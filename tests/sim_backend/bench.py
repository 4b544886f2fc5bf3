"""A signal generator and an analyser for simulated radios."""

import numpy as np

from sdr.config import Testbed
from sdr.identity import CPU, Node
from sim_backend.air import Air

AP, OTHER_AP = Node("ap", 1), Node("ap", 2)
QUIET = {"noise_figure_db": "off"}
SUBCARRIERS = np.arange(-98, 99)  # of 256: up to 0.385 of the sample rate


def make_air(seed=1, clock="external", radio=None, antennas=2, aps=2, **sim):
    config = {
        "seed": seed,
        "aps": {"count": aps, "antennas": antennas},
        "cpu": {"antennas": antennas},
        "radio": {"clock": clock, **(radio or {})},
        "sim": sim,
    }
    return Air(Testbed.model_validate(config))


def alone(profile, side, flaws, on="ap1", **options):
    """An AP and a CPU on a flat channel: one keeps some flaws of a profile, the other is ideal."""
    switches = ("clipping", "random_phase", "latency_per_start", "timestamps")
    fixed = ("full_scale_dbm", "phase_noise_corner_hz", "clock_error_ppm", "lead_time_s")
    keys = set(type(Testbed().sim.impairments).model_fields) - {*fixed, *flaws}
    off = {key: key == "timestamps" if key in switches else "off" for key in keys}
    nodes = {
        on if side == "tx" else "cpu": {"profile": profile, "impairments": off},
        "cpu" if side == "tx" else on: {"impairments": QUIET},
    }
    air = make_air(profile="ideal", nodes=nodes, delay_spread_s=0, **options)
    return air, air.radio(AP), air.radio(CPU)


def tone(count, frequency=0.125, amplitude=0.25, antennas=2, on=0):
    burst = np.zeros((antennas, count), np.complex64)
    burst[on] = amplitude * np.exp(2j * np.pi * frequency * np.arange(count))
    return burst


def line(samples, frequency):
    """The complex amplitude of a spectral line in each row."""
    window = np.hanning(samples.shape[-1])
    return (
        samples @ (window * np.exp(-2j * np.pi * frequency * np.arange(window.size))) / window.sum()
    )


def db(amplitude):
    return 20 * np.log10(np.maximum(np.abs(amplitude), 1e-30))


def relative_error_db(measured, expected):
    return db(np.linalg.norm(measured - expected) / np.linalg.norm(expected))


def carry(sender, receiver, burst, skip=400, ahead=25_000):
    """The steady middle of a burst, as another radio hears it."""
    sender.transmit(burst, sender.now() + ahead)
    return receiver.receive(receiver.now() + ahead + skip, burst.shape[1] - 2 * skip).samples


def sound(sender, receiver, prefix=32, delay=0, ahead=25_000):
    """`[subcarriers, receivers, senders]` by OFDM, in the units of the air, less a known delay."""
    antennas = sender.capabilities.antennas
    pilots = np.exp(2j * np.pi * np.random.default_rng(0).random(SUBCARRIERS.size))
    spectrum = np.zeros(256, complex)
    spectrum[SUBCARRIERS] = pilots
    symbol = np.fft.ifft(spectrum)
    burst = np.kron(np.eye(antennas), np.append(symbol[-prefix:], symbol))
    sender.transmit(burst, sender.now() + ahead)
    samples = receiver.receive(receiver.now() + ahead + delay, burst.shape[1]).samples
    windows = samples.reshape(len(samples), antennas, -1)[..., prefix // 2 : prefix // 2 + 256]
    spectra = np.fft.fft(np.roll(windows, -prefix // 2, axis=-1))[..., SUBCARRIERS] / pilots
    gain_db = sender.settings.full_scale_dbm + receiver.settings.rx_gain_db - 5
    return spectra.transpose(2, 0, 1) / 10 ** (gain_db / 20)


def delay_samples(response):
    """The group delay of responses whose first axis is the subcarrier."""
    return -np.angle((response[1:] * response[:-1].conj()).sum(0)) * 256 / (2 * np.pi)
