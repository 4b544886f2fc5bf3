"""Sionna is the peer of two benchmarks, and is optional."""

import importlib.metadata
import importlib.util
import warnings
from collections.abc import Callable
from typing import Any

from benchmarks.common.measure import Row


def sionna_name() -> str | None:
    """Sionna with its version, held to one thread, or `None` if it is not installed."""
    if not (importlib.util.find_spec("sionna") and importlib.util.find_spec("torch")):
        return None
    import torch

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    distribution = importlib.metadata.packages_distributions()["sionna"][0]
    return f"Sionna {importlib.metadata.version(distribution)}"


def compiled(
    block: Callable[..., Any], trial: Callable[[Any], object]
) -> Callable[..., Any] | None:
    """`block` after `torch.compile` and a `trial` run, or `None` if there is no C++ compiler."""
    import torch

    torch.compiler.reset()  # Sionna's blocks share code, which PyTorch compiles only so often.
    faster = torch.compile(block, dynamic=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            trial(faster)
        except torch._dynamo.exc.BackendCompilerFailed:
            return None
    return faster


def alone(work: str, measured: str, target: str) -> Row:
    return Row(work, f"{measured}; Sionna is not installed (`make bench` adds it)", target)
