"""Checks of the installed packages and the drivers' libraries."""

import platform
import sys
from collections.abc import Iterator
from importlib.metadata import EntryPoint, entry_points, version

from sdr.drivers.findings import Finding, failure
from sdr.errors import InputError

_PACKAGES = {"NumPy": "numpy", "SciPy": "scipy", "Numba": "numba"}


def libraries(needed: str) -> Iterator[Finding]:
    """Check every driver's libraries. A failure counts only for the `needed` driver."""
    versions = ", ".join(f"{name} {version(package)}" for name, package in _PACKAGES.items())
    yield Finding("airsum", f"{version('airsum')}, Python {platform.python_version()}, {versions}")
    drivers = sorted(entry_points(group="airsum.radios"), key=lambda d: (d.name == needed, d.name))
    for driver in drivers:
        try:
            yield from _findings_of(driver)
        except InputError as error:
            check = f"{driver.name} driver"
            unneeded = Finding(check, "not usable here, and not needed", "skipped")
            yield failure(check, error) if driver.name == needed else unneeded


def _findings_of(driver: EntryPoint) -> list[Finding]:
    try:
        driver.load()
    except ImportError as error:
        raise InputError(
            f"the driver {driver.name!r} does not load ({error}); install its package again"
        ) from None
    return list(getattr(sys.modules[driver.module], "library_findings", tuple)())
