"""The parts of the driver that need no UHD."""

import sys
from importlib.machinery import EXTENSION_SUFFIXES
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdr.config import load_config
from sdr.drivers.nco import Nco
from sdr.drivers.usrp import install, library
from sdr.drivers.usrp.address import device_arguments
from sdr.drivers.usrp.history import History
from sdr.errors import InputError
from sdr.identity import CPU, Node
from sdr.radio import open_radio

NUMPY_1_API = b"numpy.core._multiarray_umath\0_ARRAY_API not found"


@pytest.mark.parametrize(
    ("address", "message"),
    [
        (" ", "has no address"),
        ("type=b200", "could match any USRP"),
        (",", "could match any USRP"),
        ("type=b200,serial=", "'serial=', not KEY=VALUE"),
        ("192.0.2.1", "not KEY=VALUE"),
        ("type=b200 serial=1", "not KEY=VALUE"),
        ("type=x300,serial=31A", "would make UHD search the network"),
        ("mgmt_addr=a", "could match any USRP"),
    ],
)
def test_an_address_must_name_one_device(address, message):
    with pytest.raises(InputError, match=f"{message}; set aps.nodes.3.radio.address to"):
        device_arguments(address, Node("ap", 3))


def test_usb_radios_get_deeper_buffers_unless_the_lab_chose_its_own():
    usb = device_arguments(" Type = b200, serial=31A, num_send_frames=8,", CPU)
    assert usb == {
        "type": "b200",
        "serial": "31A",
        "num_send_frames": "8",
        "num_recv_frames": "256",
    }
    assert device_arguments("addr0=a,addr1=b", CPU) == {"addr0": "a", "addr1": "b"}


def test_a_serial_number_alone_is_looked_for_on_usb_alone():
    assert device_arguments("serial=31A", CPU)["type"] == "b200"
    assert device_arguments("type=n3xx,mgmt_addr=a", CPU) == {"type": "n3xx", "mgmt_addr": "a"}


def test_a_users_radio_is_named_by_its_own_key():
    with pytest.raises(InputError, match=r"set ues\.nodes\.2\.radio\.address"):
        device_arguments("", Node("ue", 2))


@pytest.mark.parametrize("name", ["usrp-b210", "usrp-x310"])
def test_a_template_asks_for_its_address_before_uhd_is_loaded(name, monkeypatch):
    monkeypatch.setattr("sdr.drivers.usrp.load_uhd", pytest.fail)
    testbed = load_config(name)
    for node in (CPU, *(Node("ap", ap) for ap in testbed.aps.ids)):
        with pytest.raises(InputError, match="no address"):
            open_radio(testbed, node)


@pytest.fixture
def package(tmp_path, monkeypatch):
    """An empty `uhd` that hides any real one."""
    folder = tmp_path / "uhd"
    folder.mkdir()
    (folder / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "uhd", None)  # so that it is put back afterwards
    del sys.modules["uhd"]
    return folder


def test_a_missing_uhd_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "uhd", None)
    with pytest.raises(InputError, match=r"apt install python3-uhd .*usrp\.install"):
        library.load_uhd()


def test_a_uhd_for_numpy_1_is_refused_under_numpy_2_without_being_imported(package, monkeypatch):
    (package / "libpyuhd.so").write_bytes(NUMPY_1_API)
    monkeypatch.setattr(np, "__version__", "2.1.0")
    with pytest.raises(InputError, match=r"would crash under NumPy 2\.1\.0; run"):
        library.load_uhd()
    assert "uhd" not in sys.modules


def test_a_uhd_from_before_4_1_is_refused(package):
    (package / "__init__.py").write_text(
        "from types import SimpleNamespace as Names\n"
        "__version__, types, usrp = '3.15', None, Names(StreamArgs=None, MultiUSRP=object)"
    )
    with pytest.raises(InputError, match=r"\(3\.15\) is too old; install 4\.3"):
        library.load_uhd()


def test_a_uhd_without_its_library_is_refused(package):
    with pytest.raises(InputError, match="does not load"):
        library.load_uhd()


@pytest.mark.parametrize(
    ("binding", "old"),
    [
        (NUMPY_1_API, True),
        (NUMPY_1_API + b"\0numpy._core", True),
        (NUMPY_1_API + b"\0numpy._core._multiarray_umath", False),
        (b"numpy.core.multiarray", True),
        (b"numpy.core\0numpy._core", False),
    ],
)
def test_the_numpy_that_a_binding_needs_is_read_from_its_imports(binding, old):
    assert library.needs_numpy_1(binding) is old


def test_install_takes_only_a_binding_for_this_python(package):
    with pytest.raises(InputError, match="not found"):
        install._choose([package])
    (package / "libpyuhd.cpython-27-x86_64-linux-gnu.so").touch()
    with pytest.raises(InputError, match="another Python"):
        install._choose([package])
    (package / f"libpyuhd{EXTENSION_SUFFIXES[0]}").touch()
    assert install._choose([package]) == package


def test_install_replaces_its_own_link_and_nothing_else(package, tmp_path):
    link = tmp_path / "link"
    link.symlink_to(tmp_path / "gone")
    install._link(package, link)
    assert link.resolve() == package
    with pytest.raises(InputError, match="remove it first"):
        install._link(link, package)


def test_install_steps_back_every_package_that_needs_numpy_and_keeps_it_there(
    package, tmp_path, monkeypatch
):
    needs = {
        "pandas": ['numpy>=2; python_version < "3.14"'],
        "old": ["NumPy (>=1.20)"],
        "docs": ["numpydoc", "numpy-financial"],
        "hypothesis": ['numpy; extra == "numpy"'],
        "plain": None,
    }
    installed = [SimpleNamespace(name=name, requires=need) for name, need in needs.items()]
    binding, calls = package / f"libpyuhd{EXTENSION_SUFFIXES[0]}", []
    (venv := tmp_path / "my venv").mkdir()
    monkeypatch.setattr(install, "sys", SimpleNamespace(prefix=str(venv), base_prefix="/usr"))
    monkeypatch.setattr(install, "sysconfig", SimpleNamespace(get_path=lambda _: venv))
    monkeypatch.setattr(install, "distributions", lambda: installed)
    monkeypatch.setattr(install, "_pip", lambda *arguments: calls.append(arguments))
    binding.write_bytes(NUMPY_1_API)
    install._install(package)
    configured, asked = calls
    assert set(asked) & set(needs) == {"pandas", "old"}
    assert configured[-1].endswith("my%20venv/uhd-constraints.txt")  # pip splits at spaces
    assert (venv / "uhd-constraints.txt").read_text() == "numpy<2\n"
    binding.write_bytes(b"a newer UHD")
    install._install(package)
    assert len(calls) == 2 and not (venv / "uhd-constraints.txt").read_text()


def test_install_only_checks_a_conda_environment(package, tmp_path, monkeypatch, capsys):
    (tmp_path / "conda-meta").mkdir()
    places = [tmp_path / "empty"]
    monkeypatch.setattr(install, "sys", SimpleNamespace(prefix=tmp_path, base_prefix=tmp_path))
    monkeypatch.setattr(install, "sysconfig", SimpleNamespace(get_path=lambda _: places[-1]))
    monkeypatch.setattr(install, "version", lambda _: "2.1.0")
    monkeypatch.setattr(install, "load_uhd", lambda: SimpleNamespace(version="4.10"))
    monkeypatch.setattr(install, "_pip", pytest.fail)
    with pytest.raises(InputError, match=r"conda install -c conda-forge uhd$"):
        install._install()
    places.append(tmp_path)
    install._install()
    assert capsys.readouterr().out == "UHD 4.10 is ready, with NumPy 2.1.0\n"
    (package / "libpyuhd.so").write_bytes(NUMPY_1_API)
    with pytest.raises(InputError, match=r"would crash under NumPy 2\.1\.0; run: conda install"):
        install._install()


def test_install_prefers_the_uhd_of_the_python_that_the_environment_came_from(
    tmp_path, monkeypatch
):
    (own := tmp_path / "lib/python3.12/site-packages/uhd").mkdir(parents=True)
    monkeypatch.setattr(install, "sys", SimpleNamespace(base_prefix=tmp_path))
    assert install._system_packages()[0] == own


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 1, 20]), st.integers(1, 16)), min_size=1, max_size=9),
    st.integers(0, 40),
    st.integers(1, 50),
)
def test_the_history_agrees_with_a_dictionary(pieces, back, count):
    history, kept, end = History(1, 16), {}, 2**40
    for gap, length in pieces:
        ticks = range(end + gap, end := end + gap + length)
        kept |= {tick: tick % 1000 + 1 for tick in ticks}
        history.append(np.array([[kept[tick] for tick in ticks]]), ticks[0])
    expected = [kept.get(t, 0) * (t >= end - 16) for t in range(end - back, end - back + count)]
    out = np.zeros((1, count), np.complex64)
    assert history.read_into(out, end - back) == np.count_nonzero(expected)
    assert out[0].tolist() == expected


def test_the_mixer_keeps_its_phase_at_the_end_of_a_day():
    start, samples = 86_399_000_000, np.ones((2, 40_000), np.complex64)
    Nco([2500, -1], 1e6).shift(samples, start)
    turns = np.array([[2500], [-1]]) * (start + np.arange(40_000)) % 10**6 / 1e6
    np.testing.assert_allclose(samples, np.exp(2j * np.pi * turns), atol=1e-5)
