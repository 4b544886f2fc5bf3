"""A fault is named, and never turned into a correction."""

import shutil
from pathlib import Path

import pytest

from calibration.measure.protocol import Listen
from calibration.measure.station import Station
from sdr.identity import Node
from sim_backend.air import Air
from tests.calibration.bench import calibrate, contents, problems, small

slow = pytest.mark.slow


def fault(text):
    return f"sim.faults=[{{node: ap2, time_s: 0, {text}}}]"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    verdicts = calibrate(small(folder))
    assert problems(verdicts) == {}
    return folder, Path(verdicts["iq", 2].file).parent.name


@slow
@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (fault("kind: dead_antenna, antenna: 2"), "antenna 2 is dead (it sends and hears nothing)"),
        (fault("kind: dead_antenna, antenna: 1, side: rx"), "antenna 1 is dead (it hears nothing)"),
        (fault("kind: dead_antenna, antenna: 1, side: tx"), "antenna 1 is dead (it sends nothing)"),
        (fault("kind: dead_antenna"), "is not heard at all"),
        (fault("kind: late, duration_s: 1000"), "bursts were late"),
        ("sim.nodes.ap2.distance_m=300", "too weak to calibrate"),
        (fault("kind: gain_step, side: rx, gain_db: 80"), "its receiver clips"),
    ],
)
def test_a_faulty_ap_keeps_its_old_files_and_the_others_pass(sound, tmp_path, setting, words):
    folder, serial = sound
    shutil.copytree(folder / serial, tmp_path / serial)
    before = contents(tmp_path / serial)
    verdicts = calibrate(small(tmp_path, setting))
    for (_, radio), verdict in verdicts.items():
        if radio == 2:
            assert words in verdict.problem and not (verdict.result or verdict.file)
        else:
            assert not verdict.problem and Path(verdict.file).exists()
    assert contents(tmp_path / serial) == before != {}


@pytest.mark.parametrize(("gain_db", "words"), [(76, "clips"), (0, "too weak")])
def test_with_a_hopeless_gain_nothing_is_stored(tmp_path, gain_db, words):
    verdicts = calibrate(small(tmp_path, f"radio.rx_gain_db={gain_db}"))
    assert len(verdicts) == 17 and all(words in verdict.problem for verdict in verdicts.values())
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(
    ("routine", "settings", "words"),
    [
        ("latency", ["sim.impairments.latency_samples=900"], "frame.latency_samples is 384"),
        ("latency", ["sim.isolation_db=200"], "too weak to time"),
        ("reciprocity", ["sim.doppler_hz=0.5"], "keep the room still"),
        ("oscillator", [fault("kind: phase_drift, rate_deg_per_s: 72000")], "share no reference"),
        (
            "oscillator",
            ["radio.clock=internal", "sim.nodes.ap2.impairments.clock_error_ppm=70"],
            "finds the beacon only within 50;",
        ),
        (
            "oscillator",
            [
                "radio.clock=internal",
                "frame.max_offset_ppm=5",
                "sim.nodes.ap2.impairments.clock_error_ppm=12",
            ],
            "only within 5; raise frame.max_offset_ppm",
        ),
    ],
)
def test_a_routine_fails_where_a_run_would(tmp_path, routine, settings, words):
    verdict = calibrate(small(tmp_path, *settings), [routine])[routine, 2]
    assert words in verdict.problem and not verdict.file


@slow
@pytest.mark.parametrize("kind", ["late", "underflow", "overflow"])
def test_a_passing_mishap_is_measured_again(tmp_path, kind):
    testbed = small(tmp_path, f"sim.faults=[{{node: ap2, time_s: 0.07, kind: {kind}}}]")
    assert problems(calibrate(testbed, ["dc", "iq"])) == {}


@slow
def test_the_others_go_on_when_an_ap_stops_answering(tmp_path, monkeypatch):
    testbed = small(tmp_path)
    air, radios, do = Air(testbed), {}, Station.do

    def open_radio(node):
        return radios.setdefault(node, air.radio(node))

    def hang(station, task):
        radio = radios[Node("ap", 2)]
        if isinstance(task, Listen) and station._opened.key.serial == radio.capabilities.serial:
            radio.wait_until(radio.now() + 10**9)
        return do(station, task)

    monkeypatch.setattr(Station, "do", hang)
    failed = problems(calibrate(testbed, ["iq", "latency"], air, open_radio))
    assert failed.keys() == {("iq", 2), ("latency", 2)}
    assert "stopped answering" in failed["iq", 2]


@slow
def test_receivers_that_take_out_dc_do_not_pass_leakage_off_as_gone(tmp_path):
    testbed = small(tmp_path)
    air = Air(testbed)

    def open_radio(node):
        radio = air.radio(node)
        receive = radio.receive

        def without_dc(*window):
            capture = receive(*window)
            capture.samples[:] -= capture.samples.mean(axis=1, keepdims=True)
            return capture

        radio.receive = without_dc
        return radio

    failed = problems(calibrate(testbed, ["dc", "iq"], air, open_radio))
    assert failed.keys() == {("dc", radio) for radio in (0, 1, 2)}
    assert all("hides its leakage" in problem for problem in failed.values())


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    verdicts = calibrate(small(tmp_path / "file"), ["oscillator"])
    assert "choose another calibration.directory" in verdicts["oscillator", 1].problem
