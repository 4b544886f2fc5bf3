import numpy as np
import pytest

from dsp.fading import complex_normal
from dsp.layers import plan_layers
from sdr.config import load_config
from sdr.phy.layers import add_layers, remove_layers
from sdr.phy.layout import Layout
from sdr.phy.sum_receiver import ReceivedSum


def layout_of(layers, *shape):
    return Layout(load_config("sim-b210", {"ota.layers": layers}), *shape)


@pytest.mark.parametrize("layers", range(2, 9))
@pytest.mark.parametrize("shape", [(1, 1), (2, 20), (4, 24), (3, 7)])
def test_layers_share_a_frame_and_do_not_lengthen_it(layers, shape):
    plain, layered = layout_of(1, *shape), layout_of(layers, *shape)
    assert layered.data_symbols <= plain.data_symbols
    assert 0.7 * plain.blocks <= layers * layered.blocks <= plain.blocks


def test_a_frame_still_holds_a_whole_codeword():
    assert layout_of(8, 2, 20, 61).blocks >= 61


@pytest.mark.parametrize(("layers", "shape"), [(2, (1, 1)), (3, (2, 20)), (4, (3, 7))])
def test_the_layers_of_some_aps_mend_their_sum_through_the_grid(layers, shape):
    rng, layout, aps = np.random.default_rng(layers), layout_of(layers, *shape), (2, 5, 6)
    payloads = complex_normal(rng, (3, *layout.payload_shape)).astype(np.complex64)
    plan = plan_layers(layers, 1e-3, 1e-3 / 0.5**2)
    grid = np.zeros((3, layout.streams, layout.sum_symbols, layout.ofdm.used), np.complex64)
    for ap, lanes, own in zip(aps, payloads, grid, strict=True):
        layout.place(add_layers(layout, lanes, ap, 0.5, plan.steps), own)
    heard = grid.sum(axis=0) + 1e-3**0.5 * complex_normal(rng, grid.shape[1:])
    lanes = layout.collect(heard.astype(np.complex64), np.ones(layout.ofdm.used, np.complex64))
    received = remove_layers(
        layout, ReceivedSum(lanes, 1e-3), aps, 0.5, plan, only_noise_harms=False
    )
    error = np.mean(abs(received.lanes - payloads.sum(axis=0)) ** 2)
    assert error == pytest.approx(1 / (1e3 + np.sum(plan.steps**2) / plan.noise), rel=0.15)
    assert received.noise_variance == pytest.approx(error, rel=0.2)
