import numpy as np
import pytest

from dsp.channel_estimation import delay_basis
from dsp.fading import complex_normal
from dsp.ofdm import Ofdm, Offsets
from sdr.phy.beacon import Beacon


@pytest.fixture(scope="module", params=[Ofdm(64, 16, 46), Ofdm(256, 32, 180)])
def beacon(request):
    return Beacon(request.param, delay_basis(request.param, 0), antennas=3)


@pytest.mark.parametrize(("session", "frame"), [(0, 0), (0xFFFF, 2**32 - 1), (0x8001, 12345)])
def test_it_gives_its_header_its_channel_and_its_carrier_offset(beacon, session, frame):
    channel = complex_normal(np.random.default_rng(0), (2, 3))
    body = channel @ beacon.build(session, frame, power=0.75)[:, beacon.body_start :]
    heard = beacon.read(body, Offsets())
    assert (heard.session, heard.frame) == (session, frame)
    assert abs(heard.downlink.response - 0.5 * channel[..., None]).max() < 1e-3
    turned = beacon.read(body * np.exp(1e-4j * np.arange(body.shape[1])), Offsets())
    assert turned.turn_rad == pytest.approx(1e-4, rel=0.02)


def test_one_that_fades_or_is_noise_is_not_believed(beacon):
    body = beacon.build(1, 2, power=1.0)[:, beacon.body_start :].copy()
    body[:, beacon.pilot_spacing :] *= 0.6
    assert beacon.read(body, Offsets()) is None
    assert beacon.read(complex_normal(np.random.default_rng(0), body.shape), Offsets()) is None
