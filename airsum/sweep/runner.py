"""Run chunks of blocks on workers, and sum them in order so that scheduling changes no result."""

import logging
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

import msgspec

from airsum.sweep.journal import Entry, code_fingerprint, read_journal
from airsum.sweep.results import result_row
from airsum.workers import (
    Workers,
    can_travel,
    check_choice,
    cluster_workers,
    local_workers,
    require_same_code,
    usable_cores,
)
from sdr.config import Testbed
from sdr.errors import InputError
from sdr.grid.journal import VERSION, append_line, with_plugins
from sdr.grid.points import Point
from sdr.grid.rows import Row
from sdr.host.countdown import Countdown, ProgressReport
from sdr.payloads.cellfree.detector import try_detector
from sim_backend.model import Simulation, Tally

_log = logging.getLogger(__name__)


class _Job:
    """The progress of one point."""

    def __init__(self, point: Point, blocks: int, errors: int | None, baselines: bool) -> None:
        simulation = Simulation(point.testbed, baselines=baselines)
        try_detector(point.testbed)
        self.point, self.baselines = point, baselines
        self.code = with_plugins(code_fingerprint(), point.testbed)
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

    def entry(self, chunk: int, tally: Tally) -> Entry:
        return Entry(
            VERSION,
            code=self.code,
            point=self.point._id,
            chunk=chunk,
            tally=tally,
            baselines=self.baselines,
        )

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
    baselines: bool | Collection[Point] = False,
) -> list[Row]:
    """Run the symbol-level model at each point.

    With more than one worker, a script needs the usual `if __name__ == "__main__":` guard.

    Args:
        points: The configs, as from `make_grid`.
        blocks: How many fading blocks to simulate at each point.
        errors: Stop a point sooner, at this many wrong symbols, or wrong bits on a coded link.
        workers: How many local processes to use. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        journal: A file of finished work. What it holds is not run again, and what is run is added.
        baselines: Whether to simulate the rivals too, or the points at which to do so.

    Returns:
        A dict for each point, with the columns of a sweep's `results.csv`, such as `ser`.
    """
    for name, value in (("blocks", blocks), ("errors", errors)):
        if value is not None and value < 1:
            raise InputError(f"--{name} is {value}; use 1 or more")
    check_choice(workers, scheduler)
    chosen = points if baselines is True else baselines or ()
    rivalled = {point._id for point in chosen}
    jobs = {point._id: _Job(point, blocks, errors, point._id in rivalled) for point in points}
    if journal is not None:
        _resume(jobs, journal)
    if chunks := sum(job.chunks_left for job in jobs.values()):
        count = min(workers or usable_cores(), chunks)
        if not can_travel((point.testbed for point in points), scheduler):
            count = 1
        with local_workers(count) if scheduler is None else cluster_workers(scheduler) as pool:
            _run(list(jobs.values()), pool, journal)
    if bounded := sum(job.tally.searches_bounded for job in jobs.values()):
        _log.warning("%d searches stopped at receiver.max_nodes; raise it for exact ones", bounded)
    rows = [
        result_row(point, jobs[point._id].tally, jobs[point._id].channel_uses) for point in points
    ]
    _warn_of_share([row for row in rows if row.get("file_share_used", 1) < 1], errors)
    return rows


def _warn_of_share(short: list[Row], errors: int | None) -> None:
    if not short:
        return
    least = min(short, key=lambda row: row["file_share_used"])
    usable = max(row["file_blocks"] - row["file_blocks_left_out"] for row in short)
    _log.warning(
        "%s %.3g%% of the channel file, from all along it; the intervals are too narrow if "
        "neighbouring blocks are alike, and --blocks %d%s uses every block",
        "the sweep used" if len(short) == 1 else "points used as little as",
        *(100 * least["file_share_used"], usable, "" if errors is None else " without --errors"),
    )


def _resume(jobs: dict[str, _Job], journal: Path) -> None:
    cause = ""
    for entry in read_journal(journal):
        if (job := jobs.get(entry.point)) is None:
            continue
        if entry.code != job.code:
            cause = cause or "the code of the model or of a plug-in has changed"
        elif entry.baselines != job.baselines:
            cause = f"--baselines has been {'added' if job.baselines else 'left out'}"
        else:
            job.add(entry.chunk, entry.tally)
    if blocks := sum(job.tally.blocks for job in jobs.values()):
        _log.info("resuming: %s blocks are in %s already", f"{blocks:,}", journal)
    elif cause:
        _log.info("%s since %s was written; starting afresh", cause, journal)


def _run_chunk(testbed: Testbed, chunk: int, blocks: int, baselines: bool, code: str) -> bytes:
    require_same_code(code_fingerprint(), code)
    return msgspec.json.encode(Simulation(testbed, baselines=baselines).run(chunk, blocks))


def _run(jobs: list[_Job], pool: Workers, journal: Path | None) -> None:
    """Progress is counted in chunks, which take about equally long at all points."""
    todo = ((job, chunk) for job in jobs for chunk in job.missing_chunks())
    running: dict[Future[bytes], tuple[_Job, int]] = {}
    total = left = sum(job.chunks_left for job in jobs)
    if journal is not None:
        journal.parent.mkdir(parents=True, exist_ok=True)
    countdown, done = Countdown(), 0
    with ProgressReport(f"{sum(job.blocks_left for job in jobs):,} blocks") as progress:
        while left:
            while len(running) < 2 * pool.count() and (task := next(todo, None)):
                job, chunk = task
                work = chunk, job.blocks_in(chunk), job.baselines, code_fingerprint()
                running[pool.submit(_run_chunk, job.point.testbed, *work)] = task
            for future in wait(running, 1, FIRST_COMPLETED).done:
                (job, chunk), tally = running.pop(future), pool.result(future, Tally)
                if journal is not None:
                    append_line(journal, job.entry(chunk, tally))
                left -= job.chunks_left
                job.add(chunk, tally)
                left, done = left + job.chunks_left, done + 1
            progress.update(1 - left / total, countdown.words(done, left))
