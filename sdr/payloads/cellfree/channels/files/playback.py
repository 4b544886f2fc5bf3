"""Playing a file's channels in a loop, with the priors that the APs learn from them."""

import itertools
import logging
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.arrays import Complex, Integer, Real
from dsp.csi import Estimator, user_powers
from dsp.moments import Moments, sample_moments
from sdr.config import Testbed
from sdr.config.access import Access
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files.channel_set import ChannelSet, open_set
from sdr.payloads.cellfree.channels.reception import estimator_for

_log = logging.getLogger(__name__)

_SAMPLE_BLOCKS = 4096
_SAMPLE_VALUES = 2**20
_GOLDEN = (math.sqrt(5) - 1) / 2
_PILOT_DRAWS = 64
_MAX_OFFSET_DB = 150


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
    """The channel file, cut into drops: runs of blocks that share their long-term statistics."""

    def __init__(self, testbed: Testbed) -> None:
        self._access = access = testbed.access
        self.set = channels = open_set(testbed)
        if abs(_offset_db(channels, access)) > _MAX_OFFSET_DB:
            raise InputError(
                f"access.reference_gain_db is {access.reference_gain_db:g}, but the average link "
                f"of {channels.name} has {channels.survey.gain_db:.1f} dB; use a value near that, "
                "or null"
            )
        self._drop_blocks, self._edges = _drops(channels, access.blocks_per_drop)
        # If each block is its own drop, take long strides so that a short run samples the file.
        drops, spread = len(self._edges) - 1, access.blocks_per_drop is None
        strides = itertools.count(round(drops * _GOLDEN) if spread else 1)
        self._stride = next(stride for stride in strides if math.gcd(stride, drops) == 1)

    def frame(self, sequence: int, blocks: int) -> tuple[int, Integer]:
        """A frame's drop and block indices. A frame has one prior, so it wraps within its drop."""
        longest = min(self._drop_blocks, self.set.blocks)
        frames = -(-longest // blocks)
        visit, frame = divmod(sequence, frames)
        drops = len(self._edges) - 1
        lap, drop = visit // drops, visit * self._stride % drops
        start, stop = self._edges[drop : drop + 2].tolist()
        first = (lap * frames + frame) * blocks % (stop - start)
        return drop, start + (first + np.arange(blocks)) % (stop - start)

    def stretch(self, first: int, blocks: int) -> tuple[Integer, Integer]:
        """The drop of each of `blocks` consecutive blocks, and the blocks' indices."""
        indices = (first % self.set.blocks + np.arange(blocks)) % self.set.blocks
        return np.searchsorted(self._edges, indices, side="right") - 1, indices

    def priors(self, drop: int) -> Priors:
        return _learn(self.set, self._access, *self._edges[drop : drop + 2].tolist())

    def estimator(self, drop: int, ap: int, antennas: int) -> Estimator | None:
        """The channel estimator of one AP (counted from 0), without the padding antennas."""
        if (correlations := self.priors(drop).correlations) is None:
            return None
        own = correlations[ap, :, :antennas, :antennas]
        return estimator_for(self._access, own, self.set.alive[ap, :antennas])


def _offset_db(channels: ChannelSet, access: Access) -> float:
    reference_db = access.reference_gain_db
    return 0.0 if reference_db is None else channels.survey.gain_db - reference_db


@lru_cache(maxsize=2)
def _drops(channels: ChannelSet, blocks_per_drop: int | None) -> tuple[int, Integer]:
    """The drops' length in stored blocks, and their edges among the usable blocks."""
    length = blocks_per_drop or channels.stored_blocks
    if blocks_per_drop is None and channels.survey.drifts:
        length = 1
        _log.warning(
            "%s: the users' gains change by more than fading explains, so each block gets its own "
            "prior, and a frame repeats one block; set access.blocks_per_drop to the blocks over "
            "which gains hold, or to 0 for one prior",
            channels.name,
        )
    return length, channels.edges(length)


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


@lru_cache(maxsize=32)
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
