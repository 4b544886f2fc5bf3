"""What the CPU's handling of Wi-Fi bursts gains, with the bursts added to its sum alone."""

from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

import numpy as np

from benchmarks.common.measure import Row
from benchmarks.common.playback import Taped
from dsp.arrays import Complex, power
from dsp.interference import Flags
from dsp.units import from_db
from sdr.config import load_config, override
from sdr.identity import CPU
from sdr.nodes.cpu.processor import Processor
from sdr.payloads.cellfree.scoring import Score
from sdr.results import Frame
from sim_backend.air import Air

_LINK = ["access.snr_db=10", "access.code_rate=1/2", "frame.data_symbols=20"]
_SEEDS, _FRAMES, _PASSES = (1, 2, 3), 40, 5
_LEVELS_DB = -10, 0, 10
_RECEIVER_FLAWS = "noise_figure_db", "dc_offset_dbfs", "converter_bits", "clipping"


def _neighbour(taped: Taped) -> list[Complex]:
    """Each pass over the frames gets its own stretch of the neighbour, at the level of the sum."""
    flawless = [f"sim.impairments.{flaw}=off" for flaw in _RECEIVER_FLAWS]
    duty, count = 0.05, taped.layout.uplink_samples
    radio = Air(override(taped.testbed, [f"sim.wifi.duty={duty}", *flawless])).radio(CPU)
    heard = [radio.receive(radio.now(), count).samples for _ in range(_PASSES * len(taped.frames))]
    burst_power = np.mean([power(each).mean() for each in heard]) / duty
    payload = slice(taped.layout.probe_samples, taped.layout.sum_samples)
    sum_power = np.mean([power(frame.samples[:, payload]).mean() for frame in taped.frames])
    return [each * np.float32(np.sqrt(sum_power / burst_power)) for each in heard]


def _score(taped: Taped, frames: list[Frame]) -> Score:
    processor = Processor(taped.payload)
    return sum(filter(None, (processor.process(frame).score for frame in frames)), Score())


def _no_hits(_ofdm: object, spectra: Complex, *_: object) -> Flags:
    return np.zeros(spectra.shape[1], bool)


def _describe(score: Score) -> str:
    ber = f"{score.bit_errors / score.bits:.1e}" if score.bit_errors else f"0 of {score.bits:,}"
    return f"NMSE {score.nmse_matched_filter_db:.1f} dB, BER {ber}"


def rows() -> Iterator[Row]:
    for antennas in (4, 2):
        settings = [*_LINK, f"cpu.antennas={antennas}"]
        tapes = [Taped(load_config("sim-b210", settings, seed), _FRAMES) for seed in _SEEDS]
        clean = sum((_score(taped, taped.frames) for taped in tapes), Score())
        spared, hit = Score(), []
        for taped in tapes:
            pairs = list(zip(taped.frames * _PASSES, _neighbour(taped), strict=True))
            spared += _score(taped, [frame for frame, heard in pairs if not heard.any()])
            hit.append([(frame, heard) for frame, heard in pairs if heard.any()])
        yield Row(f"{antennas} antennas, no Wi-Fi", _describe(clean))
        for level_db in _LEVELS_DB:
            handled = ignored = spared
            for taped, pairs in zip(tapes, hit, strict=True):
                frames = [
                    replace(frame, samples=frame.samples + from_db(level_db / 2) * heard)
                    for frame, heard in pairs
                ]
                handled += _score(taped, frames)
                with mock.patch("sdr.phy.sum_receiver.find_hits", _no_hits):
                    ignored += _score(taped, frames)
            work = f"{antennas} antennas, Wi-Fi at {level_db:+} dB"
            yield Row(f"{work}, ignored", _describe(ignored))
            yield Row(f"{work}, handled", _describe(handled))
