"""`python -m sdr.run_cpu`"""

from collections.abc import Sequence

from sdr.cli.options import (
    ConfigArgument,
    ConfigOption,
    ErrorsOption,
    FramesOption,
    JsonOption,
    MonitorOption,
    MonitorPortOption,
    OutOption,
    OverOption,
    PluginOption,
    RecordOption,
    SeedOption,
    SetOption,
    one_config,
)
from sdr.host.program import run_command


def _main(
    config: ConfigArgument = None,
    frames: FramesOption = 100,
    overrides: SetOption = None,
    seed: SeedOption = None,
    out: OutOption = None,
    record: RecordOption = False,
    monitor: MonitorOption = False,
    monitor_port: MonitorPortOption = None,
    json: JsonOption = False,
    over: OverOption = None,
    errors: ErrorsOption = None,
    plugins: PluginOption = None,
    config_option: ConfigOption = None,
) -> None:
    """Be the CPU: wait for the APs, sound them, and receive their sums.

    With --over it runs a campaign, and the APs and users follow it from point to point.
    """
    from sdr.config import load_config
    from sdr.host.plugins import load_plugins

    config = one_config(config, config_option)
    load_plugins(plugins)
    testbed = load_config(config, overrides or (), seed)

    from sdr.cli.presentation import present
    from sdr.control.factory import open_hub
    from sdr.identity import CPU
    from sdr.nodes.air_control import dimensions_of
    from sdr.nodes.cpu.pipeline import run_cpu
    from sdr.payloads.cellfree.payload import CellFree
    from sdr.radio import open_radio
    from sdr.results import Observer, Summary

    payload = CellFree(testbed)
    dimensions = dimensions_of(testbed, payload.layout)

    def run(observers: Sequence[Observer]) -> Summary:
        with open_hub(testbed, dimensions) as hub, open_radio(testbed, CPU) as radio:
            return run_cpu(testbed, payload, radio, hub, frames, observers, errors=errors)

    if not over:
        present(testbed, frames, run, json, out, record, monitor, monitor_port)
        return

    from sdr.campaigns.bench import Bench, bench_campaign
    from sdr.campaigns.point import Plan
    from sdr.grid.points import grid_points

    points = grid_points(config, over, overrides or (), seed)
    campaign = bench_campaign(testbed, points, Plan(frames, errors, record), out)
    with campaign.reporting(json):
        if campaign.todo:
            with open_hub(testbed, dimensions) as hub, open_radio(testbed, CPU) as radio:
                campaign.run_in_turn(Bench(testbed, points, radio, hub).run, monitor, monitor_port)


if __name__ == "__main__":
    run_command(_main, "python -m sdr.run_cpu")
