"""Channel files and estimation: memory on 1 GB, and agreement with closed forms and emulation."""

import json
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np
from scipy.io import netcdf_file

from benchmarks.common.measure import Row
from dsp.csi import Estimator
from dsp.fading import uncorrelated_channels

_SHAPE = (2**21, 8, 2, 4)  # 1 GiB of complex64
_SIONNA_SHAPE = (2**9, 8, 2, 4, 1, 2**4, 2**8)
_LARGE = {
    "c.npy": "BLNK",
    "fortran.npy": "BLNK",
    "sionna.npy": "BLNKKBB",
    "sionna-fortran.npy": "BLNKKBB",
    "plain.h5": "BLNK",
    "blocks-last.h5": "LNKB",
    "chunked.h5": "BLNK",
    "sionna-v73.mat": "BLNKKBB",
    "netcdf3-records.nc": "BLNK",
    "netcdf3-blocks-last.nc": "LNKB",
    "netcdf4-compressed.nc": "BLNK",
}
_RECORDS_SHAPE = (140_000, 4, 1, 2)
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
    """It holds the whole array, so it runs in a process of its own."""
    name, axes = path.name, _LARGE[path.name]
    shape = _SIONNA_SHAPE if axes == "BLNKKBB" else [_SHAPE["BLNK".index(axis)] for axis in axes]
    h = np.random.default_rng(0).standard_normal((*shape, 2), "f4").view("c8")[..., 0]
    halves = {"h_real": h.real, "h_imag": h.imag}
    if path.suffix == ".npy":
        np.save(path, np.asfortranarray(h) if "fortran" in name else h)
    elif name.startswith("netcdf3"):
        with netcdf_file(path, "w", version=2) as file:
            for axis, size in zip(axes, shape, strict=True):
                file.createDimension(axis, None if "records" in name and axis == "B" else size)
            for half, values in halves.items():
                file.createVariable(half, "f", tuple(axes))[:] = values
    elif name.startswith("netcdf4"):
        with h5py.File(path, "w") as file:
            for half, values in halves.items():
                options = {"chunks": (2**19, 2, 1, 1), "compression": 1, "shuffle": True}
                file.create_dataset(half, data=values, **options).attrs["_FillValue"] = -9999.0
    elif path.suffix == ".mat":
        with h5py.File(path, "w", userblock_size=512) as file:
            pairs = np.ascontiguousarray(h.T).view([("real", "f4"), ("imag", "f4")])
            file.create_dataset("h", data=pairs, chunks=True).attrs["MATLAB_class"] = "single"
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("h", data=h, chunks=(2**14, 2, 1, 2) if "chunk" in name else None)


def _memory(folder: Path) -> Iterator[Row]:
    for command in _COMMANDS:
        _airsum(folder, command, ["seed=2"])  # may compile kernels, which no file is to blame for
        _, peak_mb, time_s = _airsum(folder, command, [])
        yield Row(f"{command}, emulated", f"{peak_mb:.0f} MB, {time_s:.1f} s")
    for name, axes in _LARGE.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as writer:
            writer.submit(_write_large, folder / name).result()
        keys = [*_from_file(name), f"access.axes={axes}"]
        keys += [f"access.blocks_per_drop={math.prod(_SIONNA_SHAPE[-2:])}"] * (axes == "BLNKKBB")
        for command in _COMMANDS:
            _, peak_mb, time_s = _airsum(folder, command, keys)
            measured = f"{peak_mb:.0f} MB, {time_s:.1f} s"
            yield Row(
                f"{command}, 1 GiB {name}", measured, f"< {_LIMIT_MB} MB", peak_mb < _LIMIT_MB
            )
        (folder / name).unlink()


def _write_records(path: Path) -> None:
    """One chunk for each block, as xarray writes along an unlimited dimension."""
    rng, block = np.random.default_rng(0), _RECORDS_SHAPE[1:]
    with h5py.File(path, "w") as file:
        for half in ("h_real", "h_imag"):
            values = rng.standard_normal(_RECORDS_SHAPE, "f4")
            file.create_dataset(half, data=values, chunks=(1, *block), maxshape=(None, *block))


def _small_chunks(folder: Path) -> Iterator[Row]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as writer:
        writer.submit(_write_records, folder / "records.h5").result()
    keys = [*_from_file("records.h5"), "aps.count=4", "aps.antennas=1", "access.users=2"]
    keys += ["ota.streams=1"]
    for command in _COMMANDS:
        _, peak_mb, time_s = _airsum(folder, command, keys)
        name, measured = f"{command}, a chunk for each block", f"{peak_mb:.0f} MB, {time_s:.1f} s"
        yield Row(name, measured, f"< {_LIMIT_MB} MB", peak_mb < _LIMIT_MB)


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
        yield from _small_chunks(Path(name))
        yield from _rayleigh(Path(name))
    yield _estimation()
