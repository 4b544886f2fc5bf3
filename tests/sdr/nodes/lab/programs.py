"""The nodes and the air as real programs, on free loopback ports."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from sdr.errors import InputError
from sdr.runs import read_run
from tests.nmse import assert_nmse, typical
from tests.sdr.control.samples import free_ports
from tests.sdr.nodes.lab.bench import GOOD_DB, SMALL

ENDLESS = ("--frames", "1000000")
_PATIENCE_S = 240


def eventually(attempt, explain=lambda: ""):
    deadline = time.monotonic() + _PATIENCE_S
    while not (result := attempt()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.05)
    return result


class Program(subprocess.Popen):
    def __init__(self, arguments, folder, name):
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.err"
        self.run_folder = folder / name
        # Every descendant inherits this, whatever its parent and process group become.
        self._mark = f"AIRSUM_TEST_MARK={self.run_folder}"
        environment = {k: v for k, v in os.environ.items() if k != "AIRSUM_CONFIG"}
        with self._out.open("w") as out, self._err.open("w") as err:
            super().__init__(
                [sys.executable, "-m", *arguments],
                cwd=folder,
                env=environment | {"AIRSUM_TEST_MARK": str(self.run_folder)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
            )

    @property
    def printed(self):
        return self._out.read_text()

    @property
    def said(self):
        return self._err.read_text()

    def until(self, attempt):
        def while_running():
            status = self.poll()
            result = attempt()
            assert result or status is None, self.said
            return result

        return eventually(while_running, lambda: self.said)

    def hear(self, words, times=1):
        self.until(lambda: self.said.count(words) >= times)

    def ends(self, status, *words):
        assert self.wait(_PATIENCE_S) == status, self.said
        assert "Traceback" not in self.said
        for each in words:
            assert each in self.said

    def sums(self):
        """Of a CPU: how many APs each finished frame held, or 0 if it was dropped."""
        try:
            return read_run(self.run_folder).frames["aps_in_sum"].tolist()
        except InputError:  # not written yet
            return []

    def sums_with(self, count):
        """Wait for five more frames in a row with this many APs."""
        before = len(self.sums())
        self.until(lambda: f"{count}" * 5 in "".join(map(str, self.sums()[before:])))

    def assert_sound(self):
        """No wrong sum was scored, and good frames always resumed within ten."""
        frames = read_run(self.run_folder).frames
        scored = frames["aps_in_sum"] > 0
        assert frames["nmse_matched_filter_db"][scored].max() < GOOD_DB
        assert_nmse(typical(frames), GOOD_DB)
        assert "x" * 11 not in "".join(" " if good else "x" for good in scored), self.said

    def family(self):
        """Its own and its descendants' arguments, by process id. Linux only."""
        found = {}
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if self._mark.encode() in (process / "environ").read_bytes().split(b"\0"):
                    found[int(process.name)] = (process / "cmdline").read_text().replace("\0", " ")
        return found

    def interrupt(self):
        """Ctrl-C. Gives the seconds until it ended, less those that it queued for a core."""
        queued_s, began = self._queued_s(), time.monotonic()
        self.send_signal(signal.SIGINT)
        os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOWAIT)
        return time.monotonic() - began - (self._queued_s() - queued_s)

    def _queued_s(self):
        return int(Path(f"/proc/{self.pid}/schedstat").read_text().split()[1]) / 1e9


class Lab:
    def __init__(self, folder):
        self.folder, self._programs = folder, []
        self.control_port, self.sim_port = free_ports(2)
        self.ports = [f"control.port={self.control_port}", f"sim.port={self.sim_port}"]
        self.settings = [*SMALL, *self.ports, f"control.start_wait_s={_PATIENCE_S}"]

    def start(self, *arguments, settings=(), out=False):
        name = f"{len(self._programs)}-{arguments[0]}"
        options = [f"--set={setting}" for setting in (*self.settings, *settings)]
        options += ["--out", name] * out
        self._programs.append(program := Program([*arguments, *options], self.folder, name))
        return program

    def air(self, *settings):
        return self.start("sim_backend", settings=settings)

    def ap(self, ap, *settings):
        return self.start("sdr.run_ap", "--id", str(ap), settings=settings)

    def cpu(self, *settings, options=ENDLESS):
        return self.start("sdr.run_cpu", *options, settings=settings, out=True)

    def run(self, *options, settings=()):
        return self.start("airsum", "run", *options, settings=settings, out=True)

    def close(self):
        for program in self._programs:
            program.kill()
            program.wait()
