"""Tables of numbers in text files."""

import numpy as np
import pandas as pd
import pytest

from sdr.array_files.whole import read_array
from sdr.errors import InputError

TABLE = [[-40.5, 12.25], [1234.5, 0]]


def read(tmp_path, content):
    path = tmp_path / "x.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_array(path, most_values=100)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("-40.5,12.25\n1234.5,0", TABLE),
        ("-40.5, 12.25\r\n\r\n1234.5, 0\r\n\r\n", TABLE),
        ("-40,5;12,25\n1.234,5;0\n", TABLE),
        ("-40,5 12,25\n1234,5 0\n", TABLE),
        ("\ufeffRun 2, north;;\n;;\nName;a;b\nA;-40,5;12,25\nB;1234,5;0\n;;", TABLE),
        ("Süd\na\tb\n\N{MINUS SIGN}40,5\t12,25\n1\xa0234,5\t0\n".encode("utf-16"), TABLE),
        ('a,b\n-40.5,12.25\n"1,234.5",0\n', TABLE),
        ("# 2 rows\n  -4.05e+01  1.225e+01\n   1.2345e+03  0.0\n", TABLE),
        (",0,1\n0,-40.5,12.25\n1,1234.5,0\n", TABLE),
        ('"","V1","V2"\n"1",-40.5,12.25\n"2",1234.5,0\n', TABLE),
        ("-40.5,12.25,checked\n1234.5,0,\n", TABLE),
        ("0,1\n2,3\n", [[0, 1], [2, 3]]),
        ("1,2,3\n", [1, 2, 3]),
        ("value\n1\n2\n", [1, 2]),
        ("7", [7]),
        ("1,,3\n4,NaN,\n", [[1, np.nan, 3], [4, np.nan, np.nan]]),
        ("1+2i,3\n-1.5e-1-1i,2j\n", [[1 + 2j, 3], [-0.15 - 1j, 2j]]),
        ("1 + 2i   3 - 4i\n", [1 + 2j, 3 - 4j]),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content, expected):
    assert read(tmp_path, content).shape == np.shape(expected)
    np.testing.assert_array_equal(read(tmp_path, content), expected)


@pytest.mark.parametrize("shape", [(6,), (6, 3)])
@pytest.mark.parametrize("parts", [[1, 0], [1, 1j]])
def test_what_numpy_and_pandas_write_is_read_back(tmp_path, shape, parts):
    given, path = np.random.default_rng(0).normal(size=(*shape, 2)) @ parts, tmp_path / "x.txt"
    for write in (
        lambda: np.savetxt(path, given),
        lambda: np.savetxt(path, given, delimiter=",", header="a title"),
        lambda: pd.DataFrame(given).to_csv(path),
        lambda: pd.DataFrame(given).add_prefix("c").to_csv(path, sep=";", index=False),
    ):
        write()
        np.testing.assert_array_equal(read_array(path, most_values=100), given, strict=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("only words\n", "no row of numbers"),
        ("1,2\n3\n", "csv:2: has 1 of 2 cells"),
        ("1,2\n3,x\n", "csv:2: 'x' is not a number"),
        ("1,x\n3,4\n", "csv:1: 'x' is not a number"),
        ("(1.5)\n2\n", r"csv:1: '\(1.5\)' is not a number"),
        ("a,1\nb,2\nTotal,3\n", "csv:3: 'Total' sums up"),
        ("1\n5m\n", "'5m' is not a number"),
        ("#DIV/0!,2\n3,4\n", "csv:1: '#DIV/0!'"),
        ("1\n#DIV/0!\n3\n", "csv:2: '#DIV/0!'"),
        ("1\n2\n\n4\n", "csv:3: is empty"),
        ('"1,234",2\n', "decimals or thousands"),
        ("0,1\n0.5,2.5\n", "header=False"),
        ("1\n" * 101, "101 values"),
    ],
)
def test_an_unclear_table_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_a_title_that_holds_a_number_is_named(tmp_path, caplog):
    assert read(tmp_path, "run 7 of May\n1 2\n3 4\n").tolist() == [[1, 2], [3, 4]]
    assert "csv:1: holds a number, but is skipped" in caplog.text
