"""The points of a sweep."""

import logging
from collections.abc import Sequence
from pathlib import Path

from sdr.grid.points import Point, grid_points
from sim_backend.model import Simulation

_log = logging.getLogger(__name__)


def make_grid(
    config: str | Path | None, over: Sequence[str], overrides: Sequence[str] = ()
) -> list[Point]:
    """Make a point for every combination of some config keys' values.

    Args:
        config: A shipped name or a YAML file. None is `$AIRSUM_CONFIG`, or else `sim-b210`.
        over: One text for each key, as `"KEY=A,B,C"` or `"KEY=FIRST:LAST:STEP"`.
        overrides: Texts `"KEY=VALUE"` that apply at every point.

    Returns:
        The points for `run_points`, with the last key changing fastest.

    >>> [point.values["access.snr_db"] for point in make_grid("paper", ["access.snr_db=-5:5:5,9"])]
    [-5.0, 0.0, 5.0, 9.0]
    """
    points = grid_points(config, over, overrides)
    for key in points[0].values:
        if not Simulation.reads(key):
            _log.warning("%s has no effect on the symbol-level model, only on `airsum run`", key)
    return points
