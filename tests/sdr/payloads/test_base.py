"""The nodes carry any payload, and know nothing of the cell-free one."""

import re
from pathlib import Path

import numpy as np
import pytest

import sdr
from dsp.units import to_db
from sdr.config import load_config
from sdr.control import codec
from sdr.control.base import Hub
from sdr.control.messages import UplinkGrant
from sdr.nodes.cpu.pipeline import run_cpu
from sdr.payloads import formats
from sdr.payloads.formats import Format, conforms, from_row, from_rows, padded, to_row
from sim_backend.threads import with_simulated_aps
from tests.nmse import assert_nmse
from tests.sdr.nodes.lab.bench import Log
from tests.sdr.payloads.plain_arrays import PlainArrays

FRAMES = 12


class Wire(Hub):
    """A hub whose messages go through the network's codec. AP `deaf` gets no allocations."""

    def __init__(self, hub, deaf=None):
        super().__init__()
        self._hub, self._deaf = hub, deaf and str(deaf - 1).encode()

    def send(self, peer, message):
        if not (peer == self._deaf and isinstance(message, UplinkGrant) and message.allocation):
            self._hub.send(peer, codec.TO_AP.decode(codec.encode(peer, message))[1])

    def poll(self):
        arrived = self._hub.poll()
        return [(peer, codec.TO_CPU.decode(codec.encode(peer, each))[1]) for peer, each in arrived]


def add_over_the_air(config, powers, *settings, deaf=None):
    """The NMSE in dB against a sum made here, and the APs in each sum."""
    testbed = load_config(config, [f"aps.count={len(powers)}", *settings], seed=1)
    payload, log = PlainArrays(testbed, powers), Log()

    def be_cpu(radio, hub):
        return run_cpu(testbed, payload, radio, Wire(hub, deaf), FRAMES, [log], session=1)

    summary = with_simulated_aps(testbed, payload, be_cpu)
    senders = [ap for ap in testbed.aps.ids if ap != deaf]
    exact = np.array([sum(payload.array(ap, n) for ap in senders) for n in range(FRAMES)])
    error = np.sum(abs([result.sums for result in log.results] - exact) ** 2)
    assert summary.score.error == pytest.approx(error)
    return to_db(error / np.sum(abs(exact) ** 2)), log.story


@pytest.mark.parametrize(
    ("config", "powers", "settings"),
    [
        ("sim-b210", [1, 1, 1, 1], []),
        ("sim-b210", [1e-9, 3e-8], ["ota.streams=1"]),
        ("sim-b210-free", [1e6, 4e6, 2e5], []),
    ],
)
def test_plain_arrays_are_added_over_the_air(config, powers, settings):
    nmse_db, story = add_over_the_air(config, powers, *settings)
    assert story == [tuple(range(1, len(powers) + 1))]
    assert_nmse(nmse_db, -23)


def test_the_sum_is_that_of_the_aps_that_really_sent():
    nmse_db, story = add_over_the_air("sim-b210", [1, 2, 3], deaf=2)
    assert story == [(1, 3)]
    assert_nmse(nmse_db, -23)


@pytest.mark.parametrize("folder", ["phy", "control", "nodes"])
def test_the_nodes_never_name_the_cell_free_statistics(folder):
    paths = list((Path(sdr.__file__).parent / folder).rglob("*.py"))
    naming = [p.name for p in paths if re.search("(?i)gramian|matched.filter", p.read_text())]
    assert paths
    assert naming == []


FORMATS = {"a": Format((2,)), "b": Format((3,), complex=True, optional=True)}


@pytest.mark.parametrize(
    ("arrays", "fits"),
    [
        ({"a": np.ones(2)}, True),
        ({"a": np.ones(2), "b": None}, True),
        ({"a": np.ones(2), "b": np.ones(3) * 1j}, True),
        ({"a": np.ones(3)}, False),
        ({"a": np.ones(2) * 1j}, False),
        ({"a": None}, False),
        ({}, False),
        ({"a": np.ones(2), "c": np.ones(2)}, False),
    ],
)
def test_arrays_conform_only_with_the_right_names_shapes_and_kinds(arrays, fits):
    assert conforms(arrays, FORMATS) is fits


def test_arrays_travel_in_one_row_without_its_trailing_zeros():
    whole, short = {"a": np.array([1.0, 0]), "b": np.array([2j, 3, 0])}, {"a": np.array([0, 5.0])}
    rows = [to_row(arrays, FORMATS) for arrays in (whole, short)]
    assert [row.tolist() for row in rows] == [[1, 0, 0, 2, 3], [0, 5]]
    np.testing.assert_equal(from_row(rows[0], FORMATS), whole)
    both = from_rows(np.array([padded(row, FORMATS) for row in rows]), FORMATS)
    assert both["b"].tolist() == [[2j, 3, 0], [0, 0, 0]]
    assert formats.fits(np.ones((2, 8)), FORMATS, 2)
    assert not any(formats.fits(np.ones(shape), FORMATS) for shape in ((), (9,), (2, 2)))
