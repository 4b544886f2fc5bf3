"""The Eb/N0 that each LDPC code needs. As a script it prints them, in any commit's tree.

The link is BPSK, in white noise or with each bit in its own Rayleigh fading. Every point and every
tree meets the same bits, fades and noise, so that small differences between decoders show.
"""

import itertools
import json
import math

import numpy as np

from dsp.coding import LdpcCode

BLOCK_ERROR_RATE, CODEWORDS, ITERATIONS = 0.02, 2000, 20

_STEP_DB = 0.25


def thresholds_db() -> dict[str, float]:
    cases = itertools.product((648, 1296, 1944), ("1/2", "2/3", "3/4", "5/6"), (False, True))
    return {
        f"{length}, rate {rate}{', fading' * fading}": _needed_db(
            LdpcCode.wifi(length, rate), fading
        )
        for length, rate, fading in cases
    }


def _needed_db(code: LdpcCode, fading: bool) -> float:
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(CODEWORDS, code.information_bits), dtype=np.uint8)
    sent = 2 * code.encode(bits).astype(np.float32) - 1
    gains = rng.standard_exponential(sent.shape, np.float32) if fading else np.float32(1)
    signal, noise = gains * sent, np.sqrt(2 * gains) * rng.standard_normal(sent.shape, np.float32)

    def error_rate(eb_n0_db: float, count: int = CODEWORDS) -> float:
        mean = 4 * code.rate * 10 ** (eb_n0_db / 10)
        decoded = code.decode(mean * signal[:count] + mean**0.5 * noise[:count], ITERATIONS)
        return max(int((decoded != bits[:count]).any(axis=1).sum()), 0.5) / count

    # A few codewords find the waterfall, and then all of them bracket the error rate.
    eb_n0_db = 0.0
    while error_rate(eb_n0_db, 20) > 0.2:
        eb_n0_db += _STEP_DB
    while (before := error_rate(eb_n0_db)) <= BLOCK_ERROR_RATE:
        eb_n0_db -= _STEP_DB
    while (after := error_rate(eb_n0_db + _STEP_DB)) > BLOCK_ERROR_RATE:
        eb_n0_db, before = eb_n0_db + _STEP_DB, after
    return eb_n0_db + _STEP_DB * math.log(before / BLOCK_ERROR_RATE) / math.log(before / after)


if __name__ == "__main__":
    print(json.dumps(thresholds_db()))
