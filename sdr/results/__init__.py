"""A run's results, and the interface of whatever stores or shows them."""

import math
from dataclasses import dataclass, field
from typing import Any

from dsp.statistics import Sums
from sdr.payloads.cellfree.detector import Decisions
from sdr.payloads.cellfree.file_transfer.reassembly import ReceivedFile
from sdr.payloads.cellfree.scoring import Score
from sdr.payloads.cellfree.truth import Truth
from sdr.results.records import Aligned, Event, Frame, Verdict

__all__ = [
    "Aligned",
    "Decisions",
    "Event",
    "Frame",
    "Observer",
    "ReceivedFile",
    "Result",
    "Score",
    "Summary",
    "Truth",
]


@dataclass(frozen=True)
class Result:
    """One frame, detected and scored. If it was dropped or skipped, only `frame` is set."""

    frame: Frame
    """The frame as the CPU received it."""
    sums: Sums | None = None
    """The CPU's estimates of the Gramian `[blocks, K, K]` and matched filter `[blocks, K, T]`."""
    decisions: Decisions | None = None
    """What the detector made of those sums."""
    score: Score | None = None
    """The frame's errors, over the air and wired. Its counts are 0 if the frame is not scored."""
    interfered: float = math.nan
    """The share of the sum's symbols that a burst of interference hit."""
    interference: float = math.nan
    """The mean power of interference that is left after rejection, relative to the signal's."""
    truth: Truth | None = None
    """What was sent, for an observer that scores itself. It is None if the frame is not scored."""


@dataclass
class Summary:
    """The totals of a run so far. `figures()` gives its main numbers."""

    simulated: bool
    """Whether the CPU's radio is simulated."""
    frames: int = 0
    """How many frames were to carry statistics."""
    frames_dropped: int = 0
    """How many of those could not be used."""
    frames_skipped: int = 0
    """How many came well but were not detected, as the host could not keep up with its radio."""
    fewest_aps: int = 0
    """The fewest APs in the sum of any scored frame."""
    air_time_s: float = 0.0
    """The time from the first beacon to the end of the latest frame."""
    score: Score = field(default_factory=Score)
    """The frames' scores, added up."""
    radio: dict[str, object] = field(default_factory=dict)
    """The capabilities of the CPU's radio, and the settings that it really took."""
    calibration: list[dict[str, Any]] = field(default_factory=list)
    """Each calibration file that a node has applied, or passed over as stale."""
    files: list[ReceivedFile] = field(default_factory=list)
    """The files that live users have sent."""
    latency_s: float = field(default=math.nan, compare=False)
    """The mean of the frames' `latency_s`."""
    verdict: Verdict | None = field(default=None, compare=False)
    """What limited the run most. It is set as the run ends."""
    control_bps: float = field(default=math.nan, compare=False)
    """The latest frame's `control_bps`."""
    scoring_bps: float = field(default=math.nan, compare=False)
    """The latest frame's `scoring_bps`."""
    summing_s: float = field(default=math.nan, compare=False)
    """The latest frame's `summing_s`."""
    frames_unscored: int = 0
    """How many frames were detected, but not scored: by `access.score_every`, or for time."""

    @property
    def throughput_bps(self) -> float:
        """Correct bits for each second since the sum started. Unscored frames count as the rest."""
        detected = self.frames - self.frames_dropped - self.frames_skipped
        scored = detected - self.frames_unscored
        if not self.summing_s > 0 or (detected and not scored):
            return math.nan
        return self.score.correct_bits * detected / max(scored, 1) / self.summing_s

    def add(self, result: Result) -> None:
        """Count one more frame's `result`. A run calls this itself."""
        frame = result.frame
        self.frames += 1
        self.air_time_s = frame.time_s
        self.control_bps, self.scoring_bps = frame.control_bps, frame.scoring_bps
        self.summing_s = frame.summing_s
        before = frame.latency_s if self.frames == 1 else self.latency_s
        self.latency_s = before + (frame.latency_s - before) / self.frames
        if frame.contents is None:
            self.frames_dropped += 1
        elif result.score is None:
            self.frames_skipped += 1
        else:
            count = len(frame.contents.contributors)
            # The first score replaces the empty one, since each payload has a kind of its own.
            self.score = self.score + result.score if self.fewest_aps else result.score
            self.fewest_aps = min(self.fewest_aps or count, count)
            self.frames_unscored += result.truth is None

    def figures(self) -> dict[str, Any]:
        """What `--json` prints, such as `ser`, `ser_wired` and `nmse_matched_filter_db`."""
        return {
            **self.score.figures(),
            "throughput_bps": self.throughput_bps,
            "frames": self.frames,
            "frames_dropped": self.frames_dropped,
            "frames_skipped": self.frames_skipped,
            "fewest_aps": self.fewest_aps,
            "air_time_s": self.air_time_s,
            "latency_s": round(self.latency_s, 6) if self.latency_s >= 0 else math.nan,
            "control_bps": self.control_bps,
            "scoring_bps": self.scoring_bps,
            "simulated": self.simulated,
            **({"verdict": self.verdict.figures()} if self.verdict else {}),
            **({"files": [file.figures() for file in self.files]} if self.files else {}),
        }


class Observer:
    """Watches a run. Subclass it, override what you need, and give an instance to `airsum.run`.

    Its methods are called in order and from one thread, which is not the radio's.
    """

    def on_start(self, summary: Summary) -> None:
        """Called before the first frame, with a `summary` that is kept current from here on."""

    def on_event(self, event: Event) -> None:
        """Called with each `event`, such as an AP joining."""

    def on_aligned(self, aligned: Aligned) -> None:
        """Called each time that an AP is sounded, with its calibration in `aligned`."""

    def on_result(self, result: Result) -> None:
        """Called with the `result` of each frame."""

    def on_end(self, complete: bool) -> None:
        """Called however the run ends. `complete` says whether it finished."""
