import inspect

import pytest
import typer

import sdr.run_ap
import sdr.run_cpu
import sdr.run_ue
import sim_backend.__main__
from airsum.commands import doctor, run, sweep
from sdr.cli.completion import config_keys, config_names
from sdr.cli.options import count, whole_number
from sdr.errors import InputError

COMMANDS = [run.run, sweep.sweep, doctor.doctor, sim_backend.__main__._serve]
COMMANDS += [program._main for program in (sdr.run_ap, sdr.run_cpu, sdr.run_ue)]


@pytest.mark.parametrize(
    "text", ["1000", "1e3", "1E+3", "1_000", " 1000 ", "1000.0", "0.1e4", 1000]
)
def test_a_count_is_read_as_in_a_config(text):
    assert count(text) == 1000


@pytest.mark.parametrize(
    "text", ["", "0", "-1", "1.5", "1e16", "1e999999999", "inf", "nan", "1,000", "e3"]
)
def test_anything_else_is_no_count(text):
    with pytest.raises(typer.BadParameter, match="use a whole number"):
        count(text)


def test_a_large_seed_keeps_every_digit():
    assert whole_number(str(2**63 - 1)) == 2**63 - 1


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.__module__)
def test_the_config_is_an_argument_or_an_option(command):
    ids = [1] * (next(iter(inspect.signature(command).parameters)) != "config")
    for way in ("config", "config_option"):
        with pytest.raises(InputError, match=r"lost.yaml: no such config"):
            command(*ids, **{way: "lost.yaml"})
    with pytest.raises(InputError, match=r"both a.yaml and b.yaml"):
        command(*ids, config="a.yaml", config_option="b.yaml")


def test_completions():
    assert config_names("pa") == ["paper"]
    assert config_keys("access.code") == ["access.code_rate=", "access.code_length="]
