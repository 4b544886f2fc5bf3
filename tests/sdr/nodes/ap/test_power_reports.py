"""An AP and the CPU agree on which report stands for each batch."""

from types import SimpleNamespace

import numpy as np
import pytest

from sdr.nodes.ap.power_reports import PowerReportLog
from sdr.nodes.cpu.power_reports import PowerReportTable
from sdr.payloads.formats import Format

PAYLOAD = SimpleNamespace(
    report_formats={"power": Format((1,))},
    stands_for=lambda made, report: made["power"] == report["power"],
)


@pytest.mark.parametrize("seed", range(20))
def test_whatever_it_misses_drops_or_tells_again(seed):
    rng, log, table = np.random.default_rng(seed), PowerReportLog(PAYLOAD), PowerReportTable()
    held, power, told = {}, 1, 0
    for batch in range(1, 300):
        power += rng.random() < 0.1
        if rng.random() < 0.9:
            held[batch] = {"power": np.array([float(power)])}
        held = {n: report for n, report in held.items() if n > batch - 12}
        known = held if rng.random() < 0.97 else {}
        log.update(known)
        if rng.random() < 0.02:
            log.retell()
        if rng.random() < 0.4:
            if reports := log.tell():
                table.add(reports, reports.rows, batch - 11)
                told += len(reports.batches) - len(reports.gaps)
            table.through = log.through
            for n in range(max(batch - 11, 0), batch + 2):
                row = table.row(n)
                assert (row is None) == (n not in known) == (log.reported(n) is None)
                assert row is None or row == held[n]["power"] == log.reported(n)["power"]
    assert told < 150
