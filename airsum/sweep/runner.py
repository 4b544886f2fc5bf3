"""Run chunks of blocks on workers, and sum them in order so that scheduling changes no result."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from airsum.sweep.grid import Point
from airsum.sweep.journal import append_to_journal, code_fingerprint, read_journal
from airsum.sweep.results import Row, result_row
from airsum.sweep.workers import Workers, cluster_workers, local_workers, usable_cores
from sdr.errors import InputError
from sim_backend.model import Simulation, Tally

_log = logging.getLogger(__name__)


class _Job:
    """The progress of one point."""

    def __init__(self, point: Point, blocks: int, errors: int | None) -> None:
        simulation = Simulation(point.testbed)
        self.point = point
        self.blocks = simulation.whole(blocks)
        self.channel_uses = simulation.channel_uses
        self.tally = Tally()
        self._errors = errors
        self._chunk_blocks = simulation.chunk_blocks
        self._added = 0
        self._out_of_order: dict[int, Tally] = {}

    @property
    def done(self) -> bool:
        counted = self.tally.bits if self.tally.bits.trials else self.tally.symbols
        enough_errors = self._errors is not None and counted.errors >= self._errors
        return enough_errors or self.tally.blocks >= self.blocks

    @property
    def blocks_left(self) -> int:
        return 0 if self.done else self.blocks - self.tally.blocks

    @property
    def chunks_left(self) -> int:
        return -(-self.blocks_left // self._chunk_blocks)

    def blocks_in(self, chunk: int) -> int:
        return min(self._chunk_blocks, self.blocks - chunk * self._chunk_blocks)

    def missing_chunks(self) -> Iterator[int]:
        for chunk in range(self._added, self._added + self.chunks_left):
            if self.done:
                return
            if chunk >= self._added and chunk not in self._out_of_order:
                yield chunk

    def add(self, chunk: int, tally: Tally) -> None:
        if self.done or chunk < self._added or tally.blocks != self.blocks_in(chunk):
            return
        self._out_of_order[chunk] = tally
        while self._added in self._out_of_order and not self.done:
            self.tally += self._out_of_order.pop(self._added)
            self._added += 1


def run_points(
    points: Sequence[Point],
    blocks: int,
    *,
    errors: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: Path | None = None,
) -> list[Row]:
    """Simulate `blocks` blocks a point, and return a row of results for each.

    A point stops sooner once it has `errors` wrong symbols, or wrong bits on a coded link. The
    work goes to `workers` processes (default: one a core) or to the Dask `scheduler`. What the
    file `journal` holds is not run again, and what is run is added to it.
    """
    for name, value in (("blocks", blocks), ("errors", errors), ("workers", workers)):
        if value is not None and value < 1:
            raise InputError(f"--{name} is {value}; use 1 or more")
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, so leave it out with --scheduler")
    jobs = {point._id: _Job(point, blocks, errors) for point in points}
    if journal is not None:
        _resume(jobs, journal)
    if chunks := sum(job.chunks_left for job in jobs.values()):
        count = min(workers or usable_cores(), chunks)
        with local_workers(count) if scheduler is None else cluster_workers(scheduler) as pool:
            _run(list(jobs.values()), pool, journal)
    if bounded := sum(job.tally.searches_bounded for job in jobs.values()):
        _log.warning("%d searches stopped at receiver.max_nodes; raise it for exact ones", bounded)
    return [
        result_row(point, jobs[point._id].tally, jobs[point._id].channel_uses) for point in points
    ]


def _resume(jobs: dict[str, _Job], journal: Path) -> None:
    stale = False
    for entry in read_journal(journal):
        if entry.point in jobs and entry.code == code_fingerprint():
            jobs[entry.point].add(entry.chunk, entry.tally)
        elif entry.point in jobs:
            stale = True
    if blocks := sum(job.tally.blocks for job in jobs.values()):
        _log.info("resuming: %s blocks are in %s already", f"{blocks:,}", journal)
    elif stale:
        _log.info("the model's code has changed since %s was written; starting afresh", journal)


def _run(jobs: list[_Job], pool: Workers, journal: Path | None) -> None:
    todo = ((job, chunk) for job in jobs for chunk in job.missing_chunks())
    running: dict[Future[bytes], tuple[_Job, int]] = {}
    total = left = sum(job.blocks_left for job in jobs)
    if journal is not None:
        journal.parent.mkdir(parents=True, exist_ok=True)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task(f"{total:,} blocks", total=total)
        while left:
            while len(running) < 2 * pool.count() and (task := next(todo, None)):
                job, chunk = task
                running[pool.submit(job.point.testbed, chunk, job.blocks_in(chunk))] = task
            tenths = 10 * (total - left) // total
            for future in wait(running, 1, FIRST_COMPLETED).done:
                (job, chunk), tally = running.pop(future), pool.result(future)
                if journal is not None:
                    append_to_journal(journal, job.point._id, chunk, tally)
                left -= job.blocks_left
                job.add(chunk, tally)
                left += job.blocks_left
            progress.update(bar, completed=total - left)
            if not console.is_terminal and 10 * (total - left) // total > tenths:
                _log.info("%d%% of %s blocks", 100 * (total - left) // total, f"{total:,}")
