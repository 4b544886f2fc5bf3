"""The rate-1/2 code of length 1944 on BPSK in white noise, beside the released commit and Sionna.

Times are processor times on one thread, from floating-point LLRs to bits. Rates count information
bits, unless they say coded bits.

The released decoder has the same schedule and check rule, in floating point. The loss against it
is the further Eb/N0 that ours needs for the same block error rate, on the same noise.

Sionna's decoder floods and cannot stop early. Ours is layered, so it needs about half as many
iterations, and it stops each codeword once the checks hold. There are therefore two comparisons.

- For like results, Sionna runs the check rule that soonest comes within `_LIKE_ERRORS` block errors
  of ours, with just the iterations that this takes on the very codewords that are counted.
- For equal work, ours gets noise that it cannot decode, so that both run every iteration. Sionna
  runs the rule that is fastest, whatever its errors.

Sionna gets its best batch size, and `torch.compile` if that is faster. Its layered schedule is left
out, since an iteration of it takes several times as long.
"""

import json
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.common import ldpc_thresholds
from benchmarks.common.measure import Row, best_time_s
from benchmarks.common.released import COMMIT, beside_released, released_output
from benchmarks.common.sionna import alone, compiled, sionna_name
from dsp.arrays import Integer, Real
from dsp.coding import LdpcCode
from dsp.units import from_db

_CODE = LdpcCode.wifi(1944, "1/2")
_CODEWORDS, _ITERATIONS, _FIXED_ITERATIONS = 2048, 20, 10
_RATIO = 200

_RULES = ("boxplus-phi", "boxplus", "offset-minsum", "minsum")
_PEER_CODEWORDS, _LIKE_ERRORS = 512, 2
_PEER_BATCH, _PEER_STEP, _PEER_MOST_ITERATIONS = 32, 2, 30


def rows() -> Iterator[Row]:
    bits, llrs = _link(1.5, 10_000)
    error_rate = _errors(_CODE.decode(llrs, 50), bits) / len(bits)
    work = "Block error rate, 1.5 dB, 50 iterations, 10,000 codewords"
    yield Row(work, f"{error_rate:.4f}", "0.015 or less", error_rate <= 0.015)
    yield from _loss_rows()

    bits, llrs = _link(2.0, _CODEWORDS)
    yield Row("Encoding", f"{bits.size / best_time_s(lambda: _CODE.encode(bits)) / 1e6:.0f} Mbit/s")
    work = f"Decoding {_CODEWORDS:,} codewords, 2 dB, up to {_ITERATIONS} iterations"
    yield beside_released(work, "ldpc", lambda: _decoding_s(llrs, _ITERATIONS), 2.5)[0]

    noise = _link(-5.0, _CODEWORDS)[1]
    assert not _CODE.decode_checked(noise, _FIXED_ITERATIONS)[1].any()
    fixed_s = min(_decoding_s(noise, _FIXED_ITERATIONS) for _ in range(5)) / _CODEWORDS
    measured = f"{_CODE.length / fixed_s / 1e6:.0f} Mbit/s of coded bits"
    yield Row(f"Decoding with all of {_FIXED_ITERATIONS} iterations", measured)
    yield from _sionna_rows(bits[:_PEER_CODEWORDS], llrs[:_PEER_CODEWORDS], noise)


def _loss_rows() -> Iterator[Row]:
    work = f"Loss against {COMMIT} at a block error rate of {ldpc_thresholds.BLOCK_ERROR_RATE}"
    target = "0.1 dB or less"
    if (output := released_output(ldpc_thresholds.__file__)) is None:
        yield Row(work, f"this clone lacks commit {COMMIT}", target)
        return
    ours_db, theirs_db = ldpc_thresholds.thresholds_db(), json.loads(output)
    worst = max(ours_db, key=lambda case: ours_db[case] - theirs_db[case])
    for label, case in (
        (work, "1944, rate 1/2"),
        ("The worst of all twelve codes, in white noise or fading", worst),
    ):
        loss_db = ours_db[case] - theirs_db[case]
        measured = f"{loss_db:.3f} dB at {ours_db[case]:.2f} dB ({case})"
        yield Row(label, measured, target, loss_db <= 0.1)


def _sionna_rows(bits: Integer, llrs: Real, noise: Real) -> Iterator[Row]:
    own_s = best_time_s(lambda: _CODE.decode(llrs, _ITERATIONS)) / len(llrs)
    work, target = "Decoding at 2 dB, for like results", f"{_RATIO} times Sionna"
    if (peer := sionna_name()) is None:
        yield alone(work, _rate(own_s), target)
        return

    def beside(own_s: float, peer_s: float) -> str:
        return f"{_rate(own_s)}; {peer} {_rate(peer_s)}: {peer_s / own_s:,.0f} times"

    own_errors = _errors(_CODE.decode(llrs, _ITERATIONS), bits)
    decoders = [_Sionna(rule, llrs) for rule in _RULES]
    needs = {decoder: decoder.needs(bits, own_errors + _LIKE_ERRORS) for decoder in decoders}
    alike = [decoder for decoder in decoders if needs[decoder][1] <= own_errors + _LIKE_ERRORS]
    best = min(alike or decoders, key=lambda decoder: needs[decoder][0] * decoder.iteration_s)
    fastest = min(decoders, key=lambda decoder: decoder.iteration_s)
    for decoder in {best, fastest}:
        decoder.try_compiling()

    iterations, errors = needs[best]
    own_s = best_time_s(lambda: _CODE.decode(llrs, _ITERATIONS)) / len(llrs)
    peer_s = iterations * best.iteration_s
    yield Row(work, beside(own_s, peer_s), target, peer_s / own_s >= _RATIO)
    measured = f"{own_errors}; {peer} {errors}, with {iterations} iterations of {best.rule}"
    yield Row(f"Block errors in those {len(bits)} codewords", measured)
    own_s = best_time_s(lambda: _CODE.decode(noise, _ITERATIONS)) / len(noise)
    work = f"Decoding with all of {_ITERATIONS} iterations on both sides"
    yield Row(work, f"{beside(own_s, _ITERATIONS * fastest.iteration_s)}, with {fastest.rule}")


def _rate(codeword_s: float) -> str:
    return f"{_CODE.information_bits / codeword_s / 1e6:.3g} Mbit/s"


def _decoding_s(llrs: Real, iterations: int) -> float:
    start_s = time.process_time()
    _CODE.decode(llrs, iterations)
    return time.process_time() - start_s


def _link(eb_n0_db: float, codewords: int) -> tuple[Integer, Real]:
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(codewords, _CODE.information_bits), dtype=np.uint8)
    mean = np.float32(4 * _CODE.rate * from_db(eb_n0_db))
    noise = rng.standard_normal((codewords, _CODE.length), np.float32)
    return bits, np.where(_CODE.encode(bits), mean, -mean) + np.sqrt(2 * mean) * noise


def _errors(decoded: Integer, bits: Integer) -> int:
    return int((decoded != bits).any(axis=1).sum())


class _Sionna:
    """Its decoder with one check rule. `iteration_s` is its least time for each codeword."""

    def __init__(self, rule: str, llrs: Real) -> None:
        import torch
        from sionna.phy.fec.ldpc import LDPCBPDecoder

        self.rule, self._llrs = rule, torch.from_numpy(llrs)
        options = {"cn_update": rule, "num_iter": _PEER_STEP, "return_state": True, "device": "cpu"}
        self._step = LDPCBPDecoder(_CODE.parity_check_matrix(), **options)
        self.iteration_s = min(map(self._iteration_s, (4, 16, 64)))

    def needs(self, bits: Integer, most_errors: int) -> tuple[int, int]:
        """The fewest iterations that leave at most `most_errors`, and the errors left."""
        batches = self._llrs.split(_PEER_BATCH)
        outputs: list[Any] = [(None, None)] * len(batches)
        for iterations in range(_PEER_STEP, _PEER_MOST_ITERATIONS + 1, _PEER_STEP):
            states = (state for _, state in outputs)
            outputs = [self._step(x, msg_v2c=s) for x, s in zip(batches, states, strict=True)]
            decided = np.concatenate([hard[:, : _CODE.information_bits] for hard, _ in outputs])
            if (errors := _errors(decided, bits)) <= most_errors:
                return iterations, errors
        return _PEER_MOST_ITERATIONS, errors

    def try_compiling(self) -> None:
        """Only one step is compiled, because PyTorch would take minutes to unroll them all."""
        batch = self._llrs[:_PEER_BATCH]
        state = self._step(batch)[1]
        step = compiled(self._step, lambda step: step(batch, msg_v2c=state))
        if step is not None:
            step_s = best_time_s(lambda: step(batch, msg_v2c=state))
            self.iteration_s = min(self.iteration_s, step_s / _PEER_BATCH / _PEER_STEP)

    def _iteration_s(self, batch: int) -> float:
        call_s = best_time_s(lambda: self._step(self._llrs[:batch], num_iter=_ITERATIONS), 2)
        return call_s / batch / _ITERATIONS
