"""Makes the files beside it from testbed.yaml, in the formats that changed after the first release.

    python -m tests.compatibility.second_release.make

The calibration files and the recording are at version 2. Campaigns, and a sweep's baselines, are
not in the first release. Like the files in the folder above, these stand for what users have on
their disks, so a test that fails on them calls for a change to the code.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
GRID = "access.snr_db=0,6"
COMMANDS = (
    f"run testbed.yaml --over {GRID} --frames 2 --workers 1 --out campaign",
    f"sweep testbed.yaml --over {GRID} --baselines --blocks 50 --workers 1 --out sweep",
    "calibrate testbed.yaml dc iq",
    "calibrate testbed.yaml power --meter ap1=-12.5",  # The reading is made up.
    "run testbed.yaml --frames 3 --record --out run",
)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(HERE / "testbed.yaml", scratch)
        for command in COMMANDS:
            subprocess.run(
                [sys.executable, "-m", "airsum", *command.split()], cwd=scratch, check=True
            )
        for name in ("calibrations", "campaign", "run", "sweep"):
            shutil.rmtree(HERE / name, ignore_errors=True)
            shutil.copytree(
                Path(scratch, name), HERE / name, ignore=shutil.ignore_patterns("*.png")
            )


if __name__ == "__main__":
    main()
