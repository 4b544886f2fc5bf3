import numpy as np
import pytest

from sdr.config import dump_config, load_config
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.channels.positions import read_positions

PLACES = [(-40.5, 12.25), (1234.5, 0.0)]


def read(tmp_path, content, role="ap"):
    path = tmp_path / "places.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_positions(path, role, "access.ap_positions_m")


@pytest.mark.parametrize(
    "content",
    [
        "-40.5,12.25\n1234.5,0",
        "-40.5, 12.25\r\n1234.5, 0\r\n\r\n",
        "-40,5;12,25\n1234,5;0\n",
        "-40,5 12,25\n1234,5 0\n",
        "\ufeffHall 2, north;;\r\n;;\r\nName;X (m);Y (m)\r\nA;-40,5;12,25\r\nB;1.234,5;0\r\n;;",
        "Süd\nx\ty\n\N{MINUS SIGN}40,5\t12,25\n1\xa0234,5\t0\n".encode("utf-16"),
        "Ort;x;y\nTür;-40,5;12,25\nSüd;1234,5;0\n".encode("cp1252"),
        "sep=;\nY;X\n12,25;-40,5\n0;1,2345E+03\n",
        'x,y\n"-40,5","12,25"\n"1234,5",0\n',
        'x,y\n-40.5,12.25\n"1,234.5",0\n',
        "#,x,y\n1,-40.5,12.25\n2,1234.5,0\n",
        ",x_m,y_m\n0,-40.5,12.25\n1,1234.5,0\n",
        "# x (m)  y (m)\n-4.05e+01  1.225e+01\n1.2345e+03  0.0\n",
        "APs at x and y\n-40.5 12.25\n1234.5 0\n",
        "x [cm],y [cm]\n-4050,1225\n123450,0\n",
        "x,y\ncm,cm\n-4050,1225\n123450,0\n",
        "id,x,y\n2,1234.5,0\n1,-40.5,12.25\n",
        "AP 2,1234.5,0\nuser 1,7,7\nCPU,0,0\nAP 1,-40.5,12.25\n",
        "role;id;x;y\nUE;1;7;7\nAP;2;1234,5;0\nAP;1;-40,5;12,25\n",
    ],
)
def test_a_sheet_reads_the_same_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content) == PLACES


def test_three_decimals_follow_the_rest_of_the_sheet(tmp_path):
    assert read(tmp_path, "1,234;2\n") == read(tmp_path, "1.234,2\n") == [(1.234, 2)]
    assert read(tmp_path, "1.234;2,5\n") == [(1234, 2.5)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no row of numbers"),
        ("x,y\n1,2\n3,n/a\n", r"csv:3: y is 'n/a'"),
        ("x,y\n1,1e99\n", "y is '1e99'"),
        ("x,y\n1,2\n#DIV/0!,4\n", "csv:3: x is .#DIV/0!"),
        ("x,y\n1,5,2,5\n", "decimal commas"),
        ('x,y\n"1,234",2\n', "decimals or thousands"),
        ("1,10,20\n2,30,40\n", "cannot tell which"),
        ("lat,lon\n51.1,3.7\n", "name the columns x, y"),
        ("id,x,y\n1,1,2\n2,3,4\nTotal,4,6\n", "csv:4: 'Total'"),
        ("ap,1,2\nuser,3,4\nroof,4,6\n", "csv:3: 'roof'"),
        ("user,1,2\n", "no row is marked ap"),
        (b"PK\3\4\x14\0", "save the sheet as CSV"),
        pytest.param("1,2\n" * 300_000, "1 MiB", id="huge"),
    ],
)
def test_an_unclear_sheet_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_positions_set_the_gains_by_the_path_loss_model(tmp_path):
    (tmp_path / "site.csv").write_text("kind,x,y,z\nap,0,0,9\nap,40,0,\nuser,6,0,1\nuser,40,12,\n")
    (tmp_path / "lab.yaml").write_text(
        "aps: {count: 2}\naccess: {users: 2, ap_positions_m: site.csv, "
        "user_positions_m: site.csv, reference_gain_db: -70}"
    )
    source = open_source(load_config(tmp_path / "lab.yaml"), 4)
    distances_m = np.sqrt([[36 + 64, 1600 + 144 + 81], [34**2 + 16, 144 + 25]])
    gains = np.array([source.moments(ap, 7).gain for ap in (1, 2)])
    assert 10 * np.log10(gains / 2) == pytest.approx(70 - 30.5 - 36.7 * np.log10(distances_m))
    assert source.aps_m.tolist() == [[0, 0], [40, 0]]
    assert source.users_m(7).tolist() == [[6, 0], [40, 12]]


def test_listed_positions_survive_a_dump_and_have_an_average_link_of_0_db(tmp_path):
    testbed = load_config(None, ["access.users=2", "access.user_positions_m=[[40, 0, 5], [1, 2]]"])
    (tmp_path / "again.yaml").write_text(dump_config(testbed))
    assert load_config(tmp_path / "again.yaml").access == testbed.access
    source = open_source(testbed, 4)
    gains = [source.moments(ap, 0).gain / 2 for ap in testbed.aps.ids]
    assert np.log10(gains).mean() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("[[0, 0]]", "1 positions, but aps.count is 8"),
        ("[[0, 0, 0, 0]]", r"use \[x, y\] or"),
        ("{}/two.csv", "--set aps.count=2"),
        ("{}/none.csv", "No such file"),
    ],
)
def test_positions_that_do_not_fit_are_refused(tmp_path, value, cause):
    (tmp_path / "two.csv").write_text("0,5\n5,0\n")
    with pytest.raises(InputError, match=cause):
        open_source(load_config(None, [f"access.ap_positions_m={value.format(tmp_path)}"]), 4)
