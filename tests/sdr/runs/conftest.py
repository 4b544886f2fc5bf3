import shutil

import pytest

from tests.sdr.runs.small import FRAMES, record, small


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """A run with a dropped frame and a frame that lacks an AP, and all that its observers saw."""
    faults = [
        {"node": "cpu", "time_s": 0.1315, "kind": "overflow", "duration_s": 0.002},
        {"node": "ap2", "time_s": 0.145, "kind": "late"},
    ]
    testbed = small({"sim.faults": faults})
    return record(testbed, FRAMES, tmp_path_factory.mktemp("recorded") / "run")


@pytest.fixture
def folder(recorded, tmp_path):
    """A copy to damage."""
    return shutil.copytree(recorded.path, tmp_path / "run")
