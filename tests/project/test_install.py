"""What a user installs works away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.nmse import assert_nmse, both

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


def run(*command, cwd):
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "AIRSUM_CONFIG")}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_runs(source, tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    pip, airsum = (tmp_path / "env" / "bin" / name for name in ("pip", "airsum"))
    if source == "wheel":
        run(pip, "wheel", "--no-deps", ROOT, cwd=tmp_path)
        (package,) = tmp_path.glob("airsum-*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    run(pip, "install", "--no-compile", package, cwd=tmp_path)
    run(airsum, "init", cwd=tmp_path)
    result = json.loads(run(airsum, "run", "--frames", "3", "--json", cwd=tmp_path))
    assert result["symbols"] > 0
    assert_nmse(both(result), -15)
