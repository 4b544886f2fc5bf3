"""The first run's compiling, shared between two processes through the cache on disk."""

import logging
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numba.core.event import install_recorder

from dsp.precoding import zero_forcing_precoder
from sdr.config import Testbed
from sdr.host.resources import cannot_start
from sdr.nodes.warm_up import warm_up
from sdr.payloads.cellfree.payload import CellFree
from sim_backend.remote.server import compile_kernels

_log = logging.getLogger(__name__)


@contextmanager
def compiling_aside() -> Iterator[Callable[[], None]]:
    """Start on the detectors' and the air's kernels. What this gives sees to the rest."""
    with install_recorder("numba:compile") as compiled:
        zero_forcing_precoder(np.eye(1, dtype=np.complex128))
    if not compiled.buffer:
        yield lambda: None
        return

    def finish() -> None:
        _log.info("compiling kernels, which only the first run has to do")
        warm_up(CellFree(Testbed()))
        helper.wait()  # if it has failed, the run compiles that share when it needs it

    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", __name__]
    try:
        helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError as error:
        raise cannot_start("the compiler's second process", error) from None
    with helper:
        try:
            yield finish
        finally:
            helper.kill()


if __name__ == "__main__":
    CellFree(Testbed()).receiver()
    compile_kernels()
