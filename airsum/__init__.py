"""The top-level interface: a whole simulated run, and sums of your own arrays over the air."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from airsum.notebook import run
    from airsum.sums import open_ap, open_cpu, open_simulation, sum_over_air
    from sdr.sums.assembly import VectorSum

__all__ = ["VectorSum", "open_ap", "open_cpu", "open_simulation", "run", "sum_over_air"]


def __getattr__(name: str) -> object:
    """The numerical libraries take a second to load, so they wait until they are needed."""
    if name not in __all__:
        raise AttributeError(f"module 'airsum' has no attribute {name!r}")
    return getattr(import_module("airsum.notebook" if name == "run" else "airsum.sums"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
