import codecs
import json
import random
import re
from pathlib import Path

import pytest

from sdr.config import Testbed, dump_config, load_config, override
from sdr.config.dump import config_data
from sdr.config.load import shipped_names
from sdr.errors import InputError
from sdr.identity import CPU, Node

CLEAN = """\
# a lab at 20 °C
name: Linköping
access:
  modulation: 16qam
  snr_db: -4.5
aps:
  count: 3
  nodes:
    2:
      antennas: 4
radio:
  frequency_hz: 915000000
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(content, *overrides):
        Path("lab.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config("lab.yaml", overrides)

    return load


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode().replace("°".encode(), b"\xb0"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("915000000", "9.15e8").replace("count: 3", "count: 3e0"),
        CLEAN.replace("915000000", "915_000_000").replace("-4", "\N{MINUS SIGN}4"),
        CLEAN.replace("16qam", "16-QAM").replace("access", "Access"),
        f"---\n{CLEAN}cpu:\n---\n",
    ],
    ids=range(15),
)
def test_a_file_reads_the_same_however_it_was_saved(load, content):
    testbed = load(content)
    assert (testbed.name, testbed.access.order, testbed.access.snr_db) == ("Linköping", 16, -4.5)
    assert (testbed.ap_antennas, testbed.radio.frequency_hz) == ([2, 4, 2], 915e6)


BOMB = "a: &a0 [x, x]\n" + "".join(f"k{n}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
REFUSED = {
    "aps:\n  cuont: 3": ":2: unknown key 'aps.cuont'; did you mean aps.count?",
    "users: 3": ":1: unknown key 'users'; did you mean access.users",
    "radio: {frequency: 1e9}": "did you mean radio.frequency_hz?",
    "aps.count: 3": "indent each part",
    "seed: 1\nname: a\nSeed: 2": ":3: seed is set twice, first at lab.yaml:1",
    "aps: {nodes: {1: {}, 01: {}}}": "aps.nodes.1 is set twice",
    "aps:\n\n  count: many": ":3: aps.count is 'many'; use a whole number from 1 to 1024",
    "aps: {count: true}": "aps.count is 'true'",
    "aps: {count: 2.5}": "aps.count is 2.5; use a whole number",
    "aps: {count: 1e9}": ":1: aps.count is 1e9; use a whole number from 1 to 1024",
    "aps: {count: }": "aps.count is empty",
    "aps: 8": "aps is 8; use a mapping",
    "access: {snr_db: .nan}": "access.snr_db is '.nan'; use a number",
    "access: {snr_db: 1e999}": "access.snr_db is '1e999'; use a number",
    "access:\n  snr_db: 1,5": "decimal point",
    "access: {snr_db: 1,5}": "decimal point",
    "access: {modulation: 8psk}": "use bpsk, qpsk, 16qam or 64qam",
    "radio: {frequency_hz: 2.4 GHz}": "unit is in the key's name",
    "calibration: {reciprocity: 2}": "use true or false",
    "sim: {distance_m: [1, 2, 3]}": "sim.distance_m is a list of 3",
    "sim: {distance_m: [9, 2]}": "[nearest, farthest]",
    "sim: {wifi: {burst_s: [0.002, 0.001]}}": "[shortest, longest]",
    "aps: {nodes: {first: {}}}": "use a whole number as an id",
    "aps:\n  nodes:\n    9: {}": ":3: aps.nodes has AP 9, but ids run from 1",
    "aps: {nodes: {3: {antennas: 1}}}\nota: {streams: 2}": ":2: ota.streams is 2, but AP 3 has 1 ",
    "cpu:\n  radio: {sample_rate_hz: 2e6}": ":2: sample_rate_hz is 2000000 for the CPU",
    "frame: {subcarriers: 64, prefix_samples: 64}": "more than half",
    "control: {min_aps: 9}": "use 8 or fewer",
    "aps: {count: 1024, antennas: 64}\nframe: {data_symbols: 4096}": "GiB",
    "novelty: 1\nversion: 2": ":2: version is 2, but this airsum reads configs up to version 1",
    "- a\n- b": "the config is a list",
    "seed: 1\n---\nseed: 2": ":3: a second YAML document",
    "aps:\n  count: 2\n\tantennas: 1": ":3: not YAML",
    "name: 'open\nseed: 1\n": ":1: not YAML",
    "name: !!python/name:os.getcwd": "no tags",
    "aps: &a {nodes: *a}": "an alias must follow",
    "name: a\0": ":1: '\\x00' is not text",
    "seed: 1\nname: Linköping".encode("latin-1"): ":2: the text is in an unknown encoding",
    BOMB: "counting what aliases repeat",
    "[" * 30: "nested more than",
    "[" * 100_000: "nest",
    " \n": "is empty",
    "```yaml\nseed: 1\n```": ":1: not YAML (a Markdown fence)",
    "#" * 2_000_000: "1 MiB",
}


@pytest.mark.parametrize("content", REFUSED, ids=lambda content: repr(content[:30]))
def test_bad_input_gets_one_line_with_its_place_and_remedy(load, content):
    with pytest.raises(InputError, match=re.escape(REFUSED[content])) as caught:
        load(content)
    assert str(caught.value).startswith("lab.yaml:")
    assert "\n" not in str(caught.value)


def test_values_take_the_type_of_their_key_and_not_of_yaml(load):
    testbed = load("name: no\nnotes: 1:30\nseed: 010\naccess: {code_rate: None, modulation: 4-QAM}")
    assert (testbed.name, testbed.notes, testbed.seed) == ("no", "1:30", 10)
    assert (testbed.access.code_rate, testbed.access.modulation) == ("none", "qpsk")
    assert load(f"seed: {2**63 - 1}").seed == 2**63 - 1


def test_anchors_and_merges(load):
    testbed = load(
        "cpu: {radio: &r {tx_gain_db: 1, rx_gain_db: 2}}\naps: {radio: {<<: *r, tx_gain_db: 3}}"
    )
    radio = testbed.radio_of(Node("ap", 1))
    assert (radio.tx_gain_db, radio.rx_gain_db) == (3, 2)


def test_overrides_reach_into_ids_and_keep_their_siblings(load):
    testbed = load(CLEAN, "aps.nodes.2.name=run #2: a=b", "sim.distance_m=[1, 2e0]", "aps.count=2")
    assert (testbed.aps.nodes[2].name, testbed.ap_antennas) == ("run #2: a=b", [2, 4])
    assert testbed.sim.distance_m == (1, 2)
    assert override(testbed, {"aps.nodes.2.antennas": None}).ap_antennas == [2, 2]


@pytest.mark.parametrize("text", ["aps.count", "=3", "aps.count=x", "seed.x=1", "aps.antennas=1"])
def test_a_bad_override_is_blamed_and_not_the_file(load, text):
    with pytest.raises(InputError, match=r"^--set"):
        load("ota: {streams: 2}", text)


def test_paths_start_from_the_config_or_for_overrides_the_working_folder(tmp_path):
    (tmp_path / "lab.yaml").write_text("control: {keys: k}")
    assert load_config(tmp_path / "lab.yaml").control.keys == tmp_path / "k"
    assert load_config(tmp_path / "lab.yaml", ["control.keys=k"]).control.keys == Path.cwd() / "k"


def test_the_default_is_the_environments_or_else_sim_b210(monkeypatch):
    monkeypatch.delenv("AIRSUM_CONFIG", raising=False)
    assert load_config() == override(Testbed(), ["ota.scheme=capped", "receiver.feedback_passes=0"])
    monkeypatch.setenv("AIRSUM_CONFIG", "paper")
    assert (load_config(seed=5).aps.count, load_config(seed=5).seed) == (16, 5)
    monkeypatch.setenv("AIRSUM_CONFIG", "papre")
    with pytest.raises(InputError, match=r"AIRSUM_CONFIG.*did you mean paper"):
        load_config()


@pytest.mark.parametrize("name", shipped_names())
def test_a_dump_loads_back_with_each_nodes_radio(load, name):
    changes = ["radio.rx_gain_db=11", "aps.radio.tx_gain_db=7", "aps.nodes.1.radio.tx_gain_db=null"]
    testbed = load_config(
        name, [*changes, "notes='null'", "name=\xa0é\x85:\xa0x", "control.keys=k"]
    )
    for again in (load(dump_config(testbed)), load(json.dumps(config_data(testbed)))):
        assert again == testbed
        for node in (CPU, Node("ap", 1), Node("ap", 2)):
            assert again.radio_of(node) == testbed.radio_of(node)
        assert again.radio_of(Node("ap", 1)).tx_gain_db is None


def test_mangled_files_load_or_are_refused_and_nothing_else(load):
    rng = random.Random(1)
    pieces = [
        *":-[]{},&*!|>'\"#?%\t\n \\",
        "<<: ",
        "&a ",
        "*a",
        "1e400",
        "null",
        "\ufffe",
        '"\\ud800"',
    ]
    loaded = 0
    for _ in range(600):
        text = CLEAN
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 0, 1, 8]) :]
        try:
            load(text)
            loaded += 1
        except InputError as error:
            assert str(error).startswith("lab.yaml")
    assert 0 < loaded < 600
