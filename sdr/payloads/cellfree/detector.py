"""From the two sums to the users' symbols and bits, with the detector that the config names."""

import math
import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Complex, Integer
from dsp.detection import Detection, SoftDetection, detect, soft_detect
from dsp.detection.built_in import BUILT_IN, Problem
from dsp.modulation import qam
from dsp.statistics import Sums
from sdr.config import Testbed
from sdr.config.algorithms import DETECTOR, plugins_of
from sdr.payloads.cellfree.codewords import codeword_layout, fewest_blocks

_TRIAL_BLOCKS = 3


@dataclass(frozen=True)
class Decisions:
    """What the detector and the decoder made of one frame."""

    labels: Integer
    """The decided symbols, `[blocks, K, T]`, as indices into the constellation's `points`."""
    symbols: Complex
    """Unbiased estimates of the symbols, `[blocks, K, T]`."""
    information: Integer | None
    """The decoded bits, `[K, codewords, information_bits]`, or None on an uncoded link."""
    bounded: int
    """The number of searches that stopped at `receiver.max_nodes`."""
    checks_hold: NDArray[np.bool_] | None = None
    """`[K, codewords]` on a coded link: false where the decoder found no codeword."""


def try_detector(testbed: Testbed) -> None:
    """Raise now if a user's own detector fails on sums of this config's shape."""
    if plugins_of(testbed, [DETECTOR]):
        Detector(testbed, max(fewest_blocks(testbed.access), _TRIAL_BLOCKS))


class Detector:
    def __init__(self, testbed: Testbed, blocks: int) -> None:
        self._testbed, access = testbed, testbed.access
        self.constellation = qam(access.order)
        self.codewords = codeword_layout(access, blocks)
        # Detection and scoring may run at once, and a user's own detector need not bear that.
        self._lock, self._is_built_in = threading.Lock(), testbed.receiver.detector in BUILT_IN
        # A trial run loads the kernels, and shows at once if the detector refuses this config.
        rows = np.ones((blocks, access.users), np.float32)
        gramian = np.tile(np.eye(access.users, dtype=np.complex64), (blocks, 1, 1))
        outputs = np.ones((*rows.shape, access.symbols_per_block), np.complex64)
        for noise in (rows, None):  # Sums from the air have noise, and wired ones have none.
            self.decide(Sums(gramian, outputs, matched_filter_noise=noise))

    def decide(self, sums: Sums) -> Decisions:
        hard, soft = self._built_in(sums) if self._is_built_in else self._own(sums)
        if self.codewords is None or soft is None:
            return Decisions(hard.labels, hard.symbols, None, hard.bounded)
        iterations = self._testbed.receiver.ldpc_iterations
        information, held = self.codewords.decode_checked(soft.llrs, iterations)
        bounded = max(hard.bounded, soft.bounded)
        return Decisions(hard.labels, hard.symbols, information, bounded, held)

    def _built_in(self, sums: Sums) -> tuple[Detection, SoftDetection | None]:
        config, link = self._testbed.receiver, (sums, self._testbed.access.snr, self.constellation)
        problem = Problem(*link, config.detector, config.fronthaul_noise, config.max_nodes)
        hard = problem.hard(config.feedback_passes)
        return hard, problem.soft(math.inf) if self.codewords else None

    def _own(self, sums: Sums) -> tuple[Detection, SoftDetection | None]:
        config = self._testbed.receiver
        link = sums, self._testbed.access.snr, self.constellation, config.detector
        noise, nodes, passes = config.fronthaul_noise, config.max_nodes, config.feedback_passes
        with self._lock:
            hard = detect(*link, fronthaul_noise=noise, feedback_passes=passes, max_nodes=nodes)
            if self.codewords is None:
                return hard, None
            return hard, soft_detect(*link, fronthaul_noise=noise, max_nodes=nodes)
