"""A user's own programs add arrays through the real drivers, with a process for each node."""

import json
from pathlib import Path

import pytest

from tests.bench.bring_up import BringUp
from tests.bench.summing_node import ROUNDS
from tests.sdr.drivers.pluto.bench import needs_libiio
from tests.sdr.drivers.usrp.bench import needs_uhd

pytestmark = [pytest.mark.driver, pytest.mark.slow]


@pytest.mark.parametrize(
    ("template", "model", "link"),
    [
        pytest.param("usrp-b210", "b210", "air", marks=needs_uhd),
        pytest.param("pluto", "pluto", "network", marks=needs_libiio),
    ],
)
def test_two_layers_add_arrays_on_a_template(tmp_path, monkeypatch, template, model, link):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    settings = [f"control.link={link}", "ota.layers=2", "control.start_wait_s=240"]
    with BringUp(tmp_path, template, f"emulated:{model}", settings) as bench:
        programs = [bench.start("tests.bench.summing_node", str(id_)) for id_ in (0, 1, 2)]
        for program in programs:
            program.ends(0)
    sums, *included = (json.loads(program.printed) for program in programs)
    print(sums)
    assert included == [[True] * ROUNDS] * 2
    for contributors, nmse_db, error_db in sums:
        assert contributors == [1, 2] and nmse_db < -28
        assert error_db == pytest.approx(nmse_db, abs=3)
