"""From the APs' statistics to the CPU's estimate of their sums.

Zero-forcing is perfect here, so the fronthaul's channels matter only through the power that they
cost. What real radios leave over is modelled by the errors in the config's `model` section.
"""

import math

import numpy as np

from dsp.arrays import Complex, Real, power
from dsp.capping import cap_for_error
from dsp.fading import complex_normal
from dsp.moments import sum_moments
from dsp.power import power_factor, power_report
from dsp.schemes import Scales, Scheme
from dsp.statistics import Sums
from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.config.model import Model
from sim_backend.model.access import AccessBlocks
from sim_backend.model.budget import Budget

_TYPICAL_DRAWS = 25


def snr_cap(testbed: Testbed, budget: Budget) -> float:
    """The cap as set, or else for the error that a CPU would measure in a typical frame."""
    if testbed.ota.snr_cap_db is not None:
        return from_db(testbed.ota.snr_cap_db)
    costs = budget.precoder_gains(np.random.default_rng(testbed.seed), _TYPICAL_DRAWS).sum(axis=-1)
    # Under a cap, the loudest AP sends about this share of the sum's power.
    loudest = float(np.median(costs.max(axis=-1))) / testbed.aps.count
    thermal = budget.noise_mw * loudest / from_db(testbed.ota.p_max_dbm)
    return cap_for_error(to_db(thermal + _noise_like(testbed.model)))


def cross_fronthaul(
    testbed: Testbed, scheme: Scheme, budget: Budget, rng: np.random.Generator, access: AccessBlocks
) -> Sums:
    """Set the power, sum over the air, and estimate. Radio errors need per-AP statistics."""
    local = access.moments
    total = sum_moments(local, testbed.access.snr)
    scales = scheme.scales(total)
    energy = scheme.stream_energy(local, scales)
    reports = power_report(energy, budget.precoder_gains(rng, len(energy)))
    factors = power_factor(reports, from_db(testbed.ota.p_max_dbm))

    apart = access.statistics.gramian.shape[1] == testbed.aps.count
    sent = scheme.encode(
        access.statistics,
        local if apart else total[:, None],
        Scales(scales.rows[:, None], scales.columns[:, None]),
        factors[:, None],
    )
    thermal = budget.noise_mw
    if testbed.model.ideal:
        received = sent.sum(axis=1)
        noise: Real | float = thermal
    else:
        received = _add_with_errors(testbed.model, rng, sent, scheme.gramian_uses)
        # A CPU measures its noise, and so also sees the errors that change from use to use.
        level = factors * energy.sum(axis=1).mean(axis=-1)
        uses = [scheme.gramian_uses, scheme.matched_filter_uses]
        noise = thermal + _noise_like(testbed.model) * level.repeat(uses, -1)[:, None, None]
    received += math.sqrt(thermal) * complex_normal(rng, received.shape)
    return scheme.decode(received, total, scales, factors, noise, testbed.ota.estimator)


def _add_with_errors(errors: Model, rng: np.random.Generator, sent: Complex, split: int) -> Complex:
    """The sum over APs of `sent` `[B, L, lanes, S, uses]`, each with its own errors."""
    blocks, aps, _, streams, uses = sent.shape
    arriving = sent
    if errors.mixing_db is not None:
        mixing = complex_normal(rng, (blocks, aps, 1, streams, streams))
        mixing = math.sqrt(from_db(errors.mixing_db) / streams) * mixing
        arriving = (np.eye(streams) + mixing) @ sent
    phase_deg = errors.phase_error_deg * rng.standard_normal((blocks, aps, 1, 1, 1))
    if errors.phase_jitter_deg:
        jitter = rng.standard_normal((blocks, aps, 1, 1, uses))  # lanes share OFDM symbols
        phase_deg = phase_deg + errors.phase_jitter_deg * jitter
    received = (arriving * np.exp(1j * np.radians(phase_deg))).sum(axis=1)
    if errors.distortion_db is not None:
        # The APs' distortions are independent, so one draw of their total power serves.
        total = power(sent).sum(axis=1)
        for phase in (slice(split), slice(split, None)):
            level = from_db(errors.distortion_db) * total[..., phase].mean((1, 2, 3), keepdims=True)
            received[..., phase] += np.sqrt(level) * complex_normal(rng, total[..., phase].shape)
    return received


def _noise_like(errors: Model) -> float:
    """The power of distortion and jitter, relative to the signal."""
    distortion = 0.0 if errors.distortion_db is None else from_db(errors.distortion_db)
    return distortion - math.expm1(-(math.radians(errors.phase_jitter_deg) ** 2))
