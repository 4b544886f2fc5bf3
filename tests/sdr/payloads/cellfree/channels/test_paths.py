"""Gains and delays of paths, summed at the subcarriers."""

import h5py
import numpy as np
import pytest

from sdr.errors import InputError
from sdr.payloads.cellfree.channels.files import scratch, view
from tests.sdr.array_files.writers import hdf5, labelled, mat7, mat73, structs
from tests.sdr.payloads.cellfree.channels.reading import fading, read

SUBCARRIERS = ["access.subcarriers=8", "access.subcarrier_spacing_hz=1e6"]
SIONNA = ["access.axes=BLNKKPB", *SUBCARRIERS]
# The delays lie on the grid of an 8-point transform, so an FFT gives the right channels.
GAINS = fading(5, 3, 2, 4, 3)
TAPS = np.random.default_rng(1).integers(8, size=(5, 3, 1, 4, 3))
DELAYS_S = TAPS / 8e6
A, TAU = GAINS[:, :, :, :, None, :, None], DELAYS_S[:, :, 0]


def by_fft(gains=GAINS):
    response = np.einsum("...p,...pt->...t", gains, np.eye(8)[TAPS])
    spectrum = np.fft.fftshift(np.fft.fft(response), axes=-1)
    return np.moveaxis(spectrum, -1, 1).reshape(-1, 3, 2, 4)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("held", ["in memory", "in a copy", "nowhere"])
@pytest.mark.parametrize("tau", [TAU, DELAYS_S.repeat(2, 2)[:, :, :, :, None]])
def test_sionnas_paths_are_summed(tmp_path, monkeypatch, tau, held):
    if held != "in memory":
        monkeypatch.setattr(view, "_HELD_BYTES", 0)
        monkeypatch.setattr(view, "_TILE_VALUES", 400)
        monkeypatch.setattr(view, "_MAX_PAGE_VALUES", 24 * 7)
        monkeypatch.setattr(scratch, "_SPARE_BYTES", 2**62 * (held == "nowhere"))
    np.savez(tmp_path / "cir.npz", a=A, tau=tau)
    assert_close(read(tmp_path / "cir.npz", *SIONNA), by_fft())


def test_the_carrier_alone_needs_no_delays(tmp_path):
    np.save(tmp_path / "a.npy", GAINS)
    assert_close(read(tmp_path / "a.npy", "access.axes=BLNKP"), by_fft()[4::8])


def test_delays_belong_to_users_where_antennas_are_as_many(tmp_path):
    np.savez(tmp_path / "cir.npz", a=A[:, :, :, :2], tau=TAU[:, :, :2])
    assert_close(read(tmp_path / "cir.npz", *SIONNA, "access.users=2"), by_fft()[..., :2])


@pytest.mark.parametrize("write", [mat7, mat73])
def test_quadrigas_links_may_have_different_numbers_of_paths(tmp_path, write):
    gains, links = GAINS.copy(), [(user, ap) for user in range(4) for ap in range(3)]
    gains[:, 1, :, :, 2:] = 0
    coeff = [gains[:, ap, None, :, k, : 3 - ap % 2].transpose(1, 2, 3, 0) for k, ap in links]
    delay = [TAU[:, ap, k, : 3 - ap % 2].T for k, ap in links]
    write(tmp_path / "c.mat", {"c": structs((4, 3), coeff=coeff, delay=delay)})
    assert_close(read(tmp_path / "c.mat", "access.axes=KLKNPB", *SUBCARRIERS), by_fft(gains))
    with pytest.raises(InputError, match=r"--set access\.axes=KLKNPB, where P marks paths"):
        read(tmp_path / "c.mat")


@pytest.mark.parametrize("write", [mat7, mat73])
def test_matlab_may_drop_the_axis_of_a_single_path(tmp_path, write):
    write(tmp_path / "c.mat", {"a": GAINS[..., 0], "tau": TAU[..., 0]})
    found = read(tmp_path / "c.mat", "access.axes=BLNKP", *SUBCARRIERS)
    assert_close(found, by_fft(GAINS * [1, 0, 0]))


def test_padding_adds_nothing_and_a_lost_path_loses_its_block(tmp_path):
    a, tau, gains = A.copy(), TAU.copy(), GAINS.copy()
    a[0, ..., 2, :], tau[0, ..., 2] = 0, -1
    a[1, ..., 2, :] = tau[1, ..., 2] = np.nan
    gains[:2, ..., 2] = 0
    tau[3, 0, 0, 0] = a[4, 0, 0, 0, 0, 0] = np.nan
    np.savez(tmp_path / "cir.npz", a=a, tau=tau)
    assert_close(read(tmp_path / "cir.npz", *SIONNA), by_fft(gains)[:24])


@pytest.mark.parametrize(
    ("name", "units"), [("tau", "ns"), ("delay_ns", ""), ("delayNs", ""), ("when", "nanoseconds")]
)
def test_delays_may_state_their_unit(tmp_path, name, units):
    hdf5(path := tmp_path / "cir.h5", {"run/a": A, f"run/{name}": 1e9 * TAU})
    with h5py.File(path, "a") as file:
        file["run"][name].attrs["units"] = units
    assert_close(read(path, *SIONNA, *["access.delays=run/when"] * (name == "when")), by_fft())


@pytest.mark.parametrize(
    ("arrays", "keys", "cause"),
    [
        ({"a": A, "tau": TAU}, ["access.axes=BLNKKBB"], "must be summed.*axes=BLNKKPB$"),
        ({"a": A, "tau": TAU}, [], "axes=BLNKKPB.*must be summed"),
        ({"a": A, "tau_ms": TAU}, [], "use --set access.axes=BLNKKPB.*must be summed"),
        ({"a": GAINS[0], "tau": TAU[0]}, [], "use --set access.axes=LNKP"),
        ({"gains": A, "delays": TAU}, [], "use --set access.axes=BLNKKPB.*must be summed"),
        ({"a": A, "tau": TAU, "delay": TAU}, SIONNA, "several.*choose one with access.delays"),
        ({"a": A, "a_los": A[0], "tau_los": TAU}, SIONNA, "name them with access.delays"),
        ({"a": A, "tau": 1e9 * TAU}, SIONNA, "in seconds"),
        ({"a": A, "tau": TAU[:2]}, SIONNA, "cannot match the delays"),
        ({"a": A[:3], "tau": TAU[:3, 0, 0]}, SIONNA, "cannot match the delays"),
        ({"a": A}, SIONNA, "name them with access.delays"),
        ({"a": A}, [*SIONNA, "access.delays=t"], "no variable 't'; set access.delays"),
        ({"a": GAINS[..., 0]}, SUBCARRIERS, "has no axis P"),
    ],
)
def test_paths_that_are_unclear_are_refused(tmp_path, arrays, keys, cause):
    np.savez(tmp_path / "cir.npz", **arrays)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "cir.npz", *keys)


def test_delays_beside_another_array_draw_a_warning_only_if_they_line_up(tmp_path, caplog):
    np.savez(tmp_path / "cfr.npz", H=A[..., :2, :], tau=TAU)
    read(tmp_path / "cfr.npz", "access.axes=BLNKKBB")
    assert not caplog.text
    np.savez(tmp_path / "cir.npz", H=A, tau=TAU)
    read(tmp_path / "cir.npz", "access.axes=BLNKKBB")
    assert "paths must be summed" in caplog.text


def test_delays_along_the_only_axis_of_blocks_draw_no_more_than_a_warning(tmp_path, caplog):
    np.savez(tmp_path / "h.npz", a=GAINS[..., 0], tau=np.arange(5.0))
    assert_close(read(tmp_path / "h.npz"), GAINS[..., 0])
    assert "if tau [5] holds the delays" in caplog.text


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize("order", ["bklp", "pkbl"])
def test_delays_are_turned_by_the_names_of_their_axes(tmp_path, version, order):
    a, tau = GAINS[:, :, :, :3], np.einsum(f"blkp->{order}", TAU[:, :, :3])
    arrays = {"a_re": ("blnkp", a.real), "a_im": ("blnkp", a.imag), "tau": (order, tau)}
    labelled(tmp_path / "cir.nc", arrays, version=version)
    found = read(tmp_path / "cir.nc", "access.axes=BLNKP", "access.users=3", *SUBCARRIERS)
    assert_close(found, by_fft()[..., :3])


@pytest.mark.parametrize(
    ("gains", "delays", "others"),
    [
        ("a_nlos", "tau_nlos", {"a": A, "tau": TAU[::-1]}),
        ("a", "tau", {"a_nlos": A, "tau_nlos": TAU[::-1]}),
        ("a2", "tau2", {"a1": A, "tau1": TAU[::-1]}),
        ("gains", "delays", {"tau_p": 4, "delay_spread": TAU[::-1]}),
    ],
)
def test_the_delays_are_those_named_like_the_gains(tmp_path, caplog, gains, delays, others):
    caplog.set_level("INFO")
    np.savez(tmp_path / "cir.npz", **others, **{gains: A, delays: TAU})
    assert_close(read(tmp_path / "cir.npz", *SIONNA, f"access.variable={gains}"), by_fft())
    assert f"apart, with the delays {delays}\n" in caplog.text
