"""From the users' symbols to the APs' statistics.

Emulated channels have a new drop and new fading in each block. Stored ones are played in order.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Integer
from dsp.capping import capped_gramian, capped_statistics
from dsp.csi import Estimator
from dsp.moments import Moments, gramian_moments, stack_moments
from dsp.statistics import Sums, gramian, matched_filter
from sdr.config import Testbed
from sdr.payloads.cellfree.channels.files.playback import Playback
from sdr.payloads.cellfree.channels.rayleigh import RayleighDrop
from sdr.payloads.cellfree.channels.reception import hear
from sdr.payloads.cellfree.channels.site import Site
from sdr.payloads.cellfree.channels.source import Blocks
from sim_backend.model.noise import filtered_noise, noise_behind

# Nodes measure capped moments over a frame. Scales from one block alone would fit it too well.
FRAME_DRAWS = 8
_SLICE_SAMPLES = 1_000_000


@dataclass(frozen=True)
class AccessBlocks:
    """What the APs have to send in B blocks.

    `moments` has the leading axes `[B, L]`. `statistics` has the same, or `[B, 1]` if the APs'
    statistics have been added up already. `uncapped` is what they would send by wire.
    """

    moments: Moments
    statistics: Sums
    uncapped: Sums


class AccessLink:
    """With `apart`, each AP's statistics are kept separate, which takes several times as long."""

    def __init__(self, testbed: Testbed, cap: float | None, *, apart: bool) -> None:
        self._snr, self._cap, self._apart = testbed.access.snr, cap, apart
        self._origin = Playback(testbed) if testbed.access.source == "file" else Site(testbed)

    def send(
        self, rng: np.random.Generator, cap_rng: np.random.Generator, symbols: Complex, first: int
    ) -> AccessBlocks:
        """Send `symbols` `[B, K, T]` in the blocks from number `first` on.

        All that only a cap needs is drawn from `cap_rng`, so that every scheme meets the same wire.
        """
        origin, symbols = self._origin, math.sqrt(self._snr) * symbols[:, None]
        if isinstance(origin, Playback):
            return self._play(rng, cap_rng, origin, symbols, first)
        drop = RayleighDrop(origin, origin.drop(rng, (len(symbols),)))
        channels = drop.draw(rng, (), np.complex128)
        sent, uncapped, gramians = self._hear(rng, cap_rng, channels, symbols, drop.estimator)
        if self._cap is None:
            return AccessBlocks(drop.moments, sent, uncapped)
        frame = [gramians.astype(np.complex64)]
        for _ in range(FRAME_DRAWS - 1):
            known = drop.draw(cap_rng, (), np.complex64)
            if estimator := drop.estimator:
                known = estimator.whiten(estimator.estimate(cap_rng, known))
            frame.append(capped_gramian(known, self._snr, self._cap))
        return AccessBlocks(gramian_moments(np.array(frame), self._snr), sent, uncapped)

    def _play(
        self,
        rng: np.random.Generator,
        cap_rng: np.random.Generator,
        playback: Playback,
        symbols: Complex,
        first: int,
    ) -> AccessBlocks:
        drops, indices = playback.stretch(first, len(symbols))
        stored, moments, parts = playback.set.take(indices), [], []
        numbers, which = np.unique(drops, return_inverse=True)
        for number in numbers.tolist():
            priors, rows = playback.priors(number), drops == number
            channels = stored[rows] * priors.amplitudes
            *both, gramians = self._hear(rng, cap_rng, channels, symbols[rows], priors.estimator)
            parts.append(both)
            moments.append(gramian_moments(gramians, self._snr) if self._cap else priors.moments)
        order = np.argsort(np.argsort(which, kind="stable"))
        sent = _join([part[0] for part in parts], order)
        uncapped = _join([part[1] for part in parts], order) if self._cap else sent
        return AccessBlocks(stack_moments(moments)[which], sent, uncapped)

    def _hear(
        self,
        rng: np.random.Generator,
        cap_rng: np.random.Generator,
        channels: Complex,
        symbols: Complex,
        estimator: Estimator | None,
    ) -> tuple[Sums, Sums, Complex]:
        """The statistics to send, the uncapped ones, and under a cap each AP's own Gramians.

        The true `channels` are `[B, L, N, K]`, and `symbols` `[B, 1, K, T]` include sqrt(rho).
        """
        blocks, aps, antennas, _ = channels.shape
        shape = (blocks, aps, antennas, -1) if self._apart else (blocks, 1, aps * antennas, -1)
        heard = None if estimator is None else hear(rng, channels, symbols, estimator)
        known = (heard.channels if heard else channels).reshape(shape)
        gramians = gramian(known)
        if heard:
            uncapped = Sums(gramians, matched_filter(known, heard.received.reshape(shape)))
        else:
            noise = filtered_noise(rng, known, gramians, symbols.shape[-1])
            uncapped = Sums(gramians, gramians @ symbols + noise)
        if self._cap is None:
            return uncapped, uncapped, gramians

        def samples(rows: slice) -> Blocks:
            if heard:
                return Blocks(heard.channels[rows], heard.received[rows])
            received = noise_behind(cap_rng, known[rows], gramians[rows], noise[rows])
            received += known[rows] @ symbols[rows]
            return Blocks(channels[rows], received.reshape(len(received), aps, antennas, -1))

        step = max(1, _SLICE_SAMPLES // (aps * max(channels.shape[2:]) * symbols.shape[-1]))
        own, parts = [], []
        for start in range(0, blocks, step):
            part = samples(slice(start, start + step))
            sums = capped_statistics(part.channels, part.received, self._snr, self._cap)
            own.append(sums.gramian)
            parts.append(sums if self._apart else add_aps(sums, keepdims=True))
        return _join(parts, slice(None)), uncapped, np.concatenate(own)


def add_aps(sums: Sums, keepdims: bool = False) -> Sums:
    """The sums of statistics `[B, L, ...]`."""
    return Sums(*(part.sum(1, keepdims=keepdims) for part in (sums.gramian, sums.matched_filter)))


def _join(parts: list[Sums], order: Integer | slice) -> Sums:
    gramians, outputs = [p.gramian for p in parts], [p.matched_filter for p in parts]
    return Sums(np.concatenate(gramians)[order], np.concatenate(outputs)[order])
