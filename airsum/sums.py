"""Adding a program's own arrays over the air, on a laptop or on a bench."""

import numbers
import os
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from airsum.simulated import require_simulated
from sdr.config import Testbed, override
from sdr.config.load import Overrides, read_config
from sdr.errors import InputError
from sdr.payloads.vectors.inputs import checked_array, require_one_shape
from sdr.sums.assembly import VectorSum
from sdr.sums.stations import SummingAp, SummingCpu, checked_seconds
from sim_backend.sums import SimulatedSums

Config = str | Path | Testbed | None

MOST_APS = 1024
_ON_A_BENCH = "this only simulates; on a bench, use airsum.open_cpu and airsum.open_ap"
# No users take part, so nothing that a config says of them may stand in the way.
_NO_USERS = {"access.source": "emulated", "access.ap_positions_m": None}


def sum_over_air(
    vectors: Iterable[ArrayLike],
    config: Config = "sim-b210",
    overrides: Overrides = (),
    seed: int | None = None,
) -> VectorSum:
    """Add one real or complex array from each AP, on simulated radios.

    Args:
        vectors: One array for each AP, of any common shape. `aps.count` is set to suit.
        config: A shipped name, a YAML file or a `Testbed`.
        overrides: Changes to its keys, as `{"ota.layers": 3}` or `["ota.layers=3"]`.
        seed: Replaces the config's `seed`.

    Returns:
        The sum as the CPU received it, with an estimate of its error.

    Raises:
        InputError: An array or the config cannot be used.
        RunError: The testbed carries no sum.
    """
    with open_simulation(config, overrides, seed) as simulation:
        return simulation.sum(vectors)


def open_simulation(
    config: Config = "sim-b210", overrides: Overrides = (), seed: int | None = None
) -> "SummingSimulation":
    """Open a simulated testbed that stays up for many sums. Use it in a `with` block.

    Args:
        config: A shipped name, a YAML file or a `Testbed`.
        overrides: Changes to its keys, as `{"ota.layers": 3}`.
        seed: Replaces the config's `seed`.

    Returns:
        The testbed. Its `sum(vectors)` works like `sum_over_air`.
    """
    return SummingSimulation(config, overrides, seed)


def open_ap(
    ap: int, config: Config = None, overrides: Overrides = (), seed: int | None = None
) -> SummingAp:
    """Open the radio of one AP of a bench. Use it in a `with` block.

    Args:
        ap: The AP's id, counted from 1.
        config: A shipped name, a YAML file or a `Testbed`. By default it is `$AIRSUM_CONFIG`, or
            else `sim-b210`.
        overrides: Changes to its keys, as `{"ota.layers": 3}`.
        seed: Replaces the config's `seed`.

    Returns:
        The AP. Its `send(array)` takes part in one round.
    """
    testbed = _testbed(config, overrides, seed, _NO_USERS)
    if not (isinstance(ap, numbers.Integral) and ap in testbed.aps.ids):
        raise InputError(
            f"{testbed.name} has no AP {ap!r:.40}; give an id from 1 to {testbed.aps.count}, as in "
            'open_ap(1, "lab.yaml"), or raise aps.count for every node'
        )
    return SummingAp(testbed, int(ap))


def open_cpu(
    config: Config = None,
    overrides: Overrides = (),
    seed: int | None = None,
    *,
    wait_s: float | None = None,
) -> SummingCpu:
    """Open the radio of the CPU of a bench. Use it in a `with` block.

    Args:
        config: A shipped name, a YAML file or a `Testbed`. By default it is `$AIRSUM_CONFIG`, or
            else `sim-b210`.
        overrides: Changes to its keys, as `{"ota.layers": 3}`.
        seed: Replaces the config's `seed`.
        wait_s: How long the other APs have to give their arrays, once one AP has. By default it is
            `control.start_wait_s`.

    Returns:
        The CPU. Its `receive()` gives one round's sum.
    """
    checked_seconds("wait_s", wait_s)
    testbed = _testbed(config, overrides, seed, _NO_USERS)
    return SummingCpu(testbed, testbed.control.start_wait_s if wait_s is None else wait_s)


class SummingSimulation:
    """A simulated testbed, as `airsum.open_simulation` gives it.

    It starts with the first sum, and starts again if the number of arrays changes or a sum fails.
    """

    def __init__(self, config: Config, overrides: Overrides, seed: int | None) -> None:
        if isinstance(overrides, Iterable) and not isinstance(overrides, str | Mapping):
            overrides = list(overrides)
        self._settings = config, overrides, seed
        self._running: SimulatedSums | None = None
        self._count, self._closed = 0, False

    def sum(self, vectors: Iterable[ArrayLike]) -> VectorSum:
        """Add `vectors`, which holds one array for each AP."""
        if self._closed:
            raise InputError("the simulation is closed; use it inside its `with` block")
        arrays = _checked_vectors(vectors)
        if self._running is None or len(arrays) != self._count:
            self._stop()
            testbed = _testbed(*self._settings, _NO_USERS | {"aps.count": len(arrays)})
            require_simulated(testbed, _ON_A_BENCH)
            self._running, self._count = SimulatedSums(testbed), len(arrays)
        try:
            with threadpool_limits(1):  # Spinning BLAS threads would slow the nodes.
                return self._running.add(arrays)
        except BaseException:
            self._stop()
            raise

    def close(self) -> None:
        """Stop the testbed."""
        self._closed = True
        self._stop()

    def _stop(self) -> None:
        running, self._running = self._running, None
        if running:
            running.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _checked_vectors(vectors: Iterable[ArrayLike]) -> list[NDArray[Any]]:
    remedy = "give a list with one array for each AP"
    try:
        if isinstance(vectors, str | bytes | Mapping):
            raise TypeError
        each = iter(vectors)
    except TypeError:
        raise InputError(f"vectors is a {type(vectors).__name__}; {remedy}") from None
    given = list(islice(each, MOST_APS + 1))
    if not 1 <= len(given) <= MOST_APS:
        count = f"more than {MOST_APS}" if given else "no"
        raise InputError(f"vectors holds {count} arrays; {remedy}, for 1 to {MOST_APS} APs")
    names = [f"AP {ap}" for ap in range(1, len(given) + 1)]
    arrays = list(map(checked_array, given, names))
    require_one_shape([array.shape for array in arrays], names)
    return arrays


def _testbed(
    config: Config, overrides: Overrides, seed: int | None, fixed: Mapping[str, object]
) -> Testbed:
    """All keys change at once, as the user's may be right only with the `fixed` ones."""
    if not isinstance(config, str | os.PathLike | Testbed | None):
        raise InputError(f"config is {config!r:.40}; give a shipped name or a YAML file")
    if isinstance(config, Testbed) and seed is not None:
        fixed = {**fixed, "seed": seed}
    if isinstance(overrides, Mapping):
        overrides = {key: value for key, value in overrides.items() if key not in fixed} | {**fixed}
    elif overrides is None or isinstance(overrides, Iterable):
        texts = [overrides] if isinstance(overrides, str) else overrides or ()
        overrides = [*texts, *(f"{key}={'null' if v is None else v}" for key, v in fixed.items())]
    else:
        raise InputError(f'overrides is {overrides!r:.40}; give a dict, or texts "KEY=VALUE"')
    if isinstance(config, Testbed):
        return override(config, overrides)
    return read_config(config, overrides, seed)
