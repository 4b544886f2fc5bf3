"""Where the radios stand, and the reciprocal multipath between any two of them."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Real
from dsp.geometry import path_gain_db
from dsp.units import from_db
from sdr.config import Testbed
from sdr.identity import CPU, Node
from sim_backend.rf.profiles import override_of
from sim_backend.rf.randomness import generator, phasors

_LIGHT_M_PER_S = 299_792_458
_CLOSEST_M = 1.0
_PATHS = 12
_LAST_PATH_DECAYS = 5
_RAYS_PER_PATH = 8


@dataclass(frozen=True)
class Paths:
    """Each path between two antennas is a sum of rays, each with its own Doppler shift."""

    delays_s: Real
    """`[paths]`"""
    rays: Complex
    """`[paths, receivers, transmitters, rays]`"""
    doppler_hz: Real
    """The same shape."""

    def gains(self, time_s: float) -> Complex:
        """`[paths, receivers, transmitters]`"""
        return (self.rays * np.exp(2j * np.pi * self.doppler_hz * time_s)).sum(-1)

    def reversed(self) -> "Paths":
        return Paths(self.delays_s, self.rays.swapaxes(1, 2), self.doppler_hz.swapaxes(1, 2))


class Room:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._sim = testbed.sim

    def loss_db(self, distance_m: float) -> float:
        if self._sim.path_loss == "paper":
            return -float(path_gain_db(distance_m))
        wavelength_m = _LIGHT_M_PER_S / self._testbed.radio.frequency_hz
        return max(0.0, 20 * math.log10(4 * math.pi * distance_m / wavelength_m))

    def distance_m(self, one: Node, other: Node) -> float:
        apart_m = abs(self._position_m(one) - self._position_m(other))
        return apart_m if CPU in (one, other) else max(apart_m, _CLOSEST_M)

    def paths(self, sender: Node, receiver: Node, draw: int = 0) -> Paths:
        """The paths between two nodes, which are reciprocal. Each `draw` fades independently."""
        if sender == receiver:
            return self._leakage(sender)
        if receiver < sender:
            return self.paths(receiver, sender, draw).reversed()
        rng = generator(self._testbed.seed, sender, receiver, "paths", draw)
        antennas = self._testbed.antennas_of(receiver), self._testbed.antennas_of(sender)
        return self._multipath(rng, self.distance_m(sender, receiver), antennas)

    def neighbour_distance_m(self, node: Node) -> float:
        """The Wi-Fi neighbour's place is drawn as an AP's is."""
        rng = generator(self._testbed.seed, "wifi", "position")
        position_m = phasors(rng, 1)[0] * rng.uniform(*self._sim.distance_m)
        return max(float(abs(position_m - self._position_m(node))), _CLOSEST_M)

    def neighbour_paths(self, receiver: Node, draw: int = 0) -> Paths:
        """The paths from the Wi-Fi neighbour's one antenna."""
        rng = generator(self._testbed.seed, "wifi", receiver, "paths", draw)
        antennas = self._testbed.antennas_of(receiver), 1
        return self._multipath(rng, self.neighbour_distance_m(receiver), antennas)

    def _multipath(
        self, rng: np.random.Generator, distance_m: float, antennas: tuple[int, int]
    ) -> Paths:
        delays_s, powers = self._delay_profile(rng)
        rice = 0 if self._sim.rice_factor_db is None else from_db(self._sim.rice_factor_db)

        shape = (_PATHS, *antennas, _RAYS_PER_PATH)
        rays = rng.normal(size=shape) + 1j * rng.normal(size=shape)
        rays *= np.sqrt(powers / (2 * _RAYS_PER_PATH))[:, None, None, None]
        # Rays that arrive from all sides alike have Clarke's spectrum.
        doppler_hz = self._sim.doppler_hz * phasors(rng, shape).real
        sight = np.zeros((*shape[:3], 1), complex)
        sight[0, ..., 0] = math.sqrt(rice) * np.outer(*(phasors(rng, n) for n in antennas))
        # The moving and the still rays add up to the same channel at time zero.
        moving, start = from_db(self._sim.moving_db), rays.sum(axis=-1, keepdims=True)
        if moving < 1:
            other = rng.normal(size=shape) + 1j * rng.normal(size=shape)
            other *= np.sqrt(powers / (2 * _RAYS_PER_PATH))[:, None, None, None]
            rays = moving * rays + math.sqrt(moving * (1 - moving)) * other
            sight += start - rays.sum(axis=-1, keepdims=True)
        scale = math.sqrt(from_db(-self.loss_db(distance_m)) / (1 + rice))
        return Paths(
            delays_s + distance_m / _LIGHT_M_PER_S,
            scale * np.concatenate([rays, sight], axis=-1),
            np.concatenate([doppler_hz, np.zeros(sight.shape)], axis=-1),
        )

    def _delay_profile(self, rng: np.random.Generator) -> tuple[Real, Real]:
        """Exponential decay, at uneven delays, with exactly the configured RMS spread."""
        places = np.arange(_PATHS) + np.append(0, rng.uniform(-0.5, 0.5, _PATHS - 1))
        decays = places * _LAST_PATH_DECAYS / _PATHS
        powers = np.exp(-decays) / np.exp(-decays).sum()
        spread = math.sqrt(powers @ decays**2 - (powers @ decays) ** 2)
        return decays * self._sim.delay_spread_s / spread, powers

    def _leakage(self, node: Node) -> Paths:
        antennas = self._testbed.antennas_of(node)
        rng = generator(self._testbed.seed, node, "leakage")
        rays = phasors(rng, (1, antennas, antennas, 1)) * from_db(-self._sim.isolation_db / 2)
        return Paths(np.zeros(1), rays, np.zeros(rays.shape))

    def _position_m(self, node: Node) -> complex:
        if node == CPU:
            return 0
        rng = generator(self._testbed.seed, node, "position")
        bearing, drawn_m = phasors(rng, 1)[0], rng.uniform(*self._sim.distance_m)
        return complex(bearing * (override_of(self._sim, node).distance_m or drawn_m))
