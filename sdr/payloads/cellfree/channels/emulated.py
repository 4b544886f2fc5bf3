"""Emulated users. Each node derives the same access link from the seed and any channel file."""

import math
from functools import lru_cache

import numpy as np

from dsp.arrays import Complex, Real
from dsp.modulation import qam
from dsp.moments import Moments
from sdr.config import Testbed
from sdr.payloads.cellfree.channels.files.playback import Playback
from sdr.payloads.cellfree.channels.rayleigh import RayleighDrop
from sdr.payloads.cellfree.channels.reception import hear
from sdr.payloads.cellfree.channels.site import Site, stated_positions_m
from sdr.payloads.cellfree.channels.source import Blocks, Sent, Source
from sdr.payloads.cellfree.codewords import codeword_layout

_DROP, _BITS, _FADING = range(101, 104)  # keep the random streams apart


class _SeededUsers:
    def __init__(self, testbed: Testbed, blocks: int) -> None:
        self._seed, self._blocks = testbed.seed, blocks
        self._access = access = testbed.access
        self._codewords = codeword_layout(access, blocks)
        self._constellation = qam(access.order)
        self._points = (math.sqrt(access.snr) * self._constellation.points).astype(np.complex64)
        # Scoring asks for one frame from every AP in turn.
        self._symbols = lru_cache(maxsize=1)(self._draw_symbols)

    def sent(self, sequence: int) -> Sent:
        return self._symbols(sequence)[0]

    def _draw_symbols(self, sequence: int) -> tuple[Sent, Complex]:
        rng, access, layout = self._rng(_BITS, sequence), self._access, self._codewords
        if layout is None:
            shape = (self._blocks, access.users, access.symbols_per_block)
            sent = Sent(rng.integers(access.order, size=shape, dtype=np.uint8), None)
        else:
            shape = (access.users, layout.codewords, layout.code.information_bits)
            information = rng.integers(2, size=shape, dtype=np.uint8)
            sent = Sent(self._constellation.labels(layout.encode(information)), information)
        return sent, self._points.take(sent.labels)

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64([*key, self._seed]))


class EmulatedSource(_SeededUsers):
    def __init__(self, testbed: Testbed, blocks: int) -> None:
        super().__init__(testbed, blocks)
        self._site = Site(testbed)
        self.aps_m = self._site.aps_m
        self._users_m = lru_cache(maxsize=16)(self._drop_users)
        self._links = lru_cache(maxsize=16 + testbed.aps.count)(self._links_of)

    def users_m(self, sequence: int) -> Real:
        return self._users_m(self._drop(sequence))

    def moments(self, ap: int, sequence: int) -> Moments:
        return self._links(ap, self._drop(sequence)).moments

    def blocks(self, ap: int, sequence: int) -> Blocks:
        rng, links = self._rng(_FADING, sequence, ap), self._links(ap, self._drop(sequence))
        channels = links.draw(rng, (self._blocks,), np.complex64)
        return hear(rng, channels, self._symbols(sequence)[1], links.estimator)

    def _drop(self, sequence: int) -> int:
        frames = self._access.frames_per_drop
        return sequence // frames if frames else 0

    def _drop_users(self, drop: int) -> Real:
        return self._site.drop(self._rng(_DROP, drop), ())

    def _links_of(self, ap: int, drop: int) -> RayleighDrop:
        return RayleighDrop(self._site, self._users_m(drop), ap - 1)


class FileSource(_SeededUsers):
    """Reads the channels from `access.path`. Any positions in the config are only displayed."""

    def __init__(self, testbed: Testbed, blocks: int) -> None:
        super().__init__(testbed, blocks)
        self._playback, self._antennas = Playback(testbed), testbed.ap_antennas
        places = stated_positions_m(testbed, "ap"), stated_positions_m(testbed, "user")
        self.aps_m, self._users_m = (None if given is None else given[:, :2] for given in places)
        self._frame = lru_cache(maxsize=1)(self._read_frame)
        self._estimator = lru_cache(maxsize=len(self._antennas))(self._playback.estimator)
        self._playback.priors(0)  # compute the priors now, so that the first frame is not delayed

    def users_m(self, sequence: int) -> Real | None:
        return self._users_m

    def moments(self, ap: int, sequence: int) -> Moments:
        drop, _ = self._playback.frame(sequence, self._blocks)
        return self._playback.priors(drop).moments[ap - 1]

    def blocks(self, ap: int, sequence: int) -> Blocks:
        (drop, channels), antennas = self._frame(sequence), self._antennas[ap - 1]
        amplitudes = self._playback.priors(drop).amplitudes.astype(np.float32)
        own = channels[:, ap - 1, :antennas] * amplitudes
        estimator = self._estimator(drop, ap - 1, antennas)
        return hear(self._rng(_FADING, sequence, ap), own, self._symbols(sequence)[1], estimator)

    def _read_frame(self, sequence: int) -> tuple[int, Complex]:
        drop, indices = self._playback.frame(sequence, self._blocks)
        return drop, self._playback.set.take(indices)


def open_source(testbed: Testbed, blocks: int) -> Source:
    """The source that `access.source` names, for frames of this many blocks."""
    return (FileSource if testbed.access.source == "file" else EmulatedSource)(testbed, blocks)
