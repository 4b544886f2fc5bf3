import re

import pytest

from docs.generate import PAGE, current_page
from sdr.config import Testbed, load_config, override
from sdr.config.load import shipped_names
from sdr.config.template import commented_config, key_tables


@pytest.mark.parametrize("name", shipped_names())
def test_a_template_is_the_testbed_that_it_came_from(name, tmp_path):
    (tmp_path / f"{name}.yaml").write_text(commented_config(name), encoding="utf-8")
    assert load_config(tmp_path / f"{name}.yaml") == load_config(name)


def test_commented_keys_show_their_true_defaults(tmp_path):
    text, count = re.subn(r"(?m)^( *)# ([a-z_0-9]+: \S+)$", r"\1\2", commented_config("sim-b210"))
    (tmp_path / "all.yaml").write_text(text, encoding="utf-8")
    assert count > 30
    assert load_config(tmp_path / "all.yaml") == load_config("sim-b210")


def test_every_documented_key_has_a_meaning_and_takes_its_default():
    rows = re.findall(r"(?m)^\| `(\S+)` \| `(.+?)` \| .+? \| (.*) \|$", key_tables())
    assert len(rows) > 30
    fault = "node: ap1, time_s: 0, kind: late"
    with_fault = override(Testbed(), [f"sim.faults=[{{{fault}}}]"])
    for key, default, meaning in rows:
        assert meaning, key
        if key.startswith("sim.faults[]."):
            spelt = f"sim.faults=[{{{fault}, {key.rpartition('.')[2]}: {default}}}]"
            assert override(Testbed(), [spelt]) == with_fault
        elif "ID" not in key:
            assert override(Testbed(), [f"{key}={default}"]) == Testbed()


@pytest.mark.slow
def test_the_manual_is_current():
    assert PAGE.read_text(encoding="utf-8") == current_page(), "run `make docs`"
