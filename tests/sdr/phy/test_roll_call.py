import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.interference import guard_powers
from dsp.ofdm import Ofdm
from dsp.units import from_db
from sdr.phy.roll_call import RollCall

OFDM = Ofdm(256, 32)


def called(aps, snr_db, rng, end=0, *, told_noise=True, channel=lambda: 1):
    """Who sent, and who the roll call says did. Each AP arrives with a phase of its own."""
    roll_call, sent, noise = RollCall(OFDM, 2, aps), rng.random(aps) < 0.5, from_db(-snr_db)
    grid = np.zeros_like(roll_call.marks(1)[0])
    for ap in np.flatnonzero(sent) + 1:
        grid += roll_call.marks(ap)[end] * np.exp(2j * np.pi * rng.random()) * channel()
    samples = OFDM.modulate(grid)
    samples += complex_normal(rng, samples.shape) * (noise * OFDM.size / OFDM.used) ** 0.5
    guard = guard_powers(OFDM, OFDM.spectra(samples)).mean()
    return sent, roll_call.read(end, OFDM.demodulate(samples), guard, 1.0, noise * told_noise)


@pytest.mark.parametrize(("aps", "snr_db"), [(1, -9), (8, 0), (64, 9), (256, 18), (1024, 18)])
@pytest.mark.parametrize("end", [0, 1])
def test_it_names_exactly_those_that_sent(aps, snr_db, end):
    rng = np.random.default_rng(aps)
    for _ in range(max(1, 200 // aps)):
        np.testing.assert_array_equal(*called(aps, snr_db, rng, end))


@pytest.mark.parametrize("told_noise", [True, False], ids=["noise", "interference"])
def test_it_gives_no_answer_that_noise_could_have_made(told_noise):
    assert called(8, -6, np.random.default_rng(1), told_noise=told_noise)[1] is None


def test_an_ap_whose_timing_has_slipped_is_still_seen():
    rng = np.random.default_rng(2)
    np.testing.assert_array_equal(
        *called(8, 25, rng, channel=lambda: OFDM.delay(rng.uniform(2, 9)))
    )


@pytest.mark.parametrize(("aps", "symbols"), [(1, 1), (192, 1), (384, 1), (385, 2), (1024, 3)])
def test_every_cell_has_one_owner_and_the_two_ends_lie_apart(aps, symbols):
    roll_call = RollCall(OFDM, 2, aps)
    marked = np.array([roll_call.marks(ap) != 0 for ap in range(1, aps + 1)])
    assert roll_call.symbols == symbols
    assert (marked.sum(axis=0) == 1).all() and marked.any(axis=(2, 3, 4)).all()
    assert aps < 192 or not (marked[:, 0] & marked[:, 1]).any()
