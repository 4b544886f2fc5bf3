"""Plain arrays as a payload. The CPU asks for them part by part, in rounds."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from dsp.arrays import Arrays, Complex, Real, power
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.control.messages import NO_OFFER, Offer, Part, RoundResult
from sdr.errors import InputError
from sdr.payloads.base import Contents, Payload, PayloadReceiver, PayloadSource, Scaling
from sdr.payloads.formats import Format
from sdr.payloads.vectors.framing import Framing
from sdr.payloads.vectors.outbox import Outbox
from sdr.payloads.vectors.partition import amplitude
from sdr.phy.layout import Layout
from sdr.radio import Radio

_SIGMAS = 3  # by which chance may raise the power of one stream


class Vectors(Payload):
    """A power report holds the AP's `amplitude` against the loudest AP's, and the `likeness`.

    The CPU makes these reports itself, from the offers and the last sums. There are no scales.
    """

    phases = 1
    resends_poor_sums = True

    def __init__(self, testbed: Testbed) -> None:
        self.layout = Layout(testbed, lanes=1, uses=1)
        self.framing = Framing(self.layout)
        self.report_formats = {"amplitude": Format((1,)), "likeness": Format((1,))}
        self.scale_formats = {}
        self.report_slack = 1 + _SIGMAS * math.sqrt(self.layout.streams / self.framing.cells)
        self.outboxes: dict[int, Outbox] = defaultdict(Outbox)
        """By AP, for those that run in this process."""

    def source(self, ap: int, radio: Radio, link: Link) -> PayloadSource:
        return _Source(self.framing, ap, self.outboxes[ap])

    def scale(self, reports: Arrays, settle: Callable[[Arrays], Arrays]) -> Scaling:
        amplitudes, likeness = reports["amplitude"], float(reports["likeness"].max())
        total, each_stream = amplitudes.sum(axis=0), np.ones(self.layout.streams)
        # Whatever the last sums were like, the CPU's converter must bear equal arrays.
        energies = amplitudes[..., None] ** 2 * each_stream, total[:, None] ** 2 * each_stream
        return Scaling(settle({}), *energies, {"amplitude": total}, total**2, likeness)

    def receiver(self) -> PayloadReceiver:
        return _Receiver()

    def reconfigured(self, testbed: Testbed) -> NoReturn:
        raise InputError("it adds a program's own arrays; start it with `python -m sdr.run_ap`")

    def terms(self) -> dict[str, str]:
        return {"the payload": "a program's own arrays"}


class _Source(PayloadSource):
    def __init__(self, framing: Framing, ap: int, outbox: Outbox) -> None:
        self._framing, self._ap, self._outbox = framing, ap, outbox

    def reports(self) -> dict[int, Arrays]:
        return {}

    def encode(self, batch: int, reported: Arrays, scales: Arrays, power_factors: Real) -> NoReturn:
        raise KeyError(f"it has reported no batch {batch}")

    def hold(self, sequences: range, error_db: float | None) -> None:
        self._outbox.contact_s = time.monotonic()

    def offer(self) -> Offer:
        return parcel.offer if (parcel := self._outbox.parcel) else NO_OFFER

    def take_result(self, result: RoundResult) -> None:
        self._outbox.take(result)

    def encode_part(self, part: Part, power_factors: Real) -> tuple[Complex, Real] | None:
        values, gain = self._framing.filler(self._ap), 1.0
        if part.round is not None:
            parcel = self._outbox.parcel
            if not (parcel and parcel.offer.round == part.round and part.index < len(parcel.parts)):
                return None
            level = parcel.offer.levels[parcel.partition.section_of(part.index)]
            if level is not None and level > part.unit:
                return None
            values, gain = parcel.parts[part.index], amplitude(level, part.unit)
        lanes = self._framing.pack(self._ap, values)
        energy = gain**2 * power(lanes).mean(axis=(0, 1, 3), dtype=float)
        return lanes * (gain * math.sqrt(power_factors[0])), energy[None]


class _Receiver(PayloadReceiver):
    """It scores nothing, since only the APs know what they sent."""

    def decode(self, lanes: Complex, noise_variance: float, contents: Contents) -> Complex:
        return lanes / (math.sqrt(contents.power_factors[0]) or 1)
