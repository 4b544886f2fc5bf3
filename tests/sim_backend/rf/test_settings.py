"""The `sim` section, as people write it."""

from dataclasses import fields

import pytest

from sdr.config import dump_config, load_config
from sdr.config.sim import Impairments
from sdr.errors import InputError
from sdr.identity import CPU, Node
from sim_backend.rf.profiles import Profile, profile_of

LAB = """\
sim:
  impairments: {lo_leakage_dbc: off, clipping: off, dc_offset_dbfs: -4e1, latency_samples: 60}
  nodes:
    AP3: {profile: Pluto, impairments: {clock_error_ppm: -20}}
  faults:
    - {node: ap2, time_s: 5e-1, kind: phase_jump}
"""


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "lab.yaml").write_text(LAB)
    return str(tmp_path / "lab.yaml")


def test_every_figure_of_a_profile_is_a_key():
    figures = {field.name for field in fields(Profile)} - {"name", "tx_gains", "rx_gains"}
    assert figures == set(Impairments.model_fields)


def test_a_file_reads_as_meant_and_survives_being_written(lab, tmp_path):
    testbed = load_config(lab)
    cpu, ap = profile_of(testbed.sim, CPU), profile_of(testbed.sim, Node("ap", 3))
    assert (cpu.lo_leakage_dbc, cpu.clipping, cpu.dc_offset_dbfs) == (float("-inf"), False, -40)
    assert (ap.name, ap.clock_error_ppm, ap.latency_samples) == ("pluto", -20, (60, 60))
    assert testbed.sim.faults[0].time_s == 0.5
    (tmp_path / "again.yaml").write_text(dump_config(testbed))
    assert load_config(str(tmp_path / "again.yaml")) == testbed


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("sim.impairments.tx_iq_image_dbc=35", "from -200 to -6, or off"),
        ("sim.impairments.phase_noise_deg=nan", "or off"),
        ("sim.impairments.latency_samples=[9, 1]", r"\[least, most\]"),
        ("sim.nodes.3.profile=pluto", "cpu, ap3 or ue1"),
        ("sim.nodes.ap9.profile=pluto", "ap1 to ap8"),
        ("sim.nodes.ap3.distance_m=4", "AP3 and ap3 are one node"),
        ("sim.faults=[{node: ue5, time_s: 1, kind: late}]", "ue1 to ue4"),
        ("sim.distance_m=[1, 1e9]", "100"),
    ],
)
def test_bad_settings_are_refused_with_a_remedy(lab, setting, message):
    with pytest.raises(InputError, match=message):
        load_config(lab, [setting])
