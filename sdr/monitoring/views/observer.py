"""The observer behind every display."""

import logging
import math
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Real
from dsp.units import to_db
from sdr.config import Testbed
from sdr.monitoring.health.observer import Health
from sdr.monitoring.health.verdict import Evidence
from sdr.monitoring.views.signals import Signals
from sdr.monitoring.views.snapshot import ApRow, Place, Snapshot, write_snapshot
from sdr.monitoring.views.timeline import Timeline
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.channels.site import stated_positions_m
from sdr.payloads.cellfree.channels.source import Source
from sdr.payloads.cellfree.comparison import uses_feedback
from sdr.payloads.cellfree.payload import CellFree
from sdr.results import Event, Observer, Result, Summary
from sdr.results.records import Verdict

_SAVE_EVERY_S = 5.0
_POINT_S = 0.1
_EVENTS = 30
_MEASURED = ("snr_db", "cfo_hz", "phase_error_deg", "power_dbm", "clipped")

_log = logging.getLogger(__name__)


class Views(Observer):
    """Any thread may take a snapshot. With a `folder`, one is kept current there for the report."""

    def __init__(self, testbed: Testbed, frames: int, folder: Path | None = None) -> None:
        self._testbed, self.frames, self._folder = testbed, frames, folder
        self._layout = layout = CellFree(testbed).layout
        self._health, self._signals = Health(testbed), Signals(testbed)
        self._timeline = Timeline(widest=round(_POINT_S / layout.period_s))
        self._events: deque[Event] = deque(maxlen=_EVENTS)
        self._late_bursts = [0] * testbed.aps.count
        self._lock = threading.Lock()
        self._summary: Summary | None = None
        self._source: Source | None = None
        self._stated_m: tuple[Real | None, Real | None] = (None, None)
        self._sequence, self._saved_s = 0, -math.inf
        self._complete: bool | None = None

    @property
    def ended(self) -> bool:
        return self._complete is not None

    def on_start(self, summary: Summary) -> None:
        testbed = self._testbed
        if testbed.access.source == "emulated":
            self._source = open_source(testbed, self._layout.blocks)
        else:
            self._stated_m = stated_positions_m(testbed, "ap"), stated_positions_m(testbed, "user")
        self._summary = summary
        self._health.on_start(summary)

    def on_event(self, event: Event) -> None:
        with self._lock:
            self._health.on_event(event)
            self._events.append(event)

    def on_result(self, result: Result) -> None:
        with self._lock:
            self._health.on_result(result)
            self._timeline.add(result)
            self._signals.add(result)
            self._sequence = result.frame.sequence
            for index, reading in enumerate(result.frame.aps):
                self._late_bursts[index] += reading.late
        if time.monotonic() - self._saved_s > _SAVE_EVERY_S:
            self._save()

    def on_end(self, complete: bool) -> None:
        with self._lock:
            self._health.on_end(complete)
            self._complete = complete
        self._save()

    def snapshot(self, *, plots: bool = True, whole: bool = False) -> Snapshot:
        """Its verdict and APs are of the last second or so, unless `whole` or the run has ended."""
        with self._lock:
            evidence = self._health.evidence(whole)
            snapshot = blank_snapshot(self._testbed, self._health.verdicts(evidence))
            snapshot.frames_wanted, snapshot.events = self.frames, list(self._events)
            if self.ended:
                snapshot.status = "complete" if self._complete else "interrupted"
            if self._summary:
                snapshot.simulated = self._summary.simulated
                snapshot.figures = numbers_of(self._summary.figures())
            if terms := evidence.budget.terms:
                snapshot.error_db = to_db(evidence.budget.total)
                snapshot.budget_db = {k: to_db(v) if v else None for k, v in terms.items()}
            snapshot.aps = self._rows(evidence, keep_absent=whole or self.ended)
            if plots:
                self._add_plots(snapshot)
        return snapshot

    def _rows(self, evidence: Evidence, keep_absent: bool) -> list[ApRow]:
        means, names = evidence.aps, self._testbed.aps.nodes
        heard = np.array([keep_absent or s not in ("absent", "stalled") for s in evidence.states])
        shares = np.nan_to_num(means.limiting) * heard
        limiting = int(shares.argmax()) + 1 if shares.any() else 0
        columns = (
            means.snr_db,
            means.cfo_hz,
            np.degrees(np.sqrt(means.phase_squared)),
            10 * np.log10(means.power_mw + 1e-30),
        )
        values = np.where(heard, [*np.round(columns, 2), means.clipped], np.nan).T.tolist()
        return [
            ApRow(
                ap,
                names[ap].name if ap in names else "",
                state,
                ap == limiting,
                **dict(zip(_MEASURED, values[ap - 1], strict=True)),
                beacon_clips=bool(heard[ap - 1] and means.beacon_clips[ap - 1] > 0.1),
                late_bursts=self._late_bursts[ap - 1],
            )
            for ap, state in enumerate(evidence.states, 1)
        ]

    def _add_plots(self, snapshot: Snapshot) -> None:
        signals, source = self._signals, self._source
        snapshot.timeline = self._timeline.curves()
        snapshot.constellations, snapshot.spectrum = signals.constellations(), signals.spectrum()
        snapshot.ideal, snapshot.reach = list(signals.ideal), signals.reach
        places = (source.aps_m, source.users_m(self._sequence)) if source else self._stated_m
        snapshot.aps_m, snapshot.users_m = map(_places, places)

    def _save(self) -> None:
        self._saved_s = time.monotonic()
        if self._folder is not None:
            try:
                write_snapshot(self._folder, self.snapshot(whole=True))
            except OSError as error:
                _log.warning(
                    "%s: %s, saving the views; the run goes on", self._folder, error.strerror
                )
                self._folder = None


def blank_snapshot(testbed: Testbed, verdicts: list[Verdict]) -> Snapshot:
    """What the config alone tells."""
    access, radio, count = testbed.access, testbed.radio, testbed.aps.count
    code = "" if access.code_rate == "none" else f" at rate {access.code_rate}"
    facts = (
        f"{count} AP{'s' * (count > 1)}",
        f"{access.users} user{'s' * (access.users > 1)}",
        f"{testbed.streams} stream{'s' * (testbed.streams > 1)}",
        f"{access.modulation.upper()}{code}",
        f"{testbed.ota.scheme} scheme",
        *(["feedback over the air, but not wired"] if uses_feedback(testbed) else []),
        f"{radio.frequency_hz / 1e6:g} MHz",
        f"{radio.sample_rate_hz / 1e6:g} MS/s",
    )
    return Snapshot(
        name=testbed.name, notes=testbed.notes, description=" · ".join(facts), verdicts=verdicts
    )


def numbers_of(figures: dict[str, Any]) -> dict[str, float | bool | None]:
    plain = {key: getattr(value, "item", lambda v=value: v)() for key, value in figures.items()}
    return {key: value for key, value in plain.items() if isinstance(value, int | float)}


def _places(positions_m: Real | None) -> list[Place]:
    if positions_m is None:
        return []
    return [(round(x, 2), round(y, 2)) for x, y, *_ in positions_m.tolist()]
