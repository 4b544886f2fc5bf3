"""The fronthaul's link budget: the APs' precoder gains and capacities, and the CPU's noise.

The APs stand where the simulated radios of the same config do, in uncorrelated Rayleigh fading.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from dsp.arrays import Complex, Real
from dsp.baselines.capacity import rayleigh_capacity
from dsp.fading import complex_normal
from dsp.power import expected_precoder_gain, precoder_gains
from dsp.precoding import choose_combiner, zero_forcing_precoder
from dsp.units import from_db
from sdr.config import Testbed
from sdr.identity import CPU, Node
from sim_backend.channel.room import Room
from sim_backend.rf.profiles import profile_of


class Budget:
    def __init__(self, testbed: Testbed) -> None:
        self.noise_mw = profile_of(testbed.sim, CPU).noise_mw(testbed.radio.sample_rate_hz)
        self._path_gains = _path_gains(_Config(testbed.model_dump_json(), testbed))
        self._antennas = tuple(testbed.ap_antennas)
        self._cpu_antennas = testbed.cpu.antennas
        self._streams = testbed.streams
        self._seed = testbed.seed
        self._power_mw = from_db(testbed.ota.p_max_dbm)
        self._distortion_db = testbed.model.distortion_db

    def capacities(self) -> Real:
        """`[L]`: the bits per channel use of each AP, if it alone sends, at the power limit."""
        snr = self._power_mw / self.noise_mw
        distortion = 0.0 if self._distortion_db is None else from_db(self._distortion_db)
        links = zip(self._path_gains, self._antennas, strict=True)
        return np.array(
            [rayleigh_capacity(snr * gain, n, self._cpu_antennas, distortion) for gain, n in links]
        )

    def precoder_gains(self, rng: np.random.Generator, blocks: int) -> Real:
        """`[B, L, S]`: the diagonal of `E[W^H W]` where that has a closed form, else of `W^H W`."""
        streams = self._streams
        if self._cpu_antennas > streams:
            pool = _combined_gains(
                self._seed, self._path_gains, self._antennas, self._cpu_antennas, streams
            )
            return pool[rng.integers(len(pool), size=blocks)]
        # In memory the APs' axis comes last, where sums over the streams are fastest.
        gains = np.empty((blocks, streams, len(self._antennas))).swapaxes(1, 2)
        for ap, (gain, antennas) in enumerate(zip(self._path_gains, self._antennas, strict=True)):
            if antennas > streams:
                gains[:, ap] = expected_precoder_gain(gain, antennas, streams)
            else:
                gains[:, ap] = _gains_of(complex_normal(rng, (blocks, streams, antennas))) / gain
        return gains


@dataclass(frozen=True)
class _Config:
    """A testbed that can be the key of a cache."""

    text: str
    testbed: Testbed = field(compare=False)


@lru_cache(maxsize=16)
def _path_gains(config: _Config) -> tuple[float, ...]:
    """They are kept, because every chunk of a sweep needs them again."""
    room = Room(config.testbed)
    distances_m = (room.distance_m(CPU, Node("ap", ap)) for ap in config.testbed.aps.ids)
    return tuple(from_db(-room.loss_db(distance)) for distance in distances_m)


@lru_cache(maxsize=16)
def _combined_gains(
    seed: int,
    path_gains: tuple[float, ...],
    antennas: tuple[int, ...],
    cpu_antennas: int,
    streams: int,
) -> Real:
    """A pool `[draws, L, S]` for all blocks, as one combiner costs as much as hundreds of them."""
    rng = np.random.default_rng(seed)
    draws = []
    for _ in range(int(np.clip(2000 // len(antennas), 8, 100))):
        uplinks = [
            gain**0.5 * complex_normal(rng, (1, cpu_antennas, count))
            for gain, count in zip(path_gains, antennas, strict=True)
        ]
        combiner = choose_combiner(uplinks, streams)
        draws.append([_gains_of(combiner @ uplink[0]) for uplink in uplinks])
    return np.array(draws)


def _gains_of(uplinks: Complex) -> Real:
    return precoder_gains(zero_forcing_precoder(uplinks))
