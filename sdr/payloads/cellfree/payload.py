"""The cell-free statistics as a payload: a phase each for the Gramian and the matched filter."""

import math
import statistics
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from dsp.arrays import Arrays
from dsp.capping import capped_statistics, noise_gain
from dsp.moments import Moments, gramian_moments, sum_moments, uncorrelated_moments
from dsp.schemes import RobustScheme, Scales, make_scheme
from dsp.statistics import gramian, matched_filter
from sdr.config import Testbed
from sdr.config.algorithms import SCHEME, plugins_of
from sdr.control.base import Link
from sdr.host.plugins import fingerprint_of
from sdr.payloads.base import Payload, PayloadSource, Scaling
from sdr.payloads.cellfree.access_slot import AccessSlot
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.channels.inputs import input_contents
from sdr.payloads.cellfree.channels.shared import SharedSource
from sdr.payloads.cellfree.channels.source import Source
from sdr.payloads.cellfree.codewords import fewest_blocks
from sdr.payloads.cellfree.derived_source import DerivedSource
from sdr.payloads.cellfree.encoding import cap_of, scales_of
from sdr.payloads.cellfree.live_source import LiveSource
from sdr.payloads.cellfree.receiver import Receiver
from sdr.payloads.formats import Format
from sdr.phy.layout import Layout
from sdr.radio import Radio

# A strong user's power over n blocks differs between two frames by about 2.2 / sqrt(n), in nepers.
_SLACK_NEPERS = 2.6 * 2.2
_MOST_SLACK = 2.0
_FAINT = 0.5  # of the mean over the users


class CellFree(Payload):
    """A power report holds the fields of `Moments`, and the scales hold those of `Scales`.

    Under a cap, both also hold `snr_cap`, and a report holds the `uncapped_gain` of each user. The
    sum's report has no cap, but the `noise_gain` that the APs' own noise has after it.
    """

    phases = 2

    def __init__(self, testbed: Testbed, *, shared: bool = False) -> None:
        """If nodes in one process are to use it, a `shared` one derives the users' blocks once."""
        self._testbed, access, users = testbed, testbed.access, testbed.access.users
        self.scheme = scheme = make_scheme(
            testbed.ota.scheme, users, access.symbols_per_block, testbed.streams
        )
        uses = scheme.gramian_uses + scheme.matched_filter_uses
        layout = Layout(testbed, scheme.lanes, uses, fewest_blocks(access))
        self.cancels_linear_errors = scheme.cancels_linear_errors
        self.access = AccessSlot(testbed, layout) if access.source == "live" else None
        self.layout = layout.with_access_slot(self.access.samples) if self.access else layout
        self._open_users: Callable[[], Source] = partial(open_source, testbed, layout.blocks)
        if shared:
            own = self._open_users
            self._open_users = cache(lambda: SharedSource(own(), testbed.aps.ids))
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
            self.report_formats = cap | {"uncapped_gain": of_users} | self.report_formats
            self.total_formats = moments | {"noise_gain": of_users}
        if scheme.caps_snr or self.access:  # Reports are then measured, and never quite repeat.
            self.report_slack = min(math.exp(_SLACK_NEPERS / layout.blocks**0.5), _MOST_SLACK)

    def source(self, ap: int, radio: Radio, link: Link) -> PayloadSource:
        if self.access:
            return LiveSource(self._testbed, self.scheme, self.layout, radio, link)
        return DerivedSource(self._testbed, self.scheme, self._open_users(), ap)

    def scale(self, reports: Arrays, settle: Callable[[Arrays], Arrays]) -> Scaling:
        gain, means = np.abs(reports["gain"]), None
        if np.count_nonzero(stated := reports["coherent"]):
            has_means = stated.any(axis=(1, 2, 3), keepdims=True)
            means = np.where(has_means, stated, gain[:, None, None] * np.eye(gain.shape[1]))
        variances = np.abs(reports["gramian_variance"]), np.abs(reports["matched_filter_power"])
        local, scheme, snr = Moments(gain, *variances, means), self.scheme, self._testbed.access.snr
        total = sum_moments(local, snr)
        best = dict(vars(scheme.scales(total)))
        if scheme.caps_snr:
            caps = reports["snr_cap"][:, 0].tolist()
            best["snr_cap"] = np.array([max(statistics.median_low(caps), 1e-9)])
        scales = settle(best)
        chosen, prior = scales_of(scales), vars(total)
        energies = scheme.stream_energy(local, chosen), scheme.stream_energy(total, chosen)
        if cap := cap_of(scales):
            prior = prior | {
                "uncapped_gain": np.abs(reports["uncapped_gain"]).sum(axis=0),
                "noise_gain": noise_gain(local, snr, cap).sum(axis=0),
            }
        return Scaling(scales, *energies, prior, total.matched_filter_power)

    def stands_for(self, made: Arrays, report: Arrays) -> bool:
        if (slack := self.report_slack) == 1:
            return super().stands_for(made, report)
        for name in ("gain", "matched_filter_power"):
            old, new = made[name].tolist(), report[name].tolist()
            # A faint live user reads noisily, and takes little of this AP's power.
            floor = _FAINT * statistics.fmean(old) if self.access else 0.0
            for before, now in zip(old, new, strict=True):
                before, now = before + floor, now + floor
                if not (now <= slack * before and before <= slack**1.5 * now):
                    return False
        return cap_of(made) == cap_of(report)

    def receiver(self) -> Receiver:
        users = None if self.access else self._open_users()
        return Receiver(self._testbed, self.scheme, self.layout.blocks, users)

    def warm_up(self) -> None:
        channels = np.ones((2, 2, 2), np.complex64)
        gramian(channels)
        matched_filter(channels, channels)
        ones = np.ones(2)
        RobustScheme(2, 1, 1).stream_energy(uncorrelated_moments(ones, 1, 1.0), Scales(ones, ones))
        if self.scheme.caps_snr:
            gramian_moments(capped_statistics(channels, channels, 1.0, 1.0).gramian, 1.0)

    def terms(self) -> dict[str, str]:
        terms = input_contents(self._testbed)  # Hosts may keep one file under different paths.
        terms["the payload"] = "cell-free statistics"
        for plugin in plugins_of(self._testbed, [SCHEME]):
            terms[f"the checksum of the scheme {plugin.name}"] = fingerprint_of(plugin)
        return terms
