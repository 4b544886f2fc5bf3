"""The trims that an AP has been sent. A new one goes out only when it would make a difference."""

import math

from msgspec.structs import replace

from dsp.arrays import Complex
from dsp.channel_estimation import energy
from dsp.tracking import wrap
from sdr.control.messages import Alignment, ImageTrim, ProbeReport, Trim, next_id
from sdr.control.numbers import coarse, single

# The error that an old trim may add: relative to the signal, and to the AP's other errors.
_MOST_ERROR, _MOST_SHARE = 3e-5, 0.05
_DELAY_RAD = 1.4  # the RMS phase that a sample of delay causes over the band


class SentTrims:
    def __init__(self, alignment: Alignment) -> None:
        self._ids = {"session": alignment.session, "calibration": alignment.calibration}
        self._trims, self._images = {0: Trim()}, {0: ImageTrim()}
        self.trim, self._image = Trim(), ImageTrim()
        """The latest."""

    def applied(self, report: ProbeReport) -> tuple[Trim, ImageTrim] | None:
        """What the AP applied to a probe, with the phase of that frame."""
        trim, image = self._trims.get(report.trim), self._images.get(report.image)
        if trim is None or image is None:
            return None
        return replace(trim, frame=report.frame, phase_rad=trim.phase_at(report.frame)), image

    def news(
        self, trim: Trim, image: ImageTrim, report: ProbeReport, error: float, answer_frames: int
    ) -> list[Trim | ImageTrim]:
        """Of the two that are wanted now. One that `report` shows to be lost is sent again.

        `error` is what the AP's probe held besides.
        """
        allowed = min(_MOST_ERROR, _MOST_SHARE * error)
        news: list[Trim | ImageTrim] = []
        old = self.trim
        lost = report.trim != old.id and report.frame > old.frame + answer_frames
        if lost or trim.backoff_db != old.backoff_db or _error(trim, old) > allowed:
            fields = ("gain", "phase_rad", "step_rad", "delay_samples")
            rounded = {name: single(getattr(trim, name)) for name in fields}
            self.trim = replace(trim, **self._ids, id=next_id(old.id), **rounded)
            self._trims[self.trim.id] = self.trim
            news.append(self.trim)
        last = self._image if self._image.combiner == image.combiner else ImageTrim()
        lost = report.image != last.id and report.frame > last.frame + answer_frames
        change = _distance(image.image, last.image) + _distance(
            image.turning_image, last.turning_image
        )
        if (lost and last.id) or change > allowed:
            still, turning = (
                None if part is None else coarse(part)
                for part in (image.image, image.turning_image)
            )
            id_ = next_id(self._image.id)
            self._image = replace(image, **self._ids, id=id_, image=still, turning_image=turning)
            self._images[id_] = self._image
            news.append(self._image)
        return news


def _error(wanted: Trim, held: Trim) -> float:
    phase_rad = wrap(wanted.phase_rad - held.phase_at(wanted.frame))
    delay_rad = _DELAY_RAD * (wanted.delay_samples - held.delay_samples)
    return math.log(wanted.gain / held.gain) ** 2 + phase_rad**2 + delay_rad**2


def _distance(one: Complex | None, other: Complex | None) -> float:
    """The power of the difference between two images, on one stream."""
    difference = other if one is None else one if other is None else one - other
    return 0.0 if difference is None else energy(difference) / len(difference)
