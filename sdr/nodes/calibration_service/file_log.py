"""Which calibration files a run's radios use. Each AP's host reads its own, and says so."""

import contextlib
import itertools
import os
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Any

from calibration.measure.stored import Standing
from sdr.config import Testbed
from sdr.control.base import Peer
from sdr.control.messages import Hello
from sdr.identity import CPU, Node
from sdr.nodes.calibration_service.transceiver import folder_of
from sdr.results import Aligned, Event, Frame

_AGES = ((86400, "days"), (3600, "h"), (60, "min"))


class CalibrationFileLog:
    """Notes what each AP applies as it joins, and reports that among the run's events."""

    def __init__(self, testbed: Testbed, own: tuple[Standing, ...]) -> None:
        self._testbed = testbed
        self._offered: dict[int, tuple[Standing, ...]] = {}
        self._untold = {CPU: own}
        self._expected = testbed.calibration.apply and os.path.isdir(folder_of(testbed).path)  # noqa: PTH112
        self.files: list[dict[str, Any]] = []
        """For the run's record."""

    def on_hello(self, _: Peer, hello: Hello) -> None:
        if hello.ap in self._testbed.aps.ids:
            self._offered[hello.ap] = hello.calibration

    def annotate(
        self, items: Iterator[Frame | Event | Aligned]
    ) -> Iterator[Frame | Event | Aligned]:
        """Add events that say what is applied and stale: at the start, and for each latecomer."""
        assert isinstance(items, Generator)
        started = False
        with contextlib.closing(items):
            for item in items:
                yield item
                if not isinstance(item, Event):
                    continue
                if item.kind == "joined" and item.ap in self._offered:
                    self._untold[Node("ap", item.ap)] = self._offered[item.ap]
                started |= item.kind == "started" or len(self._untold) > self._testbed.aps.count
                if started and self._untold:
                    yield from self._tell(item.time_s)

    def _tell(self, time_s: float) -> Iterator[Event]:
        untold, self._untold = self._untold, {}
        for node, standings in untold.items():
            for s in standings:
                facts = {"file": s.file, "made": s.made, "checksum": s.checksum, "stale": s.stale}
                if (entry := {"node": node.key, "routine": s.routine, **facts}) not in self.files:
                    self.files.append(entry)
        if self.files or self._expected:
            yield from (Event(time_s, "calibration", None, line) for line in describe(untold))


def describe(radios: Mapping[Node, tuple[Standing, ...]]) -> list[str]:
    """A line for each group of radios whose files are in the same state."""
    groups: dict[tuple[str, tuple[str, ...]], list[Node]] = defaultdict(list)
    for node, standings in radios.items():
        for stale in dict.fromkeys(standing.stale for standing in standings) or [""]:
            groups[stale, tuple(s.routine for s in standings if s.stale == stale)].append(node)
    lines = []
    for (stale, routines), nodes in sorted(groups.items()):
        whose, listed = f"calibration of {_names(nodes)}", ", ".join(routines)
        if not routines:
            lines.append(f"{whose}: none is stored")
        elif stale:
            lines.append(
                f"{whose}: {listed} stale and not used ({stale}); run `airsum calibrate CONFIG`"
            )
        else:
            age_s = max(s.age_s for node in nodes for s in radios[node] if not s.stale)
            lines.append(f"{whose}: loaded {listed} ({_age(age_s)} old)")
    return lines


def _names(nodes: Iterable[Node]) -> str:
    ids = sorted(node.id for node in nodes)
    aps = [ap for ap in ids if ap]
    runs = [[ap for _, ap in run] for _, run in itertools.groupby(enumerate(aps), _run_of)]
    listed = ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return " and ".join(
        ["the CPU"] * (0 in ids) + [f"AP{'s' * (len(aps) > 1)} {listed}"] * bool(aps)
    )


def _run_of(place: tuple[int, int]) -> int:
    return place[1] - place[0]


def _age(age_s: float) -> str:
    known = (f"{age_s / unit_s:.0f} {unit}" for unit_s, unit in _AGES if age_s >= 2 * unit_s)
    return next(known, f"{max(age_s, 0):.0f} s")
