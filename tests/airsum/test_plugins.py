"""A user's own file in runs, sweeps, campaigns and replay."""

import json
import sys
from importlib.metadata import EntryPoint

import numpy as np
import pytest

import airsum
from airsum.commands.replay import replay
from airsum.commands.run import run
from airsum.pages.report import write_report
from airsum.sweep import make_grid, run_points
from dsp.detection import register_detector
from dsp.errors import PluginError
from dsp.registry import DETECTORS, SCHEMES
from dsp.schemes import CappedScheme, register_scheme
from dsp.units import to_db
from sdr.cli.node_config import node_config
from sdr.config import load_config, override
from sdr.errors import InputError
from sdr.host import plugins
from sdr.host.plugins import load_plugins
from sdr.nodes.terms import differences
from sdr.payloads.cellfree.payload import CellFree
from sdr.runs import read_run
from sim_backend.air import Air
from sim_backend.simulation import simulate
from tests.airsum.test_cli import airsum as command_line
from tests.plugins import DETECTOR, SCHEME, forgotten_plugins  # noqa: F401
from tests.sdr.control.samples import free_ports
from tests.sdr.nodes.lab.bench import SMALL

PLAIN = [*SMALL, "receiver.fronthaul_noise=false"]


@pytest.fixture
def mine(tmp_path):
    (path := tmp_path / "my plug-in.py").write_text(DETECTOR + SCHEME)
    return str(path)


def test_a_run_and_its_replay_use_the_plug_in_and_the_folder_opens_without_it(
    mine, tmp_path, capsys
):
    def figures(command, *arguments, **options):
        command(*arguments, **options, json=True)
        return json.loads(capsys.readouterr().out)

    out, settings = tmp_path / "run", [*PLAIN, "receiver.detector=zf", "ota.scheme=twice"]
    ran = figures(run, frames=3, overrides=settings, out=out, record=True, plugins=[mine])
    assert ran["nmse_matched_filter_db"] < -22
    assert figures(replay, out, ["receiver.detector=ls"])["ser"] == ran["ser"] > 0

    del DETECTORS["zf"], SCHEMES["twice"]
    assert read_run(out).figures["ser"] == ran["ser"]
    assert read_run(out).info["plugins"]["detector"]["name"] == "zf"
    assert "twice" in write_report([out]).read_text(encoding="utf-8")
    with pytest.raises(InputError, match=r"config.yaml: ota.scheme is 'twice'.*--plugin FILE"):
        replay(out)
    assert figures(replay, out, plugins=[mine])["ser"] == ran["ser"]


def test_a_sweep_gains_3_db_from_sending_twice_and_zero_forcing_is_ls(mine):
    load_plugins([mine])
    over = ["ota.scheme=robust,twice", "receiver.detector=ls,zf"]
    settings = [*PLAIN, "ota.estimator=ls", "access.user_positions_m=[[20, 0], [0, 30]]"]
    rows = run_points(make_grid("sim-b210", over, settings), 1000, workers=1)
    once, zero_forced, twice, _ = rows
    assert zero_forced["symbol_errors"] == pytest.approx(once["symbol_errors"], abs=2)
    gain_db = once["nmse_matched_filter_db"] - twice["nmse_matched_filter_db"]
    assert gain_db == pytest.approx(3.01, abs=0.4)
    assert twice["channel_uses"] == 2 * once["channel_uses"]


@pytest.mark.slow
def test_workers_get_the_file_as_it_was_loaded(mine, tmp_path):
    load_plugins([mine])
    (tmp_path / "my plug-in.py").unlink()
    points = make_grid("sim-b210", ["ota.scheme=twice,paper"], [*PLAIN, "receiver.detector=zf"])
    assert run_points(points, 2000, workers=2) == run_points(points, 2000, workers=1)


def test_a_detector_from_a_notebook_stays_in_its_process():
    calls = []
    register_detector("cell")(lambda sums, *_: calls.append(1) or sums.matched_filter)
    points = make_grid("sim-b210", ["seed=1,2"], [*PLAIN, "receiver.detector=cell"])
    with pytest.raises(InputError, match="'cell' is in no file"):
        run_points(points, 10, scheduler="tcp://127.0.0.1:1")
    calls.clear()
    run_points(points, 10, workers=2)
    assert len(calls) == 8  # two trials, the air and the wire, at two points


def test_an_edited_plug_in_neither_resumes_a_sweep_nor_agrees_with_the_cpu(mine, tmp_path):
    seen = []
    for factor in ("", "-"):
        text = (DETECTOR + SCHEME).replace("return np.linalg", f"return {factor}np.linalg")
        (tmp_path / "my plug-in.py").write_text(text)
        load_plugins([mine])
        points = make_grid("sim-b210", [], [*PLAIN, "receiver.detector=zf", "ota.scheme=twice"])
        (row,) = run_points(points, 50, journal=tmp_path / "progress.jsonl")
        seen.append((row["ser"], CellFree(points[0].testbed).terms()))
    assert seen[0][0] < 0.5 < seen[1][0]
    assert "checksum of the scheme twice" in differences(seen[0][1], seen[1][1])[0]


def test_a_name_in_a_config_never_loads_code(tmp_path, monkeypatch):
    (tmp_path / "zf.py").write_text(DETECTOR)
    (config := tmp_path / "lab.yaml").write_text("receiver:\n  detector: zf\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"lab.yaml:2: receiver.detector is 'zf'.*--plugin"):
        load_config(config)
    for name in ("zf.py", "./zf", "os:system"):
        with pytest.raises(InputError, match="a plug-in's name"):
            override(load_config(), {"ota.scheme": name})
    assert node_config(str(config), [], None, []).receiver.detector == "zf"  # as an AP reads it
    assert "zf" not in sys.modules and "zf" not in DETECTORS


def test_installed_plug_ins_load_whatever_the_config_and_a_broken_one_only_warns(
    tmp_path, monkeypatch, caplog
):
    (tmp_path / "installed_zf.py").write_text(DETECTOR)
    (tmp_path / "installed_broken.py").write_text("import not_installed_at_all")
    points = [EntryPoint(n, f"installed_{n}", "airsum.plugins") for n in ("broken", "zf")]
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(plugins, "entry_points", lambda group: points * (group == points[0].group))
    monkeypatch.setattr(plugins, "_installed_are_loaded", False)
    load_config()
    assert "zf" in DETECTORS
    assert "installed_broken cannot be loaded: ModuleNotFoundError" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_loads(tmp_path, encoding):
    (path := tmp_path / "mine.py").write_text(f"# Björnson{DETECTOR}", encoding, newline="\r\n")
    load_plugins([path])
    assert "zf" in DETECTORS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "No such file"),
        ("x = 1", "registers nothing"),
        ("def broken(:", r"SyntaxError.*mine.py, line 1"),
        ("\n\n1 / 0", r"ZeroDivisionError at .*mine.py:3"),
        ("raise SystemExit", "SystemExit"),
        ("abc\0d", "null bytes"),
        (DETECTOR.replace('"zf"', '"ml"'), "mine.py: 'ml' is a built-in"),
        (DETECTOR * 2, "two detectors are named 'zf'"),
        (SCHEME * 2, "two schemes are named 'twice'"),
    ],
)
def test_a_file_that_cannot_be_used_is_named(tmp_path, text, words):
    if text is not None:
        (tmp_path / "mine.py").write_text(text)
    with pytest.raises(InputError, match=words) as refusal:
        load_plugins([tmp_path / "mine.py"])
    assert "mine.py" in str(refusal.value)


def test_two_files_with_one_name_and_a_missing_module_are_refused(mine, tmp_path):
    (tmp_path / "other.py").write_text(DETECTOR)
    with pytest.raises(InputError, match=r"both .* and .*other.py have a detector 'zf'"):
        load_plugins([mine, tmp_path / "other.py"])
    with pytest.raises(InputError, match=r"no_such.module is not found"):
        load_plugins(["no_such.module"])


def test_a_detector_that_fails_during_a_run_ends_it_by_name(tmp_path):
    @register_detector("late")
    def late(sums, snr, constellation):
        assert (sums.matched_filter == 1).all(), "real data"
        return sums.matched_filter

    with pytest.raises(PluginError, match=r"'late' raised AssertionError.*real data"):
        airsum.run(frames=3, overrides=[*SMALL, "receiver.detector=late"])
    with pytest.raises(PluginError, match=r"at receiver.detector=late: the detector 'late' raised"):
        run(frames=3, overrides=SMALL, over=["receiver.detector=late"], out=tmp_path)


def test_zero_forcing_meets_no_singular_sums_on_a_starved_digital_fronthaul(mine):
    load_plugins([mine])
    points = make_grid("sim-b210", ["receiver.detector=ls,zf"], [*PLAIN, "ota.p_max_dbm=-48"])
    built_in, own = run_points(points, 100, workers=1, baselines=True)
    assert own["ser_quantized"] == pytest.approx(built_in["ser_quantized"], abs=0.03)
    assert own["ser_quantized"] > 0.3


def test_an_ap_keeps_to_its_limit_though_its_scheme_grows_loud_on_real_data():
    @register_scheme("loud")
    class Loud(CappedScheme):
        def encode(self, sums, local, scales, power_factors):
            is_trial = (power_factors == 1).all()
            return super().encode(sums, local, scales, power_factors) * (1 if is_trial else 100)

    testbed, powers_dbm = load_config("sim-b210", [*SMALL, "ota.scheme=loud"]), []
    air = Air(testbed)

    def note(node, samples, _ticks, full_scale_dbm):
        if node.role == "ap" and (sent := samples[:, samples.any(axis=0)]).size:
            powers_dbm.append(full_scale_dbm + to_db(np.sum(abs(sent) ** 2) / sent.shape[1]))

    air.tap(note)
    simulate(testbed, 4, air=air)
    assert -14 < max(powers_dbm) < testbed.ota.p_max_dbm + 0.5


@pytest.mark.slow
def test_a_scheme_that_fails_in_an_aps_process_is_named(tmp_path):
    failing = """
    def encode(self, sums, local, scales, power_factors):
        assert (power_factors == 1).all(), "real data"
        return super().encode(sums, local, scales, power_factors)
"""
    (path := tmp_path / "mine.py").write_text(SCHEME + failing)
    ports = map("{}.port={}".format, ("control", "sim"), free_ports(2))
    settings = [*SMALL, "aps.count=2", "ota.scheme=twice", *ports]
    with pytest.raises(InputError, match=r"AP . failed: the scheme 'twice' raised .*mine.py:\d+"):
        run(frames=2, overrides=settings, processes=True, plugins=[str(path)], out=tmp_path / "out")


def test_what_a_plug_in_prints_stays_out_of_the_json(tmp_path):
    chatty = DETECTOR.replace("    return", "    print('called')\n    return") + "print('loaded')"
    (path := tmp_path / "mine.py").write_text(chatty)
    options = ["--plugin", path, "--set=receiver.detector=zf", "--blocks=5", "--workers=1"]
    done = command_line("sweep", *options, "--json", "--out", tmp_path / "out")
    assert json.loads(done.stdout)[0]["blocks"] == 5
    assert "loaded" in done.stderr and "called" in done.stderr
