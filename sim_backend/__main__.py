"""`python -m sim_backend`"""

import logging
from contextlib import closing, suppress

from sdr.cli.options import (
    ConfigArgument,
    ConfigOption,
    SeedOption,
    SetOption,
    one_config,
)
from sdr.host.program import run_command

_log = logging.getLogger(__name__)


def _serve(
    config: ConfigArgument = None,
    overrides: SetOption = None,
    seed: SeedOption = None,
    config_option: ConfigOption = None,
) -> None:
    """Keep the simulated air for nodes that run as separate processes, until Ctrl-C."""
    from sdr.config.load import read_config

    testbed = read_config(one_config(config, config_option), overrides, seed)

    from sim_backend.remote.server import AirServer, compile_kernels

    with closing(AirServer(testbed)) as server, suppress(KeyboardInterrupt):
        compile_kernels()
        _log.info("the simulated air of %s is at %s", testbed.name, server.endpoint)
        while True:
            server.step()


if __name__ == "__main__":
    run_command(_serve, "python -m sim_backend")
