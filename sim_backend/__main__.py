"""`python -m sim_backend`"""

import logging
from contextlib import closing, suppress

from sdr.cli.options import ConfigOption, SeedOption, SetOption
from sdr.host.program import run_command

_log = logging.getLogger(__name__)


def _serve(
    config: ConfigOption = None, overrides: SetOption = None, seed: SeedOption = None
) -> None:
    """Keep the simulated air for nodes that run as separate processes, until Ctrl-C."""
    from sdr.config import load_config

    testbed = load_config(config, overrides or (), seed)

    from sim_backend.remote.server import AirServer, compile_kernels

    with closing(AirServer(testbed)) as server, suppress(KeyboardInterrupt):
        compile_kernels()
        _log.info("the simulated air of %s is at %s", testbed.name, server.endpoint)
        while True:
            server.step()


if __name__ == "__main__":
    run_command(_serve, "python -m sim_backend")
