"""Where users and APs stand, and the large-scale gain between them.

Positions are `[..., 2]`, in metres from the CPU, which stands at the centre of a square.
"""

import numpy as np

from dsp.arrays import Real

__all__ = [
    "access_gains",
    "ap_ring",
    "arrival_angles_rad",
    "drop_users",
    "mean_gain_db",
    "path_gain_db",
]

_GRID_POINTS = 200
_GAIN_AT_1_M_DB, _EXPONENT = -30.5, 3.67


def path_gain_db(distance_m: Real | float) -> Real:
    """The gain at each `distance_m`, by the paper's 3GPP urban microcell model at 2 GHz.

    >>> float(path_gain_db(10.0))
    -67.2
    """
    return _GAIN_AT_1_M_DB - 10 * _EXPONENT * np.log10(distance_m)


def ap_ring(count: int, radius_m: float = 40.0) -> Real:
    """Positions `[L, 2]` of `count` APs, evenly spaced at `radius_m` around the CPU."""
    angles_rad = 2 * np.pi * np.arange(count) / count
    return radius_m * np.stack([np.cos(angles_rad), np.sin(angles_rad)], axis=-1)


def drop_users(rng: np.random.Generator, shape: tuple[int, ...], side_m: float = 200.0) -> Real:
    """Draw users' positions uniformly over the square.

    Args:
        rng: The source of randomness.
        shape: How many to draw, such as `(K,)` or `(drops, K)`.
        side_m: The side of the square.

    Returns:
        Positions `[*shape, 2]`, in metres.
    """
    return rng.uniform(-side_m / 2, side_m / 2, (*shape, 2))


def mean_gain_db(aps_m: Real, side_m: float = 200.0, height_m: Real | float = 5.0) -> float:
    """The paper's `beta_avg`, which we take as the mean in dB over the square and the APs.

    Args:
        aps_m: The APs' positions, `[L, 2]`.
        side_m: The side of the square.
        height_m: How far the APs stand above the users, as one number or `[L]`.

    >>> round(mean_gain_db(ap_ring(16)), 1)
    -99.1
    """
    axis_m = side_m * ((np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS - 0.5)
    grid_m = np.stack(np.meshgrid(axis_m, axis_m), axis=-1).reshape(-1, 2)
    aps = zip(aps_m, np.broadcast_to(height_m, len(aps_m)), strict=True)
    distances_m = (np.sqrt(_squared_distances(ap_m[None], grid_m, up_m)) for ap_m, up_m in aps)
    return float(np.mean([path_gain_db(each_m).mean() for each_m in distances_m]))


def access_gains(
    aps_m: Real, users_m: Real, reference_db: float = 0.0, height_m: Real | float = 5.0
) -> Real:
    """The large-scale gain between each AP and each user.

    Args:
        aps_m: The APs' positions, `[L, 2]`.
        users_m: The users' positions, `[..., K, 2]`.
        reference_db: The path gain that counts as 1, which is usually `mean_gain_db(aps_m)`.
        height_m: How far the APs stand above the users, as one number or `[L, K]`.

    Returns:
        Power gains at one antenna, `[..., L, K]`, as ratios.
    """
    squares = _squared_distances(aps_m, users_m, height_m)
    logs = np.log(squares, out=squares)
    logs *= -_EXPONENT / 2
    logs += (_GAIN_AT_1_M_DB - reference_db) * float(np.log(10) / 10)
    return np.exp(logs, out=logs)


def arrival_angles_rad(aps_m: Real, users_m: Real) -> Real:
    """The azimuth of each user from each AP, whose array has its broadside along x.

    Args:
        aps_m: The APs' positions, `[L, 2]`.
        users_m: The users' positions, `[..., K, 2]`.

    Returns:
        Angles `[..., L, K]`, in radians.
    """
    east_m, north_m = _offsets_m(aps_m, users_m)
    return np.arctan2(north_m, east_m)


def _offsets_m(aps_m: Real, users_m: Real) -> tuple[Real, Real]:
    # NumPy is slow to broadcast over a short last axis, so both sides are repeated instead.
    east_m, north_m = (
        users_m[..., None, :, xy].repeat(aps_m.shape[-2], axis=-2)
        - aps_m[..., :, None, xy].repeat(users_m.shape[-2], axis=-1)
        for xy in (0, 1)
    )
    return east_m, north_m


def _squared_distances(aps_m: Real, users_m: Real, height_m: Real | float) -> Real:
    east_m, north_m = _offsets_m(aps_m, users_m)
    east_m *= east_m
    east_m += np.square(north_m, out=north_m)
    return east_m + height_m**2.0
