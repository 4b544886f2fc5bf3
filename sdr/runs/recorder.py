"""`--record`: the CPU's samples as SigMF, and beside them what else each frame's receiver needs."""

import json
import zlib
from array import array
from collections.abc import Iterator
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path

import numpy as np

from sdr.config import Testbed
from sdr.config.radio import hardware_of
from sdr.identity import CPU
from sdr.payloads.cellfree.payload import CellFree
from sdr.results import Result
from sdr.runs.files import Log, append_together, replace_file
from sdr.runs.folder import INDEX, SAMPLES, SIGMF
from sdr.runs.records import encode_line
from sdr.runs.waveform import fingerprint

VERSION = 2
DATATYPE = "cf32_le"
SAMPLE = np.dtype("<c8")


def checksum(samples: bytes | memoryview, body: bytes) -> int:
    """Of a frame's samples, and then of its line without the checksum."""
    return zlib.crc32(body, zlib.crc32(samples))


def energies(result: Result) -> list[float]:
    """Of the exact sums. A replay that finds others would be scoring against another truth."""
    score = result.score
    return [score.gramian_energy, score.matched_filter_energy] if score and score.symbols else []


class Recorder:
    """Each frame's uplink is one capture. The metadata lists them all once it is closed."""

    def __init__(self, folder: Path, testbed: Testbed, run_id: str) -> None:
        from sigmf import SigMFFile

        payload, radio = CellFree(testbed), testbed.radio_of(CPU)
        layout = payload.layout
        self._path, self._frequency_hz = folder / SIGMF, radio.frequency_hz
        self._rate_hz, self._length = layout.sample_rate_hz, layout.uplink_samples
        stated = {
            "core:datatype": DATATYPE,
            "core:num_channels": testbed.cpu.antennas,
            "core:sample_rate": layout.sample_rate_hz,
            "core:recorder": f"airsum {version('airsum')}",
            "core:hw": hardware_of(radio),
            "core:description": "The uplink of each frame, as the CPU's antennas received it",
            "core:extensions": [{"name": "airsum", "version": f"{VERSION}.0.0", "optional": True}],
            "airsum:version": VERSION,
            "airsum:run": run_id,
            "airsum:frame_samples": layout.uplink_samples,
            "airsum:waveform": fingerprint(payload),
        }
        metadata = SigMFFile(global_info=stated)
        metadata.validate()
        self._global = metadata.get_global_info()
        self._starts = array("q")
        replace_file(self._path, self._metadata())
        self._samples, self._index = Log(folder / SAMPLES), Log(folder / INDEX)

    def add(self, result: Result, events: int) -> None:
        frame = result.frame
        samples = np.ascontiguousarray(frame.samples.T, SAMPLE).data
        entry = {
            "frame": {f.name: getattr(frame, f.name) for f in fields(frame) if f.name != "samples"},
            "events": events,
            "energies": energies(result),
        }
        body = encode_line(entry)
        line = b'{"crc32":%d,%s' % (checksum(samples, body), body[1:])
        append_together((self._samples, samples), (self._index, line))
        self._starts.append(round(frame.time_s * self._rate_hz) - self._length)

    def close(self) -> None:
        self._samples.close()
        self._index.close()
        replace_file(self._path, self._metadata())

    def _metadata(self) -> Iterator[bytes]:
        head = json.dumps({"global": self._global, "annotations": []}, indent=2)
        yield head.removesuffix("\n}").encode() + b',\n  "captures": ['
        for position, start in enumerate(self._starts or [None]):
            capture = {
                "core:sample_start": position * self._length,
                "core:frequency": self._frequency_hz,
            }
            if start is not None:
                capture["core:global_index"] = start
            yield f"{',' if position else ''}\n    {json.dumps(capture)}".encode()
        yield b"\n  ]\n}\n"
