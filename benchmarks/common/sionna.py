"""Sionna is the peer of two benchmarks, and is optional."""

import importlib.metadata
import importlib.util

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


def alone(work: str, measured: str, target: str) -> Row:
    return Row(work, f"{measured}; Sionna is not installed (`make bench` adds it)", target)
