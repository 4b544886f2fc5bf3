"""Readying the kernels and the heap before the first frame, when a pause costs nothing."""

from functools import cache

import numpy as np

from dsp.carrier import CarrierTracker
from dsp.channel_estimation import correlate, delay_basis
from dsp.lanes import grid_to_lanes, lanes_to_grid
from dsp.ofdm import Ofdm, Offsets
from dsp.prediction import ChannelPredictor
from dsp.sequences import known_phasors
from dsp.shaping import apply_precoders, band_precoder, cancel_mixer_image
from dsp.sync import find_preamble
from sdr.host.heap import keep_freed_memory
from sdr.payloads.base import Payload
from sdr.phy.beacon import Beacon


def warm_up(payload: Payload) -> None:
    keep_freed_memory()
    payload.warm_up()
    _warm_up_waveform()


@cache
def _warm_up_waveform() -> None:
    ofdm = Ofdm(64, 16)
    grid = known_phasors("warm-up", 2, 2, ofdm.used)
    precoder = band_precoder(grid[..., 0], grid[0], grid, grid[1], most=30)[0]
    samples = ofdm.modulate(apply_precoders([precoder], [0], grid))
    cancel_mixer_image(grid[..., 0], precoder[..., 0], samples)
    lanes_to_grid(grid_to_lanes(ofdm.demodulate(samples), grid[0], 0, 1, 2), grid[0], grid, 0)
    beacon = Beacon(ofdm, delay_basis(ofdm, 0), antennas=1)
    beacon.read(beacon.build(0, 0, 1.0)[:, beacon.body_start :], Offsets())
    correlate(grid, grid)
    predictor = ChannelPredictor(0, grid[0, :, :2], 1.0)
    predictor.add(1, predictor.predict(1, (0.0,))[0][0], 1.0)
    carrier = CarrierTracker(0.0, 0.0, 0.0, 1.0, phase_variance=1.0, wander_hz=1.0)
    carrier.update(0.01, 0.0, 1.0, 0.0, predictor.phase_evidence())
    predictor.remove_phases(np.zeros(len(predictor)))
    predictor.learn()
    find_preamble(np.pad(samples, ((0, 0), (99, 99))), samples[0], 1.0, 1e-3)
