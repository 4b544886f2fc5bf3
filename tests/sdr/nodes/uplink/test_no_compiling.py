"""Compiling, or even loading a kernel, takes longer than a frame."""

import subprocess
import sys

import pytest

RUN = """
import gc, sys
from numba.core.dispatcher import Dispatcher
from sdr.config import load_config
from sim_backend.air import Air
from sim_backend.simulation import simulate

def ready():
    kernels = [each for each in gc.get_objects() if type(each).__base__ is Dispatcher]
    nodes = [each for each in kernels if not each.py_func.__module__.startswith("sim_backend")]
    return {(each.py_func.__qualname__, types) for each in nodes for types in each.signatures}

testbed, at_first_burst = load_config(sys.argv[1], ["aps.count=2", *sys.argv[2:]]), set()
air = Air(testbed)
air.tap(lambda node, *_: node.role == "cpu" or at_first_burst or at_first_burst.update(ready()))
simulate(testbed, 10, air=air)
assert len(at_first_burst) > 10
assert ready() == at_first_burst, ready() - at_first_burst
"""


@pytest.mark.parametrize(
    "case",
    [
        "sim-b210",
        *(
            pytest.param(case, marks=pytest.mark.slow)
            for case in [
                "sim-b210-free ota.scheme=balanced access.csi=mmse access.angular_spread_deg=10",
                "sim-b210 access.code_rate=1/2 receiver.detector=ml ota.scheme=paper",
                "sim-b210 access.source=live access.code_rate=1/2",
                "sim-pluto",
                "sim-b210-wireless",
            ]
        ),
    ],
)
def test_every_kernel_is_ready_before_the_first_answer_to_a_beacon(case):
    run = subprocess.run([sys.executable, "-c", RUN, *case.split()], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
