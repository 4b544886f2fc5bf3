"""From the APs' statistics to the CPU's estimate of their sums.

Zero-forcing is perfect here, so the fronthaul's channels matter only through the power that they
cost. What real radios leave over is modelled by the errors in the config's `model` section.
"""

import math

import numpy as np

from dsp.arrays import Complex, Real, power
from dsp.capping import cap_for_error
from dsp.fading import complex_normal
from dsp.layers import WRAPPED_POWER, typical_error
from dsp.normals import fill_normal
from dsp.power import power_factor, power_report
from dsp.schemes import Scales, Scheme
from dsp.statistics import Sums
from dsp.units import from_db, to_db
from sdr.config import Testbed
from sdr.config.model import Model
from sim_backend.model.access import AccessBlocks, over_aps
from sim_backend.model.budget import Budget
from sim_backend.model.layers import ModelLayers

_TYPICAL_DRAWS = 25


def snr_cap(testbed: Testbed, budget: Budget) -> float:
    """The cap as set, or else for the error that a CPU would measure in a typical frame."""
    if testbed.ota.snr_cap_db is not None:
        return from_db(testbed.ota.snr_cap_db)
    costs = budget.precoder_gains(np.random.default_rng(testbed.seed), _TYPICAL_DRAWS).sum(axis=-1)
    # Under a cap, the loudest AP sends about this share of the sum's power.
    loudest = float(np.median(costs.max(axis=-1))) / testbed.aps.count
    thermal = budget.noise_mw * loudest / from_db(testbed.ota.p_max_dbm)
    error = thermal + _noise_like(testbed.model)
    whole = error + _linear(testbed.model)
    return cap_for_error(to_db(typical_error(testbed.ota.layers, testbed.aps.count, whole, error)))


def cross_fronthaul(
    testbed: Testbed, scheme: Scheme, budget: Budget, rng: np.random.Generator, access: AccessBlocks
) -> Sums:
    """Set the power, sum over the air, and estimate. Radio errors need per-AP statistics."""
    total = access.moments.total()
    scales = scheme.scales(total)
    energy = access.moments.stream_energy(scheme, scales)
    gains = budget.precoder_gains(rng, len(energy))
    factors = power_factor(power_report(energy, gains), from_db(testbed.ota.p_max_dbm))

    apart = access.statistics.gramian.shape[1] == testbed.aps.count
    sent = scheme.encode(
        access.statistics,
        access.moments.each if apart else total[:, None],
        Scales(scales.rows[:, None], scales.columns[:, None]),
        factors[:, None],
    )
    thermal, uses = budget.noise_mw, [scheme.gramian_uses, scheme.matched_filter_uses]
    level = factors * np.einsum("blps->bp", energy) / energy.shape[-1]
    mean_level, layers = level @ uses / sum(uses), None
    if testbed.ota.layers > 1:
        layers = _layers(testbed, thermal, mean_level, gains)
        sent = layers.add(rng, sent)
    if testbed.model.ideal:
        received = over_aps(sent)
        noise: Real | float = thermal
    else:
        received = _add_with_errors(testbed.model, rng, sent, [0, uses[0], sum(uses), None])
        # A CPU measures its noise, and so also sees the errors that change from use to use.
        noise = thermal + _noise_like(testbed.model) * level.repeat(uses, -1)[:, None, None]
    received = _with_noise(rng, received, thermal)
    if layers:
        harmful = thermal + _noise_like(testbed.model) * mean_level
        received, noise = layers.remove(received, harmful if scheme.cancels_linear_errors else None)
    return scheme.decode(received, total, scales, factors, noise, testbed.ota.estimator)


def _with_noise(rng: np.random.Generator, signal: Complex, variance: float) -> Complex:
    noisy = np.empty(signal.shape, np.complex128)
    fill_normal(rng, noisy.reshape(-1).view(float), math.sqrt(variance / 2))
    noisy += signal
    return noisy


def _layers(testbed: Testbed, thermal: float, levels: Real, gains: Real) -> ModelLayers:
    """The costliest AP sends its wrapped layers at the power limit."""
    radios = _noise_like(testbed.model) + _linear(testbed.model)
    turns = from_db(testbed.ota.p_max_dbm) / (WRAPPED_POWER * gains.sum(axis=-1).max(axis=-1))
    noises = thermal / turns + WRAPPED_POWER * testbed.aps.count * radios
    return ModelLayers(testbed.ota.layers, thermal + radios * levels, noises, np.sqrt(turns))


def _add_with_errors(
    errors: Model, rng: np.random.Generator, sent: Complex, edges: list[int | None]
) -> Complex:
    """The sum over APs of `sent` `[B, L, lanes, S, uses]`, each with its own errors.

    The uses between two `edges` are sent at one level.
    """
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
        for phase in map(slice, edges, edges[1:]):
            if not total[..., phase].size:
                continue
            level = from_db(errors.distortion_db) * total[..., phase].mean((1, 2, 3), keepdims=True)
            received[..., phase] += np.sqrt(level) * complex_normal(rng, total[..., phase].shape)
    return received


def _noise_like(errors: Model) -> float:
    """The power of distortion and jitter, relative to the signal."""
    distortion = 0.0 if errors.distortion_db is None else from_db(errors.distortion_db)
    return distortion - math.expm1(-(math.radians(errors.phase_jitter_deg) ** 2))


def _linear(errors: Model) -> float:
    """The same for the errors that hold still in a block."""
    mixing = 0.0 if errors.mixing_db is None else from_db(errors.mixing_db)
    return mixing - 2 * math.expm1(-(math.radians(errors.phase_error_deg) ** 2) / 2)
