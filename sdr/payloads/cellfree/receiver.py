"""From the CPU's samples to the two sums, and from sums to decisions. It keeps no state."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Complex, Integer
from dsp.channel_estimation import gain_and_delay
from dsp.detection import detect, soft_detect
from dsp.modulation import qam
from dsp.precoding import combine
from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.payloads.base import Contents
from sdr.payloads.cellfree.codewords import codeword_layout
from sdr.phy.layout import Layout

TRUSTED_GAINS = (0.7, 1.4)


@dataclass(frozen=True)
class Decisions:
    """`labels` and `symbols` are `[blocks, K, T]`; `information` is None on an uncoded link."""

    labels: Integer
    symbols: Complex
    information: Integer | None
    bounded: int
    """Searches that stopped at `receiver.max_nodes`."""


class Receiver:
    def __init__(self, testbed: Testbed, layout: Layout) -> None:
        self._testbed, self._layout = testbed, layout
        self._constellation = qam(testbed.access.order)
        self._codewords = codeword_layout(testbed.access, layout.blocks)

    def sums(self, samples: Complex, contents: Contents) -> Sums:
        """From `[M, samples]`, starting at the uplink."""
        layout, ofdm = self._layout, self._layout.ofdm
        grid = ofdm.demodulate(combine(contents.combiner, samples[:, : layout.service_start]))

        # The common pilot shows what all APs' errors have in common, and how noisy the sum is.
        estimate = layout.pilots.estimate(grid[:, : layout.pilots.symbols])
        gain, delay = gain_and_delay(ofdm, np.trace(estimate.response) / layout.streams)
        gain /= contents.pilot_amplitude * len(contents.contributors) + 1e-30
        if not TRUSTED_GAINS[0] < abs(gain) < TRUSTED_GAINS[1]:
            gain, delay = 1.0, 0.0  # the APs have little in common
        lanes = layout.collect(grid, ofdm.delay(-delay) / gain)
        # The pilot averages the APs' distortion, where one or two APs rule the statistics.
        noise_variance = max(estimate.noise_variance / abs(gain) ** 2, contents.expected_noise)
        return layout.scheme.decode(
            lanes,
            contents.total,
            contents.scales,
            contents.power_factors,
            noise_variance,
            self._testbed.ota.estimator,
        )

    def decide(self, sums: Sums) -> Decisions:
        config = self._testbed.receiver
        problem = sums, self._testbed.access.snr, self._constellation, config.detector
        noise, nodes = config.fronthaul_noise, config.max_nodes
        passes = config.feedback_passes
        hard = detect(*problem, fronthaul_noise=noise, feedback_passes=passes, max_nodes=nodes)
        if self._codewords is None:
            return Decisions(hard.labels, hard.symbols, None, hard.bounded)
        soft = soft_detect(*problem, fronthaul_noise=noise, max_nodes=nodes)
        information = self._codewords.decode(soft.llrs, config.ldpc_iterations)
        return Decisions(hard.labels, hard.symbols, information, max(hard.bounded, soft.bounded))
