"""Refusing a campaign's bad points before any point runs."""

from collections.abc import Callable, Sequence

from sdr.config import Testbed
from sdr.config.dump import changed_keys, value_of
from sdr.errors import AirsumError, InputError
from sdr.grid.points import Point
from sdr.grid.table import label_of
from sdr.nodes.air_control import dimensions_of
from sdr.nodes.reconfiguration import followed_keys, limits_passed
from sdr.payloads.cellfree.detector import try_detector
from sdr.payloads.cellfree.payload import CellFree

_CPU_ALONE = ("receiver.", "ota.estimator", "ota.max_penalty_db", "calibration.reciprocity")


def check_points(points: Sequence[Point], more: Callable[[Testbed], None]) -> None:
    """Make what the nodes would make of each point's config. `more` checks whatever else."""
    for point in points:
        try:
            more(testbed := point.testbed)
            payload = CellFree(testbed)
            payload.terms()
            dimensions_of(testbed, payload.layout)
            try_detector(testbed)
        except AirsumError as error:
            raise InputError(f"at {label_of(point.values)}: {error}") from None


def require_no_restart(own: Testbed, testbed: Testbed) -> None:
    """Raise unless nodes that were started with the config `own` can follow to `testbed`."""
    followed = followed_keys(own)
    for key in changed_keys(own, testbed):
        if key not in followed and not key.startswith(_CPU_ALONE):
            raise InputError(
                f"{key} cannot change without a restart of the nodes; leave it out of --over, and "
                "run a campaign for each of its values"
            )
    for key, limit in limits_passed(own, testbed).items():
        raise InputError(
            f"that is more power than the config's {key} of {limit:g} allows, and no node passes "
            f"its own limit; start every node with --set {key}={value_of(testbed, key):g}"
        )
