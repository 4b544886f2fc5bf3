"""A whole simulated run in one call."""

import numbers
import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from threadpoolctl import threadpool_limits

from airsum.simulated import require_simulated
from sdr.cli.presentation import require_sums
from sdr.config import Testbed, load_config, override
from sdr.config.load import Overrides
from sdr.errors import InputError
from sdr.host.plugins import load_plugins
from sdr.monitoring.views.observer import Views
from sdr.results import Observer, Summary
from sdr.runs.writer import RunWriter
from sim_backend.simulation import run_nodes


def run(
    config: str | Path | Testbed | None = None,
    frames: int | float = 100,
    overrides: Overrides = (),
    seed: int | None = None,
    *,
    observers: Sequence[Observer] = (),
    plugins: Iterable[str | Path] = (),
    out: str | Path | None = None,
) -> Summary:
    """Run the whole testbed on simulated radios, as `airsum run` does, but print nothing.

    Args:
        config: A shipped name, a YAML file or a `Testbed`. By default it is `$AIRSUM_CONFIG`, or
            else `sim-b210`.
        frames: How many frames of statistics to run.
        overrides: Changes to the config's keys, as `["aps.count=4"]` or `{"aps.count": 4}`.
        seed: Replaces the config's `seed`.
        observers: Instances of `sdr.results.Observer`, which are given each frame's `Result`.
        plugins: Files or modules that register detectors or schemes, as for `--plugin`.
        out: A new or empty folder for the run's files. Without it, nothing is written.

    Returns:
        The run's summary, whose `figures()` are what `--json` prints.

    Raises:
        InputError: An argument or the config cannot be used.
        RunError: The run failed.
    """
    if not (isinstance(frames, numbers.Real) and 1 <= frames <= 1e15 and frames == int(frames)):
        raise InputError(f"frames is {frames!r:.40}; use a whole number from 1 to 1e15")
    if not isinstance(config, str | os.PathLike | Testbed | None):
        raise InputError(
            f"config is {config!r:.40}; give a shipped name or a YAML file, and the rest by "
            'keyword, as in airsum.run("sim-b210", frames=10, overrides={"aps.count": 4})'
        )
    observers = list(observers) if isinstance(observers, Iterable) else [observers]
    for observer in observers:
        if isinstance(observer, type) or not hasattr(observer, "on_start"):
            raise InputError(
                f"observers holds {observer!r:.60}; subclass sdr.results.Observer, and give an "
                "instance, as in observers=[Mine()]"
            )
    load_plugins([plugins] if isinstance(plugins, str | os.PathLike) else plugins)
    if isinstance(config, Testbed):
        testbed = override(override(config, overrides), {} if seed is None else {"seed": seed})
    else:
        testbed = load_config(config, overrides, seed)
    require_simulated(testbed)
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))  # Spinning BLAS threads would slow the nodes.
        folder = None if out is None else Path(out)
        writers = [stack.enter_context(RunWriter(testbed, int(frames), folder))] if folder else []
        views = Views(testbed, int(frames), folder)
        summary = run_nodes(testbed, int(frames), [*writers, *observers, views])
        require_sums(summary)
    for writer in writers:
        writer.check()
    return summary
