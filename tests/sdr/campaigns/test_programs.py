"""A campaign between real programs, over loopback."""

import json
from contextlib import closing

import pytest

from tests.plugins import SCHEME
from tests.sdr.nodes.lab.bench import GOOD_DB
from tests.sdr.nodes.lab.programs import Lab

pytestmark = pytest.mark.slow


def test_aps_that_were_started_once_serve_campaigns_and_runs(tmp_path):
    (tmp_path / "mine.py").write_text(SCHEME)
    over = ["--over=ota.scheme=paper,twice", "--over=access.snr_db=0,10", "--frames=5"]
    with closing(Lab(tmp_path)) as lab:
        lab.settings += ["aps.count=2"]
        lab.start("sim_backend", "sim-b210")
        first = lab.start("sdr.run_ap", "sim-b210", "--id=1", "--plugin=mine.py")
        second = lab.ap(2)
        lab.cpu(options=[*over, "--plugin=mine.py"]).ends(2, "AP 2 cannot follow", "--plugin")
        second.interrupt()
        second = lab.start("sdr.run_ap", "--config=sim-b210", "--id=2", "--plugin=mine")

        cpu = lab.cpu(options=[*over, "--plugin=mine.py", "--json"])
        cpu.ends(0, "4 of 4 points")
        rows = json.loads(cpu.printed)
        assert [row["fewest_aps"] for row in rows] == [2] * 4
        assert max(row["nmse_matched_filter_db"] for row in rows) < GOOD_DB
        assert rows[1]["ser"] < rows[0]["ser"] and rows[3]["ser"] < rows[2]["ser"]

        lab.cpu(options=["--frames=3"]).ends(0, "with 2 of 2 APs")
        assert first.poll() is second.poll() is None
