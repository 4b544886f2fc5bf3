"""Rayleigh fading between the APs and users at known places, in runs and in sweeps."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from dsp import fading
from dsp.arrays import Complex, Real
from dsp.csi import Estimator
from dsp.geometry import arrival_angles_rad
from dsp.moments import Moments, local_moments, uncorrelated_moments
from sdr.payloads.cellfree.channels.reception import estimator_for
from sdr.payloads.cellfree.channels.site import Site


class RayleighDrop:
    """The links of users at `users_m` `[..., K, 2]` to one AP (from 0), or else to all.

    For all APs, arrays have the leading axes `[..., L]`, and smaller APs are padded with zeros.
    """

    def __init__(self, site: Site, users_m: Real, ap: int | None = None) -> None:
        self._access = access = site.access
        aps, axis = (slice(None), slice(None)) if ap is None else (slice(ap, ap + 1), 0)
        self._antennas = site.antennas[aps][axis, None]
        self._present = present = np.arange(self._antennas.max()) < self._antennas
        self._gains = site.gains(users_m, aps)[..., axis, :]
        self._correlations = None
        if access.angular_spread_deg is not None:
            self._correlations = fading.local_scattering(
                present.shape[-1],
                arrival_angles_rad(site.aps_m[aps], users_m)[..., axis, :],
                math.radians(access.angular_spread_deg),
            )
            self._correlations *= self._gains[..., None, None]
            if not present.all():
                self._correlations *= present[..., None, :, None] & present[..., None, None, :]

    def draw(self, rng: np.random.Generator, batch: tuple[int, ...], dtype: DTypeLike) -> Complex:
        """True channels `[*batch, ..., N, K]`."""
        if self._correlations is None:
            gains = np.broadcast_to(self._gains, batch + self._gains.shape)
            channels = fading.uncorrelated_channels(rng, gains, self._present.shape[-1], dtype)
        else:
            channels = fading.correlated_channels(rng, self._correlations, batch, dtype)
        if not self._present.all():
            channels *= self._present[..., None]
        return channels

    @cached_property
    def estimator(self) -> Estimator | None:
        white = self._gains[..., None, None]
        correlations = white if self._correlations is None else self._correlations
        return estimator_for(self._access, correlations, self._present)

    @property
    def moments(self) -> Moments:
        if self.estimator is not None:
            return self.estimator.moments
        if self._correlations is None:
            return uncorrelated_moments(self._gains, self._antennas, self._access.snr)
        return local_moments(self._correlations, self._access.snr)
