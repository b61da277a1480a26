import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx
from tests.support import data_path


def read(tmp_path, text, columns=None):
    (tmp_path / "table.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return jx.read_table(tmp_path / "table.csv", columns)


def test_dates_names_and_missing_cells(tmp_path):
    table = read(tmp_path, '\ufeffdate, a ,"b,c"\r\n2020-01-01,1.5,\r\n2020-01-02,NA, 2e1\r\n\r\n')
    assert list(table.index) == list(pd.date_range("2020-01-01", periods=2))
    assert list(table.columns) == ["a", "b,c"]
    np.testing.assert_array_equal(table, [[1.5, np.nan], [np.nan, 20]])


def test_a_year_is_a_label_unless_asked_for(tmp_path):
    assert read(tmp_path, "Year,a\n1990,1\n1991,2\n").to_dict() == {"a": {1990: 1, 1991: 2}}
    assert list(read(tmp_path, "Year,a,note\n1990,1,x\n", ["a", "Year"]).columns) == ["a", "Year"]


def test_trailing_separators_and_serial_dates_are_no_variables(tmp_path):
    assert list(read(tmp_path, "date,a,\n43831,1,\n43832,2,\n").columns) == ["a"]


def test_an_empty_line_of_a_single_series_is_a_missing_value(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "a\n1\n\n2\n")["a"], [1, np.nan, 2])


def test_missing_value_codes_do_not_pass_silently(tmp_path):
    with pytest.warns(UserWarning, match="column 'a' holds -999"):
        read(tmp_path, "a,b\n1,2\n-999,3\n")


def test_real_table():
    table = jx.read_table(data_path("leeds_daily.csv"))
    assert (table.shape, table.isna().sum().sum()) == ((11455, 7), 8211)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,wet\n", "column 'b' holds text, 'wet' on line 3"),
        ("a,b\n1,inf\n", "column 'b' holds an infinite value on line 2"),
        ("a,b\n1,2\n3\n", "line 3 of table.csv has 1 fields"),
        ("a,a\n1,2\n", "two columns named 'a'"),
        ("a;b\n1;2\n", "not comma-separated"),
        ("1.5,2.5\n3,4\n", "add a header"),
        ("d,a\n2020-01-01,1\n2020-13-01,2\n", "on line 3, which is no date"),
        ("a,b\n", "no rows of data"),
        ("a,b\n1,2\n".encode("utf-16"), "not UTF-8"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)
