"""`python -m sdr.drivers.usrp.install`: make UHD usable in this environment.

PyPI has UHD for Windows only. Linking the one package keeps the system's others, such as its
NumPy, out of the environment. A conda environment holds a UHD of its own, which is only checked.
"""

import re
import subprocess
import sys
import sysconfig
from collections.abc import Iterable
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import Distribution, distributions, requires, version
from pathlib import Path
from typing import Annotated

import typer

from sdr.drivers.usrp.library import load_uhd, needs_numpy_1, read_binding
from sdr.errors import InputError, RunError
from sdr.host.program import run_command
from sdr.host.text import printable

__all__: list[str] = []

_PREFIXES = ("/usr/local", "/usr", "/opt/homebrew", "/opt/local")


def _install(
    folder: Annotated[
        Path | None, typer.Argument(help="UHD's Python package, if it is in an unusual place.")
    ] = None,
) -> None:
    """Link the system's UHD into this environment, and install NumPy 1 if that UHD needs it."""
    link = Path(sysconfig.get_path("platlib")) / "uhd"
    if (Path(sys.prefix) / "conda-meta").is_dir():
        _check_conda(link, folder)
        return
    if sys.prefix == sys.base_prefix:
        raise InputError("this is not a virtual environment; run .venv/bin/python instead")
    package = _choose([folder.resolve()] if folder else _system_packages())
    _link(package, link)
    constraints = Path(sys.prefix) / "uhd-constraints.txt"
    if needs_numpy_1(read_binding(package)):
        # Without this constraint, installing another package could bring NumPy 2 back.
        constraints.write_text("numpy<2\n")
        _pip("config", "--site", "set", "install.constraint", constraints.as_uri())
        # pip downgrades only the packages that it is given, so name all that depend on NumPy.
        needs = [need for need in requires("airsum") or [] if "extra" not in need]
        _pip("install", "numpy<2", *needs, *_users_of_numpy(distributions()))
    elif constraints.exists():
        constraints.write_text("")
    print(printable(f"UHD is linked from {package}, with NumPy {version('numpy')}"))


def _check_conda(package: Path, folder: Path | None) -> None:
    """Only check UHD: conda manages these packages, so neither pip nor a link may change them."""
    if folder or not package.is_dir():
        raise InputError(
            f"{sys.prefix} is a conda environment, which takes its UHD from conda; run: "
            "conda install -c conda-forge uhd" + ", and give no folder here" * bool(folder)
        )
    if needs_numpy_1(read_binding(package)) and not version("numpy").startswith("1."):
        raise InputError(
            f"the UHD in {sys.prefix} would crash under NumPy {version('numpy')}; run: "
            "conda install -c conda-forge 'uhd>=4.9'"
        )
    print(printable(f"UHD {load_uhd().version} is ready, with NumPy {version('numpy')}"))


def _users_of_numpy(installed: Iterable[Distribution]) -> list[str]:
    names = {
        package.name
        for package in installed
        for need in package.requires or []
        if re.match(r"numpy(?![\w.-])", need, re.IGNORECASE) and "extra" not in need
    }
    return sorted(names - {"airsum"})


def _pip(*arguments: str) -> None:
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments]
    if subprocess.run(pip, check=False).returncode:
        raise RunError(
            "pip could not bring this environment to NumPy 1, which this UHD needs; remove the "
            "package that it names above, or use an environment of its own: make usrp VENV=DIR"
        )


def _system_packages() -> list[Path]:
    """The system's UHD packages, starting with the base Python's, which may be conda's."""
    pattern, prefixes = "lib*/python3*/*-packages/uhd", (sys.base_prefix, *_PREFIXES)
    return [package for prefix in prefixes for package in sorted(Path(prefix).glob(pattern))]


def _choose(packages: list[Path]) -> Path:
    bindings = [binding for package in packages for binding in package.glob("libpyuhd.*")]
    for binding in bindings:
        if binding.name.removeprefix("libpyuhd") in EXTENSION_SUFFIXES:
            return binding.parent
    if bindings:
        raise InputError(
            f"{bindings[0]} is for another Python than this {sysconfig.get_python_version()}; "
            "make the environment anew with the system's: /usr/bin/python3 -m venv --clear .venv"
        )
    raise InputError(
        "UHD's Python package was not found; install it (sudo apt install python3-uhd uhd-host), "
        "or give the folder that holds libpyuhd"
    )


def _link(package: Path, link: Path) -> None:
    if link.is_symlink():
        link.unlink()
    elif link.exists():
        raise InputError(f"{link} is a UHD of its own; use that, or remove it first")
    link.symlink_to(package, target_is_directory=True)


if __name__ == "__main__":
    run_command(_install, "python -m sdr.drivers.usrp.install")
