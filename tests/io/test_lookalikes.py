"""Made-up files in which a name or a date could be taken for another."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

DAYS = pd.date_range("2001-01-01", periods=40)
MONTHS = pd.date_range("2001-01-01", periods=30, freq="MS")
HOURS = pd.date_range("2001-01-01", periods=50, freq="h")


def rows(stamps, pattern):
    return "".join(f"{stamp:{pattern}}".format(row % 7) + "\n" for row, stamp in enumerate(stamps))


def test_units_do_not_silently_stand_in_for_a_commented_header(reading):
    rest = "#yr mo dy m sec\n" + rows(DAYS, "%Y %m %d {0}.5 1{0}.5")
    assert "looks like units" in reading("#YY MM DD WVHT new buoy DPD\n" + rest).doubts[0]
    assert list(reading("#YY MM DD WVHT (new buoy) DPD\n" + rest).table) == ["WVHT (new buoy)", "DPD"]
    mended = reading("#YY MM DD WVHT DPD\n" + rest)
    assert list(mended.table) == ["WVHT", "DPD"]
    assert not mended.doubts


@pytest.mark.parametrize(
    ("stamps", "last", "sign"),
    [
        (DAYS[:20], ",%m", "column 'x5'"),
        (DAYS, "", "no day would be absent"),
    ],
)
def test_a_short_record_with_months_of_a_hydrological_year_raises_a_doubt(reading, stamps, last, sign):
    true = stamps - pd.Timedelta(days=61)
    content = "".join(
        f"{day.year + (day.month > 10)},{(day.month + 1) % 12 + 1},{day.day},{row % 7}.5{day.strftime(last)}\n"
        for row, day in enumerate(true)
    )
    assert any(sign in doubt and "hydrological" in doubt for doubt in reading(content).doubts)
    assert not reading(rows(stamps, "%Y,%m,%d,{}.5")).doubts


def test_a_header_with_other_names_starts_another_table(reading):
    first, second = "date,q,h\n" + rows(DAYS[:20], "%F,10{0}.5,{0}.5"), rows(DAYS[20:], "%F,{0}.5,10{0}.5")
    found = reading(content := first + "date,h,q\n" + second)
    assert found.table["q"].min() > 100
    assert "table 1 of 2" in found.doubts[0]
    assert reading(content, table=2).table["q"].min() > 100
    assert "line 22 names the columns otherwise" in reading(f"#{first}#date,h,t\n{second}").doubts[0]
    assert reading(f"#{first}#date,h,q\n{second}", table=2).table["q"].min() > 100


def test_aligned_columns_in_which_most_lines_have_a_blank(reading):
    values = np.arange(120).reshape(40, 3) % 50 + 10.5
    values[::3, 0] = values[1::4, 2] = np.nan
    lines = [f"{day:%F}" + "".join(f"{value:8}" for value in row) for day, row in zip(DAYS, values, strict=True)]
    table = reading("date          flow   stage    temp\n" + "\n".join(lines).replace("nan", "   ")).table
    assert list(table) == ["flow", "stage", "temp"]
    assert_array_equal(table, values)


@pytest.mark.parametrize("pattern", ["%m,%d,%Y,{}.5", "%d,%m,%Y,{}.5"])
def test_a_day_and_a_month_that_make_dates_either_way(reading, pattern):
    monthly, short = reading(rows(MONTHS, pattern)), reading(rows(DAYS[:10], pattern))
    assert_array_equal(monthly.table.index, MONTHS)
    assert not monthly.doubts
    assert_array_equal(short.table.index, DAYS[:10])
    assert "date_order" in short.doubts[0]
    order = "mdy" if pattern.startswith("%m") else "dmy"
    assert_array_equal(reading(rows(MONTHS[:10], pattern), date_order=order).table.index, MONTHS[:10])


def test_initials_tell_the_listed_parts_of_a_date(reading):
    table = reading("M,D,Y,q\n" + rows(DAYS[:10], "%m,%d,%Y,{}.5"), date=["M", "D", "Y"]).table
    assert_array_equal(table.index, DAYS[:10])


def test_hourly_rain_is_not_silently_taken_for_minutes(reading):
    content = "date,hour,mm,temp\n" + rows(HOURS, "%F,%H,{0},1{0}.5")
    assert "'mm' is read as minutes" in reading(content).doubts[0]
    table = reading(content, date=["date", "hour"]).table
    assert_array_equal(table.index, HOURS)
    assert list(table) == ["mm", "temp"]


def test_a_time_of_six_digits_is_no_station(reading):
    stamps = pd.date_range("2001-01-01", periods=60, freq="3630s")
    table = reading("date,time,q\n" + rows(stamps, "%Y%m%d,%H%M%S,{}.5")).table
    assert_array_equal(table.index, stamps)
    assert list(table) == ["q"]


def test_twelve_plots_a_year_are_not_months(reading):
    content = "yr,plot,q\n" + rows(MONTHS, "%Y,%m,{}.5")
    found = reading(content)
    assert list(found.table)[-2:] == ["plot", "q"]
    assert any("not read as months" in doubt for doubt in found.doubts)
    assert_array_equal(reading(content, date=["yr", "plot"]).table.index, MONTHS)


WEATHER = [0, 1, 2, 3, 10, 11, 21, 22, 45, 51, 53, 61, 63, 71, 73, 80, 81, 95]
SCALES = {
    "tenths of rain": lambda rng, n: np.round(rng.gamma(0.5, 60, n)),
    "inches as tenths of a millimetre": lambda rng, n: np.round(2.54 * np.round(rng.gamma(0.5, 20, n))),
    "knots as km/h": lambda rng, n: np.round(1.852 * np.round(12 * rng.weibull(2, n))),
    "heaped on fives": lambda rng, n: np.round(rng.gamma(2, 15, n) / (step := rng.choice([1, 5, 5, 10], n))) * step,
    "visibility": lambda rng, n: rng.choice([*range(100, 1000, 100), *range(1000, 5000, 500), 5000, 10000, 20000], n),
    "two digits": lambda rng, n: [float(f"{flow:.2g}") for flow in 10 + rng.lognormal(5, 1, n)],
}


@pytest.mark.parametrize("n", [400, 5000])
def test_many_codes_without_a_name_are_told_from_coarse_scales(reading, n):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: draw(rng, n) for name, draw in SCALES.items()}, pd.date_range("2001", periods=n))
    content = frame.assign(ww=rng.choice(WEATHER, n)).to_csv(header=False)
    assert list(reading(content, chooses=True).table) == [f"x{at + 2}" for at in range(len(SCALES))]
    assert any("seem to be in 'x8'" in note for note in reading(content).notes)


def test_a_column_that_numbers_the_rows_is_no_measurement(reading):
    frame = pd.DataFrame({"Ordinate": np.arange(1, 41), "flow": np.random.default_rng(0).gamma(2, size=40)}, DAYS)
    assert list(reading(frame.to_csv(), chooses=True).table) == ["flow"]
