"""Live users as programs."""

import json
import sys
from contextlib import closing

import numpy as np
import pytest

from sdr.runs import read_run
from tests.nmse import assert_nmse, typical
from tests.sdr.nodes.lab.programs import Lab, Program
from tests.sdr.nodes.ue.bench import CODED, SMALL


@pytest.fixture
def lab(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        lab.settings = [*lab.ports, "access.source=live", "control.start_wait_s=240"]
        yield lab


def write_files(folder, count, size):
    paths = [folder / f"{user + 1}.bin" for user in range(count)]
    for seed, path in enumerate(paths):
        path.write_bytes(np.random.default_rng(seed).bytes(size))
    return paths


def received(program, user, path):
    return (program.run_folder / "received" / f"ue{user}-{path.name}").read_bytes()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--id=5"], "use an --id from 1 to 4"),
        (["--id=1", "--send=absent"], "access.code_rate=1/2"),
    ],
)
def test_bad_input_is_refused_before_a_radio_is_opened(lab, options, words):
    lab.start("sdr.run_ue", *options).ends(2, words)


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--processes"]])
def test_airsum_run_carries_a_file_and_its_recording_replays(lab, options):
    (path,) = write_files(lab.folder, 1, 300)
    options = [*options, "--frames=30", "--json", "--record", f"--send={path.name}"]
    run = lab.run(*options, settings=[*SMALL, *CODED])
    run.ends(0)
    assert received(run, 1, path) == path.read_bytes()
    replay = ["airsum", "replay", str(run.run_folder), "--json", "--out=replay"]
    again = Program(replay, lab.folder, "replay")
    again.ends(0)
    assert json.loads(again.printed) == json.loads(run.printed)
    assert received(again, 1, path) == path.read_bytes()


@pytest.mark.slow
def test_100_kb_from_each_of_four_users_arrives_with_every_node_in_its_own_process(lab):
    paths = write_files(lab.folder, 4, 100_000)
    lab.settings.append("access.code_rate=5/6")
    lab.air()
    for ap in range(1, 9):
        lab.ap(ap)
    users = [
        lab.start("sdr.run_ue", f"--id={user}", f"--send={path}")
        for user, path in enumerate(paths, 1)
    ]
    cpu = lab.cpu(options=["--frames=200", "--json"])
    assert cpu.wait() == 0, cpu.said
    assert_nmse(typical(read_run(cpu.run_folder).frames), -23)
    assert [file["missing"] for file in json.loads(cpu.printed)["files"]] == [[]] * 4
    for user, (program, path) in enumerate(zip(users, paths, strict=True), 1):
        assert received(cpu, user, path) == path.read_bytes()
        program.ends(0, f"the CPU has all of {path.name}")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_killed_user_leaves_the_others_file_whole_and_its_own_gaps_named(lab):
    short, long = write_files(lab.folder, 1, 3000)[0], lab.folder / "long"
    long.write_bytes(bytes(100_000))
    lab.settings += [*SMALL, *CODED]
    lab.air()
    for ap in (1, 2, 3):
        lab.ap(ap)
    lab.start("sdr.run_ue", "--id=1", f"--send={short}")
    doomed = lab.start("sdr.run_ue", "--id=2", f"--send={long}")
    cpu = lab.cpu(options=["--frames=200"])
    cpu.until(lambda: len(cpu.sums()) > 12)
    doomed.kill()
    cpu.ends(0, "user 2 has stopped answering")
    assert received(cpu, 1, short) == short.read_bytes()
    assert "of 3340 packets are missing" in cpu.printed
    assert read_run(cpu.run_folder).figures["ber"] == 0
