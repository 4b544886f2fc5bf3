"""What the monitor costs a run, how soon it shows a killed AP, and a long run's report."""

import http.client
import json
import re
import resource
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from airsum.pages.monitor import Handler, Monitor
from benchmarks.common.measure import Row
from sdr.config import load_config
from sdr.monitoring.views.observer import Views
from sdr.results import Observer, Result, Summary
from sdr.runs.writer import RunWriter
from sim_backend.simulation import simulate

_REPORT_FRAMES = 10_000


def rows() -> Iterator[Row]:
    yield _cost(8, 300)
    yield _cost(64, 40)
    with tempfile.TemporaryDirectory() as folder:
        yield _killed_ap(Path(folder))
        yield from _report(Path(folder, "long"))


def _cost(aps: int, frames: int) -> Row:
    """Both times come from one run, since two runs differ by more than the monitor costs."""
    testbed, spent_s = load_config("sim-b210", [f"aps.count={aps}"]), []
    simulate(testbed, 1)

    def timed(method: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: Any) -> None:
            start = time.thread_time()
            method(*arguments)
            spent_s.append(time.thread_time() - start)

        return call

    with tempfile.TemporaryDirectory() as folder:
        views, handle = Views(testbed, frames, Path(folder)), Handler.handle
        for hook in ("on_start", "on_event", "on_result", "on_end"):
            setattr(views, hook, timed(getattr(views, hook)))
        Handler.handle = timed(handle)
        with Monitor(views, 0) as monitor:
            browser = threading.Thread(target=lambda: _get(monitor.url, "/stream").read())
            start = time.process_time()
            browser.start()
            for route in ("/", "/plotly.js"):
                _get(monitor.url, route).read()
            simulate(testbed, frames, [views])
        browser.join()
        whole_s, Handler.handle = time.process_time() - start, handle
    share = sum(spent_s) / (whole_s - sum(spent_s))
    work = f"verdict, views and one open page, against a run of {aps} APs"
    return Row(work, f"{share:.1%} of its processor time", "< 5%", share < 0.05)


def _killed_ap(folder: Path) -> Row:
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        ports = [f"control.port={a.getsockname()[1]}", f"sim.port={b.getsockname()[1]}"]
    settings = [f"--set={setting}" for setting in ("aps.count=4", *ports)]
    with ExitStack() as stack:

        def start(*arguments: str, stderr: int = subprocess.DEVNULL) -> subprocess.Popen[str]:
            command = [sys.executable, "-m", *arguments, *settings]
            program = subprocess.Popen(command, cwd=folder, stderr=stderr, text=True)
            stack.enter_context(program)
            stack.callback(program.kill)
            return program

        start("sim_backend")
        aps = [start("sdr.run_ap", f"--id={ap}") for ap in range(1, 5)]
        cpu = start("sdr.run_cpu", "--frames=100000", "--monitor-port=0", stderr=subprocess.PIPE)
        url = next(found[0] for line in cpu.stderr if (found := re.search(r"http\S+", line)))
        lines = (line for line in _get(url, "/stream") if line.startswith(b"data:"))
        snapshots = (json.loads(line[5:]) for line in lines)
        next(seen for seen in snapshots if seen["figures"].get("frames", 0) > 50)
        aps[1].kill()
        killed_s = time.monotonic()
        next(seen for seen in snapshots if seen["verdicts"][0]["text"].startswith("AP 2 is not"))
        delay_s = time.monotonic() - killed_s
    work = "from killing one of 4 APs to the page's news, by the wall clock"
    return Row(work, f"{delay_s:.1f} s", "< 2 s", delay_s < 2)


def _report(folder: Path) -> Iterator[Row]:
    """The run is 50 simulated frames, written again and again."""
    testbed, results, tape = load_config("sim-b210"), list[Result](), Observer()
    tape.on_result = results.append
    simulate(testbed, 50, [tape])
    period_s, summary = results[1].frame.time_s - results[0].frame.time_s, Summary(simulated=True)
    with RunWriter(testbed, _REPORT_FRAMES, folder) as writer:
        observers = writer, Views(testbed, _REPORT_FRAMES, folder)
        for observer in observers:
            observer.on_start(summary)
        for n in range(_REPORT_FRAMES):
            result = results[n % len(results)]
            result = replace(result, frame=replace(result.frame, sequence=n, time_s=n * period_s))
            summary.add(result)
            for observer in observers:
                observer.on_result(result)
        for observer in observers:
            observer.on_end(True)
    before_s = _children_s()
    subprocess.run(
        [sys.executable, "-m", "airsum", "report", folder], check=True, capture_output=True
    )
    time_s, size_mb = _children_s() - before_s, (folder / "report.html").stat().st_size / 1e6
    work = f"airsum report, {_REPORT_FRAMES:,} frames"
    yield Row(work, f"{time_s:.1f} s of processor time", "< 10 s", time_s < 10)
    yield Row(work, f"{size_mb:.1f} MB", "< 5 MB", size_mb < 5)


def _children_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _get(url: str, route: str) -> http.client.HTTPResponse:
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=120)
    connection.request("GET", route)
    return connection.getresponse()
