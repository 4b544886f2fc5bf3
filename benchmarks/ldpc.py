"""The rate-1/2 code of length 1944 on BPSK in white noise, beside Sionna's decoder."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common.measure import Row, best_time_s
from benchmarks.common.sionna import alone, sionna_name
from dsp.arrays import Integer, Real
from dsp.coding import LdpcCode
from dsp.units import from_db

_CODE = LdpcCode.wifi(1944, "1/2")
_ITERATIONS = 20
_RATIO = 200


def rows() -> Iterator[Row]:
    bits, llrs = _link(1.5, 10_000)
    error_rate = _errors(_CODE.decode(llrs, 50), bits) / len(bits)
    work = "Block error rate, 1.5 dB, 50 iterations, 10,000 codewords"
    yield Row(work, f"{error_rate:.4f}", "0.015 or less", error_rate <= 0.015)

    bits, llrs = _link(2.0, 2048)
    yield Row("Encoding", f"{bits.size / best_time_s(lambda: _CODE.encode(bits)) / 1e6:.0f} Mbit/s")
    rate = bits.size / best_time_s(lambda: _CODE.decode(llrs, _ITERATIONS))
    work, target = "Decoding, 2 dB, 20 iterations", f"{_RATIO} times Sionna"
    if (peer := sionna_name()) is None:
        yield alone(work, f"{rate / 1e6:.1f} Mbit/s", target)
        return
    peer_rate, peer_bits = _sionna(llrs)
    ratio = rate / peer_rate
    measured = f"{rate / 1e6:.1f} Mbit/s; {peer} {peer_rate / 1e6:.3f}: {ratio:.0f} times"
    yield Row(work, measured, target, ratio >= _RATIO)
    ours, theirs = _errors(_CODE.decode(llrs, _ITERATIONS), bits), _errors(peer_bits, bits)
    work = f"Block errors in those {len(bits):,} codewords"
    yield Row(work, f"{ours}; {peer} {theirs}", "no more than Sionna", ours <= theirs)


def _link(eb_n0_db: float, codewords: int) -> tuple[Integer, Real]:
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(codewords, _CODE.information_bits), dtype=np.uint8)
    mean = np.float32(4 * _CODE.rate * from_db(eb_n0_db))
    noise = rng.standard_normal((codewords, _CODE.length), np.float32)
    return bits, np.where(_CODE.encode(bits), mean, -mean) + np.sqrt(2 * mean) * noise


def _errors(decoded: Integer, bits: Integer) -> int:
    return int((decoded != bits).any(axis=1).sum())


def _sionna(llrs: Real) -> tuple[float, Integer]:
    """Information bits a second at its best batch size, and its decisions."""
    import torch
    from sionna.phy.fec.ldpc import LDPCBPDecoder

    decoder = LDPCBPDecoder(_CODE.parity_check_matrix(), num_iter=_ITERATIONS, device="cpu")
    inputs = torch.from_numpy(llrs)
    speed, batch = max(
        (size / best_time_s(lambda size=size: decoder(inputs[:size]), 2), size)
        for size in (16, 64, 256)
    )
    decided = torch.cat([decoder(part) for part in inputs.split(batch)]).numpy()
    return speed * _CODE.information_bits, decided[:, : _CODE.information_bits]
