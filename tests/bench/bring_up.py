"""The steps of docs/bring-up.md as real programs, on emulated radios and free loopback ports."""

import json
import signal
from contextlib import ExitStack

from sdr.config import load_config
from tests.sdr.control.samples import free_ports
from tests.sdr.nodes.lab.programs import Program


class BringUp(ExitStack):
    """A template as `airsum init` writes it, with `address` filled in for every radio.

    Entering it starts the simulated air. `settings` go to every program.
    """

    def __init__(self, folder, template, address, settings=(), seed=1):
        super().__init__()
        self.folder, self._template, self._address = folder, template, address
        self.run_folder = folder / "run"
        control_port, sim_port = free_ports(2)
        ports = [f"control.port={control_port}", f"sim.port={sim_port}"]
        self.settings, self._count = [*ports, f"seed={seed}", *settings], 0

    def __enter__(self):
        self._start("airsum", "init", self._template, "lab.yaml").ends(0)
        config = self.folder / "lab.yaml"
        config.write_text(config.read_text().replace('address: ""', f"address: {self._address}"))
        self.testbed = load_config(str(config), self.settings)
        self.air = self.start("sim_backend", "--config", "lab.yaml")
        self.air.hear("the simulated air of")
        return self

    def start(self, *arguments):
        return self._start(*arguments, *(f"--set={setting}" for setting in self.settings))

    def doctor(self, transmit=False):
        """Each radio's findings by their check, the CPU's first. Senders take turns."""
        programs = []
        for node in [[], *(["--id", str(ap)] for ap in self.testbed.aps.ids)]:
            options = [*node, *["--transmit"] * transmit]
            programs.append(self.start("airsum", "doctor", "lab.yaml", "--json", *options))
            if transmit:
                programs[-1].ends(0)
        return [{f["check"]: f for f in self._result(each)["findings"]} for each in programs]

    def start_aps(self):
        self.aps = [
            self.start("sdr.run_ap", "--id", str(ap), "--config", "lab.yaml")
            for ap in self.testbed.aps.ids
        ]
        return self.aps

    def calibrate(self):
        return self._result(self.start("airsum", "calibrate", "lab.yaml", "--json"))

    def run(self, frames):
        """The figures that the CPU prints."""
        options = ["--frames", str(frames), "--json", "--out", self.run_folder.name]
        return self._result(self.start("sdr.run_cpu", "--config", "lab.yaml", *options))

    def campaign(self, over, frames):
        """The rows that the CPU prints."""
        options = ["--frames", str(frames), "--json", "--over", over]
        return self._result(self.start("sdr.run_cpu", "lab.yaml", *options))

    def stop(self):
        """Ctrl-C to the air and the APs at once, as at the end of a day."""
        for program in (self.air, *self.aps):
            program.send_signal(signal.SIGINT)
        for program in (self.air, *self.aps):
            program.ends(0)

    def _start(self, *arguments):
        program = Program(arguments, self.folder, f"{self._count}-{arguments[0]}")
        self._count += 1
        self.callback(program.wait)
        self.callback(program.kill)
        return program

    @staticmethod
    def _result(program):
        program.ends(0)
        return json.loads(program.printed)


def troubles(findings):
    """The checks that warned or failed on any radio, with their remedies."""
    return {
        check: finding["remedy"]
        for radio in findings
        for check, finding in radio.items()
        if finding["status"] in ("warning", "failed")
    }
