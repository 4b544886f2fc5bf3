"""A detector of your own: LMMSE, and then one round of parallel interference cancellation.

Run this file, or give it to any command:

    airsum run --plugin examples/detector.py --over receiver.detector=lmmse,pic
"""

import numpy as np

import airsum
from dsp.detection import detect, register_detector


@register_detector("pic")
def cancel_interference(sums, snr, constellation):
    """The sums obey `t = sqrt(snr) T s + noise`, with T [blocks, K, K] and t [blocks, K, T]."""
    channel = np.sqrt(snr) * sums.gramian
    decided = constellation.points[detect(sums, snr, constellation, "lmmse").labels]
    residual = sums.matched_filter - channel @ decided
    return decided + residual / np.einsum("bkk->bk", channel)[..., None]


if __name__ == "__main__":
    for name in ("lmmse", "pic"):
        figures = airsum.run("sim-b210", 10, {"receiver.detector": name}).figures()
        print(f"{name:>5}: SER {figures['ser']:.2e} over the air, {figures['ser_wired']:.2e} wired")
