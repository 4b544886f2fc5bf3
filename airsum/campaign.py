"""A campaign on simulated radios."""

import logging
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from pathlib import Path

import msgspec

from airsum.processes import open_lab
from airsum.simulated import require_simulated
from airsum.workers import (
    Workers,
    can_travel,
    check_choice,
    cluster_workers,
    local_workers,
    require_same_code,
    usable_cores,
)
from sdr.campaigns.bench import Bench, bench_campaign
from sdr.campaigns.campaign import Campaign, code_fingerprint, plugin_faults_at
from sdr.campaigns.checks import check_points
from sdr.campaigns.point import Plan, measure
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.grid.points import Point
from sdr.grid.rows import Row
from sdr.host.countdown import ProgressReport
from sdr.identity import CPU, Node
from sdr.monitoring.views.snapshot import read_snapshot
from sdr.results import Observer, Summary
from sim_backend.air import Air
from sim_backend.simulation import run_nodes

_log = logging.getLogger(__name__)


def run_campaign(
    points: Sequence[Point],
    plan: Plan,
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    monitor: bool = False,
    monitor_port: int | None = None,
    json: bool = False,
) -> None:
    """Each point is a whole run of its own, so it equals `airsum run` with the same keys."""
    check_choice(workers, scheduler)
    is_watched = monitor or monitor_port is not None
    if is_watched and (scheduler is not None or (workers or 1) > 1):
        raise InputError("--monitor shows one point at a time; leave out --workers and --scheduler")
    if plan.record and scheduler is not None:
        raise InputError("--record needs the points to run on this computer; leave out --scheduler")
    check_points(points, _check_radios)
    for key in points[0].values:
        if key.partition(".")[0] == "model":
            _log.warning("%s has no effect on waveforms, only on `airsum sweep`", key)
    campaign = Campaign(points, plan, out, "campaign")
    count = min(workers or usable_cores(), len(campaign.todo))
    in_turn = is_watched or not can_travel((point.testbed for point in points), scheduler)
    with campaign.reporting(json):
        if not campaign.todo:
            return
        if scheduler is not None:
            with cluster_workers(scheduler) as pool:
                _run_in_parallel(campaign, pool, keep_runs=False)
        elif in_turn or count == 1:
            campaign.run_in_turn(_simulate, monitor, monitor_port)
        else:
            with local_workers(count) as pool:
                _run_in_parallel(campaign, pool, keep_runs=True)


def run_campaign_in_processes(
    own: Testbed,
    points: Sequence[Point],
    plan: Plan,
    out: Path | None,
    plugins: Sequence[str],
    monitor: bool,
    monitor_port: int | None,
    json: bool,
) -> None:
    """As on a bench: the nodes are started once, with the config `own`, and follow the CPU."""
    require_simulated(own)
    campaign = bench_campaign(own, points, plan, out)
    with campaign.reporting(json):
        if campaign.todo:
            with open_lab(own, (), plugins) as lab:
                children = lab.children
                bench = Bench(lab.testbed, points, lab.radio, lab.hub, [children], children.check)
                campaign.run_in_turn(bench.run, monitor, monitor_port)


def _check_radios(testbed: Testbed) -> None:
    """A simulated radio refuses its gains, rate and carrier only as it is opened."""
    require_simulated(testbed)
    air = Air(testbed)
    aps = (Node("ap", ap) for ap in {1, *testbed.aps.nodes})
    for node in (CPU, *aps, *testbed.live_users):
        air.radio(node).close()


def _simulate(testbed: Testbed, plan: Plan, observers: Sequence[Observer]) -> Summary:
    return run_nodes(testbed, plan.frames, observers, errors=plan.errors)


def _measure(testbed: Testbed, plan: Plan, out: Path | None, code: str) -> bytes:
    require_same_code(code_fingerprint(), code)
    return msgspec.json.encode(measure(testbed, plan, _simulate, out))


def _run_in_parallel(campaign: Campaign, pool: Workers, *, keep_runs: bool) -> None:
    todo, count = iter(campaign.todo), len(campaign.todo)
    running: dict[Future[bytes], tuple[Point, Path | None]] = {}
    with ProgressReport(f"{count} point{'s' * (count > 1)}", tenths=False) as progress:
        while True:
            while len(running) <= pool.count() and (point := next(todo, None)):
                out = campaign.run_folder(point).absolute() if keep_runs else None
                work = point.testbed, campaign.plan, out, code_fingerprint()
                running[pool.submit(_measure, *work)] = point, out
            if not running:
                return
            finished = wait(running, 1, FIRST_COMPLETED).done
            frames = sum(
                _frames_in(out) for job, (_, out) in running.items() if job not in finished
            )
            # A worker's failure comes last, so that the points that ended with it are kept.
            for future in sorted(
                finished, key=lambda job: job.cancelled() or bool(job.exception())
            ):
                point, _ = running.pop(future)
                with plugin_faults_at(point):
                    campaign.add(point, pool.result(future, Row), frames)
            progress.update(*campaign.progress(frames))


def _frames_in(folder: Path | None) -> int:
    """How far a worker has come, by the views that its run saves every few seconds."""
    with suppress(InputError, OSError):
        if snapshot := folder and read_snapshot(folder):
            return int(snapshot.figures.get("frames") or 0)
    return 0
