"""Finding UHD, and refusing a build that would crash."""

import importlib
import importlib.util
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdr.errors import InputError

_INSTALL = "make usrp (or python -m sdr.drivers.usrp.install)"


@dataclass(frozen=True)
class Uhd:
    """Everything that the driver uses from UHD and the host, so that a stand-in can replace it."""

    version: str
    types: Any
    stream_args: Callable[[str, str], Any]
    multi_usrp: Callable[[str], Any]
    sleep: Callable[[float], None] = time.sleep
    host_time_s: Callable[[], float] = time.time
    host_clock_s: Callable[[], float] = time.perf_counter
    """Unlike the time of day, this is never stepped."""
    simulated: bool = False


def load_uhd() -> Uhd:
    spec = importlib.util.find_spec("uhd")
    if spec is None or spec.origin is None:
        raise InputError(
            "UHD's Python module is not in this environment; install the system's "
            f"(sudo apt install python3-uhd uhd-host), then run: {_INSTALL}. In a conda "
            "environment, run: conda install -c conda-forge uhd"
        )
    binding = read_binding(Path(spec.origin).parent)
    if needs_numpy_1(binding) and not np.__version__.startswith("1."):
        raise InputError(
            f"this UHD was built for NumPy 1 and would crash under NumPy {np.__version__}; "
            f"run: {_INSTALL}"
        )
    try:
        uhd = importlib.import_module("uhd")
        # If a DLL is missing, the Windows wheel still imports, but lacks these attributes.
        parts = uhd.types, uhd.usrp.StreamArgs, uhd.usrp.MultiUSRP
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"UHD's Python module does not load ({error}); install the UHD library of the same "
            "version, and use the Python that the module was built for"
        ) from error
    linked = re.search(rb"libuhd\.so\.([\d.]+)", binding)
    version = getattr(uhd, "__version__", linked[1].decode() if linked else "unknown version")
    if not hasattr(uhd.usrp.MultiUSRP, "set_rx_spp"):  # it came with 4.1
        raise InputError(
            f"this UHD ({version}) is too old; install 4.3 or later, as from conda-forge"
        )
    return Uhd(version, *parts)


def read_binding(package: Path) -> bytes:
    return b"".join(file.read_bytes() for file in package.glob("libpyuhd*") if file.is_file())


def needs_numpy_1(binding: bytes) -> bool:
    """Whether the compiled module predates NumPy 2, which moved its core to `numpy._core`.

    UHD's version does not say: distributions build one version against either NumPy.
    """
    if b"_ARRAY_API not found" in binding:  # it uses NumPy's C API, as UHD did until 4.9
        return b"numpy._core._multiarray_umath" not in binding
    return b"numpy.core" in binding and b"numpy._core" not in binding
