"""10,000 small frames with a process a node: memory, drift, and then Ctrl-C."""

import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common.measure import Row
from sdr.runs import read_run

_FRAMES = 10_000
_FIFTH = _FRAMES // 5
_SMALL = (
    "aps.count=2",
    "access.users=2",
    "access.symbols_per_block=4",
    "frame.subcarriers=64",
    "frame.prefix_samples=16",
    "frame.data_symbols=20",
)


def _command(out: Path) -> list[str]:
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        ports = f"control.port={a.getsockname()[1]}", f"sim.port={b.getsockname()[1]}"
    return [
        *(sys.executable, "-m", "airsum", "run", "sim-b210", "--processes", f"--out={out}"),
        f"--frames={10 * _FRAMES}",
        *(f"--set={setting}" for setting in (*_SMALL, *ports)),
    ]


def _resident_mb(parent: int) -> dict[str, float]:
    """Of the CPU's process and its children."""
    listing = subprocess.check_output(["ps", "-Aww", "-o", "pid=,ppid=,rss=,args="], text=True)
    sizes = {}
    for pid, ppid, kilobytes, *words in map(str.split, listing.splitlines()):
        if int(pid) == parent:
            sizes["CPU"] = int(kilobytes) / 1024
        elif int(ppid) == parent:
            name = f"AP {words[words.index('--id') + 1]}" if "--id" in words else "air"
            sizes[name] = int(kilobytes) / 1024
    return sizes


def _await_frames(run: "subprocess.Popen[bytes]", table: Path, count: int) -> None:
    while not (table.exists() and table.read_bytes().count(b"\n") > count):
        if run.poll() is not None:
            raise RuntimeError(f"`{run.args}` ended early")
        time.sleep(1)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        out, quiet = Path(scratch, "run"), subprocess.DEVNULL
        with subprocess.Popen(_command(out), cwd=scratch, stdout=quiet, stderr=quiet) as run:
            try:
                _await_frames(run, out / "frames.csv", _FIFTH)
                early = _resident_mb(run.pid)
                _await_frames(run, out / "frames.csv", _FRAMES)
                late = _resident_mb(run.pid)
            finally:
                began = time.monotonic()
                run.send_signal(signal.SIGINT)
        stop_s = time.monotonic() - began
        frames = {name: column[:_FRAMES] for name, column in read_run(out).frames.items()}

    for name, before_mb in early.items():
        ratio = late[name] / before_mb
        work = f"memory of the {name}" if name[:2] != "AP" else f"memory of {name}"
        measured = f"{ratio:.3f} x ({late[name]:.0f} MB)"
        yield Row(f"{work}, frame 10,000 over 2,000", measured, "1.02 x", ratio <= 1.02)
    for key in ("gramian", "matched_filter"):
        # One frame can hold a third of a thousand's energy, so a pooled NMSE is mostly chance.
        levels_db = frames[f"nmse_{key}_db"]
        first_db, last_db = np.nanmedian(levels_db[:_FIFTH]), np.nanmedian(levels_db[-_FIFTH:])
        yield Row(
            f"median {key.replace('_', ' ')} NMSE, last 2,000 frames against first",
            f"{last_db - first_db:+.2f} dB ({last_db:.1f} dB)",
            "within 0.5 dB",
            bool(abs(last_db - first_db) <= 0.5),
        )
    reasons = Counter(filter(None, frames["dropped"]))
    yield Row("frames dropped", f"{reasons.total()} of {_FRAMES:,}")
    for reason, count in reasons.most_common():
        yield Row(f"  as {reason}", str(count))
    yield Row("Ctrl-C until all four processes have ended", f"{stop_s:.2f} s", "2 s", stop_s <= 2)
