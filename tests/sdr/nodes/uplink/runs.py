"""Whole simulated runs, and what the tests read from them."""

import numpy as np

from sdr.config import load_config
from sdr.monitoring.health.observer import Health
from sdr.payloads.cellfree.scoring import Score
from sdr.results import Event, Observer
from sim_backend.air import Air
from sim_backend.simulation import run_nodes
from tests.nmse import both

NOISELESS = ("sim.profile=ideal", "sim.impairments.noise_figure_db=off")


class Run(Observer):
    def __init__(self, config, *settings, frames=20, seed=None, tap=None):
        self.testbed = load_config(config, settings, seed)
        self.scores: list[Score | None] = []
        self.frames, self.events = [], []
        air = Air(self.testbed)
        if tap:
            air.tap(tap)
        self.health = Health(self.testbed)
        self.summary = run_nodes(self.testbed, frames, [self, self.health], air=air)
        self.score = self.summary.score

    def on_event(self, event: Event):
        self.events.append(event)

    def on_result(self, result):
        frame = result.frame
        self.scores.append(result.score)
        self.frames.append((frame.time_s, frame.aps))

    @property
    def nmse_db(self):
        return self.score.nmse_matched_filter_db

    @property
    def nmses_db(self):
        return both(self.score.figures())

    @property
    def ser_ratio(self):
        return self.score.symbol_errors / self.score.symbol_errors_wired

    def over(self, first, last=None):
        return sum(filter(None, self.scores[first:last]), Score())

    def frame_at(self, time_s):
        return next(n for n, (end_s, _) in enumerate(self.frames) if end_s > time_s)

    def phase_errors_rad(self):
        return np.abs([ap.phase_error_rad for _, aps in self.frames for ap in aps if ap.probed])

    def named(self, kind):
        return {event.ap for event in self.events if event.kind == kind}
