"""The cell-free statistics as a payload: a phase each for the Gramian and the matched filter."""

import statistics
from collections.abc import Sequence

import numpy as np

from dsp.arrays import Arrays
from dsp.capping import capped_statistics, noise_gain
from dsp.moments import Moments, averages, sum_moments
from dsp.schemes import make_scheme
from dsp.statistics import gramian, matched_filter
from sdr.config import Testbed
from sdr.control.base import Link
from sdr.payloads.base import Format, Payload, PayloadSource, Scaling
from sdr.payloads.cellfree.access_slot import AccessSlot
from sdr.payloads.cellfree.channels.inputs import input_contents
from sdr.payloads.cellfree.codewords import fewest_blocks
from sdr.payloads.cellfree.derived_source import DerivedSource
from sdr.payloads.cellfree.encoding import cap_of, scales_of
from sdr.payloads.cellfree.live_source import LiveSource
from sdr.payloads.cellfree.receiver import Receiver
from sdr.phy.layout import Layout
from sdr.radio import Radio


class CellFree(Payload):
    """A power report holds the fields of `Moments`, and the scales hold those of `Scales`.

    Under a cap, both also hold `snr_cap`, and a report holds the `uncapped_gain` of each user. The
    sum's report has no cap, but the `noise_gain` that the APs' own noise has after it.
    """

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
        self.total_formats = self.report_formats
        if scheme.caps_snr:
            cap, of_users = {"snr_cap": Format((1,))}, Format((users,))
            moments = {**self.report_formats, "uncapped_gain": of_users}
            self.scale_formats = {**self.scale_formats, **cap}
            self.report_formats = moments | cap
            self.total_formats = moments | {"noise_gain": of_users}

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
            np.array(means, complex) if len(means) == len(reports) else None,
        )
        scheme, snr = self.scheme, self._testbed.access.snr
        total = sum_moments(local, snr)
        chosen = scales_of(scales) if scales else scheme.scales(total)
        energies = scheme.stream_energy(local, chosen), scheme.stream_energy(total, chosen)
        if not scheme.caps_snr:
            return Scaling(vars(chosen), *energies, vars(total))
        cap = cap_of(scales or {}) or statistics.median_low(cap_of(r) or 1.0 for r in reports)
        gains = {
            "uncapped_gain": np.abs([report["uncapped_gain"] for report in reports]).sum(axis=0),
            "noise_gain": noise_gain(local, snr, cap).sum(axis=0),
        }
        return Scaling(vars(chosen) | {"snr_cap": np.array([cap])}, *energies, vars(total) | gains)

    def receiver(self) -> Receiver:
        return Receiver(self._testbed, self.scheme, self.layout.blocks)

    def warm_up(self) -> None:
        channels = np.ones((2, 2, 2), np.complex64)
        gramian(channels)
        matched_filter(channels, channels)
        if self.scheme.caps_snr:
            averages(capped_statistics(channels, channels, 1.0, 1.0).gramian)

    def terms(self) -> dict[str, str]:
        return input_contents(self._testbed)  # Hosts may keep one file under different paths.
