"""Joining, leaving and being refused, by air."""

from dataclasses import replace

import pytest

from sdr.control import codec
from sdr.control.air.packets import PacketCodec
from sdr.nodes.terms import compact, differences
from tests.sdr.nodes.air.bench import Bench
from tests.sdr.nodes.lab.bench import GOOD_DB, Life


@pytest.mark.slow
def test_an_ap_that_is_killed_costs_few_frames_and_is_back_after_its_restart():
    log = Bench(ap2=[Life(killed_s=1.8), Life(start_s=2)]).run(130)
    assert [aps for aps in log.story if aps] == [(1, 2), (1,), (1, 2)]
    assert log.dropped <= 1
    assert log.worst_db < GOOD_DB


@pytest.mark.slow
@pytest.mark.parametrize("gap_s", [0.01, 1])
def test_aps_that_were_there_first_follow_a_restarted_cpu(gap_s):
    bench = Bench(cpu=[Life(start_s=0.3, killed_s=2), Life(start_s=2 + gap_s)])
    bench.run(40)
    assert [log.story for log in bench.logs] == [[(1, 2)], [(1, 2)]]


@pytest.mark.slow
@pytest.mark.parametrize(("node", "mishap"), [("cpu", "unplugged"), ("ap2", "stopped")])
def test_the_sum_is_whole_again_after_a_node_was_away(node, mishap):
    log = Bench(**{node: [Life(**{mishap: (1.8, 2.4)})]}).run(150)
    assert log.sums[0] == log.sums[-1] == (1, 2)
    assert log.worst_db < GOOD_DB


@pytest.mark.slow
def test_a_second_ap_with_the_same_id_is_refused_and_never_joins_the_sum():
    twin = Life(start_s=1.5, claims=1)
    log = Bench("control.start_wait_s=0.5", ap2=[twin]).run(150)
    assert "another AP 1 is running" in str(twin.error)
    assert log.story == [(1,)]
    assert log.worst_db < GOOD_DB


@pytest.mark.slow
def test_a_live_user_that_is_killed_is_heard_again_after_its_restart():
    lives = [Life(killed_s=4), Life(start_s=4.2)]
    log = Bench("access.source=live", "access.snr_db=6", "aps.count=1", ue2=lives).run(130)
    assert log.said("user heard").count("the APs hear user 2") == 2
    assert log.results[0].frame.time_s < 4
    assert log.dropped == 0


def test_a_refusal_names_the_key_that_differs():
    odd = Life(settings=("access.snr_db=3",))
    Bench(ap2=[odd], cpu=[Life(killed_s=0.9)]).run(1)
    assert "refused AP 2: access.snr_db is 0.0 at the CPU, but not at the AP;" in str(odd.error)


def test_compact_terms_agree_only_if_all_do():
    ours = {"a": "1", "b": "2"}
    assert differences(ours, compact(dict(reversed(ours.items())))) == []
    assert differences(ours, compact(ours | {"c": "3"})) == [
        "the config of the AP is not the CPU's"
    ]
    assert len(differences(ours, {"digests": "\N{EURO SIGN}"})) == 2


def test_an_ap_of_another_version_is_refused(monkeypatch):
    pack = PacketCodec.pack_downlink
    monkeypatch.setattr(PacketCodec, "pack_downlink", lambda c, p: pack(c, replace(p, version=99)))
    life = Life()
    Bench("aps.count=1", ap1=[life], cpu=[Life(killed_s=0.4)]).run(1)
    assert f"protocol 99, where this node has {codec.VERSION}; install the same" in str(life.error)
