import pytest

from airsum.sweep import make_grid
from sdr.errors import InputError


@pytest.mark.parametrize(
    ("over", "expected"),
    [
        ("access.snr_db=0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        (" access.snr_db = 4:0:-2 , 1e1", [4, 2, 0, 10]),
        ("aps.count=1:3", [1, 2, 3]),
        ("Access.Modulation=QPSK,16-QAM", ["qpsk", "16qam"]),
        ("access.code_rate=none,1/2", ["none", "1/2"]),
        ("model.mixing_db=null,-20", [None, -20]),
        ("sim.distance_m=[3,5],[5,9]", [[3, 5], [5, 9]]),
        ("aps.nodes.2.antennas=4,6", [4, 6]),
    ],
)
def test_values_are_read_as_the_config_reads_them(over, expected):
    assert [next(iter(point.values.values())) for point in make_grid("paper", [over])] == expected


def test_the_last_key_changes_fastest():
    points = make_grid("paper", ["aps.count=1,2", "access.users=3,4"], ["seed=9"])
    found = [(p.testbed.aps.count, p.testbed.access.users, p.testbed.seed) for p in points]
    assert found == [(1, 3, 9), (1, 4, 9), (2, 3, 9), (2, 4, 9)]


def test_swept_values_may_settle_a_conflict():
    assert len(make_grid("sim-b210", ["aps.antennas=3,4"], ["ota.streams=3"])) == 2


@pytest.mark.parametrize(
    ("over", "message"),
    [
        (["access.snr=1"], "--over.*did you mean access.snr_db"),
        (["access.snr_db"], "write KEY=A,B,C"),
        (["access.snr_db=1,,2"], "write KEY=A,B,C"),
        (["access.snr_db=1,nan"], "--over.*snr_db"),
        (["access.snr_db=1,1.0"], "repeats"),
        (["access.snr_db=0:2:10"], "FIRST:LAST:STEP"),
        (["access.snr_db=0:2:0"], "FIRST:LAST:STEP"),
        (["access.snr_db=-10:2:10"], "FIRST:LAST:STEP, as in -10:10:2"),
        (["access.snr_db=20:-5:-20"], "FIRST:LAST:STEP, as in 20:-20:-5"),
        (["seed=0:1e18"], "more than 10,000"),
        (["seed=1:200", "aps.count=1:200"], "more than 10,000"),
        (["seed=1", "seed=2"], "twice"),
        (["ota.streams=2,9"], "streams is 9"),
    ],
)
def test_bad_grids_are_refused(over, message):
    with pytest.raises(InputError, match=message):
        make_grid("paper", over)


def test_a_range_that_is_whole_in_matlabs_order_too_gets_a_warning(caplog):
    for plain in ("-15:0:5", "-20:-5:4", "-10:10:4", "-10:5:5"):
        make_grid("paper", [f"access.snr_db={plain}"])
    assert not caplog.text
    points = make_grid("paper", ["access.snr_db=-10:5:15"])
    assert [point.testbed.access.snr_db for point in points] == [-10, 5]
    assert "as in -10:15:5" in caplog.text


def test_a_range_of_several_points_may_stop_short_of_its_end(caplog):
    points = make_grid("paper", ["access.snr_db=-20:1:5"])
    assert [point.testbed.access.snr_db for point in points] == [-20, -15, -10, -5, 0]
    assert "from -20 to 0 in steps of 5" in caplog.text and "as in -20:5:1" in caplog.text


def test_a_key_that_the_model_ignores_gets_a_warning(caplog):
    make_grid("paper", ["frame.subcarriers=128,256", "aps.nodes.1.antennas=4", "cpu.antennas=2"])
    make_grid("paper", ["ota.backoff_db=6,12", "ota.p_max_dbm=0"])
    assert [record.args[0] for record in caplog.records] == ["frame.subcarriers", "ota.backoff_db"]
