"""A simulated radio's analog parts, from the converters to the antennas.

Samples on the air are in root milliwatts.
"""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from dsp.arrays import Complex
from dsp.units import from_db
from sdr.config import Testbed
from sdr.config.radio import emulated_model
from sdr.config.sim import Sim
from sdr.identity import CPU, Node
from sim_backend.rf.amplifier import Amplifier
from sim_backend.rf.analog import convert, turn, unbalance
from sim_backend.rf.faults import Faults
from sim_backend.rf.oscillator import Oscillator
from sim_backend.rf.profiles import Profile, override_of, profile_of
from sim_backend.rf.randomness import generator, key_of, phase_noise_rad, phasors, white_noise

RX_FULL_SCALE_DBM = 5.0
"""The power of the tone that reaches the ADC's full scale at a receive gain of 0 dB."""
_CALIBRATED = (
    "tx_iq_image_dbc",
    "rx_iq_image_dbc",
    "lo_leakage_dbc",
    "dc_offset_dbfs",
    "full_scale_dbm",
)
_SERIAL_B210_DBM = 10  # the full scale that a B210's serial stands for unless it names another


class Unit:
    """One physical radio, with the properties that stay the same when it is restarted."""

    def __init__(self, testbed: Testbed, node: Node) -> None:
        self.node = node
        self.name = f"{testbed.seed} {node}"
        self.config = testbed.radio_of(node)
        self.antennas = testbed.antennas_of(node)
        self.profile = profile_of(testbed.sim, node, emulated_model(self.config))
        build = _build_of(self.profile, _is_full_scale_given(testbed, node))
        self.serial = f"SIM{key_of(self.name, *build) % 16**7:07X}"
        self.oscillator = Oscillator(self.profile, self.config, self.name)
        self.faults = Faults(self.config.sample_rate_hz)
        self.starts = 0


def _is_full_scale_given(testbed: Testbed, node: Node) -> bool:
    """Whether the config or an emulated model sets it."""
    layers = testbed.sim.impairments, override_of(testbed.sim, node).impairments
    emulated = emulated_model(testbed.radio_of(node)) is not None
    return emulated or any(layer.full_scale_dbm is not None for layer in layers)


def _build_of(profile: Profile, is_full_scale_given: bool) -> list[str]:
    """The flaws that go into the serial, so that changing one invalidates old calibrations."""
    stock = profile_of(Sim.model_validate({"profile": profile.name}), CPU)
    if profile.name == "b210" and is_full_scale_given:
        stock = replace(stock, full_scale_dbm=_SERIAL_B210_DBM)
    changed = [key for key in _CALIBRATED if getattr(profile, key) != getattr(stock, key)]
    return [profile.name, *(f"{key} {getattr(profile, key)}" for key in changed)]


class Chains:
    """A radio's transmit chains or its receive chains. Arrays are `[antennas, 1]`."""

    def __init__(self, unit: Unit, side: Literal["tx", "rx"], latency_samples: float) -> None:
        profile, shape = unit.profile, (unit.antennas, 1)
        rng = generator(unit.name, side)
        gain_db, phase_deg, delay = rng.uniform(-1, 1, (3, *shape))
        image_dbc, offset_db = {
            "tx": (profile.tx_iq_image_dbc, profile.lo_leakage_dbc),
            "rx": (profile.rx_iq_image_dbc, profile.dc_offset_dbfs),
        }[side]
        magnitude = 10 ** (profile.chain_gain_db * gain_db / 20)
        self.response = magnitude * np.exp(1j * np.radians(profile.chain_phase_deg * phase_deg))
        self.delay_samples = latency_samples + profile.chain_delay_samples * delay
        self.mean_delay_samples = float(self.delay_samples.mean())
        self.delay_span = float(self.delay_samples.min()), float(self.delay_samples.max())
        """The least and the greatest of the delays."""
        self.image = (from_db(image_dbc / 2) * phasors(rng, shape)).astype(np.complex64)
        """A chain turns x into `x + image * conj(x) + offset`."""
        self.offset = (from_db(offset_db / 2) * phasors(rng, shape)).astype(np.complex64)
        """LO leakage or DC offset, against full scale."""
        self._profile = profile
        self._name = f"{unit.name} {side} {unit.starts}"
        self._corner = profile.phase_noise_corner_hz / unit.config.sample_rate_hz
        self._lo_key = key_of(self._name, "phase noise")
        self.noise_key = key_of(self._name, "noise")
        self._gains: list[tuple[float, Complex]] = []  # each holds from its tick on
        self.gain_changes = 0

    def set_gain(self, gain_db: float, from_ticks: float, forget_ticks: float) -> None:
        gain = from_db(gain_db / 2) * self.response
        if self._profile.random_phase:
            gain = gain * phasors(generator(self._name, "phase", gain_db), gain.shape)
        while len(self._gains) > 1 and self._gains[1][0] < forget_ticks:
            del self._gains[0]
        self._gains.append((from_ticks, gain.astype(np.complex64)))
        self.gain_changes += 1

    def amplify(self, samples: Complex, start_ticks: int) -> None:
        """Apply, in place, the gain that held at each tick and the LO's phase noise."""
        count = end = samples.shape[1]
        rms_rad = math.radians(self._profile.phase_noise_deg)
        noise_rad = phase_noise_rad(self._lo_key, start_ticks, count, rms_rad, self._corner)
        for index in reversed(range(len(self._gains))):
            from_ticks, gain = self._gains[index]
            begin = int(min(max(from_ticks - start_ticks, 0), end)) if index else 0
            if begin < end:
                turn(samples, begin, gain, noise_rad[begin:end])
            end = begin


class Hardware:
    """A unit between one opening and closing, with its tick count, latency, phases and gains."""

    def __init__(self, unit: Unit) -> None:
        unit.starts += 1
        self.unit = unit
        profile = unit.profile
        rng = generator(unit.name, "latency", unit.starts if profile.latency_per_start else 0)
        self.latency_samples = float(rng.uniform(*profile.latency_samples))
        tx_share = rng.uniform(0.4, 0.6)
        self.tx = Chains(unit, "tx", self.latency_samples * tx_share)
        self.rx = Chains(unit, "rx", self.latency_samples * (1 - tx_share))
        self._amplifier = Amplifier(profile, unit.config.sample_rate_hz)
        self.origin_ticks, self.origin_fraction = 0, 0.0
        if unit.oscillator.free_running or not profile.timestamps:
            rng = generator(unit.name, "origin", unit.starts)
            self.origin_ticks, self.origin_fraction = int(rng.integers(2**36)), rng.random()
        self.noise_mw = profile.noise_mw(unit.config.sample_rate_hz)
        self.kept_field: tuple[object, Complex] | None = None
        """What a burst's field depends on, and that field, for the next radio that hears it."""

    def ticks_at(self, time: float, since_ticks: int = 0) -> float:
        """The tick count at an air time, relative to `since_ticks` to preserve precision."""
        counted = self.unit.oscillator.count_at(time) + self.origin_fraction
        return counted + (self.origin_ticks - since_ticks)

    def time_at(self, ticks: int) -> float:
        return self.unit.oscillator.time_at(ticks - self.origin_ticks - self.origin_fraction)

    def radiate(self, samples: Complex, start_ticks: int, on_ticks: int) -> None:
        """Turn the DAC's samples, in place, into the field. `Link` adds the chains' delays.

        The transmitter was switched on at `on_ticks`.
        """
        errors = None
        if distortion := from_db(self.unit.profile.distortion_db):
            errors = white_noise(self.tx.noise_key, start_ticks, samples.shape, distortion)
        unbalance(samples, self.tx.image, self.tx.offset, errors)
        self.tx.amplify(samples, start_ticks)
        self._amplifier.amplify(samples, start_ticks - on_ticks)
        self._distort("tx", samples, start_ticks)

    def digitise(self, field: Complex, start_ticks: int) -> int:
        """Turn a field, in place, into the ADC's samples, and count those that clipped."""
        self._distort("rx", field, start_ticks)
        if self.noise_mw:
            field += white_noise(self.rx.noise_key, start_ticks, field.shape, self.noise_mw)
        self.rx.amplify(field, start_ticks)
        unbalance(field, self.rx.image, self.rx.offset)
        return convert(field, self.unit.profile)

    def _distort(self, side: str, samples: Complex, start_ticks: int) -> None:
        if self.unit.faults.added:
            span = self.time_at(start_ticks), self.time_at(start_ticks + samples.shape[1])
            self.unit.faults.distort(side, samples, *span)
