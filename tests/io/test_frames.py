"""Data in memory."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from jaxtremes.io.frames import read_frame
from jaxtremes.io.tables import read

DAYS = pd.date_range("2001-01-01", periods=30, name="date")
TABLE = pd.DataFrame(np.random.default_rng(0).integers(1, 90, (30, 2)) / 2, DAYS, ["a", "b"])
FORMS = {
    "plain": TABLE,
    "periods": TABLE.to_period(),
    "a column of dates": TABLE.reset_index(),
    "a column of dates as text": TABLE.reset_index().astype({"date": str}),
    "an index of text": TABLE.set_axis(DAYS.astype(str).rename(None)),
    "an index of date objects": TABLE.set_axis(DAYS.date),
    "year, month and day": TABLE.assign(year=DAYS.year, month=DAYS.month, day=DAYS.day).reset_index(drop=True),
    "backwards": TABLE[::-1],
    "labels": TABLE.assign(id=range(30), remark="fine", checked=True, seen=DAYS[::-1]),
    "other types": TABLE.astype({"a": "Float32", "b": object}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table_and_stays_as_it_was(form):
    given = FORMS[form].copy()
    reading = read_frame(given, None)
    assert list(reading.table.index) == list(DAYS)
    assert_frame_equal(reading.table.set_axis(DAYS), TABLE)
    assert reading.doubts == []
    reading.table.iloc[:] = 0
    assert_frame_equal(given, FORMS[form])


def test_constants_and_flags_are_left_out_with_no_doubt():
    reading = read_frame(TABLE.assign(c=1.0, d=np.nan, a_qc=[0, 1, 9] * 10), None)
    assert (list(reading.table), reading.doubts) == (["a", "b"], [])
    assert "left out, as they are empty or never vary: 'c', 'd'" in reading.decisions


def test_a_frame_is_read_as_its_file_is(tmp_path):
    frame = TABLE.reset_index(drop=True).assign(Year=range(1971, 2001))
    frame.to_csv(path := tmp_path / "x.csv", index=False)
    for given in frame, frame.set_index("Year"):
        assert_frame_equal(read_frame(given, None).table, read(path).table)
        assert_frame_equal(read_frame(given, ["b"]).table, read(path, ["b"]).table)


def test_names_become_text_and_row_numbers_no_years():
    values = TABLE.to_numpy()
    assert list(read_frame(values, None).table) == ["0", "1"]
    assert list(read_frame(values[:, 0].tolist(), None).table) == ["value"]
    assert list(read_frame(TABLE["a"].rename("day"), None).table) == ["day"]
    assert list(read_frame(pd.concat({"rain": TABLE}, axis=1), None).table) == ["rain a", "rain b"]
    assert read_frame(pd.DataFrame(values, np.arange(1500, 1530)), None).table.index[0] == 0


@pytest.mark.parametrize(
    ("data", "doubt"),
    [
        (TABLE.iloc[[1, 0, *range(2, 30)]], "out of order"),
        (TABLE.iloc[[0, *range(30)]], "repeated in 1 row"),
        (TABLE.assign(a=[-999, *TABLE["a"][1:]]), "-999, is taken as a number in 1 cell of 'a'"),
    ],
)
def test_doubts(data, doubt):
    reading = read_frame(data, None)
    assert doubt in reading.doubts[0]
    assert reading.table.index.is_monotonic_increasing
    assert reading.table.count().tolist() == [len(data)] * 2


@pytest.mark.parametrize(
    ("data", "columns", "message"),
    [
        (TABLE.assign(a=[1, np.inf, *range(28)]), None, "'a' holds an infinite value in row 1; make it numbers"),
        (TABLE.assign(a=[1, "T", *range(28)]), None, "'a' holds text, 'T' in row 1; make it numbers"),
        (TABLE.set_axis([1, "1"], axis=1), None, "two columns named '1'"),
        (TABLE.set_axis([pd.NaT, *DAYS[1:]]), None, "in row 0, which is no date.*pd.to_datetime$"),
        (TABLE.rename_axis(columns="site").stack(), None, "long table.*'site'"),
        (TABLE.assign(c="x"), ["c"], "'c' holds text"),
        (TABLE, ["z"], "no column 'z'"),
        (TABLE[:0], None, "must have rows"),
        (TABLE * np.nan, None, "no values that vary"),
        (np.ones((3, 3, 3)), None, "must have rows"),
        ({"a": [1]}, None, "pd.DataFrame"),
    ],
)
def test_refusals(data, columns, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read_frame(data, columns)
