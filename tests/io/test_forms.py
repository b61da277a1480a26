"""Dates, layouts and kinds of file that are told by their content."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxtremes as jx
from jaxtremes.io.codes import find_codes
from jaxtremes.io.tables import read

NAN = np.nan
HOURS = pd.date_range("2000-12-30", periods=120, freq="h")
DAYS = pd.date_range("2000-12-10", periods=60)
MONTHS = pd.date_range("2000-01-01", periods=36, freq="MS")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def written(stamps, pattern, header=""):
    return header + "".join(f"{stamp:{pattern}};{row % 7}.5\n" for row, stamp in enumerate(stamps))


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize(
    ("stamps", "pattern"),
    [
        *((HOURS, own) for own in ("%Y-%m-%d-%H", "%Y_%m_%d_%H", "%Y %m %d %H", "%Y-%m-%d %Hh", "%d.%m.%Y %H")),
        *((HOURS, own) for own in ("%Y%m%d:%H%M", "%Y%m%dT%H%M%S", "%Y%m%d%H:%M", "%Y%m%d%H", "%Y.%m.%d.%H.%M")),
        *((HOURS, own) for own in ("%Y;%m;%d;%H", "%Y;%m;%d;%H;%M", "%Y%m%d;%H", "%d;%m;%Y;%H:%M", "%Y;%j;%H")),
        *((DAYS, own) for own in ("%Y;%m;%d", "%d;%m;%Y", "%m;%d;%Y", "%Y;%j", "%Y;%b;%d", "X;%Y%m%d", "%Y:%m:%d")),
        (HOURS[:50], "%Y;%m;%d;%H"),
        *((MONTHS, own) for own in ("%Y;%m", "%Y%m", "%b;%Y")),
    ],
)
def test_dates_under_any_names_or_none(saved, stamps, pattern, is_named):
    header = ";".join("kpqrsv"[: pattern.count(";") + 2]) + "\n"
    table = read(saved(written(stamps, pattern, header * is_named)), chooses=True).table
    assert list(table.index) == list(stamps)
    assert_array_equal(table, np.arange(len(stamps))[:, None] % 7 + 0.5)


@pytest.mark.parametrize(
    ("pattern", "options"),
    [("%Y;%m;%d;%H", {}), ("%Y;%j;%H%M", {}), ("%d.%m.%Y;%H:%M", {}), ("%m;%d;%y;%H", {"date_order": "mdy"})],
)
def test_a_list_of_columns_as_the_date(saved, pattern, options):
    names = list("kpqr"[: pattern.count(";") + 1])
    path = saved(written(HOURS[::17], pattern, ";".join([*names, "v\n"])))
    assert list(read(path, date=names, **options).table.index) == list(HOURS[::17])


def test_counts_beside_a_year_make_no_dates(saved):
    rng = np.random.default_rng(0)
    counts = pd.DataFrame({"year": np.repeat(range(1990, 2000), 6), "a": rng.integers(1, 13, 60)})
    table = read(saved(counts.assign(b=rng.integers(1, 29, 60)).to_csv(index=False))).table
    assert list(table) == ["a", "b"]


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [
        ([f"2001-W{week:02}" for week in range(1, 21)], "is not read as dates"),
        ([f"{1990 + month / 12:.3f}" for month in range(20)], "looks like time"),
    ],
)
def test_time_that_is_not_understood_is_a_doubt(saved, cells, doubt):
    path = saved(pd.DataFrame({"when": cells, "a": np.arange(20) % 7 / 2}).to_csv(index=False))
    assert doubt in read(path).doubts[0]


@pytest.mark.parametrize("frequency", ["D", "B"])
def test_local_days_stay_local(saved, frequency):
    days = pd.date_range("2001-01-01", "2001-12-31", freq=frequency, tz="America/New_York")
    reading = read(saved(pd.DataFrame({"a": np.arange(len(days)) / 8}, days).to_csv()))
    assert (list(reading.table.index), reading.doubts) == (list(days.tz_localize(None)), [])
    assert round(jx.rows_per_year(reading.table)) == {"D": 365, "B": 261}[frequency]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (MONTHS.to_period(), MONTHS),
        (pd.Index(MONTHS.date), MONTHS),
        (pd.RangeIndex(1961, 1997), range(1961, 1997)),
        (pd.Index(np.arange(36) * 2), range(36)),
    ],
)
def test_an_unnamed_parquet_index(saved, index, expected):
    table = read(saved(pd.DataFrame({"a": np.arange(36) / 8}, index).to_parquet())).table
    assert (list(table.index), list(table)) == (list(expected), ["a"])


@pytest.mark.parametrize("name", ["station", "station_name"])
def test_netcdf_station_names_of_characters(tmp_path, name):
    xarray = pytest.importorskip("xarray")
    names = ("station", np.array([b"North", b"Sea  "]))
    dataset = xarray.Dataset(
        {"pr": (("time", "station"), np.arange(120.0).reshape(60, 2))}, {"time": DAYS, name: names}
    )
    dataset.to_netcdf(path := tmp_path / "stations.nc", format="NETCDF3_CLASSIC")
    assert list(read(path).table) == ["North", "Sea"]


def test_netcdf_values_outside_the_valid_range_are_missing(tmp_path):
    xarray = pytest.importorskip("xarray")
    rain = ("time", np.where(np.arange(60) < 3, 777.5, np.arange(60)), {"valid_range": [0.0, 500.0]})
    xarray.Dataset({"pr": rain}, {"time": DAYS}).to_netcdf(path := tmp_path / "station.nc")
    assert_array_equal(read(path).table["pr"], [NAN] * 3 + list(range(3, 60)))


def test_numbers_right_above_the_dates_and_a_remark_among_them(saved):
    text = "17 2 3 4\n5 6 7\n" + written(DAYS, "%F").replace(";", " ").replace("2000-12-30", "Moved\n2000-12-30")
    assert list(read(saved(text)).table.index) == list(DAYS)


@pytest.mark.parametrize("header", ["#wind\xa0wave\n#m/s m", "wind\xa0wave"])
def test_a_no_break_space_in_a_header(saved, header):
    assert list(read(saved(header + "\n1.5 2.5\n3.5 4.5\n")).table) == ["wind", "wave"]


@pytest.mark.parametrize(
    "above",
    [
        "# date flow stage",
        "# Station: Nowhere Bridge\n# date flow stage\n# all values provisional\n# checked last May",
        "Daily river levels\n# date flow stage",
        "# date flow stage\n# yyyy-mm-dd m3/s m",
        "date flow stage\n# day mean peak",
    ],
)
def test_a_comment_that_fits_the_body_is_its_header(saved, above):
    reading = read(saved(above + "\n" + written(DAYS, "%F;7.%j").replace(";", " ")))
    assert (list(reading.table), reading.doubts, reading.notes) == (["flow", "stage"], [], [])


@pytest.mark.parametrize(
    ("comment", "names"),
    [("Station: Nowhere Bridge", ["x2", "x3"]), ("Values are provisional", ["x2", "x3"]), ("Dato Q H", ["Q", "H"])],
)
def test_a_remark_of_as_many_words_never_names_the_columns_in_silence(saved, comment, names):
    reading = read(saved(f"# {comment}\n" + written(DAYS, "%F;7.%j").replace(";", " ")))
    assert (list(reading.table), reading.doubts) == (names, [])
    assert "header=" in reading.notes[0]


@pytest.mark.parametrize("separator", [";", " "])
@pytest.mark.parametrize(
    "head", ["date;flow\n", "#date;flow\n", "Title\n\ndate;flow\nunit;m3/s\nkind;mean\nfrom;gauge\n"]
)
@pytest.mark.parametrize("row", [0, 1, 20, 55])
def test_a_first_line_far_below_the_header_keeps_the_names(saved, head, row, separator):
    text = written(DAYS, "%F", head).replace("2000-12-30", "Moved\n2000-12-30").replace(";", separator)
    line = text[: text.index(f"{DAYS[row]:%F}")].count("\n") + 1
    reading = read(saved(text), first_line=line)
    assert list(reading.table.index) == list(DAYS[row:])
    assert list(reading.table) == list(read(saved(text)).table)
    assert not reading.doubts


def test_a_first_line_takes_no_names_from_a_side_table(saved):
    path = saved("since;datum\n1960-01-01;310\n1999-03-15;309\nValues\n" + written(DAYS, "%F"))
    assert list(read(path, first_line=5).table) == ["x2"]


def test_fixed_width_with_blank_cells(saved):
    text = "date         rain    snow   wind\n2001-01-01    1.5 E    12    3.5\n2001-01-02             7    4.5\n"
    table = read(saved(text + "2001-01-03   10.0            5.5\n2001-01-04    0.5       2\n")).table
    assert list(table) == ["rain", "snow", "wind"]
    assert_array_equal(table, [[1.5, 12, 3.5], [NAN, 7, 4.5], [10, NAN, 5.5], [0.5, 2, NAN]])


def test_a_decimal_comma_is_not_taken_for_a_flag_more(saved):
    with pytest.raises(ValueError, match=r"line 3 of table\.csv has 4 fields"):
        read(saved("date,a,flag\n2001-01-01,1,A\n2001-01-02,1,5,A\n2001-01-03,2,A\n"))


@pytest.mark.parametrize(
    ("stamps", "rows", "across"),
    [
        (MONTHS, ["%Y"], "%B"),
        (MONTHS, ["%Y"], "M%m"),
        (pd.date_range("2001-01-01", "2001-04-30"), ["%Y", "%m"], "d%d"),
        (pd.date_range("2000-01-01", "2001-12-31"), ["%Y", "%d"], "%b"),
        (HOURS, ["%Y-%m-%d"], "%H:00"),
    ],
)
def test_time_across_the_columns(saved, stamps, rows, across):
    values = pd.Series(np.arange(len(stamps)) % 13 + 0.5, [stamps.strftime(own) for own in (*rows, across)])
    names = [{"%Y": "year", "%m": "month", "%d": "day"}.get(own, "date") for own in rows]
    path = saved(values.unstack()[stamps.strftime(across).unique()].rename_axis(names).to_csv())
    table = read(path, chooses=True).table
    assert list(table.index) == list(stamps)
    assert_array_equal(table, values.to_numpy()[:, None])


@pytest.mark.parametrize("has_header", [True, False])
def test_a_year_a_row_between_spaces(saved, has_header):
    values = np.arange(120).reshape(10, 12) / 4
    header = ["year", *MONTHS[:12].strftime("%b")] if has_header else ["1990", "1999"]
    rows = [header, *([1990 + at, *row] for at, row in enumerate(values))]
    text = "".join("".join(f"{cell:>8}" for cell in row) + "\n" for row in rows)
    table = read(saved(text + "Made up\n"), layout="series").table
    assert list(table.index) == list(pd.date_range("1990", periods=120, freq="MS"))
    assert_array_equal(table["value"], values.ravel())


def test_parts_with_a_day_that_does_not_exist_stay_numbers_with_a_doubt(saved):
    reading = read(saved(written(DAYS, "%Y;%m;%d", "k;p;q;v\n").replace("2001;02;03", "2001;02;30")))
    assert list(reading.table) == ["k", "p", "q", "v"]
    assert "make none on line 57" in reading.doubts[0]


def test_a_day_a_row_and_months_across_with_no_header(saved):
    days = pd.date_range("2001-01-01", "2002-12-31")
    values = pd.Series(np.arange(730) % 17 + 0.5, [days.year, days.day, days.month])
    table = read(saved(values.unstack().fillna(-999).to_csv(sep=" ", header=False)), chooses=True).table
    assert table["value"].to_dict() == dict(zip(days, values, strict=True))


def test_twelve_stations_are_no_months(saved):
    values = np.random.default_rng(0).gumbel(size=(20, 12))
    frame = pd.DataFrame(values, pd.RangeIndex(1990, 2010, name="year"), [f"site{n}" for n in range(1, 13)])
    reading = read(saved(frame.to_csv()), chooses=True)
    assert (reading.table.shape, reading.doubts) == ((20, 12), [])


def test_sites_under_titles_or_numbers(saved):
    path = saved("\n".join(written(DAYS, "%F", f"Station {name}\ndate;flow\n") for name in "AB"))
    assert list(read(path).table) == ["flow"]
    assert list(read(path, layout="series").table) == list(read(path, chooses=True).table) == ["Station A", "Station B"]
    path = saved("date;flow\n" + "".join(written(DAYS, "%F", f"Station {name}\n") for name in "AB"))
    assert list(read(path).table) == ["Station A", "Station B"]
    path = saved("well;date;depth\n" + written(DAYS, "7;%F") + written(DAYS, "8;%F"))
    assert list(read(path, chooses=True).table) == ["7", "8"]


def test_codes_in_a_plain_array():
    values = np.random.default_rng(0).gamma(2, size=(200, 3))
    values[:2, 0], values[:5, 1] = 99, -1
    assert find_codes(values) == [(99, "missing", [0]), (-1, "odd", [1])]
    assert find_codes(values[:, 2]) == []
    assert find_codes(np.repeat([-1.0, 0, 1, 2, 3], [3, 9, 20, 30, 20])) == []
