"""Beside a real radio, scoring never holds up detection, and neither holds up the frame loop."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest

from sdr.config import load_config
from sdr.nodes.cpu.workers import BACKLOG, Workers
from sdr.results import Frame, Observer, Result, Score, Summary
from sdr.runs import read_run
from sdr.runs.replay import Replay
from sdr.runs.writer import RunWriter
from sim_backend.simulation import simulate

PATIENCE_S = 60


class Stages:
    """A processor whose detection and scoring each wait at a gate."""

    layout = SimpleNamespace(period_s=0.015)
    receiver = SimpleNamespace(scores=lambda sequence, slot: True)

    def __init__(self, closed=None, failing=None):
        self.gates = {name: threading.Event() for name in ("detect", "score")}
        self.done = {name: threading.Semaphore(0) for name in self.gates}
        self.failing = failing
        for name, gate in self.gates.items():
            if name != closed:
                gate.set()

    def work(self, name):
        assert self.gates[name].wait(PATIENCE_S)
        self.done[name].release()
        if name == self.failing:
            raise ArithmeticError(name)

    def detect(self, frame):
        self.work("detect")
        return Result(frame, "sums", "decisions", Score())

    def score(self, result):
        self.work("score")
        return replace(result, score=Score(symbols=1), truth="truth")


class Log(Observer):
    def __init__(self):
        self.results, self.ends = [], []
        self.on_result, self.on_end = self.results.append, self.ends.append


def frame(sequence):
    contents = SimpleNamespace(contributors=(1,))
    return Frame(sequence, sequence, 0.0, "", contents, None, 0, 0.0, ())


def workers_for(stages, real_time=True):
    summary, log = Summary(simulated=False), Log()
    return Workers(stages, summary, [log], lambda _: False, real_time), summary, log


def test_every_frame_is_detected_while_scoring_is_stuck():
    stages = Stages(closed="score")
    workers, summary, log = workers_for(stages)
    with workers:
        for sequence in range(50):
            workers.put(frame(sequence))
            assert stages.done["detect"].acquire(timeout=PATIENCE_S)
        stages.gates["score"].set()
    assert [result.frame.sequence for result in log.results] == list(range(50))
    assert all(result.decisions for result in log.results) and summary.frames_skipped == 0
    assert summary.score.symbols + summary.frames_unscored == 50
    assert 1 <= summary.score.symbols <= BACKLOG + 3


def test_every_frame_is_scored_when_there_is_time():
    stages = Stages()
    workers, summary, log = workers_for(stages)
    with workers:
        for sequence in range(20):
            workers.put(frame(sequence))
            assert stages.done["score"].acquire(timeout=PATIENCE_S)
    assert (summary.score.symbols, summary.frames_unscored, log.ends) == (20, 0, [True])


def test_the_frame_loop_goes_on_while_detection_is_stuck():
    stages = Stages(closed="detect")
    workers, summary, log = workers_for(stages)
    with workers:
        for sequence in range(20):
            workers.put(frame(sequence))
        stages.gates["detect"].set()
    assert [result.frame.sequence for result in log.results] == list(range(20))
    assert summary.frames_skipped == 20 - BACKLOG


@pytest.mark.parametrize("real_time", [False, True])
@pytest.mark.parametrize("stage", ["detect", "score"])
def test_an_error_in_either_stage_ends_the_run(stage, real_time):
    workers, _, log = workers_for(Stages(failing=stage), real_time)
    threads = threading.active_count()
    with pytest.raises(ArithmeticError, match=stage), workers:
        workers.put(frame(0))
    assert log.ends == [False] and threading.active_count() <= threads


def test_score_every_thins_the_scoring_of_emulated_users(tmp_path):
    testbed, log = load_config("sim-b210", ["aps.count=2", "access.score_every=3"]), Log()
    with RunWriter(testbed, 7, tmp_path, record=True) as writer:
        summary = simulate(testbed, 7, [writer, log])
    assert [result.frame.sequence for result in log.results if result.truth] == [0, 3, 6]
    assert all(result.decisions for result in log.results)
    assert (summary.frames_unscored, summary.frames_skipped) == (4, 0)
    assert read_run(tmp_path).summary.frames_unscored == 4
    assert Replay(tmp_path)().score == summary.score

    whole = Replay(tmp_path, ["access.score_every=1"])()
    assert 3 * whole.score.symbols == 7 * summary.score.symbols
    assert summary.throughput_bps == pytest.approx(whole.throughput_bps, rel=0.05)
    assert Replay(tmp_path, ["access.score_every=0"])().frames_unscored == 7
