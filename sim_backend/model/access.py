"""From the users' symbols to the APs' statistics.

Emulated channels have a new drop and new fading in each block. Stored ones are drawn from all
over their file.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Integer
from dsp.capping import capped_gramian
from dsp.csi import Estimator
from dsp.moments import gramian_moments, stack_moments
from dsp.statistics import Sums, matched_filter
from sdr.config import Testbed
from sdr.payloads.cellfree.channels.files.playback import Playback
from sdr.payloads.cellfree.channels.rayleigh import RayleighDrop
from sdr.payloads.cellfree.channels.reception import hear
from sdr.payloads.cellfree.channels.site import Site
from sdr.payloads.cellfree.channels.source import Blocks
from sdr.payloads.cellfree.encoding import statistics_of
from sim_backend.model.ap_moments import ApMoments, UncorrelatedApMoments
from sim_backend.model.noise import filtered_noise, noise_behind
from sim_backend.model.stacked import tall_gramian

# Nodes measure capped moments over a frame. Scales from one block alone would fit it too well.
FRAME_DRAWS = 8
_SLICE_SAMPLES = 1_000_000

Samples = Callable[[np.random.Generator], Iterator[tuple[slice, Blocks]]]


@dataclass(frozen=True)
class AccessBlocks:
    """What the APs have to send in B blocks.

    `statistics` has the leading axes `[B, L]`, or `[B, 1]` if the APs' statistics have been added
    up already. `uncapped` is what they would send by wire.
    """

    moments: ApMoments | UncorrelatedApMoments
    statistics: Sums
    uncapped: Sums


@dataclass(frozen=True)
class Scene:
    """What the APs' antennas meet in the blocks of a batch whose numbers are `blocks`.

    The true `channels` are `[B, L, N, K]`. Each block has its own drop in `drop`, or else all are
    from one drop of a file. `samples` yields what the APs know, for one slice of B at a time.
    """

    blocks: Integer
    channels: Complex
    drop: RayleighDrop | None
    estimator: Estimator | None
    samples: Samples


class _Drop(RayleighDrop):
    @property
    def ap_moments(self) -> ApMoments | UncorrelatedApMoments:
        snr = float(self._access.snr)
        if self.estimator is None and self._correlations is None:
            return UncorrelatedApMoments(self._gains, self._antennas[:, 0].astype(float), snr)
        return ApMoments(self.moments, snr)


class AccessLink:
    """With `apart`, each AP's statistics are drawn separately, which takes several times as long.

    With `split`, they are separate too, but add up to the sums that are drawn without it.
    """

    def __init__(
        self, testbed: Testbed, cap: float | None, *, apart: bool, split: bool = False
    ) -> None:
        self._snr, self._cap, self._apart = testbed.access.snr, cap, apart
        self._split = split and not apart
        self._origin = Playback(testbed) if testbed.access.source == "file" else Site(testbed)

    def send(
        self,
        rng: np.random.Generator,
        cap_rng: np.random.Generator,
        symbols: Complex,
        first: int,
        observer: Callable[[Scene], None] | None = None,
    ) -> AccessBlocks:
        """Send `symbols` `[B, K, T]` in the blocks from number `first` on.

        All that only a cap needs is drawn from `cap_rng`, so that every scheme meets the same wire.
        The `observer` is shown every block once.
        """
        origin, symbols = self._origin, math.sqrt(self._snr) * symbols[:, None]
        if isinstance(origin, Playback):
            return self._play(rng, cap_rng, origin, symbols, first, observer)
        drop = _Drop(origin, origin.drop(rng, (len(symbols),)))
        channels = drop.draw(rng, (), np.complex128)
        uncapped, samples = self._hear(rng, channels, symbols, drop.estimator)
        if observer:
            observer(Scene(np.arange(len(symbols)), channels, drop, drop.estimator, samples))
        if self._cap is None:
            sent = self._formed(samples(cap_rng))[0] if self._split else uncapped
            return AccessBlocks(drop.ap_moments, sent, uncapped)
        sent, gramians = self._formed(samples(cap_rng))
        del samples  # It holds arrays as large as the batch.
        frame = [gramians.astype(np.complex64)]
        for _ in range(FRAME_DRAWS - 1):
            known = drop.draw(cap_rng, (), np.complex64)
            if estimator := drop.estimator:
                known = estimator.whiten(estimator.estimate(cap_rng, known))
            frame.append(capped_gramian(known, self._snr, self._cap))
        moments = gramian_moments(np.array(frame), self._snr)
        return AccessBlocks(ApMoments(moments, self._snr), sent, uncapped)

    def _play(
        self,
        rng: np.random.Generator,
        cap_rng: np.random.Generator,
        playback: Playback,
        symbols: Complex,
        first: int,
        observer: Callable[[Scene], None] | None,
    ) -> AccessBlocks:
        drops, indices = playback.spread(first, len(symbols))
        stored, moments, plain, formed = playback.set.take(indices), [], [], []
        numbers, which = np.unique(drops, return_inverse=True)
        for number in numbers.tolist():
            priors, rows = playback.priors(number), drops == number
            channels = stored[rows] * priors.amplitudes
            sums, samples = self._hear(rng, channels, symbols[rows], priors.estimator)
            plain.append(sums)
            if observer:
                observer(Scene(np.flatnonzero(rows), channels, None, priors.estimator, samples))
            if self._split or self._cap is not None:
                sums, gramians = self._formed(samples(cap_rng))
                formed.append(sums)
            is_capped = self._cap is not None
            moments.append(gramian_moments(gramians, self._snr) if is_capped else priors.moments)
        order = np.argsort(np.argsort(which, kind="stable"))
        uncapped = _join(plain, order)
        sent = _join(formed, order) if formed else uncapped
        return AccessBlocks(ApMoments(stack_moments(moments)[which], self._snr), sent, uncapped)

    def _hear(
        self,
        rng: np.random.Generator,
        channels: Complex,
        symbols: Complex,
        estimator: Estimator | None,
    ) -> tuple[Sums, Samples]:
        """The statistics without a cap, and a way to draw samples that have those statistics.

        The true `channels` are `[B, L, N, K]`, and `symbols` `[B, 1, K, T]` include sqrt(rho).
        """
        blocks, aps, antennas, _ = channels.shape
        shape = (blocks, aps, antennas, -1) if self._apart else (blocks, 1, aps * antennas, -1)
        heard = None if estimator is None else hear(rng, channels, symbols, estimator)
        known = (heard.channels if heard else channels).reshape(shape)
        gramians = tall_gramian(known)
        if heard:
            outputs = matched_filter(known, heard.received.reshape(shape))
        else:
            noise = filtered_noise(rng, known, gramians, symbols.shape[-1])
            outputs = gramians @ symbols
            outputs += noise

        def samples(noise_rng: np.random.Generator) -> Iterator[tuple[slice, Blocks]]:
            step = max(1, _SLICE_SAMPLES // (aps * max(channels.shape[2:]) * symbols.shape[-1]))
            for start in range(0, blocks, step):
                rows = slice(start, start + step)
                if heard:
                    yield rows, Blocks(heard.channels[rows], heard.received[rows])
                    continue
                received = noise_behind(noise_rng, known[rows], gramians[rows], noise[rows])
                received += known[rows] @ symbols[rows]
                received = received.reshape(len(received), aps, antennas, -1)
                yield rows, Blocks(channels[rows], received)

        return Sums(gramians, outputs), samples

    def _formed(self, parts: Iterator[tuple[slice, Blocks]]) -> tuple[Sums, Complex]:
        """The statistics to send, and each AP's own Gramians."""
        own, sent = [], []
        for _, part in parts:
            sums = statistics_of(part, self._snr, self._cap)
            own.append(sums.gramian)
            sent.append(sums if self._apart or self._split else add_aps(sums, keepdims=True))
        return _join(sent, slice(None)), np.concatenate(own)


def add_aps(sums: Sums, keepdims: bool = False) -> Sums:
    """The sums of statistics `[B, L, ...]`."""
    gramians, outputs = over_aps(sums.gramian), over_aps(sums.matched_filter)
    return Sums(gramians[:, None], outputs[:, None]) if keepdims else Sums(gramians, outputs)


def over_aps(values: Complex) -> Complex:
    """The sum of `values` `[B, L, ...]` over L. If that has been taken already, it is a view."""
    return values[:, 0] if values.shape[1] == 1 else values.sum(axis=1)


def _join(parts: list[Sums], order: Integer | slice) -> Sums:
    gramians, outputs = [p.gramian for p in parts], [p.matched_filter for p in parts]
    return Sums(np.concatenate(gramians)[order], np.concatenate(outputs)[order])
