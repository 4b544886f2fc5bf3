"""Reading a recording's whole frames back."""

import itertools
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sdr.errors import InputError
from sdr.payloads.cellfree.payload import CellFree
from sdr.payloads.formats import conforms
from sdr.results import Frame
from sdr.runs.folder import CONFIG, INDEX, SAMPLES, SIGMF
from sdr.runs.manifest import check_version
from sdr.runs.reader import Run
from sdr.runs.recorder import DATATYPE, SAMPLE, VERSION, checksum
from sdr.runs.records import compact_line, decode_record
from sdr.runs.text import RESTORE, parse_object, read_json, whole_lines
from sdr.runs.waveform import fingerprint, same_waveform

_TRIAL_FRAMES = 8  # if none of so many is sound, the files do not belong together
_NO_SAMPLES = {"dtype": "complex64", "shape": [0], "real": [], "imag": []}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    frame: Frame
    events: int
    """How many of the run's events came before it."""
    energies: list[float]


class Recording:
    """Refuses one that is not this run's, or that this version would misread."""

    def __init__(self, run: Run, payload: CellFree) -> None:
        self._payload = payload
        self._run, self._samples, self._index = run, run.path / SAMPLES, run.path / INDEX
        if not any((run.path / name).exists() for name in (SIGMF, SAMPLES, INDEX)):
            raise InputError(f"{run.path} holds no recording; run again with --record")
        listed, version = self._check_metadata()
        # Version 1 had no roll call after the sum.
        length = payload.layout.uplink_samples - (version == 1) * payload.layout.roll_call.samples
        self._shape = (length, run.testbed.cpu.antennas)
        self._frame_bytes = self._shape[0] * self._shape[1] * SAMPLE.itemsize
        if not self._samples.is_file():
            raise InputError(f"{self._samples} is missing; copy the run's whole folder")
        stored = self._samples.stat().st_size / self._frame_bytes
        indexed = sum(1 for _ in self._lines())
        self.frames = min(int(stored), indexed)
        short = self._samples if stored <= indexed else self._index
        if not self.frames:
            raise InputError(f"{short} is truncated before the end of its first frame; {RESTORE}")
        if not any(itertools.islice(self._read(), _TRIAL_FRAMES)):
            raise InputError(
                f"{self._samples} does not match the checksums in {INDEX}, so one of them is "
                f"damaged or from another run; {RESTORE}"
            )
        expected = max(listed, indexed, math.ceil(stored), int(run.figures["frames"]))
        if self.frames < expected:
            _log.warning(
                "%s is truncated, so only %d whole frames of %d are replayed; "
                "if this is a copy, copy it again",
                *(short, self.frames, expected),
            )

    def __iter__(self) -> Iterator[Entry]:
        damaged = 0
        for entry in self._read():
            if entry:
                yield entry
            else:
                damaged += 1
        if damaged:
            _log.warning(
                "%s: %d of %d frames are damaged and left out; if this is a copy, copy it again",
                *(self._run.path, damaged, self.frames),
            )

    def _check_metadata(self) -> tuple[int, int]:
        """Returns how many frames it lists, and its version."""
        run, path = self._run, self._run.path / SIGMF
        metadata = read_json(path)
        stated, captures = metadata.get("global"), metadata.get("captures")
        if not isinstance(stated, dict) or "airsum:version" not in stated:
            raise InputError(f"{path} is not from airsum, which replays only what --record wrote")
        check_version(path, stated["airsum:version"], VERSION)
        if stated.get("airsum:run") != run.info.get("id"):
            raise InputError(f"{path} is from another run; put it back in that run's folder")
        needed = {
            "core:datatype": DATATYPE,
            "core:num_channels": run.testbed.cpu.antennas,
            "core:sample_rate": self._payload.layout.sample_rate_hz,
        }
        for key, value in needed.items():
            if stated.get(key) != value:
                raise InputError(
                    f"{path}: {key} is {stated.get(key)!r:.40}, but the run's {CONFIG} needs "
                    f"{value!r}; undo any change to either"
                )
        waveform = decode_record(stated.get("airsum:waveform"), list[float], str(path))
        if not same_waveform(fingerprint(self._payload), waveform):
            raise InputError(
                f"{path} holds another waveform than this airsum makes from {CONFIG}; undo any "
                f"change to that, or replay with {stated.get('core:recorder')!s:.40}, which made it"
            )
        return len(captures) if isinstance(captures, list) else 0, stated["airsum:version"]

    def _lines(self) -> Iterator[str]:
        return filter(str.strip, whole_lines(self._index, warn=False))

    def _read(self) -> Iterator[Entry | None]:
        """None stands for a damaged frame."""
        with self._samples.open("rb") as file:
            for number, line in enumerate(itertools.islice(self._lines(), self.frames), 1):
                yield self._decode(file.read(self._frame_bytes), line, f"{self._index}:{number}")

    def _decode(self, data: bytes, line: str, where: str) -> Entry | None:
        try:
            fields = parse_object(line, where)
        except InputError:
            return None
        if fields.pop("crc32", None) != checksum(data, compact_line(fields)):
            return None
        if isinstance(fields.get("frame"), dict):
            fields["frame"]["samples"] = _NO_SAMPLES
        entry = decode_record(fields, Entry, where)
        if (contents := entry.frame.contents) and not (
            conforms(contents.scales, self._payload.scale_formats)
            and conforms(contents.total, self._payload.total_formats)
        ):
            raise InputError(f"{where}: its scales or moments do not fit {CONFIG}; {RESTORE}")
        samples = np.frombuffer(data, SAMPLE).reshape(self._shape).T.astype(np.complex64, "C")
        return replace(entry, frame=replace(entry.frame, samples=samples))
