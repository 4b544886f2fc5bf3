"""A user's programs on a bench: over loopback, with the simulated air in a process of its own."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

import airsum
from sdr.errors import InputError, RunError
from tests.sdr.nodes.lab.programs import Lab, eventually
from tests.sdr.sums.small import arrays, nmse_db, worst_part_db

slow = pytest.mark.slow
GOOD_DB, PATIENCE_S = -20, 120


class Bench(ExitStack):
    def __init__(self, folder, *settings):
        super().__init__()
        self.lab = self.enter_context(closing(Lab(folder)))
        self.lab.settings += ["aps.count=2", *settings]
        self.pool = self.enter_context(ThreadPoolExecutor(4))
        self.lab.air().hear("is at")

    def ap(self, ap):
        return self.enter_context(airsum.open_ap(ap, "sim-b210", self.lab.settings))

    def cpu(self, **options):
        return self.enter_context(airsum.open_cpu("sim-b210", self.lab.settings, **options))

    def send(self, ap, values, **options):
        return self.pool.submit(ap.send, values, timeout_s=PATIENCE_S, **options)

    def round(self, cpu, aps, given, **options):
        sent = [self.send(ap, values, **options) for ap, values in zip(aps, given, strict=False)]
        return cpu.receive(timeout_s=PATIENCE_S), [each.result() for each in sent]


@pytest.mark.parametrize("link", ["network", pytest.param("air", marks=slow)])
def test_each_round_reaches_the_cpu_and_every_ap_learns_of_the_last(tmp_path, link):
    with Bench(tmp_path, f"control.link={link}") as bench:
        aps, cpu = [bench.ap(1), bench.ap(2)], bench.cpu()
        for number, frames in enumerate([3, 0.01]):
            result, included = bench.round(cpu, aps, given := arrays(number, frames))
            assert (result.round, result.contributors, included) == (number, (1, 2), [True] * 2)
            assert worst_part_db(result, given) < GOOD_DB
        sent = [bench.send(ap, np.full((2, 3), 1j)) for ap in aps]
        assert cpu.receive().sum == pytest.approx(np.full((2, 3), 2j), abs=0.2)
        cpu.close()
        assert all(each.result() for each in sent)
    assert not [each for each in threading.enumerate() if each.name in ("AP 1", "the CPU")]
    for call in (cpu.receive, lambda: aps[0].send([1])):
        with pytest.raises(InputError, match="is closed"):
            call()


@slow
def test_a_late_array_is_in_no_sum_and_both_ends_say_so(tmp_path, caplog):
    with Bench(tmp_path) as bench:
        aps, cpu, given = [bench.ap(1), bench.ap(2)], bench.cpu(wait_s=0.2), arrays(1)
        for _ in range(2):
            result, _ = bench.round(cpu, aps[:1], given)
            assert (result.contributors, result.missing) == ((1,), (2,))
            assert nmse_db(result, given) < GOOD_DB
        assert "the sum of round 1 lacks AP 2" in caplog.text
        assert bench.send(aps[1], 1e6 * given[1]).result() is False
        assert "AP 2 missed round 0" in caplog.text
        assert (aps[1].round, aps[1].cpu_round) == (1, 2)
        sent = [bench.send(aps[1], given[1], round=2), bench.send(aps[0], given[0])]
        result = cpu.receive(timeout_s=PATIENCE_S)
        assert result.round == 2 and nmse_db(result, given) < GOOD_DB
        assert [each.result() for each in sent] == [ap in result.contributors for ap in (2, 1)]
        with pytest.raises(InputError, match="AP 2: round is 1; rounds only rise"):
            aps[1].send(given[1], round=1)


@slow
def test_an_odd_array_is_refused_by_name_and_the_bench_goes_on(tmp_path, caplog):
    with Bench(tmp_path, "aps.count=3") as bench:
        aps, cpu, given = [bench.ap(ap) for ap in (1, 2, 3)], bench.cpu(), arrays(2)
        with pytest.raises(InputError, match=r"AP 1: holds NaN at \[1\]"):
            aps[0].send([0, np.nan])
        with pytest.raises(InputError, match="round=0 to try that one again, or round=1"):
            aps[0].send(given[0])
        sent = [bench.send(aps[0], given[0, :5], round=0), *map(bench.send, aps[1:], given[1:])]
        result = cpu.receive(timeout_s=PATIENCE_S)
        assert result.contributors == (2, 3) and nmse_db(result, given) < GOOD_DB
        with pytest.raises(InputError, match=r"AP 1, in round 0: has real .* \(5,\), but AP 2"):
            sent[0].result()
        assert "AP 1, in round 0" in caplog.text
        assert sent[1].result() and sent[2].result()
        assert bench.round(cpu, aps, given, round=1)[0].contributors == (1, 2, 3)


@slow
def test_the_rounds_outlast_time_outs_and_a_new_cpu(tmp_path):
    with Bench(tmp_path) as bench:
        aps, cpu, given = [bench.ap(1), bench.ap(2)], bench.cpu(), arrays(3)
        with pytest.raises(RunError, match="has had no sum in"):
            cpu.receive(timeout_s=0.1)
        assert bench.round(cpu, aps, given)[0].round == 0
        cpu.close()
        for ap in aps:
            with pytest.raises(RunError, match="no word of round 1"):
                ap.send(1e6 * given[0], timeout_s=0.1)
        with pytest.raises(InputError, match="round 1 has had another array already"):
            aps[0].send(given[0], round=1)
        result, included = bench.round(bench.cpu(), aps, given, round=2)
        assert (result.round, included) == (2, [True, True])
        assert nmse_db(result, given) < GOOD_DB


@slow
def test_an_array_that_is_sent_again_after_time_outs_counts_once(tmp_path):
    def insist(ap, values, number):
        while True:
            with suppress(RunError):
                return ap.send(values, round=number, timeout_s=0.05)

    with Bench(tmp_path) as bench:
        aps, cpu = [bench.ap(1), bench.ap(2)], bench.cpu()
        for number in range(4):
            given = arrays(number, frames=2)
            sent = [
                bench.pool.submit(insist, aps[0], given[0], number),
                bench.send(aps[1], given[1]),
            ]
            result = cpu.receive(timeout_s=PATIENCE_S)
            assert result.round == number and worst_part_db(result, given) < GOOD_DB
            assert [each.result() for each in sent] == [ap in result.contributors for ap in (1, 2)]


@slow
def test_the_cpu_waits_for_programs_that_start_long_after_it(tmp_path, caplog):
    with Bench(tmp_path, "aps.count=1") as bench:
        bench.lab.settings.append("control.start_wait_s=2")
        receiving = bench.pool.submit(bench.cpu().receive, timeout_s=PATIENCE_S)
        eventually(lambda: "the CPU is waiting for AP 1; airsum.open_ap" in caplog.text)
        assert bench.send(bench.ap(1), [3.0]).result()
        assert receiving.result().sum == pytest.approx([3], abs=0.2)


@slow
def test_a_cpu_that_its_program_forgets_to_close_still_tells_the_aps(tmp_path):
    with Bench(tmp_path, "aps.count=1", "control.link=air") as bench:
        sent = bench.send(bench.ap(1), [3.0])
        script = f"import airsum; airsum.open_cpu('sim-b210', {bench.lab.settings}).receive()"
        subprocess.run([sys.executable, "-c", script], check=True, timeout=PATIENCE_S)
        assert sent.result()


@slow
def test_no_round_is_summed_with_fewer_than_the_fewest_aps(tmp_path):
    with Bench(tmp_path, "control.min_aps=2") as bench:
        aps, cpu, given = [bench.ap(1), bench.ap(2)], bench.cpu(wait_s=0), arrays(4)
        assert bench.round(cpu, aps, given)[0].contributors == (1, 2)
        alone, receiving = bench.send(aps[0], given[0]), bench.pool.submit(cpu.receive)
        skipping = bench.send(aps[1], given[1], round=2)
        assert alone.result() is False
        assert bench.send(aps[0], given[0]).result() and skipping.result()
        assert (receiving.result().round, receiving.result().contributors) == (2, (1, 2))


@slow
def test_the_two_payloads_refuse_each_other_by_name(tmp_path):
    with Bench(tmp_path) as bench:
        with bench.cpu():
            bench.lab.ap(1).ends(2, "the payload is cell-free statistics at the AP")
        bench.lab.cpu()
        with pytest.raises(InputError, match="the payload is a program's own arrays at the AP"):
            bench.ap(2).send([1.0], timeout_s=PATIENCE_S)


@pytest.mark.parametrize("ap", [0, 9, "lab.yaml", 1.5])
def test_an_unknown_id_is_refused_before_a_radio_is_opened(ap):
    with pytest.raises(InputError, match="give an id from 1 to 8"):
        airsum.open_ap(ap, "sim-b210")
