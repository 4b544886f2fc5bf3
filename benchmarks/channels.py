"""Channel files and estimation: memory on 1 GB, and agreement with closed forms and emulation."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from numpy.lib import format as npy

from benchmarks.common.measure import Row
from dsp.csi import Estimator
from dsp.fading import complex_normal, uncorrelated_channels

_SHAPE = (2**21, 8, 2, 4)  # 1 GiB of complex64
_PIECES = 128
_LIMIT_MB = 500
_PLACED = ["access.user_positions_m=[[20, 10], [-60, 5], [0, -70], [70, 70]]", "access.snr_db=-3"]
_COMMANDS = {"run": ["--frames=20"], "sweep": ["--blocks=50000", "--workers=1"]}


def _airsum(folder: Path, command: str, keys: list[str]) -> tuple[dict, float, float]:
    """The figures, peak resident MB and processor seconds of a command."""
    options = [*_COMMANDS[command], "--json", *(f"--set={key}" for key in keys)]
    process = subprocess.Popen(
        [sys.executable, "-m", "airsum", command, *options],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    figures = json.loads(output)
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return figures if command == "run" else figures[0], peak_mb, usage.ru_utime + usage.ru_stime


def _write_large(path: Path) -> None:
    rng, length = np.random.default_rng(0), _SHAPE[0] // _PIECES
    pieces = (1e-6 * complex_normal(rng, (length, *_SHAPE[1:]), "c8") for _ in range(_PIECES))
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            dataset = file.create_dataset("H", _SHAPE, "c8", chunks=(length, 2, 1, 2))
            for number, piece in enumerate(pieces):
                dataset[number * length : (number + 1) * length] = piece
        return
    header = {"descr": "<c8", "shape": _SHAPE, "fortran_order": "fortran" in path.name}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        for piece in pieces:
            file.write(piece.data)


def _memory(folder: Path) -> Iterator[Row]:
    for command in _COMMANDS:
        _airsum(folder, command, ["seed=2"])  # may compile kernels, which no file is to blame for
        _, peak_mb, time_s = _airsum(folder, command, [])
        yield Row(f"{command}, emulated", f"{peak_mb:.0f} MB, {time_s:.1f} s")
    for name in ("c.npy", "fortran.npy", "chunked.h5"):
        _write_large(folder / name)
        for command in _COMMANDS:
            _, peak_mb, time_s = _airsum(folder, command, _from_file(name))
            measured = f"{peak_mb:.0f} MB, {time_s:.1f} s"
            yield Row(
                f"{command}, 1 GiB {name}", measured, f"< {_LIMIT_MB} MB", peak_mb < _LIMIT_MB
            )
        (folder / name).unlink()


def _from_file(name: str) -> list[str]:
    return ["access.source=file", f"access.path={name}"]


def _rayleigh(folder: Path) -> Iterator[Row]:
    """The file's gains are worked out here, from the same positions."""
    aps_m = 40 * np.exp(2j * np.pi * np.arange(8) / 8)
    users_m = np.array([20 + 10j, -60 + 5j, -70j, 70 + 70j])
    gains = 10**-3.05 * (np.abs(aps_m[:, None] - users_m) ** 2 + 25) ** (-3.67 / 2)
    gains = np.broadcast_to(gains.astype(np.float32), (50_000, 8, 4))
    np.save(folder / "h.npy", uncorrelated_channels(np.random.default_rng(0), gains, 2, "c8"))
    for command in _COMMANDS:
        emulated, stored = (
            _airsum(folder, command, _PLACED + keys)[0] for keys in ([], _from_file("h.npy"))
        )
        measured = ", ".join(
            f"{key} {stored[key]:.3g} and {emulated[key]:.3g}"
            for key in ("ser", "ser_wired", "nmse_matched_filter_db")
        )
        met = abs(stored["ser"] / emulated["ser"] - 1) < 0.1
        yield Row(f"{command}, Rayleigh file and emulated", measured, "SER within 10%", met)


def _estimation() -> Row:
    rng, gains = np.random.default_rng(0), np.array([0.1, 1.0, 10.0, 0.5])
    channels = uncorrelated_channels(rng, np.broadcast_to(gains, (50_000, 4)), 2)
    gaps_db = []
    for snr in (0.1, 1.0, 100.0):
        for pilots in (4, 2):
            estimator = Estimator("mmse", gains[:, None, None], np.ones(2, bool), snr, pilots, 4)
            error = np.mean(np.abs(estimator.estimate(rng, channels) - channels) ** 2, axis=(0, 1))
            on_pilot = np.tile(gains.reshape(-1, pilots).sum(axis=0), 4 // pilots)
            gaps_db += [*10 * np.log10(error / (gains - gains**2 / (on_pilot + 1 / (4 * snr))))]
    worst_db = float(np.abs(gaps_db).max())
    return Row("MMSE error against its closed form", f"{worst_db:.3f} dB", "< 0.1", worst_db < 0.1)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        yield from _memory(Path(name))
        yield from _rayleigh(Path(name))
    yield _estimation()
