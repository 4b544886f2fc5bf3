"""Playing a file's channels in a loop, with the priors that the APs learn from them."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from dsp.arrays import Complex, Integer, Real
from dsp.csi import Estimator, user_powers
from dsp.moments import Moments, sample_moments
from sdr.config import Testbed
from sdr.config.access import Access
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.channel_set import ChannelSet, open_set
from sdr.payloads.cellfree.channels.files.drops import drops_of
from sdr.payloads.cellfree.channels.reception import estimator_for

_SAMPLE_BLOCKS = 4096
_SAMPLE_VALUES = 2**20
_GOLDEN = (math.sqrt(5) - 1) / 2
_PILOT_DRAWS = 64
_MAX_OFFSET_DB = 150
_PRIORS_BYTES = 2**24
_STRETCHES, _SHORTEST_STRETCH, _LONGEST_STRETCH = 1024, 8, 32


@dataclass(frozen=True)
class Priors:
    """The long-term statistics of one drop. Those that differ between APs have a leading L."""

    amplitudes: Real
    """`[K]`: each user's scale on the file's channels, for reference gain and power control."""
    correlations: Complex | None
    """`[L, K, N, N]`, if the APs estimate their channels."""
    estimator: Estimator | None
    moments: Moments


class Playback:
    """The channel file, as the frames of a run and the blocks of a sweep meet it."""

    def __init__(self, testbed: Testbed) -> None:
        self._access = access = testbed.access
        self.set = channels = open_set(testbed)
        if abs(_offset_db(channels, access)) > _MAX_OFFSET_DB:
            raise InputError(
                f"access.reference_gain_db is {access.reference_gain_db:g}, but the average link "
                f"of {channels.name} has {channels.survey.gain_db:.1f} dB; use a value near that, "
                "or null"
            )
        self._drops = drops = drops_of(channels, access.blocks_per_drop)
        # If each block is its own drop, take long strides so that a short run samples the file.
        self._stride = _long_stride(drops.count) if access.blocks_per_drop is None else 1
        self._priors = _learner(channels, access)

    def frame(self, sequence: int, blocks: int) -> tuple[int, Integer]:
        """A frame's drop and block indices. A frame has one prior, so it wraps within its drop."""
        frames, drops = self._frames_a_drop(blocks), self._drops.count
        visit, frame = divmod(sequence, frames)
        lap, drop = visit // drops, visit * self._stride % drops
        start, stop = self._drops.bounds(drop).tolist()
        first = (lap * frames + frame) * blocks % (stop - start)
        return drop, start + (first + np.arange(blocks)) % (stop - start)

    def frames_for_all(self, blocks: int) -> int:
        """How many frames of this many blocks play the whole file."""
        return self._frames_a_drop(blocks) * self._drops.count

    def blocks_played(self, frames: int, blocks: int) -> int:
        """How many different blocks the first `frames` frames hold."""
        if frames >= self.frames_for_all(blocks):
            return self.set.blocks
        visits, more = divmod(frames, self._frames_a_drop(blocks))
        starts, stops = self._drops.bounds(np.arange(visits + 1) * self._stride % self._drops.count)
        lengths = stops - starts
        return int(lengths[:-1].sum() + min(lengths[-1], more * blocks))

    def _frames_a_drop(self, blocks: int) -> int:
        return -(-min(self._drops.length, self.set.blocks) // blocks)

    def spread(self, first: int, blocks: int) -> tuple[Integer, Integer]:
        """The drops and the indices of a sweep's blocks from its number `first` on.

        A sweep strides through the file in short stretches. So it samples all of the file wherever
        it stops, and meets every block once before it meets any again.
        """
        usable, drop = self.set.blocks, self._drops.length
        length = int(np.clip(usable // _STRETCHES, _SHORTEST_STRETCH, _LONGEST_STRETCH))
        if drop <= 2 * _LONGEST_STRETCH:  # Short drops stay whole, as a cap is measured on them.
            length = drop * max(length // drop, 1)
        count = usable // length
        stretch, offset = np.divmod((first % usable + np.arange(blocks)) % usable, length)
        # The blocks beyond the last whole stretch come last.
        moved = np.where(stretch < count, stretch * _long_stride(count) % max(count, 1), stretch)
        indices = moved * length + offset
        return self._drops.of(indices), indices

    def priors(self, drop: int) -> Priors:
        return self._priors(*self._drops.bounds(drop).tolist())

    def estimator(self, drop: int, ap: int, antennas: int) -> Estimator | None:
        """The channel estimator of one AP (counted from 0), without the padding antennas."""
        if (correlations := self.priors(drop).correlations) is None:
            return None
        own = correlations[ap, :, :antennas, :antennas]
        return estimator_for(self._access, own, self.set.alive[ap, :antennas])


def _offset_db(channels: ChannelSet, access: Access) -> float:
    reference_db = access.reference_gain_db
    return 0.0 if reference_db is None else channels.survey.gain_db - reference_db


def _long_stride(count: int) -> int:
    """A step that visits each of `count` places once, evenly spread from the start."""
    strides = itertools.count(round(count * _GOLDEN))
    return next(stride for stride in strides if math.gcd(stride, max(count, 1)) == 1)


@lru_cache(maxsize=2)
def _learner(channels: ChannelSet, access: Access) -> Callable[[int, int], Priors]:
    """A sweep comes back to every drop many times, so as many priors are kept as fit."""
    aps, antennas, users = channels.shape
    size_bytes = 16 * aps * users * (4 * users + 6 * antennas**2) + 4096
    return lru_cache(max(_PRIORS_BYTES // size_bytes, 16))(partial(_learn, channels, access))


@lru_cache(maxsize=1)
def _sample(channels: ChannelSet, start: int, stop: int) -> Complex:
    """The blocks to learn priors from: the whole drop, or a subset that every node picks alike."""
    aps, antennas, users = channels.shape
    most = int(np.clip(_SAMPLE_VALUES // (aps * users * max(antennas, users)), 8, _SAMPLE_BLOCKS))
    if stop - start <= most:
        return channels.take(np.arange(start, stop))
    # One block from each of `most` equal parts. A fixed stride could alias with a subcarrier axis.
    steps = np.arange(most) + np.arange(most) * _GOLDEN % 1
    return channels.take(start + (steps * ((stop - start) / most)).astype(int))


def _learn(channels: ChannelSet, access: Access, start: int, stop: int) -> Priors:
    sample = _sample(channels, start, stop).astype(np.complex128)
    gains = (sample.real**2 + sample.imag**2).mean(axis=0)
    powers = user_powers(gains.sum(axis=(0, 1)), access.power_control)
    powers *= 10 ** (_offset_db(channels, access) / 10)
    amplitudes = np.sqrt(powers)
    sample *= amplitudes
    if access.csi == "perfect":
        noise_gain = gains.sum(axis=1) * powers
        moments = sample_moments(sample, sample, noise_gain, access.snr)
        return Priors(amplitudes, None, None, moments)

    correlations = _correlations(sample, channels)
    estimator = estimator_for(access, correlations, channels.alive)
    assert estimator is not None
    draws = min(_PILOT_DRAWS, _SAMPLE_VALUES // sample[0].size)
    sample = sample.repeat(max(draws // len(sample), 1), axis=0)
    known = estimator.whiten(estimator.estimate(np.random.default_rng(start), sample))
    noise_gain = (np.abs(estimator.whiten(known)) ** 2).mean(axis=0).sum(axis=1)
    moments = sample_moments(known, estimator.whiten(sample), noise_gain, access.snr)
    return Priors(amplitudes, correlations, estimator, moments)


def _correlations(sample: Complex, channels: ChannelSet) -> Complex:
    """`E h h^H`, mean included, shrunk towards uncorrelated fading if there are few blocks.

    Otherwise the prior of a short drop would reveal the directions of the channels to be estimated.
    """
    columns = sample.transpose(1, 3, 2, 0)
    measured = columns @ columns.conj().swapaxes(-1, -2) / len(sample)
    alive = channels.alive[:, None, None, :] * np.eye(sample.shape[2])
    antennas = np.maximum(alive.sum(axis=(-1, -2), keepdims=True), 1)
    white = np.einsum("...nn->...", measured).real[..., None, None] * alive / antennas
    trust = (len(sample) - 1) / (len(sample) - 1 + antennas)
    return trust * measured + (1 - trust) * white
