"""The cell-free statistics as a payload: a phase each for the Gramian and the matched filter."""

from collections.abc import Sequence

import numpy as np

from dsp.arrays import Arrays
from dsp.moments import Moments, sum_moments
from dsp.schemes import Scales, make_scheme
from dsp.statistics import gramian, matched_filter
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.payloads.base import Format, Payload, PayloadSource, Scaling
from sdr.payloads.cellfree.access_slot import AccessSlot
from sdr.payloads.cellfree.channels.inputs import input_contents
from sdr.payloads.cellfree.codewords import fewest_blocks
from sdr.payloads.cellfree.derived_source import DerivedSource
from sdr.payloads.cellfree.live_source import LiveSource
from sdr.payloads.cellfree.receiver import Receiver
from sdr.phy.layout import Layout
from sdr.radio import Radio


class CellFree(Payload):
    """A power report holds the fields of `Moments`, and the scales hold those of `Scales`."""

    phases = 2

    def __init__(self, testbed: Testbed) -> None:
        self._testbed, access, users = testbed, testbed.access, testbed.access.users
        self.scheme = scheme = make_scheme(
            testbed.ota.scheme, users, access.symbols_per_block, testbed.streams
        )
        uses = scheme.gramian_uses + scheme.matched_filter_uses
        layout = Layout(testbed, scheme.lanes, uses, fewest_blocks(access))
        self.access = AccessSlot(testbed, layout) if access.source == "live" else None
        self.layout = layout.with_access_slot(self.access.samples) if self.access else layout
        self.scale_formats = {"rows": Format((users,)), "columns": Format((users,))}
        self.report_formats = {
            "gain": Format((users,)),
            "gramian_variance": Format((users, users)),
            "matched_filter_power": Format((users,)),
            "coherent": Format((2, users, users), complex=True, optional=True),
        }

    def source(self, ap: int, radio: Radio, link: Link) -> PayloadSource:
        if self.access:
            return LiveSource(self._testbed, self.scheme, self.layout, radio, link)
        return DerivedSource(self._testbed, self.scheme, self.layout, ap)

    def scale(self, reports: Sequence[Arrays], scales: Arrays | None = None) -> Scaling:
        means = [mean for report in reports if (mean := report.get("coherent")) is not None]
        local = Moments(
            np.abs([report["gain"] for report in reports]),
            np.abs([report["gramian_variance"] for report in reports]),
            np.abs([report["matched_filter_power"] for report in reports]),
            np.array(means) if len(means) == len(reports) else None,
        )
        scheme, total = self.scheme, sum_moments(local, self._testbed.access.snr)
        chosen = Scales(**scales) if scales else scheme.scales(total)
        energies = scheme.stream_energy(local, chosen), scheme.stream_energy(total, chosen)
        return Scaling(vars(chosen), *energies, vars(total))

    def receiver(self) -> Receiver:
        return Receiver(self._testbed, self.scheme, self.layout.blocks)

    def warm_up(self) -> None:
        channels = np.ones((2, 2, 2), np.complex64)
        gramian(channels)
        matched_filter(channels, channels)

    def terms(self) -> dict[str, str]:
        return input_contents(self._testbed)  # Hosts may keep one file under different paths.
