import sys

import pytest

from tests.project.test_docs import ROOT, run

# What each has to show, beyond running.
SHOWN = {
    "curve": "Wrote curve.png",
    "detector": "pic: SER",
    "federated": "Wrote federated.png",
    "first_run": "Healthy",
    "measured_channels": "over the air",
    "run_in_pandas": "nmse_matched_filter_db",
    "scheme": "halfway: NMSE",
}


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs(script, tmp_path):
    (folder := tmp_path / "empty").mkdir()
    run([sys.executable, str(script)], folder)
    assert SHOWN[script.stem] in folder.with_suffix(".log").read_text()
