"""Beside a real radio, scoring never holds up detection, and neither holds up the frame loop."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest

from sdr.config import load_config
from sdr.host.spare_time import give_way, resting
from sdr.nodes.cpu.workers import BACKLOG, Workers
from sdr.results import Frame, Observer, Result, Score, Summary
from sdr.runs import read_run
from sdr.runs.replay import Replay
from sdr.runs.writer import RunWriter
from sim_backend.simulation import simulate

PATIENCE_S = 60
SHORT, LONG = 10_000, 200_000


class Stages:
    """A processor whose detection and scoring each wait at a gate."""

    receiver = SimpleNamespace(scores=lambda sequence, slot: True)

    def __init__(self, closed=None, failing=None, samples=SHORT):
        self.layout = SimpleNamespace(period_s=0.015, sum_samples=samples)
        self.gates = {name: threading.Event() for name in ("estimate", "detect", "score")}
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

    def await_one(self, name):
        """As the frame loop waits for its radio."""
        with resting():
            assert self.done[name].acquire(timeout=PATIENCE_S)

    def estimate(self, frame):
        self.work("estimate")
        return Result(frame, "sums", None, Score())

    def decide(self, result):
        self.work("detect")
        return replace(result, decisions="decisions")

    def score(self, result):
        self.work("score")
        give_way()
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


@pytest.mark.parametrize("samples", [SHORT, LONG])
def test_every_frame_is_detected_while_scoring_is_stuck(samples):
    stages = Stages(closed="score", samples=samples)
    workers, summary, log = workers_for(stages)
    with workers:
        for sequence in range(50):
            workers.put(frame(sequence))
            stages.await_one("detect")
        stages.gates["score"].set()
    assert [result.frame.sequence for result in log.results] == list(range(50))
    assert all(result.decisions for result in log.results) and summary.frames_skipped == 0
    assert summary.score.symbols + summary.frames_unscored == 50
    assert 1 <= summary.score.symbols <= BACKLOG + 3


def test_every_frame_is_scored_when_there_is_time():
    stages = Stages()
    stages.layout.period_s = PATIENCE_S
    workers, summary, log = workers_for(stages)
    with workers:
        for sequence in range(20):
            workers.put(frame(sequence))
            stages.await_one("score")
    assert (summary.score.symbols, summary.frames_unscored, log.ends) == (20, 0, [True])


def test_scoring_is_given_up_while_the_frame_loop_never_rests():
    workers, summary, log = workers_for(Stages())
    told = threading.Event()
    log.on_result = lambda result: told.set()
    with workers:
        workers.put(frame(0))
        assert told.wait(PATIENCE_S)
    assert (summary.frames_unscored, summary.frames_skipped) == (1, 0)


def test_scoring_stops_between_its_steps_once_the_frame_loop_is_at_work():
    stages = Stages()
    workers, summary, log = workers_for(stages)
    told, begun = threading.Event(), threading.Event()
    log.on_result = lambda result: told.set()
    stages.gates["score"] = SimpleNamespace(wait=lambda _: begun.set() or busy.wait(PATIENCE_S))
    busy = threading.Event()
    with workers:
        with resting():
            workers.put(frame(0))
            assert begun.wait(PATIENCE_S)
        busy.set()
        assert told.wait(PATIENCE_S)
    assert summary.frames_unscored == 1


def test_long_frames_are_demodulated_while_earlier_ones_are_detected():
    stages = Stages(closed="detect", samples=LONG)
    workers, _, log = workers_for(stages)
    with workers:
        for sequence in range(BACKLOG):
            workers.put(frame(sequence))
            stages.await_one("estimate")
        stages.gates["detect"].set()
    assert [result.frame.sequence for result in log.results if result.decisions] == [0, 1, 2, 3]


@pytest.mark.parametrize("samples", [SHORT, LONG])
@pytest.mark.parametrize("stage", ["estimate", "detect"])
def test_the_frame_loop_goes_on_while_detection_is_stuck(stage, samples):
    stages = Stages(closed=stage, samples=samples)
    workers, summary, log = workers_for(stages)
    with workers:
        for sequence in range(20):
            workers.put(frame(sequence))
        stages.gates[stage].set()
    assert [result.frame.sequence for result in log.results] == list(range(20))
    assert summary.frames_skipped == 20 - BACKLOG


@pytest.mark.parametrize("real_time", [False, True])
@pytest.mark.parametrize("samples", [SHORT, LONG])
@pytest.mark.parametrize("stage", ["estimate", "detect", "score"])
def test_an_error_in_any_stage_ends_the_run(stage, samples, real_time):
    stages = Stages(failing=stage, samples=samples)
    workers, _, log = workers_for(stages, real_time)
    threads = threading.active_count()
    with pytest.raises(ArithmeticError, match=stage), workers:
        workers.put(frame(0))
        stages.await_one(stage)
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
