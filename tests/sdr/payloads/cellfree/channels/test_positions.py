import numpy as np
import pytest

from sdr.config import dump_config, load_config
from sdr.errors import InputError
from sdr.payloads.cellfree.channels.emulated import open_source
from sdr.payloads.cellfree.channels.positions import read_positions

PLACES = [(-40.5, 12.25), (1234.5, 0.0)]


def read(tmp_path, content, role="ap", count=None):
    path = tmp_path / "places.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_positions(path, role, "access.ap_positions_m", count)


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
        "x,y,unit\n-4050,1225,cm\n1.2345,0,km\n",
        "x,y,Einheit\n-4050,1225,cm\n123450,0,cm\n",
        "x,y,unit_of_length\n-4050,1225,cm\n123450,0,cm\n",
        "-4050,1225,cm\n123450,0,cm\n",
        "APs in the hall, units in metres\nx,y\n-40.5,12.25\n1234.5,0\n# measured in May\n",
        "-40.5+12.25i\n1234.5\n",
        "-40.5 + 12.25i   1234.5 + 0i\n",
        "position\n (-4.05e+01+1.225e+01j)\n (1.2345e+03+0.0e+00j)\n",
        "ap2,1234.5+0i\nuser1,7-7i\nap1,-40.5+12.25i\n",
        "0,1\n-40.5,12.25\n1234.5,0.0\n",
        ",0,1\n0,-40.5,12.25\n1,1234.5,0\n",
        "id,x,y\n2,1234.5,0\n1,-40.5,12.25\n",
        "AP 2,1234.5,0\nuser 1,7,7\nCPU,0,0\nAP 1,-40.5,12.25\n",
        "role;id;x;y\nUE;1;7;7\nAP;2;1234,5;0\nAP;1;-40,5;12,25\n",
    ],
)
def test_a_sheet_reads_the_same_however_it_was_saved(tmp_path, content, caplog):
    assert read(tmp_path, content) == PLACES
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "unit_m"),
    [
        ("x,y,altitude", 1),
        ("x_m,y_m,antenna_height_m", 1),
        ("posX,posY,Elevation (m)", 1),
        ("x in m,y in m,height above ground in m", 1),
        ("x,y,height (m AGL)", 1),
        ("x (in),y (in),z (in)", 0.0254),
        ("x_in,y_in,h_in", 0.0254),
        ("x in inches,y in inches,alt in inches", 0.0254),
        ("x [feet],y [feet],z [feet]", 0.3048),
        ("x/mm,y/mm,z/mm", 0.001),
    ],
)
def test_heights_and_units_are_known_by_their_usual_names(tmp_path, caplog, header, unit_m):
    assert read(tmp_path, f"{header}\n10,20,30\n") == [(10 * unit_m, 20 * unit_m, 30 * unit_m)]
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "expected", "words"),
    [
        ("x,y,mast\n1,2,3\n", (1, 2), "column 'mast' are not used; name a column z"),
        ("x,y,elevation (deg)\n1,2,3\n", (1, 2), "'elevation (deg)'"),
        ("x,y,azimuth,elevation\n1,2,3,4\n", (1, 2), "'azimuth', 'elevation'"),
        ("altitude,x,y,z\n90,1,2,3\n", (1, 2, 3), "column 'altitude' are not used"),
        ("x,y,z,height\n1,2,3,4\n", (1, 2, 3), "column 'height' are not used"),
        ("tx_x,tx_y,x,y\n7,8,1,2\n", (1, 2), "columns 'tx_x', 'tx_y'"),
        ("x (km),y (km),z\n1,2,3\n", (1000, 2000, 3), "z has no unit"),
        ("# all in feet\n1,2\n", (1, 2), "mentions feet"),
        ("x,y,z,(cm)\n1,2,3\n", (1, 2, 3), "csv:1: mentions cm"),
        ("x,y\n1,2\n# all in cm\n", (1, 2), "csv:3: mentions cm"),
        ("units: in\nx,y\n1,2\n", (1, 2), "mentions in,"),
        ("1,2,in\n", (1, 2), "mentions in,"),
        ("x,y,remark\n1,2,ft\n", (1, 2), "mentions ft"),
        ("unit,x,y\n7,1,2\n", (1, 2), "column 'unit' are not used"),
        ("x,y,unit\n1,2,px\n", (1, 2), "'px' in column 3 is no unit of length"),
    ],
)
def test_what_is_not_understood_is_named(tmp_path, caplog, content, expected, words):
    assert read(tmp_path, content) == [expected]
    assert words in caplog.text


def test_the_count_tells_the_header_of_pandas_from_a_position(tmp_path, caplog):
    assert read(tmp_path, "0,1\n5,6\n", count=2) == [(0, 1), (5, 6)]
    assert read(tmp_path, "0,1,2\n5.5,6.0,7.0\n", count=8) == [(5.5, 6, 7)]
    assert not caplog.text
    assert read(tmp_path, "0,1\n5,6\n", count=1) == [(5, 6)]
    assert read(tmp_path, "0,1\n5.5,6.0\n", count=2) == [(0, 1), (5.5, 6)]
    assert "taken as the header" in caplog.text and "taken as a position" in caplog.text


def test_no_count_is_proposed_that_a_config_cannot_have(tmp_path):
    (path := tmp_path / "many.csv").write_text("x,y\n" + "1,2\n" * 201)
    with pytest.raises(InputError, match=r"access\.users is 4; give 4 positions$"):
        open_source(load_config(None, [f"access.user_positions_m={path}"]), 4)


def test_three_decimals_follow_the_rest_of_the_sheet(tmp_path):
    assert read(tmp_path, "1,234;2\n") == read(tmp_path, "1.234,2\n") == [(1.234, 2)]
    assert read(tmp_path, "1.234;2,5\n") == [(1234, 2.5)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no row of numbers"),
        ("x,y\n1,2\n3,n/a\n", r"csv:3: y is 'n/a'"),
        ("x (px),y (px)\n1,2\n", "x is '1' in 'px'"),
        ("x,y,z (storeys)\n1,2,3\n", "z is '3' in 'storeys'"),
        ("x,y\n1+2i,3\n", "use a real number"),
        ("1+2i,3\n4+5i,6\n", "complex numbers in a table"),
        ("x,y\n1,1e99\n", "y is '1e99'"),
        ("x,y\n1,2\n#DIV/0!,4\n", "csv:3: x is .#DIV/0!"),
        ("x,y\n1,5,2,5\n", "decimal commas"),
        ('x,y\n"1,234",2\n', "decimals or thousands"),
        ("1,10,20\n2,30,40\n", "cannot tell which"),
        ("lat,lon\n51.1,3.7\n", "name the columns x, y"),
        ("id,x,y\n1,1,2\n2,3,4\nTotal,4,6\n", "csv:4: 'Total'"),
        ("ap,1,2\nuser,3,4\nroof,4,6\n", "csv:3: 'roof'"),
        ("node,x,y\nap1,1,2\nap2,3,4\nSum,4,6\n", "csv:4: 'Sum'"),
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
