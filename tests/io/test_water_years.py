"""Made-up records whose years do not start in January."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxtremes.io.tables import read

ROMAN = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]


@pytest.fixture
def reading(tmp_path):
    def read_frame(frame, header=True, **options):
        frame.to_csv(path := tmp_path / "table.csv", index=False, header=header)
        return read(path, **options)

    return read_frame


def record(start, frequency, name="water_year", years=3, first=2000):
    """Each year is called after its end."""
    stamps = pd.date_range(f"{first}-{start}", f"{first + years}-{start}", freq=frequency, inclusive="left")
    parts = {name: stamps.year + (stamps.month >= start), "month": stamps.month, "day": stamps.day}
    frame = pd.DataFrame(parts | {"q": np.arange(len(stamps)) % 17 + 0.5}, stamps)
    return frame.drop(columns="day") if frequency == "MS" else frame


def assert_dated(found, frame):
    assert_array_equal(found.table.index, frame.index)
    assert_array_equal(found.table["q" if "q" in found.table else found.table.columns[0]], frame["q"])


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("frequency", ["D", "MS"])
@pytest.mark.parametrize(("start", "name"), [(10, "water_year"), (11, "Abflussjahr"), (4, "WY"), (7, "year")])
def test_calendar_months_in_a_water_year(reading, start, name, frequency, step):
    frame = record(start, frequency, name)
    found = reading(frame[::step])
    assert_dated(found, frame)
    assert list(found.table) == ["q"]
    assert ["taken to end" in said for said in found.doubts + found.notes] == [True]
    assert bool(found.doubts) == (name == "year")


def test_listed_parts_spans_no_header_and_one_year(reading):
    frame = record(10, "D")
    assert_dated(reading(frame, date=["water_year", "month", "day"]), frame)
    assert_dated(reading(frame, header=False), frame)
    assert_dated(reading(frame[:365]), frame[:365])
    spans = reading(frame.assign(water_year=[f"{year - 1}/{year % 100:02}" for year in frame["water_year"]]))
    assert_dated(spans, frame)
    assert not spans.doubts + spans.notes


@pytest.mark.parametrize("shift", [0, 1])
def test_a_leap_day_tells_after_which_end_a_year_is_called(reading, shift):
    frame = record(10, "D", first=2002)
    found = reading(frame.assign(water_year=frame["water_year"] - shift))
    assert_dated(found, frame)
    assert not found.doubts + found.notes


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(("start", "frequency", "has_column"), [(11, "MS", True), (11, "D", True), (10, "D", False)])
def test_months_counted_from_the_start_of_the_year(reading, start, frequency, has_column, header):
    frame = record(start, frequency, "year")
    counted = frame.assign(month=(frame["month"] - start) % 12 + 1)
    found = reading(counted.assign(calendar=frame["month"]) if has_column else counted, header)
    assert_dated(found, frame)
    assert not found.doubts


def test_a_water_year_of_unknown_start_gives_no_dates(reading):
    frame = record(10, "MS").sort_values(["water_year", "month"])
    found = reading(frame)
    assert found.table.index.name == "water_year"
    assert "date=['water_year', 'month']" in found.doubts[0]
    assert reading(frame, date=["water_year", "month"]).table.index[0] == pd.Timestamp("2001-01-01")


def test_other_orders_of_rows_are_no_water_years(reading):
    days = pd.date_range("2001-01-01", "2004-12-31")
    frame = pd.DataFrame({"year": days.year, "month": days.month, "day": days.day, "q": np.arange(1461) / 8}, days)
    for order, rising in (["month", "year"], True), (["day", "year"], True), (["year", "month"], [False, True]):
        assert_dated(reading(frame.sort_values(order, ascending=rising, kind="stable")), frame)
    assert_dated(reading(frame.sample(frac=1, random_state=0)), frame)
    assert_dated(reading(frame.assign(wy=days.year + (days.month > 9))), frame)


def test_annual_peaks_keep_their_water_years(reading):
    table = reading(pd.DataFrame({"water_year": range(1990, 2010), "month": [11, 3] * 10, "day": 5, "q": 1.5})).table
    assert table.index.tolist() == list(range(1990, 2010))


@pytest.mark.parametrize(
    "spell", ["{:%b}".format, lambda t: t.month, lambda t: ROMAN[t.month - 1], lambda t: f"{t:%b}"[0]]
)
def test_a_water_year_a_row(reading, spell):
    frame = record(10, "MS")
    rows = np.column_stack([[2001, 2002, 2003], frame["q"].to_numpy().reshape(3, 12)])
    found = reading(pd.DataFrame(rows, columns=["year", *map(spell, frame.index[:12])]), chooses=True)
    assert_dated(found, frame)
    assert not found.doubts
    assert any("start in October" in said for said in found.decisions)


@pytest.mark.parametrize(("name", "kind"), [("year", "notes"), ("water_year", "doubts")])
def test_counted_columns_are_not_silently_from_january(reading, name, kind):
    rows = np.column_stack([[2001, 2002, 2003], np.arange(36).reshape(3, 12) + 0.5])
    found = reading(pd.DataFrame(rows, columns=[name, *range(1, 13)]), layout="series", header=True)
    assert "'1' is taken as January" in getattr(found, kind)[-1]
