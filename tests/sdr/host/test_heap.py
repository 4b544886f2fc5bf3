"""The heap's settings last for a process, so each case has its own."""

import os
import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc's malloc")

FRAMES = """
import resource
from sdr.host.heap import keep_freed_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    arrays = [b"x" * 1_500_000 for _ in range(6)]
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

keep_freed_memory()
faults()
print(sum(faults() for _ in range(10)))
"""


def page_faults(**environment):
    command = [sys.executable, "-c", FRAMES]
    return int(subprocess.check_output(command, env=os.environ | environment))


@pytest.mark.parametrize(
    "own", [{"MALLOC_TRIM_THRESHOLD_": "0"}, {"GLIBC_TUNABLES": "glibc.malloc.trim_threshold=0"}]
)
def test_frames_reuse_their_memory_unless_the_user_has_tuned_malloc(own):
    assert page_faults() < page_faults(**own) / 100
