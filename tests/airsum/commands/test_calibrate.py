"""`airsum calibrate`, in one process and across a lab of them."""

import json
from contextlib import closing

import pytest

from airsum.commands.calibrate import calibrate
from sdr.errors import InputError, RunError
from sdr.runs import read_run
from tests.calibration.bench import SMALL, contents
from tests.sdr.nodes.lab.programs import Lab


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("AIRSUM_CONFIG", raising=False)


@pytest.fixture
def lab(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        lab.settings.append("aps.count=2")
        yield lab


def test_it_prints_before_and_after_and_stores_only_what_was_asked(tmp_path, capsys):
    calibrate(["IQ", "sim-b210"], overrides=list(SMALL))
    printed = capsys.readouterr().out
    rows = [line.split() for line in printed.splitlines() if line.startswith(("CPU", "AP"))]
    assert len(rows) == 3 and "3 of 3 passed, and are stored in calibrations" in printed
    assert "Runs from the same folder apply them" in printed
    for *_, before, arrow, after, outcome in rows:
        assert (round(float(before)), arrow, outcome) == (-35, "->", "pass") and float(after) < -55
    assert [path.name[:3] for path in contents(tmp_path)] == ["iq_"] * 3


def test_a_failure_is_in_the_json_and_the_exit_status(capsys):
    dead = "sim.faults=[{node: ap2, time_s: 0, kind: dead_antenna, antenna: 2}]"
    with pytest.raises(RunError, match=r"1 of 3 failed.*dc for AP 2: antenna 2 is dead"):
        calibrate(["dc"], overrides=[*SMALL, dead], json=True)
    printed = json.loads(capsys.readouterr().out)
    assert (printed["passed"], printed["simulated"]) == (False, True)
    assert [(r["node"], r["passed"], bool(r["file"])) for r in printed["results"]] == [
        ("cpu", True, True),
        ("ap1", True, True),
        ("ap2", False, False),
    ]


@pytest.mark.parametrize("meter", ["ap2=-12.5", "AP 2 = \N{MINUS SIGN}12.5 dBm"])
def test_a_meters_reading(capsys, meter):
    calibrate(overrides=[*SMALL, "ota.p_max_dbm=-10"], meter=[meter], json=True)
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert (result["routine"], result["node"]) == ("power", "ap2")
    change_db = result["result"]["full_scale_dbm"] - result["before"]["full_scale_dbm"]
    assert change_db == pytest.approx(-2.5)


@pytest.mark.parametrize(
    ("names", "meters", "words"),
    [
        (["latancy"], [], "did you mean latency"),
        (["paper", "sim-b210"], [], "give one"),
        (["power"], [], "needs a meter's reading"),
        *(([], [bad], "name cpu or ap1 to ap8") for bad in ("ap9", "ap0=1", "cpu=nan", "ap1=-1,5")),
        ([], ["ap1=-3", "ap1=-4"], "each once"),
    ],
)
def test_bad_arguments(tmp_path, names, meters, words):
    with pytest.raises(InputError, match=words):
        calibrate(names, meter=meters)
    assert contents(tmp_path) == {}


@pytest.mark.slow
def test_across_the_lab_each_host_keeps_its_own_files_and_then_serves_a_run(lab):
    lab.air()
    aps = [lab.ap(ap, f"calibration.directory=host{ap}") for ap in (1, 2)]
    command = lab.start("airsum", "calibrate", "--lab", "--json")
    command.ends(0)
    assert len(json.loads(command.printed)["results"]) == 17
    for folder, files in (("calibrations", 5), ("host1", 6), ("host2", 6)):
        (radio,) = (lab.folder / folder).iterdir()
        assert len(contents(radio)) == files

    cpu = lab.cpu(options=("--frames", "10"))
    cpu.ends(0, "the CPU and APs 1-2: loaded gain, dc, iq")
    cpu.assert_sound()
    assert len(read_run(cpu.run_folder).calibration) == 9
    assert all(ap.poll() is None and "loaded gain, dc, iq" in ap.said for ap in aps)
