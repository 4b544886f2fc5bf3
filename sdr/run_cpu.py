"""`python -m sdr.run_cpu`"""

from collections.abc import Sequence

from sdr.cli.options import (
    ConfigOption,
    FramesOption,
    JsonOption,
    MonitorOption,
    MonitorPortOption,
    OutOption,
    RecordOption,
    SeedOption,
    SetOption,
)
from sdr.host.program import run_command


def _main(
    config: ConfigOption = None,
    frames: FramesOption = 100,
    overrides: SetOption = None,
    seed: SeedOption = None,
    out: OutOption = None,
    record: RecordOption = False,
    monitor: MonitorOption = False,
    monitor_port: MonitorPortOption = None,
    json: JsonOption = False,
) -> None:
    """Be the CPU: wait for the APs, sound them, and receive their sums."""
    from sdr.config import load_config

    testbed = load_config(config, overrides or (), seed)

    from sdr.cli.presentation import present
    from sdr.control.factory import open_hub
    from sdr.identity import CPU
    from sdr.nodes.air_control import dimensions_of
    from sdr.nodes.cpu.pipeline import run_cpu
    from sdr.payloads.cellfree.payload import CellFree
    from sdr.radio import open_radio
    from sdr.results import Observer, Summary

    def run(observers: Sequence[Observer]) -> Summary:
        payload = CellFree(testbed)
        dimensions = dimensions_of(testbed, payload.layout)
        with open_hub(testbed, dimensions) as hub, open_radio(testbed, CPU) as radio:
            return run_cpu(testbed, payload, radio, hub, frames, observers)

    present(testbed, frames, run, json, out, record, monitor, monitor_port)


if __name__ == "__main__":
    run_command(_main, "python -m sdr.run_cpu")
