"""What an AP receives and estimates, given the true channels and the users' symbols."""

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Real
from dsp.csi import Estimator
from dsp.fading import complex_normal
from dsp.statistics import matched_filter
from sdr.config.access import Access
from sdr.payloads.cellfree.channels.source import Blocks


def estimator_for(
    access: Access, correlations: Complex | Real, present: NDArray[np.bool_]
) -> Estimator | None:
    if access.csi == "perfect":
        return None
    length = access.pilot_length or access.pilots
    return Estimator(access.csi, correlations, present, access.snr, access.pilots, length)


def hear(
    rng: np.random.Generator, channels: Complex, symbols: Complex, estimator: Estimator | None
) -> Blocks:
    """Send `symbols` `[..., K, T]`, which include sqrt(rho), through `channels` `[..., N, K]`."""
    received = complex_normal(rng, (*channels.shape[:-1], symbols.shape[-1]), channels.dtype)
    # This is H s. The matched filter's kernel is used because it is fast on small matrices.
    received += matched_filter(channels.conj().swapaxes(-1, -2), symbols)
    if estimator is None:
        return Blocks(channels, received)
    return Blocks(estimator.whiten(estimator.estimate(rng, channels)), estimator.whiten(received))
