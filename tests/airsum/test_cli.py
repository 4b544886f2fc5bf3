import os
import subprocess
import sys

import pytest

from airsum.commands.init import init
from sdr.config import load_config
from sdr.errors import InputError


def airsum(*arguments, flags=(), **variables):
    command = [sys.executable, *flags, "-m", "airsum", *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, check=False, env=os.environ | variables
    )


def test_help_lists_the_commands_without_heavy_imports():
    done = airsum("--help", flags=["-X", "importtime"])
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "init" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "matplotlib", "pydantic", "zmq"}


@pytest.mark.parametrize("command", ["keys", "replay"])
def test_a_missing_argument_is_named(command):
    """Typer before 0.18 passes None instead, on a current Click."""
    done = airsum(command)
    assert done.returncode == 2
    assert "Missing argument" in done.stderr


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("run --json --over ota.sc", "ota.scheme="),
        ("init pap", "paper"),
        ("figures ser-vs-a", "ser-vs-aps"),
    ],
)
def test_a_shell_completes_names(typed, offered):
    words = {"COMP_WORDS": f"airsum {typed}", "COMP_CWORD": str(len(typed.split()))}
    assert airsum(_AIRSUM_COMPLETE="complete_bash", **words).stdout.split() == [offered]


def test_init_writes_once_and_then_refuses_in_one_line(tmp_path):
    path = tmp_path / "lab.yaml"
    assert airsum("init", "paper", path).returncode == 0
    again = airsum("init", path)
    assert (again.returncode, again.stdout, again.stderr.count("\n")) == (2, "", 1)
    assert load_config(path).aps.count == 16


def test_init_takes_a_folder_and_lists_the_names_for_a_wrong_one(tmp_path):
    init(out=tmp_path / "new")
    assert load_config(tmp_path / "new" / "testbed.yaml").aps.count == 8
    with pytest.raises(InputError, match="sim-b210-free"):
        init(["b210"], tmp_path)
